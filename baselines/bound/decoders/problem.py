"""The sets of senders, from the smallest up. If one cannot win even with free power, no set that holds it can."""

from typing import NamedTuple

import numpy as np

from ....support.jit import kernel, tight_kernel
from ...clock import Clock
from ...inner.problem import Point, Problem
from ..actions import ACTION, IDLE
from ..built_in import BuiltInProblem
from ..energy import POWER, RF, SELECTED, EnergyTerms
from ..harvest import concave_lines
from ..slot_problem import SAFETY, Effort
from .ellipsoid import Ellipsoid
from .senders import DECODER, DecodeSlot, Work, least_split, maximise

OFFERS = 6  # sets kept for each slot
MOST_SETS = 400  # of several senders that are looked at in one slot; all sets of 8 relays are 255
SURELY = 1 + 1e-6  # on a split, so that rounding cannot keep a sender from decoding
ROUGH = 4.0  # tolerances: how precisely a bound with free power is found


class _Found(NamedTuple):
    """The best sets of a slot."""

    values: np.ndarray  # [offer], -inf where there is none
    actions: np.ndarray  # [offer, relay] of ACTION


@tight_kernel
def _keep(slot: DecodeSlot, senders: np.ndarray, value: float, variables: np.ndarray, found: _Found) -> None:
    """Put an action in the place of the worst that is kept, if it is better."""
    worst = 0
    for i in range(found.values.size):
        worst = i if found.values[i] < found.values[worst] else worst
    if value <= found.values[worst]:
        return
    found.values[worst] = value
    for own in found.actions[worst]:
        own.choice = IDLE
        own.split = own.power = 0.0
    for i, l in enumerate(senders):
        own = found.actions[worst, l]
        relay = slot.relays[l]
        own.choice = 1
        own.power = variables[2 + i]
        own.split = relay.most_split
        if relay.rf_worth > 0:
            own.split = min(SURELY * least_split(relay, variables[0], variables[1])[0], relay.most_split)


@kernel
def _bound_slot(slot: DecodeSlot, may_send: np.ndarray, most: int, sets: int, tolerance: float, found: _Found) -> float:
    """A bound on the value of every set of at most `most` senders, for which at most so many `sets` are solved.

    A set is extended only by relays later in `may_send`, so each is met once. One that is not extended counts with its
    bound at free power, which covers all that would have grown from it.
    """
    size = 2 + most
    body = Ellipsoid(np.empty(size), np.empty((size, size)), np.empty(size), np.empty(size))
    work = Work(body, np.empty(size), np.empty(size), np.empty(size))
    waiting = np.empty((may_send.size + MOST_SETS, most), np.int64)  # each set's places in `may_send`, rising
    sizes = np.ones(len(waiting), np.int64)
    senders = np.empty(most, np.int64)
    for place in range(may_send.size):
        waiting[place, 0] = place
    count = may_send.size
    taken = 0
    best = bound = -np.inf
    while taken < count:
        places = waiting[taken, : sizes[taken]]
        taken += 1
        own = senders[: places.size]
        for i in range(places.size):
            own[i] = may_send[places[i]]
        rough, _ = maximise(slot, own, True, best, ROUGH * tolerance, work)
        larger = may_send.size - 1 - places[-1] if places.size < most else 0
        if rough <= best + tolerance or sets <= 0:
            bound = max(bound, rough)
            continue
        sets -= 1
        own_bound, value = maximise(slot, own, False, best, tolerance, work)
        _keep(slot, own, value, work.best, found)
        best = max(best, value)
        if count + larger > len(waiting):
            bound = max(bound, rough)
            continue
        bound = max(bound, min(own_bound, rough))
        for step in range(larger):
            for i in range(places.size):
                waiting[count, i] = places[i]
            waiting[count, places.size] = places[-1] + 1 + step
            sizes[count] = places.size + 1
            count += 1
    return bound


