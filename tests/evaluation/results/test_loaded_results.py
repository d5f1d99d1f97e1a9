"""Loaded results: grids, outage at any threshold, notes, and tables on any console."""

import dataclasses
import io
import pickle
import shutil
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ehrelay.baselines import Score
from ehrelay.envs import InputError, Scenario
from ehrelay.evaluation import Results, evaluate, load_results, run_policy
from ehrelay.evaluation.relay.tables import outage_cell
from ehrelay.evaluation.results import rows
from ehrelay.evaluation.results.formats import as_csv
from ehrelay.evaluation.results.grid import Grid
from ehrelay.evaluation.results.notes import Notes
from ehrelay.evaluation.results.words import Quantity
from ehrelay.evaluation.statistics.summary import Comparison
from ehrelay.evaluation.statistics.tally import Tally

DATA = Path(__file__).parents[2] / "data"
SMALL = Scenario.load("swipt").replace(relays=2, slots=4, terminal2_power_dbm=20)
RULE = "all-on,split=0.5,power=0.2"


def rates_mbps(scenario, episodes):
    """[episode, slot, terminal], played singly."""
    return (
        np.array([run_policy(RULE, scenario.sample(0, "test", i), scenario).result.rate_bps for i in range(episodes)])
        / 1e6
    )


def test_a_grid_has_a_column_for_each_key(tmp_path):
    sweep = {
        ("slots", "distance_m"): [(2, 3), (3, 4)],
        "capacity_j": [4e-5, [1e-5, 2e-5]],
        "power_splitting": [True, False],
    }
    results = evaluate({"a": RULE, "b": "random"}, SMALL, episodes=3, sweep=sweep, out=tmp_path, report=False)
    for name in ("summary", "episodes", "differences"):
        written = pd.read_csv(tmp_path / f"{name}.csv")
        assert list(written)[:5] == ["swept_slots", "distance_m", "capacity_j", "power_splitting", "policy"]
        assert list(written) == list(getattr(results, name)) and len(written) == len(getattr(results, name))
    last = results.summary.iloc[-2]
    assert last.iloc[:5].tolist() == [3, 4.0, "[1e-05, 2e-05]", False, "a"]
    scenario = SMALL.replace(slots=3, distance_m=4, capacity_j=[1e-5, 2e-5], power_splitting=False)
    assert last["rate_mbps"] == pytest.approx(rates_mbps(scenario, 3).sum(axis=2).mean())
    assert results.tables()[0].rows[-1][:5] == ["3", "4", "[1e-05, 2e-05]", "off", "b"]


@pytest.mark.parametrize("terminal", ["either", "S1", "S2"])
def test_outage_at_another_threshold_and_terminal(terminal):
    below = rates_mbps(SMALL, 20) < 2.0
    expected = {"either": below.any(axis=2), "S1": below[..., 0], "S2": below[..., 1]}
    assert 0 < expected["S2"].mean() < expected["S1"].mean() < 1
    row = evaluate([RULE], SMALL, episodes=20).outage(2.0, terminal).iloc[0]
    assert (
        row["outage_low"] < row["outage"] == pytest.approx(expected[terminal].mean())
        and row["outage"] < row["outage_high"]
    )


def test_a_recount_is_what_a_run_at_that_threshold_gives():
    policies, options = {"pool": [RULE, "random"]}, {"episodes": 30, "sweep": {"distance_m": [300, 400]}}
    recounted = evaluate(policies, "solar", **options).outage(3.0)
    pd.testing.assert_frame_equal(recounted, evaluate(policies, "solar", outage_mbps=3.0, **options).outage())


def test_one_way_counts_only_the_terminal_that_receives():
    one_way = SMALL.replace(relaying="one-way")
    expected = (rates_mbps(one_way, 10)[..., 1] < 2.0).mean()
    results = evaluate([RULE], one_way, episodes=10)
    assert 0 < expected < 1 and results.outage(2.0)["outage"][0] == pytest.approx(expected)
    assert "mean rate (Mbit/s)" in str(results) and "a rate at S2 below" in results.tables()[1].title
    with pytest.raises(InputError, match="only S2 receives"):
        results.outage(terminal="S1")
    both = evaluate([RULE], SMALL, episodes=2, sweep={"relaying": ["two-way", "one-way"]})
    assert both.outage(terminal="S1")["outage"].isna().tolist() == [False, True]


@pytest.mark.parametrize(("arguments", "message"), [((0,), "threshold_mbps = 0"), ((1, 0), "unknown terminal 0")])
def test_bad_outage_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        load_results(DATA / "results-v1").outage(*arguments)


def test_outage_of_a_folder_of_format_1():
    results = load_results(DATA / "results-v1")
    assert results.summary["outage"].tolist() == pytest.approx([1 / 3, 0])
    assert results.outage(0.1001)["outage"].tolist() == pytest.approx([1 / 3, 0])
    worst_mbps = results.summary["worst_slot_mbps"][1]
    assert [results.outage(worst_mbps * factor)["outage"][1] for factor in (0.999, 1.001)] == pytest.approx([0, 1 / 3])


