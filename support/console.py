"""What reaches the console: text that it can show, even in Windows-1252, and each warning once."""

import codecs
import contextlib
import io
import sys
import unicodedata
import warnings
from collections.abc import Iterator
from typing import Any

_HANDLER = "ehrelay.respell"
_SPELLINGS = {
    **dict.fromkeys("−–—─━‐‑", "-"),
    **dict.fromkeys("µμ", "u"),
    **dict.fromkeys("×·", "x"),
    **{"≥": ">=", "≤": "<=", "≈": "~", "±": "+/-", "→": "->", "…": "...", "†": "+", "│": "|", "█": "#"},
}


def _respell_character(character: str) -> str:
    plain = _SPELLINGS.get(character) or unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return plain or character.encode("ascii", "backslashreplace").decode()  # so that two labels stay different


def _respell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_respell_character, error.object[error.start : error.end])), error.end


codecs.register_error(_HANDLER, _respell)


def printable(text: str, encoding: str = "") -> str:
    """`text`, with an ASCII spelling for each character that the encoding lacks: by default, standard output's."""
    encoding = encoding or getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _HANDLER).decode(encoding)


def respell_output() -> None:
    """Do as `printable` does for all that this process prints. For commands: a library leaves the streams alone."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors != _HANDLER:
            stream.reconfigure(errors=_HANDLER)


class _ShowOnce:
    """Stands in for `warnings.showwarning`. Once it has `ended`, it passes every warning on."""

    def __init__(self) -> None:
        self.show, self.ended = warnings.showwarning, False
        self._shown: set[str] = set()

    def __call__(self, message: Warning | str, *where: Any, **more: Any) -> None:
        if self.ended or str(message) not in self._shown:
            self._shown.add(str(message))
            self.show(message, *where, **more)


@contextlib.contextmanager
def each_warning_once() -> Iterator[None]:
    """Show no warning's text twice. Python's own record of them is lost whenever any code changes a filter."""
    warnings.showwarning = show_once = _ShowOnce()
    try:
        yield
    finally:
        show_once.ended = True
        # Threads may end in any order, so the last one removes what the others had to leave.
        while isinstance(latest := warnings.showwarning, _ShowOnce) and latest.ended:
            warnings.showwarning = latest.show
