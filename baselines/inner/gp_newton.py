"""A primal-dual interior-point method (Mehrotra's predictor and corrector) for a `Program`.

For `sum` the rate rows are the objective, so their multipliers stay at 1. For `min` they are constraints on γ.
"""

import math

import numpy as np

from ...support.jit import kernel, simd_kernel
from .gp_program import Condensed, Program, build
from .problem import FLOOR, FREE

FAILED = -1  # in place of a number of iterations
MAX_ITERATIONS = 150  # a GP that needs more goes to cvxpy
GAP = 1e-6  # of the utility
INFEASIBILITY = 1e-8  # of a store: the replay cuts a power by as much
WARM, COLD = 1e-3, 0.3  # the gap to start from, with and without the last step's solution
LAG = 0.03  # the least gap to aim for, as a share of the residuals
LONGEST_STEP = 2.0  # in a logarithm: further out, Newton's model of an exponential is worthless
WARM_SLACK, COLD_SLACK = 0.02, 0.1  # the room that a tight row is given at the start
TO_BOUNDARY = 0.995  # of the step that would take a slack or a multiplier to 0
LOST_PIVOT = 1e-15  # of its diagonal entry: less is rounding


@simd_kernel
def _clear(vector: np.ndarray) -> None:
    for i in range(vector.size):
        vector[i] = 0.0


@simd_kernel
def _evaluate(program: Program, exps: np.ndarray, g: np.ndarray, jacobian: np.ndarray, shares: np.ndarray) -> None:
    """Rows and their gradients at `y`. `shares` gets each relay's share of f."""
    start, column, y = program.start, program.column, program.y
    for x in program.pairs:
        exps[x], exps[x + 1] = math.exp(y[x]), math.exp(y[x + 1])
    for i in range(g.size):
        first, last, value = start[i], start[i + 1], program.constant[i]
        for at in range(first, last):
            jacobian[at] = program.linear[at]
            value += program.linear[at] * y[column[at]]
        if i < program.per_log_f.size:
            forwarded = 0.0
            for at in range(first, last - 1, 2):
                shares[at] = program.noise[at] * exps[column[at]] / exps[column[at + 1]]
                forwarded += shares[at]
            value += program.per_log_f[i] * math.log(1 + forwarded)
            for at in range(first, last - 1, 2):
                shares[at] /= 1 + forwarded
                jacobian[at] += program.per_log_f[i] * shares[at]
                jacobian[at + 1] -= program.per_log_f[i] * shares[at]
        elif program.per_power[i] > 0:
            x = column[first]
            plain = program.per_power[i] * exps[x]
            extra, kept = plain * program.offset[x] / exps[x + 1], program.per_split[i] * exps[x + 1]
            plain *= 1 - program.offset[x]
            value += plain + extra + kept
            jacobian[first], jacobian[first + 1] = plain + extra, kept - extra
            shares[first] = extra
        g[i] = value


@simd_kernel
def _assemble(
    program: Program,
    jacobian: np.ndarray,
    shares: np.ndarray,
    dual: np.ndarray,
    weight: np.ndarray,
    base: np.ndarray,
    matrix: np.ndarray,
) -> None:
    """The Lagrangian's Hessian plus Jᵀ·weight·J. Entry (i, j ≤ i) is `matrix[base[i] + j]`."""
    start, column = program.start, program.column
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
                x, scaled = column[a], dual[i] * program.per_log_f[i] * shares[a]
                for c in range(first, a, 2):
                    other, value = column[c], scaled * shares[c]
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
            matrix[base[x + 1] + x] -= dual[i] * shares[first]
            matrix[base[x + 1] + x + 1] += dual[i] * (jacobian[first + 1] + 2 * shares[first])


@simd_kernel
def _factor(matrix: np.ndarray, base: np.ndarray, leftmost: np.ndarray, free: np.ndarray) -> None:
    """Cholesky in place, with inverse diagonals. A zero there holds a variable still: a fixed or a lost pivot."""
    for i in range(base.size):
        row = base[i]
        pivot = whole = matrix[row + i]
        for j in range(leftmost[i], np.uint32(i)):
            value, other = matrix[row + j], base[j]
            for c in range(max(leftmost[i], leftmost[j]), j):
                value -= matrix[row + c] * matrix[other + c]
            matrix[row + j] = value = value * matrix[other + j]
            pivot -= value * value
        matrix[row + i] = free[i] / math.sqrt(pivot) if pivot > LOST_PIVOT * whole else 0.0


@simd_kernel
def _substitute(matrix: np.ndarray, base: np.ndarray, leftmost: np.ndarray, vector: np.ndarray) -> None:
    """Solve with the factor, in place."""
    for i in range(base.size):
        value = vector[i]
        for j in range(leftmost[i], np.uint32(i)):
            value -= matrix[base[i] + j] * vector[j]
        vector[i] = value * matrix[base[i] + i]
    for i in range(base.size - 1, -1, -1):
        vector[i] = value = vector[i] * matrix[base[i] + i]
        for j in range(leftmost[i], np.uint32(i)):
            vector[j] -= matrix[base[i] + j] * value


