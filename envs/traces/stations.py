"""The formats that pvlib has a reader for. The readers get text or our own copy of it, so they fetch nothing."""

import csv
import io
import re
import tempfile
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...support.errors import InputError
from ...support.libraries import require
from .cells import Numbers
from .clock import TYPICAL_YEAR, in_one_year
from .columns import choose_columns
from .header import HEAD_CHARACTERS, Header, Rows
from .services import midc_header
from .source import TraceSource

_SIGNS = {
    "tmy3": r"^[ \t\"]*date \(mm/dd/yyyy\)\W+time \(hh:mm\)\W+etr ",
    "tmy2": r"^ *\d{5} .* (-?\d+) +[NS] +\d+ +\d+ +[EW] *\d+ +\d+ +-?\d+ *$",
    "epw": r"^[ \t\"]*location\W(.*\n){1,20}?[ \t\"]*data periods\W",
    "surfrad": r"^[ \t]*-?[\d.]+\s+-?[\d.]+\s+-?[\d.]+\s+m\s+version\s+\d",
    "solrad": r"^[ \t]*-?[\d.]+\s+-?[\d.]+\s+-?[\d.]+\s+-?\d+\s+version\s+\d",
    "crn": r"^ *\d{5}\s+\d{8}\s+\d{4}\s+\d{8}\s+\d{4}([ \t]+\S+){18} *$",
    "srml": r"\A\s*\d{5}\t(19|20)\d\d(\t\d{4}\t0)+\s*$",
    "midc": r"\A(?-i:DATE \(MM/DD/YYYY\),[A-Z]ST,|[^,\n]*,Year,DOY,[A-Z]ST,)",
}
_NOT_READ = {
    r"\A\*[UC]0001\s": "a BSRN station-to-archive file: convert it to CSV with pvlib.iotools.read_bsrn",
    r"\A\s*\d{5} +\d{8} +(\d{4} +\d{8} +\d{4} +)?[\d.]+ +-?\d+\.\d+ +-?\d+\.\d+( +\S+){20,}": (
        "an hourly or daily CRN file: use the station's sub-hourly file"
    ),
    r"\A\s*<(!doctype|html|\?xml)": "a web page or XML, not data: download the CSV file again",
}
_GHI = Header(columns=(("ghi",),), units={"ghi|dni|dhi": "W/m2"})
_FAULTS = (ValueError, LookupError, TypeError, AttributeError, OverflowError, NameError)  # of pvlib, on odd files
_PVGIS_EPW = ("unknown", "ecmwf/era")  # city and source
_EPW_MISSING = 9999
_MOST_SUNLIGHT_W_PER_M2 = 1500  # as a mean over minutes


def detect_station(text: str) -> str:
    """The format's name, or nothing. One that is known but not read is refused by its name."""
    head = text[:HEAD_CHARACTERS]
    for sign, what in _NOT_READ.items():
        if re.search(sign, head, re.IGNORECASE):
            raise InputError(f"this is {what}")
    return next((name for name, sign in _SIGNS.items() if re.search(sign, head, re.IGNORECASE | re.MULTILINE)), "")


def _signed(text: str, kind: str) -> re.Match[str]:
    if not (found := re.search(_SIGNS[kind], text, re.IGNORECASE | re.MULTILINE)):
        raise ValueError("its station line is missing")
    return found


def _with_commas(text: str, sign: str, lines_before: int) -> io.StringIO:
    """The file as pvlib expects it, from a few lines before `sign`, undoing what a spreadsheet's saving does."""
    lines = [line for line in text.split("\n") if line.strip(" \t,;")]
    first = next((at for at, line in enumerate(lines) if re.match(sign, line, re.IGNORECASE)), -1)
    if first < lines_before:
        raise ValueError("its station line or header is missing")
    delimiter = max(",;\t", key=lines[first].count)
    rows = csv.reader(lines[first - lines_before :], delimiter=delimiter, skipinitialspace=True)
    return io.StringIO("\n".join(",".join(cell.strip().replace(",", ".") for cell in row) for row in rows))


def _from_file(reader: Callable[[Path], tuple[pd.DataFrame, dict]], lines: Sequence[str]) -> tuple[pd.DataFrame, dict]:
    """For the readers that take only a path."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "station.dat")
        file.write_text("\n".join(lines) + "\n", encoding="ascii", errors="replace")
        return reader(file)


def _aligned(row: str, widths: Sequence[int]) -> str:
    """A row in fixed widths again, whatever became of its spaces."""
    return " ".join(cell.rjust(width - 1) for cell, width in zip(row.split(), widths, strict=False))


def _without_flagged(data: pd.DataFrame, bad: int) -> pd.DataFrame:
    flagged = [name for name in data if f"{name}_flag" in data]
    return data.assign(**{name: data[name].mask(data[f"{name}_flag"] == bad) for name in flagged})


def _site(station: dict) -> Header:
    """A zone of 0 may be the site's, or mean that the file is in UTC; the longitude tells."""
    return replace(_GHI, site_zone_h=station["TZ"], longitude=None if station["TZ"] else station["longitude"])


