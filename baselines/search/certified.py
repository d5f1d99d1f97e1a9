"""The best schedule that can be found, with a proven bound on all others (docs/bound.md)."""

import numpy as np

from ..bound.generation import Priced
from ..bound.lagrangian import Lagrangian
from ..bound.objective import objective_of
from ..bound.tree import Tree
from ..inner.grid import GridSolver
from ..inner.problem import Problem
from ..inner.scorer import Scorer, Selection
from .ending import Ending, with_bound
from .guided import guided_search
from .local import LocalSearch, one_relay_per_slot

DEFAULT_WORK = 100  # tree nodes, where no time limit is given: a few seconds at the named sizes
# The rest were set by judgement and checked on validation episodes, not tuned.
ROOT_PRECISION = 3e-4  # the tree's first node refines it
ROOT_TIME, DESCENT_TIME = 0.6, 0.1  # the most of the time left that each may take
AIM = 0.9  # of the target gap, so that rounding cannot keep the search from ending
WITHIN_STEP = 1 - 1e-6  # of a utility's step: a bound that is nearer to the best schedule leaves room for no better one
POLISH_TOLERANCE = 1e-6
WIDTHS = (100, 300, 1000)  # of the first beams; the last is repeated while that helps
MOST_BEAMS = 12
TREE_WIDTH, NODES_PER_BEAM = 200, 20
FIRST_TRIES, LATER_TRIES = 200, 60  # of the local search


class _CertifiedSearch:
    """Raises the best schedule and lowers the bound, until they are within the target gap. Both in `unit_bps`."""

    def __init__(self, scorer: Scorer, rng: np.random.Generator, target_gap: float) -> None:
        self._scorer = scorer
        self._rng = rng
        self._target_gap = target_gap
        self.lagrangian = Lagrangian(scorer.problem, scorer.clock)
        self._relaxation = self.lagrangian.relaxation
        self._objective = objective_of(self.lagrangian, scorer.history)
        self._guided = guided_search(scorer, self.lagrangian, rng)
        self.bound = self._relaxation.ceiling

    @property
    def _best(self) -> float:
        return self._scorer.best.utility_bps / self._scorer.problem.unit_bps

    @property
    def _floor(self) -> float:
        """A node with no higher bound need not be split."""
        return max(self._best / (1 - AIM * self._target_gap), self._best + WITHIN_STEP * self._relaxation.step)

    @property
    def closed(self) -> bool:
        return self._best >= (1 - self._target_gap) * self.bound or self.bound <= self._floor

    @property
    def going(self) -> bool:
        return not (self.closed or self._scorer.clock.expired)

    def improve(self, tries: int) -> None:
        """A local search from the best schedule, and the inner solver to full precision."""
        scorer = self._scorer
        problem = self._scorer.problem
        if scorer.best.utility_bps > 0 and not scorer.clock.expired:
            with scorer.clock.limited_to(DESCENT_TIME):
                LocalSearch(scorer, self._rng, scorer.best.selected, problem.point_of(scorer.best)).descend(tries)
            scorer.solve(Selection(scorer.best.selected, problem.point_of(scorer.best), POLISH_TOLERANCE))
            if isinstance(scorer.inner, GridSolver):
                scorer.offer(scorer.inner.reselect(scorer.best, scorer.history, scorer.clock))
        scorer.record_gain()

    def at_the_root(self) -> Priced:
        """Bound with no branch, and search at those prices."""
        with self._scorer.clock.limited_to(ROOT_TIME):
            root = self._objective.bound_root(self._best, ROOT_PRECISION)
        self.bound = root.bound
        for beam in range(MOST_BEAMS):
            if not self.going:
                break
            before = self._best
            self._guided.search(root, WIDTHS[min(beam, len(WIDTHS) - 1)])
            if beam + 1 >= len(WIDTHS) and 0 < self._best <= before * (1 + self._target_gap):
                break
        self.improve(FIRST_TRIES)
        return root

    def in_the_tree(self, root: Priced, work: int) -> bool:
        """Branch for at most `work` nodes. True if more could not lower the bound."""
        tree = Tree(self._objective, root, self._target_gap / 4)
        for node in range(1, work + 1):
            before = self._best
            floor = self._floor
            if not self.going or tree.waiting_bound <= floor:
                break
            if tree.step(floor):
                self._guided.try_out(tree.master.rounded())
                if node % NODES_PER_BEAM == 0:
                    self._guided.search(Priced(tree.bound, tree.master.multipliers, tree.master.used()), TREE_WIDTH)
                tree.branch(floor)
            if self._best > before:
                self.improve(LATER_TRIES)
            self.bound = tree.bound
        return tree.is_done(self._floor)


def _try_omitted(scorer: Scorer) -> None:
    """Let the grid look among the schedules that the other searches leave out. No GP may start from what it finds."""
    grid = GridSolver(Problem(scorer.problem.instance, scorer.problem.utility, senders_only=False))
    if scorer.problem.omitted():
        scorer.offer(grid.reselect(scorer.best, scorer.history, scorer.clock))
    charged = grid.with_charging(scorer.best, scorer.history, scorer.clock)
    if charged.utility_bps > scorer.best.utility_bps:
        scorer.offer(charged)
        polish = Selection(charged.selected, scorer.problem.point_of(charged), POLISH_TOLERANCE)
        scorer.offer(grid(polish, scorer.history, scorer.clock))


def certified(
    scorer: Scorer, rng: np.random.Generator, target_gap: float = 3e-4, work_limit: int | None = None
) -> Ending:
    """Stops at the target gap, the time limit, or `work_limit` tree nodes."""
    problem = scorer.problem
    first = one_relay_per_slot(scorer.problem)
    scorer.offer(problem.replay(problem.start(first)))
    scorer.score(first)
    search = _CertifiedSearch(scorer, rng, target_gap)
    settled = False
    if search.going:
        root = search.at_the_root()
        if search.going:
            settled = search.in_the_tree(root, work_limit or (10**9 if scorer.clock.is_limited else DEFAULT_WORK))
    if not search.closed:
        _try_omitted(scorer)
    scorer.record_gain()
    return with_bound(search.closed or settled, scorer, search.lagrangian.relaxation, search.bound)
