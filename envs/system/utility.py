"""Utilities: what a slot's rates are worth, and how the slots make up an episode's score (docs/model.md).

Users give a utility as a name or as a function. A public function makes that an object with `Utility.of`, and all
internal code takes the object. A user's own policy or solver is handed `Utility.given`.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ...support.errors import InputError, check_output, unknown
from ...support.fingerprint import OWN_CODE, own_name
from ...support.unset import UnsetText
from .constants import Constants

TARGET_TOLERANCE = 1e-9  # relative: a rate that rounding leaves so far below the target still meets it
_SPECTRAL_EFFICIENCIES = 2.0 ** np.arange(6)  # in bit/s/Hz: the rates at which an own utility's size is measured
# Times a typical rate: half and twice it, and then, from 1 upwards, where to look for a utility's next step.
_RATE_FACTORS = np.array([0.5, 2.0, *2.0 ** np.arange(0, 8.5, 0.5)])

OwnUtility = Callable[[np.ndarray], np.ndarray]
"""A user's own utility: from rates [..., terminal] in bit/s to a slot's worth [...], which is summed over the slots.

The worth must be at least 0, and must not fall as a rate rises. One-way, the rate at S1 is 0.
"""


class Receivers(Protocol):
    """Which terminals receive, and what they need. `Constants` and `Result` are such."""

    @property
    def one_way(self) -> bool:
        """Whether only S2 receives."""

    @property
    def target_rate_bps(self) -> float | None:
        """What `throughput` asks of each."""

    @property
    def default_utility(self) -> str:
        """The name of the utility wherever none is given."""


def weaker_bps(receivers: Receivers, rate_bps: np.ndarray) -> np.ndarray:
    """The lesser rate [...] of the terminals that receive, for rates [..., terminal]."""
    return rate_bps[..., 1] if receivers.one_way else np.minimum(rate_bps[..., 0], rate_bps[..., 1])


class Utility:
    """What is maximised. A subclass gives `worth_bps`, and the rest follows from that unless it knows better.

    Attributes:
        name: as files and tables have it.
        label: what people call `per_slot_bps`.
        is_rate: whether people read a score in bit/s, and not as a bare number.
        least_counts: whether an episode scores its least slot's worth, and not the sum over its slots.
        may_step: whether the worth may rise in steps, so that a slope says nothing and a near miss loses a whole step.
        neutral_worth: that of a slot which changes no score.
        reward_per_unit: the env's reward for a worth of `unit_bps`, so that a slot's reward is of order 1.
    """

    name: str
    label: str
    is_rate = True
    least_counts = False
    may_step = True
    neutral_worth = 0.0
    reward_per_unit = 0.1

    @staticmethod
    def of(utility: "UtilityLike", receivers: Receivers | None = None) -> "Utility":
        """The object for a name or a function.

        With `receivers`, a utility that was left out is theirs, and it is checked that they can be scored by it.
        """
        if isinstance(utility, UnsetText) and receivers is not None:
            utility = receivers.default_utility
        if isinstance(utility, Utility):
            found = utility
        elif callable(utility):
            found = Own(utility)
        elif isinstance(utility, str) and utility.startswith(OWN_CODE):
            raise InputError(f"utility = {utility!r} is code, which no file may load: pass the function, or --utility")
        elif isinstance(utility, str) and utility in BUILT_IN:
            found = BUILT_IN[utility]
        else:
            raise unknown("utility", utility, [*BUILT_IN, "a function of the rates, or --utility module:name"])
        if receivers is not None:
            found.level_bps(receivers)
        return found

    @staticmethod
    def named(name: str) -> "Utility":
        """The utility that a file names. Of an own one, that gives only how its scores are read."""
        return OwnByName(name) if name.startswith(OWN_CODE) else Utility.of(name)

    def __reduce__(self) -> tuple[object, ...]:
        return Utility.of, (self.given,)

    @property
    def given(self) -> str | OwnUtility:
        """The name or the function, as a user's own policy or solver is handed it."""
        return self.name

    def title(self, one_way: bool) -> str:
        """What people call the score divided by `slots_counted`."""
        return f"mean {self.label}"

    def worth_bps(self, receivers: Receivers, rate_bps: np.ndarray) -> np.ndarray:
        """A slot's worth [...] for its rates [..., terminal]."""
        raise NotImplementedError

    def total_bps(self, worth_bps: np.ndarray) -> np.ndarray:
        """An episode's score [...] from its slots' worths [..., slot]."""
        return worth_bps.sum(axis=-1)

    def score_bps(self, receivers: Receivers, rate_bps: np.ndarray) -> np.ndarray:
        """An episode's score [...] for its rates [..., slot, terminal]."""
        return self.total_bps(self.worth_bps(receivers, rate_bps))

    def slots_counted(self, slots: int | np.ndarray) -> int | np.ndarray:
        """Of an episode's slots, how many make up its score. People read the score divided by this."""
        return slots

    def level_bps(self, receivers: Receivers) -> float:
        """If a slot is worth nothing below one rate and no more above it, that rate. Otherwise 0."""
        return 0.0

    def step_bps(self, receivers: Receivers) -> float:
        """If every score is a whole multiple of one worth, that worth. Otherwise 0."""
        return 0.0

    def unit_bps(self, constants: Constants) -> float:
        """About what 1 bit/s/Hz at one terminal is worth. Rewards and prices count in this unit."""
        return constants.bandwidth_hz

    def worth_per_bps(self, receivers: Receivers, rate_bps: np.ndarray) -> np.ndarray | float:
        """About what 1 bit/s more at every receiving terminal is worth, where each typically gets `rate_bps` [...].

        A utility may rise in steps, so it is no derivative. It is the slope of the chord from half that rate to twice
        it, and at least half that of the steepest chord from silence to such a rate or a higher one.
        """
        trial_bps = np.multiply.outer(rate_bps, _RATE_FACTORS)
        gain_bps = self._gain_bps(receivers, trial_bps)
        trial_bps[trial_bps == 0] = np.inf
        nearby = (gain_bps[..., 1] - gain_bps[..., 0]) / (1.5 * trial_bps[..., 2])
        return np.maximum(nearby, (gain_bps / trial_bps)[..., 2:].max(axis=-1) / 2)

    def _gain_bps(self, receivers: Receivers, rate_bps: np.ndarray) -> np.ndarray:
        """By how much the same rate [...] at every receiving terminal is worth more than none."""
        rates_bps = np.multiply.outer(rate_bps, [0.0 if receivers.one_way else 1.0, 1.0])
        return self.worth_bps(receivers, rates_bps) - self.worth_bps(receivers, np.zeros((1, 2)))[0]


