"""What a selection search sees of the inner problem: a score for each selection, and the best plan so far."""

from collections.abc import Callable

import numpy as np

from ..clock import Clock
from ..solution import History
from .problem import Plan, Problem

InnerSolver = Callable[..., Plan]  # (problem, repaired selection, history, clock, **hints)


class Scorer:
    def __init__(self, problem: Problem, inner: InnerSolver, clock: Clock, history: History | None = None) -> None:
        self.problem, self.clock, self.history = problem, clock, history or History()
        self.shape: tuple[int, int] = problem.received_w.shape
        self.best = problem.replay(np.zeros(self.shape, bool), *problem.constant(split=0.0, power=0.0))
        self._inner = inner
        self._scores: dict[bytes, float] = {}

    def offer(self, plan: Plan) -> None:
        if plan.utility_bps > self.best.utility_bps:
            self.best = plan

    def solve(self, repaired: np.ndarray, **hints: object) -> Plan:
        plan = self._inner(self.problem, repaired, self.history, self.clock, **hints)
        self.history.evaluations += 1
        self.offer(plan)
        return plan

    def evaluate(self, selected: np.ndarray, **hints: object) -> tuple[float, Plan | None]:
        """The selection's score, and its plan unless it was solved before or can carry nothing.

        The score is the utility. Under `min`, where one dead slot makes that 0, it is minus the number of dead slots,
        so that a search can climb.
        """
        repaired = self.problem.repair(selected)
        key = np.packbits(repaired).tobytes()
        if key in self._scores:
            return self._scores[key], None
        plan = None
        if self.problem.is_min and (dead := self.problem.dead_slots(repaired)):
            score = -float(dead)
        elif not repaired.any():
            score = 0.0
        else:
            plan = self.solve(repaired, **hints)
            score = plan.utility_bps
        self._scores[key] = score
        return score, plan

    def score(self, selected: np.ndarray) -> float:
        return self.evaluate(selected)[0]

    def record_gain(self) -> None:
        """Add the best utility to the history if it has risen."""
        rounds = self.history.best_by_round
        if not rounds or self.best.utility_bps > rounds[-1]:
            rounds.append(self.best.utility_bps)
