"""Whether the user's instances are like those of the scenario that causal policies are set up for."""

import json
from collections.abc import Iterable
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from ...envs import InputError, Instance, Scenario, scenario_names
from ...envs.scenarios.batch import Batch, draw_batch
from ...envs.scenarios.streams import episode_keys

_REFERENCE_EPISODES = 128  # enough for the spread of an episode's statistics to within a tenth
_REFERENCE_VALUES = 2_000_000  # relay gains among them, which bounds the memory
_SURE = 5.0  # standard errors: chance gives such a difference too rarely to matter, even with heavy tails
_NO_GAIN = 1e-30  # stands for a gain of 0, which has no value in dB


def fit_scenario(scenario: Scenario, instance: Instance) -> Scenario:
    """The scenario with the size and any direct link of an instance that it did not draw.

    Lists for other relays give way to their mean.
    """
    if scenario.constants.hears_directly != instance.constants.hears_directly:  # which the observation shows
        scenario = scenario.replace(direct_link=instance.constants.direct_link, relaying=instance.constants.relaying)
    if scenario.relays == instance.relays:
        return scenario if scenario.slots == instance.slots else scenario.replace(slots=instance.slots)
    values = {key.name: getattr(scenario, key.name) for key in fields(scenario) if key.metadata["per_relay"]}
    means: dict[str, object] = {key: float(np.mean(value)) for key, value in values.items() if isinstance(value, tuple)}
    if isinstance(scenario.mean_gains_db, tuple):
        means["mean_gains_db"] = [float(np.mean(hop_db)) for hop_db in scenario.mean_gains_db]
    return scenario.replace(relays=instance.relays, slots=instance.slots, positions_m=None, **means)


def _rounded(value: object) -> object:
    """So that a number which went through dBm or a file is still the same."""
    return json.loads(json.dumps(value), parse_float=lambda number: float(f"{float(number):.9g}"))


def _differing_constants(scenario: Scenario, instance: Instance) -> list[str]:
    ours, theirs = (
        each.constants.physics_dict()
        | {"initial_j": np.full(each.relays, each.initial_j).tolist(), "start_s": each.start_s}
        for each in (scenario, instance)
    )
    ours["forwarding"], theirs["forwarding"] = scenario.constants.link_identity(), instance.constants.link_identity()
    if instance.distance_m is not None:
        ours["distance_m"], theirs["distance_m"] = scenario.distance_m, float(instance.distance_m)
    return [key for key in ours | theirs if _rounded(ours.get(key)) != _rounded(theirs.get(key))]


class _Statistic(NamedTuple):
    """Something that rules are tuned to. A difference within `least` plus `share` of the larger value is harmless."""

    name: str
    unit: str
    least: float
    share: float


_STATISTICS = (
    _Statistic("mean gain", "dB", 1.0, 0.0),
    _Statistic("depth of fading", "dB", 0.5, 0.0),
    _Statistic("error of the known gains", "dB", 0.5, 0.0),
    _Statistic("mean renewable power", "W", 0.0, 0.25),  # a trace's partitions differ by less
)


def _statistics(batch: Batch) -> np.ndarray:
    """[episode, statistic]."""
    gains_db, known_db = (10 * np.log10(np.maximum(batch[name], _NO_GAIN)) for name in ("gains", "known_gains"))
    fading_db = gains_db - gains_db.mean(axis=1, keepdims=True)
    values = (gains_db, abs(fading_db), abs(known_db - gains_db), batch["renewable_w"])
    return np.stack([each.reshape(len(batch), -1).mean(axis=1) for each in values], axis=1)


def _differing_statistics(scenario: Scenario, given: np.ndarray) -> list[str]:
    count = int(np.clip(_REFERENCE_VALUES // (scenario.slots * scenario.relays**2), 1, _REFERENCE_EPISODES))
    try:
        drawn = _statistics(draw_batch(scenario, episode_keys(0, "train", 0, count), "train"))
    except InputError:  # it has no training episode, so nothing was tuned on one
        return []
    chance = _SURE * drawn.std(axis=0) * np.sqrt(1 / len(given) + 1 / len(drawn))
    return [
        f"{each.name} ({theirs:.3g} {each.unit}, not {ours:.3g})"
        for each, theirs, ours, margin in zip(_STATISTICS, given.mean(axis=0), drawn.mean(axis=0), chance, strict=True)
        if abs(theirs - ours) > max(margin, each.least + each.share * max(theirs, ours))
    ]


def differences(scenario: Scenario, instances: Iterable[Instance]) -> list[str]:
    """The constants and the statistics in which some instances differ from what a scenario draws at their size."""
    keys: dict[str, None] = {}
    fitted: dict[tuple[int, ...], tuple[Scenario, list[np.ndarray]]] = {}
    for instance in instances:
        if instance.gains.shape not in fitted:
            fitted[instance.gains.shape] = fit_scenario(scenario, instance), []
        sized, statistics = fitted[instance.gains.shape]
        keys |= dict.fromkeys(_differing_constants(sized, instance))
        statistics.append(_statistics(Batch.stack([instance]))[0])
    found = [text for sized, each in fitted.values() for text in _differing_statistics(sized, np.array(each))]
    return [*keys, *{text.partition(" (")[0]: text for text in found}.values()]


def likely_scenario(instance: Instance) -> Scenario:
    """The shipped scenario that an instance fits best, among those with its constants, or else the default one.

    It gets the instance's link, energy order, `max_selected`, target and default utility.
    """
    keys = ("forwarding", "energy_order", "max_selected", "target_rate_bps", "default_utility")
    system = {key: getattr(instance.constants, key) for key in keys}
    shipped = [Scenario.load(name).replace(**system) for name in scenario_names()]
    alike = [
        each
        for each in shipped
        if _rounded(each.constants.physics_dict()) == _rounded(instance.constants.physics_dict())
    ]
    if len(alike) > 1:
        return min(alike, key=lambda each: len(differences(each, [instance])))
    return alike[0] if alike else Scenario.load("zigbee").replace(**system)
