"""The inner problem by the dual method: price the energy, solve slot by slot, and follow the subgradient.

Each selected relay's payment row, spend ≤ balance before the slot, has a multiplier m. A balance depends on all slots
back to the last spill or restart, so a slot's energy is priced at the sum of the multipliers that it feeds. The
Lagrangian is then, up to a constant, a sum over the slots of

    Σ_terminals weight·log(1 + SNR) − Σ_relays (power_price·p + split_price·β)

Under `sum` the weights are 1. Under `min` they are the multipliers of "each rate is at least γ".
"""

import math
from typing import NamedTuple

import numpy as np

from ...envs.system.physics import World
from ...support.jit import kernel, tight_kernel
from ..clock import Clock
from ..solution import History
from .accounts import in_last_unit
from .coefficients import Coefficients, find_coefficients, replay
from .problem import FLOOR, Plan, Point, Problem, Terms
from .scorer import Selection
from .units import Units

# Tuned on validation episodes of the named scenarios.
STAGES = 10  # each defines the energy rows anew
STEPS_PER_STAGE = 30
FIRST_STEP, LAST_STEP = 0.2, 0.002  # relative to a relay's multipliers
FIRST_PRICE = 0.3  # in nats for a slot at full power and split: what multipliers at 0 step from
SWEEPS = 2  # over a slot's relays, for each step
LEAST_WEIGHT = 1e-9  # under `min`: a weight of 0 could never grow again


class Iterate(NamedTuple):
    """What the method carries from step to step, and the energy rows of its stage, in one energy unit per relay."""

    point: Point
    accounts: np.ndarray  # [slot, relay] of `ACCOUNT`
    multipliers: np.ndarray  # [slot, relay]
    weights: np.ndarray  # [slot, terminal]: of the rates
    snrs: np.ndarray  # [slot, terminal]
    power_price: np.ndarray  # [slot, relay]
    split_price: np.ndarray  # [slot, relay]


@tight_kernel
def _improve_slot(coefficients: Coefficients, iterate: Iterate, fixed_power: bool, b: int) -> None:
    """One ascent sweep over the relays of a slot's Lagrangian.

    Write 1 + SNR = n/f, with f = 1 + Σ C·p/β and n = f + (Σ sqrt(A·p))². log n lies above its tangent in (log p,
    log β), and −log f above its tangent in f. For one relay, that gives a lower bound which is tight at the point:

        by_signal·log p + by_noise·log(p/β) − noise_price·p/β − power_price·p − split_price·β

    Its derivatives are 0 at

        p = (by_signal + by_noise) / (noise_price/β + power_price)
        β = 2·noise_price·p / (by_noise + sqrt(by_noise² + 4·split_price·noise_price·p))
    """
    signal, noise = coefficients.signal[b], coefficients.noise[b]
    selected, split, power = iterate.point.selected[b], iterate.point.split[b], iterate.point.power[b]
    weights = iterate.weights[b]
    for l in range(selected.size):
        if not selected[l]:
            continue
        by_signal = by_noise = noise_price = 0.0
        for q in range(weights.size):
            amplitude = 0.0
            f = 1.0
            for j in range(selected.size):
                if selected[j]:
                    amplitude += math.sqrt(signal[q, j] * power[j])
                    f += noise[q, j] * power[j] / max(split[j], FLOOR)
            n = f + amplitude * amplitude
            iterate.snrs[b, q] = amplitude * amplitude / f
            by_signal += weights[q] * math.sqrt(signal[q, l] * power[l]) * amplitude / n
            by_noise += weights[q] * noise[q, l] * power[l] / max(split[l], FLOOR) / n
            noise_price += weights[q] * noise[q, l] / f
        if not fixed_power:
            price = noise_price / max(split[l], FLOOR) + iterate.power_price[b, l]
            power[l] = min(max((by_signal + by_noise) / max(price, 1e-300), FLOOR), 1.0)
        account = iterate.accounts[b, l]
        if account.least_split < account.most_split:
            noise_cost = noise_price * power[l]
            root = math.sqrt(by_noise**2 + 4 * iterate.split_price[b, l] * noise_cost)
            best = 2 * noise_cost / max(by_noise + root, 1e-300)
            split[l] = min(max(best, account.least_split), account.most_split)


