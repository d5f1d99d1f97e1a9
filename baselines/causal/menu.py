"""The actions that `dp` tries in a slot, and what each earns and does to the stores. Worths are in the utility's unit.

There are two menus. Where slots are summed, an action has a power from a ladder and earns its worth. Where the least
slot counts, its power is the least that reaches a level, and it earns nothing: the level is part of the state.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ...envs.control.action_search import trimmed_w
from ...envs.control.goal import Goal
from ...envs.control.optimiser import best_alone, optimiser_for
from ...envs.control.slot import Slot, Slots
from ...envs.system.battery import owed_j, spendable_j
from ...envs.system.physics import rf_j
from ...envs.system.radio import received_w
from ...envs.system.utility import Utility
from ...support.jit import tight_kernel

_ALONE_SPLITS = (1.0, 0.72, 0.5, 0.33, 0.2, 0.11, 0.05)
_PAIR_SPLITS = (1.0, 0.55, 0.3, 0.13)
_PAIR_STEP = 0.38
_GOLDEN = 0.618  # its multiples spread evenly over [0, 1)
# Of the most that a store can pay for.
_ALONE_POWERS = _PAIR_STEP ** (np.arange(13) / 2)
_PAIR_POWERS = _PAIR_STEP ** np.arange(6)
_PAIR_RATIOS = (0.25, 1.0, 4.0)  # of the two powers, where a level sets their size

_LITTLE_POWER = 0.02  # of the most

# A menu's action in one sampled slot. A relay can take part from a store of `need_j`; the rest is for `next_store`.
_MOVE = np.dtype([("reward", float), *((name, float, 2) for name in ("power_w", "need_j", "harvest_j", "owed_j"))])


class Offer(NamedTuple):
    """What the relays can do at best in an episode."""

    most_w: np.ndarray  # [relay], the most power that a store can pay for
    splits: bool  # whether splitting gains them anything
    pairs: bool  # whether there are two that may send together
    renewable_j: np.ndarray  # [relay], the harvest that a slot counts on


@tight_kernel
def _fill_energy(stacked: Slot, split: np.ndarray, power_w: np.ndarray, moves: np.ndarray) -> None:
    """Fill in `moves` [sample, move] for splits and powers [sample, move, relay]. The stores hold the renewables."""
    k, curve, gains, _, renewable_j = stacked
    for n in range(moves.shape[0]):
        for m in range(moves.shape[1]):
            move = moves[n, m]
            for l in range(split.shape[2]):
                selected = 1.0 if power_w[n, m, l] > 0 else 0.0
                move.power_w[l] = power_w[n, m, l]
                move.owed_j[l] = owed_j(k, l, selected, power_w[n, m, l])
                rf = rf_j(k, curve, received_w(k, gains[n], l), selected * split[n, m, l], 0.0)
                move.harvest_j[l] = renewable_j[n, l] + rf
                move.need_j[l] = selected * (move.owed_j[l] + k.leakage_j[l] - spendable_j(k, 0.0, move.harvest_j[l]))
                if power_w[n, m, l] > k.max_relay_power_w[l]:
                    move.need_j[l] = np.inf


class Menu:
    """Silence, one relay alone or both together, at a few splits and powers, for a utility whose slots are summed.

    Attributes:
        split: [action, relay].
        renewable_j: [relay], the harvest that a slot counts on.
        outlook_weight: the factor with which a slot's own outlook adds to the worth of the state that it leaves.
    """

    outlook_weight = 1.0

    def __init__(self, utility: Utility, offer: Offer) -> None:
        self._goal = Goal(utility)
        self._most_w = offer.most_w
        self.renewable_j = offer.renewable_j
        alone_splits, pair_splits = (_ALONE_SPLITS, _PAIR_SPLITS) if offer.splits else ((1.0,), (1.0,))
        alone_w, pairs_w = self._powers_w(offer)
        actions = [(1.0, 0 * offer.most_w)]
        actions += [(split, power_w) for power_w in alone_w for split in alone_splits]
        actions += [(split, power_w) for power_w in pairs_w for split in pair_splits]
        self.split = np.array([np.full(offer.most_w.size, split) for split, _ in actions])
        self._power_w = np.array([power_w for _, power_w in actions])

    @staticmethod
    def level_count(asked: int) -> int:
        """How many running minima the state holds, if the option `levels` asks for so many."""
        return 1

    def levels(self, typical: Slots, count: int) -> np.ndarray:
        """Those running minima, for an episode with slots like these."""
        return np.zeros(1)

    def _powers_w(self, offer: Offer) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The powers [relay] of the actions with one relay, and of those with both."""
        alone_w = [share * own_w for own_w in np.diag(offer.most_w) for share in _ALONE_POWERS]
        pairs = itertools.product(_PAIR_POWERS, repeat=2) if offer.pairs else ()
        return alone_w, [np.multiply(pair, offer.most_w) for pair in pairs]

    def moves(self, slots: Slots, levels: np.ndarray) -> np.ndarray:
        """The moves [sample, level, action], as records, for sampled `slots` with empty stores."""
        samples = len(slots.stored_j)
        split = np.tile(self.split, (samples, levels.size, 1))
        moves = np.zeros(split.shape[:2], _MOVE)
        power_w = self._carry_out(slots, split, levels.repeat(len(self.split)), moves)
        _fill_energy(slots.stacked, split, power_w, moves)
        return moves.reshape(samples, levels.size, -1)

    def _carry_out(self, slots: Slots, split: np.ndarray, levels: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """The powers [sample, move, relay]. This also writes the moves' rewards."""
        # Each sample gets other powers. With the same for all, a store's worth would rise in steps.
        lift = _PAIR_STEP ** -(np.arange(len(split)) * _GOLDEN % 1)
        power_w = np.minimum(lift[:, None, None] * self._power_w, slots.constants.max_relay_power_w)

        def worths(power_w: np.ndarray) -> np.ndarray:
            return self._goal.worths(slots.constants, slots.rates_bps(split, power_w))

        moves["reward"] = worths(power_w)
        return trimmed_w(worths, power_w, moves["reward"])


class LevelMenu(Menu):
    """The same where the least slot counts."""

    outlook_weight = 1e-9  # the state holds the outlook already, but only up to its highest level: this breaks the tie

    @staticmethod
    def level_count(asked: int) -> int:
        """As many as are asked for."""
        return asked

    def levels(self, typical: Slots, count: int) -> np.ndarray:
        """Most lie between a relay's rate with little power in a deep fade and its usual top rate."""
        strong = best_alone(typical, self._goal, self._most_w)
        weak = best_alone(typical, self._goal, _LITTLE_POWER * self._most_w)
        high = max(float(np.quantile(strong, 0.6)), 1e-30)
        low = max(float(np.quantile(weak, 0.01)), high / (4 * count))
        below = min(count // 4, int(count * low / high))
        return np.concatenate([np.linspace(0, low, below + 2)[1:-1], np.linspace(low, high, count - below)])

    def _powers_w(self, offer: Offer) -> tuple[list[np.ndarray], list[np.ndarray]]:
        pairs = [(min(1 / ratio, 1.0), min(ratio, 1.0)) for ratio in _PAIR_RATIOS] if offer.pairs else []
        return list(np.diag(offer.most_w)), [np.multiply(pair, offer.most_w.min()) for pair in pairs]

    def _carry_out(self, slots: Slots, split: np.ndarray, levels: np.ndarray, moves: np.ndarray) -> np.ndarray:
        power_w = np.resize(self._power_w, split.shape)
        level_bps = levels * slots.constants.bandwidth_hz
        factors = optimiser_for(slots, self._goal).factor_to_level(slots, split, power_w, level_bps)
        silent = self._goal.worths(slots.constants, slots.rates_bps(split[:, :1], power_w[:, :1]))
        moves["reward"] = np.where(power_w.any(axis=2) | (silent >= levels), 0.0, -np.inf)
        return np.where(power_w > 0, factors[..., None], 0.0) * power_w


def menu_type(utility: Utility) -> type[Menu]:
    """The menu that suits a utility."""
    return LevelMenu if utility.least_counts else Menu
