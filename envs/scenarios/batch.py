"""Instances of one size, stacked, and how a scenario draws them."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...support.errors import InputError
from ...support.fingerprint import digest
from ..system.constants import Constants
from ..system.instance import Instance
from ..system.link import Channel, rates_bps
from ..system.physics import POWER, SPLIT, World, run_side_by_side
from ..tasks.episodes import arrays_digest
from .arrivals import draw_arrivals
from .channels import draw_channels
from .keys import ScenarioKeys
from .knowledge import MEAN_FIT, MEANS, estimate_means, with_error
from .streams import FORECAST_DIRECT, FORECAST_GAIN, FORECAST_RENEWABLE, KNOWN, KNOWN_DIRECT

# What a controller is told of, with the purpose of the streams that its errors come from.
_MEASURED = {"gains": KNOWN, "direct_gains": KNOWN_DIRECT}
_FORECAST = {"gains": FORECAST_GAIN, "direct_gains": FORECAST_DIRECT, "renewable_w": FORECAST_RENEWABLE}
_TRUTH = {f"known_{name}": name for name in _MEASURED} | {f"forecast_{name}": name for name in _FORECAST}


@functools.cache
def _pair_numbers(relays: int) -> np.ndarray:
    """[relay, relay]: each pair's place among the `pair_gains`, and -1 on the diagonal."""
    numbers = np.zeros((relays, relays), int)
    numbers[np.tril_indices(relays, -1)] = 1 + np.arange(relays * (relays - 1) // 2)
    return numbers + numbers.T - 1


@dataclass(frozen=True, eq=False)
class Batch:
    """`Instance`'s fields with a leading episode axis, in `arrays`.

    In place of `relay_gains`, `draw_strided` may give `pair_gains` [episode, slot, pair]: the entries below the
    diagonal, row by row. They take a third of the memory, which the batched env's speed depends on.
    """

    constants: Constants
    arrays: dict[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.arrays["gains"])

    def __getitem__(self, name: str) -> np.ndarray:
        """An array by its name in `Instance`; perfect knowledge is the truth itself."""
        return self.arrays[name if name in self.arrays else _TRUTH[name]]

    @property
    def slots(self) -> int:
        """Of each episode."""
        return self.arrays["gains"].shape[1]

    @property
    def has_forecast(self) -> bool:
        """Whether the forecast differs from the truth."""
        return "forecast_gains" in self.arrays or "forecast_renewable_w" in self.arrays

    def digest(self) -> str:
        """A hash of the content. An own link counts by its name."""
        as_drawn = {name: side_by_side(each, len(self)) for name, each in self.arrays.items() if each.ndim > 1}
        return arrays_digest(digest(self.constants.to_dict()), self.arrays | as_drawn)

    def take(self, episodes: slice | np.ndarray) -> "Batch":
        """Some of the episodes, given as an index."""
        return Batch(self.constants, {name: array[episodes] for name, array in self.arrays.items()})

    def channel(self, slot: int, known: bool = False) -> Channel:
        """The gains of one slot of each episode: the true ones, or those that a causal policy is told."""
        prefix = "known_" if known else ""
        direct_gain = self[f"{prefix}direct_gains"][:, slot] if self.constants.hears_directly else None
        return Channel(self[f"{prefix}gains"][:, slot], direct_gain)

    @property
    def mean_channel(self) -> Channel:
        """Each episode's gains from path loss alone."""
        direct_gain = self.arrays.get("mean_direct_gain", np.zeros(len(self)))
        return Channel(self["mean_gains"], direct_gain if self.constants.hears_directly else None)

    def play_slot(self, slot: int, stored_j: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Carry out one slot of each `complete` episode from stores [episode, relay], and give the rates [episode, 2].

        `out` [episode, row, relay] holds the actions, and is filled as by `physics.run_energy`.
        """
        now = (self[name][:, slot] for name in ("gains", "relay_gains", "renewable_w"))
        world = World(self.constants.record, self.constants.curve, *map(np.ascontiguousarray, (*now, stored_j)))
        run_side_by_side(world, out)
        return rates_bps(self.constants, self.channel(slot), out[:, SPLIT], out[:, POWER])

    def complete(self) -> "Batch":
        """The same episodes in contiguous arrays, with `relay_gains`."""
        arrays = dict(self.arrays)
        if (pair_gains := arrays.pop("pair_gains", None)) is not None and "relay_gains" not in arrays:
            padded = np.concatenate([pair_gains, np.zeros((*pair_gains.shape[:2], 1))], axis=2)
            arrays["relay_gains"] = padded.take(_pair_numbers(arrays["gains"].shape[-1]), axis=2)
        return Batch(self.constants, {name: np.ascontiguousarray(array) for name, array in arrays.items()})

    def instance(self, index: int) -> Instance:
        """One of the episodes."""
        arrays = self.take(slice(index, index + 1)).complete().arrays
        values = {name: array[0] if array.ndim > 1 else array.item() for name, array in arrays.items()}
        return Instance(self.constants, **values)

    @classmethod
    def stack(cls, instances: Sequence[Instance]) -> "Batch":
        """The given instances, which must be alike in size and constants."""
        first = instances[0]
        if any(each.constants != first.constants or each.gains.shape != first.gains.shape for each in instances):
            raise InputError("the instances differ in size or constants: a batch needs them all alike")
        arrays = {}
        for name in Instance.__dataclass_fields__.keys() - {"constants"}:
            values = [getattr(each, name) for each in instances]
            if name in _TRUTH and any(value is not None for value in values):
                values = [getattr(i, _TRUTH[name]) if v is None else v for i, v in zip(instances, values, strict=True)]
            if all(value is not None for value in values):
                arrays[name] = np.array(values)
        return cls(first.constants, arrays)


def side_by_side(array: np.ndarray, envs: int) -> np.ndarray:
    """[episode, slot, ...] as a contiguous [round, slot, the other axes reversed, env], with `envs` episodes a round.

    A fresh draw of one round needs no copy.
    """
    rounds = array.reshape(len(array) // envs, envs, *array.shape[1:])
    return np.ascontiguousarray(rounds.transpose(0, 2, *range(array.ndim, 2, -1), 1))


def _draw_knowledge(scenario: ScenarioKeys, keys: np.ndarray, drawn: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    known = {}
    delay = min(scenario.gain_delay_slots, scenario.slots)
    for name, purpose in _MEASURED.items():
        if name in drawn and (scenario.gain_error_db or delay):
            measured = with_error(drawn[name], scenario.gain_error_db, keys, purpose)
            unmeasured = np.repeat(drawn[MEANS[name]][:, None], delay, axis=1)
            known[f"known_{name}"] = np.concatenate([unmeasured, measured[:, : scenario.slots - delay]], axis=1)
    error_db = scenario.gain_error_db if scenario.forecast_error_db is None else scenario.forecast_error_db
    for name, purpose in _FORECAST.items():
        if name in drawn and error_db:
            known[f"forecast_{name}"] = with_error(drawn[name], error_db, keys, purpose)
    return known


def draw_batch(
    scenario: ScenarioKeys, keys: np.ndarray, partition: str, measured: Mapping[str, np.ndarray] | None = None
) -> Batch:
    """One episode for each of `streams.episode_keys`, in contiguous arrays.

    `measured` arrays, by default those of the scenario's channel file, take the place of drawn ones.
    """
    return draw_strided(scenario, keys, partition, measured).complete()


def draw_strided(
    scenario: ScenarioKeys, keys: np.ndarray, partition: str, measured: Mapping[str, np.ndarray] | None = None
) -> Batch:
    """`draw_batch` as the env reads it: with the episodes side by side in memory, and not `Batch.complete`."""
    measured = dict(scenario.measured_channels(keys, partition) if measured is None else measured)
    if MEAN_FIT in measured:
        first = measured.get("known_gains", with_error(measured["gains"][:, :1], scenario.gain_error_db, keys, KNOWN))
        measured["mean_gains"] = estimate_means(measured.pop(MEAN_FIT), first[:, 0])
    drawn = draw_channels(scenario, keys)
    if "renewable_w" not in measured:
        drawn |= draw_arrivals(scenario, keys, partition)
    drawn |= _draw_knowledge(scenario, keys, drawn | measured)
    drawn["initial_j"] = np.full((keys.size, scenario.relays), scenario.initial_j)
    drawn["start_s"] = np.full(keys.size, scenario.start_s)
    if measured and "positions_m" in drawn:  # drawn places say nothing of measured channels
        del drawn["positions_m"], drawn["distance_m"]
    return Batch(scenario.constants, drawn | measured)
