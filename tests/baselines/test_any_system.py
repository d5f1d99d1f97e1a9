"""The solvers and the bound with own links, own utilities, `throughput` and `max_selected`."""

import itertools
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from own_systems import Amplify, Distorted, Overdriven, Overheard, fair, stepped, tiny
from solver_cases import corner_instance, random_selection

from ehrelay.baselines import SOLVERS, best_known, check_support, solve, solve_selection
from ehrelay.baselines.bound import relaxation
from ehrelay.baselines.bound.energy import KINDS
from ehrelay.baselines.bound.lagrangian import Lagrangian
from ehrelay.baselines.bound.slot_problem import Effort, WorthLimits
from ehrelay.baselines.clock import Clock
from ehrelay.baselines.inner.choice import best_scorer
from ehrelay.baselines.inner.problem import Problem
from ehrelay.baselines.search.ending import final_bound
from ehrelay.envs import InputError, Instance, Scenario, Schedule, TableHarvester, simulate
from ehrelay.envs.system import link, physics
from ehrelay.envs.system.utility import SUM, Utility

SLACK = 1 + 1e-6
SMALL = Scenario.load("swipt").replace(relays=2, slots=3, target_rate_bps=3e6)
CASES = json.loads((Path(__file__).parents[1] / "data" / "optima-links.json").read_text())


def changed(instance, **constants):
    return replace(instance, constants=replace(instance.constants, **constants))


@pytest.mark.parametrize("case", CASES)
def test_the_shared_schedules_are_reached_and_not_above_the_bound(case):
    instance, utility = Instance.from_dict(case["instance"]), case["utility"]
    assert simulate(instance, Schedule(**case["schedule"])).utility_bps(utility) == pytest.approx(case["achieved_bps"])
    solution = solve(instance, "certified", utility)
    assert solution.utility_bps >= 0.99 * case["achieved_bps"]
    assert solution.upper_bound_bps * SLACK >= case["achieved_bps"]


@pytest.mark.parametrize("utility", ["sum", "min", "throughput"])
@pytest.mark.parametrize("corner", ["plain", "full", "thirsty", "logistic", "one-way", "unequal"])
def test_cells_and_chords_agree_on_the_same_formula(corner, utility):
    instance = changed(corner_instance(corner, 0), max_selected=1, target_rate_bps=3e6)
    chords, cells = (
        solve(changed(instance, forwarding=f), "certified", utility, work_limit=10) for f in ("amplify", Amplify())
    )
    assert chords.utility_bps <= cells.upper_bound_bps * SLACK
    assert cells.utility_bps <= chords.upper_bound_bps * SLACK
    assert cells.utility_bps >= 0.995 * chords.utility_bps
    assert cells.upper_bound_bps <= 1.01 * chords.upper_bound_bps


@pytest.mark.parametrize("utility", ["sum", "min", "throughput", fair, stepped, tiny])
@pytest.mark.parametrize("forwarding", [Distorted(), Overheard()], ids=["distorted", "overheard"])
def test_an_own_system_gets_a_tight_bound_above_every_selection(forwarding, utility):
    instance = SMALL.replace(forwarding=forwarding, max_selected=1).sample(1)
    solution = solve(instance, "certified", utility, work_limit=30)
    assert solution.utility_bps == pytest.approx(simulate(instance, solution.schedule).utility_bps(utility), rel=1e-12)
    assert solution.gap < 0.02
    assert 0 < solve(instance, "exhaustive-grid", utility).utility_bps <= solution.upper_bound_bps * SLACK


