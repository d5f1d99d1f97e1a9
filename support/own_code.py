"""A user's own code: loading what a command names as `module:name`, and describing it. A file never loads code."""

import functools
import hashlib
import importlib
import os
import re
import sys
import traceback
from numbers import Number
from typing import Any

import cloudpickle  # type: ignore[import-untyped]

from .errors import InputError, is_sequence
from .fingerprint import OWN_CODE, is_own_file, own_name

IMPORT_PATH = re.compile(r"[\w.]+:[\w.]+")


def describe_error(error: BaseException) -> str:
    """An exception as one line, with the last place in the user's own files that it passed."""
    text = " ".join(f"{type(error).__name__}: {error}".split())[:500]
    own = [frame for frame in traceback.extract_tb(error.__traceback__) if is_own_file(frame.filename)]
    return f"{text} ({os.path.basename(own[-1].filename)}, line {own[-1].lineno})" if own else text


def plain(value: object) -> Any:
    """A key's value as JSON holds it. A user's own model becomes its name."""
    if is_sequence(value):
        return [plain(each) for each in value]
    if value is None or isinstance(value, str | int | float):
        return value
    return own_name(value)


def name_with_attributes(value: object) -> str:
    """An object's name with its plain attributes, which tells it from others of its class: `Link(kappa=0.1)`."""
    attributes = getattr(value, "__dict__", {}).items()
    shown = [f"{key}={each}" for key, each in attributes if isinstance(each, Number | str | tuple | list)]
    return f"{own_name(value)}({', '.join(shown)})"


def object_digest(value: object) -> str:
    """A hash of an object's class and attributes, for telling objects of one process apart."""
    try:
        return hashlib.sha256(cloudpickle.dumps(value)).hexdigest()
    except Exception:  # what cannot be pickled has no copies
        return str(id(value))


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
    if not isinstance(value, str) or value.startswith(OWN_CODE) or not (path := IMPORT_PATH.match(value)):
        return value
    if path[0] != value:
        raise InputError(
            f"the {what} {value!r} is not allowed: module:name takes no arguments. Make an object with them in "
            f"{module_name(value)}.py, such as `chosen = ...`, and write {module_name(value)}:chosen"
        )
    found = import_object(value, what)
    try:
        return found() if isinstance(found, type) else found
    except Exception as error:
        raise InputError(
            f"cannot make the {what} {value}() ({describe_error(error)}): name an object of that class instead"
        ) from error
