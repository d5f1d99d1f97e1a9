"""One slot at given prices, where the Lagrangian parts into one term for each relay (docs/bound.md, "One slot").

An SNR is x²/f, with the amplitude x = Σ sqrt(A·z) and the noise f = 1 + Σ C·z/β. For the actions whose ratio x/f lies
in [a, b], it is at most the chord (a + b)·x − a·b·f, which is a sum over the relays. Give each terminal's chord a
weight, and the best action is each relay's own best response, which has a closed form.
"""

import math
from typing import NamedTuple

import numpy as np

from ....support.jit import inline_kernel, tight_kernel
from ..actions import IDLE

# One-way, the first terminal's coefficients are 0.
RELAY = np.dtype(
    [(name, float) for name in ("amplitude1", "amplitude2", "noise1", "noise2", "offset")]  # sqrt(A), C and d
    + [(name, float) for name in ("selection_price", "power_price", "rf_worth")]
    + [("fixed_power", bool)],
    align=True,
)

FIRST, LAST = range(2)  # of a relay's range of choices
LEAST_SPLIT = 1e-12  # of a piece's largest, in place of 0; `lagrangian.ROUNDING` covers the harvest that this forgoes


class Subproblem(NamedTuple):
    """One slot's Lagrangian subproblem: its relays with their prices, and what its rates are worth."""

    relays: np.ndarray  # [relay] of RELAY
    pieces: np.ndarray  # [relay, piece] of `harvest.PIECE`
    level1: float  # under `min`, the SNR that each terminal must reach. Under `sum` both are 0
    level2: float
    most_selected: int


class Box(NamedTuple):
    """A range of x/f for each terminal."""

    low1: float
    high1: float
    low2: float
    high2: float


class Response(NamedTuple):
    """An action's SNR at each terminal, or the chord's bound on it, and what it costs."""

    snr1: float
    snr2: float
    cost: float


@tight_kernel
def _pays_all(relay: np.recarray) -> bool:
    """Whether p = 1 whatever z is: it is fixed, or worth more to the relays that listen than it costs."""
    return relay.fixed_power or relay.power_price < 0


@tight_kernel
def relay_cost(slot: Subproblem, action: np.ndarray, l: int) -> float:
    """Fill in a selected relay's power and harvest from its root and split, and return their price."""
    relay, own = slot.relays[l], action[l]
    piece = slot.pieces[l, own.choice - 1]
    own.power = 1.0 if _pays_all(relay) else own.root**2 * (1 - relay.offset + relay.offset / own.split)
    own.rf = piece.harvest + piece.slope * (piece.most - own.split)
    return relay.selection_price + relay.power_price * own.power - relay.rf_worth * own.rf


@tight_kernel
def most_root(slot: Subproblem, l: int, choice: int) -> float:
    """The largest sqrt(z) that p ≤ 1 allows anywhere in a piece."""
    offset = slot.relays[l].offset
    return 1 / math.sqrt(1 - offset + offset / slot.pieces[l, choice - 1].most)


@tight_kernel
def _keep_best(most_selected: int, choices: np.ndarray, action: np.ndarray) -> None:
    """Make idle, of the relays that may be, those that add the least, until only `most_selected` are left."""
    count = 0
    for own in action:
        if own.choice != IDLE:
            count += 1
    for _ in range(count - most_selected):
        worst = -1
        for l in range(action.size):
            may_drop = action[l].choice != IDLE and choices[l, FIRST] == IDLE
            if may_drop and (worst < 0 or action[l].value < action[worst].value):
                worst = l
        own = action[worst]
        own.choice = IDLE
        own.root = own.split = 0.0


@inline_kernel
def _best_root(gain: float, curvature: float, top: float) -> float:
    """The u in [0, top] that maximises gain·u − curvature·u²."""
    if gain <= 0:
        return 0.0
    if gain >= 2 * curvature * top:
        return top
    return gain / (2 * curvature)


