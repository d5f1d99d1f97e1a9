"""A plain CSV file, or a download's table, read in chunks of rows."""

import csv
import datetime as dt
import re
import warnings
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from ...support.errors import InputError
from ...support.files import iter_lines
from .cells import Numbers, in_chunks, is_number, whole_numbers
from .clock import TYPICAL_YEAR, in_one_year
from .columns import choose_columns, find_column, plain_name
from .header import Header, Rows, number_after
from .layout import NO_YEAR, TableLayout, find_layout, time_columns
from .series import Labels, NumberedRows, chosen_rows
from .source import TraceSource
from .stamps import ZONES_H, Stamps, stamp_kind

_ZONE = rf"(?<![a-z])({'|'.join(ZONES_H)})(?![a-z])(?:\s*([+-])(\d\d?):?(\d\d)?)?"


def _data_rows(text: str, layout: TableLayout, time: int, path: str, header: Header) -> NumberedRows:
    """Rows of data with their line numbers. Empty rows, comments, repeats of the header and a footer are left out."""
    reader = csv.reader(
        islice(iter_lines(text), layout.first_line, None), delimiter=layout.delimiter, skipinitialspace=True
    )
    width, footer, line = len(layout.names), "", layout.first_line
    usual_width = len(layout.sample) - width
    for row in reader:
        before, line = line, layout.first_line + reader.line_num
        if line > before + 1 and any(re.search(r"\n\s*\d", cell) for cell in row):
            raise InputError(f"line {before + 1} opens a quote that takes in the next rows: close it")
        if len(row) != width or footer or not row[time][:1].isdigit():
            row = [cell.strip() for cell in row]
            if not any(row) or row[0].startswith("#") or row == layout.header:
                continue
            row += [""] * (width - len(row))
            if not stamp_kind(row[time]) and not is_number(row[time]):
                footer = footer or f"line {line} ({layout.delimiter.join(row)[:60]!r}) has no time"
                continue
            if footer:
                raise InputError(f"{footer}: give it one, or remove it")
            if any(row[width:]) and not (header.ragged and len(row) == usual_width):
                raise InputError(
                    f"line {line} has more cells than the header's {width}: "
                    "name every column, and with decimal commas put semicolons between the cells"
                )
        yield row, line
    if footer and header.format == "csv":  # a service's download ends in totals or a legend
        warnings.warn(f"{path}: {footer}: ignored from there on", stacklevel=2)


def _zone_h(pattern: str, text: str) -> float | None:
    if not (zone := re.search(pattern, text)):
        return None
    name, sign, hours, minutes = zone.groups("0")
    offset_h = ZONES_H[name] + (-1 if sign == "-" else 1) * (int(hours) + int(minutes) / 60)
    return offset_h if abs(offset_h) <= 14 else None


def _with_preamble(header: Header, preamble: str) -> Header:
    """With the zone and the longitude that the lines above a plain table give."""
    longitude = number_after(r"longitude(?:\s*[(\[][^)\]\n]*[)\]])?", preamble)
    if longitude and re.search(r"longitude[^\n]{0,30}?(?<![a-z])w(est)?(?![a-z/])", preamble):
        longitude = -abs(longitude)
    zone_h = _zone_h(rf"time\s?zone[^\w\n]+{_ZONE}", preamble)
    return replace(header, zone_h=zone_h, longitude=longitude if abs(longitude or 0) <= 360 else None)


def _date_order(title: str, source: TraceSource, header: Header) -> tuple[str, str]:
    """The order that is stated, and the one to take if both fit."""
    pattern = re.search(r"([dmy])\1+\W([dmy])\2+\W([dmy])\3+", title)
    stated = "".join(pattern.groups()) if pattern else ""
    return source.date_order or (stated if stated in ("dmy", "mdy", "ymd") else ""), header.date_order


def read_table(text: str, source: TraceSource, header: Header) -> Rows:
    """The measured columns by the file's own times, and `header` with what the table adds to it."""
    layout = find_layout(text)
    usual = [name for name in layout.names if header.time_column and re.fullmatch(header.time_column, plain_name(name))]
    times, template = time_columns(layout, source.time_column or "".join(usual[:1]))
    settled = [find_column("trace_series", each.partition("=")[0], layout.names) for each in source.series]
    free = [at for at, name in enumerate(layout.names) if name and at not in times + settled]
    choice = choose_columns(layout.names, free, source, header)
    title = plain_name(" ".join(layout.names[at] for at in times))
    stamps = Stamps(*_date_order(title, source, header))
    # No service writes thousands marks, so in its table a comma between semicolons is a decimal one.
    likely = "." if layout.delimiter == "," else "" if header.format == "csv" else ",."
    columns = [Numbers(layout.names[at], source.decimal) for at in choice.places]
    labels = {at: Labels(layout.names[at]) for at in free if at not in choice.places and header.format == "csv"}
    data_rows, fault = _data_rows(text, layout, times[0], source.path, header), None
    for series in source.series:
        data_rows = chosen_rows(data_rows, layout.names, series)
    for rows, lines in in_chunks(data_rows):
        parts = [[row[at].strip() for row in rows] for at in times]
        if template != "{}":
            parts = [whole_numbers(part) for part in parts]
        stamps.add(parts[0] if template == "{}" else list(map(template.format, *parts)), lines)
        for at, label in labels.items():
            label.add(rows, at)
        try:
            for at, column in zip(choice.places, columns, strict=True):
                column.add([row[at] for row in rows], lines)
        except InputError as error:  # its true cause may be another series, such as a switch's "on"
            fault = fault or error
    index: pd.DatetimeIndex = stamps.index()
    values = [np.zeros(index.size) if fault else column.values(likely) for column in columns]
    for label in sorted(labels.values(), key=lambda label: not label.is_text):
        label.check(index, values[0], source)
    if fault:
        raise fault
    if template.startswith(NO_YEAR) and not ((index.month == 2) & (index.day == 29)).any():
        index = in_one_year(index, index.year.to_numpy() - index.year[0] + TYPICAL_YEAR)
    if index.tz is None and (zone_h := _zone_h(_ZONE, title)) is not None:
        index = index.tz_localize(dt.timezone(dt.timedelta(hours=zone_h)))
    if header.format == "csv":
        header = _with_preamble(header, layout.preamble.lower())
    if re.search(r"(?<![a-z])end(ing)?(?![a-z])", title) or stamps.counts_to_24:
        header = replace(header, stamp="end")
    return Rows(choice.frame(layout.names, values, index), header)
