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
from ..bound.energy import POWER, RF, EnergyTerms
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
    worth: np.ndarray  # [action]
    value: np.ndarray  # [action]: its worth less the price of its energy
    first_part: np.ndarray  # [action + 1]
    relay: np.ndarray  # [part]
    spend: np.ndarray  # [part]: on the amplifier
    income: np.ndarray  # [part]
    cost: np.ndarray  # [part]: the price of this relay's energy
    elasticity: np.ndarray  # [part]: the loss, per logarithm, of sending with less power than planned


class StoreTerms(NamedTuple):
    """The part of the `EnergyTerms` that does not depend on the action."""

    rescale: np.ndarray
    selected_cost: np.ndarray
    idle_income: np.ndarray
    idle_cost: np.ndarray
    capacity: np.ndarray
    spends_first: bool
    same_slot: bool


@inline_kernel
def _grid_store(i: int) -> float:
    return (i / (GRID - 1)) ** 2


@inline_kernel
def _worth(table: np.ndarray, store: float) -> float:
    """Interpolate a `table` [GRID] of the worths at each `_grid_store`."""
    place = math.sqrt(store) * (GRID - 1)
    below = min(int(place), GRID - 2)
    return table[below] + (place - below) * (table[below + 1] - table[below])


@inline_kernel
def _idle(terms: StoreTerms, b: int, l: int, store: float) -> float:
    """The store after an idle slot."""
    offered = terms.rescale[b, l] * store + terms.idle_income[b, l]
    return next_store(offered, 0.0, terms.idle_cost[b, l], 0.0, terms.capacity[b, l], terms.spends_first)


@inline_kernel
def _selected(terms: StoreTerms, parts: Parts, b: int, part: int, store: float) -> tuple[float, float]:
    """The store after a part, and what sending with less than its power adds to the score: elasticity·log(share)."""
    l = parts.relay[part]
    held = terms.rescale[b, l] * store
    fixed = terms.selected_cost[b, l]
    offered = held + parts.income[part]
    spare = (offered if terms.same_slot else held) - fixed
    if spare <= 0:
        return 0.0, UNPAID
    spend = parts.spend[part]
    loss = 0.0
    if spare < spend:
        loss = max(parts.elasticity[part] * math.log(spare / spend), UNPAID)
        spend = spare
    return next_store(offered, fixed, spend, 0.0, terms.capacity[b, l], terms.spends_first), loss


@inline_kernel
def _best_without(parts: Parts, b: int, l: int, lost: float) -> float:
    """The best value among a slot's actions that leave relay l idle, and at least −lost."""
    best = -lost
    for action in range(parts.first_action[b], parts.first_action[b + 1]):
        if parts.value[action] > best:
            for part in range(parts.first_part[action], parts.first_part[action + 1]):
                if parts.relay[part] == l:
                    break
            else:
                best = parts.value[action]
    return best


@kernel
def tabulate(terms: StoreTerms, parts: Parts, lost: float) -> np.ndarray:
    """The worth [slot + 1, relay, GRID] of each store before each slot, by backward induction:

    worth[b](store) = max over the actions of ( value + this relay's cost + loss + worth[b + 1](store after) )

    The relay's own cost is given back, since it pays from its store and not at the prices.
    """
    slots, relays = terms.rescale.shape
    worth = np.zeros((slots + 1, relays, GRID))
    for b in range(slots - 1, -1, -1):
        for l in range(relays):
            idle_value = _best_without(parts, b, l, lost)
            for i in range(GRID):
                worth[b, l, i] = idle_value + _worth(worth[b + 1, l], _idle(terms, b, l, _grid_store(i)))
        for action in range(parts.first_action[b], parts.first_action[b + 1]):
            for part in range(parts.first_part[action], parts.first_part[action + 1]):
                now, later = worth[b, parts.relay[part]], worth[b + 1, parts.relay[part]]
                for i in range(GRID):
                    store, loss = _selected(terms, parts, b, part, _grid_store(i))
                    now[i] = max(now[i], parts.value[action] + parts.cost[part] + loss + _worth(later, store))
    return worth


class States(NamedTuple):
    """Schedules up to some slot."""

    stores: np.ndarray  # [state, relay]
    scores: np.ndarray  # [state]


@kernel
def _rank(terms: StoreTerms, parts: Parts, later: np.ndarray, b: int, states: States) -> np.ndarray:
    """For each state and action of slot b: the score after it, and the worth `later` of the stores that it leaves."""
    count, relays = states.stores.shape
    first = parts.first_action[b]
    ranks = np.empty((count, parts.first_action[b + 1] - first))
    idle_worth = np.empty(relays)
    for state in range(count):
        stores = states.stores[state]
        all_idle = states.scores[state]
        for l in range(relays):
            idle_worth[l] = _worth(later[l], _idle(terms, b, l, stores[l]))
            all_idle += idle_worth[l]
        for action in range(first, parts.first_action[b + 1]):
            rank = all_idle + parts.worth[action]
            for part in range(parts.first_part[action], parts.first_part[action + 1]):
                l = parts.relay[part]
                store, loss = _selected(terms, parts, b, part, stores[l])
                rank += loss + _worth(later[l], store) - idle_worth[l]
            ranks[state, action - first] = rank
    return ranks


