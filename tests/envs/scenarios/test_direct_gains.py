"""The direct link's gains go wherever the other gains go."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from ehrelay.baselines.optima.shelf import signature
from ehrelay.envs import (
    InputError,
    Instance,
    Scenario,
    TwoWayRelayEnv,
    export_instances,
    import_instances,
    import_schedules,
)
from ehrelay.envs.exchange.layout import episode_id
from ehrelay.envs.scenarios.batch import draw_batch
from ehrelay.envs.scenarios.streams import episode_keys
from ehrelay.evaluation import evaluate, run_policy

DATA = Path(__file__).parents[2] / "data"
ONE_WAY = Scenario.load("swipt").replace(relays=2, slots=5, relaying="one-way")
DIRECT = ONE_WAY.replace(direct_link="combine")
KNOWLEDGE = {"gain_error_db": 3, "gain_delay_slots": 2, "forecast_error_db": 1}
FIELDS = ("direct_gains", "mean_direct_gain", "known_direct_gains", "forecast_direct_gains")
RULE = "all-on,split=0.5,power=0.1"


class Lognormal:
    def sample(self, rng, slots, links):
        return rng.lognormal(-0.5, 1, (slots, links))


def drawn(scenario, count=3000):
    return draw_batch(scenario, episode_keys(0, "train", 0, count), "train")


@pytest.mark.parametrize(
    "keys",
    [{"fading_correlation": 0.9}, {"fading": "nakagami", "nakagami_m": 3}, {"fading": Lognormal()}],
    ids=["rician", "nakagami", "own"],
)
def test_it_fades_like_any_link_and_leaves_the_other_draws_alone(keys):
    batch, before = (drawn(each.replace(**keys, **KNOWLEDGE)) for each in (DIRECT, ONE_WAY))
    np.testing.assert_equal({name: batch[name] for name in before.arrays}, before.arrays)
    assert batch["mean_direct_gain"] == pytest.approx(DIRECT.gain_at_1m / 5**2)
    own = np.log(batch["direct_gains"] / batch["mean_direct_gain"][:, None])
    other = np.log(batch["gains"] / batch["mean_gains"][:, None])[:, :, 0, 0]
    np.testing.assert_allclose(own.mean(axis=0), other.mean(axis=0), atol=0.1)
    np.testing.assert_allclose(np.cov(own.T), np.cov(other.T), atol=0.2)
    assert abs(np.corrcoef(own[:, 0], other[:, 0])[0, 1]) < 0.06


def test_its_mean_may_be_stated():
    instance = DIRECT.replace(direct_gain_db=3, fading="none").sample()
    assert instance.direct_gains == pytest.approx([10**0.3] * 5)
    assert ONE_WAY.replace(direct_gain_db=3).sample() == ONE_WAY.sample()


def test_it_is_measured_late_and_forecast_with_errors_of_its_own():
    batch = drawn(DIRECT.replace(**KNOWLEDGE))
    assert (batch["known_direct_gains"][:, :2] == batch["mean_direct_gain"][:, None]).all()
    errors_db = [
        10 * np.log10(told / true).ravel()
        for told, true in [
            (batch["known_direct_gains"][:, 2:], batch["direct_gains"][:, :3]),
            (batch["forecast_direct_gains"][:, :3], batch["direct_gains"][:, :3]),
            (batch["known_gains"][:, 2:, 0, 0], batch["gains"][:, :3, 0, 0]),
        ]
    ]
    np.testing.assert_allclose(np.cov(errors_db), np.diag([9, 1, 9]), atol=0.4)


def test_a_fork_goes_on_from_what_was_seen_of_it():
    errors = []
    for seed in range(15):
        env = TwoWayRelayEnv(DIRECT.replace(fading_correlation=0.98, direct_gain_db=-20))
        env.reset(seed=seed)
        forked, true = env.forks(20).core.batch["direct_gains"], env.instance.direct_gains
        assert (forked[:, 0] == true[0]).all() and (forked[:, 1] != true[1]).all()
        errors.append(forked[:, 1].mean() - true[1])
    assert np.sqrt(np.mean(np.square(errors))) < 0.3e-2  # the gain itself deviates by 0.74e-2


@pytest.mark.parametrize("suffix", ["mat", "npz", "csv"])
def test_it_comes_back_from_an_export_with_its_schedules(tmp_path, suffix):
    scenario, path = (
        DIRECT.replace(forwarding="decode", energy_order="same-slot", **KNOWLEDGE),
        tmp_path / f"a.{suffix}",
    )
    results = evaluate([RULE], scenario, episodes=3, export=path)
    instances = import_instances(path, scenario.replace(direct_gain_db=-40), seed=5)
    for name in FIELDS:
        np.testing.assert_allclose(getattr(instances[2], name), getattr(scenario.sample(0, "test", 2), name))
    assert len(import_schedules(path, instances)) == 3
    again = evaluate([RULE], scenario, instances=path)
    assert again.summary["rate_mbps"][0] == pytest.approx(results.summary["rate_mbps"][0])


def test_a_users_file_gives_it_under_the_fields_usual_names(tmp_path):
    batch = drawn(DIRECT, 4)
    g1, g2, direct = batch["gains"][:, :, 0], batch["gains"][:, :, 1], batch["direct_gains"]
    savemat(tmp_path / "a.mat", {"g_sr": g1.T, "g_rd": g2.T, "h_sd": 1j * np.sqrt(direct).T})
    wide = {f"g{q + 1}_{l}": batch["gains"][:, :, q, l].ravel() for q in (0, 1) for l in (0, 1)}
    pd.DataFrame(wide | {"g_sd (dB)": 10 * np.log10(direct.ravel())}).to_csv(tmp_path / "a.csv", index=False)
    for name, options in {"a.mat": {}, "a.csv": {"cut": True}}.items():
        instances = import_instances(tmp_path / name, DIRECT, **options)
        np.testing.assert_allclose([each.direct_gains for each in instances], direct)
        assert instances[0].mean_direct_gain == DIRECT.sample().mean_direct_gain
    with pytest.warns(UserWarning, match="direct_gains are .* dB above .* direct_gain_db"):
        import_instances(tmp_path / "a.mat", DIRECT.replace(direct_gain_db=-90))
    assert import_instances(tmp_path / "a.mat", ONE_WAY)[0].direct_gains is None


def test_a_file_that_lacks_it_has_it_drawn_and_says_so(tmp_path):
    export_instances(tmp_path / "a.npz", ONE_WAY.sample())
    results = evaluate([RULE], DIRECT, instances=tmp_path / "a.npz")
    assert any("gives direct_gains, the constants" in note for note in results.notes)


def test_it_tells_episodes_apart_and_so_do_the_words_of_the_system():
    instance = DIRECT.sample()
    others = [DIRECT.replace(direct_link="select").sample(), DIRECT.replace(direct_gain_db=-50).sample()]
    others += [DIRECT.replace(**keys).sample() for keys in ({"forwarding": "decode"}, {"energy_order": "same-slot"})]
    assert len({episode_id(each) for each in [instance, *others]}) == 5
    assert len({tuple(signature(each)) for each in [instance, *others]}) == 5


def test_an_instance_is_played_without_its_scenario():
    instance = dataclasses.replace(DIRECT.replace(relays=3).sample(), mean_direct_gain=None)
    with pytest.warns(UserWarning, match="set up for scenario"):
        assert run_policy(RULE, instance).utility_bps > 0
    assert not evaluate([RULE], instances=[instance]).failed


def test_a_stated_mean_with_no_direct_link_is_noted_and_a_two_way_link_refused():
    assert "direct_gain_db has no effect" in evaluate([RULE], ONE_WAY, episodes=1, settings="direct_gain_db=3").notes[0]
    with pytest.raises(InputError, match="two-way"):
        DIRECT.replace(relaying="two-way")


def test_the_stored_samples_open():
    scenario = Scenario.load(DATA / "scenario-format-3-direct.toml")
    assert (scenario.mean_gains_db, scenario.fading, scenario.default_utility) == ((17, (7, 9)), "none", "throughput")
    exported = import_instances(DATA / "exchange-format-1-direct.csv", scenario.replace(direct_gain_db=0), seed=1)[0]
    for stored in (Instance.load(DATA / "instance-format-3-direct.json"), exported):
        assert stored.constants == scenario.constants
        for name in (*FIELDS, "gains", "renewable_w"):
            np.testing.assert_allclose(getattr(stored, name), getattr(scenario.sample(), name), rtol=1e-10)


@pytest.mark.filterwarnings("error")
def test_a_system_with_no_battery_is_rendered_and_explored(tmp_path):
    scenario = Scenario.load(DATA / "scenario-format-3-direct.toml")
    frames = {}
    for mode in ("ansi", "rgb_array"):
        env = TwoWayRelayEnv(scenario.replace(mean_gains_db=None), render_mode=mode)
        env.reset(seed=0)
        env.step(np.ones(6))
        frames[mode] = env.render()
    assert "link decode, direct link (select), same-slot" in frames["ansi"] and frames["rgb_array"].std() > 0
    evaluate([RULE], scenario, episodes=2, out=tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert '"direct_gains_db":[3.0,3.0,3.0]' in page and "decode forwarding, direct link select" in page
