"""Each relay's energy account under a selection, made convex around a point.

With spend = COST + AMPLIFIER·p, and `before` the last slot's balance (or OPENING where that slot keeps none):

    selected:  spend ≤ RESCALE·before
    CARRIED:   balance ≤ RESCALE·before + INCOME − SLOPE·β + HEARING·Σ_j G[l,j]·P_j − spend
    MAY_SPILL: balance ≤ 1 − spend

`before` is in the energy unit before the slot, and all else in the one after it; RESCALE converts. A balance may be
negative. The real store stops at 0, so it is never below the balance, and the plan stays payable.
"""

import math
from typing import NamedTuple

import numpy as np

from ...envs.system.battery import PAY_TOLERANCE
from ...envs.system.harvesters import LINEAR, SATURATING, harvest_w
from ...envs.system.physics import World, renewable_j, rf_j
from ...envs.system.radio import received_w
from ...support.jit import kernel, tight_kernel
from .coefficients import Coefficients
from .problem import FLOOR, FREE, Point, Problem, Terms
from .units import Units

ROWS = 11
OPENING, RESCALE, COST, AMPLIFIER, INCOME, SLOPE, HEARING, LEAST_SPLIT, MOST_SPLIT, CARRIED, MAY_SPILL = range(ROWS)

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
    """Where the accounts are made convex."""

    point: Point
    emptied: np.ndarray  # [slot, relay]: idle stores that are known to run empty
    step: int


@kernel
def draw_up(world: World, units: Units, terms: Terms, offset: np.ndarray, around: Around) -> np.ndarray:
    """The accounts [slot, row, relay]. One restarts from 0 where even thrift runs empty, or where it is `emptied`."""
    k, curve, gains, relay_gains, renewable_w, initial_j = world
    (selected, split, power), emptied, step = around
    energy_j, power_w = units
    slots, relays = selected.shape
    out = np.zeros((slots, ROWS, relays))
    for l in range(relays):
        thrifty = richest = min(initial_j[l] / energy_j[0, l], 1.0)
        for b in range(slots):
            row, unit_j, input_w = out[b, :, l], energy_j[b + 1, l], received_w(k, gains[b], l)
            per_w, rescale = k.listening_s / unit_j, energy_j[b, l] / unit_j
            row[OPENING], row[RESCALE] = thrifty, rescale
            row[COST] = (k.leakage_j[l] + (k.fixed_j[l] if selected[b, l] else k.idle_j[l])) / unit_j
            # A free split harvests its part by the line below.
            kept = 0.0 if not selected[b, l] else 1.0 if terms.fixed_split == FREE else terms.fixed_split
            certain_j = renewable_j(k, renewable_w[b, l]) + rf_j(k, curve, input_w, kept, 0.0)
            row[INCOME] = min(certain_j / unit_j, MOST_INCOME)
            least_spend = heard = loudest = 0.0
            if selected[b, l]:
                row[AMPLIFIER] = k.amplifier_j_per_w[l] * power_w[b, l] / unit_j
                row[LEAST_SPLIT] = row[MOST_SPLIT] = max(kept, FLOOR)
                if terms.fixed_split == FREE:
                    line = fit_harvester(curve, input_w, split[b, l], step)
                    worth = min(per_w, MOST_INCOME / line.at_zero)
                    row[INCOME], row[SLOPE] = row[INCOME] + worth * line.at_zero, worth * line.slope
                    # With both z and β at the floor, p = z·(1 − d + d/β) would not be small.
                    row[LEAST_SPLIT] = max(line.least, min(math.sqrt(FLOOR * offset[b, l]), line.most / 2))
                    row[MOST_SPLIT] = line.most
                least_power = 1.0 if terms.fixed_power else FLOOR * (1 + offset[b, l] / row[LEAST_SPLIT])
                least_spend = row[AMPLIFIER] * min(least_power, 1.0)
                # Forgive what thrift cannot pay, so that the program has an interior. The replay forgives nothing.
                room = rescale * thrifty - row[COST] - least_spend
                row[COST] -= max(rescale * PAY_TOLERANCE + FLOOR * row[AMPLIFIER] - room, 0.0)
            else:
                heard_w = loudest_w = 0.0
                for j in range(relays):
                    if selected[b, j]:
                        heard_w += relay_gains[b, l, j] * power_w[b, j] * power[b, j]
                        loudest_w += relay_gains[b, l, j] * power_w[b, j]
                loudest = per_w * loudest_w
                if heard_w > 0 and (step > 0 or terms.fixed_power):  # only around a payable point, which stays feasible
                    row[HEARING] = min(per_w * harvest_w(curve, heard_w), MOST_INCOME) / heard_w
                    heard = row[HEARING] * heard_w if terms.fixed_power else 0.0
            income = row[INCOME] - row[SLOPE] * row[LEAST_SPLIT]
            row[MAY_SPILL] = rescale * richest + income + loudest > 1
            thrifty = min(rescale * thrifty + income + heard, 1.0) - row[COST] - least_spend
            richest = min(rescale * richest + income + loudest, 1.0) - row[COST]
            row[CARRIED] = selected[b, l] or (thrifty > 0 and not emptied[b, l])
            if not row[CARRIED]:
                thrifty = richest = 0.0
        needed = False
        for b in range(slots - 1, -1, -1):  # keep a balance only where a later selection draws on it
            needed = needed and out[b, CARRIED, l] > 0
            out[b, CARRIED, l] = needed
            needed = needed or selected[b, l]
    return out


def in_last_unit(problem: Problem, coefficients: Coefficients, point: Point, step: int) -> np.ndarray:
    """The accounts in each relay's last energy unit, for methods that add them up over slots."""
    around = Around(point, np.zeros(problem.shape, bool), step)
    accounts = draw_up(problem.world, problem.units, problem.terms, coefficients.offset, around)
    unit = problem.units.energy_j / problem.units.energy_j[-1]
    accounts[:, OPENING] *= unit[:-1]
    accounts[:, [COST, AMPLIFIER, INCOME, SLOPE, HEARING]] *= unit[1:, None]
    accounts[:, RESCALE] = 1.0
    return accounts
