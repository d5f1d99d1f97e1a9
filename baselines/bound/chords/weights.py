"""The weights of a node's chords. Any weights give a bound; these methods look for the lowest.

Each keeps a mixture of the responses so far. The mixture's value is a floor under every such bound, so it shows when
only branching can help. Here alone do `sum` and `min` differ in how a slot is bounded.
"""

import math
from typing import NamedTuple

import numpy as np

from ....support.jit import tight_kernel
from .offers import Offers, copy_action, offer
from .response import Box, Subproblem, best_response, evaluate

MAX_RESPONSES = 12  # at a node; its children go on from the weights that it found
FIRST_REACH, WIDENING = 1.6, 3.0  # under `min`: the factor by which a weight may move, and how that grows when it does
LEAST_REACH = 0.1  # of both weights: how far a weight of 0 may rise
_SLACKS = 4  # the simplex's first columns: a surplus and a shortage of each terminal's SNR
COLUMNS = _SLACKS + MAX_RESPONSES
_PIVOTS = 20
_ROUNDING = 1e-12


class Region(NamedTuple):
    """A part of a slot's actions, the weights to begin with, and the bound below which it needs no more work."""

    box: Box
    choices: np.ndarray  # [relay, (first, last)]
    weight1: float
    weight2: float
    best: float  # the best action's value so far
    tolerance: float


class Scratch(NamedTuple):
    """Room to work in. After a node, `shares` is the mixture's share of each of `actions`."""

    actions: np.ndarray  # [MAX_RESPONSES + 1, relay]; the last is spare
    shares: np.ndarray  # [MAX_RESPONSES]
    columns: np.ndarray  # [COLUMNS, (excess at each terminal, 1, cost)]
    inverse: np.ndarray  # [3, 3], of the simplex's basis
    basis: np.ndarray  # [3]


class NodeBound(NamedTuple):
    """A node's bound, the weights that gave it, and the best action's value after it."""

    bound: float
    weight1: float
    weight2: float
    best: float
    sensitivity1: float  # what doubling each terminal's SNR would be worth: how much its chord's error matters
    sensitivity2: float


@tight_kernel
def _is_settled(node: Region, bound: float, floor: float, best: float) -> bool:
    """Whether the node is closed, or so far from it that better weights would not close it."""
    return bound <= best + node.tolerance or bound - floor < max(
        node.tolerance / 4, (floor - best - node.tolerance) / 2
    )


@tight_kernel
def _blend(scratch: Scratch) -> bool:
    """Write the mixture as one action into the spare row, if its responses make the same choices. z and β mix."""
    blend, first = scratch.actions[MAX_RESPONSES], True
    for i in range(MAX_RESPONSES):
        share = scratch.shares[i]
        for l in range(blend.size if share > 0 else 0):
            own, part = blend[l], scratch.actions[i, l]
            if first:
                own.choice, own.root, own.split, own.power, own.rf = part.choice, 0.0, 0.0, 0.0, 0.0
            elif own.choice != part.choice:
                return False
            own.root, own.split = math.sqrt(own.root**2 + share * part.root**2), own.split + share * part.split
        first = first and not share > 0
    return not first


@tight_kernel
def _best_step(rise1: float, rise2: float, cost: float) -> float:
    """The t in [0, 1] that maximises log(1 + t·rise1) + log(1 + t·rise2) − t·cost: a root of a quadratic."""
    slope, middle = rise1 + rise2 - cost, cost * (rise1 + rise2) - 2 * rise1 * rise2
    square = middle * middle + 4 * cost * rise1 * rise2 * slope
    below = middle + math.sqrt(max(square, 0.0))
    return 0.0 if slope <= 0 else min(2 * slope / below, 1.0) if square >= 0 and below > 0 else 1.0


