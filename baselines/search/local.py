"""Local search over selections, with the inner solver started from the current plan."""

from collections.abc import Iterator

import numpy as np

from ...envs.system.battery import spare_j
from ...envs.system.physics import OUTCOME, SELECTED, STORED, World, funds_j, run_energy
from ...envs.system.radio import received_w
from ...support.jit import kernel
from ..inner.problem import Point, Problem
from ..inner.scorer import Scorer, Selection

REACH = 6  # how many slots apart the two ends of a move may lie
ROUGH_TOLERANCE = 3e-4  # of the inner solver: enough to rank selections
LEAST_GAIN = 1e-7  # relative: less is the GP's rounding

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
        self, scorer: Scorer, rng: np.random.Generator, selected: np.ndarray, near: Point | None = None
    ) -> None:
        self.scorer = scorer
        self._rng = rng
        self.selected, self.score = selected, -np.inf
        self._near = near or scorer.problem.start(selected)
        self._try(selected)

    def _try(self, selected: np.ndarray) -> bool:
        problem = self.scorer.problem
        score, plan = self.scorer.evaluate(Selection(selected, self._near, ROUGH_TOLERANCE, to_beat_bps=self.score))
        if score <= self.score + LEAST_GAIN * abs(score):
            return False
        self.selected, self.score = problem.repair(selected), score
        self._near = problem.point_of(plan) if plan else self._near
        return True

    def descend(self, tries: int, slots: range | None = None) -> None:
        """Try moves that begin in `slots` until none helps or `tries` are used."""
        improved = True
        while improved:
            improved = False
            for b in self._rng.permutation(slots or len(self.selected)):
                moves = list(moves_at(self.selected, b))
                for index in self._rng.permutation(len(moves)):
                    if tries <= 0 or self.scorer.clock.expired:
                        return
                    tries -= 1
                    trial = self.selected.copy()
                    for entry in moves[index]:
                        trial[entry] ^= True
                    if self._try(trial):
                        improved = True
                        break


@kernel
def _first_that_pays(world: World, rank: np.ndarray) -> np.ndarray:
    k, curve, gains, relay_gains, renewable_w, initial_j = world
    slots, relays = rank.shape
    selected, out = np.zeros((slots, relays), np.bool_), np.zeros((slots, len(OUTCOME), relays))
    for b in range(slots):
        stored_j = out[b - 1, STORED] if b else initial_j
        for l in rank[b]:
            funds = funds_j(k, curve, stored_j[l], received_w(k, gains[b], l), renewable_w[b, l], 0.0)
            if spare_j(k, funds, l) > 0:
                selected[b, l], out[b, SELECTED, l] = True, 1.0
                break
        run_energy(k, curve, gains[b], relay_gains[b], renewable_w[b], stored_j, out[b])
    return selected


def one_relay_per_slot(problem: Problem) -> np.ndarray:
    """A first selection: in each slot the strongest relay that can still pay."""
    return _first_that_pays(problem.world, np.argsort(-problem.strength_bps, axis=1, kind="stable"))