def receiving(receivers: Receivers) -> int:
    """The number of terminals that receive."""
    return 1 if receivers.one_way else 2


class Sum(Utility):
    """Σ over the slots of R_1 + R_2."""

    name = "sum"
    label = "sum rate"
    may_step = False

    def title(self, one_way: bool) -> str:
        return "mean rate" if one_way else "mean sum rate"

    def worth_bps(self, receivers: Receivers, rate_bps: np.ndarray) -> np.ndarray:
        return rate_bps[..., 0] + rate_bps[..., 1]

    def score_bps(self, receivers: Receivers, rate_bps: np.ndarray) -> np.ndarray:
        # One sum over both axes: its last digits are those that stored results have.
        return rate_bps.reshape(*rate_bps.shape[:-2], -1).sum(axis=-1)

    def worth_per_bps(self, receivers: Receivers, rate_bps: np.ndarray) -> float:
        return receiving(receivers)


class Min(Utility):
    """The least rate over the slots and the terminals that receive."""

    name = "min"
    label = "least rate"
    least_counts = True
    may_step = False
    neutral_worth = np.inf
    reward_per_unit = 1.0

    def title(self, one_way: bool) -> str:
        return self.label

    def worth_bps(self, receivers: Receivers, rate_bps: np.ndarray) -> np.ndarray:
        return weaker_bps(receivers, rate_bps)

    def total_bps(self, worth_bps: np.ndarray) -> np.ndarray:
        return worth_bps.min(axis=-1)

    def slots_counted(self, slots: int | np.ndarray) -> int:
        return 1

    def worth_per_bps(self, receivers: Receivers, rate_bps: np.ndarray) -> float:
        return 1.0


