"""`Task`: the one way in which training and evaluation reach a family of systems (docs/families.md)."""

import dataclasses
import inspect
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Self

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv

from ...support.errors import InputError, check_choice, check_output, unknown
from ...support.fingerprint import code_digest, digest, own_name, same_outputs
from ...support.own_code import loaded
from ...support.parameters import parameter, with_parameter
from ...support.typed_toml import parse_setting
from ...support.unset import DEFAULT_UTILITY, UnsetText
from .episodes import AnyBatch, Arrays, InstanceList
from .policy import Policy
from .score import Score
from .simulators import EnvOptions, GymSimulator, Seeded, Simulator

UTILITY_KEY = "utility"  # `utility.alpha` names a parameter of the user's own utility
_ROUNDING = 1e-5  # as a share of an array's largest value: an env may work in single precision
_COMPARED_EPISODES = ("train", range(1)), ("test", range(1)), ("test", range(1, 2))


def _checked_keys(scenario_type: Any, keys: Mapping[str, Any]) -> Mapping[str, Any]:
    """Refuse an unknown key, and text for one whose default is a number."""
    fields = scenario_type.__dataclass_fields__
    for key, value in keys.items():
        default = fields[check_choice("scenario key", key, fields)].default
        if isinstance(default, int | float) and isinstance(value, str):
            raise InputError(f"{key} = {value!r} is text: use a number")
    return keys


