"""Local search over selections, with the GP started from the current plan."""

from collections.abc import Iterator

import numpy as np

from ..inner.problem import Plan
from ..inner.scorer import Scorer

REACH = 6  # how many slots apart the two ends of a move may lie
ROUGH_TOLERANCE = 3e-4

Move = tuple[tuple[int, int], ...]  # the (slot, relay) entries to flip


def moves_at(selected: np.ndarray, b: int) -> Iterator[Move]:
    """Flip a relay in slot b, hand the slot to another relay, shift a relay in time, or let two trade slots."""
    slots, relays = selected.shape
    rows = selected.tolist()
    for l in range(relays):
        yield ((b, l),)
        rivals = [j for j in range(l) if rows[b][j] != rows[b][l]]
        yield from (((b, l), (b, j)) for j in rivals)
        for later in range(b + 1, min(b + 1 + REACH, slots)):
            if rows[later][l] != rows[b][l]:
                yield ((b, l), (later, l))
                yield from (((b, l), (later, l), (b, j), (later, j)) for j in rivals if rows[later][j] == rows[b][l])


class LocalSearch:
    """Holds a current selection, and takes the first move that improves on it."""

    def __init__(
        self, scorer: Scorer, rng: np.random.Generator, selected: np.ndarray, plan: Plan | None = None
    ) -> None:
        self.scorer, self._rng = scorer, rng
        self.selected, self.plan, self.score = selected, plan, -np.inf
        self._try(selected)

    def _try(self, selected: np.ndarray) -> bool:
        start = self.scorer.problem.start(self.plan)
        score, plan = self.scorer.evaluate(selected, start=start, tolerance=ROUGH_TOLERANCE, to_beat_bps=self.score)
        if score <= self.score + 1e-7 * abs(score):
            return False
        self.selected, self.score, self.plan = self.scorer.problem.repair(selected), score, plan or self.plan
        return True

    def descend(self, tries: int, slots: range | None = None) -> int:
        """Try moves that begin in `slots` until none helps or `tries` are used, and return how many are left."""
        improved = True
        while improved:
            improved = False
            for b in self._rng.permutation(slots or len(self.selected)):
                moves = list(moves_at(self.selected, b))
                for index in self._rng.permutation(len(moves)):
                    if tries <= 0 or self.scorer.clock.expired:
                        return 0
                    tries -= 1
                    trial = self.selected.copy()
                    for entry in moves[index]:
                        trial[entry] ^= True
                    if self._try(trial):
                        improved = True
                        break
        return tries


def one_relay_per_slot(scorer: Scorer) -> np.ndarray:
    """A first selection: in each slot the strongest relay that can still pay."""
    problem = scorer.problem
    strength = (problem.signal / (1 + problem.noise)).min(axis=1)
    rank = np.argsort(-strength, axis=1, kind="stable")
    slots, tried = np.arange(len(rank)), np.zeros(len(rank), int)
    while True:
        selected = np.zeros(scorer.shape, bool)
        selected[slots, rank[slots, tried]] = True
        denied = ~problem.repair(selected).any(axis=1) & (tried < scorer.shape[1] - 1)
        if not denied.any() or scorer.clock.expired:
            return selected
        tried[denied.argmax()] += 1
