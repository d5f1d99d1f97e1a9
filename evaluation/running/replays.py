"""Playing episodes again in this process, to learn whether the user's code still computes what it did.

That checks a worker's first answer for each own policy at each point, and the stored episodes of a folder that goes on.
"""

import contextlib
import copy
from collections.abc import Iterable
from enum import Enum, auto

import numpy as np

from ...envs.tasks.episodes import Arrays
from ...support.errors import InputError
from ...support.workers.work import one_thread
from ..episodes import EpisodeSource
from ..results.journal import Entry, Journal
from .plan import RunPlan
from .work import Job, answer_to

_TOLERANCE = 1e-6  # relative: single precision may round differently on another processor
_MOST_BLOCKS = 32
UTILITY_MEASURES = frozenset({"score", "best_slot"})  # all that another utility changes in a replay
_REPLAY_S = 5.0  # about what the replay of one policy's stored blocks may take


class Repetition(Enum):
    """How a policy's actions here compare with those that it took elsewhere or earlier."""

    SAME = auto()
    DIFFERENT = auto()
    UNKNOWN = auto()  # it fails here, or does not repeat itself: it has a memory, a clock or unseeded random draws


def _is_close(first: np.ndarray, second: np.ndarray) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=_TOLERANCE, atol=0.0, equal_nan=True)


def _are_close(first: Arrays, second: Arrays) -> bool:
    return first.keys() == second.keys() and all(_is_close(first[name], second[name]) for name in first)


def compare_actions(plan: RunPlan, played: Iterable[tuple[Job, Arrays]]) -> Repetition:
    """Play some jobs of one policy again, each against the arrays that it gave."""
    copies = {}
    with one_thread():
        for job, arrays in played:
            task, _, players = plan.players_of(job)
            if (place := (job.point, job.task_number)) not in copies:
                copies[place] = players[job.policy]
                with contextlib.suppress(Exception):  # a copy, so that the policy itself remembers nothing of this
                    copies[place] = copy.deepcopy(copies[place])
            if (again := answer_to(job, task, copies[place])).error:
                return Repetition.UNKNOWN
            if not _are_close(again.arrays, arrays):
                repeats = _are_close(again.arrays, answer_to(job, task, copies[place]).arrays)
                return Repetition.DIFFERENT if repeats else Repetition.UNKNOWN
    return Repetition.SAME


def _spread(entries: list[Entry], most: int) -> list[Entry]:
    """Up to `most` blocks, evenly from the first episode of the first point to the last of the last."""
    ordered = sorted(entries, key=lambda entry: (entry.point, entry.episodes.start))
    return [ordered[at] for at in np.linspace(0, len(ordered) - 1, min(most, len(ordered))).round().astype(int)]


def compare_stored_actions(plan: RunPlan, policy: int, entries: list[Entry], journal: Journal) -> Repetition:
    """Play a policy again on its first stored block of each point, and on at least two more: many if it is quick."""
    block_s = np.mean([journal.measures(entry)["seconds"].sum() for entry in _spread(entries, _MOST_BLOCKS)])
    chosen = _spread(entries, int(np.clip(_REPLAY_S / max(block_s, 1e-9), 2, _MOST_BLOCKS)))
    firsts = {entry.point: entry for entry in sorted(entries, key=lambda entry: -entry.episodes.start)}
    chosen += [entry for entry in firsts.values() if entry not in chosen]
    return compare_actions(
        plan, ((plan.job(each.point, policy, each.episodes), journal.arrays(each)) for each in chosen)
    )


def changed_measures(sources: list[EpisodeSource], entries: list[Entry], journal: Journal) -> set[str]:
    """The names of what comes out otherwise than it is stored, when some stored schedules are replayed today."""
    changed = set()
    for entry in _spread([each for each in entries if not each.error and journal.is_whole(each)], _MOST_BLOCKS):
        source = sources[entry.point]
        task, batch, stored = source.task, source.take(entry.episodes.start, 1), journal.arrays(entry)
        try:
            arrays = task.arrays(task.replay(batch.instance(0), task.schedule(stored, 0)))
        except InputError:  # the episode has another size
            return {"slots"}
        today = {**arrays, "score": task.scores(batch, arrays), **task.measures(batch, arrays)}
        then = {**stored, **journal.measures(entry)}
        compared = today.keys() & then.keys() - set(task.unreplayed)
        changed |= {name for name in compared if not _is_close(today[name], then[name][:1])}
    return changed
