"""The kinds of policy that a user can name. Each knows how it is built, and what its stored results depend on.

A policy's *identity* is what the user named: if it differs, a folder holds another policy's results. Its *version* is
all else that decides its actions, such as ehrelay's code: if that differs, its episodes are played again.
"""

import os
import sys
import uuid
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from ...agents.curve import CurvePoint
from ...agents.identity import agent_digest
from ...agents.loading import agent_of, snapshots
from ...envs.tasks.policy import Policy
from ...envs.tasks.simulators import EnvOptions
from ...envs.tasks.task import Task
from ...envs.tasks.wrappers import wrapper_notes
from ...support.errors import InputError, check_choice
from ...support.fingerprint import digest, file_digest, plain_source
from ...support.own_code import IMPORT_PATH, import_object, module_name, plain
from ..episodes import EpisodeSource
from .own_policies import own_player
from .planners import PLANS, Options, Planner, Solver
from .trained import repetition_notes, training_notes
from .versions import AGENT_LIBRARIES, agent_version, playing_version

Player = Planner | Policy

_CODE_OPTIONS = ("learner", "wrapper")


@dataclass(frozen=True)
class Spec:
    """One policy, not yet built. A subclass for each kind says which texts name it, and builds it.

    Attributes:
        pool: the label under which it is pooled with other training seeds, or empty.
        by_point: what stands for it at each point of a sweep, if that differs from point to point.
        kind: as `results.json` names it.
        own: whether it is the user's code or file, and no part of ehrelay.
        is_baseline: whether it is a built-in rule or solver, which others are compared with.
        libraries: those that can change what it does, beside the solvers'.
    """

    label: str
    source: str
    options: Options = field(default_factory=dict)
    pool: str = ""
    by_point: tuple["Spec", ...] = ()

    kind: ClassVar[str]
    own: ClassVar[bool] = True
    is_baseline: ClassVar[bool] = False
    libraries: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def names(cls) -> list[str]:
        """The built-in policies of this kind, in all families."""
        return []

    @classmethod
    def is_named_by(cls, source: str) -> bool:
        """Whether the text before a policy's options names one of this kind."""
        return source in cls.names()

    def at(self, point: int) -> "Spec":
        """The policy at a point of the sweep."""
        return self.by_point[point] if self.by_point else self

    @property
    def folder(self) -> Path | None:
        """The run folder or the experiment's folder that the user named, if the policy is one."""
        return None

    @property
    def code(self) -> list[object]:
        """The user's code that it runs, as objects or as `module:name`."""
        given = (each.options.get(key) for each in self.by_point or [self] for key in _CODE_OPTIONS)
        return [each for each in given if each is not None]

    def check(self, task: Task, instance: Any) -> None:
        """Refuse a task, or any `instance` of it, that the policy cannot play, before any policy is tuned."""

    def make(self, task: Task, episodes: EpisodeSource | None = None, progress: bool = True) -> Player:
        """What plays. Only a file of schedules needs the `episodes`."""
        raise NotImplementedError

    def notes(self, task: Task, swept: Collection[str] = ()) -> list[str]:
        """What a reader must know of how the policy fits the task."""
        return []

    def snapshots(self) -> dict[CurvePoint, Callable[[Task], Policy]]:
        """What makes the policy as it was at each point of its learning curve."""
        return {}

    def identity(self) -> str:
        """Of a user's code, only the name and the options: what it computes is checked by playing it again."""
        return digest([each.identity() for each in self.by_point]) if self.by_point else self._identity()

    def _identity(self) -> str:
        return digest(self.source, self._plain_options())

    def _plain_options(self) -> Options:
        return {key: plain(value) if key in _CODE_OPTIONS else value for key, value in self.options.items()}

    def version(self, player: Player, task: Task) -> str:
        """Of a player that has not yet played."""
        parts: list[object] = [self.identity(), playing_version()]
        if isinstance(player, Policy):  # what it is tuned on includes weather and channels that no test episode has
            parts += [task.keys(), task.files()]
        return digest(parts, agent_version() if self.own or self.libraries else "")

    def modules_digest(self) -> str:
        """A hash of the source text of the modules that hold its `code`, or nothing."""
        names = [module_name(each) if isinstance(each, str) else getattr(each, "__module__", "") for each in self.code]
        return digest([plain_source(sys.modules.get(name)) for name in sorted(set(names))]) if names else ""


