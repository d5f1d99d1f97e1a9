"""CPU time of `solve_selection` and of an env episode as `swipt` grows, and the peak memory."""

import resource
import sys
import time
from typing import NamedTuple

import gymnasium as gym
import numpy as np

from ehrelay.baselines import solve_selection
from ehrelay.envs import Scenario

SIZES = ((4, 12), (4, 48), (4, 120), (4, 480), (32, 12))  # relays, slots
EPISODES = 60  # a few selections take several times as many GPs as the others
IN_A_ROW = 20  # episodes of one size: the sizes take turns, but a small one must not always find the CPU's cache cold
LARGEST = (32, 480)  # with one episode


class Measured(NamedTuple):
    solver_ms: float
    gps: float
    env_ms: float


def measure(scenario: Scenario, env: gym.Env, episode: int) -> Measured:
    """One selection with each entry on at probability 0.5, and one episode of a random action."""
    instance = scenario.sample(1, "test", episode)
    selected = np.random.default_rng(episode).random((scenario.slots, scenario.relays)) < 0.5
    action = env.action_space.sample()
    start = time.process_time()
    solution = solve_selection(instance, selected)
    solved = time.process_time()
    env.reset()
    for _ in range(scenario.slots):
        env.step(action)
    played = time.process_time()
    if solution.note:
        print(solution.note)
    return Measured(1e3 * (solved - start), sum(solution.history.inner_steps), 1e3 * (played - solved))


def setting(relays: int, slots: int) -> tuple[Scenario, gym.Env]:
    scenario = Scenario.load("swipt").replace(relays=relays, slots=slots)
    env = gym.make("ehrelay.envs:TwoWayRelay-v0", scenario=scenario)
    env.action_space.seed(0)
    env.reset(seed=0)
    return scenario, env


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def report(size: tuple[int, int], mean: Measured) -> None:
    solving = f"solver {mean.solver_ms:.1f} ms with {mean.gps:.1f} GPs"
    print(f"L = {size[0]}, B = {size[1]}: {solving}, env {mean.env_ms:.2f} ms")


def main() -> None:
    measure(*setting(2, 4), 0)  # loads the kernels
    settings = {size: setting(*size) for size in SIZES}
    rows: dict[tuple[int, int], list[Measured]] = {size: [] for size in SIZES}
    for first in range(0, EPISODES, IN_A_ROW):
        for size in SIZES:
            rows[size] += [measure(*settings[size], episode) for episode in range(first, first + IN_A_ROW)]
    means = {size: Measured(*np.mean(rows[size], axis=0)) for size in SIZES}
    for (relays, slots), mean in means.items():
        report((relays, slots), mean)
        if tenth := means.get((relays, slots // 10)):
            solver, gps, env = np.divide(mean, tenth)
            print(f"  over B = {slots // 10}: solver {solver:.1f}x, one GP {solver / gps:.1f}x, env {env:.1f}x")
    before_mb = peak_mb()
    report(LARGEST, measure(*setting(*LARGEST), 0))
    print(f"peak memory, imports included: {before_mb:.0f} MB without the last size, {peak_mb():.0f} MB with it")


if __name__ == "__main__":
    main()
