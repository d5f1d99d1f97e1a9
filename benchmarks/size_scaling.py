"""Time and peak memory of `solve_selection` and of an env episode as `swipt` grows. Each size has its own process."""

import multiprocessing
import resource
import statistics
import sys
import time

import gymnasium as gym
import numpy as np

from ehrelay.baselines import solve_selection
from ehrelay.envs import Scenario

SIZES = ((4, 12), (4, 48), (4, 120), (4, 480), (32, 12), (32, 480))  # relays, slots


def solver_s(scenario: Scenario, episode: int) -> float:
    instance = scenario.sample(1, "test", episode)
    selected = np.random.default_rng(episode).random((scenario.slots, scenario.relays)) < 0.5
    start = time.perf_counter()
    solution = solve_selection(instance, selected)
    if solution.note:
        print(solution.note)
    return time.perf_counter() - start


def episode_s(env: gym.Env) -> float:
    action, start, ended = env.action_space.sample(), time.perf_counter(), False
    env.reset()
    while not ended:
        ended = env.step(action)[2]
    return time.perf_counter() - start


def measure(relays: int, slots: int) -> tuple[float, float, float]:
    scenario = Scenario.load("swipt").replace(relays=relays, slots=slots)
    env = gym.make("ehrelay.envs:TwoWayRelay-v0", scenario=scenario)
    env.reset(seed=0)
    repeats = 3 if relays * slots > 2000 else 21
    solving_s = statistics.mean([solver_s(scenario, episode) for episode in range(repeats)][1:])
    playing_s = statistics.mean([episode_s(env) for _ in range(3 * repeats)][1:])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return solving_s, playing_s, peak / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        results = dict(zip(SIZES, pool.starmap(measure, SIZES, chunksize=1), strict=True))
    for (relays, slots), (solving_s, playing_s, peak_mb) in results.items():
        line = f"L = {relays}, B = {slots}: {peak_mb:.0f} MB, "
        line += f"solver {solving_s * 1e3:.1f} ms, env {playing_s * 1e3:.2f} ms"
        if tenth := results.get((relays, slots // 10)):
            line += f"; {solving_s / tenth[0]:.1f}x and {playing_s / tenth[1]:.1f}x the time of B = {slots // 10}"
        print(line)


if __name__ == "__main__":
    main()
