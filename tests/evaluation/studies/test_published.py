"""The formulas of docs/published.md against tabulated values and plain draws, and the simulator against them.

The tables are a separate evaluation of the authors' formulas.
"""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from ehrelay.envs import Scenario
from ehrelay.evaluation import evaluate
from ehrelay.evaluation.studies import battery, batteryless, impairments, outage
from ehrelay.evaluation.studies.checks import OUTAGE, Check, CheckGroup
from ehrelay.evaluation.studies.cli import main
from ehrelay.evaluation.studies.lab import SCENARIOS

FULL_POWER = "all-on,split=1,power=1"
# Björnson et al.: each column's threshold SNR and mean SNR in dB, and the outages of each link and κ.
DUAL_HOP_COLUMNS = [(3, 10), (3, 20), (3, 30), (31, 20), (31, 30)]
DUAL_HOP = {
    ("amplify", 0): [0.42627, 4.0879e-3, 3.6452e-5, 0.41265, 4.2216e-3],
    ("decode", 0): [0.22894, 3.4562e-3, 3.5856e-5, 0.24054, 3.6853e-3],
    ("amplify", 0.1): [0.46894, 4.7476e-3, 4.2136e-5, 0.94777, 3.3639e-2],
    ("decode", 0.1): [0.23970, 3.6686e-3, 3.8103e-5, 0.40245, 7.5917e-3],
}
# Do et al., at -10, -5, 0 and 5 dB.
SELECTION = {"decode": [0.3998, 0.05406, 3.233e-3, 9.39e-5], "amplify": [0.5975, 0.1145, 7.674e-3, 2.174e-4]}


def load(name, **changes):
    return Scenario.load(SCENARIOS / f"{name}.toml").replace(**changes)


