"""The user's own measures, which are worked out from the stored schedules. No policy is played for them."""

import copy
import keyword
import math
from collections.abc import Callable, Collection, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ...support.errors import InputError, is_sequence
from ...support.fingerprint import own_name
from ...support.own_code import describe_error, loaded
from ..episodes import EpisodeSource
from ..results.folder import ResultsFolder

Measure = Callable[[Any, Any], float]
"""One number for an episode, from what `simulate` gives for its schedule, and from its instance."""


def parse_measures(given: object, taken: Collection[str]) -> dict[str, Measure]:
    """From a list of functions or `module:name` texts, or a mapping from a column's name to one."""
    listed = given.values() if isinstance(given, Mapping) else given if is_sequence(given) else [given]
    functions = [loaded(each, "measure") for each in listed]
    for each in functions:
        if not callable(each):
            raise InputError(
                f"the measure {each!r:.80} is not allowed: use a function(played, instance), or module:name"
            )
    names = list(given) if isinstance(given, Mapping) else [own_name(each).rpartition(".")[2] for each in functions]
    columns = [name + ending for name in map(str, names) for ending in ("", "_low", "_high")]
    for name in names:
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
            raise InputError(
                f"the measure's name {name!r} is not allowed: use a def, or a mapping from names to measures"
            )
        if name.removesuffix("_low").removesuffix("_high") in taken or columns.count(name) > 1:
            raise InputError(f"the tables have a column {name} already: give the measure another name")
    return dict(zip(names, functions, strict=True))


def _value(name: str, measure: Measure, played: Any, instance: Any, where: str) -> float:
    try:
        value = measure(played, instance)
    except Exception as error:
        raise InputError(
            f"the measure {name} fails on {where} ({describe_error(error)}): the episodes are kept"
        ) from error
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Real) or math.isinf(value):
        shown = f"an array of shape {value.shape}" if isinstance(value, np.ndarray) else f"{value!r:.60}"
        raise InputError(f"the measure {name} gives {shown} on {where}: return one finite number, or NaN for none")
    return float(value)


def measure_stored(
    stored: ResultsFolder, sources: list[EpisodeSource], measures: Mapping[str, Measure]
) -> dict[str, np.ndarray]:
    """Each measure as [point, policy, episode]. It is NaN where an episode failed."""
    shape = len(sources), len(stored.labels), stored.manifest["episodes"]
    values = {name: np.full(shape, np.nan) for name in measures}
    for entry in stored.entries if measures else ():
        source, policy = sources[entry.point], stored.labels.index(entry.policy)
        if entry.error:
            continue
        arrays, batch = stored.journal.arrays(entry), source.take(entry.episodes.start, len(entry.episodes))
        for index, episode in enumerate(entry.episodes):
            where = f"episode {episode} of {entry.policy}"
            for name, measure in measures.items():  # each gets copies of its own, which it may write to
                instance = copy.deepcopy(batch.instance(index))
                played = source.task.replay_stored(instance, arrays, index)
                values[name][entry.point, policy, episode] = _value(name, measure, played, instance, where)
    return values
