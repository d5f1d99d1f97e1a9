"""Which episodes are not independent, and so count together as one group.

Episodes may share a block of measured weather. Those that a user gives may also be pieces of one series, in which
neighbours are alike. They are grouped into long stretches, which is the method of batch means.
"""

import math

import numpy as np

_SIGNIFICANT = 2.0  # standard errors, 1/√n, that the correlation of neighbours must pass to count
_STRETCH_TIMES = 10  # correlation times in a stretch. A short series shows too short a time: with 5, only 91% cover


def correlation_time(deviations: np.ndarray) -> float:
    """τ = 1 + 2·Σ ρ(lag), up to the first ρ that is not positive: so many episodes are worth one independent one."""
    count = deviations.size
    covariance = np.fft.irfft(np.abs(np.fft.rfft(deviations, 2 * count)) ** 2)[: count + 1]
    if not covariance[1] > _SIGNIFICANT / math.sqrt(count) * covariance[0]:
        return 1.0
    return 1 + 2 * covariance[1 : np.argmax(covariance <= 0)].sum() / covariance[0]


def episode_groups(weather_blocks: np.ndarray, gain_db: np.ndarray | None = None) -> np.ndarray:
    """Each episode's group, numbered from 0: [episode], or [grouping, episode] where weather and a series cross.

    Args:
        weather_blocks: [episode]; NaN for an episode that shares its weather with no other.
        gain_db: [episode], the mean channel gain, which shows whether neighbours are alike; NaN where they are not.
    """
    by_weather = np.unique(weather_blocks, return_inverse=True, equal_nan=False)[1]
    if gain_db is None or not np.isfinite(gain_db).any():
        return by_weather
    gain_db = np.nan_to_num(gain_db, nan=np.nanmean(gain_db))
    block = np.unique(weather_blocks, return_inverse=True)[1]  # what a block's episodes share is counted already
    block_mean_db = np.bincount(block, gain_db) / np.bincount(block)
    time = correlation_time(np.round(gain_db - block_mean_db[block], 9))  # equal gains leave no rounding error
    if time == 1:
        return by_weather
    count = gain_db.size
    stretches = max(int(count / (_STRETCH_TIMES * time)), 2)
    by_stretch = np.arange(count) * stretches // count
    return np.stack([by_weather, by_stretch]) if np.isfinite(weather_blocks).any() else by_stretch
