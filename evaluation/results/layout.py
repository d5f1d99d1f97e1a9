"""A table, and how it is made to fit a width without losing a figure."""

import itertools
import textwrap
from dataclasses import dataclass, field

GAP = "  "  # between columns

_LEAST_LABEL = 28  # signs that a row's label keeps on each line
_LONGEST_WORD = 16  # of a header; a longer one is broken


@dataclass(frozen=True)
class Table:
    """The first `labels` columns name the row, and the rest hold its figures."""

    title: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 1
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Part:
    """Some of a table's columns, line by line. A line is a cell for each column, or one text across them all."""

    header: list[list[str]]
    lines: list[list[str] | str]
    widths: list[int]
    labels: int


def one_line(text: str) -> str:
    """With a space for each sign that cannot be printed."""
    return "".join(sign if sign.isprintable() else " " for sign in text)


def _span(widths: list[int]) -> int:
    return sum(widths) + len(GAP) * (len(widths) - 1)


def _wrapped(cells: list[str], widths: list[int]) -> list[list[str]]:
    """One row as lines, in which no cell passes its width."""
    columns = [textwrap.wrap(cell, max(width, 1)) for cell, width in zip(cells, widths, strict=True)]
    return [list(line) for line in itertools.zip_longest(*columns, fillvalue="")]


def _part(table: Table, columns: list[int], widths: list[int]) -> Part:
    """These columns. The label columns before them become a line above the rows that share their values."""
    first = columns[0]
    lines: list[list[str] | str] = []
    for values, rows in itertools.groupby(table.rows, lambda row: row[:first]):
        heading = ", ".join(f"{name} = {value}" for name, value in zip(table.header, values, strict=False))
        lines += textwrap.wrap(heading, _span(widths))
        lines += [line for row in rows for line in _wrapped([row[i] for i in columns], widths)]
    return Part(_wrapped([table.header[i] for i in columns], widths), lines, widths, table.labels - first)


def fitted(table: Table, width: int) -> list[Part]:
    """The table in at most `width` signs. Each of these steps is taken only if those before it are not enough:

    1. The headers are wrapped.
    2. All label columns but the last become lines above their rows.
    3. The last label column is wrapped.
    4. The figures are split over several parts, each with the labels.
    """
    header, *rows = ([one_line(cell) for cell in row] for row in (table.header, *table.rows))
    table = Table(table.title, header, rows, table.labels)
    columns = list(range(len(header)))
    whole = [max(len(row[i]) for row in (header, *rows)) for i in columns]
    words = [[word[:_LONGEST_WORD] for word in name.split()] for name in header]
    least = [max(map(len, [*words[i], *(row[i] for row in rows)])) for i in columns]
    for widths in (whole, least):
        if _span(widths) <= width:
            return [_part(table, columns, widths)]
    label = table.labels - 1
    least_label = min(least[label], _LEAST_LABEL)
    groups: list[list[int]] = [[]]
    for column in columns[table.labels :]:
        if groups[-1] and _span([least_label, *(least[i] for i in (*groups[-1], column))]) > width:
            groups.append([])
        groups[-1].append(column)
    parts = []
    for group in groups:
        widths = [least[i] for i in group]
        room = max(width - _span([0, *widths]), least_label)
        parts.append(_part(table, [label, *group], [min(least[label], room), *widths]))
    return parts
