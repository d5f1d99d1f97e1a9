"""A user's model gets what it got in training: each test plays it beside the library's own wrappers."""

import numpy as np
import pytest
from gymnasium.spaces import Box
from gymnasium.wrappers import FrameStackObservation, NormalizeObservation, RescaleAction, TransformObservation
from sb3_contrib import ARS, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DDPG, DQN, PPO, SAC, TD3
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from ehrelay.agents import load_agent, model_policy
from ehrelay.agents.loading import ModelNote
from ehrelay.agents.sb3.shared_policy import SharedPolicy
from ehrelay.envs import InputError, Scenario, TwoWayRelayEnv

pytestmark = pytest.mark.filterwarnings("error::ehrelay.agents.loading.ModelNote")

SWIPT = Scenario.load("swipt").replace(slots=6)
FIVE = SWIPT.replace(relays=5)  # two of its frames have the size of lookahead = 3


def made(algorithm, env, policy="MlpPolicy"):
    """A small model that has seen a few steps, with weights large enough for its inputs to matter."""
    shape = {"width": 4} if policy is SharedPolicy else {} if policy == "LinearPolicy" else {"net_arch": [8]}
    shape |= {"lstm_hidden_size": 8} if algorithm is RecurrentPPO else {}
    on_policy = algorithm in (PPO, MaskablePPO, RecurrentPPO)
    settings = {"n_steps": 8, "batch_size": 8, "n_epochs": 1} if on_policy else {}
    settings |= {"buffer_size": 20} if algorithm in (SAC, TD3, DDPG, DQN) else {}
    settings |= {"n_delta": 2} if algorithm is ARS else {}
    model = algorithm(policy, env, seed=0, policy_kwargs=shape, **settings).learn(8)
    for weight in model.policy.parameters():
        weight.data.normal_(std=0.5)
    return model


def rewards_as_trained(model, envs, episodes=2):
    envs.seed(3)
    observations, state, starts, rewards = envs.reset(), None, np.ones(1, bool), []
    for _ in range(episodes * SWIPT.slots):
        masks = {"action_masks": np.stack(envs.env_method("action_masks"))} if isinstance(model, MaskablePPO) else {}
        actions, state = model.predict(observations, state, starts, deterministic=True, **masks)
        observations, reward, starts, _ = envs.step(actions)
        rewards += reward.tolist()
    assert any(rewards)
    return pytest.approx(rewards, rel=1e-5, abs=1e-7)


def rewards_as_played(policy, scenario=SWIPT, utility="sum", episodes=2):
    env, rewards = TwoWayRelayEnv(scenario, utility, policy.lookahead, policy.action_mode), []
    for episode in range(episodes):
        observation, _ = env.reset(seed=None if episode else 3)
        for _ in range(scenario.slots):
            observation, reward, *_ = env.step(policy.act(observation, env.view()))
            rewards.append(reward)
    return rewards


def single(scenario=SWIPT, wrap=lambda env: env, **options):
    return DummyVecEnv([lambda: wrap(TwoWayRelayEnv(scenario, **options))])


def saved(model, folder):
    model.save(folder / "own.zip")
    return folder / "own.zip"


@pytest.mark.parametrize(
    ("algorithm", "policy", "options"),
    [
        (PPO, SharedPolicy, {}),
        (PPO, "MlpPolicy", {"lookahead": 2}),
        (PPO, "MlpPolicy", {"action_mode": "priced"}),
        (A2C, "MlpPolicy", {"action_mode": "priced", "utility": "min"}),
        (SAC, "MlpPolicy", {"action_mode": "physical"}),
        (TD3, "MlpPolicy", {}),
        (DDPG, "MlpPolicy", {}),
        (DQN, "MlpPolicy", {"action_mode": "discrete"}),
        (MaskablePPO, "MlpPolicy", {"action_mode": "discrete"}),
        (RecurrentPPO, "MlpLstmPolicy", {}),
        (ARS, "MlpPolicy", {"action_mode": "priced"}),
        (ARS, "LinearPolicy", {}),
    ],
)
def test_a_zip_and_its_object_act_as_in_training(tmp_path, algorithm, policy, options):
    model = made(algorithm, envs := single(**options), policy)
    expected, path = rewards_as_trained(model, envs), saved(model, tmp_path)
    for agent in (load_agent(path, SWIPT), model_policy(model, SWIPT)):
        assert agent.learned_mode == options.get("action_mode", "scaled")
        assert rewards_as_played(agent, utility=options.get("utility", "sum")) == expected
    with pytest.raises(InputError, match="relays = 7"):
        model_policy(model, SWIPT.replace(relays=7))


def test_stacked_frames_that_fit_a_lookahead_get_a_note_and_an_option(tmp_path):
    model = made(PPO, envs := VecFrameStack(single(FIVE), 2))
    path = saved(model, tmp_path)
    with pytest.warns(ModelNote, match="lookahead=3.*frame stacking.*frame_stack=2"):
        assert load_agent(path, FIVE).lookahead == 3
    agent = load_agent(path, FIVE, frame_stack=2)
    assert (agent.lookahead, agent.notes) == (0, [])
    assert rewards_as_played(agent, FIVE) == rewards_as_trained(model, envs)
    assert model_policy(model, FIVE, frame_stack=1).lookahead == model_policy(model, FIVE, lookahead=3).lookahead == 3


