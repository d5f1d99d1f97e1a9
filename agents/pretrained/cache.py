"""Adaptations on disk, one small file each, filed under a hash of all that made them.

Processes that adapt to the same scenario at once find the same choice, and each writes it whole, so no lock is needed.
"""

import json
import os
import warnings
from pathlib import Path

from ...baselines.relay_task import RelayTask
from ...envs import InputError, Scenario
from ...envs.system.utility import Utility
from ...support.errors import check_choice, check_number
from ...support.files import check_format, read_json, write_atomic
from ...support.fingerprint import digest, source_digest
from ...support.libraries import installed_version
from ..identity import source_digests
from .adaptation import PLAYERS, Choice, adapt
from .shipped import shipped_digest

FORMAT = 1
_SOURCES = ("envs", "baselines/causal", "agents/value", "agents/pretrained")
_LIBRARIES = ("numpy", "numba", "scipy")

_in_memory: dict[Path, Choice] = {}  # for a cache folder that cannot be written


def _file(scenario: Scenario, utility: Utility) -> Path:
    code = source_digest(*_SOURCES), [installed_version(name) for name in _LIBRARIES]
    name = utility.name
    key = digest(scenario.to_dict(), source_digests(RelayTask(scenario, utility)), name, shipped_digest(utility), code)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "ehrelay", "adapted", f"{key}.json")


def read_choice(file: Path) -> Choice | None:
    """The choice in a file; None if it is missing or damaged, so that it is found anew."""
    try:
        data = read_json(file)
        check_format(data, FORMAT, file)
        mean, spread = (check_number(key, data.get(key), above=True) for key in ("mean", "spread"))
        return Choice(check_choice("player", data.get("player"), PLAYERS), mean, spread)
    except InputError:
        return None


def remembered_choice(scenario: Scenario, utility: Utility, progress: bool) -> Choice:
    """The result of `adapt`, found anew only if something that it depends on has changed."""
    file = _file(scenario, utility)
    if choice := read_choice(file) or _in_memory.get(file):
        return choice
    choice = adapt(scenario, utility, progress)
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        write_atomic(file, json.dumps({"format": FORMAT, **choice._asdict()}) + "\n")
    except (OSError, InputError):
        _in_memory[file] = choice
        warnings.warn(f"cannot write to {file.parent}: pretrained will adapt again in the next run", stacklevel=3)
    return choice
