"""Schedules, and their replay through the physics."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...support.errors import InputError
from ...support.unset import DEFAULT_UTILITY
from .instance import Instance, as_array
from .link import rates_bps
from .physics import OUTCOME, POWER, SELECTED, SPLIT, run_episode
from .utility import Utility, UtilityLike


@dataclass(frozen=True, eq=False)
class Schedule:
    """What is asked of each relay, as arrays [slot, relay]. The physics clips splits and powers to their ranges.

    Attributes:
        selected: 0 or 1: whether the relay forwards in the slot.
        split: the share of the received power that is kept for information, from 0 to 1; the rest is harvested.
        power_w: the transmit power.
    """

    selected: np.ndarray
    split: np.ndarray
    power_w: np.ndarray

    def __post_init__(self) -> None:
        selected = as_array("selected", self.selected)
        if selected.ndim != 2 or ((selected != 0) & (selected != 1)).any():
            raise InputError(f"selected (shape {selected.shape}) is not allowed: use 0 or 1 for each [slot, relay]")
        object.__setattr__(self, "selected", selected > 0)
        for name in ("split", "power_w"):
            object.__setattr__(self, name, as_array(name, getattr(self, name), selected.shape, -np.inf))

    @classmethod
    def from_outcome(cls, outcome: np.ndarray) -> "Schedule":
        """The actions in an array [slot, row, relay] of the physics."""
        return cls(outcome[:, SELECTED], outcome[:, SPLIT], outcome[:, POWER])

    def action(self, slot: int) -> dict[str, np.ndarray]:
        """One slot, as the env's `step` takes it: a dict of the three arrays [relay] of number `slot`."""
        return {name: getattr(self, name)[slot] for name in OUTCOME[:3]}

    def to_dict(self) -> dict[str, Any]:
        """The three arrays as lists, for JSON. `Schedule(**data)` is the inverse."""
        return {
            "selected": self.selected.astype(int).tolist(),
            "split": self.split.tolist(),
            "power_w": self.power_w.tolist(),
        }


@dataclass(frozen=True, eq=False)
class Result:
    """A replay of a schedule through the physics. The energies are arrays [slot, relay].

    The ledger balances: stored before + rf + renewable = stored after + consumed + leaked + spilled.

    Attributes:
        schedule: as it was carried out, with denied relays idle and powers cut to what could be paid.
        rate_bps: [slot, terminal], the rate at which each terminal receives.
        rf_j: the RF harvest that reached the store, after any charging loss.
        renewable_j: the renewable harvest that did.
        consumed_j: what the relay paid for running.
        leaked_j: what its store lost.
        spilled_j: what did not fit into the store.
        denied: [slot, relay], whether the relay was asked, and could not pay or was beyond `max_selected`.
        stored_j: the store after the slot.
        one_way: whether only S2 receives.
        target_rate_bps: what the utility `throughput` asks of each receiving terminal, if the system sets that.
        default_utility: the system's.
    """

    schedule: Schedule
    rate_bps: np.ndarray
    rf_j: np.ndarray
    renewable_j: np.ndarray
    consumed_j: np.ndarray
    leaked_j: np.ndarray
    spilled_j: np.ndarray
    denied: np.ndarray
    stored_j: np.ndarray
    one_way: bool = False
    target_rate_bps: float | None = None
    default_utility: str = "sum"

    @classmethod
    def from_outcome(
        cls,
        outcome: np.ndarray,
        rate_bps: np.ndarray,
        one_way: bool = False,
        target_rate_bps: float | None = None,
        default_utility: str = "sum",
    ) -> "Result":
        """From an array [slot, row, relay] of the physics, the rates, and the `Constants` of these names."""
        ledger = {name: outcome[:, row] for row, name in enumerate(OUTCOME) if row > POWER}
        ledger["denied"] = ledger["denied"] > 0
        return cls(
            Schedule.from_outcome(outcome),
            rate_bps,
            **ledger,
            one_way=one_way,
            target_rate_bps=target_rate_bps,
            default_utility=default_utility,
        )

    @property
    def served_bps(self) -> np.ndarray:
        """`rate_bps` of the terminals that receive: [slot, 2], or one-way [slot, 1]. `min` and outage count these."""
        return self.rate_bps[:, 1:] if self.one_way else self.rate_bps

    def utility_bps(self, utility: UtilityLike = DEFAULT_UTILITY) -> float:
        """The score in bit/s under a `utility`: `sum`, `min`, `throughput`, or a function of the user's own."""
        return float(Utility.of(utility, self).score_bps(self, self.rate_bps))


def simulate(instance: Instance, schedule: Schedule) -> Result:
    """Carry out a schedule. Every schedule has a result: what a relay cannot pay for is cut or denied.

    Args:
        instance: the episode.
        schedule: what is asked, with arrays [slot, relay].

    Returns:
        The rates, the energy ledger, and the schedule as it was carried out.

    Example:
        >>> from ehrelay.envs import Scenario
        >>> ones = np.ones((8, 3))
        >>> result = simulate(Scenario.load("zigbee").sample(seed=7), Schedule(ones, ones, 0.1 * ones))
        >>> result.rate_bps.shape, bool(result.denied.any())
        ((8, 2), True)
    """
    if schedule.selected.shape != (instance.slots, instance.relays):
        raise InputError(
            f"the schedule has shape {schedule.selected.shape}: this instance needs {(instance.slots, instance.relays)}"
        )
    constants = instance.constants
    outcome = np.empty((instance.slots, len(OUTCOME), instance.relays))
    outcome[:, SELECTED], outcome[:, SPLIT], outcome[:, POWER] = schedule.selected, schedule.split, schedule.power_w
    run_episode(instance.world, outcome)
    rate_bps = rates_bps(constants, instance.channel, outcome[:, SPLIT], outcome[:, POWER])
    return Result.from_outcome(
        outcome, rate_bps, constants.one_way, constants.target_rate_bps, constants.default_utility
    )
