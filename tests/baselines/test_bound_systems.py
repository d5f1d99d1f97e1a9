"""The bound's parts against the physics under decoding, a direct link and the energy orders; and what supports what."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from own_systems import Amplify, Overdriven, Reflecting, fair
from solver_cases import corner_instance

from ehrelay.baselines import SOLVERS, check_support, solve
from ehrelay.baselines.bound.cells import Cells
from ehrelay.baselines.bound.chords.problem import Chords
from ehrelay.baselines.bound.decoders.problem import Decoders
from ehrelay.baselines.bound.energy import KINDS, POWER, energy_rows, energy_terms
from ehrelay.baselines.bound.heuristic import Heuristic
from ehrelay.baselines.bound.lagrangian import Lagrangian
from ehrelay.baselines.bound.relaxation import Relaxation
from ehrelay.baselines.bound.slot_problem import Effort
from ehrelay.baselines.clock import Clock
from ehrelay.baselines.inner.problem import Point, Problem
from ehrelay.envs import InputError, Scenario, Schedule, TableHarvester, simulate
from ehrelay.envs.system.harvesters import curve_output_w
from ehrelay.envs.system.utility import MIN, SUM, Utility

SWIPT = Scenario.load("swipt").replace(relays=3, slots=3, target_rate_bps=3e6)
DECODE = {"forwarding": "decode"}
# As strong as the relays' path, so that either may be the better.
SELECT = {"relaying": "one-way", "direct_link": "select", "direct_gain_db": -103.0}
COMBINE = SELECT | {"direct_link": "combine"}
FALLING = TableHarvester((1e-6, 1e-5, 5e-5, 1e-4), (0.0, 6e-6, 3e-5, 1e-5))


def split_harvest(problem, split):
    """[slot, ..., relay]: what the physics lets a selected relay harvest by its split, in the bound's units."""
    k, shape = problem.instance.constants, (len(split), *[1] * (split.ndim - 2), -1)
    output_w = curve_output_w(k.curve, (1 - split) * problem.received_w.reshape(shape))
    return np.minimum(k.record.listening_s * output_w / problem.units.energy_j[1:].reshape(shape), 1)


def sampled_actions(problem, terms, rng):
    """Totals [kind, slot, action, relay] and worths [slot, action] of all sets, where some relays send nothing."""
    (slots, relays), k = problem.shape, problem.instance.constants
    sets = [each for each in itertools.product([0, 1], repeat=relays) if sum(each) <= k.most_selected(relays)]
    selected = np.tile(np.repeat(sets, 500, axis=0), (slots, 1, 1)) * terms.may_select[:, None]
    split, power = np.minimum(10 ** rng.uniform(-2, 0.2, (2, *selected.shape)), 1) * selected
    power *= rng.random(selected.shape) > 0.1
    rf = selected * split_harvest(problem, split) * (terms.most_rf > 0)[:, None]  # elsewhere it is granted for free
    return np.array([selected, power, rf]), problem.worths(np.arange(slots), split, power)


def random_prices(problem, rng):
    """Spending mostly costs and harvest gains, but a branch or a listener can turn a price round."""
    prices = 10 ** rng.uniform(-2, 1, (KINDS, *problem.shape)) * np.array([1, 1, -1, 0, 0])[:, None, None]
    prices[:2] *= rng.choice([1, 1, 1, 0, -0.1], (2, *problem.shape))
    return prices


@pytest.mark.parametrize("utility", ["sum", "min", "throughput"])
@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        (Decoders, DECODE),
        (Decoders, DECODE | {"max_selected": 2}),
        (Decoders, DECODE | {"harvester": "logistic"}),
        (Decoders, DECODE | {"harvester": FALLING}),
        (Decoders, DECODE | {"relaying": "one-way"}),
        (Decoders, DECODE | SELECT),
        (Decoders, DECODE | COMBINE),
        (Chords, SELECT),
        (Chords, COMBINE),
        (Chords, COMBINE | {"max_selected": 1}),
    ],
)
def test_no_action_beats_its_slots_bound_at_any_prices_level_and_effort(kind, keys, utility):
    rng, problem = np.random.default_rng(0), Problem(SWIPT.replace(**keys).sample(0), Utility.of(utility))
    slots = Relaxation(problem, Clock()).slots
    assert type(slots) is kind
    totals, worth = sampled_actions(problem, slots.terms, rng)
    assert (worth.max(axis=1) <= slots.ceiling).all()
    for nodes in (1, 3, 2000) * 4:
        prices = random_prices(problem, rng)
        level = float(np.quantile(worth[worth > 0], rng.uniform(0.1, 0.95))) if utility == "min" else 0.0
        gain = np.where(worth >= level, 0.0, -np.inf) if level else worth
        best = (gain - np.einsum("kbal,kbl->ba", totals, prices[:3])).max(axis=1)
        bounds = slots.search(prices, level, Effort(np.full(3, 1e-3), nodes), afresh=True)
        assert (bounds >= best - 1e-9).all()
        if nodes > 1000 and utility == "sum" and not {"harvester", "max_selected"} & set(keys):
            offers, offered = slots.offers(), np.full(3, -np.inf)
            np.maximum.at(offered, offers.slot, offers.worth - offers.costs(prices))
            # A relay whose power is worth more than it costs is granted that gain without decoding.
            assert (bounds <= offered + 0.01)[(prices[POWER] >= 0).all(axis=1)].all()


