"""A relay run's episodes and statistics: outage, energy, and the columns under their released names."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...envs import InputError, Scenario, Schedule
from ...support.units import MEGA
from ..results import format1
from ..results.folder import ResultsFolder
from ..results.format2 import RENAMED
from ..results.journal import Block, Entry
from ..results.rows import CONTEXT, COUNTS, EpisodeRows
from ..statistics.groups import episode_groups
from ..statistics.intervals import Interval, Sample, share_interval
from ..statistics.summary import Comparison, Row, columns, members_by_label, ratio
from .grid import RelayGrid
from .outage_interval import outage_interval, throughput_interval

TERMINALS = {"either": slice(0, 2), "S1": slice(0, 1), "S2": slice(1, 2)}

_MEASURES = (
    "worst_slot_mbps",
    "outage",
    "fairness",
    "bits",
    "consumed_j",
    "rf_j",
    "renewable_j",
    "spilled_j",
    "denied",
)
# In both files, columns are added at the end, so that those of earlier releases keep their places.
_EPISODE_COLUMNS = (
    *("policy", "episode", "utility_bps", "seconds", "cpu_seconds", "rate_mbps", *_MEASURES, "upper_bound_bps"),
    *(*COUNTS, *CONTEXT, "best_slot_bps", "gain_db", "score"),
)
_WITH_LIMITS = ("rate_mbps", "of_reference", "of_best", "of_bound")
_SUMMARY_COLUMNS = (
    *("policy", "seeds", "episodes", "failed", *(name + end for name in _WITH_LIMITS for end in ("", "_low", "_high"))),
    *("saw_future", "seconds", "cpu_seconds", "decision_seconds", "worst_slot_mbps", "outage", "fairness", "denied"),
    *(
        "bits_per_j",
        "rf_share",
        "spill_share",
        "unfinished",
        "gp_fallbacks",
        "gp_failures",
        "outage_low",
        "outage_high",
    ),
    *("bound_mbps", "bound_mbps_low", "bound_mbps_high", "bits_per_j_low", "bits_per_j_high"),
)


def _outage_shares(rate_bps: np.ndarray, one_way: bool, below_bps: float, terminal: str = "either") -> np.ndarray:
    """Each episode's share of slots in outage, from rates [episode, slot, terminal]. One-way, S1 has NaN."""
    if one_way and terminal == "S1":
        return np.full(len(rate_bps), np.nan)
    below = rate_bps[:, :, TERMINALS["S2" if one_way else terminal]] < below_bps
    return (below[..., 0] | below[..., -1]).mean(axis=1)


class RelayComparison(Comparison):
    """It adds outage and energy, and gives a throughput the interval of its outage."""

    def __init__(self, rows: "RelayRows", point: int) -> None:
        super().__init__(rows.tally(point, "outage", "bits", "consumed_j"), rows.grid.manifest, rows.measures)
        independent = [label for label in rows.labels if rows.grid.independent_slots(label, point)]
        self._trials = dict.fromkeys(independent, self.tally.slots)
        served_bps = rows.grid.served_bps(point)
        self._most_mbps = self._served_mbps(served_bps) if served_bps else 0.0

    def _served_mbps(self, served_bps: float) -> float:
        """rate / (1 − outage) of any episode that has a rate: given instances may not have the scenario's receivers."""
        scores, outages = self.tally.values["score"], self.tally.values["outage"]
        with np.errstate(invalid="ignore"):
            seen_bps = [scores[label] / self.tally.slots / (1 - outages[label]) for label in scores]
        return float(np.nan_to_num(np.fmax.reduce(np.ravel(seen_bps)), nan=served_bps)) / MEGA

    def mean_score(self, sample: Sample, label: str = "") -> Interval:
        if self._most_mbps:
            return throughput_interval(sample.values, self._most_mbps, self.groups, self._trials.get(label))
        return super().mean_score(sample)

    def _efficiency(self, label: str) -> Interval:
        """The interval of mean bits over mean energy, about the plain ratio, which a pool's IQM may differ from."""
        bits_per_j = ratio(self.total("bits", label), self.total("consumed_j", label))
        value, low, high = share_interval(self.values("bits", label), self.values("consumed_j", label), self.groups)
        return Interval(bits_per_j, bits_per_j + low - value, bits_per_j + high - value).clipped(0)

    def row(self, label: str) -> Row:
        harvest_j = self.total("rf_j", label) + self.total("renewable_j", label)
        return {
            **super().row(label),
            **{name: self.mean(name, label) for name in ("worst_slot_mbps", "fairness", "denied")},
            **columns("outage", outage_interval(self.values("outage", label), self.groups, self._trials.get(label))),
            **columns("bits_per_j", self._efficiency(label)),
            "rf_share": ratio(self.total("rf_j", label), harvest_j),
            "spill_share": ratio(self.total("spilled_j", label), harvest_j),
        }


