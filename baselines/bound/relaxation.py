"""What the bound starts from: linear energy rows and a slot problem, both held to the physics before they are used."""

from dataclasses import replace

import numpy as np

from ...envs.system import physics
from ...envs.system.capabilities import unmet
from ...envs.system.harvesters import curve_output_w
from ..clock import Clock
from ..inner.problem import Plan, Problem, carry_out
from .cells import Cells
from .chords.problem import Chords
from .decoders.problem import Decoders
from .energy import energy_rows, energy_terms
from .heuristic import Heuristic
from .slot_problem import SAFETY, SlotProblem

SAMPLES = 8  # schedules, on which the physics is checked. The first selects no relay
ROW_TOLERANCE = 1e-6  # in stores
OTHER_ENERGY = "the physics leaves a relay more energy than the bound's linear rows allow: adapt bound/energy.py"


class Relaxation:
    """An instance, relaxed. Worths are in `Problem.unit_bps`.

    Attributes:
        terms: what each slot brings and costs each relay.
        energy: the rows that follow from those.
        slots: the slot problem.
        ceiling: the utility that free energy would give at most.
        slot_worth: what a typical slot adds to that, or all of it if the least counts: the linear programs' unit.
        step: every utility is a whole multiple of it, unless it is 0.
    """

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self.problem = problem
        self.terms = energy_terms(problem)
        self.energy = energy_rows(self.terms)
        self.slots = self._slot_problem(clock)
        if not isinstance(self.slots, Heuristic) and (doubt := self.slots.doubt or self._check()):
            self.slots = Heuristic(problem, self.terms, clock, doubt)
        utility = problem.utility
        self.ceiling = SAFETY * float(utility.total_bps(self.slots.ceiling))
        self.slot_worth = self.ceiling / float(utility.slots_counted(problem.shape[0])) or 1.0
        self.step = utility.step_bps(problem.instance.constants) / problem.unit_bps

    def _slot_problem(self, clock: Clock) -> SlotProblem:
        problem = self.problem
        if not unmet("chords", problem.setup):
            return Chords(problem, self.terms, clock)
        if not (lacking := unmet("cells", problem.setup)):
            return Cells(problem, self.terms, clock)
        if not unmet("decoders", problem.setup):
            return Decoders(problem, self.terms, clock)
        return Heuristic(problem, self.terms, clock, f"for an own link or utility, a proof needs {lacking}")

    def _check(self) -> str:
        """How the rows or the slot problem differ from the physics on sampled schedules, in words; or nothing."""
        problem = self.problem
        rng = np.random.default_rng(0)
        # The rows know no store beyond all that can be spent, and no relay that is selected without paying.
        capacity_j = np.minimum(problem.units.capacity_j, problem.units.energy_j[-1])
        constants = replace(problem.instance.constants, capacity_j=capacity_j)
        world = problem.world._replace(k=constants.record, initial_j=np.minimum(problem.world.initial_j, capacity_j))
        terms = problem.terms._replace(senders_only=True)
        for chance in np.linspace(0, 0.8, SAMPLES):
            split, power = 10 ** rng.uniform(-2, 0.5, (2, *problem.shape))
            asked = problem.point(rng.random(problem.shape) < chance, split, power)
            plan = Plan(0.0, carry_out(world, problem.units, terms, asked))
            if not self._meets_the_rows(plan):
                return OTHER_ENERGY
            self.slots.check(problem.point_of(plan))
        return self.slots.doubt

    def _meets_the_rows(self, plan: Plan) -> bool:
        problem = self.problem
        matrix, limit, upper = self.energy
        selected, split, power = problem.point_of(plan)
        unit_j = problem.units.energy_j[1:]
        stored = plan.outcome[:, physics.STORED] / unit_j
        output_w = curve_output_w(problem.world.curve, (1 - split) * problem.received_w)
        rf = np.minimum(problem.world.k.listening_s * output_w / unit_j, 1)
        variables = (np.array([selected, power, selected * rf, stored, ~selected & (stored == 0)]) * upper).ravel()
        return bool((variables <= 1 + ROW_TOLERANCE).all() and (matrix @ variables <= limit + ROW_TOLERANCE).all())

    def rounded_down(self, bound: float) -> float:
        """The highest utility that is possible at all at or below a bound."""
        return float(np.floor(bound / self.step * SAFETY) * self.step) if self.step else bound
