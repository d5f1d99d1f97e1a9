"""The rules that weigh nothing: `random`, and the constant actions `all-on` and `best-relay`.

A constant that is not given is found by a grid search on validation episodes. Where no store can pay for P_max, as
when a huge one means "no limit", the grid also runs down from the most power that a store can pay for.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from ...envs import Constants, Scenario, View, Views
from ...envs.control.expectations import Expectations
from ...envs.control.goal import Goal
from ...envs.control.optimiser import optimiser_for
from ...envs.control.slot import Fixed, Slots
from ...envs.scenarios.batch import Batch
from ...envs.system.link import Channel, rates_bps
from ...envs.system.physics import OUTCOME, POWER, SELECTED, SPLIT, STORED, World, run_side_by_side
from ...envs.system.utility import Utility
from .policy import Action, Policy
from .tuning import draw_episodes, harvest_j, most_funds_j, remembered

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


def _fixed(constants: Constants, relays: int, split: float, power: float | np.ndarray) -> Fixed:
    """The action with this split and this share of P_max."""
    power_w = np.full(relays, power * constants.max_relay_power_w)
    return Fixed(float(split) if constants.power_splitting else 1.0, power_w)


class _Trial:
    """Plays constant actions on some episodes, whose arrays it holds as [slot, episode, ...]."""

    def __init__(self, batch: Batch, expected: Expectations, utility: Utility, single: bool) -> None:
        self._constants = batch.constants
        self._goal = Goal(utility)
        self._single = single
        self._initial_j = batch["initial_j"]
        self._gains, self._relay_gains, self._renewable_w = (
            np.ascontiguousarray(batch[name].swapaxes(0, 1)) for name in ("gains", "relay_gains", "renewable_w")
        )
        slots, _, _, relays = self._gains.shape
        self._known = [batch.channel(b, known=True) for b in range(slots)]
        direct_gains = batch["direct_gains"].T.ravel() if batch.constants.hears_directly else None
        self._true = Channel(self._gains.reshape(-1, 2, relays), direct_gains)
        self._expected = expected
        self._outcome = np.empty((*self._gains.shape[:2], len(OUTCOME), self._gains.shape[-1]))
        self._optimiser = optimiser_for(Slots.of(batch.constants, self._known[0], self._initial_j), self._goal)

    def score_bps(self, action: Fixed) -> tuple[float, float]:
        """The utility and, to break ties, the sum rate, added over the episodes."""
        constants = self._constants
        slots, episodes, _, relays = self._gains.shape
        self._outcome[:, :, : POWER + 1] = np.ones(relays), np.full(relays, action.split), action.power_w
        stored_j = self._initial_j
        for b, out in enumerate(self._outcome):
            if self._single:
                slot = Slots.of(constants, self._known[b], stored_j)
                if constants.same_slot:
                    slot = slot.in_outcomes(self._expected.harvests_in(b))
                out[:, SELECTED] = self._optimiser.best_relay(slot, self._goal, action)
            now = self._gains[b], self._relay_gains[b], self._renewable_w[b]
            run_side_by_side(World(constants.record, constants.curve, *now, stored_j), out)
            stored_j = out[:, STORED].copy()
        done = self._outcome.reshape(-1, len(OUTCOME), relays)
        rate_bps = rates_bps(constants, self._true, done[:, SPLIT], done[:, POWER])
        rate_bps = np.ascontiguousarray(rate_bps.reshape(slots, episodes, 2).swapaxes(0, 1))
        return self._goal.utility.score_bps(constants, rate_bps).sum(), rate_bps.sum()


def _power_grid(batch: Batch) -> list[float | np.ndarray]:
    """Shares of P_max to try. Where no store can pay for P_max, which may mean "no limit", lower ones are added."""
    k = batch.constants
    harvests_j = harvest_j(batch)
    most_j = most_funds_j(k, (batch["initial_j"] + harvests_j.sum(axis=1)).max(axis=0), harvests_j.max(axis=(0, 1)))
    usable = np.minimum(most_j / k.amplifier_j_per_w / k.max_relay_power_w, 1.0)
    if usable.min() == 1:
        return list(POWERS)
    top = usable if k.unequal else float(usable.max())
    return [*POWERS, *(top * share for share in _USABLE_POWERS)]


@remembered
def _tuned(
    scenario: Scenario, utility: Utility, single: bool, split: float | None, power: float | None
) -> tuple[float, float | np.ndarray]:
    batch = draw_episodes(scenario, "validation", TUNING_EPISODES)
    splits = SPLITS if scenario.power_splitting else (1.0,)
    grid = itertools.product(splits if split is None else [split], _power_grid(batch) if power is None else [power])
    trial = _Trial(batch, Expectations.plain(scenario), utility, single)
    return max(grid, key=lambda point: trial.score_bps(_fixed(batch.constants, scenario.relays, *point)))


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
        utility: Utility,
        single: bool,
        split: float | None = None,
        power: float | None = None,
    ) -> None:
        self._single = single
        self._goal = Goal(utility)
        self._expected = Expectations.plain(scenario)
        if split is None or power is None:
            self.split, self.power = _tuned(scenario, self._goal.utility, single, split, power)
        else:
            self.split, self.power = split, power

    def act(self, observation: np.ndarray, view: View) -> Action:
        return self._decide(view)

    def act_batch(self, observations: np.ndarray, views: Views) -> Action:
        return self._decide(views)

    def _decide(self, view: View | Views) -> Action:
        shape = view.stored_j.shape
        relays = shape[-1]
        action = _fixed(view.constants, relays, self.split, self.power)
        selected = np.ones(shape)
        if self._single:
            slots = self._expected.outcomes(view)
            selected[:] = optimiser_for(slots, self._goal).best_relay(slots, self._goal, action).reshape(shape)
        return {"selected": selected, "split": np.full(shape, action.split), "power_w": np.full(shape, action.power_w)}
