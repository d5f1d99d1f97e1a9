"""The inner problem for any link and utility, which needs only their values on batches of actions.

It improves one relay at a time, while the others stay as they are. The relay's splits and powers in each slot are laid
on a grid, and `relay_path` finds the best way through the grids that its store can pay for. A wide grid comes first,
then ever finer ones around the result. Where the worth rises in steps, each point is moved to the edge of its step.
"""

from typing import NamedTuple

import numpy as np

from ...envs.control.action_search import trimmed_w
from ..clock import Clock
from ..solution import History
from .problem import FREE, Plan, Point, Problem
from .relay_path import Options, best_path
from .scorer import Selection

_SPLITS = np.array([1.0, 0.8, 0.6, 0.42, 0.28, 0.16, 0.07, 0.02])
_POWERS = np.concatenate([[0.0], np.geomspace(1e-6, 2e-3, 5), np.geomspace(0.004, 1.0, 16)])  # of the unit
_FIRST_FACTOR = 1.18  # between the points of the first finer grid: half a step of `_POWERS`
_NEARBY = np.arange(-2, 3)  # such steps either side
_FINE_GRIDS = 12  # at most; each halves the logarithm of the factor
_FINEST = (
    100.0  # the logarithm of the last factor over a selection's tolerance: most of that is spread over other slots
)
_WORTH_SPLITTING = 1e-4  # an RF harvest below this share of the unit of energy is left alone, and β stays 1
_WORTH_CHARGING = 1e-2  # a relay charges another if this one hears so much of its own unit of energy
_MOST_CHARGINGS = 12  # that are tried: each takes two whole solves
_MOST_GAIN = 0.015  # of the utility: the finer grids seldom add more


class _Grid(NamedTuple):
    """One relay's splits and powers in some slots, with the slots' worths: arrays [slot, option]."""

    split: np.ndarray
    power: np.ndarray
    worth: np.ndarray


