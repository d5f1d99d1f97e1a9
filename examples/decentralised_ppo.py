"""What central control is worth: PPO for one relay, which every relay plays, beside PPO for all. It needs SuperSuit."""

import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

from ehrelay.agents.sb3.vec_env import RelayVecEnv
from ehrelay.envs import parallel_env
from ehrelay.evaluation import evaluate, with_options

SLOTS = 1_000  # a taste; use a million
COPIES = 8
SETTINGS = {"gamma": 1.0, "n_steps": 48}

team = parallel_env(scenario="swipt", action_mode="scaled")
teams = supersuit.concat_vec_envs_v1(
    supersuit.pettingzoo_env_to_vec_env_v1(team), COPIES, base_class="stable_baselines3"
)
teams.venv.reset(seed=0)  # SuperSuit's adapter takes no seed from PPO
set_random_seed(0)
local = PPO("MlpPolicy", teams, **SETTINGS).learn(SLOTS * len(team.possible_agents))  # each relay's step counts
central = PPO("MlpPolicy", RelayVecEnv(COPIES, scenario="swipt"), seed=0, **SETTINGS).learn(SLOTS)

# A relay's three outputs would also fit the priced mode under `min`, so say which mode it was.
policies = {"central PPO": central, "local PPO": with_options(local, action_mode="scaled"), "best-relay": "best-relay"}
print(evaluate(policies, "swipt", episodes=10))
