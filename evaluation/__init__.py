"""Run policies on the same episodes, and report the results with their intervals (docs/evaluation.md)."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .loading import BoundError, Results, load_results
    from .one_policy import Outcome, make_policy, run_policy
    from .pipeline import evaluate
    from .policies import with_options
    from .report.figures import plot_distribution, plot_learning, plot_measure, plot_outage, plot_rate, plot_share

__all__ = [
    "BoundError",
    "Outcome",
    "Results",
    "evaluate",
    "load_results",
    "make_policy",
    "plot_distribution",
    "plot_learning",
    "plot_measure",
    "plot_outage",
    "plot_rate",
    "plot_share",
    "run_policy",
    "with_options",
]

_HOMES = {
    **dict.fromkeys(("Outcome", "make_policy", "run_policy"), "one_policy"),
    **dict.fromkeys(("BoundError", "Results", "load_results"), "loading"),
    **{name: "report.figures" for name in __all__ if name.startswith("plot_")},
    "evaluate": "pipeline",
    "with_options": "policies",
}


def __getattr__(name: str) -> object:
    """Import on first use, so that `--help` answers at once."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
