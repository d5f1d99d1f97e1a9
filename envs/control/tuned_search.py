"""The tuned optimiser's search of one slot, for amplify-and-forward.

It maximises the goal's worth of the rates plus each relay's worth of its store, in units of the bandwidth. Sets of
relays are grown one relay at a time from the best few of each size, so the work is polynomial in L. Within a set, one
split or power at a time is multiplied or divided by ever smaller factors. It is a heuristic, and no proof.
"""

from typing import NamedTuple

import numpy as np

from ...support.jit import inline_kernel, kernel, tight_kernel
from ..system.amplify import factor_to_reach, relay_terms, terminal_snrs
from ..system.radio import rate_bps, received_w, snr_for, weaker
from ..system.record import System
from .goal import UNLIMITED, Aim, outlook_value, slot_outlook
from .slot import RELAY, Slot, describe_relays, store_worth

_BEAM = 2  # sets that are grown further, for each size
_ROUGH_FACTORS = np.array([2.5, 1.5])  # enough to rank the sets
_FINE_FACTORS = np.array([1.22, 1.1, 1.04])  # for the finalists: each number ends within about 2% of its best
_STEPS = 8  # with one factor in one direction; the rough ones span four decades
_START_SPLIT, _START_POWER = 0.6, 0.4  # the middle of the good actions; the power is a share of P_max
_JOINING_POWER = 1 / 1.5  # of its best power alone: in company a relay needs less
_SATURATED = 100.0  # forwarded noise over terminal noise, past which more power adds under 1% to the SNR
_RUINOUS = 50.0  # no rate is worth this loss
_ROUNDING = 1e-12

# A relay's part in an action, with its `relay_terms` and its worth. An action is an array of these; idle is all zeros.
_PART = np.dtype([(name, float) for name in ("split", "power_w", "amplitude", "forwarded1", "forwarded2", "worth")])


class Workspace(NamedTuple):
    """The search's memory, from `workspace`. A caller reads the first two fields after `search_slot`."""

    finalists: np.ndarray  # [finalist, relay], records with `split` and `power_w`; a power of 0 means idle
    values: np.ndarray  # [finalist], up to a constant; -inf where there is no finalist
    relays: np.ndarray  # [relay]
    alone: np.ndarray  # [relay], each one's best part when no other is selected
    action: np.ndarray  # [relay], the one that is being improved
    beams: np.ndarray  # [parity of the size, set, relay]
    beam_values: np.ndarray  # [parity of the size, set]


@kernel
def workspace(relays: int, finalists: int) -> Workspace:
    """Memory for searches over so many relays, to be used again and again by one thread."""
    return Workspace(
        finalists=np.zeros((finalists, relays), _PART),
        values=np.zeros(finalists),
        relays=np.zeros(relays, RELAY),
        alone=np.zeros(relays, _PART),
        action=np.zeros(relays, _PART),
        beams=np.zeros((2, _BEAM, relays), _PART),
        beam_values=np.zeros((2, _BEAM)),
    )


class _Sums(NamedTuple):
    """The sums of some relays' parts."""

    amplitude: float
    forwarded1: float
    forwarded2: float
    worth: float


class _Change(NamedTuple):
    """Another split or power for one relay of an action."""

    split: float
    power_w: float
    terms: _Sums  # the relay's own
    value: float  # of the whole action
    scale: float  # the factor on all its powers that this value needs


class _Search(NamedTuple):
    """What stays the same throughout one search."""

    slot: Slot
    relays: np.ndarray
    least_counts: bool
    aim: Aim
    level_snr: float  # at which the worth has a kink, since it just meets the level; 0 if there is no such point
    level_worth: float


@inline_kernel
def joint_snr(k: System, least_counts: bool, snr1: float, snr2: float) -> float:
    """The one SNR whose rate is the slot's worth: the lesser, or that with 1 + SNR = (1 + SNR_1)·(1 + SNR_2)."""
    return weaker(k, snr1, snr2) if least_counts else snr1 + snr2 + snr1 * snr2


@inline_kernel
def _snrs_value(search: _Search, snr1: float, snr2: float) -> float:
    """What the rates at these SNRs are worth."""
    k = search.slot.k
    snr = joint_snr(k, search.least_counts, snr1, snr2)
    return outlook_value(search.aim, slot_outlook(search.aim, rate_bps(k, snr) / k.bandwidth_hz))


@inline_kernel
def _rates_value(search: _Search, sums: _Sums) -> float:
    """What the rates of an action are worth."""
    snr1, snr2 = terminal_snrs(search.slot.k, sums.amplitude, sums.forwarded1, sums.forwarded2)
    return _snrs_value(search, snr1, snr2)


@inline_kernel
def _terms(search: _Search, l: int, split: float, power_w: float) -> _Sums:
    """One relay's terms of the sums."""
    slot = search.slot
    amplitude, forwarded1, forwarded2 = relay_terms(slot.k, slot.gains, l, split, power_w)
    return _Sums(amplitude, forwarded1, forwarded2, store_worth(slot, search.relays, l, split, power_w))


