"""A family whose score is in seconds, with lower being better, through the public commands."""

import shutil
import subprocess
import sys
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from toy_family import Aims, Antenna, AntennaEnv, AntennaTask

from ehrelay.baselines import Solution, Task
from ehrelay.envs import InputError
from ehrelay.evaluation import BoundError, evaluate, load_results, plot_measure, plot_rate, plot_share, with_options
from ehrelay.evaluation.cli import main

EPISODES = 20
LEAST_S = Antenna.least_delay_s


def expected_s(gain):
    targets = np.array([Antenna().sample(0, "test", episode).target for episode in range(EPISODES)])
    return LEAST_S * (1 + ((1 - gain) ** 2 * targets**2).mean())


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    out = tmp_path_factory.mktemp("antenna") / "out"
    policies = "follow,gain=0.9,label=good follow,gain=0,label=idle exact --compare good --reference idle"
    flags = f"--scenario toy_family:Antenna --episodes {EPISODES} --jobs 1 --quiet --out {out} --policies {policies}"
    assert main(flags.split()) == 0
    return load_results(out)


def test_scores_shares_and_the_bound_go_by_the_direction(results):
    summary = results.summary.set_index("policy")
    assert summary["score"].tolist() == pytest.approx([expected_s(0.9), expected_s(0), LEAST_S])
    assert summary["bound"].tolist() == pytest.approx([LEAST_S] * 3)
    for column in ("of_bound", "of_best"):
        assert summary[column].tolist() == pytest.approx([LEAST_S / expected_s(0.9), LEAST_S / expected_s(0), 1])
    assert summary["of_reference"]["good"] == pytest.approx(expected_s(0) / expected_s(0.9))
    assert summary["score_low"]["idle"] < summary["score"]["idle"] < summary["score_high"]["idle"]


def test_the_lower_score_is_called_better(results):
    scores, gains = results.tables()
    assert scores.header[1] == "mean delay (ms)" and scores.rows[2][1].startswith("2.000")
    assert gains.header[1] == "reduction in mean delay (ms)"
    assert [(row[0], row[1][0], row[2]) for row in gains.rows] == [("idle", "+", "better"), ("exact", "-", "worse")]
    difference = results.differences.set_index(["policy", "minus"])["score"]["good", "idle"]
    assert difference == pytest.approx(expected_s(0.9) - expected_s(0))


def test_the_figures_have_the_unit_and_a_lower_bound(results):
    axes = plot_rate(results).axes[0]
    assert axes.get_xlabel() == "mean delay (ms)" and axes.get_yticklabels()[-1].get_text() == "lower bound"
    assert axes.lines[1].get_xdata() == pytest.approx([1e3 * expected_s(0)])
    assert plot_share(results).axes[0].get_xlabel() == "share of the lower bound (%)"
    assert plot_measure(results, "worst_delay_s").axes[0].get_xlabel() == "worst delay (s)"
    assert "Episode explorer" not in (results.rows.stored.path / "report.html").read_text()


def test_the_gap_to_a_lower_bound():
    assert Solution(None, 4.0, 3.0).gap == Solution(None, 3.0, 4.0).gap == 0.25


def test_a_score_below_the_bound_is_a_fault():
    with pytest.raises(BoundError, match=r"exact,claim=1.01 reaches 0.002 s in episode 0, below the bound of 0.00202"):
        evaluate(["exact,claim=1.01"], Antenna(), episodes=2)


def test_sweeps_own_solvers_measures_workers_the_cache_and_going_on(tmp_path):
    def centred(instance):
        return Aims(np.zeros_like(instance.target))

    policies = {"A": "follow", "exact": "exact", "centred": with_options(centred, offline=True)}
    arguments = {"sweep": {"least_delay_s": [1, 2], "A.gain": [0, 1]}, "cache": tmp_path / "cache", "report": False}
    first = evaluate(policies, Antenna(), episodes=2, out=tmp_path / "out", jobs=2, **arguments)
    swing = {"swing": lambda played, instance: np.ptp(played.aim)}
    more = evaluate(policies, Antenna(), episodes=3, out=tmp_path / "out", measures=swing, **arguments)
    kept = more.episodes.query("episode < 2 and policy != 'centred'")
    assert kept["seconds"].tolist() == first.episodes.query("policy != 'centred'")["seconds"].tolist()
    summary = more.summary.set_index(["least_delay_s", "A.gain", "policy"])
    assert summary["score"][2, 0, "A"] == pytest.approx(summary["score"][2, 0, "centred"])
    assert summary["score"][2, 1, "A"] == pytest.approx(2)
    assert summary["swing"][1, 0, "A"] == 0 < summary["swing"][1, 1, "A"]
    assert evaluate(["exact"], Antenna(least_delay_s=2), episodes=3, cache=tmp_path / "cache").episodes["cached"].all()


