"""Version 1 of the value network's input, which the named scenarios' agents and older run folders read.

It says nothing of the system's constants, so a network that reads it serves the scenario that trained it. Any change
here changes how those weights act. Energies are in slot costs, and gains are shares of the scenario's `midway_gain`.
"""

import math
from typing import NamedTuple

import numpy as np

from ...envs.system.instance import DAY_S
from ...envs.system.physics import renewable_j, rf_j
from ...envs.system.radio import received_w
from ...envs.system.record import System, boxed
from ...support.jit import inline_kernel, tight_kernel
from .budget import triangle_wave
from .description import Description, FeatureSet, Situation

_SPANS = (1, 3, 6, 12, 24)  # slots ahead over which the forecast harvest is added up
_TYPICAL_POWER = 0.1  # of P_max, for the cost of a slot
_RAMPS = 6  # each rises over half a slot cost of the store


class _StoreFeatures(NamedTuple):
    """The store after the slot, besides its ramps."""

    fullness: float  # its share of the capacity
    log_store: float
    log_spending: float  # what it and the forecast harvest give for each slot
    whole_slots_wave: float  # only whole slots can be paid for, so the worth of a small budget rises in steps
    whole_slots_wave_shifted: float
    spill: float  # by how much the next slot's harvest exceeds the room


class _ContextFeatures(NamedTuple):
    """What no action changes, besides the renewable harvest."""

    log_harmonic_gain: float  # the harmonic mean of the two hops' mean gains
    log_mean_gain: float  # their arithmetic mean
    gain_imbalance: float
    log_rf_harvest: float
    next_fading1: float  # forecast for the next slot, of each hop
    next_fading2: float
    log_slots_left: float
    inverse_slots_left: float
    slots_left: float
    time_of_day_sine: float
    time_of_day_cosine: float
    harmonic_gain_over_best: float  # of the relays
    harmonic_gain_over_mean: float
    mean_gain_over_mean: float


_STORE_NAMES = (*(f"store_ramp_{ramp}" for ramp in range(_RAMPS)), *_StoreFeatures._fields)
_CONTEXT_NAMES = (*_ContextFeatures._fields, *(f"log_harvest_{slots}" for slots in _SPANS))
_STORE_FEATURES, _CONTEXT_FEATURES = len(_STORE_NAMES), len(_CONTEXT_NAMES)

_CONTEXT = np.dtype(
    [
        ("cost_j", float),
        ("next_j", float),  # the next slot's harvest, if idle
        ("usable_j", float),  # the income of the slots that the forecast covers
        ("slots_seen", float),
        ("features", np.float32, (_CONTEXT_FEATURES,)),
    ],
    align=True,
)


class _Known(NamedTuple):
    """The arrays are those of `Views` and `Forecast`."""

    reference_gain: float
    slots_left: int
    time_s: float
    mean_gains: np.ndarray
    log_fading: np.ndarray
    renewable_w: np.ndarray


@inline_kernel
def _gain_features(known: _Known, i: int, l: int) -> tuple[float, float, float]:
    """The first three of `_ContextFeatures`."""
    gain1 = known.mean_gains[i, 0, l] / known.reference_gain + 1e-9
    gain2 = known.mean_gains[i, 1, l] / known.reference_gain + 1e-9
    both = gain1 + gain2
    return math.log(2 * gain1 * gain2 / both), math.log(both / 2), (gain1 - gain2) / both


@inline_kernel
def _coming_j(k: System, renewable_w: np.ndarray, slots: int) -> float:
    """The renewable harvest of the next slots, from its forecast [ahead]."""
    coming_j = 0.0
    for ahead in range(1, slots + 1):
        coming_j += renewable_j(k, renewable_w[ahead])
    return coming_j


