"""Our study, and not the paper's: how its system compares with time switching, and with one-way relaying."""

import dataclasses

import numpy as np
import pandas as pd

from ...envs import Scenario
from ..loading import Results
from ..report.charts import tidy
from ..report.panels import BOUND, Panel
from ..results.layout import Table
from ..results.tables import number
from ..results.words import Quantity, settings_text
from ..statistics.groups import episode_groups
from ..statistics.intervals import share_interval
from .lab import Lab, as_table, describe

SPLITTING, SWITCHING, ONE_WAY = "power splitting", "time switching", "power splitting, one-way"

# A limit on work and not on time, so that the figures are the same on every machine.
_SOLVER = {"certified": "certified,work_limit=1"}
_DISTANCE = Quantity.of("distance_m").label


def _best_shares(lab: Lab, part: str, scenario: Scenario, distances_m: list[float]) -> list[float]:
    """For each distance, the time-switching share with the highest mean rate on validation episodes."""
    shares = lab.pick([0, 0.05, 0.1, 0.2, 0.4], [0, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6])
    sweep, episodes = {"distance_m": distances_m, "harvest_share": shares}, lab.count(10, 20)
    tried = lab.evaluate(part, _SOLVER, scenario, episodes=episodes, partition="validation", sweep=sweep)
    rates = tried.summary.pivot(index="distance_m", columns="harvest_share", values="rate_mbps")
    return rates.fillna(0).idxmax(axis=1)[distances_m].tolist()


def _run_systems(lab: Lab, part: str, scenario: Scenario) -> dict[str, Results]:
    distances_m: list[float] = lab.pick([2, 5, 10, 20], [2, 3, 5, 7, 10, 15, 20])
    paper = scenario.replace(harvest_share=0, power_splitting=True, relaying="two-way")
    switching = paper.replace(power_splitting=False)
    shares = _best_shares(lab, f"{part}-shares", switching, distances_m)
    by_distance = {"distance_m": distances_m}
    with_shares = {("distance_m", "harvest_share"): list(zip(distances_m, shares, strict=True))}
    systems = {
        SPLITTING: ("splitting", paper, by_distance),
        SWITCHING: ("switching", switching, with_shares),
        ONE_WAY: ("one-way", paper.replace(relaying="one-way"), by_distance),
    }
    return {
        name: lab.evaluate(f"{part}-{folder}", _SOLVER, system, episodes=lab.count(10, 100), sweep=sweep)
        for name, (folder, system, sweep) in systems.items()
    }


def _curves(runs: dict[str, Results]) -> pd.DataFrame:
    return pd.concat(tidy(run.summary.assign(policy=name), "distance_m", "rate_mbps") for name, run in runs.items())


def _bounds(runs: dict[str, Results]) -> pd.DataFrame:
    bounds = pd.concat(tidy(run.summary.assign(policy=name), "distance_m", "bound_mbps") for name, run in runs.items())
    return bounds.assign(guide=BOUND)


def _shares(runs: dict[str, Results]) -> pd.DataFrame:
    """Each other system's rate in percent of the paper's system, paired by episode."""
    paper, rows = runs[SPLITTING], []
    for name in (SWITCHING, ONE_WAY):
        for point, distance_m in enumerate(paper.summary["distance_m"]):
            own, whole = (run.rows.column(point, "rate_mbps") for run in (runs[name], paper))
            groups = episode_groups(paper.rows.column(point, "weather_block")[0])
            rows.append((name, distance_m, *share_interval(100 * own, whole, groups).clipped(0)))
    return pd.DataFrame(rows, columns=["series", "x", "y", "low", "high"]).assign(saw_future="yes")


def _bound_table(runs: dict[str, Results], size: str) -> Table:
    bounds = np.transpose([run.summary["bound_mbps"] for run in runs.values()])
    rows = [
        [f"{row['distance_m']:g}", *(number(bound, ".4g") for bound in each), f"{row['harvest_share']:g}"]
        for row, each in zip(runs[SWITCHING].summary.to_dict("records"), bounds, strict=True)
    ]
    title = f"{size}: upper bounds on the mean sum rate (Mbit/s), and the time-switching share that validation chose"
    return Table(title, [_DISTANCE, *runs, "share"], rows)


def protocols(lab: Lab) -> None:
    """The best schedule and the bound of each system against the distance, for a lone relay and for several.

    Both are shown since relays that take turns can harvest while idle, which leaves time switching less to gain.
    """
    above, below, tables = [], [], []
    for part, scenario in {"lone": lab.scenario("swipt", relays=1), "several": lab.scenario("swipt")}.items():
        runs, size = _run_systems(lab, part, scenario), settings_text({"relays": scenario.relays})
        rates = Panel(_curves(runs), _DISTANCE, runs[SPLITTING].grid.score_title("Mbit/s"), size, log_axes="x")
        above.append(dataclasses.replace(rates, data=pd.concat([rates.data, _bounds(runs)])))
        below.append(Panel(_shares(runs), _DISTANCE, "share of two-way power splitting (%)", size, log_axes="x"))
        tables += [as_table(rates), as_table(below[-1]), _bound_table(runs, size)]
    lab.publish(f"{describe(runs[SPLITTING], varied='relays')}\nbest schedules of certified", above + below, tables)
