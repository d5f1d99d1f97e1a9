"""A user's own code that a command names as `module:name`. What a file holds never comes here."""

import functools
import importlib
import os
import re
import sys
from typing import Any

from .errors import InputError
from .fingerprint import OWN_CODE

IMPORT_PATH = re.compile(r"[\w.]+:[\w.]+")


def describe_error(error: BaseException) -> str:
    """An exception as one line."""
    return " ".join(f"{type(error).__name__}: {error}".split())[:500]


def module_name(source: str) -> str:
    """Of `module:name`."""
    return source.partition(":")[0].removesuffix(".py")


def import_object(source: str, what: str) -> object:
    """What `module:name` names, looked for in the working folder too. `what` is its role, for the error."""
    if os.getcwd() not in sys.path:
        sys.path.insert(0, os.getcwd())
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(module_name(source))
        return functools.reduce(getattr, source.partition(":")[2].split("."), module)
    except Exception as error:
        raise InputError(f"cannot import the {what} {source!r} from {os.getcwd()}: {describe_error(error)}") from error


def loaded(value: object, what: str) -> Any:
    """The function or object that `module:name` names, or a new object of that class. Any other value passes."""
    if not isinstance(value, str) or value.startswith(OWN_CODE) or not IMPORT_PATH.fullmatch(value):
        return value
    found = import_object(value, what)
    try:
        return found() if isinstance(found, type) else found
    except Exception as error:
        raise InputError(
            f"cannot make the {what} {value}() ({describe_error(error)}): name an object of that class instead"
        ) from error
