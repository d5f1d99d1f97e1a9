"""Gaps that are nights: an inverter has no power to log with in the dark. Any other gap is missing data."""

import numpy as np

from ..system.instance import DAY_S

_NEARBY_DAYS = 7  # on either side: few enough for the sun to rise at about the same time
_DARK_SHARE = 0.05  # of a day's energy: dawn and dusk, which an inverter sleeps through on a dull day


def are_dark(times_s: np.ndarray, energy: np.ndarray, gaps_s: np.ndarray) -> np.ndarray:
    """[gap]: whether the nearby days bring hardly any energy during the gap's hours.

    Args:
        times_s: [time], rising.
        energy: [time], all that is known to have arrived until then.
        gaps_s: [gap, 2], the start and end of each gap.
    """
    shifts_s = DAY_S * np.arange(-_NEARBY_DAYS, _NEARBY_DAYS + 1)
    starts_s, ends_s = gaps_s.T[..., None] + shifts_s
    at_start, at_end, a_day_later = (np.interp(each, times_s, energy) for each in (starts_s, ends_s, starts_s + DAY_S))
    return (at_end - at_start).sum(axis=1) < _DARK_SHARE * (a_day_later - at_start).sum(axis=1)


def find_nights(times_s: np.ndarray, power: np.ndarray, step_s: float) -> np.ndarray:
    """[night, 2]: the start and end of each dark gap that holds no noon. `times_s` count from a local midnight."""
    times_s, power = times_s[~np.isnan(power)], power[~np.isnan(power)]
    first_midnight_s, last_midnight_s = times_s[0] // DAY_S * DAY_S, (times_s[-1] // DAY_S + 1) * DAY_S
    gaps_s = np.column_stack([np.append(first_midnight_s, times_s + step_s), np.append(times_s, last_midnight_s)])
    noons = (gaps_s + DAY_S / 2) // DAY_S
    gaps_s = gaps_s[(gaps_s[:, 1] - gaps_s[:, 0] > step_s / 2) & (noons[:, 0] == noons[:, 1])]
    # Each value's energy arrives by the end of its step, and nothing more until the next value.
    edges_s = np.column_stack([times_s, np.minimum(times_s + step_s, np.append(times_s[1:], np.inf))])
    energy = np.column_stack([power.cumsum() - power, power.cumsum()])
    return gaps_s[are_dark(edges_s.ravel(), energy.ravel(), gaps_s)]
