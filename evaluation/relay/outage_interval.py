"""The 95% interval of an outage probability, which may be far too small for a bootstrap.

Slots are seldom independent: a relay that has run empty stays empty, and a dark week darkens all its episodes. So the
unit is the group of episodes, each with its share of slots in outage, and nothing is assumed of what
happens inside one.

The limits are quantiles of the groups' mean under random (Dirichlet) weights, after adding one group that was not
seen: wholly in outage for the upper limit, and free of it for the lower. That group stands for the rare long outage
that a sample is likely to miss. The mean's distribution is taken as the beta distribution with its first two moments.
Where groups are of one size, and each is wholly in outage or wholly free, this is the Clopper-Pearson interval.
Where slots are known to be independent, it is that interval over the slots.
"""

import math

import numpy as np
from scipy.special import betaincinv, stdtrit

from ..statistics.intervals import TAIL, UNKNOWN, Interval, interquartile_mean

_SHARE_DECIMALS = 12  # so that rounding errors do not turn an outage of 0 or 1 into one that only looks like it


def _limit(shares: np.ndarray, sizes: np.ndarray, unseen: float, quantile: float) -> float:
    """A quantile of the mean share, with one more group whose share is `unseen`."""
    typical_size = (sizes**2).sum() / sizes.sum()  # of the group that a random episode is in
    shares, weights = np.append(shares, unseen), np.append(sizes, typical_size)
    if shares.min() == shares.max():
        return unseen
    weights /= weights.sum()
    mean = weights @ shares
    variance = (weights**2 @ (shares - mean) ** 2) / (1 + weights @ weights)
    concentration = mean * (1 - mean) / variance - 1
    return float(betaincinv(mean * concentration, (1 - mean) * concentration, quantile))


def _binomial_interval(share: float, trials: float) -> Interval:
    """Clopper and Pearson's, for k of n trials: quantiles of Beta(k, n − k + 1) and of Beta(k + 1, n − k)."""
    count = round(share * trials)
    low = betaincinv(count, trials - count + 1, TAIL) if count else 0.0
    high = betaincinv(count + 1, trials - count, 1 - TAIL) if count < trials else 1.0
    return Interval(share, float(low), float(high))


def outage_interval(shares: np.ndarray, groups: np.ndarray, trials: np.ndarray | None = None) -> Interval:
    """The mean share of slots in outage, and its interval. With no outage seen, `high` is still above 0.

    Args:
        shares: [episode], or for a pool [training seed, episode]; NaN for an episode that is left out.
        groups: as `episode_groups` gives them.
        trials: [episode], its number of slots, if all slots are independent and the episodes of one length.
    """
    shares = np.atleast_2d(shares)
    seen = np.isfinite(shares)
    if not seen.any():
        return UNKNOWN
    known = np.where(seen, shares, 0.0)
    value = float(known.sum() / seen.sum())
    if trials is not None:
        return _binomial_interval(value, (seen * trials).sum())
    down = up = 0.0
    for group in np.atleast_2d(groups):
        sizes = np.bincount(group, seen.sum(axis=0))
        sums = np.bincount(group, known.sum(axis=0))[sizes > 0]
        sizes = sizes[sizes > 0]
        down = math.hypot(down, max(value - _limit(sums / sizes, sizes, 0.0, TAIL), 0.0))
        up = math.hypot(up, max(_limit(sums / sizes, sizes, 1.0, 1 - TAIL) - value, 0.0))
    played = seen.any(axis=1)
    if (seeds := int(played.sum())) > 1:
        by_seed = known.sum(axis=1)[played] / seen.sum(axis=1)[played]
        over_seeds = stdtrit(seeds - 1, 1 - TAIL) * by_seed.std(ddof=1) / math.sqrt(seeds)
        down, up = math.hypot(down, over_seeds), math.hypot(up, over_seeds)
    return Interval(value, max(value - down, 0.0), min(value + up, 1.0))


def throughput_interval(
    values: np.ndarray, most: float, groups: np.ndarray, trials: np.ndarray | None = None
) -> Interval:
    """The score of `values` = most·(1 − outage), as `mean_interval` gives it, but with the outage's interval."""
    values = np.atleast_2d(values)
    kept = np.isfinite(values).all(axis=0)
    if not kept.any():
        return UNKNOWN
    score = float(interquartile_mean(values[:, kept].mean(axis=1)))
    shares = np.clip(1 - values / most, 0.0, 1.0).round(_SHARE_DECIMALS)
    outage, low, high = outage_interval(np.where(kept, shares, np.nan), groups, trials)
    return Interval(score, score - most * (high - outage), score + most * (outage - low)).clipped(0, most)
