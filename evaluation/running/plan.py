"""The first stage of an evaluation: what will be played, checked and built before anything is written."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from ...envs.tasks.playing import most_at_once
from ...envs.tasks.policy import Policy
from ...envs.tasks.sweeps import Sweep
from ...envs.tasks.task import Task
from ...support.errors import InputError, check_integer
from ...support.fingerprint import digest
from ..episodes import EpisodeSource, policy_seeds
from ..players.specs import Player, Spec, player_notes
from ..results.manifest import BATCH_NOTE, Manifest
from ..results.rows import EpisodeRows
from .work import Job, TaskPlayers

DEFAULT_EPISODES = 100
MAX_EPISODES = 10_000_000
SINGLY_UP_TO = 100  # episodes: so few cost little singly, and the times in the table are then those of single decisions


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `evaluate` that decide what is played.

    Attributes:
        before_settings: the task before the `settings` gave the sweep's base.
        family_options: those that not every family takes, as far as the user gave them.
        resumable: whether the results are to be kept.
    """

    specs: list[Spec]
    notes: list[str]
    sweep: Sweep
    before_settings: Task
    settings: list[str]
    episodes: int | None
    seed: int
    partition: str
    family_options: dict[str, Any]
    batch: bool | None
    resumable: bool
    progress: bool


def _can_batch(player: Player, task: Task) -> bool:
    return isinstance(player, Policy) and most_at_once(player, task) > 1


class RunPlan:
    """Each point's episodes and each policy's players. A family's subclass may add sources, notes and files.

    Attributes:
        sources: the episodes of each point.
        episodes: how many of them are played.
        task_players: for each point, the players for each of its source's `tasks`.
        batched: the policies that play many episodes at once.
        notes: what a reader of the results must know, each with the points at which it holds.
        references: the solvers that shares are taken of by default, in the order of preference.
    """

    references: tuple[str, ...] = ()

    def __init__(self, request: Request) -> None:
        self.request, self.specs = request, request.specs
        self.notes: dict[str, set[int]] = {}
        self.note(request.notes)
        self.sources = self.open_sources()
        self.episodes = self._count_episodes()
        for point in range(len(self.sources)):
            self._check(point)
        self._versions: dict[tuple[int, int, int], str] = {}
        self.task_players = [list(self._task_players_at(point)) for point in range(len(self.sources))]
        self.batched = self._choose_batched()

    @classmethod
    def drawn(cls, tasks: list[Task], seed: int, partition: str) -> list[EpisodeSource]:
        """The episodes that the tasks of a sweep draw."""
        return [EpisodeSource(task, seed, partition, MAX_EPISODES) for task in tasks]

    def open_sources(self) -> list[EpisodeSource]:
        """Each point's episodes. Their `count` is the most that can be played."""
        request = self.request
        for option in request.family_options:
            raise InputError(f"{option} is not allowed with the {request.sweep.base.family} family: leave it out")
        return self.drawn(request.sweep.tasks, request.seed, request.partition)

    def extended_manifest(self, manifest: Manifest) -> Manifest:
        """The manifest with what the family adds. It may also `note` more."""
        return manifest

    def export(self, rows: EpisodeRows) -> None:
        """Write any files that the family's options ask for, once the run has finished."""

    def note(self, notes: Iterable[str], point: int | None = None) -> None:
        """Add notes that hold at a point, or at all."""
        for note in notes:
            self.notes.setdefault(note, set()).update(
                range(len(self.request.sweep.tasks)) if point is None else [point]
            )

    def _count_episodes(self) -> int:
        most, asked = min(source.count for source in self.sources), self.request.episodes
        default = DEFAULT_EPISODES if most == MAX_EPISODES else most
        episodes = check_integer("episodes", default if asked is None else asked, 1, most)
        for source in self.sources:
            source.count = episodes
        return episodes

    def _check(self, point: int) -> None:
        source = self.sources[point]
        for episode in range(self.episodes if source.are_fixed else 1):
            source.task.check(instance := source[episode])
            for spec in self.specs:
                spec.at(point).check(source.task, instance)

    def _task_players_at(self, point: int) -> Iterator[TaskPlayers]:
        request, source = self.request, self.sources[point]
        for number, task in enumerate(source.tasks):
            players = []
            for policy, spec in enumerate(each.at(point) for each in self.specs):
                players.append(player := spec.make(task, source, request.progress))
                self.note(spec.notes(task, request.sweep.keys) + player_notes(player, task, spec.label), point)
                self._versions[point, number, policy] = spec.version(player, task) if request.resumable else ""
            yield TaskPlayers(task, task.own_code(), players)

    def players(self, policy: int) -> list[Player]:
        """A policy's, for every task of every point."""
        return [each.players[policy] for each in itertools.chain(*self.task_players)]

    def _choose_batched(self) -> set[int]:
        wanted = self.episodes > SINGLY_UP_TO if self.request.batch is None else self.request.batch
        batched = {
            policy
            for policy in range(len(self.specs))
            if wanted
            and all(_can_batch(each.players[policy], each.task) for each in itertools.chain(*self.task_players))
        }
        if labels := ", ".join(self.specs[policy].label for policy in sorted(batched)):
            self.note([f"{BATCH_NOTE}: {labels}."])
        return batched

    def players_for(self, point: int, episode: int = 0) -> TaskPlayers:
        """The task and the players for an episode."""
        return self.task_players[point][self.sources[point].task_number(episode)]

    def players_of(self, job: Job) -> TaskPlayers:
        """Likewise for a job's episodes."""
        return self.task_players[job.point][job.task_number]

    def job(self, point: int, policy: int, episodes: range) -> Job:
        """A policy on the first of these episodes, and on as many more as can be played side by side with it."""
        source = self.sources[point]
        batch = source.first if episodes == range(1) else source.take(episodes.start, len(episodes))
        episodes = episodes[: len(batch)]
        own_code = source.task.own_code_of_instances(batch) if source.are_fixed else {}
        seeds = policy_seeds(self.request.seed, episodes)
        return Job(point, source.task_number(episodes.start), policy, episodes, batch, seeds, own_code)

    def key(self, job: Job) -> str:
        """A hash of all that makes a job's results."""
        if not self.request.resumable:
            return ""
        task, own_code, _ = self.players_of(job)
        system = task.score.name, own_code, job.own_code
        return digest(self._versions[job.point, job.task_number, job.policy], system, job.batch.digest())[:20]
