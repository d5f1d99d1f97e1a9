"""Version 2 of the value network's input, for any scenario: no feature carries a unit or a scenario's name.

Energies are in slot costs: what a selected relay typically spends, given its `BUDGET`. Rates are shares of the best
relay's rate at that cost. The factors and offsets bring each feature to about [-2, 2], and `_LIMIT` holds the rest.
Rates are those of `budget.py`'s rough model. A comment on a feature says what it measures, before scaling.
Any change here changes how stored weights act, and needs a new version.
"""

import math
from typing import NamedTuple

import numpy as np

from ...baselines.causal.forecast import SPANS
from ...envs.system.physics import renewable_j
from ...envs.system.radio import weaker
from ...envs.system.record import System, boxed
from ...support.jit import inline_kernel, kernel, tight_kernel
from .budget import BUDGET, TINY, Prospects, fill_budgets, rate_for, snrs_for, span_slots, steady_rate, triangle_wave
from .combining import combining
from .description import Description, FeatureSet, Situation

_LIMIT = 6.0
_PLENTY = 200.0  # a larger ratio is as good as infinite
_REACH = 8.0  # slot costs: training seldom moves a store further in one slot
_STEP_REACH = 32.0  # the same where the worth rises in steps, and one slot in a deep fade may be worth as much
_HARVEST_SPANS = tuple(SPANS.index(slots) for slots in (1, 3, 6, 14, 27))


class _NearFeatures(NamedTuple):
    """What the store after the slot means for the next few slots."""

    store_to_half: float  # six ramps, each of which rises over a range of the store
    store_half_to_1: float
    store_1_to_1_5: float
    store_1_5_to_2: float
    store_2_to_3: float
    store_3_to_5: float
    can_pay_sharp: float  # two steps, at the store that pays the fixed cost
    can_pay_soft: float
    log_sendable: float  # what the store can send with, over the typical sending
    sendable_rate: float  # the rate of that
    log_store: float
    log_room: float  # up to the capacity
    spill: float  # by how much the store's coming peak exceeds that room


class _FarFeatures(NamedTuple):
    """What the store after the slot means until the stores are lowest ("tight"), and until the end ("even")."""

    log_tight_spending: float  # what a slot can spend, if each relay had this one's store and income
    tight_spending: float
    tight_rate: float  # the mean rate of that
    spare_slots_sharp: float  # the slots that this relay can pay for, beyond its share of them
    spare_slots_soft: float
    whole_slots_wave: float  # only whole slots can be paid for, so the worth of a small budget rises in steps
    whole_slots_wave_shifted: float
    log_even_spending: float
    even_spending: float
    # Against the store that idling leaves. These stay in range however large the store is.
    rate_over_idling: float
    store_over_idling: float
    scarce_store_over_idling: float  # the same, but fading where energy abounds


class _RelayFeatures(NamedTuple):
    """The relay's rate and costs, at its typical sending."""

    log_snr: float  # at the weaker terminal
    log_snr_imbalance: float  # the stronger terminal's over that
    log_snr_share: float  # of the best relay's
    rate: float
    rate_over_mean: float  # of the relays
    rate_gain: float  # from four times the sending
    rate_loss: float  # from a quarter of it
    split_loss: float  # the share of the SNR that a low split loses
    log_best_bits: float  # the best relay's log2(1 + SNR)
    one_way: float
    log_sending_headroom: float  # the most sending over the typical
    fixed_cost: float
    log_relative_cost: float  # over the relays' mean
    log_capacity: float
    log_idle_cost: float


class _ChanceFeatures(NamedTuple):
    """Fading, RF harvest and the forecasts' errors. A harvest counts as if each relay had this one's."""

    next_fading: float  # forecast for the next slot, both hops together
    next_fading_imbalance: float
    fading_deviation: float
    next_fading_error: float
    present_fading_error: float
    log_rf_harvest: float
    log_splittable_harvest: float
    log_next_harvest_error: float  # of the renewable harvest
    log_tight_harvest_error: float


class _SharedFeatures(NamedTuple):
    """All relays together, and time."""

    log_total_even_spending: float  # what they can spend in each slot until the end
    log_total_tight_spending: float  # and until the stores are lowest
    payable_relays: float  # how many fixed costs that pays in a slot
    log_tight_slots: float
    log_relays: float
    inverse_relays: float
    log_slots_left: float
    inverse_slots_left: float
    slots_left: float
    tight_share: float  # of the slots left


