"""Agents of Stable-Baselines3 under a wrapper or of another family, where nothing is known but the env's spaces."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box, Discrete

from ...baselines.relay_task import RelayTask
from ...envs.tasks.policy import Policy, Wrapper
from ...envs.tasks.simulators import EnvOptions
from ...envs.tasks.task import Task
from ...support.errors import InputError
from ..learner import Saved
from ..run_folder import Run
from .actor import Actor, Network, acting_utility


class FlatEnv(gym.Wrapper):
    """Any env as an MLP needs it: flat observations, and flat actions in [-1, 1] or a choice that counts from 0.

    An entry of the action that has no limits is passed on as it is. The infos are dropped, since copying them is slow.
    """

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self.observation_space = Box(-np.inf, np.inf, (gym.spaces.flatdim(env.observation_space),))
        if isinstance(space := env.action_space, Discrete):
            self.action_space = Discrete(space.n)
        elif isinstance(space, Box):
            self.action_space = Box(-1.0, 1.0, (space.low.size,))
            is_limited = space.bounded_below & space.bounded_above
            low, high = np.where(is_limited, space.low, -1.0), np.where(is_limited, space.high, 1.0)
            self._middle, self._reach = (high + low) / 2, (high - low) / 2
        else:
            raise InputError(f"actions in {space!s:.60} need a learner of your own: use a Box or a Discrete")

    def observation(self, observation: Any) -> np.ndarray:
        """The flat form of one of the inner env's."""
        return np.asarray(gym.spaces.flatten(self.env.observation_space, observation), np.float32)

    def action(self, action: np.ndarray) -> Any:
        """The inner env's form of a flat one."""
        if isinstance(space := self.env.action_space, Discrete):
            return space.start + action
        return (self._middle + self._reach * action.reshape(self._middle.shape)).astype(space.dtype)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        return self.observation(self.env.reset(seed=seed, options=options)[0]), {}

    def step(self, action: np.ndarray) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, _ = self.env.step(self.action(action))
        return self.observation(observation), reward, terminated, truncated, {}


class PlainActor(Policy):
    """A run's network, which steps the env of its training: in that action mode, and inside the `wrapper`."""

    def __init__(self, run: Run, arrays: Saved, task: Task, wrapper: Wrapper | None) -> None:
        self.action_mode, self.lookahead, self.env_wrapper = options = EnvOptions(
            run.action_mode, run.lookahead, wrapper
        )
        self._flat = flat = FlatEnv(task.wrapped_env(options))
        self._actions: Callable[[np.ndarray], np.ndarray]
        if isinstance(task, RelayTask) and not ("wrapper" in run.own_code and run.network.get("kind") == "mlp"):
            if not keeps_spaces(task, options):
                raise InputError("the wrapper changes the spaces that the agent learned in: train one with --wrapper")
            if run.action_mode == "priced" and not run.own_code and acting_utility(run, task).name != task.score.name:
                raise InputError(
                    f"its prices are for the utility {run.utility}, and inside a wrapper the env would solve them for "
                    f"{task.score.name}: use the agent's utility, or leave out the wrapper"
                )
            self._actions = Actor(run, arrays, task.scenario, task.scoring).learned_actions
        else:
            inputs, outputs = map(gym.spaces.flatdim, (flat.observation_space, flat.action_space))
            try:
                self._actions = Network(run.network, arrays, inputs, outputs).actions
            except InputError as error:
                raise InputError(
                    f"{error}, for this scenario's {inputs} observed values and {outputs} outputs"
                ) from None

    def act(self, observation: Any, view: Any = None) -> Any:
        """The most likely action, for what the wrapper shows."""
        return self._flat.action(self._actions(self._flat.observation(observation)[None])[0])


def keeps_spaces(task: Task, options: EnvOptions) -> bool:
    """Whether a wrapper has the spaces of its env, as one of rewards has."""
    env = task.wrapped_env(options)
    return (env.observation_space, env.action_space) == (env.unwrapped.observation_space, env.unwrapped.action_space)


def actor_of(run: Run, arrays: Saved, task: Task, wrapper: Wrapper | None) -> Policy:
    """The agent of a run of PPO, SAC, TD3 or DQN."""
    if isinstance(task, RelayTask) and wrapper is None:
        return Actor(run, arrays, task.scenario, acting_utility(run, task))
    return PlainActor(run, arrays, task, wrapper)
