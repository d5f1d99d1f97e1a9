import numpy as np
import pytest
import torch
from sb3_contrib.common.maskable.utils import get_action_masks, is_masking_supported
from stable_baselines3.common.env_checker import check_env
from torch.distributions import Bernoulli, Normal

from ehrelay.agents.sb3.shared_policy import HybridDistribution
from ehrelay.agents.sb3.vec_env import RelayVecEnv
from ehrelay.envs import InputError, Scenario, TwoWayRelayEnv


@pytest.mark.parametrize("utility", ["sum", "min"])
def test_vec_env_equals_single_envs_across_resets(utility):
    scenario, rng = Scenario.load("swipt").replace(slots=3), np.random.default_rng(0)
    envs, singles = RelayVecEnv(2, scenario, utility), [TwoWayRelayEnv(scenario, utility) for _ in range(2)]
    envs.seed(5)
    observations, kept = envs.reset(), []
    for episode in (0, 2):
        for i, env in enumerate(singles):
            first, _ = env.reset(options={"instance": scenario.sample(5, "train", episode + i)})
            np.testing.assert_array_equal(observations[i], first)
        returns = np.zeros(2)
        for slot in range(3):
            actions = rng.uniform(-0.2, 1, (2, 12)).astype(np.float32)
            observations, rewards, dones, infos = envs.step(actions)
            assert dones.tolist() == [slot == 2] * 2
            for i, env in enumerate(singles):
                observation, reward, _, _, info = env.step(actions[i])
                kept += [(infos[i][key], value) for key, value in info.items()]
                returns[i] += reward
                assert rewards[i] == pytest.approx(reward)
                kept.append((infos[i]["terminal_observation"] if dones[i] else observations[i], observation))
        assert [info["episode"]["r"] for info in infos] == pytest.approx(returns)
        assert not any(info.get("TimeLimit.truncated") for info in infos)
    for ours, expected in kept:  # compared last, so that a reused buffer would show
        np.testing.assert_array_equal(ours, expected)


def test_set_options_picks_the_episodes_of_the_next_reset_only():
    envs, instance = RelayVecEnv(3, "swipt"), Scenario.load("swipt").sample(9, "test")
    expected = TwoWayRelayEnv("swipt").reset(options={"instance": instance})[0]
    envs.seed(0)
    for options, played in [({"instance": instance}, [1, 1, 1]), ([{}, {"instance": instance}, {}], [0, 1, 0])]:
        envs.set_options(options)
        assert (envs.reset() == expected).all(axis=1).tolist() == played
        assert not (envs.reset() == expected).all(axis=1).any()
    for options, words in [({"instanse": instance}, "did you mean 'instance'"), ([{}], "1 entries")]:
        envs.set_options(options)
        with pytest.raises(InputError, match=words):
            envs.reset()


def test_masks_reach_maskable_ppo():
    envs = RelayVecEnv(4, Scenario.load("zigbee").replace(renewable_efficiency=0.0), action_mode="discrete")
    envs.seed(0)
    envs.reset()
    envs.step(np.array([0, 1, 13, 84]))
    singly = [envs.core.mode.masks(view) for view in envs.env_method("view")]
    assert is_masking_supported(envs)
    assert not np.all(singly)
    np.testing.assert_array_equal(get_action_masks(envs), singly)


@pytest.mark.parametrize("mode", ["scaled", "priced", "discrete"])
@pytest.mark.parametrize("utility", ["sum", "min"])
@pytest.mark.filterwarnings("error")
def test_the_checker_of_stable_baselines3_passes(mode, utility):
    check_env(TwoWayRelayEnv("swipt-uncertain", utility, action_mode=mode))


def test_hybrid_distribution_counts_split_and_power_of_selected_relays_only():
    torch.manual_seed(0)
    logits, log_std = torch.tensor([1.0, -2.0]).expand(4000, 2), torch.tensor([-1.0, -0.5])
    means = torch.tensor([[0.1, 0.2], [0.3, -0.4]]).expand(4000, 2, 2)
    distribution = HybridDistribution(logits, means, log_std)
    actions = distribution.actions(deterministic=False)
    selected, amounts = (actions[:, ::3] > 0).float(), actions.view(-1, 2, 3)[..., 1:]
    bernoulli, normal = Bernoulli(logits=logits), Normal(means, log_std.exp())
    expected = (bernoulli.log_prob(selected) + selected * normal.log_prob(amounts).sum(-1)).sum(1)
    torch.testing.assert_close(distribution.log_prob(actions), expected)
    torch.testing.assert_close(distribution.selection_entropy(), bernoulli.entropy().sum(1))
    np.testing.assert_allclose(selected.mean(0), bernoulli.probs[0], atol=0.03)
    np.testing.assert_allclose(amounts.std(0), normal.stddev[0], rtol=0.05)
