"""The condensed GP of `gp_reference` in sparse rows g(y), for `gp_newton`:

    minimise  cost·y + Σ g_i(y) over the rows before `first_constraint`,  subject to  g_i(y) ≤ 0 for the others

The rate rows come first. Each holds minus one condensed rate, and is linear plus a multiple of log f. Under `sum` they
are the objective. Under `min` the program has a level variable γ, whose cost is −1, and each says γ − rate ≤ 0.
Any other row is linear, plus at most one relay's p and β.

Variables go slot by slot: (x, u) = (log z, log β) of each selected relay, then the balances; γ comes last. So the
Newton matrix is banded but for that last row.
"""

import math
from typing import NamedTuple

import numpy as np

from ...support.jit import inline_kernel, kernel, tight_kernel
from .coefficients import Coefficients
from .problem import FLOOR, FREE, Point, Terms

# The paper condenses all of n = f + signal. Where f is most of n, that leaves steps too short to converge, and so the
# signal alone is condensed: a tighter bound with the same fixed points. The exact model always takes it.
LOW_SNR = 0.1
FIRST_LEVEL = 0.9  # γ starts this far up to the least rate
NO_COLUMN = -1  # in place of the column of a variable that the program does not have


class Condensed(NamedTuple):
    """One GP of the sequence."""

    coefficients: Coefficients
    terms: Terms
    heard_w: np.ndarray  # [slot, listener, sender], at the sender's unit of power
    accounts: np.ndarray  # [slot, relay] of `ACCOUNT`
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
    cost: np.ndarray  # by column
    y: np.ndarray
    first_constraint: int
    objective_size: float  # about, at the point of condensation


class Columns(NamedTuple):
    """Where the variables stand in y, or `NO_COLUMN`."""

    x: np.ndarray  # [slot, relay]; u is in the next column
    balance: np.ndarray  # [slot, relay]
    level: int
    size: int  # of y


@inline_kernel
def _entry(program: Program, row: int, column: int, value: float) -> None:
    """Append an entry to the last row that was begun, or begin the next."""
    at = program.start[row + 1]
    program.column[at] = column
    program.linear[at] = value
    program.start[row + 1] = program.start[row + 2] = at + 1


@tight_kernel
def _add_rate_rows(program: Program, gp: Condensed, columns: Columns, z: np.ndarray, rates: np.ndarray) -> None:
    """A row for each slot and terminal, in nats, and its rate at the point.

    1 + SNR = n/f, with f = 1 + Σ C·z/β and n = f + (Σ sqrt(A·z))². Condensing n takes the tangent of log n in (x, u).
    With Δ for the change from the point:

        rate ≥ its value at the point + Σ_relays (by_signal·Δx + by_noise·(Δx − Δu)) − per_log_f·Δ log f
    """
    signal, noise, _ = gp.coefficients
    selected, split, _ = gp.point
    slots, terminals, relays = signal.shape
    row = 0
    for b in range(slots):
        for q in range(terminals):
            amplitude = 0.0
            f = 1.0
            used = False
            for l in range(relays):
                if selected[b, l]:
                    amplitude += math.sqrt(signal[b, q, l] * z[b, l])
                    f += noise[b, q, l] * z[b, l] / max(split[b, l], FLOOR)
                    used = True
            if not used:
                continue
            snr = amplitude * amplitude / f
            n = f + amplitude * amplitude
            condenses_all = snr >= LOW_SNR and not gp.terms.exact
            rates[row] = math.log1p(snr)
            program.per_log_f[row] = 1.0 if condenses_all else snr / (1 + snr)
            program.constant[row] = -rates[row] - program.per_log_f[row] * math.log(f)
            for l in range(relays):
                if selected[b, l]:
                    x = columns.x[b, l]
                    by_noise = noise[b, q, l] * z[b, l] / max(split[b, l], FLOOR) / n if condenses_all else 0.0
                    by_signal = math.sqrt(signal[b, q, l] * z[b, l]) * amplitude / n
                    program.noise[program.start[row + 1]] = noise[b, q, l]
                    _entry(program, row, x, -by_signal - by_noise)
                    _entry(program, row, x + 1, by_noise)
                    program.constant[row] += (by_signal + by_noise) * program.y[x] - by_noise * program.y[x + 1]
            if columns.level != NO_COLUMN:
                _entry(program, row, columns.level, 1.0)
            row += 1


@inline_kernel
def _divide_rate_row(program: Program, row: int, rate: float) -> None:
    scale = 1 / max(rate, 1e-300)
    program.constant[row] *= scale
    program.per_log_f[row] *= scale
    for at in range(program.start[row], program.start[row + 1]):
        program.linear[at] *= scale


