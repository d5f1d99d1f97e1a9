"""A file of channels, read into the arrays of `Instance` with a leading episode axis."""

import hashlib
import os
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ...support.errors import InputError, check_choice, errors_prefixed
from ..system.constants import MAX_RELAY_GAINS, check_size
from ..system.instance import DAY_S, as_array
from .axes import Shape, arrange, collapse, parse_axes, settle_order, sizes_of, without_spare_axes
from .containers import read_variables
from .gains import UNITS, between_relays, find_gains, imaginary_part, power_gains
from .layout import (
    AXES,
    CONSTANTS,
    DIRECT_FIELDS,
    EPISODE,
    FIELDS,
    FORMAT_NAME,
    FULL,
    ID_NAME,
    PLAYED,
    RELAY,
    SLOT,
    TERMINAL,
    Axes,
)
from .variables import Variables, bare, check_episodes, parse_names

_STACKED = "gains"  # both terminals in one array
_GAINS = ("g1", "g2", "gains", "gain")  # how the names of gains end
_NAMES = [_STACKED, *(name for field in FIELDS.values() for name in field.names)]
_RENEWABLE_TO_W = {"w": 1.0, "": 1.0, "mw": 1e-3, "uw": 1e-6, "μw": 1e-6}
_NOT_CHANNELS = [bare(name) for name in (*PLAYED, ID_NAME, FORMAT_NAME)]


@dataclass(frozen=True)
class ChannelSource:
    """The scenario's `channels_` keys without their prefix. An empty value means "as the file shows"."""

    path: str
    names: tuple[str, ...] = ()
    axes: str = ""
    unit: str = ""
    cut: bool = False

    def __post_init__(self) -> None:
        parse_names("channels_names", self.names, _NAMES)
        parse_axes("channels_axes", self.axes)
        if self.unit:
            check_choice("channels_unit", self.unit, UNITS)


class Frame(NamedTuple):
    """The scenario's size and timing, which settle the axes and cut long series, and whether it has a direct link."""

    relays: int
    slots: int
    slot_s: float
    start_s: float
    hears_directly: bool = False


@dataclass(frozen=True, eq=False)
class ChannelFile:
    """What a file of channels holds.

    Attributes:
        arrays: by their names in `Instance`, with a leading episode axis. `gains` is always there.
        held: the names of those that came from the file.
        constants: those that the file was exported with, as `numeric_constants` gives them; or none.
        doubts: what the user should check.
    """

    arrays: dict[str, np.ndarray]
    held: tuple[str, ...]
    constants: dict[str, np.ndarray]
    doubts: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.arrays["gains"])

    @property
    def slots(self) -> int:
        """B, the number of slots in each episode."""
        return self.arrays["gains"].shape[1]

    @property
    def relays(self) -> int:
        """L, the number of relays."""
        return self.arrays["gains"].shape[3]

    @cached_property
    def digest(self) -> str:
        """A hash of the content, whatever the file's format and place."""
        content = hashlib.sha256(repr((self.held, self.arrays["gains"].shape)).encode())
        for name in self.held:
            content.update(np.ascontiguousarray(self.arrays[name]).data)
        return content.hexdigest()

    def take(self, numbers: np.ndarray) -> dict[str, np.ndarray]:
        """A copy of some episodes' arrays."""
        return {name: np.ascontiguousarray(array[numbers]) for name, array in self.arrays.items()}

    def partition(self, partition: str, held_out: float) -> np.ndarray:
        """The numbers of a partition's episodes. Each is one stretch, since neighbours are often alike."""
        count = max(1, round(held_out * len(self)))
        if len(self) <= 2 * count:
            raise InputError(
                f"{len(self)} episode(s) of channels are too few to hold some out for validation and test: "
                "give more, or set channels_cut = true and slots to a fraction of the file's"
            )
        train, validation, test = np.split(np.arange(len(self)), [-2 * count, -count])
        return {"train": train, "validation": validation, "test": test}[partition]


def _how_to_name(variables: Variables) -> str:
    """The advice for a file whose gains were not found, with its largest arrays as the example."""
    sizes = {name: array.size for name, array in variables.arrays.items() if array.size > 1}
    largest = sorted(sizes, key=lambda name: -sizes[name])
    if len(largest) < 2:
        return next(iter(variables.faults.values()), "save an array for each terminal")
    return f'rename two of those, or say which they are, as in channels_names = ["g1={largest[0]}", "g2={largest[1]}"]'


