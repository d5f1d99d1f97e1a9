"""The general slot optimiser, against the tuned one and against a dense random search."""

import numpy as np
import pytest
from own_systems import Amplify, Distorted, Overdriven, Overheard, fair, stepped, tiny
from usual_systems import USUAL

from ehrelay.envs import Scenario
from ehrelay.envs.control.action_search import Candidates
from ehrelay.envs.control.goal import Goal
from ehrelay.envs.control.optimiser import optimiser_for, outlooks, solve_free, solve_priced
from ehrelay.envs.control.slot import Fixed, Slots, most_power_w, stores_after
from ehrelay.envs.system.utility import MIN, SUM, THROUGHPUT, Utility, weaker_bps

SWIPT = Scenario.load("swipt").replace(relays=3, slots=30, initial_j=20e-6, target_rate_bps=3e6)
PRICE_PER_J = 1e5
GOALS = {"sum": Goal(SUM), "min": Goal(MIN, 1.2), "doubt": Goal(MIN, 1.2, 0.1)}
OWN_GOALS = {f.__name__: Goal(Utility.of(f)) for f in (fair, stepped, tiny)} | {"throughput": Goal(THROUGHPUT)}


def slots_of(scenario):
    """An episode's slots side by side, each with the first stores."""
    instance = scenario.sample(0)
    return Slots.of(instance.constants, instance.channel, np.tile(instance.initial_j, (instance.slots, 1)))


def values(slots, goal, split, power_w):
    """[slot, action]: what `solve_priced` maximises."""
    actions = Candidates(split, power_w, np.zeros(split.shape[:2]))
    change_j = stores_after(slots, split, power_w) - slots.stored_j[..., None]
    return outlooks(slots, goal, actions) + PRICE_PER_J * change_j.sum(axis=1)


def solved(slots, goal):
    split, power_w = solve_priced(slots, np.full(slots.stored_j.shape, PRICE_PER_J), goal)
    assert (power_w > 0).sum(axis=1).max() <= slots.constants.most_selected(power_w.shape[1])
    return split[:, None].copy(), power_w[:, None].copy()


@pytest.mark.parametrize("goal", GOALS.values(), ids=GOALS)
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"max_selected": 1},
        {"max_selected": 2, "relays": 6},
        {"relays": 1, "relaying": "one-way"},
        {"harvest_share": 0.3, "power_splitting": False},
        {"harvester": "logistic", "initial_j": [0, 4e-6, 2e-5], "amplifier_factor": [4, 1, 2]},
    ],
    ids=str,
)
def test_it_is_as_good_as_the_tuned_one(keys, goal):
    tuned, general = (slots_of(SWIPT.replace(forwarding=link, **keys)) for link in ("amplify", Amplify()))
    assert type(optimiser_for(tuned, goal)) is not type(optimiser_for(general, goal))
    loss = values(tuned, goal, *solved(tuned, goal)) - values(tuned, goal, *solved(general, goal))
    assert abs(loss.mean()) < 0.01 and loss.max() < 0.1  # of values near 1 or 2


@pytest.mark.parametrize("goal", OWN_GOALS.values(), ids=OWN_GOALS)
@pytest.mark.parametrize(
    "link", ["amplify", Overheard(), Overdriven(False)], ids=["amplify", "overheard", "overdriven"]
)
@pytest.mark.parametrize("max_selected", [1, 2])
def test_a_dense_random_search_is_hardly_better(link, max_selected, goal):
    slots = slots_of(SWIPT.replace(relays=2, forwarding=link, max_selected=max_selected))
    rng, shape = np.random.default_rng(0), (30, 1500, 2)
    sets = np.array([[1, 0], [0, 1], [1, 1]])[rng.integers(1 + max_selected, size=shape[:2])]
    rivals = np.minimum(rng.uniform(0.05, 1.2, shape), 1), sets * np.minimum(10 ** rng.uniform(-6, -3.9, shape), 1e-4)
    loss = values(slots, goal, *rivals).max(axis=1) - values(slots, goal, *solved(slots, goal))[:, 0]
    assert loss.mean() < (0.1 if goal.utility.given is stepped else 0.03)  # of values from 1 to 5; its step is 0.5


