"""The intervals of a run's tables cover, on long runs of real policies that are cut into short ones."""

import copy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from ehrelay.envs import Scenario, import_instances
from ehrelay.evaluation import evaluate, load_results

RUN = 100
RULE = "best-relay,split=1,power=0.2"


def compared(results, pieces, episodes):
    """The statistics of a run that has only these rows."""
    rows = copy.copy(results.rows)
    rows.episodes, rows.at = episodes, lambda point: pieces
    return rows.comparison(0)


def short_runs(results):
    """For each hundred episodes, the rows of the summary and the first difference."""
    pieces = [rows for _, rows in pd.concat(results.rows.at(0)).groupby("policy", sort=False)]
    for first in range(0, results.manifest["episodes"], RUN):
        comparison = compared(results, [rows[first : first + RUN].assign(episode=range(RUN)) for rows in pieces], RUN)
        yield next(comparison.rows()) | next(comparison.differences())


def least_coverage(results):
    """Of the first policy's rate, share, difference and energy efficiency."""
    whole = dict(results.summary.iloc[0]) | dict(results.differences.iloc[0])
    runs = list(short_runs(results))
    names = ("rate_mbps", "of_reference", "difference_mbps", "bits_per_j")
    return min(np.mean([run[f"{name}_low"] <= whole[name] <= run[f"{name}_high"] for run in runs]) for name in names)


@pytest.mark.parametrize("policy", ["lyapunov", "greedy"], ids=["rare losses", "rare wins"])
def test_rare_episodes_under_min(policy):
    results = evaluate([policy, "best-relay"], "zigbee", "min", 100 * RUN, reference="best-relay")
    assert least_coverage(results) >= 0.92


def test_a_policy_that_won_nothing_is_not_certain_to_win_nothing():
    row = evaluate(["greedy"], "solar", "min", 20).summary.iloc[0]
    assert row["rate_mbps"] == 0 < row["rate_mbps_high"]


def test_intervals_under_sum_stay_close_to_students():
    results = evaluate(["lyapunov", "best-relay"], "zigbee", "sum", RUN)
    rates = results.episodes["rate_mbps"].to_numpy().reshape(2, RUN)
    row = results.differences.iloc[0]
    student = 2 * 1.984 * np.std(rates[0] - rates[1], ddof=1) / np.sqrt(RUN)
    assert row["difference_mbps_high"] - row["difference_mbps_low"] == pytest.approx(student, rel=0.2)


def save_series(path, episodes, correlation):
    """One series of Rayleigh fading, for `zigbee`."""
    scenario = Scenario.load("zigbee")
    mean_gains, settling = scenario.sample().mean_gains, 500
    noise = np.random.default_rng(0).normal(size=(settling + episodes * scenario.slots, *mean_gains.shape, 2))
    fading = lfilter([np.sqrt((1 - correlation**2) / 2)], [1, -correlation], noise, axis=0)[settling:]
    gains = (fading**2).sum(axis=-1) * mean_gains
    np.savez(path, g1=gains[:, 0], g2=gains[:, 1])
    return path


def test_pieces_of_one_series(tmp_path):
    path = save_series(tmp_path / "series.npz", 100 * RUN, 0.99)
    results = evaluate([RULE, "greedy"], settings="channels_cut=true", instances=path, reference="greedy")
    assert least_coverage(results) >= 0.92


@pytest.mark.parametrize("correlation", [0.0, 0.99])
def test_a_series_is_noted_and_counts_for_any_outage_also_as_instances(correlation, tmp_path):
    instances = import_instances(save_series(tmp_path / "series.npz", RUN, correlation), cut=True)
    results = evaluate([RULE], instances=instances, outage_mbps=1e-6)
    assert ("neighbours in a series" in str(results)) == bool(correlation)
    assert (results.summary["outage_high"][0] > 0.5) == bool(correlation)
    assert results.outage(2e-6)["outage_high"][0] == results.summary["outage_high"][0]


def test_a_folder_without_best_slots_is_noted():
    assert "unseen losses" in str(load_results(Path(__file__).parents[2] / "data" / "results-v1"))
    assert "unseen losses" not in str(evaluate([RULE], episodes=2))


def test_a_slots_worth_is_the_utilitys_own():
    scenario = Scenario.load("zigbee").replace(target_rate_bps=1e6)
    row = evaluate([RULE], scenario, "throughput", 1, partition="train").episodes.iloc[0]
    assert (row["rate_mbps"], row["best_slot_bps"]) == (2, 2e6)


@pytest.mark.parametrize("relaying", ["two-way", "one-way"])
def test_throughput_has_the_interval_of_its_outage(relaying):
    scenario = Scenario.load("zigbee").replace(relaying=relaying, target_rate_bps=1e6)
    targets = {"target_rate_bps": [1e3, 13e6, 1e9]}  # always, mostly and never met
    results = evaluate([RULE], scenario, "throughput", 10, sweep=targets)
    for _, row in results.summary.iterrows():
        most_mbps = row["target_rate_bps"] / 1e6 * (1 if relaying == "one-way" else 2)
        assert row["rate_mbps_low"] == pytest.approx(most_mbps * (1 - row["outage_high"]))
        assert row["rate_mbps_high"] == pytest.approx(most_mbps * (1 - row["outage_low"]))


def test_throughput_of_two_way_instances_in_a_one_way_scenario():
    scenario = Scenario.load("zigbee").replace(target_rate_bps=1e3)
    instances = [scenario.sample(episode=episode) for episode in range(10)]
    own = evaluate([RULE], scenario, "throughput", instances=instances).summary.iloc[0]
    other = evaluate([RULE], scenario.replace(relaying="one-way"), "throughput", instances=instances).summary.iloc[0]
    assert other["rate_mbps_low"] == own["rate_mbps_low"] == pytest.approx(2e-3 * 0.025**0.1)


def test_the_bound_of_a_throughput_has_such_an_interval_too():
    scenario = Scenario.load("zigbee").replace(relays=2, slots=3, target_rate_bps=11e6)
    row = evaluate(["certified"], scenario, "throughput", 5).summary.iloc[0]
    for limit in ("", "_low", "_high"):
        assert row[f"bound_mbps{limit}"] == pytest.approx(row[f"rate_mbps{limit}"])


def test_a_pools_throughput_is_as_uncertain_as_the_episodes_that_all_seeds_finished():
    results = evaluate({"a": RULE, "b": RULE}, Scenario.load("zigbee").replace(target_rate_bps=1e3), "throughput", 50)
    a, b = results.rows.at(0)
    results.manifest["policies"] = [policy | {"pool": "both"} for policy in results.manifest["policies"]]
    row = next(compared(results, [a, b[:10]], 50).rows())
    assert row["rate_mbps_low"] == pytest.approx(2e-3 * 0.025**0.1)