def _tmy3(text: str) -> Rows:
    from pvlib.iotools import read_tmy3

    data, station = read_tmy3(_with_commas(text, _SIGNS["tmy3"], 1))
    ends = data.index  # pvlib's own coerce_year takes any file's last row for New Year
    ends = in_one_year(ends, TYPICAL_YEAR + ((ends.day_of_year == 1) & (ends.hour == 0)))
    if ends.has_duplicates and "clean power research" in text[:HEAD_CHARACTERS].lower():
        raise ValueError("it is a time series in TMY3's layout")
    return Rows(data.set_axis(ends), replace(_site(station), stamp="end"))


def _tmy2(text: str) -> Rows:
    from pvlib.iotools import read_tmy2

    zone = _signed(text, "tmy2")[1]  # pvlib fails on a city's name of two words, and the rest is not needed
    rows = [f" {row}" for row in re.findall(r"^ *(\d{20}.*)", text, re.MULTILINE)]
    data = _from_file(read_tmy2, [f"0 city state {zone} N 0 0 E 0 0 0", *rows])[0]
    return Rows(data.set_axis(in_one_year(data.index, TYPICAL_YEAR)), _GHI)


def _epw_starts(minutes: pd.Series, per_hour: int) -> pd.DatetimeIndex:
    """Each record's start, from its minute field by the hour's start, which is all that pvlib gives."""
    if minutes.nunique() == per_hour:
        marks = minutes if minutes.iloc[0] == 0 else minutes.replace(0, 60)  # an hour's last record may say 0
        places = marks.rank(method="dense") - 1
    else:  # the field is not kept up, so the order counts
        places = minutes.groupby(level=0).cumcount()
    if places.max() >= per_hour:
        raise ValueError(f"an hour has more than the {per_hour} record(s) that its line DATA PERIODS states")
    return minutes.index + pd.to_timedelta(places.to_numpy() * 3600 / per_hour, unit="s")


def _epw(text: str) -> Rows:
    from pvlib.iotools import read_epw

    file = _with_commas(text, r"\W*location\W", 0)
    stated = re.search(r"data periods,[^,]*,([1-9]\d*)", file.getvalue(), re.IGNORECASE)
    data, station = read_epw(file)
    starts, header = _epw_starts(data["minute"], int(stated[1]) if stated else 1), _site(station)
    if (abs(starts[1:] - starts[:-1]) > pd.Timedelta(days=1)).any():
        starts = in_one_year(starts, TYPICAL_YEAR - int(((starts.month == 2) & (starts.day == 29)).any()))
    if (station["city"].lower(), station["data_type"].lower()) == _PVGIS_EPW:  # it states a zone, but writes UTC
        starts, header = starts.tz_localize(None), replace(header, zone_h=0.0, longitude=station["longitude"])
    return Rows(data.set_axis(starts), header)


def _surfrad(text: str) -> Rows:
    from pvlib.iotools import read_surfrad

    rows = re.findall(r"^[ \t]*\d{4}\s.*", text, re.MULTILINE)  # daily files may be joined, headers and all
    data, station = _from_file(read_surfrad, ["station", _signed(text, "surfrad")[0].strip(), *rows])
    # Every station lies west, and files write the longitude with either sign.
    return Rows(_without_flagged(data, 1), replace(_GHI, longitude=-abs(station["longitude"]), stamp="end"))


def _solrad(text: str) -> Rows:
    from pvlib.iotools import solrad

    widths = solrad.WIDTHS[: len(solrad.BASE_HEADERS)]  # the columns that all stations share
    rows = [f" {_aligned(row, widths)}" for row in re.findall(r"^[ \t]*\d{4}\s.*", text, re.MULTILINE)]
    data, station = _from_file(solrad.read_solrad, ["station", _signed(text, "solrad")[0].strip(), *rows])
    return Rows(_without_flagged(data, 1), replace(_GHI, site_zone_h=station["TZ"], stamp="end"))


def _crn(text: str) -> Rows:
    from pvlib.iotools import crn

    widths = [*crn.WIDTHS[:-1], crn.WIDTHS[-1] + 1]
    rows = [_aligned(row, widths) for row in text.replace("\0", "").split("\n") if len(row.split()) == len(widths)]
    data = crn.read_crn(io.StringIO("\n".join(rows)))
    local = pd.to_datetime(f"{data['LST_DATE'].iloc[0]}{data['LST_TIME'].iloc[0]:04}", format="%Y%m%d%H%M", utc=True)
    zone_h = (local - data.index[0]) / pd.Timedelta(hours=1)
    return Rows(_without_flagged(data, 3), replace(_GHI, site_zone_h=zone_h, stamp="end"))


