"""evaluate.py as users call it: agents, their own code, and bad input."""

import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ehrelay import evaluation
from ehrelay.agents.cli import main as train
from ehrelay.agents.run_folder import WEIGHTS_FILE, load_arrays, save_arrays
from ehrelay.envs import Scenario
from ehrelay.evaluation import run_policy, with_options
from ehrelay.evaluation.cli import main

ROOT = Path(__file__).parents[2]

OWN_CODE = """
import pathlib
import numpy as np
from ehrelay.baselines import Policy

def function(observation, level=1.0):
    return np.full(9, level)

def from_file(observation):
    return np.full(9, float(pathlib.Path("level.txt").read_text()))

def misshapen(observation):
    return np.zeros(2)

class Class(Policy):
    def __init__(self, scenario, level):
        self.action = np.full(3 * scenario.relays, level)

    def act(self, observation, view):
        return self.action

def factory(scenario, utility):
    return Class(scenario, 0.3)

class Model:
    def predict(self, observation, deterministic):
        return np.full(9, 0.3), None

ready, model, number = Class(type("S", (), {"relays": 3}), 0.3), Model(), 3
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder with the user's own code. The figures, which take most of the time, are tested apart."""
    (tmp_path / "mine.py").write_text(OWN_CODE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr("ehrelay.evaluation.running.cache.default_folder", lambda: tmp_path / "cache")
    monkeypatch.setattr("ehrelay.evaluation.report.files.write_report", lambda *_: None)
    yield
    sys.modules.pop("mine", None)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    pytest.importorskip("torch")
    out = tmp_path_factory.mktemp("trained") / "ppo"
    assert not train(["--scenario=swipt", "--set", "relays=2", "slots=3", "--algo=ppo", "--steps=64", f"--out={out}"])
    return out


def evaluate(options):
    return main(["--episodes=2", "--jobs=1", "--quiet", "--out=out", *options.split()])


def test_a_run_folder_brings_its_scenario_and_a_mismatch_is_shown(trained, capsys):
    shutil.copytree(trained, "ppo")
    assert evaluate("--policies random ppo") == 0
    printed = capsys.readouterr().out
    assert printed.startswith("swipt with 2 relays") and "trained with" not in printed
    scenario = Scenario.load("swipt").replace(relays=2, slots=3)
    alone = run_policy(trained, scenario.sample(0, "test", 1), scenario)
    assert pd.read_csv("out/episodes.csv")["utility_bps"][3] == pytest.approx(alone.utility_bps)
    assert evaluate("--policies ppo --utility min --set distance_m=4 --overwrite") == 0
    assert "ppo was trained with utility = sum (here min), distance_m = 5.0 (here 4.0)" in capsys.readouterr().out


def test_a_run_folder_is_known_by_its_content(trained, capsys):
    for name in ("seed-0", "seed-1"):
        shutil.copytree(trained, name)
    assert evaluate("--policies seed-*,pool=PPO") == 0
    assert "PPO (IQM of 2)" in capsys.readouterr().out
    journal, weights = Path("out/journal.jsonl").read_text(), Path("seed-1", WEIGHTS_FILE)
    save_arrays(weights, load_arrays(weights))
    assert evaluate("--policies seed-*,pool=PPO") == 0 and Path("out/journal.jsonl").read_text() == journal
    save_arrays(weights, {name: 2 * array for name, array in load_arrays(weights).items()})
    assert evaluate("--policies seed-*,pool=PPO") == 2
    assert "another version of the policy 'seed-1'" in capsys.readouterr().err


def test_a_users_own_zip():
    from stable_baselines3 import A2C

    from ehrelay.envs import TwoWayRelayEnv

    model = A2C("MlpPolicy", TwoWayRelayEnv("zigbee"), seed=0)
    model.save("own.zip")
    assert evaluate("--policies own.zip") == 0
    alone = run_policy(model, Scenario.load("zigbee").sample(0, "test", 0))
    assert pd.read_csv("out/episodes.csv")["utility_bps"][0] == pytest.approx(alone.utility_bps, rel=1e-5)


def test_each_form_of_own_code():
    forms = "mine:function,level=0.3 mine:Class,level=0.3 mine:factory mine:ready mine:model"
    assert evaluate(f"--policies {forms} mine:function,lookahead=2") == 0
    summary = pd.read_csv("out/summary.csv")
    assert summary["rate_mbps"][:5].nunique() == 1 and summary["rate_mbps"].nunique() == 2
    assert summary["saw_future"].tolist() == ["no"] * 5 + ["2 ahead"]


def test_own_code_that_reads_new_weights_is_another_policy():
    for level, code in (("0.3", 0), ("0.3", 0), ("0.5", 2)):
        Path("level.txt").write_text(level)
        assert evaluate("--policies mine:from_file") == code


def test_failed_episodes_give_exit_code_1(capsys):
    assert evaluate("--policies random mine:misshapen") == 1
    assert "mine:misshapen FAILED in 2 of 2" in capsys.readouterr().out
    assert pd.read_csv("out/episodes.csv")["error"][2].startswith("InputError: the action has shape (2,)")


def test_sweeps_of_words_and_lists():
    assert evaluate("--policies greedy --sweep fading=rician,Rayleigh") == 0
    assert pd.read_csv("out/summary.csv")["fading"].tolist() == ["rician", "rayleigh"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--policies gredy", "unknown policy 'gredy': did you mean 'greedy'?"),
        ("--policies runs/none", "existing run folder"),
        ("--policies .", "run.json"),
        ("--policies greedy,random", "spaces between policies"),
        ("--policies greedy greedy", "two policies are called 'greedy'"),
        ("--policies bpso-gp,round=3", "did you mean 'rounds'?"),
        ("--policies bpso-gp,rounds=3,rounds=4", "give rounds one value"),
        ("--policies bpso-gp,time_limit_s=-1", "time_limit_s = -1"),
        ("--policies bpso-gp,plan_on=guess", "truth, forecast"),
        ("--policies greedy,plan_on=forecast", "plan_on"),
        ("--policies pretrained,rounds=3", "label, pool"),
        ("--policies exhaustive-gp", "2^24"),
        ("--policies nowhere:act", "No module named 'nowhere'"),
        ("--policies mine:absent", "no attribute 'absent'"),
        ("--policies mine:number", "use a Policy"),
        ("--policies mine:function,levle=1", "levle"),
        ("--policies greedy --scenario swpit", "did you mean 'swipt'?"),
        ("--policies greedy --set distance=3", "did you mean 'distance_m'?"),
        ("--policies greedy --set distance_m=nan", "distance_m = nan"),
        ("--policies greedy --utility max", "sum, min"),
        ("--policies greedy --episodes 0", "episodes = 0"),
        ("--policies greedy --seed -1", "seed = -1"),
        ("--policies greedy --jobs 0", "jobs = 0"),
        ("--policies greedy --partition tset", "did you mean 'test'?"),
        ("--policies greedy --outage-mbps inf", "outage_mbps = inf"),
        ("--policies greedy --reference bpso-gp", "allowed: greedy"),
        ("--policies greedy --sweep distance_m", "key=a,b,c"),
        ("--policies greedy --sweep distance_m=1,-2", "distance_m = -2"),
        ("--policies greedy --sweep distance_m=1,1.0", "different values"),
        ("--policies greedy --sweep slots=1,2 --sweep slots=3", "swept twice"),
        ("--policies greedy --instances nowhere", "folder of .json"),
        ("--policies greedy --out mine.py", "cannot be used"),
        ("--policies greedy --out .", "already holds"),
        ("--policies bpso-gp --cache mine.py", "cannot be used"),
    ],
)
def test_bad_input(options, message, capsys):
    assert evaluate(options) == 2
    printed = capsys.readouterr()
    assert message in printed.err and printed.err.count("\n") == 1 and not printed.out
    assert not Path("out").exists()


