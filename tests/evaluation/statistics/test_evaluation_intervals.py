"""The intervals cover at their stated rate, on synthetic data with a known truth."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import binomtest, trim_mean

from ehrelay.evaluation.statistics.groups import episode_groups
from ehrelay.evaluation.statistics.intervals import (
    Sample,
    difference_interval,
    interquartile_mean,
    mean_interval,
    share_interval,
)

TRIALS = 1000  # a coverage is then known to about ±1.4 points


def coverage(truth, make_interval):
    rng = np.random.default_rng(1)
    intervals = np.array([make_interval(rng) for _ in range(TRIALS)])
    return np.mean((intervals[:, 1] <= truth) & (truth <= intervals[:, 2]))


def weather(rng, weeks, episodes=100):
    """Values with mean 10, most of whose variance comes from the week."""
    week = rng.integers(weeks, size=episodes)
    return 10 + rng.normal(0, 2, weeks)[week] + rng.normal(0, 1, episodes), week


@pytest.mark.parametrize("episodes", [3, 10, 100])
def test_mean_of_independent_episodes(episodes):
    assert 0.93 <= coverage(5, lambda rng: mean_interval(rng.normal(5, 2, episodes), np.arange(episodes))) <= 0.97


def test_mean_of_skewed_episodes_with_zeros():
    def interval(rng):
        return mean_interval(rng.exponential(1, 100) * (rng.random(100) < 0.7), np.arange(100))

    assert 0.93 <= coverage(0.7, interval) <= 0.97


@pytest.mark.parametrize("weeks", [4, 10])
def test_mean_over_few_weeks_of_weather(weeks):
    assert 0.93 <= coverage(10, lambda rng: mean_interval(*weather(rng, weeks))) <= 0.975


def test_ignoring_the_weeks_would_not_cover():
    assert coverage(10, lambda rng: mean_interval(weather(rng, 10)[0], np.arange(100))) < 0.6


@pytest.mark.parametrize("weeks", [10, 25])
def test_paired_share_and_difference(weeks):
    def pair(rng):
        oracle, week = weather(rng, weeks)
        return oracle * (0.9 + rng.normal(0, 0.02, weeks)[week] + rng.normal(0, 0.02, 100)), oracle, week

    assert 0.93 <= coverage(0.9, lambda rng: share_interval(*pair(rng))) <= 0.975
    assert 0.93 <= coverage(-1.0, lambda rng: difference_interval(*pair(rng))) <= 0.975


@pytest.mark.parametrize("seeds", [3, 10])
def test_pooled_training_seeds(seeds):
    def interval(rng):
        shared = rng.normal(10, 2, 50)
        agents = shared + 1 + rng.normal(0, 0.5, (seeds, 1)) + rng.normal(0, 0.3, (seeds, 50))
        return difference_interval(agents, shared, np.arange(50))

    assert 0.93 <= coverage(1.0, interval) <= 0.99


def test_pairing_removes_the_spread_between_episodes():
    other = np.random.default_rng(0).normal(10, 3, 50)
    assert difference_interval(other + 0.01, other, np.arange(50)) == pytest.approx((0.01, 0.01, 0.01))


def test_a_share_is_a_ratio_of_means():
    assert share_interval(np.array([0.0, 1.0, 9.0]), np.array([0.0, 10.0, 10.0]), np.arange(3)).value == 0.5


@pytest.mark.parametrize("seeds", [1, 3, 4, 7, 12])
def test_the_interquartile_mean_is_scipys(seeds):
    values = np.random.default_rng(seeds).exponential(size=(3, seeds))
    assert interquartile_mean(values) == pytest.approx(trim_mean(values, 0.25, axis=1))


def test_a_pool_trims_seeds_and_not_episodes():
    episodes = np.array([0.0, 0.0, 0.0, 40.0])
    assert mean_interval(episodes + np.array([[-9], [1], [3], [500]]), np.arange(4)).value == 12


def test_one_group_gives_no_interval():
    value, low, high = mean_interval(np.array([1.0, 3.0]), np.zeros(2))
    assert value == 2 and np.isnan([low, high]).all()


def test_episodes_without_weather_stand_alone():
    groups = episode_groups(np.array([7, np.nan, 7, np.nan, 3]))
    assert groups[0] == groups[2] and len(set(groups)) == 4


def test_many_episodes_give_the_normal_interval():
    values = np.random.default_rng(0).normal(0, 1, 30_500)
    _, low, high = mean_interval(values, np.arange(values.size))
    assert high - low == pytest.approx(2 * 1.96 / np.sqrt(values.size), rel=0.08)


@pytest.mark.parametrize("lost", [0.003, 0.015, 0.03, 0.06])
@pytest.mark.parametrize(("spread", "worth"), [(0.03, 1.0), (0.0, 1 / 60)], ids=["whole episodes", "slots at a target"])
def test_rare_losses(lost, spread, worth):
    def sample(rng):
        return Sample(rng.normal(1, spread, 100) - worth * (rng.random(100) < lost), worth)

    def steady(rng):
        return Sample(rng.normal(1, spread, 100), worth)

    groups, truth = np.arange(100), 1 - lost * worth
    assert coverage(truth, lambda rng: mean_interval(sample(rng), groups)) >= 0.93
    assert coverage(1 / truth, lambda rng: share_interval(steady(rng), sample(rng), groups)) >= 0.93


def test_a_sample_without_a_loss_or_a_win_gives_the_exact_binomial_limit():
    none_of_50 = binomtest(0, 50).proportion_ci().high
    assert mean_interval(Sample(np.ones(50), 1.0), np.arange(50)).low == pytest.approx(1 - none_of_50)
    assert mean_interval(Sample(np.zeros(50), 1.0), np.arange(50)) == pytest.approx((0, 0, none_of_50))


def test_a_slot_that_is_worth_little_beside_the_spread_widens_nothing():
    values = np.random.default_rng(0).normal(28, 0.5, 100)
    assert mean_interval(Sample(values, 28 / 8), np.arange(100)) == mean_interval(values, np.arange(100))


def slow_series(rng, count=300, correlation=0.85):
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=count + 50))[50:]


def test_weather_and_a_series_both_count():
    def interval(rng):
        values, week = weather(rng, 10, 300)
        gain_db = slow_series(rng)
        return mean_interval(values + 3 * gain_db, episode_groups(week, gain_db))

    assert coverage(10, interval) >= 0.93


@pytest.mark.parametrize("gain_db", [np.random.default_rng(0).normal(size=100), np.full(100, -70.1)])
def test_gains_that_are_no_series_make_no_groups(gain_db):
    assert len(set(episode_groups(np.full(100, np.nan), gain_db))) == 100


def test_series_that_the_user_has_marked_are_not_counted_twice():
    blocks, rng = np.arange(200) // 10, np.random.default_rng(0)
    assert episode_groups(blocks, rng.normal(0, 5, 20)[blocks] + rng.normal(size=200)).tolist() == blocks.tolist()
