"""Model-predictive control: plan on forecasts, carry out the first slot, and plan again."""

from typing import Any

import numpy as np

from ...envs import Instance, Scenario, View
from ...envs.control.slot import Slots, asked_w, most_power_w
from ...envs.system.link import rates_bps
from ...envs.system.physics import POWER, SPLIT
from ...envs.system.utility import SUM, Utility, weaker_bps
from ..clock import Clock
from ..inner.choice import best_scorer
from ..inner.problem import Plan
from ..inner.scorer import Scorer
from ..search.local import LocalSearch, one_relay_per_slot
from .forecast import Forecast, Tracker
from .policy import Action, Policy, physical_action
from .untrained import Untrained

FIRST_SLOT_EFFORT = 5  # times `tries`: later slots go on from this plan
BISECTIONS = 12  # the power that just reaches the running minimum, to 0.02%


def _depends_on_harvest(slots: Slots, split: np.ndarray, power_w: np.ndarray) -> bool:
    """Whether a low harvest would not pay for an action [1, relay], or silence would let a high one spill."""
    if slots.is_certain:
        return False
    highest, lowest = slots.extremes()
    if power_w.any():
        return bool((power_w > most_power_w(lowest, split)).any())
    return bool((highest.offered_j > slots.constants.capacity_j).any())


class Mpc(Policy):
    """The planner is `certified`'s inner solver, in a local search that goes on from the last slot's plan.

    It tries at most `tries` selections that change this slot, half as many that change any, and more in the first slot.
    Later gains are planned at `optimism` deviations above their forecast, since a controller picks its best chances.
    A plan knows only one harvest. So where this slot's action depends on which comes, `untrained` decides it.
    """

    _trusted = 1.0  # the share of the forecast harvest that is counted on

    def __init__(
        self, scenario: Scenario, utility: Utility, horizon: int = 24, tries: int = 30, optimism: float = 0.25
    ) -> None:
        self._tracker = Tracker(scenario)
        self._utility = utility
        self._by_prices = Untrained(scenario, utility) if scenario.constants.same_slot else None
        self._horizon = horizon
        self._tries = tries
        self._optimism = optimism
        self.reset(0)

    def reset(self, seed: int) -> None:
        """Forget the last episode's plan."""
        self._rng = np.random.default_rng(seed)
        self._rest: np.ndarray | None = None

    def _expected(self, view: View, forecast: Forecast) -> Instance:
        slots = min(self._horizon, view.slots - view.slot)
        relays = view.stored_j.size
        lift = self._optimism * np.sqrt(self._tracker.forecaster.fading_variance[view.slot, :slots])
        gains = view.mean_gains * np.exp(forecast.log_fading[..., :slots] + lift).transpose(2, 0, 1)
        gains[0] = forecast.gains
        direct_gains = forecast.direct_gains[:slots] * np.exp(np.append(0.0, lift[1:]))
        silent = np.zeros((slots, relays, relays))
        return Instance(
            view.constants,
            view.stored_j,
            gains,
            silent,
            self._trusted * forecast.renewable_w[:, :slots].T,
            view.mean_gains,
            direct_gains=direct_gains if view.constants.hears_directly else None,
        )

    def act(self, observation: np.ndarray, view: View) -> Action:
        """The first slot of the best plan found."""
        forecast = self._tracker.update(view)
        scorer = best_scorer(self._expected(view, forecast), self._utility, Clock())
        selected = one_relay_per_slot(scorer.problem)
        search = LocalSearch(scorer, self._rng, selected)
        if self._rest is not None:
            outcome = np.concatenate([self._rest, scorer.best.outcome[len(self._rest) :]])
            carried = scorer.problem.point_of(Plan(0.0, outcome))
            continued = LocalSearch(scorer, self._rng, carried.selected, carried)
            search = continued if continued.score > search.score else search
        search.descend(self._tries // 2 if view.slot else FIRST_SLOT_EFFORT * self._tries)
        search.descend(self._tries, slots=range(1))
        outcome = self._chosen(scorer, selected).outcome
        now, self._rest = outcome[0], outcome[1:]
        split, power_w = now[None, SPLIT], now[None, POWER] * self._needed_share(view, now)
        if self._by_prices:
            slots = self._tracker.forecaster.expected.outcomes(view)
            if _depends_on_harvest(slots, split, power_w):
                return self._by_prices.act(observation, view)
            power_w = asked_w(slots, split, power_w)
        return physical_action(split[0], power_w[0])

    def _chosen(self, scorer: Scorer, first_selection: np.ndarray) -> Plan:
        """The plan to follow, after the search."""
        return scorer.best

    def _needed_share(self, view: View, now: np.ndarray) -> float:
        """The share of the planned powers to send with."""
        return 1.0


class LevelMpc(Mpc):
    """The same where the least slot counts. One unpaid slot loses all, so it leaves out `reserve` of renewables."""

    def __init__(self, scenario: Scenario, utility: Utility, reserve: float, **options: Any) -> None:
        super().__init__(scenario, utility, **options)
        self._trusted = 1 - reserve

    def _chosen(self, scorer: Scorer, first_selection: np.ndarray) -> Plan:
        """Where some slot ahead looks lost, the forecast may be wrong: keep going, with a plan for the sum rate."""
        if scorer.best.utility_bps <= 0:
            scorer = best_scorer(scorer.problem.instance, SUM, Clock())
            scorer.score(first_selection)
        return scorer.best

    def _needed_share(self, view: View, now: np.ndarray) -> float:
        """A rate above the running minimum is wasted: the share of the power that just reaches it."""
        if not self._tracker.forecaster.knows_gains:
            return 1.0
        low, high = 0.0, 1.0
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            rate_bps = rates_bps(view.constants, view.channel, now[None, SPLIT], now[None, POWER] * middle)
            enough = weaker_bps(view.constants, rate_bps)[0] >= view.running_min_bps
            low, high = (low, middle) if enough else (middle, high)
        return high


def make_mpc(scenario: Scenario, utility: Utility, reserve: float = 0.1, **options: Any) -> Mpc:
    """The planner that suits a utility. The options are those of `Mpc` and `LevelMpc`."""
    if utility.least_counts:
        return LevelMpc(scenario, utility, reserve, **options)
    return Mpc(scenario, utility, **options)
