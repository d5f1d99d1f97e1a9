"""Stable-Baselines3's algorithms as a `Learner`.

Each round starts new episodes and reseeds every generator from (seed, round). So a checkpoint needs no generator or
env state, and a resumed run gives the very agent that an uninterrupted one gives.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.logger import KVWriter, Logger

from ...baselines.relay_task import RelayTask
from ...envs.observations import relays_differ
from ...envs.tasks.policy import Policy, Wrapper
from ...envs.tasks.task import Task
from ...support.errors import InputError
from ...support.files import check_format
from ...support.process_state import seed_generators
from ..learner import Learner, Saved, rounded_up
from ..run_folder import Run
from . import checkpoint
from .models import make_env, make_model, seed_envs, twins_in
from .plain_actor import actor_of
from .twins import RelativeValueLoss
from .weights import export_actor, import_actor

_REPORTS = 200  # `learn` returns at least so many times in a run, so that the progress bar moves


class _Scalars(KVWriter):
    """Keeps what a model has last logged for TensorBoard."""

    def write(self, key_values: dict[str, Any], key_excluded: dict[str, tuple[str, ...]], step: int = 0) -> None:
        self.values = {key: value for key, value in key_values.items() if "tensorboard" not in key_excluded[key]}


class Sb3Learner(Learner):
    """PPO, SAC, TD3 or DQN."""

    def __init__(self, run: Run, task: Task, wrapper: Wrapper | None = None) -> None:
        super().__init__(run, task)
        self._wrapper = wrapper
        self.env = make_env(run, task, wrapper)
        self.model = make_model(run, self.env)
        self._logged = _Scalars()
        self.model.set_logger(Logger(None, [self._logged]))
        stride = self.env.num_envs * (self.model.n_steps if isinstance(self.model, PPO) else 1)
        whole_episodes = rounded_up(run.config["round_steps"], self.env.num_envs * task.scenario.slots)
        self.total_steps, self._round_steps = rounded_up(run.steps, stride), rounded_up(whole_episodes, stride)
        if "final_learning_rate_share" in run.config:
            self.model.lr_schedule = self._learning_rate
        if isinstance(self.model, DQN):
            exploration = self.model.exploration_schedule
            self.model.exploration_schedule = lambda _: exploration(self._share_left())

    def _share_left(self) -> float:
        """Of the whole run; Stable-Baselines3's own progress starts anew with each call."""
        return 1 - self.model.num_timesteps / self.total_steps

    def _learning_rate(self, _: float) -> float:
        config = self.run.config
        return config["learning_rate"] * max(self._share_left(), config["final_learning_rate_share"])

    def begin_round(self) -> int:
        model, envs, twins = self.model, self.env.num_envs, twins_in(self.env, self.run.config)
        # Rounded up, so that a run that goes on after a short last round does not replay it.
        entropy = np.random.SeedSequence([self.run.seed, math.ceil(self.steps / self._round_steps)])
        seed_generators(seed := int(entropy.generate_state(1)[0]))
        model.action_space.seed(seed)
        episode_seeds = entropy.spawn(1)[0].generate_state(envs, np.uint64).tolist()
        seed_envs(self.env, [episode_seeds[i // twins] for i in range(envs)])
        model.set_env(self.env, force_reset=True)
        if isinstance(model, DQN):  # both follow from the steps, so a checkpoint need not hold them
            model._n_calls, model.exploration_rate = self.steps // envs, model.exploration_schedule(0.0)
        return min(self.steps + self._round_steps, self.total_steps)

    def learn(self, steps: int) -> Mapping[str, float]:
        model, twins = self.model, twins_in(self.env, self.run.config)
        steps = min(steps, math.ceil(self.total_steps / _REPORTS))
        callback = None
        if isinstance(model, PPO) and twins > 1:
            callback = RelativeValueLoss(self.run.config["vf_coef"], twins)
        try:
            model.learn(steps, callback, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
        except (ValueError, RuntimeError):
            self._check_finite()
            raise
        self._check_finite()
        self.steps = model.num_timesteps
        model.dump_logs()
        return self._logged.values

    def _check_finite(self) -> None:
        if not all(weight.isfinite().all() for weight in self.model.policy.parameters()):
            raise InputError(f"training diverged by step {self.model.num_timesteps:,}: use a lower learning_rate")

    def weights(self) -> Saved:
        self.run.network, arrays = export_actor(self.model)
        if isinstance(self.task, RelayTask) and relays_differ(self.task.scenario):
            self.run.network["traits"] = True
        return arrays

    def policy(self, weights: Saved) -> Policy:
        return actor_of(self.run, weights, self.task, self._wrapper)

    def save(self) -> Mapping[str, Any]:
        """The last checkpoint stays for good, so it leaves out the replay buffer, which soon fills again."""
        return checkpoint.capture(self.model, replay=self.steps < self.total_steps)

    def load(self, saved: Saved) -> None:
        if "format" in saved:
            check_format({"format": saved["format"].item()}, checkpoint.FORMAT, "the checkpoint")
            checkpoint.restore(self.model, saved)
        else:
            import_actor(self.model, saved)
        self.steps = self.model.num_timesteps = int(saved["steps"])
