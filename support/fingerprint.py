"""Hashes that tell whether something has changed since a result was stored: data, files, and code."""

import ast
import contextlib
import functools
import hashlib
import inspect
import json
import os
import sysconfig
import textwrap
from collections.abc import Iterable
from pathlib import Path
from types import FunctionType, MethodType, ModuleType

import numpy as np

OWN_CODE = "python:"  # in a file, marks the name of a user's own code, which is never loaded
PACKAGES = ("support", "envs", "baselines", "agents", "evaluation")
_ROOT = Path(__file__).resolve().parents[1]
_NOT_OWN = (Path(sysconfig.get_path("stdlib")), *(_ROOT / name for name in PACKAGES))
_BY_OUTPUTS = "outputs:"  # begins every `code_digest`, and no hash that releases before 0.3.0 stored
_KEPT_BITS = 30  # of an output's mantissa: processors and libraries differ in the last of its 52


def digest(*parts: object) -> str:
    """A hash of plain data, as JSON writes it."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def file_digest(path: str | os.PathLike[str]) -> str:
    """A hash of a file's content, or an empty text if it cannot be read."""
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


def _hash_sources(root: Path) -> dict[str, str]:
    """By its path within `root`, a hash of each file of ehrelay's code and data."""
    hashes = {}
    for file in (file for package in PACKAGES for file in (root / package).rglob("[!.]*")):
        if file.suffix in (".py", ".toml", ".json", ".npz"):
            content = file.read_bytes().replace(b"\r\n", b"\n")  # a checkout may have changed the line ends
            hashes[file.relative_to(root).as_posix()] = hashlib.sha256(content).hexdigest()
    return hashes


# Read at import, since a later edit to a file does not change the code that this process runs.
_SOURCES = _hash_sources(_ROOT)


@functools.cache
def source_digest(*parts: str) -> str:
    """A hash of ehrelay's code and data in some folders or files, such as `envs/system`, wherever it is installed."""
    inside = tuple(f"{part}/" for part in parts)
    return digest({path: hashed for path, hashed in _SOURCES.items() if path in parts or path.startswith(inside)})


@functools.cache
def is_own_file(path: str) -> bool:
    """Whether a file is the user's: not Python's, an installed library's or ehrelay's."""
    if path.startswith("<"):  # code that Python has generated or frozen, or that was typed in
        return False
    file = Path(path).resolve()
    is_installed = "site-packages" in file.parts or "dist-packages" in file.parts
    return not is_installed and not any(file.is_relative_to(folder.resolve()) for folder in _NOT_OWN)


def _without_partials(code: object) -> object:
    while isinstance(code, functools.partial):
        code = code.func
    return code


def own_name(code: object) -> str:
    """How a file names a user's own function or class, or an object's class."""
    code = _without_partials(code)
    named = code if isinstance(code, FunctionType | MethodType | type) else type(code)
    return f"{OWN_CODE}{named.__module__}.{named.__qualname__}"


def own_function(value: object) -> FunctionType | None:
    """The user's function within a method, a property or a decorated function, if there is one."""
    if isinstance(value, property):
        value = value.fget
    if isinstance(value, MethodType | staticmethod | classmethod):
        value = value.__func__
    while callable(value) and "__wrapped__" in getattr(value, "__dict__", ()):
        value = vars(value)["__wrapped__"]
    return value if isinstance(value, FunctionType) and is_own_file(value.__code__.co_filename) else None


def plain_source(code: FunctionType | object) -> str:
    """The source text of a function or a module without comments, docstrings and layout. Empty if there is none."""
    with contextlib.suppress(Exception):  # `inspect` raises many kinds, also for a file that was edited meanwhile
        tree = ast.parse(textwrap.dedent(inspect.getsource(code)))  # type: ignore[arg-type]
        for node in ast.walk(tree):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node) is not None:
                del node.body[0]
        return ast.unparse(tree)
    return ""


@functools.lru_cache(maxsize=1024)
def _function_source(function: FunctionType) -> str:
    """A lambda has none, since `inspect` gives the whole statement around it."""
    return "" if function.__name__ == "<lambda>" else plain_source(function)


def _sources(code: object) -> list[str]:
    """Of a module, of a function, or of each method of an object, as far as they are the user's."""
    if isinstance(code, ModuleType):
        return [plain_source(code)]
    code = _without_partials(code)
    members = [code, *(member for base in type(code).__mro__ for member in vars(base).values())]
    # Python 3.14 gives a class with annotations a hidden function, whose source is no part of the class.
    functions = [each for each in map(own_function, members) if each and each.__name__ != "__annotate__"]
    return sorted(map(_function_source, functions))


def code_digest(code: object, outputs: Iterable[np.ndarray]) -> str:
    """The identity of a user's function or object: a hash of its `outputs` on fixed inputs, and one of its source."""
    hashed = hashlib.sha256()
    for array in outputs:
        mantissa, exponent = np.frexp(np.asarray(array, float))
        rounded = np.ldexp(np.round(mantissa * 2**_KEPT_BITS), exponent - _KEPT_BITS) + 0.0  # the sum turns -0 into 0
        hashed.update(b"%d;" % rounded.size + rounded.astype("<f8").tobytes())
    return f"{_BY_OUTPUTS}{hashed.hexdigest()[:32]} source:{digest(_sources(code))[:32]}"


def is_code_digest(text: str) -> bool:
    """Whether a stored hash can be compared with a `code_digest`."""
    return text.startswith(_BY_OUTPUTS)


def same_outputs(first: str, second: str) -> bool:
    """Whether two `code_digest`s agree but for the source, which a cluster's worker does not have."""
    return first.partition(" source:")[0] == second.partition(" source:")[0]
