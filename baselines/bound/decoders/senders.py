"""The best action of one set of decoding senders at given prices. In the powers and the rates r_q, it is concave:

    maximise    Σ_q r_q − Σ_l ( power price·p_l − harvest price·RF_l(β_l) )
    where       β_l = max( (exp(r_1) − 1)/up_1l, (exp(r_2) − 1)/up_2l, (exp(r_1 + r_2) − 1)/(up_1l + up_2l) )
    subject to  r_q ≤ log(1 + added + (Σ_l amplitude_ql·sqrt(p_l))²)     and     β_l ≤ its most,  0 ≤ p_l ≤ 1

β_l is the least split at which a sender decodes, and RF_l is a concave function above its harvest. With a level, each
r_q is that level and earns nothing. One-way there is only r_2.
"""

import math
from typing import NamedTuple

import numpy as np

from ....support.jit import tight_kernel
from .ellipsoid import Ellipsoid, cut, enclose, reach

CUTS_PER_SQUARE = 60  # times (dimensions + 1)²: they shrink each axis by 1e-13 or more

# `up` is a relay's SNR at a split of 1 for the message to each terminal, and `amplitude` the root of that terminal's
# SNR at its unit of power. `fixed` is what selecting it adds to the value besides its power and harvest.
DECODER = np.dtype(
    [("up", float, 2), ("amplitude", float, 2)]
    + [(name, float) for name in ("most_split", "fixed", "power_price", "rf_worth")],
    align=True,
)


class DecodeSlot(NamedTuple):
    """One slot at given prices."""

    relays: np.ndarray  # [relay] of DECODER
    lines: np.ndarray  # [relay, line, (height, slope)]: RF(β) is the least of height − slope·β
    first_terminal: int  # that receives: 0, or one-way 1
    added: float  # to the SNR at S2
    level: float


class Work(NamedTuple):
    """Memory for `maximise`. The variables are r_1 and r_2, and then the power of each sender."""

    body: Ellipsoid
    low: np.ndarray
    high: np.ndarray
    best: np.ndarray  # the best variables that were met


@tight_kernel
def least_split(relay: np.record, rate1: float, rate2: float) -> tuple[float, float, float]:
    """β_l, and its derivatives by r_1 and r_2."""
    both = relay.up[0] + relay.up[1]
    slope = math.exp(rate1 + rate2) / both
    least = math.expm1(rate1 + rate2) / both, slope, slope
    if math.expm1(rate1) > least[0] * relay.up[0]:
        least = math.expm1(rate1) / relay.up[0], math.exp(rate1) / relay.up[0], 0.0
    if math.expm1(rate2) > least[0] * relay.up[1]:
        least = math.expm1(rate2) / relay.up[1], 0.0, math.exp(rate2) / relay.up[1]
    return least


@tight_kernel
def _amplitude(slot: DecodeSlot, senders: np.ndarray, q: int, variables: np.ndarray) -> float:
    total = 0.0
    for i, l in enumerate(senders):
        total += slot.relays[l].amplitude[q] * math.sqrt(variables[2 + i])
    return total


@tight_kernel
def _set_box(slot: DecodeSlot, senders: np.ndarray, free_power: bool, work: Work) -> float:
    """Fill in each variable's range, and return the most that r_1 + r_2 can be."""
    most_sum = np.inf
    for i, l in enumerate(senders):
        relay = slot.relays[l]
        work.low[2 + i], work.high[2 + i] = 0.0, 1.0
        most_sum = min(most_sum, math.log1p(relay.most_split * (relay.up[0] + relay.up[1])))
    work.low[0] = work.high[0] = 0.0
    for q in range(slot.first_terminal, 2):
        most_snr = np.inf if free_power else slot.added + _amplitude(slot, senders, q, work.high) ** 2
        for l in senders:
            most_snr = min(most_snr, slot.relays[l].most_split * slot.relays[l].up[q])
        work.low[q], work.high[q] = slot.level, math.log1p(most_snr)
        if slot.level:
            work.high[q] = min(work.high[q], slot.level)
    return most_sum


