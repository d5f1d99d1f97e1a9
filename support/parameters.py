"""Reading and changing a parameter inside a user's object or function, by a path such as `kappa` or `radio.kappa`."""

import copy
import functools
import inspect
import warnings
from collections.abc import Mapping
from typing import Any

from .errors import InputError, unknown
from .own_code import describe_error, object_digest


def _is_function(owner: object) -> bool:
    return inspect.isroutine(owner) or isinstance(owner, functools.partial)


def _parameters(owner: Any) -> dict[str, Any]:
    """A mapping's entries, a function's keywords with defaults, or an object's public attributes."""
    if isinstance(owner, Mapping):
        return dict(owner)
    if _is_function(owner):
        keywords = inspect.signature(owner).parameters.values()
        return {each.name: each.default for each in keywords if each.default is not each.empty}
    names = [] if isinstance(owner, str | float | int | None) else [name for name in dir(owner) if name[0] != "_"]
    return {name: value for name in names if not inspect.isroutine(value := getattr(owner, name, None))}


def _name_in(owner: object, written: str, where: str) -> str:
    """Commands read keys in any letter case."""
    if not (names := _parameters(owner)):
        raise InputError(
            f"{where}.{written} is not allowed: {where} has no parameters. Name an object of your own that keeps them "
            "as attributes, or a function that has them as keywords with defaults"
        )
    for name in sorted(names, key=lambda name: name != written):
        if name.lower() == written.lower():
            return name
    raise unknown(f"parameter of {where}", written, names)


def parameter(owner: object, path: str, where: str) -> Any:
    """The value at a path. `where` is what messages call the owner."""
    written, _, rest = path.partition(".")
    value = _parameters(owner)[name := _name_in(owner, written, where)]
    return parameter(value, rest, f"{where}.{name}") if rest else value


def _changed_object(owner: Any, name: str, value: object, where: str) -> object:
    """An object whose class takes the parameter is made anew, since `__init__` may work out others from it."""
    taken, held = inspect.signature(type(owner)).parameters, _parameters(owner)
    own = getattr(owner, "__dict__", {})
    if name not in taken and not (name in own and any(each.kind is each.VAR_KEYWORD for each in taken.values())):
        if own.keys() - {name}:
            warnings.warn(
                f"{where}.{name} is no argument of {type(owner).__name__}, so only that attribute is set: "
                "anything that __init__ has worked out from it stays as it was",
                stacklevel=2,
            )
        setattr(changed := copy.copy(owner), name, value)
        return changed
    arguments = {key: held[key] for key in (*taken, name) if key in held}
    again = type(owner)(**arguments)
    for key, each in own.items():
        if object_digest(getattr(again, key, None)) != object_digest(each):
            raise ValueError(f"a new object would lose its {key}: keep each argument as an attribute of that name")
    return type(owner)(**arguments | {name: value})


def with_parameter(owner: Any, path: str, value: object, where: str) -> object:
    """A copy of the owner with another value at a path. The owner itself stays as it is."""
    written, _, rest = path.partition(".")
    name = _name_in(owner, written, where)
    if not rest and isinstance(value, str) and isinstance(_parameters(owner)[name], int | float):
        raise InputError(f"{where}.{name} = {value!r} is not allowed: use a number")
    if rest:
        value = with_parameter(_parameters(owner)[name], rest, value, f"{where}.{name}")
    if isinstance(owner, Mapping):
        return {**owner, name: value}
    if _is_function(owner):
        return functools.partial(owner, **{name: value})
    try:
        return _changed_object(owner, name, value, where)
    except Exception as error:
        raise InputError(f"{where}.{name} = {value!r} cannot be set: {describe_error(error)}") from error
