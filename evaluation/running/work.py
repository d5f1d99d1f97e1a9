"""The unit of work, one policy on some episodes, and what a process needs to do it."""

import contextlib
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...baselines.solution import Solution
from ...envs.tasks.episodes import AnyBatch, Arrays
from ...envs.tasks.playing import Played, play
from ...envs.tasks.policy import Policy
from ...envs.tasks.simulators import EnvOptions
from ...envs.tasks.task import Task
from ...support.compiling import running_clocks
from ...support.errors import InputError
from ...support.fingerprint import same_outputs
from ...support.own_code import describe_error
from ..players.planners import Planner, Solved, Solver
from ..players.specs import Player

WORKERS_DIFFER = (
    "it reads something that workers do not get, such as a file, an environment variable or a value set after import. "
    "Keep that in an attribute of your object, or use jobs = 1"
)


class TaskPlayers(NamedTuple):
    """A task, the digests of its `own_code` as the caller found them, and each policy's player for it."""

    task: Task
    own_code: dict[str, str]
    players: list[Player]


@dataclass(frozen=True, eq=False)
class Job:
    """A policy, by its number, on some episodes of a point. `own_code` is what those episodes bring themselves."""

    point: int
    task_number: int
    policy: int
    episodes: range
    batch: AnyBatch
    seeds: np.ndarray
    own_code: dict[str, str]


@dataclass(eq=False)
class Answer:
    """What came of a job. Arrays have a leading episode axis.

    Attributes:
        error: why it failed, if it did.
        arrays: those that the results folder keeps.
        solved: a planner's solution as it gave it, for the cache.
        note: the planner's, for the tables.
        busy_s: how long the whole job took, without compilation.
    """

    error: str = ""
    measures: dict[str, np.ndarray] = field(default_factory=dict)
    arrays: Arrays = field(default_factory=dict)
    solved: Solved | None = None
    note: str = ""
    busy_s: float = 0.0


def _solver_measures(solution: Solution) -> dict[str, float]:
    history = solution.history
    return {
        "bound": np.nan if solution.bound is None else solution.bound,
        "unfinished": not solution.finished,
        "evaluations": history.evaluations,
        "nodes": history.nodes,
        "rounds": len(history.best_by_round),
        "inner_steps": sum(history.inner_steps),
        "gp_fallbacks": history.fallbacks,
        "gp_failures": history.failures,
    }


def _measured(task: Task, batch: AnyBatch, played: Played, of_each: dict[str, float]) -> Answer:
    """With the score and the family's measures, and with numbers that are the same for each episode."""
    measures = {"score": task.checked_scores(batch, played.arrays), **task.measures(batch, played.arrays)}
    times = {"seconds": played.seconds / len(batch), "cpu_seconds": played.cpu_seconds / len(batch)}
    measures |= {name: np.full(len(batch), value, float) for name, value in (times | of_each).items()}
    return Answer(measures=measures, arrays={name: played.arrays[name] for name in task.stored_names})


def replayed(task: Task, planner: Planner, batch: AnyBatch, solved: Solved) -> Answer:
    """The answer for a planner's solution, new or from the cache."""
    played, solution = planner.replay(task, batch, solved)
    answer = _measured(task, batch, played, _solver_measures(solution))
    answer.solved, answer.note = solved, solution.note
    return answer


def answer_to(job: Job, task: Task, player: Player) -> Answer:
    """Play a job. Whatever the player raises fails that job alone."""
    start_s, batch, seeds = running_clocks()[0], job.batch, job.seeds.tolist()
    try:
        if isinstance(player, Policy):
            simulator = task.simulator(len(batch), EnvOptions.of(player))
            answer = _measured(task, batch, play(player, simulator, batch, seeds), {})
        else:
            answer = replayed(task, player, batch, player.timed(task, batch.instance(0), seeds[0]))
    except (Exception, SystemExit) as error:
        answer = Answer(describe_error(error))
    answer.busy_s = running_clocks()[0] - start_s
    return answer


def warm_up(task: Task, player: Player) -> None:
    """Keep imports and first calls out of the timings, with a training episode."""
    with contextlib.suppress(Exception):  # a real fault shows in the timed run
        if isinstance(player, Solver):
            task.warm_up(player.method, player.options)
        elif isinstance(player, Policy):
            play(player, task.simulator(1, EnvOptions.of(player)), task.draw(0, "train", range(1)), [0])


@dataclass
class EvaluationWork:
    """Everything but the episodes, ready-made, so that a worker reads no file.

    Attributes:
        task_players: as in the plan.
        cold: the policies that this process has yet to warm up. A user's own code never is: it might remember.
        libraries: those that workers must have in the caller's versions.
        announces: whether the first worker should tell the user when it compiles.
        checked: the tasks whose own code this process has probed.
    """

    task_players: list[list[TaskPlayers]]
    cold: set[int]
    libraries: tuple[str, ...]
    announces: bool = False
    checked: set[tuple[int, int]] = field(default_factory=set)

    def run(self, job: Job) -> Answer:
        """Play a job, unless the user's link, utility or models compute other values here than for the caller."""
        task, own_code, players = self.task_players[job.point][job.task_number]
        if (job.point, job.task_number) not in self.checked:
            self.checked.add((job.point, job.task_number))
            _check_same(task.own_code(), own_code)
        if job.own_code:
            _check_same(task.own_code_of_instances(job.batch), job.own_code)
        if job.policy in self.cold and len(job.episodes) == 1:
            self.cold.remove(job.policy)
            warm_up(task, players[job.policy])
        return answer_to(job, task, players[job.policy])


def _check_same(here: dict[str, str], callers: dict[str, str]) -> None:
    for key, expected in callers.items():
        if not same_outputs(here[key], expected):
            raise InputError(f"{key} gives other values on a worker than in this process: {WORKERS_DIFFER}")
