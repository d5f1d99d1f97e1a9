"""The episodes of a results folder, read a piece at a time, so that a million of them need little memory."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...support.errors import InputError
from ..statistics.summary import Comparison
from ..statistics.tally import Tally
from .folder import ResultsFolder
from .grid import Grid
from .journal import ENTRY_COLUMNS, Entry

MAX_KEPT_ROWS = 100_000  # about 30 MB. Up to here, results outlive their folder

_CHUNK_ROWS = 20_000  # a few MB
COUNTS = ("unfinished", "evaluations", "nodes", "rounds", "inner_steps", "gp_fallbacks", "gp_failures")
CONTEXT = ("instance", "slots", "weather_block", "policy_seed", "saw_future", "cached", "note", "error", "batch")
_IN_EVERY_FAMILY = (
    *("score", "seconds", "cpu_seconds", "bound", *COUNTS),
    *("best_slot", "weather_block", "gain_db", "policy_seed"),
)


class EpisodeRows:
    """A row for each policy and episode, and the statistics of them. A family's subclass may add to both.

    Attributes:
        measures: the family's, as far as they get a mean with its interval, and then the user's.
        without_bound: the points at which no row shows a bound.
        taken_names: of columns, which a user's measure may not have.
    """

    taken_names: tuple[str, ...] = (
        *(*_IN_EVERY_FAMILY, *CONTEXT, "policy", "minus", "episode", "episodes", "seeds", "failed", "action_mode"),
        *("plays_as", "of_reference", "of_best", "of_bound", "decision_seconds", "decision_cpu_seconds"),
        *("score_per_slot", "bound_per_slot", "rate_mbps", "bound_mbps", "difference_mbps"),
        *("ceiling", "file", "allow_pickle"),  # the figures' bound, and the arguments of `numpy.savez`
    )

    def __init__(self, stored: ResultsFolder, grid: Grid) -> None:
        self.stored, self.grid, self.labels = stored, grid, stored.labels
        self.episodes: int = stored.manifest["episodes"]
        self.measures = [*self._family_measures(), *stored.own_measures]
        if twice := [name for name in stored.own_measures if self.measures.count(name) > 1]:
            raise InputError(f"the tables have a column {twice[0]} already: give the measure another name")
        self.without_bound: set[int] = set()
        self._kept: list[list[pd.DataFrame]] = []
        if len(grid.cells) * len(self.labels) * self.episodes <= MAX_KEPT_ROWS:
            self._kept = [list(self._read(point)) for point in range(len(grid.cells))]

    def _family_measures(self) -> list[str]:
        names = dict.fromkeys(name for entry in self.stored.entries for name in entry.columns)
        return [name for name in names if name not in _IN_EVERY_FAMILY]

    @property
    def numbers(self) -> list[str]:
        """The columns that hold numbers, beside `episode`, `slots` and `batch`."""
        return list(dict.fromkeys([*_IN_EVERY_FAMILY, self.grid.score.column, *self.measures]))

    def _stored_measures(self, entry: Entry) -> dict[str, np.ndarray]:
        return self.stored.journal.measures(entry)

    def _frame(self, entries: list[Entry]) -> pd.DataFrame:
        """Of consecutive blocks of one policy. NaN stands for no value."""
        counts, first = [len(entry.episodes) for entry in entries], entries[0].episodes.start
        episodes = np.arange(first, first + sum(counts))
        numbers = {name: np.full(episodes.size, np.nan) for name in self.numbers}
        for entry in entries:
            for name, values in self._stored_measures(entry).items():
                if name in numbers:
                    numbers[name][entry.episodes.start - first : entry.episodes.stop - first] = values
        for name, measured in self.stored.own_measures.items():
            numbers[name] = measured[entries[0].point, self.labels.index(entries[0].policy), episodes]
        columns = {
            name: pd.Series([getattr(each, name) for each in entries]).array.repeat(counts) for name in ENTRY_COLUMNS
        }
        columns |= numbers | {
            self.grid.score.column: self.grid.score.shown(numbers["score"], np.asarray(columns["slots"])),
            "episode": episodes,
            "instance": [name for entry in entries for name in entry.names or [""] * len(entry.episodes)],
            "policy_seed": numbers["policy_seed"].astype(np.int64),
            "batch": np.repeat(counts, counts),
        }
        return pd.DataFrame(columns)

    def _read(self, point: int) -> Iterator[pd.DataFrame]:
        for label in self.labels:
            chunk: list[Entry] = []
            for entry in self.stored.finished(point, label):
                if chunk and entry.episodes.stop - chunk[0].episodes.start > _CHUNK_ROWS:
                    yield self._frame(chunk)
                    chunk = []
                chunk.append(entry)
            yield self._frame(chunk)

    def at(self, point: int) -> Iterator[pd.DataFrame]:
        """A point's rows, in pieces of one policy each. Counts are floats, so that they can be NaN."""
        for rows in self._kept[point] if self._kept else self._read(point):
            yield rows.assign(bound=np.nan) if point in self.without_bound else rows

    def _published(self, rows: pd.DataFrame) -> pd.DataFrame:
        scores = dict.fromkeys(["score", self.grid.score.column])
        return rows[
            ["policy", "episode", *scores, "seconds", "cpu_seconds", "bound", *COUNTS, *CONTEXT, *self.measures]
        ]

    def pieces(self) -> Iterator[pd.DataFrame]:
        """All rows, as `Results.episodes` has them."""
        for point in range(len(self.grid.cells)):
            for rows in self.at(point):
                whole_numbers = rows.astype(dict.fromkeys((*COUNTS, "weather_block"), "Int64"))
                yield self.grid.labelled(point, self._published(whole_numbers))

    def column(self, point: int, name: str) -> np.ndarray:
        """One column at a point, as [policy, episode]."""
        values = np.full((len(self.labels), self.episodes), np.nan)
        for rows in self.at(point):
            values[self.labels.index(rows["policy"].iloc[0]), rows["episode"].to_numpy()] = rows[name]
        return values

    def shown_bound(self, point: int) -> np.ndarray:
        """Each episode's tightest bound as tables show a score, or NaN."""
        score = self.grid.score
        return score.shown(score.tightest(self.column(point, "bound")), self.column(point, "slots")[0])

    def tally(self, point: int, *kept: str) -> Tally:
        """A point's rows added up, with each episode's value of the score, the `measures` and any `kept` columns."""
        tally = Tally(self.labels, self.episodes, self.grid.score, [*self.measures, *kept], [*self.numbers, "slots"])
        for rows in self.at(point):
            tally.add(rows)
        return tally

    def comparison(self, point: int) -> Comparison:
        """The statistics of a point."""
        return Comparison(self.tally(point), self.grid.manifest, self.measures)

    def ordered(self, summary: pd.DataFrame) -> pd.DataFrame:
        """The summary with its columns in their published order."""
        return summary
