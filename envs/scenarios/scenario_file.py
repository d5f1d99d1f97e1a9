"""Scenario values as text: finding, reading and writing the TOML, and checking one value."""

import json
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from ...support.errors import (
    Check,
    InputError,
    check_choice,
    check_each,
    check_flag,
    check_integer,
    check_number,
    unknown,
)
from ...support.files import check_format, read_toml
from ...support.fingerprint import OWN_CODE
from ..system.instance import as_array

FORMAT = 4
SHIPPED = Path(__file__).parent
KEYWORD_FORMATS = {("fading", "none"): 3, ("renewable", "bernoulli"): 3}  # keywords that are later than their keys
PATH_KEYS = ("trace_path", "channels_path")
# In TOML's double quotes, the Windows path "data\new.csv" holds a line break.
_ESCAPES = str.maketrans({"\b": "/b", "\f": "/f", "\n": "/n", "\r": "/r", "\t": "/t"})


def scenario_names() -> list[str]:
    """List the shipped scenarios.

    Returns:
        Their names, each of which `Scenario.load` takes.

    Example:
        >>> scenario_names()
        ['sensor', 'solar', 'swipt', 'swipt-uncertain', 'zigbee']
    """
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def read(source: str | os.PathLike[str]) -> dict[str, Any]:
    """The keys of a shipped scenario or a file. The name defaults to the file's."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"scenario = {source!r} is not allowed: use a name, a TOML path or a Scenario")
    path = SHIPPED / f"{source}.toml" if source in scenario_names() else Path(source)
    if not path.suffix and not path.is_file():
        raise unknown("scenario", str(source), [*scenario_names(), "or a TOML file's path"])
    if not (written := read_toml(path)):
        raise InputError(f"{path} sets no key: copy a shipped scenario from {SHIPPED} and edit it")
    values = {"name": path.stem, **written}
    for key in PATH_KEYS:
        if isinstance(values.get(key), str):
            values[key] = resolve_path(values[key].translate(_ESCAPES).strip(), path.parent)
    return values


def resolve_path(path: str, folder: Path) -> str:
    """A data file's absolute path, taken from `folder`."""
    if not path or path.startswith("pvlib:") or "://" in path:
        return path
    return os.path.abspath(folder / os.path.expanduser(path.replace("\\", "/")))


def without_format(values: Mapping[str, Any]) -> dict[str, Any]:
    """The keys but for `format` and `family`, which are checked."""
    check_choice("family of a Scenario", values.get("family", "relay"), ["relay"])
    check_format({"format": 1, **values}, FORMAT, "the scenario")
    return {key: value for key, value in values.items() if key not in ("format", "family")}


def to_toml(values: Mapping[str, Any]) -> str:
    """Flat plain data as TOML, whose strings, numbers and arrays are also JSON's."""
    return "".join(f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in values.items())


def number(low: float = 0.0, high: float = 1e30, *, above: bool = False) -> Check:
    """The check of a number in [low, high], or in (low, high] with `above`."""
    return partial(check_number, low=low, high=high, above=above)


def integer(low: int, high: int) -> Check:
    """The check of a whole number in [low, high]."""
    return partial(check_integer, low=low, high=high)


decibels = number(-250.0, 250.0)


def choice(allowed: tuple[str, ...], *own_models: type) -> Check:
    """The check of a keyword, in any letter case, or of an object of one of `own_models`."""

    def check(key: str, value: object) -> object:
        if isinstance(value, own_models) and isinstance(value, type):
            raise InputError(f"{key} = {value.__qualname__} is a class: use an object of it, {value.__qualname__}()")
        if isinstance(value, own_models):
            return value
        if value is None and "none" in allowed:  # as an unquoted `none` is read
            return "none"
        if isinstance(value, str) and value.strip().lower() in allowed:
            return value.strip().lower()
        if not own_models:
            raise unknown(key, value, allowed)
        command = ", or --set forwarding=module:name" if key == "forwarding" else " (module:name is for forwarding)"
        if isinstance(value, str) and value.startswith(OWN_CODE):
            raise InputError(f"{key} = {value!r} is code, which no file may load: pass it from Python{command}")
        raise InputError(f"{unknown(key, value, allowed)}; for your own, pass an object from Python{command}")

    return check


def flag(key: str, value: object) -> bool:
    """The check of true or false, in any letter case."""
    return check_flag(
        key, {"true": True, "false": False}.get(value.lower(), value) if isinstance(value, str) else value
    )


def span(key: str, value: object) -> tuple[float, ...]:
    """The check of [from, to]."""
    start, end = as_array(key, value, (2,)).tolist()
    return start, check_number(f"{key}[1]", end, start, 1e15, above=True)


def hops(key: str, value: object) -> object:
    """The check of decibels for both hops: one number, or [from S1, from S2], each a number or a list."""
    checked = check_each(key, value, partial(check_each, check=decibels))
    if isinstance(checked, tuple) and len(checked) != 2:
        raise InputError(f"{key} = {value!r} is not allowed: use [from S1, from S2], each a number or a list per relay")
    return checked


def points(key: str, value: object) -> tuple[tuple[float, ...], ...]:
    """The check of a list of [x, y]."""
    array = as_array(key, value, low=-1e9)
    if array.ndim != 2 or array.shape[1] != 2:
        raise InputError(f"{key} = {value!r} is not allowed: use one [x, y] per relay")
    return tuple(tuple(point) for point in array.tolist())
