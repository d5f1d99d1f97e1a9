"""What `play` steps: a family's own batched physics, or any of its Gymnasium envs inside the user's wrapper."""

import inspect
from collections.abc import Callable, Sequence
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
        wrapper = inspect.getattr_static(policy, "env_wrapper")  # a function in the class must not become a method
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


class Seeded(gym.Wrapper):
    """Lies around the user's wrapper, so that a seed reaches the env even if that wrapper does not pass it on."""

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if seed is not None:
            self.unwrapped.reset(seed=seed)
        return self.env.reset(seed=seed, options=options)


class _Recorded(gym.Wrapper):
    """Lies between the env and the user's wrapper, which can thus change neither the episode nor its record."""

    def __init__(self, env: gym.Env, instance: Any, seed: int) -> None:
        super().__init__(env)
        self._instance, self._seed = instance, seed
        self.rows: list[dict[str, Any]] = []
        self.has_ended = False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if self.rows:
            raise InputError("the wrapper resets the env within an episode, which would show it the future")
        return self.env.reset(seed=self._seed, options={"instance": self._instance})

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        self.has_ended = terminated or truncated
        self.rows.append({name: np.array(value) for name, value in info.items()})  # copies
        return observation, reward, terminated, truncated, info


class GymSimulator:
    """One episode of a Gymnasium env. Each gets a new wrapper, so that no score depends on the episodes before it.

    Args:
        replayed: from an instance and the env's stacked infos to the arrays that count.
    """

    def __init__(self, env: gym.Env, wrapper: Wrapper | None, replayed: Callable[[Any, Arrays], Arrays]) -> None:
        self._env, self._options, self._replayed = env, EnvOptions(wrapper=wrapper), replayed

    @property
    def has_ended(self) -> bool:
        """Whether the last slot has been played."""
        return self._recorded.has_ended

    def reset(self, batch: Any, seeds: Sequence[int]) -> list[Any]:
        """Begin the one episode of a batch."""
        self._instance = batch.instance(0)
        self._recorded = _Recorded(self._env, self._instance, seeds[0])
        self._wrapped = self._options.wrap(self._recorded)
        self._wrapped.action_space.seed(seeds[0])
        return [self._wrapped.reset(seed=seeds[0])[0]]

    def view(self) -> Any:
        """What the env's method `view` gives, if it has one."""
        return getattr(self._env.unwrapped, "view", lambda: None)()

    def translate(self, actions: Any) -> Any:
        """One step of the wrapper, which may play several slots. It holds the action mode's work, so all is timed."""
        observation, _, terminated, truncated, _ = self._wrapped.step(actions)
        if (terminated or truncated) and not self.has_ended:
            raise InputError(f"the wrapper ends the episode after {len(self._recorded.rows)} slots: a score needs all")
        return observation

    def step(self, translated: Any) -> list[Any]:
        """Hand on the observation of that step."""
        return [translated]

    def arrays(self) -> Arrays:
        """What the physics gives for the schedule that the env itself has carried out."""
        rows = self._recorded.rows
        names = [name for name in rows[0] if all(name in row for row in rows)]
        return self._replayed(self._instance, {name: np.array([[row[name] for row in rows]]) for name in names})
