"""From a run's settings to its env and its Stable-Baselines3 model."""

import math
import warnings
from typing import Any  # the algorithms' keywords are of many types

import numpy as np
from gymnasium.spaces import Discrete, flatdim
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecMonitor

from ...baselines.relay_task import RelayTask
from ...envs import InputError
from ...envs.core import MAX_OBSERVED_VALUES
from ...envs.system.constants import MAX_RELAY_GAINS
from ...envs.tasks.policy import Wrapper
from ...envs.tasks.simulators import EnvOptions
from ...envs.tasks.task import Task
from ...support.process_state import seed_generators
from ..config import Config
from ..run_folder import Run
from ..sizes import MAX_BUFFERED_VALUES, MAX_WEIGHTS, check_product, fitted
from .plain_actor import FlatEnv
from .price_policy import PricePolicy, SacPricePolicy, Td3PricePolicy
from .shared_policy import SharedPolicy
from .twins import TwinReplayBuffer, TwinRolloutBuffer, centre_outputs, twin_policy
from .varied_weather import VariedWeatherEnv
from .vec_env import RelayVecEnv

STOCK_BUFFER_SIZE, STOCK_ROLLOUT_STEPS = 1_000_000, 2048  # Stable-Baselines3's defaults

Algorithm = PPO | SAC | TD3 | DQN

_CLASSES: dict[str, type[Algorithm]] = {"ppo": PPO, "sac": SAC, "td3": TD3, "dqn": DQN}
_PRICE_POLICIES = {"ppo": PricePolicy, "sac": SacPricePolicy, "td3": Td3PricePolicy}
# The config keys that Stable-Baselines3 takes as they are.
_PASSED_ON = (
    *("learning_rate", "batch_size", "gamma"),
    *("n_epochs", "gae_lambda", "clip_range", "ent_coef", "vf_coef", "max_grad_norm"),
    *("gradient_steps", "learning_starts", "tau", "n_steps", "exploration_fraction", "exploration_final_eps"),
)


