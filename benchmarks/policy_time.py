"""CPU time of one decision of `pretrained` and `mpc`. Given a checkout of release 1, also of its `pretrained`."""

import argparse
import importlib
import statistics
import sys
import time
import warnings
from pathlib import Path
from types import ModuleType

from ehrelay.agents import pretrained_agent
from ehrelay.baselines import Policy, make_rule
from ehrelay.baselines.optima.shelf import leaderboard_utilities
from ehrelay.envs import Scenario, TwoWayRelayEnv, scenario_names

EPISODES = 30


def decision_ms(policy: Policy, env: TwoWayRelayEnv, seed: int) -> float:
    """The mean over one episode."""
    observation, _ = env.reset(seed=seed)
    policy.reset(0)
    seconds = []
    ended = False
    while not ended:
        view = env.view()
        start = time.process_time()
        action = policy.act(observation, view)
        seconds.append(time.process_time() - start)
        observation, _, ended, _, _ = env.step(action)
    return 1e3 * statistics.mean(seconds)


def import_release(checkout: Path) -> tuple[ModuleType, ModuleType]:
    """Another release's `envs` and `agents`, as the package `release`, so that both run in this process."""
    sys.modules["release"] = package = ModuleType("release")
    package.__path__ = [str(checkout.resolve())]
    with warnings.catch_warnings(action="ignore"):  # it registers the env's id again
        return importlib.import_module("release.envs"), importlib.import_module("release.agents")


def main() -> None:
    """Print medians over episodes, which the two releases play in turn."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release_1", nargs="?", type=Path, help="from `git worktree add FOLDER d001923`")
    checkout = parser.parse_args().release_1
    old_envs, old_agents = import_release(checkout) if checkout else (None, None)
    for name in scenario_names():
        scenario = Scenario.load(name)
        env = TwoWayRelayEnv(scenario, partition="test")
        for utility in leaderboard_utilities(name):
            players = [(pretrained_agent(scenario, utility), env)]
            if old_envs and old_agents and name in old_envs.scenario_names():
                old = old_envs.Scenario.load(name)
                agent = old_agents.load_agent(old_agents.pretrained_folder(old, utility), old)
                players.append((agent, old_envs.TwoWayRelayEnv(old, partition="test")))
            episodes = [[decision_ms(*player, seed) for player in players] for seed in range(EPISODES)]
            now_ms, *old_ms = map(statistics.median, zip(*episodes, strict=True))
            mpc = make_rule("mpc", scenario, utility)
            mpc_ms = min(decision_ms(mpc, env, 0) for _ in range(2))  # the first may compile
            beside = "".join(f", {now_ms / ms:.2f}x release 1's {ms:.3f} ms" for ms in old_ms)
            print(f"{name}, {utility}: mpc {mpc_ms:.0f} ms, pretrained {now_ms:.3f} ms{beside}", flush=True)


if __name__ == "__main__":
    main()
