"""Scenarios from other libraries' containers, and inputs whose size must be refused before it is paid for."""

import itertools
import json
import tomllib
from collections import UserDict, UserList

import numpy as np
import pandas as pd
import pytest

from ehrelay.baselines.relay_task import RelayTask
from ehrelay.envs import InputError, Instance, Scenario, TableHarvester
from ehrelay.envs.system.utility import Utility
from ehrelay.envs.tasks.sweeps import make_sweep, parse_sweep
from ehrelay.support.files import read_json, read_toml


def foreign(value):
    """As Hydra holds it: in sequences that are no lists and mappings that are no dicts, at every depth."""
    if isinstance(value, dict):
        return UserDict({key: foreign(each) for key, each in value.items()})
    return UserList(map(foreign, value)) if isinstance(value, list | tuple) else value


@pytest.mark.parametrize(
    "keys",
    [
        {"capacity_j": [5, 4, 3]},
        {"mean_gains_db": [-60, [-61, -62, -63]]},
        {"positions_m": [[0, 1], [0, 2], [0, 3]]},
        {"harvester": {"inputs_w": [1e-6, 1e-3], "outputs_w": [1e-7, 5e-4]}},
        {"trace_columns": ["a", "b"], "trace_window_s": [0, 9], "channels_axes": ["slot", "relay"]},
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_any_sequence_or_mapping_gives_the_same_scenario(keys):
    scenario = Scenario.load(foreign(keys))
    assert scenario == Scenario.load(keys) and hash(scenario) == hash(Scenario.load(keys))


def test_a_column_of_a_table_is_a_list():
    assert Scenario(capacity_j=pd.Series([5, 4, 3], index=list("abc"))).capacity_j == (5, 4, 3)


def test_any_sequence_or_mapping_gives_the_same_sweep():
    axes = {("relays", "capacity_j"): [[1, [5]], [2, [5, 4]]], "mine.sizes": [[8, 8], [16]]}
    points = make_sweep(RelayTask(Scenario()), foreign(axes)).points
    assert json.dumps(points) == json.dumps(make_sweep(RelayTask(Scenario()), axes).points)
    assert points[3] == {"relays": 2, "capacity_j": [5, 4], "mine.sizes": [16]}


def test_a_harvester_table_of_single_numbers_is_refused():
    with pytest.raises(InputError, match="inputs_w"):
        TableHarvester(1e-3, 1e-4)


PARTS = ".".join("a" * 3000)
TOO_DEEP = {
    "dotted key": f"{PARTS} = 1",
    "quoted parts": " . ".join(['"a"', "'b'"] * 1500) + " = 1",
    "curly parts": ".".join(["“a”"] * 3000) + " = 1",
    "table": f"[{PARTS}]",
    "inline table": f"relays = {{{PARTS} = 1}}",
    "arrays": "relays = " + "[" * 200 + "]" * 200,
    "more arrays than the stack holds": "relays = " + "[" * 9000 + "]" * 9000,
    "keys in inline tables": "relays = " + "{a.a.a.a.a.a.a.a.a = " * 150 + "1" + "}" * 150,
}


@pytest.mark.parametrize("form", TOO_DEEP)
def test_deep_nesting_is_refused_in_a_file_a_setting_and_a_sweep(tmp_path, monkeypatch, form):
    def loads(text, real=tomllib.loads):
        assert PARTS not in text, "the parser's time and memory grow with the square of a key's parts"
        return real(text)

    monkeypatch.setattr(tomllib, "loads", loads)
    (tmp_path / "deep.toml").write_text(TOO_DEEP[form], encoding="utf-8")
    with pytest.raises(InputError, match=r"deep\.toml.*more than 32 levels"):
        Scenario.load(tmp_path / "deep.toml")
    if TOO_DEEP[form].startswith("relays"):
        with pytest.raises(InputError, match="more than 32 levels"):
            Scenario().with_settings([TOO_DEEP[form]])
        with pytest.raises(InputError, match="more than 32 levels"):
            parse_sweep([TOO_DEEP[form]])


def test_dots_in_texts_and_comments_are_no_nesting(tmp_path):
    (tmp_path / "a.toml").write_text(f"# {PARTS}\na = '{PARTS}'\nb = \"\\\"{PARTS}\"\nc = '''\n{PARTS}'''")
    assert read_toml(tmp_path / "a.toml") == {"a": PARTS, "b": f'"{PARTS}', "c": PARTS}


@pytest.mark.parametrize("depth", [200, 100_000])
@pytest.mark.parametrize("read", [read_json, Instance.load])
def test_deep_json_is_refused(tmp_path, read, depth):
    (tmp_path / "a.json").write_text('{"a": [' * depth + "]}" * depth)
    with pytest.raises(InputError, match="more than 32 levels"):
        read(tmp_path / "a.json")


@pytest.mark.parametrize(
    "setting", [f"{PARTS}=1", "relays=" + "9" * 5000, "relays=0x" + "f" * 5000, "fading=" + "x " * 5000], ids=range(4)
)
def test_a_long_setting_gets_a_short_refusal(setting):
    with pytest.raises(InputError) as refusal:
        Scenario().with_settings([setting])
    assert len(str(refusal.value)) < 2000


def test_long_lists_are_refused_before_they_are_made():
    with pytest.raises(InputError, match="at most"):
        Scenario(capacity_j=range(10**6))
    counter = itertools.count(1)
    with pytest.raises(InputError, match="at most 10,000"):
        make_sweep(RelayTask(Scenario()), {"distance_m": itertools.islice(counter, 10**5)})
    assert next(counter) < 20_000
    with pytest.raises(InputError, match="at most 10,000"):
        parse_sweep(["distance_m=" + ",".join(["1:9000"] * 5)])
    with pytest.raises(InputError, match="fewer than 10,000 steps"):
        parse_sweep(["distance_m=1:1e999:x1." + "0" * 40 + "1"])


@pytest.mark.parametrize("key", ["forwarding", "fading", "renewable", "harvester"])
def test_an_unknown_model_is_quoted_as_written_with_the_way_to_an_own_one(key):
    with pytest.raises(InputError, match=r"'fbl:FBL,n=100'.*object from Python.*module:name") as refusal:
        Scenario(**{key: "fbl:FBL,n=100"})
    assert (f"--set {key}=" in str(refusal.value)) == (key == "forwarding")  # no other key takes module:name


def test_an_unknown_utility_or_keyword_is_quoted_as_written():
    with pytest.raises(InputError, match=r"'Fair'.*--utility module:name"):
        Utility.of("Fair")
    with pytest.raises(InputError, match=r"'OneWay': did you mean 'one-way'\? allowed: [\w, -]+$"):
        Scenario(relaying="OneWay")


def test_a_class_in_place_of_its_object_is_named():
    class Steady:
        def sample(self, rng, slots, links):
            return np.ones((slots, links))

    with pytest.raises(InputError, match=r"is a class.*Steady\(\)"):
        Scenario(fading=Steady)
