"""The identity of a user's class or function by its source text, with all of the user's code that this names."""

import ast
import functools
import inspect
import re
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType

from .fingerprint import code_digest, digest, is_own_file, own_function, own_name, plain_source
from .own_code import plain


def _is_own(module: object) -> bool:
    """A notebook's module has no file."""
    return module is sys.modules["__main__"] or is_own_file(getattr(module, "__file__", None) or "<built in>")


def _assignments(module: object, names: set[str]) -> list[str]:
    """The module's statements that give one of the names a value. Their text, since a run may change the values."""
    statements = [each for each in ast.parse(plain_source(module)).body if isinstance(each, ast.Assign | ast.AnnAssign)]
    texts = map(ast.unparse, statements)
    return [text for text in texts if names & set(re.findall(r"\w+", text.partition("=")[0]))]


def _text(code: type | FunctionType) -> str:
    """A lambda's source is the whole statement around it, and a notebook keeps that of methods only."""
    if isinstance(code, type):
        return plain_source(code) or "\n".join(map(_text, filter(None, map(own_function, vars(code).values()))))
    if code.__name__ == "<lambda>":
        constants = [each for each in code.__code__.co_consts if not isinstance(each, CodeType)]
        return f"{code.__code__.co_names} {constants}"
    return plain_source(code)


def _texts(code: object, seen: set[int]) -> Iterator[str]:
    if id(code) in seen:
        return
    seen.add(id(code))
    if isinstance(code, functools.partial):
        yield str(plain([code.args, sorted(code.keywords.items())]))
        yield from _texts(code.func, seen)
    elif isinstance(code, ModuleType) and _is_own(code):
        yield plain_source(code)
    elif isinstance(code, type | FunctionType) and _is_own(module := sys.modules.get(code.__module__)):
        yield (text := _text(code))
        names = set(re.findall(r"\w+", text))
        yield from _assignments(module, names)
        named = [vars(module)[name] for name in sorted(names & vars(module).keys())]
        for each in [*named, *getattr(code, "__bases__", ())]:
            yield from _texts(each, seen)


def reached_digest(code: object) -> str:
    """A hash that changes with an edit to the code, or to a class, function or constant of the user's that it names.

    Comments, layout and the rest of the file do not count. A library's class counts by its name, and the settings
    of a `partial`, a closure or a callable object count too.
    """
    is_object = not isinstance(code, type | FunctionType | functools.partial)
    held = inspect.getclosurevars(code).nonlocals if isinstance(code, FunctionType) else {}
    held = getattr(code, "__dict__", {}) if is_object else held
    settings = {name: value for name, value in held.items() if isinstance(value, int | float | str)}
    texts = list(_texts(type(code) if is_object else code, set()))
    return code_digest(None, []) + digest(own_name(code).rpartition(".")[2], settings, texts)[:32]
