"""What all action modes share: each turns an agent's action into a selection, splits and powers."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike

from ...support.errors import InputError, unknown
from ...support.jit import tight_kernel
from ..scenarios.scenario import Scenario
from ..system.constants import Constants
from ..system.instance import Instance
from ..system.physics import OUTCOME
from ..system.utility import Utility, UtilityLike
from ..views import View, Views

Action = ArrayLike | Mapping[str, ArrayLike]
Shape = tuple[int, ...]

PHYSICAL_KEYS = OUTCOME[:3]
NAN_MESSAGE = "the action holds NaN: use numbers; those out of range are clipped"


@tight_kernel
def count_nans(values: np.ndarray) -> int:
    """How many of the flat `values` are NaN."""
    count = 0
    for i in range(values.size):
        count += values[i] != values[i]
    return count


def as_numbers(action: object, shape: Shape) -> np.ndarray:
    """A new float array from an action, which must have this shape."""
    try:
        array = np.array(action, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"the action is not an array of numbers: shape {shape} is needed") from None
    if array.shape != shape:
        raise InputError(f"the action has shape {array.shape}: {shape} is needed")
    return array


def as_rows(action: object, leading: Shape, own: Shape) -> np.ndarray:
    """A new float array [env, entry] from an action of shape `leading + own`. NaN raises `InputError`."""
    array = as_numbers(action, leading + own)
    if count_nans(array.ravel()):
        raise InputError(NAN_MESSAGE)
    return array.reshape(-1, own[0] if own else 1)


def pack_physical(selected: np.ndarray, split: np.ndarray, power_w: np.ndarray) -> np.ndarray:
    """The packed form [(select, split, power_w), relay, env] of three arrays [env, relay]."""
    return np.array([selected.T, split.T, power_w.T], float)


def read_physical(action: Mapping[str, ArrayLike], leading: Shape, relays: int) -> np.ndarray:
    """The packed form of a dict of `selected`, `split` and `power_w`, each of shape `leading + (relays,)`."""
    for key in action.keys() - PHYSICAL_KEYS:
        raise unknown("action key", key, PHYSICAL_KEYS)
    if len(action) != len(PHYSICAL_KEYS):
        raise InputError(f"the action has only {', '.join(action)}: it needs {', '.join(PHYSICAL_KEYS)}")
    packed = np.empty((len(PHYSICAL_KEYS), relays, math.prod(leading)))
    for row, key in enumerate(PHYSICAL_KEYS):
        packed[row].T[:] = as_numbers(action[key], (*leading, relays))
    if count_nans(packed.ravel()):
        raise InputError(NAN_MESSAGE)
    return packed


def unpack_physical(packed: np.ndarray, leading: Shape) -> dict[str, np.ndarray]:
    """The inverse of `read_physical`."""
    select, split, power_w = packed.transpose(0, 2, 1).copy().reshape(3, *leading, -1)
    return {"selected": select > 0.5, "split": split, "power_w": power_w}


class ActionMode:
    """A way to read an agent's actions. `make_action_mode` makes one; the env's own is `env.unwrapped.core.mode`.

    It keeps no memory, and reads nothing of an episode but the view, so it gives the same inside and outside an env.
    This class itself is the `physical` mode.

    Args:
        source: the scenario or instance that the env is made from.
        utility: as the env takes it.

    Attributes:
        name: as the env's `action_mode` option gives it.
        relays: the number of relays.
    """

    name = "physical"

    def __init__(self, source: Scenario | Instance, utility: UtilityLike) -> None:
        self._source = source
        self._utility = Utility.of(utility, source.constants)
        self.relays = source.relays

    @cached_property
    def space(self) -> Space:
        """The Gymnasium space of one env's actions."""
        high = np.ones(3 * self.relays)
        high[2::3] = self._source.constants.max_relay_power_w
        return Box(np.zeros_like(high), high, dtype=np.float64)

    @property
    def choices(self) -> int:
        """The number of discrete actions. Raises `InputError` in the other modes."""
        raise InputError(f'action_mode = "{self.name}" has no action masks: use action_mode = "discrete"')

    def prepare(self) -> None:
        """Gather now what the mode needs to know of the scenario, so that no timed decision pays for it."""

    def translate(self, action: object, leading: Shape, constants: Constants, views: Callable[[], Views]) -> np.ndarray:
        """Actions with the `leading` axes as physical ones, in `pack_physical`'s form. Each mode overrides this.

        `views` is called only by the modes that need them, since they take time to make.
        """
        return as_rows(action, leading, (3 * self.relays,)).reshape(-1, self.relays, 3).T.copy()

    def _batched(self, view: View | Views) -> tuple[Shape, Views]:
        """The leading axes of an action for `view`, and `view` as a batch."""
        if not isinstance(view, View | Views):
            raise InputError(f"view is a {type(view).__name__}: use the env's view() or views()")
        if (relays := view.stored_j.shape[-1]) != self.relays:
            raise InputError(f"the view has relays = {relays} and this action mode {self.relays}: make one for it")
        return ((), Views.stack([view])) if isinstance(view, View) else ((len(view),), view)

    def physical(self, action: ArrayLike, view: View | Views) -> dict[str, np.ndarray]:
        """What an action asks for, in the form that an env of any mode takes.

        Args:
            action: a point of `space`; for `Views`, one for each episode.
            view: what the controller knows in the slot.

        Returns:
            `selected`, `split` and `power_w`, each [relay], or [episode, relay] for `Views`.
        """
        leading, views = self._batched(view)
        return unpack_physical(self.translate(action, leading, view.constants, lambda: views), leading)

    def masks(self, view: View | Views) -> np.ndarray:
        """Whether all relays of each discrete action can pay: booleans [action], or [episode, action] for `Views`."""
        return np.ones((*self._batched(view)[0], self.choices), bool)
