"""The paper's Algorithm 1: condense, solve the GP, and repeat until the utility settles."""

import warnings
from typing import NamedTuple

import numpy as np

from ...envs.system.physics import STORED, World
from ...support.jit import kernel
from ..clock import Clock
from ..solution import History
from .accounts import Around, define_energy_rows
from .coefficients import Coefficients, find_coefficients, replay
from .gp_newton import solve_condensed
from .gp_program import Condensed
from .problem import FREE, Plan, Point, Problem, Terms
from .scorer import Selection
from .units import Units

BACKENDS = ("tuned", "cvxpy")
MAX_STEPS = 60  # 3 to 10 are usual
STEPS_TO_COME = 4  # a sequence gains no more than about this many times its last step
BEST, LAST = range(2)


class GpSetting(NamedTuple):
    """What all GPs of a problem share."""

    world: World
    units: Units
    terms: Terms
    coefficients: Coefficients
    heard_w: np.ndarray


class GpSequence(NamedTuple):
    """The GPs of one selection. Its arrays are overwritten as it goes."""

    point: Point
    emptied: np.ndarray  # [slot, relay]
    best: np.ndarray  # the outcome of the best replay
    utilities_bps: np.ndarray  # of the BEST replay and of the LAST
    tolerance: float
    to_beat_bps: float


@kernel
def _condense(setting: GpSetting, sequence: GpSequence, step: int) -> Condensed:
    world, units, terms, coefficients, heard_w = setting
    around = Around(sequence.point, sequence.emptied, step)
    accounts = define_energy_rows(world, units, terms, coefficients.offset, around)
    return Condensed(coefficients, terms, heard_w, accounts, sequence.point)


@kernel
def _has_settled(setting: GpSetting, sequence: GpSequence) -> bool:
    """Replay the point that a GP has moved, keep it if it is the best, and say whether the sequence ends there."""
    utility_bps, outcome = replay(setting.world, setting.units, setting.terms, sequence.point)
    utilities_bps = sequence.utilities_bps
    slots, rows, relays = outcome.shape
    if utility_bps > utilities_bps[BEST]:
        utilities_bps[BEST] = utility_bps
        for b in range(slots):  # numba takes seconds to compile an assignment of whole arrays
            for row in range(rows):
                for l in range(relays):
                    sequence.best[b, row, l] = outcome[b, row, l]
    change_bps = abs(utility_bps - utilities_bps[LAST])
    utilities_bps[LAST] = utility_bps
    for b in range(slots):
        for l in range(relays):
            # A store that the plan empties owes nothing for the idle slots that follow.
            sequence.emptied[b, l] = setting.terms.exact and outcome[b, STORED, l] <= 0
    hopeless = utilities_bps[BEST] + STEPS_TO_COME * change_bps < sequence.to_beat_bps
    return hopeless or change_bps <= sequence.tolerance * utility_bps


@kernel
def tuned_steps(
    setting: GpSetting, sequence: GpSequence, memory: np.ndarray, first: int, last: int
) -> tuple[np.ndarray, int, bool]:
    """Take the steps from `first` up to `last`: the solver's memory, the steps now done, and whether it has settled.

    An empty memory means that the next GP was not solved. A call from Python costs half as much as a small GP.
    """
    for step in range(first, last):
        memory = solve_condensed(_condense(setting, sequence, step), memory)
        if not memory.size:
            return memory, step, False
        if _has_settled(setting, sequence):
            return memory, step + 1, True
    return memory, last, False


def _solve_in_cvxpy(gp: Condensed, history: History) -> bool:
    try:
        from . import gp_reference
    except ModuleNotFoundError:
        solved, advice = False, ". pip install cvxpy gives it a second solver"
    else:
        solved, advice = gp_reference.solve_condensed(gp), ""
    if not solved:
        history.failures += 1
        warnings.warn(f"no solver converged on a GP: its selection may be underrated{advice}", RuntimeWarning, 3)
    return solved


class GpSolver:
    """The inner solver `gp` for one problem, with one of `BACKENDS`."""

    def __init__(self, problem: Problem, backend: str = "tuned") -> None:
        self._problem = problem
        self._backend = backend
        coefficients = find_coefficients(problem, problem.terms.exact)
        self._setting = GpSetting(problem.world, problem.units, problem.terms, coefficients, problem.heard_w)

    def __call__(self, selection: Selection, history: History, clock: Clock) -> Plan:
        """The best replay of the GP sequence. One that plainly will not reach `selection.to_beat_bps` is given up."""
        problem, setting = self._problem, self._setting
        point = problem.start(selection.selected, selection.near)
        first = replay(problem.world, problem.units, problem.terms, point)
        utilities_bps = np.array([first.utility_bps, -np.inf])
        emptied = np.zeros(problem.shape, bool)
        sequence = GpSequence(point, emptied, first.outcome, utilities_bps, selection.tolerance, selection.to_beat_bps)
        memory = np.empty(0)
        steps = 0
        settled = problem.terms.fixed_power and problem.terms.fixed_split != FREE
        while steps < MAX_STEPS and not settled and not clock.expired:
            if self._backend == "tuned":
                last = steps + 1 if clock.is_limited else MAX_STEPS
                memory, steps, settled = tuned_steps(setting, sequence, memory, steps, last)
                if not memory.size:
                    history.fallbacks += 1
            if not memory.size:
                if not _solve_in_cvxpy(_condense(setting, sequence, steps), history):
                    break
                steps += 1
                settled = _has_settled(setting, sequence)
        history.inner_steps.append(steps)
        best = Plan(float(utilities_bps[BEST]), sequence.best)
        if (
            selection.near is None
            and best.utility_bps == first.utility_bps > 0
            and (best.selected != selection.selected).any()
        ):
            # Paying for the whole selection leaves so little that the start does better, which is denied some of it.
            return self(Selection(best.selected), history, clock)
        return best
