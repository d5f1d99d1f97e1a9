"""Every script in examples/ gives the result that it is meant to show. They run in this process, to save imports."""

import re
import runpy
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from ehrelay import evaluation
from ehrelay.envs import Scenario

EXAMPLES = Path(__file__).parent.parent / "examples"


class Ran(NamedTuple):
    """A script's variables, what it printed, and what its last `evaluate` returned."""

    names: dict
    printed: str
    results: evaluation.Results | None

    def rate(self, policy):
        """At each point of the sweep."""
        return self.results.summary.query("policy == @policy")["rate_mbps"].to_numpy()


@pytest.fixture
def ran(request, tmp_path, monkeypatch, capsys):
    """Runs the script that the test is named for, in an empty folder."""
    script, evaluate, results = EXAMPLES / f"{request.node.name.removeprefix('test_')}.py", evaluation.evaluate, [None]

    def recorded(*arguments, **options):
        results.append(evaluate(*arguments, **options))
        assert not results[-1].failed
        return results[-1]

    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr(sys, "argv", [str(script)])
    monkeypatch.setitem(vars(evaluation), "evaluate", recorded)
    names = runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed.strip()
    return Ran(names, printed, results[-1])


def test_each_example_has_a_test():
    assert not [script.name for script in EXAMPLES.glob("*.py") if f"test_{script.stem}" not in globals()]


def test_batched_policy(ran):
    assert ran.results.episodes.query("policy == 'FullestStore'")["batch"].max() > 100
    assert 0.7 < ran.rate("FullestStore") / ran.rate("best-relay") < 1


def test_clone_the_oracle(ran):
    assert ran.rate("clone") > 1.3 * ran.rate("random")


def test_decentralised_ppo(ran):
    """So few steps teach little, but each model must be played in its own way."""
    assert "local PPO (decentralised)" in ran.printed and "central PPO (" not in ran.printed
    assert min(ran.rate("local PPO"), ran.rate("central PPO")) > 0.65 * ran.rate("best-relay")


def test_discrete_modulation(ran):
    assert (ran.results.episodes["utility_bps"] % 1e6 == 0).all()
    assert ran.results.summary["of_bound"].iloc[-1] > 0.98
    assert ran.rate("certified,target_gap=0.01") > ran.rate("greedy") > ran.rate("best-relay")


def test_genetic_solver(ran):
    assert ran.rate("genetic") > 0.96 * ran.rate("bpso-gp") > ran.rate("greedy")


def test_hardware_impairments(ran):
    mild, strong = ran.rate("certified,target_gap=0.01")
    assert strong < 0.75 * mild
    assert (ran.results.summary.groupby("forwarding")["of_bound"].max() > 0.98).all()


def test_maskable_ppo(ran):
    assert ran.rate("MaskablePPO") > 0.9 * ran.rate("best-relay") and ran.results.summary["denied"][0] == 0


def test_matlab_round_trip(ran):
    played = next(ran.results.rows.schedules(0, "strongest.mat"))
    strongest = ran.names["scenario"].sample(0, "test", 0).gains.min(axis=1).argmax(axis=1)
    slots, relays = played.selected.nonzero()  # less those that could not pay
    assert len(slots) > 1 and (relays == strongest[slots]).all()
    assert 0.7 < ran.results.summary["of_bound"][0] < 1


def test_multi_agent(ran):
    """`random` makes about 4 Mbit/s of this scenario, and the bound is about 8."""
    assert 5.5 < float(ran.printed.split()[0]) < 8


def test_own_scenario(ran):
    assert list(Scenario.load("field.toml").capacity_j) == [2000, 2000, 500]
    assert ran.rate("best-relay") > 1.2 * ran.rate("all-on") > 0


def test_plain_ppo(ran):
    assert ran.rate("PPO") > 1.3 * ran.rate("random") and "other code" not in ran.printed


def test_plan_with_forks(ran):
    prices, rates_mbps = np.array(re.findall(r"price +(\S+), (\S+) Mbit/s", ran.printed), float).T
    assert prices[-1] == min(ran.names["PRICES"]) < prices[:-1].mean()  # energy is worth nothing after the last slot
    assert rates_mbps.mean() > 7


def test_recurrent_ppo(ran):
    assert ran.rate("recurrent PPO") > 1.2 * ran.rate("random")
    network, observations = ran.names["RecurrentNetwork"](2, 21, 8), ran.names["torch"].ones(2, 1, 21)
    *_, first, memory = network.step(observations[0], None)
    second = network.step(observations[1], memory)[2]
    assert first != second and network(observations)[2].tolist() == [
        pytest.approx(each.tolist()) for each in (first, second)
    ]


def test_restyle_a_figure(ran):
    two_relays, four_relays = (line.get_ydata() for line in ran.names["axes"].lines[:2])
    assert (np.diff(two_relays) < 0).all() and (four_relays < two_relays).all()
    assert Path("outage.pdf").read_bytes().startswith(b"%PDF")


def test_shape_the_reward(ran):
    shaped, best_relay = ran.results.outage(2.0)["outage"]
    assert shaped < best_relay and "outage" in ran.printed
    env = ran.names["shaped_env"]()
    env.reset(seed=0)
    assert env.step(np.ones(env.action_space.shape))[1] == -env.penalty  # at the highest price, nobody forwards


def test_train_with_sb3(ran):
    assert ran.rate("priced.zip") > 1.05 * ran.rate("best-relay")


def test_tune_with_optuna(ran):
    trials = ran.names["study"].trials
    best = max(trials, key=lambda trial: trial.value)
    assert len({trial.value for trial in trials}) == len(trials)
    assert ran.results.manifest["policies"][0]["source"] == f"runs/trial-{best.number}"
    assert ran.rate("tuned") > 0.99 * ran.rate("untrained")