@pytest.mark.parametrize("goal", [GOALS["sum"], GOALS["min"], Goal(THROUGHPUT)], ids=["sum", "min", "throughput"])
@pytest.mark.parametrize(
    "scenario",
    [
        SWIPT.replace(forwarding="decode"),
        SWIPT.replace(forwarding="decode", relay_noise_dbm=-55.0, relaying="one-way", direct_link="combine"),
        SWIPT.replace(forwarding="decode", energy_order="same-slot", initial_j=1e-6),
        SWIPT.replace(energy_order="same-slot", initial_j=1e-6, harvester="logistic"),
        USUAL["no battery"].replace(slots=30, target_rate_bps=2.0),
        USUAL["no battery"].replace(slots=30, target_rate_bps=2.0, forwarding="decode", mean_gains_db=[15.0, -15.0]),
        USUAL["no battery"].replace(slots=30, target_rate_bps=2.0, forwarding="decode", mean_gains_db=[15.0, 25.0]),
    ],
    ids=["decode", "strong first hop", "both", "same-slot", "no battery", "low split", "high split"],
)
def test_split_and_power_are_found_together(scenario, goal):
    """Against a fine grid, whose powers are shares of what each split can pay for."""
    slots = slots_of(scenario.replace(relays=1))
    splits = np.concatenate([np.geomspace(1e-3, 0.5, 60), 1 - np.geomspace(0.5, 1e-3, 30), [1.0]])
    shares = np.append(np.geomspace(1e-3, 1, 90), 0.0)
    rival_w = np.hstack([most_power_w(slots, split) * shares for split in splits])[..., None]
    rivals = np.resize(splits.repeat(shares.size), rival_w.shape), rival_w
    split, power_w = solved(slots, goal)
    power_w = np.minimum(power_w, most_power_w(slots, split[:, 0])[:, None])
    lost = goal.utility.least_counts & (rival_w[..., 0] == 0)  # under min, a relay sends at any price
    loss = np.where(lost, -np.inf, values(slots, goal, *rivals)).max(axis=1) - values(slots, goal, split, power_w)[:, 0]
    loss = loss.clip(0)
    assert loss.mean() < 0.003 and loss.max() < 0.05  # of values near 1 or 2


@pytest.mark.parametrize("goal", [GOALS["min"], *OWN_GOALS.values()], ids=["min", *OWN_GOALS])
def test_limits_that_do_not_bind_change_little(goal):
    roomy = SWIPT.replace(forwarding=Distorted(0.02), max_relay_power_dbm=10, capacity_j=1e-2, initial_j=1e-3)
    limited, unlimited = (
        slots_of(roomy),
        slots_of(roomy.replace(max_relay_power_dbm=200, capacity_j=1e20, initial_j=1e15)),
    )
    loss = values(limited, goal, *solved(limited, goal)) - values(limited, goal, *solved(unlimited, goal))
    assert abs(loss.mean()) < 0.02


def test_tiny_rates_are_still_told_apart():
    slots = slots_of(SWIPT.replace(forwarding=Amplify(), extra_loss_db=90, relays=1))
    split, power_w = solve_free(slots, Goal(MIN))
    assert 0 < slots.rates_bps(split[:, None], power_w[:, None]).max() < 1e-3
    np.testing.assert_allclose(power_w, 1e-4)


def test_a_target_is_just_met_or_not_tried():
    slots = slots_of(SWIPT.replace(max_selected=1, target_rate_bps=5e6))
    rate_bps = weaker_bps(slots.constants, slots.rates_bps(*solved(slots, Goal(THROUGHPUT))))
    assert 0 < np.count_nonzero(rate_bps) < 30
    np.testing.assert_allclose(rate_bps[rate_bps > 0], 5.005e6, rtol=1e-3)


