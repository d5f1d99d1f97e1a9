"""One condensed GP in cvxpy: the readable reference, and the fallback of the tuned method.

It is written in logarithms, x = log z and u = log β, where a GP is convex. Balances stay linear (`accounts`).
"""

import warnings

import cvxpy as cp
import numpy as np
from scipy import sparse

from .accounts import (
    AMPLIFIER,
    CARRIED,
    COST,
    HEARING,
    INCOME,
    LEAST_SPLIT,
    MAY_SPILL,
    MOST_SPLIT,
    OPENING,
    RESCALE,
    SLOPE,
)
from .gp_program import LOW_SNR, Condensed
from .problem import FLOOR, FREE

_NEGLIGIBLE = 1e-30  # a share of f that stands for 0, which has no logarithm
_ATTEMPTS = (
    {"solver": cp.CLARABEL},
    {"solver": cp.CLARABEL, "max_step_fraction": 0.8, "equilibrate_enable": False},
    {"solver": cp.SCS, "eps": 1e-7, "max_iters": 20_000},
)


def _incidence(index: np.ndarray, size: int) -> sparse.csr_array:
    """The matrix that adds entry i of a vector into place `index[i]`."""
    return sparse.csr_array((np.ones(index.size), (index, np.arange(index.size))), shape=(size, index.size))


def solve_condensed(gp: Condensed) -> bool:
    """Move `gp.point` to the optimum. False if no solver finds it."""
    coefficients, terms, accounts, (selected, split, power) = gp.coefficients, gp.terms, gp.accounts, gp.point
    slots, relays = selected.shape
    slot, relay = np.nonzero(selected)
    in_slot = _incidence(np.unique(slot, return_inverse=True)[1], np.unique(slot).size)
    d, split0, p0 = coefficients.offset[selected], np.maximum(split[selected], FLOOR), power[selected]
    z0 = p0 / (1 - d + d / split0)
    x, u = cp.Variable(slot.size), cp.Variable(slot.size)
    dx, du = x - np.log(z0), u - np.log(split0)
    p = cp.multiply(1 - d, cp.exp(x)) + cp.multiply(d, cp.exp(x - u)) if terms.exact else cp.exp(x)
    constraints = [x == 0] if terms.fixed_power else [x >= np.log(FLOOR), p <= 1]
    least, most = np.log(accounts[slot, LEAST_SPLIT, relay]), np.log(accounts[slot, MOST_SPLIT, relay])
    constraints += [u >= least, u <= most] if terms.fixed_split == FREE else [u == most]

    # 1 + SNR = n/f. Replace n by its arithmetic-geometric-mean monomial, which is the tangent of log n.
    gains, rates0 = [], []
    for q in range(coefficients.signal.shape[1]):
        amplitude = np.sqrt(coefficients.signal[slot, q, relay] * z0)
        forwarded = coefficients.noise[slot, q, relay] * z0 / split0
        total, f0 = in_slot @ amplitude, 1 + in_slot @ forwarded
        snr, n0 = total**2 / f0, f0 + total**2
        whole = (snr >= LOW_SNR) & (not terms.exact)  # else f stays a posynomial within n
        by_signal, by_noise = amplitude * (total / n0 @ in_slot), forwarded * (whole / n0 @ in_slot)
        d_log_n = in_slot @ (cp.multiply(by_signal, dx) + cp.multiply(by_noise, dx - du))
        d_log_f, shares = cp.Variable(f0.size), np.maximum(forwarded * (1 / f0 @ in_slot), _NEGLIGIBLE)
        relayed = in_slot @ cp.exp(np.log(shares) + dx - du - in_slot.T @ d_log_f)
        constraints.append(cp.exp(-np.log(f0) - d_log_f) + relayed <= 1)
        gains.append(d_log_n - cp.multiply(np.where(whole, 1.0, snr / (1 + snr)), d_log_f))
        rates0.append(np.log1p(snr))
    rate0 = np.concatenate(rates0)
    rate = rate0 + cp.hstack(gains)
    if terms.least_counts:  # each rate is scaled by itself, since they may lie decades apart
        objective = cp.Variable()
        constraints.append(cp.multiply(1 / rate0, rate) >= objective * rate0.min() / rate0)
    else:
        objective = cp.sum(rate) / (rate0.sum() or 1.0)

    # The accounts, as vectors over (slot, relay). What a relay hears is on the denominator's side: take its tangent.
    row = accounts.transpose(1, 0, 2).reshape(-1, slots * relays)
    place = _incidence(slot * relays + relay, slots * relays)
    carried, balance = row[CARRIED] > 0, cp.Variable(slots * relays)
    continued = np.concatenate([np.zeros(relays, bool), carried[:-relays]])
    before = cp.multiply(continued, balance[np.arange(slots * relays) - relays])
    before += ~continued * row[OPENING]
    spend = row[COST] + cp.multiply(row[AMPLIFIER], place @ p)
    p_tangent = p0 + cp.multiply(p0, dx) - cp.multiply(z0 * d / split0, du)
    hearing = sparse.diags_array(row[HEARING]) @ sparse.block_diag(list(gp.heard_w)) @ place
    income = row[INCOME] - place @ cp.multiply(row[SLOPE] @ place, cp.exp(u)) + hearing @ p_tangent
    for where, excess in (
        (selected.ravel(), cp.multiply(selected.ravel() / row[RESCALE], spend) - before),
        (carried, balance + spend - cp.multiply(row[RESCALE], before) - income),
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
            if terms.fixed_split == FREE:
                split[selected] = np.clip(np.exp(u.value), FLOOR, 1.0)
            if not terms.fixed_power:
                power[selected] = np.clip(p.value, FLOOR, 1.0)
            return True
    return False
