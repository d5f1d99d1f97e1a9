"""Journals of format 1: a line of JSON for each episode, with its measures and its schedule, but no rates."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...envs import Instance, simulate
from ..statistics.metrics import MEASURES
from .journal import JOURNAL, Block, Entry, PlayedSchedules

_REPLAY_TOLERANCE = 1e-9  # relative; a replay on the same episode differs by rounding at most


def _block(record: dict[str, Any], outage_mbps: float) -> Block:
    """`record` is a line's JSON."""
    row = record["row"]
    actions = None
    if not row["error"]:
        actions = PlayedSchedules(*(np.array([record["schedule"][name]], float) for name in PlayedSchedules._fields))
    entry = Entry(
        **{name: row[name] for name in ("policy", "slots", "saw_future", "cached", "note", "error")},
        key=record["key"],
        point=record["point"],
        outage_mbps=outage_mbps,
        episodes=range(row["episode"], row["episode"] + 1),
        relays=actions.selected.shape[2] if actions else 0,
        names=[row["instance"]] if row["instance"] else [],
        history=record.get("history", {}),
    )
    names = [name for name in (*MEASURES, "weather_block", "policy_seed") if name in row]
    return Block(entry, {name: np.array([row[name]], float) for name in names}, None, actions)


def read_blocks(folder: Path, outage_mbps: float) -> Iterator[Block]:
    """A block for each episode. Where one was played twice, the later line holds."""
    if not (folder / JOURNAL).exists():
        return
    latest = {}
    with open(folder / JOURNAL, "rb") as file:
        while line := file.readline():
            try:
                entry = _block(json.loads(line), outage_mbps).entry
            except (ValueError, TypeError, KeyError, RecursionError):  # cut short by a kill, or damaged
                continue
            latest[entry.point, entry.policy, entry.episodes.start] = file.tell() - len(line)
        for at in sorted(latest.values()):
            file.seek(at)
            yield _block(json.loads(file.readline()), outage_mbps)


def replayed_rates(block: Block, instance: Instance) -> np.ndarray | None:
    """The rates [1, slot, terminal] of a block's schedule, or None if it was not played on this instance."""
    if block.actions is None or (block.entry.slots, block.entry.relays) != (instance.slots, instance.relays):
        return None
    result = simulate(instance, block.actions.schedule(0))
    replayed = {"bits": result.rate_bps.sum() * instance.constants.slot_s, "renewable_j": result.renewable_j.sum()}
    same = all(np.isclose(block.measures[name][0], value, _REPLAY_TOLERANCE, 0) for name, value in replayed.items())
    return result.rate_bps[None] if same else None
