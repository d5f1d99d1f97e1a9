"""The downloads of weather services: how each is recognised, and what its header says of zone, stamp and unit."""

import csv
import math
import re
from collections.abc import Callable
from typing import NamedTuple

from ...support.errors import InputError
from ...support.libraries import require
from .cells import Numbers
from .columns import find_column, plain_name
from .header import HEAD_CHARACTERS, Header, number_after
from .source import TraceSource

_FLAGS = re.IGNORECASE | re.MULTILINE
_START = r"^[^\w\n]*"  # of a line, with any spaces, quotes and empty cells


class Service(NamedTuple):
    """`sign` recognises the download, and `names` the line with its columns' names. `header` gets the text above."""

    title: str
    sign: str
    names: str
    header: Callable[[str], Header]


def _key(name: str) -> str:
    return plain_name(name).replace(" ", "_")


def _site_table(head: str, key: str) -> list[dict[str, str]]:
    """The rows of the small table that describes the site, which has a column `key`."""
    lines = [line for line in head.split("\n") if re.search(r"\w", line)]
    for at, line in enumerate(lines):
        if key in _key(line):
            names, *rows = csv.reader(lines[at:], delimiter=max("\t;|,", key=line.count), skipinitialspace=True)
            if not rows or any(any(cell.strip() for cell in row[len(names) :]) for row in rows):
                raise InputError(f"the values below its line with {key} do not fit the names: use the original file")
            return [dict(zip(map(_key, names), row, strict=False)) for row in rows]
    raise InputError(f"its line with {key} is missing: use the original file, or another trace_format")


def _number(site: dict[str, str], key: str) -> float | None:
    column = Numbers(key, ".")
    column.add([site.get(key, "").replace(",", ".")], [2])
    return None if math.isnan(value := float(column.values()[0])) else value


def _nsrdb(head: str) -> Header:
    site = _site_table(head, "longitude")[0]
    return Header(
        "nsrdb",
        zone_h=_number(site, "time_zone"),
        site_zone_h=_number(site, "local_time_zone"),
        longitude=_number(site, "longitude"),
        stamp="within",
        columns=(("ghi",), ("clearsky ghi",)),
        units={"(clearsky )?(ghi|dni|dhi)": "W/m2"},
    )


def _pvgis(head: str) -> Header:
    return Header(
        "pvgis",
        zone_h=0.0,
        longitude=number_after(r"longitude[^\d\n+−-]*", head),
        stamp="within",
        columns=((r"g\(h\)",), (r"g\(i\)",), (r"gb\(i\)", r"gd\(i\)", r"gr\(i\)")),
        units={r"g[bdr]?\([hin]\)": "W/m2", "p": "W"},
    )


def _cams(head: str) -> Header:
    is_solar_time = re.search(r"time reference.*(true solar|tst)", head, _FLAGS)
    return Header(
        "cams",
        zone_h=None if is_solar_time else 0.0,
        longitude=number_after(r"longitude[^\n)]*\)", head),
        columns=(("ghi",), ("clear sky ghi",)),
        units={r"toa|(clear sky )?(ghi|bhi|dhi|bni)( no corr)?": "Wh/m2"},
    )


def _solaranywhere(head: str) -> Header:
    line = next((line for line in head.split("\n") if re.search(r"data\sversion", line, _FLAGS)), "")
    cells = next(csv.reader([line], delimiter=max(",;\t|", key=line.count)), [])
    zone_h, _, longitude = (number_after("^", cell) for cell in [*cells, *[""] * 6][3:6])
    method = re.search(r"averaging\smethod:\s*(\w+)", line, _FLAGS)
    marks = {"beginning": "start", "start": "start", "middle": "middle", "top": "middle", "center": "middle"}
    return Header(
        "solaranywhere",
        zone_h=zone_h,
        site_zone_h=zone_h,
        longitude=longitude,
        stamp=marks.get(method[1].lower() if method else "", "end"),
        columns=((r"global horizontal irradiance.*",), (r"ghi( \(.*)?",)),
        units={r"clear sky (ghi|dni|dhi)": "W/m2"},
        time_column=r"observation ?time ?\(lst\)",
        date_order="mdy",
    )


def _nasa_power(head: str) -> Header:
    units = {}
    for name, unit in re.findall(rf"{_START}(\w+_sw_\w+)\W.*\(([^()\n]*)\)[^\w\n]*$", head, _FLAGS):
        # An energy is that of one step, and always per m², though hourly files write MJ/hr.
        energy = re.sub(r"(?i)/(day|hr|hour)$", "", unit.strip()).replace("mj", "MJ")
        energy = re.sub(r"(?i)-(?=hr)", "", energy)
        units[name.lower()] = energy if energy.endswith(("2", "²")) else f"{energy}/m2"
    longitude = number_after("longitude", head)
    is_utc = re.search(r"\bin\sutc\b", head, _FLAGS)
    return Header(
        "nasa-power",
        zone_h=0.0 if is_utc else None,
        longitude=longitude,
        columns=(("allsky_sfc_sw_dwn",), ("clrsky_sfc_sw_dwn",)),
        units=units,
    )


def _open_meteo(head: str) -> Header:
    site, *others = _site_table(head, "utc_offset_seconds")
    if others and "location_id" in site:
        raise InputError(f"this Open-Meteo download has {len(others) + 1} locations: download one at a time")
    zone_h = (_number(site, "utc_offset_seconds") or 0.0) / 3600
    is_default = plain_name(site.get("timezone", "gmt")).removeprefix("etc/") in ("gmt", "utc", "gmt+0")
    means = ("shortwave_radiation", "global_tilted_irradiance")
    return Header(
        "open-meteo",
        zone_h=zone_h,
        site_zone_h=None if is_default else zone_h,
        longitude=_number(site, "longitude"),
        stamp="end",
        columns=(
            *((rf"{name}(?!_instant|_clear)\w*( \(.*)?",) for name in means),
            (r"direct_radiation( \(.*)?", r"diffuse_radiation( \(.*)?"),
            *((rf"{name}_instant.*",) for name in means),
        ),
        instants=r".*_instant.*",
    )


