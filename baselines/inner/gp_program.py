"""The condensed GP of `gp_reference` as sparse rows g(y) ≤ 0, for `gp_newton`.

Variables go slot by slot: (x, u) = (log z, log β) of each selected relay, then the balances; for `min`, γ comes last.
So the Newton matrix is banded but for that last row. A row is linear, plus at most one relay's p and β; a rate row,
which holds minus one condensed rate, is linear plus a multiple of log f.
"""

import math
from typing import NamedTuple

import numpy as np

from ...support.jit import inline_kernel, kernel, tight_kernel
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
from .coefficients import Coefficients
from .problem import FLOOR, FREE, Point, Terms

# The paper condenses all of n = f + signal. Where f is most of n, that leaves steps too short to converge, and so the
# signal alone is condensed: a tighter bound with the same fixed points. The exact model always takes it.
LOW_SNR = 0.1
FIRST_LEVEL = 0.9  # γ starts this far up to the least rate
PAY, CARRY, SPILL = range(3)  # the kinds of energy rows


class Condensed(NamedTuple):
    """One GP of the sequence."""

    coefficients: Coefficients
    terms: Terms
    heard_w: np.ndarray  # [slot, listener, sender], at the sender's unit of power
    accounts: np.ndarray
    point: Point  # where it is condensed


class Program(NamedTuple):
    """Rows in compressed form, and the point `y` at which they are evaluated."""

    start: np.ndarray  # row i has entries start[i] to start[i + 1]
    column: np.ndarray
    linear: np.ndarray
    constant: np.ndarray
    per_power: np.ndarray  # a row's factor of p and of β; their (x, u) are its first two entries
    per_split: np.ndarray
    per_log_f: np.ndarray  # by rate row. These come first
    noise: np.ndarray  # for a rate row's entry of an x: that relay's C
    pairs: np.ndarray  # the column of each x
    offset: np.ndarray  # by column: d
    free: np.ndarray  # by column: 0 where the variant fixes it
    y: np.ndarray


@inline_kernel
def _entry(program: Program, row: int, column: int, value: float) -> None:
    at = program.start[row + 1]
    program.column[at], program.linear[at] = column, value
    program.start[row + 1] = program.start[row + 2] = at + 1


@tight_kernel
def _add_rates(program: Program, gp: Condensed, x_at: np.ndarray, z: np.ndarray, rates: np.ndarray) -> None:
    """A row for each slot and terminal, in nats, and its rate at the point."""
    (signal, noise, _), (selected, split, _), y = gp.coefficients, gp.point, program.y
    slots, terminals, relays = signal.shape
    row = 0
    for b in range(slots):
        for q in range(terminals):
            total, f, used = 0.0, 1.0, False
            for l in range(relays):
                if selected[b, l]:
                    total += math.sqrt(signal[b, q, l] * z[b, l])
                    f += noise[b, q, l] * z[b, l] / max(split[b, l], FLOOR)
                    used = True
            if not used:
                continue
            snr, n = total * total / f, f + total * total
            whole = snr >= LOW_SNR and not gp.terms.exact
            rates[row], program.per_log_f[row] = math.log1p(snr), 1.0 if whole else snr / (1 + snr)
            program.constant[row] = -rates[row] - program.per_log_f[row] * math.log(f)
            for l in range(relays):
                if selected[b, l]:
                    x = x_at[b, l]
                    by_noise = noise[b, q, l] * z[b, l] / max(split[b, l], FLOOR) / n if whole else 0.0
                    by_signal = math.sqrt(signal[b, q, l] * z[b, l]) * total / n
                    program.noise[program.start[row + 1]] = noise[b, q, l]
                    _entry(program, row, x, -by_signal - by_noise)
                    _entry(program, row, x + 1, by_noise)
                    program.constant[row] += (by_signal + by_noise) * y[x] - by_noise * y[x + 1]
            if gp.terms.least_counts:
                _entry(program, row, y.size - 1, 0.0)
            row += 1


@tight_kernel
def _set_objective(program: Program, rates: np.ndarray, least_counts: bool) -> None:
    """Scale the rate rows to about 1. For `sum` they are the objective; for `min` each is a limit on γ."""
    mean, least = 0.0, np.inf
    for rate in rates:
        mean, least = mean + rate / rates.size, min(least, rate)
    for row in range(rates.size):
        scale = 1 / max(rates[row] if least_counts else mean, 1e-300)
        program.constant[row] *= scale
        program.per_log_f[row] *= scale
        for at in range(program.start[row], program.start[row + 1]):
            program.linear[at] *= scale
        if least_counts:
            program.linear[program.start[row + 1] - 1] = least * scale
            program.y[program.y.size - 1] = FIRST_LEVEL


