"""The best schedule that can be found, with a proven bound on all others (docs/bound.md)."""

import numpy as np

from ..bound.cutter import Cutter
from ..bound.relaxation import Relaxation
from ..inner.scorer import Scorer
from ..solution import BOUND_TOLERANCE
from .ending import Ending
from .local import LocalSearch, one_relay_per_slot

POLISH_TOLERANCE = 1e-6
TRIES = 1500  # selections that the local search tries before the tree search
DEFAULT_WORK = 1000  # tree nodes, where no time limit is given
LEAST_TREE_WORK = 50  # what starting a tree counts for
WEAK_NOTE = "too many sets of relays: the bound is the weaker one, relaxed relay by relay"


def final_bound(scorer: Scorer, bound_bps: float) -> float:
    """The bound to report. One below a schedule that was carried out can only be a fault, and must not pass."""
    best_bps = scorer.best.utility_bps
    if best_bps > bound_bps * (1 + 10 * BOUND_TOLERANCE):
        raise RuntimeError(f"a schedule of {best_bps} bit/s exceeds the bound {bound_bps}: please report this instance")
    return max(bound_bps, best_bps)


def _polish(scorer: Scorer) -> None:
    best = scorer.best
    if best.utility_bps > 0:
        scorer.solve(best.selected, start=scorer.problem.start(best), tolerance=POLISH_TOLERANCE)
    scorer.record_gain()


def _search_from(scorer: Scorer, rng: np.random.Generator, selected: np.ndarray, tries: int, share: float) -> int:
    """A local search that takes at most `share` of the time left, since the bound needs time too."""
    with scorer.clock.limited_to(share):
        return LocalSearch(scorer, rng, selected).descend(tries)


def certified(
    scorer: Scorer, rng: np.random.Generator, target_gap: float = 3e-4, work_limit: int | None = None
) -> Ending:
    """Stops at the target gap, the time limit, or `work_limit` tree nodes."""
    clock, history = scorer.clock, scorer.history
    work = work_limit or (10**9 if clock.is_limited else DEFAULT_WORK)
    tries = min(TRIES, 10 * work)
    first = one_relay_per_slot(scorer)
    scorer.offer(scorer.problem.replay(first, *scorer.problem.start()))
    _search_from(scorer, rng, first, tries // 3, 0.15)
    _polish(scorer)

    relaxation = Relaxation(scorer.problem)
    bound_bps, note = relaxation.ceiling_bps, "" if relaxation.by_sets else WEAK_NOTE

    def closed() -> bool:
        return scorer.best.utility_bps >= (1 - target_gap) * bound_bps

    if closed() or clock.expired:
        return Ending(closed(), final_bound(scorer, bound_bps), note)
    cutter = Cutter(relaxation, rng)
    root = cutter.tighten_root(clock, scorer.best, target_gap)
    bound_bps = root.bound_bps
    threshold = np.full(scorer.shape[0], 0.5)
    with clock.limited_to(0.25):
        while root.solutions and tries > 0 and not closed() and not clock.expired:
            tries = _search_from(
                scorer, rng, relaxation.selection(root.solutions[0]) > threshold[:, None], tries - 1, 1.0
            )
            threshold = rng.uniform(0.01, 0.99, threshold.size)
    _polish(scorer)

    settled = False
    while work > 0 and not (closed() or settled or clock.expired):
        floor_bps = scorer.best.utility_bps
        cutter.cut_at(scorer.best)
        with clock.limited_to(0.97):
            tree = relaxation.solve_integer(clock, work, floor_bps / (1 - 0.9 * target_gap))
        bound_bps, history.nodes = min(bound_bps, tree.bound_bps), history.nodes + tree.nodes
        work -= max(tree.nodes, LEAST_TREE_WORK)
        cuts = 0
        for values in tree.solutions[::-1][:5]:
            cuts += cutter.cut_off(values)
            if plan := scorer.evaluate(relaxation.selection(values) > 0.5, start=relaxation.start(values))[1]:
                cutter.cut_at(plan)
        if scorer.best.utility_bps > floor_bps:
            _search_from(scorer, rng, scorer.best.selected, TRIES // 5, 0.1)
            _polish(scorer)
        if scorer.problem.is_min:
            relaxation.cap_rates(bound_bps)
        settled = tree.exhausted and not cuts  # what is left is the relaxation's own gap
    return Ending(closed() or settled, final_bound(scorer, bound_bps), note)
