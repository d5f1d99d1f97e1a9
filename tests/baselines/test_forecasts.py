"""The forecasts that `mpc` and the value agent plan with."""

from dataclasses import replace

import numpy as np
import pytest
from causal_cases import OTHER_SYSTEM
from usual_systems import USUAL

from ehrelay.baselines.causal.forecast import Tracker
from ehrelay.baselines.causal.tuning import draw_episodes
from ehrelay.envs import InputError, Scenario, TwoWayRelayEnv
from ehrelay.envs.core import EnvCore


def test_the_direct_link_is_forecast_like_the_others():
    scenario = USUAL["direct"].replace(fading_correlation=0.99, gain_error_db=3.0)
    envs, tracker = EnvCore(200, scenario), Tracker(scenario)
    envs.seed(0)
    envs.reset()
    for _ in range(4):
        views = envs.views()
        forecast = tracker.update(views)
        envs.step(np.zeros((200, 6)))
    raw, filtered = (
        np.log(gains / envs.batch["direct_gains"][:, 3]).std() for gains in (views.direct_gain, forecast.channel[1])
    )
    assert filtered < 0.8 * raw
    without_mean = tracker.update(replace(views, mean_direct_gain=0 * views.direct_gain))
    assert without_mean.channel.direct_gain.tolist() == views.direct_gain.tolist()


def test_a_forecast_refuses_other_episodes_than_it_began_with():
    scenario = Scenario.load("swipt")
    few, many, tracker = EnvCore(2, scenario), EnvCore(3, scenario), Tracker(scenario)
    few.reset()
    many.reset()
    tracker.update(few.views())
    many.step(np.zeros((3, 12)))
    with pytest.raises(InputError, match="changed within an episode"):
        tracker.update(many.views())


def test_forecasts_know_unequal_relays_from_the_first_slot():
    env = TwoWayRelayEnv(OTHER_SYSTEM)
    env.reset(seed=0)
    means_w = draw_episodes(OTHER_SYSTEM, "validation", 500)["renewable_w"].mean(axis=(0, 1))
    forecast = Tracker(OTHER_SYSTEM).update(env.view())
    assert forecast.renewable_w[:, 0] == pytest.approx(means_w, rel=0.06)
    assert forecast.total_w[:, -1] == pytest.approx(4 * means_w, rel=0.06)


def test_the_filter_beats_the_raw_measurement():
    scenario = Scenario.load("swipt-uncertain").replace(gain_error_db=4.0)
    env, tracker, raw, filtered = TwoWayRelayEnv(scenario), Tracker(scenario), [], []
    for seed in range(40):
        env.reset(seed=seed)
        for truth in env.instance.gains:
            raw.append(np.log(env.view().gains / truth))
            filtered.append(np.log(tracker.update(env.view()).gains / truth))
            env.step(np.zeros(12))
    assert np.mean(np.square(filtered)) < 0.6 * np.mean(np.square(raw))
