"""The energy rows of the inner problem: each relay's balance under a selection, made convex around a point.

An `ACCOUNT` holds their coefficients for one slot and relay. With spend = cost + amplifier·p, and `before` the last
slot's balance (or `opening` where that slot carries none), the rows are

    payment,  if selected:   spend ≤ rescale·before
    balance,  if carried:    balance ≤ rescale·before + income − slope·β + hearing·Σ_j G[l,j]·P_j − spend
    capacity, if may_spill:  balance ≤ 1 − spend

`before` is in the energy unit before the slot, and all else in the one after it; `rescale` converts. A balance may be
negative. The real store stops at 0, so it is never below the balance, and the plan stays payable.
"""

import math
from typing import NamedTuple

import numpy as np

from ...envs.system.battery import PAY_TOLERANCE
from ...envs.system.harvesters import LINEAR, SATURATING, harvest_w
from ...envs.system.physics import World, renewable_j, rf_j
from ...envs.system.radio import received_w
from ...support.jit import inline_kernel, kernel, tight_kernel
from .coefficients import Coefficients
from .problem import FLOOR, FREE, Point, Problem, Terms
from .units import Units

ACCOUNT = np.dtype(
    [
        ("opening", float),  # the balance before the slot, after the least spending
        ("rescale", float),
        ("cost", float),  # leakage, and the fixed cost or that of idling
        ("amplifier", float),  # the cost of p = 1
        ("income", float),  # the harvest at β = 0
        ("slope", float),  # the harvest that β = 1 forgoes
        ("hearing", float),  # an idle relay's harvest for each watt that it hears from the others
        ("least_split", float),  # the range of β in which `income` and `slope` hold
        ("most_split", float),
        ("carried", bool),  # whether the balance is a variable that the next slot draws on
        ("may_spill", bool),  # whether the store can reach its capacity
    ],
    align=True,
)

# In stores: a larger harvest is understated as this one. It spills anyway, and would ruin the GP's conditioning.
MOST_INCOME = 1e3
ABOVE_SENSITIVITY = 1 + 1e-5  # aim this far above it, so that the GP's rounding does not lose the whole harvest
NARROWEST = 1e-4  # of a range of splits: the interior-point method needs an interior
FIRST_RADIUS, RADIUS_DECAY = 0.5, 0.7  # of the range in which a curved harvester's chord is trusted, step by step


class Line(NamedTuple):
    """The watts harvested, `at_zero − slope·β`, and the range of β in which to trust that."""

    at_zero: float
    slope: float
    least: float
    most: float


@tight_kernel
def fit_harvester(curve: np.ndarray, input_w: float, split: float, step: int) -> Line:
    """A line for the harvest near `split`, in condensation step `step`."""
    if curve[0] == LINEAR:
        return Line(curve[1] * input_w, curve[1] * input_w, FLOOR, 1.0)
    if curve[0] == SATURATING:
        efficiency, sensitivity_w, saturation_w = curve[1], curve[2] * ABOVE_SENSITIVITY, curve[3]
        if input_w <= sensitivity_w * (1 + 10 * NARROWEST) or (step > 0 and (1 - split) * input_w < sensitivity_w / 2):
            return Line(0.0, 0.0, FLOOR, 1.0)
        # Diverting more than the saturation input gains nothing. The first step overlooks the sensitivity, and so
        # shows on which side of it each relay belongs.
        most = 1 - sensitivity_w / input_w if step > 0 else 1.0
        least = min(max(1 - saturation_w / input_w, FLOOR), most * (1 - NARROWEST))
        slope = efficiency * min(input_w, saturation_w / (1 - least))
        return Line(slope, slope, least, most)
    if step == 0:
        return Line(harvest_w(curve, input_w), harvest_w(curve, input_w), FLOOR, 1.0)
    radius = max(FIRST_RADIUS * RADIUS_DECAY**step, NARROWEST)
    least, most = max(split - radius, FLOOR), min(split + radius, 1.0)
    fall_w = harvest_w(curve, (1 - least) * input_w) - harvest_w(curve, (1 - most) * input_w)
    slope = max(fall_w, 0.0) / (most - least)
    return Line(harvest_w(curve, (1 - split) * input_w) + slope * split, slope, least, most)


class Around(NamedTuple):
    """Where the energy rows are made convex."""

    point: Point
    emptied: np.ndarray  # [slot, relay]: idle stores that are known to run empty
    step: int


@inline_kernel
def _add_split_harvest(account: np.record, line: Line, listening: float, offset: float) -> None:
    """Add the harvest that a free split gives, and its range. `listening` is the energy for each harvested watt."""
    per_w = min(listening, MOST_INCOME / line.at_zero)
    account.income += per_w * line.at_zero
    account.slope = per_w * line.slope
    # With both z and β at the floor, p = z·(1 − d + d/β) would not be small.
    account.least_split = max(line.least, min(math.sqrt(FLOOR * offset), line.most / 2))
    account.most_split = line.most


