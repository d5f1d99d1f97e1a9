"""A trace in a few lines of text, and its mean day as a chart."""

import io
import os
from pathlib import Path

import numpy as np
import pandas as pd

from ...support.errors import InputError
from ...support.files import write_atomic
from ...support.libraries import require
from ..system.instance import DAY_S
from .daylight import clock_text, mean_day, sun_centre_h
from .reader import Trace
from .source import TraceSource

_BAR = 50  # characters
_STAMPS = {
    "within": "instants; each stands for the step that holds it",
    "reading": "readings of a running total; each step gets the rise over it",
}


def _duration(seconds: float) -> str:
    length, unit = next((each for each in ((DAY_S, "d"), (3600, "h"), (60, "min")) if seconds >= each[0]), (1, "s"))
    return f"{seconds / length:.4g} {unit}"


def _zone(trace: Trace) -> str:
    file_h, site_h, origin = trace.zones
    if file_h is None:
        return "local, as written"
    if site_h is None:
        return f"UTC{file_h:+g}, as written; the site's zone is unknown"
    return f"UTC{site_h:+g}, from {origin}" + f"; the file's times are in UTC{file_h:+g}" * (file_h != site_h)


def _gaps(trace: Trace, max_gap_s: float) -> str:
    present = trace.frame.index[trace.frame.notna().all(axis=1)]
    lengths_s = np.diff(present.asi8) / 1e6 - trace.step_s
    gaps = np.flatnonzero(lengths_s > trace.step_s / 2)
    if not gaps.size:
        return "none"
    longest = gaps[lengths_s[gaps].argmax()]
    return (
        f"{gaps.size}, of which {(lengths_s[gaps] <= max_gap_s).sum()} can be bridged; the longest is "
        f"{_duration(lengths_s[longest])}, after {present[longest]:%Y-%m-%d %H:%M}"
    )


def _mean_day(trace: Trace, column: pd.Series, most_bins: int = 24) -> np.ndarray:
    """In W/m², or in W."""
    bins = max(count for count in (1, 2, 4, 8, 12, 24, 48, 96) if count <= min(most_bins, DAY_S / trace.step_s))
    return mean_day(column, trace.step_s, bins) * trace.unit.to_si(trace.step_s)


def _chart(day: np.ndarray) -> list[str]:
    peak = np.nanmax(day) or 1.0
    bars = ["         -" if np.isnan(value) else f"{value:10.4g} {'#' * round(_BAR * value / peak)}" for value in day]
    return [f"  {hour:02}:00{bar}".rstrip() for hour, bar in zip(range(0, 24, 24 // day.size), bars, strict=True)]


def describe(trace: Trace, source: TraceSource) -> str:
    """The format, column, unit, zone, step, gaps and daily total, and a chart of the mean day, of all columns' sum."""
    frame, area = trace.frame, "/m²" * bool(trace.unit.area)
    whole = frame.sum(axis=1, skipna=False)
    day = _mean_day(trace, whole)
    total_wh = whole.sum() * trace.unit.to_si(trace.step_s) * trace.step_s / 3600
    centre_h = sun_centre_h(whole, trace.step_s, bool(area))
    end = frame.index[-1] + pd.Timedelta(seconds=trace.step_s)
    facts = {
        "file": source.path,
        "format": trace.format,
        "column": ", ".join(frame.columns),
        "unit": f"{trace.unit}{' per step' * (trace.unit.base != 'W')}",
        "zone": _zone(trace),
        "times": _STAMPS.get(trace.stamp, f"mark the {trace.stamp} of each step"),
        "step": _duration(trace.step_s),
        "period": f"{frame.index[0]:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}" + ", a typical year" * trace.is_typical,
        "gaps": _gaps(trace, source.max_gap_s),
        "total": f"{total_wh:.7g} Wh{area}",
        "daily total": "unknown: some hours are missing" if np.isnan(day).any() else f"{24 * day.mean():.4g} Wh{area}",
        "centre": "unknown" if centre_h is None else f"{clock_text(centre_h)} local time",
    }
    lines = [f"{name:12} {fact}" for name, fact in facts.items()]
    if day.size == 1:
        return "\n".join([*lines, "", "Steps this long cannot say when the sun shines, so there is no mean day."])
    return "\n".join([*lines, "", f"The mean day, in W{area}:", *_chart(day)])


def draw_mean_day(trace: Trace, path: str | os.PathLike[str]) -> None:
    """Write a figure with a line for each column."""
    require("a figure", "matplotlib")
    from matplotlib.figure import Figure

    if (kind := Path(path).suffix.lower()[1:]) not in ("png", "pdf", "svg"):
        raise InputError(f"figure = {str(path)!r} is not allowed: name a .png, .pdf or .svg file")
    figure = Figure((6, 3.2), layout="constrained")
    axes = figure.subplots()
    for name, column in trace.frame.items():
        day = _mean_day(trace, column, most_bins=96)
        axes.stairs(day, np.linspace(0, 24, day.size + 1), baseline=None, label=name.replace("$", r"\$"))
    quantity = "Mean irradiance, W/m²" if trace.unit.area else "Mean power, W"
    axes.set(xlabel="Local time, h", ylabel=quantity, xlim=(0, 24), ylim=(0, None), xticks=range(0, 25, 3))
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    image = io.BytesIO()
    figure.savefig(image, format=kind, dpi=150)
    write_atomic(path, image.getvalue())
