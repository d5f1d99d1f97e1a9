"""What has been played, written as it ends.

A block is one policy on consecutive episodes of one size. Its numbers are appended to `arrays.bin`, and then a line
that says where they are to `journal.jsonl`. A kill therefore costs only the block that was being played.
"""

import json
import math
import os
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...envs.tasks.episodes import Arrays
from ...support.errors import InputError
from ...support.files import write_atomic

JOURNAL = "journal.jsonl"
ARRAYS = "arrays.bin"

_FLOAT = np.dtype("<f8")
ENTRY_COLUMNS = ("policy", "slots", "saw_future", "cached", "note", "error")  # the same in each episode of a block

Layout = tuple[tuple[str, str, tuple[int, ...]], ...]  # each array's name, numpy type, and shape in one episode


@dataclass(frozen=True, slots=True, kw_only=True)
class Entry:
    """A line of the journal.

    Attributes:
        key: a hash of all that made the block. The block is reused only while that is the same.
        point: its place in the manifest's `points`.
        episodes: the first, and one past the last.
        names: of the episodes' files, if they have any.
        history: a solver's `best_by_round` and `inner_steps`.
        columns: the measures, which are the block's first part.
        layout: the arrays, each of which is a further part.
        at: where the parts begin in `arrays.bin`.
        sizes: of each part, in bytes.
        checks: the CRC-32 of each part.
    """

    key: str
    point: int
    policy: str
    episodes: range
    slots: int
    saw_future: str
    cached: bool = False
    note: str = ""
    error: str = ""
    names: list[str] = field(default_factory=list)
    history: dict[str, Any] = field(default_factory=dict)
    columns: tuple[str, ...] = ()
    layout: Layout = ()
    at: int = 0
    sizes: tuple[int, ...] = ()
    checks: tuple[int, ...] = ()

    @property
    def end(self) -> int:
        """Where the parts end in `arrays.bin`."""
        return self.at + sum(self.sizes)


class Block(NamedTuple):
    """`measures` are each [episode]. A failed block has no `arrays`."""

    entry: Entry
    measures: dict[str, np.ndarray]
    arrays: Arrays


def _pack(array: np.ndarray) -> bytes:
    """A bit for each number that says whether it is other than 0, and then those numbers, unless they are all 1."""
    is_set = (array != 0).ravel()
    numbers = array.take(is_set.nonzero()[0]).astype(_FLOAT, copy=False)  # several times quicker than a mask
    return np.packbits(is_set).tobytes() + (b"" if (numbers == 1).all() else numbers.tobytes())


def _unpack(data: bytes, kind: str, shape: tuple[int, ...]) -> np.ndarray:
    cells = math.prod(shape)
    is_set = np.unpackbits(np.frombuffer(data, np.uint8), count=cells)
    array = is_set.astype(kind)
    if (numbers := np.frombuffer(data, _FLOAT, offset=math.ceil(cells / 8))).size:
        array[np.flatnonzero(is_set)] = numbers
    return array.reshape(shape)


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
        shared: dict[tuple, tuple] = {}  # thousands of lines name the same columns and arrays
        with open(self.folder / JOURNAL, "rb") as file:
            for line in file:
                try:
                    values = json.loads(line)
                    values |= {name: tuple(values[name]) for name in ("columns", "sizes", "checks")}
                    values["layout"] = tuple((name, kind, tuple(shape)) for name, kind, shape in self._layout(values))
                    values |= {name: shared.setdefault(values[name], values[name]) for name in ("columns", "layout")}
                    yield Entry(**values | {"episodes": range(*values["episodes"])})
                except (ValueError, TypeError, KeyError, RecursionError):  # cut short or damaged: it is played again
                    continue

    def _layout(self, values: dict[str, Any]) -> Layout:
        """Of a line's `values`, from which an older format also takes what an `Entry` lacks."""
        return values["layout"]

    def store(self, block: Block) -> Entry:
        """Append a block's numbers, and return the entry that finds them."""
        parts = [np.array(list(block.measures.values()), _FLOAT).tobytes(), *map(_pack, block.arrays.values())]
        layout = tuple((name, array.dtype.name, array.shape[1:]) for name, array in block.arrays.items())
        at = self._append(ARRAYS, parts)
        sizes, checks = tuple(map(len, parts)), tuple(map(zlib.crc32, parts))
        return replace(block.entry, columns=tuple(block.measures), layout=layout, at=at, sizes=sizes, checks=checks)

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
            for part in range(len(entry.sizes)):
                self._read(entry, part)
        except InputError:
            return False
        return True

    def measures(self, entry: Entry) -> dict[str, np.ndarray]:
        """Each [episode]."""
        values = np.frombuffer(self._read(entry, 0), _FLOAT).reshape(len(entry.columns), -1)
        return dict(zip(entry.columns, values, strict=True))

    def arrays(self, entry: Entry, *names: str) -> dict[str, np.ndarray]:
        """Those with these names that the block has, or else all. Each is [episode, slot, ...]."""
        return {
            name: _unpack(self._read(entry, part), kind, (len(entry.episodes), *shape))
            for part, (name, kind, shape) in enumerate(entry.layout, 1)
            if name in names or not names
        }
