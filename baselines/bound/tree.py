"""Branch and price: rule out the mixtures of actions that no schedule matches, the highest bound first.

Its constants were set by judgement and checked on validation episodes. They decide how tight the bound is, never
whether it holds.
"""

import heapq
import itertools
from collections.abc import Sequence
from typing import NamedTuple

from .branching import NUMBERS, Branch, Branching
from .generation import Priced
from .objective import WIDEST_GAP, BoundRange, Objective

ROUNDS, FIRST_ROUNDS = 8, 30  # of pricing at a node, and at the root, where the master is new
SLACK_SHARE = 0.06  # of a node's gap: how far above the lowest its bound may stay
REVISITS, TIGHTENING = 3, 4.0  # a node that cannot be split is bounded again, each time with so much less slack


class Node(NamedTuple):
    """The schedules that follow some branches. The latest of equal bounds comes first."""

    negated_bound: float
    negated_number: int
    branches: tuple[Branch, ...]
    visits: int = 0


class Tree:
    """A search that keeps a proven bound at all times.

    Attributes:
        master: holds the mixture of the node that `step` took last.
    """

    def __init__(self, objective: Objective, root: Priced, precision: float, kinds: Sequence[int] = NUMBERS) -> None:
        self._objective = objective
        self._precision = precision
        self.master = objective.master(root)
        self._branching = Branching(self.master, kinds)
        self._numbers = itertools.count(0, -1)
        self._closed = 0.0
        self._waiting = [Node(-root.bound, next(self._numbers), ())]
        self._taken: Node | None = None
        self._gave_up = False

    @property
    def bound(self) -> float:
        """No schedule exceeds it."""
        nodes = [*self._waiting[:1], *([self._taken] if self._taken else [])]
        return max([self._closed, *(-node.negated_bound for node in nodes)])

    @property
    def waiting_bound(self) -> float:
        """The highest bound of a node that is still to be taken, or 0."""
        return -self._waiting[0].negated_bound if self._waiting else 0.0

    def is_done(self, floor: float) -> bool:
        """Whether no node above `floor` is left, and none was given up."""
        return self.waiting_bound <= floor and not self._gave_up

    def step(self, floor: float) -> bool:
        """Bound the next node, and say whether that stays above `floor`. If so, `branch` must follow."""
        node = heapq.heappop(self._waiting)
        master = self.master
        clock = self.master.lagrangian.clock
        self._branching.follow(node.branches)
        self._objective.history.nodes += 1
        bound = -node.negated_bound
        slack = SLACK_SHARE * min(bound - floor, WIDEST_GAP * bound) / TIGHTENING**node.visits
        slack = max(slack, self._precision * bound)
        solved = master.solve(clock)
        rounds = ROUNDS if node.branches and not node.visits else FIRST_ROUNDS
        for _ in range(rounds if solved else 0):
            found, actions = self._objective.price(master, BoundRange(bound, floor, slack))
            bound = min(bound, found)
            if bound <= floor or not master.add(actions) or not (solved := master.solve(clock)):
                break
            if master.value > max(floor, bound - 1.5 * slack):
                break
        if bound <= floor or not solved:
            self._closed = max(self._closed, bound)
            self._gave_up |= bound > floor
            return False
        self._taken = node._replace(negated_bound=-bound)
        return True

    def branch(self, floor: float, to_the_leaves: bool = False) -> None:
        """Split the node that was taken. One with a whole mixture is split only on the way `to_the_leaves`."""
        assert self._taken is not None
        negated_bound, _, branches, visits = self._taken
        self._taken = None
        sides = None
        if -negated_bound > floor:
            sides = self._branching.fractional(-negated_bound - floor)
            sides = sides or (self._branching.undecided() if to_the_leaves else None)
        if sides is None and -negated_bound > floor and visits < REVISITS:
            heapq.heappush(self._waiting, Node(negated_bound, next(self._numbers), branches, visits + 1))
        elif sides is None:
            self._closed = max(self._closed, -negated_bound)
        for side in sides or ():
            heapq.heappush(self._waiting, Node(negated_bound, next(self._numbers), (*branches, side)))
