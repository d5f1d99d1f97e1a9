"""What a table or a figure says was done, was done."""

import dataclasses

import pytest

from ehrelay.agents import train
from ehrelay.agents.pretrained import choice
from ehrelay.agents.pretrained.adaptation import Choice
from ehrelay.baselines import Policy
from ehrelay.envs import Scenario
from ehrelay.evaluation import cli, evaluate, load_results, plot_distribution, plot_rate, plot_share
from ehrelay.evaluation.studies import cli as reproduce
from ehrelay.support import compiling

SMALL = Scenario.load("swipt").replace(relays=2, slots=3)
BATTERYLESS = SMALL.replace(slots=12, energy_order="same-slot", capacity_j=0, initial_j=0, renewable_efficiency=0)
RULE = "all-on,split=0.5,power=0.5"


def notes_with(words, results):
    return [note for note in results.notes if words in note]


def legend(figure):
    return [text.get_text().replace("\n", " ") for text in figure.legends[0].get_texts()]


def test_agents_of_different_action_modes_are_named_with_what_untrained_scores(tmp_path):
    config = {"rollout_steps": 24, "batch_size": 12, "validation_episodes": 2, "width": 8}
    agents = {mode: tmp_path / mode for mode in ("priced", "discrete")}
    for mode, folder in agents.items():
        train(SMALL, out=folder, action_mode=mode, steps=1, config=config, progress=False)
    run = {"scenario": SMALL, "episodes": 3, "report": False}
    evaluate({"A": agents["priced"], "B": agents["discrete"], "rule": RULE}, out=tmp_path / "out", **run)
    results = load_results(tmp_path / "out")
    assert list(results.summary["action_mode"]) == ["priced", "discrete", "-"]
    assert notes_with("different action modes (A: priced, B: discrete)", results)
    alike = evaluate([agents["priced"], "untrained"], **run)
    assert f"{alike.summary['rate_mbps'][1]:#.4g} Mbit/s" in notes_with("untrained", results)[0]
    assert not alike.notes


def test_notes_and_figures_name_the_points_at_which_pretrained_plays_as_a_rule(monkeypatch):
    def chosen(scenario, *_):
        return Choice("general" if scenario.distance_m == 5 else "best-relay")

    monkeypatch.setattr(choice, "remembered_choice", chosen)
    results = evaluate(["pretrained", RULE], SMALL, episodes=2, sweep={"distance_m": [3, 5, 8], "slots": [2, 3]})
    (note,) = notes_with("plays as", results)
    assert note.startswith("Only at distance_m = 3 or 8: pretrained plays as best-relay")
    assert "pretrained (as best-relay at terminal distance (m) = 3 or 8), 2 slots" in legend(plot_rate(results))
    assert any("as best-relay" in entry for entry in legend(plot_distribution(results)))
    names = [row[2] for row in results.tables()[0].rows if row[2].startswith("pretrained")]
    assert names[::2] == ["pretrained (as best-relay)", "pretrained", "pretrained (as best-relay)"]


class Picky(Policy):
    """It has a note at two points that share no value, and fails at two that do."""

    def __init__(self, scenario):
        self.notes = ["Diagonal."] * (scenario.relays == scenario.slots) + ["Everywhere."]

    def act(self, observation, view):
        return [0.0] * 3 * view.stored_j.size if view.slots == 1 else None


@pytest.mark.filterwarnings("ignore:.*episodes failed")
def test_any_note_that_holds_at_some_points_names_them():
    results = evaluate([Picky], SMALL, episodes=1, sweep={"relays": [1, 2], "slots": [1, 2]})
    assert {"Only at (relays, slots) = (1, 1) or (2, 2): Diagonal.", "Everywhere."} <= set(results.notes)
    assert notes_with("FAILED in 2 of 4 episodes at slots = 2,", results)


@pytest.mark.parametrize(
    ("name", "key", "value", "default"),
    [("mine", "forwarding", "decode", "amplify"), ("swipt", "relaying", "one-way", "two-way")],
)
def test_a_key_that_is_set_back_to_its_default_is_in_the_title(tmp_path, monkeypatch, name, key, value, default):
    monkeypatch.setattr("ehrelay.evaluation.report.files.write_report", lambda *_: None)
    SMALL.replace(name=name, **{key: value}).save(file := tmp_path / "file.toml")
    run = ["--policies", RULE, "--episodes=1", "--jobs=1", f"--out={tmp_path / 'out'}"]
    assert cli.main([f"--scenario={file}", "--set", f"{key}={default}", "slot_s=0.175", *run]) == 0
    results = load_results(tmp_path / "out")
    assert results.manifest["changed"][key] == default and f"{default} {key}" in results.grid.heading
    assert "slot_s" not in results.manifest["changed"], "it has that value already"


