"""Change what an agent is rewarded for with a wrapper. The score stays the utility, so it shows what shaping did."""

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

from ehrelay.evaluation import evaluate

STEPS = 1_500  # a taste; use a few hundred thousand


class PunishOutage(gym.Wrapper):
    """Takes `penalty` off the reward of each slot in which a terminal gets less than `least_bps`."""

    def __init__(self, env, least_bps=2e6, penalty=0.5):
        super().__init__(env)
        self.least_bps, self.penalty = least_bps, penalty

    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        outage = info["rate_bps"].min() < self.least_bps
        return observation, reward - self.penalty * outage, terminated, truncated, info


def shaped_env():
    return PunishOutage(gym.make("ehrelay.envs:TwoWayRelay-v0", scenario="swipt", action_mode="priced"))


envs = make_vec_env(shaped_env, n_envs=8, seed=0)
model = PPO("MlpPolicy", envs, n_steps=96, batch_size=256, gamma=1.0, policy_kwargs={"log_std_init": -1.5}, seed=0)
model.learn(STEPS)

results = evaluate({"shaped": model, "best-relay": "best-relay"}, "swipt", episodes=10)
print(results)
print(results.outage(threshold_mbps=2.0))
