"""The inner problem written plainly: cvxpy with `gp=True`, term by term, rebuilt at every condensation step.

The energy constraints are the paper's cumulative ones. The start and the stopping rule are those of `solve_selection`.
It is the yardstick of `gp_speed.py`, for the `sum` utility, the linear harvester and power splitting.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from ehrelay.baselines.inner.accounts import in_last_unit
from ehrelay.baselines.inner.coefficients import Coefficients, find_coefficients
from ehrelay.baselines.inner.gp import MAX_STEPS
from ehrelay.baselines.inner.problem import FLOOR, Problem
from ehrelay.baselines.inner.scorer import TOLERANCE
from ehrelay.envs import Instance
from ehrelay.envs.system.utility import SUM

Variables = dict[tuple[int, int], cp.Variable]
Monomial = tuple[float, list[tuple[cp.Variable, float]]]  # a coefficient, and variables with their exponents


def expression(coefficient: float, factors: Iterable[tuple[cp.Variable, float]]) -> Any:
    return math.prod((variable**exponent for variable, exponent in factors), start=cp.Constant(coefficient))


def condense(monomials: list[Monomial]) -> Any:
    """The arithmetic-geometric-mean monomial of a posynomial, at the variables' values."""
    values = np.array([c * math.prod(float(v.value) ** e for v, e in factors) for c, factors in monomials])
    coefficient = 1.0
    exponents = defaultdict[int, float](float)
    variables = {}
    for (c, factors), weight in zip(monomials, values / values.sum(), strict=True):
        coefficient *= (c / weight) ** weight
        for variable, exponent in factors:
            exponents[variable.id] += weight * exponent
            variables[variable.id] = variable
    return expression(coefficient, ((variables[key], exponent) for key, exponent in exponents.items()))


def rate_ratios(coefficients: Coefficients, selected: np.ndarray, p: Variables, beta: Variables) -> Iterator[Any]:
    """f over the condensed n, for each slot and terminal."""
    for b in np.flatnonzero(selected.any(axis=1)):
        on = np.flatnonzero(selected[b])
        for signal, noise in zip(coefficients.signal[b], coefficients.noise[b], strict=True):
            forwarded = [(noise[l], [(p[b, l], 1.0), (beta[b, l], -1.0)]) for l in on]
            squared = [(math.sqrt(signal[l] * signal[j]), [(p[b, l], 0.5), (p[b, j], 0.5)]) for l in on for j in on]
            f = sum((noise[l] * p[b, l] / beta[b, l] for l in on), start=1.0)
            yield f / condense([(1.0, []), *forwarded, *squared])


def energy_constraints(problem: Problem, accounts: np.ndarray, p: Variables, beta: Variables) -> Iterator[Any]:
    """For each selection: what was spent since the balance restarted, or since the store may have been full."""
    for b, l in p:
        account = accounts[:, l]
        opened = b
        while opened and account["carried"][opened - 1]:
            opened -= 1
        windows = [(opened, opened, account["opening"][opened])]
        windows += [(a, a + 1, 1.0) for a in range(opened, b) if account["may_spill"][a]]
        for first, first_harvest, opening in windows:
            spending, harvesting = range(first, b + 1), range(first_harvest, b)
            budget = opening + account["income"][harvesting].sum() - account["cost"][spending].sum()
            spent = [(account["amplifier"][a], p[a, l]) for a in spending if (a, l) in p]
            spent += [(account["slope"][a], beta[a, l]) for a in harvesting if account["slope"][a] > 0]
            if sum(factor for factor, _ in spent) <= budget:
                continue
            heard = [
                (account["hearing"][a] * problem.heard_w[a, l, j], [(p[a, j], 1.0)])
                for a, j in p
                if a in harvesting and account["hearing"][a] > 0
            ]
            total = cp.sum(cp.hstack([factor * variable for factor, variable in spent]))
            yield total <= condense([(budget, []), *heard])


def solve_plainly(instance: Instance, asked: np.ndarray) -> float:
    """The best replayed utility of the GP sequence."""
    problem = Problem(instance, SUM)
    coefficients = find_coefficients(problem, exact=False)
    selected, split, power = point = problem.start(problem.repair(asked))
    first = problem.replay(point)
    best_bps, previous_bps = first.utility_bps, -np.inf
    pairs = [(int(b), int(l)) for b, l in np.argwhere(selected)]
    for step in range(MAX_STEPS):
        p, beta = ({pair: cp.Variable(pos=True, value=values[pair]) for pair in pairs} for values in (power, split))
        accounts = in_last_unit(problem, coefficients, point, step)
        constraints = [bound for each in (*p.values(), *beta.values()) for bound in (each <= 1, each >= FLOOR)]
        constraints += energy_constraints(problem, accounts, p, beta)
        objective = cp.prod(cp.hstack(list(rate_ratios(coefficients, selected, p, beta))))
        program = cp.Problem(cp.Minimize(objective), constraints)
        program.solve(gp=True, solver=cp.CLARABEL)
        for pair in pairs:
            power[pair] = min(p[pair].value, 1.0)
            split[pair] = min(beta[pair].value, 1.0)
        utility_bps = problem.replay(point).utility_bps
        best_bps = max(best_bps, utility_bps)
        if abs(utility_bps - previous_bps) <= TOLERANCE * utility_bps:
            break
        previous_bps = utility_bps
    if best_bps == first.utility_bps and (first.selected != selected).any():
        return solve_plainly(instance, first.selected)
    return best_bps
