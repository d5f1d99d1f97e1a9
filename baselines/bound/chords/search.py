"""A proven bound on the best action of each slot at given prices, by branch and bound.

A node is a `Box` and a range of choices for each relay. Splitting the box tightens the chords, and splitting a range
rules out a mixture of actions that no real one matches. The bound holds whenever the search is stopped.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from ....support.jit import inline_kernel, kernel, tight_kernel
from ..actions import ACTION, IDLE
from ..slot_problem import Effort
from .offers import Offers, value_of
from .response import FIRST, LAST, Box, Subproblem
from .weights import COLUMNS, MAX_RESPONSES, Mixture, NodeBound, Region, weigh_min, weigh_sum

# These only decide how fast the search is; they were checked on validation episodes.
CHORD_SHARE = 0.5  # of a node's excess: where the chords may explain more, the box is split, and not a range
MANY_RELAYS = 16  # beyond these, the sets multiply so fast that the box must be narrow before any is split
FIRST_CUT = 3.0  # a range of x/f that starts at 0 is cut at its end over this
FINEST = 0.02  # of the tolerance: a box with a smaller error is not split
LOW, HIGH = range(2)  # of a range of x/f
NO_RELAY = -1


class Subproblems(NamedTuple):
    """The slots' subproblems, as arrays with a leading slot axis."""

    relays: np.ndarray
    pieces: np.ndarray
    choices: np.ndarray  # [slot, relay, (FIRST, LAST)]
    ceiling: np.ndarray  # [slot, terminal]: above the SNR
    level1: float
    level2: float
    most_selected: int


class Nodes(NamedTuple):
    """The nodes' boxes, choices and first weights, by number."""

    boxes: np.ndarray  # [node, terminal, (LOW, HIGH)]
    choices: np.ndarray  # [node, relay, (FIRST, LAST)]
    weights: np.ndarray  # [node, terminal]


@kernel
def _subproblem(slots: Subproblems, b: int) -> Subproblem:
    return Subproblem(slots.relays[b], slots.pieces[b], slots.level1, slots.level2, slots.most_selected)


@tight_kernel
def _must_select(choices: np.ndarray) -> int:
    """How many relays a node does not allow to be idle."""
    count = 0
    for l in range(len(choices)):
        if choices[l, FIRST] != IDLE:
            count += 1
    return count


@tight_kernel
def _chord_error(low: float, high: float) -> float:
    """The most by which a chord exceeds the SNR, relative to the chord."""
    return ((high - low) / (high + low)) ** 2 if high > 0 else 0.0


@tight_kernel
def _most_mixed(mixture: Mixture) -> tuple[int, int]:
    """The relay whose choice varies most within the mixture, or `NO_RELAY`, and the middle of the choices it takes."""
    chosen = NO_RELAY
    middle = 0
    widest = 0.0
    for l in range(mixture.actions.shape[1]):
        mean = 0.0
        least, most = np.inf, 0.0
        for i in range(MAX_RESPONSES):
            if mixture.shares[i] > 0:
                choice = float(mixture.actions[i, l].choice)
                mean += mixture.shares[i] * choice
                least, most = min(least, choice), max(most, choice)
        if least >= most:
            continue
        spread = 0.0
        for i in range(MAX_RESPONSES):
            spread += mixture.shares[i] * abs(mixture.actions[i, l].choice - mean)
        if spread > widest:
            chosen = l
            middle = int((least + most) / 2)
            widest = spread
    return chosen, middle


@inline_kernel
def _last_undecided(choices: np.ndarray) -> int:
    """The last relay that has more than one choice, or `NO_RELAY`."""
    for l in range(len(choices) - 1, -1, -1):
        if choices[l, FIRST] < choices[l, LAST]:
            return l
    return NO_RELAY


@inline_kernel
def _copy_ranges(source: np.ndarray, target: np.ndarray) -> None:
    """Copy a node's box or choices [..., 2]."""
    for i in range(len(source)):
        target[i, 0], target[i, 1] = source[i, 0], source[i, 1]


@tight_kernel
def _split(nodes: Nodes, node: int, sibling: int, weighed: NodeBound, tolerance: float, mixture: Mixture) -> bool:
    """Divide `node` between itself and `sibling`, unless that cannot lower its bound."""
    boxes, choices, weights = nodes
    error1 = weighed.sensitivity1 * _chord_error(boxes[node, 0, LOW], boxes[node, 0, HIGH])
    error2 = weighed.sensitivity2 * _chord_error(boxes[node, 1, LOW], boxes[node, 1, HIGH])
    excess = weighed.bound - weighed.best
    share = CHORD_SHARE * min(MANY_RELAYS / choices.shape[1], 1.0) ** 2
    relay, middle = _most_mixed(mixture) if error1 + error2 <= share * excess else (NO_RELAY, 0)
    if relay == NO_RELAY and not error1 + error2 > FINEST * tolerance:  # the weights have not settled: any split helps
        relay = _last_undecided(choices[node])
        if relay == NO_RELAY:
            return False
    for child in (node, sibling):
        weights[child, 0], weights[child, 1] = weighed.weight1, weighed.weight2
    _copy_ranges(boxes[node], boxes[sibling])
    _copy_ranges(choices[node], choices[sibling])
    if relay != NO_RELAY:
        choices[node, relay, LAST] = min(max(middle, choices[node, relay, FIRST]), choices[node, relay, LAST] - 1)
        choices[sibling, relay, FIRST] = choices[node, relay, LAST] + 1
    else:
        q = 1 if error2 > error1 else 0
        low, high = boxes[node, q, LOW], boxes[node, q, HIGH]
        cut = math.sqrt(low) * math.sqrt(high) if low > 0 else high / FIRST_CUT
        boxes[node, q, HIGH] = boxes[sibling, q, LOW] = cut
    return True


