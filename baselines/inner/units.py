"""The units in which the solvers count energy and power, so that no tolerance of theirs assumes a size.

A huge capacity or P_max means "no limit", and says nothing of the numbers in a schedule. What a relay can really hold
and send in each slot does, so those are the units.
"""

from typing import NamedTuple

import numpy as np

from ...envs.system.battery import affordable_w, next_store, owed_j, spendable_j
from ...envs.system.harvesters import most_harvest_w
from ...envs.system.physics import World, funds_j, renewable_j
from ...envs.system.radio import received_w
from ...support.jit import kernel

_LEAST_UNIT = 1e-100  # of a store that is empty: small enough to be nothing, large enough to divide by


class Units(NamedTuple):
    """No schedule stores, can make use of, or sends more than 1 in these units."""

    energy_j: np.ndarray  # [slot + 1, relay]: before each slot, and after the last. It never falls
    power_w: np.ndarray  # [slot, relay]: 0 where the relay cannot send
    stored_j: np.ndarray  # [slot, relay]: the most that a store holds before each slot
    capacity_j: np.ndarray  # [relay]: the part of the capacity that can be of use


@kernel
def find_units(world: World) -> Units:
    """Follow each relay as if it harvested the most and paid the least in every slot.

    A store that could pay for the whole episode at P_max is as good as any larger one, so the capacity ends there. The
    unit ends at the capacity, or where spending makes room for the harvest, at the capacity plus the most spending.
    """
    k, curve, gains, relay_gains, renewable_w, initial_j = world
    slots, relays = renewable_w.shape
    energy_j, stored_j = np.empty((slots + 1, relays)), np.empty((slots + 1, relays))
    power_w, capacity_j, harvest_j = np.empty((slots, relays)), np.empty(relays), np.empty(relays)
    for l in range(relays):
        dearest_j = k.leakage_j[l] + max(k.idle_j[l], owed_j(k, l, 1.0, k.max_relay_power_w[l]))
        capacity_j[l] = min(k.capacity_j[l], (slots + 1) * dearest_j)
        stored_j[0, l] = min(initial_j[l], capacity_j[l])
        energy_j[0, l] = max(stored_j[0, l], _LEAST_UNIT * (capacity_j[l] or dearest_j))
    for b in range(slots):
        for l in range(relays):
            harvest_j[l] = (k.switched_s + k.listening_s) * most_harvest_w(curve, received_w(k, gains[b], l))
            funds = spendable_j(k, stored_j[b, l], harvest_j[l] + renewable_j(k, renewable_w[b, l]))
            power_w[b, l] = affordable_w(k, funds, l)
        for l in range(relays):
            heard_w = 0.0
            for j in range(relays):
                heard_w += relay_gains[b, l, j] * power_w[b, j]
            rf_j = harvest_j[l] + k.listening_s * most_harvest_w(curve, heard_w)
            offered_j = stored_j[b, l] + rf_j + renewable_j(k, renewable_w[b, l])
            useful_j = capacity_j[l]
            if k.spends_first:
                useful_j += k.leakage_j[l] + max(k.idle_j[l], owed_j(k, l, 1.0, power_w[b, l]))
            energy_j[b + 1, l] = max(energy_j[b, l], min(offered_j, useful_j))
            least_j = min(k.idle_j[l], k.fixed_j[l])
            stored_j[b + 1, l] = next_store(offered_j, k.leakage_j[l], least_j, 0.0, capacity_j[l], k.spends_first)
    return Units(energy_j, power_w, stored_j[:slots], capacity_j)


@kernel
def most_power(world: World, units: Units, slot: np.ndarray, relay: np.ndarray, split: np.ndarray) -> np.ndarray:
    """For arrays [n], the most power that any schedule can pay for with a split. It is below 1 only under same-slot."""
    k, power = world.k, np.zeros(split.size)
    for i in range(split.size):
        b, l = slot[i], relay[i]
        input_w = received_w(k, world.gains[b], l)
        funds = funds_j(k, world.curve, units.stored_j[b, l], input_w, world.renewable_w[b, l], split[i])
        if units.power_w[b, l] > 0:
            power[i] = min(affordable_w(k, funds, l) / units.power_w[b, l], 1.0)
    return power
