"""The error raised for bad input, and the checks that word it alike everywhere."""

import contextlib
import difflib
import math
import numbers
import os
import re
import reprlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeGuard, TypeVar

import numpy as np

T = TypeVar("T")
Check = Callable[[str, Any], Any]  # from a key and its value, which may be of any type, to the checked value

_MAX_ENTRIES = 100_000  # of a list that is one setting
_BRIEF = reprlib.Repr()  # quotes a value of any size or depth in part of a line
_BRIEF.maxstring = _BRIEF.maxother = 200


class InputError(ValueError):
    """Bad input from the user. The message is one line: the key, the value and what is allowed."""


class BoundError(RuntimeError):
    """A schedule beats a proven bound, so the bound or the physics is wrong, and so may every share be."""


@contextlib.contextmanager
def errors_prefixed(prefix: str) -> Iterator[None]:
    """Begin the message of any `InputError` with where the fault is, such as a file's path."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None


def is_sequence(value: object) -> TypeGuard[Sequence[Any]]:
    """Whether `value` serves as a list: any sequence but a text, or an array of numpy, pandas or torch.

    Ask this of a user's value in place of `isinstance(value, list)`, and ask for a `Mapping` in place of a `dict`.
    """
    if isinstance(value, Sequence):
        return not isinstance(value, str | bytes)
    return hasattr(value, "tolist") and getattr(value, "ndim", 0) > 0


def python_value(value: Any) -> Any:
    """An array as a list, and an array's element as a Python number. Any other value stays as it is."""
    return value.tolist() if hasattr(value, "tolist") else value


def unknown(kind: str, name: object, allowed: Iterable[str]) -> InputError:
    """The error for a name outside `allowed`, with the nearest allowed name."""
    names = list(allowed)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return InputError(f"unknown {kind} {_BRIEF.repr(name)}: {hint}allowed: {', '.join(names)}")


def check_choice(key: str, value: object, allowed: Iterable[str]) -> str:
    """`value`, if it is one of `allowed`."""
    names = list(allowed)
    if not isinstance(value, str) or value not in names:
        raise unknown(key, value, names)
    return value


def _not_allowed(key: str, value: object, allowed: str) -> InputError:
    return InputError(f"{key} = {_BRIEF.repr(value)} is not allowed: use {allowed}")


def _refuse_text(key: str, value: object) -> None:
    """Refuse a number that came as text, and spell it so that TOML, JSON and YAML all read it as a number."""
    if isinstance(value, str) and re.fullmatch(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?\s*", value):
        spelt = re.sub(r"^(-?\d+)e", r"\1.0e", repr(float(value))).removesuffix(".0")
        raise InputError(f"{key} = {value!r} is text, not a number: write {spelt}, without quotes")


def check_number(key: str, value: Any, low: float = 0.0, high: float = math.inf, *, above: bool = False) -> float:
    """`value` as a finite float in [low, high], or in (low, high] with `above`."""
    value = python_value(value)  # a float32 would overflow the limits
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_number and abs(value) <= 1e300 and (value > low if above else value >= low) and value <= high:
        return float(value)
    _refuse_text(key, value)
    limits = [f"{'above' if above else 'at least'} {low:g}"] if math.isfinite(low) else []
    limits += [f"at most {high:g}"] if math.isfinite(high) else []
    raise _not_allowed(key, value, f"a finite number {' and '.join(limits)}".rstrip())


def check_integer(key: str, value: Any, low: int = 0, high: float = math.inf) -> int:
    """`value` as an int in [low, high]; a float with no fraction passes."""
    value = python_value(value)
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if whole and not isinstance(value, bool) and low <= value <= high:
        return int(value)
    _refuse_text(key, value)
    allowed = f"from {low} to {int(high)}" if math.isfinite(high) else f"of at least {low}"
    raise _not_allowed(key, value, f"a whole number {allowed}")


def check_flag(key: str, value: object) -> bool:
    """`value` as true or false."""
    if not isinstance(value, bool | np.bool_):
        raise _not_allowed(key, value, "true or false")
    return bool(value)


def check_text(key: str, value: object) -> str:
    """`value`, a text or a path, without the spaces around it."""
    if not isinstance(value, str | os.PathLike):
        raise _not_allowed(key, value, "text in quotes")
    return str(value).strip()


def check_names(key: str, value: object) -> tuple[str, ...]:
    """One text, or a list of them, as a tuple."""
    return tuple(check_text(key, each) for each in (value if is_sequence(value) else [value]))


def optional(check: Check) -> Check:
    """The check that also lets None pass."""
    return lambda key, value: None if value is None else check(key, value)


def check_each(key: str, value: object, check: Callable[[str, Any], T]) -> T | tuple[T, ...]:
    """One value that passes `check`, or a tuple of them."""
    if is_sequence(value) and len(value):
        if len(value) > _MAX_ENTRIES:
            raise InputError(f"{key} has {len(value):,} entries: at most {_MAX_ENTRIES:,} are allowed")
        return tuple(check(f"{key}[{index}]", each) for index, each in enumerate(value))
    return check(key, value)


def check_output(source: str, value: object, shape: tuple[int, ...]) -> np.ndarray:
    """What a user's own code returned, as a new float array. It must have this shape, and be finite and at least 0."""
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{source} returned {'None' if value is None else array.dtype}, not real numbers")
    if array.shape != shape:
        raise InputError(f"{source} returned the shape {array.shape}, not {shape}")
    array = array.astype(float)
    if array.size and not 0 <= array.min() <= array.max() < np.inf:
        raise InputError(f"{source} returned {array[~(np.isfinite(array) & (array >= 0))].flat[0]:g}")
    return array
