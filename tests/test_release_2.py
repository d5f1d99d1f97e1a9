"""Programs written against release 2 keep working, and what it stored still opens.

This file passes on release 2 itself. Never change an expected value: `release_2.py` says where they come from.
"""

import json
from pathlib import Path

import numpy as np
import pins
import pytest
import release_2

from ehrelay.agents import cli as train_cli
from ehrelay.baselines import BOUND_TOLERANCE, RULE_NAMES, RULES
from ehrelay.envs import UTILITIES, Instance, Scenario

DATA = Path(__file__).parent / "data" / "release-2"
NAMES, FLAGS, NUMBERS = (json.loads((DATA / f"{name}.json").read_text()) for name in ("names", "flags", "numbers"))


@pytest.fixture
def stored(tmp_path):
    with pins.working_copy(DATA, tmp_path):
        yield


def test_names_arguments_and_defaults():
    assert not pins.broken_names(NAMES, release_2.MODULES)
    assert {*RULES} >= {"random", "all-on", "best-relay", "greedy", "mpc", "lyapunov"}
    assert {*RULE_NAMES} >= {*RULES, "dp"}
    assert {*UTILITIES} >= {"sum", "min"}


def test_flags_and_their_defaults():
    for command, module in release_2.COMMANDS.items():
        now = pins.flags(module)
        assert {flag: now.get(flag) for flag in FLAGS[command]} == FLAGS[command]
    for module in release_2.MAKERS:
        assert pins.flags(module).keys() >= {*FLAGS[module]}


@pytest.mark.parametrize("name", release_2.DEFINED)
def test_draws_steps_and_rules(name):
    np.testing.assert_allclose(release_2.DEFINED[name](), NUMBERS[name], rtol=1e-9, atol=1e-18)


@pytest.mark.parametrize("name", release_2.OBSERVED)
def test_observations(name):
    np.testing.assert_allclose(release_2.OBSERVED[name](), NUMBERS[name], rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", release_2.FOUND)
def test_searches(name):
    question, tolerance = release_2.FOUND[name]
    np.testing.assert_allclose(question(), NUMBERS[name], rtol=tolerance)


@pytest.mark.parametrize("name", release_2.AT_LEAST)
def test_strong_baselines_are_no_worse(name):
    """Within what another policy that is as good may differ by on so few episodes, which is more under `min`."""
    assert release_2.AT_LEAST[name]() >= (0.97 if name.endswith("min") else 0.99) * NUMBERS[name]


@pytest.mark.parametrize("name", release_2.BRACKETS)
def test_schedules_and_bounds_bracket_the_same_optimum_as_tightly(name):
    for (achieved, bound), (old_achieved, old_bound) in zip(release_2.BRACKETS[name](), NUMBERS[name], strict=True):
        assert 0.995 * old_achieved <= achieved <= (1 + BOUND_TOLERANCE) * old_bound
        assert (1 - BOUND_TOLERANCE) * old_achieved <= bound <= 1.005 * old_bound


def test_scenario_and_instance_open_and_are_written_as_before(stored):
    scenario, instance = Scenario.load("scenario.toml"), Instance.load("instance.json")
    assert scenario == release_2.STORED
    assert instance.constants == scenario.constants
    np.testing.assert_allclose(scenario.sample(7, "test").known_gains, instance.known_gains, rtol=1e-12)
    pins.check_written_as_before(scenario, instance)


@pytest.mark.parametrize("path", release_2.EXPORTS)
def test_exported_channels_and_schedules_open_and_are_written_as_before(stored, path):
    fields = ("gains", "known_gains", "mean_gains", "relay_gains", "renewable_w")
    pins.check_export(path, release_2.exported_instances(), fields, release_2.EXPORTED)


@pytest.mark.parametrize("path", release_2.AGENTS)
def test_agents_play_as_they_did(stored, path):
    searches = path not in ("runs/dqn", "runs/ppo-discrete")
    assert release_2.stored_agent_bps(path) == pytest.approx(NUMBERS[path], rel=0.005 if searches else 1e-5)


@pytest.mark.parametrize("name", release_2.RUNS)
def test_the_same_command_leaves_a_finished_run_alone(stored, name):
    assert train_cli.main(release_2.train_arguments(name, f"runs/{name}")) == 0
    assert Path(f"runs/{name}/weights.npz").read_bytes() == (DATA / f"runs/{name}/weights.npz").read_bytes()


def test_more_steps_go_on_from_a_finished_run(stored):
    assert train_cli.main([*release_2.train_arguments("ppo", "runs/ppo"), "--steps", "192"]) == 0
    assert json.loads(Path("runs/ppo/run.json").read_text())["progress"]["steps"] == 192


@pytest.mark.parametrize("name", release_2.INTERRUPTED)
def test_the_same_command_resumes_an_interrupted_run(stored, name):
    pins.check_resumes(name, release_2.train_arguments(name, f"interrupted/{name}"))


@pytest.mark.parametrize("out", release_2.EVALUATIONS)
def test_results_open_with_every_column_and_each_slots_rates(stored, out):
    pins.check_tables(out, NUMBERS[out])
    np.testing.assert_allclose(release_2.outages(out), NUMBERS[f"outages of {out}"])


@pytest.mark.parametrize("out", release_2.EVALUATIONS)
def test_interrupted_results_go_on_and_take_more_episodes(stored, out):
    pins.check_goes_on(out, release_2.evaluate_arguments(out, episodes=3), NUMBERS[out]["episodes"])
