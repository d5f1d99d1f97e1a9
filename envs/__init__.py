"""Scenarios, instances, the physics, and the Gymnasium environment `TwoWayRelay-v0`."""

import os
from typing import TYPE_CHECKING, Any

import gymnasium

from ..support.errors import InputError
from ..support.unset import DEFAULT_UTILITY
from .actions import make_action_mode
from .control.action_mode import ActionMode
from .core import ScenarioLike
from .env import TwoWayRelayEnv
from .exchange.export import export_instances
from .exchange.schedules import import_schedules
from .scenarios.imported import import_instances
from .scenarios.own_models import Arrivals, Fading
from .scenarios.scenario import Scenario
from .scenarios.scenario_file import scenario_names
from .system.constants import Constants, Link
from .system.harvesters import Harvester, TableHarvester
from .system.instance import Instance
from .system.simulation import Result, Schedule, simulate
from .system.utility import UTILITIES, UTILITY_NAMES, OwnUtility, UtilityLike
from .vector import TwoWayRelayVectorEnv
from .views import View, Views

if TYPE_CHECKING:
    from .multi_agent import TwoWayRelayParallelEnv

__all__ = [
    "UTILITIES",
    "UTILITY_NAMES",
    "ActionMode",
    "Arrivals",
    "Constants",
    "Fading",
    "Harvester",
    "InputError",
    "Instance",
    "Link",
    "OwnUtility",
    "Result",
    "Scenario",
    "Schedule",
    "TableHarvester",
    "TwoWayRelayEnv",
    "TwoWayRelayVectorEnv",
    "UtilityLike",
    "View",
    "Views",
    "export_instances",
    "import_instances",
    "import_schedules",
    "make_action_mode",
    "parallel_env",
    "read_trace",
    "scenario_names",
    "simulate",
]

gymnasium.register(
    "TwoWayRelay-v0",
    entry_point=f"{__name__}.env:TwoWayRelayEnv",
    vector_entry_point=f"{__name__}.vector:TwoWayRelayVectorEnv",
)


def parallel_env(
    scenario: ScenarioLike = "zigbee",
    utility: UtilityLike = DEFAULT_UTILITY,
    lookahead: int = 0,
    action_mode: str = "scaled",
    partition: str = "train",
    render_mode: str | None = None,
) -> "TwoWayRelayParallelEnv":
    """The env for multi-agent learning: an agent for each relay, with local observations and a shared reward.

    Args:
        scenario: a name, a TOML path, a `Scenario`, or an `Instance` to play again and again.
        utility: as for `TwoWayRelayEnv`.
        lookahead: slots of forecast in each observation.
        action_mode: `scaled`, `physical`, `priced` or `discrete`; each agent gives its own relay's part.
        partition: `train`, `validation` or `test`.
        render_mode: `ansi`, `rgb_array` or None.

    Returns:
        A PettingZoo `ParallelEnv` with the agents `relay_0`, `relay_1`, ... It needs the extra `multi-agent`.
    """
    try:
        from .multi_agent import TwoWayRelayParallelEnv
    except ModuleNotFoundError as error:
        if error.name != "pettingzoo":
            raise
        raise ModuleNotFoundError("parallel_env needs PettingZoo: pip install pettingzoo", name=error.name) from None
    return TwoWayRelayParallelEnv(scenario, utility, lookahead, action_mode, partition, render_mode)


def read_trace(path: str | os.PathLike[str], **options: Any) -> Any:
    """Read measured irradiance or power, as a scenario's `trace_path` would be read.

    Args:
        path: a CSV table, a weather service's download or a station's file (docs/formats.md lists them).
        **options: the scenario's `trace_` keys without their prefix. A file that needs one is refused with its name.

    Returns:
        A pandas Series, or a DataFrame for several columns, in the file's own unit and time step (`attrs["unit"]`,
        `attrs["step_s"]`). The index is each interval's start in the site's local time; missing values are NaN.

    Example:
        >>> year = read_trace("pvlib:723170TYA.CSV")
        >>> year.attrs["unit"], len(year), int(year.sum())
        ('W/m²', 8760, 1566203)
    """
    from .traces.reader import read_trace

    return read_trace(path, **options)
