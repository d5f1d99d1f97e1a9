"""Version 2 of the value network's input, for any scenario: no feature carries a unit or a scenario's name.

Energies are in slot costs: what a selected relay typically spends, given its `BUDGET`. Rates are shares of the best
relay's rate at that cost. The factors and offsets bring each feature to about [-2, 2], and `_LIMIT` holds the rest.
Any change here changes how stored weights act, and needs a new version.
"""

import math
from typing import NamedTuple

import numpy as np

from ...baselines.causal.forecast import SPANS
from ...envs.system.physics import renewable_j
from ...envs.system.radio import weaker
from ...envs.system.record import System
from ...support.jit import inline_kernel, tight_kernel
from .budget import BUDGET, TINY, Prospects, draw_up, rate_for, snrs_for, span_slots, steady_rate
from .description import Description, FeatureSet, Situation

_LIMIT = 6.0
_PLENTY = 200.0  # a larger ratio is as good as infinite
_REACH = 8.0  # slot costs: training seldom moves a store further in one slot
_HARVEST_SPANS = tuple(SPANS.index(slots) for slots in (1, 3, 6, 14, 27))
_STORE_FEATURES, _OTHER_FEATURES = 25, 39

_CONTEXT = np.dtype(
    [("budget", BUDGET), ("best_rate", float), ("even_rate", float), ("features", np.float32, (_OTHER_FEATURES,))],
    align=True,
)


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


@tight_kernel
def _fill_context(k: System, known: Prospects, errors: _Errors, budgets: np.ndarray, out: np.ndarray) -> None:
    left, relays = known.slots_left, out.shape[1]
    for i in range(out.shape[0]):
        best_rate = best_snr = mean_cost_j = TINY
        mean_rate = even_j = tight_j = servable = 0.0
        for budget in budgets[i]:
            snr1, snr2 = snrs_for(k, budget, budget.sending_j)
            rate = rate_for(k, budget, budget.sending_j)
            best_rate, best_snr = max(best_rate, rate), max(best_snr, weaker(k, snr1, snr2))
            mean_rate, mean_cost_j = (
                mean_rate + rate / relays,
                mean_cost_j + (budget.need_j + budget.sending_j) / relays,
            )
            own_j = max(budget.start_j + budget.tight_income_j, 0.0) / (budget.tight_slots + 1)
            tight_j, servable = tight_j + own_j, servable + own_j / (budget.need_j + TINY)
            even_j += max(budget.start_j + budget.income_j, 0.0) / (budget.slots + 1)
        for l in range(relays):
            budget, context, error_w = budgets[i, l], out[i, l], errors.total_w[l % len(errors.total_w)]
            sending_j, cost_j = budget.sending_j, budget.need_j + budget.sending_j
            snr1, snr2 = snrs_for(k, budget, sending_j)
            snr, rate = weaker(k, snr1, snr2) + TINY, rate_for(k, budget, sending_j)
            lift1, lift2 = known.log_fading[i, 0, l, 1], known.log_fading[i, 1, l, 1]
            context.best_rate = best_rate
            context.even_rate = steady_rate(k, budget, relays * (budget.start_j + budget.income_j) / budget.slots)
            rate_and_costs = (
                _clip(math.log(snr), -6.0, 14.0) / 4 - 1,
                _log(max(snr1, snr2) / snr, 0.0) / 2 if snr > TINY else 0.0,
                _log(snr / best_snr, 1e-3) / 2,
                2 * rate / best_rate - 1,
                3 * (rate - mean_rate) / best_rate,
                3 * (rate_for(k, budget, 4 * sending_j) - rate) / best_rate,
                4 * (rate - rate_for(k, budget, sending_j / 4)) / best_rate,
                2 * (1 - budget.split_snr),
                _log(best_rate * k.bandwidth_hz / k.rate_hz, 0.02) / 1.5 - 1,
                1.0 * k.one_way,
                _log(budget.most_sending_j / sending_j, 0.0) / 2,
                3 * budget.need_j / cost_j - 1.5,
                _log(cost_j / mean_cost_j, 0.01),
                _log(k.capacity_j[l] / cost_j, 0.1) / 1.5 - 1.5,
                _log(relays * (k.leakage_j[l] + k.idle_j[l]) / cost_j, 0.02) / 2 + 1,
            )
            fading_and_harvest = (
                _clip(lift1 + lift2 - 2 * known.mean_log_fading, -4.0, 4.0) / 2 if left else 0.0,
                abs(lift1 - lift2) / 2,
                2 * errors.fading - 1.5,
                2 * errors.fading_next - 1.5,
                2 * errors.fading_now,
                # The harvest, as if each relay had this one's.
                _log(relays * budget.rf_j / cost_j, 0.05) / 1.5 + 0.5,
                _log(relays * budget.splittable_j / cost_j, 0.05) / 1.5 + 0.5,
                _log(renewable_j(k, error_w[0]) / cost_j, 0.02) / 1.5 + 1,
                _log(relays * renewable_j(k, error_w[budget.tight_span]) / budget.tight_slots / cost_j, 0.03) / 1.5 + 1,
            )
            all_relays_and_time = (
                _log(even_j / cost_j, 0.05) - 0.5,
                _log(tight_j / cost_j, 0.05) - 0.5,
                1.5 * min(servable, 3.0) - 2.5,
                _log(budget.tight_slots, 0.0) - 1.5,
                math.log(min(relays, 16)) - 1,
                2 / relays - 1,
                _log(float(left), 0.5) - 2,
                3 / (left + 1) - 0.5,
                min(left, 48) / 16 - 1,
                budget.tight_slots / budget.slots,
            )
            features = rate_and_costs + fading_and_harvest + all_relays_and_time
            for index in range(len(features)):
                context.features[index] = _clip(features[index], -_LIMIT, _LIMIT)
            for index, span in enumerate(_HARVEST_SPANS):
                mean_j = renewable_j(k, known.total_w[i, l, span]) / max(span_slots(left, span), 1)
                context.features[len(features) + index] = _log(relays * mean_j / cost_j, 0.1) / 1.5