class Decoders(BuiltInProblem):
    """See `BuiltInProblem`."""

    def __init__(self, problem: Problem, terms: EnergyTerms, clock: Clock) -> None:
        super().__init__(problem, terms, clock)
        k = problem.instance.constants
        gains = problem.instance.gains.swapaxes(1, 2)
        self._first_terminal = 1 if k.one_way else 0
        self._relays = relays = np.zeros(problem.shape, DECODER)
        relays["up"] = (gains * k.sent_power_w)[..., ::-1] / k.relay_noise_w
        relays["amplitude"] = np.sqrt(gains * problem.units.power_w[..., None] / k.terminal_noise_w)
        relays["most_split"] = terms.pieces["most"][..., 0]
        self._lines = concave_lines(terms.pieces)
        # With a sender that hears neither terminal, the slot has the worth of silence.
        self._may_send = terms.may_select & (problem.units.power_w > 0) & (relays["up"].sum(axis=2) > 0)
        sending = self._may_send[..., None]
        down = self.added[:, None] + (sending * relays["amplitude"]).sum(axis=1) ** 2
        rates = np.log1p(np.minimum((sending * relays["up"]).max(axis=1), down))
        self.ceiling = np.maximum(self.worths_of(SAFETY * rates), self.silent)
        slots = problem.shape[0]
        self._found = _Found(np.full((slots, OFFERS), -np.inf), np.zeros((slots, OFFERS, problem.shape[1]), ACTION))
        self._not_sending = np.zeros(problem.shape, ACTION)

    def search_relayed(self, prices: np.ndarray, level: float, effort: Effort, afresh: bool) -> np.ndarray:
        """See `BuiltInProblem.search_relayed`. A relay that is selected and does not send need not decode.

        So each relay is granted the most that it can gain, and a sender gives that back. No sender then adds to a set's
        value by anything but the rates, which is why a set's bound with free power covers all larger sets.
        """
        granted = self.optional_gains(prices)
        self._not_sending = self.cheapest(granted > 0, np.maximum(prices, 0.0)).relays
        self._relays["fixed"] = -prices[SELECTED] - granted
        self._relays["power_price"] = prices[POWER]
        self._relays["rf_worth"] = np.maximum(-prices[RF], 0.0) * (self.terms.most_rf > 0)
        self._found.values.fill(-np.inf)
        bounds = granted.sum(axis=1)
        for b, tolerance in enumerate(effort.tolerance):
            slot = DecodeSlot(self._relays[b], self._lines[b], self._first_terminal, self.added[b], level / SAFETY)
            found = _Found(self._found.values[b], self._found.actions[b])
            may_send = np.flatnonzero(self._may_send[b])
            sets = 0 if self.clock.expired else effort.nodes - 1
            bounds[b] += _bound_slot(slot, may_send, self.most_selected, sets, tolerance, found)
        return bounds if level else bounds + (SAFETY - 1) * self.ceiling

    def offers_relayed(self) -> tuple[np.ndarray, np.ndarray]:
        """See `BuiltInProblem.offers_relayed`."""
        slot, _ = where = np.nonzero(self._found.values > -np.inf)
        relays = self._found.actions[where]
        self.fill_harvest(slot, relays)
        with_others = np.where(relays["choice"] != IDLE, relays, self._not_sending[slot])
        allowed = (with_others["choice"] != IDLE).sum(axis=1) <= self.most_selected
        return slot, np.where(allowed[:, None], with_others, relays)

    def rates_relayed(self, point: Point) -> np.ndarray:
        """See `BuiltInProblem.rates_relayed`. The greatest sum is min(a + b, m), and its lesser rate min(a, b, m/2)."""
        sends = (point.selected & (point.power > 0))[..., None]
        up = np.where(sends, point.split[..., None] * self._relays["up"], np.inf)
        amplitude = (sends * self._relays["amplitude"] * np.sqrt(point.power)[..., None]).sum(axis=1)
        down = self.added[:, None] + amplitude**2
        each = np.log1p(np.where(sends.any(axis=1), np.minimum(up.min(axis=1), down), 0.0))
        total = np.minimum(each.sum(axis=1), np.log1p(up.sum(axis=2).min(axis=1)))
        lesser = np.minimum(each.min(axis=1), total / 2)
        return np.column_stack([lesser, np.maximum(total - lesser, np.log1p(self.direct))])
