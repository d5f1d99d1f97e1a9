"""Paired 95% intervals of a mean, a share or a difference.

A policy's values are an array [training seed, episode], with one row unless it is a pool. Its score is the
interquartile mean over the rows of each row's mean.

Three sources of doubt each give a *reach*, down and up. They add in quadrature (Banerjee, 1961), which errs on the
wide side:

- the episodes that were seen: a bootstrap over their groups (groups.py), widened for few groups and for skew;
- a rare episode that was not seen, where a single slot can move a score far beyond the spread of the sample;
- a pool's training seeds, by a bootstrap of their own.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

LEVEL = 0.95
TAIL = (1 - LEVEL) / 2
RESAMPLES = 2000  # 50 of them lie in each tail, so a limit moves by about 3% of its reach with the seed
_MAX_GROUPS = 1000  # more are merged, which keeps them independent and bounds the work
_FAR = 10  # standard deviations. One episode so far out would double the variance of a hundred

Statistic = Callable[..., np.ndarray]  # of one score for each policy


class Interval(NamedTuple):
    """`low` and `high` are NaN where the data cannot tell, as a bootstrap of a single episode cannot."""

    value: float
    low: float
    high: float

    def clipped(self, low: float, high: float = math.inf) -> "Interval":
        """With its limits kept to what the quantity can be."""
        return Interval(self.value, *np.clip([self.low, self.high], min(low, self.value), max(high, self.value)))


UNKNOWN = Interval(math.nan, math.nan, math.nan)


class Sample(NamedTuple):
    """What one policy scored.

    Attributes:
        values: [episode] or [training seed, episode]; NaN for an episode that is left out.
        slot_worth: how far the loss or gain of one slot can move a value; 0 if that is not known.
    """

    values: np.ndarray
    slot_worth: float = 0.0


def interquartile_mean(values: np.ndarray) -> np.ndarray:
    """Along the last axis, without the lowest and the highest quarter, rounded down: the mean of up to three values."""
    cut = values.shape[-1] // 4
    return np.sort(values, axis=-1)[..., cut : values.shape[-1] - cut].mean(axis=-1)


def _effective_groups(group: np.ndarray) -> float:
    """Kish's n = (Σ size)² / Σ size²: uneven groups count for fewer."""
    return group.size**2 / (np.bincount(group) ** 2).sum()


@functools.lru_cache(maxsize=8)
def _resample_counts(groups: int) -> np.ndarray:
    """How often each resample draws each group. The seed is fixed: the same rows give the same table."""
    return np.random.default_rng(0).multinomial(groups, np.full(groups, 1 / groups), RESAMPLES).astype(float)


def _acceleration(left_out: np.ndarray) -> float:
    """Efron's a = Σ d³ / (6·(Σ d²)^1.5), where d is how far the statistic falls when a group is left out."""
    falls = left_out.mean() - left_out
    return float(np.nan_to_num(((falls / np.linalg.norm(falls)) ** 3).sum() / 6))


def _reach(resampled: np.ndarray, value: float, units: float, acceleration: float = 0.0) -> np.ndarray:
    """From resamples of so many independent units, the furthest of three limits on each side.

    They are the percentile; Student's, which is right for few units; and the ABC limit (DiCiccio and Efron, 1992),
    which is right under skew: w / (1 − a·w)² standard errors, with w = a ± 1.96. For one to a few losses among many
    episodes, that is close to the exact binomial limit.
    """
    finite = resampled[np.isfinite(resampled)]
    if units <= 1 or finite.size < (1 - TAIL) * resampled.size:
        return np.full(2, math.nan)
    error = finite.std() * math.sqrt(units / (units - 1))
    student = stdtrit(max(units - 1, 1), 1 - TAIL) * error
    w = acceleration + ndtri([TAIL, 1 - TAIL])
    skewed = np.abs(w) / (1 - acceleration * w) ** 2 * error
    low, high = np.quantile(finite, [TAIL, 1 - TAIL])
    return np.maximum([value - low, high - value], np.maximum(student, skewed))


