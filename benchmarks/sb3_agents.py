"""PPO, SAC, TD3 and DQN with their default settings on every task, beside policies that need no training.

Usage: python benchmarks/sb3_agents.py [FOLDER], by default runs/defaults. An interrupted benchmark goes on.
It prints the table of docs/training.md, and exits with 1 if an agent is behind `best-relay`.
"""

import json
import sys
import time
from pathlib import Path

from ehrelay.agents import train
from ehrelay.envs import UTILITIES, Scenario
from ehrelay.evaluation import evaluate

SCENARIOS = ("zigbee", "swipt", "solar", "swipt-uncertain")
SEEDS = {"ppo": (0, 1, 2), "sac": (0,), "td3": (0,), "dqn": (0,)}
RIVALS = ("best-relay", "untrained", "pretrained")
DQN_TASK = ("swipt", "sum")
EPISODES = 100


def trained_seconds(folder: Path, scenario: str, utility: str, algo: str, seed: int) -> float:
    """Train the run, unless that is done, and return the CPU time that it took in all."""
    clock = folder.with_name(f"{folder.name}.seconds")
    before, start = json.loads(clock.read_text()) if clock.exists() else 0.0, time.process_time()
    try:
        train(scenario, algo, out=folder, utility=utility, seed=seed, progress=False)
    finally:
        clock.write_text(json.dumps(seconds := before + time.process_time() - start))
    return seconds


def task_row(root: Path, scenario: str, utility: str) -> tuple[list[str], bool]:
    """The task's cells, and whether every agent reaches `best-relay`."""
    algos = [algo for algo in SEEDS if algo != "dqn" or (scenario, utility) == DQN_TASK]
    folders = {(algo, seed): root / f"{scenario}-{utility}-{algo}-{seed}" for algo in algos for seed in SEEDS[algo]}
    seconds = {run: trained_seconds(folder, scenario, utility, *run) for run, folder in folders.items()}
    policies = {name: name for name in RIVALS}
    policies |= {str(folder): folder for folder in folders.values()}
    rows = evaluate(policies, scenario, utility=utility, episodes=EPISODES).episodes
    slots = Scenario.load(scenario).slots if utility == "sum" else 1
    mbps = rows.groupby("policy")["utility_bps"].mean() / slots / 1e6
    cells = [f"`{scenario}`, `{utility}`", *(f"{mbps[name]:.2f}" for name in RIVALS)]
    for algo, seeds in SEEDS.items():
        if algo not in algos:
            cells.append("")
            continue
        scores = [mbps[str(folders[algo, seed])] for seed in seeds]
        share, slowest_s = min(scores) / mbps["pretrained"], max(seconds[algo, seed] for seed in seeds)
        cells.append(f"{', '.join(f'{score:.2f}' for score in scores)} ({share:.1%}; {slowest_s:.0f} s)")
    return cells, all(mbps[str(folder)] >= mbps["best-relay"] for folder in folders.values())


def main(folder: str = "runs/defaults") -> int:
    """Print the table row by row."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    print("| task | `best-relay` | `untrained` | `pretrained` | PPO, seeds 0, 1, 2 | SAC | TD3 | DQN |")
    print("|---" + "|---:" * 7 + "|")
    behind = []
    for utility in UTILITIES:
        for scenario in SCENARIOS:
            cells, reached = task_row(Path(folder), scenario, utility)
            print(f"| {' | '.join(cells)} |", flush=True)
            behind += [] if reached else cells[:1]
    print(f"An agent is behind best-relay on {'; '.join(behind)}." if behind else "Every agent reaches best-relay.")
    return 1 if behind else 0


if __name__ == "__main__":
    raise SystemExit(main(*sys.argv[1:]))
