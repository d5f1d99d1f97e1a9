"""The bound's parts against the physics, and the whole against schedules, listed mixtures and the shared faults."""

import itertools
from dataclasses import replace
from pathlib import Path

import highspy
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog
from solver_cases import CORNERS, corner_instance

from ehrelay.baselines import History, solve
from ehrelay.baselines.bound import linear_model
from ehrelay.baselines.bound.energy import EMPTY, KINDS, STORED
from ehrelay.baselines.bound.generation import bound_sum
from ehrelay.baselines.bound.harvest import harvest_pieces, used
from ehrelay.baselines.bound.lagrangian import Lagrangian
from ehrelay.baselines.bound.relaxation import Relaxation
from ehrelay.baselines.bound.slot_problem import Effort
from ehrelay.baselines.clock import Clock
from ehrelay.baselines.inner.problem import Point, Problem
from ehrelay.envs import Instance, Scenario, TableHarvester
from ehrelay.envs.system import physics
from ehrelay.envs.system.amplify import snrs
from ehrelay.envs.system.harvesters import curve_output_w
from ehrelay.envs.system.utility import SUM, Utility
from ehrelay.evaluation import run_policy

SLACK = 1 + 1e-6
HUGE_POWER = Path(__file__).parents[1] / "data" / "huge-power-limit.json"
pytestmark = pytest.mark.filterwarnings("error:no solver converged")


def random_plan(problem, rng, chance=0.6):
    split, power = np.minimum(10 ** rng.uniform(-1.5, 0.3, (2, *problem.shape)), 1)
    return problem.replay(Point(rng.random(problem.shape) < chance, split, power))


@pytest.mark.parametrize("utility", ["sum", "min"])
@pytest.mark.parametrize("corner", CORNERS)
def test_no_schedule_exceeds_the_bound(corner, utility):
    rng = np.random.default_rng(0)
    for seed in range(2):
        instance = corner_instance(corner, seed)
        problem = Problem(instance, Utility.of(utility))
        found = [solve(instance, name, utility).utility_bps for name in ("exhaustive-gp", "bpso-dual")]
        found += [random_plan(problem, rng).utility_bps for _ in range(300)]
        for method in ("certified", "bb-gp"):
            assert max(found) <= solve(instance, method, utility).upper_bound_bps * SLACK


def split_harvest(problem, split):
    """[..., slot, relay]: what a selected relay harvests by its split, in the bound's units."""
    k = problem.instance.constants
    return k.record.listening_s * curve_output_w(k.curve, (1 - split) * problem.received_w) / problem.units.energy_j[1:]


@pytest.mark.parametrize("corner", CORNERS)
def test_every_replay_meets_the_energy_rows(corner):
    rng = np.random.default_rng(1)
    for seed in range(3):
        instance = corner_instance(corner, seed, relays=3, slots=6)
        problem = Problem(instance, SUM, exact=True)
        matrix, limit, upper = Relaxation(problem, Clock()).energy
        # The rows know no store beyond all that can be spent.
        smaller = replace(instance.constants, capacity_j=problem.units.energy_j[-1])
        problem.world = problem.world._replace(k=smaller.record)
        for _ in range(40):
            plan = random_plan(problem, rng, 0.5)
            selected, split, power = problem.point_of(plan)
            stored = np.minimum(plan.outcome[:, physics.STORED] / problem.units.energy_j[1:], 1)
            rf = selected * np.minimum(split_harvest(problem, split), 1)
            variables = np.array([selected, power, rf, stored, ~selected & (stored == 0)]) * upper
            assert (matrix @ variables.ravel() <= limit + 1e-9).all()


def test_the_corners_spill_and_run_empty():
    def outcome(corner, seed):
        problem = Problem(corner_instance(corner, seed, slots=6), SUM)
        return problem.replay(problem.start(np.eye(6, 2, dtype=bool))).outcome

    assert any((outcome("full", seed)[:, physics.SPILLED] > 0).any() for seed in range(3))
    assert any((outcome("thirsty", seed)[:, physics.STORED] == 0).any() for seed in range(3))


