"""Which figures the tables show, and how they are rounded."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from ..statistics.summary import members_by_label
from .grid import Grid, column_of
from .layout import Table
from .manifest import BATCH_NOTE
from .words import Quantity, value_text

MISSING = "-"

Row = Mapping[str, Any]  # of a frame, whose columns hold numbers or text
Cell = Callable[[Row], str]

_TROUBLES = {
    "unfinished": ("unfinished", "solves that a limit on time or work ended, with the best schedule found by then"),
    "gp_fallbacks": ("GP fallbacks", "geometric programs that were left to cvxpy"),
    "gp_failures": ("GP failures", "geometric programs that no method solved"),
}
_MEANINGS = {  # of the headers that do not explain themselves
    "of the bound": "share of a proven bound, which no schedule can pass",
    "of the run's best": "share of each episode's best result among these policies",
    "saw future": "whether the policy knew later slots when it decided",
    "CPU time per episode": "of deciding or solving, without tuning and compilation; summary.csv has wall-clock times",
    "action mode": "how an agent's outputs become an action; priced and value search each slot for the best one",
}
_UNDECIDED = "undecided"
_MAX_DECIMALS = 12
_PLAIN = (1e-3, 1e6)  # outside these, a measure is written with an exponent


def number(value: float, pattern: str) -> str:
    """A value in a format of Python's, or a dash for none."""
    return MISSING if pd.isna(value) else format(value, pattern)


def duration(seconds: float) -> str:
    """A time to three digits, in s, ms or us."""
    if pd.isna(seconds):
        return MISSING
    unit, scale = ("s", 1.0) if seconds >= 0.9995 else ("ms", 1e3) if seconds >= 0.9995e-3 else ("us", 1e6)
    return f"{float(f'{seconds * scale:.3g}'):g} {unit}"


def with_interval(name: str, pattern: str, scale: float = 1.0, unit: str = "") -> Cell:
    """A cell that shows the column `name`, with its `_low` and `_high` in brackets."""

    def cell(row: Row) -> str:
        value, low, high = (row[name + end] * scale for end in ("", "_low", "_high"))
        if pd.isna(value):
            return MISSING
        return f"{value:{pattern}}{unit}" + (f" [{low:{pattern}}, {high:{pattern}}]" if low < high else "")

    return cell


def plain_cell(name: str, pattern: str) -> Cell:
    """A cell that shows the column `name` alone."""
    return lambda row: number(row[name], pattern)


def decimals(grid: Grid, summary: pd.DataFrame, column: str) -> int:
    """Enough for four digits of each sweep point's largest value in a column."""
    largest = summary.groupby(grid.columns or (lambda _: 0))[column].max()
    least = largest[largest > 0].min()
    return min(max(3 - math.floor(math.log10(least)), 0), _MAX_DECIMALS) if least > 0 else 3


def _measure_pattern(values: pd.Series) -> str:
    """Four digits of the largest value."""
    largest = values.abs().max()
    return f".{max(3 - math.floor(math.log10(largest)), 0)}f" if _PLAIN[0] <= largest < _PLAIN[1] else ".4g"


