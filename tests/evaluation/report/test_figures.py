"""The public plotting functions: what they draw, and that it is fit for a paper."""

import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_pdf import RendererPdf
from matplotlib.figure import Figure

from ehrelay.envs import InputError, Scenario
from ehrelay.evaluation import evaluate, plot_distribution, plot_outage, plot_rate, plot_share, with_options
from ehrelay.evaluation.report.charts import Charts
from ehrelay.evaluation.report.looks import assign_looks
from ehrelay.evaluation.report.panels import Chart, Panel
from ehrelay.evaluation.report.plots import draw

SMALL = Scenario.load("swipt").replace(relays=2, slots=3)
RULE = "all-on,split=0.5,power=0.2"


@pytest.fixture(scope="module")
def grid():
    sweep = {"terminal_power_dbm": [10, 20, 30], "distance_m": [3, 5], "relaying": ["two-way", "one-way"]}
    return evaluate({"mine": RULE, "random": "random"}, SMALL, episodes=10, sweep=sweep)


@pytest.fixture(scope="module")
def bounded():
    policies = {"random": "random", "certified": "certified,work_limit=3"}
    return evaluate(policies, SMALL, episodes=2, sweep={"distance_m": [3, 5]}, cache=False)


def curves(axes):
    return {line.get_label(): line for line in axes.lines if not line.get_label().startswith("_")}


def test_a_grid_gives_an_x_axis_curves_and_panels(grid):
    figure = plot_rate(grid)
    assert [axes.get_title() for axes in figure.axes] == ["two-way relaying", "one-way relaying"]
    assert figure.axes[1].get_xlabel() == "terminal power (dBm)"
    assert figure.get_suptitle().startswith("swipt with 2 relays, 3 slots\n")
    line = curves(figure.axes[1])["mine, terminal distance 5 m"]
    rows = grid.summary.query("policy == 'mine' and distance_m == 5 and relaying == 'one-way'")
    assert line.get_xydata() == pytest.approx(rows[["terminal_power_dbm", "rate_mbps"]].to_numpy())
    assert len(plot_rate(grid, panels=["distance_m", "relaying"]).axes) == 4
    assert len(curves(plot_rate(grid, panels=[]).axes[0])) == 8


def test_curves_differ_without_colour_and_a_policy_keeps_its_colour(grid, bounded):
    lines = curves(plot_rate(grid, panels=[]).axes[0])
    assert len({(line.get_marker(), str(line._unscaled_dash_pattern)) for line in lines.values()}) == 8
    figures = [plot_rate(grid), plot_outage(grid, policies=["random"]), plot_share(bounded), plot_distribution(bounded)]
    colours = {
        line.get_color() for each in figures for label, line in curves(each.axes[0]).items() if "random" in label
    }
    assert len(colours) == 1
    looks = assign_looks(["greedy", "bb-dual", "bpso-dual", "best-relay", *map(str, range(20))]).values()
    assert len({(look.marker, look.dashes) for look in looks}) == 24


def test_the_bound_is_drawn_and_seeing_the_future_is_marked(bounded):
    lines = curves(plot_rate(bounded).axes[0])
    assert list(lines) == ["random", "certified (sees the future)", "upper bound"]
    assert (
        lines["certified (sees the future)"].get_markerfacecolor() == "white" != lines["random"].get_markerfacecolor()
    )
    expected = bounded.episodes.groupby("distance_m")["upper_bound_bps"].mean() / SMALL.slots / 1e6
    assert lines["upper bound"].get_ydata() == pytest.approx(expected.to_numpy())
    assert curves(plot_share(bounded).axes[0])["upper bound"].get_ydata() == pytest.approx([100, 100])


def test_the_bound_has_an_interval_too_and_no_bar_is_cut_at_it(bounded):
    (axes,), rows = plot_rate(bounded).axes, bounded.summary.query("policy == 'certified'")
    assert (rows["rate_mbps_high"] > rows["bound_mbps"]).all()
    *bars, band = (np.vstack([path.vertices for path in each.get_paths()])[:, 1] for each in axes.collections)
    assert [band.min(), band.max()] == [rows["bound_mbps_low"].min(), rows["bound_mbps_high"].max()]
    assert bars[1].max() == rows["rate_mbps_high"].max()


def test_without_a_sweep_the_bound_has_a_row_and_names_are_short_where_that_is_clear():
    policies = ["certified,work_limit=3", RULE, "all-on,split=1,power=1", "bpso-gp,fixed_power=true"]
    results = evaluate(policies, SMALL, episodes=2, cache=False)
    (axes,) = plot_rate(results).axes
    names = [label.get_text().replace("\n", "").removesuffix("(sees the future)") for label in axes.get_yticklabels()]
    assert names == ["certified", *policies[1:], "upper bound"]
    assert all(len(line.get_xdata()) == 1 for line in axes.lines)  # no line across the rows


@pytest.mark.parametrize("sweep", [None, {"distance_m": [40, 50]}])
def test_no_outage_is_drawn_below_any_outage_with_a_bar_to_its_limit(sweep):
    policies = {"none": "all-on,split=1,power=1", "some": lambda view: np.full(3, 1.0 if view.slot else -1.0)}
    results = evaluate(policies, Scenario(relays=1, initial_j=5, slots=5), episodes=5, sweep=sweep)
    none, some = results.summary.to_dict("records")[:2]
    assert none["outage"] == 0 < some["outage"] < none["outage_high"]
    (axes,), along = plot_outage(results).axes, int(bool(sweep))
    marks = [line.get_xydata()[0, along] for line in axes.lines if np.isfinite(line.get_xydata()).all()]
    edge = (axes.get_xlim(), axes.get_ylim())[along][0]
    assert marks == [some["outage"], edge] and edge < some["outage_low"]
    assert axes.collections[-1].get_segments()[0][:, along].tolist() == [edge, none["outage_high"]]


