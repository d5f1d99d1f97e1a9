"""The weights of a node's chords. Any weights give a bound; these methods look for the lowest.

Each keeps a mixture of the responses so far. The mixture's value is a floor under every such bound, so it shows when
only branching can help. Here alone do `sum` and `min` differ in how a slot is bounded.
"""

import math
from typing import NamedTuple

import numpy as np

from ....support.jit import inline_kernel, tight_kernel
from .offers import Offers, copy_action, offer
from .response import Box, Subproblem, best_response, evaluate

MAX_RESPONSES = 12  # at a node; its children go on from the weights that it found
FIRST_REACH, WIDENING = 1.6, 3.0  # under `min`: the factor by which a weight may move, and how that grows when it does
LEAST_REACH = 0.1  # of both weights: how far a weight of 0 may rise
# The simplex's columns: a surplus of each terminal's SNR, a shortage of each, and then the responses.
_SURPLUS, _SHORTAGE, _SLACKS = 0, 2, 4
COLUMNS = _SLACKS + MAX_RESPONSES
_EXCESS1, _EXCESS2, _SHARE, _COST = range(4)  # a column's entries: in the three rows, and in the objective
_PIVOTS = 20
_ROUNDING = 1e-12


class Region(NamedTuple):
    """A part of a slot's actions, the weights to begin with, and the bound below which it needs no more work."""

    box: Box
    choices: np.ndarray  # [relay, (FIRST, LAST)]
    weight1: float
    weight2: float
    best: float  # the best action's value so far
    tolerance: float


class Mixture(NamedTuple):
    """A node's responses, the share of each, and the simplex that finds the shares under `min`."""

    actions: np.ndarray  # [MAX_RESPONSES + 1, relay]; the last is spare
    shares: np.ndarray  # [MAX_RESPONSES]
    columns: np.ndarray  # [COLUMNS, entry]
    inverse: np.ndarray  # [3, 3], of the simplex's basis. Its column `_SHARE` is the basic solution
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
    near_floor = max(node.tolerance / 4, (floor - best - node.tolerance) / 2)
    return bound <= best + node.tolerance or bound - floor < near_floor


@tight_kernel
def _blend(mixture: Mixture) -> bool:
    """Write the mixture as one action into the spare row, if its responses make the same choices. z and β mix."""
    blend = mixture.actions[MAX_RESPONSES]
    empty = True
    for i in range(MAX_RESPONSES):
        share = mixture.shares[i]
        if not share > 0:
            continue
        for l in range(blend.size):
            own, part = blend[l], mixture.actions[i, l]
            if empty:
                own.choice = part.choice
                own.root = own.split = own.power = own.rf = 0.0
            elif own.choice != part.choice:
                return False
            own.root = math.sqrt(own.root**2 + share * part.root**2)
            own.split += share * part.split
        empty = False
    return not empty


@tight_kernel
def _best_step(rise1: float, rise2: float, cost: float) -> float:
    """The t in [0, 1] that maximises log(1 + t·rise1) + log(1 + t·rise2) − t·cost.

    The derivative is 0 where cost·rise1·rise2·t² + linear·t − slope = 0.
    """
    slope = rise1 + rise2 - cost
    if slope <= 0:
        return 0.0
    linear = cost * (rise1 + rise2) - 2 * rise1 * rise2
    discriminant = linear * linear + 4 * cost * rise1 * rise2 * slope
    denominator = linear + math.sqrt(max(discriminant, 0.0))
    return min(2 * slope / denominator, 1.0) if discriminant >= 0 and denominator > 0 else 1.0