@tight_kernel
def _fill(k: System, contexts: np.ndarray, stores_j: np.ndarray, out: np.ndarray) -> None:
    relays = out.shape[1]
    for i in range(out.shape[0]):
        for l in range(relays):
            context = contexts[i, l]
            budget, best_rate = context.budget, context.best_rate
            cost_j, whole_j = budget.need_j + budget.sending_j, budget.need_j + 0.3 * budget.sending_j
            for n in range(out.shape[2]):
                row, store_j = out[i, l, n], stores_j[i, l, n]
                store, spare_j, room = store_j / cost_j, store_j - budget.need_j, (k.capacity_j[l] - store_j) / cost_j
                even_j = relays * max(store_j + budget.income_j, 0.0) / budget.slots
                tight_j = relays * max(store_j + budget.tight_income_j, 0.0) / budget.tight_slots
                # Only whole slots can be paid for, so the worth of a small budget rises in steps.
                wholes = max(store_j + budget.tight_income_j, 0.0) / whole_j
                height, slack = 4 / (4 + wholes), wholes - budget.tight_slots / relays
                features = (
                    # The next few slots.
                    _clip(2 * store, 0.0, 1.0),
                    _clip(2 * store - 1, 0.0, 1.0),
                    _clip(2 * store - 2, 0.0, 1.0),
                    _clip(2 * store - 3, 0.0, 1.0),
                    _clip(store - 2, 0.0, 1.0),
                    _clip(store / 2 - 1.5, 0.0, 1.0),
                    _clip(10 * spare_j / cost_j, -1.0, 1.0),
                    _clip(3 * spare_j / cost_j, -1.0, 1.0),
                    _log(min(spare_j, budget.most_sending_j) / budget.sending_j, 0.03) / 1.5,
                    min(2 * rate_for(k, budget, spare_j) / best_rate, 4.0) - 1,
                    _log(store, 0.3) - 1,
                    # Spill.
                    _log(room, 0.3) / 1.5 - 1,
                    _clip(budget.peak_j / cost_j - room + 2, 0.0, 8.0) / 2,
                    # Until the stores are lowest.
                    _log(tight_j / cost_j, 0.05),
                    min(tight_j / cost_j, 4.0) - 1.5,
                    min(2 * steady_rate(k, budget, tight_j) / best_rate, 4.0) - 1,
                    _clip(slack, -2.0, 2.0),
                    _clip(slack / 4, -2.0, 3.0),
                    height * (4 * abs(wholes % 1 - 0.5) - 1),
                    height * (4 * abs((wholes + 0.25) % 1 - 0.5) - 1),
                    # Until the end.
                    _log(even_j / cost_j, 0.05),
                    min(even_j / cost_j, 4.0) - 1.5,
                    # Against the store that idling leaves. These stay in range however large the store is.
                    3 * budget.slots / relays * (steady_rate(k, budget, even_j) - context.even_rate) / best_rate,
                    (store_j - budget.start_j) / cost_j / 1.5,
                    (store_j - budget.start_j) / cost_j / 1.5 * min(cost_j / (tight_j + TINY), 1.0),
                )
                for index in range(_STORE_FEATURES):
                    row[index] = _clip(features[index], -_LIMIT, _LIMIT)
                for index in range(_OTHER_FEATURES):
                    row[_STORE_FEATURES + index] = context.features[index]


def _describe(situation: Situation) -> Description:
    _, utility, forecaster, views, forecast = situation
    k, b, shape = views.constants.record, views.slot, views.stored_j.shape
    known = Prospects(
        least_counts=utility.least_counts,
        slots_left=views.slots - b - 1,
        stored_j=np.ascontiguousarray(views.stored_j),
        mean_gains=np.ascontiguousarray(views.mean_gains),
        log_fading=forecast.log_fading,
        renewable_w=forecast.renewable_w,
        total_w=forecast.total_w,
        mean_log_fading=forecaster.mean_log_fading,
        received_levels=forecaster.received_levels,
    )
    now, ahead = forecaster.fading_variance[b, :2].tolist()
    errors = _Errors(forecaster.log_fading_deviation, math.sqrt(now), math.sqrt(ahead), forecaster.total_deviation_w[b])
    budgets, context = np.empty(shape, BUDGET), np.empty(shape, _CONTEXT)
    draw_up(k, views.constants.curve, known, np.empty((2, shape[1])), budgets)
    _fill_context(k, known, errors, budgets, context)
    context["budget"] = budgets
    cost_j, rate = budgets["need_j"] + budgets["sending_j"], context["best_rate"][:, 0]
    # An error in the gain moves the rate by SNR/(1 + SNR) of what it would at a high SNR.
    doubt = forecaster.rate_doubt * -np.expm1(-rate * (math.log(4) / (1 - views.constants.harvest_share)))
    # The network takes a mean over the relays, and under `sum` their worths add up.
    return Description(context, cost_j, rate if utility.least_counts else rate * shape[1], doubt, _REACH * cost_j)


FEATURES = FeatureSet(2, _STORE_FEATURES + _OTHER_FEATURES, _describe, _fill)
