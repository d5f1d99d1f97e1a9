"""The slot problem of amplify-and-forward with any number of relays, under the built-in utilities (docs/bound.md)."""

import numpy as np

from ...clock import Clock
from ...inner.coefficients import find_coefficients
from ...inner.problem import Point, Problem
from ..actions import ACTION, Actions
from ..built_in import BuiltInProblem
from ..energy import KINDS, POWER, RF, SELECTED, EnergyTerms
from ..harvest import used
from ..slot_problem import SAFETY, Effort
from .offers import Offers
from .response import RELAY
from .search import Subproblems, bound_slots, revalue

OFFERS = 6  # sets of relays kept for each slot
NODES_AT_ONCE = 500_000  # times relays, between two looks at the clock: a fraction of a second at worst


class Chords(BuiltInProblem):
    """See `BuiltInProblem`.

    A direct SNR d that is added only scales the signal: log(1 + d + SNR) = log(1 + d) + log(1 + SNR/(1 + d)), and
    d + SNR ≥ γ where SNR·γ/(γ − d) ≥ γ.
    """

    must_send = False

    def __init__(self, problem: Problem, terms: EnergyTerms, clock: Clock) -> None:
        super().__init__(problem, terms, clock)
        self._coefficients = find_coefficients(problem, exact=True)
        signal, noise, offset = self._coefficients
        slots, relays = problem.shape
        self._silent_terminals = 2 - signal.shape[1]
        self._relays = np.zeros((slots, relays), RELAY)
        self._amplitude2 = np.sqrt(signal[:, -1])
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
        self.ceiling = SAFETY * self.worths_of(self._rates(self._ceiling_snr))
        self._offers = Offers(np.full((slots, OFFERS), -np.inf), np.zeros((slots, OFFERS, relays), ACTION))

    def _at_both(self, snrs: np.ndarray) -> np.ndarray:
        """[slot, 2] from the SNRs of the terminals that receive."""
        return np.pad(snrs, ((0, 0), (self._silent_terminals, 0)))

    def _rates(self, snrs: np.ndarray) -> np.ndarray:
        """The rates [slot, 2] where the relays bring these SNRs."""
        return np.log1p(np.column_stack([snrs[:, 0], np.maximum(snrs[:, 1] + self.added, self.direct)]))

    def _subproblems(self, prices: np.ndarray, level: float, part: slice = slice(None)) -> Subproblems:
        relays = self._relays[part]
        snr = float(np.expm1(level))
        scale = 1 / (1 + self.added[part])
        if level:  # where the direct link reaches it, the relays are not asked
            scale = snr / np.where(snr > self.direct[part], snr - self.added[part], np.inf)
        relays["amplitude2"] = np.sqrt(scale)[:, None] * self._amplitude2[part]
        relays["selection_price"] = prices[SELECTED, part]
        relays["power_price"] = prices[POWER, part]
        relays["rf_worth"] = -prices[RF, part]
        return Subproblems(
            relays=relays,
            pieces=self.terms.pieces[part],
            choices=self._choices[part],
            ceiling=scale[:, None] * self._ceiling_snr[part],
            level1=0.0 if self._silent_terminals else snr,
            level2=snr,
            most_selected=self.most_selected,
        )

    def search_relayed(self, prices: np.ndarray, level: float, effort: Effort, afresh: bool) -> np.ndarray:
        """See `BuiltInProblem.search_relayed`."""
        if afresh:
            self._offers.values.fill(-np.inf)
        slots, relays = self.problem.shape
        bounds = np.empty(slots)
        step = max(NODES_AT_ONCE // (effort.nodes * relays), 1)
        for part in (slice(first, first + step) for first in range(0, slots, step)):
            own = Effort(effort.tolerance[part], 1 if self.clock.expired else effort.nodes)
            offers = Offers(self._offers.values[part], self._offers.actions[part])
            bounds[part] = bound_slots(self._subproblems(prices, level, part), own, offers)
        return bounds if level else bounds + np.log1p(self.added)

    def _values(self, slot: np.ndarray, relays: np.ndarray, level: float) -> np.ndarray:
        """The actions' values with free energy. With a level, this scales them to it."""
        free = self._subproblems(np.zeros((KINDS, *self.problem.shape)), level)
        return revalue(free, np.ascontiguousarray(slot), relays)

    def offers_relayed(self) -> tuple[np.ndarray, np.ndarray]:
        """See `BuiltInProblem.offers_relayed`."""
        where = np.nonzero(self._offers.values > -np.inf)
        return where[0], self._offers.actions[where]

    def sums_relayed(self, slot: np.ndarray, relays: np.ndarray) -> np.ndarray:
        """See `BuiltInProblem.sums_relayed`."""
        return self._values(slot, relays.copy(), 0.0) + np.log1p(self.added[slot])

    def rates_relayed(self, point: Point) -> np.ndarray:
        """See `BuiltInProblem.rates_relayed`."""
        return self._rates(self._at_both(self._coefficients.snrs(point)))

    def at_level(self, actions: Actions, level: float) -> Actions:
        """See `SlotProblem.at_level`."""
        relays = actions.relays.copy()
        reached = (self._values(actions.slot, relays, level) > -np.inf) | (self.silent[actions.slot] >= level)
        return Actions(actions.slot, relays, np.full(reached.size, level)).only(reached)
