"""Solutions on disk, one file each, so that no instance is solved twice."""

import json
import os
import warnings
from pathlib import Path

from ...baselines import Solution
from ...envs import InputError, Instance
from ...envs.system.probes import utility_digest
from ...envs.system.utility import Own, Utility
from ...support.files import check_format, read_json, write_atomic
from ...support.fingerprint import digest
from ..players.identity import solver_version
from ..players.planners import Solver
from ..players.playing import Solved

FORMAT = 1


def default_folder() -> Path:
    """The user's cache folder for solutions."""
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "ehrelay", "solutions")


def solution_key(solver: Solver, instance: Instance, utility: Utility, seed: int) -> str:
    """A hash of all that makes a solution: also the solvers' code and libraries, and an own link's or utility's."""
    scoring = utility.name, isinstance(utility, Own) and utility_digest(instance.constants, utility)
    return digest(solver.problem(instance).digest(), solver.method, solver.options, scoring, seed, solver_version())


class SolutionCache:
    """`place` is a folder, True for the user's cache folder, or False to keep nothing."""

    def __init__(self, place: str | os.PathLike[str] | bool) -> None:
        self.folder = None if place is False else default_folder() if place is True else Path(place)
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

    def get(self, key: str) -> Solved | None:
        """None also for a damaged entry, which is then solved anew."""
        if self.folder is None:
            return None
        try:
            data = read_json(self.folder / f"{key}.json")
            check_format(data, FORMAT, key)
            solved = Solved(Solution.from_dict(data["solution"]), float(data["seconds"]), float(data["cpu_seconds"]))
        except (ValueError, KeyError, TypeError):
            return None
        return None if solved.solution.history.failures else solved

    def put(self, key: str, solved: Solved) -> None:
        """Keep a solution, unless an outside solver failed on the way to it."""
        if self.folder is None or solved.solution.history.failures:
            return
        entry = {"format": FORMAT, **vars(solved), "solution": solved.solution.to_dict()}
        try:
            write_atomic(self.folder / f"{key}.json", json.dumps(entry, default=lambda number: number.item()))
        except InputError as error:
            warnings.warn(f"{error}: the solution is not kept", stacklevel=2)
