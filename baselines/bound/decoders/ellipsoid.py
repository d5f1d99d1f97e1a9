"""The ellipsoid method with deep cuts. It needs only gradients, and its ellipsoid proves how far the optimum can be."""

import math
from typing import NamedTuple

import numpy as np

from ....support.jit import tight_kernel

_GROWTH = 1 + 1e-9  # of the axes at each cut: more than its rounding can lose


class Ellipsoid(NamedTuple):
    """The points centre + axes·u with |u| ≤ 1, in the first `size` dimensions of arrays that may be larger."""

    centre: np.ndarray
    axes: np.ndarray
    gradient: np.ndarray  # of the next cut, which the caller writes
    direction: np.ndarray  # axesᵀ·gradient, of length 1


@tight_kernel
def enclose(body: Ellipsoid, size: int, low: np.ndarray, high: np.ndarray) -> None:
    """Make it the least ellipsoid around a box."""
    for i in range(size):
        body.centre[i] = (low[i] + high[i]) / 2
        for j in range(size):
            body.axes[i, j] = 0.0
        body.axes[i, i] = _GROWTH * math.sqrt(size) * (high[i] - low[i]) / 2


@tight_kernel
def reach(body: Ellipsoid, size: int) -> float:
    """|axesᵀ·gradient|: the most that gradient·(y − centre) can be in the ellipsoid. It prepares the cut."""
    square = 0.0
    for j in range(size):
        along = 0.0
        for i in range(size):
            along += body.axes[i, j] * body.gradient[i]
        body.direction[j] = along
        square += along * along
    length = math.sqrt(square)
    for j in range(size):
        body.direction[j] /= length
    return length


@tight_kernel
def cut(body: Ellipsoid, size: int, depth: float) -> None:
    """Make it the least ellipsoid around its part with gradient·(y − centre) ≥ depth·reach, for 0 ≤ depth < 1.

    With n dimensions, α = `depth` and d = `direction`, the centre moves by (1 + n·α)/(n + 1)·axes·d. The axis along d
    is multiplied by n·(1 − α)/(n + 1), and those across it by n·sqrt((1 − α²)/(n² − 1)).
    """
    n = max(size, 2)
    step = (1 + n * depth) / (n + 1)
    along = _GROWTH * n * (1 - depth) / (n + 1)
    across = _GROWTH * n * math.sqrt((1 - depth * depth) / (n * n - 1))
    for i in range(size):
        axis = 0.0
        for j in range(size):
            axis += body.axes[i, j] * body.direction[j]
        body.centre[i] += step * axis
        for j in range(size):
            body.axes[i, j] = across * body.axes[i, j] + (along - across) * axis * body.direction[j]
