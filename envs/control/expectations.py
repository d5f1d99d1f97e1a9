"""What a controller may expect of a scenario before any episode: averages over some of its training episodes."""

import math
from typing import NamedTuple

import numpy as np

from ..scenarios.batch import draw_batch
from ..scenarios.scenario import Scenario
from ..scenarios.streams import episode_keys
from ..system.instance import Instance
from ..system.link import Channel
from ..views import View, Views
from .harvests import Harvests
from .slot import Slots

_EPISODES = 256
_MAX_GAINS = 1_000_000  # between relays, over all the episodes: large ones are drawn in smaller numbers
_SEED = 2**40 + 1  # apart from the seeds that users train with
_DEEPEST_FADE = 1e-3  # deeper ones would dominate a fit in logarithms
_NOMINAL_ERROR_DB = 2.0  # for a lone instance with inexact gains, whose errors could be measured only on its future
_NOMINAL_HARVESTS = np.array([[0.0], [1.0], [2.0]])  # likewise, times the last one


def log_fading_of(gains: np.ndarray, mean_gains: np.ndarray) -> np.ndarray:
    """The logarithm of gains over their means, with a floor under deep fades."""
    return np.log(np.maximum(gains / np.maximum(mean_gains, 1e-300), _DEEPEST_FADE))


def _harvests(scenario: Scenario, drawn_w: np.ndarray) -> tuple[Harvests, ...]:
    """`Expectations.harvests`, from draws [episode, slot, relay]."""
    if not scenario.constants.renewable_j_per_w:  # none of it reaches a store
        return (Harvests.of(0 * drawn_w[0]),)
    if scenario.renewable in ("bernoulli", "truncated-normal") and not scenario.channels_path:  # all slots are alike
        drawn_w = drawn_w.reshape(-1, 1, scenario.relays)
    return tuple(map(Harvests.of, drawn_w.swapaxes(0, 1)))


class Expectations(NamedTuple):
    """The mean renewable power, and how far measured gains can be trusted.

    Attributes:
        renewable_w: [slot, relay]. It has no rows for a lone instance, which has no law.
        error_db: the deviation of the true gains around `likely_gains`; 0 if the measurements are exact.
        trust: the slope of the true fading over the measured, in logarithms.
        offset: that line's intercept.
        harvests: those that may come in each slot, or one for all slots. Only same-slot needs and has them.
    """

    renewable_w: np.ndarray
    error_db: float = 0.0
    trust: float = 1.0
    offset: float = 0.0
    harvests: tuple[Harvests, ...] = ()

    @classmethod
    def of(cls, source: Scenario | Instance) -> "Expectations":
        """Always the same for one scenario."""
        if isinstance(source, Instance):
            return cls(np.empty((0, source.relays)), 0.0 if source.known_gains is None else _NOMINAL_ERROR_DB)
        count = min(max(_MAX_GAINS // (source.slots * source.relays**2), 1), _EPISODES)
        batch = draw_batch(source, episode_keys(_SEED, "train", 0, count), "train")
        renewable_w = batch["renewable_w"].mean(axis=0)
        harvests = _harvests(source, batch["renewable_w"]) if source.constants.same_slot else ()
        if "known_gains" not in batch.arrays:
            return cls(renewable_w, harvests=harvests)
        known, true = (log_fading_of(batch[name], batch["mean_gains"][:, None]) for name in ("known_gains", "gains"))
        trust = float(np.mean((known - known.mean()) * true) / known.var()) if known.var() > 0 else 0.0
        errors = true - trust * known
        return cls(renewable_w, float(errors.std()) * 10 / math.log(10), trust, float(errors.mean()), harvests)

    @classmethod
    def plain(cls, source: Scenario | Instance) -> "Expectations":
        """For rules that take the gains as measured, and count on a harvest only where it can be spent in its slot."""
        if not source.constants.same_slot:
            return cls(np.zeros((1, 1)))
        return cls.of(source)._replace(error_db=0.0, trust=1.0, offset=0.0)

    def _channel(self, views: View | Views) -> Channel:
        constants, (gains, direct_gain) = views.constants, views.channel
        if constants.hears_directly:
            direct_gain = self.likely_gains(views.channel.heard_gain(constants), views.mean_direct_gain)
        return Channel(self.likely_gains(gains, views.mean_gains), direct_gain)

    def slots(self, views: View | Views) -> Slots:
        """This slot with the likely gains and the mean renewable harvest."""
        renewable_j = views.constants.renewable_j_per_w * self.coming_w(views, 1)[:, 0]
        return Slots.of(views.constants, self._channel(views), np.atleast_2d(views.stored_j), renewable_j)

    def outcomes(self, views: View | Views) -> Slots:
        """This slot as the slot optimiser takes it: under same-slot, once for each harvest that may come."""
        if not (views.constants.same_slot and views.constants.renewable_j_per_w):
            return self.slots(views)
        unharvested = Slots.of(views.constants, self._channel(views), np.atleast_2d(views.stored_j))
        if self.harvests:
            return unharvested.in_outcomes(self.harvests_in(views.slot))
        return unharvested.in_outcomes(Harvests(_NOMINAL_HARVESTS * self.coming_w(views, 1), np.full(3, 1 / 3)))

    def harvests_in(self, slot: int) -> Harvests:
        """Those that may come in a slot."""
        return self.harvests[slot % len(self.harvests)]

    def coming_w(self, views: View | Views, slots: int) -> np.ndarray:
        """The renewable power [episode or 1, slot, relay] to expect in this and the following slots.

        With no law, the last slot's goes on. An episode that outlasts the scenario's repeats its course.
        """
        if len(self.renewable_w):
            return self.renewable_w[None].take(np.arange(views.slot, views.slot + slots), axis=1, mode="wrap")
        joules_per_w = views.constants.renewable_j_per_w
        return (np.atleast_2d(views.last_renewable_j)[:, None] / (joules_per_w or 1.0)).repeat(slots, axis=1)

    def likely_gains(self, gains: np.ndarray, mean_gains: np.ndarray | float | None) -> np.ndarray:
        """The best guess of the true gains from measured ones: the noisier or older, the nearer to the mean."""
        if (self.trust, self.offset) == (1.0, 0.0) or mean_gains is None:
            return gains
        means = np.where(mean_gains, mean_gains, gains)  # an instance may lack the direct link's mean
        return means * np.exp(self.offset + self.trust * log_fading_of(gains, means))
