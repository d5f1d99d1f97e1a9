"""The envs with time switching, one-way relaying, charging loss and unequal relays."""

import json
from pathlib import Path

import numpy as np
import pytest

from ehrelay.envs import Instance, Scenario, Schedule, TwoWayRelayEnv, TwoWayRelayVectorEnv, Views, simulate

CASES = json.loads((Path(__file__).parents[1] / "data" / "physics-options.json").read_text())
SWIPT = Scenario.load("swipt").replace(relays=3)
UNEQUAL = {
    "capacity_j": [6e-6, 1e-5, 9e-5],
    "initial_j": [0, 1e-5, 5e-6],
    "leakage_w": [0, 1e-7, 4e-6],
    "max_relay_power_dbm": [-20, -10, 0],
    "static_power_w": [0, 1e-5, 3e-5],
    "receive_power_w": [1e-6, 0, 3e-6],
    "idle_power_w": [1e-5, 0, 1e-7],
    "amplifier_factor": [1, 2, 5],
    "renewable_mean_w": [0, 5e-6, 1.5e-5],
}
TRAIT_COLUMNS = dict(zip([key for key in UNEQUAL if key != "initial_j"], (0, 1, 2, 3, 3, 4, 5, 6), strict=True))
OPTIONS = [
    {},
    {"harvest_share": 0.3},
    {"harvest_share": 0.6, "power_splitting": False},
    {"relaying": "one-way"},
    {"charge_efficiency": 0.6},
    UNEQUAL,
    UNEQUAL | {"harvest_share": 0.2, "relaying": "one-way", "charge_efficiency": 0.9, "harvester": "logistic"},
]


@pytest.mark.parametrize("case", CASES, ids=[case["about"] for case in CASES])
def test_both_envs_reproduce_the_reference(case):
    instance, schedule = Instance.from_dict(case["instance"]), Schedule(**case["schedule"])
    single, batched = TwoWayRelayEnv(instance), TwoWayRelayVectorEnv(67, instance)
    single.reset()
    batched.reset()
    for slot in range(instance.slots):
        action = schedule.action(slot)
        infos = single.step(action)[4], batched.step({name: [value] * 67 for name, value in action.items()})[4]
        for info in infos:
            for name, expected in case["expected"].items():
                wanted = np.broadcast_to(expected[slot], info[name].shape)
                np.testing.assert_allclose(info[name], wanted, rtol=1e-9, atol=1e-12 * np.max(expected), err_msg=name)


@pytest.mark.parametrize("keys", OPTIONS, ids=lambda keys: "+".join(keys)[-40:])
@pytest.mark.parametrize("utility", ["sum", "min"])
def test_a_batch_balances_its_ledger_and_has_the_bits_of_simulate(keys, utility):
    scenario, n, rng = SWIPT.replace(**keys), 67, np.random.default_rng(0)  # enough envs for the vector instructions
    envs = TwoWayRelayVectorEnv(n, scenario, utility, lookahead=1, action_mode="physical")
    envs.reset(seed=0)
    instances, before = [envs.core.instance(i) for i in range(n)], envs.views().stored_j
    asked = rng.uniform((0.3, -0.2, -1e-6), (1, 1.2, 1e-5), (scenario.slots, n, 3, 3))
    steps = [envs.step(actions.reshape(n, 9)) for actions in asked]
    for observations, *_, info in steps:
        assert observations in envs.observation_space
        left = sum(info[name] for name in ("stored_j", "consumed_j", "leaked_j", "spilled_j"))
        np.testing.assert_allclose(before + info["rf_j"] + info["renewable_j"], left, rtol=1e-12)
        before = info["stored_j"]
    returns = sum(step[1] for step in steps) / envs.reward_scale
    assert returns.any()
    for i, instance in enumerate(instances):
        result = simulate(instance, Schedule(asked[:, i, :, 0] > 0.5, asked[:, i, :, 1], asked[:, i, :, 2]))
        assert returns[i] == pytest.approx(result.utility_bps(utility), abs=1e-6)
        for name, value in (vars(result) | vars(result.schedule)).items():
            assert name not in info or (value == [step[4][name][i] for step in steps]).all(), name


@pytest.mark.parametrize(
    ("scenario", "key", "column"),
    [(SWIPT, key, column) for key, column in TRAIT_COLUMNS.items()] + [(Scenario.load("solar"), "panel_area_m2", 6)],
)
def test_the_observation_shows_what_makes_a_relay_differ(scenario, key, column):
    values = UNEQUAL.get(key, [1e-3, 2e-3, 5e-3])
    env = TwoWayRelayEnv(scenario.replace(**{key: values}), lookahead=1)
    assert env.core.relay_width == 8 + 3 + 7
    env.reset(seed=0)
    traits = env.step(np.zeros(9))[0][:-5].reshape(3, -1)[:, -7:]
    np.testing.assert_array_equal(traits[:, column].argsort(), np.argsort(values))
    assert not np.delete(traits, column, axis=1).any()


def test_lists_of_equal_values_change_nothing():
    listed = SWIPT.replace(capacity_j=[4e-5] * 3, renewable_mean_w=[5e-6] * 3, panel_area_m2=[1, 2, 3])
    envs = [TwoWayRelayEnv(scenario) for scenario in (SWIPT, listed)]
    np.testing.assert_equal(*([env.reset(seed=0), env.step(np.ones(9))] for env in envs))


def test_views_are_each_envs_view_and_share_no_memory_with_it():
    envs = TwoWayRelayVectorEnv(3, SWIPT.replace(gain_error_db=2, **UNEQUAL), "min")
    envs.reset(seed=0)
    for _ in range(3):  # by now the episodes come from a block of several rounds
        envs.reset()
    envs.step(np.ones((3, 9)))
    for array in vars(envs.views()).values():
        if isinstance(array, np.ndarray):
            array[:] = -1
    views = envs.views()
    assert len(views) == 3 and views.stored_j.min() >= 0 and views.gains.min() > 0
    np.testing.assert_equal([vars(view) for view in views], [vars(envs.core.view(i)) for i in range(3)])
    no_direct_link = {"direct_gain": np.zeros(3), "mean_direct_gain": np.zeros(3)}
    np.testing.assert_equal(vars(Views.stack(list(views))), vars(views) | no_direct_link)


def test_rendering_names_the_options_and_counts_from_zero():
    scenario = SWIPT.replace(**OPTIONS[-1])
    text, picture = (TwoWayRelayEnv(scenario, render_mode=mode) for mode in ("ansi", "rgb_array"))
    text.reset(seed=0)
    assert [line.count("#") for line in text.render().splitlines()[-3:]] == [0, 20, 1]  # of each relay's own capacity
    rate_bps = text.step(np.ones(9))[4]["rate_bps"][1]
    title, options, _, *rows = text.render().splitlines()
    assert title == f"slot 1 of 12 is next; slot 0 gave {rate_bps / 1e6:.3g} Mbit/s at S2"
    assert options == "one-way, time switching 20%, charging efficiency 90%"
    assert [row.split()[0] for row in rows] == ["0", "1", "2"]
    picture.reset(options={"instance": scenario.replace(capacity_j=1e9).sample(0)})
    assert (picture.render() == (127, 127, 127)).all(axis=2).sum() > 10_000  # the stores still show, in grey
