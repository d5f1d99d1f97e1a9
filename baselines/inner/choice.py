"""The inner solvers by name, and the one that suits a system."""

from ...envs import Instance
from ...envs.system.capabilities import Setup, unmet
from ...envs.system.utility import Utility
from ..clock import Clock
from .dual import DualSolver
from .gp import GpSolver
from .grid import GridSolver
from .problem import Problem, Variant
from .scorer import Scorer

INNER_SOLVERS = ("gp", "dual", "grid")


def make_scorer(
    instance: Instance,
    utility: Utility,
    inner: str,
    clock: Clock,
    *,
    variant: Variant | None = None,
    exact: bool = False,
    backend: str = "tuned",
) -> Scorer:
    """A scorer with the named inner solver, which must serve the system. `exact` and `backend` are the GP's."""
    problem = Problem(instance, utility, variant, exact, senders_only=inner != "grid")
    if inner == "gp":
        return Scorer(problem, GpSolver(problem, backend), clock)
    return Scorer(problem, DualSolver(problem) if inner == "dual" else GridSolver(problem), clock)


def best_scorer(instance: Instance, utility: Utility, clock: Clock) -> Scorer:
    """A scorer with the GP on the exact model where that serves the system, and else with the grid."""
    inner = "grid" if unmet("gp", Setup(instance.constants, instance.relays, utility)) else "gp"
    return make_scorer(instance, utility, inner, clock, exact=True)
