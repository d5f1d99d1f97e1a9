"""How a selection search ended. Its best schedule is the scorer's."""

from typing import TYPE_CHECKING, NamedTuple

from ..inner.scorer import Scorer
from ..solution import BOUND_TOLERANCE, NOT_MONOTONE

if TYPE_CHECKING:  # it imports scipy, which most searches do without
    from ..bound.relaxation import Relaxation


class Ending(NamedTuple):
    """The fields of a `Solution` that only the search knows."""

    finished: bool
    upper_bound_bps: float | None = None
    note: str = ""


def _is_passed(scorer: Scorer, bound_bps: float) -> bool:
    return not scorer.best.utility_bps <= bound_bps * (1 + 10 * BOUND_TOLERANCE)


def final_bound(scorer: Scorer, bound_bps: float) -> float:
    """The bound to report. One below a schedule that was carried out can only be a fault, and must not pass."""
    best_bps = scorer.best.utility_bps
    if _is_passed(scorer, bound_bps):
        raise RuntimeError(f"a schedule of {best_bps} bit/s exceeds the bound {bound_bps}: please report this instance")
    return max(bound_bps, best_bps)


def with_bound(finished: bool, scorer: Scorer, relaxation: "Relaxation", bound: float) -> Ending:
    """The ending with a `bound` in `unit_bps` if that is proven, and else with the reason why it is not."""
    relaxation.slots.check(scorer.problem.point_of(scorer.best))
    bound_bps = relaxation.rounded_down(bound) * scorer.problem.unit_bps
    doubt = relaxation.slots.doubt
    if not doubt and relaxation.slots.rests_on_a_claim and _is_passed(scorer, bound_bps):
        doubt = NOT_MONOTONE
    if doubt:
        return Ending(finished, note=f"no bound: {doubt}")
    return Ending(finished, final_bound(scorer, bound_bps))
