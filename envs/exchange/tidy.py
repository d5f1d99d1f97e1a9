"""A CSV table of channels or schedules, as arrays [episode, slot, relay].

A row is one relay in one slot; or a whole slot, with numbered columns such as `g1_1`, `g1_2` for the relays.
"""

import csv
import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ...support.errors import InputError
from ...support.files import iter_lines
from ..traces.cells import Numbers, in_chunks, is_number
from .layout import EPISODE, POLICIES, RELAY, SLOT, TERMINAL, field_names
from .variables import Variables, bare, check_values

_POLICY = "policy"
_INDEXES = {
    _POLICY: ("policy",),
    EPISODE: ("episode", "realization", "realisation", "trial", "run", "drop", "sample"),
    SLOT: ("slot", "timeslot", "t", "b"),
    RELAY: ("relay", "node", "l"),
    TERMINAL: ("terminal",),
}
_NUMBERED = re.compile(r"(.+?)[\s_.(\[]+(?:relay|r)?[\s_]?(\d+)[)\]]?((?:[\s_]+\(?[a-z]+\)?)?)", re.IGNORECASE)
_GAIN = re.compile(r"[gh][12]|gain|db$")
_RESPELLED = str.maketrans("i,−", "j.-", "*")
_KNOWN = re.compile(r"[gh][12]|slot$|relay$|selected")
_UNITS = ("db", "dbm", "mw", "uw", "μw")  # in a row of units, those that change a column's meaning
_TRUTH = {"true": "1", "false": "0"}
_HEAD_LINES = 100