def test_stacked_frames_that_fit_nothing_else_are_refused_with_the_option():
    model = made(PPO, envs := VecFrameStack(single(lookahead=1), 3))
    with pytest.raises(InputError, match="give the option frame_stack=3"):
        model_policy(model, SWIPT)
    assert rewards_as_played(model_policy(model, SWIPT, frame_stack=3)) == rewards_as_trained(model, envs)


def test_gymnasiums_frame_stacking_is_followed():
    model = made(PPO, envs := single(wrap=lambda env: FrameStackObservation(env, 3)))
    with pytest.warns(ModelNote, match="frame_padding=reset"):
        assert rewards_as_played(model_policy(model, SWIPT)) == rewards_as_trained(model, envs)


@pytest.mark.parametrize(("algorithm", "inner", "outer"), [(PPO, 1, 1), (SAC, 1, 1), (PPO, 3, 1), (PPO, 1, 3)])
def test_vec_normalize_is_noted_and_applied_inside_or_outside_a_stack(tmp_path, algorithm, inner, outer):
    normalizer = VecNormalize(VecFrameStack(single(), inner), norm_reward=False)
    model = made(algorithm, envs := VecFrameStack(normalizer, outer))
    normalizer.training = False
    normalizer.save(statistics := tmp_path / "statistics.pkl")
    path, expected, stack = saved(model, tmp_path), rewards_as_trained(model, envs), {"frame_stack": inner * outer}
    with pytest.warns(ModelNote, match="VecNormalize.*vec_normalize=PATH"):
        assert rewards_as_played(load_agent(path, SWIPT, **stack)) != expected
    assert rewards_as_played(load_agent(path, SWIPT, vec_normalize=statistics, **stack)) == expected
    assert rewards_as_played(model_policy(model, SWIPT, **stack)) == expected


def with_an_action_appended(env):
    """The shape that RL Zoo's `HistoryWrapper(1)` gives, which is also that of `lookahead=1`."""
    action = np.full(env.action_space.shape, 0.1, np.float32)
    space = Box(-1, 1, (env.observation_space.shape[0] + action.size,))
    return TransformObservation(env, lambda observation: np.append(observation, action), space)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize(("wrap", "lookahead"), [(with_an_action_appended, 1), (NormalizeObservation, 0)])
def test_another_wrapper_is_not_taken_for_vec_normalize(tmp_path, algorithm, wrap, lookahead):
    path = saved(made(algorithm, single(wrap=wrap)), tmp_path)
    with pytest.warns(ModelNote, match=f"lookahead={lookahead}.*not the env's.*wrapper"):
        [note] = load_agent(path, SWIPT).notes
    assert "VecNormalize" not in note


def test_another_wrapper_is_noted_beneath_vec_normalize():
    with pytest.warns(ModelNote, match="lookahead=1.*not the env's.*wrapper"):
        model_policy(made(PPO, VecNormalize(single(wrap=with_an_action_appended))), SWIPT)


def test_actions_that_fit_two_modes_get_a_note_and_an_option():
    one = SWIPT.replace(relays=1)
    model = made(PPO, envs := single(one, utility="min", action_mode="priced"))
    with pytest.warns(ModelNote, match="action_mode=scaled.*also fit action_mode=priced"):
        model_policy(model, one)
    agent = model_policy(model, one, action_mode="priced")
    assert rewards_as_played(agent, one, "min") == rewards_as_trained(model, envs)


def test_rescaled_actions_get_a_note():
    model = made(PPO, single(wrap=lambda env: RescaleAction(env, np.float32(0), np.float32(1))))
    with pytest.warns(ModelNote, match="other limits"):
        model_policy(model, SWIPT)


def test_any_object_with_predict_is_played():
    class Constant:
        def predict(self, observation, deterministic):
            return np.zeros(4), None

    env = TwoWayRelayEnv(SWIPT, action_mode="priced")
    env.reset(seed=3)
    expected = [env.step(np.zeros(4))[1] for _ in range(SWIPT.slots)]
    assert rewards_as_played(model_policy(Constant(), SWIPT, action_mode="priced"), episodes=1) == expected


def test_bad_options_are_named(tmp_path):
    model = made(PPO, single())
    VecNormalize(single(FIVE)).save(tmp_path / "five.pkl")
    for options, words in [
        ({"frame_stak": 2}, "did you mean 'frame_stack'"),
        ({"frame_stack": 0}, "frame_stack = 0"),
        ({"frame_stack": 2}, "times frame_stack = 2"),
        ({"lookahead": 1}, "lookahead = 1"),
        ({"action_mode": "priced"}, "action_mode = priced"),
        ({"vec_normalize": tmp_path / "none.pkl"}, "none.pkl"),
        ({"vec_normalize": ""}, "vec_normalize = ''"),
        ({"vec_normalize": tmp_path / "five.pkl"}, r"shape \(45,\)"),
    ]:
        with pytest.raises(InputError, match=words):
            model_policy(model, SWIPT, **options)