def listed_actions(problem, rng, each):
    """`each` random actions for every set of relays: totals [action, kind, slot, relay], rates [action, slot, q]."""
    k, (slots, relays) = problem.instance.constants, problem.shape
    selected = np.repeat(list(itertools.product([0.0, 1.0], repeat=relays)), each, axis=0)[:, None] * np.ones(
        (slots, 1)
    )
    selected *= problem.units.power_w > 0
    split, power = np.minimum(10 ** rng.uniform(-1.6, 0.2, (2, *selected.shape)), 1)
    split, power = split if k.power_splitting else np.ones_like(split), power * selected
    gains, unit_w = problem.instance.gains, problem.units.power_w
    found = [
        [snrs(k.record, gains[b], s[b], p[b] * unit_w[b]) for b in range(slots)]
        for s, p in zip(split, power, strict=True)
    ]
    rf = selected * np.minimum(split_harvest(problem, split), 1) * Relaxation(problem, Clock()).energy.upper[2]
    return np.stack([selected, power, rf], axis=1), np.log1p(found)[..., k.one_way :]


@pytest.mark.parametrize("nodes", [1, 12, 5000])
@pytest.mark.parametrize(
    "corner",
    ["plain", "loud", "dead-link", "saturating", "logistic", "one-way", "unequal", "one-at-a-time", "two-at-a-time"],
)
def test_no_action_beats_its_slots_bound_at_any_prices_and_effort(corner, nodes):
    rng, problem = np.random.default_rng(2), Problem(corner_instance(corner, 0, relays=3), SUM, exact=True)
    lagrangian, (totals, nats) = Lagrangian(problem, Clock()), listed_actions(problem, rng, 150)
    allowed = totals[:, 0].sum(axis=2).max(axis=1) <= problem.instance.constants.most_selected(3)
    totals, nats = totals[allowed], nats[allowed]
    for trial in range(10):
        prices = 10 ** rng.uniform(-2, 1, (KINDS, *problem.shape)) * np.array([1, 1, -1, 0, 0])[:, None, None]
        prices[:2] *= rng.choice([1, 1, 1, 0, -0.1], (2, *problem.shape))
        lagrangian.level = level = trial % 2 * float(np.quantile(nats.min(axis=2), rng.uniform(0.3, 0.95)))
        gain = np.where(nats.min(axis=2) >= level, 0.0, -np.inf) if level else nats.sum(axis=2)
        best = (gain - np.einsum("ikbl,kbl->ib", totals, prices[:3])).max(axis=0)
        bounds = lagrangian.search(prices, Effort(np.full(len(best), 1e-3), nodes), afresh=True)
        assert (bounds >= best - 1e-9).all()
        if nodes > 1000 and not level:
            found = lagrangian.slots.offers()
            values = found.worth - found.costs(prices)
            assert max(bound - values[found.slot == b].max() for b, bound in enumerate(bounds)) < 2e-3


@pytest.mark.parametrize("corner", CORNERS)
def test_the_priced_bound_is_never_below_the_relaxation_that_lists_every_set(corner):
    """That relaxation mixes real actions of all sets in each slot, under the energy rows. scipy solves it."""
    problem = Problem(corner_instance(corner, 2, relays=3, slots=4), SUM, exact=True)
    outer, (totals, nats) = Relaxation(problem, Clock()), listed_actions(problem, np.random.default_rng(3), 120)
    (matrix, limit, upper), slots = outer.energy, problem.shape[0]
    in_slot = np.einsum("ikbl,cb->kblic", totals, np.eye(slots)).reshape(upper[:STORED].size, -1)
    stores = upper[[STORED, EMPTY]].ravel()
    rows = sparse.block_array(
        [
            [matrix[:, : len(in_slot)] @ sparse.csr_array(in_slot), matrix[:, len(in_slot) :]],
            [np.tile(np.eye(slots), len(totals)), None],
        ]
    )
    gains, most = np.append(nats.sum(axis=2).ravel(), 0 * stores), np.append(np.ones(in_slot.shape[1]), stores)
    listed = linprog(-gains, rows, np.append(limit, np.ones(slots)), bounds=np.column_stack([0 * most, most]))
    priced = bound_sum(Lagrangian(problem, Clock()), 1e-4, History())
    assert listed.success
    assert -listed.fun <= priced.bound * SLACK <= -1.1 * listed.fun  # the sampled actions are not the best ones


