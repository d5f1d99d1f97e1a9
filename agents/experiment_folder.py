"""An experiment's folder: `experiment.json`, and a run folder for each point of a sweep and each seed."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..envs.tasks.task import Task
from ..support.errors import InputError
from ..support.files import check_format, read_json, write_atomic
from ..support.fingerprint import OWN_CODE, digest
from ..support.own_code import name_with_attributes, plain
from .run_folder import CHECKPOINT_FILE, RUN_FILE, Run

FORMAT = 1
EXPERIMENT_FILE = "experiment.json"
_NAME_LENGTH = 80  # file systems limit it

Values = Mapping[str, object]  # of the swept keys at one point, as plain data


def point_text(point: Values) -> str:
    """For messages: `distance_m = 3.0, relays = 2`."""
    return ", ".join(f"{key} = {value}" for key, value in point.items())


def run_name(point: Values, seed: int) -> str:
    """A run's folder within the experiment's, such as `distance_m-3.0/seed-0`. An unsafe name gets a hash."""
    name = "_".join(f"{key}-{point[key]}" for key in sorted(point))
    if (safe := re.sub(r"[^a-z0-9_.+-]+", "_", name.lower())[:_NAME_LENGTH].rstrip(".")) != name:
        name = f"{safe}-{digest(point)[:8]}"
    return f"{name}/seed-{seed}".removeprefix("/")


def is_finished(folder: Path) -> bool:
    """Whether a run folder's training has ended."""
    ended = (folder / RUN_FILE).exists() and not (folder / CHECKPOINT_FILE).exists()
    return ended and bool(Run.load(folder).progress.get("finished"))


@dataclass
class Experiment:
    """The content of `experiment.json`.

    Attributes:
        scenario: before any key was swept, as `Task.keys` gives it.
        utility: its name; that of the first point, if `default_utility` is swept.
        keys: the swept keys, sorted.
        points: their values, wherever a run was asked for.
        seeds: those that were asked for, at any point.
    """

    scenario: dict[str, Any]
    utility: str
    keys: list[str]
    points: list[Values] = field(default_factory=list)
    seeds: list[int] = field(default_factory=list)

    def point_of(self, task: Task, swept: Values) -> Values:
        """The values of the experiment's keys in a task, which may be the point `swept` of another sweep."""
        point = {}
        for key in self.keys:
            point[key] = swept.get(key, plain(value := task.value(key) if task.has_key(key) else None))
            # A sweep adds an object's attributes to its name only if it has several objects of that class.
            is_own = str(point[key]).startswith(OWN_CODE)
            if is_own and any(each[key] == name_with_attributes(value) for each in self.points):
                point[key] = name_with_attributes(value)
        return point

    def save(self, folder: Path) -> None:
        """Write the file, whole or not at all."""
        write_atomic(folder / EXPERIMENT_FILE, json.dumps({"format": FORMAT, **vars(self)}, indent=1) + "\n")

    @classmethod
    def load(cls, folder: Path) -> "Experiment":
        """Read and check the folder's file."""
        path = folder / EXPERIMENT_FILE
        data = read_json(path)
        check_format(data, FORMAT, path)
        kinds = {"scenario": dict, "utility": str, "keys": list, "points": list, "seeds": list}
        if wrong := [key for key, kind in kinds.items() if not isinstance(data.get(key), kind)]:
            raise InputError(f"{path} lacks {', '.join(wrong)}: use a folder that ehrelay-train wrote")
        return cls(**{key: data[key] for key in kinds})
