"""Keyed random streams.

Each (seed, partition, episode, purpose, link) has its own SplitMix64 stream. So an episode is the same whether it is
drawn alone or in a batch, and under any numpy; and changing one scenario key, the numbers of relays and slots
included, leaves all other draws as they were, which gives sweeps their common random numbers.
"""

import hashlib
import math
from typing import NamedTuple

import numpy as np

from ...support.errors import check_choice, check_integer
from ...support.jit import inline_kernel, tight_kernel

PARTITIONS = ("train", "validation", "test")
POSITION, FADING, RENEWABLE, WEATHER, SHADING, KNOWN, FORECAST_GAIN, FORECAST_RENEWABLE = range(8)
DIRECT, KNOWN_DIRECT, FORECAST_DIRECT = range(8, 11)

CHUNK = 512  # streams that are best followed together: their numbers fit the processor's first cache

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_BYTE_NUMBERS = np.frombuffer(bytes(range(7, -1, -1)), "<u8")[0]  # times 256^n, its top byte is n


def episode_keys(seed: int, partition: str, first: int, count: int) -> np.ndarray:
    """The keys of episodes `first` to `first + count − 1` of a seed."""
    name = f"{check_integer('seed', seed)}/{check_choice('partition', partition, PARTITIONS)}"
    base = int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], "little")
    return np.uint64(base) + np.arange(first, first + count, dtype=np.uint64) * _GOLDEN


@inline_kernel
def _mix(x: np.uint64) -> np.uint64:
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@inline_kernel
def uniform(state: np.uint64) -> tuple[np.uint64, float]:
    """The next state, and a number in (0, 1)."""
    state += _GOLDEN
    return state, float(np.int64(_mix(state) >> np.uint64(12)) + 0.5) * 2.0**-52


def _ziggurat() -> tuple[np.ndarray, np.ndarray]:
    """Edges and heights of 256 layers of equal area under exp(−x²/2) (Marsaglia and Tsang, 2000)."""
    tail = 3.6541528853610088
    area = tail * math.exp(-tail * tail / 2) + math.sqrt(math.pi / 2) * math.erfc(tail / math.sqrt(2))
    edges = [area / math.exp(-tail * tail / 2), tail]
    while len(edges) < 256:
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    edges.append(0.0)
    return np.array(edges), np.array([math.exp(-x * x / 2) for x in edges])


_EDGE, _HEIGHT = _ziggurat()


@inline_kernel
def _candidate(state: np.uint64) -> tuple[np.uint64, float, bool]:
    """The layer and the point that a state gives, and whether that point lies outside the layer's core."""
    bits = _mix(state)
    layer = bits & np.uint64(255)
    x = (np.int64(bits) >> 11) * 2.0**-52 * _EDGE[layer]
    return layer, x, abs(x) >= _EDGE[layer + np.uint64(1)]


@inline_kernel
def _under_curve(layer: np.uint64, x: float, u: float) -> bool:
    """Whether the point at the share `u` of a layer's height is kept."""
    return _HEIGHT[layer] + u * (_HEIGHT[layer + np.uint64(1)] - _HEIGHT[layer]) < math.exp(-x * x / 2)


@tight_kernel
def normal(state: np.uint64) -> tuple[np.uint64, float]:
    """The next state, and a standard normal number."""
    while True:
        state += _GOLDEN
        layer, x, outside = _candidate(state)
        if not outside:
            return state, x
        state, u = uniform(state)
        while layer == 0:  # the tail
            state, v = uniform(state)
            beyond = -math.log(u) / _EDGE[1]
            if -2 * math.log(v) > beyond * beyond:
                return state, math.copysign(_EDGE[1] + beyond, x)
            state, u = uniform(state)
        if _under_curve(layer, x, u):
            return state, x


@inline_kernel
def _normal_outside_core(state: np.uint64) -> tuple[np.uint64, float]:
    """The rest of `normal`, once `state` gave a point outside a core. Half are kept, so it prepares for both cases."""
    layer, x, _ = _candidate(state)
    after, u = uniform(state)
    _, instead, outside_again = _candidate(after + _GOLDEN)
    if (layer == 0) | outside_again:
        return normal(state - _GOLDEN)
    kept = _under_curve(layer, x, u)
    return after + np.uint64(not kept) * _GOLDEN, kept * x + (not kept) * instead


class Streams(NamedTuple):
    """Many streams that are read side by side, so that the processor can vectorise; `open_streams` makes them."""

    states: np.ndarray  # [index, episode], flat
    outside: np.ndarray  # a byte for each stream, for `next_normals`
    words: np.ndarray  # the same memory, 8 bytes at a time
    listed: np.ndarray  # room for the number of each word


@tight_kernel
def _open(keys: np.ndarray, purpose: int, indices: np.ndarray, states: np.ndarray) -> None:
    mixed = states[indices.size]  # a spare row
    for i in range(keys.size):
        mixed[i] = _mix(keys[i])
    for row in range(indices.size):
        offset = np.uint64(purpose * 2**40 + indices[row] + 1) * _GOLDEN
        for i in range(keys.size):
            states[row, i] = _mix(mixed[i] + offset)


def open_streams(keys: np.ndarray, purpose: int, indices: np.ndarray) -> Streams:
    """A stream for each of `indices` and each episode's key."""
    states = np.empty((indices.size + 1, keys.size), np.uint64)
    _open(np.ascontiguousarray(keys), purpose, indices, states)
    words = np.zeros(states.size // 8 + 1, np.uint64)
    return Streams(states[:-1].ravel(), words.view(np.uint8), words, np.empty(words.size, np.uint64))


@tight_kernel
def next_normals(streams: Streams, out: np.ndarray) -> None:
    """Fill `out` with `normal` of each stream. The 1.5% of points that lie outside a core are redone one by one."""
    states, outside, words, listed = streams
    for i in range(states.size):
        states[i] += _GOLDEN
        _, out[i], outside[i] = _candidate(states[i])
    count = np.uint64(0)  # unsigned indices spare the test for a negative one
    for word in range((states.size + 7) // 8):
        listed[count] = word
        count += np.uint64(words[word] != 0)
    for place in listed[: np.int64(count)]:
        flags = words[place]
        while flags:
            lowest = flags & -flags
            flags ^= lowest
            stream = np.uint64(8) * place + (lowest * _BYTE_NUMBERS >> np.uint64(56))
            if stream < np.uint64(states.size):
                states[stream], out[stream] = _normal_outside_core(states[stream])


@tight_kernel
def _fill(states: np.ndarray, gaussian: bool, out: np.ndarray) -> None:
    episodes, rows, columns = out.shape
    for i in range(episodes):
        for column in range(columns):
            state = states[column * episodes + i]
            for row in range(rows):
                state, out[i, row, column] = normal(state) if gaussian else uniform(state)


def draw_numbers(keys: np.ndarray, purpose: int, rows: int, columns: int, *, gaussian: bool = False) -> np.ndarray:
    """Uniform or normal numbers [episode, row, column], a stream per column."""
    out = np.empty((keys.size, rows, columns))
    _fill(open_streams(keys, purpose, np.arange(columns)).states, gaussian, out)
    return out


def generator(key: np.uint64, purpose: int) -> np.random.Generator:
    """A numpy generator for a user's own model."""
    return np.random.default_rng([int(key), purpose])
