"""What a file of arrays holds, whatever its format, and the limits on its size."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...support.errors import InputError

MAX_FILE_BYTES = 1 << 28  # on disk, and again unpacked; reading makes a few copies, which must fit into 2 GB
MAX_VALUES = MAX_FILE_BYTES // 8  # since small integers grow into floats
MAX_EPISODES = 200_000  # each becomes an object of about 2 kB


def check_unpacked(size: int) -> None:
    """Refuse content of this many bytes, if that is too much."""
    if size > MAX_FILE_BYTES:
        raise InputError(f"it unpacks to more than {MAX_FILE_BYTES:,} bytes, which is the limit: split it")


def check_values(count: int) -> None:
    """Refuse this many numbers, if they are too many."""
    if count > MAX_VALUES:
        raise InputError(f"it holds {count:,} numbers or more: at most {MAX_VALUES:,} are allowed, so split it")


def check_episodes(count: int) -> None:
    """Refuse this many episodes, if there are none or too many."""
    if not 1 <= count <= MAX_EPISODES:
        raise InputError(f"it holds {count:,} episodes: use from 1 to {MAX_EPISODES:,} in a file")


def bare(name: str) -> str:
    """A name without the structs around it, letter case and punctuation: `data.H_sr` is `hsr`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).rpartition(".")[2].lower())


def parse_names(key: str, pairs: Iterable[str], allowed: Collection[str]) -> dict[str, str]:
    """Our names with the file's, from texts such as "g1=h_sr". An empty name in the file means "do not read it"."""
    names = {}
    for pair in (each for written in pairs for each in written.split(",")):
        ours, equals, theirs = (part.strip() for part in pair.partition("="))
        if not equals or ours.lower() not in allowed:
            raise InputError(
                f'{key} = {pair!r} is not allowed: write "NAME=the file\'s name", for {", ".join(allowed)}'
            )
        names[ours.lower()] = theirs
    return names


@dataclass
class Variables:
    """A file's variables by name. A struct's fields are named `struct.field`.

    Attributes:
        arrays: the numeric ones.
        texts: the strings.
        faults: why each of the others cannot be used. That matters only if it is asked for.
        labelled: whether the file names the axes. Every array is then [episode, slot, relay, ...], with a length
            of 1 along an axis that it does not depend on.
    """

    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    labelled: bool = False

    def add(self, name: str, value: object) -> None:
        """Take in an array, a string, a dict of variables, or a list of any of these with one for each episode."""
        if isinstance(value, dict):
            for key, each in value.items():
                self.add(f"{name}.{key}" if name else key, each)
        elif isinstance(value, list):
            self._add_episodes(name, value)
        elif isinstance(value, str):
            self.texts[name] = value
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc" and value.size:
            self.arrays[name] = value
        else:
            self.faults[name] = (
                f"{name} is empty, or no plain array of numbers: save one (for a table, use table2array)"
            )

    def _add_episodes(self, name: str, items: list[object]) -> None:
        structs = [item for item in items if isinstance(item, dict)]
        arrays = [item for item in items if isinstance(item, np.ndarray)]
        if items and len(structs) == len(items):
            for key in structs[0]:
                self.add(f"{name}.{key}", [struct.get(key) for struct in structs])
        elif len(arrays) == len(items) and len({array.shape for array in arrays}) == 1:
            check_values(len(arrays) * arrays[0].size)
            self.add(name, np.stack(arrays))
        else:
            self.faults[name] = f"the cells of {name} are not numeric arrays of one size: make them so"

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.arrays:
            raise InputError(self.faults.get(name) or f"there is no array {name!r}, only {self.listed()}")
        return self.arrays[name]

    def names(self) -> list[str]:
        """Every variable but the strings."""
        return [*self.arrays, *self.faults]

    def listed(self, names: Sequence[str] | None = None) -> str:
        """Some variables, or all, for a message."""
        names = self.names() if names is None else names
        return (", ".join(name[:40] for name in names[:12]) or "nothing") + (", ..." if len(names) > 12 else "")

    def find(self, spellings: Iterable[Collection[str]], option: str) -> str | None:
        """The variable with one of these `bare` names: of the first group that has one, and the least nested."""
        for group in spellings:
            found = [name for name in self.names() if bare(name) in group]
            depth = min((name.count(".") for name in found), default=0)
            if outermost := [name for name in found if name.count(".") == depth]:
                first, *others = outermost
                if not all(np.array_equal(self[first], self[other], equal_nan=True) for other in others):
                    raise InputError(f"{self.listed(outermost)} could each be meant: choose one with {option}")
                return first
        return None

    def named(self, name: str, option: str) -> str:
        """The variable that the user named, with or without the structs around it."""
        found = name if name in self.names() else self.find([[bare(name)]], option)
        if found is None:
            raise InputError(f"{option} names {name!r}, but there is only {self.listed()}")
        return found

    def count(self, name: str) -> int | None:
        """The value of a variable that is one whole number, if there is one of this name."""
        value = self.arrays.get(name)
        if value is None or value.size != 1 or value.dtype.kind == "c" or not float(value.item()).is_integer():
            return None
        return int(value.item())
