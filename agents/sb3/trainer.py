"""Training in rounds: learn, validate, keep the best actor, write a checkpoint.

Each round starts new episodes and reseeds every generator from (seed, round). So a checkpoint needs no generator or
env state, and a resumed run gives the very agent that an uninterrupted one gives.
"""

import math
from pathlib import Path

import numpy as np
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from tqdm import tqdm

from ...envs import InputError, Scenario
from ...envs.observations import relays_differ
from ...envs.system.utility import UtilityLike
from ...support.files import check_format
from ..curve import CurveWriter
from ..run_folder import CHECKPOINT_FILE, WEIGHTS_FILE, Run, load_arrays, save_arrays
from ..torch_settings import seed_generators
from ..validation import validation_utility_bps
from . import checkpoint
from .actor import Actor
from .models import make_env, make_model, twins_in
from .twins import RelativeValueLoss
from .weights import export_actor, import_actor


class _ProgressCallback(BaseCallback):
    def __init__(self, bar: tqdm, curve: CurveWriter) -> None:
        super().__init__()
        self.bar, self.curve = bar, curve

    def _on_rollout_start(self) -> None:
        self.curve.reach(self.model.num_timesteps)

    def _on_step(self) -> bool:
        self.bar.update(self.num_timesteps - self.bar.n)
        return True


