"""Players that plan a whole episode ahead: a family's solvers, and users' own."""

import copy
import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...baselines.solution import BOUND_TOLERANCE, History, Solution
from ...envs.tasks.episodes import AnyBatch
from ...envs.tasks.playing import Played
from ...envs.tasks.task import Task
from ...support.compiling import Stopwatch
from ...support.errors import InputError

PLANS = ("truth", "forecast")

Options = dict[str, Any]  # whatever the user wrote, for a function that checks it


class Solved(NamedTuple):
    """A solution as its planner gave it, perhaps for a forecast, and what it took. It is what the cache keeps."""

    solution: Solution
    seconds: float
    cpu_seconds: float


@dataclass(frozen=True, kw_only=True)
class Planner:
    """Its schedule is always replayed on the true episode. With `on_forecast` it is shown the forecast instead."""

    on_forecast: bool = False
    notes: Sequence[str] = ()

    def solve(self, task: Task, instance: Any, seed: int) -> Solution:
        """Plan an episode."""
        raise NotImplementedError

    def timed(self, task: Task, instance: Any, seed: int) -> Solved:
        """Plan an episode, and take the time."""
        watch = Stopwatch()
        with watch:
            solution = self.solve(task, instance, seed)
        return Solved(solution, watch.seconds, watch.cpu_seconds)

    def replay(self, task: Task, batch: AnyBatch, solved: Solved) -> tuple[Played, Solution]:
        """Carry out a schedule on the batch's one episode. The solution keeps only what is true of that episode."""
        arrays = task.arrays(task.replay(batch.instance(0), solved.solution.schedule))
        solution = self._checked(solved.solution, float(task.scores(batch, arrays)[0]))
        return Played(arrays, solved.seconds, solved.cpu_seconds), solution

    def _checked(self, solution: Solution, score: float) -> Solution:
        if not self.on_forecast:
            return dataclasses.replace(solution, utility_bps=score)
        note = solution.note and f"on the forecast, {solution.note}"
        return dataclasses.replace(solution, utility_bps=score, upper_bound_bps=None, note=note)


@dataclass(frozen=True)
class Solver(Planner):
    """One of a family's `solvers`, with its options."""

    method: str
    options: Options

    def solve(self, task: Task, instance: Any, seed: int) -> Solution:
        problem = task.problem(instance, self.on_forecast)
        return task.solvers[self.method](problem, task.utility, seed, **self.options)


@dataclass(frozen=True)
class OwnSolver(Planner):
    """A user's `function(instance, utility, seed)`. Nothing that it claims is believed but its schedule."""

    function: Callable[[Any, Any, int], object]

    def solve(self, task: Task, instance: Any, seed: int) -> Solution:
        """Plan on a copy of the episode, so that nothing the function does to it reaches the replay."""
        shown = copy.deepcopy(task.problem(instance, True) if self.on_forecast else instance)
        answer = self.function(shown, task.utility, seed)
        solution = answer if isinstance(answer, Solution) else None
        asked, wanted = solution.schedule if solution else answer, task.schedule_type
        if not isinstance(asked, wanted):
            raise InputError(
                f"the solver returned a {type(asked).__name__}: return a {wanted.__name__}, or a Solution with one"
            )
        # It is made anew and so checked again, since its arrays may have been edited.
        schedule = wanted(**{name: getattr(asked, name) for name in task.schedule_names})
        if solution is None:
            return Solution(schedule, math.nan)
        note = " ".join(str(solution.note).split())
        history = _plain_history(solution.history)
        return Solution(schedule, float(solution.score), None, bool(solution.finished), history, note)

    def _checked(self, solution: Solution, score: float) -> Solution:
        """With a note where the solver claimed another score."""
        notes = [solution.note]
        if not self.on_forecast and abs(solution.score - score) > BOUND_TOLERANCE * score:
            notes.append("the utility that it claims is not what its schedule scores, which is what counts")
        return super()._checked(dataclasses.replace(solution, note="; ".join(filter(None, notes))), score)


def _plain_history(history: History) -> History:
    """With Python's numbers, which can be stored, in place of whatever the user's code put there."""
    return History(
        best_by_round=[float(each) for each in history.best_by_round],
        inner_steps=[int(each) for each in history.inner_steps],
        **{name: int(getattr(history, name)) for name in ("nodes", "evaluations", "fallbacks", "failures")},
    )
