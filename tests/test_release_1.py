"""Programs written against release 1 keep working, and what it stored still opens.

This file passes on release 1 itself. Never change an expected value: `release_1.py` says where they come from.
"""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pins
import pytest
import release_1

from ehrelay.agents import cli as train_cli
from ehrelay.agents import load_agent, pretrained_folder, train
from ehrelay.baselines import RULES, SOLVERS, Solution
from ehrelay.envs import Instance, Scenario, scenario_names, simulate
from ehrelay.evaluation import run_policy

DATA = Path(__file__).parent / "data" / "release-1"
NAMES, FLAGS, NUMBERS = (json.loads((DATA / f"{name}.json").read_text()) for name in ("names", "flags", "numbers"))


@pytest.fixture
def stored(tmp_path):
    with pins.working_copy(DATA, tmp_path):
        yield


def test_names_arguments_and_defaults():
    assert not pins.broken_names(NAMES, release_1.MODULES)
    assert {*RULES} >= {"random", "all-on", "best-relay", "greedy", "mpc"}
    assert {*SOLVERS} >= {"bpso-gp", "bpso-dual", "bb-gp", "bb-dual", "exhaustive-gp", "certified"}
    assert {*scenario_names()} >= {*release_1.SCENARIOS}


@pytest.mark.parametrize(
    "changed", [lambda b, a=1: 0, lambda a, b=2: 0, lambda a, b: 0, lambda a, b=1: 0, lambda a, b=1, *, c=0, d: 0]
)
def test_a_changed_signature_is_noticed(changed):
    old = pins.parameters(lambda a, b=1, *, c=0: 0)
    assert not list(pins.broken_calls(old, pins.parameters(lambda a, b=1, c=0, d=0: 0)))
    assert list(pins.broken_calls(old, pins.parameters(changed)))


@pytest.mark.parametrize("command", FLAGS)
def test_flags_and_their_defaults(command):
    now = pins.flags(release_1.COMMANDS[command])
    assert {flag: now.get(flag) for flag in FLAGS[command]} == FLAGS[command]


@pytest.mark.parametrize("name", release_1.DEFINED)
def test_draws_steps_and_rules(name):
    np.testing.assert_allclose(release_1.DEFINED[name](), NUMBERS[name], rtol=1e-9, atol=1e-20)


@pytest.mark.parametrize("name", release_1.OBSERVED)
def test_observations(name):
    np.testing.assert_allclose(release_1.OBSERVED[name](), NUMBERS[name], rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", release_1.FOUND)
def test_solvers(name):
    question, tolerance = release_1.FOUND[name]
    assert question() == pytest.approx(NUMBERS[name], rel=tolerance)


@pytest.mark.parametrize("name", release_1.AT_LEAST)
def test_strong_baselines_are_no_worse(name):
    """Within 1%, since another policy that is as good differs by that much on so few episodes."""
    assert release_1.AT_LEAST[name]() >= 0.99 * NUMBERS[name]


def test_scenario_and_instance_open_and_are_written_as_before(stored):
    scenario, instance = Scenario.load("scenario.toml"), Instance.load("instance.json")
    assert scenario == Scenario.load("swipt").replace(relays=2, slots=3, gain_error_db=1.0)
    np.testing.assert_allclose(scenario.sample(7, "test").known_gains, instance.known_gains, rtol=1e-12)
    pins.check_written_as_before(scenario, instance)


@pytest.mark.parametrize("path", ["model.zip", *(f"runs/{algo}" for algo in release_1.STEPS)])
def test_agents_play_as_they_did(stored, path):
    searches = path == "runs/value"
    assert pins.agent_bps(path) == pytest.approx(NUMBERS[path], rel=0.01 if searches else 1e-5)


def test_a_saved_shared_policy_model_trains_on(stored):
    from stable_baselines3 import PPO

    from ehrelay.agents.sb3.vec_env import RelayVecEnv

    model = PPO.load("model.zip", env=RelayVecEnv(4, scenario="scenario.toml"))
    assert model.learn(24, reset_num_timesteps=False).num_timesteps == 264


@pytest.mark.parametrize("algo", release_1.STEPS)
def test_the_same_command_leaves_a_finished_run_alone(stored, algo):
    assert train_cli.main(release_1.train_arguments(algo, f"runs/{algo}")) == 0
    assert Path(f"runs/{algo}/weights.npz").read_bytes() == (DATA / f"runs/{algo}/weights.npz").read_bytes()


@pytest.mark.parametrize("algo", release_1.INTERRUPTED)
def test_the_same_command_resumes_an_interrupted_run(stored, algo):
    pins.check_resumes(algo, release_1.train_arguments(algo, f"interrupted/{algo}"))


@pytest.mark.parametrize("source", ["trained now", "pretrained"])
def test_a_loaded_agent_steps_a_default_env(stored, source):
    if source == "pretrained":
        scenario = Scenario.load("swipt")
        folder = pretrained_folder(scenario, "sum")
    else:
        scenario, folder = Scenario.load("scenario.toml"), "new"
        train(scenario, out=folder, steps=48, config="quick.toml", progress=False)
    agent, env = load_agent(folder, scenario), gym.make(pins.ENV_ID, scenario=scenario)
    observation, _ = env.reset(seed=7)
    agent.reset(0)
    total = 0.0
    for _ in range(scenario.slots):
        observation, reward, *_ = env.step(agent.act(observation, env.unwrapped.view()))
        total += reward / env.unwrapped.reward_scale
    assert total > 0
    assert total == pytest.approx(run_policy(agent, env.unwrapped.instance, scenario).utility_bps, rel=1e-6)


@pytest.mark.parametrize("out", release_1.EVALUATIONS)
def test_results_open_with_every_column(stored, out):
    pins.check_tables(out, NUMBERS[out])


@pytest.mark.parametrize("out", release_1.EVALUATIONS)
def test_interrupted_results_go_on_and_take_more_episodes(stored, out):
    pins.check_goes_on(out, release_1.evaluate_arguments(out, episodes=3), NUMBERS[out]["episodes"])


def test_cached_solutions_open_and_replay():
    instances = [Scenario.load(DATA / "scenario.toml").sample(0, "test", episode) for episode in range(2)]
    solutions = [Solution.from_dict(json.loads(path.read_text())["solution"]) for path in DATA.glob("cache/*.json")]
    assert len(solutions) == 2
    for solution in solutions:
        scores = [simulate(instance, solution.schedule).utility_bps("sum") for instance in instances]
        assert pytest.approx(solution.utility_bps, rel=1e-9) in scores
