"""What a tree branches on: whole numbers that the master's mixture leaves fractional.

A branch is one more row of the Lagrangian, or a limit on a slot's worth. So each node's bound is a proof like the
root's.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .energy import EMPTY, KINDS, SELECTED
from .master import SHORTAGE_PRICE, Master
from .slot_problem import WorthLimits

# Whether a relay is selected in a slot; how often it has been up to a slot, which decides how many fixed costs its
# store must bear; and whether that store runs empty in a slot.
SELECTION, COUNT, EMPTYING = NUMBERS = range(3)

WHOLE = 1e-4  # nearer to a whole number is HiGHS's rounding
PROBES = 3  # numbers tried at a node; each costs about as much as a round of pricing
JUST_ABOVE = 1e-6  # of a slot's worth: where a step is cut off from the next
NO_LOSS = 1e-6  # of a slot's worth: a branch that loses less counts as losing this, so that products still rank


class RowBranch(NamedTuple):
    """A row of the Lagrangian, and its limit."""

    row: int
    limit: float


class WorthBranch(NamedTuple):
    """A slot's worth is above a threshold, or it is not."""

    slot: int
    threshold: float
    is_above: bool


Branch = RowBranch | WorthBranch


class Branching:
    """Chooses among the `kinds` of numbers by what the master loses on both sides, and remembers those losses."""

    def __init__(self, master: Master, kinds: Sequence[int]) -> None:
        self._master = master
        self._lagrangian = master.lagrangian
        self._shape = (len(NUMBERS), *self._lagrangian.problem.shape)
        self._allowed = np.isin(np.indices(self._shape)[0], kinds).ravel()
        self._open_limit = self._lagrangian.limit.copy()
        self._open_worths = self._lagrangian.slots.limits
        self._rows: dict[int, int] = {}  # by number: the row that limits it from above; the next does from below
        self._losses, self._probes = np.zeros((2, self._allowed.size)), np.zeros(self._allowed.size)

    def follow(self, branches: Sequence[Branch]) -> None:
        """Set the Lagrangian's limits to those of a node."""
        self._lagrangian.limit[:] = self._open_limit
        above, most = self._open_worths.above.copy(), self._open_worths.most.copy()
        for branch in branches:
            if isinstance(branch, RowBranch):
                self._lagrangian.limit[branch.row] = branch.limit
            else:
                (above if branch.is_above else most)[branch.slot] = branch.threshold
        if self._lagrangian.slots.has_steps:
            self._lagrangian.slots.limits = WorthLimits(above, most, SHORTAGE_PRICE * self._master.unit)

    def _add_rows(self, numbers: list[int]) -> None:
        if not (new := [number for number in numbers if number not in self._rows]):
            return
        rows = np.zeros((len(new), 2, KINDS, *self._shape[1:]))
        for i, (kind, b, l) in enumerate(zip(*np.unravel_index(new, self._shape), strict=True)):
            counted = slice(0 if kind == COUNT else b, b + 1)
            rows[i, :, EMPTY if kind == EMPTYING else SELECTED, counted, l] = [[1.0], [-1.0]]
            self._rows[new[i]] = self._open_limit.size + 2 * i
        flat = rows.reshape(2 * len(new), -1)
        limits = np.maximum(flat, 0.0).sum(axis=1) + 1
        self._lagrangian.add_rows(sparse.csr_array(flat), limits)
        self._open_limit = np.append(self._open_limit, limits)

    def _sides(self, number: int, below: float) -> tuple[RowBranch, RowBranch]:
        self._add_rows([number])
        return RowBranch(self._rows[number], below), RowBranch(self._rows[number] + 1, -below - 1)

    def fractional(self, gap: float) -> tuple[Branch, Branch] | None:
        """Two branches that both rule out the master's solution, or None if it is whole."""
        return self._mixed_number(gap) or self._mixed_worth()

    def _mixed_worth(self) -> tuple[Branch, Branch] | None:
        """Branch on the slot whose mixture of steps varies most, just above the highest step below its mean."""
        master = self._master
        slots = self._lagrangian.slots
        if not (slots.has_steps and master.losses_last):
            return None
        used, shares = master.used(), master.shares[master.shares > 0]
        every = np.arange(slots.ceiling.size)
        slot = np.append(used.slot, every)
        worth = np.minimum(np.append(used.worth, 0.0 * every), slots.limits.most[slot])
        shares = np.append(shares, 1 - np.bincount(used.slot, shares, every.size))
        shares[worth <= slots.limits.above[slot]] = 0.0  # the master has paid for breaking a branch
        mean = np.bincount(slot, shares * worth) / np.maximum(np.bincount(slot, shares), WHOLE)
        deviation = np.bincount(slot, shares * abs(worth - mean[slot]))
        b = int(deviation.argmax())
        if deviation[b] <= WHOLE * master.unit:
            return None
        threshold = worth[(slot == b) & (shares > 0) & (worth < mean[b])].max() + JUST_ABOVE * master.unit
        if threshold >= slots.limits.most[b]:
            return None
        return WorthBranch(b, threshold, False), WorthBranch(b, threshold, True)

    def _mixed_number(self, gap: float) -> tuple[Branch, Branch] | None:
        master = self._master
        selected, empty = master.mixture()[[SELECTED, EMPTY]]
        values = np.array([selected, selected.cumsum(axis=0), empty]).ravel()
        moves = np.array([values - np.floor(values), np.ceil(values) - values])
        mixed = (abs(np.array([selected, selected, empty]) - 0.5) < 0.5 - WHOLE).ravel()
        if not (candidates := np.flatnonzero((moves.min(axis=0) > WHOLE) & mixed & self._allowed)).size:
            return None
        prices = abs(self._lagrangian.prices(master.multipliers))[[SELECTED, SELECTED, EMPTY]]
        priced_moves = prices.ravel() * moves.min(axis=0) / master.unit
        losses = self._losses / np.maximum(self._probes, 1) * moves
        unknown = candidates[self._probes[candidates] == 0] if master.losses_last else candidates
        if (probed := unknown[np.argsort(-priced_moves[unknown], kind="stable")][:PROBES]).size:
            self._add_rows(probed.tolist())
            rows, limits = np.array([self._sides(number, np.floor(values[number])) for number in probed]).T
            losses[:, probed] = np.minimum(master.losses(rows.ravel().astype(int), limits.ravel()), gap).reshape(2, -1)
            self._losses[:, probed] += losses[:, probed] / moves[:, probed]
            self._probes[probed] += 1
        scores = np.maximum(losses[:, candidates] / master.unit, NO_LOSS).prod(axis=0) * (1 + priced_moves[candidates])
        number = int(candidates[scores.argmax()])
        sides = self._sides(number, np.floor(values[number]))
        # A master that pays for breaking a branch would be given the same one again and again.
        return sides if all(limit < self._lagrangian.limit[row] for row, limit in sides) else None

    def undecided(self) -> tuple[Branch, Branch] | None:
        """Two branches on the first entry of the selection that the node leaves open, or None if there is none."""
        decided = self._lagrangian.limit != self._open_limit
        for number in np.flatnonzero(self._lagrangian.relaxation.terms.may_select).tolist():
            if number not in self._rows or not decided[self._rows[number] :][:2].any():
                return self._sides(number, 0.0)
        return None
