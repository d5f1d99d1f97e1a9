"""Schedules from prices: a beam search, slot by slot, over actions that are good at the bound's prices.

Prices are blind to the lumps in which energy is spent. So the beam ranks its states by a worth of each relay's store
that is not: backward induction for that relay alone, with the other relays' energy bought at the prices.
"""

import math
from typing import NamedTuple

import numpy as np

from ...envs.system.battery import next_store
from ...support.jit import inline_kernel, kernel
from ..bound.actions import IDLE, Actions
from ..bound.energy import POWER, EnergyTerms
from ..clock import Clock
from ..inner.problem import Point

# Set by judgement and checked on validation episodes, not tuned.
GRID = 160  # stores at which a worth is tabulated, closer together near empty
CELL = 0.15  # of what a relay typically spends: states that are nearer than this in every store count as one
SURPLUS = 4  # times the width: how many of the best states are looked at for distinct ones
MAX_SCHEDULES = 200  # of the last states are traced back
LEAST_ELASTICITY = 0.1  # of a rate that is proportional to the power
MOST_GAIN = 2.0  # in worth per logarithm of the power: 1 for each terminal
UNPAID = -1e30  # the score of an action that a relay cannot take at all
LOST = 1e3  # in the largest value of an action: the loss in a slot that cannot be served


class Parts(NamedTuple):
    """Actions in the order of their slots, and the selected relays of each, called its parts."""

    first_action: np.ndarray  # [slot + 1]
    gain: np.ndarray  # [action]: its worth
    value: np.ndarray  # [action]: less the price of its energy
    first_part: np.ndarray  # [action + 1]
    relay: np.ndarray  # [part]
    spend: np.ndarray  # [part]: on the amplifier
    income: np.ndarray  # [part]
    cost: np.ndarray  # [part]: the price of this relay's energy
    elasticity: np.ndarray  # [part]: the loss, per logarithm, of sending with less power than planned


class Accounts(NamedTuple):
    """The part of the `EnergyTerms` that does not depend on the action."""

    rescale: np.ndarray
    selected_cost: np.ndarray
    idle_income: np.ndarray
    idle_cost: np.ndarray


@inline_kernel
def _worth(table: np.ndarray, store: float) -> float:
    place = math.sqrt(store) * (GRID - 1)
    below = min(int(place), GRID - 2)
    return table[below] + (place - below) * (table[below + 1] - table[below])


@inline_kernel
def _idle(accounts: Accounts, b: int, l: int, store: float) -> float:
    return next_store(
        accounts.rescale[b, l] * store + accounts.idle_income[b, l], 0.0, accounts.idle_cost[b, l], 0.0, 1.0
    )


@inline_kernel
def _selected(accounts: Accounts, parts: Parts, b: int, part: int, store: float) -> tuple[float, float]:
    """The store after a part, and what sending with less than its power adds to the score."""
    l, spend, loss = parts.relay[part], parts.spend[part], 0.0
    held, fixed = accounts.rescale[b, l] * store, accounts.selected_cost[b, l]
    if held <= fixed:
        return 0.0, UNPAID
    if held - fixed < spend:
        loss = max(parts.elasticity[part] * math.log((held - fixed) / spend), UNPAID)
        spend = held - fixed
    return next_store(held + parts.income[part], fixed, spend, 0.0, 1.0), loss


@kernel
def tabulate(accounts: Accounts, parts: Parts, lost: float) -> np.ndarray:
    """The worth [slot + 1, relay, GRID] of each store before each slot."""
    slots, relays = accounts.rescale.shape
    worth, without, inside = np.zeros((slots + 1, relays, GRID)), np.empty(relays), np.zeros(relays, np.int64)
    for b in range(slots - 1, -1, -1):
        for l in range(relays):
            without[l] = -lost
        for action in range(parts.first_action[b], parts.first_action[b + 1]):
            for part in range(parts.first_part[action], parts.first_part[action + 1]):
                inside[parts.relay[part]] = action + 1
            for l in range(relays):
                if inside[l] != action + 1:
                    without[l] = max(without[l], parts.value[action])
        for l in range(relays):
            for i in range(GRID):
                worth[b, l, i] = without[l] + _worth(worth[b + 1, l], _idle(accounts, b, l, (i / (GRID - 1)) ** 2))
        for action in range(parts.first_action[b], parts.first_action[b + 1]):
            for part in range(parts.first_part[action], parts.first_part[action + 1]):
                now, later = worth[b, parts.relay[part]], worth[b + 1, parts.relay[part]]
                for i in range(GRID):
                    store, loss = _selected(accounts, parts, b, part, (i / (GRID - 1)) ** 2)
                    now[i] = max(now[i], parts.value[action] + parts.cost[part] + loss + _worth(later, store))
    return worth


class States(NamedTuple):
    """Schedules up to some slot."""

    stores: np.ndarray  # [state, relay]
    scores: np.ndarray  # [state]


