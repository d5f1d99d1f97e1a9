"""Whether a key takes effect, found by drawing some episodes with each of its values. A new key needs no entry here."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...support.errors import InputError
from ..system.utility import THROUGHPUT, Utility
from ..tasks.sweeps import Sweep
from .batch import draw_batch
from .scenario import Scenario
from .streams import episode_keys

_TRIAL_EPISODES = 64
_TRIAL_GAINS = 200_000  # between relays: large episodes are drawn in smaller numbers
_SIZES = ("relays", "slots")
_ONLY_RENDERED = ("positions_m", "distance_m")

Parts = dict[str, Any]  # of some episodes: their constants, and their arrays by the names in `Instance`


def _parts(scenario: Scenario, partition: str) -> Parts:
    """Of the trial episodes. With a channel file they have its size, and stand for all of its content."""
    file = scenario.channel_file if scenario.channels_path else None
    if file is not None:
        scenario = scenario.resized(file.relays, file.slots)
    count = int(np.clip(_TRIAL_GAINS // (scenario.slots * scenario.relays**2), 1, _TRIAL_EPISODES))
    measured = None if file is None else scenario.file_episodes(np.arange(count) % len(file))
    batch = draw_batch(scenario, episode_keys(0, partition, 0, count), partition, measured)
    parts: Parts = {name: array for name, array in batch.arrays.items() if name not in _ONLY_RENDERED}
    parts["file"] = None if file is None else f"{file.digest} {scenario.channels_held_out}"
    return parts | {"constants": scenario.constants}


def _differing(one: Parts, other: Parts) -> set[str]:
    return {name for name in one | other if not np.array_equal(one.get(name, ()), other.get(name, ()))}


class Effect(NamedTuple):
    """The parts of the episodes that a key changes, and those that it would change but for a channel file."""

    changed: set[str]
    overridden: set[str]


def _effect(key: str, scenario: Scenario, value: object, partition: str) -> Effect:
    """Of the key's value in the scenario, against another `value`."""
    if key in _SIZES and scenario.channels_path:
        fits = getattr(scenario.channel_file, key) == getattr(scenario, key)
        return Effect({key}, set()) if fits else Effect(set(), {key})
    if key in ("name", *_SIZES) or value == getattr(scenario, key):
        return Effect({key}, set())
    other = scenario.replace(**{key: value})
    played = _parts(scenario, partition)
    changed = _differing(played, _parts(other, partition))
    if not scenario.channels_path:
        return Effect(changed, set())
    drawn, other_drawn = (_parts(each.replace(channels_path=""), partition) for each in (scenario, other))
    return Effect(changed, (_differing(drawn, other_drawn) - changed) & _differing(drawn, played))


class Remark(NamedTuple):
    """Why a key does not do what it says. `refusal` is the cause, where a table over its values would mislead."""

    note: str
    refusal: str = ""


def _unmet(key: str, scenario: Scenario, utility: Utility) -> list[str]:
    """The settings with which nothing reads a key, or it never binds. Most keys list them in their `only_with`."""
    if key == "max_selected" and scenario.max_selected:
        relays = scenario.channel_file.relays if scenario.channels_path else scenario.relays
        return [f"relays = {relays}"] if scenario.max_selected >= relays else []
    if key == "target_rate_bps" and utility is not THROUGHPUT and not scenario.constants.own_link:
        return [f"utility = {utility.name!r}"]
    if key == "default_utility" and utility.name != scenario.default_utility:
        return [f"utility = {utility.name!r}"]
    needs = Scenario.__dataclass_fields__[key].metadata["only_with"]
    return [f"{name} = {getattr(scenario, name)!r}" for name in needs if getattr(scenario, name) not in needs[name]]


def judge_key(key: str, trials: Sequence[tuple[Scenario, object]], partition: str, utility: Utility) -> Remark | None:
    """What the user must be told of a key, if anything.

    Args:
        key: a scenario key.
        trials: scenarios that will be played, each with another value of the key to compare it with.
        partition: whose episodes will be played.
        utility: by which they will be scored.
    """
    _ = [each.weather for each, _ in trials if each.trace_path]  # a trace warns only when it is first read
    remark = None
    works = False
    for scenario, value in trials:
        if works and not scenario.channels_path:
            continue
        try:
            with warnings.catch_warnings(action="ignore"):  # they would be of episodes that nobody asked for
                changed, overridden = _effect(key, scenario, value, partition)
        except InputError:  # the key decides whether there are episodes at all
            changed, overridden = {key}, set()
        if overridden:
            cause = f"{Path(scenario.channels_path).name} decides {', '.join(sorted(overridden))}"
            return Remark(f"{key} does not take full effect: {cause}.", "" if "constants" in changed else cause)
        if unmet := _unmet(key, scenario, utility):
            remark = Remark(f"{key} has no effect with {' and '.join(unmet)}.")
        elif changed:
            works = True
        else:
            remark = Remark(f"{key} has no effect on trial episodes: other keys or a file decide what it would.")
    return None if works else remark


def replaced_values(before: Scenario, after: Scenario) -> dict[str, object]:
    """The earlier value of each key that differs."""
    values = {key.name: getattr(before, key.name) for key in fields(before)}
    return {key: value for key, value in values.items() if value != getattr(after, key)}


def setting_notes(
    replaced: Mapping[str, object], scenarios: list[Scenario], partition: str, utility: Utility
) -> list[str]:
    """Notes on the keys that were set in place of the values `replaced`, and do not take effect in the scenarios."""
    remarks = [
        judge_key(key, [(each, value) for each in scenarios], partition, utility) for key, value in replaced.items()
    ]
    return [remark.note for remark in remarks if remark]


def check_effects(
    sweep: Sweep, before_settings: Scenario, channels: str, partition: str, utility: Utility
) -> list[str]:
    """Refuse a swept key that a channel file decides, and give notes on other swept or set keys without effect.

    Args:
        sweep: of a scenario in which keys may have been set.
        before_settings: the scenario before that.
        channels: the path of a file that is played in place of the scenarios' channels, or nothing.
        partition: whose episodes are played.
        utility: by which they are scored.
    """
    replaced = replaced_values(before_settings, sweep.base.scenario)
    keys = [key for key in sweep.scenario_keys if "." not in key]
    if not keys and not replaced:
        return []
    scenarios = [each.scenario for each in sweep.tasks]
    scenarios = [each.replace(channels_path=channels) if channels else each for each in scenarios]
    notes = [f"{key} is swept, so the value that was set has no effect." for key in sweep.keys if key in replaced]
    for key in keys:
        values = [each.value(key) for each in sweep.tasks]
        usual = sweep.base.value(key)
        second = next((value for value in [*values, usual] if value != values[0]), usual)
        others = [second if value == values[0] else values[0] for value in values]
        if remark := judge_key(key, list(zip(scenarios, others, strict=True)), partition, utility):
            if remark.refusal:
                raise InputError(f"sweep {key} is not allowed: {remark.refusal}; drop the sweep, or the file")
            notes.append(remark.note)
    return notes + setting_notes(
        {key: replaced[key] for key in replaced if key not in sweep.keys}, scenarios, partition, utility
    )
