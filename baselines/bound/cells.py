"""The slot problem for any monotone link and utility with one relay at a time, from their values alone (docs/bound.md).

Each relay's square of splits and powers is cut into cells. No action in a cell is worth more than its upper corner, and
none costs less than the cheapest corner of each term:

    value ≤ worth(β_high, p_high) − selection price − power price·p_low + harvest price·RF(β_low)

The upper corner is itself an action, and falls short of that by its extra cost alone. So a cell that could still win is
halved along the side on which its cost varies most. The halves are kept, as a tree for later searches.
"""

from typing import NamedTuple

import numpy as np

from ...envs.system.capabilities import BUILT_IN_UTILITY
from ...support.jit import tight_kernel
from ..clock import Clock
from ..inner.problem import Point, Problem
from ..solution import NOT_MONOTONE
from .actions import Actions
from .energy import POWER, RF, SELECTED, EnergyTerms
from .slot_problem import SAFETY, Effort, SlotProblem, WorthLimits

MAX_CELLS = 1_500_000  # 110 MB; with more, the search starts again from whole squares
CELLS_PER_NODE = 8  # a cell is so much less work than a node of `Effort`
FIRST_CUT = 8.0  # a range of powers that starts at 0 is cut at its end over this
FLAT_WIDTH = 1e-2  # of a power
# The grid on which a claim of monotony is tested is even, and also even in the logarithm down to these.
LEAST_TESTED_SPLIT, LEAST_TESTED_POWER = 1e-4, 1e-9
MOST_TESTED = 8_000_000  # splits of single relays, over all its points: a large instance gets a coarser grid

_SIDES = ("low_split", "high_split", "low_power", "high_power")
# `worth` is that of the upper corner. `most_rf` is the harvest at `low_split`, and `least_rf` that at `high_split`.
# `halves` is the number of its lower half, which the upper one follows; it is 0 until the cell is halved.
CELL = np.dtype(
    [(name, np.int32) for name in ("slot", "relay", "halves")]
    + [(name, float) for name in (*_SIDES, "worth", "most_rf", "least_rf")],
    align=True,
)


class _Query(NamedTuple):
    """What a search is asked."""

    prices: np.ndarray
    level: float
    limits: WorthLimits


class _Progress(NamedTuple):
    """What a search has found so far."""

    best: np.ndarray  # [slot]: the highest value of an action
    closed: np.ndarray  # [slot]: the highest bound of a cell that is not split further
    relay_best: np.ndarray  # [slot, relay]: the highest value of an upper corner
    relay_cell: np.ndarray  # [slot, relay]: its cell


@tight_kernel
def _values(cell: np.record, query: _Query) -> tuple[float, float]:
    """The value of a cell's upper corner, and the bound on all its actions."""
    prices, level, limits = query
    gain = cell.worth * SAFETY
    if level > 0:
        gain = 0.0 if gain >= level else -np.inf
    else:  # as `WorthLimits.counted`
        gain = min(gain, limits.most[cell.slot]) - (limits.penalty if gain <= limits.above[cell.slot] else 0.0)
    gain -= prices[SELECTED, cell.slot, cell.relay]
    per_power, per_rf = prices[POWER, cell.slot, cell.relay], prices[RF, cell.slot, cell.relay]
    corner = gain - per_power * cell.high_power - per_rf * cell.least_rf
    return corner, gain - min(per_power * cell.low_power, per_power * cell.high_power) - min(per_rf * cell.most_rf, 0.0)


@tight_kernel
def _sift(cells: np.ndarray, active: np.ndarray, query: _Query, tolerance: np.ndarray, found: _Progress) -> int:
    """Move those of the `active` cells that could still win to its front, count them, and close the others."""
    for number in active:
        cell = cells[number]
        corner, _ = _values(cell, query)
        if corner > found.relay_best[cell.slot, cell.relay]:
            found.relay_best[cell.slot, cell.relay] = corner
            found.relay_cell[cell.slot, cell.relay] = number
            found.best[cell.slot] = max(found.best[cell.slot], corner)
    count = 0
    for number in active:
        cell = cells[number]
        _, bound = _values(cell, query)
        if bound > found.best[cell.slot] + tolerance[cell.slot]:
            active[count] = number
            count += 1
        else:
            found.closed[cell.slot] = max(found.closed[cell.slot], bound)
    return count