class Throughput(Utility):
    """Σ of target × receiving terminals, over the slots in which each of them gets the target: 1 − outage, scaled."""

    name = "throughput"
    label = "throughput"

    def level_bps(self, receivers: Receivers) -> float:
        return self._target_bps(receivers) * (1 - TARGET_TOLERANCE)

    def worth_bps(self, receivers: Receivers, rate_bps: np.ndarray) -> np.ndarray:
        served = weaker_bps(receivers, rate_bps) >= self.level_bps(receivers)
        return served * self.step_bps(receivers)

    def step_bps(self, receivers: Receivers) -> float:
        return self._target_bps(receivers) * receiving(receivers)

    @staticmethod
    def _target_bps(receivers: Receivers) -> float:
        if receivers.target_rate_bps is None:
            raise InputError('utility = "throughput" needs a target: set the scenario key target_rate_bps')
        return receivers.target_rate_bps


class OwnByName(Utility):
    """An own utility as far as its name tells."""

    is_rate = False

    def __init__(self, name: str) -> None:
        self.name = name
        self.label = name.rpartition(".")[2]


class Own(OwnByName):
    """Σ over the slots of an `OwnUtility`, whose every answer is checked."""

    def __init__(self, function: OwnUtility) -> None:
        if isinstance(function, type):
            raise InputError(f"utility = {function.__qualname__} is a class: use a function, or an object of the class")
        super().__init__(own_name(function))
        self._function = function
        self._units_bps: dict[tuple[float, bool], float] = {}  # by bandwidth and `one_way`: every decision reads it

    @property
    def given(self) -> OwnUtility:
        return self._function

    def worth_bps(self, receivers: Receivers, rate_bps: np.ndarray) -> np.ndarray:
        worth_bps = self._function(np.array(rate_bps))  # a copy, which it may write to
        try:
            return check_output(f"the utility {self.label}", worth_bps, rate_bps.shape[:-1])
        except InputError as error:
            hint = "return one worth of at least 0 for each pair of rates [..., terminal], also where they are 0"
            raise InputError(f"{error}: {hint}") from None

    def unit_bps(self, constants: Constants) -> float:
        """The steepest chord from silence to 1, 2, 4, ... bit/s/Hz, for each receiving terminal."""
        key = constants.bandwidth_hz, constants.one_way
        if key not in self._units_bps:
            gains_bps = self._gain_bps(constants, constants.bandwidth_hz * _SPECTRAL_EFFICIENCIES)
            unit_bps = float((gains_bps / _SPECTRAL_EFFICIENCIES).max()) / receiving(constants)
            self._units_bps[key] = unit_bps if unit_bps > 0 else constants.bandwidth_hz
        return self._units_bps[key]


UtilityLike = str | OwnUtility | Utility
"""What every public argument `utility` takes: a name of `UTILITY_NAMES`, or an `OwnUtility`."""

SUM, MIN, THROUGHPUT = Sum(), Min(), Throughput()
BUILT_IN = {each.name: each for each in (SUM, MIN, THROUGHPUT)}

UTILITIES = ("sum", "min")
"""The names of the utilities that score any scenario. `throughput` also needs the key `target_rate_bps`."""

UTILITY_NAMES = tuple(BUILT_IN)
"""The names of all built-in utilities."""