class Trainer:
    """Making one checks the settings and reads the folder's checkpoint, but writes nothing."""

    def __init__(self, run: Run, scenario: Scenario, folder: Path, utility: UtilityLike = "sum") -> None:
        self.run, self.scenario, self.folder = run, scenario, folder
        self.utility = utility
        self.env = make_env(run, scenario, utility)
        self.model = make_model(run, self.env)
        stride = self.env.num_envs * (self.model.n_steps if isinstance(self.model, PPO) else 1)
        self.steps = stride * math.ceil(run.steps / stride)
        episode_steps = self.env.num_envs * scenario.slots
        whole_episodes = episode_steps * math.ceil(run.config["round_steps"] / episode_steps)
        self.round_steps = stride * math.ceil(whole_episodes / stride)
        self.best_bps = -math.inf
        self._unsaved_best: dict[str, np.ndarray] = {}
        if "final_learning_rate_share" in run.config:
            self.model.lr_schedule = self._learning_rate
        if isinstance(self.model, DQN):
            exploration = self.model.exploration_schedule
            self.model.exploration_schedule = lambda _: exploration(self._share_left())
        if (folder / CHECKPOINT_FILE).exists():
            self._resume(folder / CHECKPOINT_FILE)
        elif run.progress.get("extended"):
            self._resume_from_actor(folder / WEIGHTS_FILE)

    def _share_left(self) -> float:
        """Of the whole run; Stable-Baselines3's own progress starts anew with each round."""
        return 1 - self.model.num_timesteps / self.steps

    def _learning_rate(self, _: float) -> float:
        config = self.run.config
        return config["learning_rate"] * max(self._share_left(), config["final_learning_rate_share"])

    def _resume(self, path: Path) -> None:
        try:
            arrays = load_arrays(path)
            check_format({"format": arrays["format"].item()}, checkpoint.FORMAT, path)
            checkpoint.restore(self.model, arrays)
            self.best_bps = float(arrays["best_bps"])
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"cannot resume from {path} ({error}): delete it to train from the start") from None

    def _resume_from_actor(self, path: Path) -> None:
        """A finished run that has no final checkpoint goes on from its best actor."""
        try:
            import_actor(self.model, load_arrays(path))
            self.model.num_timesteps = int(self.run.progress["steps"])
            self.best_bps = float(self.run.progress["validation_utility_bps"])
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"cannot go on from {path} ({error}): train into a new folder") from None

    def learn_round(self, callback: BaseCallback | None = None) -> None:
        """Learn for a round, from new episodes."""
        model, envs, twins = self.model, self.env.num_envs, twins_in(self.env, self.run.config)
        # Rounded up, so that a run that goes on after a short last round does not replay it.
        entropy = np.random.SeedSequence([self.run.seed, math.ceil(model.num_timesteps / self.round_steps)])
        seed_generators(seed := int(entropy.generate_state(1)[0]))
        model.action_space.seed(seed)
        episode_seeds = entropy.spawn(1)[0].generate_state(envs, np.uint64).tolist()
        self.env.core.seed([episode_seeds[i // twins] for i in range(envs)])
        model.set_env(self.env, force_reset=True)
        if isinstance(model, DQN):  # both follow from the steps, so a checkpoint need not hold them
            model._n_calls, model.exploration_rate = model.num_timesteps // envs, model.exploration_schedule(0.0)
        steps = min(self.round_steps, self.steps - model.num_timesteps)
        callbacks = [callback] if callback else []
        if isinstance(model, PPO) and twins > 1:
            callbacks.append(RelativeValueLoss(self.run.config["vf_coef"], twins))
        try:
            model.learn(steps, callbacks, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
        except (ValueError, RuntimeError):
            self._check_finite()
            raise
        self._check_finite()

    def _check_finite(self) -> None:
        if not all(weight.isfinite().all() for weight in self.model.policy.parameters()):
            raise InputError(f"training diverged by step {self.model.num_timesteps:,}: use a lower learning_rate")

    def _export(self) -> tuple[Actor, dict[str, np.ndarray]]:
        self.run.network, arrays = export_actor(self.model)
        self.run.network |= {"traits": True} if relays_differ(self.scenario) else {}
        return Actor(self.run, arrays, self.scenario, self.utility), arrays

    def _snapshot(self, path: Path) -> Actor:
        actor, arrays = self._export()
        save_arrays(path.with_suffix(".npz"), arrays)
        return actor

    def _validate(self) -> float:
        """The actor's score on the validation episodes. The best so far is kept."""
        actor, arrays = self._export()
        score_bps = validation_utility_bps(actor, self.scenario, self.utility, self.run.config["validation_episodes"])
        if score_bps > self.best_bps:
            self.best_bps, self._unsaved_best = score_bps, arrays
        return score_bps

    def _validate_and_save(self) -> None:
        """The checkpoint is written last: after a kill before it, the round is redone and writes the same files."""
        run, model = self.run, self.model
        model.logger.record("validation/utility_bps", self._validate())
        model.dump_logs()
        if self._unsaved_best:
            save_arrays(self.folder / WEIGHTS_FILE, self._unsaved_best)
            self._unsaved_best = {}
        finished = model.num_timesteps >= self.steps
        run.progress = {"steps": model.num_timesteps, "validation_utility_bps": self.best_bps, "finished": finished}
        run.save(self.folder)
        # The last checkpoint stays for good, so it leaves out the replay buffer, which soon fills again.
        state = checkpoint.capture(model, replay=not finished) | {"best_bps": self.best_bps}
        save_arrays(self.folder / CHECKPOINT_FILE, state)

    def train(self, progress: bool = False) -> None:
        """Run the remaining rounds. With `progress`, a terminal shows a bar."""
        model, hidden = self.model, None if progress else True
        model.set_logger(Logger(None, [TensorBoardOutputFormat(str(self.folder / "tensorboard"))]))
        bar = tqdm(total=self.steps, initial=model.num_timesteps, unit="step", unit_scale=True, disable=hidden)
        steps, episodes = range(model.num_timesteps, self.steps), self.run.config["validation_episodes"]
        curve = CurveWriter(self.folder, steps, self._snapshot, self.scenario, self.utility, episodes)
        try:
            with bar:
                if model.num_timesteps == 0:  # in the priced mode the first actor is a fair one, and may stay the best
                    self._validate()
                while model.num_timesteps < self.steps:
                    self.learn_round(_ProgressCallback(bar, curve))
                    curve.reach(model.num_timesteps)
                    self._validate_and_save()
                    bar.set_postfix(best_validation_bps=f"{self.best_bps:.4g}")
        finally:
            model.logger.close()
