"""The linear program that mixes the actions found so far. Its duals are good multipliers; it proves nothing itself."""

import numpy as np
from scipy import sparse

from ...support.jit import kernel
from ..clock import Clock
from ..inner.problem import Point
from ..solution import History
from .actions import IDLE, Actions
from .energy import EMPTY, KINDS, POWER, RF, SELECTED, STORED
from .lagrangian import Lagrangian
from .linear_model import Compressed, LinearModel, Values

# The program counts in typical slots' worths. A broken row costs far more than any worth can gain.
SHORTAGE_PRICE = 1e3  # of a store that is lacking, or of a branch that is not followed
UNSERVED_PRICE = 1e6  # of a slot with no action, where the least counts
GAIN = 1e-7  # HiGHS would not take in a column that gains less
COLUMNS_PER_ROW = 1.5  # beyond these, the columns that lose most are dropped
PROBE_PIVOTS = 25  # enough to tell a good branch from a poor one


@kernel
def _apply(matrix: Compressed, rows: int, actions: Actions, slots: int) -> Compressed:
    """A matrix over the variables of `energy.py`, times each action. Both are in compressed columns."""
    count, width = actions.relays.shape
    most = 0
    for i in range(count):
        for l in range(width):
            if actions.relays[i, l].choice != IDLE:
                for kind in range(RF + 1):
                    variable = (kind * slots + actions.slot[i]) * width + l
                    most += matrix.starts[variable + 1] - matrix.starts[variable]
    out = Compressed(np.zeros(most), np.zeros(most, np.int32), np.zeros(count + 1, np.int32))
    place_of = np.zeros(rows, np.int64)  # of each row's last entry, counted from 1
    used = 0
    for i in range(count):
        for l in range(width):
            own = actions.relays[i, l]
            if own.choice == IDLE:
                continue
            for kind, amount in ((SELECTED, 1.0), (POWER, own.power), (RF, own.rf)):
                variable = (kind * slots + actions.slot[i]) * width + l
                for entry in range(matrix.starts[variable], matrix.starts[variable + 1]):
                    row = matrix.places[entry]
                    if place_of[row] <= out.starts[i]:
                        out.places[used] = row
                        used += 1
                        place_of[row] = used
                    out.values[place_of[row] - 1] += amount * matrix.values[entry]
        out.starts[i + 1] = used
    return Compressed(out.values[:used], out.places[:used], out.starts)


def _ones(places: np.ndarray, value: float, size: int) -> sparse.csr_array:
    """A row of `size` entries for each of `places`, with `value` there."""
    return sparse.csr_array((np.full(places.size, value), places, np.arange(places.size + 1)), (places.size, size))


