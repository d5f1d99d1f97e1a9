"""The units in which the solvers count energy and power, so that no tolerance of theirs assumes a size.

A huge capacity or P_max means "no limit", and says nothing of the numbers in a schedule. What a relay can really hold
and send in each slot does, so those are the units.
"""

from typing import NamedTuple

import numpy as np

from ...envs.system.battery import affordable_w, next_store
from ...envs.system.harvesters import most_harvest_w
from ...envs.system.physics import World, renewable_j
from ...envs.system.radio import received_w
from ...support.jit import kernel

_LEAST_UNIT = 1e-100  # of a store that is empty: small enough to be nothing, large enough to divide by


class Units(NamedTuple):
    """No schedule stores or sends more than 1 in these units."""

    energy_j: np.ndarray  # [slot + 1, relay]: before each slot, and after the last. It never falls
    power_w: np.ndarray  # [slot, relay]: 0 where the relay cannot send


@kernel
def find_units(world: World) -> Units:
    """Follow each relay as if it harvested the most and paid the least in every slot.

    A store that could pay for the whole episode at P_max is as good as any larger one, so the unit ends there too.
    Wherever the unit ends a store's growth, it is the capacity for all that the solvers care.
    """
    k, curve, gains, relay_gains, renewable_w, initial_j = world
    slots, relays = renewable_w.shape
    energy_j, power_w = np.empty((slots + 1, relays)), np.empty((slots, relays))
    capacity_j, most_j = np.empty(relays), np.empty(relays)
    for l in range(relays):
        dearest_j = k.leakage_j[l] + max(k.idle_j[l], k.fixed_j[l] + k.amplifier_j_per_w[l] * k.max_relay_power_w[l])
        capacity_j[l] = min(k.capacity_j[l], (slots + 1) * dearest_j)
        most_j[l] = min(initial_j[l], capacity_j[l])
        energy_j[0, l] = max(most_j[l], _LEAST_UNIT * capacity_j[l])
    for b in range(slots):
        for l in range(relays):
            power_w[b, l] = affordable_w(k, most_j[l], l)
        for l in range(relays):
            heard_w = 0.0
            for j in range(relays):
                heard_w += relay_gains[b, l, j] * power_w[b, j]
            rf_j = (k.switched_s + k.listening_s) * most_harvest_w(curve, received_w(k, gains[b], l))
            rf_j += k.listening_s * most_harvest_w(curve, heard_w)
            offered_j = most_j[l] + rf_j + renewable_j(k, renewable_w[b, l])
            energy_j[b + 1, l] = max(energy_j[b, l], min(offered_j, capacity_j[l]))
            most_j[l] = next_store(
                offered_j, k.leakage_j[l], min(k.idle_j[l], k.fixed_j[l]), 0.0, capacity_j[l], k.spends_first
            )
    return Units(energy_j, power_w)
