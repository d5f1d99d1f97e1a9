"""Training settings: the defaults in `config.toml`, overridden by a user's file or mapping, and checked."""

import inspect
import json
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..baselines.families import utility_names
from ..support.errors import InputError, check_choice, check_integer, check_number, python_value, unknown
from ..support.files import check_format, read_toml

FORMAT = 1
DEFAULTS = Path(__file__).with_name("config.toml")
FORMER_DEFAULTS = DEFAULTS.with_name("former_defaults.toml")
# The action modes that each algorithm can learn in. The first suits it best, and is its default.
LEARNED_MODES = {
    "ppo": ("priced", "scaled", "discrete"),
    "sac": ("priced", "scaled"),
    "td3": ("priced", "scaled"),
    "dqn": ("discrete",),
    "value": ("scaled",),
}

Config = dict[str, Any]  # a section of the TOML file, whose values are numbers and texts
OWN_SECTION = "learner"  # that of the user's own learner
_LOOP_KEYS = ("steps", "round_steps", "validation_episodes", "threads")


class Abilities(NamedTuple):
    """What a run can use: a network that the relays share, and varied copies of a trace's weather."""

    shares_network: bool = True
    varies_weather: bool = True


_share = partial(check_number, high=1.0)
_positive = partial(check_number, above=True)


def _count(low: int, high: float) -> Callable[[str, object], int]:
    return partial(check_integer, low=low, high=high)


_any_count = _count(1, 10_000)
# A key that is not listed takes a number of its default's kind: `_any_count`, or a float from 0.
_CHECKS: dict[str, Callable[[str, object], object]] = {
    "steps": _count(1, 1e12),
    "round_steps": _count(1, 1e12),
    "n_envs": _count(1, 1e5),
    "gradient_steps": _count(1, 1e5),
    "buffer_size": _count(1, 1e12),
    "threads": _count(1, 256),
    "validation_episodes": _count(1, 1e6),
    "network": partial(check_choice, allowed=("shared", "mlp")),
    "width": _count(1, 4096),
    "depth": _count(1, 16),
    "learning_rate": partial(_positive, high=1.0),
    "final_learning_rate_share": _share,
    "gamma": _share,
    "gae_lambda": _share,
    "clip_range": _positive,
    "max_grad_norm": _positive,
    "log_std_init": partial(check_number, low=-10.0, high=2.0),
    "weather_spread": partial(check_number, high=2.0),
    "batch_size": _count(2, 1e6),
    "rollout_steps": _count(2, 1e7),
    "n_steps": _count(1, 1000),
    "tau": partial(_positive, high=1.0),
    "learning_starts": _count(0, 1e12),
    "initial_ent_coef": _positive,
    "exploration_fraction": partial(_positive, high=1.0),
    "exploration_final_eps": _share,
    "merge": _share,
    "wander": _share,
    "trace": _share,
    "averaging": partial(_positive, high=1.0),
}


def _own_value(learner: type, key: str, value: object) -> tuple[str, object]:
    """A keyword of the learner's class as the class spells it, and the value as `run.json` will give it back."""
    named = list(inspect.signature(learner).parameters.values())[2:]  # after make_envs and seed
    names = [each.name for each in named if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)]
    if key not in names:
        key = next((name for name in names if name.lower() == key.lower()), key)  # a file's keys are in lower case
    takes_any = any(each.kind is each.VAR_KEYWORD for each in named)
    if key in ("make_envs", "seed", "stock") or not (key in names or takes_any):
        raise unknown(f"config key of {learner.__name__}", key, dict.fromkeys([*names, *_LOOP_KEYS]))
    try:
        return key, json.loads(json.dumps(python_value(value), allow_nan=False))
    except (TypeError, ValueError):
        raise InputError(f"{key} = {value!r:.60} cannot be recorded: use finite numbers, texts and lists") from None


def learner_keywords(learner: type, config: Config) -> Config:
    """What the user's class is given of a run's settings: its own keys, and those of the loop that it names."""
    named = inspect.signature(learner).parameters
    return {key: value for key, value in config.items() if key not in _LOOP_KEYS or key in named}


def _checked(
    section: Mapping[str, object], defaults: Config, learner: type | None = None, within: tuple[str, ...] = ()
) -> Config:
    """The section's values, with a table for each utility or action mode that has settings of its own."""
    values: Config = {}
    for key, value in section.items():
        if isinstance(value, Mapping):
            utilities = utility_names()
            path = (*within, check_choice("config table", key, (*utilities, *LEARNED_MODES["ppo"])))
            if any((outer in utilities) == (key in utilities) for outer in within):
                raise InputError(
                    f"the table {'.'.join(path)} applies to no run, since a run has one utility and one action mode: "
                    f"make {key} a table of its own"
                )
            values[key] = _checked(value, defaults, learner, path)
        elif key in _plain(defaults):
            by_kind = _any_count if isinstance(defaults[key], int) else check_number
            values[key] = _CHECKS.get(key, by_kind)(key, value.strip().lower() if isinstance(value, str) else value)
        elif learner is None:
            raise unknown("config key", key, _plain(defaults))
        else:
            values.update([_own_value(learner, key, value)])
    return values