class ResultTables:
    """The tables of one evaluation. A family's subclass may add columns.

    Args:
        measures: the columns of the summary that have an interval and paired differences, beside the score.
        names: others to show in place of some policies' labels.
    """

    meanings = _MEANINGS

    def __init__(
        self,
        grid: Grid,
        summary: pd.DataFrame,
        differences: pd.DataFrame,
        measures: Sequence[str] = (),
        names: Mapping[str, str] | None = None,
    ) -> None:
        self._grid, self._score, self._measures = grid, grid.score, measures
        self._members = members_by_label(grid.manifest)
        self._names = names or {}
        self._unit = grid.score_unit(summary)
        self._summary = self._unit.converted(summary, self._score.column)
        self._differences = self._unit.converted(differences, self._score.difference_column)
        self._decimals = decimals(grid, self._summary, self._score.column)

    def _name(self, label: str) -> str:
        return self._names.get(label, label)

    def _policy_cell(self, row: Row) -> str:
        marked = {policy["label"] for policy in self._grid.manifest["policies"] if policy.get("decentralised")}
        seeds = f" (IQM of {row['seeds']})" if row["seeds"] > 1 else ""
        rule = f" (as {row['plays_as']})" if row.get("plays_as", MISSING) != MISSING else ""
        decentralised = " (decentralised)" * marked.issuperset(self._members[row["policy"]])
        return self._name(row["policy"]) + seeds + rule + decentralised

    def _table(self, frame: pd.DataFrame, title: str, cells: dict[str, Cell]) -> Table:
        """Columns with nothing in them are left out. The notes explain the headers of the others."""
        rows = frame.to_dict("records")
        columns = [(name, [cell(row) for row in rows]) for name, cell in cells.items()]
        columns = columns[:2] + [(name, column) for name, column in columns[2:] if set(column) != {MISSING}]
        shown = [name.partition(" (")[0] for name, _ in columns]
        notes = [f"{name}: {self.meanings[name]}." for name in shown if name in self.meanings]
        swept = [(Quantity.of(key).label, [value_text(row[column_of(key)]) for row in rows]) for key in self._grid.keys]
        lines = [list(line) for line in zip(*(column for _, column in swept + columns), strict=True)]
        return Table(title, [name for name, _ in swept + columns], lines, len(swept) + 1, notes)

    def _trouble_notes(self) -> Iterator[str]:
        for column, (name, meaning) in _TROUBLES.items():
            counts = self._summary.groupby("policy", sort=False)[column].sum()
            if listed := "; ".join(f"{self._name(label)}: {count:.0f}" for label, count in counts.items() if count):
                yield f"{name}: {meaning} ({listed})."

    def _leading_cells(self) -> dict[str, Cell]:
        """What stands before the score."""
        return {}

    def _measure_cells(self, frame: pd.DataFrame, sign: str = "") -> dict[str, Cell]:
        return {name: with_interval(name, sign + _measure_pattern(frame[name])) for name in self._measures}

    def _main(self, further: dict[str, Cell], notes: list[str]) -> Table:
        """The score, the measures, and further columns."""
        grid = self._grid
        cells: dict[str, Cell] = {"policy": self._policy_cell, **self._leading_cells()}
        cells[grid.score_title(self._unit.name)] = with_interval(self._score.column, f".{self._decimals}f")
        cells |= self._measure_cells(self._summary)
        table = self._table(self._summary, f"{grid.heading}: means with 95% intervals", cells | further)
        if (self._summary["seeds"] > 1).any():
            table.notes.append("IQM of n: the interquartile mean over n training seeds.")
        if self._score.lower_is_better:
            table.notes.append(
                f"A lower {self._score.title} is better. A share is the other's score over the policy's."
            )
        table.notes.extend([*self._trouble_notes(), *notes])
        return table

    def _shares(self, *columns: str) -> dict[str, Cell]:
        """Those of these columns that the run has, by their headers."""
        reference = self._name(self._grid.manifest["reference"])
        wholes = {"of_reference": reference, "of_best": "the run's best", "of_bound": "the bound"}
        known = [column for column in columns if self._summary[column].notna().any()]
        return {f"of {wholes[column]}": with_interval(column, ".1f", 100, "%") for column in known}

    def _further_tables(self) -> list[Table]:
        """What the full set has between the scores and the paired differences."""
        return []

    def _gain(self, row: Row) -> Row:
        """A paired difference as `gain`, which is positive where the policy is better."""
        name = self._score.difference_column
        gain, *limits = (self._score.gain(row[name + ending], 0.0) for ending in ("", "_low", "_high"))
        return {"gain": gain, "gain_low": min(limits), "gain_high": max(limits)}

    def _verdict(self, row: Row) -> str:
        gain = self._gain(row)
        return "better" if gain["gain_low"] > 0 else "worse" if gain["gain_high"] < 0 else _UNDECIDED

    def _gains(self) -> list[Table]:
        """One policy's paired differences, unless it is alone."""
        label = self._grid.manifest["compare"]
        compared = self._differences[self._differences["policy"] == label]
        if compared.empty:
            return []
        gain = with_interval("gain", f"+.{self._decimals + 1}f")
        header = (
            f"{'reduction' if self._score.lower_is_better else 'gain'} in {self._grid.score_title(self._unit.name)}"
        )
        cells: dict[str, Cell] = {
            "compared with": lambda row: self._name(row["minus"]),
            header: lambda row: gain(self._gain(row)),
            f"{self._name(label)} is": self._verdict,
            **{f"difference in {name}": cell for name, cell in self._measure_cells(compared, "+").items()},
        }
        table = self._table(compared, f"What {self._name(label)} gains over the others, on the same episodes", cells)
        if any(_UNDECIDED in row for row in table.rows):
            table.notes.append(f"{_UNDECIDED}: the 95% interval does not exclude 0.")
        return [table]

    def brief(self, notes: list[str]) -> list[Table]:
        """The score with one share and who saw the future, and one policy's paired differences. Nothing is timed."""
        share = dict(itertools.islice(self._shares("of_bound", "of_reference", "of_best").items(), 1))
        further = share | {"saw future": plain_cell("saw_future", "")}
        return [self._main(further, [note for note in notes if not note.startswith(BATCH_NOTE)]), *self._gains()]

    def full(self, notes: list[str]) -> list[Table]:
        """The score with all shares, times and counts; the other measures; and the paired differences."""
        counts = {column: name for column, (name, _) in _TROUBLES.items()} | {"failed": "FAILED"}
        further: dict[str, Cell] = {
            **self._shares("of_reference", "of_best", "of_bound"),
            "CPU time per episode": lambda row: duration(row["cpu_seconds"]),
            "CPU time per decision": lambda row: duration(row.get("decision_cpu_seconds", math.nan)),
            "action mode": lambda row: row.get("action_mode", MISSING),
            "saw future": plain_cell("saw_future", ""),
            **{name: plain_cell(column, ".0f") for column, name in counts.items() if self._summary[column].any()},
        }
        return [self._main(further, notes), *self._further_tables(), *self._gains()]