_HARVEST_NAMES = tuple(f"log_mean_harvest_{SPANS[span]}" for span in _HARVEST_SPANS)  # renewable, over so many slots
_STORE_NAMES = _NearFeatures._fields + _FarFeatures._fields
_CONTEXT_NAMES = _RelayFeatures._fields + _ChanceFeatures._fields + _SharedFeatures._fields + _HARVEST_NAMES
_CONTEXT_FEATURES = len(_CONTEXT_NAMES)

_CONTEXT = np.dtype(
    [
        ("budget", BUDGET),
        *((name, float) for name in ("cost_j", "best_rate", "even_rate")),
        ("features", np.float32, (_CONTEXT_FEATURES,)),
    ],
    align=True,
)


class _AllRelays(NamedTuple):
    """The best, the mean or the sum over an episode's relays."""

    number: int
    best_rate: float
    best_snr: float
    mean_rate: float
    mean_cost_j: float
    even_j: float
    tight_j: float
    payable: float


class _Errors(NamedTuple):
    """The deviations of the fading, and of the forecasts' errors."""

    fading: float
    fading_now: float
    fading_next: float
    total_w: np.ndarray  # [relay or 1, span]


@inline_kernel
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@inline_kernel
def _log(ratio: float, floor: float) -> float:
    return math.log(_clip(ratio, 0.0, _PLENTY) + floor)


@inline_kernel
def _write(features: tuple[float, ...], row: np.ndarray, first: int) -> int:
    """Put features into a row from the place `first` on. Returns the next place."""
    for index in range(len(features)):
        row[first + index] = _clip(features[index], -_LIMIT, _LIMIT)
    return first + len(features)


@inline_kernel
def _all_relays(k: System, budgets: np.ndarray) -> _AllRelays:
    best_rate = best_snr = mean_cost_j = TINY
    mean_rate = even_j = tight_j = payable = 0.0
    for budget in budgets:
        snr1, snr2 = snrs_for(k, budget, budget.sending_j)
        rate = rate_for(k, budget, budget.sending_j)
        best_rate = max(best_rate, rate)
        best_snr = max(best_snr, weaker(k, snr1, snr2))
        mean_rate += rate / budgets.size
        mean_cost_j += (budget.need_j + budget.sending_j) / budgets.size
        own_j = max(budget.start_j + budget.tight_income_j, 0.0) / (budget.tight_slots + 1)
        tight_j += own_j
        payable += own_j / (budget.need_j + TINY)
        even_j += max(budget.start_j + budget.income_j, 0.0) / (budget.slots + 1)
    return _AllRelays(budgets.size, best_rate, best_snr, mean_rate, mean_cost_j, even_j, tight_j, payable)


@inline_kernel
def _relay_features(k: System, budget: np.record, l: int, relays: _AllRelays) -> _RelayFeatures:
    sending_j = budget.sending_j
    cost_j = budget.need_j + sending_j
    snr1, snr2 = snrs_for(k, budget, sending_j)
    snr = weaker(k, snr1, snr2) + TINY
    rate = rate_for(k, budget, sending_j)
    imbalance = max(snr1, snr2) / snr if snr > TINY else 1.0
    one_way = 1.0 if k.one_way else 0.0
    return _RelayFeatures(
        log_snr=_clip(math.log(snr), -6.0, 14.0) / 4 - 1,
        log_snr_imbalance=_log(imbalance, 0.0) / 2,
        log_snr_share=_log(snr / relays.best_snr, 1e-3) / 2,
        rate=2 * rate / relays.best_rate - 1,
        rate_over_mean=3 * (rate - relays.mean_rate) / relays.best_rate,
        rate_gain=3 * (rate_for(k, budget, 4 * sending_j) - rate) / relays.best_rate,
        rate_loss=4 * (rate - rate_for(k, budget, sending_j / 4)) / relays.best_rate,
        split_loss=2 * (1 - budget.split_snr),
        log_best_bits=_log(relays.best_rate * k.bandwidth_hz / k.rate_hz, 0.02) / 1.5 - 1,
        one_way=one_way,
        log_sending_headroom=_log(budget.most_sending_j / sending_j, 0.0) / 2,
        fixed_cost=3 * budget.need_j / cost_j - 1.5,
        log_relative_cost=_log(cost_j / relays.mean_cost_j, 0.01),
        log_capacity=_log(k.capacity_j[l] / cost_j, 0.1) / 1.5 - 1.5,
        log_idle_cost=_log(relays.number * (k.leakage_j[l] + k.idle_j[l]) / cost_j, 0.02) / 2 + 1,
    )


