"""One relay's best actions over an episode, from a list for each slot, by forward dynamic programming.

A state is a real store with the score so far, so nothing is interpolated and every path can be paid for. After each
slot the stores are sorted into `STATES` bins, and each bin keeps its best score.
"""

from typing import NamedTuple

import numpy as np

from ...envs.system.battery import affordable_w, can_pay, next_store, owed_j, spendable_j
from ...envs.system.physics import World, renewable_j, rf_j
from ...envs.system.radio import received_w
from ...support.jit import kernel, tight_kernel

STATES = 48
_ROUNDING = 1e-12  # relative: a power that the physics has cut may be asked for again


class Options(NamedTuple):
    """What one relay may do in each slot, as arrays [slot, option]. An option that is worth -inf is not offered."""

    selected: np.ndarray
    split: np.ndarray
    power_w: np.ndarray
    worth: np.ndarray


class _Paths(NamedTuple):
    """Ways through the slots so far."""

    stored_j: np.ndarray
    score: np.ndarray
    parent: np.ndarray  # the state before the last slot
    option: np.ndarray  # taken in the last slot


@tight_kernel
def _keep_best(paths: _Paths, count: int, best: np.ndarray) -> int:
    """Write into `best` the paths to go on from, the fullest store first, and return their number."""
    low_j, high_j = np.inf, -np.inf
    for i in range(count):
        low_j = min(low_j, paths.stored_j[i])
        high_j = max(high_j, paths.stored_j[i])
    bins_per_j = (STATES - 1) / (high_j - low_j) if high_j > low_j else 0.0
    for place in range(STATES):
        best[place] = -1
    for i in range(count):
        # The fullest store has a bin of its own, so that a selection that can be paid for is never lost.
        below_j = high_j - paths.stored_j[i]
        place = min(1 + int(below_j * bins_per_j), STATES - 1) if below_j > 0 else 0
        rival = best[place]
        if rival < 0 or (paths.score[i], paths.stored_j[i]) > (paths.score[rival], paths.stored_j[rival]):
            best[place] = i
    kept = 0
    for i in best:  # a lower store is of use only with a higher score
        if i >= 0 and (kept == 0 or paths.score[i] > paths.score[best[kept - 1]]):
            best[kept] = i
            kept += 1
    return kept


@kernel
def best_path(world: World, l: int, heard_w: np.ndarray, options: Options, least_counts: bool) -> np.ndarray:
    """The option [slot] to take in each slot, or none at all if no path can be paid for.

    Args:
        world: the instance.
        l: the relay.
        heard_w: [slot], what it hears from the other relays if it is idle.
        options: its choices.
        least_counts: whether the score is the least worth, or the sum.
    """
    k = world.k
    slots, width = options.worth.shape
    size = STATES * width
    paths = _Paths(np.empty(size), np.empty(size), np.empty(size, np.int64), np.empty(size, np.int64))
    parents, taken = np.empty((slots, STATES), np.int64), np.empty((slots, STATES), np.int64)
    stored_j = np.empty(STATES)
    score = np.empty(STATES)
    best = np.empty(STATES, np.int64)
    stored_j[0] = world.initial_j[l]
    score[0] = np.inf if least_counts else 0.0
    states = 1
    for b in range(slots):
        input_w = received_w(k, world.gains[b], l)
        renewable = renewable_j(k, world.renewable_w[b, l])
        count = 0
        for option in range(width):
            selected = options.selected[b, option]
            power_w = options.power_w[b, option]
            worth = options.worth[b, option]
            if worth == -np.inf:
                continue
            rf = rf_j(k, world.curve, input_w, options.split[b, option], 0.0 if selected else heard_w[b])
            owed = owed_j(k, l, 1.0 if selected else 0.0, power_w)
            least_w = power_w * (1 - _ROUNDING)
            for state in range(states):
                before_j = stored_j[state]
                funds_j = spendable_j(k, before_j, rf + renewable)
                if selected and not (can_pay(k, funds_j, l) and least_w <= affordable_w(k, funds_j, l)):
                    break  # the later states have less
                offered_j = before_j + rf + renewable
                after_j = next_store(offered_j, k.leakage_j[l], owed, 0.0, k.capacity_j[l], k.spends_first)
                paths.stored_j[count] = after_j
                paths.score[count] = min(score[state], worth) if least_counts else score[state] + worth
                paths.parent[count], paths.option[count] = state, option
                count += 1
        if count == 0:
            return best[:0]
        states = _keep_best(paths, count, best)
        for state in range(states):
            i = best[state]
            stored_j[state], score[state] = paths.stored_j[i], paths.score[i]
            parents[b, state], taken[b, state] = paths.parent[i], paths.option[i]
    path = np.empty(slots, np.int64)
    state = states - 1
    for b in range(slots - 1, -1, -1):
        path[b] = taken[b, state]
        state = parents[b, state]
    return path
