"""How often the 95% intervals of runs of 100 episodes hold the truth, and how wide they are beside release 2's.

Each policy plays many episodes once. A run draws 100 of them at random, so the truth is their mean. On measured
weather every such run sees the same few weeks. So it is tried again with "other weeks": each run first draws its weeks
from those, with replacement, and may miss a dark one. Release 2's intervals are read from git.
"""

import argparse
import itertools
import pickle
import subprocess
import types
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ehrelay.evaluation import evaluate
from ehrelay.evaluation.statistics import intervals
from ehrelay.evaluation.statistics.groups import episode_groups

POLICIES = ["random", "all-on", "best-relay", "greedy", "lyapunov", "untrained", "pretrained"]
REFERENCE = "best-relay"
EPISODES = {"zigbee": 40_000, "swipt": 10_000, "solar": 2_000, "swipt-uncertain": 10_000}
RUN_EPISODES = 100
RUNS = 1000  # a coverage is then known to about ±1.4 points
OLD_RUNS = 100  # the first of them, on which release 2 is measured too
RELEASE_2 = "ed08e34"


class Played(NamedTuple):
    """`rate_mbps` and `slot_worth_mbps` have a row for each episode and a column for each policy."""

    rate_mbps: pd.DataFrame
    slot_worth_mbps: pd.DataFrame
    weather_block: np.ndarray


def play(scenario: str, utility: str, partition: str) -> Played:
    results = evaluate(POLICIES, scenario, utility, EPISODES[scenario], partition=partition)
    rows = results.episodes
    rows["slot_worth_mbps"] = results.grid.score.shown(rows["best_slot_bps"], rows["slots"])
    table = rows.pivot(index="episode", columns="policy")
    blocks = table["weather_block"][REFERENCE].to_numpy(float, na_value=np.nan)
    return Played(table["rate_mbps"][POLICIES], table["slot_worth_mbps"][POLICIES], blocks)


def draw_run(blocks: np.ndarray, other_weeks: bool, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of a run's episodes, and their groups."""
    if not other_weeks:
        chosen = rng.integers(blocks.size, size=RUN_EPISODES)
        return chosen, episode_groups(blocks[chosen])
    weeks = np.unique(blocks)
    members = [np.flatnonzero(blocks == week) for week in rng.choice(weeks, weeks.size)]
    drawn_week = np.repeat(np.arange(weeks.size), [each.size for each in members])
    chosen = rng.integers(drawn_week.size, size=RUN_EPISODES)
    return np.concatenate(members)[chosen], episode_groups(drawn_week[chosen])


def release_2() -> types.ModuleType:
    command = ["git", "show", f"{RELEASE_2}:evaluation/statistics/intervals.py"]
    module = types.ModuleType("release_2")
    exec(subprocess.check_output(command, cwd=Path(__file__).parent), module.__dict__)
    return module


def cells(played: Played, other_weeks: bool, old: types.ModuleType) -> Iterator[dict[str, object]]:
    """A row for each rate, share and difference. An interval without limits counts as a miss."""
    rng = np.random.default_rng(0)
    runs = [draw_run(played.weather_block, other_weeks, rng) for _ in range(RUNS)]
    wanted = [("rate", np.asarray, (name,)) for name in played.rate_mbps]
    wanted += [("share", np.divide, (name, REFERENCE)) for name in played.rate_mbps if name != REFERENCE]
    wanted += [("difference", np.subtract, pair) for pair in itertools.combinations(played.rate_mbps, 2)]
    for kind, statistic, names in wanted:
        rates = played.rate_mbps[list(names)].to_numpy().T
        worths = played.slot_worth_mbps[list(names)].to_numpy().T
        truth = statistic(*rates.mean(axis=1))
        now = []
        for episodes, groups in runs:
            samples = list(map(intervals.Sample, rates[:, episodes], worths[:, episodes].mean(axis=1)))
            now.append(intervals.paired_interval(statistic, samples, groups))
        before = [old.paired_interval(statistic, rates[:, episodes], groups) for episodes, groups in runs[:OLD_RUNS]]
        _, low, high = np.transpose(now)
        _, old_low, old_high = np.transpose(before)
        with np.errstate(divide="ignore", invalid="ignore"):
            width = np.nanmean((high - low)[:OLD_RUNS]) / np.nanmean(old_high - old_low)
        yield {
            "kind": kind,
            "policies": ", ".join(names),
            "coverage": np.mean((low <= truth) & (truth <= high)),
            "release_2": np.mean((old_low <= truth) & (truth <= old_high)),
            "width_ratio": width,
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--partition", default="test", help="try a new method on validation")
    parser.add_argument("--keep", type=Path, help="a folder that keeps what was played, for the next time")
    arguments = parser.parse_args()
    old, rows = release_2(), []
    for scenario, utility in itertools.product(EPISODES, ("sum", "min")):
        kept = arguments.keep and arguments.keep / f"{scenario}-{utility}-{arguments.partition}.pickle"
        if kept and kept.exists():
            played = Played(*pickle.loads(kept.read_bytes()))
        else:
            played = play(scenario, utility, arguments.partition)
            if kept:
                kept.parent.mkdir(parents=True, exist_ok=True)
                kept.write_bytes(pickle.dumps(tuple(played)))
        rows += [{"scenario": scenario, "utility": utility} | cell for cell in cells(played, False, old)]
        if np.isfinite(played.weather_block).any():
            names = {"scenario": f"{scenario}, other weeks", "utility": utility}
            rows += [names | cell for cell in cells(played, True, old)]
    table = pd.DataFrame(rows).round(3)
    least = table.groupby(["scenario", "utility", "kind"], sort=False)[["coverage", "release_2"]].min()
    print(f"The least coverage of each kind:\n{least.unstack().to_string()}")
    worst = table.loc[table.groupby("scenario", sort=False)["coverage"].idxmin()]
    print(f"\nEach scenario's worst cell, of {len(table)} in all:\n{worst.to_string(index=False)}")
    for utility, own in table.groupby("utility"):
        print(f"\nThe most widened under {utility}; the median is {own['width_ratio'].median():.2f}:")
        print(own.nlargest(5, "width_ratio").to_string(index=False))


if __name__ == "__main__":
    main()