@kernel
def _advance(
    terms: StoreTerms, parts: Parts, b: int, states: States, parents: np.ndarray, actions: np.ndarray
) -> States:
    """The states that `actions` make of `parents`."""
    stores = np.empty((parents.size, states.stores.shape[1]))
    scores = np.empty(parents.size)
    for i in range(parents.size):
        before = states.stores[parents[i]]
        scores[i] = states.scores[parents[i]] + parts.worth[actions[i]]
        for l in range(before.size):
            stores[i, l] = _idle(terms, b, l, before[l])
        for part in range(parts.first_part[actions[i]], parts.first_part[actions[i] + 1]):
            l = parts.relay[part]
            store, loss = _selected(terms, parts, b, part, before[l])
            stores[i, l] = store
            scores[i] += loss
    return States(stores, scores)


def _find_parts(terms: EnergyTerms, actions: Actions, prices: np.ndarray, elasticity: np.ndarray) -> Parts:
    """The parts of `actions`, which are in the order of their slots."""
    action, relay = np.nonzero(actions.relays["choice"] != IDLE)
    slot = actions.slot[action]
    totals = actions.totals[:, action, relay]
    costs = totals * prices[: len(totals), slot, relay]
    # The last joules of a relay that sends with all that it may have no price, but they do carry rate.
    sizes = np.bincount(action, minlength=actions.slot.size)
    least_elasticity = LEAST_ELASTICITY * np.minimum(actions.worth, MOST_GAIN)[action] / sizes[action]
    return Parts(
        first_action=np.searchsorted(actions.slot, np.arange(len(terms.rescale) + 1)),
        worth=actions.worth,
        value=actions.worth - actions.costs(prices),
        first_part=np.searchsorted(action, np.arange(actions.slot.size + 1)),
        relay=np.ascontiguousarray(relay),
        spend=terms.amplifier[slot, relay] * np.minimum(totals[POWER], 1.0),
        income=terms.selected_income[slot, relay] + totals[RF],
        cost=costs.sum(axis=0),
        elasticity=np.where(elasticity[action] > 0, elasticity[action], np.maximum(costs[POWER], least_elasticity)),
    )


def _highest(ranks: np.ndarray, count: int) -> np.ndarray:
    """The places of at most `count` of the highest ranks that can be paid for, the highest first."""
    places = np.argpartition(-ranks, count)[:count] if ranks.size > count else np.arange(ranks.size)
    places = places[ranks[places] > UNPAID / 2]
    return places[np.argsort(-ranks[places], kind="stable")]


class Beam:
    """A search over `actions`. Less power than planned costs their `elasticity` [action], or if that is 0 its price."""

    def __init__(self, terms: EnergyTerms, actions: Actions, prices: np.ndarray, elasticity: np.ndarray) -> None:
        order = np.argsort(actions.slot, kind="stable")
        self._actions = actions.only(order)
        self._terms = StoreTerms(*(getattr(terms, name) for name in StoreTerms._fields))
        self._opening = terms.opening
        self._parts = parts = _find_parts(terms, self._actions, prices, elasticity[order])
        self._worth = tabulate(self._terms, parts, LOST * float(abs(parts.value).max(initial=0.0)))
        slot = self._actions.slot.repeat(np.diff(parts.first_part))
        spent = np.bincount(parts.relay, parts.spend + terms.selected_cost[slot, parts.relay], terms.opening.size)
        times = np.bincount(parts.relay, minlength=spent.size)
        self._cells = CELL * np.maximum(spent / np.maximum(times, 1), 1e-9)

    def search(self, width: int, rng: np.random.Generator, clock: Clock) -> list[Point]:
        """Schedules with distinct selections, the best first; none if no state gets through."""
        states = States(self._opening[None].copy(), np.zeros(1))
        trail = []  # for each slot, the parent and the action of each state that is kept
        hashes = rng.integers(1, 2**62, self._cells.size)
        shift = rng.random(self._cells.size)
        for b, first in enumerate(self._parts.first_action[:-1]):
            if clock.expired:
                width = 1
            ranks = _rank(self._terms, self._parts, self._worth[b + 1], b, states)
            best = _highest(ranks.ravel(), SURPLUS * width)
            if not best.size:
                return []
            parents, actions = np.divmod(best, ranks.shape[1])
            stores, scores = _advance(self._terms, self._parts, b, states, parents, first + actions)
            cell_keys = (stores / self._cells + shift).astype(np.int64) @ hashes
            kept = np.sort(np.unique(cell_keys, return_index=True)[1])[:width]
            states = States(stores[kept], scores[kept])
            trail.append((parents[kept], first + actions[kept]))
        state = np.arange(len(states.scores))
        taken = []
        for parents, actions in reversed(trail):
            taken.append(actions[state])
            state = parents[state]
        return self._distinct(np.array(taken[::-1]).T)

    def _distinct(self, taken: np.ndarray) -> list[Point]:
        """The first schedule with each selection, among the actions `taken` [schedule, slot]."""
        points: dict[bytes, Point] = {}
        for actions in taken[:MAX_SCHEDULES]:
            relays = self._actions.relays[actions]
            point = Point(relays["choice"] != IDLE, relays["split"].copy(), np.minimum(relays["power"], 1))
            points.setdefault(point.selected.tobytes(), point)
        return list(points.values())
