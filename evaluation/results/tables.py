"""Which figures the tables show, and how they are rounded."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from ..statistics.summary import Manifest, members_by_label
from .formats import Table
from .grid import Grid, column_of
from .units import ShownUnit
from .words import Quantity, value_text

MISSING = "-"

Row = Mapping[str, Any]  # of a frame, whose columns hold numbers or text
Cell = Callable[[Row], str]

_TROUBLES = {
    "unfinished": "unfinished",
    "gp_fallbacks": "GP fallbacks",
    "gp_failures": "GP failures",
    "failed": "FAILED",
}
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


def _policy_cell(manifest: Manifest) -> Cell:
    marked = {policy["label"] for policy in manifest["policies"] if policy.get("decentralised")}
    members = members_by_label(manifest)

    def cell(row: Row) -> str:
        seeds = f" (IQM of {row['seeds']})" if row["seeds"] > 1 else ""
        return row["policy"] + seeds + " (decentralised)" * marked.issuperset(members[row["policy"]])

    return cell


def _verdict(row: Row) -> str:
    return "better" if row["difference_mbps_low"] > 0 else "worse" if row["difference_mbps_high"] < 0 else "undecided"


def _table(grid: Grid, frame: pd.DataFrame, title: str, cells: dict[str, Cell]) -> Table:
    """Columns with nothing in them are left out."""
    rows = frame.to_dict("records")
    columns = [(name, [cell(row) for row in rows]) for name, cell in cells.items()]
    swept = [(Quantity.of(key).label, [value_text(row[column_of(key)]) for row in rows]) for key in grid.keys]
    columns = swept + columns[:2] + [(name, column) for name, column in columns[2:] if set(column) != {MISSING}]
    lines = [list(line) for line in zip(*(column for _, column in columns), strict=True)]
    return Table(title, [name for name, _ in columns], lines, len(swept) + 1)


def result_tables(grid: Grid, summary: pd.DataFrame, differences: pd.DataFrame, notes: list[str]) -> list[Table]:
    """The main table with the notes, the other measures, and one policy's paired differences."""
    manifest = grid.manifest
    unit = ShownUnit.of_scores(grid, summary)
    worst_unit = ShownUnit.of_rates(grid, summary)
    summary = worst_unit.converted(unit.converted(summary, "rate_mbps"), "worst_slot_mbps")
    differences = unit.converted(differences, "difference_mbps")
    title = grid.score_title(unit.name)
    decimals = _decimals(grid, summary, "rate_mbps")
    worst_decimals = decimals if worst_unit == unit else _decimals(grid, summary, "worst_slot_mbps")
    main: dict[str, Cell] = {
        "policy": _policy_cell(manifest),
        **({f"outage below {grid.outage_text()}": outage_cell} if grid.outage_leads else {}),
        title: with_interval("rate_mbps", f".{decimals}f"),
        f"of {manifest['reference']}": with_interval("of_reference", ".1f", 100, "%"),
        "of the run's best": with_interval("of_best", ".1f", 100, "%"),
        "of the bound": with_interval("of_bound", ".1f", 100, "%"),
        "time per episode": lambda row: duration(row["seconds"]),
        "per decision": lambda row: duration(row["decision_seconds"]),
        "saw future": lambda row: row["saw_future"],
        **{title: _plain(name, ".0f") for name, title in _TROUBLES.items() if summary[name].any()},
    }
    others: dict[str, Cell] = {
        "policy": _policy_cell(manifest),
        f"worst slot ({worst_unit.name})": _plain("worst_slot_mbps", f".{worst_decimals}f"),
        "outage": outage_cell,
        "Jain fairness": _plain("fairness", ".3f"),
        "bit/J": _plain("bits_per_j", ".2e"),
        "RF share": _percent("rf_share"),
        "spill": _percent("spill_share"),
        "denied": _plain("denied", ".2f"),
    }
    outage = f"the share of slots with a rate {'at S2 ' * grid.all_one_way}below {grid.outage_text()}"
    tables = [
        _table(grid, summary, f"{grid.heading}: means with 95% intervals", main),
        _table(grid, summary, f"Other measures (outage: {outage})", others),
    ]
    tables[0].notes.extend(notes)
    if len(compared := differences[differences["policy"] == manifest["compare"]]):
        cells: dict[str, Cell] = {
            "compared with": lambda row: row["minus"],
            f"gain in {title}": with_interval("difference_mbps", f"+.{decimals + 1}f"),
            f"{manifest['compare']} is": _verdict,
        }
        tables.append(
            _table(grid, compared, f"What {manifest['compare']} gains over the others, on the same episodes", cells)
        )
    return tables
