"""The value agent's decision: the action with the best rates now plus worth of the stores that it leaves.

The slot optimiser sees the worth relay by relay, while the others stay idle. The network then ranks its finalists with
all relays at once. Worths and values are in `Utility.unit_bps`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...envs.control.goal import UNLIMITED, Goal
from ...envs.control.optimiser import outlooks, search
from ...envs.control.slot import Slots, asked, stores_after, tabulate
from ...envs.system.physics import renewable_j
from .combining import combining
from .description import Description, Situation
from .weights import Weights

_RELAYS_AT_ONCE = 128  # over the episodes that are decided together: the network's layers then stay in the CPU's cache
_DEVIATION_PER_SPREAD = np.pi / np.sqrt(3)  # of a logistic law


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


class _ValueFunction(NamedTuple):
    """What stores are worth, after the described slot of each episode."""

    weights: Weights
    described: Description
    slots: Slots

    def _embed(self, stores_j: np.ndarray) -> np.ndarray:
        return self.weights.embed(self.weights.features.rows(self.slots.constants.record, self.described, stores_j))

    def _outputs(self, pooled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, spread = self.weights.head(pooled)
        unit = self.described.unit.reshape(-1, *[1] * (pooled.ndim - 2))
        return unit * mean, unit * spread

    def one_by_one(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and spread [episode, relay, store] at each store that `tabulate` lists, while the others idle."""
        embedded = self._embed(np.maximum(self.slots.offered_j[..., None] + tabulate(self.slots), 0.0))
        idle = embedded[:, :, :1]
        embedded += idle.sum(axis=1, keepdims=True) - idle
        return self._outputs(embedded)

    def together(self, stores_j: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and spread [episode, action] at the stores [episode, relay, action]."""
        return self._outputs(self._embed(stores_j).sum(axis=1))


def _choose(function: _ValueFunction, goal: Goal, last_slot: bool) -> Decision:
    slots = function.slots
    combined = combining(goal.utility)
    worth, search_goal = (0.0, goal) if last_slot else combined.table(goal, *function.one_by_one())
    if goal.utility.may_step and not last_slot:
        # Below a step, spending gains nothing. Any slip of the network that favours a lower store would then decide.
        worth = np.minimum.accumulate(worth, axis=-1)
    found = search(slots, worth, search_goal)
    outlook = outlooks(slots, goal, found)
    left_j = stores_after(slots, found.split, found.power_w)
    values = outlook if last_slot else combined.values(outlook, *function.together(left_j))
    if goal.utility.may_step:  # silence comes first
        found.values[:, 1:][outlook[:, 1:] <= outlook[:, :1]] = -np.inf
    episodes = np.arange(len(values))
    best = np.where(found.values > -np.inf, values, -np.inf).argmax(axis=1)
    split, power_w = asked(slots, found.split[episodes, best], found.power_w[episodes, best])
    return Decision(split, power_w, left_j[episodes, :, best], outlook[episodes, best], values[episodes, best])


def decide(
    weights: Weights, situation: Situation, described: Description, stored_j: np.ndarray, running_min_bps: np.ndarray
) -> Decision:
    """The best action for each twin of each episode, in that order. After the last slot, stores are worth nothing.

    Twins are states of one episode that differ in `stored_j` [episode, twin, relay] and `running_min_bps`
    [episode, twin]. Training plays several; a policy has one.
    """
    views, forecast = situation.views, situation.forecast
    k = views.constants
    _, twins, relays = stored_j.shape
    last_slot = views.slot == views.slots - 1
    stored_j = stored_j.reshape(-1, relays)
    levels = np.minimum(running_min_bps.ravel() / k.bandwidth_hz, UNLIMITED)
    harvest_j = renewable_j(k.record, 1.0) * forecast.renewable_w[..., 0]
    step = max(_RELAYS_AT_ONCE // relays, 1)
    parts = []
    for first in range(0, len(levels), step):
        rows = slice(first, min(first + step, len(levels)))
        episodes = np.arange(rows.start, rows.stop) // twins
        known = described.of(episodes if twins > 1 else rows)
        spendable_j = stored_j[rows] if last_slot else np.minimum(stored_j[rows], known.reach_j)
        slots = Slots.of(k, forecast.channel.take(episodes), spendable_j, harvest_j[episodes])
        slots = slots._replace(offered_j=stored_j[rows] + harvest_j[episodes])
        rate_error = np.minimum(_DEVIATION_PER_SPREAD * known.doubt * relays / known.unit, 1.0)
        goal = Goal(situation.utility, levels[rows], known.doubt, rate_error=rate_error)
        parts.append(_choose(_ValueFunction(weights, known, slots), goal, last_slot))
    return Decision.joined(parts)
