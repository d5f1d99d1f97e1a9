"""Good schedules from the bound's multipliers: a menu of actions, a beam search over it, and the inner solver."""

import numpy as np

from ...envs.control.action_search import trimmed_w
from ..bound.actions import Actions
from ..bound.energy import RF, SELECTED
from ..bound.generation import Priced, guide_level
from ..bound.lagrangian import Lagrangian
from ..bound.slot_problem import Effort
from ..inner.problem import Point
from ..inner.scorer import Scorer, Selection
from .beam import Beam

# Set by judgement and checked on validation episodes, not tuned.
DRAWS = 24  # of disturbed prices, whose best actions make the menu
SPREADS = (0.15, 0.3, 0.6)  # of the log prices
SPLIT_SPREAD = 0.5  # relative to that, of harvest against spending
SUM_PRECISION, LEVEL_PRECISION, MENU_NODES = 2e-3, 0.01, 40  # the menu needs no proof
ROUNDING = 1 + 1e-6  # on the power of an action that should just reach a step
STEP_WIDTH, STEP_HEIGHT = 1e-3, 0.01  # an action is at a step if so much less power loses so much of its worth
SHORTFALL = 3.0  # under `min`, the loss per logarithm of missing power, in the dearest slot's costs
FINALISTS = 6  # of a beam's selections go to the inner solver
LEVEL_STEPS = (0.3, 0.95)  # under `min`, a beam aims this far from the best schedule to the bound
RETREAT = 5.0  # under `min`, the factor by which the level falls after a beam that could not serve every slot
LONE_SPLITS = (0.05, 0.4, 1.0)  # of the range of splits, at which each relay alone is on the menu under `min`


class Guided:
    """Offers the scorer the schedules of beam searches, for a utility whose slots are summed."""

    def __init__(self, scorer: Scorer, lagrangian: Lagrangian, rng: np.random.Generator) -> None:
        self._scorer = scorer
        self._lagrangian = lagrangian
        self._rng = rng
        self._terms = lagrangian.relaxation.terms

    def _effort(self, prices: np.ndarray) -> Effort:
        return self._lagrangian.sum_effort(SUM_PRECISION * self._lagrangian.relaxation.ceiling, MENU_NODES)

    def _menu(self, prices: np.ndarray, basics: Actions) -> Actions:
        """`basics`, and the best actions at prices near these."""
        slots, relays = self._scorer.shape
        normal = self._rng.standard_normal
        parts = [basics]
        for draw in range(DRAWS):
            if self._scorer.clock.expired:
                break
            spread = SPREADS[draw % len(SPREADS)]
            disturbed = prices * np.exp(spread * (normal((slots, relays)) + normal((slots, 1))))
            more_rf = disturbed[RF] * np.expm1(SPLIT_SPREAD * spread * normal((slots, relays)))
            disturbed[RF] += more_rf
            disturbed[SELECTED] -= more_rf * self._terms.most_rf / 2
            self._lagrangian.search(disturbed, self._effort(disturbed), afresh=True)
            parts.append(self._lagrangian.slots.offers())
        return Actions.joined(parts)

    def _beam(self, priced: Priced) -> Beam:
        """Its actions have the worths that the link gives them. Those at a step can do with no less power."""
        slots, relays = self._scorer.shape
        prices = self._lagrangian.prices(priced.multipliers)
        actions = self._menu(prices, Actions.joined([priced.actions, Actions.idle(np.arange(slots), relays)]))

        def worths(power: np.ndarray) -> np.ndarray:
            return self._scorer.problem.worths(actions.slot, actions.relays["split"][:, None], power[:, None])[:, 0]

        power = np.minimum(ROUNDING * actions.relays["power"], 1.0)
        worth = worths(power)
        actions.relays["power"] = power = trimmed_w(worths, power, worth)
        at_a_step = worths((1 - STEP_WIDTH) * power) < (1 - STEP_HEIGHT) * worth
        return Beam(self._terms, actions._replace(worth=worth), prices, np.where(at_a_step, np.inf, 0.0))

    def try_out(self, point: Point) -> None:
        """Give a schedule of the relaxed instance to the inner solver."""
        scorer = self._scorer
        points = [point]
        if (silent := self._terms.silent_is_cheaper & ~point.selected).any():
            points.append(Point(point.selected | silent, point.split, point.power))
        for each in points:
            scorer.offer(scorer.problem.replay(each))
            if not scorer.clock.expired:
                scorer.evaluate(Selection(each.selected, each, to_beat_bps=scorer.best.utility_bps))

    def search(self, priced: Priced, width: int) -> None:
        """One beam search at prices near `priced`."""
        for point in self._beam(priced).search(width, self._rng, self._scorer.clock)[:FINALISTS]:
            self.try_out(point)
        self._scorer.record_gain()


class LevelGuided(Guided):
    """The same where the least slot counts. All actions reach one level, so only energy tells them apart."""

    _aim = 1.0  # the share of its usual level that a beam aims at, until one has served every slot

    def _effort(self, prices: np.ndarray) -> Effort:
        return self._lagrangian.level_effort(prices, LEVEL_PRECISION, MENU_NODES)

    def _lone_relays(self) -> Actions:
        """Each relay alone, which is the cheapest way to serve a slot at all."""
        slot, relay = (np.tile(each, len(LONE_SPLITS)) for each in np.nonzero(self._terms.may_select))
        piece = self._terms.pieces[slot, relay, 0]
        actions = Actions.idle(slot, self._scorer.shape[1])
        share = np.repeat(LONE_SPLITS, slot.size // len(LONE_SPLITS))
        split = piece["least"] + share * (piece["most"] - piece["least"])
        rf = self._lagrangian.slots.split_harvest(slot, relay, split)
        for name, value in (("choice", 1), ("split", split), ("power", 1.0), ("root", 1.0), ("rf", rf)):
            actions.relays[name][np.arange(slot.size), relay] = value
        return self._lagrangian.at_level(actions)

    def _beam(self, priced: Priced) -> Beam:
        scorer = self._scorer
        lagrangian = self._lagrangian
        reached = scorer.best.utility_bps / scorer.problem.unit_bps
        lagrangian.level = reached + self._rng.uniform(*LEVEL_STEPS) * (priced.bound - reached)
        if not reached:
            lagrangian.level *= self._aim
            self._aim = max(self._aim / RETREAT, 1e-9)
        priced = guide_level(lagrangian, priced, scorer.history)
        prices = lagrangian.prices(priced.multipliers)
        actions = self._menu(prices, Actions.joined([priced.actions, self._lone_relays()]))
        elasticity = SHORTFALL * float(abs(priced.actions.costs(prices)).max(initial=0.0)) or 1.0
        return Beam(
            self._terms, actions._replace(worth=0 * actions.worth), prices, np.full(actions.slot.size, elasticity)
        )


def guided_search(scorer: Scorer, lagrangian: Lagrangian, rng: np.random.Generator) -> Guided:
    """The one for the problem's utility."""
    return (LevelGuided if scorer.problem.utility.least_counts else Guided)(scorer, lagrangian, rng)
