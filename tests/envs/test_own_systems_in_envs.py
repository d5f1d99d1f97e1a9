"""The envs with the user's own links and utilities, `throughput` and `max_selected`."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from own_systems import Amplify, Distorted, Overheard, fair, stepped, tiny
from usual_systems import USUAL

from ehrelay.envs import (
    InputError,
    Instance,
    Scenario,
    Schedule,
    TwoWayRelayEnv,
    TwoWayRelayVectorEnv,
    make_action_mode,
    parallel_env,
    simulate,
)
from ehrelay.envs.actions import ACTION_MODES
from ehrelay.envs.system.link import Channel, alone_rates_bps

SWIPT = Scenario.load("swipt").replace(relays=3, slots=5, initial_j=1.5e-5, target_rate_bps=1.5e6)
SYSTEMS = {
    "throughput": (SWIPT.replace(max_selected=2), "throughput"),
    "own link": (SWIPT.replace(forwarding=Distorted(), max_selected=1), "min"),
    "own utility": (SWIPT.replace(relaying="one-way"), stepped),
    "both own": (SWIPT.replace(forwarding=Overheard(), relaying="one-way", capacity_j=[2e-5, 3e-5, 4e-5]), tiny),
}
SYSTEMS |= {
    name: (USUAL[name].replace(relays=3, slots=5, gain_error_db=0.0), utility)
    for name, utility in [
        ("decode", "min"),
        ("direct", "sum"),
        ("same-slot", "sum"),
        ("no battery, decode", "throughput"),
    ]
}
each_system = pytest.mark.parametrize(("scenario", "utility"), SYSTEMS.values(), ids=SYSTEMS)
each_mode = pytest.mark.parametrize("mode", ACTION_MODES)
CASES = json.loads((Path(__file__).parents[1] / "data" / "physics-links.json").read_text())
# An own link that restates amplify-and-forward must give the same, whatever the battery and the selection.
REFERENCES = [(case, None) for case in CASES]
REFERENCES += [(c, Amplify()) for c in CASES if not c["instance"]["constants"].keys() & {"forwarding", "direct_link"}]
ALL_ON = {"selected": np.ones(3), "split": np.full(3, 0.5), "power_w": np.full(3, 1e-5)}


def stacked(infos):
    return {key: np.array([info[key] for info in infos]) for key in infos[0]}


def replay(instance, played):
    return simulate(instance, Schedule(played["selected"], played["split"], played["power_w"]))


@pytest.mark.parametrize(("case", "forwarding"), REFERENCES, ids=[case["about"] for case, _ in REFERENCES])
def test_the_reference_is_reproduced(case, forwarding):
    instance, schedule = Instance.from_dict(case["instance"], forwarding), Schedule(**case["schedule"])
    env, result = TwoWayRelayEnv(instance), simulate(instance, schedule)
    env.reset()
    played = stacked([env.step(schedule.action(slot))[4] for slot in range(instance.slots)])
    for found in (played, vars(result) | vars(result.schedule)):
        for name, expected in case["expected"].items():
            np.testing.assert_allclose(found[name], expected, rtol=1e-9, atol=1e-12 * np.max(expected), err_msg=name)


@pytest.mark.parametrize("case", CASES, ids=[case["about"] for case in CASES])
def test_the_ledger_balances_and_the_file_comes_back(case):
    instance = Instance.from_dict(case["instance"])
    result = simulate(instance, Schedule(**case["schedule"]))
    came_j = np.vstack([instance.initial_j, result.stored_j[:-1]]) + result.rf_j + result.renewable_j
    went_j = result.stored_j + result.consumed_j + result.leaked_j + result.spilled_j
    np.testing.assert_allclose(went_j, came_j, rtol=1e-12)
    assert instance.to_dict()["format"] == 3
    assert Instance.from_dict(instance.to_dict()) == instance


@each_mode
@each_system
def test_a_batch_and_a_single_env_agree_with_simulate(scenario, utility, mode):
    envs = TwoWayRelayVectorEnv(19, scenario, utility, action_mode=mode)
    single = TwoWayRelayEnv(scenario, utility, action_mode=mode)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(scenario.slots)]
    steps = [envs.step(action) for action in actions]
    returns_bps = sum(step[1] for step in steps) / envs.reward_scale
    together = stacked([step[4] for step in steps])
    assert returns_bps.any()
    assert 0 < together["selected"].sum(axis=2).max() <= (scenario.max_selected or 3)
    assert 0.01 < np.abs([step[1] for step in steps]).max() < 10
    for i in (0, 7, 18):
        single.reset(options={"instance": envs.core.instance(i)})
        alone = stacked([single.step(action[i])[4] for action in actions])
        for name, value in alone.items():
            np.testing.assert_allclose(together[name][:, i], value, rtol=1e-12, err_msg=name)
        result = replay(single.instance, alone)
        np.testing.assert_allclose(result.rate_bps, alone["rate_bps"], rtol=1e-12)
        np.testing.assert_array_equal(result.stored_j, alone["stored_j"])
        assert returns_bps[i] == pytest.approx(result.utility_bps(utility), rel=1e-9, abs=1e-8 * returns_bps.max())


@each_mode
@each_system
def test_the_multi_agent_env_agrees_with_simulate(scenario, utility, mode):
    env = parallel_env(scenario=scenario, utility=utility, action_mode=mode)
    env.reset(seed=1)
    for seed, agent in enumerate(env.agents):
        env.action_space(agent).seed(seed)
    steps = [env.step({agent: env.action_space(agent).sample() for agent in env.agents}) for _ in range(scenario.slots)]
    played = stacked([stacked(list(step[4].values())) | {"action_mask": 0} for step in steps])
    result = replay(env.central.instance, played)
    assert 0 < played["selected"].sum(axis=1).max() <= (scenario.max_selected or 3)
    np.testing.assert_allclose(played["rate_bps"][:, 0], result.rate_bps, rtol=1e-12)
    reward = sum(step[1]["relay_0"] for step in steps)
    assert reward == pytest.approx(result.utility_bps(utility) * env.central.reward_scale)


@each_mode
@each_system
def test_pickles_and_forks_keep_the_system(scenario, utility, mode):
    env = TwoWayRelayEnv(scenario, utility, action_mode=mode)
    env.reset(seed=2)
    env.action_space.seed(0)
    env.step(ALL_ON)
    copy, fork, forks = pickle.loads(pickle.dumps(env)), env.fork(0), env.forks(2, 0)
    action = env.action_space.sample()
    step = env.step(action)
    np.testing.assert_equal(copy.step(action), step)
    for forked in (fork.step(action), forks.step(np.array([action, action]))):  # the present slot's gains are known
        np.testing.assert_allclose(forked[1], step[1])
        np.testing.assert_allclose(np.atleast_2d(forked[4]["rate_bps"])[-1], step[4]["rate_bps"])


@pytest.mark.parametrize(
    ("select", "asked"),
    [([0.1, 0.9, 0.5], [0, 1, 1]), ([-0.1, -0.9, 0.5], [0, 0, 1]), ([1, 1, 1], [1, 1, 0]), ([1, 2, 3], [1, 1, 0])],
)
@pytest.mark.parametrize("dtype", [np.float32, float])
def test_the_scaled_mode_asks_the_largest_entries(select, asked, dtype):
    envs = TwoWayRelayVectorEnv(2, SWIPT.replace(max_selected=2))
    envs.reset(seed=0)
    actions = np.zeros((2, 9), dtype)
    actions[1, ::3] = select
    info = envs.step(actions)[4]
    assert info["selected"].tolist() == [[0, 0, 0], asked]
    assert not info["denied"].any()


def test_of_those_that_can_pay_the_lowest_numbers_go():
    env = TwoWayRelayEnv(SWIPT.replace(max_selected=1, initial_j=[0, 1e-5, 1e-5]))
    env.reset(seed=0)
    info = env.step(ALL_ON)[4]
    assert (info["selected"].tolist(), info["denied"].tolist()) == ([0, 1, 0], [1, 0, 1])


def test_the_discrete_mode_leaves_out_the_larger_sets():
    mode = make_action_mode("discrete", SWIPT.replace(relays=4, max_selected=2))
    assert (mode.selected[1::12] @ [1, 2, 4, 8]).tolist() == [1, 2, 3, 4, 5, 6, 8, 9, 10, 12]
    assert make_action_mode("discrete", SWIPT.replace(relays=100, max_selected=1)).choices == 1 + 100 * 12
    with pytest.raises(InputError, match="at most 25 relays, a lower max_selected"):
        make_action_mode("discrete", SWIPT.replace(relays=100, max_selected=2))


@pytest.mark.parametrize("system", ["same-slot", "no battery"])
def test_under_same_slot_discrete_powers_and_masks_follow_the_split(system):
    scenario = USUAL[system].replace(initial_j=0.0, renewable_efficiency=0.0, static_power_w=1e-7)
    mode = make_action_mode("discrete", scenario)
    envs = TwoWayRelayVectorEnv(mode.choices, scenario, action_mode="discrete")
    envs.reset(options={"instances": [scenario.sample(0)] * mode.choices})
    allowed = mode.masks(envs.views()[0])
    info = envs.step(np.arange(mode.choices))[4]
    assert allowed.tolist() == ((info["power_w"] > 0) == mode.selected).all(axis=1).tolist()
    assert allowed[mode.split == 0.3].any() and not allowed[mode.split == 1].any()
    spends_all = mode.selected & (allowed & (mode.power_share == 1))[:, None]
    np.testing.assert_allclose((info["consumed_j"] + info["leaked_j"])[spends_all], info["rf_j"][spends_all])


def test_silence_may_have_a_rate_and_is_chosen_where_it_suffices():
    scenario = SWIPT.replace(forwarding=Overheard(), target_rate_bps=1e6)
    silent_bps = 1e6 * np.log2(1 + 1.5)
    for utility, entries, expected_bps in [("throughput", 3, 5 * 2e6), ("min", 5, silent_bps)]:
        env = TwoWayRelayEnv(scenario, utility, action_mode="priced")
        env.reset(seed=0)
        steps = [env.step(np.zeros(9)[:entries] if slot else {**ALL_ON, "selected": [0] * 3}) for slot in range(5)]
        assert not stacked([step[4] for step in steps])["selected"].any()
        assert sum(step[1] for step in steps) / env.reward_scale == pytest.approx(expected_bps)


def test_each_relay_alone_has_the_same_rates_through_either_link():
    gains, power_w = SWIPT.sample().gains, np.array([1e-5, 0, 3e-5])
    own_bps = alone_rates_bps(SWIPT.replace(forwarding=Amplify()).constants, Channel(gains), 0.4, power_w)
    np.testing.assert_allclose(own_bps, alone_rates_bps(SWIPT.constants, Channel(gains), 0.4, power_w), rtol=1e-12)
    assert own_bps[:, 0].all() and not own_bps[:, 1].any()


class Spoiled(Amplify):
    def __init__(self, spoil):
        self.spoil = spoil

    def rate_bps(self, *arguments):
        return self.spoil(super().rate_bps(*arguments))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda values: values[..., None], "returned the shape"),
        (lambda values: values * np.nan, "returned nan"),
        (lambda values: values + np.inf, "returned inf"),
        (lambda values: 0 * values - 1, "returned -1"),
        (lambda values: None, "returned None"),
        (lambda values: values + 0j, "returned complex"),
    ],
)
def test_a_bad_answer_of_own_code_is_named(spoil, cause):
    scenario, schedule = SWIPT.replace(forwarding=Spoiled(spoil)), Schedule(*np.ones((3, 5, 3)))
    for mode in ACTION_MODES:
        env = TwoWayRelayEnv(scenario, action_mode=mode)
        env.reset(seed=0)
        with pytest.raises(InputError, match=f"Spoiled.rate_bps {cause}"):
            env.step(env.action_space.sample())
    with pytest.raises(InputError, match=f"Spoiled.rate_bps {cause}"):
        simulate(scenario.sample(), schedule)
    with pytest.raises(InputError, match=f"the utility .*{cause}"):
        TwoWayRelayEnv(SWIPT, lambda rate_bps: spoil(fair(rate_bps)))


def test_a_slot_in_which_the_link_failed_is_not_paid_for_twice():
    link = Spoiled(lambda rate_bps: rate_bps * np.nan)
    env = TwoWayRelayEnv(SWIPT.replace(forwarding=link))
    env.reset(seed=0)
    with pytest.raises(InputError):
        env.step(ALL_ON)
    link.spoil = np.copy
    with pytest.raises(RuntimeError, match="call reset"):
        env.step(ALL_ON)


def test_own_code_that_writes_to_its_arguments_changes_nothing():
    class Careless(Amplify):
        def rate_bps(self, constants, *arrays):
            rate_bps = super().rate_bps(constants, *arrays)
            for array in arrays:
                array[...] = 7
            return rate_bps

    def careless(rate_bps):
        rate_bps /= 1e6
        return 1e6 * np.log1p(rate_bps).sum(-1)

    envs = [
        TwoWayRelayEnv(SWIPT.replace(forwarding=link), f) for link, f in [(Careless(), careless), (Amplify(), fair)]
    ]
    np.testing.assert_equal(*([env.reset(seed=0), env.step(ALL_ON), env.instance.gains] for env in envs))


@pytest.mark.parametrize(
    ("keys", "utility", "cause"),
    [
        ({"forwarding": Distorted}, "sum", r"is a class: use an object of it, Distorted\(\)"),
        ({"forwarding": fair}, "sum", "fair is no link: use an object with a method rate_bps"),
        ({}, Distorted, "utility = Distorted is a class"),
        ({}, "throughput", "set the scenario key target_rate_bps"),
        ({}, "troughput", "did you mean 'throughput'"),
        ({"max_selected": 0}, "sum", "max_selected = 0"),
    ],
)
@pytest.mark.parametrize("make", [TwoWayRelayEnv, TwoWayRelayVectorEnv, parallel_env])
def test_a_bad_system_is_refused_at_once(make, keys, utility, cause):
    with pytest.raises(InputError, match=cause):
        make(scenario=Scenario().replace(**keys), utility=utility)


def test_an_instance_without_a_target_leaves_the_running_episode_whole():
    env, undisturbed = (TwoWayRelayEnv(SWIPT, "throughput") for _ in range(2))
    env.reset(seed=0)
    undisturbed.reset(seed=0)
    with pytest.raises(InputError, match="needs a target"):
        env.reset(options={"instance": Scenario().sample()})
    np.testing.assert_equal(env.step(ALL_ON), undisturbed.step(ALL_ON))