@tight_kernel
def weigh_sum(slot: Subproblem, node: Region, mixture: Mixture, offers: Offers) -> NodeBound:
    """Frank-Wolfe. log(1 + SNR) lies below its tangent at any s, whose slope is the weight 1/(1 + s). So

        bound = Σ_terminals log(1 + s) + max over the actions of ( Σ_terminals weight·(chord − s) − cost )

    The best response gives that maximum. The mixture then moves towards it as far as its own value rises,
    floor = Σ log(1 + its chords) − its cost, and its chords are the next s.
    """
    s1, s2 = 1 / node.weight1 - 1, 1 / node.weight2 - 1
    lowest = np.inf
    kept1, kept2 = node.weight1, node.weight2  # the weights of the lowest bound
    sensitivity1 = sensitivity2 = 1.0
    best = node.best
    cost = 0.0  # of the mixture
    mixed = False
    for i in range(MAX_RESPONSES):
        weight1, weight2 = 1 / (1 + s1), 1 / (1 + s2)
        response = best_response(slot, node.box, weight1, weight2, node.choices, mixture.actions[i])
        rise1, rise2 = (response.snr1 - s1) * weight1, (response.snr2 - s2) * weight2
        bound = math.log1p(s1) + math.log1p(s2) + rise1 + rise2 - response.cost
        if bound < lowest:
            lowest = bound
            kept1, kept2 = weight1, weight2
            sensitivity1 = min(abs(max(response.snr1, s1)) * weight1, 1.0)
            sensitivity2 = min(abs(max(response.snr2, s2)) * weight2, 1.0)
        best = max(best, offer(slot, mixture.actions[i], offers))
        if not mixed and min(response.snr1, response.snr2) < -0.5:
            # A chord so near to −1 cannot begin the mixture, which takes its logarithm: double that terminal's weight.
            if response.snr1 < 0:
                s1 = (s1 - 1) / 2
            if response.snr2 < 0:
                s2 = (s2 - 1) / 2
            if lowest <= best + node.tolerance:
                break
            continue
        step = _best_step(rise1, rise2, response.cost - cost) if mixed else 1.0
        mixed = True
        s1 = (1 - step) * s1 + step * response.snr1
        s2 = (1 - step) * s2 + step * response.snr2
        cost = (1 - step) * cost + step * response.cost
        for j in range(i):
            mixture.shares[j] *= 1 - step
        mixture.shares[i] = step
        if not min(s1, s2) > -1 or _is_settled(node, lowest, math.log1p(s1) + math.log1p(s2) - cost, best):
            break
    if lowest > best + node.tolerance and _blend(mixture):
        best = max(best, offer(slot, mixture.actions[MAX_RESPONSES], offers))
    return NodeBound(lowest, kept1, kept2, best, sensitivity1, sensitivity2)


@inline_kernel
def _in_basis(inverse: np.ndarray, row: int, column: np.ndarray) -> float:
    """One entry of inverse·column."""
    return inverse[row, 0] * column[0] + inverse[row, 1] * column[1] + inverse[row, 2] * column[2]


@inline_kernel
def _pivot(mixture: Mixture, entering: int) -> bool:
    """Bring a column into the basis, in place of the first whose value it drives to 0. False if there is none."""
    column, inverse = mixture.columns[entering], mixture.inverse
    leaving = -1
    least_ratio = np.inf
    for i in range(3):
        entry = _in_basis(inverse, i, column)
        if entry > _ROUNDING and inverse[i, _SHARE] < least_ratio * entry:
            leaving = i
            least_ratio = inverse[i, _SHARE] / entry
    if leaving < 0:
        return False
    pivot = _in_basis(inverse, leaving, column)
    for i in range(3):
        if i != leaving:
            factor = _in_basis(inverse, i, column) / pivot
            for j in range(3):
                inverse[i, j] -= factor * inverse[leaving, j]
    for j in range(3):
        inverse[leaving, j] /= pivot
    mixture.basis[leaving] = entering
    return True


@tight_kernel
def _cheapest_mixture(mixture: Mixture, count: int) -> tuple[float, float]:
    """Solve the linear program of `weigh_min` on its first `count` columns by the simplex method. Gives the weights."""
    columns, basis, inverse = mixture.columns, mixture.basis, mixture.inverse
    weight1 = weight2 = 0.0
    for _ in range(_PIVOTS):
        weight1 = weight2 = share_price = 0.0  # the multipliers of the three rows
        for i in range(3):
            cost = columns[basis[i], _COST]
            weight1 += cost * inverse[i, _EXCESS1]
            weight2 += cost * inverse[i, _EXCESS2]
            share_price += cost * inverse[i, _SHARE]
        entering = -1
        most_saving = _ROUNDING * (abs(weight1) + abs(weight2) + abs(share_price))
        for j in range(count):
            worth = weight1 * columns[j, _EXCESS1] + weight2 * columns[j, _EXCESS2] + share_price * columns[j, _SHARE]
            saving = worth - columns[j, _COST]
            if saving > most_saving and j != basis[0] and j != basis[1] and j != basis[2]:
                entering = j
                most_saving = saving
        if entering < 0 or not _pivot(mixture, entering):
            break
    return max(weight1, 0.0), max(weight2, 0.0)


@tight_kernel
def _start_simplex(mixture: Mixture, weight1: float, weight2: float) -> None:
    """The first response alone, with a surplus or a shortage at each terminal. Their costs limit the weights."""
    columns, basis, inverse = mixture.columns, mixture.basis, mixture.inverse
    for row in range(3):
        for j in range(_SLACKS):
            columns[j, row] = 0.0
        for j in range(3):
            inverse[row, j] = 0.0
    for q, weight in enumerate((weight1, weight2)):
        columns[_SURPLUS + q, q] = -1.0
        columns[_SURPLUS + q, _COST] = -weight / FIRST_REACH
        columns[_SHORTAGE + q, q] = 1.0
        columns[_SHORTAGE + q, _COST] = max(weight * FIRST_REACH, LEAST_REACH * (weight1 + weight2))
        excess = columns[_SLACKS, q]
        basis[q] = _SURPLUS + q if excess >= 0 else _SHORTAGE + q
        inverse[q, q] = columns[basis[q], q]
        inverse[q, _SHARE] = abs(excess)
    basis[_SHARE] = _SLACKS
    inverse[_SHARE, _SHARE] = 1.0


