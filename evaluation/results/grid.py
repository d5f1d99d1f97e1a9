"""What was asked of an evaluation, as tables and figures show it: its sweep, and its title."""

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import pandas as pd

from ...envs.tasks.score import Score
from ...support.fingerprint import OWN_CODE
from ...support.units import prefixed_unit
from . import words
from .manifest import Manifest
from .units import ShownUnit

Cell = str | float

_TAKEN = ("slots",)  # scenario keys that are also columns of episodes.csv
_SWEPT = "swept_"  # before such a key


def column_of(key: str) -> str:
    """The column that holds a swept key."""
    return _SWEPT + key if key in _TAKEN else key


@dataclass(frozen=True, eq=False)
class Grid:
    """The sweep of a manifest. A point is one value of each axis, and the keys of one axis move together."""

    manifest: Manifest

    method_options: ClassVar[frozenset[str]] = frozenset({"plan_on"})  # with these, a solver is another method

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

    @cached_property
    def short_names(self) -> dict[str, str]:
        """By label, the policies' names for a paper: without their options, where no other policy then has that name.

        A label that the user chose stays, and so does one whose options make a solver another method.
        """
        policies = self.manifest["policies"]
        names = {
            each["label"]: each["source"]
            for each in policies
            if each["label"].startswith(f"{each['source']},") and self.method_options.isdisjoint(each["options"])
        }
        taken = Counter(name for each in policies for name in {each["label"], each["source"], each["pool"]})
        return {label: name for label, name in names.items() if taken[name] == 1}

    def key_at(self, point: int, key: str) -> Any:
        """A scenario key's value at a point, or None."""
        return (self.manifest["scenario"] | self.manifest["points"][point]).get(key)

    def owner(self, key: str) -> str:
        """The label of the policy whose option a swept key is. It is empty for a key of the scenario."""
        return key.rpartition(".")[0] if key in self.manifest["swept_options"] else ""

    def bound_rests_on_claim(self, point: int) -> bool:
        """Whether a bound at this point holds only if the user's own code is as monotone as it claims."""
        return self.manifest["utility"].startswith(OWN_CODE)

    @cached_property
    def score(self) -> Score:
        """The name, unit and direction of the run's scores."""
        return Score(**self.manifest["score"])

    def score_unit(self, summary: pd.DataFrame, is_fixed: bool = False) -> ShownUnit:
        """That which suits the largest mean score, or if it `is_fixed`, that of the files."""
        largest = 1.0 if is_fixed else summary[self.score.column].max() * self.score.column_size
        return ShownUnit(*prefixed_unit(largest, self.score.unit), self.score.column_size)

    def score_title(self, unit: str) -> str:
        """The words for the score, with the unit that it is shown in."""
        return words.Quantity(self.score.title, unit).label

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