@inline_kernel
def _choose(slot: Subproblem, l: int, gain: float, noise_price: float, choices: np.ndarray, own: np.record) -> None:
    """Write one relay's best choice into `own`. Idle, it adds 0. In a piece it adds a constant and, with u = sqrt(z),

        gain·u − noise_price·u²/β − z_price·u² − split_price·β

    That is concave. The price of p = u²·(1 − d + d/β) is all of z_price, and adds to noise_price. For each u the best
    β is u·sqrt(noise_price/split_price), where the two terms with β come to 2·u·sqrt(noise_price·split_price).
    """
    relay = slot.relays[l]
    power_price = 0.0 if _pays_all(relay) else relay.power_price
    full_power_cost = relay.power_price - power_price
    noise_price += power_price * relay.offset
    z_price = power_price * (1 - relay.offset)
    own.value = 0.0 if choices[l, FIRST] == IDLE else -np.inf
    own.choice = IDLE
    own.root = own.split = own.power = own.rf = 0.0
    for choice in range(max(choices[l, FIRST], 1), choices[l, LAST] + 1):
        piece = slot.pieces[l, choice - 1]
        top = most_root(slot, l, choice)
        split_price = relay.rf_worth * piece.slope
        split = piece.most
        if split_price > 0:
            root = _best_root(gain - 2 * math.sqrt(noise_price * split_price), z_price, top)
            split = root * math.sqrt(noise_price / split_price)
            split = min(max(split, piece.least, LEAST_SPLIT * piece.most), piece.most)
        curvature = noise_price / split + z_price
        root = _best_root(gain, curvature, top)
        value = (gain - curvature * root) * root - relay.selection_price - full_power_cost
        value += relay.rf_worth * piece.harvest + split_price * (piece.most - split)
        if value > own.value:
            own.value = value
            own.choice = choice
            own.root = root
            own.split = split


@tight_kernel
def best_response(
    slot: Subproblem, box: Box, weight1: float, weight2: float, choices: np.ndarray, action: np.ndarray
) -> Response:
    """Write the action that maximises Σ weight·(per_x·x − per_f·f) − cost, within `choices` [relay, (FIRST, LAST)]."""
    per_x1, per_x2 = box.low1 + box.high1, box.low2 + box.high2
    per_f1, per_f2 = box.low1 * box.high1, box.low2 * box.high2
    for l in range(action.size):
        relay = slot.relays[l]
        gain = weight1 * per_x1 * relay.amplitude1 + weight2 * per_x2 * relay.amplitude2
        noise_price = weight1 * per_f1 * relay.noise1 + weight2 * per_f2 * relay.noise2
        _choose(slot, l, gain, noise_price, choices, action[l])
    if slot.most_selected < action.size:
        _keep_best(slot.most_selected, choices, action)
    chord1, chord2 = -per_f1, -per_f2
    cost = 0.0
    for l in range(action.size):
        relay, own = slot.relays[l], action[l]
        if own.choice != IDLE:
            forwarded = own.root**2 / own.split
            chord1 += per_x1 * relay.amplitude1 * own.root - per_f1 * relay.noise1 * forwarded
            chord2 += per_x2 * relay.amplitude2 * own.root - per_f2 * relay.noise2 * forwarded
            cost += relay_cost(slot, action, l)
    return Response(chord1, chord2, cost)


@tight_kernel
def sums(slot: Subproblem, action: np.ndarray) -> tuple[float, float, float, float]:
    """An action's x and f − 1 at the first terminal, and at the second."""
    x1 = forwarded1 = x2 = forwarded2 = 0.0
    for l in range(action.size):
        relay, own = slot.relays[l], action[l]
        if own.choice != IDLE:
            x1 += relay.amplitude1 * own.root
            x2 += relay.amplitude2 * own.root
            forwarded1 += relay.noise1 * own.root**2 / own.split
            forwarded2 += relay.noise2 * own.root**2 / own.split
    return x1, forwarded1, x2, forwarded2


@tight_kernel
def evaluate(slot: Subproblem, action: np.ndarray) -> Response:
    """An action's exact SNRs and its cost."""
    cost = 0.0
    for l in range(action.size):
        if action[l].choice != IDLE:
            cost += relay_cost(slot, action, l)
    x1, forwarded1, x2, forwarded2 = sums(slot, action)
    return Response(x1 * x1 / (1 + forwarded1), x2 * x2 / (1 + forwarded2), cost)