@inline_kernel
def _write_part(part: np.record, split: float, power_w: float, terms: _Sums) -> None:
    part.split, part.power_w = split, power_w
    part.amplitude, part.forwarded1, part.forwarded2, part.worth = terms


@inline_kernel
def _sum_others(action: np.ndarray, l: int) -> _Sums:
    amplitude = forwarded1 = forwarded2 = worth = 0.0
    for j in range(action.size):
        if j != l:
            part = action[j]
            amplitude += part.amplitude
            forwarded1 += part.forwarded1
            forwarded2 += part.forwarded2
            worth += part.worth
    return _Sums(amplitude, forwarded1, forwarded2, worth)


@inline_kernel
def _try(search: _Search, action: np.ndarray, others: _Sums, l: int, split: float, power_w: float) -> _Change:
    """Score `action` with relay `l` changed.

    The optimum often just meets the level, and at that kink single steps stall. So each trial is also scaled onto it.
    """
    slot = search.slot
    relays = search.relays
    own = _terms(search, l, split, power_w)
    sums = _Sums(
        others.amplitude + own.amplitude,
        others.forwarded1 + own.forwarded1,
        others.forwarded2 + own.forwarded2,
        others.worth + own.worth,
    )
    scale = np.inf
    if search.level_snr > 0:
        scale = factor_to_reach(slot.k, search.level_snr, sums.amplitude, sums.forwarded1, sums.forwarded2)
    value = sums.worth + (search.level_worth if scale <= 1 else _rates_value(search, sums))
    unscaled = _Change(split, power_w, own, value, 1.0)
    if scale == np.inf:
        return unscaled
    met = search.level_worth
    for j in range(action.size):
        scaled_w = scale * (power_w if j == l else action[j].power_w)
        if scaled_w > relays[j].limit_w * (1 + _ROUNDING):
            return unscaled
        if scaled_w > 0:
            met += store_worth(slot, relays, j, split if j == l else action[j].split, scaled_w)
    return _Change(split, power_w, own, met, scale) if met > value else unscaled


@inline_kernel
def _move(search: _Search, action: np.ndarray, l: int, trial: _Change) -> None:
    """Carry out a trial of relay `l`."""
    _write_part(action[l], trial.split, trial.power_w, trial.terms)
    if trial.scale != 1:
        for j in range(action.size):
            split, power_w = action[j].split, action[j].power_w * trial.scale
            if power_w > 0:
                _write_part(action[j], split, power_w, _terms(search, j, split, power_w))


@inline_kernel
def _walk(search: _Search, action: np.ndarray, l: int, splitting: bool, factor: float, best: float) -> float:
    """Multiply a relay's split or power by `factor`, or else divide it, for as long as that beats `best`."""
    part = action[l]
    others = _sum_others(action, l)
    top = 1.0 if splitting else search.relays[l].limit_w
    ratio = factor
    moved = False
    for _ in range(_STEPS):
        now = part.split if splitting else part.power_w
        split, power_w = (min(now * ratio, top), part.power_w) if splitting else (part.split, min(now * ratio, top))
        if ratio < 1 or now < top * (1 - 1e3 * _ROUNDING):
            trial = _try(search, action, others, l, split, power_w)
            if trial.value > best + _ROUNDING * min(abs(best), 1.0):
                _move(search, action, l, trial)
                best = trial.value
                moved = True
                if trial.scale != 1:
                    others = _sum_others(action, l)
                continue
        if moved or ratio < 1:
            break
        ratio = 1 / factor
    return best


@inline_kernel
def _climb(search: _Search, action: np.ndarray, best: float, factors: np.ndarray) -> float:
    """Improve the splits and powers of an action of the value `best`, with each factor in turn. Gives its new value."""
    for factor in factors:
        for l in range(action.size):
            if action[l].power_w > 0:
                for splitting in (True, False):
                    if search.relays[l].splits or not splitting:
                        best = _walk(search, action, l, splitting, factor, best)
    return best


@inline_kernel
def _start_alone(slot: Slot, relays: np.ndarray, alone: np.ndarray) -> None:
    """Give each relay a start that is within the search's reach of its best action alone, at any magnitude."""
    k = slot.k
    gains = slot.gains
    for l in range(relays.size):
        split = _START_SPLIT if relays[l].splits else 1.0
        forwarded_per_w = k.relay_noise_w * min(gains[0, l], gains[1, l]) / (received_w(k, gains, l) + k.relay_noise_w)
        saturating_w = _SATURATED * k.terminal_noise_w / forwarded_per_w
        power_w = min(relays[l].limit_w, _START_POWER * k.max_relay_power_w[l], saturating_w)
        unpowered = store_worth(slot, relays, l, split, 0.0)
        while power_w > 0 and unpowered - store_worth(slot, relays, l, split, power_w) > _RUINOUS:
            power_w /= 10
        alone[l].split, alone[l].power_w = split, power_w


@inline_kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for l in range(source.size):
        target[l] = source[l]


@inline_kernel
def _worst(values: np.ndarray) -> int:
    worst = 0
    for i in range(values.size):
        worst = i if values[i] < values[worst] else worst
    return worst


