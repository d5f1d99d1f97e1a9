"""Between the env's observations and those that an agent learned on, and from observations back to views."""

import math
from typing import NamedTuple

import numpy as np

from ..envs import InputError, Scenario, Views
from ..envs.observations import SHARED_FEATURES, TRAIT_FEATURES, TYPICAL_RATE, relay_width, typical_slot_j
from ..envs.system.instance import DAY_S

_BELOW_ONE = 1 - 2.0**-25  # stands for a feature that float32 rounded up to 1


class Layout(NamedTuple):
    """The observation that an agent learned on. Its relays differed if `traits`, and S2 heard S1 if `direct`."""

    relays: int
    lookahead: int
    traits: bool
    direct: bool

    @property
    def width(self) -> int:
        """The number of each relay's features."""
        return relay_width(self.lookahead, self.traits, self.direct)

    @property
    def size(self) -> int:
        """The number of all features."""
        return self.relays * self.width + SHARED_FEATURES

    @property
    def size_per_slot_ahead(self) -> int:
        """The number of features that one more slot of lookahead adds."""
        return self._replace(lookahead=self.lookahead + 1).size - self.size

    def fit(self, observations: np.ndarray, any_relays: bool = False) -> np.ndarray:
        """An env's observations [env, feature] in this layout: traits are dropped, or added as 0, which means alike.

        With `any_relays`, those of another number of relays pass as they are.
        """
        if observations.shape[1:] == (self.size,):
            return observations
        if observations.shape[1:] != (self._replace(traits=not self.traits).size,):
            if any_relays and (observations.shape[-1] - SHARED_FEATURES) % self.width == 0:
                return observations
            raise InputError(
                f"an observation has shape {observations.shape[1:]}: "
                f"the agent needs those of an env with relays = {self.relays} and lookahead = {self.lookahead}"
            )
        own = observations[:, :-SHARED_FEATURES].reshape(len(observations), self.relays, -1)
        own = np.pad(own, ((0, 0), (0, 0), (0, TRAIT_FEATURES))) if self.traits else own[..., :-TRAIT_FEATURES]
        return np.hstack([own.reshape(len(observations), -1), observations[:, -SHARED_FEATURES:]])


def _ratio(feature: np.ndarray) -> np.ndarray:
    """The value over its reference, of a feature (value − reference) / (value + reference)."""
    return (1 + feature) / (1 - np.minimum(feature, _BELOW_ONE))


def slots_of(observations: np.ndarray, scenario: Scenario) -> np.ndarray:
    """The slot [env] that each observation is of. One from after an episode's end counts as of its last slot."""
    share_left = (observations[:, -SHARED_FEATURES].astype(float) + 1) / 2
    return np.rint(scenario.slots * (1 - share_left)).astype(int).clip(0, scenario.slots - 1)


def views_of(observations: np.ndarray, scenario: Scenario, slot: int, lookahead: int = 0) -> Views:
    """The views that observations [env, feature] of one slot were made from, to float32's precision."""
    constants, observations = scenario.constants, observations.astype(float)
    own = observations[:, :-SHARED_FEATURES].reshape(len(observations), scenario.relays, -1).swapaxes(1, 2)
    stored_share, stored_slots, last_rf, last_renewable = own[:, 4:8].swapaxes(0, 1)
    sine, cosine, running_min = observations[:, -3:].T
    gains = scenario.midway_gain * _ratio(own[:, :4]) ** 2
    slot_j = np.array([typical_slot_j(constants.record, l) for l in range(scenario.relays)])
    # Of a store's two features, the one that is further from its ends holds more digits.
    by_share, by_slots = constants.capacity_j * (stored_share + 1) / 2, 2 * slot_j * _ratio(stored_slots)
    direct = {}
    if constants.hears_directly:
        for at, name in enumerate(("mean_direct_gain", "direct_gain"), relay_width(lookahead)):
            direct[name] = scenario.midway_gain * _ratio(own[:, at, 0]) ** 2
    return Views(
        constants=constants,
        slot=slot,
        slots=scenario.slots,
        time_s=np.arctan2(sine, cosine) / (2 * math.pi) % 1 * DAY_S,
        gains=gains[:, :2],
        mean_gains=gains[:, 2:],
        stored_j=np.where(1 + stored_share > 1 - stored_slots, by_share, by_slots),
        last_rf_j=slot_j / 2 * _ratio(last_rf),
        last_renewable_j=slot_j / 2 * _ratio(last_renewable),
        running_min_bps=TYPICAL_RATE * constants.bandwidth_hz * _ratio(running_min) + (0.0 if slot else np.inf),
        **direct,
    )
