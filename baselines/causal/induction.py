"""Backward induction for one episode of one or two relays: what the stores are worth after each slot.

The state is the slot, the two stores and, under `min`, the running minimum, each on a grid. From the last slot back,

    worth[b − 1](stores) = mean over sampled gains of the menu's best (reward + worth[b](next stores))

One relay is played as two, of which the second is never selected. Worths are in the utility's unit.
"""

from typing import NamedTuple

import numpy as np

from ...envs import View
from ...envs.control.slot import Slots
from ...envs.system.battery import next_store
from ...envs.system.link import Channel
from ...envs.system.physics import renewable_j
from ...envs.system.record import System
from ...envs.system.utility import Utility
from ...support.jit import tight_kernel
from .menu import Menu, Offer, menu_type
from .tuning import idle_rf_harvest_j, most_funds_j

_HEADROOM = 1.3  # the grid reaches the first store plus this many times the episode's mean harvest
_BELOW_NEED = 0.2  # of the grid's points lie below the store that a relay needs to be selected
_CROWDING = 1.6  # the others lie closer together near that store, where the worth bends most
_WORTH_SPLITTING = 1e-3  # an RF harvest below this share of the grid's top is left alone, and β stays 1


class Resolution(NamedTuple):
    """How finely the problem is cut; the options of `dp`."""

    grid: int = 32  # stores of each relay
    levels: int = 16  # running minima
    samples: int = 64  # of the gains, in each slot


class Laws(NamedTuple):
    """What is random, as equally likely values. With `sampled_w`, each sample of the gains has its own harvest."""

    fading: np.ndarray  # [slot, sample, terminal, relay], the gain over its mean
    direct_fading: np.ndarray  # [slot, sample], the same for the direct link
    renewable_w: np.ndarray  # [value, relay]
    sampled_w: np.ndarray | None = None  # [slot, sample, relay]


class Tables(NamedTuple):
    """The worth [slot, level, store 1, store 2] of the state that a slot is expected to leave, and its axes."""

    worth: np.ndarray
    levels: np.ndarray  # only 0 where the slots are summed
    stores_j: tuple[np.ndarray, np.ndarray]


class _Scratch(NamedTuple):
    best: np.ndarray  # [store 1, store 2]
    row: np.ndarray  # [store 2]
    below: np.ndarray  # [relay, store]: the grid point below the next store, and the way from it to the one above
    share: np.ndarray


@tight_kernel
def _locate(k: System, move: np.record, l: int, stores_j: np.ndarray, scratch: _Scratch) -> int:
    """Find where on the grid each store of a relay goes; returns the first store that can pay for the move."""
    first = below = 0
    while first < stores_j.size and stores_j[first] < move.need_j[l]:
        first += 1
    for i in range(first, stores_j.size):
        next_j = next_store(
            stores_j[i] + move.harvest_j[l], k.leakage_j[l], move.owed_j[l], 0.0, k.capacity_j[l], k.spends_first
        )
        while below < stores_j.size - 2 and stores_j[below + 1] <= next_j:
            below += 1
        scratch.below[l, i] = below
        scratch.share[l, i] = min((next_j - stores_j[below]) / (stores_j[below + 1] - stores_j[below]), 1.0)
    return first


@tight_kernel
def _add_best(k: System, moves: np.ndarray, after: Tables, scratch: _Scratch, total: np.ndarray) -> None:
    """Add to `total` [level, store 1, store 2] the value of each sample's best move. `after.worth` is of one slot."""
    best, row, below, share = scratch
    stores1_j, stores2_j = after.stores_j
    rows, columns = best.shape
    for n in range(moves.shape[0]):
        for i in range(rows):
            for j in range(columns):
                best[i, j] = 0.0
        for m in range(moves.shape[1]):  # `best` carries over, since any lower level may be chosen
            for move in moves[n, m]:
                first1, first2 = _locate(k, move, 0, stores1_j, scratch), _locate(k, move, 1, stores2_j, scratch)
                if first2 == columns or move.reward == -np.inf:
                    continue
                for i in range(first1, rows):
                    low, high = after.worth[m, below[0, i]], after.worth[m, below[0, i] + 1]
                    way = share[0, i]
                    for j in range(columns):
                        row[j] = move.reward + low[j] + way * (high[j] - low[j])
                    for j in range(first2, columns):
                        left, right = row[below[1, j]], row[below[1, j] + np.uint64(1)]
                        best[i, j] = max(best[i, j], left + share[1, j] * (right - left))
            for i in range(rows):
                for j in range(columns):
                    total[m, i, j] += best[i, j]