def _most_envs(run: Run, task: Task, observed: int) -> int:
    """How many envs of so many observed values fit in memory, with PPO's rollout of them."""
    scenario, most = task.scenario, MAX_OBSERVED_VALUES // observed
    if isinstance(task, RelayTask):
        most = min(most, MAX_RELAY_GAINS // (scenario.slots * scenario.relays**2))
    if run.algo != "ppo":
        return most
    steps = STOCK_ROLLOUT_STEPS if run.config.get("stock") else scenario.slots
    if (fitting := MAX_BUFFERED_VALUES // (steps * observed)) == 0:
        raise InputError(f"a rollout of {steps:,} observations does not fit in memory: use a smaller lookahead")
    return min(most, fitting)


def _envs_name(config: Config) -> str:
    """The settings that give the number of envs."""
    return "(rollout_steps/slots)" if "rollout_steps" in config else "n_envs"


def make_env(run: Run, task: Task, wrapper: Wrapper | None = None) -> VecEnv:
    """As many envs as the config asks for, or as fill a rollout with one episode each, in whole sets of twins."""
    config, scenario, options = run.config, task.scenario, EnvOptions(run.action_mode, run.lookahead, wrapper)
    most = _most_envs(run, task, flatdim(task.wrapped_env(options).observation_space))
    envs = config["rollout_steps"] // scenario.slots if "rollout_steps" in config else config["n_envs"]
    twins = fitted("twins", config.get("twins", 1), most)
    if config.get("twins", 1) > 1 and "buffer_size" in config:  # the replay buffer must hold two episodes of each env
        most = min(most, max(config["buffer_size"] // (2 * scenario.slots), twins))
    envs = fitted(_envs_name(config), twins * max(envs // twins, 1), twins * (most // twins))
    if wrapper is not None or not isinstance(task, RelayTask):
        return VecMonitor(DummyVecEnv([lambda: FlatEnv(task.wrapped_env(options))] * envs))
    arguments = envs, scenario, task.scoring, run.lookahead, run.action_mode
    if scenario.renewable == "trace" and (spread := config.get("weather_spread")):
        return VariedWeatherEnv(*arguments, infos=False, spread=spread, twins=twins)
    return RelayVecEnv(*arguments, infos=False)


def seed_envs(env: VecEnv, seeds: list[int]) -> None:
    """Let each env of `make_env` play the episodes of its own seed from its next reset on."""
    if isinstance(env, RelayVecEnv):
        env.core.seed(seeds)
    else:
        for index, seed in enumerate(seeds):
            env.env_method("reset", seed=seed, indices=index)


def twins_in(env: VecEnv, config: Config) -> int:
    """How many of the envs play the same episode: fewer than the config asks for, where no more envs fit."""
    return min(config.get("twins", 1), env.num_envs)


def _check_network(run: Run, env: VecEnv) -> None:
    """Refuse a network that would not fit in memory, or whose layers would not for a batch or for all envs."""
    config = run.config
    width, depth, observed = config["width"], config["depth"], flatdim(env.observation_space)
    check_product({"width²": width**2, "depth": depth}, MAX_WEIGHTS)
    if config.get("network") == "shared":
        layers = {"relays": run.scenario["relays"], "width": width, "depth": depth}
    else:
        layers = {"width": width, "depth": depth}
        check_product({"width": width, "(observation size)": observed}, MAX_WEIGHTS)
    check_product({_envs_name(config): env.num_envs} | layers)
    rollout = env.num_envs * run.scenario["slots"] if "rollout_steps" in config else math.inf
    for factors in (layers, {"(observation size)": observed}):
        check_product({"batch_size": min(config["batch_size"], rollout)} | factors)


def _ppo_options(config: Config, env: VecEnv, slots: int) -> dict[str, Any]:
    """A rollout is one whole episode of every env, cut into batches of equal size."""
    steps, twins = env.num_envs * slots, twins_in(env, config)
    batches = max(steps // config["batch_size"], 1)
    while steps // twins % batches:
        batches -= 1
    options: dict[str, Any] = {"n_steps": slots, "batch_size": steps // batches}
    if twins > 1:
        options |= {"rollout_buffer_class": TwinRolloutBuffer, "rollout_buffer_kwargs": {"twins": twins}}
    return options


def _off_policy_options(run: Run, env: VecEnv) -> dict[str, Any]:
    config = run.config
    # A buffer that never fills behaves as any larger one.
    size = min(config.get("buffer_size", STOCK_BUFFER_SIZE), run.steps + 2 * env.num_envs)
    most = MAX_BUFFERED_VALUES // flatdim(env.observation_space)
    if size > max(most, STOCK_BUFFER_SIZE):  # no default is that large
        raise InputError(f"buffer_size = {size:,} is not allowed: with observations of this size use at most {most:,}")
    if run.steps <= (starts := config.get("learning_starts", 0)):
        warnings.warn(f"{run.algo} learns nothing in its first {starts:,} steps: give more steps", stacklevel=2)
    options: dict[str, Any] = {"buffer_size": fitted("the replay buffer's size", size, most)}
    if config.get("stock") and config["gradient_steps"] != env.num_envs:
        share = f"{config['gradient_steps']}/{env.num_envs}"
        warnings.warn(f"this stock run makes {share} times as many updates as Stable-Baselines3 does", stacklevel=2)
    if "initial_ent_coef" in config:
        options["ent_coef"] = f"auto_{config['initial_ent_coef']}"
    if (twins := twins_in(env, config)) > 1:
        taken = {"twins": twins, "n_steps": config["n_steps"], "gamma": config["gamma"]}
        options |= {"replay_buffer_class": TwinReplayBuffer, "replay_buffer_kwargs": taken}
        options["n_steps"] = 1  # the buffer sums the rewards itself
    if "action_noise" in config:
        zeros = np.zeros(math.prod(env.action_space.shape or ()))
        options["action_noise"] = NormalActionNoise(zeros, zeros + config["action_noise"])
    if run.algo == "dqn" and "tau" in config:  # as SAC and TD3: updates after each step, and a target that follows
        options |= {"train_freq": 1, "target_update_interval": env.num_envs}
    return options


def _policy_options(run: Run) -> dict[str, Any]:
    config = run.config
    own = {"log_std_init": config["log_std_init"]} if run.algo == "ppo" else {"optimizer_kwargs": {"fused": True}}
    layers = {"net_arch": [config["width"]] * config["depth"]}
    if config.get("network", "mlp") == "mlp":
        return {"policy_kwargs": own | layers}
    if run.action_mode == "priced":
        own |= {"tether": config["tether"]} if "tether" in config else {}
        return {"policy": _PRICE_POLICIES[run.algo], "policy_kwargs": own | layers | {"relays": run.scenario["relays"]}}
    if (run.algo, run.action_mode) != ("ppo", "scaled"):
        raise InputError(f'network = "shared" is not allowed for {run.algo} in the {run.action_mode} mode: use "mlp"')
    return {"policy": SharedPolicy, "policy_kwargs": own | {"width": config["width"], "depth": config["depth"]}}


def make_model(run: Run, env: VecEnv) -> Algorithm:
    """The untrained model."""
    config, twins = run.config, twins_in(env, run.config)
    if run.algo != "ppo" and isinstance(env.action_space, Discrete) != (run.algo == "dqn"):
        raise InputError(f"{run.algo} cannot learn actions in {env.action_space}: use ppo, or another action_mode")
    options: dict[str, Any] = {"policy": ActorCriticPolicy if run.algo == "ppo" else "MlpPolicy"}
    options |= {key: config[key] for key in _PASSED_ON if key in config}
    if run.algo != "ppo":
        options |= _off_policy_options(run, env)
    elif not config.get("stock"):
        options |= _ppo_options(config, env, run.scenario["slots"])
    if not config.get("stock"):
        _check_network(run, env)
        options |= _policy_options(run)
    if twins > 1 and run.algo == "ppo":
        options["policy"] = twin_policy(options["policy"], twins)
    seed_generators(run.seed)
    model = _CLASSES[run.algo](env=env, device="cpu", **options)
    if twins > 1 and isinstance(model, SAC | TD3):
        centre_outputs(model.critic, twins)
        centre_outputs(model.critic_target, twins)
    return model
