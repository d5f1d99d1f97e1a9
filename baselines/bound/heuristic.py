"""The slot problem where no bound is proven: the general slot optimiser's search, for prices and good actions alone."""

import numpy as np

from ...envs.control.action_search import ActionSearch, Choices, gains_nothing
from ..clock import Clock
from ..inner.problem import Problem
from .actions import Actions
from .energy import KINDS, POWER, RF, SELECTED, EnergyTerms
from .slot_problem import Effort, SlotProblem

OFFERS = 4  # sets of relays for each slot, besides silence
SHORTFALL = 1e3  # in the dearest action's costs: the loss from reaching none of a level


class Heuristic(SlotProblem):
    """See `SlotProblem`. What `search` returns is the best value that it met."""

    def __init__(self, problem: Problem, terms: EnergyTerms, clock: Clock, doubt: str) -> None:
        super().__init__(problem, terms, clock)
        self.doubt = doubt
        most_selected = problem.instance.constants.most_selected(problem.shape[1])
        self._choices = Choices(terms.may_select.astype(float), terms.most_rf > 0, problem.strength_bps, most_selected)
        self.ceiling = self.search(np.zeros((KINDS, *problem.shape)), 0.0, Effort(np.zeros(0), 0))

    def _harvests(self, split: np.ndarray) -> np.ndarray:
        slots, relays = self.problem.shape
        return self.split_harvest(np.arange(slots)[:, None, None], np.arange(relays), split)

    def search(self, prices: np.ndarray, level: float, effort: Effort, afresh: bool = False) -> np.ndarray:
        """See `SlotProblem.search`."""
        slots, relays = self.problem.shape
        penalty = SHORTFALL * (abs(prices[: RF + 1]).sum(axis=(0, 2)).max() or 1.0)

        def worths(split: np.ndarray, power: np.ndarray) -> np.ndarray:
            return self.problem.worths(np.arange(slots), split * (power > 0), power)

        silent = worths(*np.zeros((2, slots, 1, relays)))[:, 0]

        def value(split: np.ndarray, power: np.ndarray) -> np.ndarray:
            costs = prices[SELECTED, :, None] + prices[POWER, :, None] * power
            costs += prices[RF, :, None] * self._harvests(split)
            worth = worths(split, power)
            if level:
                gain = penalty * np.minimum(worth / level - 1, 0.0)
            else:
                gain = worth - penalty * gains_nothing(worth, silent, power)
            return gain - (costs * (power > 0)).sum(axis=2)

        split, power, values = ActionSearch(value, self._choices).finalists(OFFERS)
        worth = worths(split, power)
        values = np.where(worth >= level, values, -np.inf)
        kept = values > -np.inf
        self._offers = Actions.idle(np.nonzero(kept)[0], relays, level or worth[kept])
        for name, part in (("choice", 1), ("split", split), ("power", power), ("rf", self._harvests(split))):
            self._offers.relays[name] = (part * (power > 0))[kept]
        return values.max(axis=1)

    def offers(self) -> Actions:
        """See `SlotProblem.offers`."""
        return self._offers
