"""The binomial interval of an outage: where it is used, and that it covers."""

import dataclasses

import numpy as np
import pytest
from scipy.stats import binomtest

from ehrelay.envs import Scenario
from ehrelay.evaluation import evaluate, run_policy
from ehrelay.evaluation.relay.outage_interval import outage_interval
from ehrelay.evaluation.studies.batteryless import relay_outage
from ehrelay.evaluation.studies.lab import SCENARIOS

BATTERYLESS = Scenario.load(SCENARIOS / "battery-less.toml")
AMPLE = Scenario.load(SCENARIOS / "dual-hop.toml")
RULE = "all-on,split=0.5,power=1"


def exact(outage, slots):
    return tuple(binomtest(round(outage * slots), slots).proportion_ci())


def is_binomial(policy, scenario, utility="sum", **options):
    row = evaluate(policy, scenario, utility, 5, outage_mbps=1e-6, **options).summary.iloc[0]
    return (row["outage_low"], row["outage_high"]) == pytest.approx(exact(row["outage"], 5 * scenario.slots))


def test_a_rare_outage_and_its_throughput_have_the_interval_of_their_slots():
    results = evaluate([RULE], BATTERYLESS.replace(terminal_power_dbm=72), episodes=300)
    row, other = results.summary.iloc[0], results.outage(2e-6).iloc[0]
    assert 0 < row["outage"] < other["outage"] < 0.05
    for each in (row, other):
        assert (each["outage_low"], each["outage_high"]) == pytest.approx(exact(each["outage"], 6000))
    assert row["rate_mbps_low"] == pytest.approx(1e-6 * (1 - row["outage_high"]))
    assert any("binomial" in note for note in results.notes)


@pytest.mark.parametrize(
    "changes",
    [
        {"fading_correlation": 0.5},
        {"doppler_hz": 0.1},
        {"mean_gains_db": None},
        {"gain_delay_slots": 1},
        {"capacity_j": 10.0},
    ],
)
def test_a_system_with_a_memory_keeps_the_interval_of_its_episodes(changes):
    assert is_binomial([RULE], BATTERYLESS) and not is_binomial([RULE], BATTERYLESS.replace(**changes))


def test_so_do_a_policy_that_may_remember_a_pool_and_given_episodes():
    assert not is_binomial([lambda observation: np.ones(3)], BATTERYLESS)
    assert not is_binomial({"pool": [RULE, RULE]}, BATTERYLESS)
    assert not is_binomial([RULE], BATTERYLESS, instances=[BATTERYLESS.sample()] * 5)
    assert is_binomial([RULE], AMPLE) and not is_binomial([RULE], AMPLE.replace(initial_j=5.0))


@pytest.mark.parametrize("policy", [RULE, "best-relay,split=0.5,power=1", "greedy"])
@pytest.mark.parametrize("utility", ["sum", "min"])
@pytest.mark.parametrize("system", [BATTERYLESS, AMPLE], ids=["battery-less", "ample"])
def test_the_rules_that_count_as_without_memory_give_the_same_rates_in_any_order(policy, utility, system):
    scenario = system.replace(relays=2, slots=6)
    assert is_binomial([policy], scenario, utility)
    instance = scenario.sample()
    arrays = {name: getattr(instance, name)[::-1] for name in ("gains", "relay_gains", "renewable_w")}
    forwards, backwards = (
        run_policy(policy, each, scenario, utility).result.rate_bps
        for each in (instance, dataclasses.replace(instance, **arrays))
    )
    np.testing.assert_allclose(forwards, backwards[::-1], rtol=1e-9)


@pytest.mark.parametrize("power_dbm", [50, 70])
def test_it_covers_the_true_outage(power_dbm):
    scenario, runs, episodes = BATTERYLESS.replace(terminal_power_dbm=power_dbm), 1000, 30
    shares = evaluate([RULE], scenario, episodes=runs * episodes).episodes["outage"].to_numpy().reshape(runs, -1)
    truth, trials = relay_outage(scenario, 3.0, 0.5), np.full(episodes, scenario.slots)
    intervals = [outage_interval(each, np.arange(episodes), trials) for each in shares]
    assert np.mean([low <= truth <= high for _, low, high in intervals]) >= 0.94
