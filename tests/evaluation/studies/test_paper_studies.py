"""The studies, on tiny networks: their files, and the findings that docs/paper-studies.md reports."""

import pandas as pd
import pytest

from ehrelay import baselines
from ehrelay.envs import Scenario
from ehrelay.evaluation import load_results
from ehrelay.evaluation.studies.cli import STUDIES, main

QUICK = ["--quick", "--episodes=1", "--jobs=1", "--no-cache", "--quiet"]
TINY = [*QUICK, "--set", "relays=1", "slots=2"]
SMALL = [*QUICK, "--set", "relays=2", "slots=4"]  # the least size at which stores run short, as they do in the paper
PAPERS = [name for name in STUDIES if name.startswith(("fig", "table"))]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    assert main(["table2", *SMALL, f"--out={folder}"]) == 0
    assert (folder / "table2.png").read_bytes().startswith(b"\x89PNG")
    with pytest.MonkeyPatch.context() as patch:  # rendering takes most of the time, so one study stands for all
        patch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
        patch.setattr("matplotlib.layout_engine.ConstrainedLayoutEngine.execute", lambda *_: None)
        assert main([*PAPERS[1:], *SMALL, f"--out={folder}"]) == 0
        assert main([*(name for name in STUDIES if name not in PAPERS), *TINY, f"--out={folder}"]) == 0
    return folder


def curves(out, study, y_label, panel=""):
    """What a panel draws, with a row for each x and a column for each series."""
    drawn = pd.read_csv(out / f"{study}.csv", keep_default_na=False)
    drawn = drawn[drawn["y_label"].str.startswith(y_label) & (drawn["panel"] == panel)]
    measured = drawn[drawn["guide"] == ""] if "guide" in drawn else drawn
    return measured.pivot_table("y", "x", "series")


@pytest.mark.parametrize("study", STUDIES)
def test_each_study_gives_a_figure_its_data_and_tables(study, out):
    assert {path.suffix for path in out.glob(f"{study}.*")} == {".png", ".pdf", ".csv", ".md", ".tex"}
    assert pd.read_csv(out / f"{study}.csv")["y"].max() > 0


def test_table2_max_min_lifts_the_worst_slot_and_lowers_the_sum(out):
    lesser, total = curves(out, "table2", "lesser rate").min(), curves(out, "table2", "sum rate").mean()
    assert lesser["utility min"] > 1.01 * lesser["utility sum"] and total["utility min"] < 0.99 * total["utility sum"]


@pytest.mark.parametrize(("utility", "y_label"), [("sum", "mean sum rate"), ("min", "least rate")])
def test_fig3_the_rate_rises_and_saturates_and_gp_is_no_better_than_the_dual_method(utility, y_label, out):
    rates = curves(out, "fig3", y_label, f"utility {utility}")
    gp = rates["bpso-gp"]
    assert gp.is_monotonic_increasing and gp[10] > 2 * gp[-20] and gp[40] < 1.04 * gp[25]
    assert (rates["bpso-dual"] / gp).between(0.97, 1.03).all()


def test_fig4_5_rate_and_rf_harvest_fall_with_distance(out):
    rate, harvest, share = (curves(out, "fig4-5", each)["bpso-gp"] for each in ("mean sum", "RF harvest", "RF share"))
    assert all(each.is_monotonic_decreasing and each[50] < each[2] / 5 for each in (rate, harvest, share))


def test_fig6_the_rate_saturates_in_the_power_limit_and_bpso_is_close_to_bb(out):
    rates = curves(out, "fig6", "mean sum rate")
    best = rates["bb-gp"]
    assert best[20] > 1.5 * best[-10] and best[40] == pytest.approx(best[30], rel=1e-3)
    assert len(rates.columns) == 4 and (rates.min(axis=1) > 0.99 * rates.max(axis=1)).all()


def test_fig7_fixed_power_loses_only_at_a_high_limit(out):
    share = curves(out, "fig7", "share")["fixed power"]
    assert share.loc[:20].min() > 95 and 0 < share[30] < 50 and share[40] == 0


def test_fig8_splitting_helps_most_near_and_a_constant_split_is_poor_at_low_power(out):
    near, far = (curves(out, "fig8", "share", panel) for panel in ("near, 5 m", "far, 50 m"))
    assert near["no splitting"][40] < near["no splitting"][30] < 96 and far["no splitting"].loc[:30].min() > 99
    assert (
        far["constant split 0.5"][20] < 85 and min(near["constant split 0.5"][40], far["constant split 0.5"][40]) > 95
    )


def test_fig9_10_bpso_needs_few_rounds_and_the_gp_few_steps(out):
    by_round, by_steps = curves(out, "fig9-10", "share of the final"), curves(out, "fig9-10", "inner solves")
    assert by_round.loc[20].min() > 98 and by_round.loc[1].min() < by_round.loc[20].min()
    assert by_steps.loc[:4].max().min() >= 50 and by_steps.index.max() <= 12


@pytest.mark.parametrize("utility", ["sum", "min"])
def test_table3_all_methods_agree_and_the_gp_takes_far_fewer_steps(utility, out):
    """Its times are not tested, since no test is timed."""
    results = load_results(out / f"runs/table3-{utility}")
    steps = results.episodes.groupby("policy")["inner_steps"].sum()
    assert steps["bpso-gp"] < steps["bpso-dual"] / 20 and steps["bb-gp"] < steps["bb-dual"] / 20
    assert results.summary["of_reference"].between(0.97, 1.01).all()


def test_protocols_two_way_power_splitting_leads_nearby_and_the_others_catch_up(out):
    shares = curves(out, "protocols", "share of two-way", "1 relay")
    switching, one_way = shares["time switching"], shares["power splitting, one-way"]
    assert switching.loc[:5].max() < 90 and switching[20] == pytest.approx(100, abs=1)
    assert one_way[2] < 65 and one_way[20] > 80
    chosen = load_results(out / "runs/protocols-lone-switching").summary["harvest_share"]
    assert chosen.iloc[0] > 0 == chosen.iloc[-1]


def test_a_curve_holds_the_solvers_own_figure(out):
    scenario = Scenario.load("swipt").replace(relays=2, slots=4, distance_m=50, terminal_power_dbm=40)
    solution = baselines.solve(scenario.sample(0, "test", 0), "exhaustive-gp", fixed_split=0.5)
    drawn = pd.read_csv(out / "fig8.csv").set_index(["panel", "y_label", "series", "x"])["y"]
    assert drawn["far, 50 m", "mean sum rate (Mbit/s)", "constant split 0.5", 40] == pytest.approx(
        solution.utility_bps / 4e6, rel=1e-3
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
    monkeypatch.setattr(baselines.solvers, "solve", None)
    assert main(["table2", *SMALL, f"--out={out}"]) == 0 and (out / "table2.md").read_text() == before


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
