"""Where a measured trace is, and how to read it: the scenario's `trace_` keys without their prefix."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TraceSource:
    path: str
    format: str = "auto"
    columns: tuple[str, ...] = ()
    time_column: str = ""
    unit: str = ""
    date_order: str = ""
    decimal: str = ""
    stamp: str = ""
    utc_offset_h: float | None = None
    max_gap_s: float = 10800.0
    hold_out: str = "weeks"
