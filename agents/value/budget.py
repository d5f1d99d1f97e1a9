"""A rough energy budget to the episode's end, relay by relay: what will come in, what can be spent, for what rate.

It takes every forecast as certain and each relay as alone, and amplify-and-forward stands for a user's own link. The
value network reads it, and learns what it leaves out.
"""

import math
from typing import NamedTuple

import numpy as np

from ...baselines.causal.forecast import SPANS
from ...envs.system.amplify import relay_terms, terminal_snrs
from ...envs.system.battery import spendable_j
from ...envs.system.physics import renewable_j, rf_j
from ...envs.system.radio import rate_bps, received_w, weaker
from ...envs.system.record import System
from ...support.jit import inline_kernel, tight_kernel

TINY = 1e-100  # keeps a ratio finite where nothing is stored, harvested or reached
_SPANS = np.array(SPANS)
_LASTING = 6  # slots ahead over which forecast fading counts as a relay's gain for now
_SENDING_SHARE = 0.5  # of what all relays can spend in a slot beyond one's fixed cost; the rest is for a second relay
_LEAST_SENDING = 0.25  # of the fixed cost: about `efficient_j` at a high SNR
_LOW_SPLIT = 0.3  # at which the loss from splitting is measured

BUDGET = np.dtype(
    [
        ("least_counts", bool),
        *((name, float) for name in ("amplitude", "forwarded1", "forwarded2")),  # `relay_terms` for 1 J of sending
        *((name, float) for name in ("up1", "up2", "down1", "down2")),  # the SNRs of `decode`, likewise
        ("direct", float),  # the direct link's SNR
        ("split_snr", float),  # the SNR at S2 with `_LOW_SPLIT` over that with 1, at `sending_j`
        ("stored_j", float),  # before this slot
        ("need_j", float),  # below it a relay cannot be selected
        ("sending_j", float),  # a typical slot's cost of sending
        ("efficient_j", float),  # the cost of sending at which a slot gives the most bits per joule
        ("most_sending_j", float),  # at P_max, or from a full store
        ("rf_j", float),  # a slot's RF harvest when idle
        ("splittable_j", float),  # the part of it that a selected relay trades against its rate
        ("steady_j", float),  # a slot's RF harvest, less what an idle relay loses
        ("start_j", float),  # the store after this slot, if idle
        ("income_j", float),  # from the next slot on, as far as it can still be spent
        ("slots", float),  # after this one
        ("tight_income_j", float),  # like `income_j` less spill, until the stores are at their lowest
        ("tight_slots", float),
        ("tight_span", np.int64),  # the same, as an index into `SPANS`
        ("peak_j", float),  # the most by which the store will rise, if it is spent evenly
    ],
    align=True,
)


class Prospects(NamedTuple):
    """What the budgets are made from; the arrays are those of `Views`, `Forecast` and `Forecaster`."""

    least_counts: bool
    slots_left: int
    stored_j: np.ndarray
    mean_gains: np.ndarray
    log_fading: np.ndarray
    renewable_w: np.ndarray
    total_w: np.ndarray
    direct_gains: np.ndarray
    mean_log_fading: float
    received_levels: np.ndarray


@tight_kernel
def snrs_for(k: System, budget: np.record, sending_j: float) -> tuple[float, float]:
    """The SNRs of a relay that spends this on sending alone, as far as it can."""
    sent_j = min(max(sending_j, 0.0), budget.most_sending_j)
    added = budget.direct if k.combines else 0.0
    if k.decodes:
        snr1 = min(budget.up2, budget.down1 * sent_j)
        snr2 = min(budget.up1, budget.down2 * sent_j + added)
    else:
        amplitude = budget.amplitude * math.sqrt(sent_j)
        snr1, snr2 = terminal_snrs(k, amplitude, budget.forwarded1 * sent_j, budget.forwarded2 * sent_j)
        snr2 += added
    return snr1, max(snr2, budget.direct)


