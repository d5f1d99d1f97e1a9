"""Time of one decision of `pretrained` and `mpc`, on one core."""

import time

from ehrelay.agents import pretrained_agent
from ehrelay.baselines import Policy, make_rule
from ehrelay.baselines.optima.__main__ import leaderboard_utilities
from ehrelay.envs import Scenario, TwoWayRelayEnv, scenario_names


def decision_ms(policy: Policy, scenario: Scenario, decisions: int) -> float:
    env, seconds = TwoWayRelayEnv(scenario, partition="test"), []
    for episode in range(decisions // scenario.slots + 1):
        observation, _ = env.reset(seed=episode)
        policy.reset(0)
        for _ in range(scenario.slots):
            view, start = env.view(), time.perf_counter()
            action = policy.act(observation, view)
            seconds.append(time.perf_counter() - start)
            observation = env.step(action)[0]
    return 1e3 * sum(seconds[1:]) / len(seconds[1:])  # the first is the warm-up


def main() -> None:
    for scenario in map(Scenario.load, scenario_names()):
        for utility in leaderboard_utilities(scenario.name):
            agent, mpc = pretrained_agent(scenario, utility), make_rule("mpc", scenario, utility)
            agent_ms, mpc_ms = decision_ms(agent, scenario, 500), decision_ms(mpc, scenario, 47)
            print(
                f"{scenario.name}, {utility}: pretrained {agent_ms:.2f} ms, mpc {mpc_ms:.0f} ms a decision", flush=True
            )


if __name__ == "__main__":
    main()