def test_an_agent_of_another_size(capsys):
    from stable_baselines3 import A2C

    from ehrelay.envs import TwoWayRelayEnv

    A2C("MlpPolicy", TwoWayRelayEnv("zigbee")).save("own.zip")
    assert evaluate("--policies own.zip --set relays=5") == 2
    assert "relays" in capsys.readouterr().err and not Path("out").exists()


def test_a_bad_instance_file_stops_the_run_before_it_starts(capsys):
    Path("cases").mkdir()
    instance = Scenario.load("zigbee").sample(0)
    instance.save("cases/a.json")
    Path("cases/b.json").write_text(json.dumps(instance.to_dict() | {"initial_j": [1, -1, 1]}))
    assert evaluate("--policies greedy --instances cases") == 2
    assert "b.json: initial_j[1] = -1" in capsys.readouterr().err and not Path("out").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--policies random", "the policy 'greedy'"),
        ("--policies greedy --seed 1", "seed = 0, not 1"),
        ("--policies greedy --utility min", "utility = 'sum', not 'min'"),
        ("--policies greedy --set slots=3", "slots = 8, not 3"),
        ("--policies greedy --episodes 1", "episodes = 2, not 1"),
    ],
)
def test_a_folder_with_other_results(options, message, capsys):
    evaluate("--policies greedy")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    assert evaluate(options) == 2 and message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before
    assert evaluate(f"{options} --overwrite") == 0


