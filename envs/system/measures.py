"""What is measured of each episode of a relay system, beside its score."""

from collections.abc import Mapping

import numpy as np

from .constants import Constants
from .utility import Utility, weaker_bps

_TOTALS = ("consumed_j", "rf_j", "renewable_j", "spilled_j", "denied")  # rows of the physics, added over an episode


def jain_index(values: np.ndarray) -> np.ndarray:
    """Over the last axis: 1 if all are equal, 1/n if one has everything, and NaN if all are 0."""
    with np.errstate(invalid="ignore"):
        scaled = values / values.max(axis=-1, keepdims=True)
    return scaled.sum(axis=-1) ** 2 / (scaled.shape[-1] * (scaled**2).sum(axis=-1))


def _total(array: np.ndarray) -> np.ndarray:
    """Each episode's sum, which is taken in the same order however many there are, so batches change no digit."""
    return np.ascontiguousarray(array, float).reshape(len(array), -1).sum(axis=1)


def measures(arrays: Mapping[str, np.ndarray], constants: Constants, utility: Utility) -> dict[str, np.ndarray]:
    """A value for each episode, from the physics' arrays [episode, slot, ...]."""
    rate_bps = arrays["rate_bps"]
    return {
        "best_slot": utility.worth_bps(constants, rate_bps).max(axis=1),
        "worst_slot_mbps": weaker_bps(constants, rate_bps).min(axis=1) / 1e6,
        "fairness": jain_index(rate_bps[..., 0] + rate_bps[..., 1]),
        "bits": _total(rate_bps) * constants.slot_s,
        "one_way": np.full(len(rate_bps), constants.one_way),  # for counting outages from the stored rates
        **{name: _total(arrays[name]) for name in _TOTALS},
    }
