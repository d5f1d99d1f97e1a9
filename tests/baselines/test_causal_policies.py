"""What holds for every causal policy: it sees no future, plays any system, and does the same in a batch."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from causal_cases import OTHER_SYSTEM, SWIPT, UNCERTAIN, UNTUNED, play
from own_systems import Amplify, Distorted, Overheard, stepped
from usual_systems import USUAL

from ehrelay.agents import load_agent, pretrained_folder
from ehrelay.agents.pretrained.adaptation import Choice, adapted
from ehrelay.baselines import RULES, Policy, make_rule
from ehrelay.baselines.causal.policy import is_batched
from ehrelay.baselines.causal.registry import RULE_NAMES
from ehrelay.envs import UTILITIES, InputError, Scenario
from ehrelay.envs.core import EnvCore
from ehrelay.envs.system.physics import POWER
from ehrelay.envs.system.utility import Utility
from ehrelay.evaluation import run_policy

IDLE_OPTIONS = "ignore:the option .* has no effect"  # `UNTUNED` is the same for every system and utility
pytestmark = pytest.mark.filterwarnings(IDLE_OPTIONS)
BATCHED = ["random", "all-on", "best-relay", "greedy", "lyapunov", "untrained", "specialist", "general"]


def build(name, scenario, utility):
    if name == "specialist":
        return load_agent(pretrained_folder(scenario, utility), scenario)
    if name == "general":
        return adapted(Choice(), scenario, Utility.of(utility))
    return make_rule(name, scenario, utility, **UNTUNED.get(name, {}))


def with_another_future(scenario):
    """Two episodes that differ only in what is hidden until slot 3."""
    instance, other = scenario.sample(1), scenario.sample(2)
    # A slot's gains are known in it. Its harvest, and every forecast, are not.
    firsts = {"gains": 3, "known_gains": 3, "relay_gains": 3, "renewable_w": 2, "forecast_gains": 0}
    firsts |= {"direct_gains": 3, "known_direct_gains": 3, "forecast_direct_gains": 0}
    spliced = {
        key: np.concatenate([getattr(instance, key)[:first], getattr(other, key)[first:]])
        for key, first in (firsts | {"forecast_renewable_w": 0}).items()
        if getattr(instance, key) is not None
    }
    return instance, replace(instance, **spliced)


@pytest.mark.parametrize("utility", ["sum", "min"])
@pytest.mark.parametrize(
    ("name", "scenario"),
    [(name, each) for name in [*RULES, "specialist", "general"] for each in (SWIPT, UNCERTAIN)] + [("dp", SWIPT)],
    ids=lambda value: getattr(value, "name", value),
)
def test_the_future_changes_no_earlier_action(name, scenario, utility):
    policy = build(name, scenario, utility)
    one, two = (run_policy(policy, each, scenario, utility) for each in with_another_future(scenario))
    for key in ("selected", "split", "power_w"):
        assert np.array_equal(getattr(one.schedule, key)[:3], getattr(two.schedule, key)[:3])
    assert one.schedule.selected[:3].any()
    assert utility == "min" or one.utility_bps != two.utility_bps


ONE_AT_A_TIME = SWIPT.replace(max_selected=1, target_rate_bps=2e6)
OWN_SYSTEMS = {
    "throughput": (ONE_AT_A_TIME, "throughput"),
    "own link": (ONE_AT_A_TIME.replace(forwarding=Distorted()), "min"),
    "both own": (OTHER_SYSTEM.replace(forwarding=Overheard()), stepped),
    "max_selected": (ONE_AT_A_TIME, "sum"),
}


@pytest.mark.parametrize(("scenario", "utility"), OWN_SYSTEMS.values(), ids=OWN_SYSTEMS)
@pytest.mark.parametrize("name", RULE_NAMES)
@pytest.mark.filterwarnings("error")
def test_every_rule_plays_own_systems_without_the_future(name, scenario, utility):
    options = {"mpc": {"tries": 4}, "all-on": {"split": 0.5}, "best-relay": {"split": 0.5}} | UNTUNED
    policy, instances = make_rule(name, scenario, utility, **options.get(name, {})), with_another_future(scenario)
    one, two = (play(policy, scenario, each, utility) for each in instances)
    for key in ("selected", "split", "power_w"):
        assert np.array_equal(one[key][:3], two[key][:3])
    assert one["selected"][:3].any()
    assert name in ("random", "all-on") or not one["denied"].any()
    if is_batched(policy):
        together = play_together(policy, scenario, utility, instances)
        np.testing.assert_allclose(together[0, :, POWER], one["power_w"], rtol=1e-9)


@pytest.mark.parametrize(("system", "utility"), list(zip(USUAL, itertools.cycle(["min", "throughput", "sum"]))))
@pytest.mark.parametrize("name", [*RULE_NAMES, "specialist", "general"])
@pytest.mark.filterwarnings("error")
def test_every_policy_plays_the_usual_systems_without_the_future(name, system, utility):
    scenario = USUAL[system]
    if name == "dp":
        scenario = scenario.replace(gain_error_db=0.0)
    options = {"mpc": {"tries": 2}, "all-on": {"split": 0.5, "power": 1}, "best-relay": {"split": 0.5}}
    if name in options:
        policy = make_rule(name, scenario, utility, **options[name])
    else:
        policy = (
            adapted(Choice(name), scenario, Utility.of(utility))
            if name == "specialist"
            else build(name, scenario, utility)
        )
    instances = with_another_future(scenario)
    one, two = (play(policy, scenario, each, utility) for each in instances)
    # Under same-slot, what is carried out in slot 2 depends on that slot's harvest, which is spliced.
    known = 2 if scenario.constants.same_slot else 3
    for key in ("selected", "split", "power_w"):
        assert np.array_equal(one[key][:known], two[key][:known])
    assert one["selected"].any() or two["selected"].any()
    if is_batched(policy):
        together = play_together(policy, scenario, utility, instances)
        np.testing.assert_allclose(together[0, :, POWER], one["power_w"], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "utility"),
    [("greedy", "sum"), *itertools.product(["best-relay", "lyapunov", "untrained", "dp"], UTILITIES)],
)
def test_the_built_in_link_written_again_scores_the_same(name, utility):
    built_in_bps, own_bps = (
        sum(
            Utility.of(utility).score_bps(each.constants, play(policy, each, each.sample(i), utility)["rate_bps"])
            for i in range(3)
        )
        for each in (ONE_AT_A_TIME, ONE_AT_A_TIME.replace(forwarding=Amplify()))
        for policy in [build(name, each, utility)]
    )
    assert own_bps == pytest.approx(built_in_bps, rel=0.03) and own_bps > 0


def play_together(policy, scenario, utility, instances):
    """The outcomes [episode, slot, row, relay] of a batch."""
    core, outcomes = EnvCore(len(instances), scenario, utility), []
    observations = core.reset(instances)
    policy.reset_batch(range(len(instances)))
    for _ in range(scenario.slots):
        observations, *_, outcome = core.step(policy.act_batch(observations, core.views()))
        outcomes.append(outcome)
    return np.stack(outcomes, axis=1)


@pytest.mark.parametrize(("scenario", "utility"), [(UNCERTAIN, "min"), (OTHER_SYSTEM, "sum")])
@pytest.mark.parametrize("name", BATCHED)
def test_a_batch_gets_the_actions_of_single_episodes(name, scenario, utility):
    policy, instances = build(name, scenario, utility), [scenario.sample(episode=i) for i in range(70)]
    assert is_batched(policy)
    together = play_together(policy, scenario, utility, instances)
    for i in (0, 1, 69):
        alone = run_policy(policy, instances[i], scenario, utility, seed=i).schedule
        assert alone.selected.any()
        assert np.array_equal(together[i, :, :3].swapaxes(0, 1), [alone.selected, alone.split, alone.power_w])


def test_a_batch_may_start_at_different_times_of_day():
    scenario = Scenario.load("solar").replace(slots=6, initial_j=500.0)
    policy = build("specialist", scenario, "sum")
    instances = [replace(scenario.sample(), start_s=start_s) for start_s in (0.0, 40000.0)]
    together = play_together(policy, scenario, "sum", instances)[:, :, POWER]
    assert np.array_equal(together, [run_policy(policy, each, scenario).schedule.power_w for each in instances])
    assert not np.array_equal(*together)


def test_a_subclass_that_rewrites_only_the_single_form_is_not_batched():
    class Both(Policy):
        def act_batch(self, observations, views):
            return observations

    class OwnAct(Both):
        def act(self, observation, view):
            return observation

    class OwnReset(Both):
        def reset(self, seed):
            self.seed = seed

    assert [is_batched(each()) for each in (Policy, Both, OwnAct, OwnReset)] == [False, True, False, False]


@pytest.mark.parametrize("utility", ["sum", "min"])
@pytest.mark.parametrize("name", ["best-relay", "lyapunov", "untrained", "dp", "general"])
def test_limits_that_mean_no_limit_cost_nothing(name, utility):
    unlimited = SWIPT.replace(max_relay_power_dbm=150, capacity_j=1e4)
    limited_bps, unlimited_bps = (
        sum(run_policy(policy, each.sample(episode=i), each, utility).utility_bps for i in range(12))
        for each in (SWIPT, unlimited)
        for policy in [build(name, each, utility)]
    )
    assert unlimited_bps > 0.93 * limited_bps > 0


@pytest.mark.parametrize("name", ["best-relay", "lyapunov", "untrained", "dp", "general"])
def test_the_unit_of_energy_changes_nothing(name):
    energies = ("capacity_j", "initial_j", "leakage_j", "slot_s")
    scaled = OTHER_SYSTEM.replace(**{key: 1024 * getattr(OTHER_SYSTEM, key) for key in energies})
    one, two = (run_policy(build(name, each, "min"), each.sample(), each, "min") for each in (OTHER_SYSTEM, scaled))
    assert one.utility_bps > 0
    assert one.schedule.power_w == pytest.approx(two.schedule.power_w, rel=1e-6, abs=0)


@pytest.mark.parametrize("utility", ["sum", "min"])
@pytest.mark.parametrize("name", ["best-relay", "greedy", "lyapunov", "untrained", "dp", "general"])
@pytest.mark.parametrize(
    "changes",
    [
        {"initial_j": 0, "rf_efficiency": 0, "renewable_efficiency": 0},
        {"static_power_w": 0, "receive_power_w": 0, "idle_power_w": 0, "leakage_j": 0, "relays": 1},
        {"slots": 1, "extra_loss_db": 200},
    ],
    ids=["no energy", "no fixed cost", "no signal"],
)
@pytest.mark.filterwarnings("error", IDLE_OPTIONS)
def test_degenerate_systems_are_played(name, utility, changes):
    scenario = SWIPT.replace(**changes)
    utility_bps = run_policy(build(name, scenario, utility), scenario.sample(), scenario, utility).utility_bps
    assert (utility_bps > 1) == ("static_power_w" in changes)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("gredy", {}, "did you mean 'greedy'"),
        ("mpc", {"horizon": 0}, "horizon = 0"),
        ("all-on", {"split": 2}, "split = 2"),
        ("lyapunov", {"taper": 0}, "taper = 0"),
        ("dp", {"grid": 1}, "grid = 1"),
    ],
)
def test_bad_input(name, options, message):
    with pytest.raises(InputError, match=message):
        make_rule(name, "zigbee", **options)