def test_weak_rules_do_not_stretch_a_learning_curves_axis():
    curve = pd.DataFrame({"series": "PPO", "x": [0, 9], "y": [7.5, 7.8], "low": [7.4, 7.7], "high": [7.6, 7.9]})
    levels = [pd.DataFrame({"series": name, "x": [0, 9], "y": y}) for name, y in {"random": 4, "mpc": 7.3}.items()]
    figure = draw(Chart("", [Panel(pd.concat([curve, *levels]), "steps", "rate", style="learning")]))
    (axes,) = figure.axes
    assert 7 < axes.get_ylim()[0] < 7.3 and axes.texts[0].get_text() == "below the axis: random 4.00"
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["PPO", "mpc"]


def test_a_pdf_is_one_column_wide_with_no_small_text_and_no_type_3_font(grid):
    before = dict(matplotlib.rcParams)
    figure = plot_outage(grid, 1.0, panels=["distance_m", "relaying"])
    figure.savefig(content := io.BytesIO(), format="pdf")
    assert b"/Type3" not in content.getvalue() and b"/FontFile2" in content.getvalue()
    assert figure.get_figwidth() == 3.5 and dict(matplotlib.rcParams) == before
    assert min(text.get_fontsize() for text in figure.findobj(matplotlib.text.Text) if text.get_text()) >= 7
    box = figure.get_tightbbox()
    assert box.x0 >= 0 and box.x1 <= 3.5 and box.y0 >= 0 and box.y1 <= figure.get_figheight()


def test_lists_and_flags_on_the_x_axis():
    sweeps = {
        "capacity_j": ([1e-5, [2e-5, 4e-5]], ["1e-05", "[2e-05, 4e-05]"]),
        "power_splitting": ([True, False], ["on", "off"]),
        ("harvest_share", "power_splitting"): ([(0, True), (0, False)], ["0, on", "0, off"]),
    }
    for key, (values, expected) in sweeps.items():
        (axes,) = plot_rate(evaluate([RULE], SMALL, episodes=2, sweep={key: values})).axes
        assert [label.get_text() for label in axes.get_xticklabels()] == expected


def test_small_values_on_the_x_axis_have_prefixes():
    (axes,) = plot_rate(evaluate([RULE], SMALL, episodes=2, sweep={"capacity_j": [1e-5, 2e-5]})).axes
    assert "20 µ" in [label.get_text() for label in axes.get_xticklabels()]


def test_a_log_axis_with_nothing_on_it(grid):
    figure = plot_outage(grid, terminal="S1")
    figure.draw_without_rendering()
    assert [axes.get_yscale() for axes in figure.axes] == ["log", "linear"]  # one-way, S1 receives nothing


def test_drawing_on_the_users_own_axes(grid):
    figure = Figure()
    axes = figure.subplots(1, 2)
    assert plot_rate(grid, axes=axes) is figure and len(curves(axes[1])) == 4 and axes[0].get_legend()


def test_the_outage_figure_comes_with_its_data_and_only_the_png_has_a_title(tmp_path, monkeypatch):
    monkeypatch.setattr(RendererPdf, "draw_text", lambda _, gc, x, y, text, *more, **named: written.append(text))
    written = []
    results = evaluate([RULE], SMALL, episodes=5, sweep={"distance_m": [3, 30]}, out=tmp_path, outage_mbps=1.0)
    drawn = pd.read_csv(tmp_path / "outage.csv")[["x", "y", "low", "high"]].to_numpy()
    assert drawn == pytest.approx(results.summary[["distance_m", "outage", "outage_low", "outage_high"]].to_numpy())
    assert (tmp_path / "outage.png").exists() and "outage probability" in written and "swipt" not in str(written)


@pytest.mark.parametrize(
    ("plot", "message"),
    [
        (lambda results: plot_rate(results, policies=["mien"]), "did you mean 'mine'"),
        (lambda results: plot_rate(results, panels=["distance"]), "did you mean 'distance_m'"),
        (lambda results: plot_rate(results, axes=Figure().subplots()), "has 2 panels"),
        (lambda results: plot_rate(results.summary), "use what load_results"),
        (plot_share, "no share of the bound"),
    ],
)
def test_bad_arguments(plot, message, grid):
    with pytest.raises(InputError, match=message):
        plot(grid)


def test_two_runs_on_the_users_axes_share_their_unit():
    axes = Figure().subplots()
    runs = [evaluate(["random"], Scenario(bandwidth_hz=hz), episodes=2, sweep={"slots": [1, 2]}) for hz in (2e6, 2e3)]
    for results in runs:
        plot_rate(results, axes=axes)
    drawn = [line.get_ydata().tolist() for line in axes.lines]
    assert drawn == [results.summary["rate_mbps"].tolist() for results in runs] and "Mbit/s" in axes.get_ylabel()


def test_each_panel_says_whether_the_policy_saw_the_future_there():
    policy = with_options(lambda observation: np.ones(9), label="m")
    results = evaluate([policy], Scenario(relays=3), episodes=2, sweep={"m.lookahead": [0, 2]})
    panels = Charts(results).distribution().panels
    assert [panel.data["saw_future"].iloc[0] for panel in panels] == ["no", "2 ahead"]
