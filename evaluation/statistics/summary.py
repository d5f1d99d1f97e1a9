"""From the episodes of one sweep point to a row per policy, and a row per pair of policies."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .groups import episode_groups
from .intervals import UNKNOWN, Interval, Sample, difference_interval, mean_interval, paired_interval
from .tally import Tally

Row = dict[str, str | float]
Manifest = dict[str, Any]  # results.json, whose keys `load_results` lists


def members_by_label(manifest: Manifest) -> dict[str, list[str]]:
    """The table's rows in order: each policy stands for itself, and each pool, ahead of its members, for them all."""
    rows: dict[str, list[str]] = {}
    policies = manifest["policies"]
    for policy in policies:
        members = [each["label"] for each in policies if policy["pool"] and each["pool"] == policy["pool"]]
        if members:
            rows[policy["pool"]] = members
        rows |= {label: [label] for label in members or [policy["label"]]}
    return rows


def saw_future_at(summary: pd.DataFrame, point: int) -> pd.Series:
    """By label, the column `saw_future` at one sweep point. A summary has a row for each policy at each point."""
    return summary.set_index("policy").groupby("policy")["saw_future"].nth(point)


def columns(name: str, interval: Interval) -> dict[str, float]:
    """An interval as the three columns that the CSV files give it."""
    return {name: interval.value, f"{name}_low": interval.low, f"{name}_high": interval.high}


def ratio(top: float, bottom: float) -> float:
    """NaN where the bottom is 0."""
    return top / bottom if bottom else math.nan


class Comparison:
    """The policies on the episodes of one sweep point.

    Attributes:
        samples: by label, the scores as tables show them, [training seed, episode].
        measures: further columns of the tally, each of which gets a mean with its interval, and paired differences.
    """

    def __init__(self, tally: Tally, manifest: Manifest, measures: Sequence[str] = ()) -> None:
        self.tally, self.score, self.measures = tally, tally.score, measures
        self.reference, self.members = manifest["reference"], members_by_label(manifest)
        self.groups = episode_groups(tally.weather_block, tally.gain_db)
        shown = {label: self.score.shown(self.values("score", label), tally.slots) for label in self.members}
        worth = {label: self.score.shown(self.mean("best_slot", label), self.mean("slots", label)) for label in shown}
        largest = np.fmax.reduce(list(worth.values()))  # for a policy that never scored, and so shows no scale
        self.samples = {label: Sample(shown[label], worth[label] or largest) for label in shown}
        self.bound = Sample(self.score.shown(tally.bound, tally.slots), largest)
        # The best of causal policies alone says nothing of what is possible.
        self.best = np.where(tally.solved, self.score.best(np.vstack(list(shown.values()))), np.nan)

    def values(self, name: str, label: str) -> np.ndarray:
        """A column that the tally keeps, [training seed, episode]."""
        return np.stack([self.tally.values[name][member] for member in self.members[label]])

    def total(self, name: str, label: str) -> float:
        """Of a column, over a policy's or a pool's episodes. It is NaN if none of them has a value."""
        totals = [self.tally.totals[member] for member in self.members[label]]
        return sum(each.sums[name] for each in totals) if any(each.counts[name] for each in totals) else math.nan

    def mean(self, name: str, label: str) -> float:
        """Likewise."""
        return ratio(self.total(name, label), sum(self.tally.totals[each].counts[name] for each in self.members[label]))

    def mean_score(self, sample: Sample, label: str = "") -> Interval:
        """Of a policy's sample, or of the bound's."""
        return mean_interval(sample, self.groups).clipped(0)

    def _share(self, label: str, whole: Sample | np.ndarray) -> Interval:
        """A ratio of means, since an episode's score can be 0."""
        return paired_interval(self.score.share, [self.samples[label], whole], self.groups)

    def _share_of_reference(self, label: str) -> Interval:
        if not self.reference:
            return UNKNOWN
        share = self._share(label, self.samples[self.reference]).clipped(0)
        return Interval(1.0, 1.0, 1.0) if label == self.reference and share.value == 1 else share

    def _in_score_unit(self, shown: Interval, estimate: Callable[..., Interval], *samples: Sample) -> Interval:
        """The interval that `estimate` gave for these samples, in the score's own unit."""
        sizes = 1 / np.broadcast_to(self.score.shown(1.0, self.tally.slots), self.tally.slots.shape)
        if sizes.min() == sizes.max():
            return Interval(*(each * sizes[0] for each in shown))
        return estimate(*(Sample(values * sizes, worth * sizes.mean()) for values, worth in samples), self.groups)

    def _bound_columns(self) -> Row:
        """Unless every episode has a bound, it bounds no mean."""
        shown = self.mean_score(self.bound) if np.isfinite(self.bound.values).all() else UNKNOWN
        whole = self._in_score_unit(shown, mean_interval, self.bound) if math.isfinite(shown.value) else UNKNOWN
        return {**columns(self.score.bound_column, shown), **columns("bound", whole.clipped(0))}

    def row(self, label: str) -> Row:
        """A policy's or a pool's row of `summary.csv`, without the bound and the further measures."""
        totals, sample = [self.tally.totals[each] for each in self.members[label]], self.samples[label]
        shown = self.mean_score(sample, label)
        return {
            "policy": label,
            "seeds": len(totals),
            "episodes": int(np.isfinite(sample.values).all(axis=0).sum()),
            "failed": sum(each.failed for each in totals),
            **columns(self.score.column, shown),
            **columns("score", self._in_score_unit(shown, mean_interval, sample).clipped(0)),
            **columns("of_reference", self._share_of_reference(label)),
            **columns("of_best", self._share(label, self.best).clipped(0, 1)),
            **columns("of_bound", self._share(label, self.bound.values).clipped(0, 1)),
            "saw_future": "/".join(dict.fromkeys(seen for each in totals for seen in each.saw_future)),
            **{name: self.mean(name, label) for name in ("seconds", "cpu_seconds")},
            "decision_seconds": ratio(self.total("seconds", label), self.total("slots", label)),
            "decision_cpu_seconds": ratio(self.total("cpu_seconds", label), self.total("slots", label)),
            **{name: self.total(name, label) for name in ("unfinished", "gp_fallbacks", "gp_failures")},
        }

    def rows(self) -> Iterator[Row]:
        """The rows of `summary.csv`."""
        bound = self._bound_columns()
        for label in self.members:
            row = self.row(label) | bound
            for name in self.measures:
                row |= columns(name, mean_interval(self.values(name, label), self.groups))
            yield row

    def _differences(self, first: str, second: str) -> dict[str, Interval]:
        pair = self.samples[first], self.samples[second]
        shown = difference_interval(*pair, self.groups)
        found = {self.score.difference_column: shown, "score": self._in_score_unit(shown, difference_interval, *pair)}
        for name in self.measures:
            found[name] = difference_interval(self.values(name, first), self.values(name, second), self.groups)
        return found

    def differences(self) -> Iterator[Row]:
        """The rows of `differences.csv`: both orders of each pair that shares no member."""
        for first, second in itertools.combinations(self.members, 2):
            if not set(self.members[first]) & set(self.members[second]):
                forward: Row = {"policy": first, "minus": second}
                backward: Row = {"policy": second, "minus": first}
                for name, (value, low, high) in self._differences(first, second).items():
                    forward |= columns(name, Interval(value, low, high))
                    backward |= columns(name, Interval(0.0 - value, 0.0 - high, 0.0 - low))
                yield from (forward, backward)
