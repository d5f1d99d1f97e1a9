"""Runs of a few steps on a tiny scenario, for the tests of training."""

import numpy as np

from ehrelay.agents import learner as learner_module
from ehrelay.agents import train
from ehrelay.envs import Scenario, TwoWayRelayEnv

SMALL = Scenario.load("swipt").replace(relays=2, slots=3)
ROUNDS = {"steps": 144, "round_steps": 48, "validation_episodes": 8, "width": 8, "batch_size": 12}
OFF_POLICY = ROUNDS | {"n_envs": 8, "learning_starts": 16, "buffer_size": 48, "gradient_steps": 1}
QUICK = {
    "ppo": ROUNDS | {"rollout_steps": 24},
    "sac": OFF_POLICY,
    "td3": OFF_POLICY,
    "dqn": OFF_POLICY | {"learning_rate": 0.05},
}


def quick(out, algo="ppo", scenario=SMALL, config=None, **options):
    return train(scenario, algo, out=out, config=QUICK[algo] | (config or {}), progress=False, **options)


def script_scores(monkeypatch, *scores):
    """Make validation give these scores, or raise them, from step 0 on. Returns the actions on a fixed observation."""
    left, seen = list(scores), []

    def validate(actor, *_):
        seen.append(probe(actor))
        if isinstance(score := left.pop(0), BaseException):
            raise score
        return score

    monkeypatch.setattr(learner_module, "validation_score", validate)
    return seen


def probe(actor):
    return actor.learned_actions(np.random.default_rng(0).uniform(-3, 3, (50, 21))).tolist()


def mean_utility_bps(policy, scenario, episodes):
    env, total = TwoWayRelayEnv(scenario, partition="validation"), 0.0
    for episode in range(episodes):
        observation, _ = env.reset(seed=None if episode else 0)
        policy.reset(episode)
        for _ in range(scenario.slots):
            observation, reward, *_ = env.step(policy.act(observation, env.view()))
            total += reward / env.reward_scale
    return total / episodes