@inline_kernel
def _keep(action: np.ndarray, value: float, kept: np.ndarray, values: np.ndarray) -> None:
    """Put `action` in the place of the worst that is kept, if it is better."""
    worst = _worst(values)
    if value > values[worst]:
        values[worst] = value
        _copy(action, kept[worst])


@inline_kernel
def _holds(action: np.ndarray, l: int, other: np.ndarray) -> bool:
    """Whether the relays of `action`, and `l`, include all of `other`'s."""
    holds = True
    for j in range(action.size):
        holds = holds and (j == l or action[j].power_w > 0 or other[j].power_w == 0)
    return holds


@inline_kernel
def _highest(values: np.ndarray) -> float:
    highest = -np.inf
    for i in range(values.size):
        highest = max(highest, values[i])
    return highest


@inline_kernel
def _ceiling(search: _Search, parent: np.ndarray, l: int, size: int) -> float:
    """A value that no action exceeds whose `size` relays are those of `parent` and `l`.

    By Cauchy-Schwarz, their SNR is at most the sum of those that each gives alone with 1/size of the terminal's noise,
    or with `size` times its power. Those are highest at the power's limit and a split of 1.
    """
    k = search.slot.k
    snr1 = snr2 = worth = 0.0
    for j in range(parent.size):
        if j == l or parent[j].power_w > 0:
            relay = search.relays[j]
            amplitude, forwarded1, forwarded2 = relay_terms(k, search.slot.gains, j, 1.0, size * relay.limit_w)
            own1, own2 = terminal_snrs(k, amplitude, forwarded1, forwarded2)
            snr1 += own1
            snr2 += own2
            worth += _highest(relay.worth)
    return worth + _snrs_value(search, snr1, snr2)


@inline_kernel
def _may_beat(search: _Search, parents: np.ndarray, parent_values: np.ndarray, size: int, rival: float) -> bool:
    """False if surely no set of `size` relays that is grown from the `parents` [set, relay] beats the value `rival`."""
    for i in range(_BEAM):
        for l in range(search.relays.size):
            may_join = parent_values[i] > -np.inf and search.relays[l].limit_w > 0 and parents[i, l].power_w == 0
            if may_join and _ceiling(search, parents[i], l, size) > rival:
                return True
    return False


@tight_kernel
def search_slot(slot: Slot, worth: np.ndarray, least_counts: bool, aim: Aim, work: Workspace) -> None:
    """Write the best few actions into `work.finalists`, and their values into `work.values`. Silence may be one.

    Args:
        slot: what is known.
        worth: [relay, 1 + KNOTS], the worth of each store of `table_changes`, in units of the bandwidth.
        least_counts: whether the lesser rate counts, or the sum.
        aim: what else decides the worth of the rates.
        work: from `workspace`.
    """
    finalists, values, relays, alone, action, beams, beam_values = work
    describe_relays(slot, worth, relays)
    _start_alone(slot, relays, alone)
    has_kink = aim.doubt == 0 and 0 < aim.level < UNLIMITED
    level_snr = snr_for(slot.k, aim.level * slot.k.bandwidth_hz) if has_kink else 0.0
    search = _Search(slot, relays, least_counts, aim, level_snr, outlook_value(aim, aim.level))
    for l in range(action.size):
        part = action[l]
        part.split = part.power_w = part.amplitude = part.forwarded1 = part.forwarded2 = part.worth = 0.0
    for i in range(values.size):
        values[i] = -np.inf
        _copy(action, finalists[i])
    for i in range(_BEAM):
        beam_values[0, i] = -np.inf
    _copy(action, beams[0, 0])
    values[0] = beam_values[0, 0] = best_smaller = outlook_value(aim, 0.0)

    for size in range(min(action.size, slot.k.max_selected)):
        parents, children = size % 2, 1 - size % 2
        rival = min(best_smaller, values[_worst(values)])  # below it, a set is neither kept nor a reason to go on
        if size and not _may_beat(search, beams[parents], beam_values[parents], size + 1, rival):
            break
        best = -np.inf
        for i in range(_BEAM):
            beam_values[children, i] = -np.inf
        for i in range(_BEAM):
            if beam_values[parents, i] == -np.inf:
                continue
            parent = beams[parents, i]
            for l in range(action.size):
                # A set that holds the first parent was grown from that one already.
                if relays[l].limit_w <= 0 or parent[l].power_w > 0 or (i > 0 and _holds(parent, l, beams[parents, 0])):
                    continue
                _copy(parent, action)
                power_w = alone[l].power_w * (_JOINING_POWER if size else 1.0)
                first = _try(search, action, _sum_others(action, l), l, alone[l].split, power_w)
                _move(search, action, l, first)
                value = _climb(search, action, first.value, _ROUGH_FACTORS)
                if not size:
                    alone[l].split, alone[l].power_w = action[l].split, action[l].power_w
                _keep(action, value, beams[children], beam_values[children])
                _keep(action, value, finalists, values)
                best = max(best, value)
        if size and best <= best_smaller:
            break
        best_smaller = best
    for i in range(values.size):
        if values[i] > -np.inf:
            values[i] = _climb(search, finalists[i], values[i], _FINE_FACTORS)
