"""The slot optimiser: the best action in one slot, when the energy that is left after it has a known worth.

The rules, the priced action mode, `dp` and the value agent decide through this file, and so know no rate formula.
Worths and levels are in the utility's `unit_bps`.

Where the slot's harvest has several outcomes, an action is chosen for its mean over them. Worths of stores and goals
then go by the rows of `Slots`, and actions by episodes.
"""

from typing import Protocol

import numpy as np

from ..system.capabilities import Setup, unmet
from ..system.link import alone_rates_bps, silent_rates_bps
from .action_search import Candidates
from .general import GeneralOptimiser
from .goal import Goal, to_outlooks
from .slot import KNOTS, Fixed, Slots, asked_w, carried_out, most_power_w, tabulate
from .tuned import TunedOptimiser

FINALISTS = 4  # actions that are refined and returned, so that a caller can rank them again
_PRICED_FINALISTS = 2  # nothing ranks them again, so a third is seldom the best


class SlotOptimiser(Protocol):
    """What differs between the optimiser that is tuned to one link and the general one. Both are heuristics."""

    def search(self, slots: Slots, worth: np.ndarray, goal: Goal, count: int) -> Candidates:
        """About `count` actions with the most worth of the rates plus `worth` [episode, relay, 1 + KNOTS] of stores."""

    def best_relay(self, slots: Slots, goal: Goal, action: Fixed) -> np.ndarray:
        """[episode, relay]: whether this is the relay whose rates alone are worth the most, and more than silence.

        Of relays that are worth the same, as under a utility with steps, it is the one with the fullest store.
        """

    def strongest_bps(self, slots: Slots, power_w: np.ndarray) -> np.ndarray:
        """[episode]: the highest lesser rate that one relay gives alone, with `power_w` [episode, relay] and β = 1."""

    def full_power_is_best(self, slots: Slots, goal: Goal, power_w: np.ndarray) -> np.ndarray:
        """[episode]: whether it is known that no action beats every relay sending with its most, `power_w`."""

    def factor_to_level(
        self, slots: Slots, split: np.ndarray, power_w: np.ndarray, level_bps: np.ndarray
    ) -> np.ndarray:
        """The least factor [episode, action] on the powers of actions [episode, action, relay] that reaches a level.

        With it, every receiving terminal gets `level_bps` [episode, action]. It is infinite, or takes some relay past
        P_max, if the level is out of reach.
        """


def is_tuned(slots: Slots, goal: Goal) -> bool:
    """Whether the tuned optimiser serves the system."""
    return slots.is_certain and not unmet("tuned", Setup(slots.constants, slots.stored_j.shape[1], goal.utility))


def optimiser_for(slots: Slots, goal: Goal) -> SlotOptimiser:
    """The tuned optimiser where it serves the system, and else the general one."""
    return TunedOptimiser() if is_tuned(slots, goal) else GeneralOptimiser()


def search(slots: Slots, worth: np.ndarray | float, goal: Goal, finalists: int = FINALISTS) -> Candidates:
    """The actions with the most worth of this slot's rates plus worth of the stores that they leave, in no order.

    Args:
        slots: what is known.
        worth: [episode, relay, 1 + KNOTS], of each store that `tabulate` lists. 0 gives the best rates at any cost.
        goal: what the rates are worth.
        finalists: about how many actions to refine and return for each episode. Silence may be among them.
    """
    table = np.empty((*slots.stored_j.shape, 1 + KNOTS))
    table[...] = worth
    return optimiser_for(slots, goal).search(slots, table, goal, finalists)


def solve_priced(slots: Slots, prices_per_j: np.ndarray, goal: Goal) -> tuple[np.ndarray, np.ndarray]:
    """The splits and powers [episode, relay] that maximise the goal's worth of the rates + Σ price·store after.

    Where the least slot counts, one with no rate loses the whole episode. So there some relay sends at any price.

    Args:
        slots: what is known.
        prices_per_j: [episode, relay], at least 0.
        goal: what each episode's rates are worth.
    """
    if not slots.is_certain:
        prices_per_j, goal = prices_per_j[slots.episodes], goal.take(slots.episodes)
    found = search(slots, prices_per_j[..., None] * tabulate(slots), goal, _PRICED_FINALISTS)
    if goal.utility.least_counts:
        lost = slots.mean(goal.worths(slots.constants, silent_rates_bps(slots.constants, slots.channel))) == 0
        found.values[lost[:, None] & ~found.power_w.any(axis=2)] = -np.inf
    split, power_w = found.best()
    return split, asked_w(slots, split, power_w)


def solve_free(slots: Slots, goal: Goal) -> tuple[np.ndarray, np.ndarray]:
    """The splits and powers [episode, relay] whose rates are worth the most, whatever they cost."""
    if not slots.is_certain:
        return search(slots, 0.0, goal).best()
    power_w = most_power_w(slots, 1.0)
    split = (power_w > 0).astype(float)
    if (rest := np.flatnonzero(~optimiser_for(slots, goal).full_power_is_best(slots, goal, power_w))).size:
        split[rest], power_w[rest] = search(slots.take(rest), 0.0, goal).best()
    return split, asked_w(slots, split, power_w)


def outlooks(slots: Slots, goal: Goal, actions: Candidates) -> np.ndarray:
    """The `slot_outlook` [row, action] of some actions."""
    worths = goal.worths(slots.constants, slots.rates_bps(*carried_out(slots, actions.split, actions.power_w)))
    to_outlooks(goal.aims(len(worths)), worths)
    return worths


def best_alone(slots: Slots, goal: Goal, power_w: np.ndarray) -> np.ndarray:
    """The worth [episode] of the best relay alone, with these powers [relay] and no splitting, whatever the stores."""
    return goal.worths(slots.constants, alone_rates_bps(slots.constants, slots.channel, 1.0, power_w)).max(axis=1)
