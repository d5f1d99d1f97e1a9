"""The best actions met in a slot, one for each of a few sets of relays. They steer the search, and prove nothing."""

import math
from typing import NamedTuple

import numpy as np

from ....support.jit import inline_kernel, tight_kernel
from ..actions import IDLE
from .response import Response, Subproblem, evaluate, most_root, sums

RESCALINGS = 3  # of the powers towards a level; more than one only where a relay is at its limit
NEAR_LEVEL = 1 - 3e-4  # of the SNR: close enough for an action that only steers


class Offers(NamedTuple):
    """`values` [offer] is −inf where there is none; `actions` is [offer, relay]."""

    values: np.ndarray
    actions: np.ndarray


@tight_kernel
def copy_action(source: np.ndarray, target: np.ndarray) -> None:
    """Copy an action [relay]."""
    for l in range(source.size):
        target[l] = source[l]


@tight_kernel
def scale_to_level(slot: Subproblem, action: np.ndarray) -> Response:
    """Scale all z alike, as far as their limits let them, until the weaker terminal just reaches its level.

    Dividing each z by r gives SNR = x²/(r + f − 1), which is the level at r = x²/level − (f − 1).
    """
    for _ in range(RESCALINGS):
        x1, forwarded1, x2, forwarded2 = sums(slot, action)
        divisor = x2 * x2 / slot.level2 - forwarded2
        if slot.level1 > 0:
            divisor = min(divisor, x1 * x1 / slot.level1 - forwarded1)
        if not divisor > 0:
            break
        limited = False
        for l in range(action.size):
            if action[l].choice != IDLE:
                root = action[l].root / math.sqrt(divisor)
                top = most_root(slot, l, action[l].choice)
                action[l].root = min(root, top)
                limited = limited or root > top
        if not limited:
            break
    return evaluate(slot, action)


@tight_kernel
def value_of(slot: Subproblem, action: np.ndarray) -> float:
    """The rates in nats less the cost or, under `min`, minus the cost once the action is scaled to the level."""
    if not slot.level2:
        snr1, snr2, cost = evaluate(slot, action)
        return math.log1p(snr1) + math.log1p(snr2) - cost
    snr1, snr2, cost = scale_to_level(slot, action)
    return -cost if snr1 >= NEAR_LEVEL * slot.level1 and snr2 >= NEAR_LEVEL * slot.level2 else -np.inf


@inline_kernel
def _same_relays(one: np.ndarray, other: np.ndarray) -> bool:
    for l in range(one.size):  # noqa: SIM110, since numba has no `all` of a generator
        if (one[l].choice == IDLE) != (other[l].choice == IDLE):
            return False
    return True


@tight_kernel
def offer(slot: Subproblem, action: np.ndarray, offers: Offers) -> float:
    """Keep an action if it beats the one with the same relays, or else the worst. Returns its value; may rescale it."""
    value = value_of(slot, action)
    place = 0
    for i in range(offers.values.size):
        if offers.values[i] > -np.inf and _same_relays(offers.actions[i], action):
            place = i
            break
        if offers.values[i] < offers.values[place]:
            place = i
    if value > offers.values[place]:
        offers.values[place] = value
        copy_action(action, offers.actions[place])
    return value
