"""reproduce.py, on a tiny network."""

import pandas as pd
import pytest

from ehrelay import baselines
from ehrelay.envs import Scenario
from ehrelay.evaluation import load_results
from ehrelay.evaluation.studies.cli import STUDIES, main

TINY = ["--quick", "--episodes=1", "--set", "relays=1", "slots=2", "--jobs=1", "--no-cache", "--quiet"]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    with pytest.MonkeyPatch.context() as patch:  # rendering takes most of the time, so one study stands for all
        patch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
        assert main([*TINY, f"--out={folder}"]) == 0
    assert main(["table3", *TINY, f"--out={folder}"]) == 0
    assert (folder / "table3.png").read_bytes().startswith(b"\x89PNG")
    return folder


@pytest.mark.parametrize("study", STUDIES)
def test_each_study_gives_a_figure_its_data_and_tables(study, out):
    assert {path.suffix for path in out.glob(f"{study}.*")} == {".png", ".pdf", ".csv", ".md", ".tex"}
    assert pd.read_csv(out / f"{study}.csv")["y"].max() > 0


def test_a_curve_holds_the_solvers_own_figure(out):
    scenario = Scenario.load("swipt").replace(relays=1, slots=2, distance_m=50, terminal_power_dbm=40)
    solution = baselines.solve(scenario.sample(0, "test", 0), "exhaustive-gp", fixed_split=0.5)
    drawn = pd.read_csv(out / "fig8.csv").set_index(["panel", "y_label", "series", "x"])["y"]
    assert drawn["far, 50 m", "mean sum rate (Mbit/s)", "constant split 0.5", 40] == pytest.approx(
        solution.utility_bps / 2e6
    )


def test_the_time_switching_share_is_chosen_on_validation_episodes(out):
    tried = load_results(out / "runs/protocols-lone-shares")
    best = tried.summary.loc[tried.summary.groupby("distance_m")["rate_mbps"].idxmax(), "harvest_share"]
    assert tried.manifest["partition"] == "validation" and not tried.manifest["scenario"]["power_splitting"]
    assert load_results(out / "runs/protocols-lone-switching").summary["harvest_share"].tolist() == best.tolist()


def test_a_formulas_study_says_which_settings_it_took_and_what_it_left_out(out):
    tables = (out / "battery.md").read_text()
    assert "does not follow relays" in tables and "With 2 slots" in tables and "leaves PPO out" in tables
    assert "does not follow" not in (out / "selection.md").read_text()


def test_a_second_run_solves_nothing(out, monkeypatch):
    before = (out / "table2.md").read_text()
    monkeypatch.setattr(baselines, "solve", None)
    assert main(["table2", *TINY, f"--out={out}"]) == 0 and (out / "table2.md").read_text() == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("fig7 fig33", "did you mean 'fig3'?"),
        ("--episodes 0", "episodes = 0"),
        ("--set slot=2", "did you mean"),
        ("outage --set slot=2", "did you mean"),
    ],
)
def test_bad_input(options, message, tmp_path, capsys):
    assert main([*options.split(), "--no-cache", f"--out={tmp_path / 'out'}"]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()
