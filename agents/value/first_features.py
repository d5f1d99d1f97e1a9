"""Version 1 of the value network's input, which the named scenarios' agents and older run folders read.

It says nothing of the system's constants, so a network that reads it serves the scenario that trained it. Any change
here changes how those weights act.
"""

import math
from typing import NamedTuple

import numpy as np

from ...envs.system.instance import DAY_S
from ...envs.system.physics import renewable_j, rf_j
from ...envs.system.radio import received_w
from ...envs.system.record import System
from ...support.jit import tight_kernel
from .description import Description, FeatureSet, Situation

_SPANS = np.array([1, 3, 6, 12, 24])  # slots ahead over which the forecast harvest is added up
_TYPICAL_POWER = 0.1  # of P_max, for the cost of a slot
_RAMPS = 6
_STORE_FEATURES = _RAMPS + 6
_OTHER_FEATURES = 14 + len(_SPANS)
# The context holds the other features, and after them:
_COST_J, _NEXT_J, _USABLE_J, _SLOTS_SEEN = range(_OTHER_FEATURES, _OTHER_FEATURES + 4)


class _Known(NamedTuple):
    """The arrays are those of `Views` and `Forecast`."""

    reference_gain: float
    slots_left: int
    time_s: float
    mean_gains: np.ndarray
    log_fading: np.ndarray
    renewable_w: np.ndarray


@tight_kernel
def _fill_context(k: System, curve: np.ndarray, known: _Known, out: np.ndarray) -> None:
    reference_gain, left, time_s, mean_gains, log_fading, renewable_w = known
    relays, angle = out.shape[1], 2 * math.pi * time_s / DAY_S
    foreseen = min(left - 1, renewable_w.shape[2] - 1)  # the last slot's harvest comes too late to be spent
    for i in range(out.shape[0]):
        best, mean, mean_strength = -np.inf, 0.0, 0.0
        for l in range(relays):
            gain1, gain2 = mean_gains[i, 0, l] / reference_gain + 1e-9, mean_gains[i, 1, l] / reference_gain + 1e-9
            idle_rf_j = rf_j(k, curve, received_w(k, mean_gains[i], l), 0.0, 0.0)
            sending_j = _TYPICAL_POWER * k.amplifier_j_per_w[l] * k.max_relay_power_w[l]
            row, cost_j = out[i, l], min(k.fixed_j[l] + k.leakage_j[l] + sending_j, k.capacity_j[l] / 2)
            row[0], row[1] = math.log(2 * gain1 * gain2 / (gain1 + gain2)), math.log((gain1 + gain2) / 2)
            row[2], row[3] = (gain1 - gain2) / (gain1 + gain2), math.log1p(idle_rf_j / cost_j)
            row[4], row[5] = log_fading[i, 0, l, 1], log_fading[i, 1, l, 1]
            row[6], row[7], row[8] = math.log(left + 0.5) - 1.5, 2 / (left + 1), min(left, 48) / 16
            row[9], row[10] = math.sin(angle), math.cos(angle)
            coming_j = 0.0
            for ahead in range(1, foreseen + 1):
                coming_j += renewable_j(k, renewable_w[i, l, ahead])
                for span in range(_SPANS.size):
                    if ahead == min(_SPANS[span], foreseen):
                        row[14 + span] = math.log1p(coming_j / cost_j) / 2
            row[_COST_J], row[_NEXT_J] = cost_j, idle_rf_j + renewable_j(k, renewable_w[i, l, 1])
            row[_USABLE_J], row[_SLOTS_SEEN] = coming_j + max(foreseen, 0) * (idle_rf_j - k.leakage_j[l]), foreseen + 1
            best, mean, mean_strength = max(best, row[0]), mean + row[0] / relays, mean_strength + row[1] / relays
        for l in range(relays):
            row = out[i, l]
            row[11], row[12], row[13] = row[0] - best, row[0] - mean, row[1] - mean_strength


def _describe(situation: Situation) -> Description:
    scenario, _, forecaster, views, forecast = situation
    k, left, shape = views.constants, views.slots - views.slot - 1, views.stored_j.shape
    gains, out = np.ascontiguousarray(views.mean_gains), np.zeros((*shape, _SLOTS_SEEN + 1))
    known = _Known(scenario.midway_gain, left, views.time_s[0], gains, forecast.log_fading, forecast.renewable_w)
    _fill_context(k.record, k.curve, known, out)
    unit = np.ones(shape[0])
    return Description(out, out[..., _COST_J], unit, forecaster.rate_doubt * unit, np.full(shape, np.inf))


@tight_kernel
def _fill(k: System, context: np.ndarray, stores_j: np.ndarray, out: np.ndarray) -> None:
    for i in range(out.shape[0]):
        for l in range(out.shape[1]):
            known, capacity_j = context[i, l], k.capacity_j[l]
            for n in range(out.shape[2]):
                row, store_j, cost_j = out[i, l, n], stores_j[i, l, n], known[_COST_J]
                store, budget = store_j / cost_j, max(store_j + known[_USABLE_J], 0.0) / cost_j
                for ramp in range(_RAMPS):
                    row[ramp] = min(max(2 * store - ramp, 0.0), 1.0)
                row[_RAMPS], row[_RAMPS + 1] = 3 * store_j / capacity_j - 1, math.log(store + 0.3)
                row[_RAMPS + 2] = math.log((budget + 0.2) / (known[_SLOTS_SEEN] + 0.5))
                # Only whole slots can be paid for, so the worth of a small budget rises in steps.
                height = 4 / (4 + budget)
                row[_RAMPS + 3] = height * (4 * abs(budget % 1 - 0.5) - 1)
                row[_RAMPS + 4] = height * (4 * abs((budget + 0.25) % 1 - 0.5) - 1)
                row[_RAMPS + 5] = min(max((store_j + known[_NEXT_J] - capacity_j) / cost_j + 2, 0.0), 4.0) / 2
                for feature in range(_OTHER_FEATURES):
                    row[_STORE_FEATURES + feature] = known[feature]


FIRST_FEATURES = FeatureSet(1, _STORE_FEATURES + _OTHER_FEATURES, _describe, _fill)