@inline_kernel
def _chance_features(
    k: System, budget: np.record, known: Prospects, errors: _Errors, i: int, l: int
) -> _ChanceFeatures:
    relays = known.stored_j.shape[1]
    cost_j = budget.need_j + budget.sending_j
    fading1, fading2 = known.log_fading[i, 0, l, 1], known.log_fading[i, 1, l, 1]
    next_fading = fading1 + fading2 - 2 * known.mean_log_fading if known.slots_left else 0.0
    error_w = errors.total_w[l % len(errors.total_w)]
    tight_error_j = relays * renewable_j(k, error_w[budget.tight_span]) / budget.tight_slots
    return _ChanceFeatures(
        next_fading=_clip(next_fading, -4.0, 4.0) / 2,
        next_fading_imbalance=abs(fading1 - fading2) / 2,
        fading_deviation=2 * errors.fading - 1.5,
        next_fading_error=2 * errors.fading_next - 1.5,
        present_fading_error=2 * errors.fading_now,
        log_rf_harvest=_log(relays * budget.rf_j / cost_j, 0.05) / 1.5 + 0.5,
        log_splittable_harvest=_log(relays * budget.splittable_j / cost_j, 0.05) / 1.5 + 0.5,
        log_next_harvest_error=_log(renewable_j(k, error_w[0]) / cost_j, 0.02) / 1.5 + 1,
        log_tight_harvest_error=_log(tight_error_j / cost_j, 0.03) / 1.5 + 1,
    )


@inline_kernel
def _shared_features(budget: np.record, relays: _AllRelays, left: int) -> _SharedFeatures:
    cost_j = budget.need_j + budget.sending_j
    return _SharedFeatures(
        log_total_even_spending=_log(relays.even_j / cost_j, 0.05) - 0.5,
        log_total_tight_spending=_log(relays.tight_j / cost_j, 0.05) - 0.5,
        payable_relays=1.5 * min(relays.payable, 3.0) - 2.5,
        log_tight_slots=_log(budget.tight_slots, 0.0) - 1.5,
        log_relays=math.log(min(relays.number, 16)) - 1,
        inverse_relays=2 / relays.number - 1,
        log_slots_left=_log(float(left), 0.5) - 2,
        inverse_slots_left=3 / (left + 1) - 0.5,
        slots_left=min(left, 48) / 16 - 1,
        tight_share=budget.tight_slots / budget.slots,
    )


@kernel
def _fill_context(system: np.ndarray, curve: np.ndarray, known: Prospects, errors: _Errors, out: np.ndarray) -> None:
    k: System = system[0]
    budgets = out["budget"]
    fill_budgets(k, curve, known, np.empty((2, out.shape[1])), budgets)
    for i in range(out.shape[0]):
        relays = _all_relays(k, budgets[i])
        for l in range(relays.number):
            context = out[i, l]
            budget = context.budget
            context.cost_j = cost_j = budget.need_j + budget.sending_j
            context.best_rate = relays.best_rate
            context.even_rate = steady_rate(
                k, budget, relays.number * (budget.start_j + budget.income_j) / budget.slots
            )
            place = _write(_relay_features(k, budget, l, relays), context.features, 0)
            place = _write(_chance_features(k, budget, known, errors, i, l), context.features, place)
            place = _write(_shared_features(budget, relays, known.slots_left), context.features, place)
            for index, span in enumerate(_HARVEST_SPANS):
                mean_j = renewable_j(k, known.total_w[i, l, span]) / max(span_slots(known.slots_left, span), 1)
                context.features[place + index] = _log(relays.number * mean_j / cost_j, 0.1) / 1.5


@inline_kernel
def _near_features(k: System, context: np.record, l: int, store_j: float) -> _NearFeatures:
    budget = context.budget
    cost_j = budget.need_j + budget.sending_j
    spare_j = store_j - budget.need_j
    store = store_j / cost_j
    room = (k.capacity_j[l] - store_j) / cost_j
    return _NearFeatures(
        store_to_half=_clip(2 * store, 0.0, 1.0),
        store_half_to_1=_clip(2 * store - 1, 0.0, 1.0),
        store_1_to_1_5=_clip(2 * store - 2, 0.0, 1.0),
        store_1_5_to_2=_clip(2 * store - 3, 0.0, 1.0),
        store_2_to_3=_clip(store - 2, 0.0, 1.0),
        store_3_to_5=_clip(store / 2 - 1.5, 0.0, 1.0),
        can_pay_sharp=_clip(10 * spare_j / cost_j, -1.0, 1.0),
        can_pay_soft=_clip(3 * spare_j / cost_j, -1.0, 1.0),
        log_sendable=_log(min(spare_j, budget.most_sending_j) / budget.sending_j, 0.03) / 1.5,
        sendable_rate=min(2 * rate_for(k, budget, spare_j) / context.best_rate, 4.0) - 1,
        log_store=_log(store, 0.3) - 1,
        log_room=_log(room, 0.3) / 1.5 - 1,
        spill=_clip(budget.peak_j / cost_j - room + 2, 0.0, 8.0) / 2,
    )


