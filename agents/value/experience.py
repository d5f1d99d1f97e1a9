"""Episodes played by the value agent, as examples for its network.

A decision needs only differences of worth, and fading moves the worth far more than the stores do. So each state is
met in several twins that differ in their stores and face the same channels: the noise cancels between them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from ...baselines.causal.forecast import Forecaster, Tracker
from ...envs import Scenario, Views
from ...envs.scenarios.batch import Batch
from ...envs.system.physics import OUTCOME, POWER, RENEWABLE, RF, SELECTED, SPLIT, STORED
from ...envs.system.utility import Utility, weaker_bps
from .combining import combining
from .decision import Decision, decide
from .description import Situation
from .network import ValueNetwork
from .weights import Weights

_SHIFT_SIZES = (0.3, 1.0, 2.0)  # deviations of a twin's shift, in slot costs
_STEP_SHIFT = 3.0  # times those, where the worth rises in steps: a small shift mostly changes nothing, and then a step
_SHIFTED_SHARE = 0.6  # of a twin's stores, so that each relay's own worth shows
_LEVEL_SHIFT = 0.07  # of the running minimum, in the description's unit, beside one slot cost
_FARTHEST = 8.0  # no example lies more units from 0: a unit can be next to nothing


class Exploration(NamedTuple):
    """The keys of `[value]` in `config.toml` that say how twins are played."""

    twins: int
    merge: float
    wander: float
    trace: float


class Examples(NamedTuple):
    """Twins after a slot, and the value that the following slots showed them to have, in the description's unit."""

    rows: np.ndarray  # [example, relay, twin, feature]
    running_min: np.ndarray  # [example, twin]
    target: np.ndarray  # [example, twin]
    weight: float  # in the loss, beside other scenarios' examples


class _Played(NamedTuple):
    """One slot of every twin. Values and rates are in `Utility.unit_bps`."""

    value: np.ndarray  # [episode, twin], before the slot
    rows: np.ndarray  # [episode, relay, twin, feature], after it
    running_min: np.ndarray  # [episode, twin], as planned
    unit: np.ndarray  # [episode]


class Player:
    """Plays one scenario for training."""

    def __init__(self, scenario: Scenario, utility: Utility, forecaster: Forecaster | None = None) -> None:
        self._scenario = scenario
        self._utility = utility
        self._tracker = Tracker(scenario, forecaster)

    def play(self, weights: Weights, batch: Batch, shifts: np.ndarray, merged: np.ndarray) -> Iterator[_Played]:
        """Each slot in turn.

        `shifts` [slot, episode, twin, relay + 1] moves each twin's stores, in slot costs, and its running minimum.
        `merged` [slot, episode] says where the twins start afresh from the result of twin 0.
        """
        k, relays = batch.constants, self._scenario.relays
        slots, episodes, twins = shifts.shape[:3]
        stored_j = np.repeat(batch["initial_j"][:, None], twins, axis=1)
        least_bps = np.full((episodes, twins), np.inf)
        out = np.zeros((episodes, twins, len(OUTCOME), relays))
        each_twin = batch.take(np.arange(episodes).repeat(twins))
        for b in range(slots):
            known = batch.channel(b, known=True)
            views = Views(
                constants=k,
                slot=b,
                slots=slots,
                time_s=batch["start_s"] + b * k.slot_s,
                gains=known.gains,
                mean_gains=batch["mean_gains"],
                stored_j=stored_j[:, 0],
                last_rf_j=out[:, 0, RF],
                last_renewable_j=out[:, 0, RENEWABLE],
                running_min_bps=least_bps[:, 0],
                direct_gain=known.direct_gain,
                mean_direct_gain=batch.mean_channel.direct_gain,
            )
            forecast = self._tracker.update(views)
            situation = Situation(self._scenario, self._utility, self._tracker.forecaster, views, forecast)
            described = weights.features.describe(situation)
            own = decide(weights, situation, described, stored_j, least_bps)

            # Each twin carries out its own decision, or where they merge that of twin 0.
            source = np.arange(episodes)[:, None] * twins + np.where(merged[b, :, None], 0, np.arange(twins))
            done = Decision(*(part[source] for part in own))
            least_bps = least_bps.ravel()[source]
            out[:, :, SELECTED] = done.power_w > 0
            out[:, :, SPLIT] = done.split
            out[:, :, POWER] = done.power_w
            before_j = stored_j.reshape(-1, relays)[source.ravel()]
            rate_bps = each_twin.play_slot(b, before_j, out.reshape(-1, *out.shape[2:]))
            least_bps = np.minimum(least_bps, weaker_bps(k, rate_bps).reshape(episodes, twins))

            planned_j = np.minimum(np.abs(done.left_j + shifts[b, ..., :-1] * described.cost_j[:, None]), k.capacity_j)
            stored_j = np.clip(out[:, :, STORED] + planned_j - done.left_j, 0.0, k.capacity_j)
            shift = np.maximum(shifts[b, ..., -1] * described.unit[:, None], -done.outlook / 2)
            least_bps = np.maximum(least_bps + shift * k.bandwidth_hz, 0.0)
            rows = weights.features.rows(k.record, described, planned_j.swapaxes(1, 2))
            yield _Played(own.value.reshape(episodes, twins), rows, done.outlook + shift, described.unit)

    def explore(self, network: ValueNetwork, batch: Batch, rng: np.random.Generator, how: Exploration) -> Examples:
        """Examples with λ-returns as targets, which carry news back over several slots at once.

        return[b] = value[b + 1] + λ·(return[b + 1] − the network's worth after slot b + 1), with λ = 0 at a merge
        """
        relays = self._scenario.relays
        shape = (self._scenario.slots, len(batch), how.twins, relays + 1)
        merged = rng.random(shape[:2]) < how.merge
        merged[0] = True
        moved = rng.random(shape[:3]) < how.wander
        moved[:, :, 1:] |= merged[..., None]
        of_stores = np.full(relays, _STEP_SHIFT if self._utility.may_step else 1.0)
        size = rng.choice(_SHIFT_SIZES, shape[:3])[..., None] * np.append(of_stores, _LEVEL_SHIFT)
        shifts = rng.normal(size=shape) * size
        shifts[(rng.random(shape) >= _SHIFTED_SHARE) | ~moved[..., None]] = 0.0
        slots = self.play(Weights.from_arrays(network.arrays()), batch, shifts, merged)
        played = _Played(*map(np.array, zip(*slots, strict=True)))

        returns = played.value[1:]
        unit = played.unit[:-1, :, None]
        rows = played.rows[:-1].reshape(-1, *played.rows.shape[2:])
        running_min = _in_units(played.running_min[:-1], unit)
        with torch.no_grad():
            inputs = rows.reshape(-1, *rows.shape[2:]), np.full(len(rows), relays), running_min
            worth = unit * network(*map(torch.from_numpy, inputs)).numpy().reshape(returns.shape)
        trace = np.where(merged, 0.0, how.trace)
        for b in range(len(returns) - 2, -1, -1):
            returns[b] += trace[b + 1, :, None] * (returns[b + 1] - worth[b + 1])
        combined = combining(self._utility)
        targets = _in_units(combined.targets(returns), unit)
        return Examples(rows, running_min, targets, combined.example_weight(targets, relays))


def _in_units(rates: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """Rates [slot, episode, twin] as network numbers [example, twin]."""
    return np.clip(rates / unit, -_FARTHEST, _FARTHEST).astype(np.float32).reshape(-1, rates.shape[-1])
