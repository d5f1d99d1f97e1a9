"""How well the simple rules and `lyapunov` play."""

import numpy as np
import pytest
from causal_cases import OTHER_SYSTEM, UNCERTAIN, UNTUNED, play
from own_systems import fair, stepped
from usual_systems import USUAL

from ehrelay.baselines import make_rule
from ehrelay.baselines.causal.tuning import utilities_bps
from ehrelay.envs import Scenario, Schedule, TwoWayRelayEnv, simulate
from ehrelay.envs.system.utility import SUM, Utility
from ehrelay.evaluation import run_policy


@pytest.mark.parametrize("system", ["no battery", "no battery, decode", "no battery, bursts"])
@pytest.mark.parametrize("utility", ["sum", "throughput"])
def test_without_a_battery_no_rule_holds_back(system, utility):
    scenario = USUAL[system]
    options = {"best-relay": {"split": 0.5, "power": 1}, "greedy": {}, "untrained": {}, "lyapunov": UNTUNED["lyapunov"]}
    best_relay, *others = (
        utilities_bps(make_rule(name, scenario, utility, **given), scenario, Utility.of(utility), "train", 100).mean()
        for name, given in options.items()
    )
    assert 0 < 0.99 * best_relay < min(others)
    assert min(others) > 0.98 * max(others)


@pytest.mark.parametrize(
    ("keys", "utility"),
    [({}, "throughput"), ({"gain_error_db": 2.0}, "throughput"), ({}, stepped), ({}, fair)],
)
def test_prices_beat_the_best_relay_on_own_systems(keys, utility):
    scenario = Scenario.load("swipt").replace(max_selected=1, target_rate_bps=3e6, **keys)
    options = {"best-relay": {}, "lyapunov": {"decay": 2, "taper": 3}, "untrained": {}}
    best_relay, lyapunov, untrained = (
        utilities_bps(make_rule(name, scenario, utility, **given), scenario, Utility.of(utility), "train", 150).mean()
        for name, given in options.items()
    )
    assert lyapunov > 1.01 * best_relay
    assert untrained > 0.97 * lyapunov


@pytest.mark.parametrize("utility", ["sum", "min"])
@pytest.mark.parametrize("scenario", [UNCERTAIN, OTHER_SYSTEM, Scenario.load("solar").replace(relays=1)])
def test_untrained_steps_a_default_env_as_the_action_0_steps_a_priced_one(scenario, utility):
    priced, instance = TwoWayRelayEnv(scenario, utility, action_mode="priced"), scenario.sample(4)
    priced.reset(options={"instance": instance})
    rate_bps = [priced.step(np.zeros(priced.action_space.shape))[4]["rate_bps"] for _ in range(scenario.slots)]
    assert np.any(rate_bps)
    assert np.array_equal(
        play(make_rule("untrained", scenario, utility), scenario, instance, utility)["rate_bps"], rate_bps
    )


def test_lyapunov_beats_the_best_relay_and_keeps_given_settings():
    scenario = Scenario.load("swipt")
    rules = make_rule("lyapunov", scenario, taper=4), make_rule("best-relay", scenario)
    own_bps, simple_bps = (utilities_bps(rule, scenario, SUM, "train", 200).mean() for rule in rules)
    assert own_bps > 1.06 * simple_bps
    assert rules[0].settings["taper"] == 4


@pytest.mark.parametrize("utility", ["sum", "min"])
@pytest.mark.parametrize(
    "scenario", [Scenario.load("zigbee"), Scenario.load("swipt"), OTHER_SYSTEM.replace(relay_noise_dbm=-25)]
)
@pytest.mark.filterwarnings("ignore:greedy is set up")
def test_greedy_has_the_best_rate_of_the_slot(scenario, utility):
    scenario, rng = scenario.replace(slots=1), np.random.default_rng(0)
    for seed in range(5):
        instance, shape = scenario.sample(seed), (1, scenario.relays)
        greedy_bps = run_policy("greedy", instance, scenario, utility).utility_bps
        powers_w = np.minimum(10 ** rng.uniform(-1.5, 0.7, (100, *shape)), 1) * instance.constants.max_relay_power_w
        rivals = [Schedule(rng.random(shape) < 0.8, np.ones(shape), power_w) for power_w in powers_w]
        best_bps = max(simulate(instance, each).utility_bps(utility) for each in rivals)
        assert greedy_bps >= 0.998 * best_bps


def mean_bps(policy, scenario, episodes):
    return np.mean([play(policy, scenario, scenario.sample(5, episode=i))["rate_bps"].sum() for i in range(episodes)])


@pytest.mark.parametrize("name", ["all-on", "best-relay"])
def test_tuning_beats_full_power(name):
    scenario = Scenario.load("swipt")
    tuned, plain = make_rule(name, scenario), make_rule(name, scenario, split=1.0, power=1.0)
    assert mean_bps(tuned, scenario, 30) > 1.05 * mean_bps(plain, scenario, 30)


def test_best_relay_picks_one_that_can_pay():
    scenario = Scenario()
    played = play(make_rule("best-relay", scenario), scenario, scenario.sample())
    assert played["selected"].sum(axis=1).max() == 1
    assert not played["denied"].any()
