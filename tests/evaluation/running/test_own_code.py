"""The user's link and utility are known by what they compute, wherever their parameters are kept."""

import importlib
import sys
from pathlib import Path

import numpy as np
import pytest

from ehrelay.agents.cli import main as train_main
from ehrelay.agents.run_folder import Run
from ehrelay.baselines import solve, solve_selection
from ehrelay.envs import InputError, Scenario, TwoWayRelayEnv
from ehrelay.evaluation import evaluate
from ehrelay.evaluation.cli import main as evaluate_main

SMALL = Scenario.load("swipt").replace(relays=2, slots=3, max_selected=1)
FLAGS = ["--scenario", "swipt", "--quiet", "--jobs", "1", "--set", "relays=2", "slots=3", "max_selected=1"]
POLICIES = ["greedy", "certified,target_gap=0.01"]
GREEDY_BPS, BOUND_BPS = {0: 7.573e6, 0.4: 3.867e6}, {0: 8.628e6, 0.4: 4.897e6}  # by κ

MINE = """
import json, os, pathlib, types
import numpy as np
from scipy.stats import norm
import settings

KAPPA = 0.0
TABLE = {"radio": [np.zeros(2)]}
SHARED = types.SimpleNamespace(kappa=0.0)

class Link:
    monotone = True
    in_class = 0.0

    def __init__(self, kappa=0.0):
        self.given, self.cfg = kappa, settings

    def kappa(self):
        return self.given

    def rate_bps(self, constants, gains, direct_gain, split, power_w):
        up = np.reshape(constants.sent_power_w, (2, 1)) * gains * split[..., None, :] / constants.relay_noise_w
        snr = np.minimum(up[..., ::-1, :], gains * power_w[..., None, :] / constants.terminal_noise_w).max(-1)
        return constants.rate_hz * np.log2(1 + snr / (1 + self.kappa() ** 2 * snr))

class Reading(Link):
    def __init__(self, way):
        self.way = way

    def kappa(self):
        return globals()[self.way]()

def constant():
    return KAPPA

def imported_late():
    from settings import LATE
    return LATE

def variable():
    return float(os.environ.get("MY_KAPPA", 0))

def class_attribute():
    return Link.in_class

def nested_array():
    return TABLE["radio"][0][1]

def namespace():
    return SHARED.kappa

def default_argument(kappa=0.0):
    return kappa

def function_attribute():
    return getattr(function_attribute, "kappa", 0.0)

def json_file():
    return json.loads(pathlib.Path("kappa.json").read_text())

class Configured(Link):
    def __init__(self):
        self.cfg = settings

    def kappa(self):
        return self.cfg.KAPPA

class Queue(Link):
    waiting = 0.0

    def rate_bps(self, *slot):
        rate_bps = super().rate_bps(*slot) + self.waiting
        self.waiting = 0.1 * float(rate_bps.mean())
        return rate_bps

class Negative(Link):
    def rate_bps(self, *slot):
        return super().rate_bps(*slot) - 1e5

weak, strong = Link(0.1), Link(0.4)

def normal(rate_bps):
    return 1e6 * norm.cdf(rate_bps.sum(-1) / 1e6)

def running(rate_bps):
    return np.cumsum(rate_bps.sum(-1), axis=-1)

def raising(observation):
    return 1 / 0
"""


def restart():
    """Forget the user's modules, as a new process would."""
    for name in ("mine", "settings"):
        sys.modules.pop(name, None)
    importlib.invalidate_caches()
    return importlib.import_module("mine")


def edit(file, old, new):
    assert old in Path(file).read_text()
    Path(file).write_text(Path(file).read_text().replace(old, new))
    return restart()


@pytest.fixture(autouse=True)
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("MY_KAPPA", "0")
    monkeypatch.setattr("ehrelay.evaluation.report.files.write_report", lambda *_: None)
    Path("mine.py").write_text(MINE)
    Path("settings.py").write_text("KAPPA = 0.0\nLATE = 0.0\n")
    Path("kappa.json").write_text("0.0")
    Path("tiny.toml").write_text("[ppo]\nsteps = 24\nrollout_steps = 24\nvalidation_episodes = 2\nwidth = 4")
    yield restart()
    for name in ("mine", "settings"):
        sys.modules.pop(name, None)


def run(link, policies=POLICIES, **options):
    return evaluate(policies, SMALL.replace(forwarding=link), episodes=2, cache="cache", **options)


def assert_played_with(kappa, results):
    means = results.episodes.groupby("policy")[["utility_bps", "upper_bound_bps"]].mean() / SMALL.slots
    assert means["utility_bps"]["greedy"] == pytest.approx(GREEDY_BPS[kappa], rel=1e-3)
    assert means["upper_bound_bps"].max() == pytest.approx(BOUND_BPS[kappa], rel=1e-2)


def test_workers_play_the_value_that_the_caller_set_and_the_cache_keeps_it_apart(mine):
    mine.KAPPA = 0.4
    assert_played_with(0.4, run(mine.Reading("constant"), jobs=2))
    assert_played_with(0.4, run(mine.Reading("constant")))
    mine.KAPPA = 0.0
    assert_played_with(0, run(mine.Reading("constant")))


