"""A family that is no relay system: an antenna follows a moving target, and each miss delays a packet."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import NamedTuple

import gymnasium as gym
import numpy as np

from ehrelay.baselines import Policy, Score, Solution, Task


@dataclass(frozen=True)
class Antenna:
    name: str = "antenna"
    slots: int = 4
    least_delay_s: float = 0.002
    default_utility: str = "delay"

    def sample(self, seed=0, partition="train", episode=0):
        rng = np.random.default_rng([seed, ["train", "validation", "test"].index(partition), episode])
        return SimpleNamespace(target=rng.uniform(-1, 1, (self.slots, 1)), least_delay_s=self.least_delay_s)


class Aims(NamedTuple):
    aim: np.ndarray


def delay_s(instance, aim, slots=slice(None)):
    return instance.least_delay_s * (1 + ((aim - instance.target[slots]) ** 2).sum(axis=-1))


class AntennaEnv(gym.Env):
    observation_space = action_space = gym.spaces.Box(-1.0, 1.0, (1,))

    def __init__(self, scenario, partition):
        self.scenario, self.partition = scenario, partition

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        drawn = self.scenario.sample(int(self.np_random.integers(2**31)), self.partition)
        self.episode, self.slot = (options or {}).get("instance", drawn), 0
        return self.episode.target[0].astype(np.float32), {}

    def step(self, action):
        info = {"aim": (aim := np.clip(action, -1.0, 1.0)), "delay_s": delay_s(self.episode, aim, self.slot)}
        self.slot += 1
        observation = self.episode.target[self.slot % self.scenario.slots].astype(np.float32)
        return observation, -info["delay_s"] / self.episode.least_delay_s, self.slot == self.scenario.slots, False, info


class Follow(Policy):
    def __init__(self, scenario, utility, gain=0.5):
        self.gain = gain

    def act(self, observation, view):
        return self.gain * observation


def exact(instance, utility, seed, claim=1.0):
    return Solution(Aims(instance.target), instance.least_delay_s, claim * instance.least_delay_s)


class AntennaTask(Task):
    family, scenario_type, schedule_type = "antenna", Antenna, Aims
    rules, solvers = {"follow": Follow}, {"exact": exact}
    score = Score("delay", "mean delay", "s", lower_is_better=True)

    def make_env(self, options, partition):
        return AntennaEnv(self.scenario, partition)

    def replay(self, instance, schedule):
        return SimpleNamespace(aim=schedule.aim, delay_s=delay_s(instance, schedule.aim))

    def scores(self, batch, arrays):
        return arrays["delay_s"].mean(axis=1)

    def measures(self, batch, arrays):
        return {"worst_delay_s": arrays["delay_s"].max(axis=1)}
