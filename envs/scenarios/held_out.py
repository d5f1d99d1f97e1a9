"""Which measured channels and weather an agent has seen in training, found by their content."""

import dataclasses
import math
import os
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...support.errors import InputError
from ...support.fingerprint import file_digest
from ..exchange.channels import ChannelFile
from ..exchange.layout import gains_id
from ..system.instance import DAY_S
from ..traces.weather import Span, load_weather
from .scenario import Scenario

# An agent's scenario as `Scenario.to_dict` gives it, and under `sources` any hashes that its run folder holds.
Training = Mapping[str, Any]

_FRAME_KEYS = ("relays", "slots", "slot_s", "start_s", "direct_link", "relaying")
_USES = {"train": "trained", "validation": "validated"}
_HOURS = Span(3600.0, 24, 0.0)
_ANY_LENGTH_S = 1e30


def _reader(training: Training, prefix: str, **keys: object) -> Scenario:
    """Of a stored scenario, which may name code that cannot be loaded, what is needed to read one of its files."""
    return Scenario.from_dict({key: training[key] for key in training if key.startswith((prefix, *_FRAME_KEYS))} | keys)


def _slot_ids(gains: np.ndarray) -> np.ndarray:
    """[episode, slot]: the bytes of each slot's gains, in single precision."""
    rows = np.ascontiguousarray(gains, np.float32).reshape(*gains.shape[:2], -1)
    return rows.view(f"V{rows[0, 0].nbytes}")[..., 0]


def seen_channels(file: ChannelFile, path: str, training: Training, partition: str) -> tuple[np.ndarray, list[str]]:
    """Which of a file's episodes lie outside this partition of the channels that were trained on, and any doubt."""
    trainer = _reader(training, "channels_")
    is_lost = not os.path.exists(trainer.channels_path)
    is_same_path = not is_lost and os.path.samefile(path, trainer.channels_path)
    theirs = file if is_lost else trainer.channel_file
    recorded = training.get("sources", {}).get("channels_path")
    has_changed = recorded not in (None, theirs.digest)
    if has_changed and is_same_path:
        raise InputError(
            f"{path} has changed since an agent was trained on it, so its training episodes cannot be held out: "
            "restore the file, train again, or give new channels under another name"
        )
    used = np.delete(theirs.arrays["gains"], theirs.partition(partition, trainer.channels_held_out), axis=0)
    used_ids = set(map(gains_id, used))
    seen = np.array([gains_id(gains) in used_ids for gains in file.arrays["gains"]])
    if is_same_path and not seen.any():
        raise InputError(
            f"an agent was trained on {path} with other channels_ keys or slots, so its training episodes cannot be "
            "held out: use the scenario that it was trained with"
        )
    if has_changed or (is_lost and recorded is None):
        fate = f"is gone, and is taken to be {path}" if is_lost else "has changed since"
        doubt = f"An agent was trained on {trainer.channels_path}, which {fate}"
        return seen, [f"{doubt}: the episodes that are played may have been trained on."]
    if file.relays == theirs.relays:
        is_used = np.isin(_slot_ids(file.arrays["gains"])[~seen], _slot_ids(used))
        if count := (is_used.mean(axis=1) > 0.5).sum():  # fewer slots may be equal by chance, in coarse measurements
            return seen, [f"{count} episode(s) of {path} are played though most of their slots were trained on."]
    return seen, []


def _episode_days(scenario: Scenario, partition: str) -> list[range]:
    """The days that each of a partition's episodes touches, as ordinals of their dates."""
    days = math.ceil(scenario.span_s[1] / DAY_S * (1 - 1e-12))
    return [range(first, first + days) for first in scenario.weather.start_days.get(partition, ())]


def _day_contents(scenario: Scenario) -> dict[int, bytes]:
    """The hourly means of each whole day of the trace on which the weather varies, in single precision."""
    source = dataclasses.replace(
        scenario.trace_source, hold_out="all", max_gap_s=_ANY_LENGTH_S, max_step_s=_ANY_LENGTH_S
    )
    weather = load_weather(source, _HOURS)
    if not weather.partitions:
        return {}
    days = zip(weather.start_days["train"], weather.episodes("train")[0].astype(np.float32), strict=True)
    return {day: hours.tobytes() for day, hours in days if np.ptp(hours, axis=0).any()}


def _seen_days(scenario: Scenario, trainer: Scenario, is_same_file: bool) -> Iterator[tuple[str, set[int]]]:
    """The trainer's partitions, each with the days of the scenario's trace that it holds."""
    ours, theirs = ({} if is_same_file else _day_contents(each) for each in (scenario, trainer))
    for partition in _USES:
        days = set().union(*_episode_days(trainer, partition))
        contents = {theirs[day] for day in days & theirs.keys()}
        yield partition, days if is_same_file else {day for day in ours if ours[day] in contents}


def seen_weather(scenario: Scenario, partition: str, training: Training, label: str) -> list[str]:
    """Notes on a partition's episodes whose weather the agent `label` saw, or may have seen, in another partition."""
    if not scenario.trace_path or not training.get("trace_path") or partition == "train":
        return []
    trainer = _reader(training, "trace_", renewable="trace")
    ours, theirs = (file_digest(each.trace_source.file) for each in (scenario, trainer))
    recorded = training.get("sources", {}).get("trace_path")
    notes, unsure = [], f"the {partition} days may have been trained on"
    if recorded is None and not trainer.trace_path.startswith("pvlib:"):
        notes.append(f"{label} does not record what {trainer.trace_path} held: if that has changed, {unsure}.")
    elif recorded == ours:  # wherever the file is now
        trainer, theirs = trainer.replace(trace_path=scenario.trace_path), ours
    elif recorded not in (None, theirs):
        fate = "has changed" if theirs else "has gone"
        return [f"{trainer.trace_path} {fate} since {label} was trained on it: {unsure}."]
    if not theirs:
        return notes
    episodes = _episode_days(scenario, partition)
    with warnings.catch_warnings(action="ignore"):  # of gaps, which the user has been told of
        for used, days in _seen_days(scenario, trainer, ours == theirs):
            if used != partition and (count := sum(not days.isdisjoint(each) for each in episodes)):
                notes.append(
                    f"{label} was {_USES[used]} on the weather of {count} of the {len(episodes)} {partition} days, "
                    "which are thus not held out."
                )
    return notes
