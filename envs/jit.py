"""Numba compilation with a disk cache that is never stale and needs no writable install."""

import functools
import getpass
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


@functools.cache
def _cache_root() -> Path | None:
    """The first usable cache folder, or None to compile anew in each process."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    folders = [Path(base, "ehrelay", "compiled") for base in (chosen, home) if base and os.path.isabs(base)]
    for folder in [*folders, Path(tempfile.gettempdir(), f"ehrelay-{user}")]:
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        if not hasattr(os, "getuid") or folder.stat().st_uid == user:  # the cache holds code: trust only our own
            return folder
    return None


@functools.cache
def _digest(path: Path) -> str:
    """A hash of a file and of the files with kernels that it imports, directly or not.

    Numba watches only a kernel's own file, so an upgrade would leave old kernels and constants inlined elsewhere.
    """
    source = path.read_text(encoding="utf-8")
    parts = [source]
    for dots, module in re.findall(r"^from (\.+)([\w.]+) import", source, re.MULTILINE):
        imported = path.parents[len(dots) - 1].joinpath(*module.split(".")).with_suffix(".py")
        if imported.is_file() and re.search(r"^@\w*kernel$", imported.read_text(encoding="utf-8"), re.MULTILINE):
            parts.append(_digest(imported))
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:16]


def _compile(function: F, **options: Any) -> F:
    root = _cache_root()
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(root / _digest(Path(function.__code__.co_filename))) if root else before
    try:
        return cast(F, numba.njit(cache=root is not None, error_model="numpy", **options)(function))
    finally:
        numba.config.CACHE_DIR = before


def kernel(function: F) -> F:
    """Compile a function that may allocate arrays."""
    return _compile(function)


def tight_kernel(function: F) -> F:
    """Compile a function that allocates nothing, without the reference counting that dominates tiny loops."""
    return _compile(function, _nrt=False)


def inline_kernel(function: F) -> F:
    """A `tight_kernel` that is always inlined: passing many arrays costs more than a small function's work."""
    return _compile(function, _nrt=False, forceinline=True)


def simd_kernel(function: F) -> F:
    """A `tight_kernel` whose sums may be reordered for vector instructions. Not for the physics."""
    return _compile(function, _nrt=False, fastmath={"reassoc", "contract", "nsz", "arcp"})
