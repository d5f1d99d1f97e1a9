"""A library that is not installed stops only what needs it, and the message says what to install."""

import sys
from importlib import metadata

import pytest

from ehrelay.agents import load_agent, train
from ehrelay.envs import InputError, Scenario
from ehrelay.evaluation import evaluate
from ehrelay.evaluation.running import description

SMALL = Scenario.load("swipt").replace(relays=2, slots=3)
MISSING = ("torch", "stable-baselines3", "tensorboard", "cvxpy", "highspy")


@pytest.fixture(autouse=True)
def uninstalled(monkeypatch):
    version = metadata.version
    monkeypatch.setattr(metadata, "version", lambda name: version("no-such-library" if name in MISSING else name))
    for name in MISSING:
        monkeypatch.setitem(sys.modules, name.replace("-", "_"), None)


def test_an_evaluation_that_uses_none_of_them_runs(monkeypatch):
    monkeypatch.setattr(description, "_versions", description.versions)  # not what an earlier test looked up
    results = evaluate(["greedy", "bpso-gp"], SMALL, episodes=1, cache=False)
    assert results.manifest["runs"][0]["versions"]["torch"] == "not installed"
    assert (results.summary["rate_mbps"] > 0).all()


@pytest.mark.parametrize(
    ("algo", "needed"), [("ppo", "torch stable-baselines3 tensorboard"), ("value", "torch tensorboard")]
)
def test_training_names_all_that_it_lacks_and_leaves_no_folder(algo, needed, tmp_path):
    with pytest.raises(InputError, match=f"pip install {needed}$"):
        train(SMALL, algo, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_loading_a_zip_names_what_it_lacks(tmp_path):
    with pytest.raises(InputError, match=r"pip install torch stable-baselines3$"):
        load_agent(tmp_path / "model.zip", SMALL)
