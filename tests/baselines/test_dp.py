"""`dp` reaches known optima, and says what it cannot model."""

from dataclasses import replace

import numpy as np
import pytest
from causal_cases import SWIPT, play
from usual_systems import USUAL

from ehrelay.baselines import RULES, make_rule, solve
from ehrelay.baselines.causal.registry import RULE_NAMES
from ehrelay.envs import InputError
from ehrelay.evaluation import run_policy


@pytest.mark.parametrize("utility", ["sum", "min"])
@pytest.mark.parametrize("changes", [{}, {"relays": 1}, {"relaying": "one-way", "harvest_share": 0.3}])
def test_dp_reaches_the_oracle_when_nothing_is_unknown(utility, changes):
    scenario = SWIPT.replace(slots=4, rician_k_db=80, renewable_std_w=0, **changes)
    instance = scenario.sample(3)
    oracle_bps = solve(instance, "exhaustive-gp", utility).utility_bps
    dp = make_rule("dp", scenario, utility, grid=64, samples=4, **({"levels": 48} if utility == "min" else {}))
    played_bps = run_policy(dp, instance, scenario, utility).utility_bps
    assert played_bps == pytest.approx(oracle_bps, rel=0.01 if utility == "sum" else 0.04)  # a level or two


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"relays": 3}, "relays = 3"),
        ({"fading_correlation": 0.5}, "fading_correlation = 0.5"),
        ({"doppler_hz": 1.0}, "doppler_hz = 1"),
        ({"gain_error_db": 1.0}, "gain_error_db = 1"),
        ({"gain_delay_slots": 1}, "gain_delay_slots = 1"),
        ({"renewable": "trace", "trace_path": "pvlib:723170TYA.CSV"}, "weather"),
        ({"slots": 50_000}, "slots = 50000"),
    ],
)
def test_dp_says_what_it_cannot_model(changes, reason):
    with pytest.raises(InputError, match=f"dp .*{reason}"):
        make_rule("dp", SWIPT.replace(**changes))
    assert set(RULE_NAMES) - set(RULES) == {"dp"}


@pytest.mark.parametrize("p", [0.1, 0.5])
def test_dp_finds_the_optimum_of_a_refilled_battery(p):
    """In the i-th slot after a refill it spends max(0, μ·p·(1 − p)^i − 1), with μ such that these add up to 10."""
    keys = {"relays": 1, "slots": 60, "forwarding": "decode", "power_splitting": False, "mean_gains_db": [20.0, 0.0]}
    refills = {"capacity_j": 10.0, "initial_j": 10.0, "renewable_max_w": 10.0, "renewable_probability": p}
    scenario = USUAL["bursts"].replace(**keys, **refills)
    never_refilled = replace(scenario.sample(0), renewable_w=np.zeros((60, 1)))
    spent_j = play(make_rule("dp", scenario), scenario, never_refilled)["consumed_j"][:, 0]
    chances = p * (1 - p) ** np.arange(60)  # that a slot is the i-th after a refill
    assert chances @ np.log2(1 + spent_j) / 2 == pytest.approx({0.1: 0.3466, 0.5: 1.0157}[p], rel=0.01)
