"""The Lagrangian's subproblem of one slot: all that the bound needs to know of the link and the utility.

At prices on each relay's selection, power and RF harvest, it bounds from above

    max over the slot's actions of ( worth − cost )                    with a level of 0
    max of ( −cost ) over the actions whose worth reaches the level    with a level above 0

Worths are in `Problem.unit_bps`, and prices are arrays [kind, slot, relay] with the kinds of `energy.py`.
"""

from typing import NamedTuple

import numpy as np

from ...envs.control.action_search import factor_to_limits, least_factor
from ...envs.system.harvesters import most_output_w
from ..clock import Clock
from ..inner.problem import Point, Problem
from .actions import IDLE, Actions
from .energy import POWER, RF, SELECTED, EnergyTerms

SAFETY = 1 + 1e-9  # for the rounding in our own sums, and in the link's
_LEVEL_PRECISION = 1e-5  # of a power or a split
_HEADROOM = 1.1  # on the powers while a split is scaled, so that they do not hold the rate down


class Effort(NamedTuple):
    """When a slot's search ends: within `tolerance` [slot] of its best action, or after so many nodes."""

    tolerance: np.ndarray
    nodes: int


class WorthLimits(NamedTuple):
    """A tree node's limits on each slot's worth: `above` < worth ≤ `most`, as arrays [slot].

    They are not enforced but counted: a worth beyond `most` counts as `most`, and one that is too low loses `penalty`.
    That changes nothing for the node's own schedules, so a bound on the counted worths holds for them.
    """

    above: np.ndarray
    most: np.ndarray
    penalty: float

    def counted(self, slot: np.ndarray | slice, worth: np.ndarray | float) -> np.ndarray:
        """What worths count for in these slots. It never falls as they rise."""
        return np.minimum(worth, self.most[slot]) - self.penalty * (worth <= self.above[slot])


class SlotProblem:
    """The subproblems of all slots of an instance. A subclass gives `search`, `offers` and the `ceiling`.

    Attributes:
        ceiling: [slot], above the worth of any action that the relays could ever pay for.
        limits: on the worths. Only a search with no level need heed them, and only if `has_steps`.
        has_steps: whether the worth may rise in steps, so that a tree should branch on it.
        doubt: why what `search` returns is no proof. It is empty as long as it is one.
        rests_on_a_claim: whether the proof takes the user's word that a link or a utility is monotone.
    """

    ceiling: np.ndarray
    has_steps = False
    doubt = ""
    rests_on_a_claim = False

    def __init__(self, problem: Problem, terms: EnergyTerms, clock: Clock) -> None:
        self.problem = problem
        self.terms = terms
        self.clock = clock
        unlimited = np.full(problem.shape[0], np.inf)
        self.limits = WorthLimits(-unlimited, unlimited, 0.0)

    def search(self, prices: np.ndarray, level: float, effort: Effort, afresh: bool = False) -> np.ndarray:
        """A bound on each slot's maximum, whenever the search stops: -inf where no action reaches the level.

        Once the clock has expired, it is only the quickest bound.
        """
        raise NotImplementedError

    def offers(self) -> Actions:
        """Good actions at the prices of the last search. Unless that was `afresh`, earlier ones may be among them."""
        raise NotImplementedError

    def check(self, point: Point) -> None:
        """Hold the model of a slot to the link, on the actions of a schedule as it was carried out. May set `doubt`."""

    def at_level(self, actions: Actions, level: float) -> Actions:
        """Those of `actions` that can be scaled to the level, so scaled: in their powers, and in their splits too."""
        found = [self._scaled(actions, level, "power")]
        if self.terms.most_rf.any():
            stronger = actions._replace(relays=actions.relays.copy())
            stronger.relays["power"] = np.minimum(_HEADROOM * actions.relays["power"], 1.0)
            found.append(self._scaled(self._scaled(stronger, level, "split"), level, "power"))
        return Actions.joined(found)

    def _scaled(self, actions: Actions, level: float, part: str) -> Actions:
        """The actions with the least common factor on their powers, or on their splits, that reaches the level."""
        slot = actions.slot
        relays = actions.relays.copy()
        given = actions.relays[part]
        is_free = (self.terms.most_rf[slot] > 0) | (part == "power")

        def reaches(factor: np.ndarray) -> np.ndarray:
            relays[part] = np.where(is_free, np.minimum(factor[:, None] * given, 1.0), given)
            return self.problem.worths(slot, relays["split"][:, None], relays["power"][:, None])[:, 0] >= level

        factors = least_factor(reaches, factor_to_limits(given, 1.0), _LEVEL_PRECISION)
        reached = reaches(np.where(factors < np.inf, factors, 0.0))
        self.fill_harvest(slot, relays)
        return Actions(slot, relays, np.full(slot.size, level)).only(reached)

    def fill_harvest(self, slot: np.ndarray, relays: np.ndarray) -> None:
        """Write into actions [action, relay] in the slots [action] what each selected relay's split harvests."""
        harvest = self.split_harvest(slot[:, None], np.arange(relays.shape[1]), relays["split"])
        relays["rf"] = (relays["choice"] != IDLE) * harvest

    def split_harvest(self, slot: np.ndarray, relay: np.ndarray, split: np.ndarray) -> np.ndarray:
        """The most of the variable RF that a relay has with this split or a higher one. All arguments broadcast."""
        problem = self.problem
        output_w = most_output_w(problem.world.curve, (1 - split) * problem.received_w[slot, relay])
        harvest = problem.world.k.listening_s * output_w / problem.units.energy_j[slot + 1, relay]
        return np.minimum(harvest, self.terms.most_rf[slot, relay])

    def selection_gains(self, prices: np.ndarray) -> np.ndarray:
        """[slot, relay]: above −cost of whatever a selected relay does."""
        return -prices[SELECTED] - np.minimum(prices[POWER], 0.0) - np.minimum(prices[RF], 0.0) * self.terms.most_rf

    def optional_gains(self, prices: np.ndarray) -> np.ndarray:
        """[slot, relay]: above −cost of whatever a relay does, selected or idle."""
        return np.maximum(self.selection_gains(prices), 0.0) * self.terms.may_select

    def counted(self, worth: np.ndarray, level: float) -> np.ndarray:
        """What each slot's worth adds to a value. With a level, that is 0 if it reaches the level, and else -inf."""
        return np.where(worth >= level, 0.0, -np.inf) if level else self.limits.counted(slice(None), worth)
