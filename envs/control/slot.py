"""One slot as a controller knows it, and the table in which it says what each relay's store will be worth."""

import math
from typing import NamedTuple

import numpy as np

from ...support.jit import inline_kernel, tight_kernel
from ..system.battery import affordable_w, next_store, owed_j
from ..system.constants import Constants
from ..system.harvesters import harvest_w
from ..system.link import Channel, action_rates_bps
from ..system.physics import allowed_split, rf_j
from ..system.radio import received_w
from ..system.record import System
from .harvests import Harvests

KNOTS = 6  # of a relay's table, besides the entry for staying idle
_WORTH_SPLITTING = 1e-4  # an RF harvest below this share of the fixed cost is left alone, and β stays 1
_AT_THE_LIMIT = 0.99  # of the most power: searches come no nearer to it

# A relay in this slot: its most power, whether β is free, and its table of worths against staying idle.
RELAY = np.dtype(
    [("limit_w", float), ("splits", bool), ("most_j", float), ("knots_per_j", float), ("worth", float, (KNOTS,))],
    align=True,
)


class Slot(NamedTuple):
    """What is known when a slot is decided. What idle relays hear from the others is left out: it is tiny."""

    k: System
    curve: np.ndarray
    gains: np.ndarray  # [terminal, relay], as known
    stored_j: np.ndarray  # [relay], what can be spent; under same-slot, with the expected renewable harvest
    offered_j: np.ndarray  # [relay], the store plus the renewable harvest that is expected in this slot


class Slots(NamedTuple):
    """One slot of each episode of a batch, with the fields of `Slot` and a leading episode axis. `of` makes one.

    After `in_outcomes`, each episode has a row on that axis for each harvest that may come. It still gets one action.
    """

    constants: Constants
    channel: Channel
    stored_j: np.ndarray
    offered_j: np.ndarray
    chances: np.ndarray = np.ones(1)  # [outcome]

    @classmethod
    def of(
        cls, constants: Constants, channel: Channel, stored_j: np.ndarray, renewable_j: np.ndarray | float = 0.0
    ) -> "Slots":
        """From the known gains, the stores, and the renewable harvest that is expected to reach them in this slot."""
        gains, stored_j = np.array(channel.gains, float, order="C"), np.array(stored_j, float, order="C")
        offered_j = np.ascontiguousarray(stored_j + renewable_j)
        if gains.ndim != 3 or gains.shape[1] != 2 or not stored_j.shape == offered_j.shape == gains.shape[::2]:
            raise ValueError(f"gains {gains.shape} and stores {offered_j.shape} are not of one batch")
        spendable_j = offered_j if constants.same_slot else stored_j
        return cls(constants, Channel(gains, channel.direct_gain), spendable_j, offered_j)

    @property
    def stacked(self) -> Slot:
        """For a kernel, which makes each episode's `Slot` of it."""
        return Slot(self.constants.record, self.constants.curve, self.channel.gains, self.stored_j, self.offered_j)

    def take(self, rows: np.ndarray | slice) -> "Slots":
        """Some of the episodes, given as an index of all their rows."""
        return Slots(self.constants, self.channel.take(rows), self.stored_j[rows], self.offered_j[rows], self.chances)

    def in_outcomes(self, harvests: Harvests) -> "Slots":
        """These slots, which expect no renewable harvest yet, once for each that may come."""
        each = self.take(np.arange(len(self.stored_j)).repeat(harvests.chances.size))
        renewable_w = harvests.renewable_w.take(range(self.stored_j.shape[1]), axis=-1, mode="wrap")
        harvest_j = self.constants.renewable_j_per_w * np.resize(renewable_w, each.stored_j.shape)
        spendable_j = each.stored_j + harvest_j * self.constants.same_slot
        return each._replace(stored_j=spendable_j, offered_j=each.offered_j + harvest_j, chances=harvests.chances)

    @property
    def is_certain(self) -> bool:
        """Whether there is only one outcome, and so one row for each episode."""
        return self.chances.size == 1

    @property
    def episodes(self) -> np.ndarray:
        """The episode of each row."""
        return np.arange(len(self.stored_j)) // self.chances.size

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The mean [episode, ...] over the outcomes of `values` [row, ...]."""
        if self.is_certain:
            return values
        return sum(chance * values[outcome :: self.chances.size] for outcome, chance in enumerate(self.chances))

    def extremes(self) -> list["Slots"]:
        """The episodes if each relay's highest harvest were certain, and then if its lowest were."""
        if self.is_certain:
            return [self]
        channel = self.channel.take(slice(None, None, self.chances.size))
        stores_j = np.reshape([self.stored_j, self.offered_j], (2, len(channel.gains), self.chances.size, -1))
        return [Slots(self.constants, channel, *stores_j.max(axis=2)), Slots(self.constants, channel, *stores_j.min(2))]

    def rates_bps(self, split: np.ndarray, power_w: np.ndarray) -> np.ndarray:
        """The rates [episode, action, terminal] to expect of actions [episode, action, relay]. A power of 0 is idle."""
        return action_rates_bps(self.constants, self.channel, split * (power_w > 0), power_w)


