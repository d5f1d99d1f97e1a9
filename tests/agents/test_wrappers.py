"""Stable-Baselines3's algorithms, and users' models, inside a Gymnasium wrapper."""

from functools import partial

import numpy as np
import pytest
from gymnasium import Wrapper, wrappers
from gymnasium.spaces import Box
from quick_training import QUICK, SMALL, quick
from stable_baselines3 import A2C
from users_learners import Search, Skip, WithAge, doubled, in_parts, rescaled, stacked

from ehrelay.agents import load_agent, model_policy, train
from ehrelay.agents.curve import read_curve
from ehrelay.agents.loading import ModelNote
from ehrelay.agents.run_folder import Run
from ehrelay.agents.sb3.learner import Sb3Learner
from ehrelay.baselines.relay_task import RelayTask
from ehrelay.envs import InputError, TwoWayRelayEnv
from ehrelay.envs.tasks.playing import validation_score
from ehrelay.envs.tasks.simulators import EnvOptions
from ehrelay.envs.tasks.wrappers import wrapper_notes

TASK = RelayTask(SMALL)


def played_bps(act, wrapper, action_mode, episodes):
    """The mean utility by the env's own count, which no wrapper changes."""
    inner = wrappers.RecordEpisodeStatistics(TwoWayRelayEnv(SMALL, action_mode=action_mode, partition="validation"))
    env = wrapper(wrappers.TimeLimit(inner, SMALL.slots))
    for episode in range(episodes):
        observation, ended = env.reset(seed=None if episode else 0)[0], False
        while not ended:
            observation, _, ended, _, _ = env.step(act(observation))
    return np.mean(inner.return_queue) / env.unwrapped.reward_scale


@pytest.mark.parametrize(
    ("algo", "wrapper", "network"),
    [
        ("ppo", WithAge, "mlp"),
        ("ppo", in_parts, "mlp"),
        ("ppo", wrappers.ClipAction, "mlp"),
        ("ppo", wrappers.NormalizeReward, "shared"),
        ("ppo", Skip, "shared"),
        ("sac", rescaled, "mlp"),
        ("sac", doubled, "shared"),
        ("td3", wrappers.TimeAwareObservation, "mlp"),
        ("dqn", stacked, "mlp"),
    ],
)
def test_the_kept_agent_earns_its_score_inside_its_wrapper(tmp_path, algo, wrapper, network):
    run = quick(tmp_path, algo, wrapper=wrapper, steps=48, config={"validation_episodes": 3})
    agent = load_agent(tmp_path, SMALL, wrapper=wrapper)
    assert run.network["kind"] == network and not agent.notes
    assert played_bps(agent.act, wrapper, run.action_mode, 3) == pytest.approx(run.progress["validation_utility_bps"])


@pytest.mark.parametrize(("algo", "wrapper"), [("ppo", in_parts), ("td3", rescaled)])
def test_the_agent_acts_as_the_model_does_and_twins_share_episodes(tmp_path, algo, wrapper):
    learner = Sb3Learner(quick(tmp_path, algo, wrapper=wrapper, steps=24, config={"twins": 2}), TASK, wrapper)
    for weight in learner.model.policy.parameters():
        weight.data.normal_(std=0.3)
    learner.begin_round()
    flat = learner.env.reset()
    assert np.array_equal(flat[::2], flat[1::2]) and len(np.unique(flat[:, 0])) == 4
    theirs = learner.model.predict(flat[0], deterministic=True)[0]
    seen = flat[0] if wrapper is rescaled else {"relays": flat[0, :-5], "shared": flat[0, -5:]}
    ours = learner.policy(learner.weights()).act(seen)
    np.testing.assert_allclose(ours, 6 + 4 * theirs if wrapper is rescaled else theirs, atol=1e-5)


def test_an_agent_that_had_no_wrapper_takes_one_that_keeps_the_spaces(tmp_path):
    run = quick(tmp_path, steps=24)
    with pytest.warns(ModelNote, match="trained without one"):
        agent = load_agent(tmp_path, SMALL, wrapper=doubled)
    assert validation_score(agent, TASK, 8) == pytest.approx(run.progress["validation_utility_bps"])
    with pytest.raises(InputError, match="changes the spaces"):
        load_agent(tmp_path, SMALL, wrapper=stacked)


