"""PPO's policy in the scaled mode: one network for every relay, a Bernoulli selection, Gaussian split and power."""

import inspect
import math
import traceback
from typing import Any  # Stable-Baselines3 passes its policies' arguments on unseen

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from torch import Tensor, nn
from torch.nn import functional

from ...envs import InputError
from ...envs.observations import SHARED_FEATURES

# A selection must become all but certain while split and power move within [-1, 1], so its logit learns faster.
_LOGIT_GAIN = 4.0
_FIRST_MEAN = 0.3  # a split and a power somewhat below their maximum
_LOG_SQRT_2PI = math.log(2 * math.pi) / 2
_USED_ARGUMENTS = ("width", "depth", "log_std_init", "optimizer_class", "optimizer_kwargs")


class RelayNetwork(nn.Module):
    """From observations to [env, relay, output]. Relays learn of each other only through maxima over the relays."""

    def __init__(self, relay_features: int, width: int, depth: int, outputs: int) -> None:
        super().__init__()
        self.relay_features = relay_features
        self.first = nn.Linear(relay_features + SHARED_FEATURES, width)
        self.own = nn.ModuleList(nn.Linear(width, width) for _ in range(depth - 1))
        self.pooled = nn.ModuleList(nn.Linear(width, width, bias=False) for _ in range(depth - 1))
        self.last = nn.Linear(width, outputs)
        for layer in self.modules():
            ActorCriticPolicy.init_weights(layer, gain=0.01 if layer is self.last else 1.0)

    def forward(self, observations: Tensor) -> Tensor:
        """The outputs [env, relay, output] for observations [env, feature]."""
        # Relays come first, since torch reduces over a leading axis fastest.
        relays = observations[:, :-SHARED_FEATURES].unflatten(1, (-1, self.relay_features)).transpose(0, 1)
        shared = observations[:, -SHARED_FEATURES:].expand(len(relays), -1, -1)
        x = self.first(torch.cat([relays, shared], dim=-1)).relu()
        for own, pooled in zip(self.own, self.pooled, strict=True):
            x = (own(x) + pooled(x.amax(dim=0))).relu()
        return self.last(x).transpose(0, 1)


class HybridDistribution:
    """Per relay, a Bernoulli selection (sent as ±1) and Gaussian split and power, which count only when selected."""

    def __init__(self, logits: Tensor, means: Tensor, log_std: Tensor) -> None:
        self.logits, self.means, self.log_std = logits, means, log_std

    def actions(self, deterministic: bool) -> Tensor:
        """Drawn actions [env, 3·relays], or the most likely ones."""
        if deterministic:
            selected, amounts = self.logits > 0, self.means
        else:
            selected = torch.rand_like(self.logits) < self.logits.sigmoid()
            amounts = self.means + torch.randn_like(self.means) * self.log_std.exp()
        return torch.cat([2.0 * selected[..., None] - 1.0, amounts], dim=-1).flatten(1)

    def log_prob(self, actions: Tensor) -> Tensor:
        """The log likelihoods [env] of actions [env, 3·relays]."""
        actions = actions.unflatten(1, (-1, 3))
        sign, deviations = actions[..., 0], (actions[..., 1:] - self.means) / self.log_std.exp()
        gaussian = -0.5 * deviations.square().sum(dim=-1) - (self.log_std + _LOG_SQRT_2PI).sum()
        return (functional.logsigmoid(sign * self.logits) + (sign > 0) * gaussian).sum(dim=1)

    def selection_entropy(self) -> Tensor:
        """The entropy [env] of the selection alone."""
        return (functional.softplus(self.logits) - self.logits * self.logits.sigmoid()).sum(dim=1)


def make_optimizer(policy: ActorCriticPolicy, learning_rate: float) -> torch.optim.Optimizer:
    """The policy's `optimizer_class` on all its weights. Adam is fused, which is faster."""
    options: dict[str, Any] = {"fused": True} if policy.optimizer_class is torch.optim.Adam else {}
    return policy.optimizer_class(policy.parameters(), **options | {"lr": learning_rate} | policy.optimizer_kwargs)


def _is_being_loaded() -> bool:
    """Whether Stable-Baselines3's `load` makes the policy. It passes the saved arguments, and no sign that it does."""
    callers = (frame for frame, _ in traceback.walk_stack(None) if frame.f_code.co_name == "load")
    return any(frame.f_globals.get("__name__", "").startswith("stable_baselines3.") for frame in callers)


def _refuse_unused(given: dict[str, Any]) -> None:
    """Refuse each optional argument of `ActorCriticPolicy` that asks for what `SharedPolicy` does not build."""
    for name, parameter in inspect.signature(ActorCriticPolicy).parameters.items():
        as_built = nn.ReLU if name == "activation_fn" else parameter.default
        if name not in _USED_ARGUMENTS and as_built is not parameter.empty and given.get(name, as_built) != as_built:
            raise InputError(
                f"{name} = {given[name]!r} is not allowed with SharedPolicy, which takes only "
                f"{', '.join(_USED_ARGUMENTS)}: leave it out, or use MlpPolicy"
            )


class SharedPolicy(ActorCriticPolicy):
    """Actor and critic in one `RelayNetwork`; the value is a sum over the relays. Only selection earns entropy.

    Its `policy_kwargs` are `width` and `depth`, the units per hidden layer and the number of those layers, and
    Stable-Baselines3's `log_std_init`, `optimizer_class` and `optimizer_kwargs`. Any other is refused.
    """

    def __init__(self, *args: Any, width: int = 32, depth: int = 3, **kwargs: Any) -> None:
        if not _is_being_loaded():  # earlier releases ignored these arguments, and saved them with the model
            _refuse_unused(inspect.signature(ActorCriticPolicy).bind(*args, **kwargs).arguments)
        self.width, self.depth = width, depth
        super().__init__(*args, **kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"width": self.width, "depth": self.depth}

    def _build(self, lr_schedule: Schedule) -> None:
        relays, spare = divmod(math.prod(self.action_space.shape or ()), 3)
        if spare or not relays or (self.features_dim - SHARED_FEATURES) % relays:
            raise InputError('SharedPolicy needs the env\'s own observations and action_mode = "scaled": use MlpPolicy')
        self.network = RelayNetwork((self.features_dim - SHARED_FEATURES) // relays, self.width, self.depth, 4)
        nn.init.constant_(self.network.last.bias[1:3], _FIRST_MEAN)
        self.log_std = nn.Parameter(torch.full((2,), float(self.log_std_init)))
        self.optimizer = make_optimizer(self, lr_schedule(1))

    def _heads(self, observations: PyTorchObs) -> tuple[HybridDistribution, Tensor]:
        logits, means, values = self.network(torch.as_tensor(observations).float()).split([1, 2, 1], dim=-1)
        return HybridDistribution(_LOGIT_GAIN * logits[..., 0], means, self.log_std), values.sum(dim=1)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Actions, values and the actions' log likelihoods."""
        distribution, values = self._heads(obs)
        actions = distribution.actions(deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(self, obs: PyTorchObs, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Values, the actions' log likelihoods, and the selection's entropies."""
        distribution, values = self._heads(obs)
        return values, distribution.log_prob(actions), distribution.selection_entropy()

    def predict_values(self, obs: PyTorchObs) -> Tensor:
        """The values [env, 1]."""
        return self._heads(obs)[1]

    def _predict(self, observation: PyTorchObs, deterministic: bool = False) -> Tensor:
        return self._heads(observation)[0].actions(deterministic)
