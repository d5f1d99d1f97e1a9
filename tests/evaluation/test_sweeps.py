"""Grids, ranges, keys that move together, and the same weather at each point."""

import numpy as np
import pytest

from ehrelay.baselines.relay_task import RelayTask
from ehrelay.envs import InputError, Scenario
from ehrelay.envs.tasks.sweeps import make_sweep, parse_sweep
from ehrelay.evaluation import evaluate

SMALL = Scenario.load("swipt").replace(relays=2, slots=3, initial_j=3e-5)
RULE = "all-on,split=0.5,power=0.2"


@pytest.mark.parametrize(
    ("written", "axes"),
    [
        (" Positions_m=[[0,1]], [[2,3]],none", {"positions_m": [[[0, 1]], [[2, 3]], None]}),
        ("a=-10:20:15", {"a": [-10, 5, 20]}),
        ("a=0:0.3:0.1,1", {"a": [0, 0.1, 0.2, 0.3, 1]}),
        ("a=3:1:-1", {"a": [3, 2, 1]}),
        ("a=1:3", {"a": [1, 2, 3]}),
        ("a=1e-3:1e-1:x10", {"a": [0.001, 0.01, 0.1]}),
        ("a=pvlib:one.csv,C:/two.csv", {"a": ["pvlib:one.csv", "C:/two.csv"]}),
        ("a,b=1,2", {("a", "b"): [(1, 1), (2, 2)]}),
        ("a=1:2,b=[1,2],[3,4]", {("a", "b"): [(1, [1, 2]), (2, [3, 4])]}),
    ],
)
def test_what_can_be_written(written, axes):
    assert parse_sweep([written]) == axes


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("a=-10:5:20", "did you mean -10:20:5"),
        ("a=0:10:3", "end at the last value"),
        ("a=0:1:0", "first:last:step"),
        ("a=0:1:x10", "first:last:step"),
        ("a=0:1e9:1", "fewer than 10,000"),
        ("a=1,2,b=3", "a has 2, b has 1"),
        ("a=1,,2", "key=a,b,c"),
        ("a=1,2,a=3,4", "swept twice"),
    ],
)
def test_what_cannot(written, message):
    with pytest.raises(InputError, match=message):
        parse_sweep([written])


def test_a_range_that_matlab_would_read_otherwise_is_pointed_out():
    with pytest.warns(UserWarning, match="for steps of 10, write -30:20:10"):
        assert parse_sweep(["a=-30:10:20"]) == {"a": [-30, -10, 10]}


@pytest.mark.parametrize("sweep", [{("slots", "relays"): [1, 2]}, {"slots": []}, {"slots": 3}, ["slots"]])
def test_a_misshapen_sweep_from_python(sweep):
    with pytest.raises(InputError, match="sweep"):
        make_sweep(RelayTask(SMALL), sweep)


@pytest.mark.parametrize("utility", ["sum", "min"])
def test_each_point_of_a_grid_is_its_own_evaluation(utility):
    sizes = [(1, 4e-5), (2, [4e-5, 3e-5])]
    sweep = {"harvest_share": [0.0, 0.3], "relaying": ["two-way", "one-way"], ("relays", "capacity_j"): sizes}
    results = evaluate([RULE], SMALL, utility, 3, settings=["charge_efficiency=0.8"], sweep=sweep)
    assert results.manifest["changed"] == {"slots": 3, "initial_j": 3e-5, "charge_efficiency": 0.8}
    points = results.manifest["points"]
    assert len(points) == 8 == results.summary["rate_mbps"].nunique()
    assert points[1] == {"harvest_share": 0, "relaying": "two-way", "relays": 2, "capacity_j": [4e-5, 3e-5]}
    for point, rate_mbps in zip(points, results.summary["rate_mbps"], strict=True):
        alone = evaluate([RULE], SMALL.replace(charge_efficiency=0.8, **point), utility, 3)
        assert alone.summary["rate_mbps"][0] == rate_mbps


@pytest.mark.parametrize("sweep", [{"slots": [24, 48]}, {("slots", "start_s"): [(24, 0), (24, 3600)]}])
def test_a_sweep_on_measured_weather_compares_like_with_like(sweep):
    noons = []

    def watch(view):
        if view.time_s == 13 * 3600:
            noons.append(view.last_renewable_j)
        return np.ones(9)

    evaluate([watch], "solar", episodes=30, sweep=sweep)
    assert len(np.unique(noons[:30], axis=0)) == 30
    np.testing.assert_allclose(noons[:30], noons[30:], rtol=1e-9)
