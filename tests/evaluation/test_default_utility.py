"""A utility that is left out is the scenario's. `sensor` names one."""

import json
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from ehrelay.agents import cli as train_cli
from ehrelay.agents.run_folder import Run
from ehrelay.baselines import make_rule, solve, solve_selection
from ehrelay.baselines.optima.shelf import signature
from ehrelay.envs import InputError, Instance, Scenario, TwoWayRelayEnv, export_instances, parallel_env, simulate
from ehrelay.envs.exchange.layout import episode_id
from ehrelay.evaluation import cli, evaluate, load_results, run_policy

DATA = Path(__file__).parents[1] / "data"
SENSOR = Scenario.load("sensor")
LEAST = Scenario(relays=2, slots=2, default_utility="min")


def test_sensor_is_the_system_of_the_shared_cases():
    case = json.loads((DATA / "optima-links.json").read_text())[-1]
    theirs, ours = Instance.from_dict(case["instance"]), SENSOR.sample()
    for key, value in theirs.constants.to_dict().items():
        assert ours.constants.to_dict()[key] == (
            value if isinstance(value, str) else pytest.approx(value, abs=0, rel=1e-12)
        )
    assert ours.constants.to_dict().keys() - theirs.constants.to_dict().keys() == {"default_utility"}
    assert (ours.gains.shape, ours.initial_j.tolist()) == (theirs.gains.shape, theirs.initial_j.tolist())
    assert set(ours.renewable_w.flat) == set(theirs.renewable_w.flat)


def test_every_env_follows_the_scenario_unless_it_is_told():
    from ehrelay.agents.sb3.vec_env import RelayVecEnv

    cores = [
        gym.make("ehrelay.envs:TwoWayRelay-v0", scenario="sensor").unwrapped.core,
        gym.make_vec("ehrelay.envs:TwoWayRelay-v0", 2, scenario="sensor").unwrapped.core,
        pickle.loads(pickle.dumps(TwoWayRelayEnv(SENSOR.sample()))).core,
        parallel_env("sensor").central.core,
        RelayVecEnv(1, "sensor").core,
    ]
    assert {core.utility for core in cores} == {"throughput"}
    assert TwoWayRelayEnv("sensor", "sum").core.utility == TwoWayRelayEnv("swipt").core.utility == "sum"


def test_solvers_rules_and_replays_follow_it(tmp_path):
    LEAST.sample().save(tmp_path / "a.json")
    instance = Instance.load(tmp_path / "a.json")
    for find in (
        lambda *utility: solve(instance, "bpso-gp", *utility),
        lambda *utility: solve_selection(instance, np.ones((2, 2)), *utility),
        lambda *utility: run_policy("greedy", instance, None, *utility),
    ):
        assert find().utility_bps == find("min").utility_bps < find("sum").utility_bps
    result = simulate(instance, solve(instance).schedule)
    assert result.utility_bps() == result.utility_bps("min")
    with pytest.raises(InputError, match="needs a target"):
        make_rule("random", LEAST.replace(default_utility="throughput"))


def test_it_changes_no_episode_and_its_scores_are_exported(tmp_path):
    instance, plain = SENSOR.sample(), SENSOR.replace(default_utility="sum").sample()
    assert episode_id(instance) == episode_id(plain) and (signature(instance) == signature(plain)).all()
    export_instances(tmp_path / "a.npz", instance, {"a": [run_policy("random", instance).schedule]})
    assert "policies.a.throughput_bps" in np.load(tmp_path / "a.npz")


def test_evaluations_follow_it_also_after_settings(tmp_path):
    assert evaluate(["random"], "sensor", episodes=1).manifest["utility"] == "throughput"
    assert evaluate(["random"], "sensor", "sum", episodes=1).manifest["utility"] == "sum"
    assert (
        cli.main(["--set", "default_utility=min", "--policies", "random", "--jobs", "1", "--out", str(tmp_path)]) == 0
    )
    assert load_results(tmp_path).manifest["utility"] == "min"
    notes = evaluate(["random"], utility="sum", episodes=1, settings="default_utility=min").notes
    assert notes == ["default_utility has no effect with utility = 'sum'."]


def test_training_follows_it_and_names_its_folder_by_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("quick.toml").write_text((DATA / "release-2" / "quick.toml").read_text())
    command = "--scenario sensor --set slots=4 direct_link=none --action-mode scaled --config quick.toml --steps 1"
    assert train_cli.main(command.split()) == 0
    assert Run.load("runs/sensor-throughput-scaled-ppo-0").utility == "throughput"
    assert "kbit/s as its mean throughput" in capsys.readouterr().out
