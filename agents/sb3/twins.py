"""Common random numbers: several envs, the twins, play the same episode, and each is judged against the others.

Channels and arrivals do not depend on the actions, and move the return far more than the actions do. Taking the twins'
mean off the advantages removes that luck and, up to a constant factor, leaves the expected policy gradient as it is.
The critic is likewise fitted to the differences between twins, so all that it learns is what the actions change.
Twins are neighbours among the envs, and in every batch.
"""

from collections.abc import Generator
from typing import Any  # Stable-Baselines3's arguments are passed on unseen

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import ReplayBuffer, RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import PyTorchObs, ReplayBufferSamples, RolloutBufferSamples
from stable_baselines3.common.vec_env import VecNormalize
from torch import Tensor, nn

# Off-policy, the weight in the critic's loss of the error that all twins share. With none, its values grow without end.
_LEVEL_WEIGHT = 0.02
_LEAST_VARIANCE = 1e-12


def centred(values: Tensor, twins: int, level_weight: float = 0.0) -> Tensor:
    """values − (1 − level_weight)·their twins' mean, which counts as a constant: the slopes stay the values' own."""
    grouped = values.reshape(-1, twins)
    return (grouped - (1 - level_weight) * grouped.detach().mean(dim=1, keepdim=True)).reshape(values.shape)


class TwinRolloutBuffer(RolloutBuffer):
    """PPO's rollout, in batches of whole sets of twins, with centred advantages and returns."""

    def __init__(self, *args: Any, twins: int, **kwargs: Any) -> None:
        self.twins = twins
        super().__init__(*args, **kwargs)

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples, None, None]:
        """The whole rollout once, in random batches of `batch_size`, rounded down to whole sets of twins."""
        arrays = self.observations, self.actions, self.values, self.log_probs, self.advantages, self.returns
        observations, actions, values, log_probs, advantages, returns = (
            self.to_torch(array).flatten(0, 1) for array in arrays
        )
        advantages, returns = centred(advantages, self.twins), centred(returns, self.twins)
        columns = observations, actions.float(), values, log_probs, advantages, returns
        sets = torch.arange(len(values)).reshape(-1, self.twins)
        for batch in sets[torch.randperm(len(sets))].split(max((batch_size or len(values)) // self.twins, 1)):
            yield RolloutBufferSamples(*(column[batch.flatten()] for column in columns))


def twin_policy(policy: type[ActorCriticPolicy], twins: int) -> type[ActorCriticPolicy]:
    """One of PPO's policies, whose values are centred while it learns from a `TwinRolloutBuffer`."""

    class TwinPolicy(policy):  # type: ignore[valid-type, misc]
        def evaluate_actions(self, obs: PyTorchObs, actions: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
            values, log_probs, entropies = super().evaluate_actions(obs, actions)
            return centred(values, twins), log_probs, entropies

    return TwinPolicy


class RelativeValueLoss(BaseCallback):
    """Weighs PPO's value loss by vf_coef / Var(centred returns), so that the size of the rewards does not matter."""

    def __init__(self, vf_coef: float, twins: int) -> None:
        super().__init__()
        self._vf_coef, self._twins = vf_coef, twins

    def _on_rollout_end(self) -> None:
        assert isinstance(self.model, PPO)
        variance = self.model.rollout_buffer.returns.reshape(-1, self._twins).var(axis=1).mean()
        self.model.vf_coef = self._vf_coef / max(float(variance), _LEAST_VARIANCE)

    def _on_step(self) -> bool:
        return True


class TwinReplayBuffer(ReplayBuffer):
    """SAC's and TD3's memory, in batches of whole sets of twins, with centred rewards over `n_steps` slots.

    reward = Σ_i gamma^i·r[t + i], over `n_steps` slots or until the episode or the memory ends
    """

    def __init__(self, *args: Any, twins: int, n_steps: int, gamma: float, **kwargs: Any) -> None:
        self.twins, self.n_steps, self.gamma = twins, n_steps, gamma
        super().__init__(*args, **kwargs)

    def sample(self, batch_size: int, env: VecNormalize | None = None) -> ReplayBufferSamples:
        """Random transitions: `batch_size`, rounded down to whole sets of twins."""
        sets = max(batch_size // self.twins, 1)
        first = np.random.randint(self.size(), size=sets).repeat(self.twins)  # Stable-Baselines3 seeds this generator
        envs = np.random.randint(self.n_envs // self.twins, size=sets)
        envs = (envs[:, None] * self.twins + np.arange(self.twins)).ravel()
        last = first
        rewards = self.rewards[first, envs]
        discounts = np.full(len(first), self.gamma, np.float32)
        for _ in range(self.n_steps - 1):
            following = (last + 1) % self.buffer_size
            goes_on = (self.dones[last, envs] == 0) & (following != self.pos)
            last = np.where(goes_on, following, last)
            rewards = rewards + goes_on * discounts * self.rewards[last, envs]
            discounts = np.where(goes_on, discounts * self.gamma, discounts)
        return ReplayBufferSamples(
            observations=self.to_torch(self.observations[first, envs]),
            actions=self.to_torch(self.actions[first, envs]),
            next_observations=self.to_torch(self.next_observations[last, envs]),
            dones=self.to_torch(self.dones[last, envs, None]),
            rewards=centred(self.to_torch(rewards[:, None]), self.twins, _LEVEL_WEIGHT),
            discounts=self.to_torch(discounts[:, None]),
        )


def centre_outputs(critic: nn.Module, twins: int) -> None:
    """From now on SAC's or TD3's critic gives centred action values, as a `TwinReplayBuffer`'s rewards need."""
    critic.register_forward_hook(lambda _, __, outputs: tuple(centred(each, twins, _LEVEL_WEIGHT) for each in outputs))
