"""From a file's own times to the start of each interval, in the site's local time."""

import datetime as dt
from typing import NamedTuple

import numpy as np
import pandas as pd

from .header import Header

TYPICAL_YEAR = 2001  # the year before it is a leap year, for files that have a 29 February

_STAMP_SHARE = {"start": 0.0, "middle": 0.5, "end": 1.0}
_MAX_CIVIL_OFFSET_H = 3.5  # of any country's clocks from the sun, summer time included
_STITCH = pd.Timedelta(days=300)  # a jump this long between two months joins different years


class Zones(NamedTuple):
    """Offsets from UTC in hours, or None where unknown: of the file's times and of the site, and who says so."""

    file_h: float | None
    site_h: float | None
    origin: str


def _fixed(offset_h: float) -> dt.timezone:
    return dt.timezone(dt.timedelta(hours=offset_h))


def hours_apart(first_h: float, second_h: float) -> float:
    """`first_h − second_h` on a clock's face, from −12 to 12."""
    return (first_h - second_h + 12) % 24 - 12


def may_repeat(times: pd.DatetimeIndex) -> np.ndarray:
    """Whether each time lies early on a Sunday, when clocks may go back."""
    return (times.day_of_week == 6) & (times.hour <= 3)


def find_zones(index: pd.DatetimeIndex, header: Header) -> Zones:
    """The site's zone is the one that the file states for it, or else that of its times, or else the longitude's."""
    file_h = header.zone_h if index.tz is None else index[0].utcoffset() / dt.timedelta(hours=1)
    stated_h = (file_h or None) if header.site_zone_h is None else header.site_zone_h  # UTC says nothing of the site
    if header.longitude is None or file_h is None:
        return Zones(file_h, stated_h, "the file")
    if stated_h is not None and abs(hours_apart(stated_h, header.longitude / 15)) <= _MAX_CIVIL_OFFSET_H:
        return Zones(file_h, stated_h, "the file")
    return Zones(file_h, round(hours_apart(header.longitude / 15, 0)), f"the longitude {header.longitude:g}°")


def to_local(index: pd.DatetimeIndex, zones: Zones) -> pd.DatetimeIndex:
    """The times at the site. Those that carry no zone and need no change stay as they are."""
    if zones.file_h is None or zones.site_h is None or zones.file_h == zones.site_h:
        return index
    return (index if index.tz else index.tz_localize(_fixed(zones.file_h))).tz_convert(_fixed(zones.site_h))


def to_starts(index: pd.DatetimeIndex, stamp: str, step_s: float) -> pd.DatetimeIndex:
    """The start of each time's interval. `stamp` is as in `Header`."""
    step = pd.Timedelta(seconds=step_s).as_unit("us")
    if stamp == "within":
        return index - (index[0] - index[0].normalize()) % step
    return index - pd.Timedelta(seconds=_STAMP_SHARE[stamp] * step_s).as_unit("us")


def in_one_year(index: pd.DatetimeIndex, years: int | np.ndarray, leap_day: int = 29) -> pd.DatetimeIndex:
    """The same dates and times in other years. 29 February becomes day `leap_day` of that month, counted on."""
    naive = index.tz_localize(None)
    months = ((np.asarray(years) - 1970) * 12 + naive.month.to_numpy() - 1).astype("datetime64[M]")
    days = np.where((naive.month == 2) & (naive.day == 29), leap_day, naive.day) - 1
    dates = pd.DatetimeIndex((months.astype("datetime64[D]") + days).astype("datetime64[us]"))
    return (dates + (naive - naive.normalize())).tz_localize(index.tz)


def unstitch(starts: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
    """A typical year's months, which come from different years, in one year; or None if `starts` is no such year.

    `starts` is sorted and free of repeats. A real series with long gaps leaves holes or overlaps in one year.
    """
    if ((starts[1:] - starts[:-1]) > _STITCH / 10).sum() < 1 or starts[-1] - starts[0] < _STITCH:
        return None
    # A leap year's February lacks its 29th, but a change of zone or stamp can move a few hours there.
    for year, leap_day in ((TYPICAL_YEAR, 29), (TYPICAL_YEAR, 28), (TYPICAL_YEAR - 1, 29)):
        moved = in_one_year(starts, year, leap_day)
        if not moved.has_duplicates:
            order = moved.argsort()
            joins = starts[order][1:] - starts[order][:-1]
            is_whole = (moved[order][1:] - moved[order][:-1]).max() <= pd.Timedelta(days=1)
            return moved if is_whole and ((abs(joins) > _STITCH).sum() > 1 or joins.min() < -_STITCH) else None
    return None