class Master:
    """For a utility whose slots are summed, with a share x of each action:

        maximise Σ worth·x     subject to     Σ x ≤ 1 in each slot,     and the Lagrangian's rows on the mixture

    Its own rows come first. A branch may be broken, at a price, so that there is always an optimum.

    Attributes:
        value: the optimum, less the price of `shortage`.
        shortage: by how much the rows are broken, in stores.
        actions: its columns, and `shares` their shares.
        losses_last: whether what a branch costs at one node of a tree says much about other nodes.
    """

    losses_last = True

    def __init__(self, lagrangian: Lagrangian, history: History, store_reward: float = 0.0) -> None:
        """`store_reward` is that for stored energy, relative to a shortage, so that ample energy has a price too."""
        self.lagrangian = lagrangian
        self._model = LinearModel(history)
        slots, relays = lagrangian.problem.shape
        self.unit = lagrangian.relaxation.slot_worth
        self._slots = slots
        self._size = slots * relays
        self._reward = store_reward * SHORTAGE_PRICE / slots
        self._stores = STORED * self._size + np.flatnonzero(lagrangian.relaxation.energy.upper[[STORED, EMPTY]])
        self._plain_columns(self._stores.size, self._reward * (self._stores < EMPTY * self._size), 1.0)
        self._short, self._unserved = self._lay_out()
        self._first_row, self._first_column = self._model.shape
        self._limit = np.zeros(0)
        self._worth_limits = lagrangian.slots.limits
        self.actions, self.shares = Actions.idle(np.arange(0), relays), np.zeros(0)
        self.value, self.shortage = -np.inf, np.inf
        self._duals = np.where(np.arange(self._first_row) < slots, -np.inf, 0.0)  # so any first action gains
        self._follow_lagrangian()

    def _lay_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Add the program's own columns and rows. Returns the columns of the shortages, and of unserved slots."""
        short = self._plain_columns(1, -SHORTAGE_PRICE)  # the branches share it; idling meets every energy row
        self._model.add_rows(sparse.csr_array((self._slots, self._model.shape[1])), 1.0)
        return short, short[:0]

    def _own_entries(self, actions: Actions) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The actions' objective [action], and their places and values [action, entry] in the program's own rows."""
        limits = self._worth_limits
        slot = actions.slot
        gain = limits.counted(slot, actions.worth) - limits.counted(slot, 0.0)  # what is left of a slot's share is idle
        return gain / self.unit, slot[:, None], np.ones((slot.size, 1))

    def _plain_columns(self, count: int, gain: Values, upper: float = np.inf) -> np.ndarray:
        return self._model.add_columns(Compressed.of(sparse.csc_array((0, count))), gain, upper)

    @property
    def multipliers(self) -> np.ndarray:
        """Of the Lagrangian's rows, in the unit of worth."""
        return np.maximum(self._duals[self._first_row :], 0.0) * self.unit

    def _times_actions(self, matrix: Compressed, rows: int, actions: Actions) -> Compressed:
        return _apply(matrix, rows, Actions(*map(np.ascontiguousarray, actions)), self._slots)

    def _follow_lagrangian(self) -> None:
        """Take over the rows that the Lagrangian has gained, and its present limits."""
        if self._worth_limits is not self.lagrangian.slots.limits:
            self._worth_limits = self.lagrangian.slots.limits
            self._model.set_gains(self._first_column + np.arange(self.shares.size), self._own_entries(self.actions)[0])
        matrix = self.lagrangian.matrix
        limit = self.lagrangian.limit
        known = self._limit.size
        changed = np.flatnonzero(self._limit != limit[:known])
        self._model.set_limits(self._first_row + changed, limit[changed])
        self._limit = limit.copy()
        if known == limit.size:
            return
        rows = matrix[known:]
        numbers = np.arange(known, limit.size)
        short = np.where(numbers < self.lagrangian.relaxation.energy.limit.size, numbers + 1, 0)
        lacking = _ones(short, -1.0, short.max() + self._first_column)[:, : self._short.size]
        others = sparse.csr_array((numbers.size, self._first_column - self._stores.size - self._short.size))
        by_action = self._times_actions(Compressed.of(rows.tocsc()), numbers.size, self.actions)
        mixed = sparse.csc_array(tuple(by_action), (numbers.size, self.shares.size))
        self._model.add_rows(sparse.hstack([rows[:, self._stores], lacking, others, mixed], "csr"), limit[known:])
        self._duals = np.append(self._duals, np.zeros(numbers.size))
        self._matrix = Compressed.of(matrix.tocsc())

    def _gains(self, actions: Actions, prices: np.ndarray) -> np.ndarray:
        """The actions' reduced costs."""
        objective, places, values = self._own_entries(actions)
        return objective - (self._duals[places] * values).sum(axis=1) - actions.costs(prices) / self.unit

    def add(self, actions: Actions) -> int:
        """Take in the actions that gain at the present duals, and count them."""
        prices = self.lagrangian.prices(self.multipliers)
        if self.shares.size > COLUMNS_PER_ROW * self._duals.size:
            gains = self._gains(self.actions, prices)
            dropped = (gains < min(float(np.median(gains)), -GAIN)) & (self.shares == 0)
            self._model.drop_columns(self._first_column + np.flatnonzero(dropped))
            self.actions, self.shares = self.actions.only(~dropped), self.shares[~dropped]
        actions = actions.only(self._gains(actions, prices) > GAIN)
        if count := actions.slot.size:
            objective, own_places, own_values = self._own_entries(actions)
            values, places, starts = self._times_actions(self._matrix, self._limit.size, actions)
            own_entries = own_places.shape[1]
            at = starts[:-1].repeat(own_entries)
            columns = Compressed(
                np.insert(values, at, own_values.ravel()),
                np.insert(places + self._first_row, at, own_places.ravel()),
                starts + own_entries * np.arange(count + 1, dtype=np.int32),
            )
            self._model.add_columns(columns, objective, np.inf)
            self.actions = Actions.joined([self.actions, actions])
            self.shares = np.append(self.shares, np.zeros(count))
        return count

    def solve(self, clock: Clock) -> bool:
        """Whether the optimum was found, at the Lagrangian's present limits."""
        self._follow_lagrangian()
        if not self._model.solve(clock.left_s):
            return False
        values = self._model.values
        self._duals = self._model.duals
        self.value = (self._model.optimum - self._reward * values[: self._size].sum()) * self.unit
        self.value += self._worth_limits.counted(slice(None), 0.0).sum()
        self.shares = values[self._first_column :]
        self.shortage = float(values[self._short].sum() + values[self._unserved].sum())
        return True

    def losses(self, rows: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """About how far `value` falls if one of the Lagrangian's `rows` gets its new limit."""
        self._follow_lagrangian()
        optima = self._model.probe(self._first_row + rows, limits, self._limit[rows], PROBE_PIVOTS)
        return np.maximum(self._model.optimum - optima, 0.0) * self.unit

    def used(self) -> Actions:
        """The actions of the last solution."""
        return self.actions.only(self.shares > 0)

    def mixture(self) -> np.ndarray:
        """The last solution in the variables of `energy.py`: [kind, slot, relay]."""
        variables = np.zeros((KINDS, self._slots, self._size // self._slots))
        used = self.used()
        for total, values in zip(variables, used.totals, strict=False):
            np.add.at(total, used.slot, values * self.shares[self.shares > 0, None])
        variables.flat[self._stores] = self._model.values[: self._stores.size]
        return variables

    def rounded(self) -> Point:
        """The last solution as a schedule: in each slot, the mean of the actions with its likeliest set of relays."""
        used, shares = self.used(), self.shares[self.shares > 0]
        members = used.relays["choice"] != IDLE
        sets = np.unique(np.column_stack([used.slot, members]), axis=0, return_inverse=True)[1].ravel()
        likelihood = np.bincount(sets, shares)[sets]
        top = np.zeros(self._slots)
        np.maximum.at(top, used.slot, likelihood)
        kept = likelihood == top[used.slot]
        sums = np.zeros((3, self._slots, members.shape[1]))
        for total, values in zip(sums, (members, used.relays["split"], used.relays["power"]), strict=True):
            np.add.at(total, used.slot[kept], (shares[:, None] * values)[kept])
        idle = 1 - np.bincount(used.slot, shares, self._slots)
        split, power = np.minimum(sums[1:] / np.where(sums[0] > 0, sums[0], 1.0), 1.0)
        return Point((sums[0] > 0) & (top >= idle)[:, None], split, power)


class LevelMaster(Master):
    """Where the least slot counts:

        maximise γ     subject to     Σ x = 1 and γ ≤ Σ worth·x in each slot,     and the Lagrangian's rows

    A slot may go unserved and any row may be broken, each at a price.
    """

    losses_last = False  # the bottleneck moves from node to node

    def _lay_out(self) -> tuple[np.ndarray, np.ndarray]:
        short = self._plain_columns(1 + self.lagrangian.relaxation.energy.limit.size, -SHORTAGE_PRICE)
        unserved = self._plain_columns(self._slots, -UNSERVED_PRICE)
        least = self._plain_columns(1, 1.0)
        columns = self._model.shape[1]
        self._model.add_rows(_ones(unserved, 1.0, columns), 1.0, 1.0)
        self._model.add_rows(_ones(least.repeat(self._slots), 1.0, columns), 0.0)
        return short, unserved

    def _own_entries(self, actions: Actions) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        places = np.column_stack([actions.slot, self._slots + actions.slot])
        values = np.column_stack([np.ones(actions.slot.size), -actions.worth / self.unit])
        return np.zeros(actions.slot.size), places, values