@pytest.mark.parametrize("nodes", [1, 30, 3000])
@pytest.mark.parametrize(
    ("keys", "utility"), [({"max_selected": 1}, stepped), ({"max_selected": 1}, fair), ({}, "throughput")]
)
def test_no_action_beats_its_slots_bound_at_any_prices_and_limits_on_its_worth(keys, utility, nodes):
    rng, problem = np.random.default_rng(0), Problem(SMALL.replace(**keys).sample(0), Utility.of(utility))
    slots = Lagrangian(problem, Clock()).slots
    sets = [each for each in itertools.product([0, 1], repeat=2) if sum(each) <= keys.get("max_selected", 2)]
    selected = np.tile(np.repeat(sets, 400, axis=0), (3, 1, 1))
    split, power = np.minimum(10 ** rng.uniform(-2, 0.2, (2, *selected.shape)), 1) * selected
    rf = selected * slots.split_harvest(np.arange(3)[:, None, None], np.arange(2), split)
    worth = problem.worths(np.arange(3), split, power)
    for _ in range(8):
        prices = 10 ** rng.uniform(-2, 1, (KINDS, 3, 2)) * np.array([1, 1, -1, 0, 0])[:, None, None]
        prices[:2] *= rng.choice([1, 1, 1, 0, -0.1], (2, 3, 2))
        slots.limits = WorthLimits(rng.uniform(-5, 4, 3), rng.uniform(4, 12, 3), 20.0)
        costs = np.einsum("kbal,kbl->ba", np.array([selected, power, rf]), prices[:3])
        best = (slots.limits.counted(np.arange(3)[:, None], worth) - costs).max(axis=1)
        bounds = slots.search(prices, 0.0, Effort(np.full(3, 1e-2), nodes), afresh=True)
        assert (bounds >= best - 1e-9).all()
        offers, offered = slots.offers(), slots.limits.counted(slice(None), 0.0)
        np.maximum.at(offered, offers.slot, slots.limits.counted(offers.slot, offers.worth) - offers.costs(prices))
        assert nodes < 1000 or (bounds <= offered + 0.02).all()


def test_branching_on_the_worth_closes_the_gap_that_mixing_steps_leaves():
    instance = SMALL.replace(relays=1, slots=4).sample(2)
    assert solve(instance, "certified", stepped, work_limit=1).gap > 0.005
    assert solve(instance, "certified", stepped).gap < 1e-3


@pytest.mark.parametrize("utility", ["sum", "min"])
@pytest.mark.parametrize("corner", ["plain", "full", "thirsty", "saturating", "switching-alone", "unequal"])
def test_the_grid_comes_near_the_gp(corner, utility):
    rng = np.random.default_rng(0)
    for seed in range(2):
        instance = corner_instance(corner, seed, slots=5)
        selected = random_selection(instance, rng, cover=True)
        if utility == "min":  # one relay at a time cannot raise the least rate of relays that share their slots
            selected &= selected.cumsum(axis=1) == 1
        grid, gp = (
            solve_selection(instance, selected, utility, inner=name, exact=name == "gp") for name in ("grid", "gp")
        )
        assert grid.utility_bps >= 0.98 * gp.utility_bps


@pytest.mark.parametrize(
    ("keys", "utility", "reason"),
    [
        ({"forwarding": Amplify()}, "sum", "needs max_selected = 1"),
        ({"forwarding": Amplify()}, "min", "needs max_selected = 1"),
        ({}, fair, "needs max_selected = 1"),
        ({"forwarding": Overdriven(monotone=False), "max_selected": 1}, "sum", "needs a link with monotone = True"),
        ({"forwarding": Overdriven(monotone=True), "max_selected": 1}, "sum", "not monotone"),
        ({"max_selected": 1}, lambda rate_bps: 1e6 * (1 + np.sin(rate_bps / 3e5).prod(-1)), "not monotone"),
    ],
)
def test_without_a_proof_there_is_a_good_schedule_no_bound_and_the_reason(keys, utility, reason):
    instance = SMALL.replace(**keys).sample(0)
    solution = solve(instance, "certified", utility, work_limit=3)
    assert solution.upper_bound_bps is None
    assert reason in solution.note
    assert solution.utility_bps >= 0.99 * solve(instance, "exhaustive-grid", utility).utility_bps


