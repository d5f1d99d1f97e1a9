"""Offline solvers, which know the whole episode, and causal baselines, which do not."""

from ..envs.tasks.score import Score
from ..envs.tasks.task import Task
from .causal.policy import BatchedPolicy, Policy, is_batched
from .causal.registry import RULE_NAMES, RULES, make_rule
from .offline import OfflineSolver
from .optima.shelf import best_known
from .solution import BOUND_TOLERANCE, SOLVER_VERSION, History, Solution
from .solvers import SOLVERS, check_options, check_support, solve, solve_selection

__all__ = [
    "BOUND_TOLERANCE",
    "RULES",
    "RULE_NAMES",
    "SOLVERS",
    "SOLVER_VERSION",
    "BatchedPolicy",
    "History",
    "OfflineSolver",
    "Policy",
    "Score",
    "Solution",
    "Task",
    "best_known",
    "check_options",
    "check_support",
    "is_batched",
    "make_rule",
    "solve",
    "solve_selection",
]
