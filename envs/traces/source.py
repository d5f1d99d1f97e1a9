"""Where a measured trace is, and how to read it: the scenario's `trace_` keys without their prefix."""

import importlib.util
from dataclasses import dataclass
from pathlib import Path

from ...support.errors import InputError, check_choice, check_flag, check_names, check_number, check_text
from .units import find_unit, unknown_unit

_CHOICES = {
    "format": (
        *("auto", "csv", "tmy3", "tmy2", "epw", "surfrad", "solrad", "crn", "srml", "midc"),
        *("nsrdb", "pvgis", "cams", "solaranywhere", "nasa-power", "open-meteo", "pvwatts"),
    ),
    "times": ("utc", "local"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
    "stamp": ("start", "middle", "end"),
    "hold_out": ("weeks", "days", "all"),
}


@dataclass(frozen=True)
class TraceSource:
    """An empty value means "as the file shows"; the reader names the key where the file does not."""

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
    times: str = ""
    meter: bool | None = None
    max_step_s: float = 10800.0
    series: tuple[str, ...] = ()
    dark_nights: bool = False

    def __post_init__(self) -> None:
        for name in ("path", "time_column", "unit"):
            object.__setattr__(self, name, check_text(f"trace_{name}", getattr(self, name)))
        for name in ("columns", "series"):
            object.__setattr__(self, name, check_names(f"trace_{name}", getattr(self, name)))
        if not all("=" in each for each in self.series):
            raise InputError(f'trace_series = {list(self.series)} is not allowed: write "COLUMN=VALUE"')
        check_flag("trace_dark_nights", self.dark_nights)
        for name, allowed in _CHOICES.items():
            value = check_text(f"trace_{name}", getattr(self, name)).lower()
            if value != getattr(TraceSource, name):
                check_choice(f"trace_{name}", value, allowed)
            object.__setattr__(self, name, value)
        if "://" in self.path:
            raise InputError(f"trace_path = {self.path!r} is not allowed: download the file and give its path")
        if self.unit and not find_unit(self.unit):
            raise unknown_unit(f"trace_unit = {self.unit!r} is not allowed")
        if self.utc_offset_h is not None:
            check_number("trace_utc_offset_h", self.utc_offset_h, -14, 14)
        if self.meter is not None:
            check_flag("trace_meter", self.meter)
        check_number("trace_max_gap_s", self.max_gap_s)
        check_number("trace_max_step_s", self.max_step_s)

    @property
    def file(self) -> Path:
        """The file on disk; `pvlib:NAME` is one that pvlib ships."""
        if not self.path.startswith("pvlib:"):
            return Path(self.path).expanduser()
        package = importlib.util.find_spec("pvlib")
        if package is None or package.origin is None:
            raise InputError(f"trace_path = {self.path!r} needs what is not installed: pip install pvlib")
        return Path(package.origin).parent / "data" / self.path.removeprefix("pvlib:")
