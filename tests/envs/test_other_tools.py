"""The envs under the tools that users put around them: pickle, Minari and SuperSuit."""

import importlib
import pickle

import gymnasium as gym
import numpy as np
import pytest
from pages import ROOT, blocks

from ehrelay.envs import Scenario, TableHarvester, parallel_env, scenario_names

ENV = "ehrelay.envs:TwoWayRelay-v0"
MAKERS = {
    "single": lambda: gym.make(ENV),
    "vector": lambda: gym.make_vec(ENV, 2),
    "multi-agent": parallel_env,
    "sb3": lambda: importlib.import_module("ehrelay.agents.sb3.vec_env").RelayVecEnv(2),
}
UNEQUAL = Scenario.load("swipt").replace(
    relays=2,
    positions_m=[[0, 1], [0.5, -1]],
    capacity_j=[4e-5, 2e-5],
    leakage_w=1e-9,
    harvester=TableHarvester((1e-6, 1e-3), (2e-7, 5e-4)),
)


def pickled_copies(env, count=8):
    return [pickle.loads(pickle.dumps(env)) for _ in range(count)]


@pytest.mark.parametrize("kind", MAKERS)
def test_pickled_copies_of_an_unseeded_env_play_different_episodes(kind):
    assert len({repr(copy.reset()) for copy in pickled_copies(MAKERS[kind]())}) == 8


def test_pickled_copies_differ_only_where_no_seed_was_given():
    first = np.array([copy.reset(seed=[5, None])[0] for copy in pickled_copies(gym.make_vec(ENV, 2))])
    assert [len(np.unique(first[:, env], axis=0)) for env in (0, 1)] == [1, 8]
    env = gym.make(ENV)
    env.reset(seed=5)
    assert len({repr(each.reset()) for each in [*pickled_copies(env), env]}) == 1


def recorded(env, folder, monkeypatch, options=None, **collecting):
    """A Minari dataset of one episode, read back from its files."""
    minari = pytest.importorskip("minari")
    pytest.importorskip("jax")  # which its recorder needs
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(folder))
    collector = minari.DataCollector(env, **collecting)
    collector.reset(seed=3, options=options)
    for _ in range(env.unwrapped.core.slots):
        collector.step(np.ones(env.action_space.shape, np.float32))
    collector.create_dataset("relay-v0")
    return minari.load_dataset("relay-v0")


@pytest.mark.filterwarnings("ignore:.*is set to None")
@pytest.mark.parametrize("scenario", [*map(Scenario.load, scenario_names()), UNEQUAL], ids=lambda each: each.name)
def test_minari_recovers_an_env_that_was_made_from_a_scenario_object(scenario, tmp_path, monkeypatch):
    dataset = recorded(gym.make(ENV, scenario=scenario, lookahead=1), tmp_path, monkeypatch)
    env = dataset.recover_environment()
    assert env.unwrapped.core.source == scenario
    np.testing.assert_array_equal(env.reset(seed=3)[0], dataset[0].observations[0])


@pytest.mark.filterwarnings("ignore:.*is set to None")
@pytest.mark.parametrize("options", [None, {"minari_autoseed": False}])
def test_minari_records_infos_whose_ledger_balances_from_the_start(options, tmp_path, monkeypatch):
    infos = recorded(gym.make(ENV, scenario="swipt"), tmp_path, monkeypatch, options, record_infos=True)[0].infos
    assert infos["rate_bps"].shape == (13, 2) and not infos["rate_bps"][0].any() and infos["rate_bps"][1].all()
    np.testing.assert_array_equal(infos["stored_j"][0], Scenario.load("swipt").sample(3).initial_j)
    gained_j = infos["rf_j"] + infos["renewable_j"] - infos["consumed_j"] - infos["leaked_j"] - infos["spilled_j"]
    np.testing.assert_allclose(infos["stored_j"], infos["stored_j"][0] + gained_j.cumsum(axis=0), atol=1e-15)


def test_supersuit_skips_frames_as_the_seed_says():
    supersuit = pytest.importorskip("supersuit")

    def slots_after_each_step(frames):
        env, slots = supersuit.frame_skip_v0(parallel_env("swipt"), frames), []
        env.reset(seed=0)
        while env.agents:
            env.step(dict.fromkeys(env.agents, np.ones(3)))
            slots.append(env.unwrapped.central.core.slot)
        return slots

    assert slots_after_each_step(2) == [2, 4, 6, 8, 10, 12]
    assert slots_after_each_step((1, 3)) == slots_after_each_step((1, 3))


def test_supersuits_reset_leaves_the_last_slots_info():
    supersuit = pytest.importorskip("supersuit")
    envs = supersuit.pettingzoo_env_to_vec_env_v1(parallel_env(Scenario(slots=1)))
    envs.reset(seed=0)
    assert envs.step(np.ones((3, 3)))[4][0]["rate_bps"].all()


def test_the_docs_supersuit_recipe_repeats_itself_on_eight_different_copies():
    pytest.importorskip("supersuit")
    [recipe] = [block for _, block in blocks(ROOT / "docs" / "environment.md", "python") if "supersuit" in block]
    runs = [{}, {}]
    for names in runs:
        exec(recipe, names)
    np.testing.assert_array_equal(*(names["model"].policy.parameters_to_vector() for names in runs))
    assert len(np.unique(runs[0]["teams"].reset(), axis=0)) == 8 * 4
