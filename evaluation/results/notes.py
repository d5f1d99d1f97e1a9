"""What a reader of the numbers must know."""

import hashlib
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from ...baselines.solution import BOUND_TOLERANCE
from ..statistics.summary import Comparison
from ..statistics.tally import Tally
from .grid import Grid
from .manifest import FORMAT

_BEST_KNOWN = "best-known"


@dataclass
class _PolicyNotes:
    episodes: int = 0
    failed: int = 0
    first_failure: str = ""
    failed_at: list[int] = field(default_factory=list)
    remarked_at: defaultdict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    remarks: Counter[str] = field(default_factory=Counter)
    examples: defaultdict[str, dict[str, None]] = field(default_factory=lambda: defaultdict(dict))
    undefined: Counter[str] = field(default_factory=Counter)  # episodes, by the measure that is NaN in them
    records: int = 0
    best_record: tuple[float, str] = (0.0, "")  # by how much, and in words

    def lines(self, label: str, grid: Grid) -> list[str]:
        lines = []
        if self.failed:
            lines.append(
                f"{label} FAILED in {self.failed} of {self.episodes} episodes{grid.at(self.failed_at)}, "
                f"which its figures and comparisons leave out. {self.first_failure}"
            )
        for kind, count in sorted(self.remarks.items()):
            first, *others = self.examples[kind]
            where = f"in {count} of {self.episodes} episodes{grid.at(self.remarked_at[kind])}"
            lines.append(f"{label}, {where}: {'for example, ' * bool(others)}{first}")
        for name, count in self.undefined.items():
            lines.append(f"{name} is NaN in {count} of {self.episodes} episodes of {label}, which its mean leaves out.")
        if self.records:
            lines.append(
                f"New record: {label} beats {_BEST_KNOWN} in {self.records} of {self.episodes} episodes, within the "
                f"proven bound; by most in {self.best_record[1]}."
            )
        return lines


class Notes:
    """Gathers the notes of a run, one sweep point at a time."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._manifest = grid, grid.manifest
        self._policies = {policy["label"]: _PolicyNotes() for policy in grid.manifest["policies"]}
        self._bounded = self._episodes = 0
        self._unbounded_at: list[int] = []
        self._points_by_scores: defaultdict[str, list[int]] = defaultdict(list)
        self._lacks_best_slots = False
        self._groups: defaultdict[str, dict[int, int]] = defaultdict(dict)  # how many, by their cause and the point

    def add(self, comparison: Comparison, point: int) -> None:
        """Take in a point."""
        tally = comparison.tally
        self._bounded += int(np.isfinite(tally.bound).sum())
        self._episodes += tally.bound.size
        if np.isnan(tally.bound).any():
            self._unbounded_at.append(point)
        causes = ["may share weather"] * bool(np.isfinite(tally.weather_block).any()) + ["are neighbours in a series"]
        for cause, group in zip(causes, np.atleast_2d(comparison.groups), strict=False):
            if (count := int(group.max()) + 1) < group.size:
                self._groups[cause][point] = count
        for label, totals in tally.totals.items():
            own = self._policies[label]
            own.episodes += tally.bound.size
            own.failed += totals.failed
            if totals.failed:
                own.failed_at.append(point)
            is_older = self._manifest["format"] < FORMAT
            self._lacks_best_slots |= is_older and totals.counts["best_slot"] < totals.counts["score"]
            own.undefined += Counter(
                {name: totals.counts["score"] - totals.counts[name] for name in comparison.measures}
            )
            own.first_failure = own.first_failure or totals.first_failure
            own.remarks += totals.remarks
            for kind, examples in totals.examples.items():
                own.examples[kind] |= dict.fromkeys(examples)
                own.remarked_at[kind].append(point)
        self._add_records(tally, point)
        scores = np.array(list(tally.values["score"].values()))
        if (scores > 0).any():
            self._points_by_scores[hashlib.sha256(scores.data).hexdigest()].append(point)

    def _add_records(self, tally: Tally, point: int) -> None:
        holder = next((each["label"] for each in self._manifest["policies"] if each["source"] == _BEST_KNOWN), None)
        if holder is None:
            return
        score, known = tally.score, tally.values["score"][holder]
        for label, scores in tally.values["score"].items():
            beaten, gains = np.flatnonzero(score.beats(scores, known, BOUND_TOLERANCE)), score.gain(scores, known)
            if beaten.size:
                own, i = self._policies[label], beaten[gains[beaten].argmax()]
                words = f"episode {i}{self._grid.at([point])}, with {scores[i]:.9g} against {known[i]:.9g} {score.unit}"
                own.records += beaten.size
                own.best_record = max(own.best_record, (gains[i], words))

    def lines(self) -> list[str]:
        """The notes, a sentence or two each."""
        lines = list(self._manifest["notes"])
        lines += [line for label, own in self._policies.items() for line in own.lines(label, self._grid)]
        if alike := [points for points in self._points_by_scores.values() if len(points) > 1]:
            first, second = (self._grid.at([point]) for point in alike[0][:2])
            lines.append(
                f"A swept key makes no difference at {sum(map(len, alike))} points: "
                f"each policy scores the same in every episode{first} as{second}."
            )
        if 0 < self._bounded < self._episodes:
            covered = f"Shares of the bound cover only the {self._bounded} of {self._episodes} episodes that have one."
            where = self._grid.at(self._unbounded_at)
            lines.append(f"{covered} The others are{where}." if where else covered)
        if self._lacks_best_slots:
            lines.append("An earlier release played this run, so its intervals do not allow for unseen losses.")
        for cause, counts in self._groups.items():
            note = f"Episodes that {cause} count together, in {min(counts.values())} groups."
            lines.append(self._grid.noted(note, counts))
        return lines
