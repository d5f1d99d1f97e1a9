"""What each relay can go on spending in a slot, and the rate that this buys: the scales of the priced actions."""

from typing import NamedTuple

import numpy as np

from ...support.jit import tight_kernel
from ..system.battery import spendable_j
from ..system.physics import renewable_j, rf_j
from ..system.radio import received_w
from ..system.utility import MIN
from .goal import Goal
from .optimiser import optimiser_for
from .slot import Slot, Slots

HORIZON = 48  # slots looked ahead: two days of `solar`, and a bound on the work in long episodes
# Both shares were tuned under `min`, on validation episodes of the named scenarios and of eight edited ones.
_SENDING_SHARE = 0.25  # of what a turn leaves for sending: the rest is kept for the slots with deep fades
_LEAST_LEFT = 0.12  # the share of a turn that counts as left for sending, even if the fixed cost takes it all


class Budget(NamedTuple):
    """An estimate from mean gains and mean harvests."""

    slot_j: np.ndarray  # [episode, relay], what can be spent in this and each later slot without running empty
    rate_bps: np.ndarray  # [episode], the lesser rate of the best relay, if the relays take turns


@tight_kernel
def _estimate(stacked: Slot, renewable_w: np.ndarray, slot_j: np.ndarray, power_w: np.ndarray) -> None:
    """Fill `Budget.slot_j`, and the power [episode, relay] that a relay can send with in its turn."""
    k, curve, mean_gains, stored_j, _ = stacked
    episodes, relays = stored_j.shape
    first = 1 if k.same_slot else 2  # the slots that share the store and the first harvest
    for i in range(episodes):
        expected_w = renewable_w[i % len(renewable_w)]
        for l in range(relays):
            idle_gain_j = rf_j(k, curve, received_w(k, mean_gains[i], l), 0.0, 0.0) - k.leakage_j[l] - k.idle_j[l]
            total_j = least_j = stored_j[i, l]
            for ahead in range(len(expected_w)):  # the leanest stretch from now on sets the budget
                total_j += max(idle_gain_j + renewable_j(k, expected_w[ahead, l]), 0.0)
                least_j = min(least_j, total_j / (ahead + first)) if ahead else total_j / first
            slot_j[i, l] = least_j

            turn_j = min(relays * least_j, spendable_j(k, k.capacity_j[l], least_j))
            sending_j = _SENDING_SHARE * max(turn_j - k.fixed_j[l], _LEAST_LEFT * turn_j)
            power_w[i, l] = min(sending_j / k.amplifier_j_per_w[l], k.max_relay_power_w[l])


def estimate_budget(at_mean_gains: Slots, renewable_w: np.ndarray) -> Budget:
    """The budget of each episode.

    Args:
        at_mean_gains: the stores, with the mean gains in place of this slot's.
        renewable_w: [episode or 1, slot, relay], expected from this slot on, in the slots whose harvest can be spent.
    """
    slot_j, power_w = np.empty((2, *at_mean_gains.stored_j.shape))
    _estimate(at_mean_gains.stacked, np.ascontiguousarray(renewable_w), slot_j, power_w)
    return Budget(slot_j, optimiser_for(at_mean_gains, Goal(MIN)).strongest_bps(at_mean_gains, power_w))
