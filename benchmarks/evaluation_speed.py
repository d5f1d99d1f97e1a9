"""`evaluate` with its statistics against the bare batched env, in slots per CPU second on one core.

First, the time and memory of the whole command for one episode of the largest size.
"""

import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

from ehrelay.envs import Scenario, TwoWayRelayVectorEnv
from ehrelay.evaluation import evaluate

SCENARIO = Scenario.load("swipt")
EPISODES = 10_000
ENVS = 1024
ENV_EPISODES = 30  # for each env
ROUNDS = 5
LARGE = "--scenario swipt --set relays=256 slots=300 --policies random --episodes 1"
COMMAND = "from ehrelay.evaluation.cli import main; raise SystemExit(main())"  # what ehrelay-evaluate runs


def slots_per_s(slots: int, work: Callable[[], object]) -> float:
    start_s = time.process_time()
    work()
    return slots / (time.process_time() - start_s)


def env_speed() -> float:
    env = TwoWayRelayVectorEnv(ENVS, SCENARIO, autoreset_mode="SameStep")
    env.reset(seed=0)
    env.action_space.seed(0)
    actions, steps = env.action_space.sample(), ENV_EPISODES * SCENARIO.slots
    return slots_per_s(steps * ENVS, lambda: [env.step(actions)[1].sum() for _ in range(steps)])


def evaluation_speed(policy: str, episodes: int, keep: bool) -> float:
    with tempfile.TemporaryDirectory() as folder:
        out = folder if keep else None
        return slots_per_s(episodes * SCENARIO.slots, lambda: evaluate([policy], SCENARIO, episodes=episodes, out=out))


def large_episode_s() -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", COMMAND, *LARGE.split(), "--out", folder]
        start_s = time.perf_counter()
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
        return time.perf_counter() - start_s


def main() -> None:
    seconds = statistics.median(large_episode_s() for _ in range(3))  # the first may compile
    peak_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024  # Linux counts in KiB
    print(f"ehrelay-evaluate {LARGE}: {seconds:.1f} s, at most {peak_mb:,.0f} MB")
    cases = [("greedy", EPISODES, False), ("best-relay", EPISODES, False), ("greedy", 10 * EPISODES, True)]
    for policy, episodes, keep in cases:
        evaluation_speed(policy, ENVS, keep)  # loads the kernels and the libraries
        pairs = [(evaluation_speed(policy, episodes, keep), env_speed()) for _ in range(ROUNDS)]
        ours, env = (statistics.median(each) for each in zip(*pairs, strict=True))
        print(
            f"{policy}, {episodes:,} episodes{', with a results folder and its report' * keep}: "
            f"{ours:,.0f} slots/s, batched env {env:,.0f}, {ours / env:.2f}x"
        )


if __name__ == "__main__":
    main()
