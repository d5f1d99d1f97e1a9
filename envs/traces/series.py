"""A table in long format holds several series in one column, and another column's label says whose each row is."""

import json
import re
import warnings
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from ...support.errors import InputError, unknown
from .cells import is_number
from .clock import may_repeat
from .columns import find_column, listed, plain_name
from .source import TraceSource

_MAX_SERIES = 5000  # a column with more values is no label, and is not followed further
_MAX_TURNS = 6  # series that are recognised by taking turns; weekdays and hours take turns too
_SOURCES = (
    "entity|sensor|device|series|statistic|topic|field|measurement|variable|parameter|metric|channel|"
    "site|station|location|plant|inverter|meter|logger|node|relay|panel|serial|tag|name|unit|"
    "source|string|key|type|item|address"
)
_LABEL_NAME = re.compile(rf"_?({_SOURCES})[\W_]*(?P<identifier>id|name|no|number|key|sn)?|(?P<bare>id)")

NumberedRows = Iterator[tuple[list[str], int]]


def chosen_rows(rows: NumberedRows, names: Sequence[str], series: str) -> NumberedRows:
    """The rows that an entry `COLUMN=VALUE` of `trace_series` chooses. An empty value chooses all."""
    name, _, value = (part.strip() for part in series.partition("="))
    at, others, is_found = find_column("trace_series", name, names), dict[str, None](), False
    for row, line in rows:
        if value in ("", row[at].strip()):
            is_found = True
            yield row, line
        elif len(others) < 20:
            others[row[at].strip()] = None
    if others and not is_found:
        raise unknown(f"{name} in trace_series", value, others)


class Labels:
    """A column that is not read, followed in case it tells series apart."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._codes: dict[str, int] = {}
        self._chunks: list[np.ndarray] = []

    def add(self, rows: Sequence[list[str]], at: int) -> None:
        """Take in the cells at the place `at` of more rows."""
        if len(self._codes) <= _MAX_SERIES:
            codes = [self._codes.setdefault(row[at].strip(), len(self._codes)) for row in rows]
            self._chunks.append(np.array(codes, np.int16))

    @property
    def is_text(self) -> bool:
        """Whether the column holds words."""
        return not any(map(is_number, islice(self._codes, 20)))

    def check(self, times: pd.DatetimeIndex, values: np.ndarray, source: TraceSource) -> None:
        """Refuse the table if the column marks several series. `times` and `values` are those of its rows."""
        labels = list(filter(None, self._codes))
        name = _LABEL_NAME.fullmatch(plain_name(self._name))
        is_named = bool(name and (self.is_text or name["identifier"] or name["bare"]))
        rows_per_label = 1 if is_named and self.is_text else 2  # with no more than this, the labels number the rows
        if not 2 <= len(labels) < _MAX_SERIES or times.nunique() <= rows_per_label * len(labels):
            return
        codes, order = np.concatenate(self._chunks), np.argsort(times.asi8, stable=True)
        is_in_blocks = np.count_nonzero(np.diff(codes)) < len(self._codes)
        order = order[~may_repeat(times)[order]]
        overlap = np.count_nonzero(np.diff(codes[order])) >= len(self._codes)
        one, every = (_spelt([*source.series, f"{self._name}={label}"]) for label in (labels[0], ""))
        message = (
            f"its column {self._name!r} marks {len(labels)} series ({listed(labels, range(len(labels)))}): "
            f"if they are different ones, choose one, as in trace_series = {one}. "
            f"If the column only describes the rows of one series, set trace_series = {every}"
        )
        if overlap and (is_named or is_in_blocks or self._are_mixed(codes[order], times.asi8[order], values[order])):
            raise InputError(message)
        if is_named:  # one after the other, as when a sensor is replaced
            warnings.warn(f"{source.path} is read as one series, but {message}", stacklevel=2)

    def _are_mixed(self, codes: np.ndarray, times: np.ndarray, values: np.ndarray) -> bool:
        """Whether the rows, in the order of time, show two of four signs that a status column seldom shows."""
        count, changes = len(self._codes), np.diff(codes) != 0
        share_times = (np.diff(times)[changes] == 0).mean() > 0.5
        take_turns = count <= _MAX_TURNS and changes.mean() > 0.5 and (codes[count:] == codes[:-count]).mean() > 0.9
        # One series changes about as much from row to row as it does among the rows of each label.
        by_label = values[np.argsort(codes, stable=True)]
        values_jump = np.nansum(abs(np.diff(values))) > 2 * np.nansum(abs(np.diff(by_label)))
        are_names = self.is_text or bool(_LABEL_NAME.fullmatch(plain_name(self._name)))
        if count > _MAX_TURNS:  # so many may be measurements, such as "1.5 A"
            are_names = self.is_text and not all(re.fullmatch(r"(-?\d+([.,:]\d+)?\D*)?", each) for each in self._codes)
        return sum([are_names, share_times, take_turns, values_jump]) >= 2


def _spelt(series: list[str]) -> str:
    return json.dumps(series if len(series) > 1 else series[0], ensure_ascii=False)
