"""`ehrelay-train`: what it records, refuses and prints."""

import subprocess
import sys

import pytest
from quick_training import QUICK, SMALL, mean_utility_bps

from ehrelay.agents import load_agent, train
from ehrelay.agents.cli import main
from ehrelay.agents.run_folder import Run
from ehrelay.agents.verdict import Verdict
from ehrelay.baselines import make_rule
from ehrelay.envs import Scenario
from ehrelay.envs.tasks.score import Score
from ehrelay.support.units import PrintedUnit


def test_the_command_records_what_evaluation_needs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my.toml").write_text("[PPO]\r\nrollout_steps = 16\r\nwidth = 5\r\n[sac]\r\nwidth = 7\r\n", "utf-16")
    argv = "--scenario swipt --utility min --set relays=1 slots=2 --lookahead 2 --steps 3e1 --seed 4 --config my.toml"
    assert main(argv.split()) == 0
    folder = "runs/swipt-min-ppo-4"
    run = Run.load(folder)
    assert Scenario.from_dict(run.scenario) == Scenario.load("swipt").replace(relays=1, slots=2)
    assert (run.utility, run.seed, run.steps, run.network["hidden"][0]) == ("min", 4, 30, 5)
    assert run.command.endswith(argv)
    assert load_agent(folder, "swipt").lookahead == 2
    assert folder in capsys.readouterr().out
    assert main([*argv.split(), "--action-mode", "scaled"]) == 0
    assert (run.action_mode, Run.load("runs/swipt-min-scaled-ppo-4").action_mode) == ("priced", "scaled")


@pytest.mark.parametrize(
    ("argv", "config", "words"),
    [
        ("--algo ppp", "", "did you mean 'ppo'"),
        ("--steps -5", "", "steps = -5"),
        ("--steps nan", "", "steps = nan"),
        ("--seed -1", "", "seed = -1"),
        ("--utility max", "", "utility 'max'"),
        ("--set relay=2", "", "did you mean 'relays'"),
        ("--lookahead -1", "", "lookahead = -1"),
        ("--algo value --lookahead 1", "", "lookahead = 1"),
        ("--algo dqn --action-mode priced", "", "allowed: discrete"),
        ("--algo sac --action-mode discrete", "", "allowed: priced, scaled"),
        ("--algo value --action-mode priced", "", "leave it out"),
        ("--algo dqn --set relays=9", "", "at most 8 relays"),
        ("--action-mode discrete", "[ppo]\nnetwork = 'shared'", 'use "mlp"'),
        ("--instances none.npz", "", "none.npz"),
        ("", "[ppo.scaeld]\ngamma = 1", "did you mean 'scaled'"),
        ("--algo value --stock", "", "use ppo, sac, td3"),
        ("--algo value --set slots=1", "", "slots = 1"),
        ("--set renewable=trace trace_path=none.csv", "", "none.csv"),
        ("--algo sac --steps 1e9", "[sac]\nbuffer_size = 1e9", "buffer_size = 1,000,000,000"),
        ("", "[ppo]\nlearning_rat = 0.1", "did you mean 'learning_rate'"),
        ("", "[ppo]\ngamma = 2", "gamma = 2"),
        ("", "[ppo]\nlearning_rate = \"__import__('os')\"", "use a finite number"),
        ("", "[ppo]\n[sac]\ntau = 0", "tau = 0"),
        ("", "[pop]\ngamma = 1", "did you mean 'ppo'"),
        ("", "gamma = 1", "outside a section"),
        ("", "format = 2\n[ppo]", "format = 2"),
        ("--stock", "[ppo]\ngamma = 1", "no [stock-ppo] section"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(tmp_path, capsys, argv, config, words):
    (tmp_path / "my.toml").write_text(config)
    extra = ["--config", str(tmp_path / "my.toml")] if config else []
    assert main([*argv.split(), *extra, "--out", str(tmp_path / "run")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
    assert not (tmp_path / "run").exists()


def test_training_ends_with_its_score_beside_those_of_best_relay_and_untrained(tmp_path, capsys):
    run = train(SMALL, out=tmp_path, config=QUICK["ppo"], action_mode="scaled", steps=1)
    agent, rule = run.progress["validation_utility_bps"], mean_utility_bps(make_rule("best-relay", SMALL), SMALL, 8)
    expected = (
        f"scores {agent / 3e6:.4g} Mbit/s as its mean sum rate,\nand best-relay {rule / 3e6:.4g}: the agent is BEHIND"
    )
    printed, untrained = capsys.readouterr().err, mean_utility_bps(make_rule("untrained", SMALL), SMALL, 8)
    assert expected in printed
    assert f"untrained scores {untrained / 3e6:.4g}: the agent is BEHIND" in printed


def test_the_gain_over_best_relay_is_told_from_the_gain_of_learning():
    rules = {", and best-relay": 4e3, ", and untrained": 5e3}
    verdict = Verdict(6e3, rules, Score("sum", "rate"), PrintedUnit("kbit/s", 1e3), "rate", episodes=8)
    assert "best-relay 4 (+50.0% for the agent)" in str(verdict)
    assert "untrained 5 (+20.0% for the agent)" in str(verdict)
    assert "%" not in str(verdict._replace(rules=dict.fromkeys(rules, 0.0)))
    assert str(verdict._replace(score=Score("delay", "delay", lower_is_better=True))).count("BEHIND") == 2


def test_help_imports_nothing_heavy():
    code = "import sys, ehrelay.agents.cli; sys.exit(bool({'torch', 'numba', 'numpy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
