"""Reading a results folder, in whichever format it was written."""

import bisect
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...envs import InputError, Scenario, Schedule
from ..statistics.metrics import FOR_INTERVALS, MEASURES, outage_share
from . import format1
from .grid import Grid
from .journal import Block, Entry, Journal
from .manifest import read_manifest

FIGURES = ("rate", "share", "distribution", "outage", "learning")
DERIVED = (
    *("episodes.csv", "summary.csv", "differences.csv", "table.md", "table.tex", "report.html"),
    *(f"{name}.{kind}" for name in FIGURES for kind in ("png", "pdf", "csv")),
)
CONTEXT = ("instance", "slots", "weather_block", "policy_seed", "saw_future", "cached", "note", "error", "batch")

_CHUNK_ROWS = 20_000  # a few MB


class Rates(NamedTuple):
    """`rate_bps` is [episode, slot, terminal]. With `one_way`, S1 receives nothing, and does not count."""

    episodes: range
    rate_bps: np.ndarray
    one_way: bool


class Scratch:
    """A temporary folder that lasts as long as this object. A copy of the object does not prolong it."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="ehrelay-results-"))
        weakref.finalize(self, _remove, self.path, os.getpid())


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:  # not in a forked child
        shutil.rmtree(path, ignore_errors=True)


class ResultsFolder:
    """The episodes that a folder held when it was opened. Numbers are read when they are asked for.

    A `point` is a place in `manifest["points"]`, and a `label` names a policy. If the folder has been overwritten
    since, reading raises `InputError`.
    """

    def __init__(self, folder: str | os.PathLike[str] | Scratch) -> None:
        self._scratch = folder if isinstance(folder, Scratch) else None
        self.path = folder.path if isinstance(folder, Scratch) else Path(folder)
        self.manifest = read_manifest(self.path)
        if self.manifest["format"] == 1:
            self._scratch = Scratch()
            self._journal = Journal(self._scratch.path)
            entries = list(map(self._journal.store, format1.read_blocks(self.path, self.manifest["outage_mbps"])))
        else:
            self._journal = Journal(self.path.absolute())
            entries = list(self._journal.entries())
        self._entries: dict[tuple[int, str], list[Entry]] = {}
        for entry in sorted(entries, key=lambda entry: entry.episodes.start):
            self._entries.setdefault((entry.point, entry.policy), []).append(entry)

    def _finished(self, point: int, label: str) -> list[Entry]:
        """The blocks that hold each episode once, in order."""
        entries = self._entries.get((point, label), [])
        starts = [entry.episodes.start for entry in entries] + [self.manifest["episodes"]]
        if starts != [0] + [entry.episodes.stop for entry in entries]:
            raise InputError(f"{self.path} is unfinished: go on with `{self.manifest['runs'][-1]['command']}`")
        return entries

    def _measures(self, entry: Entry) -> dict[str, np.ndarray]:
        """With the outage counted again if the block was played under another threshold."""
        measures, outage_mbps = self._journal.measures(entry), self.manifest["outage_mbps"]
        if entry.outage_mbps != outage_mbps and (rate_bps := self._journal.rate_bps(entry)) is not None:
            measures["outage"] = outage_share(rate_bps, entry.one_way, Grid(self.manifest).outage_bps(entry.point))
        return measures

    def _frame(self, entries: list[Entry]) -> pd.DataFrame:
        counts, first = [len(entry.episodes) for entry in entries], entries[0].episodes.start
        names = (*MEASURES, *FOR_INTERVALS, "weather_block", "policy_seed")
        numbers = {name: np.full(sum(counts), np.nan) for name in names}
        for entry in entries:
            for name, values in self._measures(entry).items():
                numbers[name][entry.episodes.start - first : entry.episodes.stop - first] = values
        columns = {
            name: pd.Series([getattr(entry, name) for entry in entries]).array.repeat(counts)
            for name in ("policy", "slots", "saw_future", "cached", "note", "error")
        }
        columns |= numbers | {
            "episode": np.arange(first, first + sum(counts)),
            "instance": [name for entry in entries for name in entry.names or [""] * len(entry.episodes)],
            "policy_seed": numbers["policy_seed"].astype(np.int64),
            "batch": np.repeat(counts, counts),
        }
        return pd.DataFrame(
            {name: columns[name] for name in ("policy", "episode", *MEASURES, *CONTEXT, *FOR_INTERVALS)}
        )

    def row_chunks(self, point: int) -> Iterator[pd.DataFrame]:
        """A row for each policy and episode, in that order, in pieces of one policy. NaN stands for no value."""
        for policy in self.manifest["policies"]:
            chunk: list[Entry] = []
            for entry in self._finished(point, policy["label"]):
                if chunk and entry.episodes.stop - chunk[0].episodes.start > _CHUNK_ROWS:
                    yield self._frame(chunk)
                    chunk = []
                chunk.append(entry)
            yield self._frame(chunk)

    def rows(self, point: int) -> pd.DataFrame:
        """All of `row_chunks` in one frame."""
        return pd.concat(self.row_chunks(point), ignore_index=True)

    def rates(self, point: int, label: str) -> Iterator[Rates]:
        """Each slot's rates, block by block. Failed episodes are left out."""
        scenario = None
        for entry in self._finished(point, label):
            if entry.error:
                continue
            if (rate_bps := self._journal.rate_bps(entry)) is None:
                scenario = scenario or self._scenario(point)
                rate_bps = self._replayed(entry, scenario)
            yield Rates(entry.episodes, rate_bps, entry.one_way)

    def _no_rates(self, cause: object) -> InputError:
        return InputError(f"{self.path} is of format 1, which keeps no rates, and {cause}: repeat its command")

    def _scenario(self, point: int) -> Scenario:
        if self.manifest["partition"] == "given":
            raise self._no_rates("its instances are not in it")
        try:
            return Scenario.from_dict(self.manifest["scenario"] | self.manifest["points"][point])
        except InputError as error:
            raise self._no_rates(error) from None

    def _replayed(self, entry: Entry, scenario: Scenario) -> np.ndarray:
        instance = scenario.sample(self.manifest["seed"], self.manifest["partition"], entry.episodes.start)
        block = Block(entry, self._journal.measures(entry), None, self._journal.actions(entry))
        if (rate_bps := format1.replayed_rates(block, instance)) is None:
            raise self._no_rates("its scenario now draws other episodes")
        return rate_bps

    def _entry(self, point: int, label: str, episode: int) -> Entry:
        entries = self._entries.get((point, label), [])
        at = bisect.bisect_right(entries, episode, key=lambda entry: entry.episodes.start) - 1
        if at < 0 or episode not in entries[at].episodes:
            raise InputError(f"{self.path} has no episode {episode} of {label!r}")
        return entries[at]

    def schedule(self, point: int, label: str, episode: int) -> Schedule:
        """As it was carried out."""
        entry = self._entry(point, label, episode)
        if entry.error:
            raise InputError(f"{label} has no schedule for episode {episode}, which failed: {entry.error}")
        return self._journal.actions(entry).schedule(episode - entry.episodes.start)

    def schedules(self, point: int, label: str) -> Iterator[Schedule | None]:
        """Each episode's in turn, with None for one that failed."""
        for entry in self._finished(point, label):
            actions = None if entry.error else self._journal.actions(entry)
            yield from (actions.schedule(index) if actions else None for index in range(len(entry.episodes)))

    def history(self, point: int, label: str, episode: int) -> dict[str, list[float]]:
        """A solver's `best_by_round` and `inner_steps`; empty for any other policy."""
        return self._entry(point, label, episode).history
