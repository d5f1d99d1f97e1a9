"""A measured trace from any supported file: in order, stamped at each interval's start, and free of sentinels."""

import csv
import os
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from ...support.errors import InputError, unknown
from ...support.files import read_text
from ..system.instance import DAY_S
from . import meters
from .clock import Zones, find_zones, may_repeat, to_local, to_starts, unstitch
from .columns import column_unit, plain_name
from .daylight import clock_text, noon_error_h, sun_centre_h
from .header import Header, Rows
from .json_downloads import as_csv
from .nights import find_nights
from .services import SERVICES, detect_service, has_table, split_download, unquoted
from .source import TraceSource
from .stations import STATIONS, detect_station, read_download, read_station
from .table import read_table
from .units import Unit, unknown_unit

MAX_TRACE_BYTES = 1 << 29

_SENTINELS = (9999, 9999.9, 9999.99, 99999, 99999.9, 999999)
_NEGATIVE_SENTINELS = (99, 99.9, 99.99, 999, 999.9, 999.99, 6999, 7999, 9900, 32768)
_SUNLIGHT_W_PER_M2 = (-99.0, 2500.0)  # beyond these, no sensor offset and no cloud edge explains a value


@dataclass(frozen=True, eq=False)
class Trace:
    """A file as it was understood.

    Attributes:
        frame: the measured columns in `unit`, by the start of each interval in local time; NaN where missing.
        stamp: what the file's times mark: as `Header.stamp`, or "reading" for a meter's running total.
        is_typical: whether months from different years were put into one.
    """

    frame: pd.DataFrame
    unit: Unit
    step_s: float
    format: str
    stamp: str
    zones: Zones
    is_typical: bool


def trace_source(path: str | os.PathLike[str], options: dict[str, object]) -> TraceSource:
    """The source with these `trace_` keys, with or without their prefix."""
    options = {key.removeprefix("trace_"): value for key, value in options.items()}
    allowed = [field.name for field in fields(TraceSource)[1:]]
    for key in options.keys() - allowed:
        raise unknown("read_trace option", key, allowed)
    return TraceSource(path, **options)  # type: ignore[arg-type]


def read_trace(path: str | os.PathLike[str], **options: object) -> pd.Series | pd.DataFrame:
    """A Series for one column, else a DataFrame. `attrs` holds `unit` and `step_s`; missing values are NaN."""
    trace = read_source(trace_source(path, options))
    table = trace.frame.iloc[:, 0] if trace.frame.shape[1] == 1 else trace.frame
    table.attrs = {"unit": str(trace.unit), "step_s": trace.step_s}
    return table


def read_source(source: TraceSource) -> Trace:
    """Read and check the file. Raises `InputError`, with the path."""
    text = read_text(source.file, MAX_TRACE_BYTES)
    try:
        rows = _parse(text, source)
        del text
        return _tidy(rows, source)
    except (InputError, csv.Error) as error:
        raise InputError(f"{source.path}: {error}") from None


def _parse(text: str, source: TraceSource) -> Rows:
    if re.match(r'\s*(\[\s*)?\{\s*"', text[:200]):
        text = as_csv(text)
    kind = (detect_station(text) or detect_service(text) or "csv") if source.format == "auto" else source.format
    if kind in STATIONS:
        try:
            return read_station(text, kind, source)
        except InputError:
            # These are still tables once they have been saved again, or where pvlib's reader does not fit.
            if (kind, service := detect_service(text)) not in (("midc", "midc"), ("tmy3", "solaranywhere")):
                raise
            kind = service
    if kind not in SERVICES:
        return read_table(text, source, Header())
    if source.format == "auto" and not has_table(text, kind):
        with suppress(InputError):  # the service's own message follows
            return read_table(text, source, Header())
    text = unquoted(text) if kind == "cams" else text
    header, table = split_download(text, kind, source)
    return read_download(text, table, header, source) or read_table(table, source, header)


def _step_s(index: pd.DatetimeIndex) -> float:
    steps_us = np.diff(index.asi8)
    if not steps_us.any():
        raise InputError("there are fewer than two times: at least two are needed, to tell the time step")
    step_s = float(np.quantile(steps_us[steps_us > 0], 0.5, method="lower")) / 1e6
    if step_s > DAY_S:
        raise InputError(
            f"the time step is {step_s / DAY_S:.3g} days, as in monthly sums: at most a day is allowed, so download "
            "hourly data, or check trace_time_column and trace_date_order"
        )
    return step_s


