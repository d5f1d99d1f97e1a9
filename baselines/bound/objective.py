"""How the bound is searched for: directly where the slots are summed, and level by level where the least counts.

Its constants were set by judgement and checked on validation episodes. They decide how tight the bound is, never
whether it holds.
"""

from typing import NamedTuple

import numpy as np

from ..solution import History
from .actions import Actions
from .generation import AFFORDED, Priced, bound_min, bound_sum, least_refuted
from .lagrangian import Lagrangian
from .master import LevelMaster, Master

WIDEST_GAP = 0.05  # a larger gap counts as this one. It is also how far below the bound actions are scaled to a level
SLOT_NODES = 1500  # of a slot's search; the bound of one that is stopped there still holds
LEVEL_PRECISION = 0.4  # of the slack: how precisely the slots are searched at a level


class BoundRange(NamedTuple):
    """A node's bound so far, the bound at which it is closed, and how precisely it is wanted."""

    bound: float
    floor: float
    slack: float

    @property
    def low_level(self) -> float:
        """The lowest level to which actions are scaled."""
        return max(self.floor, (1 - WIDEST_GAP) * self.bound)


class Objective:
    """The sum of the slots' worths."""

    def __init__(self, lagrangian: Lagrangian, history: History) -> None:
        self.lagrangian = lagrangian
        self.history = history

    def bound_root(self, reached: float, precision: float) -> Priced:
        """The bound with no branch, to within a relative `precision`, where a schedule has `reached` so much."""
        return bound_sum(self.lagrangian, precision, self.history)

    def master(self, root: Priced) -> Master:
        """The master program of a tree, with its first actions."""
        master = Master(self.lagrangian, self.history)
        master.add(root.actions)
        return master

    def price(self, master: Master, span: BoundRange) -> tuple[float, Actions]:
        """A node's bound at the master's multipliers, and the actions that the master should try."""
        lagrangian = self.lagrangian
        bound = lagrangian.bound(master.multipliers, lagrangian.sum_effort(span.slack / 2, SLOT_NODES))
        return bound, lagrangian.slots.offers()


class LevelObjective(Objective):
    """The least of the slots' worths. A bound is a level that prices prove unaffordable."""

    def bound_root(self, reached: float, precision: float) -> Priced:
        """See `Objective.bound_root`."""
        return bound_min(self.lagrangian, reached, precision, self.history)

    def master(self, root: Priced) -> Master:
        """See `Objective.master`."""
        master = LevelMaster(self.lagrangian, self.history)
        master.add(self._at_levels(root.actions, BoundRange(root.bound, 0.0, 0.0)))
        return master

    def _at_levels(self, actions: Actions, span: BoundRange) -> Actions:
        """Actions as they are, and scaled to both ends of the span, between which the master interpolates."""
        scaled = [self.lagrangian.slots.at_level(actions, level) for level in (span.low_level, span.bound) if level]
        return Actions.joined([actions, *scaled])

    def price(self, master: Master, span: BoundRange) -> tuple[float, Actions]:
        """See `Objective.price`. The bound is the level just above the master's, if its multipliers refute that."""
        lagrangian = self.lagrangian
        multipliers = master.multipliers
        lacks = master.shortage > AFFORDED
        lowest = span.low_level if lacks else span.floor
        lagrangian.level = level = min(max(master.value + span.slack, lowest), span.bound)
        precision = span.slack / span.bound
        effort = lagrangian.level_effort(lagrangian.prices(multipliers), LEVEL_PRECISION * precision, SLOT_NODES)
        # That is too rough where full power costs far more than any that is used. The multipliers are in worths.
        wanted = span.slack / 2 + LEVEL_PRECISION * max(level - span.slack - master.value, 0.0)
        effort = effort._replace(tolerance=effort.tolerance * min(wanted / effort.tolerance.sum(), 1.0))
        value = lagrangian.bound(multipliers, effort)
        offers = lagrangian.slots.offers()
        if value < 0 and lacks and level > span.floor:
            level = least_refuted(lagrangian, multipliers, value, span.floor, precision)
        return level if value < 0 else np.inf, self._at_levels(offers, span)


def objective_of(lagrangian: Lagrangian, history: History) -> Objective:
    """The one for the problem's utility."""
    return (LevelObjective if lagrangian.problem.utility.least_counts else Objective)(lagrangian, history)
