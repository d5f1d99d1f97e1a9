"""What the statistics need of one sweep point's episodes, gathered piece by piece so that the rows need not be kept."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .metrics import MEASURES

_TOTALLED = [*MEASURES, "best_slot_bps", "slots"]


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

    sums: pd.Series = field(default_factory=lambda: pd.Series(0.0, _TOTALLED))
    counts: pd.Series = field(default_factory=lambda: pd.Series(0, _TOTALLED))
    failed: int = 0
    first_failure: str = ""
    saw_future: dict[str, None] = field(default_factory=dict)
    remarks: Counter[str] = field(default_factory=Counter)
    examples: dict[str, list[str]] = field(default_factory=dict)

    def add(self, rows: pd.DataFrame, played: np.ndarray) -> None:
        """Count more rows, of which `played` marks those that did not fail."""
        values = rows[_TOTALLED].to_numpy(float)[played]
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
    """Four numbers per policy and episode, five per episode, and totals of the rest. A failed episode is NaN.

    Attributes:
        utility_bps: by label, [episode].
        outage: by label, [episode].
        bits: by label, [episode], what was delivered. It serves only an interval, for which few digits do.
        consumed_j: by label, [episode], what the relays consumed; likewise.
        bound_bps: [episode], the lowest proven bound, or NaN.
        solved: [episode], whether a policy that saw the future played it.
    """

    def __init__(self, labels: list[str], episodes: int) -> None:
        self.utility_bps = {label: np.full(episodes, np.nan) for label in labels}
        self.outage = {label: np.full(episodes, np.nan) for label in labels}
        self.bits = {label: np.full(episodes, np.nan, np.float32) for label in labels}
        self.consumed_j = {label: np.full(episodes, np.nan, np.float32) for label in labels}
        self.totals = {label: Totals() for label in labels}
        self.bound_bps, self.weather_block, self.gain_db, self.slots = np.full((4, episodes), np.nan)
        self.solved = np.zeros(episodes, bool)

    def add(self, rows: pd.DataFrame) -> None:
        """Take in rows of `episodes.csv` that are all of one policy."""
        label, episode = rows["policy"].iloc[0], rows["episode"].to_numpy()
        played = (rows["error"] == "").to_numpy(bool)
        self.utility_bps[label][episode], self.outage[label][episode] = rows["utility_bps"], rows["outage"]
        self.bits[label][episode] = rows["bits"]
        self.consumed_j[label][episode] = rows["consumed_j"]
        self.bound_bps[episode] = np.fmin(self.bound_bps[episode], rows["upper_bound_bps"].to_numpy(float))
        self.weather_block[episode], self.slots[episode] = rows["weather_block"], rows["slots"]
        self.gain_db[episode] = rows["gain_db"]
        self.solved[episode] |= played & (rows["saw_future"] == "yes").to_numpy(bool)
        self.totals[label].add(rows, played)
