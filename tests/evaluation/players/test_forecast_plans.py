"""What a solver finds or proves on a forecast is never reported of the episode."""

from dataclasses import replace

import numpy as np
import pytest

from ehrelay.baselines import solve
from ehrelay.envs import Scenario, simulate
from ehrelay.evaluation import evaluate, run_policy, with_options

SMALL = Scenario.load("swipt-uncertain").replace(relays=2, slots=3)


def own_solver(instance, utility):
    return solve(instance, "certified", utility, work_limit=1)


@pytest.mark.parametrize("utility", ["sum", "min"])
@pytest.mark.parametrize(
    "solver", ["certified,work_limit=1", "bb-gp", "bpso-gp", with_options(own_solver, offline=True)]
)
def test_the_solution_has_no_bound_and_the_replays_utility(solver, utility):
    instance = SMALL.sample(0, "test", 2)
    outcome = run_policy(with_options(solver, plan_on="forecast"), instance, SMALL, utility)
    solution = outcome.solution
    assert (solution.upper_bound_bps, solution.gap) == (None, None)
    assert solution.utility_bps == outcome.utility_bps == simulate(instance, solution.schedule).utility_bps(utility)
    assert solution.utility_bps != simulate(instance.predicted(), solution.schedule).utility_bps(utility)


def test_a_note_says_that_it_speaks_of_the_forecast():
    instance = SMALL.sample()
    instance = replace(instance, forecast_gains=instance.gains * np.array([1, 0, 1])[:, None, None])
    results = evaluate(["certified,plan_on=forecast", "certified"], SMALL, "min", instances=[instance], cache=False)
    assert results.episodes["utility_bps"].iloc[1] > 0
    (note,) = [note for note in results.notes if "0 for every schedule" in note]
    assert "on the forecast, min is 0 for every schedule" in note


def test_the_cache_keeps_the_forecasts_own_solution(tmp_path):
    """So it also answers for an episode whose truth is that forecast."""
    instance = SMALL.sample()
    evaluate(["certified,plan_on=forecast"], SMALL, instances=[instance], cache=tmp_path)
    cached, anew = (
        evaluate(["certified"], SMALL, instances=[instance.predicted()], cache=cache).episodes
        for cache in (tmp_path, False)
    )
    assert len(list(tmp_path.iterdir())) == 1
    for column in ("utility_bps", "upper_bound_bps"):
        assert cached[column].item() == anew[column].item()
