"""One condensed GP in cvxpy: the readable reference, and the fallback of the tuned method.

It is written in logarithms, x = log z and u = log β, where a GP is convex. Balances stay linear (`accounts`).
"""

import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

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


class _Pairs(NamedTuple):
    """Vectors over the selected (slot, relay) pairs. A name with 0 is a value at the point of condensation."""

    slot: np.ndarray
    relay: np.ndarray
    d: np.ndarray
    z0: np.ndarray
    split0: np.ndarray
    p0: np.ndarray
    x: cp.Variable
    u: cp.Variable
    dx: cp.Expression  # x − log z0
    du: cp.Expression  # u − log split0
    p: cp.Expression


def _define_pairs(gp: Condensed) -> _Pairs:
    """The variables, and p = z·(1 − d + d/β)."""
    selected, split, power = gp.point
    slot, relay = np.nonzero(selected)
    d = gp.coefficients.offset[selected]
    split0 = np.maximum(split[selected], FLOOR)
    p0 = power[selected]
    z0 = p0 / (1 - d + d / split0)
    x, u = cp.Variable(slot.size), cp.Variable(slot.size)
    p = cp.multiply(1 - d, cp.exp(x)) + cp.multiply(d, cp.exp(x - u)) if gp.terms.exact else cp.exp(x)
    return _Pairs(slot, relay, d, z0, split0, p0, x, u, x - np.log(z0), u - np.log(split0), p)


def _define_ranges(gp: Condensed, pairs: _Pairs) -> list[cp.Constraint]:
    """FLOOR ≤ z, p ≤ 1 and least_split ≤ β ≤ most_split, or the values that the variant fixes."""
    accounts = gp.accounts[gp.point.selected]
    least, most = np.log(accounts["least_split"]), np.log(accounts["most_split"])
    powers = [pairs.x == 0] if gp.terms.fixed_power else [pairs.x >= np.log(FLOOR), pairs.p <= 1]
    splits = [pairs.u >= least, pairs.u <= most] if gp.terms.fixed_split == FREE else [pairs.u == most]
    return [*powers, *splits]


def _define_objective(gp: Condensed, pairs: _Pairs) -> tuple[cp.Expression, list[cp.Constraint]]:
    """The sum or the least of the condensed rates, scaled to about 1, and the constraints that define it.

    1 + SNR = n/f, with f = 1 + Σ C·z/β and n = f + (Σ sqrt(A·z))². n is replaced by its arithmetic-geometric-mean
    monomial, which is the tangent of log n. A variable `d_log_f` is held above log(f/f0).
    """
    slot, relay, dx, du = pairs.slot, pairs.relay, pairs.dx, pairs.du
    used_slots, place = np.unique(slot, return_inverse=True)
    in_slot = _incidence(place, used_slots.size)
    constraints, changes, rates0 = [], [], []
    for q in range(gp.coefficients.signal.shape[1]):
        amplitudes = np.sqrt(gp.coefficients.signal[slot, q, relay] * pairs.z0)
        forwarded = gp.coefficients.noise[slot, q, relay] * pairs.z0 / pairs.split0
        amplitude = in_slot @ amplitudes
        f0 = 1 + in_slot @ forwarded
        n0 = f0 + amplitude**2
        snr = amplitude**2 / f0
        condenses_all = (snr >= LOW_SNR) & (not gp.terms.exact)  # else f stays a posynomial within n
        by_signal = amplitudes * (amplitude / n0 @ in_slot)
        by_noise = forwarded * (np.where(condenses_all, 1 / n0, 0.0) @ in_slot)
        d_log_n = in_slot @ (cp.multiply(by_signal, dx) + cp.multiply(by_noise, dx - du))
        d_log_f = cp.Variable(f0.size)
        shares = np.maximum(forwarded * (1 / f0 @ in_slot), _NEGLIGIBLE)
        relayed = in_slot @ cp.exp(np.log(shares) + dx - du - in_slot.T @ d_log_f)
        constraints.append(cp.exp(-np.log(f0) - d_log_f) + relayed <= 1)
        changes.append(d_log_n - cp.multiply(np.where(condenses_all, 1.0, snr / (1 + snr)), d_log_f))
        rates0.append(np.log1p(snr))
    rate0 = np.concatenate(rates0)
    rate = rate0 + cp.hstack(changes)
    if gp.terms.least_counts:  # each rate is scaled by itself, since they may lie decades apart
        level = cp.Variable()
        return level, [*constraints, cp.multiply(1 / rate0, rate) >= level * rate0.min() / rate0]
    return cp.sum(rate) / (rate0.sum() or 1.0), constraints


def _define_energy_rows(gp: Condensed, pairs: _Pairs) -> list[cp.Constraint]:
    """The payment, balance and capacity rows of `accounts.py`, as vectors over all (slot, relay)."""
    relays = gp.accounts.shape[1]
    account = gp.accounts.ravel()
    selected, carried = gp.point.selected.ravel(), account["carried"]
    place = _incidence(pairs.slot * relays + pairs.relay, account.size)
    balance = cp.Variable(account.size)
    continued = np.concatenate([np.zeros(relays, bool), carried[:-relays]])
    before = cp.multiply(np.where(continued, 1.0, 0.0), balance[np.arange(account.size) - relays])
    before += np.where(continued, 0.0, account["opening"])
    spend = account["cost"] + cp.multiply(account["amplifier"], place @ pairs.p)
    # What a relay hears is on the denominator's side: take its tangent.
    p_tangent = pairs.p0 + cp.multiply(pairs.p0, pairs.dx) - cp.multiply(pairs.z0 * pairs.d / pairs.split0, pairs.du)
    hearing = sparse.diags_array(account["hearing"]) @ sparse.block_diag(list(gp.heard_w)) @ place
    income = account["income"] - place @ cp.multiply(account["slope"] @ place, cp.exp(pairs.u)) + hearing @ p_tangent
    rows = (
        (selected, cp.multiply(1 / account["rescale"], spend) - before),
        (carried, balance + spend - cp.multiply(account["rescale"], before) - income),
        (carried & account["may_spill"], balance + spend - 1),
    )
    return [excess[where] <= 0 for where, excess in rows if where.any()]


def solve_condensed(gp: Condensed) -> bool:
    """Move `gp.point` to the optimum. False if no solver finds it."""
    selected, split, power = gp.point
    pairs = _define_pairs(gp)
    objective, rate_rows = _define_objective(gp, pairs)
    constraints = _define_ranges(gp, pairs) + rate_rows + _define_energy_rows(gp, pairs)
    program = cp.Problem(cp.Maximize(objective), constraints)
    for options in _ATTEMPTS:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # "may be inaccurate": the replay is the judge of that
                program.solve(**options)
        except cp.SolverError:
            continue
        if program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            if gp.terms.fixed_split == FREE:
                split[selected] = np.clip(np.exp(pairs.u.value), FLOOR, 1.0)
            if not gp.terms.fixed_power:
                power[selected] = np.clip(pairs.p.value, FLOOR, 1.0)
            return True
    return False
