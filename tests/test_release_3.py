"""Programs written against release 3 keep working, and what it stored still opens and goes on.

This file passes on release 3 itself. Never change an expected value: `release_3.py` says where they come from.
"""

import json
from pathlib import Path

import numpy as np
import pins
import pytest
import release_2
import release_3

from ehrelay.agents import cli as train_cli
from ehrelay.baselines import BOUND_TOLERANCE, RULE_NAMES, SOLVERS, Solution
from ehrelay.envs import UTILITY_NAMES, Instance, Scenario, simulate
from ehrelay.evaluation import cli as evaluate_cli
from ehrelay.evaluation import load_results

DATA = Path(__file__).parent / "data" / "release-3"
NAMES, FLAGS, NUMBERS = (json.loads((DATA / f"{name}.json").read_text()) for name in ("names", "flags", "numbers"))


@pytest.fixture
def stored(tmp_path):
    with pins.working_copy(DATA, tmp_path):
        yield


def progress(folder):
    return json.loads(Path(folder, "run.json").read_text())["progress"]


def test_names_arguments_and_defaults():
    assert not pins.broken_names(NAMES, release_3.MODULES)
    assert {*UTILITY_NAMES} >= {"sum", "min", "throughput"}
    assert {*SOLVERS} >= {"bpso-grid", "exhaustive-grid"}
    assert "untrained" in RULE_NAMES


def test_flags_and_their_defaults():
    for command, module in release_2.COMMANDS.items():
        now = pins.flags(module)
        assert {flag: now.get(flag) for flag in FLAGS[command]} == FLAGS[command]


@pytest.mark.parametrize("name", release_3.DEFINED)
def test_draws_steps_and_rules(name):
    np.testing.assert_allclose(release_3.DEFINED[name](), NUMBERS[name], rtol=1e-9, atol=1e-18)


@pytest.mark.parametrize("name", release_3.OBSERVED)
def test_observations(name):
    np.testing.assert_allclose(release_3.OBSERVED[name](), NUMBERS[name], rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", release_3.FOUND)
def test_the_slot_optimiser(name):
    assert release_3.FOUND[name]() == pytest.approx(NUMBERS[name], rel=0.01)


@pytest.mark.parametrize("name", release_3.AT_LEAST)
def test_strong_baselines_are_no_worse(name):
    """Within what another policy that is as good may differ by on so few episodes, which is more under `min`."""
    assert release_3.AT_LEAST[name]() >= (0.97 if name.endswith("min") else 0.99) * NUMBERS[name]


@pytest.mark.parametrize("name", release_3.BRACKETS)
def test_schedules_and_bounds_bracket_the_same_optimum_as_tightly(name):
    (achieved, bound), (old_achieved, old_bound) = release_3.BRACKETS[name](), NUMBERS[name]
    assert 0.995 * old_achieved <= achieved <= (1 + BOUND_TOLERANCE) * old_bound
    assert (1 - BOUND_TOLERANCE) * old_achieved <= bound <= 1.005 * old_bound


def test_scenario_and_instance_open_and_are_written_as_before(stored):
    scenario, instance = Scenario.load("scenario.toml"), Instance.load("instance.json")
    assert scenario == release_3.STORED
    assert instance.constants == scenario.constants
    np.testing.assert_allclose(scenario.sample(7, "test").direct_gains, instance.direct_gains, rtol=1e-12)
    pins.check_written_as_before(scenario, instance)


def test_scenario_and_instance_open_with_their_own_link(stored):
    link = release_3.users_system().strong
    scenario, instance = Scenario.load("own-scenario.toml", link), Instance.load("own-instance.json", link)
    assert scenario == release_3.PLAIN.replace(forwarding=link)
    assert instance.constants == scenario.constants
    np.testing.assert_allclose(scenario.sample(7, "test").gains, instance.gains, rtol=1e-12)


@pytest.mark.parametrize("path", release_2.EXPORTS)
def test_exported_channels_and_schedules_open_and_are_written_as_before(stored, path):
    fields = ("gains", "direct_gains", "mean_gains", "relay_gains", "renewable_w")
    pins.check_export(path, release_3.exported_instances(), fields, release_3.EXPORTED)


def test_cached_solutions_open_and_replay(stored):
    systems = [release_3.stored_system(name) for name in release_3.RUNS]
    problems = [(scenario.sample(0, "test", episode), utility) for scenario, utility in systems for episode in range(2)]
    solutions = [Solution.from_dict(json.loads(path.read_text())["solution"]) for path in DATA.glob("cache/*.json")]
    assert len(solutions) == len(problems)
    for solution in solutions:
        scores = [simulate(instance, solution.schedule).utility_bps(utility) for instance, utility in problems]
        assert pytest.approx(solution.utility_bps, rel=1e-9) in scores


@pytest.mark.parametrize("name", release_3.RUNS)
def test_agents_play_as_they_did(stored, name):
    assert release_3.agent_bps(f"runs/{name}") == pytest.approx(NUMBERS[f"runs/{name}"], rel=0.005)


@pytest.mark.parametrize("name", release_3.RUNS)
def test_a_finished_run_is_left_alone_and_goes_on_with_more_steps(stored, name):
    out = f"runs/{name}"
    assert train_cli.main(release_3.train_arguments(name, out)) == 0
    assert Path(out, "weights.npz").read_bytes() == (DATA / out / "weights.npz").read_bytes()
    assert train_cli.main(release_3.train_arguments(name, out, steps=192)) == 0
    assert progress(out)["steps"] == 192


def test_the_same_command_resumes_an_interrupted_run_of_an_own_system(stored):
    arguments = release_3.train_arguments("own-system", "interrupted/own-system")
    pins.check_resumes("own-system", arguments, release_3.agent_bps)


@pytest.mark.parametrize("name", release_3.EXPERIMENTS)
def test_an_experiment_keeps_its_agents_takes_another_seed_and_is_played(stored, name):
    out = Path("experiments", name)
    before = {path: path.read_bytes() for path in out.glob("*/seed-0/weights.npz")}
    assert train_cli.main(release_3.experiment_arguments(name, seeds="0 1")) == 0
    assert {path: path.read_bytes() for path in out.glob("*/seed-0/weights.npz")} == before
    assert [progress(path.parent.with_name("seed-1"))["finished"] for path in before] == [True, True]

    arguments = f"{release_3.EXPERIMENTS[name]} --policies {out} --episodes 2 --jobs 1 --quiet --out played"
    assert evaluate_cli.main(arguments.split()) == 0
    episodes = load_results("played").episodes
    assert len(episodes) == 2 * 2 * 2  # points, seeds, episodes
    assert (episodes["utility_bps"] > 0).all()


@pytest.mark.parametrize("out", release_3.EVALUATIONS)
def test_results_open_with_every_column(stored, out):
    for path in Path().glob("users_*.py"):
        path.unlink()  # results open without the code that made them
    pins.check_tables(out, NUMBERS[out])


@pytest.mark.parametrize("out", release_3.EVALUATIONS)
def test_interrupted_results_go_on_and_take_more_episodes(stored, out):
    pins.check_goes_on(out, release_3.evaluate_arguments(out, episodes=3), NUMBERS[out]["episodes"])
