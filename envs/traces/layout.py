"""The shape of a plain table: its delimiter, its rows of names and units, and its columns of time."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise, takewhile

from ...support.errors import InputError
from ...support.files import iter_lines
from .cells import is_number
from .clock import TYPICAL_YEAR
from .columns import find_column, plain_name
from .stamps import ZONES_H, stamp_kind
from .units import find_unit

NO_YEAR = f"{TYPICAL_YEAR - 1}-{{}}-{{}}"  # a template for dates without a year: any of them exists in a leap year

_HEAD_LINES = 300
_HEADER_ROWS = 10  # at most: an inverter portal names the plant, the device, the quantity and the unit
_TIME_NAME = re.compile(r"time(?!s?\s?zone)|date|datum|zeit|stamp|epoch|unix|^(year|day|hour|t|ts|utc)\b")
_PARTS = {  # of a time, in order, with the names of their columns, the surest first
    "year": ("year", "yr", "yyyy", "yy"),
    "month": ("month", "mo", "mon", "mm"),
    "day": ("day", "dy", "dd", "da"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute", "min", "mi"),
    "second": ("second",),
}
_PROCESSING = {"", "-", "avg", "smp"}  # no unit: what loggers write in and below a row of units


@dataclass(frozen=True)
class TableLayout:
    """`header` is the row of names as written, and `names` has the other header rows joined in."""

    delimiter: str
    names: list[str]
    header: list[str]
    first_line: int  # of the data, from 0
    sample: list[str]  # a row of data
    preamble: str = ""  # the lines above the header


def _signature(row: Sequence[str]) -> tuple[int, ...]:
    """Where a row of data has its dates, or (-1,) if it has only numbers; empty for any other row."""
    filled = [cell for cell in row[:12] if cell.strip()]
    if len(row) < 2 or not filled or filled[0].startswith("#"):
        return ()
    dates = tuple(at for at, cell in enumerate(row[:12]) if stamp_kind(cell) and not is_number(cell))
    return dates or ((-1,) if is_number(filled[0]) else ())


def _find_data(head: list[str]) -> tuple[str, list[list[str]], int]:
    """The delimiter, the lines split by it, and the first row of data: the first of the most usual kind of row."""
    best: tuple[int, str, list[list[str]], int] = (0, "", [], 0)
    for delimiter in "\t;|,":
        rows = [[cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
                for line in head]  # fmt: skip
        signatures = [_signature(row) for row in rows]
        for usual, count in Counter(filter(None, signatures)).most_common(1):
            if count > best[0]:
                best = (count, delimiter, rows, signatures.index(usual))
    if not best[0]:
        raise InputError(
            f"no rows of data in the first {_HEAD_LINES} lines: use a time such as 2024-06-21 13:00 and a value, "
            "with commas, semicolons or tabs between them"
        )
    return best[1:]


def _with_notes(names: list[str], row: list[str]) -> list[str]:
    notes = zip(names, row + [""] * len(names), strict=False)
    return [a if b.lower() in _PROCESSING or is_number(b) else f"{a} ({b.strip('()[]')})" for a, b in notes]


def find_layout(text: str) -> TableLayout:
    """Judge the table by its first lines."""
    head = [line[:20_000] for line in islice(iter_lines(text), _HEAD_LINES)]
    delimiter, rows, first = _find_data(head)
    above = [at for at in range(first) if len(rows[at]) > 1 and any(rows[at])][-_HEADER_ROWS:]
    if not above:
        return TableLayout(delimiter, [f"column {at + 1}" for at in range(len(rows[first]))], [], first, rows[first])
    near = [at for at in above if at in above[-3:] or len(rows[at]) >= len(rows[first]) == len(rows[above[-1]])]
    named = [at for at in near if any(_TIME_NAME.search(plain_name(cell)) for cell in rows[at])]
    top = (named or above)[-1]
    names, start = [name.lstrip("# ") for name in rows[top]], top + 1
    below = above[above.index(top) + 1 :]
    while below and any(map(is_number, rows[below[-1]])):  # damaged rows of data, to be reported as such
        below.pop()
    for at in below:  # rows of devices and units
        names, start = _with_notes(names, rows[at]), at + 1
    measured = [name for name in names[1:] if name]
    if all(map(find_unit, measured)) or len(set(measured)) < len(measured):  # the names are further up
        for at in takewhile(lambda at: not rows[at][0], reversed(above[: above.index(top)])):
            lower = [f"({name})" if find_unit(name) else name for name in names]
            names = [f"{a} {b}".strip() for a, b in zip(rows[at] + [""] * len(names), lower, strict=False)]
    while len(names) > 2 and not names[-1]:
        names.pop()
    return TableLayout(delimiter, names, rows[top], start, rows[first] + [""] * len(names), "".join(head[:top]))


def _find_parts(names: list[str]) -> dict[str, int]:
    """The column of each part of the time, by its name. `mm` may also be a month or rain, and `sec` a count."""
    names = names.copy()
    has_month = any(name in names for name in _PARTS["month"] if name != "mm")
    for at, (before, name) in enumerate(pairwise(["", *names])):
        is_before_hour = has_month and names[at + 1 : at + 2] == ["hh"]
        if name in ("mm", "mn") and (before in ("hh", "hr") or is_before_hour):
            names[at] = "minute"
        elif (name in ("ss", "sec") and before in (*_PARTS["minute"], "mn")) or (name == "ss" and "hh" in names):
            names[at] = "second"
    spellings = _PARTS | {"doy": ("doy", "day of year"), "hhmm": ("hhmm", *ZONES_H)}  # loggers name 1330 by its zone
    found = {part: [names.index(name) for name in own if name in names] for part, own in spellings.items()}
    return {part: places[0] for part, places in found.items() if places}


def _from_parts(parts: dict[str, int], dates: list[int]) -> tuple[list[int], str] | None:
    """A time that is spread over columns such as year, month, day and hour."""
    if hours := [parts[part] for part in takewhile(parts.__contains__, ("hour", "minute", "second"))]:
        clock = " " + ":".join(["{}"] * len(hours) + ["00"] * (len(hours) == 1))
    else:
        hours = [parts["hhmm"]] if {"hhmm", "doy"} <= parts.keys() else []
        clock = " {:0>4}" * len(hours)
    if dates:
        return (dates + hours, "{}" + clock) if len(dates) == 1 else None
    for needed, date in ((("year", "month", "day"), "{}-{}-{}"), (("year", "doy"), "{}-{:0>3}")):
        if set(needed) <= parts.keys():
            return [parts[part] for part in needed] + hours, date + clock
    if {"month", "day", "hour"} <= parts.keys():
        return [parts["month"], parts["day"], *hours], NO_YEAR + clock
    return None


def time_columns(layout: TableLayout, wanted: str) -> tuple[list[int], str]:
    """The columns that make up the time, and the template that joins them. `wanted` may name one of them, or all."""
    names = [plain_name(name) for name in layout.names]
    if plain_name(wanted) not in names and 3 <= len(listed := wanted.split(",")) <= len(_PARTS):
        places = [find_column("trace_time_column", name, layout.names) for name in listed]
        if spread := _from_parts(dict(zip(_PARTS, places, strict=False)), []):
            return spread
    kinds = [
        stamp_kind(cell) if not is_number(cell) or _TIME_NAME.search(name) or (at == 0 and len(cell) > 7) else ""
        for at, (name, cell) in enumerate(zip(names, layout.sample, strict=False))
    ]
    stamps, dates, clocks = ([at for at, each in enumerate(kinds) if each == k] for k in ("stamp", "date", "clock"))
    if wanted:
        at = find_column("trace_time_column", wanted, layout.names)
        if at not in dates + clocks:
            return [at], "{}"
        stamps, dates, clocks = [], [at] if at in dates else dates, [at] if at in clocks else clocks
    if len(stamps) == 1:
        return stamps, "{}"
    if not stamps and len(dates) == len(clocks) == 1:
        return dates + clocks, "{} {}"
    if not stamps and not clocks and (spread := _from_parts(_find_parts(names), dates)):
        return spread
    found = ", ".join(repr(layout.names[at]) for at in stamps + dates + clocks)
    cause = f"the time could be in {found}" if len(stamps + dates + clocks) > 1 else "no column holds a date and time"
    raise InputError(
        f"{cause}: set trace_time_column to a column of times such as 2024-06-21 13:00, "
        'or to the columns of its parts in the order "year,month,day,hour,minute,second"'
    )
