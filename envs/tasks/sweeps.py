"""Sweeps: a grid of tasks. An axis is one key, or several that move together, and a point is one task.

A key is the scenario's, or a parameter within one (`forwarding.kappa`), or an option of a policy (`LABEL.OPTION`).
"""

import itertools
import math
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from ...support.errors import InputError, is_sequence
from ...support.fingerprint import OWN_CODE
from ...support.own_code import name_with_attributes, plain
from ...support.typed_toml import parse_value
from .task import Task

MAX_POINTS = 10_000

# A key with its values, or a tuple of keys that move together with a tuple of values for each step.
Axes = Mapping[str, Iterable[object]] | Mapping[str | tuple[str, ...], Iterable[object]]

_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*"
_NEXT_KEY = re.compile(r"[,;]\s*([A-Za-z]\w*|[\w:./-]+\.[\w-]+)\s*=")
_RANGE = re.compile(rf"{_NUMBER}:{_NUMBER}(?::\s*(x?){_NUMBER})?")


@dataclass(frozen=True)
class Sweep:
    """The grid's points, with the last axis running fastest. No sweep is one point with no axis.

    Attributes:
        axes: the keys of each axis.
        points: the swept keys' values at each point, as plain data.
        tasks: the task at each point.
        base: the task before any key was swept.
        options: at each point, the swept options' values, by the policy's label and the option's name.
    """

    axes: list[list[str]]
    points: list[dict[str, object]]
    tasks: list[Task]
    base: Task
    options: list[dict[tuple[str, str], object]]

    @property
    def keys(self) -> list[str]:
        """Every swept key."""
        return [key for axis in self.axes for key in axis]

    @property
    def scenario_keys(self) -> list[str]:
        """Those that are no option of a policy."""
        return [key for key in self.keys if key.rpartition(".")[::2] not in self.options[0]]


