"""What the pins of all releases share: how ehrelay is asked, how its answers are recorded, and how they are checked.

It uses only what is released, so that it runs on each release and on today's code.
"""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import json
import os
import shutil
import sys
from functools import partial
from operator import methodcaller
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from ehrelay.agents import cli as train_cli
from ehrelay.agents import load_agent
from ehrelay.baselines import solve, solve_selection
from ehrelay.envs import Scenario, export_instances, import_instances, import_schedules
from ehrelay.evaluation import cli as evaluate_cli
from ehrelay.evaluation import evaluate, load_results, run_policy

ENV_ID = "ehrelay.envs:TwoWayRelay-v0"
PACKAGES = ("ehrelay.envs", "ehrelay.baselines", "ehrelay.agents", "ehrelay.evaluation")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


# Names and flags


def parameters(function):
    """[name, kind, default] for each parameter. The default is None if there is none, and else its text."""
    return [
        [name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for name, each in inspect.signature(function).parameters.items()
    ]


def _is_code(value):
    return inspect.isfunction(value) or inspect.ismethod(value)


def _members(cls):
    """A class's public fields and properties (None) and methods (their parameters), as far as ehrelay defines them."""
    names = {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    names |= {name for base in cls.__mro__ if base.__module__.startswith("ehrelay") for name in vars(base)}
    public = {name: getattr(cls, name, None) for name in sorted(names) if name == "__init__" or name[0] != "_"}
    return {name: parameters(each) if _is_code(each) else None for name, each in public.items()}


def interface(modules):
    """The names in each package's `__all__` and those listed in `modules`, with their members and parameters."""
    found = {}
    for module, names in ({name: importlib.import_module(name).__all__ for name in PACKAGES} | modules).items():
        for name in names:
            value = getattr(importlib.import_module(module), name)
            found[f"{module}:{name}"] = parameters(value) if _is_code(value) else None
            if inspect.isclass(value):
                found |= {f"{module}:{name}.{member}": each for member, each in _members(value).items()}
    return found


def broken_calls(old, new):
    """Why a call that fitted the parameters `old` might not mean the same with `new`."""
    now = {name: (kind, default) for name, kind, default in new}
    kinds = {kind for kind, _ in now.values()}
    in_order = [name for name, kind, _ in old if kind in POSITIONAL]
    if [name for name, kind, _ in new if kind in POSITIONAL][: len(in_order)] != in_order:
        yield f"the positional arguments no longer start with {in_order}"
    for name, kind, default in old:
        if kind in VARIADIC:
            continue
        if name not in now and "VAR_KEYWORD" not in kinds:
            yield f"{name} is gone"
        elif name in now and default is not None and now[name][1] != default:
            yield f"{name} = {now[name][1]}, and was {default}"
    for name in now.keys() - {name for name, _, _ in old}:
        if now[name][0] not in VARIADIC and now[name][1] is None:
            yield f"{name} is new and has no default"


def _broken_name(entry, old):
    module, path = entry.split(":")
    module, (name, *members) = importlib.import_module(module), path.split(".")
    if name not in getattr(module, "__all__", vars(module)):
        return ["is gone"]
    value = getattr(module, name)
    for member in members:
        if not hasattr(value, member) and member not in getattr(value, "__dataclass_fields__", ()):
            return ["is gone"]
        value = getattr(value, member, None)
    return [] if old is None else list(broken_calls(old, parameters(value)))


def broken_names(names, modules):
    """What no longer holds of a recorded `interface`."""
    for module in modules:
        importlib.import_module(module)
    return [f"{entry}: {fault}" for entry, old in names.items() for fault in _broken_name(entry, old)]


def flags(module):
    """Each flag of the module's `main`, with its number of values and its default."""
    stop = mock.patch.object(argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=SystemExit)
    with stop as parse, contextlib.suppress(SystemExit):
        importlib.import_module(module).main()
    actions = parse.call_args.args[0]._actions
    return {flag: [each.nargs, each.default] for each in actions for flag in each.option_strings or [each.dest]}


# Numbers


def picks(array):
    """A few entries from all over an array, and its mean size."""
    flat = np.ravel(array).astype(float)
    return [*flat[np.linspace(0, flat.size - 1, 5).astype(int)], np.abs(flat).mean()]


def draws(name, **changes):
    scenario = Scenario.load(name).replace(**changes)
    instances = [scenario.sample(7, partition, episode=3) for partition in ("train", "validation", "test")]
    fields = ("gains", "relay_gains", "renewable_w", "mean_gains", "known_gains", "forecast_gains")
    arrays = [[getattr(each, field) for each in instances] for field in fields]
    return [picks(each) for each in arrays if each[0] is not None]


def sweeping_action(space, step):
    """A point of the space. Over the steps, such points lie all over it."""
    share = 0.5 + 0.5 * np.sin(step + 1.7 * np.arange(np.prod(space.shape))).reshape(space.shape)
    if isinstance(space, gym.spaces.Box):
        return space.low + share * (space.high - space.low)
    return (share * (space.n if isinstance(space, gym.spaces.Discrete) else space.nvec)).astype(int)


def _play(env, steps):
    """Observations, rewards and infos under actions that sweep the whole space."""
    observations, rewards, infos = [env.reset(seed=7)[0]], [], []
    only_resets = False  # as a vector env's step does after the last slot
    for step in range(steps):
        observation, reward, terminated, _, info = env.step(sweeping_action(env.action_space, step))
        observations.append(observation)
        rewards.append(reward)
        infos += [] if only_resets else [info]
        only_resets = np.ndim(terminated) > 0 and terminated.all()
        if np.ndim(terminated) == 0 and terminated:
            observations.append(env.reset()[0])
    keys = ["rate_bps", "selected", "split", "power_w", "denied"]
    keys += ["rf_j", "renewable_j", "consumed_j", "leaked_j", "spilled_j", "stored_j"]
    return observations, [picks(rewards), *(picks([info[key] for info in infos]) for key in keys)]


def make_env(name, num_envs=None, **options):
    make = partial(gym.make_vec, num_envs=num_envs) if num_envs else gym.make
    return make(ENV_ID, scenario=name, **options)


def steps(name, **options):
    return _play(make_env(name, **options), 60)[1]


def observations(name, **options):
    observations = np.array(_play(make_env(name, **options), 60)[0], dtype=float)
    return observations.reshape(-1, observations.shape[-1]).mean(axis=0)


def mean_bps(policy, name, utility="sum", episodes=10):
    results = evaluate([policy], name, utility, episodes, cache=False)
    return results.episodes["utility_bps"].mean(skipna=False)


def inner_bps(name, utility, **options):
    instance = Scenario.load(name).replace(slots=6).sample(7, "test")
    selected = np.arange(instance.slots)[:, None] % instance.relays == np.arange(instance.relays)
    return solve_selection(instance, selected, utility=utility, **options).utility_bps


def search_bps(method, utility):
    scenario = Scenario.load("swipt").replace(relays=2, slots=4)
    return np.mean([solve(scenario.sample(7, "test", i), method, utility, seed=0).utility_bps for i in range(3)])


def agent_bps(path, utility="sum"):
    """What a stored agent makes of the stored scenario; the working folder holds both."""
    scenario = Scenario.load("scenario.toml")
    agent = load_agent(path, scenario)
    return np.mean([run_policy(agent, scenario.sample(7, "test", i), scenario, utility).utility_bps for i in range(10)])


# Recording files


def interrupt_training(arguments):
    """Ctrl-C just after the first checkpoint."""
    replace = os.replace

    def replace_and_stop(source, target):
        replace(source, target)
        if Path(target).name == "checkpoint.npz":
            raise KeyboardInterrupt

    with mock.patch("os.replace", replace_and_stop):
        assert train_cli.main(arguments) == 130


def write_results(out, arguments):
    """What can be drawn again is left out, for its size."""
    sys.argv = ["evaluate.py", *arguments]
    assert evaluate_cli.main() == 0
    for path in Path(out).iterdir():
        if path.suffix in (".csv", ".html", ".md", ".pdf", ".png", ".tex") or path.name.startswith("."):
            path.unlink()


def remove_logs_and_locks():
    for lock in Path().rglob(".lock"):
        lock.unlink()
    for folder in [*Path().rglob("tensorboard"), *Path().glob("__pycache__")]:
        shutil.rmtree(folder)


def cells(table):
    """A DataFrame as plain values, by column and row."""
    return json.loads(table.to_json(double_precision=15))


def tables(out):
    results = load_results(out)
    return {name: cells(getattr(results, name)) for name in ("episodes", "summary", "differences")}


def write_json(name, entries):
    """An entry per line."""
    lines = [
        f"{json.dumps(key)}: {json.dumps(value, default=methodcaller('tolist'))}" for key, value in entries.items()
    ]
    Path(name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


# Checking files


@contextlib.contextmanager
def working_copy(data, tmp_path):
    """A copy of a release's files as the working folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(shutil.copytree(data, tmp_path / "copy"))
        patch.setattr(sys, "path", sys.path.copy())
        yield
    for module in ("users_policy", "users_system"):
        sys.modules.pop(module, None)


def check_written_as_before(scenario, instance):
    scenario.save("again.toml")
    instance.save("again.json")
    assert sorted(Path("again.toml").read_text().split()) == sorted(Path("scenario.toml").read_text().split())
    assert json.loads(Path("again.json").read_text()) == json.loads(Path("instance.json").read_text())


def check_export(path, exported, fields, policies):
    """The file holds these `fields` of the `exported` instances, and all that it holds is written as before."""
    instances = import_instances(path, "scenario.toml")
    for now, drawn in zip(instances, exported, strict=True):
        for field in fields:
            np.testing.assert_allclose(getattr(now, field), getattr(drawn, field), rtol=1e-12)
    schedules = {name: import_schedules(path, instances, policy=name) for name in policies}
    export_instances("again.npz", instances, schedules)
    with np.load("export.npz") as before, np.load("again.npz") as again:
        for name in before.files:
            if before[name].dtype.kind == "f":
                np.testing.assert_allclose(again[name], before[name], rtol=1e-9, atol=1e-18, err_msg=name)
            else:
                np.testing.assert_array_equal(again[name], before[name], err_msg=name)


def check_resumes(name, arguments, score=agent_bps):
    """The command takes `interrupted/name` from where it stopped to as many steps as `runs/name` has."""
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    out = Path("interrupted", name)
    before = json.loads((out / "run.json").read_text())
    assert train_cli.main(arguments) == 0
    after, whole = (json.loads((folder / "run.json").read_text()) for folder in (out, Path("runs", name)))
    assert (after["progress"]["finished"], after["progress"]["steps"]) == (True, whole["progress"]["steps"])
    assert after["config"].items() >= before["config"].items()
    validated = EventAccumulator(str(out / "tensorboard")).Reload().Scalars("validation/utility_bps")
    assert validated[0].step > before["progress"]["steps"] > 0, "it began anew"
    assert score(out) > 0


def check_tables(out, recorded):
    """The folder opens with each recorded column. One that was recorded as None may hold other values."""
    for name, columns in tables(out).items():
        assert columns.keys() >= recorded[name].keys()
        before = pd.DataFrame({column: each for column, each in recorded[name].items() if each is not None})
        now = pd.DataFrame(columns)[before.columns]
        pd.testing.assert_frame_equal(now, before, check_dtype=False, rtol=1e-9, atol=1e-12)


def check_goes_on(out, arguments, episodes):
    """The folder, which holds two `episodes` and is cut short, is taken to three by the command."""
    journal = Path(out, "journal.jsonl")
    journal.write_bytes(journal.read_bytes()[:-100])
    assert evaluate_cli.main(arguments) == 0
    before, after = pd.DataFrame(episodes), load_results(out).episodes
    assert len(after) == 1.5 * len(before)
    after = after[after["episode"] < 2]
    assert list(after["policy"]) == list(before["policy"])
    unchanged = before["policy"].to_numpy() != "pretrained"  # a later one may play these episodes again
    np.testing.assert_allclose(after["utility_bps"][unchanged], before["utility_bps"][unchanged], rtol=0.01)
    assert Path(out, "report.html").exists()
