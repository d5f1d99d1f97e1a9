"""Branch and bound over selections, the paper's yardstick for BPSO. It prunes with proven bounds only."""

import numpy as np

from ..bound.branching import SELECTION
from ..bound.lagrangian import Lagrangian
from ..bound.objective import objective_of
from ..bound.tree import Tree
from ..inner.problem import Variant
from ..inner.scorer import Scorer
from .ending import Ending, with_bound
from .local import one_relay_per_slot

PRUNE_TOLERANCE = 1e-4  # about the inner solvers' precision
ROOT_PRECISION = 1e-3  # the tree's first node refines it


def branch_and_bound(scorer: Scorer, rng: np.random.Generator, node_limit: int = 2000) -> Ending:
    """Relax the undecided entries, bound, give the rounded selection to the inner solver, and branch on one entry.

    The bound returned also covers the leaves, since the inner solver's answer there is only a local optimum.
    """
    problem = scorer.problem
    history = scorer.history
    clock = scorer.clock
    lagrangian = Lagrangian(problem, clock)
    objective = objective_of(lagrangian, history)
    bound = 0.0
    finished = True

    def floor() -> float:
        return scorer.best.utility_bps / problem.unit_bps * (1 + PRUNE_TOLERANCE)

    if lagrangian.relaxation.ceiling:
        scorer.score(one_relay_per_slot(problem))
        root = objective.bound_root(floor(), ROOT_PRECISION)
        tree = Tree(objective, root, PRUNE_TOLERANCE / 4, kinds=[SELECTION])
        while tree.waiting_bound > floor() and history.nodes < node_limit and not clock.expired:
            if tree.step(floor()):
                scorer.score(tree.master.rounded().selected)
                tree.branch(floor(), to_the_leaves=True)
            scorer.record_gain()
        bound = tree.bound
        finished = tree.is_done(floor())
    scorer.record_gain()
    if problem.variant != Variant():  # its bound says nothing of unrestricted schedules
        return Ending(finished, note=lagrangian.relaxation.slots.doubt)
    return with_bound(finished, scorer, lagrangian.relaxation, bound)
