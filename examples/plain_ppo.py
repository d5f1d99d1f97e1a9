"""PPO in one file of plain torch, as a learner for `ehrelay-train --algo plain_ppo:PPO`. Copy it and change it.

Two things set it apart from a textbook PPO, and it needs both to pass `best-relay` in the scaled mode:

- Every relay runs the same network, so what one relay learns, all know.
- Several envs, the twins, play the same episode. Fading moves a return far more than the actions do, and taking the
  twins' mean off each advantage removes that luck.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import nn
from torch.distributions import Bernoulli, Normal

SHARED_FEATURES = 5  # an observation holds each relay's features in turn, and then these


class Network(nn.Module):
    """Actor and critic. A relay learns of the others through the maximum of each hidden unit over the relays."""

    def __init__(self, relays, features, width):
        super().__init__()
        self.relays, self.own_features = relays, (features - SHARED_FEATURES) // relays
        self.first = nn.Linear(features - (relays - 1) * self.own_features, width)
        self.own = nn.ModuleList(nn.Linear(width, width) for _ in range(2))
        self.pooled = nn.ModuleList(nn.Linear(width, width, bias=False) for _ in range(2))
        self.last = nn.Linear(width, 4)  # for a relay: the logit of its selection, its split, its power, its value
        self.log_std = nn.Parameter(torch.full((2,), -1.0))
        for layer in (self.first, *self.own, *self.pooled, self.last):
            nn.init.orthogonal_(layer.weight, 0.01 if layer is self.last else 1.0)

    def encode(self, observations):
        """From [..., feature] to [..., relay, width]."""
        end = self.relays * self.own_features
        own = observations[..., :end].unflatten(-1, (self.relays, -1))
        shared = observations[..., None, end:].expand(*own.shape[:-1], -1)
        return self.first(torch.cat([own, shared], -1)).relu()

    def decide(self, hidden):
        """The distributions of the selection [..., relay] and of split and power [..., relay, 2], and the value."""
        for own, pooled in zip(self.own, self.pooled, strict=True):
            hidden = (own(hidden) + pooled(hidden.amax(-2, keepdim=True))).relu()
        outputs = self.last(hidden)
        selection = Bernoulli(logits=4 * outputs[..., 0], validate_args=False)  # it must become all but certain
        amounts = Normal(outputs[..., 1:3] + 0.3, self.log_std.exp(), validate_args=False)
        return selection, amounts, outputs[..., 3].sum(-1)

    def step(self, observations, memory):
        """What `decide` gives for one slot [env, feature], and the new memory. This network has none."""
        return *self.decide(self.encode(observations)), memory

    def forward(self, observations):
        """What `decide` gives for whole episodes [slot, env, feature]."""
        return self.decide(self.encode(observations))


def log_likelihood(selection, amounts, selected, amount):
    """Of the actions of all relays. An idle relay's split and power do not count."""
    return (selection.log_prob(selected) + selected * amounts.log_prob(amount).sum(-1)).sum(-1)


def scaled_action(selected, amount):
    """(select, split, power) for each relay in turn, as the env takes it."""
    return torch.cat([2 * selected[..., None] - 1, amount], -1).flatten(-2).numpy()


class Rollout(NamedTuple):
    """One episode of every env. Each tensor is [slot, env, ...]."""

    observations: torch.Tensor
    selected: torch.Tensor
    amount: torch.Tensor
    log_likelihood: torch.Tensor
    values: torch.Tensor
    rewards: torch.Tensor