def test_a_wrapper_does_not_change_what_an_agents_prices_are_solved_for(tmp_path):
    run = quick(tmp_path, steps=24, utility="min")
    with pytest.warns(ModelNote, match="trained without one"):
        agent = load_agent(tmp_path, SMALL, wrapper=doubled)
    assert validation_score(agent, RelayTask(SMALL, "min"), 8) == pytest.approx(run.progress["validation_utility_bps"])
    with pytest.raises(InputError, match="its prices are for the utility min"):
        load_agent(tmp_path, SMALL, "sum", wrapper=doubled)


@pytest.mark.parametrize("algo", ["ppo", Search])
def test_the_seed_decides_the_agent_though_the_wrapper_drops_it(tmp_path, algo):
    class Drops(Wrapper):
        def reset(self, seed=None, options=None):
            return self.env.reset()

    config = QUICK.get(algo, {}) | {"validation_episodes": 2}
    for name in "ab":
        train(SMALL, algo, out=tmp_path / name, wrapper=Drops, steps=48, config=config, progress=False)
    assert read_curve(tmp_path / "a")[-1].score == read_curve(tmp_path / "b")[-1].score


def test_a_wrappers_settings_tell_runs_apart_and_the_runs_utility_is_the_default(tmp_path):
    options = {"steps": 24, "utility": "min", "config": {"validation_episodes": 1}}
    quick(tmp_path, wrapper=(two := partial(wrappers.FrameStackObservation, stack_size=2)), **options)
    assert load_agent(tmp_path, SMALL, wrapper=two).action_mode == Run.load(tmp_path).action_mode == "priced"
    with pytest.raises(InputError, match=r"whose wrapper = .* differed"):
        quick(tmp_path, wrapper=partial(wrappers.FrameStackObservation, stack_size=3), **options)


@pytest.mark.parametrize(
    ("algo", "options", "words"),
    [
        ("ppo", {"wrapper": wrappers.NormalizeObservation}, "statistics would be lost"),
        ("ppo", {"wrapper": WithAge, "config": {"network": "shared"}}, 'use "mlp"'),
        ("ppo", {"wrapper": wrappers.FrameStackObservation}, "cannot be called with the env alone"),
        ("dqn", {"wrapper": doubled, "action_mode": "scaled"}, "dqn cannot learn actions in Box"),
        ("value", {"wrapper": doubled}, "not allowed with algo = 'value'"),
    ],
)
def test_what_cannot_be_learned_is_refused(tmp_path, algo, options, words):
    with pytest.raises(InputError, match=words):
        train(SMALL, algo, out=tmp_path / "run", **{"config": QUICK.get(algo)} | options)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(("wrapper", "mode"), [(WithAge, "discrete"), (in_parts, "priced"), (stacked, "scaled")])
def test_a_users_model_is_played_inside_its_wrapper(tmp_path, wrapper, mode):
    policy = "MultiInputPolicy" if wrapper is in_parts else "MlpPolicy"
    model = A2C(policy, wrapper(TwoWayRelayEnv(SMALL, action_mode=mode)), seed=0)
    model.save(tmp_path / "model.zip")
    expected_bps = played_bps(lambda seen: model.predict(seen, deterministic=True)[0], wrapper, mode, 3)
    named = f"users_learners:{wrapper.__name__}"
    for agent in model_policy(model, SMALL, wrapper=wrapper), load_agent(tmp_path / "model.zip", SMALL, wrapper=named):
        assert agent.action_mode == mode and not agent.notes
        assert validation_score(agent, TASK, 3) == pytest.approx(expected_bps)
    with pytest.raises(InputError, match="was trained for observations"):
        model_policy(model, SMALL, wrapper=doubled)


def test_a_wrapper_that_remembers_episodes_or_is_random_gets_a_note():
    def noisy(env):
        return wrappers.TransformObservation(env, lambda seen: seen * np.random.default_rng().random(), None)

    def notes(wrapper):
        return " ".join(wrapper_notes(TASK, EnvOptions(wrapper=wrapper), "mine"))

    assert "depend on earlier episodes" in notes(wrappers.NormalizeObservation)
    assert "draws random numbers" in notes(noisy)
    assert not notes(stacked) + notes(in_parts) + notes(wrappers.NormalizeReward)


def test_a_wrapper_that_hides_the_lookahead_gets_a_note():
    def first_six(env):
        return wrappers.TransformObservation(env, lambda observation: observation[:6], Box(-1, 1, (6,)))

    model = A2C("MlpPolicy", first_six(TwoWayRelayEnv(SMALL, lookahead=1)))
    with pytest.warns(UserWarning, match="also fit another lookahead"):
        model_policy(model, SMALL, wrapper=first_six)
    assert not model_policy(model, SMALL, wrapper=first_six, lookahead=1).notes
