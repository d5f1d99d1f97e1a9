"""A mixed-integer linear program whose optimum no schedule exceeds (docs/bound.md).

Each slot has an option for every set of relays, with its own share y, powers, splits and rate. A plane above the rate
becomes the cut `rate ≤ constant·y + slopes·(powers, splits)`. Where there are too many sets, a slot has one option
that holds all relays. Rates are in units of a typical slot's, which keeps the program's numbers near 1.
"""

import math
from typing import NamedTuple

import numpy as np

from ..clock import Clock
from ..inner.problem import Problem
from .energy import add_energy
from .linear_model import ABSENT, LinearModel
from .planes import tangents

MAX_OPTIONS = 8000
MAX_SET_RELAYS = 6
SAFETY = 1 + 1e-6  # for HiGHS's tolerances

Where = tuple[np.ndarray, ...]  # slots and options, as np.nonzero gives them


class Relaxed(NamedTuple):
    """A proven bound under the current restrictions, and the solutions found, the best last."""

    bound_bps: float
    solutions: list[np.ndarray]
    nodes: int = 0
    exhausted: bool = False


def free_energy_nats(problem: Problem) -> float:
    """A bound on the utility: every relay at full power in every slot."""
    ones = np.ones(problem.received_w.shape)
    z = ones / (1 + problem.exact_offset)
    planes = tangents(problem.signal, problem.noise, ones > 0, z, ones)
    rates = np.einsum("bqj,bj->bq", planes, np.hstack([ones[:, :1], z, ones]))
    return float(rates.min() if problem.is_min else rates.sum())


def bps_per_nat(problem: Problem) -> float:
    return problem.instance.constants.bandwidth_hz / 2 / math.log(2)


