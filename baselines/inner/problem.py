"""An instance and a utility as every offline solver sees them, in the units of `units.py`. It knows no rate formula."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...envs import InputError, Instance
from ...envs.system.battery import PAY_TOLERANCE, affordable_w, spare_j
from ...envs.system.capabilities import Setup
from ...envs.system.harvesters import TABLE, best_input_w
from ...envs.system.link import action_rates_bps, alone_rates_bps, rates_bps, silent_rates_bps
from ...envs.system.physics import OUTCOME, POWER, SELECTED, SPLIT, STORED, World, funds_j, run_energy
from ...envs.system.radio import received_w
from ...envs.system.utility import Utility, weaker_bps
from ...support.errors import check_flag, check_number
from ...support.jit import kernel
from .units import Units, find_units, most_power

FLOOR = 1e-8  # the least z and β in a plan: logarithms need them positive
FREE = -1.0  # in place of a fixed split
FULL_POWER = 1 - 1e-5  # of P_max: enough to count as all of it, within the GP's precision
FIRST_SPLIT, FIRST_POWER = 0.7, 0.3  # where an inner solver starts; the power is a share of P_max
LEAST_FIRST_SPLIT, LEAST_FIRST_POWER = 0.01, 0.001  # from nearer to 0, condensation takes long to climb back
SMALL_TOLERANCE = 1e-4  # of a relay's fixed cost: so much of it may be waived at no loss


@dataclass(frozen=True)
class Variant:
    """The paper's restrictions: always P_max, a constant split, or no RF harvest while selected (a split of 1)."""

    fixed_power: bool = False
    fixed_split: float | None = None
    rf_harvest: bool = True

    def __post_init__(self) -> None:
        for name in ("fixed_power", "rf_harvest"):
            check_flag(name, getattr(self, name))
        if self.fixed_split is not None:
            check_number("fixed_split", self.fixed_split, 0.0, 1.0)
            if not self.rf_harvest:
                raise InputError(f"fixed_split = {self.fixed_split} and rf_harvest = false: set only one")

    def split(self, power_splitting: bool) -> float:
        """The split of every selected relay, or `FREE`."""
        if self.fixed_split is None:
            return FREE if self.rf_harvest and power_splitting else 1.0
        if self.fixed_split != 1 and not power_splitting:
            raise InputError(f"fixed_split = {self.fixed_split} is not allowed with power_splitting = false: drop one")
        return float(self.fixed_split)


class Terms(NamedTuple):
    """For kernels: what is maximised, and what the solver may not choose."""

    least_counts: bool  # as in `Utility`
    fixed_power: bool
    fixed_split: float  # or FREE
    exact: bool  # for the GP: whether the relay's noise counts in its amplifier gain
    senders_only: bool  # whether a relay that has nothing to send with stays idle, as the GP and the dual method need


class Point(NamedTuple):
    """A schedule in the solvers' units, as arrays [slot, relay]."""

    selected: np.ndarray
    split: np.ndarray
    power: np.ndarray


class Plan(NamedTuple):
    """A replayed schedule: its utility, and the physics' outcome [slot, row, relay]."""

    utility_bps: float
    outcome: np.ndarray

    @property
    def selected(self) -> np.ndarray:
        """The selection that was carried out."""
        return self.outcome[:, SELECTED] > 0


@kernel
def carry_out(world: World, units: Units, terms: Terms, point: Point) -> np.ndarray:
    """The physics' outcome [slot, row, relay], without the relays that the `terms` rule out.

    The physics' own tolerance grows with the capacity, and with a huge one lets in relays that have no energy.
    """
    k, curve, gains, relay_gains, renewable_w, initial_j = world
    selected, split, power = point
    slots, relays = selected.shape
    out = np.empty((slots, len(OUTCOME), relays))
    for b in range(slots):
        stored_j = out[b - 1, STORED] if b else initial_j
        for l in range(relays):
            funds = funds_j(k, curve, stored_j[l], received_w(k, gains[b], l), renewable_w[b, l], split[b, l])
            sends = units.power_w[b, l] > 0 and spare_j(k, funds, l) >= -PAY_TOLERANCE * units.energy_j[b, l]
            short = terms.fixed_power and affordable_w(k, funds, l) < k.max_relay_power_w[l] * FULL_POWER
            out[b, SELECTED, l] = selected[b, l] and (sends or not terms.senders_only) and not short
            out[b, SPLIT, l] = split[b, l]
            out[b, POWER, l] = power[b, l] * units.power_w[b, l]
        run_energy(k, curve, gains[b], relay_gains[b], renewable_w[b], stored_j, out[b])
    return out


