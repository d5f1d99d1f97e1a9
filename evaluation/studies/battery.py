"""Causal policies against the exact optimum, for a battery that is refilled at random (docs/published.md).

The setting is that of D. Shaviv and A. Özgür, arXiv:1511.00353; the formulas are our own derivation. A slot's rate is
½·log2(1 + joules spent), and after each slot the store is refilled with probability p. What follows a refill does not
depend on what was spent before it, so a policy is a list of what to spend in the i-th slot after one.
"""

import shutil
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from ...baselines.causal.policy import Action, BatchedPolicy, physical_action
from ...envs import Scenario, Views
from ..report.charts import tidy
from ..report.panels import Panel
from ..results.layout import Table
from .checks import Check, CheckGroup, rate_points
from .lab import Lab, as_table

Spending = Callable[[np.ndarray, float, int], np.ndarray]  # from the stores, p and the slots left to joules

_TRAINED_AT = (0.1, 0.5)  # the values of p at which PPO is trained
_LONG_RUN_SLOTS = 10_000
_OUTAGE_MBPS = 1e-7  # which is not shown; the default would be out of reach, and earn a note
_NO_PPO = "--quick leaves PPO out."
_P = "refill probability p"
_RATE = "mean rate (bit/s/Hz)"


def optimal_j(stored_j: np.ndarray, p: float, slots_left: int) -> np.ndarray:
    """What the best causal policy spends now, by water-filling over the slots that may pass without a refill.

    In the i-th of them it plans to spend max(0, μ·(1 − p)^i − 1), with μ such that these add up to the store. If n
    slots get some, μ = (store + n) / Σ_{i<n} (1 − p)^i, and the right n is the one with the least μ.
    """
    later = np.arange(slots_left)
    levels = (stored_j[..., None] + later + 1) / np.cumsum((1 - p) ** later)
    return levels.min(axis=-1) - 1


def fixed_share_j(stored_j: np.ndarray, p: float, slots_left: int) -> np.ndarray:
    """The share p of the store."""
    return p * stored_j


def _until_refill(spending: Spending, capacity_j: float, p: float, slots: int) -> float:
    """The expected sum of the rates from a full store to the next refill: Σ_{i<slots} (1 − p)^i·½·log2(1 + spent_i)."""
    stored_j = np.array(capacity_j)
    total = 0.0
    for i in range(slots):
        spent_j = spending(stored_j, p, slots - i)
        term = (1 - p) ** i * np.log2(1 + spent_j) / 2
        if term <= 1e-12 * total:
            break
        total += term
        stored_j = stored_j - spent_j
    return total


def long_run_rate(spending: Spending, capacity_j: float, p: float) -> float:
    """The mean rate in bit/s/Hz over an endless episode, in which the share p of the slots start with a refill."""
    return p * _until_refill(spending, capacity_j, p, _LONG_RUN_SLOTS)


def episode_rate(spending: Spending, scenario: Scenario, p: float) -> float:
    """The expected mean rate in bit/s/Hz of an episode: its first slot starts full, and each other with chance p."""
    capacity_j = float(scenario.constants.capacity_j)
    sums = [_until_refill(spending, capacity_j, p, left) for left in range(scenario.slots, 0, -1)]
    return (sums[0] + p * sum(sums[1:])) / scenario.slots


class Spend(BatchedPolicy):
    """The relay spends what `spending` says."""

    def __init__(self, spending: Spending, p: float) -> None:
        self.spending = spending
        self.p = p

    def act_batch(self, observations: np.ndarray, views: Views) -> Action:
        """See `Policy.act_batch`."""
        spent_j = self.spending(views.stored_j, self.p, views.slots - views.slot)
        return physical_action(np.ones_like(spent_j), spent_j / views.constants.amplifier_j_per_w)


_PPO = {"steps": 500_000, "round_steps": 50_000, "validation_episodes": 200}  # its episodes are long and slow
_KNOWN: dict[str, Spending] = {"optimum": optimal_j, "fixed share": fixed_share_j}


def _play(lab: Lab, scenario: Scenario, p: float) -> pd.DataFrame:
    """The summary of all policies at one p."""
    scenario = scenario.replace(renewable_probability=p)
    policies: dict[str, object] = {name: Spend(spending, p) for name, spending in _KNOWN.items()}
    policies["dp"] = "dp"
    if p in _TRAINED_AT and not lab.quick:
        from ...agents import train  # which needs torch

        policies["PPO"] = folder = lab.out / "runs" / f"{lab.study}-ppo-{p:g}-slots{scenario.slots}-seed{lab.seed}"
        if lab.options["overwrite"]:
            shutil.rmtree(folder, ignore_errors=True)
        train(scenario, "ppo", out=folder, seed=lab.seed, config=_PPO, progress=lab.options["progress"])
    run = {"episodes": lab.count(10, 100), "reference": "optimum", "outage_mbps": _OUTAGE_MBPS}
    return lab.evaluate(f"{p:g}", policies, scenario, **run).summary.assign(p=p)


def _long_run_table(capacity_j: float, ps: Sequence[float]) -> Table:
    rows = [[f"{p:g}", *(f"{long_run_rate(each, capacity_j, p):.4f}" for each in _KNOWN.values())] for p in ps]
    return Table(f"{_RATE} of an endless episode, by the formula", [_P, *_KNOWN], rows)


def battery(lab: Lab) -> None:
    """The two known policies on their formulas, and each policy's share of the optimum on the same episodes."""
    scenario = lab.formula_scenario("refilled-battery", [])
    ps = lab.pick(_TRAINED_AT, (0.1, 0.3, 0.5, 0.8))
    summary = pd.concat([_play(lab, scenario, p) for p in ps], ignore_index=True)
    checks = []
    for name, spending in _KNOWN.items():
        points = rate_points(summary[summary["policy"] == name], ps, scenario)
        checks.append(Check(name, partial(episode_rate, spending, scenario), points))
    rates = CheckGroup(checks, _P, _RATE)
    others = summary[summary["policy"] != "optimum"]
    shares = Panel(tidy(others, "p", "of_reference", 100), _P, "share of the optimum (%)", style="points")
    tables = [rates.table(), _long_run_table(float(scenario.constants.capacity_j), ps), as_table(shares)]
    title = f"A battery that is refilled at random, {scenario.slots} slots"
    if lab.quick:
        title += f"\n{_NO_PPO}"
        tables[-1].notes.append(_NO_PPO)
    lab.publish(title, [rates.panel(), shares], tables)