@pytest.mark.parametrize("method", [name for name in SOLVERS if name.endswith(("-gp", "-dual"))])
def test_a_method_that_cannot_serve_refuses_and_names_one_that_can(method):
    for scenario, utility in ((SMALL.replace(forwarding=Amplify()), "sum"), (SMALL, "throughput"), (SMALL, fair)):
        with pytest.raises(InputError, match=f"{method} needs .*: use .*certified"):
            solve(scenario.sample(0), method, utility)
        check_support("certified", scenario, utility)
    limited = solve(SMALL.replace(max_selected=1).sample(0), method)
    assert limited.schedule.selected.sum(axis=1).max() == 1


@pytest.fixture
def forked_rates(monkeypatch):
    """As if a fork had added a direct link to the built-in formula."""
    built_in = link.action_rates_bps
    monkeypatch.setattr(link, "action_rates_bps", lambda *given: built_in(*given) + 1e5)


@pytest.mark.parametrize("method", ["certified", "bb-gp"])
def test_a_fork_that_edits_the_rates_gets_no_bound(method, forked_rates):
    solution = solve(SMALL.sample(0), method)
    assert solution.upper_bound_bps is None
    assert "other rates" in solution.note


def test_a_fork_that_edits_the_battery_gets_no_bound(monkeypatch):
    def generous(*given):
        outcome = carry_out(*given)
        outcome[:, physics.STORED] *= 1.01
        return outcome

    carry_out = relaxation.carry_out
    monkeypatch.setattr(relaxation, "carry_out", generous)
    solution = solve(SMALL.sample(0), "certified", work_limit=1)
    assert solution.upper_bound_bps is None
    assert "more energy" in solution.note


def test_best_known_refuses_a_physics_that_it_was_not_made_for(forked_rates):
    with pytest.raises(InputError, match="the physics has changed"):
        best_known(Scenario.load("swipt").sample(0, "test"))


def test_a_bound_below_a_replayed_schedule_raises():
    scorer = best_scorer(SMALL.sample(0), SUM, Clock())
    reached_bps = scorer.score(np.eye(3, 2, dtype=bool))
    assert final_bound(scorer, reached_bps * (1 - 1e-9)) == reached_bps
    with pytest.raises(RuntimeError, match="exceeds the bound"):
        final_bound(scorer, 0.999 * reached_bps)


def silent_first():
    """Only by being selected, with nothing to send, can the relay keep to the peak of its harvester's curve."""
    falling = TableHarvester((1e-7, 2e-7), (9e-8, 0.0))
    keys = {"renewable_efficiency": 0.0, "idle_power_w": 0.0, "leakage_j": 0.0, "static_power_w": 1e-8}
    scenario = SMALL.replace(relays=1, slots=2, receive_power_w=0.0, harvester=falling, **keys)
    return scenario.replace(initial_j=scenario.constants.fixed_j).sample(0)


def test_a_relay_may_be_selected_and_silent_in_order_to_send_later():
    instance = silent_first()
    peak = 1 - 1e-7 / (np.array(instance.constants.sent_power_w) @ instance.gains[0, :, 0])
    by_hand = simulate(instance, Schedule([[1], [1]], [[peak], [1]], [[0], [1]])).utility_bps()
    assert by_hand > 0
    for method in ("certified", "exhaustive-grid"):
        assert solve(instance, method).utility_bps >= 0.99 * by_hand


@pytest.mark.parametrize("method", ["exhaustive-gp", "bpso-gp", "bpso-dual"])
def test_a_solver_that_leaves_such_schedules_out_is_not_finished(method):
    dear_idling = SMALL.replace(idle_power_w=1e-4, capacity_j=1e4).sample(0)
    for instance in (silent_first(), dear_idling):
        solution = solve(instance, method)
        assert not solution.finished
        assert "leaves out" in solution.note
    assert solve(SMALL.sample(0), method).finished
