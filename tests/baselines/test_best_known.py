from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from ehrelay.baselines import best_known, solve
from ehrelay.baselines.optima import __main__ as making
from ehrelay.baselines.optima import shelf
from ehrelay.envs import InputError, Scenario, Schedule, scenario_names, simulate
from ehrelay.evaluation import evaluate


@pytest.mark.parametrize(
    ("name", "utility"),
    [(name, utility) for name in scenario_names() for utility in shelf.leaderboard_utilities(name)],
)
def test_every_leaderboard_episode_replays_near_its_bound(name, utility):
    scenario = Scenario.load(name)
    solutions = [best_known(scenario.sample(0, "test", episode), utility) for episode in range(100)]
    reached, bounds = np.array([(each.utility_bps, each.upper_bound_bps) for each in solutions]).T
    assert (reached <= bounds * (1 + 1e-9)).all()
    assert reached.sum() >= (0.99 if utility == "sum" else 0.97) * bounds.sum()
    assert solutions[7].utility_bps == simulate(scenario.sample(0, "test", 7), solutions[7].schedule).utility_bps(
        utility
    )


def test_the_files_are_small():
    assert sum(path.stat().st_size for path in shelf.FOLDER.glob("*.npz")) < 3e6


def test_any_other_episode_is_refused():
    scenario = Scenario.load("swipt")
    instance = scenario.sample(0, "test", 0)
    nudged = instance.gains.copy()
    nudged[5, 1, 2] *= 1 + 1e-6
    others = [scenario.sample(0, "test", 100), scenario.sample(1, "test", 0), scenario.sample(0, "train", 0)]
    edits = ({"capacity_j": 41e-6}, {"relaying": "one-way"}, {"power_splitting": False}, {"harvester": "saturating"})
    others += [scenario.replace(**edit).sample(0, "test", 0) for edit in edits]
    for other in (*others, replace(instance, gains=nudged), replace(instance, initial_j=0 * instance.initial_j)):
        with pytest.raises(InputError, match="use certified"):
            best_known(other)
    last_bits = replace(instance, gains=np.nextafter(instance.gains, 1))
    assert best_known(last_bits).utility_bps == pytest.approx(best_known(instance).utility_bps)


def test_the_utility_is_the_scenarios_own_and_another_target_is_refused():
    sensor = Scenario.load("sensor")
    instance = sensor.sample(0, "test", 0)
    assert best_known(instance).utility_bps == best_known(instance, "throughput").utility_bps
    with pytest.raises(InputError, match="this is another"):
        best_known(sensor.replace(target_rate_bps=240e3).sample(0, "test", 0))


def test_evaluate_replays_it_and_announces_a_record(tmp_path, monkeypatch):
    """The files are made by the shipped command, from a solver that wastes half of its power."""

    def wasteful(instance, **options):
        solution = solve(instance, **options)
        selected, split, power_w = vars(solution.schedule).values()
        schedule = Schedule(selected, split, power_w / 2)
        return replace(solution, schedule=schedule, utility_bps=simulate(instance, schedule).utility_bps("sum"))

    monkeypatch.setattr(making, "EPISODES", 2)
    monkeypatch.setattr(making, "solve", wasteful)
    monkeypatch.setattr(making, "ProcessPoolExecutor", ThreadPoolExecutor)
    monkeypatch.setattr(shelf, "FOLDER", tmp_path)
    making.make("zigbee", "sum", tmp_path, work_limit=2, jobs=1)
    results = evaluate(["greedy", "bpso-gp", "best-known"], "zigbee", episodes=2, cache=False)
    assert [note.split(" in ")[0] for note in results.notes if "record" in note] == [
        "New record: bpso-gp beats best-known"
    ]
    assert results.summary["of_bound"].between(0.3, 1).all()
    with pytest.raises(InputError, match="certified"):
        evaluate(["best-known"], "zigbee", episodes=3)