def _python_value(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else value


def _check_count(points: int) -> None:
    if points > MAX_POINTS:
        raise InputError(f"a sweep of {points:,} points or more is not allowed: use at most {MAX_POINTS:,}")


def _steps(task: Task, keys: list[str], given: object, together: bool) -> list[dict[str, object]]:
    """The changes to the scenario at each step along an axis."""
    values = given if isinstance(given, Iterable) and not isinstance(given, str) else []
    listed = list(itertools.islice(values, MAX_POINTS + 1))
    _check_count(len(listed))
    if not listed:
        raise InputError(f"sweep {', '.join(keys)} = {given!r} is not allowed: give a list of different values")
    for step in listed if together else ():
        if not is_sequence(step) or len(step) != len(keys):
            raise InputError(f"sweep {', '.join(keys)} has the step {step!r}: give a tuple with a value for each key")
    changes = [zip(keys, step if together else [step], strict=True) for step in listed]
    return [{key: task.loaded_value(key, _python_value(value)) for key, value in change} for change in changes]


def _plain_values(values: list[object]) -> list[object]:
    """A key's values as plain data. Objects of one class are told apart by their attributes: `Link(kappa=0.1)`."""
    names = [plain(value) for value in values]
    own = {id(value): name for value, name in zip(values, names, strict=True) if str(name).startswith(OWN_CODE)}
    objects = Counter(own.values())
    for at, value in enumerate(values):
        if id(value) in own and objects[names[at]] > 1:
            names[at] = name_with_attributes(value)
    return names


def swept_keys(sweep: Axes | None) -> list[str]:
    """Every key of every axis."""
    return [str(key) for name in sweep or {} for key in (name if isinstance(name, tuple) else [name])]


def _is_option(key: str, task: Task, labels: Collection[str]) -> bool:
    label, dot, _ = key.rpartition(".")
    return bool(dot) and (label in labels or not task.has_key(key))


def make_sweep(task: Task, sweep: Axes | None, labels: Collection[str] = ()) -> Sweep:
    """Every combination of the axes' values, each checked as a scenario. `labels` are those of the policies."""
    if sweep is not None and not isinstance(sweep, Mapping):
        raise InputError(f"sweep = {sweep!r} is not allowed: map each key to a list of its values")
    axes, steps = [], []
    for name, given in (sweep or {}).items():
        axes.append([str(key) for key in name] if isinstance(name, tuple) else [str(name)])
        steps.append(_steps(task, axes[-1], given, isinstance(name, tuple)))
    keys = swept_keys(sweep)
    _check_keys(keys)
    _check_count(math.prod(map(len, steps)))
    changes = [{key: value for step in point for key, value in step.items()} for point in itertools.product(*steps)]
    tasks, options = [], []
    for change in changes:
        own = {key: value for key, value in change.items() if not _is_option(key, task, labels)}
        tasks.append(task.replace(own) if own else task)
        for key in own:  # a value is named as the scenario has read it, and the user's object as it was given
            if not str(plain(change[key])).startswith(OWN_CODE):
                change[key] = tasks[-1].value(key)
        options.append({key.rpartition(".")[::2]: value for key, value in change.items() if key not in own})
    columns = {key: _plain_values([change[key] for change in changes]) for key in keys}
    points = [{key: columns[key][point] for key in keys} for point in range(len(tasks))]
    seen = set()
    for point in points:
        if (written := ", ".join(f"{key} = {value}" for key, value in point.items())) in seen:
            raise InputError(f"the sweep has {written} twice: give a list of different values")
        seen.add(written)
    return Sweep(axes, points, tasks, task, options)


def _check_keys(keys: list[str]) -> None:
    if twice := next((key for key in keys if keys.count(key) > 1), None):
        raise InputError(f"{twice} is swept twice: give all its values in one list")


def _count_steps(first: Decimal, last: Decimal, step: Decimal) -> int:
    """How many steps lead from `first` exactly to `last`, or 0."""
    count = (last - first) / step if step else Decimal(0)
    return int(count) if count > 0 and count == count.to_integral_value() else 0


def _count_factors(first: Decimal, last: Decimal, factor: Decimal) -> int:
    if first * last <= 0 or factor <= 0 or factor == 1:
        return 0
    count = round((last / first).ln() / factor.ln())
    return count if 0 < count < MAX_POINTS and first * factor**count == last else 0


def _expand_range(key: str, written: re.Match[str]) -> list[object]:
    """`first:last:step` or `first:last:xFACTOR`, with both ends. Decimals keep 0.1 + 0.2 at 0.3."""
    first, last, step = (Decimal(each or 1) for each in written.group(1, 2, 4))
    multiplies, text = bool(written[3]), written[0].strip()
    count = _count_factors(first, last, step) if multiplies else _count_steps(first, last, step)
    # MATLAB writes first:step:last.
    swapped = f"{first}:{step}:{last}" if written[4] and not multiplies and _count_steps(first, step, last) else ""
    if not 0 < count < MAX_POINTS:
        advice = f"did you mean {swapped}? " if swapped else ""
        raise InputError(
            f"sweep {key} = {text} is not allowed: {advice}write first:last:step or first:last:xFACTOR, "
            f"such that fewer than {MAX_POINTS:,} steps end at the last value"
        )
    if swapped and step != last:
        warnings.warn(
            f"sweep {key} = {text} is read as first:last:step; for steps of {last}, write {swapped}", stacklevel=2
        )
    values = [first * step**i if multiplies else first + step * i for i in range(count + 1)]
    return [int(value) if value == value.to_integral_value() else float(value) for value in values]


def _parse_values(key: str, text: str) -> list[object]:
    pieces = [""]
    for part in re.split("(,)", text):  # a comma inside brackets belongs to the value
        if part == "," and pieces[-1].count("[") == pieces[-1].count("]"):
            pieces.append("")
        else:
            pieces[-1] += part
    if not key or not all(piece.strip() for piece in pieces):
        raise InputError(
            f"sweep = {key}{'=' * bool(text)}{text} is not allowed: write key=a,b,c or key=first:last:step"
        )
    values: list[object] = []
    for piece in pieces:
        values += _expand_range(key, span) if (span := _RANGE.fullmatch(piece)) else [parse_value(piece)]
        _check_count(len(values))
    return values


def _spelt(key: str) -> str:
    """In lower case, but for a policy's label."""
    label, dot, name = key.strip().rpartition(".")
    return label + dot + (name.replace("-", "_") if dot else name).lower()


def _parse_axis(written: str) -> list[tuple[str, list[object]]]:
    """Each key of `a=1,2`, `a=1,2,b=3,4` or `a,b=1,2`, with its values."""
    names, _, rest = written.partition("=")
    parts = [names, *_NEXT_KEY.split(rest)]
    columns = []
    for names, text in zip(parts[::2], parts[1::2], strict=True):
        values = _parse_values(names.strip(), text)
        columns += [(_spelt(key), values) for key in names.split(",")]
    if len({len(values) for _, values in columns}) > 1:
        counts = ", ".join(f"{key} has {len(values)}" for key, values in columns)
        raise InputError(f"keys in one --sweep move together, but {counts} values: for a grid, repeat --sweep")
    return columns


def parse_sweep(written: Sequence[str]) -> Axes | None:
    """From the text of each `--sweep` to the `sweep` that `evaluate` takes."""
    parsed = [_parse_axis(text) for text in written]
    _check_keys([key for columns in parsed for key, _ in columns])
    axes: dict[str | tuple[str, ...], Iterable[object]] = {}
    for columns in parsed:
        keys, values = zip(*columns, strict=True)
        axes |= {keys[0]: values[0]} if len(keys) == 1 else {keys: list(zip(*values, strict=True))}
    return axes or None
