"""The slot optimiser against a dense random search that is scored by the physics."""

import numpy as np
import pytest

from ehrelay.envs import Scenario
from ehrelay.envs.control.goal import Goal
from ehrelay.envs.control.optimiser import search, solve_priced
from ehrelay.envs.control.slot import Slots
from ehrelay.envs.system.physics import OUTCOME, STORED, run_slot
from ehrelay.envs.system.utility import MIN, SUM

SWIPT = Scenario.load("swipt").replace(relays=2, slots=1, initial_j=20e-6)
PRICE_PER_J = 2e5


def play(instance, split, power_w):
    """The served rates in units of the bandwidth, and the stores after, with no harvest but the terminals' RF."""
    k, relays = instance.constants, instance.relays
    out = np.zeros((len(OUTCOME), relays))
    out[:3] = power_w > 0, split, power_w
    nothing = np.zeros((relays, relays))
    rates = run_slot(k.record, k.curve, instance.gains[0], nothing, nothing[0], instance.initial_j, out)
    return np.array(rates[k.one_way :]) / k.bandwidth_hz, out[STORED]


def solve(instance, goal, price_per_j=PRICE_PER_J):
    slots = Slots.of(instance.constants, instance.channel, instance.initial_j[None])
    split, power_w = solve_priced(slots, np.full((1, instance.relays), price_per_j), goal)
    return split[0], power_w[0]


@pytest.mark.parametrize("goal", [Goal(SUM), Goal(MIN, 0.8)], ids=["sum", "min"])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"relaying": "one-way"},
        {"harvest_share": 0.3, "charge_efficiency": 0.7},
        {"harvest_share": 0.3, "power_splitting": False},
        {"harvester": "logistic", "static_power_w": [2e-6, 20e-6], "amplifier_factor": [4, 1]},
        {"max_relay_power_dbm": 150, "capacity_j": 1e3, "initial_j": 1e3 / 2},
    ],
    ids=str,
)
def test_no_random_action_is_clearly_better(keys, goal):
    rng, price_per_j = np.random.default_rng(0), PRICE_PER_J / (4 if goal.utility is MIN else 1)
    for seed in range(3):
        instance = SWIPT.replace(**keys).sample(seed)

        def value(split, power_w, instance=instance):
            rates, stored_j = play(instance, split, power_w)
            outlook = min(rates.min(), goal.level) if goal.utility is MIN else rates.sum()
            return outlook + price_per_j * (stored_j - instance.initial_j).sum()

        powers_w = 10 ** rng.uniform(-6, -3.5, (500, 2)) * (rng.random((500, 2)) < 0.7)
        rival = max(map(value, rng.uniform(0.05, 1.2, (500, 2)), powers_w))
        assert value(*solve(instance, goal, price_per_j)) > rival - 0.005


@pytest.mark.parametrize("goal", [Goal(SUM), Goal(MIN), Goal(MIN, 0.8)])
@pytest.mark.parametrize("keys", [{}, {"relay_noise_dbm": -200}])
def test_limits_that_do_not_bind_change_nothing(goal, keys):
    roomy = SWIPT.replace(relays=3, max_relay_power_dbm=10, capacity_j=1e-2, initial_j=1e-3, **keys)
    unlimited = roomy.replace(max_relay_power_dbm=200, capacity_j=1e20, initial_j=1e15)
    for seed in range(5):
        instance = roomy.sample(seed)
        values = []
        for each in (instance, unlimited.sample(seed)):
            rates, stored_j = play(instance, *solve(each, goal))
            values.append(
                (min(rates.min(), goal.level) if goal.utility is MIN else rates.sum()) + PRICE_PER_J * stored_j.sum()
            )
        assert values[1] == pytest.approx(values[0], abs=0.005)


@pytest.mark.parametrize("keys", [{}, {"relaying": "one-way", "harvest_share": 0.2}])
def test_a_cheap_level_is_met_exactly_and_a_dear_one_is_not_silent(keys):
    instance = SWIPT.replace(**keys).sample(1)
    assert play(instance, *solve(instance, Goal(MIN, 0.5), 1e3))[0].min() == pytest.approx(0.5, rel=1e-9)
    assert play(instance, *solve(instance, Goal(MIN, 0.5), 1e9))[0].min() > 0
    assert not solve(instance, Goal(SUM), 1e9)[1].any()


def test_tiny_rates_are_still_told_apart():
    instance = SWIPT.replace(extra_loss_db=90, relays=1).sample(0)
    found = search(Slots.of(instance.constants, instance.channel, instance.initial_j[None]), 0.0, Goal(MIN))
    assert 0 < found.values.max() < 1e-13
    np.testing.assert_allclose(found.best()[1], 1e-4)


def test_an_episode_gets_the_same_action_alone_and_in_a_batch():
    instance = Scenario.load("swipt").sample(0)
    rng = np.random.default_rng(0)
    stored_j, levels = rng.uniform(0, 2e-5, (12, 4)), rng.uniform(0.5, 2, 12)

    def powers(rows):
        slots = Slots.of(instance.constants, instance.channel.take(rows), stored_j[rows], 1e-7)
        return solve_priced(slots, np.full((1, 4), 3e4), Goal(MIN, levels[rows]))[1]

    np.testing.assert_array_equal(powers(slice(None)), [powers([i])[0] for i in range(12)])