class Fixed(NamedTuple):
    """What is asked of whichever relay is selected."""

    split: float
    power_w: np.ndarray  # [relay]; a relay that cannot pay for it sends with less


@inline_kernel
def limit_w(slot: Slot, l: int, split: float) -> float:
    """The most power that a relay can expect to pay for. Under same-slot it falls as the split rises."""
    k = slot.k
    harvest_j = rf_j(k, slot.curve, received_w(k, slot.gains, l), allowed_split(k, split), 0.0) if k.same_slot else 0.0
    return affordable_w(k, slot.stored_j[l] + harvest_j, l)


@inline_kernel
def store_change(slot: Slot, l: int, selected: float, split: float, power_w: float) -> float:
    """A relay's store after the slot, less `offered_j`. A difference of two huge stores would lose it."""
    k = slot.k
    origin_j = slot.offered_j[l]
    harvest_j = rf_j(k, slot.curve, received_w(k, slot.gains, l), split, 0.0)
    owed = owed_j(k, l, selected, power_w)
    return next_store(harvest_j, k.leakage_j[l], owed, -origin_j, k.capacity_j[l] - origin_j, k.spends_first)


@tight_kernel
def store_after(slot: Slot, l: int, split: float, power_w: float) -> float:
    """The store to expect after the slot. A power of 0 means idle."""
    selected = 1.0 if power_w > 0 else 0.0
    return slot.offered_j[l] + store_change(slot, l, selected, selected * split, power_w)


@inline_kernel
def _selected_range(slot: Slot, l: int) -> tuple[float, float]:
    """The largest `store_change` of a selected relay, and by how much less the smallest is."""
    most_j = store_change(slot, l, 1.0, 0.0, 0.0)
    return most_j, most_j - store_change(slot, l, 1.0, 1.0, limit_w(slot, l, 1.0))


@tight_kernel
def table_changes(slot: Slot, out: np.ndarray) -> None:
    """Fill `out` [relay, 1 + KNOTS] with the changes from `offered_j` at which the worth must be tabulated.

    Entry 0 is for staying idle. The knots span what selection can leave, closer together where little is spent.
    """
    for l in range(out.shape[0]):
        most_j, span_j = _selected_range(slot, l)
        out[l, 0] = store_change(slot, l, 0.0, 0.0, 0.0)
        for knot in range(KNOTS):
            out[l, 1 + knot] = most_j - span_j * (knot * knot / (KNOTS - 1) ** 2)


@tight_kernel
def describe_relays(slot: Slot, worth: np.ndarray, relays: np.ndarray) -> None:
    """Fill `relays` [relay] of `RELAY`, from the `worth` [relay, 1 + KNOTS] of each store of `table_changes`."""
    k = slot.k
    for l in range(relays.size):
        relay = relays[l]
        relay.most_j, span_j = _selected_range(slot, l)
        relay.knots_per_j = (KNOTS - 1) ** 2 / span_j if span_j > 0 else 0.0
        for knot in range(KNOTS):
            relay.worth[knot] = worth[l, 1 + knot] - worth[l, 0]
        harvest_j = harvest_w(slot.curve, received_w(k, slot.gains, l)) * k.listening_s
        relay.splits = k.power_splitting and harvest_j > _WORTH_SPLITTING * k.fixed_j[l]
        relay.limit_w = limit_w(slot, l, 0.0 if relay.splits else 1.0)


