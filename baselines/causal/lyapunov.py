"""Drift-plus-penalty (Lyapunov optimisation): a price on each relay's energy that falls as its store fills.

In each slot the rule maximises the rates' worth plus Σ price·store, with

    price = `price` · base · exp(−`decay` · (store/full − 1/3)) · min(slots left / `taper`, 1)

`base` and `full` are the scenario's own scales, so that the settings carry no unit. The textbook's price is the
straight line (θ − store)/V; the exponential stays positive, and the taper spends the stores by the episode's end.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...envs import Scenario, Views
from ...envs.control.expectations import Expectations
from ...envs.control.goal import UNLIMITED, Goal
from ...envs.control.optimiser import best_alone, solve_priced
from ...envs.control.slot import Slots
from ...envs.system.utility import MIN, SUM, Utility
from .policy import Action, BatchedPolicy, physical_action
from .tuning import climb, draw_episodes, episodes_for, harvest_j, most_funds_j, remembered, utilities_bps

TUNING_DECISIONS = 2400  # for each trial of the settings
_FULL_SLOTS = 20  # a store that pays for so many slots counts as full, whatever the capacity
_PIVOT = 1 / 3  # about the usual store: `decay` turns the price around it, so the two can be tuned apart
_LEAST_SENDING = 0.25  # of the fixed cost: about where a relay sends the most bits per joule
_FLAT_WORTH = 0.1  # of a rate's worth: what more power counts for where, at mean gains, it gains nothing

_LADDERS = {
    "price": tuple(2 ** (half / 2) for half in range(-20, 15)),
    "decay": (0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 16.0),
    "taper": (1.0, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 18.0, 27.0),
    "level": tuple(step / 20 for step in range(1, 41)),
    "margin": (0.0, 0.01, 0.02, 0.04, 0.06, 0.09, 0.13, 0.2),
}
_FIRST_PRICES = (1.0, 2**-2, 2**-5)
_START = {"price": 1.0, "decay": 2.0, "taper": 3.0, "level": 0.75, "margin": 0.0}


class _Scales(NamedTuple):
    """A scenario's own sizes, each [relay]."""

    power_w: np.ndarray  # what a selected relay can typically afford
    full_j: np.ndarray
    base_per_j: np.ndarray  # what a joule more is worth at that power, in the utility's unit


def _worth_per_power(slots: Slots, utility: Utility, power_w: np.ndarray) -> float:
    """How much more the best relay alone is worth with 1.5 times these powers than with half of them, on average."""
    if not utility.may_step:
        more, less = (best_alone(slots, Goal(utility), share * power_w).mean() for share in (1.5, 0.5))
        return more - less or _FLAT_WORTH * more
    # The utility may be flat just there. So take the rise of the rates, and what a rate is worth on the whole.
    k = slots.constants
    rate_bps = best_alone(slots, Goal(MIN), power_w) * k.bandwidth_hz
    per_sum_bps = np.mean(utility.worth_per_bps(k, rate_bps)) / SUM.worth_per_bps(k, rate_bps)
    return float(_worth_per_power(slots, SUM, power_w) * k.bandwidth_hz * per_sum_bps / utility.unit_bps(k))


def _scales(scenario: Scenario, utility: Utility) -> _Scales:
    batch = draw_episodes(scenario, "validation", episodes_for(scenario, TUNING_DECISIONS))
    k = scenario.constants
    initial_j = batch["initial_j"][0]
    need_j = np.full(scenario.relays, k.fixed_j + k.leakage_j)
    total_j = initial_j + harvest_j(batch).sum(axis=1).mean(axis=0) + np.finfo(np.float32).tiny
    sending_j = np.maximum((total_j.sum() / scenario.slots - need_j) / 2, _LEAST_SENDING * need_j)
    most_j = most_funds_j(k, np.inf, total_j / scenario.slots)
    sending_j = np.minimum(sending_j, np.minimum(k.amplifier_j_per_w * k.max_relay_power_w, most_j))
    full_j = np.minimum(np.minimum(most_j, total_j), initial_j + _FULL_SLOTS * (need_j + sending_j))
    power_w = sending_j / k.amplifier_j_per_w
    at_mean_gains = Slots.of(k, batch.mean_channel, batch["initial_j"])
    return _Scales(power_w, full_j, _worth_per_power(at_mean_gains, utility, power_w) / sending_j)


