import itertools
from dataclasses import replace

import numpy as np
import pytest
from own_systems import Amplify, Distorted, Overheard, fair, stepped
from usual_systems import USUAL

from ehrelay.agents import load_agent, pretrained_folder
from ehrelay.agents.pretrained.adaptation import Choice, adapted
from ehrelay.baselines import RULES, Policy, make_rule, solve
from ehrelay.baselines.causal.forecast import Tracker
from ehrelay.baselines.causal.policy import is_batched
from ehrelay.baselines.causal.registry import RULE_NAMES
from ehrelay.baselines.causal.tuning import draw_episodes, utilities_bps
from ehrelay.envs import UTILITIES, InputError, Scenario, Schedule, TwoWayRelayEnv, simulate
from ehrelay.envs.core import EnvCore
from ehrelay.envs.system.physics import POWER
from ehrelay.envs.system.utility import Utility
from ehrelay.evaluation import run_policy


def play(policy, scenario, instance, utility="sum"):
    env = TwoWayRelayEnv(scenario, utility)
    observation, _ = env.reset(options={"instance": instance})
    policy.reset(0)
    infos = []
    for _ in range(instance.slots):
        observation, *_, info = env.step(policy.act(observation, env.view()))
        infos.append(info)
    return {key: np.array([info[key] for info in infos]) for key in infos[0]}


SWIPT = Scenario.load("swipt").replace(slots=6, relays=2, initial_j=1.2e-5)
UNCERTAIN = Scenario.load("swipt-uncertain").replace(slots=6)
OTHER_SYSTEM = SWIPT.replace(
    relaying="one-way",
    harvest_share=0.3,
    charge_efficiency=0.8,
    amplifier_factor=(1.5, 3.0),
    renewable_mean_w=(2e-6, 9e-6),
)
UNTUNED = {
    "lyapunov": {"price": 0.7, "decay": 2, "taper": 3, "level": 0.8, "margin": 0.05},
    "dp": {"grid": 12, "samples": 8},
}
BATCHED = ["random", "all-on", "best-relay", "greedy", "lyapunov", "untrained", "specialist", "general"]


def build(name, scenario, utility):
    if name == "specialist":
        return load_agent(pretrained_folder(scenario, utility), scenario)
    if name == "general":
        return adapted(Choice(), scenario, utility)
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
        policy = adapted(Choice(name), scenario, utility) if name == "specialist" else build(name, scenario, utility)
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


@pytest.mark.parametrize("system", ["no battery", "no battery, decode", "no battery, bursts"])
@pytest.mark.parametrize("utility", ["sum", "throughput"])
def test_without_a_battery_no_rule_holds_back(system, utility):
    scenario = USUAL[system]
    options = {"best-relay": {"split": 0.5, "power": 1}, "greedy": {}, "untrained": {}, "lyapunov": UNTUNED["lyapunov"]}
    best_relay, *others = (
        utilities_bps(make_rule(name, scenario, utility, **given), scenario, utility, "train", 100).mean()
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
        utilities_bps(make_rule(name, scenario, utility, **given), scenario, utility, "train", 150).mean()
        for name, given in options.items()
    )
    assert lyapunov > 1.01 * best_relay
    assert untrained > 0.97 * lyapunov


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
    policy = build("specialist", SWIPT, "sum")
    instances = [replace(SWIPT.sample(), start_s=start_s) for start_s in (0.0, 40000.0)]
    together = play_together(policy, SWIPT, "sum", instances)[:, :, POWER]
    assert np.array_equal(together, [run_policy(policy, each, SWIPT).schedule.power_w for each in instances])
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
@pytest.mark.filterwarnings("error")
def test_degenerate_systems_are_played(name, utility, changes):
    scenario = SWIPT.replace(**changes)
    utility_bps = run_policy(build(name, scenario, utility), scenario.sample(), scenario, utility).utility_bps
    assert (utility_bps > 1) == ("static_power_w" in changes)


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
    own_bps, simple_bps = (utilities_bps(rule, scenario, "sum", "train", 200).mean() for rule in rules)
    assert own_bps > 1.06 * simple_bps
    assert rules[0].settings["taper"] == 4


@pytest.mark.parametrize("utility", ["sum", "min"])
@pytest.mark.parametrize("changes", [{}, {"relays": 1}, {"relaying": "one-way", "harvest_share": 0.3}])
def test_dp_reaches_the_oracle_when_nothing_is_unknown(utility, changes):
    scenario = SWIPT.replace(slots=4, rician_k_db=80, renewable_std_w=0, **changes)
    instance = scenario.sample(3)
    oracle_bps = solve(instance, "exhaustive-gp", utility).utility_bps
    played_bps = run_policy(
        make_rule("dp", scenario, utility, grid=64, levels=48, samples=4), instance, scenario, utility
    ).utility_bps
    assert played_bps == pytest.approx(oracle_bps, rel=0.01 if utility == "sum" else 0.04)  # a level or two


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"relays": 3}, "relays = 3"),
        ({"fading_correlation": 0.5}, "fading_correlation = 0.5"),
        ({"doppler_hz": 1.0}, "doppler_hz = 1"),
        ({"gain_error_db": 1.0}, "gain_error_db = 1"),
        ({"gain_delay_slots": 1}, "gain_delay_slots = 1"),
        ({"renewable": "trace", "trace_path": "pvlib:723170TYA.CSV"}, "weather"),
        ({"slots": 50_000}, "slots = 50000"),
    ],
)
def test_dp_says_what_it_cannot_model(changes, reason):
    with pytest.raises(InputError, match=f"dp .*{reason}"):
        make_rule("dp", SWIPT.replace(**changes))
    assert set(RULE_NAMES) - set(RULES) == {"dp"}


@pytest.mark.parametrize("p", [0.1, 0.5])
def test_dp_finds_the_optimum_of_a_refilled_battery(p):
    """In the i-th slot after a refill it spends max(0, μ·p·(1 − p)^i − 1), with μ such that these add up to 10."""
    keys = {"relays": 1, "slots": 60, "forwarding": "decode", "power_splitting": False, "mean_gains_db": [20.0, 0.0]}
    refills = {"capacity_j": 10.0, "initial_j": 10.0, "renewable_max_w": 10.0, "renewable_probability": p}
    scenario = USUAL["bursts"].replace(**keys, **refills)
    never_refilled = replace(scenario.sample(0), renewable_w=np.zeros((60, 1)))
    spent_j = play(make_rule("dp", scenario), scenario, never_refilled)["consumed_j"][:, 0]
    chances = p * (1 - p) ** np.arange(60)  # that a slot is the i-th after a refill
    assert chances @ np.log2(1 + spent_j) / 2 == pytest.approx({0.1: 0.3466, 0.5: 1.0157}[p], rel=0.01)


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


def test_mpc_beats_the_best_rule():
    scenario = Scenario.load("swipt")
    assert mean_bps(make_rule("mpc", scenario), scenario, 4) > mean_bps(make_rule("best-relay", scenario), scenario, 4)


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
