"""A primal-dual interior-point method (Mehrotra's predictor and corrector) for a `Program`.

Each constraint has a slack s > 0 and a multiplier λ > 0. The rows of the objective have λ = 1. With J the rows'
Jacobian, the KKT conditions are these, as μ goes to 0:

    cost + Jᵀ·λ = 0        g + s = 0        λ·s = μ

Take Newton's step on them, with H = Σ λ·∇²g, weight = λ/s and target = μ/s, and eliminate ds and dλ:

    (H + Jᵀ·weight·J)·dy = −cost − Jᵀ·(weight·(g + s) + target)        the bracket is 1 for a row of the objective
    ds = −(g + s) − J·dy
    dλ = target − λ − weight·ds

The predictor solves this for μ = 0. How far it gets sets the corrector's μ, which uses the same Cholesky factor.
"""

import math
from typing import NamedTuple

import numpy as np

from ...support.jit import inline_kernel, kernel, simd_kernel, tight_kernel
from .gp_program import NO_COLUMN, Columns, Condensed, Program, build
from .problem import FLOOR, FREE

MAX_ITERATIONS = 150  # a GP that needs more goes to cvxpy
GAP = 1e-6  # of the utility
INFEASIBILITY = 1e-8  # of a store: the replay cuts a power by as much
WARM, COLD = 1e-3, 0.3  # the gap to start from, with and without the last step's solution
LAG = 0.03  # the least gap to aim for, as a share of the residuals
LONGEST_STEP = 2.0  # in a logarithm: further out, Newton's model of an exponential is worthless
WARM_SLACK, COLD_SLACK = 0.02, 0.1  # the room that a tight row is given at the start
TO_BOUNDARY = 0.995  # of the step that would take a slack or a multiplier to 0
LOST_PIVOT = 1e-15  # of its diagonal entry: less is rounding


class Evaluation(NamedTuple):
    """The rows and their derivatives at y."""

    exps: np.ndarray  # by column: z or β
    g: np.ndarray  # by row
    jacobian: np.ndarray  # by entry
    shares: np.ndarray  # for a rate row's entry of an x: that relay's share of f
    mixed_terms: np.ndarray  # by row: its term in z/β, which p has


class Skyline(NamedTuple):
    """A symmetric matrix, or its Cholesky factor. Entry (i, j) is `matrix[base[i] + j]`, for leftmost[i] ≤ j ≤ i."""

    matrix: np.ndarray
    base: np.ndarray
    leftmost: np.ndarray


class NewtonState(NamedTuple):
    """The symbols of the Newton step. All but `dy` go by row, and `dual` is λ."""

    slack: np.ndarray
    dual: np.ndarray
    weight: np.ndarray
    target: np.ndarray
    dy: np.ndarray
    d_slack: np.ndarray
    d_dual: np.ndarray


@simd_kernel
def _clear(vector: np.ndarray) -> None:
    for i in range(vector.size):
        vector[i] = 0.0


@tight_kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(source.size):
        target[i] = source[i]


@simd_kernel
def _evaluate(program: Program, evaluation: Evaluation) -> None:
    """g = constant + linear·y, plus per_log_f·log f in a rate row, or per_power·p + per_split·β in another."""
    start, column, y = program.start, program.column, program.y
    exps, g, jacobian, shares, mixed_terms = evaluation
    for x in program.pairs:
        exps[x], exps[x + 1] = math.exp(y[x]), math.exp(y[x + 1])
    for i in range(g.size):
        first, last = start[i], start[i + 1]
        value = program.constant[i]
        for at in range(first, last):
            jacobian[at] = program.linear[at]
            value += program.linear[at] * y[column[at]]
        if i < program.per_log_f.size:  # f = 1 + Σ C·z/β
            forwarded = 0.0
            for at in range(first, last - 1, 2):
                shares[at] = program.noise[at] * exps[column[at]] / exps[column[at + 1]]
                forwarded += shares[at]
            value += program.per_log_f[i] * math.log(1 + forwarded)
            for at in range(first, last - 1, 2):
                shares[at] /= 1 + forwarded
                jacobian[at] += program.per_log_f[i] * shares[at]
                jacobian[at + 1] -= program.per_log_f[i] * shares[at]
        elif program.per_power[i] > 0:  # p = (1 − d)·z + d·z/β
            x = column[first]
            z_term = program.per_power[i] * exps[x]
            mixed_term = z_term * program.offset[x] / exps[x + 1]
            split_term = program.per_split[i] * exps[x + 1]
            z_term *= 1 - program.offset[x]
            value += z_term + mixed_term + split_term
            jacobian[first] = z_term + mixed_term
            jacobian[first + 1] = split_term - mixed_term
            mixed_terms[i] = mixed_term
        g[i] = value


