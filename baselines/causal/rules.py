"""The rules that weigh nothing: `random`, and the constant actions `all-on` and `best-relay`."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...envs import Constants, Scenario, View, Views
from ...envs.control.slot import most_power_w
from ...envs.scenarios.batch import Batch
from ...envs.system.link import alone_rates_bps, silent_rates_bps
from ...envs.system.physics import OUTCOME, POWER, SELECTED, SPLIT, STORED
from ...envs.system.utility import Utility, UtilityLike
from .policy import Action, Policy
from .tuning import draw_episodes, harvest_j, remembered

TUNING_EPISODES = 256
SPLITS = (1.0, 0.9, 0.8, 0.65, 0.5, 0.4, 0.3, 0.2, 0.12, 0.06, 0.02)
POWERS = tuple(10 ** (-db / 10) for db in (*range(20), 22, 25, 30, 35, 40))  # shares of P_max
_USABLE_POWERS = tuple(10 ** (-db / 10) for db in (*range(30), *range(30, 51, 2)))  # shares of what a store can pay for


class RandomRule(Policy):
    """Uniform over the scaled action space."""

    def reset(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)

    def act(self, observation: np.ndarray, view: View) -> Action:
        return self._rng.uniform(-1, 1, 3 * view.stored_j.size)

    def reset_batch(self, seeds: Sequence[int]) -> None:
        self._seeds = seeds

    def act_batch(self, observations: np.ndarray, views: Views) -> Action:
        if views.slot == 0:  # one call to each generator gives the numbers that a call per slot would
            shape = (views.slots, 3 * views.stored_j.shape[1])
            self._drawn = np.stack([np.random.default_rng(seed).uniform(-1, 1, shape) for seed in self._seeds], axis=1)
        return self._drawn[views.slot]


class _Constant(NamedTuple):
    """A constant action."""

    single: bool  # whether only the best relay is asked, or all
    utility: Utility
    split: float
    power: float | np.ndarray  # the share of P_max

    def selected(self, constants: Constants, gains: np.ndarray, stored_j: np.ndarray) -> np.ndarray:
        """[episode, relay]: every relay, or the one whose rates alone are worth most, if they beat silence."""
        if not self.single:
            return np.ones(stored_j.shape, bool)
        power_w = np.minimum(self.power * constants.max_relay_power_w, most_power_w(constants, stored_j))
        split = self.split if constants.power_splitting else 1.0
        worth_bps = self.utility.worth_bps(constants, alone_rates_bps(constants, gains, split * (power_w > 0), power_w))
        gain_bps = worth_bps - self.utility.worth_bps(constants, silent_rates_bps(constants, gains))[:, None]
        return (gain_bps.argmax(axis=1)[:, None] == np.arange(stored_j.shape[1])) & (gain_bps > 0)

    def score_bps(self, batch: Batch) -> tuple[float, float]:
        """The utility and, to break ties, the sum rate, added over the episodes."""
        constants, stored_j = batch.constants, batch["initial_j"]
        episodes, slots, _, relays = batch["gains"].shape
        out, rate_bps = np.empty((episodes, len(OUTCOME), relays)), np.empty((episodes, slots, 2))
        for b in range(slots):
            out[:, SELECTED] = self.selected(constants, batch["known_gains"][:, b], stored_j)
            out[:, SPLIT], out[:, POWER] = self.split, self.power * constants.max_relay_power_w
            rate_bps[:, b] = batch.play_slot(b, stored_j, out)
            stored_j = out[:, STORED].copy()
        return self.utility.score_bps(constants, rate_bps).sum(), rate_bps.sum()


def _power_grid(batch: Batch) -> list[float | np.ndarray]:
    """Shares of P_max to try. Where no store can pay for P_max, which may mean "no limit", lower ones are added."""
    k = batch.constants
    most_j = np.minimum(k.capacity_j, (batch["initial_j"] + harvest_j(batch).sum(axis=1)).max(axis=0))
    usable = np.minimum(most_j / k.amplifier_j_per_w / k.max_relay_power_w, 1.0)
    if usable.min() == 1:
        return list(POWERS)
    top = usable if k.unequal else float(usable.max())
    return [*POWERS, *(top * share for share in _USABLE_POWERS)]


@remembered
def _tuned(scenario: Scenario, utility: Utility, single: bool, split: float | None, power: float | None) -> _Constant:
    batch = draw_episodes(scenario, "validation", TUNING_EPISODES)
    splits = SPLITS if scenario.power_splitting else (1.0,)
    grid = itertools.product(splits if split is None else [split], _power_grid(batch) if power is None else [power])
    return max((_Constant(single, utility, *point) for point in grid), key=lambda action: action.score_bps(batch))


class ConstantRule(Policy):
    """Every relay, or the best single one, at a constant split and share of P_max.

    A constant that is not given is tuned for the scenario and utility, by a grid search on validation episodes.

    Attributes:
        split: β.
        power: the share of P_max. Tuned for unequal relays that cannot pay for P_max, it is an array [relay].
    """

    def __init__(
        self,
        scenario: Scenario,
        utility: UtilityLike,
        single: bool,
        split: float | None = None,
        power: float | None = None,
    ) -> None:
        self._single, self._utility = single, Utility.of(utility)
        if split is None or power is None:
            _, _, self.split, self.power = _tuned(scenario, self._utility, single, split, power)
        else:
            self.split, self.power = split, power

    def act(self, observation: np.ndarray, view: View) -> Action:
        return self._decide(view)

    def act_batch(self, observations: np.ndarray, views: Views) -> Action:
        return self._decide(views)

    def _decide(self, view: View | Views) -> Action:
        constants, shape = view.constants, view.stored_j.shape
        action = _Constant(self._single, self._utility, self.split, self.power)
        selected = action.selected(
            constants, view.gains.reshape(-1, 2, shape[-1]), view.stored_j.reshape(-1, shape[-1])
        )
        return {
            "selected": selected.reshape(shape).astype(float),
            "split": np.full(shape, self.split if constants.power_splitting else 1.0),
            "power_w": np.full(shape, self.power * constants.max_relay_power_w),
        }
