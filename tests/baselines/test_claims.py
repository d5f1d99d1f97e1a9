"""A solver claims a bound, a finished search or an option's effect only where that is true."""

import time
from pathlib import Path

import numpy as np
import pytest
from own_systems import hop_snrs

from ehrelay.baselines import make_rule, solve, solve_selection
from ehrelay.baselines.clock import Clock
from ehrelay.baselines.inner.problem import Problem
from ehrelay.envs import Instance, Scenario
from ehrelay.evaluation import evaluate
from ehrelay.support.compiling import compiling

SHORT_DECODE = Path(__file__).parents[1] / "data" / "short-decode.json"
SWIPT = Scenario.load("swipt").replace(relays=2, slots=3)
SENSOR = Scenario.load("sensor").replace(relays=1, slots=3, fading_correlation=0.0)


class Peaked:
    """Its SNR is highest where that of one hop is `peak`, though it claims to be monotone."""

    monotone = True

    def __init__(self, hop, peak):
        self.hop, self.peak = hop, peak

    def rate_bps(self, constants, gains, direct_gain, split, power_w):
        up, down = hop_snrs(constants, gains, split, power_w)
        snr = down[..., 1, :] if self.hop == "second" else up[..., 0, :] * (power_w > 0)
        rate_bps = constants.rate_hz * np.log2(1 + (snr / (1 + (snr / self.peak) ** 2)).sum(-1))
        return np.stack([0 * rate_bps, rate_bps], -1)


@pytest.mark.parametrize("utility", ["sum", "min"])
@pytest.mark.parametrize(
    ("hop", "gains_db"),
    [("second", [-100, [-116, -100]]), ("second", [-100, [-116, -70]]), ("first", [[-106, -80], -100])],
)
def test_a_claim_of_monotony_is_tested_for_a_relay_that_looks_poor_at_full_power(hop, gains_db, utility):
    keys = {"relaying": "one-way", "relays": 2, "slots": 1, "fading": "none", "initial_j": 5.0, "max_selected": 1}
    scenario = Scenario(**keys, mean_gains_db=gains_db, forwarding=Peaked(hop, 10.0))
    solution = solve(scenario.sample(), "certified", utility)
    assert solution.upper_bound_bps is None and "not monotone" in solution.note
    assert hop == "first" or solution.utility_bps == pytest.approx(2.585e6, rel=1e-3)


def test_certified_finds_the_schedule_in_which_one_relay_charges_another():
    solution = solve(Instance.load(SHORT_DECODE), "certified", "sum")
    assert solution.utility_bps == pytest.approx(0.97275, rel=1e-4)
    assert solution.finished and solution.upper_bound_bps == pytest.approx(0.97278, rel=3e-4)


@pytest.fixture
def compile_for_a_minute(monkeypatch):
    """Time stands still, except in the function that this gives."""
    now_s = [time.perf_counter()]
    monkeypatch.setattr(time, "perf_counter", lambda: now_s[0])

    def wait(meanwhile=lambda: None):
        with compiling():
            now_s[0] += 60
            return meanwhile()

    return wait


@pytest.mark.parametrize("inner", ["gp", "grid"])
def test_a_time_limit_leaves_out_compilation(inner, compile_for_a_minute, monkeypatch):
    instance, selected = SWIPT.sample(0), np.ones((3, 2))
    unlimited = solve_selection(instance, selected, inner=inner)
    repair = Problem.repair
    monkeypatch.setattr(Problem, "repair", lambda *given: compile_for_a_minute() or repair(*given))
    limited = solve_selection(instance, selected, inner=inner, time_limit_s=1)
    assert limited.finished and limited.utility_bps == unlimited.utility_bps
    assert solve(instance, f"exhaustive-{inner}", time_limit_s=1).finished


def test_a_time_limit_does_not_expire_while_another_thread_compiles(compile_for_a_minute):
    clock = Clock(1.0)
    assert not compile_for_a_minute(lambda: clock.expired)


@pytest.mark.parametrize(
    ("rule", "option", "scenario", "utility", "cause"),
    [
        ("best-relay", "split", SENSOR, "throughput", "power_splitting"),
        ("all-on", "split", SENSOR, "sum", "power_splitting"),
        ("lyapunov", "level", SENSOR, "throughput", "min"),
        ("mpc", "reserve", SENSOR, "throughput", "min"),
        ("mpc", "reserve", SENSOR.replace(renewable_efficiency=0.0), "min", "renewable"),
        ("mpc", "optimism", SENSOR.replace(fading="none"), "sum", "fading"),
        ("dp", "levels", SENSOR, "throughput", "min"),
        ("dp", "grid", SENSOR.replace(slots=1), "sum", "slots = 1"),
        ("all-on", "split", SWIPT, "sum", None),
        ("mpc", "reserve", SENSOR, "min", None),
        ("dp", "levels", SENSOR, "min", None),
    ],
)
def test_a_rule_notes_an_option_that_has_no_effect(rule, option, scenario, utility, cause):
    notes = make_rule(rule, scenario, utility, **{option: 8 if rule == "dp" else 0.5}).notes
    assert [option in note and cause in note for note in notes] == [True] * bool(cause)


def test_the_tables_note_idle_options_of_rules_and_solvers():
    policies = ["best-relay,split=0.5,power=1", "exhaustive-grid,rf_harvest=false"]
    notes = " ".join(evaluate(policies, SENSOR, episodes=1).notes)
    assert "split of best-relay has no effect" in notes and "rf_harvest of exhaustive-grid has no effect" in notes
