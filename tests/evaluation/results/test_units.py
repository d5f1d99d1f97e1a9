"""Rates are printed in a unit that suits their size, and stored in Mbit/s."""

import numpy as np
import pandas as pd
import pytest

from ehrelay.envs import InputError, Scenario, TwoWayRelayEnv
from ehrelay.evaluation import evaluate, load_results, plot_distribution, plot_rate
from ehrelay.evaluation.cli import main

SMALL = Scenario.load("swipt").replace(relays=2, slots=3)
RULE = "all-on,split=0.5,power=0.1"


def first_number(table, column):
    return float(table.rows[0][table.header.index(column)].split()[0])


@pytest.mark.parametrize(
    ("bandwidth_hz", "unit", "size_bps"),
    [(1, "bit/s", 1), (2e4, "kbit/s", 1e3), (2e6, "Mbit/s", 1e6), (2e9, "Gbit/s", 1e9)],
)
def test_tables_and_figures_take_the_unit_from_the_magnitude(bandwidth_hz, unit, size_bps):
    results = evaluate([RULE, "random"], SMALL.replace(bandwidth_hz=bandwidth_hz), episodes=4)
    expected, title = results.summary.iloc[0].filter(like="_mbps") * 1e6 / size_bps, f"mean sum rate ({unit})"
    rates, others, gains = results.tables()
    assert first_number(rates, title) == pytest.approx(expected["rate_mbps"], rel=2e-3)
    assert first_number(others, f"worst slot ({unit})") == pytest.approx(expected["worst_slot_mbps"], abs=0.01)
    gain = results.differences.set_index("policy")["difference_mbps"]["random"] * 1e6 / size_bps
    assert first_number(gains, f"gain in {title}") == pytest.approx(gain, abs=0.01)
    axes = plot_distribution(results).axes[0]
    assert axes.get_xlabel() == title
    assert axes.lines[0].get_xdata()[1:].mean() == pytest.approx(expected["rate_mbps"])


def test_rates_far_below_the_bandwidth_get_a_smaller_unit():
    assert "mean sum rate (kbit/s)" in str(evaluate([RULE], SMALL.replace(extra_loss_db=28), episodes=4))


def test_bits_per_hertz_follow_each_points_bandwidth():
    results = evaluate([RULE], SMALL, episodes=3, sweep={"bandwidth_hz": [1e6, 4e6]}, rate_unit="bit/s/Hz")
    axes = plot_rate(results).axes[0]
    assert axes.get_ylabel().endswith("(bit/s/Hz)")
    assert axes.lines[0].get_ydata() == pytest.approx([results.summary["rate_mbps"][0]] * 2)


def test_bits_per_hertz_follow_given_instances():
    instances = [SMALL.replace(bandwidth_hz=each).sample() for each in (1e6, 4e6)]
    results = evaluate([RULE], SMALL, instances=instances[:1], rate_unit="bit/s/Hz")
    printed = first_number(results.tables()[0], "mean sum rate (bit/s/Hz)")
    assert printed == pytest.approx(results.summary["rate_mbps"][0], rel=1e-3)
    with pytest.raises(InputError, match="differ in bandwidth"):
        evaluate([RULE], SMALL, instances=instances, rate_unit="bit/s/Hz")


def test_the_flag_changes_what_is_printed_and_nothing_that_is_stored(tmp_path, capsys):
    command = ["--policies", RULE, "--scenario", "swipt", "--episodes", "2", "--jobs", "1", "--out", str(tmp_path)]
    before = evaluate([RULE], "swipt", episodes=2, out=tmp_path, report=False).summary
    assert main([*command, "--rate-unit", "bit/s/Hz"]) == 0
    assert "(bit/s/Hz)" in capsys.readouterr().out and "(Mbit/s)" not in (tmp_path / "report.html").read_text()
    pd.testing.assert_frame_equal(load_results(tmp_path).summary, before)
    assert main([*command, "--rate-unit", "baud"]) == 2


def test_the_default_outage_threshold_gives_way_in_a_narrow_band_and_says_so():
    wide = evaluate(["random"], SMALL, episodes=9)
    narrow = evaluate(["random"], SMALL.replace(bandwidth_hz=1), episodes=9)
    assert 0 < narrow.summary["outage"][0] == wide.summary["outage"][0] < 1
    assert "below 0.05 bit/s" in narrow.tables()[1].title and "0.1 Mbit/s is out of reach" in narrow.notes[0]
    assert evaluate(["random"], SMALL.replace(bandwidth_hz=1), episodes=2, outage_mbps=0.1).summary["outage"][0] == 1


def test_a_rendered_slot_is_in_the_same_unit():
    env = TwoWayRelayEnv(SMALL.replace(bandwidth_hz=1), render_mode="ansi")
    env.reset(seed=0)
    rate_bps = env.step(np.full(env.action_space.shape, 0.2))[-1]["rate_bps"]
    assert f"{rate_bps[1]:.3g} bit/s at S2" in env.render()
