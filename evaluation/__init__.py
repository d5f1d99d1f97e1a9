"""Run policies on the same episodes, and report the results with their intervals (docs/evaluation.md)."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .players.episode import Outcome, make_policy, run_policy
    from .players.specs import with_options
    from .report.figures import plot_distribution, plot_learning, plot_outage, plot_rate, plot_share
    from .results.loading import BoundError, Results, load_results
    from .running.runner import evaluate

__all__ = [
    "BoundError",
    "Outcome",
    "Results",
    "evaluate",
    "load_results",
    "make_policy",
    "plot_distribution",
    "plot_learning",
    "plot_outage",
    "plot_rate",
    "plot_share",
    "run_policy",
    "with_options",
]

_HOMES = {
    **dict.fromkeys(("Outcome", "make_policy", "run_policy"), "players.episode"),
    **dict.fromkeys(("BoundError", "Results", "load_results"), "results.loading"),
    **dict.fromkeys(("plot_distribution", "plot_learning", "plot_outage", "plot_rate", "plot_share"), "report.figures"),
    "evaluate": "running.runner",
    "with_options": "players.specs",
}


def __getattr__(name: str) -> object:
    """Import on first use, so that `--help` answers at once."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