@pytest.mark.parametrize("net_gain", [0.6, 0.3, 0.02, -0.02])
@pytest.mark.parametrize("scenario", [SWIPT.replace(capacity_j=2e-4), Scenario.load("sensor")], ids=["AF", "DF"])
def test_a_step_is_taken_whenever_its_edge_pays(scenario, net_gain):
    """The powers that are tried first lie a factor of 3 apart, so the first one above the edge may cost too much."""
    slots = slots_of(scenario.replace(relays=1, power_splitting=False, initial_j=25e-6))
    goal = Goal(THROUGHPUT)
    power_w = most_power_w(slots, 1.0)[:, None] * np.geomspace(1e-4, 1, 5000)[:, None]
    actions = Candidates(np.ones_like(power_w), power_w, np.zeros(power_w.shape[:2]))
    worths = outlooks(slots, goal, actions)
    meets = worths > 0
    needs_relay = meets[:, -1] & ~meets[:, 0]
    cost_j = stores_after(slots, 0 * power_w, 0 * power_w)[:, 0] - stores_after(slots, actions.split, power_w)[:, 0]
    edge_j = np.where(meets, cost_j, np.inf).min(axis=1)
    _, chosen_w = solve_priced(slots, (1 - net_gain) * worths.max() / edge_j[:, None], goal)
    assert needs_relay.sum() >= 10 and ((chosen_w[needs_relay, 0] > 0) == (net_gain > 0)).all()


def test_inexact_rates_keep_it_from_the_edge_of_a_step():
    slots = slots_of(SWIPT.replace(max_selected=1))
    rate_bps = weaker_bps(slots.constants, slots.rates_bps(*solved(slots, Goal(THROUGHPUT, rate_error=0.1))))
    assert np.median(rate_bps[rate_bps > 0]) > 3.2e6


@pytest.mark.parametrize("utility", [MIN, THROUGHPUT, Utility.of(stepped)], ids=["min", "throughput", "stepped"])
@pytest.mark.parametrize("relays", [1, 3, 9])  # with 9, the batch is searched in two parts
def test_a_slot_gets_the_same_action_alone_and_in_a_batch(utility, relays):
    rng, slots = (
        np.random.default_rng(0),
        slots_of(SWIPT.replace(forwarding=Distorted(), relays=relays, max_selected=3)),
    )
    slots = Slots.of(slots.constants, slots.channel, rng.uniform(0, 2e-5, (30, relays)))
    goal = Goal(utility, rng.uniform(0.5, 2, 30), rate_error=rng.uniform(0.01, 0.1, 30))
    together = solved(slots, goal)[1]
    assert together.any()
    for i in range(0, 30, 4):
        rows = slice(i, i + 1)
        np.testing.assert_allclose(solved(slots.take(rows), goal.take(rows))[1], together[rows], rtol=1e-9)


@pytest.mark.parametrize("goal", [Goal(SUM), Goal(MIN)], ids=["sum", "min"])
def test_both_find_the_same_best_relay_and_the_same_factor_to_a_level(goal):
    action, found = Fixed(0.5, np.full(3, 3e-5)), []
    for link in ("amplify", Amplify()):
        slots = slots_of(SWIPT.replace(forwarding=link, initial_j=[0, 4e-6, 2e-5]))
        optimiser, ones = optimiser_for(slots, goal), np.ones((30, 1, 3))
        factors = optimiser.factor_to_level(slots, 0.5 * ones, 1e-5 * ones, np.array([4e6]))
        found.append((optimiser.best_relay(slots, goal, action), np.minimum(factors, 10)))  # 10 reaches P_max
    assert found[0][0].any(axis=0).tolist() == [False, True, True]
    np.testing.assert_array_equal(found[0][0], found[1][0])
    np.testing.assert_allclose(found[0][1], found[1][1], rtol=2e-3)


def test_of_relays_that_meet_the_target_the_fullest_is_the_best():
    for target_bps, expected in [(1e3, [False, True, False]), (1e9, [False] * 3)]:
        slots, goal = (
            slots_of(SWIPT.replace(initial_j=[1e-5, 3e-5, 2e-5], target_rate_bps=target_bps)),
            Goal(THROUGHPUT),
        )
        assert (optimiser_for(slots, goal).best_relay(slots, goal, Fixed(0.5, np.full(3, 3e-5))) == expected).all()