class Relaxation:
    """`share` and `rate` are columns [slot, option]; `power` and `split` are [slot, option, relay]."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.model = problem, LinearModel()
        slots, relays = problem.received_w.shape
        self.by_sets = relays <= MAX_SET_RELAYS and slots * (2**relays - 1) <= max(MAX_OPTIONS, slots)
        sets = np.arange(1, 2**relays)[:, None] >> np.arange(relays) & 1 if self.by_sets else np.ones((1, relays))
        self.sets = sets > 0
        self.members = np.broadcast_to(self.sets, (slots, *sets.shape))
        self.open = np.ones(self.members.shape[:2], bool)

        ceiling = free_energy_nats(problem)
        self.unit = max(ceiling if problem.is_min else ceiling / slots, 1e-300)
        self.unit_bps = self.unit * bps_per_nat(problem)
        self.ceiling_bps = ceiling * bps_per_nat(problem) * SAFETY
        self.decisions = add_energy(self.model, problem)
        self._add_options()

    def _add_options(self) -> None:
        model, decisions, is_min, each_slot = self.model, self.decisions, self.problem.is_min, self.open[:, 0]
        self.share = model.columns(self.open)
        self.rate = model.columns(self.open, upper=np.inf, gain=0.0 if is_min else 1.0)
        # Under `min`, a schedule that leaves a slot out scores 0, which no bound is below.
        self._slot_rows = model.rows(each_slot, [(self.share, 1.0)], 1.0, lower=1.0 if is_min else 0.0)
        if is_min:
            least = model.columns(np.ones(1, bool), gain=1.0)
            model.rows(each_slot, [(least.repeat(each_slot.size), 1.0), (self.rate, -1.0)])
        if self.by_sets:
            self.power = model.columns(self.members)
            self.split = model.columns(self.members & (decisions.split != ABSENT)[:, None])
            limit = np.where(self.members, self.share[..., None], ABSENT)
            self._sum_rows = [
                model.rows(total != ABSENT, [(total, -1.0), (parts.swapaxes(1, 2), 1.0)], lower=0.0)
                for total, parts in zip(decisions, (limit, self.power, self.split), strict=False)
            ]
            for total in (decisions.power, decisions.split):  # unbounded, so that the sums' duals are true prices
                model.set_bounds(total[total != ABSENT], -np.inf, np.inf)
        else:
            limit, self.power, self.split = (columns[:, None] for columns in decisions[:3])
            shares = self.share.repeat(self.sets.shape[1], axis=1)
            model.rows(shares != ABSENT, [(decisions.selected, 1.0), (shares, -1.0)])
            model.rows(each_slot, [(self.share, 1.0), (decisions.selected, -1.0)])
        for columns in (self.power, self.split):
            model.rows(columns != ABSENT, [(columns, 1.0), (limit, -1.0)])

    def in_columns(self, where: Where, planes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A plane for each option, as the factor of its share, its other columns, and their factors."""
        columns = np.hstack([self.power[where], self.split[where]])
        slopes = planes[:, 1:] / self.unit
        slopes[:, : self.sets.shape[1]] /= 1 + self.problem.exact_offset[where[0]]  # z ≤ p/(1 + δ)
        folded = (columns == ABSENT) | (abs(slopes) < 1e-7)  # at most the option's share
        return planes[:, 0] / self.unit + (np.maximum(slopes, 0) * folded).sum(axis=1), columns, slopes * ~folded

    def add_cuts(self, where: Where, planes: np.ndarray) -> None:
        constant, columns, slopes = self.in_columns(where, planes)
        terms = [(self.rate[where], 1.0), (self.share[where], -constant), (columns, -slopes)]
        self.model.rows(np.ones(len(planes), bool), terms)

    def cap_rates(self, bound_bps: float) -> None:
        """Under `min`, stop a fractional option from making up for another with a rate above a proven bound."""
        self.model.rows(self.open, [(self.rate, 1.0), (self.share, -bound_bps / self.unit_bps)])

    def keep_open(self, options: np.ndarray) -> None:
        self.open = self.open & options
        for columns in (self.share, self.rate):
            self.model.set_bounds(columns[~self.open], 0.0, 0.0)

    def restrict(self, least: np.ndarray, most: np.ndarray) -> None:
        """Keep the selection [slot, relay] between these."""
        self.model.set_bounds(self.decisions.selected, least, most)

    def prices(self) -> tuple[np.ndarray, np.ndarray]:
        """The last LP's prices [slot, (selection, power, split), relay], and its worth of each slot."""
        prices = np.zeros((len(self.open), 3, self.sets.shape[1]))
        for i, rows in enumerate(self._sum_rows):
            prices[:, i][self.decisions[i] != ABSENT] = self.model.duals[rows]
        return prices, self.model.duals[self._slot_rows]

    def selection(self, values: np.ndarray) -> np.ndarray:
        return values[self.decisions.selected]

    def start(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A solution's splits and powers, as a start for the GP."""
        decisions, share = self.decisions, np.maximum(self.selection(values), 1e-6)
        split = np.where(decisions.split == ABSENT, 1.0, values[decisions.split] / share)
        return np.clip(split, 0.01, 1.0), np.clip(values[decisions.power] / share, 0.01, 1.0)

    def _in_bps(self, bound: float) -> float:
        return min(max(bound, 0.0) * self.unit_bps * SAFETY, self.ceiling_bps)

    def solve_linear(self, clock: Clock) -> Relaxed:
        bound, solutions = self.model.solve_linear(clock.left_s)
        return Relaxed(self._in_bps(bound), solutions)

    def solve_integer(self, clock: Clock, nodes: int, floor_bps: float) -> Relaxed:
        """Search the schedules above `floor_bps`. The bound is never below it."""
        integers = np.concatenate([self.decisions.selected.ravel(), self.decisions.empty.ravel()])
        floor = floor_bps / self.unit_bps
        tree = self.model.solve_integer(integers[integers != ABSENT], clock.left_s, nodes, floor)
        return Relaxed(self._in_bps(max(tree[0], floor)), *tree[1:])
