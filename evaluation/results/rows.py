"""The episodes of a results folder, read a piece at a time, so that a million of them need little memory."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...envs import InputError
from ..statistics.groups import episode_groups
from ..statistics.outage import outage_interval
from ..statistics.summary import columns, members_by_label
from .folder import ResultsFolder
from .grid import Grid

TERMINALS = {"either": slice(0, 2), "S1": slice(0, 1), "S2": slice(1, 2)}
MAX_KEPT_ROWS = 100_000  # about 30 MB. Up to here, results outlive their folder

_COUNTS = ("denied", "unfinished", "evaluations", "nodes", "rounds", "inner_steps", "gp_fallbacks", "gp_failures")


class EpisodeRows:
    """The rows of `episodes.csv`, and the rates behind them. At the points `without_bound`, they show no bound."""

    def __init__(self, stored: ResultsFolder) -> None:
        self.stored, self.grid = stored, Grid(stored.manifest)
        self.labels: list[str] = [policy["label"] for policy in stored.manifest["policies"]]
        self.episodes: int = stored.manifest["episodes"]
        self.without_bound: set[int] = set()
        self._kept: list[list[pd.DataFrame]] = []
        if len(self.grid.cells) * len(self.labels) * self.episodes <= MAX_KEPT_ROWS:
            self._kept = [list(stored.row_chunks(point)) for point in range(len(self.grid.cells))]

    def at(self, point: int) -> Iterator[pd.DataFrame]:
        """A point's rows, in pieces of one policy each. Counts are floats, so that they can be NaN."""
        for rows in self._kept[point] if self._kept else self.stored.row_chunks(point):
            yield rows.assign(upper_bound_bps=np.nan) if point in self.without_bound else rows

    def pieces(self) -> Iterator[pd.DataFrame]:
        """All rows, as `Results.episodes` has them."""
        for point in range(len(self.grid.cells)):
            for rows in self.at(point):
                yield self.grid.labelled(point, rows.astype(dict.fromkeys((*_COUNTS, "weather_block"), "Int64")))

    def column(self, point: int, name: str) -> np.ndarray:
        """One measure at a point, as [policy, episode]."""
        values = np.full((len(self.labels), self.episodes), np.nan)
        for rows in self.at(point):
            values[self.labels.index(rows["policy"].iloc[0]), rows["episode"].to_numpy()] = rows[name]
        return values

    def _outage_shares(self, point: int, label: str, threshold_mbps: float | None, terminal: str) -> np.ndarray:
        """[episode], NaN where it failed, or where the terminal receives nothing by design."""
        shares = np.full(self.episodes, np.nan)
        below_bps = self.grid.outage_bps(point, threshold_mbps)
        for chunk in self.stored.rates(point, label):
            if not (chunk.one_way and terminal == "S1"):
                below = chunk.rate_bps[:, :, TERMINALS["S2" if chunk.one_way else terminal]] < below_bps
                shares[chunk.episodes] = below.any(axis=2).mean(axis=1)
        return shares

    def outage(self, threshold_mbps: float | None, terminal: str) -> pd.DataFrame:
        """The summary's outage columns, counted anew from the rates of each slot."""
        if terminal == "S1" and self.grid.all_one_way:
            raise InputError("terminal = 'S1' is not allowed: with one-way relaying, only S2 receives")
        frames = []
        for point in range(len(self.grid.cells)):
            groups = episode_groups(self.column(point, "weather_block")[0], self.column(point, "gain_db")[0])
            shares = {label: self._outage_shares(point, label, threshold_mbps, terminal) for label in self.labels}
            slots, rows = self.column(point, "slots")[0], []
            for label, members in members_by_label(self.stored.manifest).items():
                trials = slots if self.grid.independent_slots(label, point) else None
                interval = outage_interval(np.stack([shares[each] for each in members]), groups, trials)
                rows.append({"policy": label, **columns("outage", interval)})
            frames.append(self.grid.labelled(point, pd.DataFrame(rows)))
        return pd.concat(frames, ignore_index=True)