@inline_kernel
def _far_features(k: System, context: np.record, relays: int, store_j: float) -> _FarFeatures:
    budget = context.budget
    cost_j = budget.need_j + budget.sending_j
    even_j = relays * max(store_j + budget.income_j, 0.0) / budget.slots
    tight_j = relays * max(store_j + budget.tight_income_j, 0.0) / budget.tight_slots
    whole_slots = max(store_j + budget.tight_income_j, 0.0) / (budget.need_j + 0.3 * budget.sending_j)
    spare_slots = whole_slots - budget.tight_slots / relays
    over_idling = (store_j - budget.start_j) / cost_j / 1.5
    rate_change = steady_rate(k, budget, even_j) - context.even_rate
    return _FarFeatures(
        log_tight_spending=_log(tight_j / cost_j, 0.05),
        tight_spending=min(tight_j / cost_j, 4.0) - 1.5,
        tight_rate=min(2 * steady_rate(k, budget, tight_j) / context.best_rate, 4.0) - 1,
        spare_slots_sharp=_clip(spare_slots, -2.0, 2.0),
        spare_slots_soft=_clip(spare_slots / 4, -2.0, 3.0),
        whole_slots_wave=triangle_wave(whole_slots, 0.0),
        whole_slots_wave_shifted=triangle_wave(whole_slots, 0.25),
        log_even_spending=_log(even_j / cost_j, 0.05),
        even_spending=min(even_j / cost_j, 4.0) - 1.5,
        rate_over_idling=3 * budget.slots / relays * rate_change / context.best_rate,
        store_over_idling=over_idling,
        scarce_store_over_idling=over_idling * min(cost_j / (tight_j + TINY), 1.0),
    )


@tight_kernel
def _fill(k: System, contexts: np.ndarray, stores_j: np.ndarray, out: np.ndarray) -> None:
    episodes, relays, stores = stores_j.shape
    for i in range(episodes):
        for l in range(relays):
            context = contexts[i, l]
            for n in range(stores):
                row = out[i, l, n]
                place = _write(_near_features(k, context, l, stores_j[i, l, n]), row, 0)
                place = _write(_far_features(k, context, relays, stores_j[i, l, n]), row, place)
                for index in range(_CONTEXT_FEATURES):
                    row[place + index] = context.features[index]


def _describe(situation: Situation) -> Description:
    _, utility, forecaster, views, forecast = situation
    b = views.slot
    shape = views.stored_j.shape
    known = Prospects(
        least_counts=utility.least_counts,
        slots_left=views.slots - b - 1,
        stored_j=np.ascontiguousarray(views.stored_j),
        mean_gains=np.ascontiguousarray(views.mean_gains),
        log_fading=forecast.log_fading,
        renewable_w=forecast.renewable_w,
        total_w=forecast.total_w,
        direct_gains=forecast.direct_gains,
        mean_log_fading=forecaster.mean_log_fading,
        received_levels=forecaster.received_levels,
    )
    now, ahead = forecaster.fading_variance[b, :2].tolist()
    errors = _Errors(forecaster.log_fading_deviation, math.sqrt(now), math.sqrt(ahead), forecaster.total_deviation_w[b])
    context = np.empty(shape, _CONTEXT)
    _fill_context(boxed(views.constants.record), views.constants.curve, known, errors, context)
    cost_j = context["cost_j"]
    rate = context["best_rate"][:, 0]
    doubt = np.zeros(len(rate))
    if forecaster.rate_doubt:  # an error in the gain moves the rate by SNR/(1 + SNR) of what it would at a high SNR
        doubt = forecaster.rate_doubt * -np.expm1(-rate * (math.log(4) / (1 - views.constants.harvest_share)))
    reach_j = (_STEP_REACH if utility.may_step else _REACH) * cost_j
    return Description(context, cost_j, combining(utility).unit(rate, shape[1]), doubt, reach_j)


FEATURES = FeatureSet(2, _STORE_NAMES + _CONTEXT_NAMES, _describe, _CONTEXT, _fill)