@tight_kernel
def weigh_sum(slot: Subproblem, node: Region, scratch: Scratch, offers: Offers) -> NodeBound:
    """Frank-Wolfe. A weight 1/(1 + s) is the tangent of log(1 + SNR) at s."""
    at1, at2 = 1 / node.weight1 - 1, 1 / node.weight2 - 1
    lowest, kept1, kept2, sensitivity1, sensitivity2 = np.inf, node.weight1, node.weight2, 1.0, 1.0
    best, cost, mixed = node.best, 0.0, False
    for i in range(MAX_RESPONSES):
        weight1, weight2, action = 1 / (1 + at1), 1 / (1 + at2), scratch.actions[i]
        response = best_response(slot, node.box, weight1, weight2, node.choices, action)
        rise1, rise2 = (response.snr1 - at1) * weight1, (response.snr2 - at2) * weight2
        bound = math.log1p(at1) + math.log1p(at2) + rise1 + rise2 - response.cost
        if bound < lowest:
            lowest, kept1, kept2 = bound, weight1, weight2
            sensitivity1 = min(abs(max(response.snr1, at1)) * weight1, 1.0)
            sensitivity2 = min(abs(max(response.snr2, at2)) * weight2, 1.0)
        best = max(best, offer(slot, action, offers))
        if not mixed and min(response.snr1, response.snr2) < -0.5:  # too little to take a logarithm of: bid more
            at1, at2 = ((at1 - 1) / 2 if response.snr1 < 0 else at1), ((at2 - 1) / 2 if response.snr2 < 0 else at2)
            if lowest <= best + node.tolerance:
                break
            continue
        step = _best_step(rise1, rise2, response.cost - cost) if mixed else 1.0
        at1, at2 = (1 - step) * at1 + step * response.snr1, (1 - step) * at2 + step * response.snr2
        cost, mixed = (1 - step) * cost + step * response.cost, True
        for j in range(i):
            scratch.shares[j] *= 1 - step
        scratch.shares[i] = step
        if not min(at1, at2) > -1 or _is_settled(node, lowest, math.log1p(at1) + math.log1p(at2) - cost, best):
            break
    if lowest > best + node.tolerance and _blend(scratch):
        best = max(best, offer(slot, scratch.actions[MAX_RESPONSES], offers))
    return NodeBound(lowest, kept1, kept2, best, sensitivity1, sensitivity2)


@tight_kernel
def _cheapest_mixture(scratch: Scratch, count: int) -> tuple[float, float]:
    """The simplex method on the first `count` columns: no excess, and shares that add up to 1. Returns the weights."""
    columns, basis, inverse = scratch.columns, scratch.basis, scratch.inverse
    weight1 = weight2 = 0.0
    for _ in range(_PIVOTS):
        weight1 = weight2 = constant = 0.0
        for i in range(3):
            cost = columns[basis[i], 3]
            weight1, weight2 = weight1 + cost * inverse[i, 0], weight2 + cost * inverse[i, 1]
            constant += cost * inverse[i, 2]
        entering, most = -1, _ROUNDING * (abs(weight1) + abs(weight2) + abs(constant))
        for j in range(count):
            saving = weight1 * columns[j, 0] + weight2 * columns[j, 1] + constant * columns[j, 2] - columns[j, 3]
            if saving > most and j != basis[0] and j != basis[1] and j != basis[2]:
                entering, most = j, saving
        if entering < 0:
            break
        column = columns[entering]
        leaving, ratio, pivot = -1, np.inf, 0.0
        for i in range(3):
            rate = inverse[i, 0] * column[0] + inverse[i, 1] * column[1] + inverse[i, 2] * column[2]
            if rate > _ROUNDING and inverse[i, 2] < ratio * rate:
                leaving, ratio, pivot = i, inverse[i, 2] / rate, rate
        if leaving < 0:
            break
        for i in range(3):
            if i != leaving:
                rate = (inverse[i, 0] * column[0] + inverse[i, 1] * column[1] + inverse[i, 2] * column[2]) / pivot
                for j in range(3):
                    inverse[i, j] -= rate * inverse[leaving, j]
        for j in range(3):
            inverse[leaving, j] /= pivot
        basis[leaving] = entering
    return max(weight1, 0.0), max(weight2, 0.0)


