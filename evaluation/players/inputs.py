"""The files that a user's code depends on: the modules that it imports, and whatever it opens for reading."""

import ast
import contextlib
import functools
import importlib.util
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from ...support.fingerprint import file_digest, is_own_file

UNSTEADY = ""  # in place of the hash of a file that changed during the run, and so can vouch for nothing

_SYSTEM_FOLDERS = ("/proc/", "/sys/", "/dev/", "/etc/", "/run/", "/usr/share/")
_NO_INPUTS = (".nbi", ".nbc", ".kernel-lock", ".egg-info", ".dist-info")  # compiled kernels, and what pip keeps

_opened: list[dict[str, list[int]]] = []  # for each watch under way: the flags with which each path was opened


def _audit(event: str, arguments: tuple[object, ...]) -> None:
    if event == "open" and _opened:
        path, _, flags = arguments
        if isinstance(path, str | bytes | os.PathLike) and isinstance(flags, int):
            with contextlib.suppress(OSError):  # the working folder may be gone
                _opened[-1].setdefault(os.path.abspath(os.fsdecode(path)), []).append(flags)


@functools.cache
def _start_auditing() -> None:
    sys.addaudithook(_audit)  # Python has no way to take a hook out again


def _module_files(name: str) -> Iterator[tuple[str, Path]]:
    """A dotted name's packages and module, as far as they have files, found without importing any."""
    top, *rest = name.split(".")
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return
    if spec and spec.origin and spec.has_location:
        yield top, Path(spec.origin)
    for folder in (spec and spec.submodule_search_locations) or ():
        for depth in range(1, len(rest) + 1):
            place = Path(folder, *rest[:depth])
            found = [file for file in (place / "__init__.py", place.with_suffix(".py")) if file.is_file()]
            yield from ((".".join([top, *rest[:depth]]), file) for file in found[:1])


def _imported_names(module: str, file: Path) -> Iterator[str]:
    try:
        tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError):  # an extension module has no source
        return
    package = module if file.name == "__init__.py" else module.rpartition(".")[0]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with contextlib.suppress(ImportError):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in node.names)


class Inputs:
    """What one policy has read in this process. Files of Python, of ehrelay and of other libraries do not count."""

    def __init__(self, module: str) -> None:
        self._module = module
        self._known: dict[str, tuple[int, int] | None] = {}  # each file's time and size; None for the policy's output
        self._news: dict[str, str] = {}

    def _counts(self, path: str) -> bool:
        top = sys.modules.get(self._module.partition(".")[0])
        home = [os.path.join(folder, "") for folder in getattr(top, "__path__", ())] or [getattr(top, "__file__", "")]
        script = os.path.abspath(getattr(sys.modules["__main__"], "__file__", ""))  # a warning quotes its line
        if path.startswith(_SYSTEM_FOLDERS) or path == script or not os.path.isfile(path):
            return False
        if any(part.endswith(_NO_INPUTS) for part in Path(path).parts):
            return False
        return is_own_file(path) or path.startswith(tuple(filter(None, home)))  # the user's package may be installed

    def _note(self, path: str, written: bool = False) -> None:
        if self._known.get(path, ()) is None or not self._counts(path):
            return
        status = os.stat(path)
        stamp = status.st_mtime_ns, status.st_size
        if written or self._known.get(path, stamp) != stamp:
            self._news[path], self._known[path] = UNSTEADY, None
        elif path not in self._known:
            self._news[path], self._known[path] = file_digest(path), stamp

    def add_imports(self) -> None:
        """Follow the import statements from the policy's module, whether or not they have run in this process."""
        waiting, seen = [self._module], set()
        while waiting:
            for module, file in _module_files(waiting.pop()):
                if file not in seen and self._counts(os.path.abspath(file)):
                    seen.add(file)
                    self._note(os.path.abspath(file))
                    waiting += _imported_names(module, file)

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Note each file that Python opens for reading meanwhile."""
        _start_auditing()
        _opened.append({})
        try:
            yield
        finally:
            for path, flags in _opened.pop().items():
                if flags[0] & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL) and path not in self._known:
                    self._known[path] = None  # a log or a scratch file
                elif path.endswith(".pyc"):
                    with contextlib.suppress(ValueError):
                        self._note(importlib.util.source_from_cache(path))
                else:
                    self._note(path, written=any(each & (os.O_WRONLY | os.O_RDWR) for each in flags))

    def news(self) -> dict[str, str]:
        """The hash of each file noted since the last call. Paths inside the working folder are relative to it."""
        news, self._news, here = self._news, {}, os.path.join(os.getcwd(), "")
        return {path.removeprefix(here): hashed for path, hashed in news.items()}
