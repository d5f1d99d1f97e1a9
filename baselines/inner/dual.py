"""The inner problem by the dual method: price the energy, solve slot by slot, and follow the subgradient.

Each selected relay's constraint "spend no more than the balance" has a multiplier. The balance depends on all slots
back to the last spill or restart, so a slot's energy is priced at the sum of the multipliers that it feeds.
"""

import math
from typing import NamedTuple

import numpy as np

from ...envs.system.physics import World
from ...support.jit import kernel, tight_kernel
from ..clock import Clock
from ..solution import History
from .accounts import AMPLIFIER, CARRIED, COST, INCOME, LEAST_SPLIT, MOST_SPLIT, OPENING, SLOPE, in_last_unit
from .coefficients import Coefficients, find_coefficients, replay
from .problem import FLOOR, Plan, Point, Problem, Terms
from .scorer import Task
from .units import Units

# Tuned on validation episodes of the named scenarios.
STAGES = 10  # each draws up the accounts anew
STEPS_PER_STAGE = 30
FIRST_STEP, LAST_STEP = 0.2, 0.002  # relative to a relay's multipliers
FIRST_PRICE = 0.3  # in nats for a slot at full power and split: what multipliers at 0 step from
SWEEPS = 2  # over a slot's relays, for each step
LEAST_WEIGHT = 1e-9  # under `min`: a weight of 0 could never grow again


class Iterate(NamedTuple):
    """What the method carries from step to step, and the accounts of its stage, in one energy unit per relay."""

    point: Point
    accounts: np.ndarray
    multipliers: np.ndarray  # [slot, relay]
    weights: np.ndarray  # [slot, terminal]: of the rates
    snrs: np.ndarray  # [slot, terminal]
    power_price: np.ndarray  # [slot, relay]
    split_price: np.ndarray  # [slot, relay]


@tight_kernel
def _improve_slot(coefficients: Coefficients, iterate: Iterate, fixed_power: bool, b: int) -> None:
    """One ascent sweep on Σ weights·rate − prices·(p, β): each update maximises a tight lower bound in closed form."""
    signal, noise, account, weights = (
        coefficients.signal[b],
        coefficients.noise[b],
        iterate.accounts[b],
        iterate.weights[b],
    )
    selected, split, power = iterate.point.selected[b], iterate.point.split[b], iterate.point.power[b]
    for l in range(selected.size):
        if not selected[l]:
            continue
        by_signal = by_noise = burden = 0.0
        for q in range(weights.size):
            total, f = 0.0, 1.0
            for j in range(selected.size):
                if selected[j]:
                    total += math.sqrt(signal[q, j] * power[j])
                    f += noise[q, j] * power[j] / max(split[j], FLOOR)
            iterate.snrs[b, q] = total * total / f
            by_signal += weights[q] * math.sqrt(signal[q, l] * power[l]) * total / (f + total * total)
            by_noise += weights[q] * noise[q, l] * power[l] / max(split[l], FLOOR) / (f + total * total)
            burden += weights[q] * noise[q, l] / f
        if not fixed_power:
            cost = burden / max(split[l], FLOOR) + iterate.power_price[b, l]
            power[l] = min(max((by_signal + by_noise) / max(cost, 1e-300), FLOOR), 1.0)
        if account[LEAST_SPLIT, l] < account[MOST_SPLIT, l]:
            load = burden * power[l]
            best = 2 * load / max(by_noise + math.sqrt(by_noise**2 + 4 * iterate.split_price[b, l] * load), 1e-300)
            split[l] = min(max(best, account[LEAST_SPLIT, l]), account[MOST_SPLIT, l])


