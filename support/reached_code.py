"""The identity of a user's class or function by its source text, with all of the user's code that this names."""

import ast
import contextlib
import functools
import inspect
import re
import symtable
import sys
from collections.abc import Iterator
from importlib.util import resolve_name
from types import CodeType, FunctionType, ModuleType

import numpy as np

from .fingerprint import code_digest, digest, is_own_file, own_function, own_name, plain_source
from .own_code import plain


def _is_own(module: object) -> bool:
    """A notebook's module has no file."""
    return module is sys.modules["__main__"] or is_own_file(getattr(module, "__file__", None) or "<built in>")


def _outer_names(text: str) -> set[str]:
    """Those that code may take from its module: no argument, local variable or attribute. Of other text, each word."""
    with contextlib.suppress(SyntaxError):
        tables, names = [symtable.symtable(text.strip(), "<own code>", "exec")], set()
        for table in tables:
            tables += table.get_children()
            is_function = isinstance(table, symtable.Function)
            names |= {each.get_name() for each in table.get_symbols() if each.is_global() or not is_function}
        return names
    return set(re.findall(r"\w+", text))


def _named(module: object, text: str, seen: dict[object, object]) -> Iterator[str]:
    """The texts behind the module's names in a text. A constant counts by its statement, since a run may change it."""
    names = _outer_names(text)
    for at, statement in enumerate(ast.parse(plain_source(module)).body):
        if isinstance(statement, ast.Assign | ast.AnnAssign) and (module, at) not in seen:
            targets, _, value = (assignment := ast.unparse(statement)).partition("=")
            if names & set(re.findall(r"\w+", targets)):
                seen[module, at] = statement
                yield assignment
                yield from _named(module, value, seen)
        elif isinstance(statement, ast.ImportFrom):
            path = resolve_name("." * statement.level + (statement.module or ""), vars(module).get("__package__"))
            taken = [each.name for each in statement.names if (each.asname or each.name) in names]
            for name in sorted(names) if statement.names[0].name == "*" else taken:
                if _is_own(source := sys.modules.get(path)) and name in vars(source) and (path, name) not in seen:
                    seen[path, name] = source
                    yield from _named(source, name, seen)
    for name in sorted(names & vars(module).keys()):
        yield from _texts(vars(module)[name], seen)


def _compiled(code: CodeType) -> str:
    """A text that is no Python, so that each of its words counts as a name."""
    constants = [_compiled(each) if isinstance(each, CodeType) else each for each in code.co_consts]
    ordered = [sorted(map(repr, each)) if isinstance(each, frozenset) else each for each in constants]
    return f"compiled {code.co_code.hex()} {code.co_names} {ordered}"


def _text(code: type | FunctionType) -> str:
    """A lambda's source is the whole statement around it, and a notebook keeps that of methods only."""
    if isinstance(code, type):
        return plain_source(code) or "\n".join(map(_text, filter(None, map(own_function, vars(code).values()))))
    return _compiled(code.__code__) if code.__name__ == "<lambda>" else plain_source(code)


def _texts(code: object, seen: dict[object, object]) -> Iterator[str]:
    if id(code) in seen:
        return
    seen[id(code)] = code
    code = own_function(code) or code
    if isinstance(code, functools.partial):
        yield str(_setting([code.args, code.keywords], seen))
        yield from _texts(code.func, seen)
    elif isinstance(code, ModuleType) and _is_own(code):
        yield plain_source(code)
    elif isinstance(code, type | FunctionType) and _is_own(module := sys.modules.get(code.__module__)):
        yield (text := _text(code))
        yield from _named(module, text, seen)
        for base in getattr(code, "__bases__", ()):
            yield from _texts(base, seen)


def _setting(value: object, seen: dict[object, object]) -> object:
    """As plain data. A function or a class counts by its texts, and any other object by its class's name."""
    if isinstance(value, dict):
        return sorted((str(key), str(_setting(each, seen))) for key, each in value.items())
    if isinstance(value, np.ndarray | np.generic):
        return _setting(value.tolist(), seen)
    if isinstance(value, list | tuple):
        return [_setting(each, seen) for each in value]
    return [value.__name__, *_texts(value, seen)] if isinstance(value, type | FunctionType) else plain(value)


def reached_digest(code: object) -> str:
    """A hash that changes with an edit to the code, or to a class, function or constant of the user's that it names.

    Comments, layout and the rest of the file do not count. A library's class counts by its name, and the settings
    of a `partial`, a closure or a callable object count too.
    """
    is_object = not isinstance(code, type | FunctionType | functools.partial)
    held = inspect.getclosurevars(code).nonlocals if isinstance(code, FunctionType) else {}
    held = getattr(code, "__dict__", {}) if is_object else held
    # A list or a dict may be a log that fills during the run.
    settings = {name: _setting(value, {}) for name, value in held.items() if not isinstance(value, list | dict)}
    texts = list(_texts(type(code) if is_object else code, {}))
    return code_digest(None, []) + digest(own_name(code).rpartition(".")[2], settings, texts)[:32]
