"""What `play` steps: a family's own batched physics, or any of its Gymnasium envs inside the user's wrapper."""

import inspect
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import gymnasium as gym
import numpy as np

from ...support.errors import InputError
from ...support.own_code import describe_error
from .episodes import Arrays
from .policy import Policy, Wrapper


class EnvOptions(NamedTuple):
    """How an env is made for a policy. `Policy` describes each."""

    action_mode: str = "scaled"
    lookahead: int = 0
    wrapper: Wrapper | None = None

    @classmethod
    def of(cls, policy: Policy) -> "EnvOptions":
        """Those that a policy asks for."""
        wrapper = inspect.getattr_static(policy, "wrapper")  # a function in the class must not become a method
        return cls(policy.action_mode, policy.lookahead, wrapper)

    def wrap(self, env: gym.Env) -> gym.Env:
        """The env inside a new wrapper, if there is one."""
        if self.wrapper is None:
            return env
        try:
            wrapped = self.wrapper(env)
        except Exception as error:
            raise InputError(f"the wrapper cannot be called with the env alone: {describe_error(error)}") from error
        if not isinstance(wrapped, gym.Env) or wrapped.unwrapped is not env.unwrapped:
            raise InputError(f"the wrapper gave {wrapped!r:.80}: it must return a gymnasium.Wrapper around its env")
        return wrapped


class Simulator(Protocol):
    """Episodes that advance together. If there is only one, its action has no episode axis."""

    @property
    def has_ended(self) -> bool:
        """Whether the last slot has been played."""

    def reset(self, batch: Any, seeds: Sequence[int]) -> Any:
        """Begin the episodes of a batch, and return their observations [episode, ...]."""

    def view(self) -> Any:
        """What the controller knows now, in physical units. Several episodes give arrays [episode, ...]."""

    def translate(self, actions: Any) -> Any:
        """The action mode's work, which is part of a decision."""

    def step(self, translated: Any) -> Any:
        """Play a slot, and return the observations."""

    def arrays(self) -> Arrays:
        """What the physics gave in all slots."""


class _Recorded(gym.Wrapper):
    """Lies between the env and the user's wrapper, which can thus change neither the episode nor its record."""

    def __init__(self, env: gym.Env, instance: Any, seed: int) -> None:
        super().__init__(env)
        self._instance, self._seed = instance, seed
        self.rows: list[dict[str, np.ndarray]] = []
        self.has_ended = False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if self.rows:
            raise InputError("the wrapper resets the env within an episode, which would show it the future")
        return self.env.reset(seed=self._seed, options={"instance": self._instance})

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, self.has_ended, truncated, info = self.env.step(action)
        self.rows.append({name: np.array(value) for name, value in info.items()})
        return observation, reward, self.has_ended, truncated, info


class GymSimulator:
    """One episode of a Gymnasium env. Each gets a new wrapper, so that no score depends on the episodes before it."""

    def __init__(self, env: gym.Env, wrapper: Wrapper | None) -> None:
        self._env, self._options = env, EnvOptions(wrapper=wrapper)

    @property
    def has_ended(self) -> bool:
        """Whether the last slot has been played."""
        return self._recorded.has_ended

    def reset(self, batch: Any, seeds: Sequence[int]) -> list[Any]:
        """Begin the one episode of a batch."""
        self._recorded = _Recorded(self._env, batch.instance(0), seeds[0])
        self._wrapped = self._options.wrap(self._recorded)
        self._wrapped.action_space.seed(seeds[0])
        return [self._wrapped.reset(seed=seeds[0])[0]]

    def view(self) -> Any:
        """What the env's method `view` gives, if it has one."""
        return getattr(self._env.unwrapped, "view", lambda: None)()

    def translate(self, actions: Any) -> Any:
        """Nothing: the env does that within its step."""
        return actions

    def step(self, translated: Any) -> list[Any]:
        """Take one step of the wrapper, which may play several slots."""
        observation, _, terminated, truncated, _ = self._wrapped.step(translated)
        if (terminated or truncated) and not self.has_ended:
            raise InputError(f"the wrapper ends the episode after {len(self._recorded.rows)} slots: a score needs all")
        return [observation]

    def arrays(self) -> Arrays:
        """The infos of the env itself, stacked."""
        rows = self._recorded.rows
        return {name: np.stack([row[name] for row in rows])[None] for name in rows[0]}
