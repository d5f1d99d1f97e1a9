"""The `priced` action mode: the agent prices each relay's energy, and the slot optimiser does the rest.

Each entry scales a reference that follows from the view and the scenario, so 0 is a fair policy at any magnitude.
docs/environment.md gives the formulas. The references were tuned on validation episodes.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from gymnasium.spaces import Box, Space

from ..scenarios.scenario import Scenario
from ..system.constants import Constants
from ..system.instance import Instance
from ..system.utility import Utility
from ..views import Views
from .action_mode import ActionMode, Shape, as_rows, pack_physical
from .budget import HORIZON, estimate_budget
from .expectations import Expectations
from .goal import UNLIMITED, Goal
from .optimiser import solve_priced
from .slot import Slots

PRICE_DECADES = 1.5  # either side of the reference: from spending freely to staying silent
LEVEL_DECADES = 1.0  # of the SNR, either side of the one that the budget buys
MARGIN_SPAN = 4.0  # the factor, either side of the reference
_MARGIN_DEVIATIONS = 0.75  # the reference margin, in deviations of the gains' error
_LINEAR_SNR = 0.25  # below it a rate grows as the power, not as its logarithm, and energy is worth less
# Under `min` a joule is shared among all later slots, so it is worth this factor / slots^exponent of its `sum` price.
_MIN_PRICE_FACTOR, _MIN_PRICE_EXPONENT = 2.5, 1.25
# Under `throughput` the dearest slot that is worth serving costs several typical ones. Inexact gains blur that step.
_TARGET_PRICE_FACTOR = 0.4


def _bps_per_nat(constants: Constants) -> float:
    """A rate over ln(1 + SNR). Whatever the link, an SNR here is that at which Shannon's formula gives its rate."""
    return constants.rate_hz / math.log(2)


class PricedMode(ActionMode):
    """A price for each relay, in [-1, 1]. `priced_mode` gives the class that suits a utility."""

    name = "priced"
    _further_entries = 0  # after the prices

    @cached_property
    def space(self) -> Space:
        """[-1, 1] for each entry."""
        return Box(-1.0, 1.0, (self.relays + self._further_entries,), np.float32)

    @cached_property
    def _expected(self) -> Expectations:
        return Expectations.of(self._source)

    def prepare(self) -> None:
        """See `ActionMode.prepare`."""
        _ = self._expected

    def translate(self, action: object, leading: Shape, constants: Constants, views: Callable[[], Views]) -> np.ndarray:
        """See `ActionMode.translate`."""
        rows = np.minimum(np.maximum(as_rows(action, leading, (self.relays + self._further_entries,)), -1.0), 1.0)
        now = views()
        utility = self._utility
        later = min(now.slots - now.slot - 1, HORIZON)
        renewable_w = self._expected.coming_w(now, later + constants.same_slot)
        budget = estimate_budget(Slots.of(constants, now.mean_channel, now.stored_j), renewable_w)
        snr = np.expm1(budget.rate_bps / _bps_per_nat(constants))

        # What a factor e of power is worth in a typical slot. About √L relays share the work.
        worth = utility.worth_per_bps(constants, budget.rate_bps) * _bps_per_nat(constants) * snr / (snr + _LINEAR_SNR)
        worth /= utility.unit_bps(constants) * math.sqrt(self.relays)
        worth *= self._price_factor(later) if later else 0.0  # after the last slot, energy is worth nothing
        reference_per_j = worth[:, None] / np.where(budget.slot_j, budget.slot_j, 1)
        prices_per_j = 10 ** (PRICE_DECADES * rows[:, : self.relays]) * reference_per_j

        goal = self._goal(rows[:, self.relays :], now, snr)
        split, power_w = solve_priced(self._expected.outcomes(now), prices_per_j, goal)
        return pack_physical(power_w > 0, split, power_w)

    def _price_factor(self, later: int) -> float:
        """On the reference price, with so many slots after this one."""
        has_sharp_step = self._utility.level_bps(self._source.constants) and not self._expected.error_db
        return _TARGET_PRICE_FACTOR if has_sharp_step else 1.0

    def _goal(self, entries: np.ndarray, now: Views, typical_snr: np.ndarray) -> Goal:
        """What the rates are worth, given the `entries` [episode, entry] after the prices."""
        if not self._expected.error_db:
            return Goal(self._utility)
        # An error e in ln SNR moves ln R by e·SNR/((1 + SNR)·ln(1 + SNR)).
        snr = np.maximum(typical_snr, np.finfo(float).tiny)
        error = self._expected.error_db * math.log(10) / 10
        return Goal(self._utility, rate_error=error * snr / ((1 + snr) * np.log1p(snr)))


class LevelPricedMode(PricedMode):
    """The same where the least slot counts: a level and a margin follow the prices."""

    _further_entries = 2

    def _price_factor(self, later: int) -> float:
        return _MIN_PRICE_FACTOR / (later + 1) ** _MIN_PRICE_EXPONENT

    def _goal(self, entries: np.ndarray, now: Views, typical_snr: np.ndarray) -> Goal:
        """It aims at the SNR min(running minimum, typical·10^level)·margin. The last slot has nothing to save for."""
        level, margin = entries.T
        per_nat = _bps_per_nat(now.constants)
        snr = np.expm1(now.running_min_bps / per_nat)
        if now.slot < now.slots - 1:
            snr = np.minimum(snr, typical_snr * 10 ** (LEVEL_DECADES * level))
        margin_db = self._expected.error_db * _MARGIN_DEVIATIONS * MARGIN_SPAN**margin
        aim = per_nat / now.constants.bandwidth_hz * np.log1p(snr * 10 ** (margin_db / 10))
        return Goal(self._utility, np.minimum(aim, UNLIMITED))


def priced_mode(source: Scenario | Instance, utility: Utility) -> PricedMode:
    """The priced mode for a utility."""
    return (LevelPricedMode if utility.least_counts else PricedMode)(source, utility)
