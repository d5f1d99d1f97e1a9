"""Episodes in any family: before they are played a batch, and afterwards a set of named arrays."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

Arrays = Mapping[str, np.ndarray]  # by name, each [episode, slot, ...]


class AnyBatch(Protocol):
    """The instances of some episodes of one size, futures included."""

    def __len__(self) -> int: ...

    @property
    def slots(self) -> int:
        """Of each episode."""

    @property
    def has_forecast(self) -> bool:
        """Whether a solver that plans on the forecast is shown something else than the truth."""

    def instance(self, index: int) -> Any:
        """One of the episodes."""

    def digest(self) -> str:
        """A hash of the content."""


def arrays_digest(header: str, arrays: Arrays) -> str:
    """A hash of a text, and of the names, shapes and numbers of some arrays."""
    hashed = hashlib.sha256(header.encode())
    for name in sorted(arrays):
        hashed.update(f"{name}{np.shape(arrays[name])}".encode())
        hashed.update(np.ascontiguousarray(arrays[name], float).data)
    return hashed.hexdigest()


@dataclass(frozen=True)
class InstanceList:
    """The batch of a family that draws one instance at a time."""

    instances: Sequence[Any]
    slots: int
    has_forecast = False

    def __len__(self) -> int:
        return len(self.instances)

    def instance(self, index: int) -> Any:
        """One of the episodes."""
        return self.instances[index]

    def digest(self) -> str:
        """A hash of the instances' attributes. Those that are no arrays count by their `repr`."""
        values = {f"{i}.{name}": value for i, each in enumerate(self.instances) for name, value in vars(each).items()}
        arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
        return arrays_digest(repr({name: value for name, value in values.items() if name not in arrays}), arrays)
