"""A linear program in HiGHS that grows by rows and columns. Every call to HiGHS is checked."""

from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from ..solution import History

Values = np.ndarray | float

_STATUS = highspy.HighsModelStatus
_STOPPED = (_STATUS.kTimeLimit, _STATUS.kIterationLimit)
_UNLIMITED = 2**31 - 1
_OPTIONS: dict[str, float | str] = {
    "output_flag": False,
    "threads": 1,
    "small_matrix_value": 1e-12,  # HiGHS drops smaller entries; this is the least that it allows
    "simplex_strategy": 0,  # the primal method after new columns, and the dual one after new limits
    "simplex_dual_edge_weight_strategy": 1,  # Devex: exact weights would be computed anew after every change
    "presolve": "off",
}


class Compressed(NamedTuple):
    """Sparse columns: column i has `values` in the rows `places`, from entry `starts[i]` up to `starts[i + 1]`."""

    values: np.ndarray
    places: np.ndarray
    starts: np.ndarray

    @staticmethod
    def of(matrix: sparse.csc_array) -> "Compressed":
        """The columns of a scipy matrix."""
        return Compressed(matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32))


def _check(status: highspy.HighsStatus, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise RuntimeError(f"HiGHS refused {what}: please report this instance, and highspy's version")


def _floats(value: Values, count: int) -> np.ndarray:
    return np.full(count, value, float)


class LinearModel:
    """A maximisation over columns in [0, upper] that always has an optimum.

    A solve that fails, and fails again from scratch, is counted in `history.failures`.

    Attributes:
        optimum: of the last solve that succeeded, with its columns' `values` and its rows' `duals`.
    """

    def __init__(self, history: History) -> None:
        self._highs = highspy.Highs()
        self._history = history
        self.optimum = -np.inf
        self.values = np.zeros(0)
        self.duals = np.zeros(0)
        self._configure(**_OPTIONS)
        _check(self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize), "to maximise")

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self._highs.getNumRow(), self._highs.getNumCol()

    def _configure(self, **options: float | str) -> None:
        for name, value in options.items():
            _check(self._highs.setOptionValue(name, value), f"the option {name} = {value}")

    def add_columns(self, columns: Compressed, gain: Values, upper: Values) -> np.ndarray:
        """Add columns with entries in the present rows, and return their numbers."""
        first = self.shape[1]
        count = columns.starts.size - 1
        limits = (_floats(each, count) for each in (gain, 0.0, upper))
        status = self._highs.addCols(
            count, *limits, columns.values.size, columns.starts[:-1], columns.places, columns.values
        )
        _check(status, "columns")
        return first + np.arange(count)

    def add_rows(self, matrix: sparse.csr_array, upper: Values, lower: Values = -np.inf) -> None:
        """Add `lower ≤ matrix @ columns ≤ upper`."""
        count = matrix.shape[0]
        limits = (_floats(each, count) for each in (lower, upper))
        _check(self._highs.addRows(count, *limits, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data), "rows")

    def set_limits(self, rows: np.ndarray, upper: np.ndarray) -> None:
        """Give rows a new upper limit, and no lower one."""
        for row, limit in zip(rows.tolist(), upper.tolist(), strict=True):
            _check(self._highs.changeRowBounds(row, -np.inf, limit), "a row's limit")

    def set_gains(self, columns: np.ndarray, gain: np.ndarray) -> None:
        """Give columns a new entry in the objective."""
        _check(self._highs.changeColsCost(columns.size, columns, gain), "new gains")

    def drop_columns(self, columns: np.ndarray) -> None:
        """Delete columns; the later ones move up."""
        _check(self._highs.deleteCols(columns.size, columns), "to delete columns")

    def _run(self, limit_s: float, pivots: int) -> highspy.HighsModelStatus:
        # HiGHS counts the time of all runs together.
        self._configure(time_limit=self._highs.getRunTime() + limit_s, simplex_iteration_limit=pivots)
        # A thread's pool of HiGHS workers keeps the size of its first run, and a run that asks for another size does
        # nothing. So the user's pool must not reach our runs, nor ours theirs; HiGHS makes a new one when it needs one.
        highspy.Highs.resetGlobalScheduler(True)
        try:
            failed = self._highs.run() == highspy.HighsStatus.kError
        finally:
            highspy.Highs.resetGlobalScheduler(True)
        return _STATUS.kSolveError if failed else self._highs.getModelStatus()

    def solve(self, limit_s: float) -> bool:
        """Whether the optimum was found in time."""
        status = self._run(limit_s, _UNLIMITED)
        if status not in (_STATUS.kOptimal, *_STOPPED):
            self._highs.clearSolver()
            self._configure(presolve="on")
            status = self._run(limit_s, _UNLIMITED)
            self._configure(presolve="off")
            self._history.failures += status not in (_STATUS.kOptimal, *_STOPPED)
        if status != _STATUS.kOptimal:
            return False
        solution = self._highs.getSolution()
        self.optimum = float(self._highs.getObjectiveValue())
        self.values, self.duals = np.array(solution.col_value), np.array(solution.row_dual)
        return True

    def probe(self, rows: np.ndarray, limits: np.ndarray, before: np.ndarray, pivots: int) -> np.ndarray:
        """About the optimum with each of `rows` alone at a new limit; it then returns to `before`. No proof."""
        basis = self._highs.getBasis()
        optima = np.full(rows.size, self.optimum)
        for i in range(rows.size if basis.valid else 0):
            self.set_limits(rows[i : i + 1], limits[i : i + 1])
            if self._run(np.inf, pivots) in (_STATUS.kOptimal, *_STOPPED):
                optima[i] = self._highs.getObjectiveValue()
            self.set_limits(rows[i : i + 1], before[i : i + 1])
            _check(self._highs.setBasis(basis), "its own basis")
        return optima