class _Reader:
    """Finds our arrays among the variables, and brings each into our axes and units."""

    def __init__(self, variables: Variables, source: ChannelSource, frame: Frame) -> None:
        self._variables, self._source = variables, source
        self._renamed = parse_names("channels_names", source.names, _NAMES)
        self._fields = [name for name in FIELDS if frame.hears_directly or name not in DIRECT_FIELDS]
        self._used: set[str] = set()
        self.doubts: list[str] = []
        pair = [self._find("g1"), self._find("g2")]
        lead = pair[0] if all(pair) else None if any(pair) else self._find(_STACKED)
        if not lead:
            raise InputError(f"it needs the gains g1 and g2, but holds {variables.listed()}: {_how_to_name(variables)}")
        self._stacked = not all(pair)
        self._order, shape = (FULL, variables[lead].shape) if variables.labelled else self._settle(lead, frame)
        if variables.labelled and self._stacked:
            raise InputError(f"the column {lead} needs a column `terminal` beside it; or use two, g1 and g2")
        self.sizes = sizes_of(shape, self._order)

    def _find(self, name: str) -> str | None:
        if name in self._renamed:
            return self._variables.named(self._renamed[name], "channels_names") if self._renamed[name] else None
        if name == "renewable_w":
            spellings = [[stem + unit for stem in ("renewable", "renewablepower")] for unit in _RENEWABLE_TO_W]
            return self._variables.find(spellings, "channels_names")
        if name.endswith(_GAINS):
            return find_gains(self._variables, name)
        return self._variables.find([[bare(name)]], "channels_names")

    def _settle(self, lead: str, frame: Frame) -> tuple[Axes, Shape]:
        """The order of the gains' axes, and their lengths."""
        variables, order = self._variables, parse_axes("channels_axes", self._source.axes)
        expected = {RELAY: variables.count("relays") or frame.relays}
        if not self._source.cut or variables.count("slots"):
            expected[SLOT] = variables.count("slots") or frame.slots
        shape = without_spare_axes(variables[lead].shape, order, self._stacked, expected)
        axes, long = AXES if self._stacked else FULL, sum(length > 1 for length in shape)
        if long > len(axes) or (self._stacked and 2 not in shape):
            raise InputError(
                f"{lead}, of shape {shape}, does not fit [{', '.join(axes)}]: "
                "save the gains of both terminals, for one antenna, path and subcarrier"
            )
        if order:
            terminals = sizes_of(shape, order)[TERMINAL]
            if any(length > 1 for length in shape[len(order) :]) or terminals != 1 + self._stacked:
                raise InputError(
                    f"channels_axes = {self._source.axes!r} does not fit {lead}, of shape {shape}: "
                    "name each axis that is longer than 1, and set relays and slots to the file's"
                )
            return order, shape
        between = self._find("relay_gains")

        def fits(order: Axes) -> bool:
            sizes, axes = sizes_of(shape, order), FIELDS["relay_gains"].axes
            return not between or arrange(variables[between], axes, order, sizes, shared=True) is not None

        settled = settle_order(shape, self._stacked, expected, fits)
        wanted = " and ".join(f"{length} {axis}s" for axis, length in expected.items())
        if settled is None:
            example = ",".join(axes[-len(shape) :])
            raise InputError(
                f"{lead} has shape {shape}, which leaves its axes in doubt where {wanted} are expected: list them "
                f"in the file's order, as in channels_axes = \"{example}\", or set relays and slots to the file's"
            )
        if any(sizes_of(shape, settled)[axis] != length for axis, length in expected.items()):
            self.doubts.append(
                f"{lead}, of shape {shape}, is read as [{', '.join(settled)}], though {wanted} were expected: "
                "set channels_axes if that is wrong"
            )
        return settled, shape

    def _array(self, name: str, axes: Axes) -> np.ndarray | None:
        variables = self._variables
        if (found := self._find(name)) is None:
            return None
        values = variables[found]
        self._used.add(bare(found))
        if name.endswith(_GAINS):
            if partner := imaginary_part(variables, found):
                values = values + 1j * variables[partner]
                self._used.add(bare(partner))
            if name == "relay_gains":
                self._check_shape(found, values, axes, shared=True)
            exported = FORMAT_NAME in variables.arrays
            values = power_gains(found, values, self._source.unit, name in self._renamed, exported)
        elif values.dtype.kind == "c":
            raise InputError(f"{found} is complex: real numbers are needed")
        elif name == "renewable_w":
            values = values.astype(float) * _RENEWABLE_TO_W.get(bare(found)[-2:], 1.0)
        arranged = self._check_shape(found, values, axes, shared=name not in ("g1", "g2", _STACKED))
        if name == "relay_gains":
            arranged = between_relays(arranged)
        low = -np.inf if name in ("x_m", "y_m", "weather_block") else 0.0
        return as_array(f"[{', '.join(axes)}] from 0, {found}", arranged, low=low)

    def _check_shape(self, found: str, values: np.ndarray, axes: Axes, shared: bool) -> np.ndarray:
        if self._variables.labelled:
            arranged = collapse(values, axes, self.sizes)
            cause = "does not have one value for each"
        else:
            arranged = arrange(values, axes, self._order, self.sizes, shared)
            cause = f"has shape {values.shape}, which does not fit"
        if arranged is None:
            raise InputError(
                f"{found} {cause} [{', '.join(axes)}] = {[self.sizes[axis] for axis in axes]}: "
                "mend it, or check channels_axes and channels_names"
            )
        return arranged

    def arrays(self) -> dict[str, np.ndarray]:
        """Every array that the file holds, by its name in `Instance`."""
        arrays = {}
        for name in self._fields:
            field = FIELDS[name]
            stacked = name == "gains" and self._stacked
            parts = [self._array(_STACKED, AXES)] if stacked else [self._array(n, field.axes) for n in field.names]
            present = [part for part in parts if part is not None]
            if len(present) == len(parts):
                arrays[name] = present[0] if len(present) == 1 else np.stack(present, axis=field.split)
            elif present:
                raise InputError(f"it holds only one of {' and '.join(field.names)}: give both, or neither")
        known = {*self._used, *_NOT_CHANNELS, *map(bare, self._renamed)}
        size = arrays["gains"].size // 2
        unread = [n for n, array in self._variables.arrays.items() if array.size >= size > 1 and bare(n) not in known]
        if unread := [name for name in unread if not name.startswith(f"{CONSTANTS}.") and not name.endswith("_bps")]:
            self.doubts.append(
                f"{self._variables.listed(unread)}: not read. For renewable power or gains between relays, "
                f'say so, as in channels_names = ["renewable_w={unread[0]}"]'
            )
        if empty := np.count_nonzero(~arrays["gains"].any(axis=(1, 2, 3))):
            self.doubts.append(f"{empty} episode(s) have only zeros as gains: remove any that were never filled in")
        return arrays


