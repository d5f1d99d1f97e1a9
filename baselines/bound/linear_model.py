"""A linear program in HiGHS, built from arrays of columns."""

from collections.abc import Sequence
from typing import Any

import highspy
import numpy as np

ABSENT = -1  # in place of a column: the term is left out
Term = tuple[Any, Any]  # columns and their coefficients; the rows' axes come first, and any further axis is summed

_STATUS = highspy.HighsModelStatus
# The local search finds better schedules, and sooner, than HiGHS's heuristics, and strong branching does not pay here.
_SEARCH = {
    "mip_rel_gap": 2e-5,
    "mip_abs_gap": 0.0,
    "mip_improving_solution_save": True,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_pscost_minreliable": 0,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
}


class LinearModel:
    """A maximisation over columns in [0, upper]."""

    def __init__(self) -> None:
        self.highs, self.duals = highspy.Highs(), np.empty(0)
        self.configure(output_flag=False, threads=1, small_matrix_value=1e-12)
        self.highs.changeObjectiveSense(highspy.ObjSense.kMaximize)

    def configure(self, **options: Any) -> None:
        for name, value in options.items():
            self.highs.setOptionValue(name, value)

    def columns(self, where: np.ndarray, upper: float = 1.0, gain: float = 0.0) -> np.ndarray:
        """A new column for each true entry of `where`, and `ABSENT` elsewhere."""
        count, first = int(where.sum()), self.highs.getNumCol()
        index = np.full(where.shape, ABSENT)
        index[where] = first + np.arange(count)
        self.highs.addVars(count, np.zeros(count), np.full(count, upper))
        self.highs.changeColsCost(count, index[where], np.full(count, gain))
        return index

    def rows(self, where: np.ndarray, terms: Sequence[Term], upper: Any = 0.0, lower: Any = -np.inf) -> np.ndarray:
        """Add `lower ≤ Σ terms ≤ upper` for each true entry of `where`, and return the rows' numbers."""
        count, first = int(where.sum()), self.highs.getNumRow()
        if count:
            pairs = [[part[where].reshape(count, -1) for part in np.broadcast_arrays(*term)] for term in terms]
            columns, values = (np.concatenate(parts, axis=1) for parts in zip(*pairs, strict=True))
            kept = (columns != ABSENT) & (values != 0)
            starts = np.cumsum(kept.sum(axis=1)) - kept.sum(axis=1)
            limits = (np.broadcast_to(limit, where.shape)[where].astype(float) for limit in (lower, upper))
            status = self.highs.addRows(count, *limits, kept.sum(), starts, columns[kept], values[kept].astype(float))
            if status == highspy.HighsStatus.kError:
                raise RuntimeError("HiGHS refused the bound's constraints: the instance's numbers are too extreme")
        return first + np.arange(count)

    def set_bounds(self, columns: np.ndarray, lower: Any, upper: Any) -> None:
        limits = (np.broadcast_to(limit, columns.shape).astype(float).ravel() for limit in (lower, upper))
        self.highs.changeColsBounds(columns.size, columns.ravel(), *limits)

    def drop_slack_rows(self, first: int) -> None:
        """Delete the rows from `first` on that the last linear solve had and did not need."""
        slack = first + np.flatnonzero(self.duals[first:] == 0)
        self.highs.deleteRows(slack.size, slack)

    def solve_linear(self, limit_s: float) -> tuple[float, list[np.ndarray]]:
        """A bound on the optimum, and the solution if one was proven. Its values end in a 0, which `ABSENT` reads."""
        # For linear programs HiGHS counts the time of all runs together.
        self.configure(time_limit=self.highs.getRunTime() + limit_s, presolve="off", objective_bound=np.inf)
        self.highs.run()
        status = self.highs.getModelStatus()
        if status != _STATUS.kOptimal:
            return -np.inf if status == _STATUS.kInfeasible else np.inf, []
        solution = self.highs.getSolution()
        self.duals = np.array(solution.row_dual)
        return self.highs.getObjectiveValue(), [np.append(solution.col_value, 0.0)]

    def solve_integer(
        self, integers: np.ndarray, limit_s: float, nodes: int, floor: float
    ) -> tuple[float, list[np.ndarray], int, bool]:
        """A bound that holds if the optimum is above `floor`, the solutions, the nodes used, and whether it ended."""
        highs, basis = self.highs, self.highs.getBasis()
        highs.changeColsIntegrality(integers.size, integers, np.ones(integers.size, np.uint8))
        highs.clearSolver()
        self.configure(time_limit=limit_s, presolve="on", mip_max_nodes=nodes, objective_bound=-floor, **_SEARCH)
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        bound, used = -np.inf if status == _STATUS.kInfeasible else np.inf, max(int(info.mip_node_count), 0)
        if status in (_STATUS.kOptimal, _STATUS.kTimeLimit, _STATUS.kSolutionLimit):
            bound = info.mip_dual_bound if np.isfinite(info.mip_dual_bound) else np.inf
        solutions = [np.append(each.col_value, 0.0) for each in highs.getSavedMipSolutions()]
        highs.changeColsIntegrality(integers.size, integers, np.zeros(integers.size, np.uint8))
        if basis.valid:
            highs.setBasis(basis)
        return bound, solutions, used, status in (_STATUS.kOptimal, _STATUS.kInfeasible)
