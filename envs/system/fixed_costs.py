"""Whether the relays can pay for being selected at all, and what that costs them."""

import numpy as np

from .constants import Constants
from .instance import Instance
from .physics import OUTCOME, SELECTED, SPLIT, run_episode


def unpaid_share(instance: Instance, split: float) -> float:
    """The share of slots in which every relay is denied, if each is always asked, with this split and no power."""
    outcome = np.zeros((instance.slots, len(OUTCOME), instance.relays))
    outcome[:, SELECTED], outcome[:, SPLIT] = 1.0, split
    run_episode(instance.world, outcome)
    return float(np.mean(~outcome[:, SELECTED].any(axis=1)))


def fixed_costs_text(k: Constants) -> str:
    """What a selected relay pays in a slot before it sends, by key, the largest first. Of unequal relays, the mean."""
    costs_j = {
        "static_power_w": np.mean(k.static_power_w) * k.slot_s,
        "receive_power_w": np.mean(k.receive_power_w) * k.phase_s,
        "leakage": np.mean(k.leakage_j),
    }
    ranked = sorted(costs_j.items(), key=lambda cost: -cost[1])
    text = " and ".join(f"{cost_j:.3g} J for {key}" for key, cost_j in ranked if cost_j)
    if not k.same_slot and np.all(k.capacity_j < k.fixed_j + k.leakage_j):
        return f"{text}, which is more than capacity_j holds"
    return text
