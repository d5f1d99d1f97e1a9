import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from solver_cases import OPTIONS, corner_instance, optima

from ehrelay.baselines import SOLVERS, Solution, clock, solve
from ehrelay.envs import InputError, Scenario, Schedule, simulate

SLACK = 1 + 1e-6


@pytest.mark.parametrize(("instance", "case"), optima("small"))
def test_small_optima(instance, case):
    utility, achieved_bps = case["utility"], case["achieved_bps"]
    swarms = [solve(instance, "bpso-gp", utility, seed) for seed in range(5)]
    exhaustive, tree, certified = (solve(instance, name, utility) for name in ("exhaustive-gp", "bb-gp", "certified"))
    assert max(each.utility_bps for each in swarms) >= 0.99 * achieved_bps
    assert min(exhaustive.utility_bps, tree.utility_bps) >= 0.997 * achieved_bps
    assert certified.utility_bps >= 0.9995 * achieved_bps
    assert certified.gap <= 0.005
    assert min(certified.upper_bound_bps, tree.upper_bound_bps) * SLACK >= achieved_bps
    for solution in (*swarms, exhaustive, tree, certified):
        assert solution.finished or solution is certified  # which may use up its work on the last 0.1%
        assert solution.utility_bps <= case["upper_bound_bps"] * SLACK


@pytest.mark.parametrize(("instance", "case"), optima("full"))
def test_certified_on_full_optima(instance, case):
    solution = solve(instance, "certified", case["utility"], work_limit=50)
    assert 0.998 * case["achieved_bps"] <= solution.utility_bps <= case["upper_bound_bps"] * SLACK
    assert solution.upper_bound_bps * SLACK >= case["achieved_bps"]


@pytest.mark.parametrize("utility", ["sum", "min"])
@pytest.mark.parametrize("method", SOLVERS)
def test_solutions_replay_repeat_and_print_nothing(method, utility, capfd):
    instance = corner_instance("plain", 2)
    solution, again = (solve(instance, method, utility, seed=3) for _ in range(2))
    assert solution.utility_bps == pytest.approx(simulate(instance, solution.schedule).utility_bps(utility), rel=1e-12)
    assert solution.utility_bps == again.utility_bps == solution.history.best_by_round[-1] > 0
    assert solution.history.best_by_round == sorted(solution.history.best_by_round)
    assert 0 < solution.history.evaluations <= len(solution.history.inner_steps)
    assert (solution.upper_bound_bps is None) == method.startswith(("bpso", "exhaustive"))
    assert solution.utility_bps >= 0.98 * solve(instance, "certified", utility).utility_bps
    assert Solution.from_dict(json.loads(json.dumps(solution.to_dict()))).to_dict() == solution.to_dict()
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("utility", ["sum", "min"])
@pytest.mark.parametrize("method", SOLVERS)
def test_no_energy_gives_zero(method, utility):
    solution = solve(Scenario(relays=2, slots=3, initial_j=0, renewable_efficiency=0).sample(), method, utility)
    assert solution.utility_bps == 0
    assert solution.finished
    assert (solution.upper_bound_bps or 0) < 100


@pytest.mark.parametrize("method", SOLVERS)
def test_a_time_limit_returns_the_best_so_far(method, monkeypatch):
    instance = Scenario.load("swipt").replace(slots=5).sample()
    ticks = itertools.count()
    monkeypatch.setattr(clock, "running_clocks", lambda: (next(ticks), 0.0))
    solution = solve(instance, method, time_limit_s=25)
    assert not solution.finished
    assert solution.history.seconds < 45
    assert solution.utility_bps == pytest.approx(simulate(instance, solution.schedule).utility_bps())
    assert solution.utility_bps > 0


def test_a_node_limit_keeps_the_bound_valid():
    instance = Scenario.load("swipt").replace(slots=5).sample()
    stopped = solve(instance, "bb-gp", node_limit=3)
    assert (stopped.finished, stopped.history.nodes) == (False, 3)
    assert stopped.upper_bound_bps >= solve(instance, "certified", work_limit=50).utility_bps


@pytest.mark.parametrize("options", [{"fixed_power": True}, {"fixed_split": 0.5}, {"rf_harvest": False}])
def test_branch_and_bound_matches_exhaustive_on_variants(options):
    instance = Scenario.load("swipt").replace(relays=2, slots=4, max_relay_power_dbm=-15).sample(5)
    tree, exhaustive = (solve(instance, name, **options) for name in ("bb-gp", "exhaustive-gp"))
    assert tree.utility_bps == pytest.approx(exhaustive.utility_bps, rel=2e-4)
    assert 0 < tree.utility_bps < solve(instance, "bb-gp").utility_bps
    assert tree.upper_bound_bps is None


def test_bpso_climbs_out_of_a_zero_minimum():
    instance = Scenario(slots=14).sample(1)
    solution = solve(instance, "bpso-gp", "min")
    assert solution.history.best_by_round[0] == 0 < solution.utility_bps


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "exhaustive-gp"}, r"2\^24 selections"),
        ({"method": "bpso"}, "did you mean 'bpso-gp'"),
        ({"time_limit_s": -1}, "time_limit_s = -1"),
        ({"particles": 0}, "particles = 0"),
        ({"seed": -1}, "seed = -1"),
        ({"method": "certified", "fixed_power": True}, "unknown option of certified"),
        ({"method": "certified", "target_gap": np.nan}, "target_gap = nan"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(Scenario().sample(), **arguments)


@pytest.mark.parametrize("utility", ["sum", "min"])
@pytest.mark.parametrize("option", OPTIONS)
def test_other_systems_are_solved_and_bounded(option, utility):
    for seed in range(2):
        instance = corner_instance(option, seed, relays=2, slots=4)
        exhaustive, best = (solve(instance, name, utility) for name in ("exhaustive-gp", "certified"))
        assert best.utility_bps >= 0.999 * exhaustive.utility_bps
        assert best.gap < 0.005 and exhaustive.history.fallbacks == best.history.fallbacks == 0
        assert solve(instance, "bpso-dual", utility).utility_bps >= 0.9 * exhaustive.utility_bps


@pytest.mark.parametrize("method", SOLVERS)
def test_a_zero_minimum_says_which_slot_cannot_be_served(method):
    empty = Scenario(relays=2, slots=3, initial_j=0).sample()
    assert "no relay can have stored enough to pay for slot 0" in solve(empty, method, "min").note
    scarce = Scenario(relays=2, slots=3, renewable_efficiency=0).sample()  # each relay can pay for one slot
    solution = solve(scarce, method, "min")
    assert "nobody can pay for slot 2" in solution.note
    assert solution.utility_bps == 0 and not solution.upper_bound_bps
    assert ("for every schedule" in solution.note) == (solution.upper_bound_bps is not None)
    instance = Scenario(relays=2, slots=3).sample()
    cut_off = replace(instance, gains=instance.gains * np.array([1, 0, 1])[:, None, None])
    assert "in slot 1 no relay that can pay has a link" in solve(cut_off, method, "min").note


@pytest.mark.parametrize("method", SOLVERS)
def test_one_slot_and_one_relay(method):
    instance = Scenario(relays=1, slots=1).sample()
    best_bps = simulate(instance, Schedule([[1]], [[1]], [[1.0]])).utility_bps()
    assert solve(instance, method).utility_bps == pytest.approx(best_bps, rel=1e-4)


def test_a_fixed_split_needs_power_splitting():
    with pytest.raises(InputError, match="power_splitting = false"):
        solve(Scenario(power_splitting=False).sample(), fixed_split=0.5)
