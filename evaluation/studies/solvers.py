"""The studies that look inside the solvers: the paper's Tables II and III, and Figures 9 and 10."""

import math

import numpy as np
import pandas as pd

from ...baselines.relay_task import RelayTask
from ...envs import UTILITIES, simulate
from ...support.units import MEGA
from ..report.panels import Panel
from ..results.layout import Table
from ..results.tables import duration, number, with_interval
from ..statistics.intervals import share_interval
from .lab import Lab, describe
from .sweeps import FOUR_METHODS, SMALL

_ROUNDS = 100  # the paper's
_SHOWN_ROUNDS = (1, 5, 10, 20, 50, 100)


def table2(lab: Lab) -> None:
    """One episode's schedule and rates, slot by slot, under each utility."""
    scenario = lab.scenario("zigbee")
    instance = scenario.sample(lab.seed, "test", 0)
    tables, curves = [], []
    for utility in UTILITIES:
        results = lab.run(utility, {"bpso-gp": "bpso-gp"}, scenario, utility, 1)
        title = f"{results.grid.scenario_title}, test episode 0, bpso-gp"
        schedule = RelayTask(scenario).schedule(results.rows.stored.arrays(0, "bpso-gp", 0), 0)
        result = simulate(instance, schedule)
        rates, worse = result.rate_bps / MEGA, result.served_bps.min(axis=1) / MEGA
        actions = np.where(
            schedule.selected, np.vectorize("{:.2f}, {:.3g}".format)(schedule.split, schedule.power_w * 1e3), "idle"
        )
        rows = [[str(b), *actions[b], *(f"{rate:.3f}" for rate in rates[b])] for b in range(instance.slots)]
        header = ["slot", *(f"R{l}: split, mW" for l in range(instance.relays)), "at S1 (Mbit/s)", "at S2 (Mbit/s)"]
        scores = f"mean sum rate {rates.sum() / instance.slots:.3f} Mbit/s, least rate {worse.min():.3f} Mbit/s"
        tables.append(Table(f"{title}, utility {utility}: {scores}", header, rows))
        curves.append({"series": f"utility {utility}", "x": range(instance.slots), "sum": rates.sum(1), "worse": worse})
    data = pd.concat(map(pd.DataFrame, curves)).assign(saw_future="yes")
    panels = [
        Panel(data[["series", "x", "saw_future"]].assign(y=data[column]), "slot", label)
        for column, label in {"sum": "sum rate (Mbit/s)", "worse": "lesser rate (Mbit/s)"}.items()
    ]
    lab.publish(title, panels, tables)


def _by_round(label: str, histories: list[list[float]]) -> pd.DataFrame:
    last = [history[-_ROUNDS:] for history in histories]
    best = np.array([np.pad(history, (0, _ROUNDS - len(history)), "edge") for history in last])
    rows = [
        (label, i + 1, *share_interval(100 * best[:, i], best[:, -1], np.arange(len(best))).clipped(0, 100))
        for i in range(_ROUNDS)
    ]
    return pd.DataFrame(rows, columns=["series", "x", "y", "low", "high"])


def fig9_10(lab: Lab) -> None:
    """How fast the swarm, and the GP within it, converge."""
    policies = {"bpso-gp": f"bpso-gp,rounds={_ROUNDS},stall_rounds={_ROUNDS}"}
    rounds, steps, rows = [], [], []
    for utility in UTILITIES:
        results = lab.run(utility, policies, lab.scenario("zigbee"), utility, lab.count(16, 200))
        played, label = results.episodes.query("error == ''")["episode"], f"utility {utility}"
        histories = [results.rows.stored.history(0, "bpso-gp", episode) for episode in played]
        rounds.append(_by_round(label, [history["best_by_round"] for history in histories]))
        counts = pd.Series([count for history in histories for count in history["inner_steps"]])
        shares = 100 * counts.value_counts(normalize=True).sort_index().cumsum()
        steps.append(pd.DataFrame({"series": label, "x": shares.index, "y": shares.to_numpy()}))
        reached = [f"{rounds[-1]['y'][shown - 1]:.1f}%" for shown in _SHOWN_ROUNDS]
        rows.append([utility, *reached, *(f"{counts.quantile(q, 'higher'):.0f}" for q in (0.5, 0.95, 1.0))])
    panels = [
        Panel(pd.concat(rounds), "BPSO round", "share of the final utility (%)", style="lines"),
        Panel(pd.concat(steps), "condensation steps", "inner solves done (%)", style="steps"),
    ]
    header = ["utility", *(f"round {shown}" for shown in _SHOWN_ROUNDS), "median steps", "95th percentile", "most"]
    title = "Share of BPSO's final utility by round, and condensation steps per solve"
    lab.publish(describe(results), panels, [Table(title, header, rows)])


def table3(lab: Lab) -> None:
    """The time and the iterations of each search with each inner solver."""
    scenario, episodes = lab.scenario("zigbee", **SMALL), lab.count(10, 100)
    slots = sorted({math.ceil(scenario.slots * factor) for factor in lab.pick((0.5, 1), (0.5, 1, 1.5))})
    lab.replaced.pop("slots", None)  # it is swept, but around the value that was set
    rows, panels = [], []
    for utility in UTILITIES:
        results = lab.run(utility, FOUR_METHODS, scenario, utility, episodes, slots=slots)
        swept, summary = results.sweep_column, results.summary
        means = results.episodes.groupby([swept, "policy"]).mean(numeric_only=True).astype(float)
        for _, row in summary.iterrows():
            own = means.loc[row[swept], row["policy"]]
            searched = f"{own['nodes']:.0f} nodes" if row["policy"].startswith("bb") else f"{own['rounds']:.0f} rounds"
            inner = [number(own["evaluations"], ".0f"), number(own["inner_steps"] / max(own["evaluations"], 1), ".1f")]
            share = with_interval("of_reference", ".1f", 100, "%")(row)
            rows.append(
                [utility, str(row[swept]), row["policy"], duration(row["cpu_seconds"]), searched, *inner, share]
            )
        data = pd.DataFrame({"series": summary["policy"], "x": summary[swept], "y": summary["cpu_seconds"]})
        data = data.assign(saw_future=summary["saw_future"])
        panels.append(Panel(data, "number of slots", "CPU time per episode (s)", f"utility {utility}", log_axes="y"))
    title = describe(results)
    header = ["utility", "slots", "method", "CPU time", "search", "inner solves", "steps per solve", "of bpso-gp"]
    lab.publish(title, panels, [Table(f"{title}: means per episode", header, rows, labels=3)])
