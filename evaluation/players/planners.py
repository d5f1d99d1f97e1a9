"""Players that plan a whole episode ahead: the built-in solvers, the shipped optima, and users' own solvers."""

import copy
import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

from ... import baselines
from ...baselines import BOUND_TOLERANCE, History, Solution
from ...envs import InputError, Instance, Schedule
from ...envs.system.utility import Utility, UtilityLike
from .specs import Options


@dataclass(frozen=True, kw_only=True)
class Planner:
    """Its schedule is always replayed on the true episode. With `on_forecast` it is shown the forecast instead."""

    on_forecast: bool = False

    def solve(self, instance: Instance, utility: UtilityLike, seed: int) -> Solution:
        """Plan an episode."""
        raise NotImplementedError

    def checked(self, solution: Solution, replayed_bps: float) -> Solution:
        """The solution as it may be reported of the true episode, on which its schedule scored `replayed_bps`."""
        if not self.on_forecast:
            return dataclasses.replace(solution, utility_bps=replayed_bps)
        note = solution.note and f"on the forecast, {solution.note}"
        return dataclasses.replace(solution, utility_bps=replayed_bps, upper_bound_bps=None, note=note)


@dataclass(frozen=True)
class Solver(Planner):
    """One of `baselines.SOLVERS`, with the options of `baselines.solve`."""

    method: str
    options: Options

    def problem(self, instance: Instance) -> Instance:
        """What the solver is shown. What it would ignore is left out, so that it does not split the cache."""
        if self.on_forecast:
            return instance.predicted()
        return dataclasses.replace(instance, known_gains=None, forecast_gains=None, forecast_renewable_w=None)

    def solve(self, instance: Instance, utility: UtilityLike, seed: int) -> Solution:
        """Plan an episode."""
        return baselines.solve(self.problem(instance), self.method, utility, seed, **self.options)


@dataclass(frozen=True)
class BestKnown(Planner):
    """The shipped schedule and bound of a leaderboard episode."""

    def solve(self, instance: Instance, utility: UtilityLike, seed: int) -> Solution:
        """Look the episode up; `InputError` if it is not one that was solved."""
        return baselines.best_known(instance, utility)


@dataclass(frozen=True)
class OwnSolver(Planner):
    """A user's `function(instance, utility, seed)`. Nothing that it claims is believed but its schedule."""

    function: Callable[[Instance, UtilityLike, int], object]

    def solve(self, instance: Instance, utility: UtilityLike, seed: int) -> Solution:
        """Plan on a copy of the episode, so that nothing the function does to it reaches the replay."""
        shown = copy.deepcopy(instance.predicted() if self.on_forecast else instance)
        answer = self.function(shown, Utility.of(utility).given, seed)
        solution = answer if isinstance(answer, Solution) else None
        asked = solution.schedule if solution else answer
        if not isinstance(asked, Schedule):
            raise InputError(f"the solver returned a {type(asked).__name__}: return a Schedule, or a Solution with one")
        schedule = Schedule(asked.selected, asked.split, asked.power_w)  # its arrays may have been edited since
        if solution is None:
            return Solution(schedule, math.nan)
        note = " ".join(str(solution.note).split())
        history = _plain_history(solution.history)
        return Solution(schedule, float(solution.utility_bps), None, bool(solution.finished), history, note)

    def checked(self, solution: Solution, replayed_bps: float) -> Solution:
        """With the replay's utility, and a note where the solver claimed another."""
        notes = [solution.note]
        if not self.on_forecast and abs(solution.utility_bps - replayed_bps) > BOUND_TOLERANCE * replayed_bps:
            notes.append("the utility that it claims is not what its schedule scores, which is what counts")
        return super().checked(dataclasses.replace(solution, note="; ".join(filter(None, notes))), replayed_bps)


def _plain_history(history: History) -> History:
    """With Python's numbers, which can be stored, in place of whatever the user's code put there."""
    return History(
        best_by_round=[float(each) for each in history.best_by_round],
        inner_steps=[int(each) for each in history.inner_steps],
        **{name: int(getattr(history, name)) for name in ("nodes", "evaluations", "fallbacks", "failures")},
    )