class Task(ABC):
    """A scenario with the utility that scores it. A family of systems is a subclass, which is known once it is defined.

    A subclass sets the class attributes and writes the four abstract members. The others have defaults, which a family
    overrides to be faster or to say more.

    Attributes:
        family: its name, which a scenario file gives as `family`.
        scenario_type: a frozen dataclass of the scenario's keys, with `name`, `slots` and `default_utility` among them.
            `sample(seed, partition, episode)` draws an instance: an object whose attributes are one episode's arrays.
        schedule_type: a class that takes a schedule's arrays [slot, ...] as keywords, and keeps them as attributes.
        rules: by name, what makes each causal baseline: `make(scenario, utility, **options)` gives a `Policy`.
        solvers: by name, each offline solver: `solve(instance, utility, seed, **options)` gives a `Solution`.
        unreplayed: the flags that tell of what was asked and denied, which no replay of the schedule gives again.
        utility_names: those of its built-in utilities, which a training config may have tables for.
        action_modes: those that the env has, the default one first.
        scenario: an object of `scenario_type`.
        utility: its name, or the user's own function.
    """

    family: ClassVar[str]
    scenario_type: ClassVar[Any]
    schedule_type: ClassVar[Any]
    rules: ClassVar[Mapping[str, Callable[..., Policy]]] = {}
    solvers: ClassVar[Mapping[str, Callable[..., Any]]] = {}
    unreplayed: ClassVar[tuple[str, ...]] = ()
    utility_names: ClassVar[tuple[str, ...]] = ()
    action_modes: ClassVar[tuple[str, ...]] = ("scaled",)
    loadable_keys: ClassVar[Mapping[str, str]] = {}  # those that a command may set to `module:name`, and what each is
    families: ClassVar[dict[str, type["Task"]]] = {}

    def __init_subclass__(cls) -> None:
        if "family" in vars(cls):  # a subclass with no name of its own must not take its parent's place
            Task.families[cls.family] = cls

    def __init__(self, scenario: Any, utility: Any = DEFAULT_UTILITY) -> None:
        self.scenario, self._asked_utility = scenario, utility
        self._parameters: dict[str, object] = {}  # the dotted keys that were set
        self.utility = scenario.default_utility if isinstance(utility, UnsetText) else utility

    # What a family must write.

    @property
    @abstractmethod
    def score(self) -> Score:
        """The name, unit and direction of the utility's scores."""

    @abstractmethod
    def make_env(self, options: EnvOptions, partition: str) -> gym.Env:
        """An env without the wrapper. `reset(options={"instance": instance})` must start that episode.

        Each step's info holds the slot's row of each array that `replay` gives, the schedule's among them.
        """

    @abstractmethod
    def replay(self, instance: Any, schedule: Any) -> Any:
        """Carry out a schedule through the physics. The result has the episode's arrays [slot, ...] as attributes."""

    @abstractmethod
    def scores(self, batch: Any, arrays: Arrays) -> np.ndarray:
        """The score [episode] of a batch, from the arrays [episode, slot, ...] of its replay."""

    # Scenarios.

    @classmethod
    def read_scenario(cls, keys: Mapping[str, Any]) -> Any:
        """The scenario of a file's keys, without `family`."""
        return cls.scenario_type(**_checked_keys(cls.scenario_type, keys))

    def keys(self) -> dict[str, Any]:
        """The scenario as plain data, for the files that record it."""
        return {"family": self.family, **dataclasses.asdict(self.scenario)}

    @classmethod
    def with_defaults(cls, keys: Mapping[str, Any]) -> dict[str, Any]:
        """What `keys` gave in any release, with the defaults that it left out."""
        return dict(keys)

    def has_key(self, key: str) -> bool:
        """Whether a key, or the first part of a dotted one, is the scenario's or names the utility."""
        head = key.partition(".")[0]
        return (head == UTILITY_KEY and head != key) or head in self.scenario.__dataclass_fields__

    def value(self, key: str) -> Any:
        """Of a scenario key, or of a parameter within one, such as `forwarding.kappa`."""
        head, _, path = key.partition(".")
        owner = self.utility if head == UTILITY_KEY else getattr(self.scenario, head)
        return parameter(owner, path, head) if path else owner

    def loaded_value(self, key: str, value: object) -> object:
        """A key's value as a command gives it. Unlike a file, a command may load code, as `module:name`."""
        return loaded(value, self.loadable_keys[key]) if key in self.loadable_keys else value

    def replace(self, changes: Mapping[str, object]) -> Self:
        """A copy with other values of some keys, which may be dotted. The objects that they lie in are copied."""
        for key in changes:
            if not self.has_key(key):
                raise unknown("scenario key", key, self.scenario.__dataclass_fields__)
        whole = {key: value for key, value in changes.items() if "." not in key}
        parameters = self._parameters | {key: value for key, value in changes.items() if key not in whole}
        for key, value in parameters.items():
            head, _, path = key.partition(".")
            if key in changes or head in changes:  # a parameter that was set holds for a new owner too
                whole[head] = with_parameter(whole[head] if head in whole else self.value(head), path, value, head)
        utility = whole.pop(UTILITY_KEY, self._asked_utility)
        changed = type(self)(self._replace_keys(whole) if whole else self.scenario, utility)
        changed._parameters = parameters
        return changed

    def _replace_keys(self, changes: Mapping[str, object]) -> Any:
        return dataclasses.replace(self.scenario, **_checked_keys(self.scenario_type, changes))

    def with_settings(self, settings: Iterable[str]) -> Self:
        """A copy with the changes of some `key=value` texts, as `--set` gives them."""
        changes = {key: self.loaded_value(key, value) for key, value in map(parse_setting, settings)}
        changed = self.replace(changes)
        for key in changes:
            head, dot, _ = key.partition(".")
            if dot and head in (code := changed.own_code()):
                without = self.replace({other: value for other, value in changes.items() if other != key})
                if without.value(key) != changes[key] and same_outputs(without.own_code()[head], code[head]):
                    warnings.warn(f"{key} has no effect: {head} gives the same values on trial inputs", stacklevel=2)
        return changed

    def own_code(self) -> dict[str, str]:
        """By the key that holds it, the `code_digest` of each of the user's objects that decides a score."""
        own: dict[str, object] = {"family": inspect.getmodule(type(self))}
        if callable(self.utility):
            own[UTILITY_KEY] = self.utility
        return {key: code_digest(code, []) for key, code in own.items()}

    def own_code_on(self, keys: Mapping[str, Any], named: Iterable[str]) -> dict[str, str]:
        """What `own_code` would give for the `named` keys on the scenario of other `keys`, as a run recorded them."""
        return self.own_code()

    def own_code_of_instances(self, batch: Any) -> dict[str, str]:
        """The same for code that the user's own instances bring along, in place of the scenario's."""
        return {}

    def files(self) -> dict[str, str]:
        """By scenario key, a hash of the content of the file that it names."""
        return {}

    # Episodes.

    def draw(self, seed: int, partition: str, episodes: range) -> AnyBatch:
        """These episodes of a seed."""
        return self.stack([self.scenario.sample(seed, partition, episode) for episode in episodes])

    def stack(self, instances: Sequence[Any]) -> AnyBatch:
        """Instances of one size as a batch."""
        return InstanceList(instances, self.scenario.slots)

    def check(self, instance: Any) -> None:
        """Refuse a utility or an episode that cannot be scored, before anything is played or trained."""
        name = self.utility if isinstance(self.utility, str) else own_name(self.utility)
        if name != self.score.name:
            raise InputError(f"utility = {name!r} is not allowed: the {self.family} family scores {self.score.name}")
        trained, tested, other = (self.draw(0, *each).digest() for each in _COMPARED_EPISODES)
        if trained == tested != other:
            raise InputError(
                "sample gives the same episode for training and for test: let its partition seed the draws"
            )

    def most_episodes(self, options: EnvOptions) -> int:
        """How many episodes a `simulator` may hold at once."""
        return 1

    def simulator(self, episodes: int, options: EnvOptions) -> Simulator:
        """What `play` steps. The default steps `make_env`'s env, inside any wrapper."""
        return GymSimulator(self._env_to_wrap(options, "test"), options.wrapper, self._replayed_infos)

    def _replayed_infos(self, instance: Any, infos: Arrays) -> Arrays:
        """The replay of the schedule that an env's infos hold. It must agree with them."""
        if missing := [name for name in self.schedule_names if name not in infos]:
            raise InputError(f"the env's info lacks {', '.join(missing)}: each step must give the schedule's arrays")
        arrays = self.arrays(self.replay_stored(instance, infos, 0))
        for name in sorted(arrays.keys() & infos.keys()):
            ours, theirs = np.ravel(arrays[name]).astype(float), np.ravel(infos[name]).astype(float)
            if ours.size != theirs.size or abs(ours - theirs).max(initial=0) > _ROUNDING * abs(ours).max(initial=0):
                raise InputError(
                    f"the env and replay give different {name}: they need the same physics, "
                    'and the env must play options["instance"]'
                )
        return arrays

    def make_envs(self, count: int, options: EnvOptions, autoreset_mode: AutoresetMode) -> VectorEnv:
        """Training episodes side by side, each env inside its own wrapper."""
        return SyncVectorEnv([partial(self.wrapped_env, options)] * count, autoreset_mode=autoreset_mode)

    def wrapped_env(self, options: EnvOptions) -> gym.Env:
        """One env on training episodes, as a policy with these options sees it."""
        env = options.wrap(self._env_to_wrap(options, "train"))
        return env if options.wrapper is None else Seeded(env)

    def _env_to_wrap(self, options: EnvOptions, partition: str) -> gym.Env:
        """Wrappers such as `TimeAwareObservation` read an episode's length from the env's `spec`."""
        env = self.make_env(options, partition)
        env.unwrapped.spec = env.unwrapped.spec or EnvSpec(self.family, max_episode_steps=self.scenario.slots)
        return env

    # Schedules and what they give.

    @property
    def schedule_names(self) -> tuple[str, ...]:
        """The arrays that make up a schedule."""
        return tuple(inspect.signature(self.schedule_type).parameters)

    @property
    def stored_names(self) -> tuple[str, ...]:
        """The arrays that a results folder keeps of each episode: all others follow from a replay."""
        return (*self.schedule_names, *self.unreplayed)

    def schedule(self, arrays: Arrays, episode: int) -> Any:
        """One episode's schedule, from arrays [episode, slot, ...]."""
        return self.schedule_type(**{name: arrays[name][episode] for name in self.schedule_names})

    def replay_stored(self, instance: Any, stored: Arrays, episode: int) -> Any:
        """What `replay` gave for one of some stored episodes. An `unreplayed` array that they lack is None."""
        replayed = self.replay(instance, self.schedule(stored, episode))
        for name in self.unreplayed:
            object.__setattr__(replayed, name, stored[name][episode] > 0 if name in stored else None)
        return replayed

    def arrays(self, replayed: Any) -> Arrays:
        """What `replay` gave, by name, as a batch of one episode."""
        named = replayed._asdict() if isinstance(replayed, tuple) else vars(replayed)  # type: ignore[attr-defined]
        return {name: value[None] for name, value in named.items() if isinstance(value, np.ndarray)}

    def checked_scores(self, batch: Any, arrays: Arrays) -> np.ndarray:
        """`scores`, which must be a finite number of at least 0 for each episode: shares and intervals rest on that."""
        return check_output(f"{type(self).__name__}.scores", self.scores(batch, arrays), (len(batch),))

    def measures(self, batch: Any, arrays: Arrays) -> dict[str, np.ndarray]:
        """By name, further numbers [episode] for the tables, from the same arguments as `scores`.

        Two names serve the intervals instead. `best_slot` is the most that one slot adds to the score, and episodes
        with the same `weather_block` are not independent.
        """
        return {}

    # Rules and solvers.

    def default_policies(self) -> list[str]:
        """What is compared where the user names no policy."""
        return [*self.rules, *self.solvers]

    def checked_options(self, name: str, options: Mapping[str, Any]) -> dict[str, Any]:
        """The options of one of the `rules` or `solvers`, which by default are its function's further parameters."""
        function, given = (self.rules[name], 2) if name in self.rules else (self.solvers[name], 3)
        allowed = list(inspect.signature(function).parameters)[given:]
        return {check_choice(f"option of {name}", key, allowed): value for key, value in options.items()}

    def check_solver(self, method: str, instance: Any) -> None:  # noqa: B027
        """Refuse an episode that a solver cannot serve, before anything is played."""

    def warm_up(self, method: str, options: Mapping[str, Any]) -> None:  # noqa: B027
        """Import and compile what a solver needs, so that no timed solve pays for it."""

    def problem(self, instance: Any, on_forecast: bool) -> Any:
        """What a solver is shown of an episode. A family without forecasts shows the truth."""
        return instance

    def problem_digest(self, problem: Any) -> str:
        """A hash of all in the task and in a `problem` that decides a solver's answer."""
        return digest(self.keys(), self.score.name, self.own_code(), self.stack([problem]).digest())
