"""The episodes that are still to be played, cut into jobs."""

import math
import warnings
from collections import deque
from collections.abc import Iterable, Iterator

from ...envs.tasks.playing import most_at_once
from ...envs.tasks.policy import Policy
from ..results.journal import Entry
from .plan import RunPlan
from .work import Job

_JOB_S = 1.0  # what a batch should take: a kill loses no more than this for each worker
_FIRST_BATCH = 2  # episodes, while nothing is known of a policy's speed


def _gaps(done: Iterable[range], episodes: int) -> deque[range]:
    gaps, start = deque[range](), 0
    for each in [*sorted(done, key=lambda span: span.start), range(episodes, episodes)]:
        if each.start > start:
            gaps.append(range(start, each.start))
        start = each.stop
    return gaps


class Backlog:
    """Jobs come point by point, and within a point all policies advance together."""

    def __init__(self, plan: RunPlan, kept: Iterable[Entry], workers: int) -> None:
        self._plan, self._share = plan, math.ceil(plan.episodes / workers)
        done: dict[tuple[int, str], list[range]] = {}
        for entry in kept:
            done.setdefault((entry.point, entry.policy), []).append(entry.episodes)
        self._open = [
            [_gaps(done.get((point, spec.label), []), plan.episodes) for spec in plan.specs]
            for point in range(len(plan.sources))
        ]
        self._episode_s: dict[tuple[int, int], float] = {}  # by point and policy, from its last job
        self._singly: deque[tuple[int, int, range]] = deque()
        self._warned: set[int] = set()

    def __bool__(self) -> bool:
        return bool(self._singly) or any(map(any, self._open))

    def _size(self, point: int, policy: int, first: int) -> int:
        task, _, players = self._plan.players_for(point, first)
        if policy not in self._plan.batched or not isinstance(player := players[policy], Policy):
            return 1
        episode_s = self._episode_s.get((point, policy), _JOB_S / _FIRST_BATCH)
        return max(1, int(min(_JOB_S / episode_s, most_at_once(player, task), self._share)))

    def jobs(self) -> Iterator[Job]:
        """Each is drawn only when it is asked for. What is handed back after the last needs another call."""
        for point, gaps in enumerate(self._open):
            while waiting := [(spans[0].start, policy) for policy, spans in enumerate(gaps) if spans]:
                first, policy = min(waiting)
                span = gaps[policy].popleft()
                job = self._plan.job(point, policy, span[: self._size(point, policy, first)])
                if rest := span[len(job.episodes) :]:
                    gaps[policy].appendleft(rest)
                yield job
        while self._singly:
            point, policy, episodes = self._singly.popleft()
            yield from (self._plan.job(point, policy, range(episode, episode + 1)) for episode in episodes)

    def took(self, job: Job, busy_s: float) -> None:
        """Size a policy's next batch by its last."""
        self._episode_s[job.point, job.policy] = max(busy_s, 1e-6) / len(job.episodes)

    def hand_back(self, job: Job, error: str) -> None:
        """Play a failed batch again one by one, so that only the episodes at fault fail."""
        if job.policy not in self._warned:
            self._warned.add(job.policy)
            label = self._plan.specs[job.policy].label
            warnings.warn(f"a batch of {label} failed ({error}), and is played singly", stacklevel=2)
        self._singly.append((job.point, job.policy, job.episodes))
