"""Renewable power, for a batch of episodes."""

import math
from typing import NamedTuple

import numpy as np

from ...support.errors import InputError
from ...support.jit import tight_kernel
from ..system.instance import as_array
from .keys import ScenarioKeys
from .streams import CHUNK, RENEWABLE, SHADING, WEATHER, Streams, draw_numbers, generator, next_normals, open_streams

_STREAMS_PER_SLOT = 1024  # above `MAX_RELAYS`, so that a value keeps its stream when relays are added
_LEAST_KEPT = 0.01  # where rejection would keep fewer draws than this, the quantile function is quicker


class _Normal(NamedTuple):
    """A normal law in watts, truncated to [low, high]."""

    mean: float
    std: float
    low: float
    high: float


@tight_kernel
def _by_rejection(streams: Streams, law: _Normal, x: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    """A value for each stream, which it uses up. `x` and `places` are room for `CHUNK` numbers and indices.

    The streams that were rejected move to the front of their chunk and draw again together, so no loop branches.
    """
    mean, std, low, high = law
    for first in range(0, out.size, CHUNK):
        states = streams.states[first : first + CHUNK]
        for i in range(states.size):
            places[i] = first + i
        while states.size:
            next_normals(Streams(states, streams.outside, streams.words, streams.listed), x)
            rejected = np.uint64(0)
            for i in range(states.size):
                out[np.uint64(places[i])] = value = mean + std * x[i]
                states[rejected], places[rejected] = states[i], places[i]
                rejected += np.uint64((value < low) | (value > high))
            states = states[: np.int64(rejected)]


def _truncated_normal(scenario: ScenarioKeys, keys: np.ndarray, mean: float, relays: np.ndarray) -> np.ndarray:
    """Watts [slot, relay, episode] for some relays that share their mean."""
    std, low, high = scenario.renewable_std_w, scenario.renewable_min_w, scenario.renewable_max_w
    shape = (scenario.slots, relays.size, keys.size)
    if std == 0 or low == high:
        return np.full(shape, min(max(mean, low), high))
    a, b = (low - mean) / std, (high - mean) / std
    if math.erf(b / math.sqrt(2)) - math.erf(a / math.sqrt(2)) < 2 * _LEAST_KEPT:
        from scipy.stats import truncnorm

        quantiles = draw_numbers(keys, RENEWABLE, scenario.slots, scenario.relays)[..., relays]
        return np.clip(truncnorm.ppf(quantiles, a, b, mean, std), low, high).transpose(1, 2, 0)
    # A stream per value, so that a rejection shifts no later draw.
    streams = open_streams(keys, RENEWABLE, np.add.outer(_STREAMS_PER_SLOT * np.arange(scenario.slots), relays).ravel())
    out = np.empty(shape)
    _by_rejection(streams, _Normal(mean, std, low, high), np.empty(CHUNK), np.empty(CHUNK, np.int64), out.ravel())
    return out


def _measured(scenario: ScenarioKeys, keys: np.ndarray, partition: str) -> dict[str, np.ndarray]:
    windows, blocks = scenario.weather.episodes(partition)
    day = (draw_numbers(keys, WEATHER, 1, 1).ravel() * len(windows)).astype(int)
    if not scenario.weather.is_power:
        spread = scenario.shading_max - scenario.shading_min
        shading = scenario.shading_min + spread * draw_numbers(keys, SHADING, 1, scenario.relays)
        renewable_w = windows[day] * (shading * scenario.panel_area_m2)
    elif windows.shape[2] in (1, scenario.relays):
        renewable_w = windows[day] * np.ones(scenario.relays)
    else:
        raise InputError(
            f"{scenario.trace_path} has {windows.shape[2]} power columns and relays = {scenario.relays}: "
            "name one column, or one per relay, in trace_columns"
        )
    return {"renewable_w": np.ascontiguousarray(renewable_w), "weather_block": blocks[day]}


def draw_arrivals(scenario: ScenarioKeys, keys: np.ndarray, partition: str) -> dict[str, np.ndarray]:
    """`renewable_w` and, for measured weather, `weather_block`, each with a leading episode axis."""
    if not isinstance(scenario.renewable, str):
        shape = (scenario.slots, scenario.relays)
        drawn = [scenario.renewable.sample(generator(key, RENEWABLE), *shape) for key in keys]
        return {"renewable_w": np.array([as_array("renewable.sample()", power, shape) for power in drawn])}
    if scenario.renewable == "trace":
        return _measured(scenario, keys, partition)
    if scenario.renewable == "bernoulli":
        arrives = draw_numbers(keys, RENEWABLE, scenario.slots, scenario.relays) < scenario.renewable_probability
        return {"renewable_w": scenario.renewable_max_w * arrives}
    means, relays = scenario.renewable_mean_w, np.arange(scenario.relays)
    if isinstance(means, tuple):
        out = np.hstack([_truncated_normal(scenario, keys, mean, relays[l : l + 1]) for l, mean in enumerate(means)])
    else:
        out = _truncated_normal(scenario, keys, means, relays)
    return {"renewable_w": out.transpose(2, 0, 1)}
