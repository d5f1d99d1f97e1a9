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
    """10^(−decades·depth²), where the depth runs from 0 at `TOP` to 1 at −1."""
    depth = (TOP - max(action, -1.0)) / (TOP + 1.0)
    return math.exp(-decades * math.log(10.0) * depth * depth)


@tight_kernel
def _decode(system: np.ndarray, actions: np.ndarray, packed: np.ndarray, pending: np.ndarray) -> bool:
    """Pack the physical form of `actions` [env·entry], unless one is NaN. `pending` [2, env] is room for indices.

    The envs whose split or power lies below the top are listed first: a branch on each would cost more than its share.
    Indices are unsigned, which spares the test for a negative one.
    """
    k = system[0]
    _, relays, envs = packed.shape
    if count_nans(actions):
        return False
    stride = np.uint64(3 * relays)
    low_splits, low_powers = pending[0], pending[1]
    for l in range(relays):
        top_w = k.max_relay_power_w[l]
        select, split, power_w = packed[0, l], packed[1, l], packed[2, l]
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


@tight_kernel
def _keep_largest(actions: np.ndarray, count: int, packed: np.ndarray) -> None:
    """Leave only the relays with the `count` largest select entries asked. Of equal ones, the lower relay wins."""
    _, relays, envs = packed.shape
    for i in range(envs):
        select = actions[3 * relays * i :: 3]
        for l in range(relays):
            own = min(select[l], 1.0)
            ahead = 0
            for j in range(relays):
                other = min(select[j], 1.0)
                ahead += 1 if (other >= own if j < l else other > own) else 0
            kept = 1.0 if ahead < count else 0.0
            for part in range(3):
                packed[part, l, i] *= kept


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
        shape = (*leading, 3 * self.relays)
        envs = leading[0] if leading else 1
        if type(action) is not np.ndarray or action.dtype != _FLOAT32 or action.shape != shape:
            action = as_numbers(action, shape)
        if self._pending.shape[1] < envs:
            self._pending = np.empty((2, envs), np.uint32)
        packed = np.empty((3, self.relays, envs))
        if not _decode(boxed(constants.record), action.ravel(), packed, self._pending):
            raise InputError(NAN_MESSAGE)
        if constants.max_selected:
            _keep_largest(action.ravel(), constants.max_selected, packed)
        return packed
