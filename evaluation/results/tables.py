"""Which figures the tables show, and how they are rounded."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pandas as pd

from ..statistics.summary import members_by_label
from .grid import Grid, column_of
from .layout import Table
from .manifest import BATCH_NOTE
from .units import ShownUnit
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
    "of the bound": "share of a proven upper bound, which no schedule can pass",
    "of the run's best": "share of each episode's best result among these policies",
    "saw future": "whether the policy knew later slots when it decided",
    "CPU time per episode": "of deciding or solving, without tuning and compilation; summary.csv has wall-clock times",
    "action mode": "how an agent's outputs become an action; priced and value search each slot for the best one",
    "worst slot": "an episode's least rate of any slot and receiving terminal",
    "Jain fairness": "1 if all slots of an episode have the same sum rate",
    "bit/J": "bits delivered over the energy that the relays consume",
    "RF share": "the part of the harvest that comes from radio signals",
    "spill": "the part of the harvest that is lost to full stores",
    "denied": "selections per episode that a relay could not pay for, or that were beyond max_selected",
}
_UNDECIDED = "undecided"
_MAX_DECIMALS = 12
_LEAST_PERCENT = 0.0005  # a smaller share would round to 0.0%


def number(value: float, pattern: str) -> str:
    """A value in a format of Python's, or a dash for none."""
    return MISSING if pd.isna(value) else format(value, pattern)


def duration(seconds: float) -> str:
    """A time to three digits, in s, ms or us."""
    if pd.isna(seconds):
        return MISSING
    unit, scale = ("s", 1.0) if seconds >= 0.9995 else ("ms", 1e3) if seconds >= 0.9995e-3 else ("us", 1e6)
    return f"{float(f'{seconds * scale:.3g}'):g} {unit}"


def probability(value: float) -> str:
    """Three digits, however small it is."""
    return f"{value:.2e}" if 0 < value < 0.001 else f"{value:#.3g}" if value else "0"


def with_interval(name: str, pattern: str, scale: float = 1.0, unit: str = "") -> Cell:
    """A cell that shows the column `name`, with its `_low` and `_high` in brackets."""

    def cell(row: Row) -> str:
        value, low, high = (row[name + end] * scale for end in ("", "_low", "_high"))
        if pd.isna(value):
            return MISSING
        return f"{value:{pattern}}{unit}" + (f" [{low:{pattern}}, {high:{pattern}}]" if low < high else "")

    return cell


def outage_cell(row: Row) -> str:
    """The outage with its interval, or the upper limit where none was seen."""
    if pd.isna(row["outage"]):
        return MISSING
    if row["outage"] == 0:
        return f"none seen: < {probability(row['outage_high'])}"
    return f"{probability(row['outage'])} [{probability(row['outage_low'])}, {probability(row['outage_high'])}]"


def _plain(name: str, pattern: str) -> Cell:
    return lambda row: number(row[name], pattern)


def _percent(name: str) -> Cell:
    return lambda row: "< 0.1%" if 0 < row[name] < _LEAST_PERCENT else number(row[name], ".1%")


def _decimals(grid: Grid, summary: pd.DataFrame, column: str) -> int:
    """Enough for four digits of each sweep point's largest value in a column."""
    largest = summary.groupby(grid.columns or (lambda _: 0))[column].max()
    least = largest[largest > 0].min()
    return min(max(3 - math.floor(math.log10(least)), 0), _MAX_DECIMALS) if least > 0 else 3


def _verdict(row: Row) -> str:
    return "better" if row["difference_mbps_low"] > 0 else "worse" if row["difference_mbps_high"] < 0 else _UNDECIDED


