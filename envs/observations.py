"""What a causal policy knows, scaled into [-1, 1]: the observation. docs/environment.md gives its layout."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..support.jit import inline_kernel, tight_kernel
from .scenarios.batch import Batch, side_by_side
from .scenarios.scenario import Scenario
from .stepping import RunningEpisodes
from .system.constants import Constants
from .system.instance import DAY_S, Instance
from .system.record import System
from .views import View as View  # a released path

# The constants in which relays may differ. The size of the renewable source follows them.
_TRAITS = ("capacity_j", "leakage_j", "max_relay_power_w", "fixed_j", "idle_j", "amplifier_j_per_w")

RELAY_FEATURES = 8  # gains (2), mean gains (2), stored share, stored in slot costs, last RF, last renewable
LOOKAHEAD_FEATURES = 3  # for each slot ahead: gains (2), renewable
DIRECT_FEATURES = 2  # only with a direct link, after those: its mean gain and gain, then one for each slot ahead
TRAIT_FEATURES = len(_TRAITS) + 1  # only where relays differ, at the end
SHARED_FEATURES = 5  # share of slots left, 1 / slots left, time of day (2), running minimum

_TYPICAL_POWER = 0.1  # of P_max: a slot at this power is the unit of the energy features
_MEAN_GAINS = 2  # their place among a relay's features
_PADDING = 16  # a cache line: rows of 2^n bytes would all compete for the same few lines
TYPICAL_RATE = 3.0  # bandwidths: the running minimum at which its feature is 0


def relay_width(lookahead: int, unequal: bool = False, direct: bool = False) -> int:
    """The number of features of each relay. `relays_differ` says whether a scenario's relays are `unequal`."""
    width = RELAY_FEATURES + LOOKAHEAD_FEATURES * lookahead
    return width + (DIRECT_FEATURES + lookahead if direct else 0) + (TRAIT_FEATURES if unequal else 0)


def relay_traits(source: Scenario | Instance, constants: Constants | None = None) -> np.ndarray:
    """How each relay stands to the mean over the relays, [relay, TRAIT_FEATURES] in [-1, 1]; 0 where all are alike."""
    traits = np.zeros((source.relays, TRAIT_FEATURES), np.float32)
    values = [getattr(constants or source.constants, name) for name in _TRAITS]
    if isinstance(source, Scenario) and source.renewable in ("truncated-normal", "trace"):
        values.append(source.panel_area_m2 if source.renewable == "trace" else source.renewable_mean_w)
    for column, value in enumerate(values):
        if not isinstance(value, float) and np.ptp(value) > 0:
            traits[:, column] = (value - np.mean(value)) / (value + np.mean(value))
    return traits


def relays_differ(source: Scenario | Instance) -> bool:
    """Whether the observations of an env that is made from `source` include each relay's traits."""
    return bool(relay_traits(source).any())


def reference_gain(source: Scenario | Instance) -> float:
    """The gain at which a gain's feature is 0."""
    return source.midway_gain if isinstance(source, Scenario) else max(float(np.median(source.mean_gains)), 1e-300)


class _Present(NamedTuple):
    """What is observed anew in each slot. The first three are those of `RunningEpisodes`."""

    system: np.ndarray
    energy_j: np.ndarray
    running_min_bps: np.ndarray
    known_gains: np.ndarray  # [slot, relay, terminal, env]
    start_s: np.ndarray  # [env]
    amplitude: float  # the root of the reference gain


@inline_kernel
def _squash(value: float, reference: float) -> float:
    """tanh(ln(value/reference) / 2): logarithmic near the reference, bounded, and with no transcendental call."""
    return (value - reference) / (value + reference)


@inline_kernel
def typical_slot_j(k: System, l: int) -> float:
    """A relay's cost for a slot at a typical power: the unit of its energy features."""
    typical_j = k.fixed_j[l] + _TYPICAL_POWER * k.amplifier_j_per_w[l] * k.max_relay_power_w[l]
    return min(typical_j, k.capacity_j[l] / 2) if k.capacity_j[l] > 0 else typical_j