@inline_kernel
def _heard_w(world: World, units: Units, point: Point, b: int, l: int) -> tuple[float, float]:
    """Σ_j G[l,j]·P_j, which an idle relay hears of the selected ones: at the point, and at the most."""
    heard_w = loudest_w = 0.0
    for j in range(point.selected.shape[1]):
        if point.selected[b, j]:
            most_w = world.relay_gains[b, l, j] * units.power_w[b, j]
            heard_w += most_w * point.power[b, j]
            loudest_w += most_w
    return heard_w, loudest_w


@tight_kernel
def _follow_relay(
    world: World, units: Units, terms: Terms, offset: np.ndarray, around: Around, l: int, accounts: np.ndarray
) -> None:
    """Fill one relay's `accounts` [slot], while following two of its balances through the episode.

    The `assured` one is what the least spending is sure to leave. No schedule exceeds the `highest` one.
    """
    k, curve, gains, _, renewable_w, initial_j = world
    point, emptied, step = around
    energy_j, power_w = units.energy_j, units.power_w
    free_split = terms.fixed_split == FREE
    highest_split = 1.0 if free_split else terms.fixed_split
    assured = highest = min(initial_j[l] / energy_j[0, l], 1.0)
    for b in range(accounts.size):
        account = accounts[b]
        selected = point.selected[b, l]
        unit_j = energy_j[b + 1, l]
        input_w = received_w(k, gains[b], l)
        listening = k.listening_s / unit_j
        account.opening = assured
        account.rescale = energy_j[b, l] / unit_j
        account.cost = (k.leakage_j[l] + (k.fixed_j[l] if selected else k.idle_j[l])) / unit_j
        split = highest_split if selected else 0.0
        certain_j = renewable_j(k, renewable_w[b, l]) + rf_j(k, curve, input_w, split, 0.0)
        account.income = min(certain_j / unit_j, MOST_INCOME)
        least_sending = least_heard = most_heard = 0.0
        if selected:
            account.amplifier = k.amplifier_j_per_w[l] * power_w[b, l] / unit_j
            account.least_split = account.most_split = max(split, FLOOR)
            if free_split:
                line = fit_harvester(curve, input_w, point.split[b, l], step)
                _add_split_harvest(account, line, listening, offset[b, l])
            least_power = 1.0 if terms.fixed_power else FLOOR * (1 + offset[b, l] / account.least_split)
            least_sending = account.amplifier * min(least_power, 1.0)
            # Forgive what even the least spending cannot pay, so that the program has an interior. The replay does not.
            room = account.rescale * assured - account.cost - least_sending
            account.cost -= max(account.rescale * PAY_TOLERANCE + FLOOR * account.amplifier - room, 0.0)
        else:
            heard_w, loudest_w = _heard_w(world, units, point, b, l)
            most_heard = listening * loudest_w
            if heard_w > 0 and (step > 0 or terms.fixed_power):  # only around a payable point, which stays feasible
                account.hearing = min(listening * harvest_w(curve, heard_w), MOST_INCOME) / heard_w
                least_heard = account.hearing * heard_w if terms.fixed_power else 0.0
        income = account.income - account.slope * account.least_split
        most_offered = account.rescale * highest + income + most_heard
        account.may_spill = most_offered > 1
        assured = min(account.rescale * assured + income + least_heard, 1.0) - account.cost - least_sending
        highest = min(most_offered, 1.0) - account.cost
        account.carried = selected or (assured > 0 and not emptied[b, l])
        if not account.carried:
            assured = highest = 0.0


@tight_kernel
def _drop_unused_balances(selected: np.ndarray, accounts: np.ndarray) -> None:
    """Carry one relay's balance only where a later selection draws on it. Both arrays are [slot]."""
    needed = False
    for b in range(accounts.size - 1, -1, -1):
        needed = needed and accounts[b].carried
        accounts[b].carried = needed
        needed = needed or selected[b]


@kernel
def define_energy_rows(world: World, units: Units, terms: Terms, offset: np.ndarray, around: Around) -> np.ndarray:
    """[slot, relay] of `ACCOUNT`. `offset` is d, as in `Coefficients`.

    A balance restarts from 0 where an idle store runs empty even at the least spending, or where it is `emptied`.
    """
    selected = around.point.selected
    accounts = np.zeros(selected.shape, ACCOUNT)
    for l in range(selected.shape[1]):
        _follow_relay(world, units, terms, offset, around, l, accounts[:, l])
        _drop_unused_balances(selected[:, l], accounts[:, l])
    return accounts


def in_last_unit(problem: Problem, coefficients: Coefficients, point: Point, step: int) -> np.ndarray:
    """The energy rows in each relay's last energy unit, for methods that add them up over slots."""
    around = Around(point, np.zeros(problem.shape, bool), step)
    accounts = define_energy_rows(problem.world, problem.units, problem.terms, coefficients.offset, around)
    unit = problem.units.energy_j / problem.units.energy_j[-1]
    accounts["opening"] *= unit[:-1]
    for name in ("cost", "amplifier", "income", "slope", "hearing"):
        accounts[name] *= unit[1:]
    accounts["rescale"] = 1.0
    return accounts
