"""Solutions on disk, one file each, so that no instance is solved twice."""

import contextlib
import json
import math
import os
import warnings
from dataclasses import asdict
from pathlib import Path

import numpy as np

from ...baselines.solution import History, Solution
from ...envs.tasks.task import Task
from ...support.errors import InputError
from ...support.files import check_format, read_json, write_atomic
from ...support.fingerprint import digest
from ..players.planners import Solved, Solver
from ..players.specs import Player
from ..players.versions import solver_version
from .work import Answer, Job, replayed

FORMAT = 1


def default_folder() -> Path:
    """The user's cache folder for solutions."""
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "ehrelay", "solutions")


class SolutionCache:
    """`place` is a folder, True for the user's cache folder, or False to keep nothing."""

    def __init__(self, place: str | os.PathLike[str] | bool) -> None:
        self.folder = None if place is False else default_folder() if place is True else Path(place)
        self._missed: dict[Job, tuple[Task, str]] = {}
        if self.folder is None:
            return
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            message = f"cache = {str(self.folder)!r} cannot be used ({error.strerror})"
            if place is not True:
                raise InputError(f"{message}: name a folder that can be written") from None
            warnings.warn(f"{message}: solutions are not kept", stacklevel=2)
            self.folder = None

    def get(self, key: str, task: Task) -> Solved | None:
        """None also for a damaged entry, which is then solved anew."""
        try:
            data = read_json(f"{self.folder}/{key}.json")
            check_format(data, FORMAT, key)
            stored = data["solution"]
            schedule = task.schedule_type(**{name: np.array(values) for name, values in stored["schedule"].items()})
            solution = Solution(**stored | {"schedule": schedule, "history": History(**stored["history"])})
            solved = Solved(solution, float(data["seconds"]), float(data["cpu_seconds"]))
        except (ValueError, KeyError, TypeError, AttributeError):
            return None
        return None if solution.history.failures else solved

    def answer(self, task: Task, solver: Player, job: Job) -> Answer | None:
        """A solver's job from the cache, unless its schedule is damaged or scores otherwise than it did."""
        if self.folder is None or not isinstance(solver, Solver):
            return None
        problem = task.problem(job.batch.instance(0), solver.on_forecast)
        key = digest(task.problem_digest(problem), solver.method, solver.options, int(job.seeds[0]), solver_version())
        if solved := self.get(key, task):
            with contextlib.suppress(InputError):
                arrays = task.arrays(task.replay(problem, solved.solution.schedule))
                if math.isclose(task.scores(task.stack([problem]), arrays)[0], solved.solution.score):
                    return replayed(task, solver, job.batch, solved)
        self._missed[job] = task, key
        return None

    def keep(self, job: Job, answer: Answer) -> None:
        """Store the solution of a job that `answer` missed, unless an outside solver failed on the way to it."""
        task, key = self._missed.pop(job, (None, ""))
        if task is None or answer.solved is None or (solution := answer.solved.solution).history.failures:
            return
        schedule = {name: getattr(solution.schedule, name) for name in task.schedule_names}
        stored = vars(solution) | {"schedule": schedule, "history": asdict(solution.history)}
        entry = {"format": FORMAT, **answer.solved._asdict(), "solution": stored}
        try:
            write_atomic(f"{self.folder}/{key}.json", json.dumps(entry, default=lambda values: values.tolist()))
        except InputError as error:
            warnings.warn(f"{error}: the solution is not kept", stacklevel=2)
