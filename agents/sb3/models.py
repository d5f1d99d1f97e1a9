"""From a run's settings to its env and its Stable-Baselines3 model."""

import math
import warnings
from typing import Any  # the algorithms' keywords are of many types

import numpy as np
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.policies import ActorCriticPolicy

from ...envs import InputError, Scenario
from ...envs.system.utility import UtilityLike
from ..config import Config
from ..run_folder import Run
from ..torch_settings import seed_generators
from .price_policy import PricePolicy, SacPricePolicy, Td3PricePolicy
from .shared_policy import SharedPolicy
from .twins import TwinReplayBuffer, TwinRolloutBuffer, centre_outputs, twin_policy
from .varied_weather import VariedWeatherEnv
from .vec_env import RelayVecEnv

MAX_BUFFERED_VALUES = 250_000_000  # observed values in a rollout or a replay buffer: 1 GB
STOCK_BUFFER_SIZE = 1_000_000  # Stable-Baselines3's default

Algorithm = PPO | SAC | TD3 | DQN

_CLASSES: dict[str, type[Algorithm]] = {"ppo": PPO, "sac": SAC, "td3": TD3, "dqn": DQN}
_PRICE_POLICIES = {"ppo": PricePolicy, "sac": SacPricePolicy, "td3": Td3PricePolicy}
# The config keys that Stable-Baselines3 takes as they are.
_PASSED_ON = (
    *("learning_rate", "batch_size", "gamma"),
    *("n_epochs", "gae_lambda", "clip_range", "ent_coef", "vf_coef", "max_grad_norm"),
    *("gradient_steps", "learning_starts", "tau", "n_steps", "exploration_fraction", "exploration_final_eps"),
)


def make_env(run: Run, scenario: Scenario, utility: UtilityLike = "sum") -> RelayVecEnv:
    """As many envs as the config asks for, or as fill a rollout with one episode each, in whole sets of twins."""
    config = run.config
    envs = config["rollout_steps"] // scenario.slots if "rollout_steps" in config else config["n_envs"]
    twins = config.get("twins", 1)
    if twins > 1 and "buffer_size" in config:  # the replay buffer must hold two episodes of each env
        envs = min(envs, config["buffer_size"] // (2 * scenario.slots))
    envs = twins * max(envs // twins, 1)
    arguments = envs, scenario, utility, run.lookahead, run.action_mode
    if scenario.renewable == "trace" and (spread := config.get("weather_spread")):
        return VariedWeatherEnv(*arguments, infos=False, spread=spread, twins=twins)
    return RelayVecEnv(*arguments, infos=False)


def _check_buffer(key: str, steps: int, env: RelayVecEnv) -> None:
    if steps > (most := MAX_BUFFERED_VALUES // env.core.observation_space.shape[0]):
        raise InputError(f"{key} = {steps:,} is not allowed: with observations of this size use at most {most:,}")


def _ppo_options(config: Config, env: RelayVecEnv) -> dict[str, Any]:
    """A rollout is one whole episode of every env, cut into batches of equal size."""
    steps = env.num_envs * env.core.slots
    _check_buffer("rollout_steps", steps, env)
    batches = max(steps // config["batch_size"], 1)
    while steps // config["twins"] % batches:
        batches -= 1
    options: dict[str, Any] = {"n_steps": env.core.slots, "batch_size": steps // batches}
    if config["twins"] > 1:
        options |= {"rollout_buffer_class": TwinRolloutBuffer, "rollout_buffer_kwargs": {"twins": config["twins"]}}
    return options


def _off_policy_options(run: Run, env: RelayVecEnv) -> dict[str, Any]:
    config = run.config
    # A buffer that never fills behaves as any larger one.
    size = min(config.get("buffer_size", STOCK_BUFFER_SIZE), run.steps + 2 * env.num_envs)
    _check_buffer("buffer_size", size, env)
    if run.steps <= (starts := config.get("learning_starts", 0)):
        warnings.warn(f"{run.algo} learns nothing in its first {starts:,} steps: give more steps", stacklevel=2)
    options: dict[str, Any] = {"buffer_size": size}
    if "initial_ent_coef" in config:
        options["ent_coef"] = f"auto_{config['initial_ent_coef']}"
    if config.get("twins", 1) > 1:
        taken = {key: config[key] for key in ("twins", "n_steps", "gamma")}
        options |= {"replay_buffer_class": TwinReplayBuffer, "replay_buffer_kwargs": taken}
        options["n_steps"] = 1  # the buffer sums the rewards itself
    if "action_noise" in config:
        zeros = np.zeros(math.prod(env.action_space.shape or ()))
        options["action_noise"] = NormalActionNoise(zeros, zeros + config["action_noise"])
    if run.algo == "dqn" and "tau" in config:  # as SAC and TD3: updates after each step, and a target that follows
        options |= {"train_freq": 1, "target_update_interval": env.num_envs}
    return options


def _policy_options(run: Run, relays: int) -> dict[str, Any]:
    config = run.config
    own = {"log_std_init": config["log_std_init"]} if run.algo == "ppo" else {"optimizer_kwargs": {"fused": True}}
    layers = {"net_arch": [config["width"]] * config["depth"]}
    if config.get("network", "mlp") == "mlp":
        return {"policy_kwargs": own | layers}
    if run.action_mode == "priced":
        own |= {"tether": config["tether"]} if "tether" in config else {}
        return {"policy": _PRICE_POLICIES[run.algo], "policy_kwargs": own | layers | {"relays": relays}}
    if (run.algo, run.action_mode) != ("ppo", "scaled"):
        raise InputError(f'network = "shared" is not allowed for {run.algo} in the {run.action_mode} mode: use "mlp"')
    return {"policy": SharedPolicy, "policy_kwargs": own | {"width": config["width"], "depth": config["depth"]}}


def make_model(run: Run, env: RelayVecEnv) -> Algorithm:
    """The untrained model."""
    config = run.config
    twins = config.get("twins", 1)
    options: dict[str, Any] = {"policy": ActorCriticPolicy if run.algo == "ppo" else "MlpPolicy"}
    options |= {key: config[key] for key in _PASSED_ON if key in config}
    if run.algo != "ppo":
        options |= _off_policy_options(run, env)
    elif not config.get("stock"):
        options |= _ppo_options(config, env)
    if not config.get("stock"):
        options |= _policy_options(run, env.core.relays)
    if twins > 1 and run.algo == "ppo":
        options["policy"] = twin_policy(options["policy"], twins)
    seed_generators(run.seed)
    model = _CLASSES[run.algo](env=env, device="cpu", **options)
    if twins > 1 and isinstance(model, SAC | TD3):
        centre_outputs(model.critic, twins)
        centre_outputs(model.critic_target, twins)
    return model
