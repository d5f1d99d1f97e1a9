"""What is measured of each episode: the columns of `episodes.csv`."""

from typing import TypeVar, cast

import numpy as np

from ...baselines import Solution
from ...envs import Constants
from ...envs.system.physics import OUTCOME
from ...envs.system.utility import TARGET_TOLERANCE, Utility, UtilityLike, weaker_bps

MEGA = 1e6

MEASURES = (
    "utility_bps",
    "seconds",
    "cpu_seconds",
    "rate_mbps",
    "worst_slot_mbps",
    "outage",
    "fairness",
    "bits",
    "consumed_j",
    "rf_j",
    "renewable_j",
    "spilled_j",
    "denied",
    "upper_bound_bps",
    "unfinished",
    "evaluations",
    "nodes",
    "rounds",
    "inner_steps",
    "gp_fallbacks",
    "gp_failures",
)
FOR_INTERVALS = ("best_slot_bps", "gain_db")  # the last columns, which folders of earlier releases lack
_TOTALS = ("consumed_j", "rf_j", "renewable_j", "spilled_j", "denied")  # rows of the physics, added over an episode

Rate = TypeVar("Rate", float, np.ndarray)


def as_rate_mbps(utility_bps: Rate, utility: str, slots: int | Rate) -> Rate:
    """As people read a score under the utility of this name: in millions, and per slot if the slots are summed."""
    return cast(Rate, utility_bps / MEGA / Utility.named(utility).slots_counted(np.asarray(slots)))


def jain_index(values: np.ndarray) -> np.ndarray:
    """Over the last axis: 1 if all are equal, 1/n if one has everything, and NaN if all are 0."""
    with np.errstate(invalid="ignore"):
        scaled = values / values.max(axis=-1, keepdims=True)
    return scaled.sum(axis=-1) ** 2 / (scaled.shape[-1] * (scaled**2).sum(axis=-1))


def threshold_bps(outage_mbps: float | None, target_rate_bps: float | None) -> float:
    """The rate below which a slot is an outage: as given, or else the target. The tolerance is that of `throughput`."""
    rate_bps = target_rate_bps if outage_mbps is None else outage_mbps * MEGA
    assert rate_bps is not None
    return rate_bps * (1 - TARGET_TOLERANCE)


def outage_share(rate_bps: np.ndarray, one_way: bool, below_bps: float) -> np.ndarray:
    """For rates [episode, slot, terminal], each episode's share of slots in which a receiver is below the threshold."""
    below = rate_bps < below_bps
    return (below[..., 1] if one_way else below[..., 0] | below[..., 1]).mean(axis=1)


def measure(
    outcome: np.ndarray, rate_bps: np.ndarray, constants: Constants, utility: UtilityLike, outage_mbps: float | None
) -> dict[str, np.ndarray]:
    """A value for each episode, from the physics' [episode, slot, row, relay] and [episode, slot, terminal]."""
    # These sums are taken in the same order however many episodes there are, so batches change no digit.
    total_bps, by_relay = rate_bps.reshape(len(rate_bps), -1).sum(axis=1), outcome.sum(axis=1)
    utility = Utility.of(utility)
    utility_bps = utility.score_bps(constants, rate_bps)
    return {
        "utility_bps": utility_bps,
        "rate_mbps": as_rate_mbps(utility_bps, utility.name, rate_bps.shape[1]),
        "best_slot_bps": utility.worth_bps(constants, rate_bps).max(axis=1),
        "worst_slot_mbps": weaker_bps(constants, rate_bps).min(axis=1) / MEGA,
        "outage": outage_share(rate_bps, constants.one_way, threshold_bps(outage_mbps, constants.target_rate_bps)),
        "fairness": jain_index(rate_bps[..., 0] + rate_bps[..., 1]),
        "bits": total_bps * constants.slot_s,
        **{name: by_relay[:, OUTCOME.index(name)].sum(axis=1) for name in _TOTALS},
    }


def mean_gain_db(gains: np.ndarray) -> np.ndarray:
    """For gains [episode, ...], each episode's mean in dB over its slots and links. Dead links are left out."""
    live = np.ma.masked_equal(gains.reshape(len(gains), -1), 0)
    return 10 * np.ma.log10(live).mean(axis=1).filled(np.nan)


def measure_solution(solution: Solution) -> dict[str, float]:
    """What a solver adds to its episode's measures."""
    history = solution.history
    return {
        "upper_bound_bps": np.nan if solution.upper_bound_bps is None else solution.upper_bound_bps,
        "unfinished": not solution.finished,
        "evaluations": history.evaluations,
        "nodes": history.nodes,
        "rounds": len(history.best_by_round),
        "inner_steps": sum(history.inner_steps),
        "gp_fallbacks": history.fallbacks,
        "gp_failures": history.failures,
    }
