"""The PPO of plain_ppo.py with a memory, for `ehrelay-train --algo recurrent_ppo:RecurrentPPO`.

A memory can help where the observation hides something, such as gains that are known only with an error. The PPO
already learns from whole episodes, and forgets in `reset`, so only the network changes.
"""

import torch
from plain_ppo import PPO, Network
from torch import nn


class RecurrentNetwork(Network):
    """Each relay carries the state of a gated recurrent unit from slot to slot."""

    def __init__(self, relays, features, width):
        super().__init__(relays, features, width)
        self.cell = nn.GRUCell(width, width)

    def remember(self, hidden, memory):
        """The memory [env, relay, width] after a slot. It is None at the start of an episode."""
        before = None if memory is None else memory.flatten(0, 1)
        return self.cell(hidden.flatten(0, 1), before).view_as(hidden)

    def step(self, observations, memory):
        """What `decide` gives for one slot [env, feature], and the new memory."""
        hidden = self.encode(observations)
        memory = self.remember(hidden, memory)
        return *self.decide(hidden + memory), memory

    def forward(self, observations):
        """What `decide` gives for whole episodes [slot, env, feature]. The gradient flows through all slots."""
        hidden, memories = self.encode(observations), [None]
        for slot in hidden:
            memories.append(self.remember(slot, memories[-1]))
        return self.decide(hidden + torch.stack(memories[1:]))


class RecurrentPPO(PPO):
    """It takes the same settings."""

    network_type = RecurrentNetwork


if __name__ == "__main__":
    from ehrelay.agents import train
    from ehrelay.evaluation import evaluate

    STEPS = 20_000  # a taste; use a million
    config = {"validation_episodes": 50, "width": 32}
    train("swipt-uncertain", RecurrentPPO, out="runs/recurrent", steps=STEPS, config=config, progress=False)
    policies = ["runs/recurrent,learner=recurrent_ppo:RecurrentPPO,label=recurrent PPO", "random", "best-relay"]
    print(evaluate(policies, "swipt-uncertain", episodes=50))