@kernel
def _update_multipliers(iterate: Iterate, step: float, first_multipliers: np.ndarray) -> None:
    """A projected subgradient step for each relay, of a length relative to its multipliers, and the new prices.

    With excess = spend − balance before the slot, and sums over the relay's slots:

        m ← max(m + step·(first multiplier + Σ m)·excess/Σ|excess|, 0)

    Backwards from the last slot, with `later` the price of a joule that is left after the slot:

        power_price = amplifier·(later + m)        split_price = slope·later, or 0 where the store spills
    """
    accounts, multipliers = iterate.accounts, iterate.multipliers
    selected, split, power = iterate.point
    slots, relays = selected.shape
    excess = np.empty(slots)
    spills = np.empty(slots, np.bool_)
    for l in range(relays):
        balance = norm = 0.0
        size = first_multipliers[l]
        for b in range(slots):
            account = accounts[b, l]
            before = balance if b > 0 and accounts[b - 1, l].carried else account.opening
            spend = account.cost + account.amplifier * power[b, l]
            offered = before + account.income - account.slope * split[b, l]
            balance = min(offered, 1.0) - spend
            spills[b] = offered > 1
            # Aim a little inside: the replay denies a relay that is short of the fixed cost, and `min` is then 0.
            short = spend * (1 + step) - before
            excess[b] = short if selected[b, l] and (short > 0 or multipliers[b, l] > 0) else 0.0
            norm += abs(excess[b])
            size += multipliers[b, l]
        later = 0.0
        for b in range(slots - 1, -1, -1):
            account = accounts[b, l]
            if norm > 0:
                multipliers[b, l] = max(multipliers[b, l] + step * size * excess[b] / norm, 0.0)
            if not account.carried:
                later = 0.0
            iterate.power_price[b, l] = account.amplifier * (later + multipliers[b, l])
            if spills[b]:
                later = 0.0
            iterate.split_price[b, l] = later * account.slope
            later += multipliers[b, l]


@tight_kernel
def _update_weights(weights: np.ndarray, snrs: np.ndarray, step: float) -> None:
    """Under `min`, weak slots gain weight: weight ← weight·exp(−sqrt(step)·surplus), scaled back to a mean of 1.

    The surplus is that of a rate over the least one, in nats or relative to a lower least rate, and at most 1.
    """
    least = np.inf
    for snr in snrs.flat:
        least = min(least, math.log1p(snr) + 1e-300)
    total = 0.0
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
    first_multipliers: np.ndarray,
    steps: np.ndarray,
) -> Plan:
    """The best replay over some steps. `first_multipliers` [relay] sets the length of a step from 0."""
    best_bps, best = replay(world, units, terms, iterate.point)
    for step in steps:
        _update_multipliers(iterate, step, first_multipliers)
        for b in range(len(iterate.weights)):
            for _ in range(SWEEPS):
                _improve_slot(coefficients, iterate, terms.fixed_power, b)
        utility_bps, outcome = replay(world, units, terms, iterate.point)
        if utility_bps > best_bps:
            best_bps, best = utility_bps, outcome
        if terms.least_counts:
            _update_weights(iterate.weights, iterate.snrs, step)
    return Plan(best_bps, best)


class DualSolver:
    """The inner solver `dual` for one problem."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._coefficients = find_coefficients(problem, exact=False)

    def __call__(self, selection: Selection, history: History, clock: Clock) -> Plan:
        """The best replay among the iterates."""
        problem, coefficients = self._problem, self._coefficients
        point = problem.start(selection.selected)
        best = problem.replay(point)
        multipliers, power_price, split_price = np.zeros((3, *problem.shape))
        weights = np.ones(coefficients.signal.shape[:2])
        snrs = np.zeros_like(weights)
        # Far below an SNR of 1 a rate is far below a nat, and so must the prices be.
        typical_nats = min(float(np.max(coefficients.signal / (1 + coefficients.noise))), 1.0)
        steps_by_stage = np.geomspace(FIRST_STEP, LAST_STEP, STAGES * STEPS_PER_STAGE).reshape(STAGES, -1)
        taken = 0
        for stage, steps in enumerate(steps_by_stage):
            if clock.expired:
                break
            accounts = in_last_unit(problem, coefficients, point, stage)
            dearest = accounts["amplifier"].max(axis=0) + accounts["slope"].max(axis=0)
            first = FIRST_PRICE * typical_nats / np.where(dearest > 0, dearest, 1.0)
            iterate = Iterate(point, accounts, multipliers, weights, snrs, power_price, split_price)
            plan = _stage(problem.world, problem.units, problem.terms, coefficients, iterate, first, steps)
            best = plan if plan.utility_bps > best.utility_bps else best
            taken += steps.size
        history.inner_steps.append(taken)
        return best