def study(name, tmp_path, monkeypatch, *options):
    """The measured points of a study's figure, each with the value of its curve."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    assert main([name, "--quick", "--jobs=1", "--quiet", f"--out={tmp_path}", *options]) == 0
    data = pd.read_csv(tmp_path / f"{name}.csv", dtype={"panel": object}).fillna({"panel": ""})
    curves = data[data["guide"] == "formula"].groupby(["panel", "series"])
    points = data[data["guide"].isna()]
    on_curve = [
        np.interp(p.x, *curves.get_group((p.panel, p.series))[["x", "y"]].values.T) for p in points.itertuples()
    ]
    return points.assign(formula=on_curve).set_index(["panel", "series", "x"])


def assert_agrees(point, expected):
    """Within about four standard errors, so that a change of the draws does not fail one of the many comparisons."""
    assert abs(point["y"] - expected) <= point["high"] - point["low"] < 0.03


@pytest.mark.parametrize("terminal", [0, 1])
def test_the_env_agrees_with_the_two_way_closed_form(terminal):
    scenario = outage.at_power(load("two-way-outage"), -5)
    row = evaluate([FULL_POWER], scenario, episodes=20_000).outage(terminal=f"S{terminal + 1}").iloc[0]
    inside = [row["outage_low"] < outage.closed_form(scenario, each, 3.0) < row["outage_high"] for each in (0, 1)]
    assert inside == [terminal == 0, terminal == 1]


def test_the_two_way_closed_form_against_draws_that_use_nothing_of_ehrelay():
    mean_gains = (299_792_458 / (4 * np.pi * 2.45e9) / np.array([[30], [20]])) ** 2
    g1, g2 = mean_gains * np.random.default_rng(0).exponential(size=(2, 500_000))
    p1, p2, relay, noise = 10 ** (np.array([-10, -12, -13, -101]) / 10)
    amplified = relay / (p1 * g1 + p2 * g2 + noise)
    snr = p2 * amplified * g1 * g2 / (noise + noise * amplified * g1)
    expected = outage.closed_form(outage.at_power(load("two-way-outage"), -10), 0, 3.0)
    assert expected == pytest.approx(np.mean(snr < 3), rel=0.015)


@pytest.mark.parametrize("link", DUAL_HOP)
def test_the_dual_hop_integral_gives_the_tabulated_outages(link):
    found = [impairments.impaired_outage(load("dual-hop", mean_gains_db=db), x, *link) for x, db in DUAL_HOP_COLUMNS]
    assert found == pytest.approx(DUAL_HOP[link], rel=3e-5)


def test_the_dual_hop_study_finds_the_tabulated_outages(tmp_path, monkeypatch):
    points = study("impairments", tmp_path, monkeypatch, "--episodes=2000")
    for (forwarding, kappa), outages in DUAL_HOP.items():
        for (x, db), expected in zip(DUAL_HOP_COLUMNS, outages, strict=True):
            if db < 30:
                assert_agrees(points.loc[forwarding, f"x = {x}, κ = {kappa}", db], expected)


def test_the_example_of_an_own_link_is_the_published_one():
    example = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "hardware_impairments.py"))["Impaired"]
    links = {"forwarding": [example(0.1), impairments.ImpairedLink("amplify", 0.1)]}
    rates = evaluate([FULL_POWER], load("dual-hop"), "sum", episodes=3, sweep=links).summary["rate_mbps"]
    assert rates[0] / rates[1] == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize("forwarding", SELECTION)
def test_the_selection_integral_gives_the_tabulated_outages(forwarding):
    scenario = load("relay-selection", forwarding=forwarding)
    found = [batteryless.selection_outage(batteryless.at_snr(scenario, db), 3.0) for db in (-10, -5, 0, 5)]
    assert found == pytest.approx(SELECTION[forwarding], rel=5e-4)


def test_the_selection_study_finds_the_tabulated_outages(tmp_path, monkeypatch):
    points = study("selection", tmp_path, monkeypatch, "--episodes=2000")
    for forwarding, outages in SELECTION.items():
        for db, expected in zip((-10, -5, 0), outages, strict=False):
            assert_agrees(points.loc["", forwarding, db], expected)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("impairments", ["nakagami_m=0.7", "fading=rician"]),
        ("selection", ["relays=2", "mean_gains_db=[[12,8],[3,9]]", "direct_gain_db=-4", "capacity_j=1"]),
        ("batteryless", ["target_rate_bps=0.7", "mean_gains_db=[3,-2]", "rf_efficiency=0.4", "static_power_w=9"]),
    ],
)
def test_points_lie_on_the_curves_whatever_the_user_sets(name, settings, tmp_path, monkeypatch):
    """The last setting is one that the formula does not follow."""
    for _, point in study(name, tmp_path, monkeypatch, "--episodes=1000", "--set", *settings).iterrows():
        assert abs(point["y"] - point["formula"]) < 0.02  # which allows for the straight pieces of the drawn curve


@pytest.mark.parametrize("forwarding", ["amplify", "decode"])
@pytest.mark.parametrize(("split", "share"), [(0.4, 0), (1, 0.3)])
def test_one_battery_less_relay_has_the_integrals_throughput(forwarding, split, share):
    scenario = load("battery-less", forwarding=forwarding, harvest_share=share)
    expected = batteryless.throughput(scenario, split)
    g1, g2 = np.random.default_rng(0).exponential(size=(2, 500_000))
    phase = (1 - share) / 2
    s1 = split * 100 * g1
    s2 = 0.7 * 100 * g1 * (share + phase * (1 - split)) / phase * g2
    snr = np.minimum(s1, s2) if forwarding == "decode" else s1 * s2 / (s1 + s2 + 1)
    assert expected == pytest.approx(np.mean(phase * np.log2(1 + snr) >= 1), abs=0.003)
    row = evaluate([f"all-on,split={split},power=1"], scenario, "throughput", 5000).summary.iloc[0]
    assert 1e6 * row["rate_mbps"] == pytest.approx(expected, abs=0.006)


@pytest.mark.parametrize(("p", "optimum", "fixed_share"), [(0.1, 0.3466, 0.2902), (0.5, 1.0157, 0.9755)])
def test_the_batterys_long_run_rates_are_the_tabulated_ones(p, optimum, fixed_share):
    assert battery.long_run_rate(battery.optimal_j, 10, p) == pytest.approx(optimum, abs=5e-5)
    assert battery.long_run_rate(battery.fixed_share_j, 10, p) == pytest.approx(fixed_share, abs=5e-5)


@pytest.mark.parametrize(("p", "slots"), [(0.1, 4), (0.1, 30), (0.5, 6)])
def test_water_filling_spends_what_a_general_optimiser_would(p, slots):
    def loss(spent):
        return -((1 - p) ** np.arange(slots)) @ np.log1p(spent)

    whole_store = {"type": "eq", "fun": lambda spent: spent.sum() - 10}
    best = minimize(loss, np.full(slots, 10 / slots), bounds=[(0, 10)] * slots, constraints=whole_store, tol=1e-12)
    assert battery.optimal_j(np.array(10.0), p, slots) == pytest.approx(best.x[0], abs=1e-3)


@pytest.mark.parametrize("p", [0.1, 0.5])
def test_the_env_gives_the_batterys_rates_and_dp_is_within_a_percent(p):
    scenario = load("refilled-battery", renewable_probability=p, slots=30)
    for spending in (battery.optimal_j, battery.fixed_share_j):
        row = evaluate([battery.Spend(spending, p)], scenario, episodes=5000).summary.iloc[0]
        assert 1e6 * row["rate_mbps"] == pytest.approx(battery.episode_rate(spending, scenario, p), abs=0.006)
    policies = {"dp": "dp", "optimum": battery.Spend(battery.optimal_j, p)}
    assert evaluate(policies, scenario, episodes=10, reference="optimum").summary["of_reference"][0] > 0.99


def test_a_table_marks_and_counts_the_points_that_miss():
    points = pd.DataFrame({"x": [1, 2], "y": 0.1, "low": 0.09, "high": 0.11, "slots": 100})
    table = CheckGroup([Check("curve", lambda x: 0.1 * x, points)], "x", OUTAGE).table()
    assert [row[-1] for row in table.rows] == ["yes", "NO"] and "inside 1 of 2" in table.notes[0]
