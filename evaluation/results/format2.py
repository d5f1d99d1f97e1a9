"""Journals of formats 2 and 3, which hold only relay systems.

A block has three parts: the measures; the rates [episode, slot, terminal]; and the schedules, as a bit for each
[episode, slot, relay], then the splits and then the powers of the selected relays.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from .journal import Entry, Journal, Layout

RENAMED = {"utility_bps": "score", "upper_bound_bps": "bound", "best_slot_bps": "best_slot"}  # as format 4 has them

_RATES, _SCHEDULES = 1, 2


class Format2Journal(Journal):
    """It is only read."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self._one_way: set[int] = set()  # where those blocks begin

    def _layout(self, values: dict[str, Any]) -> Layout:
        del values["outage_mbps"]  # outages are counted anew from the rates
        if values.pop("one_way"):
            self._one_way.add(values["at"])
        values["columns"] = tuple(RENAMED.get(name, name) for name in values["columns"])
        return (("selected", "bool", (values["slots"], values.pop("relays"))),)

    def measures(self, entry: Entry) -> dict[str, np.ndarray]:
        return super().measures(entry) | {"one_way": np.full(len(entry.episodes), float(entry.at in self._one_way))}

    def arrays(self, entry: Entry, *names: str) -> dict[str, np.ndarray]:
        if entry.error:
            return {}
        arrays = {"rate_bps": np.frombuffer(self._read(entry, _RATES), "<f8").reshape(-1, entry.slots, 2)}
        if names == ("rate_bps",):
            return arrays
        data, shape = self._read(entry, _SCHEDULES), (len(entry.episodes), *entry.layout[0][2])
        selected = np.unpackbits(np.frombuffer(data, np.uint8), count=math.prod(shape)).reshape(shape) > 0
        split, power_w = np.zeros(shape), np.zeros(shape)
        numbers = np.frombuffer(data, "<f8", offset=math.ceil(selected.size / 8))
        split[selected], power_w[selected] = numbers.reshape(2, -1)
        return arrays | {"selected": selected, "split": split, "power_w": power_w}