@pytest.mark.parametrize("level", [0.0, 1.5])
@pytest.mark.parametrize("keys", [{}, SELECT, COMBINE])
def test_decoders_and_cells_agree_on_one_relay_at_a_time(keys, level):
    rng = np.random.default_rng(1)
    problem = Problem(SWIPT.replace(max_selected=1, **DECODE, **keys).sample(1), MIN if level else SUM)
    both = [kind(problem, energy_terms(problem), Clock()) for kind in (Decoders, Cells)]
    for _ in range(5):
        prices = 10 ** rng.uniform(-1, 0.5, (KINDS, 3, 3)) * np.array([1, 1, -0.1, 0, 0])[:, None, None]
        prices[0] -= prices[2] * both[0].terms.most_rf  # no relay gains by being selected alone
        decoders, cells = (each.search(prices, level, Effort(np.full(3, 1e-3), 5000)) for each in both)
        np.testing.assert_allclose(decoders, cells, atol=3e-3)


class Expired(Clock):
    expired = True


def test_decoders_give_their_quickest_bound_once_the_time_is_up():
    problem = Problem(SWIPT.replace(**DECODE).sample(0), SUM)
    prices, tolerance = random_prices(problem, np.random.default_rng(0)), np.full(3, 1e-3)
    late, in_time = (Relaxation(problem, clock).slots for clock in (Expired(), Clock()))
    quickest = in_time.search(prices, 0.0, Effort(tolerance, 1))
    assert (in_time.search(prices, 0.0, Effort(tolerance, 2000)) < quickest).any()
    np.testing.assert_array_equal(late.search(prices, 0.0, Effort(tolerance, 2000)), quickest)


def test_a_relay_that_forwards_only_noise_casts_no_doubt_on_the_formula():
    problem = Problem(SWIPT.sample(0), SUM)
    slots = Relaxation(problem, Clock()).slots
    slots.check(Point(np.ones((3, 3), bool), np.eye(3), np.ones((3, 3))))
    assert not slots.doubt


def test_a_harvest_that_is_granted_for_free_may_be_spent_in_its_own_slot():
    """The second hop limits the rate, so the best action harvests nearly all, however little that is."""
    keys = {"relay_noise_dbm": -120.0, "terminal_noise_dbm": 0.0, "max_relay_power_dbm": 60.0, "rf_efficiency": 1e-5}
    scenario = SWIPT.replace(relays=1, slots=1, relaying="one-way", energy_order="same-slot", **DECODE, **keys)
    instance = scenario.sample(0)
    problem = Problem(instance, MIN)
    slots = Relaxation(problem, Clock()).slots
    assert not slots.terms.most_rf.any()
    reached = simulate(instance, Schedule([[1]], [[1e-3]], [[1e3]])).utility_bps("min") / problem.unit_bps
    prices = np.zeros((KINDS, 1, 1))
    prices[POWER] = 1.0
    assert slots.search(prices, reached, Effort(np.full(1, 1e-6), 1000)) >= -1


