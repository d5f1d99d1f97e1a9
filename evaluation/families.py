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
from .running.plan import RunPlan


class FamilyClasses(NamedTuple):
    """The classes that plan a run, and that read its sweep, its episodes and its tables."""

    plan: type[RunPlan] = RunPlan
    grid: type[Grid] = Grid
    rows: type[EpisodeRows] = EpisodeRows
    tables: type[ResultTables] = ResultTables


_CLASSES = {RelayTask.family: FamilyClasses(RelayPlan, RelayGrid, RelayRows, RelayTables)}


def classes_of(scenario: Manifest) -> FamilyClasses:
    """Of the family that a scenario's keys name. Results thus open without the code of their family."""
    return _CLASSES.get(scenario.get("family", RelayTask.family), FamilyClasses())
