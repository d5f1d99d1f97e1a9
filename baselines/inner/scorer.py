"""What a selection search sees of the inner problem: a score for each selection, and the best plan so far."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..clock import Clock
from ..solution import History
from .problem import Plan, Point, Problem

TOLERANCE = 5e-5  # well below the differences between selections that a search cares about


class Selection(NamedTuple):
    """A selection [slot, relay] for an inner solver, with hints that it may ignore."""

    selected: np.ndarray
    near: Point | None = None  # splits and powers to start from
    tolerance: float = TOLERANCE  # the relative change of the utility at which to stop
    to_beat_bps: float = 0.0  # a lower result is of no use


InnerSolver = Callable[[Selection, History, Clock], Plan]
"""Made for one problem, it finds the best splits and powers for a repaired selection, and returns their replay."""


class Scorer:
    """Scores each selection once, and keeps the best plan in `best`."""

    def __init__(self, problem: Problem, inner: InnerSolver, clock: Clock) -> None:
        self.problem, self.clock, self.history = problem, clock, History()
        self.shape = problem.shape
        self.inner = inner
        self._offered: Plan | None = None  # the best plan that was offered
        self._scores: dict[bytes, float] = {}

    @cached_property
    def _silence(self) -> Plan:
        return self.problem.replay(self.problem.least_spending(np.zeros(self.shape, bool)))

    @property
    def best(self) -> Plan:
        """The best plan so far, which is silence until a better one is offered."""
        if self._offered is not None and self._offered.utility_bps > self._silence.utility_bps:
            return self._offered
        return self._silence

    def offer(self, plan: Plan) -> None:
        """Keep a replayed plan if it is the best so far."""
        if plan.utility_bps > (-np.inf if self._offered is None else self._offered.utility_bps):
            self._offered = plan

    def solve(self, selection: Selection) -> Plan:
        """Run the inner solver on a repaired selection, even on one that it has seen."""
        plan = self.inner(selection, self.history, self.clock)
        self.history.evaluations += 1
        self.offer(plan)
        return plan

    def evaluate(self, selection: Selection) -> tuple[float, Plan | None]:
        """The selection's score, and its plan unless it was solved before or can carry nothing.

        The score is the utility. Under `min`, where one dead slot makes that 0, it is minus the number of dead slots,
        so that a search can climb.
        """
        repaired = self.problem.repair(selection.selected)
        key = np.packbits(repaired).tobytes()
        if key in self._scores:
            return self._scores[key], None
        plan = None
        if dead := np.count_nonzero(self.problem.dead_slots(repaired)):
            score = -float(dead)
        elif not any(key):
            score = self._silence.utility_bps
        else:
            plan = self.solve(Selection(repaired, selection.near, selection.tolerance, selection.to_beat_bps))
            score = plan.utility_bps
        self._scores[key] = score
        return score, plan

    def score(self, selected: np.ndarray) -> float:
        """The score of a selection [slot, relay], as `evaluate` gives it."""
        return self.evaluate(Selection(selected))[0]

    def record_gain(self) -> None:
        """Add the best utility to the history if it has risen."""
        rounds = self.history.best_by_round
        if not rounds or self.best.utility_bps > rounds[-1]:
            rounds.append(self.best.utility_bps)
