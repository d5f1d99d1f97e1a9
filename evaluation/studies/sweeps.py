"""The studies that sweep one scenario key: the paper's Figures 3 to 8."""

import dataclasses

import numpy as np
import pandas as pd

from ...envs import UTILITIES
from ..loading import Results
from ..report.charts import tidy
from ..report.panels import Panel
from ..results.words import Quantity
from ..statistics.groups import episode_groups
from ..statistics.intervals import mean_interval, share_interval
from .lab import Lab, as_table, describe

FOUR_METHODS = {name: name for name in ("bpso-gp", "bb-gp", "bpso-dual", "bb-dual")}
SMALL = {"relays": 3, "slots": 4}  # a size at which branch and bound finishes with either inner solver


def _rate_panel(results: Results, title: str = "") -> Panel:
    key = results.sweep_column
    return Panel(
        tidy(results.summary, key, "rate_mbps"), Quantity.of(key).label, results.grid.score_title("Mbit/s"), title
    )


def _share_panel(results: Results, title: str = "") -> Panel:
    """Paired, so it shows differences that the rates' own intervals hide."""
    key, reference = results.sweep_column, results.manifest["reference"]
    return Panel(
        tidy(results.summary, key, "of_reference", 100), Quantity.of(key).label, f"share of {reference} (%)", title
    )


def _publish(lab: Lab, results: Results, panels: list[Panel]) -> None:
    lab.publish(describe(results), panels, [as_table(panel) for panel in panels])


def fig3(lab: Lab) -> None:
    """The rate against the terminals' power, with each inner solver and utility."""
    policies = {name: name for name in ("bpso-gp", "bpso-dual")}
    powers_dbm = list(range(-20, 41, lab.pick(15, 5)))
    runs = {
        utility: lab.run(
            utility, policies, lab.scenario("zigbee"), utility, lab.count(10, 100), terminal_power_dbm=powers_dbm
        )
        for utility in UTILITIES
    }
    panels = [make(run, f"utility {utility}") for make in (_rate_panel, _share_panel) for utility, run in runs.items()]
    _publish(lab, runs["sum"], panels)


def _harvest_panels(results: Results) -> list[Panel]:
    energy, share = [], []
    for distance_m, own in results.episodes.groupby("distance_m"):
        rf_j, renewable_j = own["rf_j"].to_numpy(), own["renewable_j"].to_numpy()
        groups = episode_groups(own["weather_block"].to_numpy(float, na_value=np.nan))
        energy.append(("bpso-gp", distance_m, *mean_interval(rf_j * 1e6, groups).clipped(0)))
        share.append(("bpso-gp", distance_m, *share_interval(100 * rf_j, rf_j + renewable_j, groups).clipped(0, 100)))
    return [
        Panel(
            pd.DataFrame(rows, columns=["series", "x", "y", "low", "high"]).assign(saw_future="yes"),
            Quantity.of("distance_m").label,
            label,
        )
        for label, rows in {"RF harvest per episode (µJ)": energy, "RF share of the harvest (%)": share}.items()
    ]


def fig4_5(lab: Lab) -> None:
    """The rate and the RF harvest against the distance."""
    distances_m = lab.pick([2, 5, 10, 20, 50], [2, 3, 5, 7, 10, 15, 20, 30, 50])
    results = lab.run(
        "sum", {"bpso-gp": "bpso-gp"}, lab.scenario("swipt"), "sum", lab.count(10, 100), distance_m=distances_m
    )
    panels = [dataclasses.replace(panel, log_axes="x") for panel in (_rate_panel(results), *_harvest_panels(results))]
    _publish(lab, results, panels)


def fig6(lab: Lab) -> None:
    """The rate against the relays' power limit, with each search and inner solver."""
    powers_dbm = list(range(-10, 41, lab.pick(10, 5)))
    scenario = lab.scenario("zigbee", **SMALL)
    results = lab.run("sum", FOUR_METHODS, scenario, "sum", lab.count(10, 100), max_relay_power_dbm=powers_dbm)
    _publish(lab, results, [_rate_panel(results), _share_panel(results)])


def fig7(lab: Lab) -> None:
    """What sending at the power limit loses against optimised powers."""
    policies = {"optimised power": "bpso-gp", "fixed power": "bpso-gp,fixed_power=true"}
    powers_dbm = list(range(-10, 41, lab.pick(10, 5)))
    results = lab.run(
        "sum", policies, lab.scenario("zigbee"), "sum", lab.count(10, 100), max_relay_power_dbm=powers_dbm
    )
    _publish(lab, results, [_rate_panel(results), _share_panel(results)])


def fig8(lab: Lab) -> None:
    """What a constant split, or none, loses against optimised splits."""
    policies = {
        "optimised split": "bpso-gp",
        "constant split 0.5": "bpso-gp,fixed_split=0.5",
        "no splitting": "bpso-gp,rf_harvest=false",
    }
    powers_dbm = list(range(20, 41, lab.pick(10, 5)))
    runs = {}
    for part, distance_m in {"near": 5.0, "far": 50.0}.items():
        scenario = lab.scenario("swipt", distance_m=distance_m)
        results = lab.run(part, policies, scenario, "sum", lab.count(10, 100), terminal_power_dbm=powers_dbm)
        runs[f"{part}, {scenario.distance_m:g} m"] = results
    _publish(
        lab,
        next(iter(runs.values())),
        [make(run, title) for make in (_rate_panel, _share_panel) for title, run in runs.items()],
    )
