"""A proven bound on the best action of each slot at given prices, by branch and bound.

A node is a `Box` and a range of choices for each relay. Splitting the box tightens the chords, and splitting a range
rules out a mixture of actions that no real one matches. The bound holds whenever the search is stopped.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from ....support.jit import kernel, tight_kernel
from ..actions import ACTION, IDLE
from ..slot_problem import Effort
from .offers import Offers, value_of
from .response import Box, Subproblem
from .weights import COLUMNS, MAX_RESPONSES, NodeBound, Region, Scratch, weigh_min, weigh_sum

# These only decide how fast the search is; they were checked on validation episodes.
CHORD_SHARE = 0.5  # of a node's excess: where the chords may explain more, the box is split, and not a range
MANY_RELAYS = 16  # beyond these, the sets multiply so fast that the box must be narrow before any is split
FIRST_CUT = 3.0  # a range of x/f that starts at 0 is cut at its end over this
FINEST = 0.02  # of the tolerance: a box with a smaller error is not split


class Subproblems(NamedTuple):
    """The slots' subproblems, as arrays with a leading slot axis."""

    relays: np.ndarray
    pieces: np.ndarray
    choices: np.ndarray  # [slot, relay, (first, last)]
    ceiling: np.ndarray  # [slot, terminal]: above the SNR
    level1: float
    level2: float
    most_selected: int


class Nodes(NamedTuple):
    """The nodes' boxes, choices and first weights, by number."""

    boxes: np.ndarray  # [node, terminal, (low, high)]
    choices: np.ndarray
    weights: np.ndarray  # [node, terminal]


@kernel
def _subproblem(slots: Subproblems, b: int) -> Subproblem:
    return Subproblem(slots.relays[b], slots.pieces[b], slots.level1, slots.level2, slots.most_selected)


@tight_kernel
def _must_select(choices: np.ndarray) -> int:
    """How many relays a node does not allow to be idle."""
    count = 0
    for l in range(len(choices)):
        count += choices[l, 0] != IDLE
    return count


@tight_kernel
def _chord_error(low: float, high: float) -> float:
    """The most by which a chord exceeds the SNR, relative to the chord."""
    return ((high - low) / (high + low)) ** 2 if high > 0 else 0.0


@tight_kernel
def _most_mixed(scratch: Scratch) -> tuple[int, float]:
    """The relay whose choice varies most within the mixture, or −1, and a choice midway between those that it takes."""
    chosen, chosen_middle, widest = -1, 0.0, 0.0
    for l in range(scratch.actions.shape[1]):
        mean, spread, least, most = 0.0, 0.0, np.inf, 0.0
        for i in range(MAX_RESPONSES):
            if scratch.shares[i] > 0:
                choice = float(scratch.actions[i, l].choice)
                mean, least, most = mean + scratch.shares[i] * choice, min(least, choice), max(most, choice)
        for i in range(MAX_RESPONSES if least < most else 0):
            spread += scratch.shares[i] * abs(scratch.actions[i, l].choice - mean)
        if spread > widest:
            chosen, chosen_middle, widest = l, (least + most) / 2, spread
    return chosen, chosen_middle


@tight_kernel
def _split(nodes: Nodes, node: int, sibling: int, weighed: NodeBound, tolerance: float, scratch: Scratch) -> bool:
    """Divide `node` between itself and `sibling`, unless that cannot lower its bound."""
    boxes, choices, weights = nodes
    error1 = weighed.sensitivity1 * _chord_error(boxes[node, 0, 0], boxes[node, 0, 1])
    error2 = weighed.sensitivity2 * _chord_error(boxes[node, 1, 0], boxes[node, 1, 1])
    excess = weighed.bound - weighed.best
    share = CHORD_SHARE * min(MANY_RELAYS / choices.shape[1], 1.0) ** 2
    mixed, middle = _most_mixed(scratch) if error1 + error2 <= share * excess else (-1, 0.0)
    if mixed < 0 and not error1 + error2 > FINEST * tolerance:  # the weights have not settled: any split goes on
        for l in range(choices.shape[1]):
            if choices[node, l, 0] < choices[node, l, 1]:
                mixed, middle = l, 0.0
        if mixed < 0:
            return False
    for q in range(2):
        weights[node, q] = weights[sibling, q] = weighed.weight2 if q else weighed.weight1
        boxes[sibling, q, 0], boxes[sibling, q, 1] = boxes[node, q, 0], boxes[node, q, 1]
    for l in range(choices.shape[1]):
        choices[sibling, l, 0], choices[sibling, l, 1] = choices[node, l, 0], choices[node, l, 1]
    if mixed >= 0:
        choices[node, mixed, 1] = min(max(int(middle), choices[node, mixed, 0]), choices[node, mixed, 1] - 1)
        choices[sibling, mixed, 0] = choices[node, mixed, 1] + 1
    else:
        q = int(error2 > error1)
        low, high = boxes[node, q, 0], boxes[node, q, 1]
        boxes[node, q, 1] = boxes[sibling, q, 0] = math.sqrt(low) * math.sqrt(high) if low > 0 else high / FIRST_CUT
    return True