@tight_kernel
def _maximise_sum(program: Program, rates: np.ndarray) -> None:
    """The rate rows are the objective. Scale them alike, to a mean of 1."""
    mean = 0.0
    for rate in rates:
        mean += rate / rates.size
    for row in range(rates.size):
        _divide_rate_row(program, row, mean)


@tight_kernel
def _maximise_level(program: Program, rates: np.ndarray, level_column: int) -> None:
    """γ is the objective, in units of the least rate. Scale each rate row to 1: rates may lie decades apart."""
    least = np.inf
    for rate in rates:
        least = min(least, rate)
    for row in range(rates.size):
        _divide_rate_row(program, row, rates[row])
        program.linear[program.start[row + 1] - 1] *= least  # γ's entry is the row's last
    program.cost[level_column] = -1.0
    program.y[level_column] = FIRST_LEVEL


@inline_kernel
def _add_spend(program: Program, row: int, account: np.record, x: int, scale: float) -> None:
    """Begin a row with scale·spend, where spend = cost + amplifier·p. An idle relay has no x and no p."""
    program.constant[row] = scale * account.cost
    if x != NO_COLUMN:
        _entry(program, row, x, 0.0)
        _entry(program, row, x + 1, 0.0)
        program.per_power[row] = scale * account.amplifier


@inline_kernel
def _subtract_before(program: Program, row: int, account: np.record, before: int, scale: float) -> None:
    """Subtract scale·rescale·before: the balance in the column `before`, or else the opening one."""
    if before != NO_COLUMN:
        _entry(program, row, before, -scale * account.rescale)
    else:
        program.constant[row] -= scale * account.rescale * account.opening


@inline_kernel
def _subtract_heard(program: Program, row: int, gp: Condensed, columns: Columns, b: int, l: int) -> None:
    """Subtract hearing·Σ_j G[l,j]·P_j. Each sender's p = z·(1 − d + d/β) is convex in (x, u): take its tangent."""
    selected, split, power = gp.point
    for j in range(selected.shape[1]):
        if selected[b, j]:
            x = columns.x[b, j]
            d = gp.coefficients.offset[b, j]
            heard = gp.accounts[b, l].hearing * gp.heard_w[b, l, j] * power[b, j]
            by_split = heard * d / (max(split[b, j], FLOOR) * (1 - d) + d)
            _entry(program, row, x, -heard)
            if by_split > 0:
                _entry(program, row, x + 1, by_split)
            program.constant[row] += heard * (program.y[x] - 1) - by_split * program.y[x + 1]


@inline_kernel
def _add_ranges(program: Program, row: int, terms: Terms, account: np.record, x: int) -> int:
    """The limits of a selected relay's power and split, where they are free. Returns the next row."""
    if not terms.fixed_power:
        _entry(program, row, x, -1.0)  # log FLOOR − x ≤ 0
        program.constant[row] = math.log(FLOOR)
        _entry(program, row + 1, x, 0.0)  # p − 1 ≤ 0
        _entry(program, row + 1, x + 1, 0.0)
        program.per_power[row + 1] = 1.0
        program.constant[row + 1] = -1.0
        row += 2
    if terms.fixed_split == FREE:
        _entry(program, row, x + 1, -1.0)  # log least_split − u ≤ 0
        program.constant[row] = math.log(account.least_split)
        _entry(program, row + 1, x + 1, 1.0)  # u − log most_split ≤ 0
        program.constant[row + 1] = -math.log(account.most_split)
        row += 2
    return row


@tight_kernel
def _add_energy_rows(program: Program, gp: Condensed, columns: Columns) -> int:
    """The ranges of p and β and the rows of `accounts.py`, after the rate rows. Returns the number of all rows."""
    slots, relays = gp.accounts.shape
    row = program.per_log_f.size
    for b in range(slots):
        for l in range(relays):
            account = gp.accounts[b, l]
            x = columns.x[b, l]
            balance = columns.balance[b, l]
            before = columns.balance[b - 1, l] if b > 0 else NO_COLUMN
            if x != NO_COLUMN:
                row = _add_ranges(program, row, gp.terms, account, x)
                if before != NO_COLUMN or not gp.terms.fixed_power:  # else the row would have no variable
                    # Payment: spend/rescale − before ≤ 0
                    _add_spend(program, row, account, x, 1 / account.rescale)
                    _subtract_before(program, row, account, before, 1 / account.rescale)
                    row += 1
            if balance == NO_COLUMN:
                continue
            program.y[balance] = gp.accounts[b + 1, l].opening / 2
            # Balance: spend − income + slope·β + balance − rescale·before − heard ≤ 0
            _add_spend(program, row, account, x, 1.0)
            program.constant[row] -= account.income
            program.per_split[row] = account.slope
            _entry(program, row, balance, 1.0)
            _subtract_before(program, row, account, before, 1.0)
            if account.hearing > 0:
                _subtract_heard(program, row, gp, columns, b, l)
            row += 1
            if account.may_spill:
                # Capacity: spend − 1 + balance ≤ 0
                _add_spend(program, row, account, x, 1.0)
                program.constant[row] -= 1.0
                _entry(program, row, balance, 1.0)
                row += 1
    return row


