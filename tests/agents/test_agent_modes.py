"""Whatever an agent learned in, it acts as in its training, in any env, singly or batched, and from the present."""

import dataclasses

import numpy as np
import pytest

from ehrelay.agents import load_agent, train
from ehrelay.agents.layout import views_of
from ehrelay.agents.run_folder import load_arrays, save_arrays
from ehrelay.baselines.causal.policy import is_batched
from ehrelay.envs import InputError, Scenario, TwoWayRelayEnv, TwoWayRelayVectorEnv

EQUAL = Scenario.load("swipt-uncertain").replace(relays=3, slots=5)
OPTIONS = {"harvest_share": 0.2, "relaying": "one-way", "charge_efficiency": 0.8}
UNEQUAL = EQUAL.replace(capacity_j=(4e-5, 2e-5, 1e-5), max_relay_power_dbm=(-10.0, -13.0, -7.0), **OPTIONS)
DIRECT = UNEQUAL.replace(direct_link="combine", direct_gain_db=-100, forwarding="decode")
CASES = {
    "scaled": ("ppo", "scaled", EQUAL, "sum"),
    "priced": ("ppo", "priced", EQUAL, "sum"),
    "priced-min-unequal": ("ppo", "priced", UNEQUAL, "min"),
    "priced-td3": ("td3", "priced", EQUAL, "min"),
    "discrete": ("dqn", "discrete", UNEQUAL, "sum"),
    "priced-direct": ("ppo", "priced", DIRECT, "sum"),
}


@pytest.fixture(scope="module", params=CASES)
def case(request, tmp_path_factory):
    """A folder whose weights are large enough for every input to matter, with its scenario and utility."""
    algo, mode, scenario, utility = CASES[request.param]
    config = {"validation_episodes": 2} | ({"rollout_steps": 20} if algo == "ppo" else {"learning_starts": 0})
    folder, rng = tmp_path_factory.mktemp("run"), np.random.default_rng(1)
    train(scenario, algo, out=folder, steps=1, utility=utility, action_mode=mode, config=config, progress=False)
    arrays = load_arrays(folder / "weights.npz")
    arrays = {name: rng.normal(0.0, 0.1, each.shape) for name, each in arrays.items()}
    arrays[max(name for name in arrays if "bias" in name)] += 0.4  # so that a scaled agent selects relays
    save_arrays(folder / "weights.npz", arrays)
    return folder, scenario, utility


def rates_bps(envs, decide):
    observations, _ = envs.reset(seed=0)
    rates = []
    for _ in range(EQUAL.slots):
        observations, _, _, _, info = envs.step(decide(observations))
        rates.append(info["rate_bps"])
    assert np.any(rates)
    return np.array(rates)


def test_a_default_env_gives_what_the_env_of_training_gives(case):
    folder, scenario, utility = case
    agent, default = load_agent(folder, scenario), TwoWayRelayVectorEnv(20, scenario)
    own = rates_bps(TwoWayRelayVectorEnv(20, scenario, utility, action_mode=agent.learned_mode), agent.learned_actions)
    np.testing.assert_array_equal(rates_bps(default, lambda seen: agent.act_batch(seen, default.views())), own)
    for decide in (agent.actions, lambda seen: np.stack([agent.act(each, None) for each in seen])):
        # A few splits and powers lie below the scaled range.
        assert np.isclose(rates_bps(default, decide), own, rtol=1e-3).mean() > 0.9
        assert default.action_space.contains(decide(default.core.observations()))  # after the last slot, too


def test_a_batch_gets_the_very_actions_of_single_episodes(case):
    folder, scenario, _ = case
    agent, envs = load_agent(folder, scenario), TwoWayRelayVectorEnv(33, scenario)
    assert is_batched(agent)

    def decide(observations):
        actions = agent.act_batch(observations, envs.views())
        for i, view in enumerate(envs.views()):
            own = {key: each[i] for key, each in actions.items()} if isinstance(actions, dict) else actions[i]
            np.testing.assert_equal(agent.act(observations[i], view), own)
        return actions

    rates_bps(envs, decide)


def test_the_future_changes_no_action(case):
    folder, scenario, _ = case
    agent, env, first, other = load_agent(folder, scenario), TwoWayRelayEnv(scenario), *map(scenario.sample, (0, 1))
    names = ("gains", "known_gains", "forecast_gains", "relay_gains", "renewable_w", "forecast_renewable_w")
    ends = {name: 2 if "renewable" in name else 3 for name in names}  # a slot's own harvest is its future
    future = {
        name: np.concatenate([getattr(first, name)[:end], getattr(other, name)[end:]]) for name, end in ends.items()
    }
    played = []
    for instance in (first, dataclasses.replace(first, **future)):
        observation, _ = env.reset(options={"instance": instance})
        played.append([])
        for _ in range(scenario.slots):
            played[-1].append(action := agent.act(observation, env.view()))
            observation, *_ = env.step(action)
    np.testing.assert_equal(played[0][:3], played[1][:3])
    with pytest.raises(AssertionError):
        np.testing.assert_equal(played[0][3:], played[1][3:])


def test_an_agent_runs_whether_or_not_the_relays_differ(case):
    folder, scenario, _ = case
    other = UNEQUAL if scenario is EQUAL else EQUAL
    if scenario is DIRECT:
        with pytest.raises(InputError, match="trained with a direct link"):
            load_agent(folder, other)
        return
    observations = TwoWayRelayVectorEnv(4, other).reset(seed=0)[0]
    own = observations[:, :-5].reshape(4, 3, -1)[..., :8]
    own = own if scenario is EQUAL else np.concatenate([own, np.zeros((4, 3, 7))], axis=2)
    as_trained = load_agent(folder, scenario).learned_actions(np.hstack([own.reshape(4, -1), observations[:, -5:]]))
    np.testing.assert_array_equal(load_agent(folder, other).learned_actions(observations), as_trained)
    with pytest.raises(InputError, match="lookahead = 0"):
        load_agent(folder, other).actions(TwoWayRelayVectorEnv(4, other, lookahead=1).reset(seed=0)[0])


@pytest.mark.parametrize("scenario", [UNEQUAL, DIRECT, EQUAL.replace(capacity_j=1e4), Scenario.load("zigbee")])
def test_observations_give_back_their_views(scenario):
    envs = TwoWayRelayVectorEnv(5, scenario, lookahead=1, action_mode="priced")
    observations, _ = envs.reset(seed=0)
    for slot in range(3):
        ours, true = views_of(observations, scenario, slot, lookahead=1), envs.views()
        for name in ("direct_gain", "mean_direct_gain") * (scenario is DIRECT):
            np.testing.assert_allclose(getattr(ours, name), getattr(true, name), rtol=1e-3)
        for name in ("gains", "mean_gains", "stored_j", "last_rf_j", "last_renewable_j", "running_min_bps", "time_s"):
            least = 1e-6 * np.max(scenario.initial_j) if name.endswith("_j") else 0
            np.testing.assert_allclose(getattr(ours, name), getattr(true, name), rtol=1e-4, atol=least, err_msg=name)
        observations, *_ = envs.step(np.zeros((5, scenario.relays)))
