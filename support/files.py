"""Text files as people save them, and writes that leave nothing half done."""

import codecs
import gzip
import json
import os
import re
import tomllib
import uuid
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, Any

from .errors import InputError
from .typed_toml import mend, parse_nested, parse_toml

MAX_TOML_BYTES = 1 << 20
MAX_JSON_BYTES = 1 << 29

_PIECE_BYTES = 1 << 20
_NOT_TEXT = {b"\xd0\xcf\x11\xe0": "an Excel workbook"} | dict.fromkeys(
    (b"\x89HDF", b"CDF\x01", b"CDF\x02"), "NetCDF or HDF5"
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_file_size(path: str | os.PathLike[str], max_bytes: int) -> None:
    """Refuse a file that is missing, or larger than `max_bytes`."""
    try:
        size = os.stat(path).st_size
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if size > max_bytes:
        raise InputError(f"{path} has {size:,} bytes: at most {max_bytes:,} are allowed")


def _unpack(packed: IO[bytes] | gzip.GzipFile, path: object, max_bytes: int) -> bytes:
    """The content, once a first pass that keeps nothing has shown that it is within the limit."""
    while packed.read(_PIECE_BYTES):
        if packed.tell() > max_bytes:
            raise InputError(f"{path} unpacks to more than {max_bytes:,} bytes, which is the limit: split it")
    packed.seek(0)
    return packed.read()


def _unzip(file: IO[bytes], path: object, max_bytes: int) -> bytes:
    with zipfile.ZipFile(file) as archive:
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/", name)]
        if {"[Content_Types].xml", "mimetype"} & set(names):
            raise InputError(f"{path} is not text but a spreadsheet or document: save it as CSV")
        if len(names) != 1:
            raise InputError(f"{path} is an archive of {len(names)} files: unpack it, and name one")
        with archive.open(names[0]) as packed:
            return _unpack(packed, path, max_bytes)


def _read_bytes(path: str | os.PathLike[str], max_bytes: int) -> bytes:
    check_file_size(path, max_bytes)
    try:
        with open(path, "rb") as file:
            mark = file.peek(4)[:4]
            if mark.startswith(b"\x1f\x8b"):
                return _unpack(gzip.GzipFile(fileobj=file), path, max_bytes)
            if mark in _NOT_TEXT:
                raise InputError(f"{path} is not text but {_NOT_TEXT[mark]}: save it as CSV")
            if mark == b"PK\x03\x04":
                return _unzip(file, path, max_bytes)
            return file.read(os.fstat(file.fileno()).st_size or max_bytes)  # a pipe has no size
    except (gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{path} is not text, and cannot be unpacked ({error}): fetch or unpack it again") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def iter_lines(text: str) -> Iterator[str]:
    """The lines with their ends, without a second copy of the whole text."""

    def blocks() -> Iterator[list[str]]:
        start = 0
        while start < len(text):
            end = text.find("\n", start + (1 << 16)) + 1 or len(text)
            yield re.findall(r".*\n|.+", text[start:end])
            start = end

    return chain.from_iterable(blocks())


def _decode_unmarked(data: bytes) -> str:
    """UTF-8 or Windows-1252; or UTF-8 into which an editor has put a few letters in Windows-1252."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        if not re.search(rb"[\xc2\xc3][\xa0-\xbf]", data):  # UTF-8's °, ², µ and small accented letters
            return data.decode("cp1252")
    stray = re.compile("[\udc80-\udcff]+")
    escaped = data.decode(errors="surrogateescape")
    return stray.sub(lambda found: found[0].encode(errors="surrogateescape").decode("cp1252"), escaped)


def read_text(path: str | os.PathLike[str], max_bytes: int) -> str:
    """The file's text with `\\n` line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252; plain, gzipped or zipped."""
    data = _read_bytes(path, max_bytes)
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and 4 * data[:200].count(0) > len(data[:200]):
        encodings = ["utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"]
    try:
        text = data.decode(encodings[0]) if encodings else _decode_unmarked(data)
    except UnicodeDecodeError:
        raise InputError(f"{path} is not text: save it as UTF-8, UTF-16 or Windows-1252") from None
    del data
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _each_key_once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        raise ValueError(f"it sets {Counter(key for key, _ in pairs).most_common(1)[0][0]} twice: keep one")
    return table


def read_json(path: str | os.PathLike[str]) -> dict[str, Any]:
    """A JSON file's object. A key that it sets twice is refused."""
    text = read_text(path, MAX_JSON_BYTES)
    try:
        data = parse_nested(partial(json.loads, object_pairs_hook=_each_key_once), text, path)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    if not isinstance(data, dict):
        raise InputError(f"{path} holds a JSON {type(data).__name__}: an object is needed")
    return data


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """A TOML file's content, with keys trimmed and in lower case, and common slips of typing mended."""
    text = read_text(path, MAX_TOML_BYTES)
    try:
        try:
            table = parse_toml(text, path)
        except tomllib.TOMLDecodeError:
            table = parse_toml(mend(text, path) + "\n", path)
    except tomllib.TOMLDecodeError as error:
        place, lines = re.search(r"line (\d+)", str(error)), text.split("\n")
        line = f" in {lines[int(place[1]) - 1].strip()[:80]!r}" if place else ""
        raise InputError(f"{path} is not valid TOML: {error}{line}") from None
    return _lower_keys(table, path)


def _lower_keys(table: dict[str, Any], path: object) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        name = key.strip().lower()
        if name in lowered:
            raise InputError(f"{path} sets {name} twice: keep one")
        lowered[name] = _lower_keys(value, path) if isinstance(value, dict) else value
    return lowered


def check_format(data: dict[str, Any], current: int, what: object) -> None:
    """Refuse a stored file whose `format` this release cannot read."""
    version = data.get("format")
    if isinstance(version, str):
        raise InputError(f"{what} has format = {version!r}, which is text: write numbers without quotes")
    if isinstance(version, bool) or version not in range(1, current + 1):
        raise InputError(f"{what} has format = {version!r}: this release of ehrelay reads formats up to {current}")


def write_atomic(path: str | os.PathLike[str], content: str | bytes | Iterable[str]) -> None:
    """Write the file whole or not at all. A long text may come piece by piece."""
    target = Path(path)
    unfinished = target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")
    try:
        with open(unfinished, "wb") as file:
            for piece in [content] if isinstance(content, str | bytes) else content:
                file.write(piece.encode() if isinstance(piece, str) else piece)
        unfinished.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None
    finally:
        if unfinished.exists():
            unfinished.unlink()
