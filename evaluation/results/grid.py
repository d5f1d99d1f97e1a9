"""What was asked of an evaluation, as tables and figures show it: its sweep, and its title."""

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import pandas as pd

from ...baselines.inner.problem import Variant
from ...support.fingerprint import OWN_CODE
from ...support.units import rate_unit_for
from ..statistics.metrics import threshold_bps
from . import words
from .manifest import Manifest

Cell = str | float

_TAKEN = ("slots",)  # scenario keys that are also columns of episodes.csv
_SWEPT = "swept_"  # before such a key
_OTHER_METHOD = {"plan_on", *(option.name for option in fields(Variant))}


def column_of(key: str) -> str:
    """The column that holds a swept key."""
    return _SWEPT + key if key in _TAKEN else key


@dataclass(frozen=True, eq=False)
class Grid:
    """The sweep of a manifest. A point is one value of each axis, and the keys of one axis move together."""

    manifest: Manifest

    @property
    def axes(self) -> list[list[str]]:
        """The keys of each axis, the x axis first. Empty without a sweep."""
        return self.manifest["sweep_axes"]

    @property
    def keys(self) -> list[str]:
        """Every swept key."""
        return [key for axis in self.axes for key in axis]

    @property
    def columns(self) -> list[str]:
        """The columns with which each table starts."""
        return [column_of(key) for key in self.keys]

    @cached_property
    def cells(self) -> list[dict[str, Cell]]:
        """What those columns hold at each point. A column is all numbers, or else all text."""
        points = self.manifest["points"]
        cells: list[dict[str, Cell]] = [{} for _ in points]
        for key in self.keys:
            numeric = all(isinstance(point[key], int | float) for point in points)
            for cell, point in zip(cells, points, strict=True):
                cell[column_of(key)] = point[key] if numeric else "none" if point[key] is None else str(point[key])
        return cells

    def labelled(self, point: int, frame: pd.DataFrame) -> pd.DataFrame:
        """The frame, with the point's columns in front."""
        return frame.assign(**self.cells[point])[[*self.columns, *frame]] if self.axes else frame

    def at(self, points: Collection[int], name: Callable[[str], str] = str) -> str:
        """Some points as the end of a sentence: ` at distance_m = 3 or 5`. It is empty if these are all the points.

        An axis is left out if it makes no difference to which points are meant. `name` gives the words for a key.
        """
        everywhere, keys = self.manifest["points"], self.keys
        for axis in self.axes:
            others = [key for key in keys if key not in axis]
            rests = [repr([place[key] for key in others]) for place in everywhere]
            chosen = {rests[point] for point in points}
            if sum(rest in chosen for rest in rests) == len(points):
                keys = others
        return words.places_text([everywhere[point] for point in sorted(points)], keys, name)

    def noted(self, note: str, points: Collection[int]) -> str:
        """A note that begins with the points at which it holds, unless it does at all."""
        where = self.at(points)
        return f"Only{where}: {note}" if where else note

    @property
    def leading_labels(self) -> list[str]:
        """The policies, with a pool standing for its members."""
        return list(dict.fromkeys(each["pool"] or each["label"] for each in self.manifest["policies"]))

    def trait(self, name: str, label: str, point: int) -> str:
        """A policy's `action_mode` or `plays_as` at a point, or the different ones of a pool's members."""
        policies = [each for each in self.manifest["policies"] if label in (each["label"], each["pool"])]
        return "/".join(dict.fromkeys(each[name][point] for each in policies if name in each))

    def independent_slots(self, label: str, point: int) -> bool:
        """Whether all slots that a policy played at a point are independent. A pool's members share theirs."""
        policies = [each for each in self.manifest["policies"] if "independent_slots" in each]
        return any(each["label"] == label and each["independent_slots"][point] for each in policies)

    @cached_property
    def short_names(self) -> dict[str, str]:
        """By label, the policies' names for a paper: without their options, where no other policy then has that name.

        A label that the user chose stays, and so does one whose options make a solver another method.
        """
        policies = self.manifest["policies"]
        names = {
            each["label"]: each["source"]
            for each in policies
            if each["label"].startswith(f"{each['source']},") and _OTHER_METHOD.isdisjoint(each["options"])
        }
        taken = Counter(name for each in policies for name in {each["label"], each["source"], each["pool"]})
        return {label: name for label, name in names.items() if taken[name] == 1}

    def _key(self, point: int, key: str) -> Any:
        return (self.manifest["scenario"] | self.manifest["points"][point]).get(key)

    def has_own_code(self, point: int) -> bool:
        """Whether the link or the utility at this point is the user's."""
        names = self.manifest["utility"], self._key(point, "forwarding")
        return self.manifest.get("own_link_in_instances") or any(str(name).startswith(OWN_CODE) for name in names)

    def one_way(self, point: int) -> bool:
        """Whether only S2 receives at this point, by the scenario."""
        return self._key(point, "relaying") == "one-way"

    @property
    def all_one_way(self) -> bool:
        """Whether that holds at every point."""
        return all(map(self.one_way, range(len(self.cells))))

    @property
    def bandwidth_hz(self) -> float:
        """The widest band that was played. Given instances have their own, which the manifest then holds."""
        return self.manifest.get("bandwidth_hz") or max(self._key(i, "bandwidth_hz") for i in range(len(self.cells)))

    @property
    def outage_leads(self) -> bool:
        """Whether outage is counted at the utility's target, and so is what the policies minimise."""
        return self.manifest["outage_mbps"] is None

    def outage_bps(self, point: int, threshold_mbps: float | None = None) -> float:
        """The rate below which a slot at this point is an outage, at the run's own threshold or another."""
        return threshold_bps(threshold_mbps or self.manifest["outage_mbps"], self._key(point, "target_rate_bps"))

    def served_bps(self, point: int) -> float:
        """Where outage leads, what a slot that meets the target is worth at this point. Otherwise 0."""
        if not self.outage_leads:
            return 0.0
        return self._key(point, "target_rate_bps") * (1 if self.one_way(point) else 2)

    def outage_text(self, threshold_mbps: float | None = None) -> str:
        """That rate in words, for all points."""
        if "target_rate_bps" in self.keys and self.outage_leads and threshold_mbps is None:
            return "the target"
        below_bps = float(f"{self.outage_bps(0, threshold_mbps):g}")  # without its tolerance
        return rate_unit_for(below_bps, self.bandwidth_hz).text(below_bps)

    @property
    def rate_title(self) -> str:
        """The words of `rate_mbps` with its stored unit, for a figure that draws that column as it is."""
        return self.score_title("Mbit/s")

    def score_title(self, unit: str) -> str:
        """The words of `rate_mbps`, with the unit that it is shown in."""
        return words.rate_title(self.manifest["utility"], self.all_one_way, unit)

    @property
    def scenario_title(self) -> str:
        """The scenario's name, with what was changed in it."""
        changed = words.settings_text(self.manifest["changed"])
        return self.manifest["scenario"]["name"] + (f" with {changed}" if changed else "")

    @property
    def episodes_title(self) -> str:
        """The utility and the episodes."""
        return self.title_of_episodes(self.manifest["episodes"])

    def title_of_episodes(self, count: int) -> str:
        """The same, for only the first so many."""
        partition = self.manifest["partition"]
        return f"utility {words.value_text(self.manifest['utility'])}, {count:,} {partition} episode{'s' * (count > 1)}"

    @property
    def heading(self) -> str:
        """All of that in one line, with the seed."""
        return f"{self.scenario_title}, {self.episodes_title}, seed {self.manifest['seed']}"
