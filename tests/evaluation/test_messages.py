"""What a command writes to standard error: each warning once, and a progress bar only on a terminal."""

import sys
import warnings

import numpy as np
import pytest

from ehrelay.agents.cli import main as train
from ehrelay.evaluation import evaluate
from ehrelay.support.command_line import run_command


@pytest.mark.filterwarnings("always")
def test_a_command_gives_each_warning_once(capsys):
    def command():
        for text in "abab":
            warnings.warn(text, stacklevel=1)
        return 0

    assert run_command(command, "") == 0 and capsys.readouterr().err == "warning: a\nwarning: b\n"


def test_an_evaluation_gives_each_warning_once():
    def act(observation):
        with warnings.catch_warnings():  # which makes Python forget what it has shown
            warnings.warn("take care", stacklevel=1)
        return np.zeros(9)

    with pytest.warns(UserWarning) as caught:
        evaluate([act], episodes=4)
    assert [str(each.message) for each in caught] == ["take care"]


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_bars_are_only_for_a_terminal(is_terminal, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    evaluate(["random"], episodes=2, progress=True)
    assert ("episode/s" in capsys.readouterr().err) == is_terminal
    (tmp_path / "tiny.toml").write_text("[value]\nvalidation_episodes = 2")
    command = f"--set relays=1 slots=2 --algo value --steps 1 --jobs 1 --config {tmp_path / 'tiny.toml'}".split()
    for unit, more in {"step": [], "run": ["--seeds", "0"]}.items():
        assert train([*command, *more, f"--out={tmp_path / unit}"]) == 0
        assert (f"{unit}/s" in capsys.readouterr().err) == is_terminal