@tight_kernel
def _observe_gains(gains: np.ndarray, slot: int, amplitude: float, at: int, features: np.ndarray) -> None:
    """Fill each relay's features `at` and `at + 1` with its gains in a slot, or with -1 past the end."""
    slots, relays, _, envs = gains.shape
    width = (len(features) - SHARED_FEATURES) // relays
    for l in range(relays):
        for terminal in range(2):
            row = features[l * width + at + terminal]
            own = gains[min(slot, slots - 1), l, terminal]
            for i in range(envs):
                row[i] = _squash(math.sqrt(own[i]), amplitude) if slot < slots else -1.0


@tight_kernel
def _observe_direct(now: _Present, gains: np.ndarray, slot: int, at: int, features: np.ndarray) -> None:
    """Fill every relay's feature `at` with a slot of the direct link's `gains` [slot, env], or with -1 past the end."""
    slots, envs = gains.shape
    relays = now.known_gains.shape[1]
    width = (len(features) - SHARED_FEATURES) // relays
    own = gains[min(slot, slots - 1)]
    for l in range(relays):
        row = features[l * width + at]
        for i in range(envs):
            row[i] = _squash(math.sqrt(own[i]), now.amplitude) if slot < slots else -1.0


@tight_kernel
def _observe_ahead(
    now: _Present, slot: int, gains: np.ndarray, renewable_w: np.ndarray, lookahead: int, features: np.ndarray
) -> None:
    """Fill the features of the slots after `slot`, from forecasts [slot, relay, ..., env]."""
    k = now.system[0]
    slots, relays, envs = renewable_w.shape
    joules_per_w = k.renewable_share * k.slot_s
    width = (len(features) - SHARED_FEATURES) // relays
    for ahead in range(lookahead):
        at = RELAY_FEATURES + LOOKAHEAD_FEATURES * ahead
        later = slot + 1 + ahead
        _observe_gains(gains, later, now.amplitude, at, features)
        for l in range(relays):
            row = features[l * width + at + 2]
            power_w = renewable_w[min(later, slots - 1), l]
            harvest_j = typical_slot_j(k, l) / 2
            for i in range(envs):
                row[i] = _squash(joules_per_w * power_w[i], harvest_j) if later < slots else -1.0


@tight_kernel
def _observe(now: _Present, slot: int, features: np.ndarray, out: np.ndarray) -> None:
    """Fill the present's part of `features` [feature, env], and copy them all to `out` [env, feature]."""
    system, energy_j, running_min_bps, known_gains, start_s, amplitude = now
    k = system[0]
    slots, relays, _, envs = known_gains.shape
    width = (len(features) - SHARED_FEATURES) // relays
    _observe_gains(known_gains, slot, amplitude, min(slot, 0), features)  # 0, which as a literal would compile anew
    for l in range(relays):
        own = features[l * width :]
        capacity_j = k.capacity_j[l] or 1.0  # with no battery, the store is always empty
        slot_cost_j = typical_slot_j(k, l)
        stored_j, last_rf_j, last_renewable_j = energy_j[0, l], energy_j[1, l], energy_j[2, l]
        for i in range(envs):
            own[4, i] = 2 * stored_j[i] / capacity_j - 1
            own[5, i] = _squash(stored_j[i], 2 * slot_cost_j)
            own[6, i] = _squash(last_rf_j[i], slot_cost_j / 2)
            own[7, i] = _squash(last_renewable_j[i], slot_cost_j / 2)

    shared = features[relays * width :]
    typical_bps = TYPICAL_RATE * k.bandwidth_hz
    for i in range(envs):
        shared[0, i] = 2 * (slots - slot) / slots - 1
        shared[1, i] = 2 / max(slots - slot, 1) - 1
        shared[4, i] = _squash(running_min_bps[i], typical_bps) if slot else 1.0
    began_s = sine = cosine = -1.0
    for i in range(envs):
        if start_s[i] != began_s:  # episodes mostly share their start
            began_s = start_s[i]
            angle = 2 * math.pi * (began_s + slot * k.slot_s) / DAY_S
            sine, cosine = math.sin(angle), math.cos(angle)
        shared[2, i], shared[3, i] = sine, cosine
    for i in range(envs):
        for feature in range(len(features)):
            out[i, feature] = features[feature, i]


