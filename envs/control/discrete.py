"""The `discrete` action mode: silence, or a set of relays with one of a few splits and one of a few powers."""

import itertools
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from gymnasium.spaces import Discrete, Space

from ...support.errors import InputError
from ..scenarios.scenario import Scenario
from ..system.constants import Constants
from ..system.instance import Instance
from ..system.utility import Utility
from ..views import View, Views
from .action_mode import ActionMode, Shape, as_numbers, pack_physical
from .expectations import Expectations
from .slot import Slots, asked_w, most_power_w

SPLITS = (1.0, 0.6, 0.3)  # the best splits of `swipt` lie in this range; where RF is scarce the best is 1
POWER_SHARES = (1.0, 0.5, 0.2, 0.05)  # of what a relay can afford, so that they suit any P_max and any store
MAX_ACTIONS = 4096  # 8 relays; a network with an output for each action learns little beyond it


def relay_levels(constants: Constants) -> np.ndarray:
    """The pairs [level, (split, power share)]. Without power splitting the one split is 1."""
    splits = SPLITS if constants.power_splitting else SPLITS[:1]
    return np.array([(split, share) for split in splits for share in POWER_SHARES])


def as_indices(numbers: np.ndarray, choices: int) -> np.ndarray:
    """Discrete actions as integers. Anything but a whole number below `choices` raises `InputError`."""
    if (wrong := numbers[numbers != np.floor(numbers.clip(0, choices - 1))]).size:
        raise InputError(f"action = {wrong[0]:g} is not allowed: use a whole number from 0 to {choices - 1}")
    return numbers.astype(int)


def level_power_w(slots: Slots, split: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The powers to ask for at levels of split and power share, all [episode, relay]."""
    return asked_w(slots, split, share * most_power_w(slots, split))


def affordable_levels(slots: Slots, split: np.ndarray) -> np.ndarray:
    """[episode, relay, level]: whether a relay can expect to pay for some power at each of the splits [level]."""
    return np.stack([most_power_w(slots, each) > 0 for each in split], axis=2)


class DiscreteMode(ActionMode):
    """Action 0 is silence. Then come the sets, in binary order with relay 0 as the lowest bit, each with its levels.

    Sets of more than `max_selected` relays are left out.

    Attributes:
        selected: [action, relay], the relays that each action selects.
        split: [action], their split.
        power_share: [action], their power over the most that each can afford at that split, which is at most its P_max.
    """

    name = "discrete"

    def __init__(self, source: Scenario | Instance, utility: Utility) -> None:
        super().__init__(source, utility)
        constants = source.constants
        levels = relay_levels(source.constants)

        def fits(relays: int) -> bool:
            sets = sum(math.comb(relays, size) for size in range(1, constants.most_selected(relays) + 1))
            return 1 + sets * len(levels) <= MAX_ACTIONS

        if not fits(self.relays):
            raise InputError(
                f'relays = {self.relays} is not allowed with action_mode = "discrete", whose limit is {MAX_ACTIONS:,} '
                f"actions: use at most {max(filter(fits, range(self.relays)))} relays, a lower max_selected, "
                'or action_mode = "priced"'
            )
        sizes = range(1, constants.most_selected(self.relays) + 1)
        sets = [members for size in sizes for members in itertools.combinations(range(self.relays), size)]
        sets.sort(key=lambda members: members[::-1])
        members = np.array([np.isin(np.arange(self.relays), each) for each in sets])
        self.selected = np.vstack([np.zeros(self.relays, bool), members.repeat(len(levels), axis=0)])
        self.split, self.power_share = np.vstack([(0.0, 0.0), np.tile(levels, (len(sets), 1))]).T

    @property
    def choices(self) -> int:
        """The number of actions."""
        return len(self.selected)

    @cached_property
    def space(self) -> Space:
        """The whole numbers below `choices`."""
        return Discrete(self.choices)

    @cached_property
    def _expected(self) -> Expectations:
        return Expectations.plain(self._source)

    def prepare(self) -> None:
        """See `ActionMode.prepare`."""
        _ = self._expected

    def translate(self, action: object, leading: Shape, constants: Constants, views: Callable[[], Views]) -> np.ndarray:
        """See `ActionMode.translate`."""
        index = as_indices(as_numbers(action, leading).ravel(), self.choices)
        selected = self.selected[index]
        split, share = selected * self.split[index, None], selected * self.power_share[index, None]
        return pack_physical(selected, split, level_power_w(self._expected.slots(views()), split, share))

    def masks(self, view: View | Views) -> np.ndarray:
        """See `ActionMode.masks`. Silence is always allowed."""
        leading, views = self._batched(view)
        unable = ~affordable_levels(self._expected.slots(views), np.array(SPLITS))
        needed = self.selected[..., None] & (self.split[:, None, None] == SPLITS)  # [action, relay, split]
        return (np.tensordot(unable.astype(np.float32), needed.T.swapaxes(0, 1), 2) == 0).reshape(*leading, -1)
