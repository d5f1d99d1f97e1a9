"""How well `mpc` plays."""

import numpy as np
import pytest
from causal_cases import SWIPT

from ehrelay.baselines import make_rule, solve
from ehrelay.envs import Scenario
from ehrelay.evaluation import run_policy


def scores_bps(name, scenario, utility, episodes):
    policy = make_rule(name, scenario, utility)
    instances = [scenario.sample(5, episode=i) for i in range(episodes)]
    return np.array([run_policy(policy, each, scenario, utility).utility_bps for each in instances])


def test_mpc_beats_the_best_rule():
    scenario = Scenario.load("swipt")
    mpc_bps, lyapunov_bps = (scores_bps(name, scenario, "sum", 4).mean() for name in ("mpc", "lyapunov"))
    assert mpc_bps > lyapunov_bps


def test_under_min_mpc_serves_every_slot_and_is_far_ahead_of_the_best_relay():
    scenario = Scenario.load("swipt").replace(slots=6)
    mpc_bps, simple_bps = (scores_bps(name, scenario, "min", 6) for name in ("mpc", "best-relay"))
    assert mpc_bps.min() > 0 and mpc_bps.mean() > 1.2 * simple_bps.mean()


def test_under_min_mpc_comes_close_to_the_oracle_when_nothing_is_unknown():
    scenario = SWIPT.replace(slots=4, rician_k_db=80, renewable_std_w=0)
    instance = scenario.sample(3)
    played_bps = run_policy(make_rule("mpc", scenario, "min", reserve=0), instance, scenario, "min").utility_bps
    assert played_bps == pytest.approx(solve(instance, "exhaustive-gp", "min").utility_bps, rel=0.03)
