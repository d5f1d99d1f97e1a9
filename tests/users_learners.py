"""A learner and wrappers as a user would write them."""

import gymnasium as gym
import numpy as np
from gymnasium import wrappers


class Search:
    """Random search for a linear policy. Each of 8 envs tries one set of weights for an episode."""

    action_mode = "scaled"

    def __init__(self, make_envs, seed, spread=0.3):
        self.envs, self.rng, self.spread = make_envs(8), np.random.default_rng(seed), spread
        self.weights = np.zeros((self.envs.single_observation_space.shape[0] + 1, *self.envs.single_action_space.shape))

    def learn(self, steps):
        while steps > 0:
            tried = self.weights + self.spread * self.rng.normal(size=(8, *self.weights.shape))
            observations, returns, ended = self.envs.reset()[0], np.zeros(8), False
            while not ended:
                actions = np.einsum("ef,efa->ea", observations, tried[:, 1:]) + tried[:, 0]
                observations, rewards, terminated, _, _ = self.envs.step(actions)
                returns, ended, steps = returns + rewards, terminated.all(), steps - 8
            self.weights = tried[returns.argmax()]
        return {"train/best": returns.max()}

    def act(self, observations):
        return np.einsum("ef,fa->ea", observations, self.weights[1:]) + self.weights[0]

    def save(self, folder):
        (folder / "policy").mkdir()
        np.save(folder / "policy" / "weights.npy", self.weights)

    def load(self, folder):
        self.weights = np.load(folder / "policy" / "weights.npy")


class WithAge(gym.Wrapper):
    """Also shows how many slots ago each relay last forwarded, which it reads from the info."""

    def __init__(self, env):
        super().__init__(env)
        self.relays = env.unwrapped.core.relays
        self.observation_space = gym.spaces.Box(-1, np.inf, (env.observation_space.shape[0] + self.relays,))

    def reset(self, **arguments):
        observation, info = self.env.reset(**arguments)
        self.age = np.zeros(self.relays, np.float32)
        return np.append(observation, self.age), info

    def step(self, action):
        observation, *rest, info = self.env.step(action)
        self.age = np.where(info["selected"] > 0, 0, self.age + 1)
        return np.append(observation, self.age), *rest, info


class Skip(gym.Wrapper):
    """Holds each action for two slots."""

    def step(self, action):
        first = self.env.step(action)
        if first[2]:
            return first
        observation, reward, *rest = self.env.step(action)
        return observation, first[1] + reward, *rest


def in_parts(env):
    box = gym.spaces.Box
    space = gym.spaces.Dict(relays=box(-1, 1, (env.observation_space.shape[0] - 5,)), shared=box(-1, 1, (5,)))
    return wrappers.TransformObservation(env, lambda seen: {"relays": seen[:-5], "shared": seen[-5:]}, space)


def stacked(env):
    return wrappers.FrameStackObservation(env, 3)


def rescaled(env):
    return wrappers.RescaleAction(env, np.float32(2), np.float32(10))


def doubled(env):
    return wrappers.TransformReward(env, lambda reward: 2 * reward)
