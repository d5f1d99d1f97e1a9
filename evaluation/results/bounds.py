"""The check of a run's bounds against all that was played."""

import numpy as np

from ...baselines.solution import BOUND_TOLERANCE, NOT_MONOTONE
from ...support.errors import BoundError
from .rows import EpisodeRows


def _refutation(rows: EpisodeRows, point: int) -> str:
    """What shows that a point's bounds are no proof: a solver's finding, or a score that beats one; or nothing."""
    for piece in rows.at(point):
        for row in piece[piece["note"].str.contains(NOT_MONOTONE, regex=False)].itertuples():
            return f"{row.policy} finds in episode {row.episode}{rows.grid.at([point])} that {NOT_MONOTONE}"
    score = rows.grid.score
    scores, bounds = rows.column(point, "score"), score.tightest(rows.column(point, "bound"))
    for policy, episode in np.argwhere(score.beats(scores, bounds, BOUND_TOLERANCE)):
        reached = f"{scores[policy, episode]:.9g} {score.unit}".rstrip()
        excess = (
            f"{rows.labels[policy]} reaches {reached} in episode {episode}{rows.grid.at([point])}, "
            f"{'below' if score.lower_is_better else 'above'} the bound of {bounds[episode]:.9g}"
        )
        if not rows.grid.bound_rests_on_claim(point):
            raise BoundError(f"{excess}: this is a fault in ehrelay; please report it with results.json")
        return f"{excess}, so the link or the utility is not monotone"
    return ""


def withhold_refuted_bounds(rows: EpisodeRows) -> list[str]:
    """Once one episode refutes the user's claim of monotony, take every bound that rests on one out of `rows`.

    That goes for all own links of a sweep, which may share a formula. A built-in link under a built-in utility needs
    no claim, so it keeps its bound, and a score that beats it raises `BoundError`.

    Returns:
        The note that says so, if any.
    """
    if not any(policy["offline"] for policy in rows.grid.manifest["policies"]):
        return []
    points = range(len(rows.grid.cells))
    refuted = {point: reason for point in points if (reason := _refutation(rows, point))}
    if not refuted:
        return []
    rows.without_bound = {*refuted, *filter(rows.grid.bound_rests_on_claim, points)}
    return [
        f"Every bound{rows.grid.at(rows.without_bound)} is withheld: {refuted[min(refuted)]}. "
        "Solvers that relied on it may have missed better schedules, whatever they report."
    ]