class Cells(SlotProblem):
    """See `SlotProblem`."""

    def __init__(self, problem: Problem, terms: EnergyTerms, clock: Clock) -> None:
        super().__init__(problem, terms, clock)
        slots, relays = problem.shape
        slot, relay = np.nonzero(terms.may_select)
        self._squares = squares = np.zeros(slot.size, CELL)
        squares["slot"], squares["relay"] = slot, relay
        # Each starts at a split of 0 even where `most_rf` is 0: a harvest that is granted for free still buys power.
        squares["high_split"] = squares["high_power"] = 1.0
        squares["most_rf"] = terms.most_rf[slot, relay]
        squares["worth"] = self._corner_worths(squares)
        self._start_again()
        # The energy rows count a relay as idle that is selected with nothing to send, and a link may tell them apart.
        splits = np.tile(np.eye(relays + 1, relays), (slots, 1, 1))
        quiet = problem.worths(np.arange(slots), splits, 0 * splits)
        self._silent = quiet[:, -1]
        self._idle_ceiling = SAFETY * quiet.max(axis=1)
        self.ceiling = self._idle_ceiling.copy()
        np.maximum.at(self.ceiling, slot, SAFETY * squares["worth"])
        self._offers = Actions.idle(np.arange(0), relays)
        self.has_steps = self._is_flat_somewhere()
        self.rests_on_a_claim = problem.instance.constants.own_link or not BUILT_IN_UTILITY.is_met(problem.setup)
        if self.rests_on_a_claim:
            self._test_monotony()

    def _start_again(self) -> None:
        self._cells = self._squares.copy()
        self._count = self._squares.size

    def _is_flat_somewhere(self) -> bool:
        """Whether some relay's worth, above that of silence, stays exactly the same with a little less power."""
        lower = self._squares.copy()
        lower["high_power"] *= 1 - FLAT_WIDTH
        worth = self._squares["worth"]
        return bool(((self._corner_worths(lower) == worth) & (worth > self._silent[lower["slot"]])).any())

    def _test_monotony(self) -> None:
        """Test the claim on a grid over each whole square. A search alone would never halve one that looks poor."""
        relays = self.problem.shape[1]
        count = int(np.clip((MOST_TESTED / (16 * relays * max(self._squares.size, 1))) ** 0.5, 3, 12))
        splits = np.union1d(np.linspace(0, 1, count), np.geomspace(LEAST_TESTED_SPLIT, 1, count))
        powers = np.union1d(np.linspace(0, 1, 4 * count), np.geomspace(LEAST_TESTED_POWER, 1, 4 * count))
        below = np.zeros((self._squares.size, powers.size))  # the worths at the split before
        corners = self._squares.repeat(powers.size)
        corners["high_power"] = np.resize(powers, corners.size)
        for split in splits if self.problem.instance.constants.power_splitting else [1.0]:
            corners["high_split"] = split
            worths = self._corner_worths(corners).reshape(below.shape)
            rounding = (SAFETY - 1) * self._squares["worth"][:, None]
            self._expect_rise(np.maximum.accumulate(np.maximum(below, worths), axis=1), worths + rounding)
            below = worths

    def _corner_worths(self, cells: np.ndarray) -> np.ndarray:
        split, power = np.zeros((2, cells.size, 1, self.problem.shape[1]))
        own = np.arange(cells.size), 0, cells["relay"]
        split[own], power[own] = cells["high_split"], cells["high_power"]
        return self.problem.worths(cells["slot"], split, power)[:, 0]

    def _halve(self, numbers: np.ndarray, prices: np.ndarray) -> None:
        """Add both halves of each of these cells."""
        upper = self._cells[numbers]
        lower = upper.copy()
        at = upper["slot"], upper["relay"]
        by_power = prices[POWER][at] * (upper["high_power"] - upper["low_power"])
        in_power = by_power >= abs(prices[RF][at]) * (upper["most_rf"] - upper["least_rf"])
        middle = (upper["low_power"] + upper["high_power"]) / np.where(upper["low_power"] > 0, 2.0, FIRST_CUT)
        upper["low_power"][in_power] = lower["high_power"][in_power] = middle[in_power]
        in_split = ~in_power
        middle = (upper["low_split"] + upper["high_split"])[in_split] / 2
        upper["low_split"][in_split] = lower["high_split"][in_split] = middle
        harvest = self.split_harvest(at[0][in_split], at[1][in_split], middle)
        upper["most_rf"][in_split] = lower["least_rf"][in_split] = harvest
        lower["worth"] = self._corner_worths(lower)
        self._expect_rise(lower["worth"], upper["worth"])
        # Where the slot's own harvest pays, a higher split leaves less power.
        most = self.problem.most_power(*at, upper["low_split"])
        if (cut := upper["high_power"] > most).any():
            upper["high_power"] = np.minimum(upper["high_power"], most)
            upper["worth"][cut] = self._corner_worths(upper[cut])
            upper["worth"][upper["low_power"] > SAFETY * upper["high_power"]] = -np.inf

        added = self._count + 2 * np.arange(numbers.size)
        self._count += 2 * numbers.size
        if self._count > self._cells.size:
            self._cells = np.concatenate([self._cells, np.zeros(self._count, CELL)])
        self._cells[added], self._cells[added + 1] = lower, upper
        self._cells["halves"][numbers] = added

    def _expect_rise(self, lower: np.ndarray, higher: np.ndarray) -> None:
        if (lower > higher * SAFETY).any():
            self.doubt = NOT_MONOTONE

    def search(self, prices: np.ndarray, level: float, effort: Effort, afresh: bool = False) -> np.ndarray:
        """See `SlotProblem.search`."""
        if self._count > MAX_CELLS:
            self._start_again()
        shape = self.problem.shape
        prices = np.ascontiguousarray(prices)
        idle = self.counted(self._silent, level)
        idle_bound = self.counted(self._idle_ceiling, level)
        found = _Progress(idle.copy(), idle_bound, np.full(shape, -np.inf), np.zeros(shape, np.int64))
        cells_left = min(CELLS_PER_NODE * (effort.nodes - 1) * shape[0], MAX_CELLS)
        active = np.arange(self._squares.size)
        while active.size:
            tolerance = effort.tolerance if cells_left > 0 and not self.clock.expired else np.full(shape[0], np.inf)
            cells_left -= active.size
            active = active[: _sift(self._cells, active, _Query(prices, level, self.limits), tolerance, found)]
            if (whole := active[self._cells["halves"][active] == 0]).size:
                self._halve(whole, prices)
            active = np.add.outer(self._cells["halves"][active], np.arange(2)).ravel()
        silent = Actions.idle(np.arange(shape[0]), shape[1], self._silent).only(idle > -np.inf)
        self._offers = Actions.joined([silent, self._corners(found.relay_cell[found.relay_best > -np.inf])])
        if level:
            self._offers = self._offers._replace(worth=np.full(self._offers.slot.size, level))
        return found.closed

    def _corners(self, numbers: np.ndarray) -> Actions:
        cells = self._cells[numbers]
        actions = Actions.idle(cells["slot"].astype(np.int64), self.problem.shape[1], cells["worth"])
        own = np.arange(cells.size), cells["relay"]
        actions.relays["choice"][own] = 1
        for name, side in (("split", "high_split"), ("power", "high_power"), ("rf", "least_rf")):
            actions.relays[name][own] = cells[side]
        return actions

    def offers(self) -> Actions:
        """See `SlotProblem.offers`."""
        return self._offers

    def check(self, point: Point) -> None:
        """Spot-check that the worth never falls, from the schedule's actions up to a split and a power of 1."""
        on = point.selected[:, None]
        slots = np.arange(len(on))
        way = np.linspace(0, 1, 17)[:, None] ** 3
        split, power = point.split[:, None] * on, point.power[:, None] * on
        higher_split, higher_power = split + way * (on - split), power + way * (on - power)
        for trial in ((higher_split, power + 0 * way), (split + 0 * way, higher_power)):
            along = self.problem.worths(slots, *trial)
            self._expect_rise(along[:, :-1], along[:, 1:])
