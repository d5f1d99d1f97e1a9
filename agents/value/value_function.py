"""The value network's forward pass, in kernels: what the stores after a slot are worth."""

import math
from typing import NamedTuple

import numpy as np

from ...envs.system.record import System
from ...support.jit import kernel, tight_kernel
from .description import Description
from .features import FEATURES
from .first_features import FIRST_FEATURES
from .weights import EMBEDDING_LAYERS, LAYERS, LOG_SPREAD, Weights

_NO_CONTEXTS = {each.version: np.empty((0, 0), each.context) for each in (FIRST_FEATURES, FEATURES)}
_fill_version_1, _fill_version_2 = FIRST_FEATURES.fill, FEATURES.fill


class ValueFunction(NamedTuple):
    """What stores are worth after the described slot of each episode, as kernels take it."""

    matrices: tuple[np.ndarray, ...]
    biases: tuple[np.ndarray, ...]
    # A kernel cannot be handed a function. So there is a context for each version of the features, all empty but one.
    contexts: tuple[np.ndarray, ...]
    unit: np.ndarray  # [episode]


def value_function(weights: Weights, described: Description) -> ValueFunction:
    """That of a network, after the described slots."""
    contexts = _NO_CONTEXTS | {weights.features.version: described.context}
    return ValueFunction(weights.matrices, weights.biases, tuple(contexts.values()), described.unit)


@tight_kernel
def _activate(hidden: np.ndarray, bias: np.ndarray, floor: np.float32) -> None:
    for row in range(hidden.shape[0]):
        for unit in range(bias.size):
            value = hidden[row, unit] + bias[unit]
            hidden[row, unit] = floor if value < floor else value


@kernel
def _layers(function: ValueFunction, hidden: np.ndarray, first: int, end: int) -> np.ndarray:
    """One episode's rows go through together, so that rounding does not depend on how many episodes are played."""
    for index in range(first, end):
        hidden = np.dot(hidden, function.matrices[index])
        _activate(hidden, function.biases[index], np.float32(0.0 if index < LAYERS - 1 else -np.inf))
    return hidden


@kernel
def _embed(k: System, function: ValueFunction, i: int, stores_j: np.ndarray) -> np.ndarray:
    """Each relay's embedding [relay, store, width] for the stores [relay, store] of episode `i`."""
    relays, stores = stores_j.shape
    rows = np.empty((1, relays, stores, len(function.matrices[0])), np.float32)
    if function.contexts[0].size:
        _fill_version_1(k, function.contexts[0][i : i + 1], stores_j.reshape(1, relays, stores), rows)
    else:
        _fill_version_2(k, function.contexts[1][i : i + 1], stores_j.reshape(1, relays, stores), rows)
    return _layers(function, rows.reshape(relays * stores, -1), 0, EMBEDDING_LAYERS).reshape(relays, stores, -1)


@tight_kernel
def _pool(embedded: np.ndarray, out: np.ndarray) -> None:
    """Add to `out` [store, width] the mean over the relays of `embedded` [relay, store, width]."""
    share = np.float32(1 / len(embedded))
    for l in range(len(embedded)):
        for store in range(out.shape[0]):
            for unit in range(out.shape[1]):
                out[store, unit] += share * embedded[l, store, unit]


@tight_kernel
def _vary_one(embedded: np.ndarray, idle: np.ndarray) -> None:
    """Replace each embedding [relay, store, width] by the mean with the others at store 0, where all have `idle`."""
    share = np.float32(1 / len(embedded))
    for l in range(embedded.shape[0]):
        for store in range(embedded.shape[1] - 1, -1, -1):  # store 0 is read for all the others
            for unit in range(idle.size):
                embedded[l, store, unit] = idle[unit] + share * (embedded[l, store, unit] - embedded[l, 0, unit])


@kernel
def _head(function: ValueFunction, i: int, pooled: np.ndarray) -> np.ndarray:
    """The outputs [row, (mean, spread)] in episode `i`, for mean embeddings [row, width]."""
    raw = _layers(function, pooled, EMBEDDING_LAYERS, LAYERS)
    outputs = np.empty(raw.shape)
    for row in range(len(raw)):
        outputs[row, 0] = function.unit[i] * raw[row, 0]
        outputs[row, 1] = function.unit[i] * math.exp(min(max(raw[row, 1], LOG_SPREAD[0]), LOG_SPREAD[1]))
    return outputs


@kernel
def together(k: System, function: ValueFunction, i: int, stores_j: np.ndarray) -> np.ndarray:
    """The outputs [action, (mean, spread)] in episode `i`, at the stores [relay, action]."""
    embedded = _embed(k, function, i, stores_j)
    pooled = np.zeros(embedded.shape[1:], np.float32)
    _pool(embedded, pooled)
    return _head(function, i, pooled)


@kernel
def one_by_one(k: System, function: ValueFunction, i: int, stores_j: np.ndarray) -> np.ndarray:
    """The outputs [relay, store, (mean, spread)] at each of the stores [relay, store], with the others at store 0."""
    embedded = _embed(k, function, i, stores_j)
    relays, stores, width = embedded.shape
    idle = np.zeros((1, width), np.float32)
    _pool(embedded, idle)
    _vary_one(embedded, idle[0])
    return _head(function, i, embedded.reshape(-1, width)).reshape(relays, stores, 2)
