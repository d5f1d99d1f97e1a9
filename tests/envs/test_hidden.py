"""Whatever the source of the episodes and the knowledge keys, nothing hidden reaches a causal policy."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

from ehrelay.agents.pretrained.adaptation import Choice, adapted
from ehrelay.envs import InputError, Scenario, TwoWayRelayEnv, import_instances
from ehrelay.envs.scenarios.batch import draw_batch
from ehrelay.envs.scenarios.streams import episode_keys
from ehrelay.envs.system.utility import SUM

SWIPT = Scenario.load("swipt").replace(relays=2, slots=6, fading_correlation=0.99)
GAINS = np.array([SWIPT.sample(episode=episode).gains for episode in range(20)])
KNOWLEDGE = {"gain_error_db": 3, "gain_delay_slots": 2, "forecast_error_db": 2}
DIRECT = {"relaying": "one-way", "direct_link": "combine", "direct_gain_db": -45}


def db(values):
    return 10 * np.log10(values)


def save(path, **arrays):
    """Arrays [episode, slot, terminal, relay] go to the file by terminal."""
    named = {name: array for name, array in arrays.items() if not name.endswith("g")}
    for name in arrays.keys() - named.keys():
        named |= {f"{name}1": arrays[name][:, :, 0], f"{name}2": arrays[name][:, :, 1]}
    np.savez(path, **named)
    return path


# Each source gives a scenario whose first test episode has its gains [slot] and its harvest [slot] multiplied.


def drawn(keys, gains, harvest, path):
    scenario = SWIPT.replace(**keys)
    plain = scenario.sample(0, "test")
    truth = {
        "gains": plain.gains[None] * gains[:, None, None],
        "renewable_w": plain.renewable_w[None] * harvest[:, None],
    }
    if plain.direct_gains is not None:
        truth["direct_gains"] = plain.direct_gains[None] * gains
    return scenario, draw_batch(scenario, episode_keys(0, "test", 0, 1), "test", truth).instance(0)


def drawn_direct(keys, *arguments):
    return drawn(keys | DIRECT, *arguments)


class Own:
    """It knows the first test episode by its first random number."""

    def __init__(self, mean):
        self.mean, self.first, self.factors = mean, None, 1.0

    def sample(self, rng, slots, columns):
        mark = rng.random()
        self.first = self.first or mark
        return rng.exponential(self.mean, (slots, columns)) * (self.factors if mark == self.first else 1.0)


def own_models(keys, gains, harvest, path):
    scenario = SWIPT.replace(fading=Own(1.0), renewable=Own(5e-6), **keys)
    scenario.fading.factors, scenario.renewable.factors = gains[:, None], harvest[:, None]
    return scenario, scenario.sample(0, "test")


def weather(keys, gains, harvest, path):
    light = np.random.default_rng(0).uniform(100, 900, (15, 24))
    light[2::5, 9:15] *= harvest
    times = pd.date_range("2020-06-01", periods=light.size, freq="h")
    pd.DataFrame({"time": times, "ghi": light.ravel()}).to_csv(path.with_suffix(".csv"), index=False)
    scenario = Scenario.load("solar").replace(
        relays=2, slots=6, start_s=9 * 3600, trace_path=path.with_suffix(".csv"), trace_hold_out="days", **keys
    )
    scenario = scenario.replace(trace_stamp="start", trace_unit="W/m2")
    return scenario, scenario.sample(0, "test")


def _imported(keys, gains, harvest, path, cut=False, **told):
    """The factors also apply to all later episodes of the file, in each of their slots."""
    arrays = {"g": GAINS.copy(), "renewable_w": np.random.default_rng(0).uniform(0, 1e-5, (20, 6, 2))}
    for array, factors in zip(arrays.values(), (gains, harvest), strict=True):
        array[16].T[:] *= factors
        array[17:] *= factors[-1]
    if "direct_link" in keys:
        arrays["direct_gains"] = arrays["g"].mean(axis=(2, 3))
    if cut:
        arrays = {name: array.reshape(1, -1, *array.shape[2:]) for name, array in arrays.items()}
    scenario = SWIPT.replace(channels_path=save(path, **arrays, **told), channels_cut=cut, **keys)
    return scenario, import_instances(path, scenario)[16]


def imported(*arguments):
    return _imported(*arguments)


def imported_direct(keys, *arguments):
    return _imported(keys | DIRECT, *arguments)


def one_series(*arguments):
    return _imported(*arguments, cut=True)


def own_forecasts(*arguments):
    return _imported(*arguments, forecast_g=GAINS[::-1], forecast_renewable_w=np.full((20, 6, 2), 5e-6))


def received(scenario, instance, slot, lookahead):
    """All that a policy gets up to this slot, what a fitted agent makes of it, and a fork."""
    env, agent = TwoWayRelayEnv(scenario, lookahead=lookahead), adapted(Choice(), scenario, SUM)
    agent.reset(0)
    observation, got = env.reset(options={"instance": instance})[0], []
    for now in range(slot + 1):
        action = agent.act(observation, env.view())
        got += [observation, vars(env.view()), action]
        observation = env.step(action)[0] if now < slot else None
    try:
        fork = env.fork(1).instance
    except InputError as refusal:
        return [*got, str(refusal)]
    arrays = [fork.gains, fork.relay_gains, fork.renewable_w, fork.direct_gains]
    return [*got, *(array[slot:] for array in arrays if array is not None)]


def test_every_knowledge_key_is_tried():
    assert {key.name for key in dataclasses.fields(Scenario) if key.name.startswith(("gain_", "forecast_"))} == {
        *KNOWLEDGE
    }


@pytest.mark.parametrize(("slot", "lookahead"), [(0, 0), (2, 1)])
@pytest.mark.parametrize("keys", [{}, *({key: value} for key, value in KNOWLEDGE.items()), KNOWLEDGE], ids=str)
@pytest.mark.parametrize(
    "source", [drawn, drawn_direct, own_models, weather, imported, imported_direct, one_series, own_forecasts]
)
def test_what_is_hidden_changes_nothing_that_a_policy_gets(source, keys, slot, lookahead, tmp_path):
    slots = np.arange(6)
    shown = (slots > 0) & (slots <= slot + lookahead) & (lookahead > 0) & (source is not own_forecasts)
    hidden_gains = ~shown & (slots >= slot + ("gain_delay_slots" not in keys))
    hidden_harvest = ~shown & (slots >= slot)
    one = source(keys, np.ones(6), np.ones(6), tmp_path / "one.npz")
    other = source(keys, 1 + 0.5 * hidden_gains, 1 + 0.5 * hidden_harvest, tmp_path / "other.npz")
    assert (one[1].renewable_w[-1] != other[1].renewable_w[-1]).all()
    np.testing.assert_equal(received(*one, slot, lookahead), received(*other, slot, lookahead))


def means(path, scenario, seed=0, **arrays):
    return np.array([each.mean_gains for each in import_instances(save(path, **arrays), scenario, seed=seed)])


def test_mean_gains_follow_the_measurement_and_not_the_truth_behind_it(tmp_path):
    noisy, path = SWIPT.replace(gain_error_db=10), save(tmp_path / "a.npz", g=GAINS)
    for episode in (0, 7):
        one, other = (import_instances(path, noisy, seed=seed)[episode] for seed in (0, 1))
        gains = GAINS.copy()
        gains[episode] *= one.known_gains / other.known_gains  # under seed 1, these are measured as `one` was
        np.testing.assert_allclose(means(tmp_path / f"{episode}.npz", noisy, 1, g=gains)[episode], one.mean_gains)


def test_mean_gains_follow_a_files_own_measurements(tmp_path):
    one, other = (means(tmp_path / f"{n}.npz", SWIPT, g=n * GAINS, known_g=GAINS[::-1]) for n in (1, 2))
    np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize(("delay", "first_hidden"), [(1, 0), (2, 59), (9, 52)])
def test_mean_gains_wait_for_the_delay_in_a_series_that_is_cut(delay, first_hidden, tmp_path):
    scenario, series = SWIPT.replace(gain_delay_slots=delay, channels_cut=True), GAINS.reshape(1, -1, 2, 2)
    changed = series * np.where(np.arange(120) >= first_hidden, 2, 1)[:, None, None]
    one, other = means(tmp_path / "a.npz", scenario, g=series), means(tmp_path / "b.npz", scenario, g=changed)
    same = (first_hidden + delay - 1) // 6 + 1
    assert (one[:same] == other[:same]).all() and (one[-1] != other[-1]).all()


@pytest.mark.parametrize("keys", [{"gain_error_db": 2}, {"gain_error_db": 10}, {"gain_delay_slots": 12}], ids=str)
def test_mean_gains_of_relays_that_stay_are_still_found(keys, tmp_path):
    fixed = SWIPT.replace(positions_m=[[-1, 1], [1.5, 0]], fading_correlation=0, extra_loss_db=30)
    batch = draw_batch(fixed, episode_keys(0, "train", 0, 300), "train")
    errors_db = db(means(tmp_path / "a.npz", fixed.replace(**keys), g=batch["gains"]) / batch["mean_gains"])[100:]
    assert abs(errors_db.mean()) < 1.5 and errors_db.std() < 2.5


@pytest.mark.parametrize("told", [{"forecast_g": GAINS[::-1]}, {"forecast_renewable_w": np.ones((20, 6, 2))}], ids=min)
def test_a_fork_needs_the_error_of_a_files_own_forecasts(told, tmp_path):
    scenario = SWIPT.replace(channels_path=save(tmp_path / "a.npz", g=GAINS, **told))
    env = TwoWayRelayEnv(scenario, lookahead=3)
    env.reset(seed=0)
    with pytest.raises(InputError, match="forecast_error_db"):
        env.fork()
    instance, name = env.instance, "gains" if "forecast_g" in told else "renewable_w"
    env = TwoWayRelayEnv(scenario.replace(forecast_error_db=2), lookahead=3)
    observation, _ = env.reset(options={"instance": instance})
    fork = env.fork(0)
    assert (getattr(fork.instance, name)[1:] != getattr(instance, name)[1:]).all()
    np.testing.assert_array_equal(fork.core.observations()[0], observation)


def test_no_fork_has_the_true_gains_between_relays(tmp_path):
    between = np.array([SWIPT.sample(episode=episode).relay_gains for episode in range(20)])
    env = TwoWayRelayEnv(SWIPT.replace(channels_path=save(tmp_path / "a.npz", g=GAINS, relay_gains=between)))
    env.reset(seed=0)
    forked = env.forks(100).core.batch["relay_gains"][:, -1, 0, 1]
    assert set(forked) == set(between[:12, -1, 0, 1]) - {env.instance.relay_gains[-1, 0, 1]}