@tight_kernel
def rate_for(k: System, budget: np.record, sending_j: float) -> float:
    """The lesser rate of `snrs_for` where the least slot counts, and else their sum, in units of the bandwidth."""
    snr1, snr2 = snrs_for(k, budget, sending_j)
    return rate_bps(k, weaker(k, snr1, snr2) if budget.least_counts else snr1 + snr2 + snr1 * snr2) / k.bandwidth_hz


@tight_kernel
def steady_rate(k: System, budget: np.record, spending_j: float) -> float:
    """The mean rate of a relay that spends this in an average slot. With little, it sends in only some slots."""
    sending_j = max(spending_j - budget.need_j, budget.efficient_j)
    return rate_for(k, budget, sending_j) * min(max(spending_j, 0.0) / (budget.need_j + sending_j + TINY), 1.0)


@inline_kernel
def triangle_wave(slots: float, shift: float) -> float:
    """A wave with one period for each slot that a budget pays for. It dies away as they become many."""
    return 4 / (4 + slots) * (4 * abs((slots + shift) % 1 - 0.5) - 1)


@tight_kernel
def span_slots(slots_left: int, span: int) -> int:
    """How many slots' harvest `Forecast.total_w` adds up for a span."""
    return max(min(_SPANS[span], slots_left - 1), 0)


@inline_kernel
def _fill_hops(k: System, gains: np.ndarray, l: int, per_j: float, budget: np.record) -> None:
    """The SNRs of a decoding relay's hops. Two-way, each message gets at most half the rate at which both decode."""
    both = received_w(k, gains, l) / k.relay_noise_w
    most = both if k.one_way else math.sqrt(1 + both) - 1
    budget.up1 = min(k.power1_w * gains[0, l] / k.relay_noise_w, most)
    budget.up2 = min(k.power2_w * gains[1, l] / k.relay_noise_w, most)
    budget.down1 = per_j * gains[0, l] / k.terminal_noise_w
    budget.down2 = per_j * gains[1, l] / k.terminal_noise_w


@tight_kernel
def _fill_own(k: System, curve: np.ndarray, known: Prospects, i: int, gains: np.ndarray, budgets: np.ndarray) -> None:
    """Each relay's gains for the next slots, its rate and its income."""
    left = known.slots_left
    lasting = min(left, _LASTING)
    direct_gain = 0.0
    for ahead in range(1, lasting + 1):
        direct_gain += known.direct_gains[i, ahead] / lasting
    for l in range(budgets.size):
        for q in range(2):
            lift = 0.0
            for ahead in range(1, lasting + 1):
                lift += (known.log_fading[i, q, l, ahead] - known.mean_log_fading) / lasting
            gains[q, l] = known.mean_gains[i, q, l] * math.exp(lift)
        budget = budgets[l]
        per_j = 1 / k.amplifier_j_per_w[l]
        budget.least_counts = known.least_counts
        budget.stored_j = known.stored_j[i, l]
        budget.slots = max(left, 1)
        budget.amplitude, budget.forwarded1, budget.forwarded2 = relay_terms(k, gains, l, 1.0, per_j)
        _fill_hops(k, gains, l, per_j, budget)
        budget.direct = k.power1_w * direct_gain / k.terminal_noise_w
        budget.need_j = k.fixed_j[l] + k.leakage_j[l]
        budget.rf_j = budget.splittable_j = 0.0
        for level in known.received_levels:
            input_w = level * received_w(k, gains, l)
            idle_j, listening_j = rf_j(k, curve, input_w, 0.0, 0.0), rf_j(k, curve, input_w, 1.0, 0.0)
            budget.rf_j += min(idle_j, spendable_j(k, k.capacity_j[l], idle_j)) / known.received_levels.size
            if k.power_splitting:
                budget.splittable_j += (idle_j - listening_j) / known.received_levels.size
        budget.steady_j = budget.rf_j - k.leakage_j[l] - k.idle_j[l]
        # Under same-slot, a slot's harvest adds to a full store, and the last slot's to the income.
        at_once_j = spendable_j(k, 0.0, budget.rf_j + renewable_j(k, known.renewable_w[i, l, min(left, 1)]))
        spare_j = k.capacity_j[l] + at_once_j - budget.need_j
        budget.most_sending_j = max(min(k.max_relay_power_w[l] / per_j, spare_j), TINY)
        offered_j = budget.stored_j + budget.steady_j + renewable_j(k, known.renewable_w[i, l, 0])
        budget.start_j = min(max(offered_j, 0.0), k.capacity_j[l])
        last = _SPANS.size - 1
        budget.income_j = renewable_j(k, known.total_w[i, l, last]) + span_slots(left, last) * budget.steady_j
        budget.income_j += at_once_j
        budget.peak_j = 0.0
        # At a low SNR, a relay should save until it can send with much more than its fixed cost.
        bending_w = k.relay_noise_w * budget.forwarded2 + k.power1_w * budget.amplitude**2 / 2
        saved_j = math.sqrt(budget.need_j * k.terminal_noise_w / (bending_w + TINY))
        saved_j = min(saved_j, max(budget.start_j + budget.income_j - budget.need_j, 0.0) / 2)
        budget.efficient_j = min(_LEAST_SENDING * budget.need_j + saved_j, budget.most_sending_j)


