"""Seeding, infos and time limits work as with Gymnasium's own envs. CartPole takes the same tests where it can."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

from ehrelay.envs import InputError, parallel_env

ENV_ID = "ehrelay.envs:TwoWayRelay-v0"


@pytest.fixture(params=["CartPole-v1", ENV_ID])
def env_id(request):
    return request.param


@pytest.fixture(params=["single", "vector"])
def make(request, env_id):
    return lambda: gym.make(env_id) if request.param == "single" else gym.make_vec(env_id, 3)


def starts(env, episodes=3, seed=None):
    """The first observations of the next episodes."""
    return np.array([env.reset(seed=None if episode else seed)[0] for episode in range(episodes)])


def given(env, seed):
    env.unwrapped.np_random = np.random.default_rng(seed)
    return env


def test_an_assigned_generator_decides_the_next_episodes(make):
    used = make()
    used.reset(seed=5)
    expected = starts(given(make(), 1))
    np.testing.assert_array_equal(starts(given(used, 1)), expected)
    np.testing.assert_array_equal(starts(given(used, 1)), expected)
    assert not np.array_equal(starts(given(used, 2)), expected)
    assert not np.array_equal(expected[0], expected[1])
    assert used.np_random_seed == -1


def test_a_generator_that_is_assigned_again_goes_on(make):
    env = given(make(), 1)
    first = starts(env)
    env.unwrapped.np_random = env.np_random
    assert not np.array_equal(starts(env), first)


def test_restoring_an_assigned_generators_state_repeats_its_episodes(make):
    env = given(make(), 1)
    env.reset()
    state = env.np_random.bit_generator.state
    first = starts(env)
    env.np_random.bit_generator.state = state
    np.testing.assert_array_equal(starts(env), first)


def test_a_seed_overrides_an_assigned_generator(make):
    np.testing.assert_array_equal(starts(given(make(), 1), seed=4), starts(make(), seed=4))


@pytest.mark.parametrize("read_first", [False, True])
def test_the_reported_seed_repeats_unseeded_episodes(make, read_first):
    env = make()
    if read_first:
        assert env.np_random_seed >= 0
    unseeded = starts(env)
    np.testing.assert_array_equal(starts(make(), seed=env.np_random_seed), unseeded)
    np.testing.assert_array_equal(starts(env, seed=env.np_random_seed), unseeded)


def test_copies_differ_until_a_generator_is_assigned(make):
    env = make()
    first, second = (pickle.loads(pickle.dumps(env)) for _ in range(2))
    assert not np.array_equal(starts(first), starts(second))
    copy = pickle.loads(pickle.dumps(given(env, 1)))
    np.testing.assert_array_equal(starts(copy), starts(env))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_an_assigned_generator_decides_the_automatic_resets(mode):
    def after_the_next_reset(seed):
        envs = gym.make_vec(ENV_ID, 2, max_episode_steps=1, autoreset_mode=mode)
        envs.reset(seed=seed)
        given(envs, 1)
        return [envs.step(np.zeros(envs.action_space.shape))[0] for _ in range(2)][-1]

    np.testing.assert_array_equal(after_the_next_reset(3), after_the_next_reset(4))


def test_a_list_of_seeds_with_a_gap_takes_the_rest_from_an_assigned_generator():
    first, second = (given(gym.make_vec(ENV_ID, 2), 1).reset(seed=[7, None])[0] for _ in range(2))
    np.testing.assert_array_equal(first, second)
    np.testing.assert_array_equal(first[0], gym.make(ENV_ID).reset(seed=7)[0])


def test_the_multi_agent_env_takes_a_generator_too():
    observations = given(parallel_env(), 1).reset()[0], given(parallel_env(), 1).reset()[0]
    np.testing.assert_equal(*observations)


def test_a_fork_of_an_unseeded_env_leaves_its_episodes_alone():
    env = gym.make(ENV_ID).unwrapped
    env.reset()
    env.fork().reset()
    env.forks(2).reset()
    np.testing.assert_array_equal(starts(env, 2), starts(gym.make(ENV_ID), seed=env.np_random_seed)[1:])


def test_forks_leave_an_assigned_generators_episodes_alone():
    env = given(gym.make(ENV_ID), 1).unwrapped
    env.reset()
    assert not np.array_equal(env.fork().instance.gains, env.fork().instance.gains)
    np.testing.assert_array_equal(starts(env, 2), starts(given(gym.make(ENV_ID), 1))[1:])


def test_a_time_limit_truncates_the_native_vector_env(env_id):
    envs = gym.make_vec(env_id, 2, max_episode_steps=5)
    envs.reset(seed=0)
    actions = np.zeros(envs.action_space.shape, envs.action_space.dtype)
    truncated = [envs.step(actions)[3].tolist() for _ in range(11)]
    assert truncated == [[step in (4, 10)] * 2 for step in range(11)]


def assert_same_info(native, synced):
    assert native.keys() == synced.keys()
    for key, value in synced.items():
        if key == "final_info":
            assert_same_info(native[key], value)
        else:
            np.testing.assert_allclose(native[key], np.stack(value), rtol=1e-6, err_msg=key)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize("limit", [None, 1, 2, 3, 4])
def test_the_native_vector_env_gives_what_single_envs_give(mode, limit):
    options = {"scenario": {"relays": 2, "slots": 3}, "max_episode_steps": limit}
    native = gym.make_vec(ENV_ID, 2, autoreset_mode=mode, **options)
    synced = gym.make_vec(ENV_ID, 2, "sync", {"autoreset_mode": mode}, **options)
    assert_same_info(native.reset(seed=[3, 8])[1], synced.reset(seed=[3, 8])[1])
    for _ in range(8):
        (*ours, our_info), (*theirs, their_info) = (envs.step(np.full((2, 6), 0.3)) for envs in (native, synced))
        for our, their in zip(ours, theirs, strict=True):
            np.testing.assert_allclose(our, their, rtol=1e-6)
        assert_same_info(our_info, their_info)
        if mode == "Disabled" and (ours[2] | ours[3]).all():
            assert_same_info(native.reset()[1], synced.reset()[1])


@pytest.mark.parametrize("limit", [0, -3, 2.5, "5"])
def test_a_time_limit_is_a_whole_number_of_steps(limit):
    with pytest.raises(InputError, match="max_episode_steps"):
        gym.make_vec(ENV_ID, 2, max_episode_steps=limit)