def player_notes(player: Player, task: Task, label: str) -> list[str]:
    """What a player says of how it is played, such as that a model's shape allows two readings."""
    notes = [note for note in player.notes if isinstance(note, str)] if isinstance(player.notes, list | tuple) else []
    if isinstance(player, Policy) and (options := EnvOptions.of(player)).wrapper is not None:
        notes += wrapper_notes(task, options, label)
    return notes


def _check_in_family(name: str, task: Task, names: Collection[str]) -> None:
    if name not in names:
        raise InputError(f"{name} does not play the {task.family} family: use {', '.join(task.default_policies())}")


class RuleSpec(Spec):
    """A causal baseline of a family."""

    kind, own, is_baseline = "rule", False, True

    @classmethod
    def names(cls) -> list[str]:
        return [name for family in Task.families.values() for name in family.rules]

    def check(self, task: Task, instance: Any) -> None:
        _check_in_family(self.source, task, task.rules)

    def make(self, task: Task, episodes: EpisodeSource | None = None, progress: bool = True) -> Player:
        return task.rules[self.source](task.scenario, task.utility, **task.checked_options(self.source, self.options))


class SolverSpec(Spec):
    """An offline solver of a family."""

    kind, own, is_baseline = "solver", False, True

    @classmethod
    def names(cls) -> list[str]:
        return [name for family in Task.families.values() for name in family.solvers]

    def check(self, task: Task, instance: Any) -> None:
        _check_in_family(self.source, task, task.solvers)
        self.make(task)
        if instance is not None:
            task.check_solver(self.source, instance)

    def make(self, task: Task, episodes: EpisodeSource | None = None, progress: bool = True) -> Player:
        options = dict(self.options)
        plan_on = check_choice("plan_on", options.pop("plan_on", PLANS[0]), PLANS)
        return Solver(self.source, task.checked_options(self.source, options), on_forecast=plan_on == "forecast")


class AgentSpec(Spec):
    """A run folder, an experiment's folder, or a model's `.zip`."""

    kind, libraries = "agent", AGENT_LIBRARIES

    @classmethod
    def is_named_by(cls, source: str) -> bool:
        return os.path.exists(source)

    @property
    def folder(self) -> Path | None:
        return Path(self.source) if os.path.isdir(self.source) else None

    def make(self, task: Task, episodes: EpisodeSource | None = None, progress: bool = True) -> Player:
        if "utility" in self.options:
            raise InputError(f"utility is no option of {self.source}: it is that of the whole evaluation")
        return agent_of(Path(self.source), task, self.options)

    def notes(self, task: Task, swept: Collection[str] = ()) -> list[str]:
        notes = training_notes(self.label, self.folder, task, swept) if self.folder else []
        if "learner" in self.options:  # tried on an agent of its own, which may remember
            notes += repetition_notes(self.label, agent_of(Path(self.source), task, self.options), task)
        return notes

    def snapshots(self) -> dict[CurvePoint, Callable[[Task], Policy]]:
        return snapshots(Path(self.source), self.options)

    def _identity(self) -> str:
        statistics = file_digest(str(self.options.get("vec_normalize", "")))
        return digest(agent_digest(Path(self.source)), self._plain_options(), statistics)


class CodeSpec(Spec):
    """The user's code, named as `module:name`."""

    kind = "callable"

    @classmethod
    def is_named_by(cls, source: str) -> bool:
        return bool(IMPORT_PATH.fullmatch(source))

    @property
    def code(self) -> list[object]:
        return [self.source, *super().code]

    def make(self, task: Task, episodes: EpisodeSource | None = None, progress: bool = True) -> Player:
        return own_player(import_object(self.source, "policy"), self.source, self.options, task)


@dataclass(frozen=True)
class ObjectSpec(Spec):
    """The user's object, from Python. It has a new version each time, so it is always played."""

    given: object = None
    kind = "object"

    @property
    def code(self) -> list[object]:
        return [self.given]

    def make(self, task: Task, episodes: EpisodeSource | None = None, progress: bool = True) -> Player:
        return own_player(self.given, self.source, self.options, task)

    def _identity(self) -> str:
        return digest(self.source, {})

    def version(self, player: Player, task: Task) -> str:
        return uuid.uuid4().hex

    def modules_digest(self) -> str:
        return ""
