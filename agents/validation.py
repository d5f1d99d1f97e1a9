"""A policy's score on validation episodes, and how an agent's compares with `best-relay`'s and `untrained`'s."""

from typing import NamedTuple

import numpy as np

from ..baselines import make_rule
from ..baselines.causal.policy import Policy, is_batched
from ..envs import Scenario
from ..envs.core import EnvCore
from ..envs.system.utility import Utility, UtilityLike
from ..support.units import COUNTS, PrintedUnit, rate_unit_for, unit_for

_VALIDATED_AT_ONCE = 2_000_000  # relay gains, or observed values: a few tens of MB
_MOST_ENVS = 2000  # so that the layers of a wide network fit in memory too


def validation_utility_bps(policy: Policy, scenario: Scenario, utility: UtilityLike, episodes: int) -> float:
    """The mean utility over the first validation episodes of seed 0."""
    size, batched = scenario.relays * max(scenario.slots * scenario.relays, 3 * policy.lookahead), is_batched(policy)
    envs = min(episodes, _MOST_ENVS, max(_VALIDATED_AT_ONCE // size, 1)) if batched else 1
    core = EnvCore(envs, scenario, utility, policy.lookahead, policy.action_mode, "validation")
    core.seed(0)
    gained_bps = np.zeros(episodes + envs)
    for first in range(0, episodes, envs):
        observations = core.reset()
        if batched:
            policy.reset_batch(range(first, first + envs))
        else:
            policy.reset(first)
        for _ in range(core.slots):
            if batched:
                action = policy.act_batch(observations, core.views())
            else:
                action = policy.act(observations[0], core.view())
            observations, gained, _, _ = core.step(action, single=not batched)
            gained_bps[first : first + envs] += gained
    return float(gained_bps[:episodes].mean())


class Verdict(NamedTuple):
    """Mean utilities over the same validation episodes, in bit/s, divided by the slots that count."""

    agent_bps: float
    best_relay_bps: float
    untrained_bps: float
    unit: PrintedUnit
    title: str
    episodes: int

    def __str__(self) -> str:
        score = self.unit.text(self.agent_bps, ".4g")
        return (
            f"On {self.episodes:,} validation episodes it scores {score} as its {self.title},\n"
            f"and best-relay {self._compared(self.best_relay_bps)}.\n"
            f"With the priced mode and no learning, untrained scores {self._compared(self.untrained_bps)}."
        )

    def _compared(self, rule_bps: float) -> str:
        """A rule's score in the same unit, and how the agent stands to it."""
        score = f"{rule_bps / self.unit.size:.4g}"
        if self.agent_bps < rule_bps:
            return f"{score}: the agent is BEHIND that rule"
        return f"{score} ({self.agent_bps / rule_bps - 1:+.1%} for the agent)" if rule_bps > 0 else score


def judge(agent: Policy, scenario: Scenario, utility: Utility, episodes: int) -> Verdict:
    """Play the agent, `best-relay` and `untrained` on the same validation episodes."""
    constants = scenario.constants
    slots = int(utility.slots_counted(scenario.slots))
    policies = agent, make_rule("best-relay", scenario, utility), make_rule("untrained", scenario, utility)
    agent_bps, best_relay_bps, untrained_bps = (
        validation_utility_bps(policy, scenario, utility, episodes) / slots for policy in policies
    )
    largest_bps = max(agent_bps, best_relay_bps, untrained_bps)
    unit = rate_unit_for(largest_bps, constants.bandwidth_hz) if utility.is_rate else unit_for(largest_bps, COUNTS)
    title = utility.title(constants.one_way)
    if utility.level_bps(constants):
        title += f" (an outage of {max(1 - agent_bps / utility.step_bps(constants), 0):.3g})"
    return Verdict(agent_bps, best_relay_bps, untrained_bps, unit, title, episodes)