@tight_kernel
def _price_sizes(slot: Subproblem) -> tuple[float, float]:
    """The most that any action costs, and what one relay at full power typically does (1 if energy is free)."""
    dearest = typical = 0.0
    for relay in slot.relays:
        dearest += max(relay.selection_price, 0.0) + max(relay.power_price, 0.0)
        typical += (abs(relay.selection_price) + abs(relay.power_price)) / slot.relays.size
    return dearest, typical or 1.0


@tight_kernel
def _write_root(nodes: Nodes, slots: Subproblems, b: int, typical_cost: float) -> None:
    """Make node 0 cover all actions of a slot."""
    _copy_ranges(slots.choices[b], nodes.choices[0])
    for q in range(2):
        nodes.boxes[0, q, LOW] = 0.0
        nodes.boxes[0, q, HIGH] = math.sqrt(slots.ceiling[b, q])  # (x/f)² ≤ SNR, since f ≥ 1
        nodes.weights[0, q] = typical_cost if slots.level2 else 1 / (1 + slots.ceiling[b, q])


@tight_kernel
def _revalue_offers(slot: Subproblem, offers: Offers) -> float:
    """Value a slot's offers at its present prices and level. Returns the best value."""
    best = -np.inf
    for i in range(offers.values.size):
        if offers.values[i] > -np.inf:
            offers.values[i] = value_of(slot, offers.actions[i])
            best = max(best, offers.values[i])
    return best


@kernel
def bound_slots(slots: Subproblems, effort: Effort, offers: Offers) -> np.ndarray:
    """For each slot, a bound on its best action's value: −inf if none reaches the level.

    `offers` has a leading slot axis. The actions that it holds are valued anew, and it ends with the best ones met.
    """
    count, relays = slots.relays.shape
    bounds = np.empty(count)
    size = effort.nodes + 2
    nodes = Nodes(np.empty((size, 2, 2)), np.empty((size, relays, 2), np.int8), np.empty((size, 2)))
    actions = np.zeros((MAX_RESPONSES + 1, relays), ACTION)
    mixture = Mixture(actions, np.zeros(MAX_RESPONSES), np.zeros((COLUMNS, 4)), np.zeros((3, 3)), np.zeros(3, np.int64))
    for b in range(count):
        slot = _subproblem(slots, b)
        own = Offers(offers.values[b], offers.actions[b])
        tolerance = effort.tolerance[b]
        dearest_cost, typical_cost = _price_sizes(slot)
        impossible = -3 * dearest_cost - typical_cost  # every real action's value is above half of this
        best = max(impossible, _revalue_offers(slot, own))
        _write_root(nodes, slots, b, typical_cost)
        waiting = [(-np.inf, 0)]  # a heap of minus a node's bound, and minus its number
        closed = -np.inf  # the highest bound of a node that was not split
        used = 1
        for _ in range(effort.nodes):
            if not waiting or -waiting[0][0] <= best + tolerance:
                break
            minus_bound, minus_number = heapq.heappop(waiting)
            at = -minus_number
            if _must_select(nodes.choices[at]) > slots.most_selected:
                continue
            ends = nodes.boxes[at]
            box = Box(ends[0, LOW], ends[0, HIGH], ends[1, LOW], ends[1, HIGH])
            node = Region(box, nodes.choices[at], nodes.weights[at, 0], nodes.weights[at, 1], best, tolerance)
            for i in range(MAX_RESPONSES):
                mixture.shares[i] = 0.0
            weighed = weigh_min(slot, node, mixture, own) if slots.level2 else weigh_sum(slot, node, mixture, own)
            bound = min(weighed.bound, -minus_bound)
            best = weighed.best
            if bound > best + tolerance and _split(nodes, at, used, weighed, tolerance, mixture):
                heapq.heappush(waiting, (-bound, -at))
                heapq.heappush(waiting, (-bound, -used))
                used += 1
            else:
                closed = max(closed, bound)
        bound = max(closed, -waiting[0][0]) if waiting else closed
        bounds[b] = bound if bound > impossible / 2 else -np.inf
    return bounds


@kernel
def revalue(slots: Subproblems, slot: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """The value of each of `actions` [action, relay] in its `slot`. Under `min` they are scaled to the level."""
    values = np.empty(slot.size)
    for i in range(slot.size):
        values[i] = value_of(_subproblem(slots, slot[i]), actions[i])
    return values