def _store_grid(top_j: float, need_j: float, points: int) -> np.ndarray:
    if not 0 < need_j < top_j:
        return (top_j or 1.0) * np.linspace(0, 1, points) ** _CROWDING
    low = max(round(_BELOW_NEED * points), 1)
    above = need_j + (top_j - need_j) * np.linspace(0, 1, points - low) ** _CROWDING
    return np.concatenate([np.linspace(0, need_j, low, endpoint=False), above])


def _smoothing(stores_j: np.ndarray, surprises_j: np.ndarray) -> np.ndarray:
    """The chances [expected store, store] that equally likely errors of the expected harvest give."""
    places = np.interp(stores_j[:, None] + surprises_j, stores_j, np.arange(stores_j.size))
    return np.maximum(1 - np.abs(places[..., None] - np.arange(stores_j.size)), 0.0).mean(axis=1)


def induce(view: View, utility: Utility, laws: Laws, resolution: Resolution) -> tuple[Tables, Menu]:
    """The tables of the episode that `view` begins, and the actions that they count on."""
    k = view.constants
    relays = view.stored_j.size
    gains = laws.fading * view.mean_gains
    direct_gains = laws.direct_fading * view.mean_direct_gain
    harvests_j = renewable_j(k.record, 1.0) * laws.renewable_w
    mean_harvest_j = harvests_j.mean(axis=0)
    if laws.sampled_w is None:
        # A move counts on one harvest, and the rest is added to the store that it leaves. Under spend-first that is
        # exact if the rest is never negative: nothing spills that a later surprise would have made room for.
        counted_j = harvests_j.min(axis=0) if k.energy_order == "spend-first" else mean_harvest_j
        sampled_j, surprises_j = np.tile(counted_j, (view.slots, 1, 1)), harvests_j - counted_j
    else:
        # The tables then take a slot's harvest as known with its gains. `dp` acts by their mean over the harvests.
        counted_j = harvests_j.max(axis=0)
        sampled_j, surprises_j = k.renewable_j_per_w * laws.sampled_w, np.zeros((1, relays))

    def sampled(channel: Channel, harvest_j: np.ndarray) -> Slots:
        return Slots.of(k, channel, np.zeros((len(channel.gains), relays)), harvest_j)

    some = Channel(gains.reshape(-1, 2, relays), direct_gains.ravel()).take(slice(0, None, max(view.slots // 16, 1)))
    idle_rf_j = idle_rf_harvest_j(k, some.gains).mean(axis=0)
    gathered_j = np.maximum(_HEADROOM * view.slots * (idle_rf_j + mean_harvest_j), counted_j)
    top_j = np.minimum(k.capacity_j, view.stored_j + gathered_j)
    need_j = np.full(relays, k.fixed_j + k.leakage_j)
    grids_j = [_store_grid(top_j[l], need_j[l], resolution.grid) for l in range(relays)] + [np.array([0.0, 1.0])]
    blurs = [_smoothing(grids_j[l], surprises_j[:, l]) for l in range(relays)] + [np.eye(2)]
    funds_j = most_funds_j(k, top_j, idle_rf_harvest_j(k, some.gains).max(axis=0) + counted_j)
    offer = Offer(
        most_w=np.minimum(k.max_relay_power_w, np.maximum(funds_j - need_j, 0.0) / k.amplifier_j_per_w),
        splits=k.power_splitting and bool((idle_rf_j > _WORTH_SPLITTING * top_j).any()),
        pairs=k.most_selected(relays) == 2,
        renewable_j=counted_j,
    )
    menu = menu_type(utility)(utility, offer)
    levels = menu.levels(sampled(some, counted_j), resolution.levels)

    stores_j = grids_j[0], grids_j[1]
    size = grids_j[0].size, grids_j[1].size
    scratch = _Scratch(np.empty(size), np.empty(size[1]), np.empty((2, size[0]), np.uint64), np.empty((2, size[0])))
    worth = np.empty((view.slots, levels.size, *size))
    worth[-1] = levels[:, None, None]
    for b in range(view.slots - 1, 0, -1):
        total = np.zeros_like(worth[b])
        moves = menu.moves(sampled(Channel(gains[b], direct_gains[b]), sampled_j[b]), levels)
        _add_best(k.record, moves, Tables(worth[b], levels, stores_j), scratch, total)
        worth[b - 1] = blurs[0] @ (total / resolution.samples) @ blurs[1].T
    if levels[0] > 0:  # a running minimum of 0 is worth 0
        worth = np.concatenate([0 * worth[:, :1], worth], axis=1)
        levels = np.append(0.0, levels)
    return Tables(worth, levels, stores_j), menu
