"""Training on brighter and darker copies of a trace's episodes."""

import numpy as np
import pytest

from ehrelay.agents import load_agent, train
from ehrelay.agents.config import resolve_config
from ehrelay.agents.run_folder import Run, load_arrays
from ehrelay.agents.sb3.models import make_env
from ehrelay.baselines.relay_task import RelayTask
from ehrelay.envs import Scenario
from ehrelay.envs.tasks.playing import validation_score

NOON = Scenario.load("solar").replace(relays=2, slots=2, start_s=43200.0, forecast_error_db=1.0)


def second_episodes(scenario, spread, envs):
    """Those that follow the first ones without a reset."""
    config = resolve_config("ppo", {"weather_spread": spread, "rollout_steps": 2 * envs, "twins": 2}, False, None)
    env = make_env(Run("ppo", scenario.to_dict(), "sum", 0, 100, config=config), RelayTask(scenario))
    np.random.seed(0)
    env.seed(0)
    env.reset()
    for _ in range(scenario.slots):
        env.step(np.zeros((envs, *env.action_space.shape)))
    return env.core.batch


@pytest.mark.parametrize("envs", [2, 4000])
def test_twins_share_one_factor_on_the_harvest_and_its_forecast(envs):
    plain, varied = (second_episodes(NOON, spread, envs) for spread in (0.0, 0.5))
    factors = varied["renewable_w"][:, 0, 0] / plain["renewable_w"][:, 0, 0]
    for name in ("renewable_w", "forecast_renewable_w"):
        np.testing.assert_allclose(varied[name], factors[:, None, None] * plain[name])
    np.testing.assert_array_equal(varied["gains"], plain["gains"])
    np.testing.assert_allclose(factors[::2], factors[1::2])
    assert (factors != 1).all()
    if envs > 2:
        assert (factors.mean(), np.log(factors).std()) == pytest.approx((1.0, 0.5), abs=0.04)


def test_a_law_of_arrivals_stays_as_it_is():
    scenario = Scenario.load("zigbee").replace(slots=2)
    plain, varied = (second_episodes(scenario, spread, 4)["renewable_w"] for spread in (0.0, 0.5))
    assert plain.all()
    np.testing.assert_array_equal(varied, plain)


def test_the_seed_decides_the_factors_and_validation_has_none(tmp_path):
    config = {"weather_spread": 1.0, "rollout_steps": 16, "validation_episodes": 4, "width": 8}
    scenario = NOON.replace(initial_j=300.0, slots=4)
    runs = [train(scenario, out=tmp_path / name, steps=32, config=config, progress=False) for name in "ab"]
    np.testing.assert_array_equal(*(load_arrays(tmp_path / name / "snapshots/32.npz")["matrix0"] for name in "ab"))
    score_bps = validation_score(load_agent(tmp_path / "a", scenario), RelayTask(scenario, "sum"), 4)
    assert runs[0].progress["validation_utility_bps"] == score_bps