def _over_groups(statistic: Statistic, samples: list[Sample], value: float, group: np.ndarray) -> np.ndarray:
    """The reach from the episodes that were seen. All policies get the same resamples."""
    group = group % _MAX_GROUPS
    sizes = np.bincount(group)
    counts = _resample_counts(sizes.size)
    sums = [np.stack([np.bincount(group, row) for row in sample.values], axis=1) for sample in samples]
    resampled_sizes = (counts @ sizes)[:, None]
    other_sizes = (group.size - sizes)[:, None]
    resampled = statistic(*(interquartile_mean(counts @ each / resampled_sizes) for each in sums))
    left_out = statistic(*(interquartile_mean((each.sum(axis=0) - each) / other_sizes) for each in sums))
    return _reach(resampled, value, _effective_groups(group), _acceleration(left_out))


def _unseen_scores(sample: Sample, score: float, groups: float) -> np.ndarray:
    """The policy's score, if as many episodes lost or gained a slot as n groups can hide: 1 − TAIL^(1/n) of them."""
    if not sample.slot_worth > _FAR * sample.values.std():
        return np.full(2, score)
    hidden = 1 - TAIL ** (1 / groups)
    return score + hidden * np.array([-min(sample.slot_worth, abs(score)), sample.slot_worth])


def paired_interval(statistic: Statistic, policies: Sequence[Sample | np.ndarray], groups: np.ndarray) -> Interval:
    """The interval of `statistic(score, ...)`, over the episodes in which no policy has a NaN.

    `groups` are as `episode_groups` gives them.
    """
    samples = [each if isinstance(each, Sample) else Sample(each) for each in policies]
    kept = np.isfinite(np.vstack([sample.values for sample in samples])).all(axis=0)
    if not kept.any():
        return UNKNOWN
    samples = [Sample(np.atleast_2d(values)[:, kept], slot_worth) for values, slot_worth in samples]
    groupings = [np.unique(each[kept], return_inverse=True)[1] for each in np.atleast_2d(groups)]
    fewest = min(map(_effective_groups, groupings))
    means = [sample.values.mean(axis=1) for sample in samples]
    scores = [float(interquartile_mean(each)) for each in means]

    def with_score(policy: int, other: np.ndarray) -> np.ndarray:
        return statistic(*scores[:policy], other, *scores[policy + 1 :])

    with np.errstate(divide="ignore", invalid="ignore"):
        value = float(statistic(*scores))
        if not math.isfinite(value):
            return UNKNOWN
        reaches = [_over_groups(statistic, samples, value, group) for group in groupings]
        for policy, by_seed in enumerate(means):
            unseen = with_score(policy, _unseen_scores(samples[policy], scores[policy], fewest))
            reaches.append(np.array([value - unseen.min(), unseen.max() - value]))
            if by_seed.size > 1:
                drawn = interquartile_mean(np.random.default_rng(0).choice(by_seed, (RESAMPLES, by_seed.size)))
                reaches.append(_reach(with_score(policy, drawn), value, by_seed.size))
    down, up = np.sqrt(np.square(reaches).sum(axis=0))
    return Interval(value, value - down, value + up)


def mean_interval(values: Sample | np.ndarray, groups: np.ndarray) -> Interval:
    """The mean of `values`, [episode] or [training seed, episode], in the episodes' `groups`."""
    return paired_interval(np.asarray, [values], groups)


def share_interval(values: Sample | np.ndarray, reference: Sample | np.ndarray, groups: np.ndarray) -> Interval:
    """A ratio of means, since an episode's utility can be 0."""
    return paired_interval(np.divide, [values, reference], groups)


def difference_interval(values: Sample | np.ndarray, other: Sample | np.ndarray, groups: np.ndarray) -> Interval:
    """The mean of `values` less that of `other`, on the same episodes."""
    return paired_interval(np.subtract, [values, other], groups)
