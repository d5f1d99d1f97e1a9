"""What a causal controller knows at the start of a slot, in physical units."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support.errors import InputError
from .system.constants import Constants
from .system.link import Channel

_PER_RELAY = ("gains", "mean_gains", "stored_j", "last_rf_j", "last_renewable_j")
_NUMBERS = ("time_s", "running_min_bps", "direct_gain", "mean_direct_gain")


@dataclass(frozen=True, eq=False)
class View:
    """One episode's observation before scaling. It holds nothing of later slots.

    Attributes:
        constants: the system's constants.
        slot: the slot that is about to be played, from 0.
        slots: the number of slots in the episode.
        time_s: seconds after the first day's local midnight.
        gains: [terminal, relay], this slot's power gains as measured, which may be noisy or outdated.
        mean_gains: [terminal, relay], from path loss alone, or estimated from measurements where a file lacks them.
        stored_j: [relay], stored now.
        last_rf_j: [relay], the previous slot's RF harvest; 0 in the first slot.
        last_renewable_j: [relay], the previous slot's renewable harvest; 0 in the first slot.
        running_min_bps: the least rate so far; infinite in the first slot.
        direct_gain: this slot's power gain from S1 to S2, known as `gains` is; 0 without a direct link.
        mean_direct_gain: the same from path loss alone.
    """

    constants: Constants
    slot: int
    slots: int
    time_s: float
    gains: np.ndarray
    mean_gains: np.ndarray
    stored_j: np.ndarray
    last_rf_j: np.ndarray
    last_renewable_j: np.ndarray
    running_min_bps: float
    direct_gain: float = 0.0
    mean_direct_gain: float = 0.0

    @property
    def channel(self) -> Channel:
        """This slot's gains as they are known, as the link takes them: a batch of one."""
        return Channel(self.gains[None], np.array([self.direct_gain]))


@dataclass(frozen=True, eq=False)
class Views:
    """The `View`s of episodes that run in lockstep. `views[i]` is episode i's, and `len(views)` their number.

    Attributes:
        constants: the system's constants, which all episodes share, as they do `slot` and `slots`.
        slot: the slot that is about to be played, from 0.
        slots: the number of slots in an episode.
        time_s: [episode].
        gains: [episode, terminal, relay].
        mean_gains: [episode, terminal, relay].
        stored_j: [episode, relay].
        last_rf_j: [episode, relay].
        last_renewable_j: [episode, relay].
        running_min_bps: [episode].
        direct_gain: [episode]; it may be None without a direct link.
        mean_direct_gain: the same.

    Example:
        >>> from ehrelay.envs import TwoWayRelayVectorEnv
        >>> envs = TwoWayRelayVectorEnv(5, "swipt")
        >>> _ = envs.reset(seed=0)
        >>> envs.views().stored_j.shape, envs.views()[2].stored_j.shape
        ((5, 4), (4,))
    """

    constants: Constants
    slot: int
    slots: int
    time_s: np.ndarray
    gains: np.ndarray
    mean_gains: np.ndarray
    stored_j: np.ndarray
    last_rf_j: np.ndarray
    last_renewable_j: np.ndarray
    running_min_bps: np.ndarray
    direct_gain: np.ndarray | None = None
    mean_direct_gain: np.ndarray | None = None

    @property
    def channel(self) -> Channel:
        """This slot's gains as they are known, as the link takes them."""
        return Channel(self.gains, self.direct_gain)

    @property
    def mean_channel(self) -> Channel:
        """The same from path loss alone."""
        return Channel(self.mean_gains, self.mean_direct_gain)

    def __len__(self) -> int:
        return len(self.stored_j)

    def __getitem__(self, episode: int) -> View:
        arrays = {name: getattr(self, name)[episode] for name in _PER_RELAY}
        numbers: dict[str, Any] = {
            name: float(each[episode]) for name in _NUMBERS if (each := getattr(self, name)) is not None
        }
        return View(self.constants, self.slot, self.slots, **arrays, **numbers)

    def __iter__(self) -> Iterator[View]:
        return (self[episode] for episode in range(len(self)))

    @classmethod
    def stack(cls, views: Sequence[View]) -> "Views":
        """The given views side by side. They must agree in their constants, their slot and their size."""
        if len({(view.constants, view.slot, view.slots, view.stored_j.shape) for view in views}) != 1:
            raise InputError("the views are not allowed: give one or more, alike in constants, slot and size")
        names = (*_PER_RELAY, *_NUMBERS)
        arrays = {name: np.array([getattr(view, name) for view in views], float) for name in names}
        return cls(views[0].constants, views[0].slot, views[0].slots, **arrays)
