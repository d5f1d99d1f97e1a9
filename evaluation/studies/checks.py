"""What the studies of published results share: our points beside a formula, as a panel and as a table."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...envs import Scenario
from ...support.units import MEGA
from ..relay.tables import outage_cell, probability
from ..report.charts import tidy
from ..report.panels import Panel
from ..results.layout import Table
from ..results.tables import with_interval
from .lab import Lab

OUTAGE = "outage probability"

_OUTAGES = 400  # to expect at each point, which gives intervals of about ±10%
_LEAST_EPISODES = 5000
_MOST_EPISODES = 1_000_000
_FORMULA_POINTS = 61


class Check(NamedTuple):
    """A formula of x, and the points that should lie on it, with the columns `x`, `y`, `low`, `high` and `slots`."""

    name: str
    formula: Callable[[float], float]
    points: pd.DataFrame


class Outage(NamedTuple):
    """The event that a terminal's SNR is below `snr`. `formula` gives its probability from a scenario and `snr`."""

    name: str
    snr: float
    formula: Callable[[Scenario, float], float]
    terminal: str = "S2"

    def probability(self, scenario: Scenario) -> float:
        """By the formula."""
        return self.formula(scenario, self.snr)


def _simulate(lab: Lab, part: str, policy: str, scenario: Scenario, outages: Sequence[Outage]) -> pd.DataFrame:
    """A row for each outage, from as many episodes as should hold a set number of the rarest."""
    rarest = min(outage.probability(scenario) for outage in outages)
    needed = _OUTAGES / max(rarest * scenario.slots, _OUTAGES / _MOST_EPISODES)
    episodes = lab.episodes or max(math.ceil(needed), _LEAST_EPISODES)
    thresholds_mbps = [scenario.constants.rate_hz * math.log2(1 + outage.snr) / MEGA for outage in outages]
    run = {"utility": "sum", "episodes": episodes, "outage_mbps": thresholds_mbps[0]}
    results = lab.evaluate_unkept(part, {"relay": policy}, scenario, **run)
    rows = pd.concat(map(results.outage, thresholds_mbps, [outage.terminal for outage in outages]))
    rows = rows.rename(columns={"outage": "y", "outage_low": "low", "outage_high": "high"})
    return rows.assign(outage=range(len(outages)), slots=episodes * scenario.slots)


def outage_checks(
    lab: Lab, policy: str, scenario_at: Callable[[float], Scenario], xs: Sequence[float], outages: Sequence[Outage]
) -> list[Check]:
    """Play a policy on the scenario at each x, and count each of the outages in those same episodes."""
    rows = pd.concat(_simulate(lab, f"{x:g}", policy, scenario_at(x), outages).assign(x=x) for x in xs)

    def check(outage: Outage, points: pd.DataFrame) -> Check:
        return Check(outage.name, lambda x: outage.probability(scenario_at(x)), points)

    return [check(outage, rows[rows["outage"] == i]) for i, outage in enumerate(outages)]


def rate_points(summary: pd.DataFrame, xs: Sequence[float], scenario: Scenario) -> pd.DataFrame:
    """The points of a `Check` in bit/s/Hz, from a row of a summary for each x."""
    points = tidy(summary, "", "rate_mbps", MEGA / scenario.bandwidth_hz)
    return points.assign(x=xs, slots=summary["episodes"] * scenario.slots)


class CheckGroup(NamedTuple):
    """The checks that share a pair of axes. Those with the `y_label` `OUTAGE` are drawn on a log scale."""

    checks: Sequence[Check]
    x_label: str
    y_label: str
    title: str = ""

    def panel(self) -> Panel:
        """The points with their intervals, on the curves of their formulas."""
        points = pd.concat(check.points[["x", "y", "low", "high"]].assign(series=check.name) for check in self.checks)
        xs = np.linspace(points["x"].min(), points["x"].max(), _FORMULA_POINTS)
        curves = pd.DataFrame(
            {"series": check.name, "x": x, "y": check.formula(x)} for check in self.checks for x in xs
        )
        data = pd.concat([points, curves.assign(guide="formula")])[["series", "x", "y", "low", "high", "guide"]]
        return Panel(data, self.x_label, self.y_label, self.title, "points", log_axes="y" * (self.y_label == OUTAGE))

    def _cells(self, y: float, low: float, high: float, formula: float) -> list[str]:
        if self.y_label == OUTAGE:
            return [outage_cell({"outage": y, "outage_low": low, "outage_high": high}), probability(formula)]
        return [with_interval("y", ".4f")({"y": y, "y_low": low, "y_high": high}), f"{formula:.4f}"]

    def table(self) -> Table:
        """Each point beside its formula's value, and whether that is inside its interval."""
        lines = []
        for check in self.checks:
            for point in check.points.itertuples():
                formula = check.formula(point.x)
                cells = self._cells(point.y, point.low, point.high, formula)
                inside = "yes" if point.low <= formula <= point.high else "NO"
                lines.append([check.name, f"{point.x:g}", f"{point.slots:,}", *cells, inside])
        header = ["curve", self.x_label, "slots", "simulated, with 95% interval", "formula", "inside"]
        count = sum(line[-1] == "yes" for line in lines)
        note = f"The formula is inside {count} of {len(lines)} intervals. Points share draws, so misses come together."
        return Table(": ".join(filter(None, [self.title, self.y_label])), header, lines, 2, [note])


def publish(lab: Lab, title: str, groups: Sequence[CheckGroup]) -> None:
    """A panel and a table for each group."""
    lab.publish(title, [each.panel() for each in groups], [each.table() for each in groups])
