"""What has been played, written as it ends.

A block is one policy on consecutive episodes of one size. Its numbers are appended to `arrays.bin`, and then a line
that says where they are to `journal.jsonl`. A kill therefore costs only the block that was being played.
"""

import json
import os
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...envs import InputError, Schedule
from ...support.files import write_atomic

JOURNAL = "journal.jsonl"
ARRAYS = "arrays.bin"

_FLOAT = np.dtype("<f8")
_MEASURES, _RATES, _SCHEDULES = range(3)  # a block's parts, in the order in which they are stored


@dataclass(frozen=True, slots=True, kw_only=True)
class Entry:
    """A line of the journal.

    Attributes:
        key: a hash of all that made the block. The block is reused only while that is the same.
        point: its place in the manifest's `points`.
        episodes: the first, and one past the last.
        outage_mbps: the threshold at which the stored `outage` was counted; None for the target.
        names: of the episodes' files, if they have any.
        history: a solver's `best_by_round` and `inner_steps`.
        columns: the measures that are stored.
        at: where the parts begin in `arrays.bin`.
        sizes: of each part, in bytes.
        checks: the CRC-32 of each part.
    """

    key: str
    point: int
    policy: str
    episodes: range
    slots: int
    relays: int
    one_way: bool = False
    outage_mbps: float | None
    saw_future: str
    cached: bool = False
    note: str = ""
    error: str = ""
    names: list[str] = field(default_factory=list)
    history: dict[str, list[float]] = field(default_factory=dict)
    columns: tuple[str, ...] = ()
    at: int = 0
    sizes: tuple[int, ...] = ()
    checks: tuple[int, ...] = ()

    @property
    def end(self) -> int:
        """Where the parts end in `arrays.bin`."""
        return self.at + sum(self.sizes)


class PlayedSchedules(NamedTuple):
    """Schedules as they were carried out, so that an idle relay has zeros. Each array is [episode, slot, relay]."""

    selected: np.ndarray
    split: np.ndarray
    power_w: np.ndarray

    def schedule(self, index: int) -> Schedule:
        """Of one episode."""
        return Schedule(self.selected[index], self.split[index], self.power_w[index])


class Block(NamedTuple):
    """`measures` are each [episode], and `rate_bps` is [episode, slot, terminal]. A failed block has no slots."""

    entry: Entry
    measures: dict[str, np.ndarray]
    rate_bps: np.ndarray | None = None
    actions: PlayedSchedules | None = None


def _as_bytes(*arrays: np.ndarray) -> bytes:
    return b"".join(np.asarray(array, _FLOAT).tobytes() for array in arrays)


def _pack_actions(actions: PlayedSchedules) -> bytes:
    """A bit for each selection, and then the splits and the powers of the selected relays alone."""
    on = (actions.selected > 0).ravel()
    places = np.flatnonzero(on)  # several times quicker than a mask
    return np.packbits(on).tobytes() + _as_bytes(actions.split.take(places), actions.power_w.take(places))


def _line(entry: Entry) -> bytes:
    values = {each.name: getattr(entry, each.name) for each in fields(entry)}
    values["episodes"] = entry.episodes.start, entry.episodes.stop
    return json.dumps(values, separators=(",", ":"), default=lambda number: number.item()).encode() + b"\n"


class Journal:
    """The blocks in a folder. No episode is in two of them."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def entries(self) -> Iterator[Entry]:
        """Oldest first."""
        if not (self.folder / JOURNAL).exists():
            return
        shared: dict[tuple[str, ...], tuple[str, ...]] = {}  # thousands of lines name the same columns
        with open(self.folder / JOURNAL, "rb") as file:
            for line in file:
                try:
                    values = json.loads(line)
                    values |= {name: tuple(values[name]) for name in ("columns", "sizes", "checks")}
                    values["columns"] = shared.setdefault(values["columns"], values["columns"])
                    yield Entry(**values | {"episodes": range(*values["episodes"])})
                except (ValueError, TypeError, KeyError, RecursionError):  # cut short or damaged: it is played again
                    continue

    def store(self, block: Block) -> Entry:
        """Append a block's numbers, and return the entry that finds them."""
        parts = [
            _as_bytes(*block.measures.values()),
            b"" if block.rate_bps is None else _as_bytes(block.rate_bps),
            b"" if block.actions is None else _pack_actions(block.actions),
        ]
        at = self._append(ARRAYS, parts)
        sizes, checks = tuple(map(len, parts)), tuple(map(zlib.crc32, parts))
        return replace(block.entry, columns=tuple(block.measures), at=at, sizes=sizes, checks=checks)

    def append(self, block: Block) -> None:
        """Write a block down."""
        self._append(JOURNAL, [_line(self.store(block))])

    def _append(self, name: str, parts: list[bytes]) -> int:
        try:
            with open(self.folder / name, "ab") as file:
                at = file.tell()
                file.writelines(parts)
        except OSError as error:
            raise InputError(f"cannot write {self.folder / name}: {error.strerror}; the same command goes on") from None
        return at

    def keep_only(self, entries: Iterable[Entry]) -> None:
        """Drop all other blocks, and whatever a kill has left half written."""
        kept = list(entries)
        write_atomic(self.folder / JOURNAL, b"".join(map(_line, kept)))
        if (self.folder / ARRAYS).exists():
            os.truncate(self.folder / ARRAYS, max((entry.end for entry in kept), default=0))

    def _read(self, entry: Entry, part: int) -> bytes:
        path = self.folder / ARRAYS
        try:
            with open(path, "rb") as file:
                file.seek(entry.at + sum(entry.sizes[:part]))
                data = file.read(entry.sizes[part])
        except OSError as error:
            raise InputError(f"cannot read {path} ({error.strerror}): repeat the command that wrote it") from None
        if len(data) != entry.sizes[part] or zlib.crc32(data) != entry.checks[part]:
            raise InputError(f"{path} is damaged, or another run has replaced it: repeat the command, or load it again")
        return data

    def is_whole(self, entry: Entry) -> bool:
        """Whether a block's numbers are as they were written."""
        try:
            for part in (_MEASURES, _RATES, _SCHEDULES):
                self._read(entry, part)
        except InputError:
            return False
        return True

    def measures(self, entry: Entry) -> dict[str, np.ndarray]:
        """Each [episode]."""
        values = np.frombuffer(self._read(entry, _MEASURES), _FLOAT).reshape(len(entry.columns), -1)
        return dict(zip(entry.columns, values, strict=True))

    def rate_bps(self, entry: Entry) -> np.ndarray | None:
        """[episode, slot, terminal], or None where the block has no rates."""
        data = self._read(entry, _RATES)
        return np.frombuffer(data, _FLOAT).reshape(-1, entry.slots, 2) if data else None

    def actions(self, entry: Entry) -> PlayedSchedules:
        """Of a block that did not fail."""
        data, shape = self._read(entry, _SCHEDULES), (len(entry.episodes), entry.slots, entry.relays)
        cells = shape[0] * shape[1] * shape[2]
        on = np.unpackbits(np.frombuffer(data, np.uint8), count=cells).reshape(shape) > 0
        split, power_w = np.zeros(shape), np.zeros(shape)
        split[on], power_w[on] = np.frombuffer(data, _FLOAT, offset=-(-cells // 8)).reshape(2, -1)
        return PlayedSchedules(on, split, power_w)
