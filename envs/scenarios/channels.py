"""Geometry, path loss and fading, for a batch of episodes.

Links are numbered relay by relay: terminal 1, terminal 2, then each earlier relay. So a link keeps its number, and
with it its random stream, when relays are added. The direct link has a purpose of its own, and is link 0 of that.

The arrays keep the episodes side by side in memory, which lets the processor vectorise (see `batch.side_by_side`).
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...support.jit import tight_kernel
from ..system.instance import as_array
from .keys import ScenarioKeys
from .path_loss import path_gain
from .streams import CHUNK, DIRECT, FADING, POSITION, Streams, generator, next_normals, open_streams, uniform


class Rician(NamedTuple):
    """An amplitude of unit mean power: a direct part, plus a scattered one that is a Gauss-Markov process."""

    direct: float
    spread: float  # the deviation of the scattered part's real and imaginary components
    correlation: float  # between neighbouring slots

    @classmethod
    def of(cls, scenario: ScenarioKeys) -> "Rician":
        """The amplitude under a scenario's built-in fading. Nakagami fading is mapped from Rayleigh's."""
        k_factor = 10 ** (scenario.rician_k_db / 10) if scenario.fading == "rician" else 0.0
        return cls(math.sqrt(k_factor / (k_factor + 1)), math.sqrt(0.5 / (k_factor + 1)), slot_correlation(scenario))


class _Links(NamedTuple):
    """Some of the links. Nodes 0 and 1 are the terminals, and node 2 + l is relay l."""

    numbers: np.ndarray  # [link]
    ends: np.ndarray  # [link, end], nodes


_DIRECT_LINK = _Links(np.array([0]), np.array([[1, 0]]))


@functools.cache
def _links(relays: int) -> tuple[_Links, _Links]:
    """Those to the terminals, and those between relays, each in the order of their numbers."""
    ends = np.array([(node, earlier) for node in range(2, 2 + relays) for earlier in range(node)])
    to_terminals, pairs = np.flatnonzero(ends[:, 1] < 2), np.flatnonzero(ends[:, 1] >= 2)
    return _Links(to_terminals, ends[to_terminals]), _Links(pairs, ends[pairs])


@tight_kernel
def _place(states: np.ndarray, radius_m: float, out: np.ndarray) -> None:
    """Points [relay, xy, episode] that are uniform in a disc."""
    relays, _, episodes = out.shape
    for l in range(relays):
        for i in range(episodes):
            state = states[l * episodes + i]
            x = y = 1.0
            while x * x + y * y > 1.0:
                state, u = uniform(state)
                state, v = uniform(state)
                x, y = 2 * u - 1, 2 * v - 1
            out[l, 0, i], out[l, 1, i] = radius_m * x, radius_m * y


@tight_kernel
def _rician(streams: Streams, law: Rician, means: np.ndarray, scratch: np.ndarray, out: np.ndarray) -> None:
    """Power [slot, stream] with the given means [stream]. `scratch` is [4, `CHUNK`]."""
    direct, spread, correlation = law
    real, imaginary, x, y = scratch[0], scratch[1], scratch[2], scratch[3]
    for first in range(0, out.shape[1], CHUNK):
        some = Streams(streams.states[first : first + CHUNK], streams.outside, streams.words, streams.listed)
        mean = means[first:]
        for i in range(some.states.size):
            real[i] = imaginary[i] = 0.0
        for b in range(out.shape[0]):
            power, scale = out[b, first:], spread * math.sqrt(1 - correlation * correlation) if b else spread
            next_normals(some, x)
            next_normals(some, y)
            for i in range(some.states.size):
                real[i] = along = correlation * real[i] + scale * x[i]
                imaginary[i] = across = correlation * imaginary[i] + scale * y[i]
                power[i] = mean[i] * ((direct + along) * (direct + along) + across * across)


@tight_kernel
def _mean_gains(places_m: np.ndarray, ends: np.ndarray, gain_at_1m: float, exponent: float, out: np.ndarray) -> None:
    """Fill `out` [link, episode] for links between the nodes `ends` [link, end] at `places_m` [node, xy, episode]."""
    for link in range(len(out)):
        row, one, other = out[link], places_m[ends[link, 0]], places_m[ends[link, 1]]
        for i in range(row.size):
            x, y = one[0, i] - other[0, i], one[1, i] - other[1, i]
            row[i] = x * x + y * y
        if exponent == 2.0:  # a loop of its own, or the vector form would compute the slow power and discard it
            for i in range(row.size):
                row[i] = path_gain(gain_at_1m, 2.0, row[i])
        else:
            for i in range(row.size):
                row[i] = path_gain(gain_at_1m, exponent, row[i])


def slot_correlation(scenario: ScenarioKeys) -> float:
    """The correlation of the scattered amplitude between neighbouring slots; J0(2π·f·T) for a Doppler frequency."""
    if scenario.doppler_hz is None:
        return scenario.fading_correlation
    from scipy.special import j0

    return float(j0(2 * math.pi * scenario.doppler_hz * scenario.slot_s))


def nakagami_from_rayleigh(m: float, power: np.ndarray) -> np.ndarray:
    """Rayleigh power mapped quantile by quantile: the marginal is exact for any m, and the memory is kept."""
    from scipy.special import gammainccinv

    return gammainccinv(m, np.exp(-power)) / m


def _faded(
    scenario: ScenarioKeys, keys: np.ndarray, purpose: int, groups: Sequence[_Links], means: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """Gains [slot, link, episode] for each group of links, from their means [link, episode]."""
    slots = scenario.slots
    if not isinstance(scenario.fading, str):
        shape = (slots, sum(links.numbers.size for links in groups))
        drawn = [scenario.fading.sample(generator(key, purpose), *shape) for key in keys]
        own = np.stack([as_array("fading.sample()", each, shape) for each in drawn], axis=-1)
        return [mean * own.take(links.numbers, axis=1) for links, mean in zip(groups, means, strict=True)]
    if scenario.fading == "none":
        return [np.tile(mean, (slots, 1, 1)) for mean in means]
    law, scratch, is_mapped, faded = Rician.of(scenario), np.empty((4, CHUNK)), scenario.fading == "nakagami", []
    for links, mean in zip(groups, means, strict=True):
        power, streams = np.empty((slots, mean.size)), open_streams(keys, purpose, links.numbers)
        _rician(streams, law, np.ones(mean.size) if is_mapped else mean.ravel(), scratch, power)
        power = power.reshape(slots, *mean.shape)
        faded.append(mean * nakagami_from_rayleigh(scenario.nakagami_m, power) if is_mapped else power)
    return faded


def _places_m(scenario: ScenarioKeys, keys: np.ndarray) -> np.ndarray:
    """Where the nodes are, [node, xy, episode]."""
    places_m = np.zeros((2 + scenario.relays, 2, keys.size))
    places_m[0, 0], places_m[1, 0] = -scenario.distance_m / 2, scenario.distance_m / 2
    if scenario.positions_m is None:
        _place(open_streams(keys, POSITION, np.arange(scenario.relays)).states, scenario.distance_m / 2, places_m[2:])
    else:
        places_m[2:].T[:] = np.transpose(scenario.positions_m)
    return places_m


def draw_channels(scenario: ScenarioKeys, keys: np.ndarray) -> dict[str, np.ndarray]:
    """`mean_gains`, `gains`, `pair_gains` (see `Batch`), any geometry and direct link, each by episode."""
    n, slots, relays = keys.size, scenario.slots, scenario.relays
    drawn = {}
    means = [np.zeros((len(links.numbers), n)) for links in _links(relays)]
    if (stated := scenario.stated_gains) is not None:
        means[0][:] = stated.T.reshape(-1, 1)  # and relays do not hear each other
    else:
        places_m = _places_m(scenario, keys)
        for links, mean in zip(_links(relays), means, strict=True):
            _mean_gains(places_m, links.ends, scenario.gain_at_1m, scenario.path_loss_exponent, mean)
        drawn["positions_m"] = places_m[2:].transpose(2, 0, 1)
        drawn["distance_m"] = np.full(n, scenario.distance_m)
    if scenario.constants.hears_directly:
        mean = np.full((1, n), scenario.mean_direct_gain)
        drawn["mean_direct_gain"] = mean[0]
        drawn["direct_gains"] = _faded(scenario, keys, DIRECT, [_DIRECT_LINK], [mean])[0][:, 0].T
    gains, pair_gains = _faded(scenario, keys, FADING, _links(relays), means)
    return drawn | {
        "mean_gains": means[0].reshape(relays, 2, n).T,
        "gains": gains.reshape(slots, relays, 2, n).transpose(3, 0, 2, 1),
        "pair_gains": pair_gains.transpose(2, 0, 1),
    }
