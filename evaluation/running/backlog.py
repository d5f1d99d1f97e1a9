"""The episodes that are still to be played, cut into jobs."""

import math
from collections import deque
from collections.abc import Iterable, Iterator

from ..episodes import Drawn
from ..results.journal import Entry
from .plan import RunPlan
from .work import Job

_JOB_S = 1.0  # what a batch should take: a kill loses no more than this for each worker
_FIRST_BATCH = 2  # episodes, while nothing is known of a policy's speed
_BATCH_VALUES = 1_000_000  # numbers of the physics' outcome and the relay gains in a batch; larger ones leave the cache
_VALUES_PER_RELAY = 14  # in a slot, beside the gains between relays
_MAX_OBSERVED_VALUES = 5_000_000  # with a long lookahead, this is the limit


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

    def __bool__(self) -> bool:
        return bool(self._singly) or any(map(any, self._open))

    def _size(self, point: int, policy: int, first: int) -> int:
        plan = self._plan
        if policy not in plan.batched:
            return 1
        source = plan.sources[point]
        like = source.scenario if isinstance(source, Drawn) else source[first]
        player = plan.bench.players[plan.setting(point, like.relays, like.slots)][policy]
        fit = _BATCH_VALUES // (like.slots * like.relays * (like.relays + _VALUES_PER_RELAY))
        observed = _MAX_OBSERVED_VALUES // (like.relays * _VALUES_PER_RELAY * (1 + getattr(player, "lookahead", 0)))
        episode_s = self._episode_s.get((point, policy), _JOB_S / _FIRST_BATCH)
        return max(1, int(min(_JOB_S / episode_s, fit, observed, self._share)))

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

    def hand_back(self, job: Job) -> None:
        """Play a failed batch again one by one, so that only the episodes at fault fail."""
        self._singly.append((job.point, job.policy, job.episodes))