def test_a_file_names_its_family_and_results_open_without_its_code(results, tmp_path):
    (tmp_path / "slow.toml").write_text('family = "antenna"\nleast_delay_s = 3')
    assert evaluate(["exact"], tmp_path / "slow.toml", episodes=2).summary["score"][0] == 3
    (tmp_path / "relays.toml").write_text('family = "relay"\nrelays = 2')
    assert evaluate(["random"], tmp_path / "relays.toml", episodes=1).manifest["scenario"]["relays"] == 2
    folder = shutil.copytree(results.rows.stored.path, tmp_path / "copy")
    code = f"from ehrelay.evaluation import load_results; print(load_results({str(folder)!r}))"
    assert "mean delay (ms)" in subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)


@pytest.mark.parametrize(
    ("policy", "arguments", "cause"),
    [
        ("greedy", {}, "greedy does not play the antenna family: use follow, exact"),
        ("pretrained", {}, "pretrained plays only relay systems"),
        ("exact,gap=1", {}, "option of exact"),
        ("follow,gian=1", {}, "option of follow"),
        ("follow", {"outage_mbps": 1}, "outage_mbps is not allowed with the antenna family"),
        ("follow", {"settings": ["relays=2"]}, "scenario key"),
        ("follow", {"settings": ["slots=many"]}, "slots = 'many' is text"),
        ("follow", {"utility": np.sum}, "the antenna family scores delay"),
        ("follow", {"utility": "sum"}, "utility"),
    ],
)
def test_what_the_family_lacks_is_refused(policy, arguments, cause):
    with pytest.raises(InputError, match=cause):
        evaluate([policy], Antenna(), episodes=1, **arguments)


@pytest.fixture
def derived(monkeypatch):
    """Makes a family that differs from the antenna's in some members, and gives its scenario."""
    monkeypatch.setattr(Task, "families", dict(Task.families))

    def make(**members):
        kind = type("Derived", (Antenna,), {})
        type("DerivedTask", (AntennaTask,), {"family": "derived", "scenario_type": kind, **members})
        return kind()

    return make


def test_a_derived_family_is_scored_by_itself(derived):
    scenario = derived(scores=lambda self, batch, arrays: arrays["delay_s"].sum(axis=1))
    assert evaluate(["follow,gain=1"], scenario, episodes=2).summary["score"][0] == pytest.approx(4 * LEAST_S)


class OwnEpisodes(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed)


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"make_env": lambda self, *_: OwnEpisodes(AntennaEnv(self.scenario, "test"))}, "give different delay_s"),
        ({"replay": lambda self, instance, aims: SimpleNamespace(delay_s=np.ones(4))}, "give different delay_s"),
        ({"scores": lambda self, batch, arrays: -arrays["delay_s"].mean(axis=1)}, "scores returned -0.00"),
        ({"scores": lambda self, batch, arrays: arrays["delay_s"].mean()}, "scores returned the shape ()"),
    ],
)
def test_a_family_that_contradicts_itself_gets_no_score(derived, members, cause):
    with pytest.warns(UserWarning, match="1 of 1 episodes failed"):
        assert cause in evaluate(["follow"], derived(**members), episodes=1).episodes["error"][0]


def test_a_family_that_would_train_on_its_test_episodes_is_refused(monkeypatch):
    sample = Antenna.sample
    monkeypatch.setattr(Antenna, "sample", lambda self, seed, partition, episode: sample(self, seed, "test", episode))
    with pytest.raises(InputError, match="the same episode for training and for test"):
        evaluate(["follow"], Antenna(), episodes=1)