def _other_tables(section: Config, name: str, *applying: str) -> Iterator[str]:
    """The names of the section's tables that are for another utility or action mode."""
    for key, value in section.items():
        if isinstance(value, dict):
            yield from _other_tables(value, f"{name}.{key}", *applying) if key in applying else [f"[{name}.{key}]"]


def _idle_keys(config: Config, action_mode: str, utility: str, abilities: Abilities) -> dict[str, str]:
    """The keys that such a run does not read, each with what it would need."""
    needs = {
        "tether": (config.get("network") == "shared", 'network = "shared"'),
        "log_std_init": (action_mode != "discrete", "continuous actions"),
        "weather_spread": (abilities.varies_weather, 'renewable = "trace", and no wrapper'),
        "level_weight": (utility == "min", "the utility min"),
    }
    return {key: need for key, (is_met, need) in needs.items() if not is_met}


def _plain(section: Config, *tables: str) -> Config:
    """The section's own values, overridden by each of these tables in turn, and then by those inside them."""
    values: Config = {}
    parts = [section]
    while parts:
        values |= {key: value for part in parts for key, value in part.items() if not isinstance(value, dict)}
        parts = [part[table] for part in parts for table in tables if table in part]
    return values


def _read(path: str | os.PathLike[str], defaults: Mapping[str, Config], learner: type | None) -> dict[str, Config]:
    """The sections of a user's file, all of them checked, but for that of a learner which is not given."""
    written = read_toml(path)
    check_format({"format": FORMAT, **written}, FORMAT, path)
    written.pop("format", None)
    sections = {}
    for name, section in written.items():
        if not isinstance(section, dict):
            raise InputError(f"{path} sets {name} = {section!r} outside a section: put it under one such as [ppo]")
        if name == OWN_SECTION and learner is None:
            continue
        try:
            own = learner if check_choice("config section", name, defaults) == OWN_SECTION else None
            sections[name] = _checked(section, defaults[name], own)
        except InputError as error:
            raise InputError(f"{path}: [{name}]: {error}") from None
    return sections


def resolve_config(
    algo: str | type,
    given: str | os.PathLike[str] | Mapping[str, object] | None,
    stock: bool,
    steps: float | None,
    action_mode: str = "scaled",
    utility: str = "sum",
    *,
    former: bool = False,
    abilities: Abilities = Abilities(),  # noqa: B008
) -> Config:
    """Every setting of a run, `steps` included: the defaults for its task, then the user's, then `steps`.

    With `former`, the defaults are those of the releases. Otherwise it warns of what the user set to no effect.
    """
    defaults = read_toml(DEFAULTS)
    del defaults["format"]
    algo, learner = (algo, None) if isinstance(algo, str) else (OWN_SECTION, algo)
    name = f"stock-{algo}" if stock else algo
    if name not in defaults:
        allowed = ", ".join(each for each in LEARNED_MODES if f"stock-{each}" in defaults)
        raise InputError(f"stock settings are not allowed with algo = {algo!r}: use {allowed}")
    if given is None or isinstance(given, Mapping):
        changes = _checked(given or {}, defaults[name], learner)
    elif name in (sections := _read(given, defaults, learner)):
        changes = sections[name]
    else:
        raise InputError(f"{given} has no [{name}] section, so it would change nothing: add one, or leave it out")
    config, own = _plain(defaults[name], utility, action_mode), _plain(changes, utility, action_mode)
    if "network" in config and not abilities.shares_network:
        if own.get("network") == "shared":
            raise InputError('network = "shared" needs the spaces of the relay env itself: use "mlp"')
        config["network"] = "mlp"
    if former:
        config |= _plain(read_toml(FORMER_DEFAULTS).get(name, {}), utility, action_mode)
    else:
        idle = list(_other_tables(changes, name, utility, action_mode))
        for key, need in _idle_keys(config | own, action_mode, utility, abilities).items():
            if key in own and key in config and own[key] != config[key]:
                idle.append(f"{key} (it needs {need})")
        if idle:
            run = f"a run under {utility} in the {action_mode} mode"
            warnings.warn(f"these settings have no effect on {run}: {', '.join(idle)}", stacklevel=2)
        if stock and "gradient_steps" in config:  # Stable-Baselines3 counts a step of all envs as one
            config["gradient_steps"] = (config | own)["n_envs"]
    config |= own
    if steps is not None:
        config |= _checked({"steps": steps}, defaults[name])
    return config | ({"stock": True} if stock else {})
