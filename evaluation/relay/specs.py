"""The kinds of policy that only the relay family has."""

from dataclasses import dataclass
from typing import Any

from ... import baselines
from ...agents.pretrained.choice import pretrained_agent
from ...baselines import Solution
from ...baselines.relay_task import RelayTask
from ...envs import InputError, Instance
from ...envs.exchange.schedules import StoredSchedules, is_schedule_file
from ...envs.scenarios.imported import FileEpisodes
from ...envs.tasks.task import Task
from ...support.errors import unknown
from ...support.fingerprint import digest
from ..episodes import EpisodeSource
from ..players.planners import OwnSolver, Planner
from ..players.specs import Player, Spec
from ..players.versions import AGENT_LIBRARIES


class _RelaySpec(Spec):
    def check(self, task: Task, instance: Any) -> None:
        if not isinstance(task, RelayTask):
            raise InputError(f"{self.source} plays only relay systems: use {', '.join(task.default_policies())}")
        for key in () if self.own else self.options:
            raise unknown(f"option of {self.source}", key, ["label", "pool"])


class PretrainedSpec(_RelaySpec):
    """The shipped agent, fitted to the scenario."""

    kind, own, libraries = "agent", False, AGENT_LIBRARIES

    @classmethod
    def names(cls) -> list[str]:
        return ["pretrained"]

    def make(self, task: Task, episodes: EpisodeSource | None = None, progress: bool = True) -> Player:
        return pretrained_agent(task.scenario, task.utility, progress=progress)


@dataclass(frozen=True)
class BestKnown(Planner):
    """The shipped schedule and bound of a leaderboard episode."""

    def solve(self, task: Task, instance: Instance, seed: int) -> Solution:
        """Look the episode up; `InputError` if it is not one that was solved."""
        return baselines.best_known(instance, task.utility)


class BestKnownSpec(_RelaySpec):
    """The shipped optima. A run with any episode that they lack is refused before it begins."""

    kind, own, is_baseline = "solver", False, True

    @classmethod
    def names(cls) -> list[str]:
        return ["best-known"]

    def make(self, task: Task, episodes: EpisodeSource | None = None, progress: bool = True) -> Player:
        if episodes is not None:
            for episode in range(episodes.count):
                BestKnown().solve(task, episodes[episode], 0)
        return BestKnown()


class SchedulesSpec(_RelaySpec):
    """A file of schedules that were computed elsewhere."""

    kind = "schedules"

    @classmethod
    def is_named_by(cls, source: str) -> bool:
        return is_schedule_file(source)

    def make(self, task: Task, episodes: EpisodeSource | None = None, progress: bool = True) -> Player:
        if episodes is None:
            return Planner()
        file = items if isinstance(items := getattr(episodes, "items", None), FileEpisodes) else None
        stored = StoredSchedules(self.source, file or episodes, episodes.count, **self.options)
        return OwnSolver(stored, notes=stored.notes)

    def version(self, player: Player, task: Task) -> str:
        assert isinstance(player, OwnSolver) and isinstance(player.function, StoredSchedules)
        return digest(super().version(player, task), player.function.digest)
