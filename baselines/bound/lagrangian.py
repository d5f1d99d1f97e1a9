"""The bound that any multipliers m ≥ 0 of the energy rows M·v ≤ r give (docs/bound.md). With the prices c = Mᵀ·m,

    bound = m·r + Σ max(0, −c) over the variables STORED and EMPTY + Σ_slots the slot problem's bound at c

No outside solver takes part in it, so none of their tolerances can make it wrong.
"""

import numpy as np
from scipy import sparse

from ..clock import Clock
from ..inner.problem import Problem
from .actions import Actions
from .energy import EMPTY, KINDS, POWER, SELECTED, STORED
from .relaxation import Relaxation
from .slot_problem import Effort

ROUNDING = 1e-11  # of the terms' sizes: more than their sum can lose


class Lagrangian:
    """Prices the slots of a problem. Worths are in `Problem.unit_bps`.

    Attributes:
        level: the worth that each slot must reach where the least counts, and 0 where the slots are summed.
        matrix: the priced rows, `matrix @ variables ≤ limit`: those of the energy, and then a tree's branches.
    """

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self.problem = problem
        self.clock = clock
        self.relaxation = Relaxation(problem, clock)
        self.slots = self.relaxation.slots
        self.level = 0.0
        self.matrix = self.relaxation.energy.matrix
        self.limit = self.relaxation.energy.limit.copy()
        self._transposed = self.matrix.T

    def add_rows(self, matrix: sparse.csr_array, limit: np.ndarray) -> None:
        """Bound only the schedules with `matrix @ variables ≤ limit`."""
        self.matrix = sparse.vstack([self.matrix, matrix], "csr")
        self.limit = np.append(self.limit, limit)
        self._transposed = self.matrix.T

    def prices(self, multipliers: np.ndarray) -> np.ndarray:
        """c = Mᵀ·m, the price of each variable: [kind, slot, relay]."""
        return (self._transposed @ multipliers).reshape(KINDS, *self.problem.shape)

    def _with_slots(self, multipliers: np.ndarray, prices: np.ndarray, slot_bounds: np.ndarray) -> float:
        stores = np.maximum(-prices[[STORED, EMPTY]], 0.0) * self.relaxation.energy.upper[[STORED, EMPTY]]
        size = multipliers @ abs(self.limit) + abs(prices).sum() + abs(slot_bounds[np.isfinite(slot_bounds)]).sum()
        return float(multipliers @ self.limit + stores.sum() + slot_bounds.sum() + ROUNDING * size)

    def search(self, prices: np.ndarray, effort: Effort, afresh: bool = False) -> np.ndarray:
        """The slot problem's bounds at the present level."""
        return self.slots.search(prices, self.level, effort, afresh)

    def bound(self, multipliers: np.ndarray, effort: Effort) -> float:
        """With no level, a bound on the utility. With one, a value below 0 proves that no schedule reaches it."""
        prices = self.prices(multipliers)
        return self._with_slots(multipliers, prices, self.search(prices, effort))

    def refutes_every_level(self, multipliers: np.ndarray) -> bool:
        """Whether it is unaffordable even to select, in each slot that needs one, a relay that could give it a rate."""
        problem = self.problem
        prices = self.prices(multipliers)
        gain = self.slots.selection_gains(prices)
        needed = np.where(problem.carries, np.minimum(gain, 0.0), -np.inf).max(axis=1)
        optional = self.slots.optional_gains(prices).sum(axis=1)
        return self._with_slots(multipliers, prices, np.where(problem.needs_a_sender, needed, 0.0) + optional) < 0

    def sum_effort(self, slack: float, nodes: int) -> Effort:
        """With no level: a search that leaves the bound about `slack` too high at most."""
        shares = np.where(self.slots.ceiling > 0, self.slots.ceiling, self.relaxation.slot_worth)
        return Effort(slack * shares / shares.sum(), nodes)

    def level_effort(self, prices: np.ndarray, precision: float, nodes: int) -> Effort:
        """With a level: a search to within a share `precision` of what a relay typically costs in each slot."""
        costs = abs(prices[[SELECTED, POWER]]).sum(axis=0).mean(axis=1)
        return Effort(precision * costs + ROUNDING * (costs.max() or 1.0), nodes)

    def at_level(self, actions: Actions) -> Actions:
        """Those of `actions` that can be scaled to the level, so scaled. With no level, all as they are."""
        return self.slots.at_level(actions, self.level) if self.level else actions