@simd_kernel
def _assemble(program: Program, evaluation: Evaluation, state: NewtonState, skyline: Skyline) -> None:
    """H + Jᵀ·weight·J. In the variables x − u, the Hessian of log f is diag(shares) − shares·sharesᵀ."""
    start, column = program.start, program.column
    _, _, jacobian, shares, mixed_terms = evaluation
    dual, weight = state.dual, state.weight
    matrix, base, _ = skyline
    _clear(matrix)
    for i in range(dual.size):
        first, last = start[i], start[i + 1]
        if weight[i] > 0:
            for a in range(first, last):
                scaled = weight[i] * jacobian[a]
                for c in range(first, a + 1):
                    matrix[base[max(column[a], column[c])] + min(column[a], column[c])] += scaled * jacobian[c]
        if i < program.per_log_f.size:
            for a in range(first, last - 1, 2):
                x = column[a]
                scaled = dual[i] * program.per_log_f[i] * shares[a]
                for c in range(first, a, 2):
                    other = column[c]
                    value = scaled * shares[c]
                    matrix[base[x] + other] -= value
                    matrix[base[x] + other + 1] += value
                    matrix[base[x + 1] + other] += value
                    matrix[base[x + 1] + other + 1] -= value
                value = scaled * (1 - shares[a])
                matrix[base[x] + x] += value
                matrix[base[x + 1] + x] -= value
                matrix[base[x + 1] + x + 1] += value
        elif program.per_power[i] > 0:
            x = column[first]
            matrix[base[x] + x] += dual[i] * jacobian[first]
            matrix[base[x + 1] + x] -= dual[i] * mixed_terms[i]
            matrix[base[x + 1] + x + 1] += dual[i] * (jacobian[first + 1] + 2 * mixed_terms[i])


@simd_kernel
def _factor(skyline: Skyline, free: np.ndarray) -> None:
    """Cholesky in place, with inverse diagonals. A zero there holds a variable still: a fixed or a lost pivot."""
    matrix, base, leftmost = skyline
    for i in range(base.size):
        row = base[i]
        pivot = diagonal = matrix[row + i]
        for j in range(leftmost[i], np.uint32(i)):
            other = base[j]
            value = matrix[row + j]
            for c in range(max(leftmost[i], leftmost[j]), j):
                value -= matrix[row + c] * matrix[other + c]
            value *= matrix[other + j]
            matrix[row + j] = value
            pivot -= value * value
        matrix[row + i] = free[i] / math.sqrt(pivot) if pivot > LOST_PIVOT * diagonal else 0.0


@simd_kernel
def _substitute(skyline: Skyline, vector: np.ndarray) -> None:
    """Solve with the factor, in place."""
    matrix, base, leftmost = skyline
    for i in range(base.size):
        value = vector[i]
        for j in range(leftmost[i], np.uint32(i)):
            value -= matrix[base[i] + j] * vector[j]
        vector[i] = value * matrix[base[i] + i]
    for i in range(base.size - 1, -1, -1):
        value = vector[i] * matrix[base[i] + i]
        vector[i] = value
        for j in range(leftmost[i], np.uint32(i)):
            vector[j] -= matrix[base[i] + j] * value


