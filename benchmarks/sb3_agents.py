"""PPO, SAC and TD3 with their default settings on every task of the leaderboard, beside policies that are given.

Usage: python benchmarks/sb3_agents.py [FOLDER], by default runs/defaults. An interrupted benchmark goes on.
It prints the table of docs/training.md, and draws its learning curves into FOLDER/learning.png.
"""

import json
import sys
import time
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from ehrelay.agents import train
from ehrelay.baselines.optima.shelf import leaderboard_utilities
from ehrelay.evaluation import Results, evaluate, plot_learning

SCENARIOS = ("zigbee", "swipt", "solar", "swipt-uncertain", "sensor")
RIVALS = ("best-relay", "lyapunov", "untrained", "pretrained")
DRAWN = (("swipt", "sum"), ("swipt", "min"), ("solar", "sum"), ("solar", "min"))
EPISODES = 1000
LEAST_GAP = 0.3  # in percent: a share of a shorter way to `pretrained` would be noise


class Learner(NamedTuple):
    """An algorithm in an action mode, and the policy that it has to pass in order to have learned something."""

    algo: str
    action_mode: str
    start: str


LEARNERS = {
    "PPO": Learner("ppo", "priced", "untrained"),
    "SAC": Learner("sac", "priced", "untrained"),
    "TD3": Learner("td3", "priced", "untrained"),
    "scaled PPO": Learner("ppo", "scaled", "best-relay"),
}


def seeds(label: str, scenario: str) -> range:
    """Three for PPO, and for scaled PPO on `swipt`; otherwise one."""
    return range(3 if label == "PPO" or (label, scenario) == ("scaled PPO", "swipt") else 1)


def trained(root: Path, scenario: str, utility: str, label: str, seed: int) -> Path:
    """Train the run, unless that is done, and keep its CPU time in a file beside its folder."""
    folder = root / f"{scenario}-{utility}-{label.lower().replace(' ', '-')}-{seed}"
    algo, action_mode, _ = LEARNERS[label]
    clock, start = folder.with_suffix(".seconds"), time.process_time()
    before = json.loads(clock.read_text()) if clock.exists() else 0.0
    try:
        train(scenario, algo, out=folder, utility=utility, action_mode=action_mode, seed=seed, progress=False)
    finally:
        clock.write_text(json.dumps(before + time.process_time() - start))
    return folder


def cells(results: Results) -> list[str]:
    """The rivals' shares of `pretrained`; each seed's; and in brackets how much of the way to it their mean goes."""
    means = results.episodes.groupby("policy")["utility_bps"].mean()
    shares = 100 * means / means["pretrained"]
    texts = [f"{shares[name]:.1f}" for name in RIVALS[:-1]]
    for label, learner in LEARNERS.items():
        own = shares[shares.index.str.startswith(label)]
        gap = 100 - shares[learner.start]
        way = f" ({(own.mean() - shares[learner.start]) / gap:.0%})" if gap > LEAST_GAP else ""
        texts.append(", ".join(f"{share:.1f}" for share in own) + way)
    return texts


def main(folder: str = "runs/defaults") -> None:
    """Print the table row by row, and then each learner's least and most CPU time."""
    root = Path(folder)
    root.mkdir(parents=True, exist_ok=True)
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    panels = dict(zip(DRAWN, figure.subplots(2, 2).flat, strict=True))
    seconds = {label: [] for label in LEARNERS}
    print("| task | " + " | ".join([*(f"`{name}`" for name in RIVALS[:-1]), *LEARNERS]) + " |")
    for scenario in SCENARIOS:
        for utility in leaderboard_utilities(scenario):
            policies = {name: name for name in RIVALS}
            for label in LEARNERS:
                policies[label] = [trained(root, scenario, utility, label, seed) for seed in seeds(label, scenario)]
                seconds[label] += [json.loads(run.with_suffix(".seconds").read_text()) for run in policies[label]]
            results = evaluate(policies, scenario, utility, EPISODES, out=root / f"results-{scenario}-{utility}")
            print(f"| `{scenario}`, `{utility}` | {' | '.join(cells(results))} |", flush=True)
            if axes := panels.get((scenario, utility)):
                plot_learning(results, policies=["PPO", "SAC", "TD3", "untrained", "pretrained"], axes=axes)
                axes.set_title(f"{scenario}, {utility}")
    figure.savefig(root / "learning.png", dpi=110)
    for label, times_s in seconds.items():
        print(f"{label} trains for {min(times_s):.0f} to {max(times_s):.0f} CPU seconds")


if __name__ == "__main__":
    main(*sys.argv[1:])