@tight_kernel
def _plant(nodes: Nodes, slots: Subproblems, b: int) -> float:
    """Write the root, and return a value that every real action of the slot exceeds by half."""
    dearest = typical = 0.0
    for l in range(slots.relays.shape[1]):
        relay = slots.relays[b, l]
        nodes.choices[0, l, 0], nodes.choices[0, l, 1] = slots.choices[b, l, 0], slots.choices[b, l, 1]
        dearest += max(relay.selection_price, 0.0) + max(relay.power_price, 0.0)
        typical += (abs(relay.selection_price) + abs(relay.power_price)) / slots.relays.shape[1]
    for q in range(2):
        nodes.boxes[0, q, 0], nodes.boxes[0, q, 1] = 0.0, math.sqrt(slots.ceiling[b, q])  # (x/f)² ≤ SNR, since f ≥ 1
        nodes.weights[0, q] = (typical or 1.0) if slots.level2 else 1 / (1 + slots.ceiling[b, q])
    return -3 * dearest - (typical or 1.0)


@kernel
def bound_slots(slots: Subproblems, effort: Effort, offers: Offers) -> np.ndarray:
    """For each slot, a bound on its best action's value: −inf if none reaches the level.

    `offers` has a leading slot axis. The actions that it holds are valued anew, and it ends with the best ones met.
    """
    count, relays = slots.relays.shape
    bounds, size = np.empty(count), effort.nodes + 2
    nodes = Nodes(np.empty((size, 2, 2)), np.empty((size, relays, 2), np.int8), np.empty((size, 2)))
    actions = np.zeros((MAX_RESPONSES + 1, relays), ACTION)
    scratch = Scratch(actions, np.zeros(MAX_RESPONSES), np.zeros((COLUMNS, 4)), np.zeros((3, 3)), np.zeros(3, np.int64))
    for b in range(count):
        slot = _subproblem(slots, b)
        own, tolerance = Offers(offers.values[b], offers.actions[b]), effort.tolerance[b]
        impossible = best = _plant(nodes, slots, b)
        for i in range(own.values.size):
            if own.values[i] > -np.inf:
                own.values[i] = value_of(slot, own.actions[i])
                best = max(best, own.values[i])
        waiting, closed, used = [(-np.inf, 0)], -np.inf, 1  # minus a node's bound, and minus its number
        for _ in range(effort.nodes):
            if not waiting or -waiting[0][0] <= best + tolerance:
                break
            inherited, number = heapq.heappop(waiting)
            at, ends = -number, nodes.boxes[-number]
            if _must_select(nodes.choices[at]) > slots.most_selected:
                continue
            box = Box(ends[0, 0], ends[0, 1], ends[1, 0], ends[1, 1])
            node = Region(box, nodes.choices[at], nodes.weights[at, 0], nodes.weights[at, 1], best, tolerance)
            for i in range(MAX_RESPONSES):
                scratch.shares[i] = 0.0
            weighed = weigh_min(slot, node, scratch, own) if slots.level2 else weigh_sum(slot, node, scratch, own)
            bound, best = min(weighed.bound, -inherited), weighed.best
            if bound > best + tolerance and _split(nodes, at, used, weighed, tolerance, scratch):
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