@kernel
def _empty_skyline(program: Program, rows: int) -> Skyline:
    """Room for the Newton matrix: it links two variables only where some row has both."""
    n = program.y.size
    leftmost = np.empty(n, np.uint32)
    for j in range(n):
        leftmost[j] = j
    for i in range(rows):
        least = n
        for at in range(program.start[i], program.start[i + 1]):
            least = min(least, program.column[at])
        for at in range(program.start[i], program.start[i + 1]):
            leftmost[program.column[at]] = min(leftmost[program.column[at]], least)
    base = np.empty(n, np.uint32)
    size = 0
    for j in range(n):
        base[j] = size - leftmost[j]
        size += j - leftmost[j] + 1
    return Skyline(np.empty(size), base, leftmost)


@tight_kernel
def _newton_step(program: Program, evaluation: Evaluation, state: NewtonState, factor: Skyline) -> tuple[float, float]:
    """Solve for dy, ds and dλ at the state's `target`.

    Returns the step length that keeps s and λ above 0, and the dual residual along the step: |(cost + Jᵀ·λ)·dy|.
    """
    start, column, first = program.start, program.column, program.first_constraint
    g, jacobian = evaluation.g, evaluation.jacobian
    slack, dual, weight, target, dy, d_slack, d_dual = state
    for j in range(dy.size):
        dy[j] = -program.cost[j]
    for i in range(g.size):
        bracket = 1.0 if i < first else weight[i] * (g[i] + slack[i]) + target[i]
        for at in range(start[i], start[i + 1]):
            dy[column[at]] -= bracket * jacobian[at]
    _substitute(factor, dy)
    fastest_fall = 1e-9  # of a slack or a multiplier, relative to itself
    slope = 0.0
    for i in range(g.size):
        dg = 0.0
        for at in range(start[i], start[i + 1]):
            dg += jacobian[at] * dy[column[at]]
        slope += dual[i] * dg
        if i >= first:
            d_slack[i] = -g[i] - slack[i] - dg
            d_dual[i] = target[i] - dual[i] - weight[i] * d_slack[i]
            fastest_fall = max(fastest_fall, -d_slack[i] / slack[i], -d_dual[i] / dual[i])
    for j in range(dy.size):
        slope += program.cost[j] * dy[j]
    return min(1.0, TO_BOUNDARY / fastest_fall), abs(slope)


@inline_kernel
def _aim_corrector(program: Program, state: NewtonState, step: float, gap: float, residuals: float) -> None:
    """Mehrotra's target = (μ − ds·dλ)/s, where Σ μ = gap·(gap after the predictor's `step`/gap)³."""
    slack, dual, _, target, _, d_slack, d_dual = state
    constraints = range(program.first_constraint, dual.size)
    predicted_gap = 0.0
    for i in constraints:
        predicted_gap += (dual[i] + step * d_dual[i]) * (slack[i] + step * d_slack[i])
    # Closing the gap ahead of the nonlinear residuals would jam the iterate against its bounds.
    least_gap = max(min(gap, LAG * residuals), 0.1 * GAP * program.objective_size)
    mu = max(gap * (predicted_gap / gap) ** 3, least_gap) / len(constraints)
    damping = step * step if step < 0.5 else 1.0  # a short predictor says little of the second-order term
    for i in constraints:
        target[i] = (mu - damping * d_slack[i] * d_dual[i]) / slack[i]


@inline_kernel
def _move(program: Program, evaluation: Evaluation, state: NewtonState, step: float) -> None:
    """Go at most `step` along the Newton direction, and evaluate the rows there."""
    slack, dual, _, _, dy, d_slack, d_dual = state
    constraints = range(program.first_constraint, dual.size)
    for x in program.pairs:
        step = min(step, LONGEST_STEP / max(abs(dy[x]), abs(dy[x + 1]), 1e-9))
    for j in range(dy.size):
        program.y[j] += step * dy[j]
    for i in constraints:
        slack[i] += step * d_slack[i]
        dual[i] += step * d_dual[i]
    _evaluate(program, evaluation)
    for i in constraints:
        if 0.5 * slack[i] < -evaluation.g[i]:  # a row that holds with room to spare needs no residual
            slack[i] = -evaluation.g[i]