@inline_kernel
def store_worth(slot: Slot, relays: np.ndarray, l: int, split: float, power_w: float) -> float:
    """What a selected relay's store is worth, against staying idle: straight lines between the table's knots."""
    relay = relays[l]
    depth = max(relay.most_j - store_change(slot, l, 1.0, split, power_w), 0.0) * relay.knots_per_j
    knot = min(int(math.sqrt(depth)), KNOTS - 2)
    return relay.worth[knot] + (relay.worth[knot + 1] - relay.worth[knot]) * (depth - knot * knot) / (2 * knot + 1)


@tight_kernel
def _tabulate(stacked: Slot, out: np.ndarray) -> None:
    k, curve, gains, stored_j, offered_j = stacked
    for i in range(out.shape[0]):
        table_changes(Slot(k, curve, gains[i], stored_j[i], offered_j[i]), out[i])


def tabulate(slots: Slots) -> np.ndarray:
    """The `table_changes` [episode, relay, 1 + KNOTS]: the stores whose worth the slot optimiser must be told."""
    changes_j = np.empty((*slots.stored_j.shape, 1 + KNOTS))
    _tabulate(slots.stacked, changes_j)
    return changes_j


@tight_kernel
def _stores_after(stacked: Slot, split: np.ndarray, power_w: np.ndarray, out: np.ndarray) -> None:
    k, curve, gains, stored_j, offered_j = stacked
    for i in range(out.shape[0]):
        slot = Slot(k, curve, gains[i], stored_j[i], offered_j[i])
        for l in range(out.shape[1]):
            for action in range(out.shape[2]):
                out[i, l, action] = max(store_after(slot, l, split[i, action, l], power_w[i, action, l]), 0.0)


def stores_after(slots: Slots, split: np.ndarray, power_w: np.ndarray) -> np.ndarray:
    """The stores [row, relay, action] to expect after actions [episode, action, relay]."""
    split, power_w = carried_out(slots, split, power_w)
    rows, actions, relays = split.shape
    left_j = np.empty((rows, relays, actions))
    _stores_after(slots.stacked, split, power_w, left_j)
    return left_j


@tight_kernel
def _fill_limits(stacked: Slot, split: np.ndarray, out: np.ndarray) -> None:
    k, curve, gains, stored_j, offered_j = stacked
    for i in range(out.shape[0]):
        slot = Slot(k, curve, gains[i], stored_j[i], offered_j[i])
        for l in range(out.shape[1]):
            out[i, l] = limit_w(slot, l, split[i, l])


def most_power_w(slots: Slots, split: np.ndarray | float) -> np.ndarray:
    """Each relay's `limit_w` [episode, relay], at one split or at splits [episode, relay]."""
    out = np.empty(slots.stored_j.shape)
    _fill_limits(slots.stacked, np.full(out.shape, split, float), out)
    return out


@tight_kernel
def _cut_to_limits(stacked: Slot, split: np.ndarray, power_w: np.ndarray) -> None:
    k, curve, gains, stored_j, offered_j = stacked
    for i in range(split.shape[0]):
        slot = Slot(k, curve, gains[i], stored_j[i], offered_j[i])
        for action in range(split.shape[1]):
            senders = 0
            for l in range(split.shape[2]):
                if power_w[i, action, l] > 0:
                    most_w = limit_w(slot, l, split[i, action, l]) if senders < k.max_selected else 0.0
                    power_w[i, action, l] = min(power_w[i, action, l], most_w)
                    senders += most_w > 0


def carried_out(slots: Slots, split: np.ndarray, power_w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What each outcome [row, action, relay] makes of the splits and powers [episode, action, relay] that are asked.

    A power is cut to what the relay can pay for. Of the relays that can pay, the first `max_selected` send.
    """
    if slots.is_certain:  # actions are planned within the limits
        return split, power_w
    split, power_w = split[slots.episodes], power_w[slots.episodes]
    _cut_to_limits(slots.stacked, split, power_w)
    return split, power_w


def asked_w(slots: Slots, split: np.ndarray, power_w: np.ndarray) -> np.ndarray:
    """The powers [episode, relay] to ask for, given those that were planned on one harvest.

    A relay with no battery that plans to spend its whole harvest asks for P_max: more may come than was expected.
    """
    k = slots.constants
    if not (k.same_slot and slots.is_certain):
        return power_w
    spends_all = (k.capacity_j == 0) & (power_w > 0) & (power_w >= _AT_THE_LIMIT * most_power_w(slots, split))
    return np.where(spends_all, k.max_relay_power_w, power_w)
