"""Own links, own utilities, `max_selected` and `throughput`, from the command or the call through to the tables."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from own_systems import Distorted, fair, stepped

from ehrelay.envs import InputError, Instance, Scenario, Schedule, import_instances, simulate
from ehrelay.evaluation import evaluate, load_results, make_policy, plot_outage, plot_rate, run_policy, with_options
from ehrelay.evaluation.cli import main

DATA = Path(__file__).parents[1] / "data"
SMALL = Scenario.load("swipt").replace(relays=2, slots=3)
OWN = SMALL.replace(forwarding=Distorted(), max_selected=1)
RULE = "all-on,split=0.5,power=0.2"
CERTIFIED = "certified,target_gap=0.02,label=certified"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())


def command(*arguments):
    return main(["--episodes", "2", "--jobs", "1", "--quiet", "--out", "out", *arguments])


def test_a_command_loads_a_link_and_a_utility_and_the_folder_only_names_them(capsys, monkeypatch):
    OWN.save("own.toml")
    assert command("--scenario", "own.toml") == 2
    assert "no file may load" in capsys.readouterr().err
    own = ["--sweep", "forwarding=amplify,own_systems:Distorted", "--utility", "own_systems:fair"]
    assert command("--scenario", "own.toml", *own, "--policies", RULE, CERTIFIED, "--export", "all.npz") == 0
    played = simulate(OWN.sample(0, "test"), run_policy(RULE, OWN.sample(0, "test"), OWN).schedule).utility_bps(fair)
    with np.load("all-forwarding-1.npz") as file:
        assert file["policies.all_on_split_0_5_power_0_2.python_own_systems_fair_bps"][0] == played
        assert "constants.forwarding_python_own_systems_Distorted" in file
    assert len(import_instances("all-forwarding-1.npz", OWN)) == 2
    monkeypatch.setitem(sys.modules, "own_systems", None)  # so that importing it fails
    results = load_results("out")
    assert results.episodes["utility_bps"][4] == played
    assert results.episodes["rate_mbps"][4] == pytest.approx(played / 3e6)
    assert results.summary["of_bound"].notna().all()
    assert results.tables()[0].header[2] == plot_rate(results).axes[0].get_ylabel() == "mean fair (million)"
    assert "own_systems.Distorted" in Path("out/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--set", "forwarding=own_systems:Absent"], "cannot import the link"),
        (["--set", "forwarding=own_systems:Overdriven"], "name an object of that class"),
        (["--utility", "own_systems:hop"], "cannot import the utility"),
        (["--utility", "throughput"], "needs a target"),
        (["--sweep", "forwarding=amplify,own_systems:Distorted", "--policies", "bpso-gp"], "use bpso-grid"),
        (["--utility", "numpy:negative", "--policies", "random"], "one worth of at least 0"),
        (["--utility", "throughput", "--set", "target_rate_bps=1e6", "--outage-mbps", "2"], "at the target"),
    ],
)
def test_what_cannot_be_played_is_refused_before_anything_is_written(arguments, cause, capsys):
    assert command(*arguments) == 2
    assert cause in capsys.readouterr().err
    assert not Path("out").exists()


def test_the_default_policies_serve_the_system():
    assert command("--scenario", "swipt", "--set", "relays=2", "slots=2", "forwarding=own_systems:Distorted") == 0
    assert load_results("out").manifest["reference"] == "bpso-grid"


def test_nothing_stale_is_reused_after_an_edit():
    def played(kappa, scale, **options):
        scenario = OWN.replace(forwarding=Distorted(kappa))
        return evaluate([CERTIFIED], scenario, lambda rate: scale * rate.sum(-1), 1, cache="cache", **options).episodes

    played(0.1, 1.0, out="out", report=False)
    assert played(0.1, 1.0)["cached"][0]
    for kappa, scale, key in ((0.3, 1.0, "forwarding"), (0.1, 2.0, "utility")):
        assert not played(kappa, scale)["cached"][0]
        with pytest.raises(InputError, match=f"other parameters or code of {key}"):
            played(kappa, scale, out="out")


def test_a_sweep_tells_links_of_one_class_apart():
    results = evaluate([RULE], SMALL, episodes=2, sweep={"forwarding": [Distorted(0.1), Distorted(0.5)]})
    assert [row[0] for row in results.tables()[0].rows] == [f"own_systems.Distorted(kappa={k})" for k in (0.1, 0.5)]
    assert results.summary["rate_mbps"].is_monotonic_decreasing


def test_under_throughput_outage_at_each_target_leads():
    targets = {"target_rate_bps": [2e6, 4e6]}
    results = evaluate([RULE, "greedy"], SMALL, "throughput", 20, sweep=targets, out="out", export="all.csv")
    summary = results.summary
    assert results.tables()[0].header[2:4] == ["outage below the target", "mean throughput (Mbit/s)"]
    assert 0 < summary["outage"][0] < summary["outage"][2]
    assert np.allclose(summary["rate_mbps"], 2 * summary["target_rate_bps"] / 1e6 * (1 - summary["outage"]))
    assert results.outage(2.0)["outage"][1] == summary["outage"][1]
    assert (results.outage(terminal="S2")["outage"] <= summary["outage"]).all()
    assert plot_outage(results).axes[0].get_xlabel() == "target rate (bit/s)"
    exported = pd.read_csv("all-target_rate_bps-0.csv").groupby("policy")["throughput_bps"].mean()
    assert exported["greedy"] == pytest.approx(3e6 * summary["rate_mbps"][1])


@pytest.mark.parametrize(("excess", "outage"), [(5e-10, 0), (2e-9, 1)])
def test_outage_has_the_tolerance_of_the_utility(excess, outage):
    scenario = SMALL.replace(slots=1)
    rate_bps = run_policy(RULE, scenario.sample(0, "test"), scenario).result.rate_bps.min()
    row = evaluate([RULE], scenario.replace(target_rate_bps=rate_bps * (1 + excess)), "throughput", 1).summary.iloc[0]
    assert (row["outage"], row["rate_mbps"] > 0) == (outage, not outage)


def test_the_reason_for_no_bound_reaches_the_notes():
    results = evaluate(["certified,work_limit=1"], OWN.replace(max_selected=None, slots=2), episodes=1)
    assert any("no bound" in note and "max_selected = 1" in note for note in results.notes)


def test_keys_without_a_use_are_noted():
    def notes(utility, *settings):
        return evaluate([RULE], SMALL, utility, 1, settings=settings).notes

    assert notes("sum", "target_rate_bps=1e6", "max_selected=2") == [
        "max_selected has no effect with relays = 2.",
        "target_rate_bps has no effect with utility = 'sum'.",
    ]
    assert not notes("throughput", "target_rate_bps=1e6", "max_selected=1")


def test_own_code_is_handed_the_function_and_one_episode_needs_no_scenario():
    def silent(instance, utility):
        assert utility is stepped
        return Schedule(*np.zeros((3, instance.slots, instance.relays)))

    def factory(scenario, utility):
        assert utility is stepped
        return make_policy("greedy", scenario, utility)

    assert not evaluate([with_options(silent, offline=True), factory], OWN, stepped, 1).failed
    scenario = Scenario.load("swipt").replace(forwarding=Distorted(0.3), target_rate_bps=2e6)
    alone, told = (run_policy("greedy", scenario.sample(), each, "throughput") for each in (None, scenario))
    assert alone.utility_bps == told.utility_bps > 0


def test_instance_files_take_the_link_that_they_name():
    OWN.sample(0, "test").save("one.json")
    with pytest.raises(InputError, match="no file may load"):
        evaluate([RULE], SMALL, instances="one.json")
    given, drawn = (evaluate([RULE], OWN, episodes=1, instances=each) for each in ("one.json", None))
    assert given.episodes["utility_bps"][0] == drawn.episodes["utility_bps"][0]
    other = evaluate([RULE], OWN.replace(forwarding=Distorted(0.3)), instances=[OWN.sample()])
    assert "differ from it in forwarding" in other.notes[0]
    with pytest.raises(InputError, match="an instance has target_rate_bps = 2"):
        other = SMALL.replace(target_rate_bps=2e6).sample()
        evaluate([RULE], SMALL.replace(target_rate_bps=1e6), "throughput", instances=[other])


def test_files_of_format_3_open():
    scenario = Scenario.load(DATA / "scenario-format-3.toml", Distorted())
    stored = Instance.load(DATA / "instance-format-3.json", Distorted())
    assert scenario.to_dict()["format"] == stored.to_dict()["format"] == 3
    assert (stored.constants, stored.constants.target_rate_bps) == (scenario.constants, 3e6)
    assert np.allclose(stored.gains, scenario.sample().gains, rtol=1e-12, atol=0)
    results = load_results(DATA / "results-v3")
    assert results.manifest["format"] == 3
    assert results.tables()[0].header[1] == "outage below 3 Mbit/s"
    again = evaluate([RULE], scenario, "throughput", 4)
    assert np.allclose(results.summary[["outage", "rate_mbps"]], again.summary[["outage", "rate_mbps"]])