@tight_kernel
def _add_accounts(program: Program, gp: Condensed, x_at: np.ndarray, balance_at: np.ndarray) -> int:
    """The ranges of p and β and the rows of `accounts.py`, after the rate rows. Returns the number of all rows."""
    accounts, (selected, split, power), fixed_power = gp.accounts, gp.point, gp.terms.fixed_power
    y, constant, per_power, offset = program.y, program.constant, program.per_power, gp.coefficients.offset
    slots, relays = selected.shape
    row = program.per_log_f.size
    for b in range(slots):
        for l in range(relays):
            account, on, x = accounts[b, :, l], selected[b, l], x_at[b, l]
            now, before = balance_at[b, l], balance_at[b - 1, l] if b else -1
            if now >= 0:
                y[now] = accounts[b + 1, OPENING, l] / 2
            if on and not fixed_power:  # FLOOR ≤ z and p ≤ 1
                _entry(program, row, x, -1.0)
                _entry(program, row + 1, x, 0.0)
                _entry(program, row + 1, x + 1, 0.0)
                constant[row], constant[row + 1], per_power[row + 1] = math.log(FLOOR), -1.0, 1.0
                row += 2
            if on and gp.terms.fixed_split == FREE:
                _entry(program, row, x + 1, -1.0)
                _entry(program, row + 1, x + 1, 1.0)
                constant[row], constant[row + 1] = math.log(account[LEAST_SPLIT]), -math.log(account[MOST_SPLIT])
                row += 2
            for kind in range(3):
                if kind == PAY and not (on and (before >= 0 or not fixed_power)):
                    continue
                if kind != PAY and (now < 0 or (kind == SPILL and not account[MAY_SPILL])):
                    continue
                scale = 1 / account[RESCALE] if kind == PAY else 1.0
                constant[row] = scale * account[COST] - (account[INCOME] if kind == CARRY else kind == SPILL)
                if on:
                    _entry(program, row, x, 0.0)
                    _entry(program, row, x + 1, 0.0)
                    per_power[row] = scale * account[AMPLIFIER]
                    program.per_split[row] = account[SLOPE] if kind == CARRY else 0.0
                if kind != PAY:
                    _entry(program, row, now, 1.0)
                if kind != SPILL and before >= 0:
                    _entry(program, row, before, -scale * account[RESCALE])
                elif kind != SPILL:
                    constant[row] -= scale * account[RESCALE] * account[OPENING]
                for j in range(relays if kind == CARRY and account[HEARING] > 0 else 0):
                    if selected[b, j]:  # the tangent of the sender's p
                        other, worth = x_at[b, j], account[HEARING] * gp.heard_w[b, l, j] * power[b, j]
                        by_split = worth * offset[b, j] / (max(split[b, j], FLOOR) * (1 - offset[b, j]) + offset[b, j])
                        _entry(program, row, other, -worth)
                        if by_split > 0:
                            _entry(program, row, other + 1, by_split)
                        constant[row] += worth * (y[other] - 1) - by_split * y[other + 1]
                row += 1
    return row


@kernel
def build(gp: Condensed) -> tuple[Program, int]:
    """The program, with `y` at the point of condensation, and its number of rows."""
    (selected, split, power), offset = gp.point, gp.coefficients.offset
    slots, terminals, relays = gp.coefficients.signal.shape
    x_at, balance_at = np.empty((slots, relays), np.int64), np.empty((slots, relays), np.int64)
    n = count = heard = rate_rows = 0
    for b in range(slots):
        first = count
        for l in range(relays):
            x_at[b, l] = n
            n += 2 * selected[b, l]
            count += selected[b, l]
        for l in range(relays):
            balance_at[b, l] = n if gp.accounts[b, CARRIED, l] else -1
            n += gp.accounts[b, CARRIED, l] > 0
        heard += 2 * (count - first) * (relays - count + first)
        rate_rows += terminals * (count > first)
    n += gp.terms.least_counts
    # At most: 5 rows with 16 entries for a selected relay, and 2 rows with 3 entries for a balance.
    rows, entries = rate_rows + 5 * count + 2 * slots * relays, rate_rows + 16 * count + heard + 3 * slots * relays
    program = Program(
        start=np.zeros(rows + 2, np.uint32),
        column=np.zeros(entries, np.uint32),
        linear=np.zeros(entries),
        constant=np.zeros(rows),
        per_power=np.zeros(rows),
        per_split=np.zeros(rows),
        per_log_f=np.zeros(rate_rows),
        noise=np.zeros(4 * count + rate_rows),
        pairs=np.zeros(count, np.uint32),
        offset=np.zeros(n),
        free=np.zeros(n),
        y=np.zeros(n),
    )
    for column in range(n):
        program.free[column] = 1.0
    z, rates, pair = np.empty((slots, relays)), np.zeros(rate_rows), 0
    for b in range(slots):
        for l in range(relays):
            if selected[b, l]:
                x, kept, d = x_at[b, l], max(split[b, l], FLOOR), offset[b, l]
                z[b, l] = max(power[b, l] / (1 - d + d / kept), FLOOR)
                program.y[x], program.y[x + 1] = math.log(z[b, l]), math.log(kept)
                program.free[x], program.free[x + 1] = not gp.terms.fixed_power, gp.terms.fixed_split == FREE
                program.pairs[pair], program.offset[x] = x, d
                pair += 1
    _add_rates(program, gp, x_at, z, rates)
    _set_objective(program, rates, gp.terms.least_counts)
    return program, _add_accounts(program, gp, x_at, balance_at)
