"""The order in which defaults, former defaults and a user's settings apply."""

import re
from collections import UserDict
from pathlib import Path

import pytest
from quick_training import SMALL, quick

from ehrelay.agents.config import DEFAULTS, LEARNED_MODES, Abilities, resolve_config
from ehrelay.envs import InputError

pytestmark = pytest.mark.filterwarnings("ignore:these settings have no effect")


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


def test_any_mapping_serves_as_a_config_and_as_a_table():
    config = resolve_config("ppo", UserDict(width=5, min=UserDict(depth=1)), False, None, "priced", "min")
    assert (config["width"], config["depth"]) == (5, 1)


@pytest.mark.parametrize("path", ["sum.min", "min.min", "priced.scaled", "min.scaled.sum"])
def test_a_table_that_applies_to_no_run_is_refused(path, tmp_path):
    (tmp_path / "my.toml").write_text(f"[ppo.{path}]\nwidth = 5")
    with pytest.raises(InputError, match=f"{path} applies to no run"):
        resolve_config("ppo", tmp_path / "my.toml", False, None)


@pytest.mark.parametrize(
    ("algo", "mode", "own", "named"),
    [
        ("ppo", "priced", {"min": {"width": 5}}, "[ppo.min]"),
        ("ppo", "priced", {"sum": {"scaled": {"width": 5}}}, "[ppo.sum.scaled]"),
        ("dqn", "discrete", {"priced": {"width": 5}}, "[dqn.priced]"),
        ("sac", "scaled", {"tether": 0.5}, "tether"),
        ("td3", "priced", {"tether": 0.5, "network": "mlp"}, "tether"),
        ("ppo", "discrete", {"log_std_init": 0.0}, "log_std_init"),
        ("value", "scaled", {"level_weight": 0.5}, "level_weight"),
    ],
)
def test_a_setting_with_no_effect_on_this_run_is_named(algo, mode, own, named):
    with pytest.warns(UserWarning, match=f"no effect.*: {re.escape(named)}"):
        resolve_config(algo, own, False, None, mode, "sum")


def test_varied_weather_without_a_trace_is_named(tmp_path):
    with pytest.warns(UserWarning, match="no effect.*weather_spread"):
        quick(tmp_path, scenario=SMALL, config={"weather_spread": 0.5}, steps=1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("algo", "mode"), [(algo, mode) for algo in LEARNED_MODES for mode in LEARNED_MODES[algo]])
def test_a_runs_own_settings_given_again_get_no_note(algo, mode):
    plain = Abilities(varies_weather=False)
    config = resolve_config(algo, None, False, None, mode, "min", abilities=plain)
    assert resolve_config(algo, config | {"min": {mode: {}}}, False, None, mode, "min", abilities=plain) == config
