"""What a family adds to an evaluation beyond its `Task`. A family that has no entry here gets the shared classes."""

from typing import NamedTuple

from ..baselines.relay_task import RelayTask
from .relay.grid import RelayGrid
from .relay.plan import RelayPlan
from .relay.rows import RelayRows
from .relay.tables import RelayTables
from .results.grid import Grid
from .results.manifest import Manifest
from .results.rows import EpisodeRows
from .results.tables import ResultTables
from .running.plan import Plan


class Parts(NamedTuple):
    """The classes that plan a run, and that read its sweep, its episodes and its tables."""

    plan: type[Plan] = Plan
    grid: type[Grid] = Grid
    rows: type[EpisodeRows] = EpisodeRows
    tables: type[ResultTables] = ResultTables


_PARTS = {RelayTask.family: Parts(RelayPlan, RelayGrid, RelayRows, RelayTables)}


def parts_of(scenario: Manifest) -> Parts:
    """Of the family that a scenario's keys name. Results thus open without the code of their family."""
    return _PARTS.get(scenario.get("family", RelayTask.family), Parts())
