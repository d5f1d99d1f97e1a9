"""What a relay run's manifest says of its rates, their unit, and their outage."""

from dataclasses import fields, replace
from functools import cached_property

import pandas as pd

from ...baselines.inner.problem import Variant
from ...envs.system.utility import TARGET_TOLERANCE, Utility
from ...envs.tasks.score import Score
from ...support.fingerprint import OWN_CODE
from ...support.units import MEGA, RATES, rate_unit_for
from ..results.grid import Grid
from ..results.units import ShownUnit

PER_HZ = "bit/s/Hz"
RATE_UNITS = ("auto", *RATES, PER_HZ)


class RelayGrid(Grid):
    """The sweep of a run of the relay family."""

    method_options = Grid.method_options | {option.name for option in fields(Variant)}

    def bound_rests_on_claim(self, point: int) -> bool:
        has_own_link = self.manifest.get("own_link_in_instances") or str(self.key_at(point, "forwarding")).startswith(
            OWN_CODE
        )
        return has_own_link or super().bound_rests_on_claim(point)

    @cached_property
    def score(self) -> Score:
        """Its title depends on whether any point is two-way."""
        return replace(
            Score(**self.manifest["score"]), title=Utility.named(self.manifest["utility"]).title(self.all_one_way)
        )

    def rate_unit(self, summary: pd.DataFrame, is_fixed: bool = False) -> ShownUnit:
        """The run's own. Without one, Mbit/s if it `is_fixed`, and else the one that suits the largest mean rate."""
        asked = self.manifest.get("rate_unit", "Mbit/s" if is_fixed else "auto")
        if asked == PER_HZ:
            return ShownUnit(asked, None if "bandwidth_hz" in self.keys else self.bandwidth_hz, MEGA)
        if asked in RATES:
            return ShownUnit(asked, RATES[asked], MEGA)
        largest_bps = summary["rate_mbps" if self.score.unit else "worst_slot_mbps"].max() * MEGA
        return ShownUnit(*rate_unit_for(largest_bps, self.bandwidth_hz), MEGA)

    def score_unit(self, summary: pd.DataFrame, is_fixed: bool = False) -> ShownUnit:
        """Under an own utility, a score is no rate."""
        return self.rate_unit(summary, is_fixed) if self.score.unit else super().score_unit(summary, is_fixed)

    def independent_slots(self, label: str, point: int) -> bool:
        """Whether all slots that a policy played at a point are independent. A pool's members share theirs."""
        policies = [each for each in self.manifest["policies"] if "independent_slots" in each]
        return any(each["label"] == label and each["independent_slots"][point] for each in policies)

    def one_way(self, point: int) -> bool:
        """Whether only S2 receives at this point, by the scenario."""
        return self.key_at(point, "relaying") == "one-way"

    @property
    def all_one_way(self) -> bool:
        """Whether that holds at every point."""
        return all(map(self.one_way, range(len(self.cells))))

    @property
    def bandwidth_hz(self) -> float:
        """The widest band that was played. Given instances have their own, which the manifest then holds."""
        return self.manifest.get("bandwidth_hz") or max(self.key_at(i, "bandwidth_hz") for i in range(len(self.cells)))

    @property
    def outage_leads(self) -> bool:
        """Whether outage is counted at the utility's target, and so is what the policies minimise."""
        return self.manifest["outage_mbps"] is None

    def outage_bps(self, point: int, threshold_mbps: float | None = None) -> float:
        """The rate below which a slot at this point is an outage, at the run's own threshold or another."""
        mbps = threshold_mbps or self.manifest["outage_mbps"]
        rate_bps = self.key_at(point, "target_rate_bps") if mbps is None else mbps * MEGA
        return rate_bps * (1 - TARGET_TOLERANCE)  # as under `throughput`

    def served_bps(self, point: int) -> float:
        """Where outage leads, what a slot that meets the target is worth at this point. Otherwise 0."""
        if not self.outage_leads:
            return 0.0
        return self.key_at(point, "target_rate_bps") * (1 if self.one_way(point) else 2)

    def outage_text(self, threshold_mbps: float | None = None) -> str:
        """That rate in words, for all points."""
        if "target_rate_bps" in self.keys and self.outage_leads and threshold_mbps is None:
            return "the target"
        below_bps = float(f"{self.outage_bps(0, threshold_mbps):g}")  # without its tolerance
        return rate_unit_for(below_bps, self.bandwidth_hz).text(below_bps)