@tight_kernel
def _violation(slot: DecodeSlot, senders: np.ndarray, size: int, most_sum: float, work: Work) -> float:
    """By how much the centre breaks some constraint, with the gradient of that one's slack; -1 if it breaks none."""
    centre, gradient = work.body.centre, work.body.gradient
    for i in range(size):
        gradient[i] = 0.0
    for i in range(size):
        if centre[i] < work.low[i] or (i >= 2 and centre[i] == 0):
            gradient[i] = 1.0
            return work.low[i] - centre[i]
        if centre[i] > work.high[i]:
            gradient[i] = -1.0
            return centre[i] - work.high[i]
    if centre[0] + centre[1] > most_sum:
        gradient[0] = gradient[1] = -1.0
        return centre[0] + centre[1] - most_sum
    if size == 2:
        return -1.0
    for q in range(slot.first_terminal, 2):
        amplitude = _amplitude(slot, senders, q, centre)
        snr = slot.added + amplitude * amplitude
        if centre[q] > math.log1p(snr):
            gradient[q] = -1.0
            for i, l in enumerate(senders):
                gradient[2 + i] = amplitude * slot.relays[l].amplitude[q] / math.sqrt(centre[2 + i]) / (1 + snr)
            return centre[q] - math.log1p(snr)
    return -1.0


@tight_kernel
def _value(slot: DecodeSlot, senders: np.ndarray, size: int, body: Ellipsoid) -> float:
    """The objective at the centre, with its gradient."""
    centre, gradient = body.centre, body.gradient
    gradient[0] = gradient[1] = 0.0 if slot.level else 1.0
    value = gradient[0] * (centre[0] + centre[1])
    for i, l in enumerate(senders):
        relay = slot.relays[l]
        value += relay.fixed
        if size == 2:
            value += max(-relay.power_price, 0.0)
        else:
            value -= relay.power_price * centre[2 + i]
            gradient[2 + i] = -relay.power_price
        if relay.rf_worth > 0:
            split, by_rate1, by_rate2 = least_split(relay, centre[0], centre[1])
            harvest, slope = np.inf, 0.0
            for line in slot.lines[l]:
                if line[0] - line[1] * split < harvest:
                    harvest, slope = line[0] - line[1] * split, line[1]
            value += relay.rf_worth * harvest
            gradient[0] -= relay.rf_worth * slope * by_rate1
            gradient[1] -= relay.rf_worth * slope * by_rate2
    return value


@tight_kernel
def maximise(
    slot: DecodeSlot, senders: np.ndarray, free_power: bool, known: float, tolerance: float, work: Work
) -> tuple[float, float]:
    """A bound on the set's value, and the best value met, whose variables are left in `work.best`.

    The ellipsoid always holds every action that beats both that value and a `known` one, so no bound below these is
    sought. With `free_power` the relays reach the terminals at no cost: that bounds every larger set too.
    """
    most_sum = _set_box(slot, senders, free_power, work)
    if work.high[0] < work.low[0] or work.high[1] < work.low[1] or most_sum < work.low[0] + work.low[1]:
        return -np.inf, -np.inf
    size = 2 if free_power else 2 + senders.size
    enclose(work.body, size, work.low, work.high)
    bound, best = np.inf, -np.inf
    for _ in range(CUTS_PER_SQUARE * (size + 1) ** 2):
        shortfall = _violation(slot, senders, size, most_sum, work)
        if shortfall >= 0:
            most = reach(work.body, size)
        else:
            value = _value(slot, senders, size, work.body)
            if value > best:
                best = value
                for i in range(size):
                    work.best[i] = work.body.centre[i]
            most = reach(work.body, size)
            bound = min(bound, value + most)
            shortfall = max(best, known) - value
            if bound <= max(best, known) + tolerance:
                break
        if not shortfall < most:  # nothing better is left, unless rounding has flattened the ellipsoid
            bound = max(best, known) if max(best, known) > -np.inf else bound
            break
        cut(work.body, size, shortfall / most)
    return max(bound, best, known), best
