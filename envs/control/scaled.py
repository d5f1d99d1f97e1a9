"""The `scaled` action mode: (select, split, power) for each relay in [-1, 1], with the last two over decades."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from gymnasium.spaces import Box, Space

from ...support.errors import InputError
from ...support.jit import inline_kernel, tight_kernel
from ..system.constants import Constants
from ..system.record import boxed
from ..views import Views
from .action_mode import NAN_MESSAGE, ActionMode, Shape, as_numbers, count_nans

# From TOP upwards a scaled action means the maximum. Below it the decades grow with the square of the distance,
# so most of the range covers the first decade, where most good actions lie.
TOP = 0.6
SPLIT_DECADES = 2.0
POWER_DECADES = 3.0
_FLOAT32 = np.dtype(np.float32)  # what learners give: it is read without a copy


@inline_kernel
def _share(action: float, decades: float) -> float:
    depth = (TOP - max(action, -1.0)) / (TOP + 1.0)
    return math.exp(-decades * math.log(10.0) * depth * depth)


@tight_kernel
def _decode(system: np.ndarray, actions: np.ndarray, packed: np.ndarray, pending: np.ndarray) -> bool:
    """Pack the physical form of `actions` [env·entry], unless one is NaN. `pending` [2, env] is room for indices.

    The envs whose split or power lies below the top are listed first: a branch on each would cost more than its share.
    Indices are unsigned, which spares the test for a negative one.
    """
    k, (_, relays, envs) = system[0], packed.shape
    if count_nans(actions):
        return False
    stride, low_splits, low_powers = np.uint64(3 * relays), pending[0], pending[1]
    for l in range(relays):
        select, split, power_w, top_w = packed[0, l], packed[1, l], packed[2, l], k.max_relay_power_w[l]
        asked_select, asked_split, asked_power = actions[3 * l :], actions[3 * l + 1 :], actions[3 * l + 2 :]
        splits = powers = np.uint64(0)
        for i in range(envs):
            on = asked_select[np.uint64(i) * stride] > 0.0
            select[i], split[i], power_w[i] = on, on, on * top_w
            low_splits[splits] = low_powers[powers] = i
            splits += np.uint64(on & (asked_split[np.uint64(i) * stride] < TOP))
            powers += np.uint64(on & (asked_power[np.uint64(i) * stride] < TOP))
        for env in low_splits[: np.int64(splits)]:
            split[env] = _share(asked_split[env * stride], SPLIT_DECADES)
        for env in low_powers[: np.int64(powers)]:
            power_w[env] = _share(asked_power[env * stride], POWER_DECADES) * top_w
    return True


def _is_among_largest(select: np.ndarray, count: int) -> np.ndarray:
    """[env, relay]: whether an entry is one of its env's `count` largest. Of equal ones, the lower relay wins."""
    chosen = np.zeros(select.shape, bool)
    order = np.argsort(-np.minimum(select, 1.0), axis=1, kind="stable")
    np.put_along_axis(chosen, order[:, :count], True, axis=1)
    return chosen


def encode(selected: np.ndarray, split: np.ndarray, power_w: np.ndarray, max_power_w: float | np.ndarray) -> np.ndarray:
    """The scaled action [..., 3·relays] nearest to physical ones [..., relay]."""

    def scaled(share: np.ndarray, decades: float) -> np.ndarray:
        return TOP - (TOP + 1.0) * np.sqrt(-np.log10(np.clip(share, 10.0**-decades, 1.0)) / decades)

    parts = [np.where(selected, 1.0, -1.0), scaled(split, SPLIT_DECADES), scaled(power_w / max_power_w, POWER_DECADES)]
    return np.stack(parts, axis=-1).reshape(*np.shape(selected)[:-1], -1).astype(np.float32)


class ScaledMode(ActionMode):
    """The env's default mode. With `max_selected`, only so many of the largest select entries are asked."""

    name = "scaled"
    _pending = np.empty((2, 0), np.uint32)

    @cached_property
    def space(self) -> Space:
        """[-1, 1] for each of 3·relays entries."""
        return Box(-1.0, 1.0, (3 * self.relays,), np.float32)

    def translate(self, action: object, leading: Shape, constants: Constants, views: Callable[[], Views]) -> np.ndarray:
        """See `ActionMode.translate`."""
        shape, envs = (*leading, 3 * self.relays), leading[0] if leading else 1
        if type(action) is not np.ndarray or action.dtype != _FLOAT32 or action.shape != shape:
            action = as_numbers(action, shape)
        if self._pending.shape[1] < envs:
            self._pending = np.empty((2, envs), np.uint32)
        packed = np.empty((3, self.relays, envs))
        if not _decode(boxed(constants.record), action.ravel(), packed, self._pending):
            raise InputError(NAN_MESSAGE)
        if constants.max_selected:
            packed *= _is_among_largest(action.reshape(envs, -1)[:, ::3], constants.max_selected).T
        return packed