def _tidy(rows: Rows, source: TraceSource) -> Trace:
    frame, header = rows
    frame.index = frame.index.as_unit("us")
    if not frame.index.is_monotonic_increasing:
        frame = frame.sort_index(kind="stable")
    step_s = _step_s(frame.index)
    units = [column_unit(name, source, header) for name in frame.columns]
    if len(units) > 1 and any(each.area for each, _ in units):
        raise InputError(f"trace_columns = {list(frame.columns)} is not allowed: use one irradiance, or only powers")
    frame = _without_repeats(_without_sentinels(frame), source)

    unit, stamp = units[0][0], source.stamp or _stated_stamp(header, frame.columns[0], step_s)
    if _is_meter(frame, [each for each, _ in units], step_s, source, header):
        frame, stamp = _from_meter(frame, step_s, source), "reading"
    elif any(each.base != "W" for each, _ in units) and np.diff(frame.index.asi8).min() < step_s * 1e6 / 1.5:
        raise InputError(f"the time step varies, so {unit} per step has no one meaning: give a power instead")
    values = frame.to_numpy(float, copy=True)
    for name, column, (own, stated) in zip(frame.columns, values.T, units, strict=True):
        _clean(name, column, own, stated, step_s)
        column *= own.to_si(step_s) / unit.to_si(step_s)

    starts = frame.index if stamp == "reading" else to_starts(frame.index, stamp, step_s)
    typical = unstitch(starts)
    frame = pd.DataFrame(values, starts if typical is None else typical, frame.columns, copy=False)
    frame = frame if typical is None else frame.sort_index()
    zones = _localise(frame, header, source, step_s, bool(unit.area))
    if source.dark_nights:
        frame = _with_dark_nights(frame, step_s)
    return Trace(frame.rename_axis("time"), unit, step_s, header.format, stamp, zones, typical is not None)


def _stated_stamp(header: Header, name: str, step_s: float) -> str:
    if step_s == DAY_S and header.format != "csv":  # every service gives a day's sum under that day's date
        return "start"
    return "middle" if header.instants and re.fullmatch(header.instants, plain_name(name)) else header.stamp


def _localise(frame: pd.DataFrame, header: Header, source: TraceSource, step_s: float, is_irradiance: bool) -> Zones:
    """In place: move the index to local time, and warn if the sun then peaks far from noon."""

    def centre_h() -> float | None:
        return sun_centre_h(frame.iloc[:, 0], step_s, is_irradiance)

    if source.times:
        frame.index = frame.index.tz_localize(None)
    if source.times == "local":
        return Zones(None, source.utc_offset_h, "trace_utc_offset_h")
    zones = find_zones(frame.index, Header(zone_h=0.0, longitude=header.longitude) if source.times else header)
    if source.utc_offset_h is not None:
        if zones.file_h is None and not noon_error_h(centre_h()):  # far from noon, they can only be meant as UTC
            raise InputError(
                f"trace_utc_offset_h = {source.utc_offset_h:g} needs times with a zone: remove it if they are local, "
                'or set trace_times = "utc"'
            )
        zones = Zones(zones.file_h or 0.0, source.utc_offset_h, "trace_utc_offset_h")
    elif step_s == DAY_S:  # a day's sum stays with its date
        return Zones(zones.file_h, None, "")
    frame.index = to_local(frame.index, zones)
    if error_h := noon_error_h(centre := centre_h(), in_utc=zones.file_h == 0 and zones.site_h is None):
        cause = "its times are probably in UTC" if zones.site_h is None else "its zone is probably wrong"
        warnings.warn(
            f"{source.path}: the sun peaks at {clock_text(centre or 0)}, far from noon, so {cause}: "
            f"set trace_utc_offset_h to the site's offset, about {round((zones.site_h or 0) - error_h)}; "
            'or trace_times = "local" if they are right as written',
            stacklevel=2,
        )
    return zones


def _seconds(index: pd.DatetimeIndex) -> np.ndarray:
    return (index.asi8 - index.asi8[0]) / 1e6


def _is_meter(frame: pd.DataFrame, units: list[Unit], step_s: float, source: TraceSource, header: Header) -> bool:
    """Whether the columns are running totals: as `trace_meter` says, or as they show beyond doubt."""
    is_energy = all(unit.base != "W" for unit in units)
    if source.meter and not is_energy:
        raise unknown_unit(f"trace_meter = true needs a unit of energy, not {units[0]}")
    if source.meter is not None or header.format not in ("csv", "midc"):  # no other format has running totals
        return bool(source.meter)
    times_s, gap_s = _seconds(frame.index), step_s + source.max_gap_s
    rising = [name for name, column in frame.items() if meters.only_rises(times_s, column.to_numpy(), gap_s)]
    if not rising:
        return False
    is_sure = meters.is_surely_total(times_s, frame[rising[0]].to_numpy())
    cause = f"{rising[0]!r} only rises, like a meter's running total"
    if is_sure and is_energy and len(rising) == frame.shape[1]:
        warnings.warn(f"{source.path}: {cause}, and is read as one: confirm with trace_meter = true", stacklevel=2)
        return True
    if is_sure or is_energy:
        advice = "set trace_meter = true" + ", and trace_unit to its energy unit" * (not is_energy)
        warnings.warn(f"{source.path}: {cause}: if it is one, {advice}; if not, trace_meter = false", stacklevel=2)
    return False