@pytest.mark.parametrize("script", ["evaluate.py", "reproduce.py"])
def test_help_imports_nothing_heavy(script):
    done = subprocess.run([sys.executable, "-X", "importtime", ROOT / script, "--help"], capture_output=True, text=True)
    assert done.returncode == 0 and "--cluster" in done.stdout and "numpy" not in done.stderr


def test_a_models_options_and_notes_reach_the_table(capsys):
    from stable_baselines3 import A2C
    from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack

    from ehrelay.envs import TwoWayRelayEnv

    five = Scenario.load("zigbee").replace(relays=5)
    model = A2C("MlpPolicy", VecFrameStack(DummyVecEnv([lambda: TwoWayRelayEnv(five)]), 2), seed=0)
    model.save("stacked.zip")
    assert evaluate("--policies stacked.zip stacked.zip,frame_stack=2 --set relays=5") == 0
    printed, summary = capsys.readouterr(), pd.read_csv("out/summary.csv")
    (note,) = json.loads(Path("out/results.json").read_text())["notes"]
    assert "frame_stack=2" in note and note[:40] in printed.out and not printed.err
    assert summary["saw_future"].tolist() == ["3 ahead", "no"]
    alone = run_policy(with_options(model, frame_stack=2), five.sample(0, "test", 0), five)
    assert pd.read_csv("out/episodes.csv")["utility_bps"][2] == pytest.approx(alone.utility_bps, rel=1e-5)


def test_exported_schedules_come_back_as_a_policy_on_a_file_of_channels():
    gains = np.array([Scenario.load("swipt").sample(seed).gains[:5, :, :2] for seed in range(2)])
    np.savez("channels.npz", g1=gains[:, :, 0], g2=gains[:, :, 1])
    common = "--scenario swipt --instances channels.npz --sweep terminal_power_dbm=30,33"
    assert evaluate(f"--policies greedy {common} --export out/all.mat") == 0
    first = pd.read_csv("out/episodes.csv")
    assert (
        evaluate(
            "--policies out/all-terminal_power_dbm-1.mat --scenario swipt --instances channels.npz "
            "--set terminal_power_dbm=33 --out back"
        )
        == 0
    )
    back = pd.read_csv("back/episodes.csv")
    assert back["utility_bps"].tolist() == pytest.approx(first["utility_bps"][2:].tolist(), rel=1e-12)
    assert back["saw_future"][0] == "yes" and back["instance"].tolist() == ["channels.npz[0]", "channels.npz[1]"]


def test_results_print_on_a_windows_console(monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    print(evaluation.evaluate({"β−greedy": "greedy", "random": "random"}, episodes=2))
    assert evaluate("--policies greedy,label=β−greedy random --out α") == 0
    assert console.buffer.getvalue().count(b"\\u03b2-greedy  ") >= 2