class Observer:
    """Makes the observations of `envs` envs. Their `size` and their scales follow from `source`."""

    def __init__(self, source: Scenario | Instance, envs: int, lookahead: int) -> None:
        self._source = source
        self._envs = envs
        self._lookahead = lookahead
        self._amplitude = math.sqrt(reference_gain(source))
        self._unequal = relays_differ(source)
        self._direct = source.constants.hears_directly
        self.relay_width = relay_width(lookahead, self._unequal, self._direct)
        self.size = source.relays * self.relay_width + SHARED_FEATURES

    @cached_property
    def _features(self) -> np.ndarray:
        """[feature, env]. The mean gains and the traits stay in it from slot to slot."""
        padding = _PADDING if self._envs > _PADDING else 0
        return np.empty((self.size, self._envs + padding), np.float32)

    def load(self, block: Batch) -> None:
        """Take in a block of one or more rounds of episodes."""
        self._known_gains = side_by_side(block["known_gains"], self._envs)
        self._mean_gains = side_by_side(block["mean_gains"][:, None], self._envs)
        self._start_s = np.ascontiguousarray(block["start_s"]).reshape(-1, self._envs)
        if self._lookahead:
            self._forecast_gains = side_by_side(block["forecast_gains"], self._envs)
            self._forecast_w = side_by_side(block["forecast_renewable_w"], self._envs)
        if self._direct:
            mean = block.mean_channel.heard_gain(block.constants)[:, None]
            direct = (
                mean,
                block["known_direct_gains"],
                block["forecast_direct_gains" if self._lookahead else "known_direct_gains"],
            )
            self._direct_gains = [side_by_side(each, self._envs) for each in direct]
        if self._unequal:
            by_relay = self._features[:-SHARED_FEATURES].reshape(self._source.relays, self.relay_width, -1)
            by_relay[:, -TRAIT_FEATURES:] = relay_traits(self._source, block.constants)[..., None]

    def unload(self) -> None:
        """Let go of the block."""
        for name in ("_known_gains", "_forecast_gains", "_forecast_w", "_direct_gains", "_now"):
            vars(self).pop(name, None)

    def start(self, episodes: RunningEpisodes, round_: int) -> None:
        """Turn to the episodes of one round of the block."""
        self._round = round_
        self._now = _Present(
            episodes.system,
            episodes.energy_j,
            episodes.running_min_bps,
            self._known_gains[round_],
            self._start_s[round_],
            self._amplitude,
        )
        _observe_gains(self._mean_gains[round_], 0, self._amplitude, _MEAN_GAINS, self._features)

    def observe(self, slot: int) -> np.ndarray:
        """The observations [env, feature] at the start of a slot."""
        if self._lookahead:
            gains, renewable_w = self._forecast_gains[self._round], self._forecast_w[self._round]
            _observe_ahead(self._now, slot, gains, renewable_w, self._lookahead, self._features)
        if self._direct:
            mean, known, forecast = (each[self._round] for each in self._direct_gains)
            at = relay_width(self._lookahead)
            _observe_direct(self._now, mean, 0, at, self._features)
            for ahead in range(1 + self._lookahead):
                _observe_direct(self._now, forecast if ahead else known, slot + ahead, at + 1 + ahead, self._features)
        out = np.empty((self._envs, self.size), np.float32)
        _observe(self._now, slot, self._features, out)
        return out
