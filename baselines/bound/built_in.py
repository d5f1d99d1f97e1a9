"""What the slot problems of the built-in links share: the direct link, and the target of `throughput`.

A slot takes the better of two kinds of action. Either relays carry its rate, which each link bounds by its own algebra.
Or they add nothing to the worth of silence, and then each does what is cheapest.
"""

import numpy as np

from ...envs.system.link import rates_bps
from ..clock import Clock
from ..inner.problem import Point, Problem
from .actions import Actions
from .energy import POWER, EnergyTerms
from .harvest import at_least_split
from .slot_problem import SAFETY, Effort, SlotProblem

AGREEMENT = 1e-7  # relative, between the formula's rates and those of the physics
OTHER_RATES = "the physics gives other rates than the formula that is bounded: pass a changed formula as forwarding"


class BuiltInProblem(SlotProblem):
    """See `SlotProblem`. A subclass gives the methods that end in `_relayed`, in which a rate is its log(1 + SNR).

    Attributes:
        direct: [slot], the direct link's SNR; 0 if there is none.
        added: [slot], the part of it that S2 adds to the relays' SNR.
        silent: [slot], above the worth of a slot with no relay.
        must_send: whether `search_relayed` covers only actions in which every selected relay helps.
    """

    must_send = True

    def __init__(self, problem: Problem, terms: EnergyTerms, clock: Clock) -> None:
        super().__init__(problem, terms, clock)
        k = problem.instance.constants
        utility = problem.utility
        self.direct = k.sent_power_w[0] * problem.instance.channel.heard_gain(k) / k.terminal_noise_w
        self.added = self.direct if k.direct_link == "combine" else 0 * self.direct
        self.most_selected = k.most_selected(problem.shape[1])
        self._target = utility.level_bps(k) / problem.unit_bps / SAFETY
        self._step = utility.step_bps(k) / problem.unit_bps
        self.has_steps = self._target > 0
        self.silent = self.worths_of(SAFETY * np.column_stack([0 * self.direct, np.log1p(self.direct)]))
        self._level = 0.0
        self._unrelayed = Actions.idle(np.arange(0), problem.shape[1])

    def worths_of(self, rates: np.ndarray) -> np.ndarray:
        """The worths [slot] of rates [slot, 2]."""
        problem = self.problem
        return problem.utility.worth_bps(problem.instance.constants, problem.unit_bps * rates) / problem.unit_bps

    def search_relayed(self, prices: np.ndarray, level: float, effort: Effort, afresh: bool) -> np.ndarray:
        """As `search`, where relays carry the rate. The worth is the sum of the rates, and each must reach a level."""
        raise NotImplementedError

    def offers_relayed(self) -> tuple[np.ndarray, np.ndarray]:
        """The slots [action] and the relays [action, relay] of the good actions that `search_relayed` met."""
        raise NotImplementedError

    def sums_relayed(self, slot: np.ndarray, relays: np.ndarray) -> np.ndarray:
        """The sum of the rates of such actions."""
        return self.problem.worths(slot, relays["split"][:, None], relays["power"][:, None])[:, 0]

    def rates_relayed(self, point: Point) -> np.ndarray:
        """By the formula that is bounded, a schedule's rates [slot, 2], in either order."""
        raise NotImplementedError

    def search(self, prices: np.ndarray, level: float, effort: Effort, afresh: bool = False) -> np.ndarray:
        """See `SlotProblem.search`. With a target, the relays' action is the cheapest that reaches it:

        bound = max( relayed worth − its cost,  silent worth + Σ over the `most_selected` best relays of max(gain, 0) )
        """
        self._level = level
        relayed = self.search_relayed(prices, level or self._target, effort, afresh)
        if self._target:
            relayed += self.limits.counted(slice(None), self._step)
        elif not (self.must_send or self.direct.any()):
            return relayed
        gains = self.optional_gains(prices)
        rank = (-gains).argsort(axis=1).argsort(axis=1)
        gains[rank >= self.most_selected] = 0.0
        unrelayed = self.counted(self.silent, level)
        worth = np.full(len(gains), level) if level else self.silent
        self._unrelayed = self.cheapest(gains > 0, prices)._replace(worth=worth).only(unrelayed > -np.inf)
        return np.maximum(relayed, unrelayed + gains.sum(axis=1))

    def cheapest(self, selected: np.ndarray, prices: np.ndarray) -> Actions:
        """The relays `selected` [slot, relay] with their most harvest, and with power only where that is paid for."""
        actions = Actions.idle(np.arange(len(selected)), selected.shape[1])
        piece = at_least_split(self.terms.pieces).argmax(axis=2)
        actions.relays["choice"] = selected * (1 + piece)
        actions.relays["split"] = selected * np.take_along_axis(self.terms.pieces["least"], piece[..., None], 2)[..., 0]
        actions.relays["power"] = selected * (prices[POWER] < 0)
        actions.relays["rf"] = selected * self.terms.most_rf
        return actions

    def offers(self) -> Actions:
        """See `SlotProblem.offers`."""
        slot, relays = self.offers_relayed()
        known = self._level or self._step
        worth = np.full(slot.size, known) if known else self.sums_relayed(slot, relays)
        return Actions.joined([Actions(slot, relays, worth), self._unrelayed])

    def check(self, point: Point) -> None:
        """The formula must give the rates that the physics does."""
        problem = self.problem
        power_w = point.power * problem.units.power_w
        rate_bps = rates_bps(problem.instance.constants, problem.instance.channel, point.split, power_w)
        if not np.allclose(problem.unit_bps * np.sort(self.rates_relayed(point)), np.sort(rate_bps), AGREEMENT, 0.0):
            self.doubt = OTHER_RATES
