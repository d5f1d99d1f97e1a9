"""TOML as people type it: parsed within limits, and mended where it is not valid and has only one reading."""

import json
import re
import tomllib
import warnings
from collections.abc import Callable
from typing import Any

from .errors import InputError

MAX_LEVELS = 32  # of tables and arrays inside each other

# A comment or a string. One that is never closed matches too, so that no text is searched twice.
_QUOTED = re.compile(
    r'#.*|"""(?:\\.|[\s\S])*?(?:"{3,5}|\Z)|"(?:\\.|[^"\n])*"?'
    r"|'''[\s\S]*?(?:'{3,5}|\Z)|'[^'\n]*'?"
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_LEVELS}}}")
_LONG_NUMBER = re.compile(r"\b\d\w{1000}")  # Python cannot print a whole number of a few thousand digits
_TOKEN = re.compile(
    r'(?P<kept>#.*|"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|\'[^\'\n]*\')'
    r'|(?P<string>(?<!\\)"(?:[^"\\\n]|\\.)*")'
    r'|["“”„«](?P<curly>[^"“”„«»\n]*)["“”»]|[‘’‚](?P<single>[^‘’‚\n]*)[‘’]'
    r"|(?P<space>[^\S\n]|[\u200b\u2060\ufeff])|(?P<minus>[−–](?=[\d.,]))"
)
_SETTING = re.compile(r"(?P<key>\s*[\w.-]+\s*=\s*)(?P<value>[^#\"'\[{]*[^#\"'\[{\s;]);?(?P<rest>\s*(?:#.*)?)")
_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:(?: \d{3})+(?:[.,]\d+)?|(?:,\d{3})+\.\d+|(?:,\d{3}){2,})")


def _too_deep(place: object) -> InputError:
    return InputError(f"{place} nests keys or arrays more than {MAX_LEVELS} levels deep: use fewer dots and brackets")


def parse_nested(parse: Callable[[str], Any], text: str, place: object) -> Any:
    """What `parse` makes of `text`, unless its lists and dicts are nested too deeply. `place` names the text."""
    try:
        data = parse(text)
    except RecursionError:
        raise _too_deep(place) from None
    level: list[Any] = [[data]]
    for _ in range(MAX_LEVELS + 1):
        contents = (each.values() if isinstance(each, dict) else each for each in level)
        level = [inner for content in contents for inner in content if isinstance(inner, (dict, list))]
    if level:
        raise _too_deep(place)
    return data


def parse_toml(text: str, place: object) -> dict[str, Any]:
    """Valid TOML. A long dotted key is refused first, since the parser's cost grows with the square of its parts."""
    unquoted = _QUOTED.sub("_", text)
    if _LONG_KEY.search(unquoted):
        raise _too_deep(place)
    if _LONG_NUMBER.search(unquoted):
        raise InputError(f"{place} has a number of more than 1,000 digits: write a shorter one")
    return parse_nested(tomllib.loads, text, place)


def _is_value(written: str) -> bool:
    try:
        parse_toml(f"value = {written}", "a value")
    except ValueError:
        return False
    return True


def _mend_token(token: re.Match[str]) -> str:
    kind = token.lastgroup or ""
    if kind == "kept" or (kind == "string" and _is_value(token[0])):
        return token[0]
    if kind in ("space", "minus"):
        return " " if kind == "space" else "-"
    return json.dumps(token[0][1:-1], ensure_ascii=False)  # backslashes are a Windows path's


def _mend_line(line: str, place: str) -> str:
    setting = _SETTING.fullmatch(line)
    if not setting:
        return line
    key, value, rest = setting.groups()
    if value.lower() in ("true", "false"):
        value = value.lower()
    elif re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", value):
        choices = f"{value.replace(',', '.')} or {value.replace(',', '')}"
        raise InputError(f"{place}: {key.strip()} {value} is ambiguous: write {choices}")
    elif _GROUPED.fullmatch(value):
        value = value.replace(" ", "").replace(",", "." if " " in value else "")
    elif _NUMBER.fullmatch(value) and not _is_value(value):
        value = str(int(value)) if value.lstrip("+-").isdigit() else repr(float(value.replace(",", ".")))
    elif value[0].isalpha() and not _is_value(value):
        value = json.dumps(value, ensure_ascii=False)
    return key + value + rest


def mend(text: str, path: object) -> str:
    """`text` with the same lines, in TOML's spelling: quotes, spaces, numbers, true and false, and no title."""
    lines = _TOKEN.sub(_mend_token, re.sub(r"(?m)^```\w*$", "", text)).split("\n")  # as copied from Markdown
    for at, line in enumerate(lines):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        # A first setting that lost its "=" must not pass for a title.
        if not re.search(r"=|^\s*(\[|\w+_|\w+[\s:]+([-+.\d]+|\".*\")\s*(#|$))", line):
            warnings.warn(f"{path}: line {at + 1} ({line.strip()[:60]!r}) is ignored as a title", stacklevel=3)
            lines[at] = ""
        break
    if '"""' in text or "'''" in text:  # a line inside a long string may look like a setting
        return "\n".join(lines)
    return "\n".join(_mend_line(line, f"{path}, line {at + 1}") for at, line in enumerate(lines))


def parse_value(written: str) -> Any:
    """A TOML value, `none`, or else the text itself, so that words need no quotes."""
    written = written.strip()
    try:
        return parse_toml(f"value = {written}", f"the value {written[:40]!r}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return float(written)
        except ValueError:
            return None if written.lower() == "none" else written


def parse_setting(setting: str) -> tuple[str, Any]:
    """The key and the value of a text `key=value`."""
    key, equals, value = setting.partition("=")
    if not equals:
        raise InputError(f"the setting {setting!r} is not allowed: write key=value")
    return key.strip().lower(), parse_value(value)
