"""From a run's settings to a Stable-Baselines3 model, and from the model to its actor's plain arrays."""

from typing import Any

import numpy as np
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import NormalActionNoise
from torch import nn

from ...envs import InputError, Scenario
from ..run_folder import Run
from .shared_policy import SharedPolicy
from .twins import TwinRolloutBuffer
from .vec_env import RelayVecEnv

MAX_BUFFERED_VALUES = 250_000_000  # observed values in a rollout or a replay buffer: 1 GB
STOCK_BUFFER_SIZE = 1_000_000

_CLASSES: dict[str, Any] = {"ppo": PPO, "sac": SAC, "td3": TD3}
# The config keys that Stable-Baselines3 takes as they are.
_PASSED_ON = (
    *("learning_rate", "batch_size", "gamma"),
    *("n_epochs", "gae_lambda", "clip_range", "ent_coef", "vf_coef", "max_grad_norm"),
    *("gradient_steps", "learning_starts", "tau"),
)


def make_env(run: Run, scenario: Scenario) -> RelayVecEnv:
    config = run.config
    envs = config.get("n_envs", 1)
    if "rollout_steps" in config:
        envs = config["twins"] * max(config["rollout_steps"] // (config["twins"] * scenario.slots), 1)
    return RelayVecEnv(envs, scenario, run.utility, **run.env_options)


def _check_buffer(key: str, steps: int, env: RelayVecEnv) -> None:
    if steps > (most := MAX_BUFFERED_VALUES // env.core.observation_space.shape[0]):
        raise InputError(f"{key} = {steps:,} is not allowed: with observations of this size use at most {most:,}")


def _ppo_options(config: dict[str, Any], env: RelayVecEnv) -> dict[str, Any]:
    """A rollout is one whole episode of every env, cut into batches of equal size."""
    steps = env.num_envs * env.core.slots
    _check_buffer("rollout_steps", steps, env)
    batches = max(steps // config["batch_size"], 1)
    while steps % batches:
        batches -= 1
    options: dict[str, Any] = {"n_steps": env.core.slots, "batch_size": steps // batches}
    if config["twins"] > 1:
        options |= {"rollout_buffer_class": TwinRolloutBuffer, "rollout_buffer_kwargs": {"twins": config["twins"]}}
    if config["network"] == "shared":
        options["policy"], shape = SharedPolicy, {"width": config["width"], "depth": config["depth"]}
    else:
        shape = {"net_arch": [config["width"]] * config["depth"]}
    return options | {"policy_kwargs": shape | {"log_std_init": config["log_std_init"]}}


def make_model(run: Run, env: RelayVecEnv) -> BaseAlgorithm:
    config = run.config
    options = {"policy": "MlpPolicy"} | {key: config[key] for key in _PASSED_ON if key in config}
    if run.algo != "ppo":
        # A buffer that never fills behaves as any larger one.
        options["buffer_size"] = min(config.get("buffer_size", STOCK_BUFFER_SIZE), run.steps + 2 * env.num_envs)
        _check_buffer("buffer_size", options["buffer_size"], env)
    if not config.get("stock"):
        off_policy = {"net_arch": [config["width"]] * config["depth"], "optimizer_kwargs": {"fused": True}}
        options |= _ppo_options(config, env) if run.algo == "ppo" else {"policy_kwargs": off_policy}
    if "initial_ent_coef" in config:
        options["ent_coef"] = f"auto_{config['initial_ent_coef']}"
    if "action_noise" in config:
        zeros = np.zeros(3 * env.core.relays)
        options["action_noise"] = NormalActionNoise(zeros, zeros + config["action_noise"])
    return _CLASSES[run.algo](env=env, seed=run.seed, device="cpu", **options)


def export_actor(model: BaseAlgorithm) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """`Run.network` and the arrays, as `Actor` takes them."""
    policy: Any = model.policy
    tensors = {}
    if isinstance(policy, SharedPolicy):
        kind, activation, output = "shared", "relu", "clip"
        modules = [policy.network.first, *policy.network.own, policy.network.last]
        tensors = {f"pooled{i}": layer.get_parameter("weight").T for i, layer in enumerate(policy.network.pooled, 1)}
    elif isinstance(model, PPO):
        kind, activation, output = "mlp", "tanh", "clip"
        modules = [*policy.mlp_extractor.policy_net, policy.action_net]
    else:
        kind, activation, output = "mlp", "relu", "tanh"
        modules = [*policy.actor.latent_pi, policy.actor.mu] if isinstance(model, SAC) else [*policy.actor.mu]
    layers = [module for module in modules if isinstance(module, nn.Linear)]
    for i, layer in enumerate(layers):
        kept = 3 if kind == "shared" and layer is layers[-1] else None  # the fourth output is the critic's
        tensors |= {f"matrix{i}": layer.weight[:kept].T, f"bias{i}": layer.bias[:kept]}
    hidden = [layer.out_features for layer in layers[:-1]]
    network = {"kind": kind, "hidden": hidden, "activation": activation, "output": output}
    return network, {name: tensor.detach().numpy().copy() for name, tensor in tensors.items()}
