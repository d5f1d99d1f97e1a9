"""Cases with known optima, and small random instances that reach the model's corners."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ehrelay.envs import Instance, Scenario


def optima(name):
    cases = json.loads((Path(__file__).parents[1] / "data" / f"optima-{name}.json").read_text())
    return [
        pytest.param(Instance.from_dict(case["instance"]), case, id=f"{i}-{case['scenario']}-{case['utility']}")
        for i, case in enumerate(cases)
    ]


CORNERS = (
    "plain",
    "no-harvest",
    "full",
    "empty",
    "thirsty",
    "loud",
    "one-relay",
    "dead-link",
    "saturating",
    "logistic",
    "switching",
    "switching-alone",
    "one-way",
    "lossy",
    "unequal",
)
OPTIONS = CORNERS[-5:]


def corner_instance(corner, seed, relays=2, slots=3):
    base = Scenario.load(("swipt", "zigbee")[seed % 2] if corner in CORNERS[:5] else "swipt")
    cost_j = base.constants.fixed_j
    changes = {
        "no-harvest": {"rf_efficiency": 0.0, "renewable_efficiency": 0.0, "initial_j": 2.5 * cost_j},
        "full": {"capacity_j": 1.6 * cost_j, "initial_j": 1.6 * cost_j, "renewable_efficiency": 0.9},
        "empty": {"initial_j": 0.0, "renewable_efficiency": 1.0},
        "thirsty": {"idle_power_w": 0.6 * base.static_power_w, "renewable_std_w": 3 * base.renewable_std_w},
        "loud": {"distance_m": 2.0, "carrier_hz": 1e8, "terminal_power_dbm": -2.0, "relay_noise_dbm": -25.0},
        "one-at-a-time": {"max_selected": 1},
        "two-at-a-time": {"max_selected": 2},
        "one-relay": {"relays": 1},
        "saturating": {"harvester": "saturating"},
        "logistic": {"harvester": "logistic"},
        "switching": {"harvest_share": 0.3},
        "switching-alone": {"harvest_share": 0.45, "power_splitting": False},
        "one-way": {"relaying": "one-way"},
        "lossy": {"charge_efficiency": 0.6, "leakage_w": 1e-6},
        "unequal": {
            "capacity_j": np.geomspace(6e-6, 8e-5, relays),
            "max_relay_power_dbm": np.linspace(-5, -20, relays),
            "static_power_w": np.linspace(5e-6, 20e-6, relays),
            "amplifier_factor": np.linspace(4, 2, relays),
        },
    }.get(corner, {})
    instance = base.replace(**{"relays": relays, "slots": slots, **changes}).sample(seed)
    if corner == "dead-link":
        gains = instance.gains.copy()
        gains[0, 0, 0] = gains[1, :, 1] = 0.0
        instance = replace(instance, gains=gains)
    return instance


def random_selection(instance, rng, cover):
    selected = rng.random((instance.slots, instance.relays)) < rng.uniform(0, 0.7)
    if cover:
        selected[np.arange(instance.slots), rng.integers(instance.relays, size=instance.slots)] = True
    return selected
