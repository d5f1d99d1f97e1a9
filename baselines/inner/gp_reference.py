"""One condensed GP in cvxpy: the readable reference, and the fallback of the tuned method.

It is written in logarithms, x = log z and u = log β, where a GP is convex. Balances stay linear (`accounts`).
"""

import warnings

import cvxpy as cp
import numpy as np
from scipy import sparse

from .accounts import CARRIED, COST, HEARING, INCOME, LEAST_SPLIT, MAY_SPILL, MOST_SPLIT, OPENING, SLOPE
from .problem import FLOOR, Problem

_ATTEMPTS = (
    {"solver": cp.CLARABEL},
    {"solver": cp.CLARABEL, "max_step_fraction": 0.8, "equilibrate_enable": False},
    {"solver": cp.SCS, "eps": 1e-7, "max_iters": 20_000},
)


def _incidence(index: np.ndarray, size: int) -> sparse.csr_array:
    """The matrix that adds entry i of a vector into place `index[i]`."""
    return sparse.csr_array((np.ones(index.size), (index, np.arange(index.size))), shape=(size, index.size))


def solve_condensed(
    problem: Problem, accounts: np.ndarray, selected: np.ndarray, split: np.ndarray, power: np.ndarray
) -> bool:
    """Condense at `split` and `power`, and overwrite them with the GP's optimum. False if no solver finds it."""
    slots, relays = selected.shape
    slot, relay = np.nonzero(selected)
    in_slot = _incidence(np.unique(slot, return_inverse=True)[1], np.unique(slot).size)
    offset, split0, p0 = problem.offset[selected], split[selected], power[selected]
    z0 = p0 * split0 / (split0 + offset)
    x, u = cp.Variable(slot.size), cp.Variable(slot.size)
    dx, du = x - np.log(z0), u - np.log(split0)
    p = cp.exp(x) + cp.exp(x - u + np.log(np.maximum(offset, 1e-30))) if problem.exact else cp.exp(x)
    constraints = [x == 0] if problem.variant.fixed_power else [x >= np.log(FLOOR), p <= 1]
    least, most = np.log(accounts[slot, LEAST_SPLIT, relay]), np.log(accounts[slot, MOST_SPLIT, relay])
    constraints += [u == most] if problem.variant.split >= 0 else [u >= least, u <= most]

    # 1 + SNR = n/f. Replace n by its arithmetic-geometric-mean monomial, which is the tangent of log n.
    rates, rates0 = [], []
    for q in range(2):
        noise = np.maximum(problem.noise[slot, q, relay], 1e-30)
        amplitude, forwarded = np.sqrt(problem.signal[slot, q, relay] * z0), noise * z0 / split0
        total, f0 = in_slot @ amplitude, 1 + in_slot @ forwarded
        n0 = f0 + total**2
        by_signal, by_noise = amplitude * (total / n0 @ in_slot), forwarded * (1 / n0 @ in_slot)
        log_n = np.log(n0) + in_slot @ (cp.multiply(by_signal, dx) + cp.multiply(by_noise, dx - du))
        log_f = cp.Variable(f0.size)
        constraints.append(cp.exp(-log_f) + in_slot @ cp.exp(np.log(noise) + x - u - in_slot.T @ log_f) <= 1)
        rates.append(log_n - log_f)
        rates0.append(np.log1p(total**2 / f0))
    combine = cp.min if problem.is_min else cp.mean
    objective = combine(cp.hstack(rates)) / max(combine(np.concatenate(rates0)).value, 1e-3)

    # The accounts, as vectors over (slot, relay). What a relay hears is on the denominator's side: take its tangent.
    row = accounts.transpose(1, 0, 2).reshape(-1, slots * relays)
    place = _incidence(slot * relays + relay, slots * relays)
    carried, balance = row[CARRIED] > 0, cp.Variable(slots * relays)
    continued = np.concatenate([np.zeros(relays, bool), carried[:-relays]])
    before = sparse.diags_array(continued * 1.0) @ sparse.eye_array(slots * relays, k=-relays) @ balance
    before += ~continued * row[OPENING]
    spend = row[COST] + problem.amplifier * place @ p
    p_tangent = p0 + cp.multiply(p0, dx) - cp.multiply(p0 - z0, du)
    hearing = sparse.diags_array(row[HEARING]) @ sparse.block_diag(list(problem.instance.relay_gains)) @ place
    income = row[INCOME] - place @ cp.multiply(row[SLOPE] @ place, cp.exp(u)) + hearing @ p_tangent
    for where, excess in (
        (selected.ravel(), spend - before),
        (carried, balance + spend - before - income),
        (carried & (row[MAY_SPILL] > 0), balance + spend - 1),
    ):
        if where.any():
            constraints.append(excess[where] <= 0)

    program = cp.Problem(cp.Maximize(objective), constraints)
    for options in _ATTEMPTS:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # "may be inaccurate": the replay is the judge of that
                program.solve(**options)
        except cp.SolverError:
            continue
        if program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            if problem.variant.split < 0:
                split[selected] = np.clip(np.exp(u.value), FLOOR, 1.0)
            if not problem.variant.fixed_power:
                power[selected] = np.clip(p.value, FLOOR, 1.0)
            return True
    return False
