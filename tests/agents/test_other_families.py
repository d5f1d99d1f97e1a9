"""Training on a family that is no relay system, and whose score is better when it is lower."""

from pathlib import Path

import pytest
from quick_training import SMALL
from toy_family import Antenna, AntennaTask
from users_learners import Search

from ehrelay.agents import load_agent, pretrained_agent, train
from ehrelay.agents.cli import main
from ehrelay.agents.curve import read_curve
from ehrelay.envs import InputError
from ehrelay.envs.tasks.playing import validation_score
from ehrelay.evaluation import evaluate

CONFIG = {"steps": 3072, "round_steps": 512, "validation_episodes": 8}


@pytest.mark.parametrize(
    ("algo", "config"), [("ppo", {"rollout_steps": 256, "batch_size": 64, "width": 8, "depth": 1}), (Search, {})]
)
def test_the_lowest_delay_is_kept_and_beats_the_rule(tmp_path, capsys, algo, config):
    run = train(Antenna(), algo, out=tmp_path, config=CONFIG | config)
    scores = [point.score for point in read_curve(tmp_path)]
    agent = load_agent(tmp_path, Antenna(), learner=None if algo == "ppo" else algo)
    kept_s = validation_score(agent, AntennaTask(Antenna()), 8)
    assert kept_s == run.progress["validation_score"] <= scores[-1] < scores[0]
    assert (tmp_path / "curve.csv").read_text().startswith("steps,seconds,score\n")
    printed = capsys.readouterr().err
    assert f"it scores {kept_s:.4g} s as its mean delay,\nand follow" in printed
    assert ("with a plain MLP" in printed) == (algo == "ppo")
    assert algo is Search or "% for the agent" in printed
    with pytest.raises(InputError, match="trained on the family antenna"):
        load_agent(tmp_path, SMALL, learner=None if algo == "ppo" else algo)


def test_a_swept_experiment_on_two_workers_gives_pooled_learning_curves(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("quick.toml").write_text("[learner]\nsteps = 96\nvalidation_episodes = 2\n")
    command = "--scenario toy_family:Antenna --algo users_learners:Search --config quick.toml --seeds 0 1 --jobs 2"
    assert main(f"{command} --sweep least_delay_s=0.001,0.004 --out runs".split()) == 0
    policy, sweep = "runs,learner=users_learners:Search,label=mine", {"least_delay_s": [0.001, 0.004]}
    results = evaluate([policy], Antenna(), sweep=sweep, episodes=4, jobs=1, out="results")
    near, far = results.summary.query("policy == 'mine'")["score"]
    assert far == pytest.approx(4 * near) and len(results.manifest["learning"]["curves"]) == 4


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"algo": "value"}, "algo = 'value' is for relay scenarios only"),
        ({"instances": "channels.npz"}, "instances is for relay scenarios only"),
        ({"action_mode": "priced"}, "action_mode for ppo 'priced'"),
        ({"algo": "dqn"}, "dqn cannot learn actions in Box"),
    ],
)
def test_what_only_relays_have_is_refused(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        train(Antenna(), out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_pretrained_is_refused():
    with pytest.raises(InputError, match="pretrained is for relay scenarios only"):
        pretrained_agent(Antenna())
