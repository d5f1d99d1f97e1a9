"""The unit in which an evaluation's tables and figures show a column."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd


class ShownUnit(NamedTuple):
    """A unit's name, its size, and the size of 1 in the column. A size of None stands for each point's bandwidth."""

    name: str
    size: float | None
    column_size: float = 1.0

    def factor(self, swept: Mapping[str, Any] | pd.DataFrame) -> Any:
        """What 1 in the column is in this unit, at a sweep point or in each row of a frame."""
        return self.column_size / (self.size or swept["bandwidth_hz"])

    def converted(self, frame: pd.DataFrame, *columns: str) -> pd.DataFrame:
        """The frame with these columns and their intervals in this unit."""
        names = [name + ending for name in columns for ending in ("", "_low", "_high") if name + ending in frame]
        return frame.assign(**{name: frame[name] * self.factor(frame) for name in names})
