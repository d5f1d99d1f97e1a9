"""The action modes by name. Each lives in `control/`."""

import os
from collections.abc import Callable

from ..support.errors import check_choice
from ..support.unset import DEFAULT_UTILITY
from .control.action_mode import Action, ActionMode
from .control.discrete import DiscreteMode
from .control.priced import priced_mode
from .control.scaled import POWER_DECADES, SPLIT_DECADES, TOP, ScaledMode, encode
from .scenarios.scenario import Scenario
from .system.instance import Instance
from .system.utility import Utility, UtilityLike

__all__ = ["ACTION_MODES", "POWER_DECADES", "SPLIT_DECADES", "TOP", "Action", "encode", "make_action_mode"]

_MODES: dict[str, Callable[[Scenario | Instance, Utility], ActionMode]] = {
    "scaled": ScaledMode,
    "physical": ActionMode,
    "priced": priced_mode,
    "discrete": DiscreteMode,
}
ACTION_MODES = tuple(_MODES)


def make_action_mode(
    name: str, scenario: str | os.PathLike[str] | Scenario | Instance = "zigbee", utility: UtilityLike = DEFAULT_UTILITY
) -> ActionMode:
    """The translation that an env with these options applies to its actions, for use outside that env.

    Args:
        name: `scaled`, `physical`, `priced` or `discrete`.
        scenario: a name, a TOML path, a `Scenario` or an `Instance`, as the env takes it.
        utility: as the env takes it.

    Returns:
        An `ActionMode`, with `space`, `physical(action, view)` and `masks(view)`.

    Example:
        >>> from ehrelay.envs import TwoWayRelayEnv
        >>> env, priced = TwoWayRelayEnv("swipt"), make_action_mode("priced", "swipt", "sum")
        >>> _ = env.reset(seed=0)
        >>> reward = env.step(priced.physical([0, 0, 0, 0], env.view()))[1]
        >>> reward > 0
        True
    """
    source = scenario if isinstance(scenario, Instance) else Scenario.load(scenario)
    return _MODES[check_choice("action_mode", name, ACTION_MODES)](source, Utility.of(utility, source.constants))
