"""From a scenario as the user gives it to the `Task` of its family. A scenario that names no family is a relay's."""

import contextlib
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from ..envs import InputError, Scenario
from ..envs.tasks.task import Task
from ..support.files import read_toml
from ..support.own_code import loaded
from ..support.unset import DEFAULT_UTILITY
from .relay_task import RelayTask


def family_of(keys: Mapping[str, Any]) -> type[Task]:
    """The family that a scenario's keys name."""
    if (name := keys.get("family", RelayTask.family)) not in list(Task.families):
        raise InputError(
            f"family = {name!r} is not known: use {', '.join(Task.families)}, "
            "or name a scenario in the module that defines that family, as --scenario module:name"
        )
    return Task.families[name]


def utility_names() -> list[str]:
    """The built-in utilities of all families."""
    return [name for family in Task.families.values() for name in family.utility_names]


def _written_keys(source: object) -> Mapping[str, Any]:
    """Of a mapping or a readable file."""
    if isinstance(source, str | os.PathLike):
        with contextlib.suppress(InputError):  # `Scenario.load` says what is wrong with it
            return {"name": Path(source).stem, **read_toml(source)} if os.path.isfile(source) else {}
    return source if isinstance(source, Mapping) else {}


def load_task(source: Any, utility: Any = DEFAULT_UTILITY, replaced: Collection[str] = ()) -> Task:
    """The task of a scenario of any family.

    Args:
        source: a shipped scenario's name, a TOML path, a mapping of keys, a scenario, or `module:name` of one.
        utility: its name, the user's function or `module:name`; by default the scenario's.
        replaced: the keys that a command will set or sweep. A file may name an own link that is among them.
    """
    utility = loaded(utility, "utility")
    if isinstance(source, str) and not os.path.exists(source):
        source = loaded(source, "scenario")
    for kind in type(source).__mro__:  # the nearest first, since one family may be derived from another
        if found := [family for family in Task.families.values() if family.scenario_type is kind]:
            if len(found) > 1:
                names = " and ".join(family.family for family in found)
                raise InputError(f"the families {names} share {kind.__name__}: give each a scenario class of its own")
            return found[0](source, utility)
    keys = _written_keys(source)
    if (family := family_of(keys)) is not RelayTask:
        return family(family.read_scenario({key: keys[key] for key in keys if key != "family"}), utility)
    return RelayTask(Scenario.load(source, Scenario.forwarding if "forwarding" in replaced else None), utility)
