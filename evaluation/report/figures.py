"""The figures of an evaluation as matplotlib objects, to restyle and save (docs/results.md).

Each function makes a figure of one column's width, without pyplot and without touching matplotlib's settings. Its
`axes` are the panels, and each curve is a `Line2D` whose label is its entry in the legend.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...envs import InputError
from ..loading import Results
from .charts import Charts
from .panels import Chart
from .plots import draw

OwnAxes = Axes | Sequence[Axes] | np.ndarray | None


def _figure(chart: Chart, axes: OwnAxes) -> Figure:
    if axes is None:
        return draw(chart)
    listed = list(np.array(axes, object).flat)
    if not all(isinstance(each, Axes) for each in listed):
        raise InputError(f"axes = {axes!r:.80} is not allowed: use matplotlib Axes, one for each panel")
    return draw(chart, listed)


def _charts(results: Results, policies: Sequence[str] | None, panels: Sequence[str] | None, axes: OwnAxes) -> Charts:
    """A user's axes may hold other runs too, so there the unit must not follow from this run's scores."""
    return Charts(results, policies, panels, has_fixed_unit=axes is not None)


def plot_rate(
    results: Results,
    *,
    policies: Sequence[str] | None = None,
    panels: Sequence[str] | None = None,
    axes: OwnAxes = None,
) -> Figure:
    """Each policy's mean rate in the tables' unit, and the bound if every episode has one, with their 95% intervals.

    In a sweep, the first key is the x axis. Without one, each policy has a row.

    Args:
        results: from `evaluate` or `load_results`.
        policies: the labels to show, in this order. By default all, with a pool standing for its members.
        panels: the swept keys whose values make panels; the other keys, after the first, make curves. By default
            the second key makes curves if that gives at most eight, and all else makes panels.
        axes: your own axes to draw on, one for each panel. They get a legend, and their figure no title. Rates
            are then in Mbit/s, unless the run has a `rate_unit`.

    Returns:
        The figure. `figure.savefig("rate.pdf")` embeds no Type 3 font, unless the figure is your own.

    Example:
        >>> from ehrelay.evaluation import evaluate
        >>> results = evaluate(["random"], "swipt", episodes=5, sweep={"distance_m": [3, 5]})
        >>> plot_rate(results).axes[0].get_xlabel()
        'terminal distance (m)'
    """
    return _figure(_charts(results, policies, panels, axes).rate(), axes)


def plot_measure(
    results: Results,
    name: str,
    *,
    policies: Sequence[str] | None = None,
    panels: Sequence[str] | None = None,
    axes: OwnAxes = None,
) -> Figure:
    """Each policy's mean of a measure, with its 95% interval if the summary has one.

    Args:
        results: from `evaluate` or `load_results`.
        name: one of your `measures`, or another column of the summary, such as `fairness`. An ending such as `_j` or
            `_s` gives the axis its unit.
        policies: the labels to show, as for `plot_rate`.
        panels: the swept keys that make panels, as for `plot_rate`.
        axes: your own axes to draw on, one for each panel.

    Returns:
        The figure.

    Example:
        >>> from ehrelay.evaluation import evaluate
        >>> left = {"left_j": lambda played, instance: played.stored_j[-1].sum()}
        >>> plot_measure(evaluate(["random"], "swipt", episodes=5, measures=left), "left_j").axes[0].get_xlabel()
        'left (J)'
    """
    return _figure(Charts(results, policies, panels).measure(name), axes)


def plot_share(
    results: Results,
    of: str | None = None,
    *,
    policies: Sequence[str] | None = None,
    panels: Sequence[str] | None = None,
    axes: OwnAxes = None,
) -> Figure:
    """Each policy's mean rate in percent of another, on the same episodes, with its 95% interval.

    Args:
        results: from `evaluate` or `load_results`.
        of: "bound" (the proven upper bound), "reference" (the run's reference policy) or "best" (each episode's best
            result in the run). By default, the first of these that the run has.
        policies: the labels to show, as for `plot_rate`.
        panels: the swept keys that make panels, as for `plot_rate`.
        axes: your own axes to draw on, one for each panel.

    Returns:
        The figure.
    """
    return _figure(Charts(results, policies, panels).share(of), axes)


def plot_outage(
    results: Results,
    threshold_mbps: float | None = None,
    terminal: str = "either",
    *,
    policies: Sequence[str] | None = None,
    panels: Sequence[str] | None = None,
    axes: OwnAxes = None,
) -> Figure:
    """The outage probability on a log axis, with its 95% interval. Where none was seen, the marker is at its edge.

    Args:
        results: from `evaluate` or `load_results`.
        threshold_mbps: a slot whose rate is below this many Mbit/s is in outage. By default, the run's own.
        terminal: "S1", "S2" or "either", as for `Results.outage`.
        policies: the labels to show, as for `plot_rate`.
        panels: the swept keys that make panels, as for `plot_rate`.
        axes: your own axes to draw on, one for each panel.

    Returns:
        The figure.
    """
    return _figure(Charts(results, policies, panels).outage(threshold_mbps, terminal), axes)


def plot_distribution(results: Results, *, policies: Sequence[str] | None = None, axes: OwnAxes = None) -> Figure:
    """The share of episodes whose rate is at or below each value, with a panel for each sweep point.

    Args:
        results: from `evaluate` or `load_results`.
        policies: the labels to show, as for `plot_rate`.
        axes: your own axes to draw on, one for each panel.

    Returns:
        The figure.
    """
    return _figure(_charts(results, policies, None, axes).distribution(), axes)


def plot_learning(
    results: Results, against: str = "steps", *, policies: Sequence[str] | None = None, axes: OwnAxes = None
) -> Figure:
    """Each agent's score as it learned: the mean over its seeds, in a band from the lowest to the highest.

    The other policies and the bound are level lines. All are on the same episodes: the run's first 100. A level far
    below the curves is left off the axis, and given as a number.

    Args:
        results: from `evaluate` or `load_results`, with an agent whose training wrote `curve.csv`.
        against: "steps" or "seconds" of training, by the wall clock.
        policies: the labels to show, as for `plot_rate`.
        axes: your own axes to draw on, one for each sweep point.

    Returns:
        The figure.
    """
    return _figure(_charts(results, policies, None, axes).learning(against), axes)