@kernel
def _reprice(iterate: Iterate, step: float, first_prices: np.ndarray) -> None:
    """A projected subgradient step for each relay, of a length relative to its multipliers, and the new prices."""
    accounts, multipliers, (selected, split, power) = iterate.accounts, iterate.multipliers, iterate.point
    slots, relays = selected.shape
    excess, kept = np.empty(slots), np.empty(slots)
    for l in range(relays):
        balance, norm, level = 0.0, 0.0, first_prices[l]
        for b in range(slots):
            account = accounts[b, :, l]
            before = balance if b and accounts[b - 1, CARRIED, l] else account[OPENING]
            spend = account[COST] + account[AMPLIFIER] * power[b, l]
            offered = before + account[INCOME] - account[SLOPE] * split[b, l]
            balance, kept[b] = min(offered, 1.0) - spend, offered <= 1  # whether a further joule would be kept
            # Aim a little inside: the replay denies a relay that is short of the fixed cost, and `min` is then 0.
            short = spend * (1 + step) - before
            excess[b] = short if selected[b, l] and (short > 0 or multipliers[b, l] > 0) else 0.0
            norm += abs(excess[b])
            level += multipliers[b, l]
        worth = 0.0
        for b in range(slots - 1, -1, -1):
            if norm > 0:
                multipliers[b, l] = max(multipliers[b, l] + step * level * excess[b] / norm, 0.0)
            worth *= accounts[b, CARRIED, l]
            iterate.power_price[b, l] = accounts[b, AMPLIFIER, l] * (worth + multipliers[b, l])
            worth *= kept[b]
            iterate.split_price[b, l] = worth * accounts[b, SLOPE, l]
            worth += multipliers[b, l]


@tight_kernel
def _reweigh(weights: np.ndarray, snrs: np.ndarray, step: float) -> None:
    """Under `min`, the multipliers of "each rate is at least γ" keep a constant sum, and weak slots gain weight."""
    total, least = 0.0, np.inf
    for snr in snrs.flat:
        least = min(least, math.log1p(snr) + 1e-300)
    for b in range(weights.shape[0]):
        for q in range(weights.shape[1]):
            surplus = (math.log1p(snrs[b, q]) - least) / min(least, 1.0)
            weights[b, q] = max(weights[b, q] * math.exp(-math.sqrt(step) * min(surplus, 1.0)), LEAST_WEIGHT)
            total += weights[b, q]
    for b in range(weights.shape[0]):
        for q in range(weights.shape[1]):
            weights[b, q] *= weights.size / total


@kernel
def _stage(
    world: World,
    units: Units,
    terms: Terms,
    coefficients: Coefficients,
    iterate: Iterate,
    first: np.ndarray,
    steps: np.ndarray,
) -> Plan:
    """The best replay over some steps. `first` is each relay's multiplier to step from."""
    best_bps, best = replay(world, units, terms, iterate.point)
    for step in steps:
        _reprice(iterate, step, first)
        for b in range(len(iterate.weights)):
            for _ in range(SWEEPS):
                _improve_slot(coefficients, iterate, terms.fixed_power, b)
        utility_bps, outcome = replay(world, units, terms, iterate.point)
        if utility_bps > best_bps:
            best_bps, best = utility_bps, outcome
        if terms.least_counts:
            _reweigh(iterate.weights, iterate.snrs, step)
    return Plan(best_bps, best)


class DualSolver:
    """The inner solver `dual` for one problem."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._coefficients = problem, find_coefficients(problem, exact=False)

    def __call__(self, task: Task, history: History, clock: Clock) -> Plan:
        """The best replay among the iterates."""
        problem, coefficients = self._problem, self._coefficients
        point, by_terminal = problem.start(task.selected), coefficients.signal.shape[:2]
        best, taken = problem.replay(point), 0
        multipliers, power_price, split_price = np.zeros((3, *problem.shape))
        weights, snrs = np.ones(by_terminal), np.zeros(by_terminal)
        # Far below an SNR of 1 a rate is far below a nat, and so must the prices be.
        typical_nats = min(float(np.max(coefficients.signal / (1 + coefficients.noise))), 1.0)
        for stage, steps in enumerate(
            np.geomspace(FIRST_STEP, LAST_STEP, STAGES * STEPS_PER_STAGE).reshape(STAGES, -1)
        ):
            if clock.expired:
                break
            accounts = in_last_unit(problem, coefficients, point, stage)
            dearest = accounts[:, AMPLIFIER].max(axis=0) + accounts[:, SLOPE].max(axis=0)
            first = FIRST_PRICE * typical_nats / np.where(dearest > 0, dearest, 1.0)
            iterate = Iterate(point, accounts, multipliers, weights, snrs, power_price, split_price)
            plan = _stage(problem.world, problem.units, problem.terms, coefficients, iterate, first, steps)
            best = plan if plan.utility_bps > best.utility_bps else best
            taken += steps.size
        history.inner_steps.append(taken)
        return best
