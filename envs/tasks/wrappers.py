"""Whether a user's wrapper acts in evaluation as it did in training."""

import copy

import gymnasium as gym
from gymnasium.utils.env_checker import data_equivalence

from ...support.errors import InputError
from ...support.own_code import describe_error
from .simulators import EnvOptions
from .task import Task

_TRIED_STEPS = 50  # of an episode, at most


def _observations(env: gym.Env, seed: int) -> list[object]:
    """Of one episode with random actions, all decided by the seed."""
    env.action_space.seed(seed)
    seen = [copy.deepcopy(env.reset(seed=seed)[0])]
    for _ in range(_TRIED_STEPS):
        observation, _, terminated, truncated, _ = env.step(env.action_space.sample())
        seen.append(copy.deepcopy(observation))
        if terminated or truncated:
            break
    return seen


def wrapper_notes(task: Task, options: EnvOptions, label: str) -> list[str]:
    """A note if the wrapper's observations depend on earlier episodes, or on a generator that no seed reaches."""
    first, second, used = (task.wrapped_env(options) for _ in range(3))
    try:
        expected = _observations(first, 0)
    except Exception as error:
        raise InputError(f"the wrapper of {label} fails: {describe_error(error)}") from error
    if not data_equivalence(expected, _observations(second, 0), exact=True):
        return [f"{label} has a wrapper that draws random numbers, so its scores vary: draw from the env's np_random."]
    _observations(used, 1)
    if data_equivalence(expected, _observations(used, 0), exact=True):
        return []
    return [
        f"{label} has a wrapper whose observations depend on earlier episodes. Each episode here gets a new wrapper, "
        "so it is not played as it was trained: give the wrapper fixed statistics."
    ]
