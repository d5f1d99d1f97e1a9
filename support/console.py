"""Text for consoles that lack some characters, such as Windows-1252."""

import codecs
import io
import sys
import unicodedata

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
