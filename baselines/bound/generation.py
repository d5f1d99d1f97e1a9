"""Column generation: look for the multipliers that give the lowest bound, with no branch on any selection.

Its constants were set by judgement and checked on validation episodes. They decide how tight the bound is, never
whether it holds.
"""

from typing import NamedTuple

import numpy as np

from ..solution import History
from .actions import Actions
from .lagrangian import Lagrangian
from .master import LevelMaster, Master
from .slot_problem import Effort

MAX_ROUNDS = 150  # 15 to 30 are usual
DAMPING = 0.6  # the best multipliers' share in the next ones: the program's own duals jump from extreme to extreme
PRICING_SHARE = 0.15  # of what is left to gain: how precisely the slots are searched
ROUGH_NODES, FINE_NODES = 300, 5000  # of a slot's search, while the multipliers are far off, and near
LEVEL_NODES = 1500  # under `min`, where a search that runs this long is rarely helped by more
NEAR = 30  # precisions
PROOF_REWARD = 1e-6  # for stored energy: too little to weaken a proof
GUIDE_REWARD, GUIDE_ROUNDS, GUIDE_PRECISION = 0.03, 12, 0.01
AFFORDED = 1e-7  # in stores: a smaller shortage is HiGHS's rounding
GOOD_PROOF = 0.7  # of the program's shortage: a proof of this much is as good as it gets
SECANT_STEPS, LONGEST_STEP = 4, 0.9  # the latter as a share of the way down to a level that is not refuted
MAX_LEVELS = 40  # 3 to 8 are usual; halving needs more only where energy is ample


class Priced(NamedTuple):
    """A bound, the multipliers that came nearest to the optimum, and good actions at them."""

    bound: float
    multipliers: np.ndarray
    actions: Actions


class Generation:
    """Rounds of pricing and mixing, at the Lagrangian's present level.

    Attributes:
        bound: the lowest Lagrangian value so far, and `centre` its multipliers.
        trial: the multipliers of the next round.
    """

    def __init__(self, master: Master, start: Priced) -> None:
        self.lagrangian = master.lagrangian
        self.master = master
        self.bound, self.centre = np.inf, start.multipliers
        self.trial = start.multipliers
        self._damped = True
        master.add(self.lagrangian.at_level(start.actions))

    def step(self, effort: Effort) -> bool:
        """One round. False if no further one with this effort can help."""
        lagrangian = self.lagrangian
        master = self.master
        if (bound := lagrangian.bound(self.trial, effort)) < self.bound:
            self.bound, self.centre = bound, self.trial
        added = master.add(lagrangian.slots.offers())
        if bound == -np.inf or not (added or self._damped) or not master.solve(lagrangian.clock):
            return False
        self._damped = added > 0
        self.trial = master.multipliers + DAMPING * self._damped * (self.centre - master.multipliers)
        return not lagrangian.clock.expired

    def priced(self, bound: float) -> Priced:
        """The state, to go on from."""
        return Priced(bound, self.centre, Actions.joined([self.master.used(), self.lagrangian.slots.offers()]))


def _free_energy(lagrangian: Lagrangian) -> Priced:
    return Priced(lagrangian.relaxation.ceiling, np.zeros(lagrangian.limit.size), lagrangian.slots.offers())


def bound_sum(lagrangian: Lagrangian, precision: float, history: History) -> Priced:
    """The bound on a utility whose slots are summed, to within a relative `precision` of the lowest."""
    start = _free_energy(lagrangian)
    left = 1.0
    generation = Generation(Master(lagrangian, history), start)
    for _ in range(MAX_ROUNDS):
        slack = PRICING_SHARE * max(left, 2 * precision) * min(generation.bound, start.bound)
        going = generation.step(lagrangian.sum_effort(slack, FINE_NODES if left < NEAR * precision else ROUGH_NODES))
        before = left
        left = 1 - max(generation.master.value, 0.0) / generation.bound if generation.bound > 0 else 0.0
        if left < precision or lagrangian.clock.expired or not (going or left < before / 2):
            break
    return generation.priced(min(generation.bound, start.bound))


def _try_level(master: Master, start: Priced, precision: float) -> Generation:
    """Generate columns until the level is afforded, or refuted about as clearly as it can be."""
    generation = Generation(master, start)
    lagrangian = master.lagrangian
    lacking = np.inf
    for _ in range(MAX_ROUNDS):
        prices = lagrangian.prices(generation.trial)
        relative = min(lacking / (abs(prices).mean(axis=2).sum() or 1.0), 1.0)
        going = generation.step(
            lagrangian.level_effort(prices, max(precision / 2, PRICING_SHARE * relative), LEVEL_NODES)
        )
        lacking = lagrangian.level - master.value
        if not going or master.shortage < AFFORDED or generation.bound < -GOOD_PROOF * lacking:
            break
    return generation


def least_refuted(lagrangian: Lagrangian, multipliers: np.ndarray, value: float, low: float, precision: float) -> float:
    """The secant method on the level, down to `low`, at multipliers whose `value` refutes the present one."""
    if not low and lagrangian.refutes_every_level(multipliers):
        return 0.0
    effort = lagrangian.level_effort(lagrangian.prices(multipliers), precision / 2, LEVEL_NODES)
    high = lagrangian.level
    at_high = value
    at_low = np.inf
    trial = max(high * (1 - NEAR * precision), (low + high) / 2)
    for _ in range(SECANT_STEPS if at_high > -np.inf else 0):
        lagrangian.level = trial
        value = lagrangian.bound(multipliers, effort)
        slope = (value - at_high) / (high - trial)
        if value < 0:
            high, at_high = trial, value
        else:
            low, at_low = trial, value
        slope = slope if at_low == np.inf else (at_low - at_high) / (high - low)
        step = -at_high / slope if 0 < slope < np.inf else np.inf
        trial = high - min(step - precision * high / 2, LONGEST_STEP * (high - low))
        if step < precision * high or not low < trial < high:
            break
    return high


def bound_min(lagrangian: Lagrangian, reached: float, precision: float, history: History) -> Priced:
    """The bound on `min`: the lowest level that prices refute, above one that a schedule reaches."""
    priced = _free_energy(lagrangian)
    low = reached
    near = False
    for _ in range(MAX_LEVELS):
        high = priced.bound
        if high - low <= 2 * precision * high or lagrangian.clock.expired:
            break
        # After prices have led down to a level, the optimum is probably just below it.
        lagrangian.level = level = high * (1 - 1.5 * precision) if near else (low + high) / 2
        generation = _try_level(LevelMaster(lagrangian, history, PROOF_REWARD), priced, precision)
        if generation.bound == -np.inf:
            priced = priced._replace(bound=level)
            near = False
        elif generation.bound < 0:
            priced = generation.priced(level)
            high = least_refuted(lagrangian, generation.centre, generation.bound, low, precision)
            priced = priced._replace(bound=high)
            near = not near or high < level * (1 - precision)
        else:
            low = level
            near = False
            priced = priced._replace(actions=Actions.joined([priced.actions, generation.master.used()]))
    return priced


def guide_level(lagrangian: Lagrangian, start: Priced, history: History) -> Priced:
    """Prices for a level that may be affordable. They reward stored energy, so that every slot has some."""
    generation = Generation(LevelMaster(lagrangian, history, GUIDE_REWARD), start)
    for _ in range(GUIDE_ROUNDS):
        generation.bound = np.inf  # it does not count the reward, so each trial is the next centre
        if not generation.step(
            lagrangian.level_effort(lagrangian.prices(generation.trial), GUIDE_PRECISION, ROUGH_NODES)
        ):
            break
    return generation.priced(start.bound)