@inline_kernel
def _kept_income_j(k: System, budget: np.record, l: int, total_w: float, slots: int) -> float:
    """A relay's income over the next `slots`, less what spills. It raises `peak_j` to cover them."""
    income_j = renewable_j(k, total_w) + slots * budget.steady_j
    even_j = max(budget.start_j + budget.income_j, 0.0) / (budget.slots + 1)
    rise_j = income_j - slots * min(even_j, budget.need_j + budget.most_sending_j)
    budget.peak_j = max(budget.peak_j, rise_j)
    return income_j - max(budget.start_j - k.capacity_j[l] + budget.peak_j, 0.0)


@tight_kernel
def _find_tightest(k: System, known: Prospects, i: int, budgets: np.ndarray) -> None:
    """Find the span over which the relays together have the least to spend per slot, such as the coming night."""
    least_j = np.inf
    for span in range(_SPANS.size):
        slots = span_slots(known.slots_left, span)
        total_j = 0.0
        for l in range(budgets.size):
            income_j = _kept_income_j(k, budgets[l], l, known.total_w[i, l, span], slots)
            total_j += max(budgets[l].start_j + income_j, 0.0) / (slots + 2)
        if total_j < least_j:
            least_j = total_j
            for l in range(budgets.size):
                budget = budgets[l]
                budget.tight_income_j = _kept_income_j(k, budget, l, known.total_w[i, l, span], slots)
                budget.tight_slots = slots + 1
                budget.tight_span = span
        if slots >= known.slots_left - 1:
            break


@tight_kernel
def fill_budgets(k: System, curve: np.ndarray, known: Prospects, gains: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` [episode, relay] with `BUDGET` records. `gains` [terminal, relay] is working memory."""
    for i in range(out.shape[0]):
        budgets = out[i]
        _fill_own(k, curve, known, i, gains, budgets)
        _find_tightest(k, known, i, budgets)
        spending_j = 0.0
        for budget in budgets:
            spending_j += max(budget.start_j + budget.income_j, 0.0) / (budget.slots + 1)
        for l in range(budgets.size):
            budget = budgets[l]
            wanted_j = max(_SENDING_SHARE * (spending_j - budget.need_j), budget.efficient_j, TINY)
            budget.sending_j = min(wanted_j, budget.most_sending_j)
            low = relay_terms(k, gains, l, _LOW_SPLIT, budget.sending_j / k.amplifier_j_per_w[l])
            whole_snr = snrs_for(k, budget, budget.sending_j)[1]
            split_snr = (
                min(_LOW_SPLIT * budget.up1, whole_snr) if k.decodes else terminal_snrs(k, low[0], low[1], low[2])[1]
            )
            budget.split_snr = max(split_snr, budget.direct) / (whole_snr + TINY)