@kernel
def _rank(accounts: Accounts, parts: Parts, later: np.ndarray, b: int, states: States) -> np.ndarray:
    """For each state and action of slot b: the score after it, and the worth `later` of the stores that it leaves."""
    first, (count, relays) = parts.first_action[b], states.stores.shape
    ranks, idle = np.empty((count, parts.first_action[b + 1] - first)), np.empty(relays)
    for state in range(count):
        stores, base = states.stores[state], states.scores[state]
        for l in range(relays):
            idle[l] = _worth(later[l], _idle(accounts, b, l, stores[l]))
            base += idle[l]
        for action in range(first, parts.first_action[b + 1]):
            rank = base + parts.gain[action]
            for part in range(parts.first_part[action], parts.first_part[action + 1]):
                l = parts.relay[part]
                store, loss = _selected(accounts, parts, b, part, stores[l])
                rank += loss + _worth(later[l], store) - idle[l]
            ranks[state, action - first] = rank
    return ranks


@kernel
def _advance(
    accounts: Accounts, parts: Parts, b: int, states: States, parents: np.ndarray, actions: np.ndarray
) -> States:
    """The states that `actions` make of `parents`."""
    stores, scores = np.empty((parents.size, states.stores.shape[1])), np.empty(parents.size)
    for i in range(parents.size):
        before, scores[i] = states.stores[parents[i]], states.scores[parents[i]] + parts.gain[actions[i]]
        for l in range(before.size):
            stores[i, l] = _idle(accounts, b, l, before[l])
        for part in range(parts.first_part[actions[i]], parts.first_part[actions[i] + 1]):
            stores[i, parts.relay[part]], loss = _selected(accounts, parts, b, part, before[parts.relay[part]])
            scores[i] += loss
    return States(stores, scores)


class Beam:
    """A search over `actions`. Less power than planned costs their `elasticity` [action], or if that is 0 its price."""

    def __init__(self, terms: EnergyTerms, actions: Actions, prices: np.ndarray, elasticity: np.ndarray) -> None:
        order = np.argsort(actions.slot, kind="stable")
        self._actions = actions = actions.only(order)
        elasticity = elasticity[order]
        self._ledger = Accounts(terms.rescale, terms.selected_cost, terms.idle_income, terms.idle_cost)
        self._opening, slots = terms.opening, len(terms.rescale)
        action, relay = np.nonzero(actions.relays["choice"] != IDLE)
        slot, totals = actions.slot[action], actions.totals[:, action, relay]
        spend = terms.amplifier[slot, relay] * np.minimum(totals[POWER], 1.0)
        costs = totals * prices[: len(totals), slot, relay]
        self._menu = Parts(
            first_action=np.searchsorted(actions.slot, np.arange(slots + 1)),
            gain=actions.worth,
            value=actions.worth - actions.costs(prices),
            first_part=np.searchsorted(action, np.arange(actions.slot.size + 1)),
            relay=np.ascontiguousarray(relay),
            spend=spend,
            income=terms.selected_income[slot, relay] + totals[-1],
            cost=costs.sum(axis=0),
            # The last joules of a relay that sends with all that it may have no price, but they do carry rate.
            elasticity=np.where(
                elasticity[action] > 0, elasticity[action], np.maximum(costs[POWER], _share(actions, action))
            ),
        )
        self._worth = tabulate(self._ledger, self._menu, LOST * float(abs(self._menu.value).max(initial=0.0)))
        spent = np.bincount(relay, spend + terms.selected_cost[slot, relay], terms.opening.size)
        self._cells = CELL * np.maximum(spent / np.maximum(np.bincount(relay, minlength=spent.size), 1), 1e-9)

    def search(self, width: int, rng: np.random.Generator, clock: Clock) -> list[Point]:
        """Schedules with distinct selections, the best first; none if no state gets through."""
        parts, states, trail = self._menu, States(self._opening[None].copy(), np.zeros(1)), []
        hashes, shift = rng.integers(1, 2**62, self._cells.size), rng.random(self._cells.size)
        for b, first in enumerate(parts.first_action[:-1]):
            width = 1 if clock.expired else width
            ranks = _rank(self._ledger, parts, self._worth[b + 1], b, states)
            flat = ranks.ravel()
            best = np.argpartition(-flat, SURPLUS * width) if flat.size > SURPLUS * width else np.arange(flat.size)
            best = best[: SURPLUS * width]
            best = best[flat[best] > UNPAID / 2]
            if not best.size:
                return []
            parents, actions = np.divmod(best[np.argsort(-flat[best], kind="stable")], ranks.shape[1])
            stores, scores = _advance(self._ledger, parts, b, states, parents, first + actions)
            keys = (stores / self._cells + shift).astype(np.int64) @ hashes
            kept = np.sort(np.unique(keys, return_index=True)[1])[:width]
            states = States(stores[kept], scores[kept])
            trail.append((parents[kept], first + actions[kept]))
        state, taken = np.arange(len(states.scores)), []
        for parents, actions in reversed(trail):
            taken.append(actions[state])
            state = parents[state]
        return self._distinct(np.array(taken[::-1]).T)

    def _distinct(self, taken: np.ndarray) -> list[Point]:
        points: dict[bytes, Point] = {}
        for actions in taken[:MAX_SCHEDULES]:
            relays = self._actions.relays[actions]
            selected = relays["choice"] != IDLE
            points.setdefault(
                selected.tobytes(), Point(selected, relays["split"].copy(), np.minimum(relays["power"], 1))
            )
        return list(points.values())


def _share(actions: Actions, action: np.ndarray) -> np.ndarray:
    """For each part, a modest share of its action's worth."""
    sizes = np.bincount(action, minlength=actions.slot.size)
    return LEAST_ELASTICITY * np.minimum(actions.worth, MOST_GAIN)[action] / sizes[action]