@pytest.mark.parametrize("utility", ["sum", "min"])
def test_no_rule_exceeds_the_bound(utility):
    scenario = Scenario.load("swipt").replace(relays=2, slots=4, capacity_j=8e-6, idle_power_w=5e-6)
    for seed in range(2):
        instance = scenario.sample(seed)
        bound_bps = solve(instance, "certified", utility).upper_bound_bps
        for name in ("random", "all-on", "best-relay", "greedy", "mpc"):
            assert run_policy(name, instance, scenario=scenario, utility=utility).utility_bps <= bound_bps * SLACK


@pytest.mark.parametrize("harvester", ["saturating", "logistic", TableHarvester((1e-5, 5e-5, 1e-4), (0, 3e-5, 1e-5))])
def test_harvest_pieces_lie_above_the_curve(harvester):
    curve, received_w = Scenario(harvester=harvester).constants.curve, np.array([[3e-6, 7e-5, 1e-3]])
    pieces, split = harvest_pieces(curve, received_w, np.ones((1, 3)))[0], np.linspace(0, 1, 5001)[:, None]
    for own, input_w in zip(pieces, received_w[0], strict=True):
        own, true_w = own[used(own)], curve_output_w(curve, (1 - split[:, 0]) * input_w)
        # A piece also stands for the smaller splits that it beats.
        line_w = own["harvest"] + own["slope"] * (own["most"] - np.maximum(split, own["least"]))
        estimate_w = np.where(split <= own["most"], line_w, 0.0).max(axis=1)
        assert (estimate_w >= true_w * (1 - 1e-12)).all()
        assert estimate_w.max() <= true_w.max() + 0.01 * curve_output_w(curve, np.linspace(0, 1e-3, 999)).max()


@pytest.mark.parametrize("utility", ["sum", "min"])
def test_many_relays_get_a_tight_bound(utility):
    instance = Scenario.load("swipt").replace(relays=12, slots=4).sample()
    assert 0 <= solve(instance, "certified", utility, work_limit=1).gap < 0.04


@pytest.mark.parametrize(("utility", "reached", "above"), [("sum", 50.63e6, 50.65e6), ("min", 3.901e6, 3.905e6)])
def test_a_huge_power_limit_means_no_limit(utility, reached, above):
    instance = Instance.load(HUGE_POWER)
    solution = solve(instance, "certified", utility)
    assert 0.9997 * reached <= solution.utility_bps <= above
    assert reached <= solution.upper_bound_bps <= 1.002 * above
    assert solve(instance, "bpso-gp", utility).utility_bps >= 0.9 * reached


def test_a_huge_capacity_means_no_limit():
    solution = solve(Scenario.load("swipt").replace(capacity_j=1e4).sample(3), "certified", work_limit=5)
    assert solution.utility_bps >= 80.0e6
    assert solution.gap < 0.02


def run_highs(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.addVars(1, np.zeros(1), np.ones(1))
    return highs.run()


def test_the_users_own_highs_runs_and_ours_do_not_disturb_each_other():
    instance = Scenario().sample(1)
    alone = solve(instance, "certified")
    assert run_highs(threads=3) == highspy.HighsStatus.kOk
    after = solve(instance, "certified")
    assert (after.upper_bound_bps, after.note) == (alone.upper_bound_bps, "")
    assert after.gap < 0.01
    assert run_highs(threads=2) == highspy.HighsStatus.kOk
    highspy.Highs.resetGlobalScheduler(True)


@pytest.mark.parametrize("method", ["certified", "bb-gp"])
def test_a_failed_linear_program_is_retried_and_then_reported(method, monkeypatch):
    instance, run, calls = corner_instance("plain", 0), linear_model.LinearModel._run, itertools.count()
    sound = solve(instance, method)
    broken = highspy.HighsModelStatus.kSolveError
    monkeypatch.setattr(linear_model.LinearModel, "_run", lambda *given: run(*given) if next(calls) else broken)
    assert solve(instance, method).history.failures == 0
    monkeypatch.setattr(linear_model.LinearModel, "_run", lambda *given: broken)
    failed = solve(instance, method)
    assert failed.history.failures > 0 and "failed" in failed.note and not failed.finished
    assert failed.upper_bound_bps >= sound.utility_bps