class RelayRows(EpisodeRows):
    """Outages are counted from the stored rates, so another threshold plays nothing again."""

    taken_names = (*EpisodeRows.taken_names, *_EPISODE_COLUMNS, *_SUMMARY_COLUMNS)
    grid: RelayGrid

    def __init__(self, stored: ResultsFolder, grid: RelayGrid) -> None:
        self._outages: dict[int, np.ndarray] = {}  # by where a block begins: a large run's rows are read several times
        super().__init__(stored, grid)

    def _family_measures(self) -> list[str]:
        return []

    @property
    def numbers(self) -> list[str]:
        return [*super().numbers, *_MEASURES]

    def _stored_measures(self, entry: Entry) -> dict[str, np.ndarray]:
        measures = super()._stored_measures(entry)
        if entry.error or self.stored.manifest["format"] == 1:  # which has its outages, and no rates
            return measures
        if entry.at not in self._outages:
            self._outages[entry.at] = _outage_shares(*self.rates(entry, measures), self.grid.outage_bps(entry.point))
        return measures | {"outage": self._outages[entry.at]}

    def _published(self, rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows.assign(denied=rows["denied"].astype("Int64"))
        return pd.DataFrame({name: rows[RENAMED.get(name, name)] for name in (*_EPISODE_COLUMNS, *self.measures)})

    def comparison(self, point: int) -> Comparison:
        return RelayComparison(self, point)

    def ordered(self, summary: pd.DataFrame) -> pd.DataFrame:
        return summary[list(dict.fromkeys([*self.grid.columns, *_SUMMARY_COLUMNS, *summary]))]

    def rates(self, entry: Entry, measures: dict[str, np.ndarray] | None = None) -> tuple[np.ndarray, bool]:
        """A played block's rates [episode, slot, terminal], and whether only S2 receives, as its `measures` say."""
        journal = self.stored.journal
        measures = measures or journal.measures(entry)
        if self.stored.manifest["format"] == 1:
            return self._with_replayed_rates(Block(entry, measures, journal.arrays(entry))), False
        one_way = measures.get("one_way", np.zeros(1))[0] > 0
        return journal.arrays(entry, "rate_bps")["rate_bps"], one_way

    def _with_replayed_rates(self, block: Block) -> np.ndarray:
        manifest, entry = self.stored.manifest, block.entry
        try:
            if manifest["partition"] == "given":
                raise InputError("its instances are not in it")
            scenario = Scenario.from_dict(manifest["scenario"] | manifest["points"][entry.point])
            instance = scenario.sample(manifest["seed"], manifest["partition"], entry.episodes.start)
            if (whole := format1.with_rates(block, instance)) is None:
                raise InputError("its scenario now draws other episodes")
        except InputError as error:
            cause = f"{self.stored.path} is of format 1, which keeps no rates, and {error}"
            raise InputError(f"{cause}: repeat its command") from None
        return whole.arrays["rate_bps"]

    def schedules(self, point: int, label: str) -> Iterator[Schedule | None]:
        """Each episode's in turn, with None for one that failed."""
        for entry in self.stored.finished(point, label):
            arrays = self.stored.journal.arrays(entry, "selected", "split", "power_w")
            for index in range(len(entry.episodes)):
                yield Schedule(*(arrays[name][index] for name in ("selected", "split", "power_w"))) if arrays else None

    def outage(self, threshold_mbps: float | None, terminal: str) -> pd.DataFrame:
        """The summary's outage columns, counted anew from the rates of each slot."""
        if terminal == "S1" and self.grid.all_one_way:
            raise InputError("terminal = 'S1' is not allowed: with one-way relaying, only S2 receives")
        frames = []
        for point in range(len(self.grid.cells)):
            below_bps, shares = (
                self.grid.outage_bps(point, threshold_mbps),
                np.full((len(self.labels), self.episodes), np.nan),
            )
            for policy, label in enumerate(self.labels):
                for entry in (each for each in self.stored.finished(point, label) if not each.error):
                    shares[policy, entry.episodes] = _outage_shares(*self.rates(entry), below_bps, terminal)
            tally, rows = self.tally(point), []
            groups = episode_groups(tally.weather_block, tally.gain_db)
            for label, members in members_by_label(self.stored.manifest).items():
                trials = tally.slots if self.grid.independent_slots(label, point) else None
                interval = outage_interval(shares[list(map(self.labels.index, members))], groups, trials)
                rows.append({"policy": label, **columns("outage", interval)})
            frames.append(self.grid.labelled(point, pd.DataFrame(rows)))
        return pd.concat(frames, ignore_index=True)
