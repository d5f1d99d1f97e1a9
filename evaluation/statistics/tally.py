"""What the statistics need of one sweep point's episodes, gathered piece by piece so that the rows need not be kept."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...envs.tasks.score import Score


@dataclass
class Totals:
    """One policy's episodes, added up.

    Attributes:
        sums: of each measure, over the episodes that did not fail and have it.
        counts: how many those are.
        saw_future: the different values of that column, in order.
        remarks: how many episodes have a note, by the note without its numbers.
        examples: up to two different notes of each such kind.
    """

    sums: pd.Series
    counts: pd.Series
    failed: int = 0
    first_failure: str = ""
    saw_future: dict[str, None] = field(default_factory=dict)
    remarks: Counter[str] = field(default_factory=Counter)
    examples: dict[str, list[str]] = field(default_factory=dict)

    def add(self, rows: pd.DataFrame, played: np.ndarray) -> None:
        """Count more rows, of which `played` marks those that did not fail."""
        values = rows[self.sums.index].to_numpy(float)[played]
        self.sums += np.nansum(values, axis=0)
        self.counts += np.isfinite(values).sum(axis=0)
        self.saw_future |= dict.fromkeys(rows["saw_future"].unique())
        self.failed += int((~played).sum())
        if not self.first_failure and not played.all():
            failure = rows.iloc[played.argmin()]
            self.first_failure = f"Episode {failure['episode']}: {failure['error']}"
        for note, count in Counter(rows["note"].tolist()).items():
            for remark in filter(None, note.split("; ")):
                self.remarks[kind := re.sub(r"\d+", "", remark)] += count
                self.examples[kind] = list(dict.fromkeys([*self.examples.get(kind, []), remark]))[:2]


class Tally:
    """The `kept` columns for each policy and episode, and totals of the `totalled` ones. A failed episode is NaN.

    Attributes:
        values: by column and label, [episode].
        bound: [episode], the tightest proven bound, or NaN.
        solved: [episode], whether a policy that saw the future played it.
    """

    def __init__(
        self, labels: list[str], episodes: int, score: Score, kept: Sequence[str], totalled: Sequence[str]
    ) -> None:
        self.score = score
        self.values = {name: {label: np.full(episodes, np.nan) for label in labels} for name in ("score", *kept)}
        self.totals = {label: Totals(pd.Series(0.0, totalled), pd.Series(0, totalled)) for label in labels}
        self.bound, self.weather_block, self.gain_db, self.slots = np.full((4, episodes), np.nan)
        self.solved = np.zeros(episodes, bool)

    def add(self, rows: pd.DataFrame) -> None:
        """Take in rows of episodes that are all of one policy."""
        label, episode = rows["policy"].iloc[0], rows["episode"].to_numpy()
        played = (rows["error"] == "").to_numpy(bool)
        for name, by_label in self.values.items():
            by_label[label][episode] = rows[name]
        self.bound[episode] = self.score.tightest([self.bound[episode], rows["bound"]])
        self.weather_block[episode] = np.fmax(self.weather_block[episode], rows["weather_block"])
        self.gain_db[episode], self.slots[episode] = rows["gain_db"], rows["slots"]
        self.solved[episode] |= played & (rows["saw_future"] == "yes").to_numpy(bool)
        self.totals[label].add(rows, played)
