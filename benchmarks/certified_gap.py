"""The gap that `certified` proves in 10 s on one core, on fresh episodes of each scenario."""

import sys

import numpy as np

from ehrelay.baselines import solve
from ehrelay.envs import UTILITIES, Scenario

EPISODES = {"sum": 20, "min": 10}


def main(utilities: list[str]) -> None:
    for utility in utilities:
        for name in ("zigbee", "swipt", "solar"):
            instances = (Scenario.load(name).sample(1, "test", episode) for episode in range(EPISODES[utility]))
            solutions = [solve(instance, "certified", utility, time_limit_s=10) for instance in instances]
            gaps, seconds = [each.gap for each in solutions], [each.history.seconds for each in solutions]
            print(
                f"{name}, {utility}: gap {np.mean(gaps):.3%} on average and {max(gaps):.3%} at most, "
                f"in {np.mean(seconds):.1f} s on average and {max(seconds):.1f} s at most",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:] or list(UTILITIES))
