"""A measured trace cut into episodes: resampled to the slot length, and split into partitions."""

import math
import warnings
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...support.errors import InputError
from ..system.instance import DAY_S
from .nights import find_nights
from .source import TraceSource

MAX_WINDOW_VALUES = 50_000_000  # start days × slots × columns: 400 MB

_CYCLE = ("train", "train", "test", "train", "validation")  # by week, or by day, from the trace's first day


class Span(NamedTuple):
    """An episode's place in the day. A start day must also offer `window_s`: [from, to] after its midnight."""

    slot_s: float
    slots: int
    start_s: float
    window_s: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Weather:
    """One window per start day, in W/m² or, if `is_power`, in W. `start_days` are the ordinals of their dates.

    `obstacles` says, for each partition without an episode, why it has none and what helps.
    """

    is_power: bool
    partitions: dict[str, tuple[np.ndarray, np.ndarray]]
    start_days: dict[str, list[int]]
    description: str
    obstacles: dict[str, str]

    def episodes(self, partition: str) -> tuple[np.ndarray, np.ndarray]:
        """Windows [episode, slot, column], and blocks [episode], equal where episodes may share a day's weather."""
        if partition not in self.partitions:
            raise InputError(f"no {partition} episode fits into {self.description}: {self.obstacles[partition]}")
        return self.partitions[partition]


@dataclass(frozen=True)
class _Steps:
    """One column as a step function: `values[i]` holds from `edges_s[i]` to the next edge, and is NaN in a long gap."""

    edges_s: np.ndarray
    values: np.ndarray
    bridged_s: np.ndarray

    @classmethod
    def bridge(cls, times_s: np.ndarray, values: np.ndarray, step_s: float, max_gap_s: float) -> "_Steps":
        """A short gap takes the mean of its two neighbours: the energy of a straight line between them."""
        present = ~np.isnan(values)
        times_s, values = times_s[present], values[present]
        before = np.flatnonzero(np.diff(times_s) > 1.5 * step_s)  # less is a logger's jitter
        lengths_s = times_s[before + 1] - times_s[before] - step_s
        short = lengths_s <= max_gap_s
        fill = np.where(short, (values[before] + values[before + 1]) / 2, np.nan)
        edges_s = np.append(np.insert(times_s, before + 1, times_s[before] + step_s), times_s[-1] + step_s)
        return cls(edges_s, np.insert(values, before + 1, fill), lengths_s[short])

    def means(self, start_s: float, slot_s: float, slots: int) -> np.ndarray:
        """The mean over each slot, which conserves energy; NaN where the window is not covered."""
        first = np.searchsorted(self.edges_s, start_s, side="right") - 1
        last = np.searchsorted(self.edges_s, start_s + slot_s * slots * (1 - 1e-12))
        if first < 0 or last >= self.edges_s.size:
            return np.full(slots, np.nan)
        edges_s = self.edges_s[first : last + 1] - start_s
        energy = np.append(0.0, np.cumsum(self.values[first:last] * np.diff(edges_s)))
        return np.maximum(np.diff(np.interp(slot_s * np.arange(slots + 1), edges_s, energy)) / slot_s, 0.0)