@kernel
def _number_columns(selected: np.ndarray, accounts: np.ndarray) -> Columns:
    """The columns of all variables but γ."""
    slots, relays = selected.shape
    x = np.empty((slots, relays), np.int64)
    balance = np.empty((slots, relays), np.int64)
    size = 0
    for b in range(slots):
        for l in range(relays):
            x[b, l] = NO_COLUMN
            if selected[b, l]:
                x[b, l] = size
                size += 2
        for l in range(relays):
            balance[b, l] = NO_COLUMN
            if accounts[b, l].carried:
                balance[b, l] = size
                size += 1
    return Columns(x, balance, NO_COLUMN, size)


@kernel
def _empty_program(gp: Condensed, columns: Columns) -> Program:
    """A program of zeros, with room for every row and entry."""
    slots, terminals, relays = gp.coefficients.signal.shape
    pairs = heard_entries = rate_rows = 0
    for b in range(slots):
        senders = 0
        for l in range(relays):
            if gp.point.selected[b, l]:
                senders += 1
        pairs += senders
        heard_entries += 2 * senders * (relays - senders)
        if senders > 0:
            rate_rows += terminals
    # At most: 5 rows with 16 entries for a selected relay, and 2 rows with 3 entries for a balance.
    rows = rate_rows + 5 * pairs + 2 * slots * relays
    entries = rate_rows + 16 * pairs + heard_entries + 3 * slots * relays
    objective_rows = rate_rows if columns.level == NO_COLUMN else 0
    return Program(
        start=np.zeros(rows + 2, np.uint32),
        column=np.zeros(entries, np.uint32),
        linear=np.zeros(entries),
        constant=np.zeros(rows),
        per_power=np.zeros(rows),
        per_split=np.zeros(rows),
        per_log_f=np.zeros(rate_rows),
        noise=np.zeros(4 * pairs + rate_rows),
        pairs=np.zeros(pairs, np.uint32),
        offset=np.zeros(columns.size),
        free=np.ones(columns.size),
        cost=np.zeros(columns.size),
        y=np.zeros(columns.size),
        first_constraint=objective_rows,
        objective_size=float(max(objective_rows, 1)),
    )


@tight_kernel
def _start_at_point(program: Program, gp: Condensed, columns: Columns, z: np.ndarray) -> None:
    """Describe each selected relay's (x, u), and set them and `z` [slot, relay] to the point of condensation."""
    selected, split, power = gp.point
    pair = 0
    for b in range(selected.shape[0]):
        for l in range(selected.shape[1]):
            if selected[b, l]:
                x = columns.x[b, l]
                d = gp.coefficients.offset[b, l]
                beta = max(split[b, l], FLOOR)
                z[b, l] = max(power[b, l] / (1 - d + d / beta), FLOOR)
                program.y[x] = math.log(z[b, l])
                program.y[x + 1] = math.log(beta)
                program.free[x] = 0.0 if gp.terms.fixed_power else 1.0
                program.free[x + 1] = 1.0 if gp.terms.fixed_split == FREE else 0.0
                program.offset[x] = d
                program.pairs[pair] = x
                pair += 1


@kernel
def build(gp: Condensed) -> tuple[Program, Columns, int]:
    """The program, with `y` at the point of condensation, its variables' columns, and its number of rows."""
    columns = _number_columns(gp.point.selected, gp.accounts)
    if gp.terms.least_counts:
        columns = Columns(columns.x, columns.balance, level=columns.size, size=columns.size + 1)
    program = _empty_program(gp, columns)
    z = np.empty(gp.accounts.shape)
    rates = np.zeros(program.per_log_f.size)
    _start_at_point(program, gp, columns, z)
    _add_rate_rows(program, gp, columns, z, rates)
    if columns.level == NO_COLUMN:
        _maximise_sum(program, rates)
    else:
        _maximise_level(program, rates, columns.level)
    return program, columns, _add_energy_rows(program, gp, columns)