def _from_meter(frame: pd.DataFrame, step_s: float, source: TraceSource) -> pd.DataFrame:
    times_s = _seconds(frame.index)
    energy = [meters.per_step(times_s, totals, step_s, source.max_gap_s) for totals in frame.to_numpy().T]
    starts = frame.index[0] + pd.to_timedelta(np.rint(np.arange(len(energy[0])) * step_s * 1e6), unit="us")
    return pd.DataFrame(np.array(energy).T, starts.as_unit("us"), frame.columns)


def _with_dark_nights(frame: pd.DataFrame, step_s: float) -> pd.DataFrame:
    """With a 0 in every step of the nights that have no values."""
    midnight = frame.index[0].normalize()
    times_s = (frame.index - midnight).total_seconds().to_numpy()
    if (steps := (times_s[-1] + DAY_S) / step_s) > meters.MAX_STEPS:
        raise InputError(f"with its nights it has {steps:,.0f} steps: at most {meters.MAX_STEPS:,} are allowed")
    columns = []
    for _, column in frame.items():
        nights_s = [np.arange(start, end, step_s) for start, end in find_nights(times_s, column.to_numpy(), step_s)]
        starts = midnight + pd.to_timedelta(np.rint(np.concatenate([[], *nights_s]) * 1e6), unit="us")
        columns.append(column.combine_first(pd.Series(0.0, starts.as_unit("us"))))
    return pd.concat(columns, axis=1, sort=True).set_axis(frame.columns, axis=1)


def _without_sentinels(frame: pd.DataFrame) -> pd.DataFrame:
    values = frame.to_numpy(float, copy=True)
    values[np.isin(abs(values), _SENTINELS) | np.isin(-values, _NEGATIVE_SENTINELS) | (abs(values) > 1e30)] = np.nan
    for name in frame.columns[np.isnan(values).all(axis=0)]:
        raise InputError(f"{name!r} has only missing values: name another column in trace_columns")
    return pd.DataFrame(values, frame.index, frame.columns, copy=False)


def _clean(name: str, values: np.ndarray, unit: Unit, stated: bool, step_s: float) -> None:
    """In place: impossible values become NaN, and other negatives 0."""
    if unit.area:
        low, high = (limit / unit.to_si(step_s) for limit in _SUNLIGHT_W_PER_M2)
        if (values > high).sum() > max(1, 0.05 * (values > 0).sum()):
            raise unknown_unit(f"{name!r} reaches {np.nanmax(values):g} {unit}, which is more than sunlight")
        values[(values < low) | (values > high)] = np.nan
    elif (values > 0).any():  # what lies further below 0 than the peak lies above it is taken for an error code
        values[values < -np.nanmax(values)] = np.nan
    if (values < 0).any() and not (values > 0).any():
        warnings.warn(
            f"{name!r} is never positive, so it counts as 0: change its sign if it is production", stacklevel=2
        )
    if np.isnan(values).all():
        raise InputError(f"{name!r} has only missing values: name another column in trace_columns")
    if not stated and 0 < np.nanmax(values) < 2:
        raise unknown_unit(f"{name!r} has no unit and stays below 2, so it could be in kW/m²")
    np.maximum(values, 0.0, out=values)


def _without_repeats(frame: pd.DataFrame, source: TraceSource) -> pd.DataFrame:
    """Repeated rows count once. Differing values at one time pass only in the night hour that clocks repeat."""
    repeats = np.flatnonzero(np.diff(frame.index.asi8) == 0)
    if not repeats.size:
        return frame
    first, second = (np.maximum(frame.to_numpy()[at], 0.0) for at in (repeats, repeats + 1))
    differing = frame.index[repeats[(abs(first - second) > 0).any(axis=1)]]
    for time in differing[~may_repeat(differing)][:1]:
        raise InputError(
            f"the time {time} has differing values: keep one row per time, choose one series with "
            'trace_series = "COLUMN=VALUE", or name another trace_time_column'
        )
    if differing.size:
        warnings.warn(f"{source.path}: averaged the rows of repeated times, from {differing[0]}", stacklevel=2)
    return frame.groupby(level=0).mean()