class _PricedRule(BatchedPolicy):
    def __init__(
        self, expected: Expectations, scales: _Scales, utility: Utility, settings: Mapping[str, float]
    ) -> None:
        self._expected = expected
        self._scales = scales
        self._utility = utility
        self.settings = dict(settings)

    def act_batch(self, observations: np.ndarray, views: Views) -> Action:
        settings = self.settings
        relays = views.stored_j.shape[1]
        power_w, full_j, base_per_j = (np.resize(scale, relays) for scale in self._scales)
        taper = min((views.slots - views.slot - 1) / settings["taper"], 1.0)
        scarcity = np.exp(-settings["decay"] * (views.stored_j / full_j - _PIVOT))
        prices_per_j = settings["price"] * taper * base_per_j * scarcity
        slots = self._expected.outcomes(views)
        return physical_action(*solve_priced(slots, prices_per_j, self._goal(views, power_w)))

    def _goal(self, views: Views, power_w: np.ndarray) -> Goal:
        """`Goal` says under which utilities each of its numbers matters."""
        if views.slot == 0:
            at_mean_gains = Slots.of(views.constants, views.mean_channel, views.stored_j)
            self._usual_rate = best_alone(at_mean_gains, Goal(self._utility), power_w)
        aim = self.settings["level"] * self._usual_rate if views.slot < views.slots - 1 else UNLIMITED
        level = np.minimum(views.running_min_bps / views.constants.bandwidth_hz, aim)
        margin = self.settings["margin"]
        return Goal(self._utility, level, doubt=margin * self._usual_rate, rate_error=margin)


@remembered
def _tuned(
    scenario: Scenario, utility: Utility, given: tuple[tuple[str, float], ...]
) -> tuple[_Scales, dict[str, float]]:
    expected, scales = Expectations.plain(scenario), _scales(scenario, utility)
    episodes = episodes_for(scenario, TUNING_DECISIONS)
    inexact = scenario.gain_error_db or scenario.gain_delay_slots
    free = {"price", "decay", "taper"}
    if utility.least_counts:
        free |= {"level", "margin"} if inexact else {"level"}
    if utility.may_step and inexact:
        free.add("margin")

    def score_bps(settings: Mapping[str, float]) -> float:
        rule = _PricedRule(expected, scales, utility, settings)
        return utilities_bps(rule, scenario, utility, "validation", episodes).mean()

    # Under `min` a price that is much too high scores 0 whatever else changes, so a few are tried as the start.
    starts = [_START | {"price": price} | dict(given) for price in _FIRST_PRICES]
    ladders = {name: ladder for name, ladder in _LADDERS.items() if name in free - dict(given).keys()}
    return scales, climb(score_bps, ladders, max(starts, key=score_bps) if "price" in ladders else starts[0])


class LyapunovRule(_PricedRule):
    """Prices by a rule, and the slot optimiser. A setting that is not given is tuned on validation episodes.

    Under `min` it aims at `level` times the rate of the episode's best relay without fading, or at the running minimum
    if that is lower. Where gains are measured with error, it takes each rate as doubtful by `margin` times that rate.
    Under a utility that may rise in steps, `margin` is the rates' relative error.

    Attributes:
        settings: `price`, `decay`, `taper`, `level` and `margin`, as given or tuned.
    """

    def __init__(self, scenario: Scenario, utility: Utility, **given: float) -> None:
        scales, settings = _tuned(scenario, utility, tuple(sorted(given.items())))
        super().__init__(Expectations.plain(scenario), scales, utility, settings)
