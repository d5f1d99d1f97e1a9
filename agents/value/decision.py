"""The value agent's decision: the action with the best rates now plus worth of the stores that it leaves.

The slot optimiser sees the worth relay by relay, while the others stay idle. The network then ranks its finalists with
all relays at once. Rates and worths are in units of the bandwidth.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...envs.control.goal import UNLIMITED, Goal, expected_min
from ...envs.control.optimiser import outlooks, search
from ...envs.control.slot import Slots, stores_after, tabulate
from ...envs.system.physics import renewable_j
from ...support.jit import tight_kernel
from .description import Description, Situation
from .weights import Weights

_HIGHEST_AIM = 2.0  # spreads above the mean of the least later rate: no higher level is worth a thought
_RELAYS_AT_ONCE = 128  # over the episodes that are decided together: the network's layers then stay in the CPU's cache


class Decision(NamedTuple):
    """An action for each episode, and what to expect of it."""

    split: np.ndarray  # [episode, relay]
    power_w: np.ndarray  # [episode, relay]; 0 means idle
    left_j: np.ndarray  # [episode, relay], the stores after the slot
    outlook: np.ndarray  # [episode], as `slot_outlook`
    value: np.ndarray  # [episode], of this slot and all later ones

    @classmethod
    def joined(cls, parts: Sequence["Decision"]) -> "Decision":
        """The episodes of all parts, one after another."""
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))


@tight_kernel
def _expected_mins(levels: np.ndarray, means: np.ndarray, spreads: np.ndarray, out: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = expected_min(levels[i], means[i], spreads[i])


def _least_rate(level: np.ndarray, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
    out = np.empty(mean.shape)
    out[...] = level
    _expected_mins(out.ravel(), mean.ravel(), spread.ravel(), out.ravel())
    return out


class _Appraiser(NamedTuple):
    """What stores are worth, in the described slot of each episode."""

    weights: Weights
    described: Description
    slots: Slots
    goal: Goal

    def _embed(self, stores_j: np.ndarray) -> np.ndarray:
        return self.weights.embed(self.weights.features.rows(self.slots.constants.record, self.described, stores_j))

    def _law(self, pooled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (mean, spread), unit = self.weights.head(pooled), self.described.unit.reshape(-1, *[1] * (pooled.ndim - 2))
        return unit * mean, unit * spread

    def table(self) -> tuple[np.ndarray, Goal]:
        """The worth and the goal that `search` needs."""
        embedded = self._embed(np.maximum(self.slots.offered_j[..., None] + tabulate(self.slots), 0.0))
        idle = embedded[:, :, :1]
        embedded += idle.sum(axis=1, keepdims=True) - idle
        mean, spread = self._law(embedded)
        if not self.goal.utility.least_counts:
            return mean, self.goal
        later_mean, later_spread = mean[:, 0, 0], spread[:, 0, 0]
        level = np.minimum(self.goal.level, np.maximum(later_mean, 0.0) + _HIGHEST_AIM * later_spread)
        goal = self.goal._replace(later_mean=later_mean, later_spread=later_spread)
        return _least_rate(level[:, None, None], mean, spread), goal

    def values(self, outlook: np.ndarray, left_j: np.ndarray) -> np.ndarray:
        """The values [episode, action] of actions with these outlooks, which leave stores [episode, relay, action]."""
        mean, spread = self._law(self._embed(left_j).sum(axis=1))
        return _least_rate(outlook, mean, spread) if self.goal.utility.least_counts else outlook + mean


def _choose(appraiser: _Appraiser, last_slot: bool) -> Decision:
    _, _, slots, goal = appraiser
    found = search(slots, 0.0, goal) if last_slot else search(slots, *appraiser.table())
    outlook, left_j = outlooks(slots, goal, found), stores_after(slots, found.split, found.power_w)
    values = outlook if last_slot else appraiser.values(outlook, left_j)
    episodes, best = np.arange(len(values)), np.where(found.values > -np.inf, values, -np.inf).argmax(axis=1)
    split, power_w = found.split[episodes, best], found.power_w[episodes, best]
    return Decision(split, power_w, left_j[episodes, :, best], outlook[episodes, best], values[episodes, best])


def decide(
    weights: Weights, situation: Situation, described: Description, stored_j: np.ndarray, running_min_bps: np.ndarray
) -> Decision:
    """The best action for each twin of each episode, in that order. After the last slot, stores are worth nothing.

    Twins are states of one episode that differ in `stored_j` [episode, twin, relay] and `running_min_bps`
    [episode, twin]. Training plays several; a policy has one.
    """
    views, forecast, k = situation.views, situation.forecast, situation.views.constants
    (_, twins, relays), last_slot = stored_j.shape, views.slot == views.slots - 1
    stored_j, levels = stored_j.reshape(-1, relays), np.minimum(running_min_bps.ravel() / k.bandwidth_hz, UNLIMITED)
    harvest_j, parts = renewable_j(k.record, 1.0) * forecast.renewable_w[..., 0], []
    for first in range(0, len(levels), step := max(_RELAYS_AT_ONCE // relays, 1)):
        rows = slice(first, min(first + step, len(levels)))
        episodes = np.arange(rows.start, rows.stop) // twins
        known = described.of(episodes if twins > 1 else rows)
        spendable_j = stored_j[rows] if last_slot else np.minimum(stored_j[rows], known.reach_j)
        offered_j = stored_j[rows] + harvest_j[episodes]
        slots = Slots(k, forecast.gains[episodes], spendable_j.copy(), offered_j)
        goal = Goal(situation.utility, levels[rows], known.doubt)
        parts.append(_choose(_Appraiser(weights, known, slots, goal), last_slot))
    return Decision.joined(parts)