@inline_kernel
def _start(program: Program, g: np.ndarray, state: NewtonState, warm: np.bool_) -> None:
    """The first slacks and multipliers, with about the same λ·s in each row. A warm start builds on the last λ."""
    slack, dual, first = state.slack, state.dual, program.first_constraint
    per_row = program.objective_size / (dual.size - first)
    for i in range(first):
        dual[i] = 1.0
    for i in range(first, dual.size):
        if warm:
            slack[i] = max(-g[i], min(WARM * per_row / max(dual[i], 1e-300), WARM_SLACK))
            dual[i] = max(dual[i], WARM * per_row / slack[i])
        else:
            slack[i] = max(abs(g[i]), COLD_SLACK)
            dual[i] = COLD * per_row / slack[i]


@tight_kernel
def _minimise(program: Program, evaluation: Evaluation, state: NewtonState, skyline: Skyline, warm: np.bool_) -> bool:
    """Move `program.y` to the optimum and `state.dual` to its multipliers. Returns whether it converged."""
    g, slack, dual = evaluation.g, state.slack, state.dual
    _evaluate(program, evaluation)
    _start(program, g, state, warm)
    for _ in range(MAX_ITERATIONS):
        gap = infeasibility = primal_residual = 0.0
        for i in range(program.first_constraint, g.size):
            state.weight[i] = dual[i] / slack[i]
            gap += dual[i] * slack[i]
            infeasibility = max(infeasibility, g[i])
            primal_residual += dual[i] * abs(g[i] + slack[i])
        _assemble(program, evaluation, state, skyline)
        _factor(skyline, program.free)
        _clear(state.target)
        step, dual_residual = _newton_step(program, evaluation, state, skyline)
        if not math.isfinite(gap + dual_residual):
            return False
        if gap + dual_residual < GAP * program.objective_size and infeasibility < INFEASIBILITY:
            return True
        _aim_corrector(program, state, step, gap, dual_residual + primal_residual)
        step = _newton_step(program, evaluation, state, skyline)[0]
        _move(program, evaluation, state, step)
    return False


@tight_kernel
def _read_point(gp: Condensed, columns: Columns, y: np.ndarray) -> None:
    """Set the free splits and powers of `gp.point` from y: β = exp(u), and p = exp(x)·(1 − d + d/β)."""
    selected, split, power = gp.point
    for b in range(selected.shape[0]):
        for l in range(selected.shape[1]):
            if selected[b, l]:
                x = columns.x[b, l]
                d = gp.coefficients.offset[b, l]
                z, beta = math.exp(y[x]), math.exp(y[x + 1])
                if gp.terms.fixed_split == FREE:
                    split[b, l] = min(max(beta, FLOOR), 1.0)
                if not gp.terms.fixed_power:
                    power[b, l] = min(max(z * (1 - d + d / beta), FLOOR), 1.0)


@kernel
def solve_condensed(gp: Condensed, memory: np.ndarray) -> np.ndarray:
    """Move `gp.point` to the optimum.

    Takes and returns the `memory` that warms the next GP: y and then λ. It is empty on failure.
    """
    program, columns, m = build(gp)
    n = columns.size
    entries = program.start[m]
    evaluation = Evaluation(np.empty(n), np.empty(m), np.empty(entries), np.empty(entries), np.empty(m))
    state = NewtonState(np.empty(m), np.empty(m), np.zeros(m), np.empty(m), np.empty(n), np.empty(m), np.empty(m))
    skyline = _empty_skyline(program, m)
    cold_y = program.y.copy()
    solved = False
    # numba would compile `_minimise` once for each literal True or False, but only once for an np.bool_.
    if memory.size == n + m:
        _copy(memory[:n], program.y)
        _copy(memory[n:], state.dual)
        if columns.level != NO_COLUMN:
            program.y[columns.level] = 1.0  # γ is relative to the rate that the last GP reached
        solved = _minimise(program, evaluation, state, skyline, np.bool_(True))
    if not solved:
        _copy(cold_y, program.y)
        if not _minimise(program, evaluation, state, skyline, np.bool_(False)):
            return np.empty(0)
    _read_point(gp, columns, program.y)
    memory = np.empty(n + m)
    _copy(program.y, memory[:n])
    _copy(state.dual, memory[n:])
    return memory
