"""The unit in which an evaluation's tables and figures show the columns that are stored in Mbit/s."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from ...envs.system.utility import Utility
from ...support.units import COUNTS, RATES, rate_unit_for, unit_for
from ..statistics.metrics import MEGA
from .grid import Grid

PER_HZ = "bit/s/Hz"
RATE_UNITS = ("auto", *RATES, PER_HZ)


class ShownUnit(NamedTuple):
    """A unit's name and size. A size of None stands for each sweep point's bandwidth."""

    name: str
    size_bps: float | None

    @classmethod
    def of_rates(cls, grid: Grid, summary: pd.DataFrame, default: str = "auto") -> "ShownUnit":
        """The run's `rate_unit`, or else the `default`. "auto" is the one that suits the largest mean rate."""
        asked = grid.manifest.get("rate_unit", "auto")
        asked = default if asked == "auto" else asked
        if asked == PER_HZ:
            return cls(asked, None if "bandwidth_hz" in grid.keys else grid.bandwidth_hz)
        if asked in RATES:
            return cls(asked, RATES[asked])
        column = "rate_mbps" if Utility.named(grid.manifest["utility"]).is_rate else "worst_slot_mbps"
        return cls(*rate_unit_for(summary[column].max() * MEGA, grid.bandwidth_hz))

    @classmethod
    def of_scores(cls, grid: Grid, summary: pd.DataFrame, default: str = "auto") -> "ShownUnit":
        """That of the column `rate_mbps`, which under an own utility holds no rate."""
        if Utility.named(grid.manifest["utility"]).is_rate:
            return cls.of_rates(grid, summary, default)
        return cls(*unit_for(summary["rate_mbps"].max() * MEGA, COUNTS))

    def per_mbps(self, swept: Mapping[str, Any] | pd.DataFrame) -> Any:
        """What 1 Mbit/s is in this unit, at a sweep point or in each row of a frame."""
        return MEGA / (self.size_bps or swept["bandwidth_hz"])

    def converted(self, frame: pd.DataFrame, *columns: str) -> pd.DataFrame:
        """The frame with the columns that start with these names in this unit."""
        return frame.assign(**{name: frame[name] * self.per_mbps(frame) for name in frame if name.startswith(columns)})