@pytest.mark.parametrize(
    ("interval", "text"),
    [
        ((3e-4, 2.1e-4, 1.2e-3), "3.00e-04 [2.10e-04, 0.00120]"),
        ((0.25, 0.2, 0.3), "0.250 [0.200, 0.300]"),
        ((0, 0, 3.7e-5), "none seen: < 3.70e-05"),
    ],
)
def test_no_outage_prints_as_zero(interval, text):
    assert outage_cell(dict(zip(("outage", "outage_low", "outage_high"), interval, strict=True))) == text


def test_a_record_is_noted():
    policies = [{"label": label, "source": label, "pool": ""} for label in ("mine", "equal", "best-known")]
    manifest = {"policies": policies, "reference": "", "format": 4, "notes": [], "points": [{}], "sweep_axes": []}
    ones = ["best_slot", "slots", "weather_block", "gain_db"]
    tally = Tally([policy["label"] for policy in policies], 3, Score("min", "", "bit/s"), [], ["score", *ones])
    for label, utility_bps in {"mine": [101, 90, 103], "equal": [100.00001] * 3, "best-known": [100] * 3}.items():
        context = {"policy": label, "saw_future": "yes", "note": "", "error": ""}
        numbers = dict.fromkeys(ones, 1.0) | {"score": utility_bps, "bound": 105.0, "weather_block": np.nan}
        tally.add(pd.DataFrame({"episode": range(3), **context, **numbers}))
    notes = Notes(Grid(manifest))
    notes.add(Comparison(tally, manifest), 0)
    assert notes.lines() == [
        "New record: mine beats best-known in 2 of 3 episodes, within the proven bound; "
        "by most in episode 2, with 103 against 100 bit/s."
    ]


def test_tables_print_on_a_windows_1252_console(monkeypatch):
    results = evaluate({"β≥0.5 策": RULE}, SMALL.replace(panel_area_m2=0.002), episodes=2)
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    print(results)
    assert ">=0.5" in (text := console.buffer.getvalue().decode("cp1252")) and "panel area 0.002 m²" in text


def test_small_results_outlive_their_folder_and_large_ones_notice_a_change(tmp_path, monkeypatch):
    options = {"scenario": SMALL, "episodes": 3, "out": tmp_path / "out", "report": False}
    small = evaluate([RULE], **options)
    monkeypatch.setattr(rows, "MAX_KEPT_ROWS", 2)
    large, read = load_results(tmp_path / "out"), load_results(tmp_path / "out").episodes
    evaluate([RULE], seed=1, overwrite=True, **options)
    for attempt in (lambda: large.episodes, lambda: small.outage(1.0)):
        with pytest.raises(InputError):
            attempt()
    shutil.rmtree(tmp_path / "out")
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(small)).episodes, read)


def test_results_are_still_a_dataclass_of_frames():
    results = load_results(DATA / "results-v1")
    built = Results(results.manifest, results.episodes[:1], results.summary, results.differences, [])
    assert len(built.episodes) == 1 and str(built) == str(dataclasses.replace(results, notes=[]))


def test_loading_holds_a_few_numbers_per_episode(tmp_path, monkeypatch):
    monkeypatch.setattr(rows, "MAX_KEPT_ROWS", 0)
    monkeypatch.setattr("ehrelay.evaluation.report.files.write_tables", lambda *_: None)
    peaks = []
    for episodes in (50_000, 150_000):
        evaluate([RULE], SMALL, episodes=episodes, out=tmp_path / "out", report=False)
        tracemalloc.start()
        load_results(tmp_path / "out")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (peaks[1] - peaks[0]) / 100_000 < 150  # bytes; a row of `episodes` takes 300


def test_csv_is_what_pandas_writes():
    frame = pd.DataFrame(
        {
            "x": [0.1 + 0.2, np.nan, 1e-300, 3.0],
            "n": pd.array([1, None, 2**60, 1], "Int64"),
            "flag": [True, False, True, True],
            "text": ['a "b"', "", "c,\nd", None],
        }
    )
    assert as_csv(frame) == frame.to_csv(index=False, lineterminator="\n")


def test_a_csv_reads_back_every_float_exactly():
    values = np.random.default_rng(0).integers(-(2**63), 2**63, 5000).view(float)
    frame = pd.DataFrame({"any bits": values, "with infinity": np.append(values[1:], np.inf), "none": np.nan})
    cells = [line.split(",") for line in as_csv(frame, header=False).splitlines()]
    np.testing.assert_array_equal([[float(cell or "nan") for cell in row] for row in cells], frame)


@pytest.mark.parametrize("key", Scenario.__dataclass_fields__)
def test_every_key_has_words(key):
    words, unit = Quantity.of(key)
    assert "_" not in words and (unit or key.rpartition("_")[2] not in ("w", "j", "s", "db", "dbm", "hz", "m2"))
