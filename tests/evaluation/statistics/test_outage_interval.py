"""The outage interval covers, on synthetic data with a known truth: also where outages are rare, or come in runs."""

import numpy as np
import pytest
from scipy.stats import binomtest

from ehrelay.evaluation.relay.outage_interval import outage_interval
from ehrelay.evaluation.statistics.intervals import mean_interval

TRIALS = 1000  # a coverage is then known to about ±1.4 points
SLOTS = 12


def independent(rng, outage, episodes):
    return rng.binomial(SLOTS, outage, episodes) / SLOTS, np.arange(episodes)


def whole_episodes(rng, outage, episodes):
    return (rng.random(episodes) < outage).astype(float), np.arange(episodes)


def until_the_end(rng, outage, episodes):
    """A store runs empty at some slot, and stays so."""
    lengths = rng.integers(1, SLOTS + 1, episodes) / SLOTS
    return lengths * (rng.random(episodes) < outage * 2 * SLOTS / (SLOTS + 1)), np.arange(episodes)


def fades_and_rare_runs(rng, outage, episodes):
    """Half of the outage is in whole episodes, of which most samples see none."""
    fades = independent(rng, outage / 2 / (1 - outage / 2), episodes)[0]
    return np.maximum(fades, whole_episodes(rng, outage / 2, episodes)[0]), np.arange(episodes)


def dark_weeks(rng, outage, episodes, weeks=10):
    week = rng.integers(weeks, size=episodes)
    by_week = rng.beta(0.3, 0.3 * (1 - outage) / outage, weeks)
    return rng.binomial(SLOTS, by_week[week]) / SLOTS, week


def uneven_weeks(rng, outage, episodes):
    week = rng.choice(40, episodes, p=np.arange(1, 41) ** 2 / 22140)
    return (rng.random(40) < outage)[week].astype(float), week


def coverage(interval, model, outage, episodes):
    rng = np.random.default_rng(1)
    intervals = np.array([interval(*model(rng, outage, episodes)) for _ in range(TRIALS)])
    return np.mean((intervals[:, 1] <= outage) & (outage <= intervals[:, 2]))


@pytest.mark.parametrize("model", [independent, whole_episodes, until_the_end, fades_and_rare_runs, dark_weeks])
@pytest.mark.parametrize(("outage", "episodes"), [(0.3, 5), (0.1, 300), (1e-2, 100), (1e-3, 2000), (1e-4, 2000)])
def test_it_covers(model, outage, episodes):
    assert coverage(outage_interval, model, outage, episodes) >= 0.94


@pytest.mark.parametrize("outage", [0.02, 0.3])
def test_it_covers_with_groups_of_unequal_sizes(outage):
    assert coverage(outage_interval, uneven_weeks, outage, 300) >= 0.94


def test_it_covers_the_mean_of_training_seeds():
    def pool(rng, outage, episodes):
        by_seed = rng.uniform(0.5, 1.5, (4, 1)) * outage
        return rng.binomial(SLOTS, by_seed, (4, episodes)) / SLOTS, np.arange(episodes)

    assert coverage(outage_interval, pool, 0.1, 200) >= 0.94


def test_simpler_intervals_would_not_cover():
    def without_weeks(shares, _):
        return outage_interval(shares, np.arange(shares.size))

    assert coverage(without_weeks, dark_weeks, 0.1, 300) < 0.6
    assert coverage(mean_interval, fades_and_rare_runs, 1e-2, 100) < 0.8


@pytest.mark.parametrize("count", [0, 1, 7, 49, 50])
def test_whole_episodes_give_clopper_and_pearsons_interval(count):
    interval = outage_interval((np.arange(50) < count).astype(float), np.arange(50))
    assert interval == pytest.approx((count / 50, *binomtest(count, 50).proportion_ci()))


def test_many_outages_give_the_normal_interval():
    _, low, high = outage_interval(*independent(np.random.default_rng(0), 0.1, 20_000))
    assert high - low == pytest.approx(2 * 1.96 * np.sqrt(0.1 * 0.9 / 20_000 / SLOTS), rel=0.03)


def test_failed_episodes_are_left_out():
    assert outage_interval(np.array([0.5, np.nan, 0]), np.arange(3)) == outage_interval(np.r_[0.5, 0], np.arange(2))
    assert np.isnan(outage_interval(np.array([np.nan]), np.arange(1))).all()
