"""What a user's own random models must offer, and the identity and a trial of all own code in a system.

`Harvester` is in `system/harvesters.py`.
"""

from typing import Protocol, runtime_checkable

import numpy as np

from ..system.instance import Instance
from ..system.probes import check_slots_independent
from ..system.simulation import Schedule, simulate
from ..system.utility import Own, Utility


@runtime_checkable
class Fading(Protocol):
    """A user's own fading, for the scenario key `fading`."""

    def sample(self, rng: np.random.Generator, slots: int, links: int) -> np.ndarray:
        """Power gains [slot, link] relative to the path loss, drawn from `rng` alone.

        Links are numbered relay by relay: to S1, to S2, then to each earlier relay. A direct link is drawn by a call of
        its own, with `links = 1`.
        """


@runtime_checkable
class Arrivals(Protocol):
    """A user's own renewable source, for the scenario key `renewable`."""

    def sample(self, rng: np.random.Generator, slots: int, relays: int) -> np.ndarray:
        """Watts [slot, relay] before conversion, drawn from `rng` alone."""


def check_own_code(instance: Instance, utility: Utility) -> None:
    """Try an own link and utility on a silent and a busy schedule, so that a fault shows before anything runs."""
    if instance.constants.own_link or isinstance(utility, Own):
        check_slots_independent(instance.constants, instance.channel, utility)
        for asked in (0.0, 1.0):
            selected = np.full((instance.slots, instance.relays), asked)
            schedule = Schedule(selected, selected / 2, selected * instance.constants.max_relay_power_w)
            simulate(instance, schedule).utility_bps(utility)
