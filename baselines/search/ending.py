"""How a selection search ended. Its best schedule is the scorer's."""

from typing import NamedTuple


class Ending(NamedTuple):
    finished: bool
    upper_bound_bps: float | None = None
    note: str = ""