def _srml(text: str) -> Rows:
    from pvlib.iotools import read_srml

    header = Header(columns=((r"ghi_\d",),), takes_first=True, units={r"(ghi|dni|dhi)_\d": "W/m2"})
    return Rows(read_srml(io.StringIO(text.lstrip())), header)


def _midc(text: str) -> Rows:
    from pvlib.iotools import read_midc

    raw = not text.startswith("DATE")
    named = {"usecols": range(text.count(",", 0, text.find("\n")) + 1)} if raw else {}  # loggers add unnamed cells
    data = read_midc(io.BytesIO(text.encode()), raw_data=raw, low_memory=False, on_bad_lines="error", **named)
    return Rows(data.iloc[:, 4 if raw else 2 :], midc_header())


STATIONS = {
    "tmy3": _tmy3,
    "tmy2": _tmy2,
    "epw": _epw,
    "surfrad": _surfrad,
    "solrad": _solrad,
    "crn": _crn,
    "srml": _srml,
    "midc": _midc,
}


def _measured(data: pd.DataFrame, header: Header, source: TraceSource) -> pd.DataFrame:
    names = [str(name) for name in data.columns]
    choice = choose_columns(names, range(len(names)), source, header)
    columns = [Numbers(names[at], ".") for at in choice.places]
    for at, column in zip(choice.places, columns, strict=True):
        column.add([str(cell) for cell in data.iloc[:, at]], range(1, len(data) + 1))
    return choice.frame(names, [column.values() for column in columns], data.index)


def _warn_of_energies(frame: pd.DataFrame, path: str) -> None:
    """With several records an hour, programs write either the mean W/m² or each record's Wh/m², a fraction of that."""
    per_hour = frame.index.unique().floor("h").value_counts().max()
    if per_hour > 1 and frame[frame < _EPW_MISSING].max(axis=None) * per_hour < _MOST_SUNLIGHT_W_PER_M2:
        warnings.warn(
            f"{path}: its values are read as W/m², but are low enough to be the energy of each record: "
            'set trace_unit to "W/m2" or "Wh/m2"',
            stacklevel=2,
        )


def read_station(text: str, kind: str, source: TraceSource) -> Rows:
    """A file in one of the `STATIONS`' formats."""
    require(f"a {kind} file", "pvlib")
    try:
        with warnings.catch_warnings(action="ignore"):  # of pandas, about pvlib's code
            data, header = STATIONS[kind](text)
    except _FAULTS as error:
        cause = " ".join(str(error).split())[:120]
        raise InputError(f"not a valid {kind} file ({cause}): use the original, or another trace_format") from None
    frame = _measured(data, header, source)
    if kind == "epw" and not source.unit:
        _warn_of_energies(frame, source.path)
    return Rows(frame, replace(header, format=kind))


def _download(text: str, kind: str) -> pd.DataFrame | None:
    from pvlib import iotools

    if kind == "nsrdb":
        return iotools.read_nsrdb_psm4(io.StringIO(text), map_variables=False)[0]
    if kind == "cams":
        return iotools.read_cams(io.StringIO(text), integrated=True, label="left", map_variables=False)[0]
    if kind == "solaranywhere":
        return _from_file(lambda file: iotools.read_solaranywhere(file, map_variables=False), [text])[0]
    if kind == "pvgis" and "time(UTC)" in text[:HEAD_CHARACTERS]:
        return iotools.read_pvgis_tmy(io.BytesIO(text.encode()), "csv", map_variables=False, coerce_year=None)[0]
    if kind == "pvgis":
        return iotools.read_pvgis_hourly(io.StringIO(text), "csv", map_variables=False)[0]
    return None


def read_download(text: str, table: str, header: Header, source: TraceSource) -> Rows | None:
    """A service's download through pvlib; or None if it has no reader, or the file is no longer as that expects.

    Zones are left to `header`, since pvlib takes CAMS's solar time for UTC.
    """
    if source.time_column or source.date_order or source.decimal or source.series:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            data = _download(text, header.format)
        # Some readers stop at an empty line or after one year, without a word.
        if data is None or len(data) != sum(1 for _ in re.finditer(r"^[^\w\n]*\d", table, re.MULTILINE)):
            return None
        frame = _measured(data.tz_localize(None), header, source)
    except (*_FAULTS, ModuleNotFoundError):  # the download is a table too
        return None
    return None if np.isnat(frame.index.to_numpy()).any() else Rows(frame, header)