@pytest.mark.parametrize(
    ("study", "setting", "words"),
    [
        ("fig4-5", "distance_m=7", "The study chooses distance_m itself"),
        ("table2", "nakagami_m=3", "nakagami_m has no effect"),
        ("table2", "distance_m=50", "Setting distance_m has no effect"),
        ("table2", "gain_error_db=3", "gain_error_db has no effect"),
        ("table2", "distance_m=40", None),
    ],
)
def test_a_study_tells_of_a_setting_that_changes_nothing(tmp_path, monkeypatch, study, setting, words):
    monkeypatch.setattr("ehrelay.evaluation.studies.lab.save_chart", lambda *_: None)
    run = ["--quick", "--episodes=1", "--jobs=1", "--no-cache", "--quiet", f"--out={tmp_path}"]
    assert reproduce.main([study, *run, "--set", "relays=1", "slots=2", setting]) == 0
    tables = (tmp_path / f"{study}.md").read_text().replace("\\", "")
    assert words in tables if words else "no effect" not in tables


@pytest.mark.parametrize("policy", [RULE, "greedy"])
def test_relays_that_cannot_pay_are_noted_even_if_the_policy_never_asks_them(policy):
    results = evaluate([policy], BATTERYLESS, episodes=5, sweep={"terminal_power_dbm": [-30, 45], "relays": [1, 3]})
    (note,) = notes_with("denied in nearly every slot", results)
    assert note.startswith("Only at terminal_power_dbm = -30:") and "a slot's 2.1e-06 J for static_power_w" in note


def test_so_are_a_split_that_leaves_no_harvest_and_a_store_that_is_too_small():
    strong = BATTERYLESS.replace(terminal_power_dbm=45)
    (note,) = notes_with("denied", evaluate({"whole": "all-on,split=1,power=1", "half": RULE}, strong, episodes=5))
    assert "With the split of whole" in note
    small_store = strong.replace(energy_order="charge-first", capacity_j=1e-6)
    assert notes_with("more than capacity_j", evaluate([RULE], small_store, episodes=5))


def test_times_are_cpu_times(monkeypatch):
    readings = iter(range(10**6))
    monkeypatch.setattr(compiling, "running_clocks", lambda: (100.0 * (now := next(readings)), now))
    results = evaluate([RULE], SMALL, episodes=1)
    table, cpu_s = results.tables()[0], results.summary["cpu_seconds"][0]
    cells = dict(zip(table.header, table.rows[0], strict=True))
    assert (cells["CPU time per episode"], cells["CPU time per decision"]) == (f"{cpu_s:g} s", f"{cpu_s / 3:.3g} s")


def test_a_policy_has_one_curve_beside_anothers_swept_option():
    sweep = {"terminal_power_dbm": [20, 30], "A.split": [0.2, 0.8]}
    policies = {"A": "all-on,power=0.5", "greedy": "greedy", "certified": "certified,work_limit=1,target_gap=0.05"}
    results = evaluate(policies, SMALL, episodes=2, sweep=sweep, reference="A")
    curves = ["A, split of A 0.2", "A, split of A 0.8", "greedy", "certified (sees the future)", "upper bound"]
    assert legend(plot_rate(results)) == curves
    (line,) = (line for line in plot_rate(results).axes[0].lines if line.get_label() == "greedy")
    assert list(line.get_xdata()) == [20, 30] and line.get_marker()
    assert "greedy, split of A 0.8" in legend(plot_share(results, "reference")), "a share of A does depend on it"


def test_an_outage_that_is_asked_for_is_printed():
    assert "outage below 0.5 Mbit/s" in str(evaluate([RULE], SMALL, episodes=2, outage_mbps=0.5))
    assert "outage" not in str(evaluate([RULE], SMALL, episodes=2))


def test_a_summary_without_the_newer_columns_still_gives_tables():
    results = evaluate([RULE], SMALL, episodes=2)
    summary = results.summary.loc[:, :"bits_per_j_high"]
    assert dataclasses.replace(results, summary=summary).tables()
