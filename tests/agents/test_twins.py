"""Twins: what they share must not reach the learner, and what tells them apart must."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from gymnasium.spaces import Box
from stable_baselines3.common.buffers import NStepReplayBuffer

from ehrelay.agents import load_agent, train
from ehrelay.agents.run_folder import load_arrays
from ehrelay.agents.sb3 import twins
from ehrelay.agents.sb3.learner import Sb3Learner
from ehrelay.agents.sb3.models import make_env, make_model
from ehrelay.agents.sb3.twins import TwinReplayBuffer, centred
from ehrelay.agents.sb3.vec_env import RelayVecEnv
from ehrelay.baselines import make_rule
from ehrelay.baselines.relay_task import RelayTask
from ehrelay.envs import Scenario
from ehrelay.envs.tasks.playing import validation_score

SMALL = Scenario.load("swipt").replace(relays=2, slots=3)
STEP = RelayVecEnv.step_wait


def test_centred_values_keep_their_own_slopes():
    values = torch.tensor([1.0, 3.0, 10.0, 20.0], requires_grad=True)
    assert centred(values, 2).tolist() == [-1, 1, -5, 5]
    assert centred(values, 2, level_weight=0.5).tolist() == [0, 2, 2.5, 12.5]
    centred(values, 2).sum().backward()
    assert values.grad.tolist() == [1, 1, 1, 1]


def learned(folder, monkeypatch, algo, change):
    """The first layer after a few updates, each of which moves a weight by about 3e-3, with changed rewards."""

    def step_wait(envs):
        observations, rewards, dones, infos = STEP(envs)
        return observations, change(rewards).astype(np.float32), dones, infos

    monkeypatch.setattr(RelayVecEnv, "step_wait", step_wait)
    own = {"rollout_steps": 48} if algo == "ppo" else {"n_envs": 16, "learning_starts": 16}
    config = own | {"twins": 8, "batch_size": 24, "validation_episodes": 4, "width": 8}
    train(SMALL, algo, out=folder, steps=96, config=config, progress=False)
    return load_arrays(folder / "snapshots/96.npz")["matrix0"]


@pytest.mark.parametrize("algo", ["ppo", "sac", "td3"])
def test_luck_that_all_twins_share_does_not_change_what_is_learned(tmp_path, monkeypatch, algo):
    monkeypatch.setattr(twins, "_LEVEL_WEIGHT", 0.0)
    rng = np.random.default_rng(0)
    plain = learned(tmp_path / "plain", monkeypatch, algo, lambda rewards: rewards)
    lucky = learned(tmp_path / "lucky", monkeypatch, algo, lambda rewards: rewards + rng.normal(size=2).repeat(8))
    np.testing.assert_allclose(lucky, plain, atol=5e-4)


@pytest.mark.parametrize("algo", ["sac", "td3"])
def test_both_critics_give_centred_values(tmp_path, algo):
    config = {"n_envs": 4, "learning_starts": 4, "validation_episodes": 1, "width": 8}
    run = train(SMALL, algo, out=tmp_path, steps=12, config=config, progress=False)
    model = make_model(run, env := make_env(run, RelayTask(SMALL)))
    for critic in (model.critic, model.critic_target):
        observations, actions = torch.as_tensor(env.reset()), torch.zeros(4, 2)
        whole = critic.q1_forward(observations, actions)
        torch.testing.assert_close(critic(observations, actions)[0], whole - 0.98 * whole.mean())


def test_the_value_loss_is_weighed_by_the_variance_between_twins(tmp_path):
    config = {"rollout_steps": 48, "validation_episodes": 1, "width": 8, "vf_coef": 3.0}
    run = train(SMALL, out=tmp_path, steps=1, config=config, progress=False)
    learner = Sb3Learner(replace(run, steps=96), RelayTask(SMALL))
    learner.learn(learner.begin_round())
    (batch,) = learner.model.rollout_buffer.get()
    assert learner.model.vf_coef * batch.returns.square().mean().item() == pytest.approx(3.0, rel=1e-3)


@pytest.mark.parametrize("added", [5, 9, 13], ids=["filling", "full", "overwritten"])
def test_replayed_twins_come_together_with_the_returns_of_stable_baselines3(added):
    space, envs = Box(-np.inf, np.inf, (2,)), 4
    options = {"n_envs": envs, "n_steps": 3, "gamma": 0.5, "device": "cpu"}
    ours, theirs = (
        TwinReplayBuffer(36, space, space, twins=2, **options),
        NStepReplayBuffer(36, space, space, **options),
    )
    rng = np.random.default_rng(0)
    for step in range(added):
        now = np.array([[step, env] for env in range(envs)])
        transition = now, now + np.array([1, 0]), now, rng.random(envs), np.full(envs, step % 4 == 3), [{}] * envs
        ours.add(*transition)
        theirs.add(*transition)
    np.random.seed(0)
    every, batch = theirs.sample(2000), ours.sample(201)
    rows = [every.observations.tolist().index(each) for each in batch.observations.tolist()]
    assert (batch.observations[1::2] - batch.observations[::2]).tolist() == [[0, 1]] * 100
    for name in ("actions", "next_observations", "dones", "discounts"):
        torch.testing.assert_close(getattr(batch, name), getattr(every, name)[rows])
    torch.testing.assert_close(*(each[1::2] - each[::2] for each in (batch.rewards, every.rewards[rows])))


def test_ppo_passes_the_untrained_priced_mode_through_the_night(tmp_path):
    """A critic that is fitted to the whole return learns the weather, and its agent falls behind."""
    scenario = Scenario.load("solar").replace(relays=2, slots=24, initial_j=700.0)
    config = {"validation_episodes": 8, "rollout_steps": 1536, "batch_size": 512}
    train(scenario, out=tmp_path, steps=60_000, config=config, progress=False)
    policies = load_agent(tmp_path, scenario), make_rule("untrained", scenario)
    agent_bps, untrained_bps = (validation_score(each, RelayTask(scenario, "sum"), 200) for each in policies)
    assert agent_bps > 1.04 * untrained_bps