class PPO:
    """The keywords are the keys of `[learner]` in a `--config` file. `steps` is the length of the whole training."""

    action_mode = "scaled"
    network_type = Network

    def __init__(self, make_envs, seed, steps, envs=256, twins=4, width=64, learning_rate=4e-3, epochs=3, batches=6):
        torch.manual_seed(seed)
        self.rng = np.random.default_rng(seed)
        self.envs = make_envs(envs)
        relays, features = self.envs.single_action_space.shape[0] // 3, self.envs.single_observation_space.shape[0]
        self.network = self.network_type(relays, features, width)
        self.optimizer = torch.optim.Adam(self.network.parameters(), learning_rate, fused=True)
        self.twins, self.learning_rate, self.epochs, self.batches = twins, learning_rate, epochs, batches
        self.steps, self.total_steps = 0, steps

    def centred(self, values):
        """[slot, env], less the mean of each env's twins. The mean counts as a constant."""
        sets = values.unflatten(1, (-1, self.twins))
        return (sets - sets.detach().mean(-1, keepdim=True)).flatten(1)

    @torch.no_grad()
    def collect(self):
        """Play one episode in every env. Envs with the same seed get the same episode."""
        seeds = self.rng.integers(2**32, size=self.envs.num_envs // self.twins).repeat(self.twins)
        observations, _ = self.envs.reset(seed=seeds.tolist())
        slots, memory, ended = [], None, False
        while not ended:
            seen = torch.tensor(observations, dtype=torch.float32)
            selection, amounts, values, memory = self.network.step(seen, memory)
            selected, amount = selection.sample(), amounts.sample()
            observations, rewards, terminated, _, _ = self.envs.step(scaled_action(selected, amount))
            likelihood = log_likelihood(selection, amounts, selected, amount)
            slots.append((seen, selected, amount, likelihood, values, torch.tensor(rewards, dtype=torch.float32)))
            ended = terminated.all()
        return Rollout(*map(torch.stack, zip(*slots, strict=True)))

    def advantages(self, rollout, gae_lambda=0.6):
        """Generalised advantage estimation with no discount, since the score has none."""
        following = torch.cat([rollout.values[1:], torch.zeros_like(rollout.values[:1])])
        advantages = rollout.rewards + following - rollout.values
        for slot in reversed(range(len(advantages) - 1)):
            advantages[slot] += gae_lambda * advantages[slot + 1]
        return advantages

    def update(self, rollout, clip=0.2):
        """Some epochs of the clipped objective, in batches of whole episodes and whole sets of twins."""
        advantages = self.advantages(rollout)
        returns, advantages = self.centred(advantages + rollout.values), self.centred(advantages)
        advantages /= advantages.std() + 1e-8
        sets = torch.arange(self.envs.num_envs).reshape(-1, self.twins)
        for _ in range(self.epochs):
            for batch in sets[torch.randperm(len(sets))].chunk(self.batches):
                envs = batch.flatten()
                selection, amounts, values = self.network(rollout.observations[:, envs])
                likelihood = log_likelihood(selection, amounts, rollout.selected[:, envs], rollout.amount[:, envs])
                ratio, gain = (likelihood - rollout.log_likelihood[:, envs]).exp(), advantages[:, envs]
                policy_loss = -torch.minimum(ratio * gain, ratio.clamp(1 - clip, 1 + clip) * gain).mean()
                value_loss = (self.centred(values) - returns[:, envs]).square().mean() / (returns.var() + 1e-8)
                self.optimizer.zero_grad()
                (policy_loss + value_loss).backward()
                nn.utils.clip_grad_norm_(self.network.parameters(), 0.5)
                self.optimizer.step()

    def learn(self, steps):
        """Take about so many more env steps. The numbers that it returns go to TensorBoard."""
        end = self.steps + steps
        while self.steps < end:
            self.optimizer.param_groups[0]["lr"] = self.learning_rate * max(1 - self.steps / self.total_steps, 0.02)
            rollout = self.collect()
            self.update(rollout)
            self.steps += rollout.rewards.numel()
        return {"train/return": rollout.rewards.sum(0).mean().item()}

    def reset(self, episodes):
        """So many episodes begin. Only a network with a memory needs this."""
        self.memory = None

    @torch.no_grad()
    def act(self, observations):
        """The most likely actions [episode, action] for observations [episode, feature]."""
        seen = torch.tensor(observations, dtype=torch.float32)
        selection, amounts, _, self.memory = self.network.step(seen, self.memory)
        return scaled_action((selection.logits > 0).float(), amounts.mean)

    def save(self, folder):
        """Write all that `act` and further learning need."""
        state = {"network": self.network.state_dict(), "optimizer": self.optimizer.state_dict(), "steps": self.steps}
        torch.save(state, folder / "ppo.pt")

    def load(self, folder):
        """Read what `save` wrote."""
        state = torch.load(folder / "ppo.pt", weights_only=True)
        self.network.load_state_dict(state["network"])
        self.optimizer.load_state_dict(state["optimizer"])
        self.steps = state["steps"]


if __name__ == "__main__":
    from ehrelay.agents import train
    from ehrelay.evaluation import evaluate

    STEPS = 30_000  # a taste; use a million
    train("swipt", PPO, out="runs/plain", steps=STEPS, config={"validation_episodes": 50}, progress=False)
    print(evaluate(["runs/plain,learner=plain_ppo:PPO,label=PPO", "random", "best-relay"], "swipt", episodes=50))
