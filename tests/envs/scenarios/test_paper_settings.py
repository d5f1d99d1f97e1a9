"""Settings as papers state them: mean gains in dB, no fading, Bernoulli arrivals, unit noise and bandwidth."""

import dataclasses

import numpy as np
import pytest

from ehrelay.envs import InputError, Instance, Scenario, TwoWayRelayEnv, export_instances, import_instances

SWIPT = Scenario.load("swipt")
UNIT = Scenario(
    relays=2, bandwidth_hz=1, relay_noise_dbm=30, terminal_noise_dbm=30, mean_gains_db=[20, [0, 10]], fading="rayleigh"
)
BURSTS = SWIPT.replace(renewable="bernoulli", renewable_probability=0.02)

pytestmark = pytest.mark.filterwarnings("error")


def test_mean_gains_take_the_place_of_the_geometry_and_keep_the_fading():
    given, placed = UNIT.sample(3), UNIT.replace(mean_gains_db=None).sample(3)
    np.testing.assert_allclose(given.mean_gains, [[100, 100], [1, 10]])
    np.testing.assert_allclose(given.gains / given.mean_gains, placed.gains / placed.mean_gains)
    assert not given.relay_gains.any()
    assert given.positions_m is None and given.distance_m is None
    assert UNIT.replace(mean_gains_db=3).sample() == UNIT.replace(mean_gains_db=[3, 3]).sample()


def test_observations_are_scaled_by_the_mean_gains():
    low, high = (TwoWayRelayEnv(UNIT.replace(mean_gains_db=[db, db + 6])).reset(seed=0)[0] for db in (-70, 20))
    np.testing.assert_allclose(low, high, atol=1e-6)
    assert high[2] == pytest.approx(-high[3])


def test_without_fading_every_gain_is_its_mean():
    instance = SWIPT.with_settings(["fading=none"]).sample(1)
    assert (instance.gains == SWIPT.sample(1).mean_gains).all()
    assert (instance.relay_gains == instance.relay_gains[0]).all() and instance.relay_gains.any()


def test_bernoulli_arrivals_are_independent_and_keep_their_draws():
    scenario = BURSTS.replace(slots=5000, renewable_probability=0.3)
    arrives = scenario.sample().renewable_w / scenario.renewable_max_w
    assert set(arrives.flat) == {0, 1}
    assert arrives.mean() == pytest.approx(0.3, abs=0.01)
    assert abs(np.corrcoef(np.hstack([arrives[1:], arrives[:-1]]).T) - np.eye(8)).max() < 0.05
    assert (scenario.replace(slots=9, relays=2).sample().renewable_w > 0).tolist() == (arrives[:9, :2] > 0).tolist()


@pytest.mark.parametrize("setting", ["fading=none", "renewable=bernoulli", "mean_gains_db=[3,[1,2,3,4]]"])
def test_each_setting_takes_format_3_in_a_scenario_but_not_in_its_instances(tmp_path, setting):
    scenario = SWIPT.with_settings([setting])
    scenario.save(tmp_path / "a.toml")
    assert Scenario.load(tmp_path / "a.toml") == scenario
    assert (scenario.to_dict()["format"], scenario.sample().to_dict()["format"]) == (3, 1)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("mean_gains_db=[1,2,3]", "from S1, from S2"),
        ("mean_gains_db=[1,[2,3]]", r"mean_gains_db\[1\] has 2 entries: relays = 3"),
        ("mean_gains_db=[1,999]", r"mean_gains_db\[1\] = 999"),
        ("mean_gains_db=0;relays=1;positions_m=[[0,0]]", "mean_gains_db and positions_m"),
        ("renewable_probability=2", "renewable_probability = 2"),
    ],
)
def test_a_bad_setting_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        Scenario().with_settings(settings.split(";"))


def test_forks_follow_the_settings():
    scenario = BURSTS.replace(fading="none", mean_gains_db=5, gain_error_db=2, renewable_probability=0.03, slots=40)
    env = TwoWayRelayEnv(scenario, lookahead=20)
    env.reset(seed=0)
    truth, forks = env.instance, [env.fork(seed).instance for seed in range(20)]
    assert truth.renewable_w[1:21].any()
    for fork in forks:
        assert (fork.gains == truth.gains).all()
        assert (fork.renewable_w[1:21] == truth.renewable_w[1:21]).all()  # an error in dB hides no arrival
    assert np.mean([fork.renewable_w[21:] > 0 for fork in forks]) == pytest.approx(0.03, abs=0.015)


@pytest.mark.parametrize("suffix", ["mat", "npz", "csv"])
def test_gains_above_1_come_back_from_our_own_files(tmp_path, suffix):
    instance = UNIT.sample()
    export_instances(tmp_path / f"a.{suffix}", instance)
    np.testing.assert_allclose(import_instances(tmp_path / f"a.{suffix}", UNIT)[0].gains, instance.gains)


def test_a_file_is_doubted_for_gains_above_1_unless_its_noise_is_normalised(tmp_path):
    UNIT.sample().save(tmp_path / "unit.json")
    assert Instance.load(tmp_path / "unit.json") == UNIT.sample()
    instance = SWIPT.sample()
    dataclasses.replace(instance, gains=-10 * np.log10(instance.gains)).save(tmp_path / "loss.json")
    with pytest.warns(UserWarning, match="gains has values above 1"):
        Instance.load(tmp_path / "loss.json")