def test_an_own_link_may_serve_a_slot_in_which_no_relay_can_send():
    free = {"static_power_w": 0.0, "receive_power_w": 0.0, "leakage_j": 0.0, "initial_j": 0.0, "rf_efficiency": 0.0}
    instance = SWIPT.replace(relays=1, slots=6, forwarding=Reflecting(), **free).sample(0)
    gains = instance.gains.copy()
    gains[0] = 1.0
    instance = replace(instance, gains=gains, renewable_w=1e-7 * np.eye(6, 1))
    ones = np.ones((6, 1))
    reflected_bps = simulate(instance, Schedule(ones, ones, 0 * ones)).utility_bps("min")
    lagrangian = Lagrangian(Problem(instance, MIN), Clock())
    assert not lagrangian.refutes_every_level(np.zeros(lagrangian.limit.size))
    solution = solve(instance, "certified", "min", work_limit=3)
    assert 0 < reflected_bps <= solution.upper_bound_bps
    assert "every schedule" not in solution.note
    assert solve(instance, "exhaustive-grid", "min").utility_bps >= reflected_bps


BATTERIES = {
    "none": {"capacity_j": 0.0},
    "small": {"capacity_j": 3e-6},
    "dear-idling": {"idle_power_w": 3e-5},
    "falling": {"harvester": FALLING},
}
CORNERS = ["plain", "full", "empty", "thirsty", "loud", "switching", "unequal", "small", "dear-idling", "falling"]


@pytest.mark.parametrize(
    ("corner", "order"), [*itertools.product(CORNERS, ["spend-first", "same-slot"]), ("none", "same-slot")]
)
def test_every_replay_meets_the_energy_rows_and_no_store_is_overrated(corner, order):
    rng = np.random.default_rng(2)
    instance = corner_instance(corner, 0, relays=3, slots=6)
    k = replace(instance.constants, energy_order=order, **BATTERIES.get(corner, {}))
    instance = replace(instance, constants=k, initial_j=np.minimum(instance.initial_j, k.capacity_j))
    problem = Problem(instance, SUM)
    matrix, limit, upper = energy_rows(energy_terms(problem))
    unit_w, unit_j = problem.units.power_w, problem.units.energy_j[1:]

    def excess(result, more_stored=0.0):
        done, stored = result.schedule, result.stored_j / unit_j
        power = done.power_w / np.where(unit_w > 0, unit_w, 1.0)
        rf = done.selected * split_harvest(problem, done.split)
        assert max(power.max(), stored.max()) <= 1 + 1e-9
        variables = np.array([done.selected, power, rf, stored + more_stored, ~done.selected & (stored == 0)])
        return (matrix @ (variables * upper).ravel() - limit).max()

    for _ in range(40):
        split, power = 10 ** rng.uniform(-2, 0.3, (2, 6, 3))
        result = simulate(instance, Schedule(rng.random((6, 3)) < 0.5, split, power * unit_w))
        assert excess(result) <= 1e-9
    assert excess(result, more_stored=0.05) > 0


@pytest.mark.parametrize(
    ("keys", "utility", "lacking", "slot_problem"),
    [
        ({}, "sum", "", Chords),
        ({"max_selected": 2}, "min", "", Chords),
        ({}, "throughput", "the utility sum or min", Chords),
        (COMBINE, "sum", 'direct_link = "none"', Chords),
        ({"energy_order": "spend-first"}, "sum", 'energy_order = "charge-first"', Chords),
        ({"energy_order": "same-slot"}, "min", 'energy_order = "charge-first"', Chords),
        ({"max_selected": 1}, fair, "the utility sum or min", Cells),
        (DECODE, "sum", 'forwarding = "amplify"', Decoders),
        (DECODE | {"max_selected": 1}, "sum", 'forwarding = "amplify"', Cells),
        (DECODE | {"max_selected": 1}, fair, 'forwarding = "amplify" and the utility sum or min', Heuristic),
        (DECODE | {"max_selected": 1, "relaying": "one-way"}, fair, "forwarding", Cells),
        ({"forwarding": Amplify(), "relays": 1}, "sum", 'forwarding = "amplify"', Cells),
        ({"forwarding": Amplify()}, "sum", 'forwarding = "amplify"', Heuristic),
        ({"forwarding": Overdriven(monotone=False), "relays": 1}, "sum", 'forwarding = "amplify"', Heuristic),
    ],
)
def test_what_supports_what(keys, utility, lacking, slot_problem):
    scenario = SWIPT.replace(**keys)
    for method in SOLVERS:
        if lacking and method.endswith(("-gp", "-dual")):
            with pytest.raises(InputError, match=f"{method} needs {lacking}"):
                check_support(method, scenario, utility)
        else:
            check_support(method, scenario, utility)
    assert type(Relaxation(Problem(scenario.sample(0), Utility.of(utility)), Clock()).slots) is slot_problem
