"""Reading a results folder, in whichever format it was written."""

import bisect
import os
import shutil
import tempfile
import weakref
from pathlib import Path

import numpy as np

from ...agents.run_folder import load_arrays
from ...support.errors import InputError
from . import format1
from .format2 import Format2Journal
from .journal import Entry, Journal
from .manifest import FORMAT, read_manifest

OWN_MEASURES = "measures.npz"

_FIGURES = ("rate", "share", "distribution", "outage", "learning", "measure-*")
_DERIVED = (
    *("episodes.csv", "summary.csv", "differences.csv", "table.md", "table.tex", "report.html", OWN_MEASURES),
    *(f"{name}.{kind}" for name in _FIGURES for kind in ("png", "pdf", "csv")),
    "inputs.jsonl",  # of formats 2 and 3
)


def derived_files(folder: Path) -> list[Path]:
    """Those that are made anew from the journal at the end of each run."""
    return [path for pattern in _DERIVED for path in folder.glob(pattern)]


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

    Attributes:
        entries: of all blocks, by their first episode.
        own_measures: by name, the user's measures as [point, policy, episode].
    """

    def __init__(self, folder: str | os.PathLike[str] | Scratch) -> None:
        self._scratch = folder if isinstance(folder, Scratch) else None
        self.path = folder.path if isinstance(folder, Scratch) else Path(folder)
        self.manifest = read_manifest(self.path)
        self.labels: list[str] = [policy["label"] for policy in self.manifest["policies"]]
        if self.manifest["format"] == 1:
            self._scratch = Scratch()
            self.journal = Journal(self._scratch.path)
            entries = list(map(self.journal.store, format1.read_blocks(self.path)))
        else:
            self.journal = (Journal if self.manifest["format"] == FORMAT else Format2Journal)(self.path.absolute())
            entries = list(self.journal.entries())
        self.entries = sorted(entries, key=lambda entry: entry.episodes.start)
        self._entries: dict[tuple[int, str], list[Entry]] = {}
        for entry in self.entries:
            self._entries.setdefault((entry.point, entry.policy), []).append(entry)
        self.own_measures = load_arrays(self.path / OWN_MEASURES) if (self.path / OWN_MEASURES).exists() else {}

    def finished(self, point: int, label: str) -> list[Entry]:
        """The blocks that hold each episode once, in order."""
        entries = self._entries.get((point, label), [])
        starts = [entry.episodes.start for entry in entries] + [self.manifest["episodes"]]
        if starts != [0] + [entry.episodes.stop for entry in entries]:
            raise InputError(f"{self.path} is unfinished: go on with `{self.manifest['runs'][-1]['command']}`")
        return entries

    def _entry(self, point: int, label: str, episode: int) -> Entry:
        entries = self._entries.get((point, label), [])
        at = bisect.bisect_right(entries, episode, key=lambda entry: entry.episodes.start) - 1
        if at < 0 or episode not in entries[at].episodes:
            raise InputError(f"{self.path} has no episode {episode} of {label!r}")
        return entries[at]

    def arrays(self, point: int, label: str, episode: int) -> dict[str, np.ndarray]:
        """What is stored of one episode, each [1, slot, ...]: its schedule as it was carried out, and perhaps more."""
        entry = self._entry(point, label, episode)
        if entry.error:
            raise InputError(f"{label} has no schedule for episode {episode}, which failed: {entry.error}")
        index = episode - entry.episodes.start
        return {name: array[index : index + 1] for name, array in self.journal.arrays(entry).items()}

    def history(self, point: int, label: str, episode: int) -> dict[str, list[float]]:
        """A solver's `best_by_round` and `inner_steps`; empty for any other policy."""
        return self._entry(point, label, episode).history
