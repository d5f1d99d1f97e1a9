"""Journals of format 1: a line of JSON for each episode, with its measures and its schedule, but no rates."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...envs import Instance, Schedule, simulate
from .format2 import RENAMED
from .journal import ENTRY_COLUMNS, JOURNAL, Block, Entry

_REPLAY_TOLERANCE = 1e-9  # relative; a replay on the same episode differs by rounding at most


def _block(record: dict[str, Any]) -> Block:
    """`record` is a line's JSON."""
    row = dict(record["row"])
    episode, name = row.pop("episode"), row.pop("instance")
    entry = Entry(
        **{key: row.pop(key) for key in ENTRY_COLUMNS},
        key=record["key"],
        point=record["point"],
        episodes=range(episode, episode + 1),
        names=[name] if name else [],
        history=record.get("history", {}),
    )
    numbers: dict[str, float] = {key: value for key, value in row.items() if isinstance(value, int | float)}
    measures = {RENAMED.get(key, key): np.array([value], float) for key, value in numbers.items()}
    arrays = {} if entry.error else {name: np.array([rows], float) for name, rows in record["schedule"].items()}
    return Block(entry, measures, arrays)


def read_blocks(folder: Path) -> Iterator[Block]:
    """A block for each episode. Where one was played twice, the later line holds."""
    if not (folder / JOURNAL).exists():
        return
    latest = {}
    with open(folder / JOURNAL, "rb") as file:
        while line := file.readline():
            try:
                entry = _block(json.loads(line)).entry
            except (ValueError, TypeError, KeyError, RecursionError):  # cut short by a kill, or damaged
                continue
            latest[entry.point, entry.policy, entry.episodes.start] = file.tell() - len(line)
        for at in sorted(latest.values()):
            file.seek(at)
            yield _block(json.loads(file.readline()))


def with_rates(block: Block, instance: Instance) -> Block | None:
    """The block with the rates of its schedule, or None if it was not played on this instance."""
    if not block.arrays or block.arrays["selected"].shape != (1, instance.slots, instance.relays):
        return None
    result = simulate(instance, Schedule(**{name: array[0] for name, array in block.arrays.items()}))
    replayed = {"bits": result.rate_bps.sum() * instance.constants.slot_s, "renewable_j": result.renewable_j.sum()}
    if not all(np.isclose(block.measures[name][0], value, _REPLAY_TOLERANCE, 0) for name, value in replayed.items()):
        return None
    return block._replace(arrays={**block.arrays, "rate_bps": result.rate_bps[None]})