@tight_kernel
def _start_simplex(scratch: Scratch, weight1: float, weight2: float) -> None:
    """The first response alone, with a surplus or a shortage at each terminal. Their prices limit the weights."""
    columns, basis, inverse = scratch.columns, scratch.basis, scratch.inverse
    for q in range(2):
        weight, excess = weight2 if q else weight1, columns[_SLACKS, q]
        sign = -1.0 if excess >= 0 else 1.0
        for j in range(3):
            columns[q, j], columns[2 + q, j], inverse[q, j], inverse[2, j] = -(j == q), j == q, sign * (j == q), j == 2
        columns[q, 3] = -weight / FIRST_REACH
        columns[2 + q, 3] = max(weight * FIRST_REACH, LEAST_REACH * (weight1 + weight2))
        basis[q], inverse[q, 2] = q if excess >= 0 else 2 + q, abs(excess)
    basis[2] = _SLACKS


@tight_kernel
def weigh_min(slot: Subproblem, node: Region, scratch: Scratch, offers: Offers) -> NodeBound:
    """Kelley's cutting planes within a trust region. A weight prices a terminal's SNR in units of its level."""
    columns, basis, spare = scratch.columns, scratch.basis, scratch.actions[MAX_RESPONSES]
    per_snr1, per_snr2 = 1 / slot.level1 if slot.level1 else 0.0, 1 / slot.level2
    weight1, weight2, best = node.weight1, node.weight2, node.best
    lowest, kept1, kept2 = np.inf, weight1, weight2
    for i in range(MAX_RESPONSES):
        response = best_response(
            slot, node.box, weight1 * per_snr1, weight2 * per_snr2, node.choices, scratch.actions[i]
        )
        excess1, excess2 = (response.snr1 - slot.level1) * per_snr1, (response.snr2 - slot.level2) * per_snr2
        bound = weight1 * excess1 + weight2 * excess2 - response.cost
        if bound < lowest:
            lowest, kept1, kept2 = bound, weight1, weight2
        if lowest <= best + node.tolerance:
            break
        column = columns[_SLACKS + i]
        column[0], column[1], column[2], column[3] = excess1, excess2, 1.0, response.cost
        if not i:
            _start_simplex(scratch, weight1, weight2)
        weight1, weight2 = _cheapest_mixture(scratch, _SLACKS + i + 1)
        floor = 0.0
        for j in range(i + 1):
            scratch.shares[j] = 0.0
        for row in range(3):
            j, share = basis[row], scratch.inverse[row, 2]
            if j >= _SLACKS:
                scratch.shares[j - _SLACKS], floor = share, floor - share * columns[j, 3]
            elif i and share > _ROUNDING:  # a weight has stayed at its limit
                columns[j, 3] *= WIDENING if j >= 2 else 1 / WIDENING**2
            if 2 <= j < _SLACKS and share > _ROUNDING:
                floor = -np.inf
        if i and floor > -np.inf and _is_settled(node, lowest, floor, max(best, floor - weight1 - weight2)):
            break
    sensitivity1, sensitivity2 = kept1, kept2
    if lowest > best + node.tolerance:
        for i in range(MAX_RESPONSES):
            if scratch.shares[i] > 0:
                copy_action(scratch.actions[i], spare)
                best = max(best, offer(slot, spare, offers))
        if _blend(scratch):
            snr1, snr2, _ = evaluate(slot, spare)
            value = offer(slot, spare, offers)
            best = max(best, value)
            # A terminal that only its chord satisfies may explain all of the excess, whatever its weight.
            if snr1 < slot.level1:
                sensitivity1 = max(
                    sensitivity1, lowest - best if value == -np.inf else kept2 * (snr1 * per_snr1 < snr2 * per_snr2)
                )
            if snr2 < slot.level2:
                sensitivity2 = max(
                    sensitivity2, lowest - best if value == -np.inf else kept1 * (snr2 * per_snr2 < snr1 * per_snr1)
                )
    return NodeBound(lowest, kept1, kept2, best, sensitivity1, sensitivity2)
