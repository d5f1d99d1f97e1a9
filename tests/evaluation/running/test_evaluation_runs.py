"""What `run_policy` and `evaluate` compute."""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ehrelay import baselines
from ehrelay.baselines import Policy
from ehrelay.baselines.relay_task import RelayTask
from ehrelay.envs import InputError, Scenario, Schedule, TwoWayRelayEnv, simulate
from ehrelay.envs.system.measures import jain_index
from ehrelay.evaluation import BoundError, evaluate, load_results, run_policy
from ehrelay.evaluation.running.cache import SolutionCache

DATA = Path(__file__).parents[2] / "data"
SMALL = Scenario.load("swipt").replace(relays=2, slots=3)


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr("ehrelay.evaluation.running.cache.default_folder", lambda: tmp_path / "default-cache")


@pytest.fixture
def solves(monkeypatch):
    """The instances solved, warm-ups left out."""
    solved, solve = [], baselines.solve

    def counting(instance, *arguments, **options):
        if instance.slots > 2:
            solved.append(instance)
        return solve(instance, *arguments, **options)

    monkeypatch.setattr(baselines.solvers, "solve", counting)
    return solved


def full_power(observation):
    return np.ones(3 * ((observation.size - 5) // 8))


class Constant(Policy):
    def __init__(self, split):
        self.split = split

    def act(self, observation, view):
        ones = np.ones(view.stored_j.size)
        return {"selected": ones, "split": self.split * ones, "power_w": 1e-5 * ones}


def constant_result(instance, split):
    ones = np.ones((instance.slots, instance.relays))
    return simulate(instance, Schedule(ones, split * ones, 1e-5 * ones))


def utilities(results, label):
    return results.episodes.loc[results.episodes["policy"] == label, "utility_bps"].to_numpy()


@pytest.mark.parametrize("utility", ["sum", "min"])
@pytest.mark.parametrize("policy", ["random", "greedy", "bpso-gp", "bpso-gp,fixed_power=true", Constant(0.5)])
def test_an_outcome_replays(policy, utility):
    instance = SMALL.sample(3)
    outcome = run_policy(policy, instance, scenario=SMALL, utility=utility, seed=1)
    assert outcome.utility_bps == pytest.approx(simulate(instance, outcome.schedule).utility_bps(utility), rel=1e-12)


def test_options_and_seed_reach_the_solver():
    instance = SMALL.sample(3)
    outcome = run_policy("bpso-gp, Fixed_Split=0.25,rounds=2,particles=2", instance, seed=5)
    solution = baselines.solve(instance, "bpso-gp", seed=5, fixed_split=0.25, rounds=2, particles=2)
    assert outcome.utility_bps == pytest.approx(solution.utility_bps, rel=1e-12)
    assert set(outcome.schedule.split[outcome.schedule.selected]) == {0.25}


def test_a_policy_observes_as_in_training():
    seen = []
    run_policy(lambda observation: seen.append(observation) or np.ones(6), SMALL.sample(4), SMALL)
    assert np.array_equal(seen[0], TwoWayRelayEnv(SMALL).reset(seed=4)[0])


def test_a_rule_on_another_scenarios_instance_warns():
    with pytest.warns(UserWarning, match="differs in .*capacity_j"):
        run_policy("greedy", SMALL.sample(0), scenario="zigbee")


@pytest.mark.parametrize("partition", ["test", "validation"])
def test_episodes_and_measures(partition):
    results = evaluate({"c": Constant(0.5)}, SMALL, episodes=4, seed=2, partition=partition, outage_mbps=1.0)
    replays = [constant_result(SMALL.sample(2, partition, i), 0.5) for i in range(4)]
    rates = np.array([each.rate_bps for each in replays])
    names = ("consumed_j", "rf_j", "renewable_j", "spilled_j", "denied")
    total = {name: sum(getattr(each, name).sum() for each in replays) for name in names}
    per_slot = rates.sum(axis=2)
    row = results.summary.iloc[0]
    assert utilities(results, "c") == pytest.approx(rates.sum(axis=(1, 2)))
    assert row["rate_mbps"] == pytest.approx(per_slot.mean() / 1e6)
    assert row["worst_slot_mbps"] == pytest.approx(rates.min(axis=(1, 2)).mean() / 1e6)
    assert row["outage"] == pytest.approx((rates.min(axis=2) < 1e6).mean())
    assert row["fairness"] == pytest.approx((per_slot.mean(axis=1) ** 2 / (per_slot**2).mean(axis=1)).mean())
    assert row["bits_per_j"] == pytest.approx(rates.sum() * SMALL.slot_s / total["consumed_j"])
    assert row["rf_share"] == pytest.approx(total["rf_j"] / (total["rf_j"] + total["renewable_j"]))
    assert row["spill_share"] == pytest.approx(total["spilled_j"] / (total["rf_j"] + total["renewable_j"]))
    assert row["denied"] == total["denied"] / 4
    assert row["saw_future"] == "no" and np.isnan(row[["of_reference", "of_best", "of_bound"]].to_numpy(float)).all()


def test_jain_index():
    np.testing.assert_equal(jain_index(np.array([[2.0, 2, 2, 2], [0, 0, 0, 5], [0, 0, 0, 0]])), [1, 0.25, np.nan])


@pytest.mark.parametrize("utility", ["sum", "min"])
def test_shares_and_differences(utility):
    results = evaluate(["greedy", "bpso-gp,rounds=1,particles=2", "certified"], SMALL, utility, episodes=3)
    greedy, bpso, certified = (utilities(results, label) for label in results.summary["policy"])
    row = results.summary.iloc[0]
    assert row["of_reference"] == pytest.approx(greedy.sum() / bpso.sum())
    assert row["of_best"] == pytest.approx(greedy.sum() / np.max([greedy, bpso, certified], axis=0).sum())
    assert row["of_bound"] == pytest.approx(greedy.sum() / results.episodes["upper_bound_bps"].sum())
    gain = results.differences.set_index(["policy", "minus"]).loc["certified", "greedy"]
    assert gain["difference_mbps"] == pytest.approx((certified - greedy).mean() / (3e6 if utility == "sum" else 1e6))
    assert gain["difference_mbps_low"] < gain["difference_mbps"] < gain["difference_mbps_high"]
    assert list(results.summary["saw_future"]) == ["no", "yes", "yes"]


def test_a_policy_above_the_bound_is_an_error(monkeypatch, tmp_path):
    solve = baselines.solve
    monkeypatch.setattr(
        baselines.solvers, "solve", lambda *a, **k: dataclasses.replace(solve(*a, **k), upper_bound_bps=1.0)
    )
    with pytest.raises(BoundError, match=r"greedy reaches .* in episode 0"):
        evaluate(["greedy", "bpso-gp"], SMALL, episodes=1, out=tmp_path / "out")
    assert not (tmp_path / "out" / "summary.csv").exists()


def test_a_plan_on_the_forecast_is_replayed_on_the_truth_and_proves_nothing():
    scenario = SMALL.replace(forecast_error_db=6)
    results = evaluate(["certified,plan_on=forecast"], scenario, episodes=1)
    row, instance = results.episodes.iloc[0], scenario.sample(0, "test", 0)
    plan = baselines.solve(instance.predicted(), "certified", seed=int(row["policy_seed"]))
    assert row["utility_bps"] == pytest.approx(simulate(instance, plan.schedule).utility_bps())
    assert row["utility_bps"] != pytest.approx(plan.utility_bps)
    assert row["saw_future"] == "forecast" and results.summary[["of_bound", "of_best"]].isna().all(axis=None)


def test_a_sweep_shares_its_random_numbers(solves):
    results = evaluate(["random", "bpso-gp"], SMALL, episodes=2, sweep={"gain_error_db": [0, 3]})
    by_value = [own["utility_bps"].tolist() for _, own in results.episodes.groupby("gain_error_db")]
    assert by_value[0] == by_value[1] and len(set(by_value[0])) == 4
    assert len(solves) == 2  # the truth is the same at both values


def test_a_sweep_over_the_size():
    results = evaluate([full_power], SMALL, episodes=2, sweep={"slots": np.array([2, 5])})
    assert results.summary["swept_slots"].tolist() == [2, 5] and results.episodes["slots"].tolist() == [2, 2, 5, 5]


def test_the_cache(solves, monkeypatch):
    first = evaluate(["bpso-gp"], SMALL, episodes=2)
    again = evaluate(["greedy", "bpso-gp,label=oracle"], SMALL, episodes=2).episodes.iloc[2:].reset_index()
    assert len(solves) == 2 and again["cached"].all()
    assert again[["utility_bps", "seconds"]].equals(first.episodes[["utility_bps", "seconds"]])
    for count, changes in enumerate(
        [{"policies": "bpso-gp,rounds=3"}, {"policies": "bb-gp"}, {"utility": "min"}, {"seed": 1}, {"cache": False}], 3
    ):
        evaluate(**{"policies": "bpso-gp", "scenario": SMALL, "episodes": 1} | changes)
        assert len(solves) == count
    monkeypatch.setattr("ehrelay.baselines.solution.SOLVER_VERSION", -1)
    evaluate(["bpso-gp"], SMALL, episodes=1)
    assert len(solves) == 8


def test_a_damaged_cache_entry_is_solved_anew(solves, tmp_path):
    first = evaluate(["bpso-gp"], SMALL, episodes=1, cache=tmp_path / "cache")
    (entry,) = (tmp_path / "cache").iterdir()
    entry.write_text(entry.read_text()[:50])
    assert utilities(evaluate(["bpso-gp"], SMALL, episodes=1, cache=entry.parent), "bpso-gp") == utilities(
        first, "bpso-gp"
    )
    assert len(solves) == 2


def test_a_failure_is_shown_left_out_of_pairs_and_tried_again(tmp_path, monkeypatch):
    unlucky, solve = SMALL.sample(0, "test", 1), baselines.solve
    arguments = {"policies": ["greedy", "bpso-gp"], "scenario": SMALL, "episodes": 3, "out": tmp_path / "out"}
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="1 of 6 episodes failed"):
        patch.setattr(
            baselines.solvers, "solve", lambda each, *a, **k: 1 / 0 if each == unlucky else solve(each, *a, **k)
        )
        results = evaluate(**arguments, report=False)
    assert results.summary["failed"].tolist() == [0, 1] and results.summary["episodes"].tolist() == [3, 2]
    greedy, bpso = (utilities(results, label)[[0, 2]] for label in arguments["policies"])
    assert results.summary["of_reference"][0] == pytest.approx(greedy.sum() / bpso.sum())
    for text in (str(results), (tmp_path / "out/table.md").read_text(), (tmp_path / "out/table.tex").read_text()):
        assert "bpso-gp FAILED in 1 of 3" in text and "ZeroDivisionError" in text
    assert evaluate(**arguments, report=False).failed == 0


def test_a_folder_takes_more_episodes_and_policies_and_survives_a_torn_line(solves, tmp_path):
    options = {"scenario": SMALL, "out": tmp_path / "out", "cache": False, "report": False}
    evaluate(["bpso-gp"], episodes=2, **options)
    journal = tmp_path / "out/journal.jsonl"
    journal.write_bytes(journal.read_bytes()[:-40])
    with pytest.raises(InputError, match="unfinished"):
        load_results(tmp_path / "out")
    results = evaluate(["random", "bpso-gp"], episodes=3, **options)
    assert len(solves) == 4
    assert pd.read_csv(tmp_path / "out/episodes.csv")["utility_bps"].tolist() == pytest.approx(
        evaluate(["random", "bpso-gp"], SMALL, episodes=3).episodes["utility_bps"].tolist()
    )
    assert len(results.episodes) == 6


def test_an_object_is_never_taken_from_the_journal(tmp_path):
    first, second = (
        evaluate({"c": Constant(split)}, SMALL, episodes=1, out=tmp_path / "out", report=False) for split in (0.2, 0.9)
    )
    assert utilities(first, "c") != utilities(second, "c")


def test_pooled_seeds():
    results = evaluate(
        {"pool": [Constant(split) for split in (0.001, 0.4, 0.5, 0.6)], "greedy": "greedy"}, SMALL, episodes=5
    )
    pool, *members, _ = results.summary["rate_mbps"]
    assert results.summary["seeds"].tolist() == [4, 1, 1, 1, 1, 1]
    assert pool == pytest.approx(np.mean(sorted(members)[1:3]))
    assert results.differences.loc[results.differences["policy"] == "pool", "minus"].tolist() == ["greedy"]


def test_solar_episodes_are_grouped_by_week():
    results = evaluate([full_power], "solar", episodes=60)
    rates, row = results.episodes["rate_mbps"], results.summary.iloc[0]
    assert row["rate_mbps_high"] - row["rate_mbps_low"] > 1.5 * 2 * 1.96 * rates.std() / np.sqrt(60)
    assert f"in {results.episodes['weather_block'].nunique()} groups" in str(results)


def test_instances_of_mixed_sizes(tmp_path):
    instances = [SMALL.sample(1), SMALL.replace(relays=3, slots=5, capacity_j=1e-4).sample(2)]
    for name, instance in zip("ab", instances, strict=True):
        instance.save(tmp_path / f"{name}.json")
    results = evaluate({"c": Constant(0.5), "greedy": "greedy"}, "swipt", instances=tmp_path)
    assert utilities(results, "c") == pytest.approx([constant_result(each, 0.5).utility_bps() for each in instances])
    assert results.episodes["instance"].tolist() == ["a.json", "b.json"] * 2
    assert results.notes == [
        "Causal policies are set up for scenario swipt, but the instances differ from it in capacity_j."
    ]


def test_the_stored_samples_open(tmp_path):
    results = load_results(DATA / "results-v1")
    assert results.summary["policy"].tolist() == ["greedy", "bpso-gp"] and not results.failed
    assert results.manifest["runs"][0]["command"].startswith("python evaluate.py")
    solved = SolutionCache(DATA).get("solution-v1", RelayTask(SMALL))
    assert solved.solution.utility_bps == pytest.approx(utilities(results, "bpso-gp")[0])
    shutil.copytree(DATA / "results-v1", tmp_path / "later")
    (tmp_path / "later/results.json").write_text(json.dumps(results.manifest | {"format": 5}))
    with pytest.raises(InputError, match="format = 5"):
        load_results(tmp_path / "later")
