"""No policy takes a slot's mean harvest as certain, and no causal policy beats `dp`."""

import numpy as np
import pytest

from ehrelay.baselines import Policy, make_rule
from ehrelay.baselines.causal.tuning import utilities_bps
from ehrelay.envs import Scenario
from ehrelay.envs.control.harvests import Harvests
from ehrelay.envs.control.slot import Slots
from ehrelay.envs.system.link import Channel
from ehrelay.envs.system.utility import Utility
from ehrelay.evaluation import run_policy

SENSOR = Scenario.load("sensor").replace(
    relays=1,
    slots=10,
    fading_correlation=0.0,
    positions_m=[[0, 10]],
    direct_link="none",
    energy_order="same-slot",
    capacity_j=5e-6,
    initial_j=0.0,
    renewable_probability=0.3,
    static_power_w=1e-4,
)
NO_BATTERY = Scenario.load("swipt").replace(
    relays=1,
    slots=4,
    positions_m=[[0, 0.5]],
    energy_order="same-slot",
    capacity_j=0.0,
    initial_j=0.0,
    static_power_w=6e-6,
    target_rate_bps=5e5,
)
PRICES = {"lyapunov": {"price": 0.7, "decay": 2, "taper": 3}}  # tuning them would take long
RIVALS = ("all-on", "greedy", "untrained")


class SideBySide(Policy):
    """`dp` in a batch. With fixed positions, all episodes share its tables."""

    def __init__(self, dp):
        self.dp = dp

    def act_batch(self, observations, views):
        actions = [self.dp.act(observation, views[n]) for n, observation in enumerate(observations)]
        return {name: np.array([action[name] for action in actions]) for name in actions[0]}


def scores_bps(rule, scenario, utility, episodes):
    policy = make_rule(rule, scenario, utility)
    return utilities_bps(
        SideBySide(policy) if rule == "dp" else policy, scenario, Utility.of(utility), "test", episodes
    )


def is_significantly_above(rival_bps, own_bps):
    """By 2.5 standard errors of the paired difference, beyond the 2% that the grids of `dp` may cost."""
    lead_bps = rival_bps - 1.02 * own_bps
    return lead_bps.mean() > 2.5 * lead_bps.std(ddof=1) / np.sqrt(lead_bps.size)


def random_system(seed):
    """A scenario with unit noise and a mean harvest of about 1 J, and a utility."""
    rng = np.random.default_rng(seed)

    def one_of(*values):
        return values[rng.integers(len(values))]

    order = ("same-slot", "charge-first", "same-slot", "spend-first")[seed % 4]
    capacity_j = one_of(0.0, 0.5, 2.0, 8.0) if order == "same-slot" else one_of(2.0, 4.0, 8.0)
    chance = one_of(0.15, 0.3, 0.7)
    bursts = {"renewable": "bernoulli", "renewable_probability": chance, "renewable_max_w": 1 / chance}
    spread = {"renewable_mean_w": 1.0, "renewable_std_w": 1.0, "renewable_min_w": 0.0, "renewable_max_w": 4.0}
    relaying = one_of("one-way", "two-way")
    scenario = Scenario(
        **dict.fromkeys(("terminal_power_dbm", "relay_noise_dbm", "terminal_noise_dbm"), 30.0),
        **one_of(bursts, spread),
        relays=one_of(1, 2),
        slots=4,
        slot_s=1.0,
        bandwidth_hz=1.0,
        mean_gains_db=[10.0, 7.0],
        direct_gain_db=-5.0,
        fading=one_of("rayleigh", "rician", "none"),
        relaying=relaying,
        direct_link=one_of("none", "select", "combine") if relaying == "one-way" else "none",
        forwarding=one_of("amplify", "decode"),
        max_selected=one_of(None, 1),
        power_splitting=one_of(True, False),
        harvest_share=one_of(0.0, 0.0, 0.2),
        rf_efficiency=one_of(0.0, 0.1),
        renewable_efficiency=1.0,
        energy_order=order,
        capacity_j=capacity_j,
        initial_j=one_of(0.0, 1.0) * capacity_j,
        max_relay_power_dbm=one_of(30.0, 50.0),
        amplifier_factor=1.0,
        static_power_w=one_of(0.0, 0.5, 1.5),
        receive_power_w=0.0,
        idle_power_w=one_of(0.0, 0.05),
        leakage_j=one_of(0.0, 0.05) * (capacity_j > 0),
        target_rate_bps=one_of(0.4, 0.8),
    )
    return scenario, ("sum", "throughput", "min")[seed % 3]


@pytest.mark.parametrize("seed", range(10))
def test_no_causal_policy_beats_dp(seed):
    scenario, utility = random_system(seed)
    dp_bps = scores_bps("dp", scenario, utility, 24)
    for rule in RIVALS:
        assert not is_significantly_above(scores_bps(rule, scenario, utility, 24), dp_bps), rule


@pytest.mark.parametrize("rule", ["dp", "best-relay", "greedy", "lyapunov", "untrained", "mpc"])
def test_a_burst_is_spent_although_the_mean_harvest_cannot_pay(rule):
    def total_bps(name):
        policy = make_rule(name, SENSOR, **PRICES.get(name, {}))
        return sum(run_policy(policy, SENSOR.sample(seed), SENSOR).utility_bps for seed in range(3))

    assert total_bps(rule) >= 0.95 * total_bps("all-on") > 0


@pytest.mark.parametrize("rule", ["dp", "greedy"])
def test_a_relay_with_no_battery_allows_for_a_low_harvest(rule):
    reference_bps = scores_bps("all-on", NO_BATTERY, "throughput", 50).mean()
    assert scores_bps(rule, NO_BATTERY, "throughput", 50).mean() >= reference_bps > 0


@pytest.mark.parametrize("chance", [0.05, 0.15, 0.3])
def test_greedy_counts_on_the_bursts_of_each_of_many_relays(chance):
    places_m = [[0, 10 + l / 4] for l in range(8)]
    scenario = SENSOR.replace(relays=8, slots=6, positions_m=places_m, capacity_j=0.0, renewable_probability=chance)
    all_on = make_rule("all-on", scenario, "throughput", split=1, power=1)
    reference_bps = utilities_bps(all_on, scenario, Utility.of("throughput"), "test", 20).mean()
    assert scores_bps("greedy", scenario, "throughput", 20).mean() >= 1.02 * reference_bps > 0


def test_outcomes_follow_a_forecast_and_serve_any_number_of_relays():
    harvests = Harvests.of(np.array([[0.0], [0.0], [0.0], [4.0]])).around(np.array([[1.0], [3.0]]))
    slots = Slots.of(SENSOR.constants, Channel(np.ones((2, 2, 3))), np.zeros((2, 3))).in_outcomes(harvests)
    np.testing.assert_allclose(slots.mean(slots.stored_j) / SENSOR.slot_s, [[1.0] * 3, [3.0] * 3])
