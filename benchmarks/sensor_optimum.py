"""`certified` on `sensor` against the exact optimum, which an integer program that shares no code with it finds.

python benchmarks/sensor_optimum.py [EPISODES [PARTITION]]
"""

import sys

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from ehrelay.baselines import solve
from ehrelay.envs import Instance, Scenario


def most_served(instance: Instance) -> int:
    """The most slots that can meet the target. A relay that serves one sends with the least power that does."""
    k, (slots, relays) = instance.constants, instance.renewable_w.shape
    assert instance.direct_gains is not None and k.target_rate_bps is not None
    snr, sent_w = 2 ** (k.target_rate_bps / k.rate_hz) - 1, k.sent_power_w[0]
    missing = snr - sent_w * instance.direct_gains / k.terminal_noise_w
    power_w = missing[:, None] * k.terminal_noise_w / instance.gains[:, 1]
    decodes = sent_w * instance.gains[:, 0] / k.relay_noise_w >= snr
    may_serve = (missing[:, None] > 0) & decodes & (power_w <= k.max_relay_power_w)

    # The variables are who serves [slot, relay], and then the stores before each slot, as shares of the capacity.
    cost = sparse.diags_array((may_serve * (k.fixed_j + k.amplifier_j_per_w * power_w) / k.capacity_j).ravel())
    harvest = (k.renewable_efficiency * k.slot_s * instance.renewable_w / k.capacity_j).ravel()
    now, following = sparse.eye_array(slots * relays), sparse.eye_array(slots * relays, k=relays)
    per_slot = sparse.kron(sparse.eye_array(slots), np.ones((1, relays)))
    rows = sparse.block_array([[cost, -now], [cost, following - now], [per_slot, None]])
    limits = np.concatenate([0 * harvest, harvest, np.ones(slots)])
    most_stored = np.ones((slots, relays))
    most_stored[0] = instance.initial_j / k.capacity_j
    serves = np.repeat([1, 0], slots * relays)
    most = Bounds(0, np.concatenate([may_serve.ravel(), most_stored.ravel()]))
    best = milp(-serves, constraints=LinearConstraint(rows, ub=limits), integrality=serves, bounds=most)
    return round(-best.fun) + int((missing <= 0).sum())


def main(episodes: int = 30, partition: str = "test") -> None:
    """Print in how many episodes `certified` finds the optimum with its defaults, and its mean gap."""
    scenario = Scenario.load("sensor")
    exact, gaps, seconds = 0, [], []
    for instance in (scenario.sample(1, partition, episode) for episode in range(episodes)):
        solution, optimum_bps = solve(instance, "certified"), most_served(instance) * (scenario.target_rate_bps or 0)
        assert solution.utility_bps <= optimum_bps <= (solution.upper_bound_bps or 0) * (1 + 1e-6)
        exact += solution.utility_bps == optimum_bps
        gaps.append(solution.gap)
        seconds.append(solution.history.seconds)
    print(f"the optimum in {exact} of {episodes} episodes; mean gap {np.mean(gaps):.2%}, in {np.mean(seconds):.1f} s")


if __name__ == "__main__":
    main(*(int(each) if each.isdigit() else each for each in sys.argv[1:]))