def _pvwatts(_head: str) -> Header:
    return Header("pvwatts", columns=((r"plane of array irradiance.*",),))


def midc_header(_head: str = "") -> Header:
    """A station may have many global sensors, some of them tilted or filtered. pvlib knows each station's main one."""
    require("a midc file", "pvlib")
    from pvlib.iotools.midc import MIDC_VARIABLE_MAP

    main = {name for names in MIDC_VARIABLE_MAP.values() for name, meaning in names.items() if meaning == "ghi"}
    other = r"accum|stdev|south|north|east|west|normal|tilt|axis|uv|par\b|rg\d|extraterr|temp|flag|qc|illum|photo"
    patterns = ("|".join(re.escape(plain_name(name)) for name in sorted(main)), rf"global(?!.*({other})).*\[w/m\^?2\]")
    return Header("midc", columns=tuple((each,) for each in patterns), takes_first=True, ragged=True)


def _line_with(*cells: str) -> str:
    """A pattern for a line that has a cell starting with each of these patterns, in any order."""
    return "^" + "".join(rf"(?=(.*[,;\t|])?[^\w\n]*({cell})(?![a-z]))" for cell in cells)


_PVGIS_NAMES = _line_with("time", r"g[bdr]?\([hi]\)")
_CAMS_NAMES = _line_with(r"observation\speriod", "toa")
_MIDC_NAMES = _line_with(r"date\s\(mm/dd/yyyy\)|doy", "(e|c|m|p|ak|h)st")
SERVICES = {
    "nsrdb": Service(
        "NSRDB", _line_with("source", "latitude", "longitude", r"time\szone"), _line_with("year", "month"), _nsrdb
    ),
    "pvgis": Service("PVGIS", rf"{_PVGIS_NAMES}|pvgis\s\(c\)|radiation\sdatabase:", _PVGIS_NAMES, _pvgis),
    "cams": Service("CAMS", _CAMS_NAMES, _CAMS_NAMES, _cams),
    "solaranywhere": Service(
        "SolarAnywhere",
        r"observation\s?time\s?\(lst\)|clean\spower\sresearch",
        _line_with(r"observation\s?time|date\s\(mm"),
        _solaranywhere,
    ),
    "nasa-power": Service("NASA POWER", r"nasa/power\s", _line_with("year", "dy|doy"), _nasa_power),
    "open-meteo": Service("Open-Meteo", "utc.offset.seconds", _line_with(r"(current\w*_)?time"), _open_meteo),
    "pvwatts": Service("PVWatts", r"pvwatts\b.*performance\sdata", _line_with("month", "day", "hour"), _pvwatts),
    "midc": Service("MIDC", _MIDC_NAMES, _MIDC_NAMES, midc_header),
}


def unquoted(text: str) -> str:
    """A spreadsheet that expects commas takes a line with semicolons for one cell, and saves it in quotes."""
    return re.sub(r'^"([^"\n;]*;[^"\n]*)",*$', r"\1", text, flags=re.MULTILINE)


def has_table(text: str, kind: str) -> bool:
    """Whether the columns are named as this service names them. A user's own table may just credit the service."""
    return bool(re.search(SERVICES[kind].names, text[:HEAD_CHARACTERS], _FLAGS))


def detect_service(text: str) -> str:
    """The key in `SERVICES` of the download, or nothing."""
    return next((name for name, each in SERVICES.items() if re.search(each.sign, text[:HEAD_CHARACTERS], _FLAGS)), "")


def _best_table(text: str, starts: list[int], header: Header, source: TraceSource) -> tuple[int, int]:
    """Open-Meteo has a table for each time step: the longest of those that hold the wanted column."""

    def rank(table: tuple[int, int]) -> tuple[bool, int]:
        line = text[table[0] : text.find("\n", table[0])]
        names = [plain_name(name.strip("\"' ")) for name in re.split(r"[,;\t|]", line)]
        try:
            holds = all(find_column("trace_columns", wanted, names) >= 0 for wanted in source.columns)
        except InputError:
            holds = False
        has_sun = any(re.fullmatch(group[0], name) for group in header.columns for name in names)
        return holds and (has_sun or bool(source.columns)), text.count("\n", *table)

    return max(zip(starts, [*starts[1:], len(text)], strict=True), key=rank)


def split_download(text: str, kind: str, source: TraceSource) -> tuple[Header, str]:
    """The header, and the table with empty lines in place of all that is above it."""
    service = SERVICES[kind]
    names = re.search(service.names, text[:HEAD_CHARACTERS], _FLAGS)
    if not names:
        if not re.search(service.sign, text[:HEAD_CHARACTERS], _FLAGS):
            raise InputError(f"not a valid {kind} file (its header is missing): use another trace_format")
        raise InputError(
            f"this {service.title} download has no time series of irradiance (monthly means and a mean day are not "
            "enough): download hourly data with the global irradiance"
        )
    header, start, end = service.header(text[: names.start()]), names.start(), len(text)
    if kind == "open-meteo":
        start, end = _best_table(
            text, [each.start() for each in re.finditer(service.names, text, _FLAGS)], header, source
        )
    return header, "\n" * text.count("\n", 0, start) + text[start:end]
