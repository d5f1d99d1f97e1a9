"""Policies for the priced action mode, in which one network serves every relay: PPO's, SAC's and TD3's."""

import math
from typing import Any  # Stable-Baselines3 passes its policies' arguments on unseen

import torch
from gymnasium.spaces import Space
from stable_baselines3.common.policies import ActorCriticPolicy, BaseModel, ContinuousCritic
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from stable_baselines3.sac import policies as sac
from stable_baselines3.td3 import policies as td3
from torch import Tensor, nn
from torch.distributions import Normal

from ...envs.observations import SHARED_FEATURES
from .shared_policy import RelayNetwork, make_optimizer

_FIRST_LOG_STD = -1.0  # SAC's: it explores around the action 0, which is a fair policy already


class PriceNetwork(nn.Module):
    """A `RelayNetwork` whose outputs are read as priced actions.

    Attributes:
        kinds: the outputs that a relay has for one action: its price, and its vote on the level and on the margin.
    """

    def __init__(self, model: BaseModel, relays: int, widths: list[int], actions: int, values: int = 0) -> None:
        super().__init__()
        self.kinds, self._actions = 1 + _size(model.action_space) - relays, actions
        features = (_size(model.observation_space) - SHARED_FEATURES) // relays
        self.network = RelayNetwork(features, widths[0], len(widths), actions * self.kinds + values)

    def forward(self, observations: Tensor) -> list[Tensor]:
        """Each action [env, entry], whose shared entries are the votes' means; then any values, summed over relays."""
        parts = self.network(observations).split(self.kinds, dim=-1)
        actions = [torch.cat([part[..., 0], part[..., 1:].mean(dim=1)], dim=1) for part in parts[: self._actions]]
        return actions + [part.sum(dim=1) for part in parts[self._actions :]]


def _size(space: Space) -> int:
    return math.prod(space.shape or ())


class _Pick(nn.Module):
    def __init__(self, index: int, shift: float = 0.0) -> None:
        super().__init__()
        self._index, self._shift = index, shift

    def forward(self, outputs: list[Tensor]) -> Tensor:
        return outputs[self._index] + self._shift


class _Tether(nn.Module):
    """Passes its input on, and learns as if the loss held `strength`·input²/2.

    A young critic knows what spending gains now, and not yet what it costs later. Unchecked, it drives the actions to
    their limits, where tanh is flat and no gradient brings them back.
    """

    def __init__(self, strength: float) -> None:
        super().__init__()
        self._strength = strength

    def forward(self, inputs: Tensor) -> Tensor:
        if inputs.requires_grad:
            pull = self._strength * inputs.detach() / len(inputs)
            inputs.register_hook(lambda gradient: gradient + pull)
        return inputs


class _ActionValue(nn.Module):
    """A sum over the relays, each of which sees its own price and the shared entries beside its features."""

    def __init__(self, model: BaseModel, relays: int, widths: list[int]) -> None:
        super().__init__()
        own, votes = _size(model.observation_space) - SHARED_FEATURES, _size(model.action_space) - relays
        self._relays, self._sizes = relays, [own, SHARED_FEATURES, relays, votes]
        self.network = RelayNetwork(own // relays + 1 + votes, widths[0], len(widths), 1)

    def forward(self, inputs: Tensor) -> Tensor:
        own, shared, prices, votes = inputs.split(self._sizes, dim=1)
        by_relay = [
            own.unflatten(1, (self._relays, -1)),
            prices[..., None],
            votes[:, None].expand(-1, self._relays, -1),
        ]
        return self.network(torch.cat([torch.cat(by_relay, dim=2).flatten(1), shared], dim=1)).sum(dim=1)


def _with_shared_values(critic: ContinuousCritic, relays: int, widths: list[int]) -> ContinuousCritic:
    critic.q_networks = [_ActionValue(critic, relays, widths) for _ in critic.q_networks]
    for i, network in enumerate(critic.q_networks):
        setattr(critic, f"qf{i}", network)
    return critic


class PricePolicy(ActorCriticPolicy):
    """PPO's actor and critic in one `PriceNetwork`, with Gaussian actions."""

    def __init__(self, *args: Any, relays: int, **kwargs: Any) -> None:
        self._relays, self._widths = relays, kwargs["net_arch"]
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        self.prices = PriceNetwork(self, self._relays, self._widths, actions=1, values=1)
        self.log_std = nn.Parameter(torch.full((self.prices.kinds,), float(self.log_std_init)))
        self.optimizer = make_optimizer(self, lr_schedule(1))

    def _heads(self, observations: PyTorchObs) -> tuple[Normal, Tensor]:
        means, values = self.prices(self.extract_features(observations))
        log_std = torch.cat([self.log_std[:1].expand(self._relays), self.log_std[1:]])
        return Normal(means, log_std.exp(), validate_args=False), values

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Actions, values and the actions' log likelihoods."""
        normal, values = self._heads(obs)
        actions = normal.mean if deterministic else normal.sample()
        return actions, values, normal.log_prob(actions).sum(dim=1)

    def evaluate_actions(self, obs: PyTorchObs, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Values, the actions' log likelihoods, and entropies."""
        normal, values = self._heads(obs)
        return values, normal.log_prob(actions).sum(dim=1), normal.entropy().sum(dim=1)

    def predict_values(self, obs: PyTorchObs) -> Tensor:
        """The values [env, 1]."""
        return self._heads(obs)[1]

    def _predict(self, observation: PyTorchObs, deterministic: bool = False) -> Tensor:
        return self.forward(torch.as_tensor(observation), deterministic)[0]


class SacPricePolicy(sac.SACPolicy):
    """SAC's policy, with networks that the relays share in place of its MLPs."""

    def __init__(self, *args: Any, relays: int, tether: float, **kwargs: Any) -> None:
        self._relays, self._widths, self._tether = relays, kwargs["net_arch"], tether
        super().__init__(*args, **kwargs)

    def make_actor(self, features_extractor: BaseFeaturesExtractor | None = None) -> sac.Actor:
        """An actor whose means and log deviations are the two actions of a `PriceNetwork`."""
        actor = super().make_actor(features_extractor)
        actor.add_module("latent_pi", PriceNetwork(self, self._relays, self._widths, actions=2))
        actor.add_module("mu", nn.Sequential(_Pick(0), _Tether(self._tether)))
        actor.add_module("log_std", _Pick(1, _FIRST_LOG_STD))
        return actor

    def make_critic(self, features_extractor: BaseFeaturesExtractor | None = None) -> ContinuousCritic:
        """A critic whose values are sums over the relays."""
        return _with_shared_values(super().make_critic(features_extractor), self._relays, self._widths)


class Td3PricePolicy(td3.TD3Policy):
    """TD3's policy, with networks that the relays share in place of its MLPs."""

    def __init__(self, *args: Any, relays: int, tether: float, **kwargs: Any) -> None:
        self._relays, self._widths, self._tether = relays, kwargs["net_arch"], tether
        super().__init__(*args, **kwargs)

    def make_actor(self, features_extractor: BaseFeaturesExtractor | None = None) -> td3.Actor:
        """An actor that squashes the action of a `PriceNetwork`."""
        actor = super().make_actor(features_extractor)
        network = PriceNetwork(self, self._relays, self._widths, actions=1)
        actor.mu = nn.Sequential(network, _Pick(0), _Tether(self._tether), nn.Tanh())
        return actor

    def make_critic(self, features_extractor: BaseFeaturesExtractor | None = None) -> ContinuousCritic:
        """A critic whose values are sums over the relays."""
        return _with_shared_values(super().make_critic(features_extractor), self._relays, self._widths)
