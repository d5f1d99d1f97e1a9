"""A disk cache of compiled kernels that is never stale and needs no writable install.

Numba's own cache watches a kernel's file and nothing else, so an upgrade would leave old kernels and constants inlined
elsewhere. Here each kernel has a folder, named by a hash of its code, of all that it calls and reads, and of its
arguments' types. Numba is told that an empty file in that folder is the kernel's source, and caches it there.

Numba runs whatever its files hold. So an empty file beside each has its checksum in its name, and a file that no longer
fits is deleted and compiled again.
"""

import contextlib
import functools
import getpass
import hashlib
import os
import tempfile
import threading
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from filelock import FileLock

from .compiling import compiling, tell_waiting
from .lock import has_locks

_OPTIONS: dict[FunctionType, str] = {}  # how each kernel is compiled
_SETTINGS = ("NUMBA_BOUNDSCHECK", "NUMBA_OPT")  # environment variables that change the compiled code
_LONGEST_WAIT_S = 120  # for another process that compiles the same kernel; after that it may have been suspended
_redirecting = threading.Lock()  # held while numba's settings are not the user's
_NUMBAS_FILES = "*/*.nb[ci]"  # in a kernel's folder: the compiled code, and its index
_warned = threading.Event()


def _warn_of_no_cache(cause: str) -> None:
    """Once in a process, though every kernel meets the same cause."""
    if not _warned.is_set():
        _warned.set()
        advice = "make room there, or set NUMBA_CACHE_DIR to another folder"
        warnings.warn(f"each run must compile its kernels, since {cause}: {advice}", stacklevel=1)


def _make_writable(folder: Path) -> None:
    """Make the folder, and raise `OSError` unless it takes a file."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()


@functools.cache
def _cache_root() -> Path | None:
    """The first usable cache folder, or None to compile anew in each process."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    folders = [Path(base, "ehrelay", "compiled") for base in (chosen, home) if base and os.path.isabs(base)]
    with contextlib.suppress(FileNotFoundError):  # on a full disk Python finds no temporary folder
        folders.append(Path(tempfile.gettempdir(), f"ehrelay-{user}"))
    for folder in folders:
        try:
            _make_writable(folder)
        except OSError:
            continue
        if not hasattr(os, "getuid") or folder.stat().st_uid == user:  # the cache holds code: trust only our own
            return folder
    _warn_of_no_cache(f"neither {home} nor the temporary folder can be written")
    return None


def _describe_value(value: object) -> str:
    """A global as compiled code sees it: numba freezes its value into the kernel."""
    if isinstance(function := getattr(value, "py_func", None), FunctionType):
        return _digest(function)
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{value.tobytes().hex()}"
    if isinstance(value, type | FunctionType):  # a function's `repr` has its address, which is new in each process
        return f"{value.__module__}.{value.__qualname__}{getattr(value, '_fields', '')}"
    return value.__name__ if isinstance(value, ModuleType) else repr(value)


def _describe_code(code: CodeType, function: FunctionType) -> Iterator[str]:
    yield f"{code.co_code.hex()}{code.co_names}{code.co_varnames}"
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _describe_code(constant, function)
        elif constant is not function.__doc__:
            yield repr(constant)
    for name in code.co_names:
        if name in function.__globals__ and name != function.__name__:
            yield _describe_value(value := function.__globals__[name])
            if isinstance(value, ModuleType) and value.__name__.startswith("ehrelay."):
                yield from (_describe_value(getattr(value, member, None)) for member in code.co_names)


def _describe_type(numba_type: Any) -> str:
    """An argument's type, with the names of a named tuple's fields: numba itself would not notice a new order."""
    if not isinstance(numba_type, numba.types.BaseTuple):
        return str(numba_type)
    return f"{_describe_value(getattr(numba_type, 'instance_class', tuple))}{list(map(_describe_type, numba_type))}"


def _hash(parts: list[str]) -> str:
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:24]


@functools.cache
def _digest(function: FunctionType) -> str:
    parts = [function.__module__, function.__qualname__, repr(function.__defaults__), _OPTIONS.get(function, "")]
    parts += [numba.__version__, np.__version__, *(os.environ.get(name, "") for name in _SETTINGS)]
    parts += [_describe_value(cell.cell_contents) for cell in function.__closure__ or ()]
    return _hash([*parts, *_describe_code(function.__code__, function)])


def _cache_in(folder: Path, dispatcher: Any) -> None:
    """Turn on numba's cache, which goes beside the function's source file unless `CACHE_DIR` names another place."""
    source = folder / "kernel.py"
    source.open("a").close()  # unlike `touch`, this keeps the date, which older versions of numba watch
    function = dispatcher.py_func
    code, cache_dir = function.__code__, numba.config.CACHE_DIR
    try:
        function.__code__ = code.replace(co_filename=str(source), co_firstlineno=1)
        numba.config.CACHE_DIR = ""
        dispatcher.enable_caching()
    finally:
        function.__code__ = code
        numba.config.CACHE_DIR = cache_dir


@contextlib.contextmanager
def _turn(folder: Path) -> Iterator[None]:
    """Wait while another process compiles the kernel, so that this one need only load it. Else both compile it."""
    with contextlib.ExitStack() as stack:
        # Two threads could each wait for what the other holds: this lock, and numba's own.
        if threading.current_thread() is threading.main_thread() and has_locks(folder):
            with contextlib.suppress(OSError):
                stack.enter_context(FileLock(folder / ".kernel-lock", _LONGEST_WAIT_S))
        yield


def _checksum_file(path: Path) -> Path:
    return path.with_name(f"{path.name}.{zlib.crc32(path.read_bytes()):08x}")


@contextlib.contextmanager
def _caching(folder: Path, dispatcher: Any) -> Iterator[None]:
    """Surrounds numba's `compile`, which then loads from the folder or saves to it. It may raise `OSError`."""
    if not any(folder.glob(_NUMBAS_FILES)):
        tell_waiting()
    _make_writable(folder / "__pycache__")  # or numba would choose a place of its own
    with _turn(folder):
        for path in folder.glob(_NUMBAS_FILES):
            with contextlib.suppress(FileNotFoundError):  # without locks, another process may delete it first
                if not _checksum_file(path).exists():
                    tell_waiting()
                    path.unlink()
        with _redirecting:
            _cache_in(folder, dispatcher)
        yield
        for path in folder.glob(_NUMBAS_FILES):
            with contextlib.suppress(FileNotFoundError):
                _checksum_file(path).open("a").close()


def keep_on_disk(dispatcher: Any, options: dict[str, object]) -> None:
    """Cache what `numba.njit(**options)` returned.

    The folder is chosen when numba calls `compile`, since only then are all the names that the kernel uses defined.
    """
    function, compile_or_load = dispatcher.py_func, dispatcher.compile
    _OPTIONS[function] = repr({key: sorted(each) if isinstance(each, set) else each for key, each in options.items()})

    def compile_in_folder(signature: tuple[Any, ...]) -> object:
        if signature in dispatcher.signatures:
            return compile_or_load(signature)
        with compiling():
            if (root := _cache_root()) is None:
                return compile_or_load(signature)
            folder = root / _hash([_digest(function), *map(_describe_type, signature)])
            try:
                with _caching(folder, dispatcher):
                    return compile_or_load(signature)
            except OSError as error:
                _warn_of_no_cache(f"{root} cannot keep them ({error.strerror})")
            with contextlib.suppress(OSError):  # numba may still try to save it, but only once it is compiled
                compile_or_load(signature)
            return compile_or_load(signature)

    dispatcher.compile = compile_in_folder