@inline_kernel
def _read_shares(mixture: Mixture, responses: int) -> float:
    """Set `shares` from the simplex. Returns the floor: minus the mixture's cost, or −inf if it has a shortage."""
    for i in range(responses):
        mixture.shares[i] = 0.0
    floor = 0.0
    for row in range(3):
        j = mixture.basis[row]
        amount = mixture.inverse[row, _SHARE]
        if j >= _SLACKS:
            mixture.shares[j - _SLACKS] = amount
            floor -= amount * mixture.columns[j, _COST]
        elif j >= _SHORTAGE and amount > _ROUNDING:
            floor = -np.inf
    return floor


@inline_kernel
def _widen_trust_region(mixture: Mixture) -> None:
    """A surplus or a shortage in the mixture means that a weight is at its limit: move that limit out."""
    for row in range(3):
        j = mixture.basis[row]
        if j < _SLACKS and mixture.inverse[row, _SHARE] > _ROUNDING:
            mixture.columns[j, _COST] *= WIDENING if j >= _SHORTAGE else 1 / WIDENING**2


@tight_kernel
def weigh_min(slot: Subproblem, node: Region, mixture: Mixture, offers: Offers) -> NodeBound:
    """Kelley's cutting planes within a trust region.

    An action that reaches the level has an excess = chord/level − 1 of at least 0 at each terminal. So for weights ≥ 0

        bound = max over the actions of ( Σ_terminals weight·excess − cost )

    Each best response gives a plane below this convex function of the weights. The next weights are the lowest point
    above all planes, between a lower and an upper limit. They are the multipliers of the dual linear program:

        minimise    Σ_responses share·cost + Σ_terminals (upper·shortage − lower·surplus)
        subject to  Σ_responses share·excess = surplus − shortage at each terminal,  Σ_responses share = 1
    """
    per_snr1 = 1 / slot.level1 if slot.level1 else 0.0
    per_snr2 = 1 / slot.level2
    weight1, weight2 = node.weight1, node.weight2
    lowest = np.inf
    kept1, kept2 = weight1, weight2  # the weights of the lowest bound
    best = node.best
    for i in range(MAX_RESPONSES):
        action = mixture.actions[i]
        response = best_response(slot, node.box, weight1 * per_snr1, weight2 * per_snr2, node.choices, action)
        excess1, excess2 = (response.snr1 - slot.level1) * per_snr1, (response.snr2 - slot.level2) * per_snr2
        bound = weight1 * excess1 + weight2 * excess2 - response.cost
        if bound < lowest:
            lowest = bound
            kept1, kept2 = weight1, weight2
        if lowest <= best + node.tolerance:
            break
        column = mixture.columns[_SLACKS + i]
        column[_EXCESS1], column[_EXCESS2] = excess1, excess2
        column[_SHARE] = 1.0
        column[_COST] = response.cost
        if i == 0:
            _start_simplex(mixture, weight1, weight2)
        weight1, weight2 = _cheapest_mixture(mixture, _SLACKS + i + 1)
        floor = _read_shares(mixture, i + 1)
        if i > 0:
            _widen_trust_region(mixture)
            if floor > -np.inf and _is_settled(node, lowest, floor, max(best, floor - weight1 - weight2)):
                break
    sensitivity1, sensitivity2 = kept1, kept2
    if lowest > best + node.tolerance:
        spare = mixture.actions[MAX_RESPONSES]
        for i in range(MAX_RESPONSES):
            if mixture.shares[i] > 0:
                copy_action(mixture.actions[i], spare)
                best = max(best, offer(slot, spare, offers))
        if _blend(mixture):
            snr1, snr2, _ = evaluate(slot, spare)
            value = offer(slot, spare, offers)
            best = max(best, value)
            # A terminal that only its chord satisfies may explain all of the excess, whatever its weight.
            if value == -np.inf:
                if snr1 < slot.level1:
                    sensitivity1 = max(kept1, lowest - best)
                if snr2 < slot.level2:
                    sensitivity2 = max(kept2, lowest - best)
            elif snr1 < slot.level1 and snr1 * per_snr1 < snr2 * per_snr2:
                sensitivity1 = max(kept1, kept2)
            elif snr2 < slot.level2 and snr2 * per_snr2 < snr1 * per_snr1:
                sensitivity2 = max(kept1, kept2)
    return NodeBound(lowest, kept1, kept2, best, sensitivity1, sensitivity2)
