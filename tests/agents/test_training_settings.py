"""The order in which defaults, former defaults and a user's settings apply."""

from pathlib import Path

import pytest

from ehrelay.agents.config import DEFAULTS, LEARNED_MODES, resolve_config


def test_a_users_settings_come_after_the_defaults_and_a_mode_after_a_utility():
    assert [resolve_config("sac", None, False, None, mode, "min")["n_steps"] for mode in ("priced", "scaled")] == [6, 1]
    own = {"gamma": 0.5, "min": {"width": 7, "depth": 7}, "sum": {"tau": 0.7}, "priced": {"depth": 9}}
    config = resolve_config("sac", own, False, None, "priced", "min")
    assert [config[key] for key in ("gamma", "width", "depth", "tau")] == [0.5, 7, 9, 0.05]


@pytest.mark.parametrize(("outer", "inner"), [("min", "scaled"), ("scaled", "min")])
def test_a_table_inside_a_table_applies_to_both_together_and_comes_last(outer, inner):
    own = {"width": 1, "min": {"width": 2}, "scaled": {"width": 3}}
    own[outer][inner] = {"width": 4}
    tasks = [(mode, utility) for mode in ("priced", "scaled") for utility in ("sum", "min")]
    assert [resolve_config("ppo", own, False, None, *task)["width"] for task in tasks] == [1, 2, 3, 4]


@pytest.mark.parametrize("utility", ["sum", "min"])
@pytest.mark.parametrize(("algo", "mode"), [(algo, mode) for algo in LEARNED_MODES for mode in LEARNED_MODES[algo]])
def test_the_former_defaults_are_those_of_release_2(algo, mode, utility):
    released = Path(__file__).parents[1] / "data/release-2/defaults.toml"
    former = resolve_config(algo, None, False, None, mode, utility, former=True)
    assert former == resolve_config(algo, released, False, None, mode, utility, former=True)
    assert algo not in ("sac", "td3") or former["twins"] == 1
    assert not former.get("weather_spread")


def test_the_default_config_passes_as_a_users_file():
    assert resolve_config("td3", DEFAULTS, False, None) == resolve_config("td3", None, False, None)
