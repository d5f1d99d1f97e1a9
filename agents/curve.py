"""A learning curve: `curve.csv`, and a snapshot of the agent at each of its points."""

import csv
import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ..envs.tasks.playing import validation_score
from ..envs.tasks.policy import Policy
from ..envs.tasks.task import Task
from ..support.compiling import running_clocks
from ..support.errors import InputError
from ..support.files import MAX_TOML_BYTES, read_text, write_atomic
from ..support.process_state import process_state_kept

CURVE_FILE = "curve.csv"
_SNAPSHOTS = "snapshots"
_LEAST_GAP, _MOST_GAP = 0.005, 0.1  # between points, as shares of the whole training: about 15 points in all


class CurvePoint(NamedTuple):
    """A row of `curve.csv`. The score is on validation episodes, in the unit and the column of `Score.shown`."""

    steps: int
    seconds: float
    score: float


def read_curve(folder: Path) -> list[CurvePoint]:
    """The folder's curve, which is empty if it has none."""
    path = folder / CURVE_FILE
    rows = list(csv.reader(read_text(path, MAX_TOML_BYTES).splitlines())) if path.is_file() else []
    try:
        return [
            CurvePoint(int(steps), float(seconds), float(score)) for steps, seconds, score in filter(None, rows[1:])
        ]
    except ValueError as error:
        raise InputError(f"{path} is no learning curve ({error!r}): delete it") from None


def snapshot_path(folder: Path, steps: int) -> Path:
    """Where the agent of a point is kept, without the ending of its kind of file."""
    return folder / _SNAPSHOTS / str(steps)


class CurveWriter:
    """Writes the curve while an agent learns. It draws from no generator of the training, and so changes nothing.

    Args:
        folder: where the files go. Points after the first of `steps` are dropped, since those steps are taken again.
        steps: those that are still to be taken.
        snapshot: saves the agent under the path that it is given, and returns it as a policy.
        task, episodes: what it is scored on: the first so many validation episodes of seed 0.
    """

    def __init__(
        self, folder: Path, steps: range, snapshot: Callable[[Path], Policy], task: Task, episodes: int
    ) -> None:
        self._folder, self._total, self._snapshot = folder, steps.stop, snapshot
        self._task, self._episodes = task, episodes
        self._points = [point for point in read_curve(folder) if point.steps <= steps.start] if steps.start else []
        # The steps between the last point and the checkpoint count at the pace of those before.
        last = self._points[-1] if self._points else None
        step_s = last.seconds / last.steps if last and last.steps else math.nan
        self._start_s = running_clocks()[0] - (step_s * steps.start if steps.start else 0.0)
        (folder / _SNAPSHOTS).mkdir(parents=True, exist_ok=True)

    @property
    def next_steps(self) -> int:
        """Where the next point is due. The gaps double, within their limits."""
        if not self._points:
            return 0
        last = self._points[-1].steps
        gap = min(max(last, _LEAST_GAP * self._total), _MOST_GAP * self._total)
        return max(min(math.ceil(last + gap), self._total), last + 1)

    def reach(self, steps: int, is_last: bool = False) -> None:
        """The agent has learned from so many steps: add a point if one is due. Doing so is no part of `seconds`."""
        if steps < self.next_steps and not (is_last and steps > self._points[-1].steps):
            return
        seconds = running_clocks()[0] - self._start_s if steps else 0.0
        with process_state_kept():
            agent = self._snapshot(snapshot_path(self._folder, steps))
            score = validation_score(agent, self._task, self._episodes)
        self._points.append(
            CurvePoint(steps, round(seconds, 3), self._task.score.shown(score, self._task.scenario.slots))
        )
        rows = [("steps", "seconds", self._task.score.column), *self._points]
        write_atomic(self._folder / CURVE_FILE, [",".join(map(str, row)) + "\n" for row in rows])
        self._start_s = running_clocks()[0] - seconds