class Problem:
    """An instance, a utility and the restrictions of a solver. `exact` and `senders_only` are those of `Terms`.

    Attributes:
        unit_bps: the unit in which solvers count worths. In it, a rate is log(1 + SNR).
    """

    def __init__(
        self,
        instance: Instance,
        utility: Utility,
        variant: Variant | None = None,
        exact: bool = False,
        senders_only: bool = True,
    ) -> None:
        k = instance.constants
        self.instance = instance
        self.world = instance.world
        self.shape = (instance.slots, instance.relays)
        self.utility = utility
        self.setup = Setup(k, instance.relays, self.utility)
        self.variant = variant or Variant()
        fixed_power = bool(self.variant.fixed_power)
        fixed_split = self.variant.split(k.power_splitting)
        self.terms = Terms(self.utility.least_counts, fixed_power, fixed_split, exact, senders_only)
        self.units = find_units(self.world)
        self.unit_bps = self.utility.unit_bps(k) / k.bandwidth_hz * k.rate_hz / float(np.log(2))
        first_w = FIRST_POWER * k.max_relay_power_w
        self._first_power = np.maximum(first_w / np.maximum(self.units.power_w, first_w), FLOOR)
        split = 0.0 if senders_only else self.harvesting_split
        self._least_spending = self.point(np.zeros(self.shape, bool), split, power=0.0)

    @cached_property
    def received_w(self) -> np.ndarray:
        """Q [slot, relay]."""
        return np.array(self.instance.constants.sent_power_w) @ self.instance.gains

    @cached_property
    def heard_w(self) -> np.ndarray:
        """[slot, listener, sender], what a relay hears of another that sends with its unit of power."""
        return self.instance.relay_gains * self.units.power_w[:, None]

    @cached_property
    def harvesting_split(self) -> np.ndarray:
        """[slot, relay], the split that harvests the most. It is 0 unless the harvester's output falls."""
        best_w = best_input_w(self.world.curve, self.received_w)
        return 1 - np.divide(best_w, self.received_w, out=np.ones(self.shape), where=self.received_w > 0)

    @cached_property
    def strength_bps(self) -> np.ndarray:
        """[slot, relay], the lesser rate of each relay alone, with a split of 1 and its unit of power."""
        k = self.instance.constants
        power_w = self.units.power_w
        return weaker_bps(k, alone_rates_bps(k, self.instance.channel, power_w > 0, power_w))

    @cached_property
    def carries(self) -> np.ndarray:
        """[slot, relay]: false where a relay surely cannot give a slot a rate. Of an own link, little is sure."""
        return self.units.power_w > 0 if self.instance.constants.own_link else self.strength_bps > 0

    @cached_property
    def needs_a_sender(self) -> np.ndarray:
        """[slot]: whether some terminal that receives gets no rate unless a relay sends.

        An own link may give a rate to a relay that is selected and has no power. If it is monotone, it gives the most
        at a split of 1.
        """
        k = self.instance.constants
        channel = self.instance.channel
        idle_bps = weaker_bps(k, silent_rates_bps(k, channel))
        powerless_bps = weaker_bps(k, alone_rates_bps(k, channel, 1.0, 0.0))
        return (idle_bps == 0) & ~powerless_bps.any(axis=1)

    def omitted(self) -> str:
        """Which schedules `senders_only` rules out although they may be the best, in words; or nothing."""
        k = self.instance.constants
        energy_j = self.units.energy_j
        power_w = self.units.power_w
        if not self.terms.senders_only or self.terms.fixed_power:
            return ""
        if self.world.curve[0] == TABLE and self.terms.fixed_split != 1 and self.harvesting_split.any():
            return "relays that can pay only by keeping to the peak of the harvester's curve"
        fixed_j = k.fixed_j + k.leakage_j
        tolerance_j = PAY_TOLERANCE * k.capacity_j
        only_just = (power_w == 0) & (energy_j[:-1] >= fixed_j - tolerance_j)
        if (np.greater(k.idle_j, k.fixed_j) & (only_just | (tolerance_j > SMALL_TOLERANCE * fixed_j))).any():
            return "relays that are selected with nothing to send, because idling costs more"
        return ""

    def worths(self, slots: np.ndarray, split: np.ndarray, power: np.ndarray) -> np.ndarray:
        """The worths [n, action] of actions [n, action, relay] in the slots [n]. An idle relay has 0 in both."""
        k = self.instance.constants
        power_w = power * self.units.power_w[slots, None]
        rate_bps = action_rates_bps(k, self.instance.channel.take(slots), split, power_w)
        return self.utility.worth_bps(k, rate_bps) / self.unit_bps

    def most_power(self, slot: np.ndarray, relay: np.ndarray | int, split: np.ndarray) -> np.ndarray | float:
        """Above the power that a relay can pay for with this split or a higher one. All arguments broadcast."""
        if not self.world.k.same_slot or self.world.curve[0] == TABLE:  # a table's output may rise again with the split
            return 1.0
        slot, relay, split = np.broadcast_arrays(slot, relay, split)
        flat = slot.astype(np.int64).ravel(), relay.astype(np.int64).ravel(), split.flatten()
        return most_power(self.world, self.units, *flat).reshape(split.shape)

    def point(self, selected: np.ndarray, split: float | np.ndarray, power: float | np.ndarray) -> Point:
        """A selection with these splits and powers, or with the fixed ones where the terms fix them."""
        splits, powers = np.empty(self.shape), np.empty(self.shape)
        splits[:] = split if self.terms.fixed_split == FREE else self.terms.fixed_split
        powers[:] = 1.0 if self.terms.fixed_power else power
        return Point(selected, splits, powers)

    def point_of(self, plan: Plan) -> Point:
        """A plan's schedule in the solvers' units."""
        unit_w = np.where(self.units.power_w > 0, self.units.power_w, np.inf)
        return Point(plan.selected, plan.outcome[:, SPLIT].copy(), plan.outcome[:, POWER] / unit_w)

    def start(self, selected: np.ndarray, near: Point | None = None) -> Point:
        """Where an inner solver begins: at middling splits and powers, or at those of `near` where it has some."""
        if near is None:
            return self.point(selected, FIRST_SPLIT, self._first_power)
        split = np.where(near.selected, np.maximum(near.split, LEAST_FIRST_SPLIT), FIRST_SPLIT)
        power = np.where(near.selected, np.clip(near.power, LEAST_FIRST_POWER, 1.0), self._first_power)
        return self.point(selected, split, power)

    def replay(self, point: Point) -> Plan:
        """What the physics makes of a schedule."""
        k = self.instance.constants
        outcome = carry_out(self.world, self.units, self.terms, point)
        rate_bps = rates_bps(k, self.instance.channel, outcome[:, SPLIT], outcome[:, POWER])
        return Plan(float(self.utility.score_bps(k, rate_bps)), outcome)

    def least_spending(self, selected: np.ndarray) -> Point:
        """A selection in which every relay spends the least that it may, and harvests the most."""
        return Point(selected, self._least_spending.split, self._least_spending.power)

    def repair(self, selected: np.ndarray) -> np.ndarray:
        """The part of a selection that can be paid for, and that `max_selected` allows."""
        return carry_out(self.world, self.units, self.terms, self.least_spending(selected))[:, SELECTED] > 0

    def dead_slots(self, selected: np.ndarray) -> np.ndarray:
        """For each slot, whether it makes the utility 0 whatever the powers, as it can where the least counts."""
        if not self.utility.least_counts:
            return np.zeros(len(selected), bool)
        return self.needs_a_sender & ~np.logical_or.reduce(selected & self.carries, axis=1)
