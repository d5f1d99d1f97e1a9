"""From the episodes of one sweep point to a row per policy, and a row per pair of policies."""

import itertools
import math
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from .groups import episode_groups
from .intervals import UNKNOWN, Interval, Sample, difference_interval, mean_interval, share_interval
from .metrics import MEGA, as_rate_mbps
from .outage import outage_interval, throughput_interval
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


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom else math.nan


class Comparison:
    """The policies on the episodes of one sweep point. `rates` holds each row's [training seed, episode], in Mbit/s.

    Where a slot is either in outage or worth one amount, as under `throughput`, `served_bps` is that amount.
    `independent` names the policies all of whose slots are independent.
    """

    def __init__(
        self, tally: Tally, manifest: Manifest, served_bps: float = 0.0, independent: Collection[str] = ()
    ) -> None:
        self._trials = dict.fromkeys(independent, tally.slots)
        self.tally, self.reference, self.members = tally, manifest["reference"], members_by_label(manifest)
        self._most_mbps = self._served_mbps(served_bps) if served_bps else 0.0
        self.rates = {
            label: as_rate_mbps(
                np.stack([tally.utility_bps[each] for each in members]), manifest["utility"], tally.slots
            )
            for label, members in self.members.items()
        }
        worth = {label: self._slot_worth_mbps(members, manifest["utility"]) for label, members in self.members.items()}
        largest = np.fmax.reduce(list(worth.values()))  # for a policy that never scored, and so shows no scale
        self.samples = {label: Sample(self.rates[label], worth[label] or largest) for label in worth}
        self.groups = episode_groups(tally.weather_block, tally.gain_db)
        self.bound = as_rate_mbps(tally.bound_bps, manifest["utility"], tally.slots)
        self._bound_interval = UNKNOWN  # unless every episode has a bound: else it bounds no mean
        if np.isfinite(self.bound).all():
            self._bound_interval = self._rate(Sample(self.bound, largest))
        # The best of causal policies alone says nothing of what is possible.
        self.best = np.where(tally.solved, np.fmax.reduce(np.vstack(list(self.rates.values()))), np.nan)

    def _slot_worth_mbps(self, members: list[str], utility: str) -> float:
        """What an episode's best slot adds to its rate, on average. NaN in folders of earlier releases."""
        totals = [self.tally.totals[each] for each in members]
        means = sum(each.sums for each in totals) / sum(each.counts for each in totals)
        return as_rate_mbps(means["best_slot_bps"], utility, means["slots"])

    def _served_mbps(self, served_bps: float) -> float:
        """rate / (1 − outage) of any episode that has a rate: given instances may not have the scenario's receivers."""
        tally = self.tally
        with np.errstate(invalid="ignore"):
            seen_bps = [tally.utility_bps[each] / tally.slots / (1 - tally.outage[each]) for each in tally.outage]
        return float(np.nan_to_num(np.fmax.reduce(np.ravel(seen_bps)), nan=served_bps)) / MEGA

    def _rate(self, sample: Sample, trials: np.ndarray | None = None) -> Interval:
        if self._most_mbps:
            return throughput_interval(sample.values, self._most_mbps, self.groups, trials)
        return mean_interval(sample, self.groups).clipped(0)

    def _share_of_reference(self, label: str) -> Interval:
        if not self.reference:
            return UNKNOWN
        share = share_interval(self.samples[label], self.samples[self.reference], self.groups).clipped(0)
        return Interval(1.0, 1.0, 1.0) if label == self.reference and share.value == 1 else share

    def _efficiency(self, label: str, bits_per_j: float) -> Interval:
        """The interval of mean bits over mean energy, about the plain ratio, which a pool's IQM may differ from."""
        bits = np.stack([self.tally.bits[each] for each in self.members[label]])
        consumed_j = np.stack([self.tally.consumed_j[each] for each in self.members[label]])
        value, low, high = share_interval(bits, consumed_j, self.groups)
        return Interval(bits_per_j, bits_per_j + low - value, bits_per_j + high - value).clipped(0)

    def _row(self, label: str, members: list[str]) -> Row:
        totals, rates = [self.tally.totals[each] for each in members], self.samples[label]
        total = {name: sum(each.sums[name] for each in totals) for name in totals[0].sums.index}
        count = {name: sum(each.counts[name] for each in totals) for name in total}
        harvest_j = total["rf_j"] + total["renewable_j"]
        trials = self._trials.get(label)
        outage = outage_interval(np.stack([self.tally.outage[each] for each in members]), self.groups, trials)
        efficiency = self._efficiency(label, _ratio(total["bits"], total["consumed_j"]))

        def means(*names: str) -> dict[str, float]:
            return {name: _ratio(total[name], count[name]) for name in names}

        return {
            "policy": label,
            "seeds": len(members),
            "episodes": int(np.isfinite(rates.values).all(axis=0).sum()),
            "failed": sum(each.failed for each in totals),
            **columns("rate_mbps", self._rate(rates, trials)),
            **columns("of_reference", self._share_of_reference(label)),
            **columns("of_best", share_interval(rates, self.best, self.groups).clipped(0, 1)),
            **columns("of_bound", share_interval(rates, self.bound, self.groups).clipped(0, 1)),
            "saw_future": "/".join(dict.fromkeys(seen for each in totals for seen in each.saw_future)),
            **means("seconds", "cpu_seconds"),
            "decision_seconds": _ratio(total["seconds"], total["slots"]),
            **means("worst_slot_mbps"),
            "outage": outage.value,
            **means("fairness", "denied"),
            "bits_per_j": efficiency.value,
            "rf_share": _ratio(total["rf_j"], harvest_j),
            "spill_share": _ratio(total["spilled_j"], harvest_j),
            **{
                name: total[name] if count[name] else math.nan for name in ("unfinished", "gp_fallbacks", "gp_failures")
            },
            # Columns are added at the end, so that those of earlier releases keep their places.
            "outage_low": outage.low,
            "outage_high": outage.high,
            **columns("bound_mbps", self._bound_interval),
            "bits_per_j_low": efficiency.low,
            "bits_per_j_high": efficiency.high,
            "decision_cpu_seconds": _ratio(total["cpu_seconds"], total["slots"]),
        }

    def rows(self) -> Iterator[Row]:
        """The rows of `summary.csv`."""
        return (self._row(label, members) for label, members in self.members.items())

    def differences(self) -> Iterator[Row]:
        """The rows of `differences.csv`: both orders of each pair that shares no member."""
        for first, second in itertools.combinations(self.members, 2):
            if not set(self.members[first]) & set(self.members[second]):
                gain = difference_interval(self.samples[first], self.samples[second], self.groups)
                loss = Interval(0.0 - gain.value, 0.0 - gain.high, 0.0 - gain.low)
                yield {"policy": first, "minus": second, **columns("difference_mbps", gain)}
                yield {"policy": second, "minus": first, **columns("difference_mbps", loss)}
