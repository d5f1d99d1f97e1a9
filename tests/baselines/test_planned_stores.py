"""What the slot optimiser and `dp` expect of a store is what the physics settles."""

import numpy as np
import pytest

from ehrelay.baselines.causal.induction import _locate, _Scratch
from ehrelay.baselines.causal.menu import Offer, menu_type
from ehrelay.envs import Scenario
from ehrelay.envs.control.slot import Slots, most_power_w, stores_after
from ehrelay.envs.system.link import Channel
from ehrelay.envs.system.physics import DENIED, OUTCOME, POWER, SPILLED, STORED, World, run_side_by_side
from ehrelay.envs.system.utility import MIN, SUM, THROUGHPUT

SWIPT = Scenario.load("swipt").replace(relays=2, slots=200, capacity_j=1.2e-5, target_rate_bps=2e6)
UNEQUAL = {"leakage_j": [0, 2e-6], "idle_power_w": [1e-5, 0], "amplifier_factor": [1, 4], "capacity_j": [7e-6, 2e-5]}
each_system = pytest.mark.parametrize(
    "keys",
    [
        {},
        UNEQUAL | {"harvester": "logistic"},
        {"harvest_share": 0.3, "charge_efficiency": 0.7},
        {"energy_order": "spend-first"},
        UNEQUAL | {"energy_order": "same-slot", "forwarding": "decode"},
    ],
    ids=str,
)


def settled(constants, gains, renewable_w, stored_j, split, power_w):
    """The outcomes [case, row, relay] of the physics, where relays do not hear each other."""
    out = np.zeros((len(gains), len(OUTCOME), 2))
    out[:, : POWER + 1] = np.stack([power_w > 0, split, power_w], axis=1)
    run_side_by_side(World(constants.record, constants.curve, gains, np.zeros_like(gains), renewable_w, stored_j), out)
    return out


@each_system
def test_the_slot_optimisers_stores(keys):
    instance, rng = SWIPT.replace(**keys).sample(0), np.random.default_rng(0)
    k, shape = instance.constants, instance.renewable_w.shape
    stored_j = k.capacity_j * rng.uniform(-0.2, 1.2, shape).clip(0, 1)
    slots = Slots.of(k, instance.channel, stored_j, k.record.renewable_share * instance.renewable_w * k.slot_s)
    split = rng.random(shape)
    power_w = most_power_w(slots, split) * rng.uniform(-0.5, 1.3, shape).clip(0, 1)
    out = settled(k, instance.gains, instance.renewable_w, stored_j, split, power_w)
    np.testing.assert_allclose(out[:, POWER], power_w, rtol=1e-9)
    expected_j = stores_after(slots, split[:, None].copy(), power_w[:, None].copy())[..., 0]
    np.testing.assert_allclose(expected_j, out[:, STORED], rtol=0, atol=1e-18)
    assert out[:, SPILLED].any()


@each_system
@pytest.mark.parametrize("utility", [SUM, MIN, THROUGHPUT], ids=lambda utility: utility.name)
def test_dps_moves(keys, utility):
    instance = SWIPT.replace(**keys).sample(0)
    k, gains, renewable_w = instance.constants, instance.gains[:1], instance.renewable_w[0]
    renewable_j = k.record.renewable_share * k.slot_s * renewable_w
    menu = menu_type(utility)(utility, Offer(np.full(2, 4e-5), True, True, renewable_j))
    moves = menu.moves(Slots.of(k, Channel(gains), np.zeros((1, 2)), renewable_j), np.array([0.7]))[0, 0]
    grid_j = np.linspace(0, 1, 9)[:, None] * np.full(2, k.capacity_j)
    scratch = _Scratch(np.empty((9, 9)), np.empty(9), np.empty((2, 9), np.uint64), np.empty((2, 9)))
    firsts = set()
    for move, split in zip(moves, menu.split, strict=True):
        asked = (np.tile(part, (9, 1)) for part in (split, move["power_w"]))
        out = settled(k, gains.repeat(9, axis=0), np.tile(renewable_w, (9, 1)), grid_j, *asked)
        paid = (out[:, DENIED] == 0) & (out[:, POWER] == move["power_w"])
        for l in range(2):
            first = _locate(k.record, move, l, grid_j[:, l].copy(), scratch)
            assert paid[:, l].tolist() == [False] * first + [True] * (9 - first)
            next_j = (scratch.below[l] + scratch.share[l])[first:] * grid_j[1, l]
            np.testing.assert_allclose(next_j, out[first:, STORED, l], rtol=0, atol=1e-18)
            firsts.add(first)
    assert len(firsts) > 2
