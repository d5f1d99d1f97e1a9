"""An energy meter's running total: recognising one, and turning it into energy per step."""

import numpy as np

from ...support.errors import InputError
from ..system.instance import DAY_S
from .nights import are_dark

MAX_STEPS = 50_000_000
_RISES_PER_FALL = 5  # a series of its own rises about as often as it falls; a total falls only when it is reset
_LEAST_RISES = 3


def only_rises(times_s: np.ndarray, values: np.ndarray, gap_s: float) -> bool:
    """Whether the values rise like a running total, which may be reset now and then, or slip back a little.

    After more than `gap_s` without a reading, a total that is reset may stand anywhere.
    """
    times_s, values = times_s[~np.isnan(values)], values[~np.isnan(values)]
    changes = np.diff(values)
    falls = np.flatnonzero(changes < 0)
    if (changes > 0).sum() < max(_LEAST_RISES, _RISES_PER_FALL * falls.size):
        return False
    left = values[falls + 1] / np.maximum(values[falls], 1e-300)
    return bool(((left < 0.5) | (left > 0.99) | (np.diff(times_s)[falls] > gap_s)).all())


def is_surely_total(times_s: np.ndarray, values: np.ndarray) -> bool:
    """Whether values that only rise cannot be a morning's: they do so for a day, or start far above their rise."""
    return bool(
        times_s[-1] - times_s[0] >= DAY_S / 2 or np.nanmin(values) > 10 * (np.nanmax(values) - np.nanmin(values))
    )


def per_step(times_s: np.ndarray, totals: np.ndarray, step_s: float, max_gap_s: float) -> np.ndarray:
    """The energy of each whole step from `times_s[0]`.

    The energy between two readings is spread evenly. It is NaN if they are more than `max_gap_s` apart, unless the
    meter stood still. A counter that is reset, such as "energy today", can show that only for a night.
    """
    if (steps := round((times_s[-1] - times_s[0]) / step_s)) > MAX_STEPS:
        raise InputError(f"the meter's readings span {steps:,} steps: at most {MAX_STEPS:,} are allowed")
    edges_s = times_s[0] + step_s * np.arange(steps + 1)
    present = np.flatnonzero(totals >= 0)
    if not present.size:
        raise InputError("the meter's readings are all negative: change their sign")
    times_s, totals = times_s[present], totals[present]
    # A logger writes 0 when it cannot reach the meter, which then goes on from where it was.
    counting = np.flatnonzero(totals > 0)
    if counting.size:
        after = np.searchsorted(counting, np.arange(totals.size))
        before_total = totals[counting[np.maximum(after - 1, 0)]]
        after_total = totals[counting[np.minimum(after, counting.size - 1)]]
        is_lost = (totals == 0) & (after_total >= before_total) & (after < counting.size)
        is_lost &= (after > 0) | (after_total > np.ptp(totals[counting]))
        times_s, totals = times_s[~is_lost], totals[~is_lost]
    is_reset = totals[1:] < totals[:-1] / 2
    gained = np.where(is_reset, totals[1:], np.diff(totals))
    is_gap = np.diff(times_s) > step_s + max_gap_s
    is_unknown = is_gap & (abs(gained) > 0.01 * gained.sum() / max(1, steps * step_s / DAY_S))
    counted = np.maximum.accumulate(np.append(0.0, np.where(is_unknown, 0.0, gained).cumsum()))
    if is_reset.any():
        is_unknown[is_gap] |= ~are_dark(times_s, counted, np.column_stack([times_s[:-1], times_s[1:]])[is_gap])
    unknown = np.interp(edges_s, times_s, np.append(0, is_unknown.cumsum()))
    energy = np.diff(np.interp(edges_s, times_s, counted))
    is_outside = (edges_s[1:] <= times_s[0]) | (edges_s[:-1] >= times_s[-1])
    return np.where((np.diff(unknown) > 0) | is_outside, np.nan, energy)
