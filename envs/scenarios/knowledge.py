"""What a controller is told of the gains: measurements with errors, and estimates of the means that a file lacks."""

import functools
import math

import numpy as np

from ..exchange.channels import ChannelFile
from .streams import KNOWN, draw_numbers, episode_keys

MEANS = {"gains": "mean_gains", "direct_gains": "mean_direct_gain"}  # the gains that are measured, with their means
MEAN_FIT = "mean_fit"  # among a file's arrays, in place of the `mean_gains` that it lacks

_SEED = 2**40 + 2  # of the errors in earlier episodes; apart from the seeds that users train with


def with_error(truth: np.ndarray, error_db: float, keys: np.ndarray, purpose: int) -> np.ndarray:
    """`truth` [episode, slot] or [episode, slot, ..., relay] with an independent zero-mean normal error in dB."""
    if truth.ndim == 2:
        return with_error(truth[..., None], error_db, keys, purpose)[..., 0]
    by_relay = np.moveaxis(truth, -1, 2)
    error = draw_numbers(keys, purpose, truth.shape[1], truth[0, 0].size, gaussian=True).reshape(by_relay.shape)
    return truth * 10 ** (np.moveaxis(error, 2, -1) * error_db / 10)


def _logarithm(gains: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Of gains [episode, terminal, relay], with a floor 30 dB below the `first` slot's: a lost measurement is no 0."""
    return np.log(np.maximum(gains, 1e-3 * first.mean(axis=(1, 2), keepdims=True) + 1e-300))


@functools.lru_cache(maxsize=2)
def fit_means(file: ChannelFile, error_db: float, delay_slots: int, usual_gain: float) -> np.ndarray:
    """For each episode, the least-squares line from a first slot to a mean gain, on the episodes before it.

        ln(mean) = y + slope·(ln(first slot) − x)

    Policies are told the mean gains, so the fit reads measurements alone, and only those that have arrived by the
    episode's start, were the file one series. The slope is near 1 where relays move between episodes, near 0 where
    they stay, and 0 under a delay, which hides the first slot. With nothing to go by, the mean is `usual_gain`.

    Returns:
        x, y and the slope, as [episode, 3, terminal, relay].
    """
    measured, bias = file.arrays["gains"], 0.0
    if "known_gains" in file.arrays:
        measured, delay_slots = file.arrays["known_gains"], 0
    elif error_db:
        keys = episode_keys(_SEED, "train", 0, 2 * len(file)).reshape(2, -1)
        measured = with_error(measured, error_db, keys[0], KNOWN)
        # Errors that cancel in dB raise a mean of powers.
        bias = np.log(with_error(np.ones_like(measured), error_db, keys[1], KNOWN).mean(axis=1)).mean()
    first = _logarithm(measured[:, 0], measured[:, 0])
    whole = _logarithm(measured.mean(axis=1), measured[:, 0]) - bias
    lag = 1 + math.ceil(delay_slots / file.slots)  # episodes back to the last one that has arrived whole
    count = np.arange(1, len(file) + 1)[:-lag, None, None]

    def earlier(values: np.ndarray) -> np.ndarray:
        return values[:-lag].cumsum(axis=0) / count

    x, y, slope = fit = np.zeros((3, *first.shape))
    x[lag:] = earlier(first)
    y[lag:] = earlier(whole)
    if delay_slots:
        y[:lag] = math.log(usual_gain)
    else:
        covariance = (count * (earlier(first * whole) - x[lag:] * y[lag:])).sum(axis=(1, 2), keepdims=True)
        variance = (count * (earlier(first * first) - x[lag:] * x[lag:])).sum(axis=(1, 2), keepdims=True)
        slope[:lag] = 1.0
        slope[lag:] = np.clip((covariance + 0.5) / (variance + 1.0), 0, 1)  # a half until there is evidence
    return fit.swapaxes(0, 1)


def estimate_means(fit: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Mean gains from rows of `fit_means` and the first slots as measured, [episode, terminal, relay]."""
    x, y, slope = fit.swapaxes(0, 1)
    return np.exp(y + slope * (_logarithm(first, first) - x))