def _cut(arrays: dict[str, np.ndarray], frame: Frame) -> dict[str, np.ndarray]:
    """Each episode as several of `frame.slots`; what is left over at its end is dropped."""
    episodes, slots = arrays["gains"].shape[:2]
    if not (pieces := slots // frame.slots):
        raise InputError(f"its {slots} slots are too few for channels_cut to make an episode of slots = {frame.slots}")
    check_episodes(episodes * pieces)
    cut = {
        name: array[:, : pieces * frame.slots].reshape(-1, frame.slots, *array.shape[2:])
        if SLOT in FIELDS[name].axes
        else array.repeat(pieces, axis=0)
        for name, array in arrays.items()
    }
    if "renewable_w" in arrays:  # the file's own clock runs on; a scenario's weather starts anew
        later_s = np.tile(np.arange(pieces), episodes) * frame.slots * frame.slot_s
        cut["start_s"] = (cut.get("start_s", frame.start_s) + later_s) % DAY_S
    return cut


def _channel_file(variables: Variables, source: ChannelSource, frame: Frame) -> ChannelFile:
    reader = _Reader(variables, source, frame)
    episodes, slots, relays = (reader.sizes[axis] for axis in (EPISODE, SLOT, RELAY))
    check_episodes(episodes)
    check_size(relays, frame.slots if source.cut else slots)
    if (size := episodes * slots * relays**2) > MAX_RELAY_GAINS:
        raise InputError(f"episodes·slots·relays² = {size:,} is not allowed: use at most {MAX_RELAY_GAINS:,}")
    arrays = _cut(reader.arrays(), frame) if source.cut else reader.arrays()
    held = tuple(arrays)
    if "weather_block" in arrays:
        arrays["weather_block"] = arrays["weather_block"].astype(np.int64)
    prefix = f"{CONSTANTS}."
    constants = {name.removeprefix(prefix): v for name, v in variables.arrays.items() if name.startswith(prefix)}
    return ChannelFile(arrays, held, constants, tuple(f"{source.path}: {doubt}." for doubt in reader.doubts))


def load_channels(source: ChannelSource, frame: Frame) -> ChannelFile:
    """The file's episodes; a process reads it again only when it has changed."""
    try:
        status = os.stat(source.path)
    except OSError as error:
        raise InputError(f"cannot read {source.path}: {error.strerror}") from None
    return _load(source, frame, (status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=2)
def _load(source: ChannelSource, frame: Frame, _file_version: object) -> ChannelFile:
    variables = read_variables(source.path)
    with errors_prefixed(f"{source.path}: "):
        return _channel_file(variables, source, frame)
