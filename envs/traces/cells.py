"""Numbers as people write them. The decimal mark is settled by the whole column, never by one cell."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from ...support.errors import InputError

_CHUNK_ROWS = 5000
_MISSING = {"", "-", "--", "---", "–", "—", "?", "na", "n/a", "#n/a", "#na", "nan", "null", "none", "missing"}
_MISSING |= {"unavailable", "unknown", "undefined", "offline", "error", "no data", "nodata", "n.a.", "<na>", "nil"}
_MISSING |= {"inf", "-inf", "-nan", "#div/0!", "#value!", "#num!", "#ref!", "#nv"}  # failures of arithmetic


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}'’\s]\d{{3}})+(?!e)"  # 2.075e-07 has no thousands mark
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}


def _number(cell: str, decimal: str) -> float | None:
    """NaN for a missing value, and None for what is no number with this decimal mark."""
    written = unicodedata.normalize("NFKC", cell).strip().lstrip("'").lower().replace("−", "-")
    if written in _MISSING:
        return math.nan
    if not _SPELLINGS[decimal].fullmatch(written):
        return None
    return float(re.sub(rf"[^\de+\-{decimal}]", "", written).replace(",", "."))


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark, and not a missing one."""
    return any(value is not None and not math.isnan(value) for value in (_number(cell, "."), _number(cell, ",")))


def in_chunks(numbered: Iterator[tuple[list[str], int]]) -> Iterator[tuple[Sequence[list[str]], Sequence[int]]]:
    """Rows with their line numbers, a few thousand at a time, so that a file's cells are never all held as text."""
    while chunk := list(islice(numbered, _CHUNK_ROWS)):
        yield [row for row, _ in chunk], [line for _, line in chunk]


def whole_numbers(cells: Sequence[str]) -> list[str]:
    """The cells, with whole numbers as bare digits: a spreadsheet may write the year 2023 as 2,023 or 2023.0."""
    plain = {}
    for cell in dict.fromkeys(cells):
        values = [] if cell.isdecimal() else [_number(cell, mark) for mark in ".,"]
        whole = [value for value in values if value is not None and value.is_integer()]
        plain[cell] = f"{min(whole):.0f}" if whole else cell
    return [plain[cell] for cell in cells]


class Numbers:
    """One column, taken in chunks, and read with each decimal mark that still fits all of it.

    Attributes:
        doubt: the first cell, such as 1,250, whose value depends on which mark is the decimal one.
    """

    def __init__(self, name: str, decimal: str, advice: str = 'set trace_decimal to "." or ","') -> None:
        """`decimal` is the mark, if it is stated; `advice` is given if it stays in doubt."""
        self._name, self._advice, self._is_stated = name, advice, bool(decimal)
        self._readings = {mark: [np.empty(0)] for mark in decimal or ".,"}
        self.doubt = ""

    @property
    def decimal(self) -> str:
        """The decimal mark if only one fits, or else nothing."""
        return "".join(self._readings) if len(self._readings) == 1 else ""

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        """Take in more cells; `lines` are their line numbers, for messages."""
        chunk = {mark: self._read(cells, mark) for mark in self._readings}
        fitting = {mark: values for mark, values in chunk.items() if isinstance(values, np.ndarray)}
        if not fitting:
            at = max(at for at in chunk.values() if isinstance(at, int))
            one_mark = "one decimal mark throughout" + f", or {self._advice}" * self._is_stated
            allowed = one_mark if is_number(cells[at]) else "a number, or nothing"
            raise InputError(f"line {lines[at]}: {self._name} = {cells[at][:40]!r} is not allowed: use {allowed}")
        self._readings = {mark: [*self._readings[mark], values] for mark, values in fitting.items()}
        if len(fitting) == 2 and not self.doubt:
            for at in np.flatnonzero(abs(fitting["."] - fitting[","]) > 0)[:1]:
                self.doubt = cells[at].strip()

    @staticmethod
    def _read(cells: Sequence[str], decimal: str) -> np.ndarray | int:
        """The values, or the place of the first cell that does not fit."""
        if decimal == ".":
            with suppress(ValueError):
                return np.fromiter(map(float, cells), float, len(cells))
        values = {}
        for cell in dict.fromkeys(cells):
            if (value := _number(cell, decimal)) is None:
                return cells.index(cell)
            values[cell] = value
        return np.fromiter(map(values.__getitem__, cells), float, len(cells))

    def values(self, likely: str = "") -> np.ndarray:
        """The whole column, with NaN where a value is missing. The `likely` marks count as decimal where both fit."""
        marks = [mark for mark in likely if mark in self.doubt]
        if not self.decimal and self.doubt and len(marks) != 1:
            raise InputError(
                f"{self._name} = {self.doubt!r} may hold a decimal mark or a thousands mark: {self._advice}"
            )
        return np.concatenate(self._readings.get("".join(marks)) or next(iter(self._readings.values())))
