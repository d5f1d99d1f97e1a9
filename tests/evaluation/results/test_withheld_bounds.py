"""One episode that refutes a claim of monotony takes every bound of the run that rests on such a claim."""

import dataclasses

import pandas as pd
import pytest
from own_systems import Amplify, Distorted, fair

from ehrelay import baselines
from ehrelay.baselines.solution import NOT_MONOTONE
from ehrelay.envs import Scenario
from ehrelay.evaluation import BoundError, evaluate, load_results, plot_rate

SMALL = Scenario.load("swipt").replace(relays=2, slots=2, max_selected=1)
OWN = SMALL.replace(forwarding=Amplify())
POLICIES = {"rule": "best-relay,split=0.5,power=0.5", "certified": "certified,target_gap=0.2"}
REFUTATIONS = {
    "said": {"upper_bound_bps": None, "note": f"no bound: {NOT_MONOTONE}"},
    "passed": {"upper_bound_bps": 1.0},
}


@pytest.fixture
def refute(monkeypatch):
    """Call it to have the solver's answer changed in episode 1, wherever the link is not a `Distorted` one."""
    solve, gains = baselines.solve, SMALL.sample(0, "test", 1).gains

    def arm(how, links=(Amplify, str)):
        def solving(instance, *arguments, **options):
            solution = solve(instance, *arguments, **options)
            chosen = type(instance.constants.forwarding) in links and (instance.gains[0, 0, 0] == gains[0, 0, 0])
            return dataclasses.replace(solution, **REFUTATIONS[how]) if chosen else solution

        monkeypatch.setattr(baselines.solvers, "solve", solving)

    return arm


def has_bound(results):
    bounds = [results.episodes["upper_bound_bps"], results.summary["of_bound"], results.summary["bound_mbps"]]
    return any(each.notna().any() for each in bounds) or "of the bound" in str(results)


@pytest.mark.parametrize("how", REFUTATIONS)
def test_stored_and_cached_bounds_go_once_a_later_episode_refutes_the_claim(refute, how, tmp_path):
    refute(how)
    run = {"cache": tmp_path / "cache", "report": False}
    assert has_bound(evaluate(POLICIES, OWN, episodes=1, out=tmp_path / "out", **run))
    resumed = evaluate(POLICIES, OWN, episodes=3, out=tmp_path / "out", **run)
    cached = evaluate(POLICIES, OWN, episodes=3, **run)
    assert cached.episodes.query("policy == 'certified'")["cached"].all()
    for results in (resumed, cached, load_results(tmp_path / "out")):
        assert not has_bound(results)
        assert results.notes[0].startswith("Every bound is withheld") and "episode 1" in results.notes[0]
    assert pd.read_csv(tmp_path / "out" / "episodes.csv")["upper_bound_bps"].isna().all()
    assert "upper bound" not in [line.get_label() for line in plot_rate(resumed).axes[0].lines]


def test_so_it_is_under_an_own_utility_and_with_given_instances(refute):
    refute("passed")
    assert not has_bound(evaluate(POLICIES, SMALL, fair, episodes=2, cache=False))
    instances = [SMALL.sample(0, "test", 0), OWN.sample(0, "test", 1)]
    assert not has_bound(evaluate(POLICIES, SMALL, instances=instances, cache=False))


def test_a_sweep_keeps_only_the_bounds_that_need_no_claim(refute):
    refute("said", links=[Amplify])
    results = evaluate(
        POLICIES, SMALL, episodes=2, sweep={"forwarding": [Distorted(), "decode", Amplify()]}, cache=False
    )
    assert list(results.summary.dropna(subset="of_bound")["forwarding"].unique()) == ["decode"]
    assert "Every bound at forwarding = own_systems.Distorted or own_systems.Amplify is withheld" in results.notes[0]


def test_a_built_in_link_above_its_bound_stays_an_error_beside_an_own_one(refute):
    refute("passed")
    with pytest.raises(BoundError, match="at forwarding = amplify"):
        evaluate(POLICIES, SMALL, episodes=2, sweep={"forwarding": [Amplify(), "amplify"]}, cache=False)
