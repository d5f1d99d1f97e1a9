"""A worker imports the user's modules afresh, so it lacks what the caller has changed in them since its own import.

Values such as `mine.KAPPA = 0.4` are therefore sent along, and a function that differs from the caller's is refused.
A path is not sent, since it may name a scratch file of its own process. For what this misses, each worker's link and
utility are compared with the caller's, and so is one episode of each own policy at each sweep point.
"""

import argparse
import contextlib
import importlib.machinery
import io
import os
import pickle
import sys
from collections.abc import Iterator
from numbers import Number
from types import CodeType, ModuleType, NoneType, SimpleNamespace
from typing import Any

import cloudpickle  # type: ignore[import-untyped]
import numpy as np

from ..errors import InputError
from ..fingerprint import is_own_file, own_function

_SENT_KINDS = (Number, np.generic, list, tuple, dict, set, frozenset, NoneType, SimpleNamespace, argparse.Namespace)
_MAX_BYTES = 2**24  # of one value: a larger one is a data set or a model, which a worker loads for itself

Contents = dict[str, bytes]  # of a module: each pickled value or code, by a name such as `KAPPA` or `Link.rate_bps`


class _LimitedBuffer(io.BytesIO):
    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > _MAX_BYTES:
            raise OverflowError
        return super().write(data)


def _pickled(value: object) -> bytes:
    """Empty for a value that cannot be pickled, or is too large."""
    with contextlib.suppress(Exception):
        cloudpickle.dump(value, buffer := _LimitedBuffer())
        return buffer.getvalue()
    return b""


def _is_own_module(module: object) -> bool:
    """The script itself is not: its code and values travel within the pickle of the work."""
    if not isinstance(module, ModuleType) or module is sys.modules.get("__main__"):
        return False
    # Another loader, such as pytest's, changes the code as it imports it.
    loader = object.__getattribute__(module, "__dict__").get("__loader__")  # wakes no lazy module
    return type(loader) is importlib.machinery.SourceFileLoader and is_own_file(loader.path)


def _is_sent(value: object) -> bool:
    if isinstance(value, str):
        return os.sep not in value
    is_own_object = _is_own_module(sys.modules.get(type(value).__module__))
    return is_own_object or type(value) is np.ndarray or isinstance(value, _SENT_KINDS)


def _members(owner: Any, prefix: str = "") -> Iterator[tuple[str, Any, str]]:
    """Each value and function of a module or its classes: its full name, what holds it, and its name there."""
    for name, value in list(vars(owner).items()):
        if isinstance(value, type):
            if not prefix and value.__module__ == owner.__name__:
                yield from _members(value, f"{name}.")
        elif function := own_function(value):
            yield f"{prefix}{name}", function, "__code__"
            yield from ((f"{prefix}{name}.{part}", function, part) for part in ("__defaults__", "__kwdefaults__"))
        elif not name.startswith("__"):
            yield f"{prefix}{name}", owner, name


def own_contents() -> dict[str, Contents]:
    """What each of the user's modules holds in this process."""
    held = {}
    for module_name, module in list(sys.modules.items()):
        if _is_own_module(module):
            values = {name: getattr(holder, attribute, None) for name, holder, attribute in _members(module)}
            sent = {name: value for name, value in values.items() if isinstance(value, CodeType) or _is_sent(value)}
            held[module_name] = {name: data for name, value in sent.items() if (data := _pickled(value))}
    return held


def _adopt(module: ModuleType, contents: Contents) -> None:
    places = {name: (holder, attribute) for name, holder, attribute in _members(module)}
    for name, data in contents.items():
        holder, attribute = places.get(name, (module, name))
        if _pickled(ours := getattr(holder, attribute, None)) == data:
            continue
        if not isinstance(theirs := pickle.loads(data), CodeType):
            with contextlib.suppress(AttributeError):  # such as an enumeration's member, which cannot be set
                setattr(holder, attribute, theirs)
        elif theirs != ours:
            raise InputError(
                f"{module.__name__}.{name} in this process is not what a worker finds in {module.__file__}: "
                "start Python again after editing that file, or use jobs = 1"
            )


def adopt_contents(waiting: dict[str, Contents]) -> None:
    """Give each module that this worker has imported the caller's values, and take it out of `waiting`."""
    while imported := [name for name in waiting if name in sys.modules]:  # a value may import a further module
        for name in imported:
            _adopt(sys.modules[name], waiting.pop(name))