def _product(splits: np.ndarray, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of `splits` [slot, i] and `powers` [slot, j], as two arrays [slot, i·j]."""
    return splits.repeat(powers.shape[1], axis=1), np.tile(powers, splits.shape[1])


class GridSolver:
    """The inner solver `grid` for one problem. It keeps the wide grids of each relay alone, which selections share."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._wide_alone: dict[int, _Grid] = {}
        harvest_j = problem.world.k.listening_s * problem.received_w
        self._splits = (harvest_j / problem.units.energy_j[1:]).max(axis=0) > _WORTH_SPLITTING
        heard_j = problem.world.k.listening_s * problem.heard_w
        self._charges = (heard_j / problem.units.energy_j[1:, :, None]).max(axis=1) > _WORTH_CHARGING  # [slot, relay]

    def __call__(self, selection: Selection, history: History, clock: Clock) -> Plan:
        """The best replay for a repaired selection."""
        start = self._problem.start(selection.selected, selection.near)
        return self._improve(start, selection, history, clock, reselect=False)

    def reselect(self, plan: Plan, history: History, clock: Clock) -> Plan:
        """Improve a plan, where each relay may also leave its slots, and join any that `max_selected` leaves open."""
        return self._improve(self._problem.point_of(plan), Selection(plan.selected), history, clock, reselect=True)

    def with_charging(self, plan: Plan, history: History, clock: Clock) -> Plan:
        """Improve a plan by letting a relay send with all that it has, where others harvest what it sends.

        That may gain nothing until those others spend it, so no change of one relay alone would find it.
        """
        problem = self._problem
        for b, l in np.argwhere(self._charges)[:_MOST_CHARGINGS]:
            for split in (0.0, 1.0):
                point = problem.point_of(plan)
                point.selected[b] &= not split
                point.selected[b, l], point.split[b, l], point.power[b, l] = True, split, 1.0
                point = problem.point_of(problem.replay(point))
                trial = self._improve(point, Selection(point.selected), history, clock, True, first=l + 1)
                plan = trial if trial.utility_bps > plan.utility_bps else plan
        return plan

    def _improve(
        self, point: Point, selection: Selection, history: History, clock: Clock, reselect: bool, first: int = 0
    ) -> Plan:
        """Sweep over the relays, from `first`, with the wide grid and finer ones as far as the tolerance asks."""
        problem = self._problem
        on = point.selected
        point = Point(on.copy(), on * point.split, on * point.power)
        best = problem.replay(point)
        fine = [_FIRST_FACTOR**0.5**n for n in range(_FINE_GRIDS)]
        fine = [factor for factor in fine if np.log(factor) > _FINEST * selection.tolerance]
        sweeps = 0
        for factor in [None, *fine, None, *fine[-1:]] if fine else [None]:
            if clock.expired or (sweeps and best.utility_bps * (1 + _MOST_GAIN) < selection.to_beat_bps):
                break
            for l in np.roll(range(problem.shape[1]), -first).tolist():
                before = Point(*(part.copy() for part in point))
                self._improve_relay(point, l, factor, reselect)
                # A relay's path knows nothing of what the others harvest from it.
                if self._charges[:, l].any() and problem.replay(point).utility_bps < problem.replay(before).utility_bps:
                    point = before
            plan = problem.replay(point)
            best = plan if plan.utility_bps >= best.utility_bps else best
            sweeps += 1
        history.inner_steps.append(sweeps)
        return best

    def _improve_relay(self, point: Point, l: int, factor: float | None, reselect: bool) -> None:
        """Write the relay's best path into `point`: through the wide grid, or one with `factor` between its points."""
        problem = self._problem
        slots, relays = self._problem.shape
        others = point.selected.sum(axis=1) - point.selected[:, l]
        open_slots = point.selected[:, l]
        if reselect and factor is None:
            open_slots = others < problem.instance.constants.most_selected(relays)
        if not (rows := np.flatnonzero(open_slots)).size:
            return
        grid = self._wide(point, l, rows, others) if factor is None else self._nearby(point, l, rows, factor)
        # The first option is to be idle, and the second is the present action.
        present = np.zeros((2, slots, 2))
        present[:, :, 1] = point.split[:, l], point.power[:, l]
        split, power = np.zeros((2, slots, 2 + grid.worth.shape[1]))
        worth = np.full(split.shape, -np.inf)
        split[:, :2], power[:, :2] = present
        worth[:, :2] = self._worths(point, l, np.arange(slots), *present)
        worth[~point.selected[:, l], 1] = -np.inf
        if not (reselect and factor is None):
            worth[:, 0] = np.where(open_slots, -np.inf, problem.utility.neutral_worth)
        split[rows, 2:], power[rows, 2:], worth[rows, 2:] = grid

        selected = np.ones(split.shape, bool)
        selected[:, 0] = False
        options = Options(selected, split, power * problem.units.power_w[:, l, None], worth)
        heard_w = (problem.heard_w[:, l] * point.power).sum(axis=1)
        if (path := best_path(problem.world, l, heard_w, options, problem.terms.least_counts)).size:
            taken = np.arange(slots), path
            point.selected[:, l] = path > 0
            point.split[:, l] = split[taken]
            point.power[:, l] = power[taken]

    def _worths(self, point: Point, l: int, rows: np.ndarray, split: np.ndarray, power: np.ndarray) -> np.ndarray:
        """The worths [row, option] of the slots `rows`, with these splits and powers for relay `l`."""
        splits, powers = (each[rows, None].repeat(split.shape[1], axis=1) for each in (point.split, point.power))
        splits[..., l], powers[..., l] = split, power
        return self._problem.worths(rows, splits, powers)

    def _grid(self, point: Point, l: int, rows: np.ndarray, splits: np.ndarray, powers: np.ndarray) -> _Grid:
        """Every pair of `splits` and `powers` [row, n] that the problem allows, each at the edge of its step."""
        terms = self._problem.terms
        ones = np.ones((rows.size, 1))
        if terms.fixed_split != FREE or not self._splits[l]:
            splits = ones if terms.fixed_split == FREE else ones * terms.fixed_split
        split, power = _product(np.minimum(splits, 1.0), ones if terms.fixed_power else np.minimum(powers, 1.0))
        if not terms.fixed_power:
            power = np.minimum(power, self._problem.most_power(rows[:, None], l, split))
        worth = self._worths(point, l, rows, split, power)
        if not terms.fixed_power:
            power = trimmed_w(lambda trial: self._worths(point, l, rows, split, trial[..., 0]), power[..., None], worth)
        return _Grid(split, power.reshape(split.shape), worth)

    def _nearby(self, point: Point, l: int, rows: np.ndarray, factor: float) -> _Grid:
        steps = factor**_NEARBY
        return self._grid(point, l, rows, point.split[rows, l, None] * steps, point.power[rows, l, None] * steps)

    def _wide(self, point: Point, l: int, rows: np.ndarray, others: np.ndarray) -> _Grid:
        problem = self._problem

        def grid(point: Point, rows: np.ndarray) -> _Grid:
            splits = np.column_stack([np.tile(_SPLITS, (rows.size, 1)), problem.harvesting_split[rows, l]])
            return self._grid(point, l, rows, splits, np.tile(_POWERS, (rows.size, 1)))

        if l not in self._wide_alone:
            silence = Point(np.zeros(problem.shape, bool), *np.zeros((2, *problem.shape)))
            self._wide_alone[l] = grid(silence, np.arange(problem.shape[0]))
        found = _Grid(*(part[rows] for part in self._wide_alone[l]))
        if (shared := others[rows] > 0).any():
            for part, values in zip(found, grid(point, rows[shared]), strict=True):
                part[shared] = values
        return found
