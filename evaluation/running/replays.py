"""Playing episodes again in this process, to learn whether the user's code still computes what it did.

That checks a worker's first answer for each own policy, and the stored episodes of a folder that goes on.
"""

import contextlib
import copy
from collections.abc import Iterable
from enum import Enum, auto

import numpy as np

from ...envs import simulate
from ...support.workers.work import one_thread
from ..results.journal import Entry, Journal, PlayedSchedules
from .plan import RunPlan
from .work import Job

_TOLERANCE = 1e-6  # relative: single precision may round differently on another processor
_MOST_BLOCKS = 32
_REPLAY_S = 5.0  # about what the replay of one policy's stored blocks may take


class Verdict(Enum):
    """How a policy's actions here compare with those that it took elsewhere or earlier."""

    SAME = auto()
    DIFFERENT = auto()
    UNKNOWN = auto()  # it fails here, or does not repeat itself: it has a memory, a clock or unseeded random draws


def _is_close(first: np.ndarray, second: np.ndarray) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=_TOLERANCE, atol=0.0)


def _same_actions(first: PlayedSchedules, second: PlayedSchedules) -> bool:
    return all(map(_is_close, first, second))


def compare_actions(plan: RunPlan, played: Iterable[tuple[Job, PlayedSchedules]]) -> Verdict:
    """Play some jobs of one policy again, each against the actions that it gave."""
    players = {}
    with one_thread():
        for job, actions in played:
            if job.setting not in players:
                players[job.setting] = plan.bench.players[job.setting][job.policy]
                with contextlib.suppress(Exception):  # a copy, so that the policy itself remembers nothing of this
                    players[job.setting] = copy.deepcopy(players[job.setting])
            again = plan.bench.play(players[job.setting], job).actions
            if again is None:
                return Verdict.UNKNOWN
            if not _same_actions(again, actions):
                once_more = plan.bench.play(players[job.setting], job).actions
                return Verdict.DIFFERENT if once_more and _same_actions(again, once_more) else Verdict.UNKNOWN
    return Verdict.SAME


def _spread(entries: list[Entry], most: int) -> list[Entry]:
    """Up to `most` blocks, evenly from the first episode of the first point to the last of the last."""
    ordered = sorted(entries, key=lambda entry: (entry.point, entry.episodes.start))
    return [ordered[at] for at in np.linspace(0, len(ordered) - 1, min(most, len(ordered))).round().astype(int)]


def compare_stored_actions(plan: RunPlan, policy: int, entries: list[Entry], journal: Journal) -> Verdict:
    """Play a policy again on some of its stored blocks: at least two, and more if it is quick."""
    block_s = np.mean([journal.measures(entry)["seconds"].sum() for entry in _spread(entries, _MOST_BLOCKS)])
    chosen = _spread(entries, int(np.clip(_REPLAY_S / max(block_s, 1e-9), 2, _MOST_BLOCKS)))
    return compare_actions(
        plan, ((plan.job(each.point, policy, each.episodes), journal.actions(each)) for each in chosen)
    )


def changed_formula(plan: RunPlan, entries: list[Entry], journal: Journal) -> str | None:
    """`forwarding` or `utility`, if stored schedules now get other rates or scores.

    Otherwise nothing, or None if no stored schedule has a rate above 0, so that they tell nothing.
    """
    has_rates = False
    for entry in _spread(entries, _MOST_BLOCKS):
        result = simulate(plan.sources[entry.point][entry.episodes.start], journal.actions(entry).schedule(0))
        stored_bps = journal.rate_bps(entry)
        if stored_bps is not None and not _is_close(result.rate_bps, stored_bps[0]):
            return "forwarding"
        if not _is_close(
            np.array([result.utility_bps(plan.request.utility)]), journal.measures(entry)["utility_bps"][:1]
        ):
            return "utility"
        has_rates |= bool(result.rate_bps.any())
    return "" if has_rates else None