def _rows(lines: Iterator[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(map(str.strip, lines) if delimiter == " " else lines, delimiter=delimiter, skipinitialspace=True)


def _complex(cell: str) -> complex | None:
    """The value of 3-4j, 3 - 4i, (3+-4j), 3-4im, 3-4*I or 3-j4, or of a real number; None for anything else."""
    written = "".join(cell.lower().replace("im", "j").translate(_RESPELLED).split()).replace("+-", "-")
    try:
        return complex(re.sub(r"(?<=[+-])j([^)]+)", r"\1j", written))
    except ValueError:
        return None


def _is_complex(cell: str) -> bool:
    return bool(re.match(r"\D*\d.*[ij]", cell, re.IGNORECASE)) and _complex(cell) is not None


def _is_value(cell: str) -> bool:
    return is_number(cell) or _is_complex(cell)


def _is_data(row: Sequence[str]) -> bool:
    """Whether most of the row is numbers. A title may hold a year, and a row of data a label."""
    filled = [cell for cell in row[:40] if cell.strip() and cell.strip().lower() != "nan"]
    return sum(map(_is_value, filled)) > max(1, len(filled) / 2) and not filled[0].startswith("#")


def _find_header(text: str) -> tuple[str, list[str], int]:
    """The delimiter, the header, and the number of lines up to it."""
    head = [line[:200_000] for line in islice(iter_lines(text), _HEAD_LINES)]
    tables = {delimiter: [next(_rows(iter([line]), delimiter), []) for line in head] for delimiter in "\t;|, "}
    data = {delimiter: [at for at, row in enumerate(rows) if _is_data(row)] for delimiter, rows in tables.items()}
    for delimiter in sorted(tables, key=lambda delimiter: (delimiter == " ", -len(data[delimiter]))):
        rows = tables[delimiter]
        first = min(data[delimiter], default=0)
        above = [[cell.strip() for cell in row] for row in rows[:first]]
        ranks = [(any(map(_KNOWN.match, map(bare, row))), sum(map(bool, row)), at) for at, row in enumerate(above)]
        if ranks and max(ranks)[1] > 1:  # a title, or a row of units, has fewer of our names than the header
            at = max(ranks)[2]
            header = [name.lstrip("#% ") for name in above[at] if delimiter != " " or name.strip("#%")]
            for row in above[at + 1 :]:
                units = [bare(cell) if bare(cell) in _UNITS else "" for cell in row] + [""] * len(header)
                header = [f"{name} ({unit})" if unit else name for name, unit in zip(header, units, strict=False)]
            return delimiter, header, at + 1
    cause = "its columns have no names" if any(data.values()) else f"its first {_HEAD_LINES} lines hold no numbers"
    raise InputError(f"{cause}: use a header such as episode,slot,relay,g1,g2, or g1_1,g1_2,g2_1,g2_2 for two relays")


def _data_rows(text: str, delimiter: str, header: list[str], start: int, path: str) -> Iterator[tuple[list[str], int]]:
    """Rows of data with their line numbers. Empty rows, comments, repeats of the header and a footer are left out."""
    width, footer, begun = max(at for at, name in enumerate(header) if name) + 1, "", False
    is_labelled = bare(header[0]) == _POLICY  # a policy may be called "mean"
    for line, row in enumerate(_rows(islice(iter_lines(text), start, None), delimiter), start + 1):
        if len(row) != width or footer or not (row[0][:1].isdigit() and row[-1][-1:].isdigit()):
            row = [cell.strip() for cell in row]
            if not any(row) or row[0].startswith(("#", "%")) or row[:width] == header[:width]:
                continue
            is_total = re.match(r"(?i)(total|sum|mean|average)\W*$", row[0]) and not (is_labelled and all(row[:width]))
            if is_total or not any(map(_is_value, row[:width])):
                footer = footer or begun * f"line {line} ({delimiter.join(row)[:60]!r}) is not a row of data"
                continue
            if footer:
                raise InputError(f"{footer}: mend it, or remove it")
            if any(row[width:]) or len(row) < width:
                raise InputError(
                    f"line {line} has {len(row)} cells and the header {width}: "
                    "give each column a name and a value, and with decimal commas put semicolons between the cells"
                )
        begun = True
        yield row, line
    if footer:
        warnings.warn(f"{path}: {footer}: ignored from there on", stacklevel=2)


class _Values:
    """A column of real or complex numbers; or the reason why it is not one, and then the `texts` that it holds."""

    def __init__(self, name: str) -> None:
        self._name, self.fault, self.texts = name, "", set[str]()
        self._real = Numbers(name, "", advice="write numbers without thousands marks")
        self._complex: list[np.ndarray] = []  # every chunk from the first that holds a complex number

    def add(self, cells: list[str], lines: Sequence[int]) -> None:
        if self.fault:
            self.texts.update(cells)
            return
        if not self._complex:
            is_truth = cells[0].strip().lower() in _TRUTH
            try:
                self._real.add([_TRUTH.get(c.strip().lower(), c) for c in cells] if is_truth else cells, lines)
                return
            except InputError as error:
                if not any(map(_is_complex, cells)):
                    self.fault, self.texts = str(error), set(cells)
                    return
        values = [_complex(cell) for cell in cells]
        if None in values:
            at = values.index(None)
            self.fault = f"line {lines[at]}: {self._name} = {cells[at][:40]!r} is not allowed: use a form like 3-4i"
        else:
            self._complex.append(np.array(values))

    def decimal_marks(self) -> set[str]:
        """The one that the column shows, if any. A gain never reaches 1000, so -67.125 shows it too."""
        shown = self._real.decimal or (self._real.doubt if _GAIN.search(bare(self._name)) else "")
        return set(shown) & set(".,")

    def values(self, likely: str) -> np.ndarray:
        return np.concatenate([self._real.values(likely), *self._complex])


class _Labels:
    """A column that says where a row belongs."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._codes: dict[str, int] = {}
        self._chunks: list[np.ndarray] = []

    def add(self, cells: list[str], lines: Sequence[int]) -> None:
        for cell in dict.fromkeys(cells):
            if not cell.strip():
                raise InputError(f"line {lines[cells.index(cell)]} has no {self._name}: fill it in")
            self._codes.setdefault(cell, len(self._codes))
        self._chunks.append(np.fromiter(map(self._codes.__getitem__, cells), np.int64, len(cells)))

    def places(self, axis: str) -> tuple[np.ndarray, list[str]]:
        """Each row's place along the axis, and the label of each place. Numbers count by value, from any start."""
        labels = [unicodedata.normalize("NFKC", cell).strip().lstrip("'") for cell in self._codes]
        numbers = Numbers(self._name, "")
        keys: Sequence[object]
        if axis == _POLICY:  # `PPO` and `ppo` are two policies
            keys = labels = [cell.strip().removeprefix("'") for cell in self._codes]
        elif all(map(is_number, labels)):
            numbers.add(labels, range(len(labels)))
            keys = numbers.values(".").tolist()
            steps = np.diff(values := np.unique(numbers.values(".")))
            if axis == SLOT and steps.size and steps.max() > 1.5 * steps.min():
                raise InputError(f"no row has the {self._name} after {values[steps.argmax()]:g}: add the missing slots")
        elif any(map(is_number, labels)):
            odd = next(label for label in labels if not is_number(label))
            raise InputError(f"{self._name} = {odd[:40]!r} is not allowed: use a number, as in the other rows")
        else:
            keys = [re.sub(r"\d+", lambda digits: digits[0].zfill(20), label.lower()) for label in labels]
        _, firsts, places = np.unique(np.array(keys), return_index=True, return_inverse=True)
        return places[np.concatenate(self._chunks)], [labels[at] for at in firsts]


@dataclass(frozen=True)
class _RowIndex:
    """`rows` [policy, episode, slot, relay, terminal] is the row that holds each place."""

    rows: np.ndarray
    policies: list[str]


def _grid(indexes: dict[str, _Labels], lines: np.ndarray) -> _RowIndex:
    placed = {axis: column.places(axis) for axis, column in indexes.items()}
    if SLOT not in placed:  # the rows of an episode and relay are in the order of their slots
        series = np.zeros(lines.size, np.int64)
        for places, labels in placed.values():
            series = np.unique(series * len(labels) + places, return_inverse=True)[1]
        order = np.argsort(series, stable=True)
        slots = np.empty_like(order)
        slots[order] = np.arange(order.size) - np.searchsorted(series[order], series[order])
        placed[SLOT] = slots, [f"number {slot + 1}" for slot in range(slots.max() + 1)]
    axes = [placed.get(axis, (np.zeros(lines.size, np.int64), [""])) for axis in _INDEXES]
    shape = [len(labels) for _, labels in axes]

    def described(place: int) -> str:
        found = zip(_INDEXES, axes, np.unravel_index(place, shape), strict=True)
        return ", ".join(f"{axis} {labels[at]}" for axis, (_, labels), at in found if axis in placed)

    if np.prod(shape, dtype=float) > 2**62:
        raise InputError("its rows fill no grid: give every episode the same slots and relays")
    flat = np.ravel_multi_index([places for places, _ in axes], shape)
    rows = np.argsort(flat, stable=True)
    for at in np.flatnonzero(np.diff(flat[rows]) == 0)[:1]:
        raise InputError(
            f"lines {lines[rows[at]]} and {lines[rows[at + 1]]} are both for {described(flat[rows[at]])}: "
            "keep one, or tell them apart by columns named episode, slot and relay"
        )
    if rows.size < np.prod(shape):
        missing = int(np.append(flat[rows] != np.arange(rows.size), True).argmax())
        raise InputError(f"there is no row for {described(missing)}: give every episode the same slots and relays")
    return _RowIndex(rows.reshape(shape), axes[0][1])


def _gather(columns: dict[str, np.ndarray], by_relay: bool) -> dict[str, np.ndarray]:
    """Columns [episode, slot, relay, terminal] as arrays: numbered ones are joined, and the terminals parted."""
    numbered: dict[str, dict[int, np.ndarray]] = defaultdict(dict)
    arrays: dict[str, np.ndarray] = {}
    for name, values in columns.items():
        match = _NUMBERED.fullmatch(name)
        if not np.array_equal(values[..., 0], values[..., -1], equal_nan=True):
            arrays |= {f"{name}{terminal + 1}": values[..., terminal] for terminal in range(values.shape[-1])}
        elif match and (not by_relay or bare(match[1]) in ("relaygains", "relaygain", "grr", "hrr")):
            if int(match[2]) in numbered[match[1] + match[3]]:
                raise InputError(f"two columns stand for {name}: keep one")
            numbered[match[1] + match[3]][int(match[2])] = values[..., 0]
        else:
            arrays[name] = values[..., 0]
    for name, parts in numbered.items():
        if max(parts) - min(parts) >= len(parts):
            raise InputError(f"the columns of {name} are numbered {sorted(parts)}: add the missing ones")
        ordered = [parts[number] for number in sorted(parts)]
        arrays[name] = np.stack(ordered, axis=-1) if by_relay else np.concatenate(ordered, axis=-1)
    return {name.replace(".", "_"): array for name, array in arrays.items()}


def _read_columns(text: str, path: str) -> tuple[dict[str, _Labels], dict[str, _Values], np.ndarray, str]:
    """The index columns by axis, the others by name, each row's line, and the table's likely decimal mark."""
    delimiter, header, start = _find_header(text)
    check_values(text.count("\n") * len(header))
    plain = [re.sub(r"(index|idx|number|no)$", "", bare(name)) for name in header]
    places = {axis: [plain.index(name) for name in names if name in plain][:1] for axis, names in _INDEXES.items()}
    indexes = {found[0]: _Labels(header[found[0]]) for found in places.values() if found}
    others = {at: _Values(name) for at, name in enumerate(header) if name and at not in indexes}
    if twice := next((name for name in header if name and header.count(name) > 1), None):
        raise InputError(f"two columns are named {twice}: number them, as in {twice}_1, or keep one")
    numbers = []
    for rows, lines in in_chunks(_data_rows(text, delimiter, header, start, path)):
        numbers.append(np.array(lines))
        for at, column in (indexes | others).items():
            column.add([row[at] for row in rows], lines)
    if not numbers:
        raise InputError("it has no rows of data below its header")
    by_axis = {axis: indexes[found[0]] for axis, found in places.items() if found}
    shown = {mark for column in others.values() for mark in column.decimal_marks()}
    likely = shown.pop() if len(shown) == 1 else "," if delimiter == ";" else "."
    return by_axis, {header[at]: column for at, column in others.items()}, np.concatenate(numbers), likely


def read_tidy(text: str, path: str) -> Variables:
    """The table's columns. With a column `policy`, each is there for every policy, as `policies.LABEL.NAME`."""
    try:
        indexes, others, lines, decimal = _read_columns(text, path)
    except csv.Error as error:
        raise InputError(f"it is not a valid CSV file ({error})") from None
    grid, variables = _grid(indexes, lines), Variables(labelled=True)
    columns = {name: column.values(decimal) for name, column in others.items() if not column.fault}
    for name, column in others.items():
        if SLOT not in indexes and 1 < len(column.texts) < grid.rows.shape[2] / 2:  # fewer than it would take for times
            message = f"rows count as successive slots, whatever its column {name} says"
            warnings.warn(f"{path}: {message}: name it episode or relay, or add a column slot", stacklevel=2)
    places = field_names(grid.policies)
    for label, rows in zip(grid.policies, grid.rows, strict=True):
        prefix = f"{POLICIES}.{places[label]}." if label else ""
        variables.add(prefix[:-1], _gather({name: values[rows] for name, values in columns.items()}, RELAY in indexes))
        variables.texts[f"{prefix}label"] = label
        for name in (name for name, column in others.items() if column.fault):
            match = _NUMBERED.fullmatch(name)
            for spoiled in (name, match[1] + match[3]) if match else (name,):  # a relay must not just go missing
                variables.arrays.pop(prefix + spoiled, None)
                variables.faults[prefix + spoiled] = others[name].fault
    return variables
