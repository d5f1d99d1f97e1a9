"""The slot problem of amplify-and-forward with any number of relays, under the built-in utilities (docs/bound.md)."""

import numpy as np

from ....envs.system.link import rates_bps
from ...clock import Clock
from ...inner.coefficients import find_coefficients
from ...inner.problem import Point, Problem
from ..actions import ACTION, Actions
from ..energy import KINDS, POWER, RF, SELECTED, EnergyTerms
from ..harvest import at_least_split, used
from ..slot_problem import SAFETY, Effort, SlotProblem
from .offers import Offers
from .response import RELAY
from .search import Subproblems, bound_slots, revalue

OFFERS = 6  # sets of relays kept for each slot
NODES_AT_ONCE = 500_000  # times relays, between two looks at the clock: a fraction of a second at worst
AGREEMENT = 1e-7  # relative, between the formula's worths and those of the physics
OTHER_RATES = "the physics gives other rates than the formula that is bounded: pass a changed formula as forwarding"


class Chords(SlotProblem):
    """See `SlotProblem`. Its worth is the sum of the rates, and a level is one that each rate must reach.

    Once `clock` has expired, each slot gets only its quickest bound.
    """

    def __init__(self, problem: Problem, terms: EnergyTerms, clock: Clock) -> None:
        super().__init__(problem, terms)
        self._clock, self._coefficients = clock, find_coefficients(problem, exact=True)
        (signal, noise, offset), (slots, relays) = self._coefficients, problem.shape
        self._silent_terminals = 2 - signal.shape[1]
        self._relays = np.zeros((slots, relays), RELAY)
        for q, name in enumerate("12"[self._silent_terminals :]):
            self._relays[f"amplitude{name}"] = np.sqrt(signal[:, q])
            self._relays[f"noise{name}"] = noise[:, q]
        self._relays["offset"] = offset
        self._relays["fixed_power"] = problem.terms.fixed_power
        self._choices = np.zeros((slots, relays, 2), np.int8)
        self._choices[..., 1] = used(terms.pieces).sum(axis=2) * terms.may_select
        # Cauchy-Schwarz: SNR ≤ Σ A/(t + C) for any weights t that add up to 1.
        amplitude = np.sqrt(signal)
        heard = amplitude > 0
        weights = amplitude / np.where(heard, amplitude.sum(axis=2, keepdims=True), 1.0)
        self._ceiling_snr = self._at_both(SAFETY * (signal / np.where(heard, weights + noise, 1.0)).sum(axis=2))
        self.ceiling = SAFETY * self._worths(self._ceiling_snr)
        self._offers = Offers(np.full((slots, OFFERS), -np.inf), np.zeros((slots, OFFERS, relays), ACTION))
        self._searched_level = 0.0

    def _at_both(self, snrs: np.ndarray) -> np.ndarray:
        """[slot, 2] from the SNRs of the terminals that receive."""
        return np.pad(snrs, ((0, 0), (self._silent_terminals, 0)))

    def _worths(self, snrs: np.ndarray) -> np.ndarray:
        problem = self.problem
        return (
            problem.utility.worth_bps(problem.instance.constants, problem.unit_bps * np.log1p(snrs)) / problem.unit_bps
        )

    def _subproblems(self, prices: np.ndarray, level: float, part: slice = slice(None)) -> Subproblems:
        relays, snr = self._relays[part], float(np.expm1(level))
        relays["selection_price"] = prices[SELECTED, part]
        relays["power_price"] = prices[POWER, part]
        relays["rf_worth"] = -prices[RF, part]
        return Subproblems(
            relays=relays,
            pieces=self.terms.pieces[part],
            choices=self._choices[part],
            ceiling=self._ceiling_snr[part],
            level1=0.0 if self._silent_terminals else snr,
            level2=snr,
            most_selected=self.problem.instance.constants.most_selected(relays.shape[1]),
        )

    def search(self, prices: np.ndarray, level: float, effort: Effort, afresh: bool = False) -> np.ndarray:
        """See `SlotProblem.search`."""
        self._searched_level = level
        if afresh:
            self._offers.values.fill(-np.inf)
        slots, relays = self.problem.shape
        bounds, step = np.empty(slots), max(NODES_AT_ONCE // (effort.nodes * relays), 1)
        for part in (slice(first, first + step) for first in range(0, slots, step)):
            own = Effort(effort.tolerance[part], 1 if self._clock.expired else effort.nodes)
            offers = Offers(self._offers.values[part], self._offers.actions[part])
            bounds[part] = bound_slots(self._subproblems(prices, level, part), own, offers)
        return bounds

    def _values(self, slot: np.ndarray, relays: np.ndarray, level: float) -> np.ndarray:
        """The actions' values with free energy. With a level, this scales them to it."""
        free = self._subproblems(np.zeros((KINDS, *self.problem.shape)), level)
        return revalue(free, np.ascontiguousarray(slot), relays)

    def offers(self) -> Actions:
        """See `SlotProblem.offers`."""
        slot, _ = where = np.nonzero(self._offers.values > -np.inf)
        relays, level = self._offers.actions[where], self._searched_level
        return Actions(slot, relays, np.full(slot.size, level) if level else self._values(slot, relays.copy(), 0.0))

    def at_level(self, actions: Actions, level: float) -> Actions:
        """See `SlotProblem.at_level`."""
        relays = actions.relays.copy()
        reached = self._values(actions.slot, relays, level) > -np.inf
        return Actions(actions.slot, relays, np.full(reached.size, level)).only(reached)

    def check(self, point: Point) -> None:
        """The SNR's formula must give the rates that the physics does."""
        problem = self.problem
        rate_bps = rates_bps(
            problem.instance.constants, problem.instance.channel, point.split, point.power * problem.units.power_w
        )
        snrs = self._at_both(self._coefficients.snrs(point))
        if not np.allclose(problem.unit_bps * np.log1p(snrs), rate_bps, AGREEMENT, 0.0):
            self.doubt = OTHER_RATES


class TargetChords(Chords):
    """Under `throughput`, a slot takes the cheapest action that reaches the target, or else the cheapest of all."""

    has_steps = True

    def __init__(self, problem: Problem, terms: EnergyTerms, clock: Clock) -> None:
        super().__init__(problem, terms, clock)
        k = problem.instance.constants
        self._level = problem.utility.level_bps(k) / problem.unit_bps / SAFETY
        self._worth = problem.utility.step_bps(k) / problem.unit_bps
        self._unserved = Actions.idle(np.arange(0), problem.shape[1])

    def search(self, prices: np.ndarray, level: float, effort: Effort, afresh: bool = False) -> np.ndarray:
        """See `SlotProblem.search`."""
        gains = np.maximum(self.selection_gains(prices), 0.0) * self.terms.may_select
        most_selected = self.problem.instance.constants.most_selected(gains.shape[1])
        gains *= (-gains).argsort(axis=1).argsort(axis=1) < most_selected
        self._unserved = self._cheapest(gains > 0, prices)
        served = self.limits.counted(slice(None), self._worth) + super().search(prices, self._level, effort, afresh)
        return np.maximum(served, self.limits.counted(slice(None), 0.0) + gains.sum(axis=1))

    def _cheapest(self, selected: np.ndarray, prices: np.ndarray) -> Actions:
        """The relays `selected` [slot, relay] with their most harvest, and with power only where that is paid for."""
        actions = Actions.idle(np.arange(len(selected)), selected.shape[1])
        piece = at_least_split(self.terms.pieces).argmax(axis=2)
        actions.relays["choice"] = selected * (1 + piece)
        actions.relays["split"] = selected * np.take_along_axis(self.terms.pieces["least"], piece[..., None], 2)[..., 0]
        actions.relays["power"] = selected * (prices[POWER] < 0)
        actions.relays["rf"] = selected * self.terms.most_rf
        return actions.only(selected.sum(axis=1) > 0)

    def offers(self) -> Actions:
        """See `SlotProblem.offers`."""
        served = super().offers()
        return Actions.joined([served._replace(worth=np.full(served.slot.size, self._worth)), self._unserved])