@tight_kernel
def _fill_context(system: np.ndarray, curve: np.ndarray, known: _Known, out: np.ndarray) -> None:
    k: System = system[0]
    _, left, time_s, mean_gains, log_fading, renewable_w = known
    episodes, relays = out.shape
    angle = 2 * math.pi * time_s / DAY_S
    foreseen = min(left - 1, renewable_w.shape[2] - 1)  # the last slot's harvest comes too late to be spent
    for i in range(episodes):
        best_harmonic = -np.inf
        mean_harmonic = mean_arithmetic = 0.0
        for l in range(relays):
            harmonic, arithmetic, _imbalance = _gain_features(known, i, l)
            best_harmonic = max(best_harmonic, harmonic)
            mean_harmonic += harmonic / relays
            mean_arithmetic += arithmetic / relays
        for l in range(relays):
            context = out[i, l]
            idle_rf_j = rf_j(k, curve, received_w(k, mean_gains[i], l), 0.0, 0.0)
            sending_j = _TYPICAL_POWER * k.amplifier_j_per_w[l] * k.max_relay_power_w[l]
            steady_j = idle_rf_j - k.leakage_j[l]
            context.cost_j = min(k.fixed_j[l] + k.leakage_j[l] + sending_j, k.capacity_j[l] / 2 or np.inf)
            context.next_j = idle_rf_j + renewable_j(k, renewable_w[i, l, 1])
            context.usable_j = _coming_j(k, renewable_w[i, l], foreseen) + max(foreseen, 0) * steady_j
            context.slots_seen = foreseen + 1
            harmonic, arithmetic, imbalance = _gain_features(known, i, l)
            features = _ContextFeatures(
                log_harmonic_gain=harmonic,
                log_mean_gain=arithmetic,
                gain_imbalance=imbalance,
                log_rf_harvest=math.log1p(idle_rf_j / context.cost_j),
                next_fading1=log_fading[i, 0, l, 1],
                next_fading2=log_fading[i, 1, l, 1],
                log_slots_left=math.log(left + 0.5) - 1.5,
                inverse_slots_left=2 / (left + 1),
                slots_left=min(left, 48) / 16,
                time_of_day_sine=math.sin(angle),
                time_of_day_cosine=math.cos(angle),
                harmonic_gain_over_best=harmonic - best_harmonic,
                harmonic_gain_over_mean=harmonic - mean_harmonic,
                mean_gain_over_mean=arithmetic - mean_arithmetic,
            )
            for index in range(len(features)):
                context.features[index] = features[index]
            for index, slots in enumerate(_SPANS):
                coming_j = _coming_j(k, renewable_w[i, l], min(slots, foreseen))
                context.features[len(features) + index] = math.log1p(coming_j / context.cost_j) / 2


def _describe(situation: Situation) -> Description:
    scenario, _, forecaster, views, forecast = situation
    shape = views.stored_j.shape
    left = views.slots - views.slot - 1
    gains = np.ascontiguousarray(views.mean_gains)
    known = _Known(scenario.midway_gain, left, views.time_s[0], gains, forecast.log_fading, forecast.renewable_w)
    context = np.empty(shape, _CONTEXT)
    _fill_context(boxed(views.constants.record), views.constants.curve, known, context)
    unit = np.ones(shape[0])
    return Description(context, context["cost_j"], unit, forecaster.rate_doubt * unit, np.full(shape, np.inf))


@inline_kernel
def _store_features(context: np.record, capacity_j: float, store_j: float) -> _StoreFeatures:
    budget = max(store_j + context.usable_j, 0.0) / context.cost_j
    return _StoreFeatures(
        fullness=3 * store_j / (capacity_j or 1.0) - 1,
        log_store=math.log(store_j / context.cost_j + 0.3),
        log_spending=math.log((budget + 0.2) / (context.slots_seen + 0.5)),
        whole_slots_wave=triangle_wave(budget, 0.0),
        whole_slots_wave_shifted=triangle_wave(budget, 0.25),
        spill=min(max((store_j + context.next_j - capacity_j) / context.cost_j + 2, 0.0), 4.0) / 2,
    )


@tight_kernel
def _fill(k: System, contexts: np.ndarray, stores_j: np.ndarray, out: np.ndarray) -> None:
    episodes, relays, stores = stores_j.shape
    for i in range(episodes):
        for l in range(relays):
            context = contexts[i, l]
            for n in range(stores):
                row = out[i, l, n]
                store = stores_j[i, l, n] / context.cost_j
                for ramp in range(_RAMPS):
                    row[ramp] = min(max(2 * store - ramp, 0.0), 1.0)
                features = _store_features(context, k.capacity_j[l], stores_j[i, l, n])
                for index in range(len(features)):
                    row[_RAMPS + index] = features[index]
                for index in range(_CONTEXT_FEATURES):
                    row[_STORE_FEATURES + index] = context.features[index]


FIRST_FEATURES = FeatureSet(1, _STORE_NAMES + _CONTEXT_NAMES, _describe, _CONTEXT, _fill)