def _assign(first_day: int, last_day: int, hold_out: str) -> tuple[set[str], int]:
    """The partitions that may hold an episode over these days, and its block."""
    if hold_out == "all":
        return set(_CYCLE), first_day // 7
    days = 7 if hold_out == "weeks" else 1
    block = first_day // days
    touched = {_CYCLE[period % 5] for period in range(block, min(last_day // days, block + 2) + 1)}
    # The cycle's first two periods are both for training, so episodes may run from one into the other.
    return touched if len(touched) == 1 else set(), block - (block % 5 == 1)


def load_weather(source: TraceSource, span: Span) -> Weather:
    """The trace's episodes; a process reads the file again only when it has changed."""
    try:
        status = source.file.stat()
    except OSError as error:
        raise InputError(f"cannot read trace_path = {source.path!r}: {error.strerror}") from None
    return _cut(source, span, (status.st_mtime_ns, status.st_size))


def _check_step(source: TraceSource, step_s: float, slot_s: float) -> None:
    """A step's energy is spread evenly over its slots, which is wrong once the sun rises or sets within it."""
    if step_s <= max(source.max_step_s, slot_s):
        return
    is_daily = step_s >= DAY_S / 2
    message = (
        f"{source.path}: its time step of {step_s / 3600:g} h{', as in daily sums,' * is_daily} cannot say when "
        f"the sun shines in slots of {slot_s:g} s: use hourly data or a longer slot_s, or set "
        f"trace_max_step_s = {math.ceil(step_s)} to spread each step evenly"
    )
    if is_daily:
        raise InputError(message)
    warnings.warn(message, stacklevel=2)


def _why_no_day_fits(
    times_s: np.ndarray, values: np.ndarray, step_s: float, source: TraceSource, hours_s: tuple[float, float]
) -> str:
    """The cause and the advice, where `values` [time, column] cover `hours_s`, [from, to] after midnight, on no day."""
    start_s, end_s = hours_s
    if end_s > (times_s[-1] // DAY_S + 1) * DAY_S:
        return "the trace ends first: use a longer trace, a shorter episode, or an earlier start_s"
    nights_s = np.concatenate([find_nights(times_s, column, step_s) for column in values.T])
    meets_episode = np.floor((nights_s[:, 0] - end_s) / DAY_S) + 1 < (nights_s[:, 1] - start_s) / DAY_S
    if meets_episode.any() and not source.dark_nights:
        return "it has no values at night: if there is no power then, set trace_dark_nights = true"
    gaps_s = np.concatenate([np.diff(times_s[~np.isnan(column)]) - step_s for column in values.T])
    if (gaps_s := gaps_s[gaps_s > max(source.max_gap_s, step_s / 2)]).size:
        return (
            f"it has gaps of {gaps_s.min():g} s or more: use a shorter episode or another start_s, or bridge them "
            f"all with trace_max_gap_s = {math.ceil(gaps_s.max())}"
        )
    return "the trace does not cover those hours: use a longer trace, a shorter episode, or another start_s"


def _why_none_is_held_out(partition: str, fitting: list[tuple[int, int]]) -> str:
    """The cause and the advice, where the episodes that fit, by their first and last days, are all of others."""
    hold_out = "days" if any(partition in _assign(*days, "days")[0] for days in fitting) else "all"
    return (
        f"none of the {len(fitting)} that fit lies within the days that are held out for it: "
        f'use a longer trace or a shorter episode, or set trace_hold_out = "{hold_out}"'
    )


@lru_cache(maxsize=8)
def _cut(source: TraceSource, span: Span, _file_version: object) -> Weather:
    from .reader import read_source

    slot_s, slots, start_s, window_s = span
    from_s, to_s = min(start_s, *window_s or [start_s]), max(start_s + slot_s * slots, *window_s or [0])
    trace = read_source(source)
    unit, step_s = trace.unit, trace.step_s
    _check_step(source, step_s, slot_s)
    local = trace.frame.index.tz_localize(None)
    times_s = (local - local[0].normalize()).to_numpy() / np.timedelta64(1, "s")
    columns = [
        _Steps.bridge(times_s, v * unit.to_si(step_s), step_s, source.max_gap_s) for v in trace.frame.to_numpy().T
    ]
    if (bridged_s := np.concatenate([column.bridged_s for column in columns])).size:
        warnings.warn(
            f"{source.path}: bridged {bridged_s.size} gap(s) of up to {bridged_s.max():g} s "
            f"(trace_max_gap_s = {source.max_gap_s:g})",
            stacklevel=2,
        )
    days = int((times_s[-1] + step_s) // DAY_S) + 1
    if (size := days * slots * len(columns)) > MAX_WINDOW_VALUES:
        raise InputError(
            f"{source.path}: days·slots·columns = {size:,} is not allowed: use at most {MAX_WINDOW_VALUES:,}"
        )
    found: dict[str, list[tuple[np.ndarray, int]]] = {}
    start_days: dict[str, list[int]] = {}
    fitting = []
    for day in range(days):
        last_day = day + math.ceil(to_s / DAY_S * (1 - 1e-12)) - 1
        partitions, block = _assign(day, last_day, source.hold_out)
        window = np.stack([column.means(day * DAY_S + start_s, slot_s, slots) for column in columns], axis=1)
        asked = [column.means(day * DAY_S + from_s, to_s - from_s, 1) for column in columns] if window_s else []
        if not np.isnan(window).any() and not np.isnan(asked).any():
            fitting.append((day, last_day))
            for partition in partitions:
                found.setdefault(partition, []).append((window, block))
                start_days.setdefault(partition, []).append(local[0].toordinal() + day)
    no_day = "" if fitting else _why_no_day_fits(times_s, trace.frame.to_numpy(), step_s, source, (from_s, to_s))
    return Weather(
        is_power=not unit.area,
        partitions={
            name: (np.array([window for window, _ in each]), np.array([block for _, block in each]))
            for name, each in found.items()
        },
        start_days=start_days,
        description=f"{source.path} ({local[0]} to {local[-1]}, local time), "
        f"at {slots} slots of {slot_s:g} s from start_s = {start_s:g}",
        obstacles={name: no_day or _why_none_is_held_out(name, fitting) for name in _CYCLE if name not in found},
    )
