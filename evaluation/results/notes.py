"""What a reader of the numbers must know, and the check that no policy has passed a proven bound."""

import hashlib
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from ...baselines.solution import BOUND_TOLERANCE
from ..statistics.summary import Comparison, Manifest
from ..statistics.tally import Tally

_BEST_KNOWN = "best-known"


class BoundError(RuntimeError):
    """A schedule beats a proven upper bound, so the bound or the physics is wrong, and so may every share be."""


def check_bound(tally: Tally, where: str) -> None:
    """Raise `BoundError` for the first episode above its bound. `where` names the sweep point."""
    for label, utility_bps in tally.utility_bps.items():
        for episode in np.flatnonzero(utility_bps > tally.bound_bps * (1 + BOUND_TOLERANCE)):
            raise BoundError(
                f"{label} reaches {utility_bps[episode]:.9g} bit/s in episode {episode}{where}, above the proven bound "
                f"of {tally.bound_bps[episode]:.9g}: unless an own link or utility is not monotone, "
                "this is a fault in ehrelay; please report it with results.json"
            )


@dataclass
class _PolicyNotes:
    episodes: int = 0
    failed: int = 0
    first_failure: str = ""
    remarks: Counter[str] = field(default_factory=Counter)
    examples: defaultdict[str, dict[str, None]] = field(default_factory=lambda: defaultdict(dict))
    records: int = 0
    best_record: tuple[float, str] = (0.0, "")  # by how many bit/s, and in words

    def lines(self, label: str) -> list[str]:
        lines = []
        if self.failed:
            lines.append(
                f"{label} FAILED in {self.failed} of {self.episodes} episodes, which its figures and comparisons "
                f"leave out. {self.first_failure}"
            )
        for kind, count in sorted(self.remarks.items()):
            first, *others = self.examples[kind]
            lines.append(f"{label}, in {count} of {self.episodes} episodes: {'for example, ' * bool(others)}{first}")
        if self.records:
            lines.append(
                f"New record: {label} beats {_BEST_KNOWN} in {self.records} of {self.episodes} episodes, within the "
                f"proven bound; by most in {self.best_record[1]}."
            )
        return lines


class Notes:
    """Gathers the notes of a run, one sweep point at a time."""

    def __init__(self, manifest: Manifest) -> None:
        self._manifest = manifest
        self._policies = {policy["label"]: _PolicyNotes() for policy in manifest["policies"]}
        self._bounded = self._episodes = 0
        self._points_by_scores: defaultdict[str, list[str]] = defaultdict(list)
        self._lacks_best_slots = False
        self._groups: dict[str, int] = {}  # the fewest at any point, by what their episodes have in common

    def add(self, comparison: Comparison, where: str) -> None:
        """Take in a point that has passed `check_bound`."""
        tally = comparison.tally
        self._bounded += int(np.isfinite(tally.bound_bps).sum())
        self._episodes += tally.bound_bps.size
        causes = ["may share weather"] * bool(np.isfinite(tally.weather_block).any()) + ["are neighbours in a series"]
        for cause, group in zip(causes, np.atleast_2d(comparison.groups), strict=False):
            if (count := int(group.max()) + 1) < group.size:
                self._groups[cause] = min(count, self._groups.get(cause, count))
        for label, totals in tally.totals.items():
            own = self._policies[label]
            own.episodes += tally.bound_bps.size
            own.failed += totals.failed
            self._lacks_best_slots |= totals.counts["best_slot_bps"] < totals.counts["utility_bps"]
            own.first_failure = own.first_failure or totals.first_failure
            own.remarks += totals.remarks
            for kind, examples in totals.examples.items():
                own.examples[kind] |= dict.fromkeys(examples)
        self._add_records(tally, where)
        scores_bps = np.array(list(tally.utility_bps.values()))
        if (scores_bps > 0).any():
            self._points_by_scores[hashlib.sha256(scores_bps.data).hexdigest()].append(where)

    def _add_records(self, tally: Tally, where: str) -> None:
        holder = next((each["label"] for each in self._manifest["policies"] if each["source"] == _BEST_KNOWN), None)
        if holder is None:
            return
        known_bps = tally.utility_bps[holder]
        for label, utility_bps in tally.utility_bps.items():
            beaten = np.flatnonzero(utility_bps > known_bps * (1 + BOUND_TOLERANCE))
            if beaten.size:
                own, i = self._policies[label], beaten[(utility_bps - known_bps)[beaten].argmax()]
                words = f"episode {i}{where}, with {utility_bps[i]:.9g} against {known_bps[i]:.9g} bit/s"
                own.records += beaten.size
                own.best_record = max(own.best_record, (utility_bps[i] - known_bps[i], words))

    def lines(self) -> list[str]:
        """The notes, a sentence or two each."""
        lines = list(self._manifest["notes"])
        lines += [line for label, own in self._policies.items() for line in own.lines(label)]
        if alike := [points for points in self._points_by_scores.values() if len(points) > 1]:
            first, second, *_ = alike[0]
            lines.append(
                f"A swept key makes no difference at {sum(map(len, alike))} points: "
                f"each policy scores the same in every episode{first} as{second}."
            )
        if 0 < self._bounded < self._episodes:
            lines.append(
                f"Shares of the bound cover only the {self._bounded} of {self._episodes} episodes that have one."
            )
        if self._lacks_best_slots:
            lines.append("An earlier release played this run, so its intervals do not allow for unseen losses.")
        lines += [f"Episodes that {cause} count together, in {count} groups." for cause, count in self._groups.items()]
        return lines
