"""A fork keeps what the controller has seen, and draws the rest from the right law."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest

from ehrelay.envs import InputError, Scenario, TwoWayRelayEnv

SWIPT = Scenario.load("swipt").replace(slots=7)
DIRECT = {"relaying": "one-way", "direct_link": "select"}
SLOT = 4


class Blocks:
    """Own fading, or own arrivals, that keep their value for a whole episode."""

    def __repr__(self):
        return "Blocks()"  # a test's id must be the same in every process

    def sample(self, rng, slots, columns):
        return np.tile(rng.uniform(0.2, 1.8, columns), (slots, 1))


class Clouds:
    def sample(self, rng, slots, relays):
        return np.full((slots, relays), rng.uniform(1e-6, 2e-5))


SCENARIOS = {
    "independent": SWIPT,
    "noisy": SWIPT.replace(gain_error_db=3, fading_correlation=0.9),
    "delayed": SWIPT.replace(gain_delay_slots=2, fading_correlation=0.95, fading="nakagami", nakagami_m=2, relays=1),
    "frozen": SWIPT.replace(fading_correlation=1, gain_delay_slots=9, forecast_error_db=1, relaying="one-way"),
    "own": SWIPT.replace(fading=Blocks(), renewable=Clouds(), gain_error_db=1),
    "direct": SWIPT.replace(**DIRECT, gain_error_db=2, gain_delay_slots=1, fading_correlation=0.9),
    "own direct": SWIPT.replace(**DIRECT, fading=Blocks()),
    "weather": Scenario.load("solar").replace(slots=10, start_s=25200),
}


def under_way(scenario, instance=None, seed=0, slots=SLOT, **options):
    env = TwoWayRelayEnv(scenario, **options)
    observation, _ = env.reset(seed=seed, options=instance and {"instance": instance})
    for _ in range(slots):
        observation = env.step(np.full(env.action_space.shape, 0.2))[0]
    return env, observation


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.parametrize(("slots", "lookahead"), [(0, 0), (SLOT, 0), (SLOT, 1)])
def test_a_fork_keeps_the_present_and_leaves_the_env_alone(name, slots, lookahead):
    env, observation = under_way(SCENARIOS[name], slots=slots, lookahead=lookahead, utility="min")
    twin, fork = copy.deepcopy(env), env.fork(1)
    np.testing.assert_array_equal(fork.core.observations()[0], observation)
    for field, value in vars(env.view()).items():
        np.testing.assert_array_equal(getattr(fork.view(), field), value)
    np.testing.assert_array_equal(fork.instance.gains[:slots], env.instance.gains[:slots])
    assert (fork.instance.gains[-1] != env.instance.gains[-1]).all()
    assert (fork.instance.renewable_w[-1] != env.instance.renewable_w[-1]).all()
    assert fork.instance == env.fork(1).instance != env.fork(2).instance
    action = np.ones(env.action_space.shape)
    assert [fork.step(action)[2] for _ in range(slots, fork.core.slots)][-1]
    np.testing.assert_equal(env.step(action), twin.step(action))
    np.testing.assert_array_equal(env.reset()[0], twin.reset()[0])
    assert (fork.reset()[0] != env.core.observations()[0]).any()


@pytest.mark.parametrize("name", SCENARIOS)
def test_what_is_hidden_does_not_shape_a_fork(name):
    scenario = SCENARIOS[name]
    instance = scenario.sample(0)
    hidden = SLOT + 1 if instance.known_gains is None else SLOT
    firsts = {"gains": hidden, "known_gains": SLOT + 1}
    firsts |= dict.fromkeys(("relay_gains", "renewable_w", "forecast_gains", "forecast_renewable_w"), SLOT)
    firsts |= {"direct_gains": hidden, "known_direct_gains": SLOT + 1, "forecast_direct_gains": SLOT}
    changes = {
        field: np.concatenate([array[:first], 2 * array[first:]])
        for field, first in firsts.items()
        if (array := getattr(instance, field)) is not None
    }
    one, other = (under_way(scenario, each)[0].fork(3) for each in (instance, dataclasses.replace(instance, **changes)))
    assert one.instance == other.instance


@pytest.mark.parametrize(
    ("keys", "lookahead", "most_error"),
    [
        ({"fading_correlation": 0.95}, 0, 0.45),
        ({"gain_error_db": 3, "fading": "rayleigh"}, 1, 0.45),
        ({"gain_error_db": 2, "gain_delay_slots": 1, "fading_correlation": 0.97, "rician_k_db": 6}, 0, 0.7),
        ({"fading": "nakagami", "nakagami_m": 3, "gain_error_db": 1, "fading_correlation": 0.9, "slots": 3}, 0, 0.7),
        ({"fading": Blocks()}, 0, 0.1),
    ],
    ids=str,
)
def test_the_true_next_gains_look_like_one_more_fork(keys, lookahead, most_error):
    scenario = SWIPT.replace(**{"slots": 4, "relays": 8} | keys)
    slot, ranks, errors, fadings = scenario.slots - 2, [], [], []
    for seed in range(12):
        env, _ = under_way(scenario, seed=seed, slots=slot, lookahead=lookahead)
        true = np.log(env.instance.gains[slot + 1] / env.instance.mean_gains)
        drawn = np.log(env.forks(50).core.batch["gains"][:, slot + 1] / env.instance.mean_gains)
        ranks.append((drawn < true).mean(axis=0))
        errors.append(drawn.mean(axis=0) - true)
        fadings.append(true)
    assert np.mean(ranks) == pytest.approx(0.5, abs=0.06)
    assert np.mean(np.square(errors)) < most_error * np.var(fadings)
    if "Blocks" not in str(keys):  # analogues are only near, so their spread is too wide here
        assert np.var(ranks) == pytest.approx(1 / 12, rel=0.2)


def test_the_weather_goes_on_like_the_morning_but_never_as_it_truly_will():
    scenario, true_w, drawn_w = SCENARIOS["weather"], [], []
    for seed in range(25):
        env, _ = under_way(scenario, seed=seed)
        true, drawn = env.instance.renewable_w[SLOT:], env.forks(20).core.batch["renewable_w"][:, SLOT:]
        np.testing.assert_allclose(drawn[:, 0, 0] / drawn[:, 0, 1], true[0, 0] / true[0, 1])  # the same shading
        assert not np.isclose(drawn / drawn[:, :1], true / true[:1]).all(axis=(1, 2)).any()
        true_w.append(true.sum())
        drawn_w.append(drawn.sum() / len(drawn))
    assert np.corrcoef(true_w, drawn_w)[0, 1] > 0.7


def test_a_noisy_forecast_of_the_harvest_informs_the_fork():
    env, _ = under_way(SWIPT.replace(forecast_error_db=0.5, relays=16), lookahead=1)
    drawn_w = env.forks(30).core.batch["renewable_w"].mean(axis=0)
    assert np.corrcoef(drawn_w[SLOT + 1], env.instance.renewable_w[SLOT + 1])[0, 1] > 0.9


def test_measured_channels_are_continued_by_other_training_episodes(tmp_path):
    gains = np.random.default_rng(0).exponential(1e-5, (2, 30, 7, 4))
    np.savez(tmp_path / "channels.npz", g1=gains[0], g2=gains[1])
    env, observation = under_way(SWIPT.replace(channels_path=tmp_path / "channels.npz"))
    forks = env.forks(40)
    assert (forks.core.observations() == observation).all()
    assert not np.isclose(forks.core.batch["gains"][:, -1], env.instance.gains[-1], rtol=1e-9, atol=0).any()


def test_unseeded_forks_differ_and_follow_the_envs_seed():
    (one, _), (other, _) = under_way(SWIPT), under_way(SWIPT)
    first = one.fork().instance
    assert first == other.fork().instance != one.fork().instance


def test_forks_play_this_slot_as_the_env_does_and_a_pickle_goes_on():
    env, _ = under_way(SWIPT, action_mode="priced")
    forks, thawed = env.forks(3), pickle.loads(pickle.dumps(env))
    step = env.step(np.zeros(4))
    np.testing.assert_array_equal(forks.step(np.zeros((3, 4)))[1], [step[1]] * 3)
    np.testing.assert_equal(thawed.step(np.zeros(4)), step)


def test_a_fork_that_cannot_be_honest_is_refused():
    with pytest.raises(RuntimeError, match="reset"):
        TwoWayRelayEnv().fork()
    with pytest.raises(InputError, match="no law"):
        under_way(SWIPT.sample())[0].fork()
    with pytest.raises(InputError, match="known_gains"):
        under_way(SWIPT, SCENARIOS["noisy"].sample())[0].fork()
    with pytest.raises(InputError, match="count = 0"):
        under_way(SWIPT)[0].forks(0)