@kernel
def _skyline(program: Program, rows: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each matrix row's first column and `base`, and room for the entries."""
    n = program.y.size
    leftmost, base = np.empty(n, np.uint32), np.empty(n, np.uint32)
    for j in range(n):
        leftmost[j] = j
    for i in range(rows):
        least = n
        for at in range(program.start[i], program.start[i + 1]):
            least = min(least, program.column[at])
        for at in range(program.start[i], program.start[i + 1]):
            leftmost[program.column[at]] = min(leftmost[program.column[at]], least)
    size = 0
    for j in range(n):
        base[j] = size - leftmost[j]
        size += j - leftmost[j] + 1
    return leftmost, base, np.empty(size)


@kernel
def minimise(program: Program, least_counts: bool, dual: np.ndarray, warm: np.bool_) -> int:
    """Move `program.y` to the optimum and `dual` to its multipliers. The iterations taken, or `FAILED`."""
    start, column, y = program.start, program.column, program.y
    n, m, first = y.size, dual.size, 0 if least_counts else program.per_log_f.size
    leftmost, base, matrix = _skyline(program, m)
    exps, dy = np.empty(n), np.empty(n)
    jacobian, shares = np.empty(start[m]), np.empty(start[m])
    g, slack, weight, target = np.empty(m), np.empty(m), np.zeros(m), np.zeros(m)
    d_slack, d_dual = np.zeros(m), np.zeros(m)
    size = 1.0 if least_counts else float(program.per_log_f.size)  # of the objective
    unit = size / (m - first)

    _evaluate(program, exps, g, jacobian, shares)
    for i in range(first):
        dual[i] = 1.0
    for i in range(first, m):
        if warm:
            slack[i] = max(-g[i], min(WARM * unit / max(dual[i], 1e-300), WARM_SLACK))
            dual[i] = max(dual[i], WARM * unit / slack[i])
        else:
            slack[i] = max(abs(g[i]), COLD_SLACK)
            dual[i] = COLD * unit / slack[i]

    for iteration in range(MAX_ITERATIONS):
        gap = infeasibility = unpaid = 0.0
        for i in range(first, m):
            weight[i] = dual[i] / slack[i]
            gap += dual[i] * slack[i]
            infeasibility = max(infeasibility, g[i])
            unpaid += dual[i] * abs(g[i] + slack[i])
        _assemble(program, jacobian, shares, dual, weight, base, matrix)
        _factor(matrix, base, leftmost, program.free)
        _clear(target)
        step = 1.0
        for corrector in range(2):
            _clear(dy)
            dy[n - 1] = least_counts
            for i in range(m):
                pull = 1.0 if i < first else weight[i] * (g[i] + slack[i]) + target[i]
                for at in range(start[i], start[i + 1]):
                    dy[column[at]] -= pull * jacobian[at]
            _substitute(matrix, base, leftmost, dy)
            shrink, drift = 1e-9, 0.0
            for i in range(m):
                change = 0.0
                for at in range(start[i], start[i + 1]):
                    change += jacobian[at] * dy[column[at]]
                drift += dual[i] * change
                if i >= first:
                    d_slack[i] = -g[i] - slack[i] - change
                    d_dual[i] = target[i] - dual[i] - weight[i] * d_slack[i]
                    shrink = max(shrink, -d_slack[i] / slack[i], -d_dual[i] / dual[i])
            step = min(1.0, TO_BOUNDARY / shrink)
            if not corrector:
                drift = abs(drift - least_counts * dy[n - 1])  # the Lagrangian's slope along the step
                if not math.isfinite(gap + drift):
                    return FAILED
                if gap + drift < GAP * size and infeasibility < INFEASIBILITY:
                    return iteration + 1
                predicted = 0.0
                for i in range(first, m):
                    predicted += (dual[i] + step * d_dual[i]) * (slack[i] + step * d_slack[i])
                # Closing the gap ahead of the nonlinear residuals would jam the iterate against its bounds.
                aim = max(gap * (predicted / gap) ** 3, min(gap, LAG * (drift + unpaid)), 0.1 * GAP * size)
                trust = step * step if step < 0.5 else 1.0
                for i in range(first, m):
                    target[i] = (aim / (m - first) - trust * d_slack[i] * d_dual[i]) / slack[i]
        for x in program.pairs:
            step = min(step, LONGEST_STEP / max(abs(dy[x]), abs(dy[x + 1]), 1e-9))
        for j in range(n):
            y[j] += step * dy[j]
        for i in range(first, m):
            slack[i] += step * d_slack[i]
            dual[i] += step * d_dual[i]
        _evaluate(program, exps, g, jacobian, shares)
        for i in range(first, m):
            if 0.5 * slack[i] < -g[i]:  # a row that holds with room to spare needs no residual
                slack[i] = -g[i]
    return FAILED


@kernel
def solve_condensed(gp: Condensed, memory: np.ndarray) -> np.ndarray:
    """Move `gp.point` to the optimum. Takes and returns the `memory` that warms the next GP; it is empty on failure."""
    program, m = build(gp)
    y, n, least_counts = program.y, program.y.size, gp.terms.least_counts
    cold, iterations = np.empty(n), FAILED
    for j in range(n):
        cold[j] = y[j]
    if memory.size == n + m:
        for j in range(n):
            y[j] = (
                1.0 if least_counts and j == n - 1 else memory[j]
            )  # γ is relative to the rate that the last GP reached
        iterations = minimise(program, least_counts, memory[n:], np.bool_(True))
    if iterations == FAILED:
        memory = np.empty(n + m)
        for j in range(n):
            y[j] = cold[j]
        if minimise(program, least_counts, memory[n:], np.bool_(False)) == FAILED:
            return memory[:0]
    for j in range(n):
        memory[j] = y[j]
    (selected, split, power), pair = gp.point, 0
    for b in range(selected.shape[0]):
        for l in range(selected.shape[1]):
            if selected[b, l]:
                x, d = program.pairs[pair], gp.coefficients.offset[b, l]
                z, kept = math.exp(y[x]), math.exp(y[x + 1])
                if gp.terms.fixed_split == FREE:
                    split[b, l] = min(max(kept, FLOOR), 1.0)
                if not gp.terms.fixed_power:
                    power[b, l] = min(max(z * (1 - d + d / kept), FLOOR), 1.0)
                pair += 1
    return memory