class ResultTables:
    """The tables of one evaluation. `names` gives other names to show in place of some policies' labels."""

    def __init__(
        self, grid: Grid, summary: pd.DataFrame, differences: pd.DataFrame, names: Mapping[str, str] | None = None
    ) -> None:
        self._grid = grid
        self._members = members_by_label(grid.manifest)
        self._names = names or {}
        self._unit = ShownUnit.of_scores(grid, summary)
        self._worst_unit = ShownUnit.of_rates(grid, summary)
        self._summary = self._worst_unit.converted(self._unit.converted(summary, "rate_mbps"), "worst_slot_mbps")
        self._differences = self._unit.converted(differences, "difference_mbps")
        self._decimals = _decimals(grid, self._summary, "rate_mbps")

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
        notes = [f"{name}: {_MEANINGS[name]}." for name in shown if name in _MEANINGS]
        swept = [(Quantity.of(key).label, [value_text(row[column_of(key)]) for row in rows]) for key in self._grid.keys]
        lines = [list(line) for line in zip(*(column for _, column in swept + columns), strict=True)]
        return Table(title, [name for name, _ in swept + columns], lines, len(swept) + 1, notes)

    def _trouble_notes(self) -> Iterator[str]:
        for column, (name, meaning) in _TROUBLES.items():
            counts = self._summary.groupby("policy", sort=False)[column].sum()
            if listed := "; ".join(f"{self._name(label)}: {count:.0f}" for label, count in counts.items() if count):
                yield f"{name}: {meaning} ({listed})."

    def _main(self, further: dict[str, Cell], notes: list[str]) -> Table:
        """The score, and further columns."""
        grid = self._grid
        cells: dict[str, Cell] = {"policy": self._policy_cell}
        if grid.outage_leads or grid.manifest.get("outage_asked"):
            cells[f"outage below {grid.outage_text()}"] = outage_cell
        cells[grid.score_title(self._unit.name)] = with_interval("rate_mbps", f".{self._decimals}f")
        table = self._table(self._summary, f"{grid.heading}: means with 95% intervals", cells | further)
        if (self._summary["seeds"] > 1).any():
            table.notes.append("IQM of n: the interquartile mean over n training seeds.")
        table.notes.extend([*self._trouble_notes(), *notes])
        return table

    def _shares(self, *columns: str) -> dict[str, Cell]:
        """Those of these columns that the run has, by their headers."""
        reference = self._name(self._grid.manifest["reference"])
        wholes = {"of_reference": reference, "of_best": "the run's best", "of_bound": "the bound"}
        known = [column for column in columns if self._summary[column].notna().any()]
        return {f"of {wholes[column]}": with_interval(column, ".1f", 100, "%") for column in known}

    def _other_measures(self) -> Table:
        grid, unit = self._grid, self._worst_unit
        decimals = self._decimals if unit == self._unit else _decimals(grid, self._summary, "worst_slot_mbps")
        cells: dict[str, Cell] = {
            "policy": self._policy_cell,
            f"worst slot ({unit.name})": _plain("worst_slot_mbps", f".{decimals}f"),
            "outage": outage_cell,
            "Jain fairness": _plain("fairness", ".3f"),
            "bit/J": with_interval("bits_per_j", ".2e"),
            "RF share": _percent("rf_share"),
            "spill": _percent("spill_share"),
            "denied": _plain("denied", ".2f"),
        }
        outage = f"the share of slots with a rate {'at S2 ' * grid.all_one_way}below {grid.outage_text()}"
        return self._table(self._summary, f"Other measures (outage: {outage})", cells)

    def _gains(self) -> list[Table]:
        """One policy's paired differences, unless it is alone."""
        label = self._grid.manifest["compare"]
        compared = self._differences[self._differences["policy"] == label]
        if compared.empty:
            return []
        gain = with_interval("difference_mbps", f"+.{self._decimals + 1}f")
        cells: dict[str, Cell] = {
            "compared with": lambda row: self._name(row["minus"]),
            f"gain in {self._grid.score_title(self._unit.name)}": gain,
            f"{self._name(label)} is": _verdict,
        }
        table = self._table(compared, f"What {self._name(label)} gains over the others, on the same episodes", cells)
        if any(row[-1] == _UNDECIDED for row in table.rows):
            table.notes.append(f"{_UNDECIDED}: the 95% interval does not exclude 0.")
        return [table]

    def brief(self, notes: list[str]) -> list[Table]:
        """The score with one share and who saw the future, and one policy's paired differences. Nothing is timed."""
        share = dict(itertools.islice(self._shares("of_bound", "of_reference", "of_best").items(), 1))
        further = share | {"saw future": _plain("saw_future", "")}
        return [self._main(further, [note for note in notes if not note.startswith(BATCH_NOTE)]), *self._gains()]

    def full(self, notes: list[str]) -> list[Table]:
        """The score with all shares, times and counts; the other measures; and the paired differences."""
        counts = {column: name for column, (name, _) in _TROUBLES.items()} | {"failed": "FAILED"}
        further: dict[str, Cell] = {
            **self._shares("of_reference", "of_best", "of_bound"),
            "CPU time per episode": lambda row: duration(row["cpu_seconds"]),
            "CPU time per decision": lambda row: duration(row.get("decision_cpu_seconds", math.nan)),
            "action mode": lambda row: row.get("action_mode", MISSING),
            "saw future": _plain("saw_future", ""),
            **{name: _plain(column, ".0f") for column, name in counts.items() if self._summary[column].any()},
        }
        return [self._main(further, notes), self._other_measures(), *self._gains()]
