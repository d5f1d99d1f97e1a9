"""The physics against an independent implementation, its own ledger, and simulated symbols."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from own_systems import Distorted

from ehrelay.envs import InputError, Instance, Scenario, Schedule, scenario_names, simulate
from ehrelay.envs.physics import OUTCOME, run_slot

DATA = Path(__file__).parents[2] / "data"
CASES = [case for name in ("physics", "physics-options") for case in json.loads((DATA / f"{name}.json").read_text())]
each_case = pytest.mark.parametrize("case", CASES, ids=[case["about"] for case in CASES])


@each_case
def test_simulate_reproduces_the_reference(case):
    result = simulate(Instance.from_dict(case["instance"]), Schedule(**case["schedule"]))
    found = vars(result) | vars(result.schedule)
    for name, expected in case["expected"].items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-9, atol=1e-12 * np.max(expected), err_msg=name)


@each_case
@pytest.mark.parametrize("action_mode", ["scaled", "physical"])
def test_the_env_reproduces_the_reference(case, action_mode):
    instance, schedule = Instance.from_dict(case["instance"]), Schedule(**case["schedule"])
    env = gym.make("ehrelay.envs:TwoWayRelay-v0", scenario=Scenario(relays=instance.relays), action_mode=action_mode)
    env.reset(options={"instance": instance})
    actions = [schedule.action(slot) for slot in range(instance.slots)]
    if action_mode == "physical":
        actions = [np.stack(list(action.values()), axis=1).ravel() for action in actions]
    infos = [env.step(action)[4] for action in actions]
    for name, expected in case["expected"].items():
        found = [info[name] for info in infos]
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12 * np.max(expected), err_msg=name)


@pytest.mark.parametrize("name", scenario_names())
def test_the_ledger_balances_and_stores_stay_in_range_for_any_action(name):
    rng, named = np.random.default_rng(0), Scenario.load(name)
    seen = np.zeros(3, bool)
    for seed in range(100):
        capacity = named.capacity_j * 10 ** rng.uniform(-1.5, 0)
        scenario = named.replace(
            relays=int(rng.integers(1, 6)),
            capacity_j=capacity,
            initial_j=capacity * rng.choice([0, rng.random(), 1]),
            idle_power_w=named.static_power_w * rng.choice([0, 0.01, 1]),
        )
        instance, k = scenario.sample(seed), scenario.constants
        shape = instance.renewable_w.shape
        power_w = k.max_relay_power_w * rng.uniform(-0.5, 2, shape)
        asked = Schedule(rng.random(shape) < rng.random(), rng.uniform(-0.5, 1.5, shape), power_w)
        r = simulate(instance, asked)
        before, done = np.vstack([instance.initial_j, r.stored_j[:-1]]), r.schedule
        spent = r.consumed_j + r.leaked_j + r.spilled_j
        np.testing.assert_allclose(before + r.rf_j + r.renewable_j, r.stored_j + spent, rtol=1e-12)
        assert min(x.min() for x in (r.stored_j, r.rf_j, r.consumed_j, r.leaked_j, r.spilled_j, r.rate_bps)) >= 0
        assert r.stored_j.max() <= capacity and done.split.max() <= 1 and done.power_w.max() <= k.max_relay_power_w
        assert (r.denied == (asked.selected & ~done.selected)).all()
        cost = k.fixed_j + k.amplifier_j_per_w * done.power_w + k.leakage_j
        assert (cost <= before + 2e-9 * capacity)[done.selected].all()  # paid from the store, before the harvest
        np.testing.assert_allclose(simulate(instance, done).rate_bps, r.rate_bps, rtol=1e-12)
        seen |= [r.denied.any(), r.spilled_j.any(), (r.stored_j == 0).any()]
    assert seen.all()


def test_the_snr_is_that_of_simulated_symbols():
    # Both noises matter here, and the terminals differ, so that a swapped index would show.
    keys = {"relays": 3, "slots": 1, "relay_noise_dbm": -22, "terminal2_power_dbm": 24, "initial_j": 40e-6}
    instance = Scenario.load("swipt").replace(terminal_noise_dbm=-66, **keys).sample(1)
    k, rng, n = instance.constants, np.random.default_rng(0), 200_000
    split, power_w = np.array([0.2, 0.9, 0.5]), k.max_relay_power_w * np.array([1.0, 0.3, 0.6])

    def noise(variance, *shape):
        return np.sqrt(variance / 2) * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))

    channel = np.sqrt(instance.gains[0]) * np.exp(2j * np.pi * rng.random((2, 3)))
    symbols = np.sqrt(k.terminal_power_w) * np.exp(0.5j * np.pi * rng.integers(4, size=(n, 2)))
    heard = np.sqrt(split) * (symbols @ channel) + noise(k.relay_noise_w, n, 3)
    sent = heard * np.sqrt(power_w / np.mean(abs(heard) ** 2, axis=0)) * np.exp(-1j * np.angle(channel.prod(axis=0)))
    measured = []
    for q in range(2):
        received = sent @ channel[q] + noise(k.terminal_noise_w, n)
        fit = np.linalg.lstsq(symbols, received)[0]
        measured.append(abs(fit[1 - q] * symbols[0, 1 - q]) ** 2 / np.mean(abs(received - symbols @ fit) ** 2))
    rate_bps = simulate(instance, Schedule(np.ones((1, 3)), split[None], power_w[None])).rate_bps[0]
    np.testing.assert_allclose(2 ** (2 * rate_bps / k.bandwidth_hz) - 1, measured, rtol=0.015)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"selected": np.full((8, 3), 0.5)}, "0 or 1"),
        ({"split": np.full((8, 3), np.nan)}, r"split\[0, 0\] = nan"),
        ({"power_w": np.ones(3)}, "power_w has shape"),
        (dict.fromkeys(("selected", "split", "power_w"), np.ones((8, 2))), "this instance needs"),
    ],
)
def test_a_bad_schedule_is_refused(changes, cause):
    good = dict.fromkeys(("selected", "split", "power_w"), np.ones((8, 3)))
    with pytest.raises(InputError, match=cause):
        simulate(Scenario().sample(), Schedule(**good | changes))


@pytest.mark.parametrize("keys", [{"forwarding": Distorted()}, {"relaying": "one-way", "direct_link": "combine"}])
def test_run_slot_refuses_a_link_whose_rates_it_cannot_give(keys):
    instance = Scenario.load("zigbee").replace(**keys).sample()
    k, out = instance.constants, np.ones((len(OUTCOME), instance.relays))
    world = (np.array(each[0]) for each in (instance.gains, instance.relay_gains, instance.renewable_w))
    with pytest.raises(InputError, match="use simulate"):
        run_slot(k.record, k.curve, *world, np.array(instance.initial_j), out)