CHANGES = {
    "imported_late": lambda mine, patch: edit("settings.py", "LATE = 0.0", "LATE = 0.4"),
    "variable": lambda mine, patch: patch.setenv("MY_KAPPA", "0.4"),
    "class_attribute": lambda mine, patch: setattr(mine.Link, "in_class", 0.4),
    "nested_array": lambda mine, patch: mine.TABLE["radio"][0].fill(0.4),
    "namespace": lambda mine, patch: setattr(mine.SHARED, "kappa", 0.4),
    "default_argument": lambda mine, patch: setattr(mine.default_argument, "__defaults__", (0.4,)),
    "function_attribute": lambda mine, patch: setattr(mine.function_attribute, "kappa", 0.4),
    "json_file": lambda mine, patch: Path("kappa.json").write_text("0.4"),
    "in_a_kept_module": lambda mine, patch: edit("settings.py", "KAPPA = 0.0", "KAPPA = 0.4"),
}


def link_of(way):
    mine = sys.modules["mine"]
    return mine.Configured() if way == "in_a_kept_module" else mine.Reading(way)


@pytest.mark.parametrize("way", CHANGES)
def test_a_changed_parameter_is_noticed_by_the_folder_and_the_cache(way, mine, monkeypatch):
    assert_played_with(0, run(link_of(way), out="out"))
    CHANGES[way](mine, monkeypatch)
    with pytest.raises(InputError, match="other parameters or code of forwarding"):
        run(link_of(way), out="out")
    assert_played_with(0.4, run(link_of(way), out="new"))


def test_a_value_that_workers_cannot_get_is_refused(mine):
    mine.function_attribute.kappa = 0.4
    with pytest.raises(InputError, match="forwarding gives other values on a worker"):
        run(mine.Reading("function_attribute"), ["random"], jobs=2)


def test_a_policy_that_acts_otherwise_on_workers_is_refused(mine):
    late = "def act(observation, at):\n    return np.full(6, 0.5 - at * function_attribute())\n\nweak, strong"
    edit("mine.py", "weak, strong", late).function_attribute.kappa = 0.4
    with pytest.raises(InputError, match="acts otherwise on a worker"):
        evaluate(["mine:act,label=p"], SMALL, episodes=2, jobs=2, sweep={"p.at": [0, 1]})


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("class Link:", "# my link\nclass Link:"),
        (
            "    def kappa(self):\n        return self.given",
            '    def kappa(self):\n        "κ"\n        return (self.given)',
        ),
        ("weak, strong", "def unused():\n    return 1\n\nweak, strong"),
    ],
)
def test_a_harmless_edit_keeps_the_folder_and_the_stored_bound(old, new, mine):
    first = run(mine.strong, out="out")
    edited = edit("mine.py", old, new).strong
    assert run(edited, out="out").episodes.equals(first.episodes)
    assert run(edited).episodes["cached"].tolist() == [False, False, True, True]


def test_a_utility_that_uses_scipy_goes_on(mine):
    first = evaluate(["random"], SMALL, mine.normal, episodes=2, out="out").episodes
    np.random.seed(5)
    assert evaluate(["random"], SMALL, restart().normal, episodes=2, out="out").episodes.equals(first)


def test_a_link_or_utility_that_ties_slots_together_is_refused_everywhere(mine):
    for scenario, utility in ((SMALL.replace(forwarding=mine.Queue()), "sum"), (SMALL, mine.running)):
        for use in (
            lambda s, u: evaluate(["random"], s, u, episodes=1),
            lambda s, u: TwoWayRelayEnv(s, u),
            lambda s, u: solve(s.sample(), "certified", u),
            lambda s, u: solve_selection(s.sample(), np.eye(3, 2), u, inner="grid"),
        ):
            with pytest.raises(InputError, match="a slot's value must depend on that slot alone"):
                use(scenario, utility)


def test_errors_in_own_code_name_their_cause(mine):
    with pytest.raises(InputError, match="returned -100000: a rate must be finite and at least 0"):
        run(mine.Negative(), ["random"])
    with pytest.raises(InputError, match="'mine:Link,n=100' is not allowed: module:name takes no arguments"):
        SMALL.with_settings(["forwarding=mine:Link,n=100"])
    with pytest.warns(UserWarning, match="failed"):
        error = evaluate(["mine:raising"], SMALL, episodes=1).episodes["error"][0]
    assert f"(mine.py, line {MINE.count(chr(10))})" in error


def test_an_experiment_over_own_links_plays_one_point_and_refuses_an_edited_formula(capsys):
    command = [*FLAGS, "--config", "tiny.toml", "--sweep", "forwarding=mine:weak,mine:strong", "--out", "runs"]
    assert train_main([*command, "--seeds", "0"]) == 0
    assert evaluate_main([*FLAGS, "forwarding=mine:strong", "--policies", "runs", "--episodes", "1"]) == 0
    edit("mine.py", "** 2 * snr", "** 3 * snr")
    assert train_main([*command, "--seeds", "1"]) == 2
    assert "differed in the object's parameters or code" in capsys.readouterr().err


def test_each_point_of_a_sweep_of_the_default_utility_trains_on_its_own():
    assert train_main([*FLAGS, "--config", "tiny.toml", "--sweep", "default_utility=sum,min", "--out", "runs"]) == 0
    assert [Run.load(f"runs/default_utility-{name}/seed-0").utility for name in ("sum", "min")] == ["sum", "min"]
    with pytest.raises(InputError, match="a run has one utility"):
        evaluate(["random"], SMALL, sweep={"default_utility": ["sum", "min"]})
