"""Tuned PPO beside stock PPO, SAC and TD3 on `swipt`, at about equal CPU time. An interrupted run goes on.

Usage: python benchmarks/sb3_agents.py [FOLDER], by default runs/swipt.
"""

import statistics
import sys
import time
from pathlib import Path
from typing import Any

from ehrelay.agents import train
from ehrelay.evaluation.cli import main as evaluate

SEEDS = (0, 1, 2)
AGENTS: dict[str, dict[str, Any]] = {
    "ppo": {"algo": "ppo", "steps": 1_400_000},
    "stock-ppo": {"algo": "ppo", "steps": 40_000, "stock": True},
    "stock-sac": {"algo": "sac", "steps": 40_000, "stock": True},
    "stock-td3": {"algo": "td3", "steps": 40_000, "stock": True},
}


def train_all(folder: Path) -> None:
    for name, options in AGENTS.items():
        start = time.process_time()
        runs = [train("swipt", out=folder / f"{name}-{seed}", seed=seed, **options) for seed in SEEDS]
        minutes = (time.process_time() - start) / 60 / len(SEEDS)
        score = statistics.mean(run.progress["validation_utility_bps"] / run.scenario["slots"] for run in runs)
        print(f"{name}: {score / 1e6:.3f} Mbit/s per slot in validation, {minutes:.1f} CPU minutes a seed", flush=True)


def main(folder: str = "runs/swipt") -> int:
    train_all(Path(folder))
    agents = [f"{folder}/{name}-*,pool={name}" for name in AGENTS]
    return evaluate(
        [
            "--episodes",
            "100",
            "--jobs",
            "1",
            "--out",
            f"{folder}/results",
            "--policies",
            *agents,
            "greedy",
            "best-relay",
        ]
    )


if __name__ == "__main__":
    raise SystemExit(main(*sys.argv[1:]))
