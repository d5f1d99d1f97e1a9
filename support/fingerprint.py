"""Hashes that tell whether something has changed since a result was stored: objects, files and ehrelay's own code."""

import contextlib
import copyreg
import functools
import hashlib
import json
import logging
import os
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType

import numpy as np

OWN_CODE = "python:"  # in a file, marks the name of a user's own code, which is never loaded
_ROOT = Path(__file__).resolve().parents[1]
_PACKAGES = ("support", "envs", "baselines", "agents", "evaluation")
# Entries of a class that say nothing of what it does, or that Python fills in as it runs.
_BOOKKEEPING = {"__dict__", "__doc__", "__weakref__", "__module__", "__slotnames__", "__firstlineno__", "_abc_impl"}
_BOOKKEEPING |= {"__annotations__", "__dataclass_fields__", "__dataclass_params__", "__orig_bases__"}


def digest(*parts: object) -> str:
    """A hash of plain data, as JSON writes it."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def own_name(code: object) -> str:
    """How a file names a user's own function, or an object's class."""
    while isinstance(code, functools.partial):
        code = code.func
    named = code if isinstance(code, FunctionType | MethodType) else type(code)
    return f"{OWN_CODE}{named.__module__}.{named.__qualname__}"


def file_digest(path: str | os.PathLike[str]) -> str:
    """A hash of a file's content, or an empty text if it cannot be read."""
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


@functools.cache
def source_digest(*parts: str) -> str:
    """A hash of ehrelay's code and data in some folders or files, such as `envs/system`, wherever it is installed."""
    paths = [_ROOT / part for part in parts]
    files = [file for path in paths for file in (path.rglob("*") if path.is_dir() else [path])]
    return digest(
        {
            # Text is read as text, since a checkout may have changed its line ends.
            file.relative_to(_ROOT).as_posix(): file_digest(file) if file.suffix == ".npz" else file.read_text("utf-8")
            for file in files
            if file.suffix in (".py", ".toml", ".json", ".npz") and not file.name.startswith(".")
        }
    )


@functools.cache
def _library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages(), *(str(_ROOT / name) for name in _PACKAGES)]
    return tuple({os.path.join(os.path.realpath(folder), "") for folder in folders})


def is_own_file(path: str | os.PathLike[str]) -> bool:
    """Whether a file is the user's: not Python's, an installed library's or ehrelay's."""
    return not os.path.realpath(path).startswith(_library_folders())


@functools.cache
def _is_own_module(name: str | None) -> bool:
    module = sys.modules.get(name or "")
    if module is None or name in ("__main__", "__mp_main__"):
        return True
    places = [file] if (file := vars(module).get("__file__")) else list(vars(module).get("__path__", []))
    return name != "ehrelay" and any(map(is_own_file, places))


def _library_name(module: str, name: str) -> str:
    return f"{module}.{name} {getattr(sys.modules.get(module.partition('.')[0]), '__version__', '')}"


def _names_in(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names_in(each) for each in code.co_consts if isinstance(each, CodeType)))


def _closure(function: FunctionType) -> Iterator[object]:
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # not assigned yet
            yield cell.cell_contents


def _function_parts(function: FunctionType) -> Iterator[object]:
    """Its code, and all that the code reads from outside. Comments and line numbers are no part of it."""
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__, vars(function))
    names = sorted(_names_in(function.__code__))
    read = [function.__globals__[name] for name in names if name in function.__globals__]
    read += _closure(function)
    for value in read:  # the list grows, so that `package.module.name` is followed to its end
        yield value
        if isinstance(value, ModuleType) and _is_own_module(value.__name__):
            members = [vars(value)[name] for name in names if name in vars(value)]
            read += [member for member in members if not any(member is each for each in read)]


def _state_parts(value: object) -> list[object]:
    """What pickle would store of an object. Of one that it refuses, such as an open file, only the attributes count."""
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:
        return [type(value), getattr(value, "__dict__", None)]
    if isinstance(reduced, str):
        return [type(value), reduced, getattr(value, "__wrapped__", None)]
    return [type(value), *(list(part) if isinstance(part, Iterator) else part for part in reduced)]


def _parts(value: object) -> list[object]:
    """The simpler things that a value is made of."""
    if type(value) in (list, tuple):
        return [type(value).__name__, *value]  # type: ignore[misc]
    if type(value) is dict:
        return ["dict", *(each for item in value.items() for each in item)]
    if isinstance(value, set | frozenset):
        return ["set", *sorted(map(fingerprint, value))]
    if isinstance(value, np.ndarray):
        return [str(value.dtype), value.shape, value.tolist() if value.dtype.hasobject else value.tobytes()]
    if (torch := sys.modules.get("torch")) and isinstance(value, torch.Tensor):
        return [value.detach().cpu().to_dense().to(torch.complex128 if value.is_complex() else torch.float64).numpy()]
    if isinstance(value, PurePath):
        return [str(value)]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    if isinstance(value, ModuleType):
        return [_library_name(value.__name__, "")]
    if isinstance(value, type | FunctionType) and not _is_own_module(value.__module__):
        held = _closure(value) if isinstance(value, FunctionType) and "<locals>" in value.__qualname__ else ()
        return [_library_name(value.__module__, value.__qualname__), *held]
    if isinstance(value, type):
        members = {name: member for name, member in vars(value).items() if name not in _BOOKKEEPING}
        return [value.__qualname__, value.__bases__, members]
    if isinstance(value, FunctionType):
        return list(_function_parts(value))
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, functools.cached_property):
        return [value.func]
    if isinstance(value, BuiltinFunctionType) and isinstance(value.__self__, ModuleType | None):
        return [_library_name(value.__module__ or "", value.__qualname__)]
    if isinstance(value, logging.Logger) or value is os.environ:
        return [type(value)]
    if type(value).__module__.startswith("numba.") and hasattr(value, "py_func"):
        return [value.py_func]
    if isinstance(value, Mapping) and not hasattr(value, "__dict__"):
        return [dict(value)]
    return _state_parts(value)


def fingerprint(value: object, texts: set[str] | None = None) -> str:
    """A hash of an object with its parameters and code, which is the same in every process.

    It covers the object's attributes, its class's methods, and the functions, classes and global values that those
    use, as far as they are the user's own. A library's code counts by its name and version. A file that the object
    has yet to read is not covered. Take it before the object is used, which may change its attributes.

    `texts` is filled with each text that is met, among which are the names of such files.
    """
    hashed = hashlib.sha256()
    seen: dict[int, tuple[int, object]] = {}  # holds each object, so that no other takes its id
    waiting = [value]
    while waiting:
        each = waiting.pop()
        if each is None or type(each) in (bool, int, float, complex, str):
            hashed.update(f"{each!a};".encode())
            if texts is not None and isinstance(each, str):
                texts.add(each)
        elif type(each) is bytes:
            hashed.update(b"%d:" % len(each) + each)
        elif id(each) in seen:
            hashed.update(b"@%d;" % seen[id(each)][0])
        else:
            if type(each) not in (tuple, frozenset):  # whether equal constants are one object is up to Python
                seen[id(each)] = len(seen), each
            parts = _parts(each)
            hashed.update(b"(%d;" % len(parts))
            waiting += reversed(parts)
    return hashed.hexdigest()
