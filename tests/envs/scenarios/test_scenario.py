"""Scenario and instance files: stored formats, pinned draws, typing slips and bad input."""

import dataclasses
import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from ehrelay.envs import InputError, Instance, Scenario, Schedule, scenario_names, simulate
from ehrelay.support.files import MAX_TOML_BYTES, read_toml, write_atomic

DATA = Path(__file__).parents[2] / "data"
DOCS = Path(__file__).parents[3] / "docs"

# Sums of gains, relay gains, arrivals and forecast gains, and a constant schedule's utility.
# Published results rest on these draws: a change needs a new env version.
PINNED = {
    "sensor": [5.3546538392e-06, 5.71164331057e-06, 0.0009, 5.3546538392e-06, 5250000.0],
    "solar": [3.39970793637e-06, 5.05406425317e-06, 7.15505313625, 3.39970793637e-06, 228888167.242],
    "swipt": [0.00462576534379, 0.00717463486574, 0.00033170381936, 0.00462576534379, 100021114.497],
    "swipt-uncertain": [0.00369398512837, 0.0105991616005, 0.00033170381936, 0.00443485345315, 92000684.9876],
    "zigbee": [4.19605834011e-05, 6.70895666165e-05, 43.279789681, 4.19605834011e-05, 188660380.253],
}


@pytest.mark.parametrize("name", scenario_names())
def test_a_named_scenario_keeps_its_draw(name):
    draw = Scenario.load(name).sample(0, "test")
    asked = (np.full(draw.renewable_w.shape, value) for value in (1, 0.5, draw.constants.max_relay_power_w / 4))
    sums = [array.sum() for array in (draw.gains, draw.relay_gains, draw.renewable_w, draw.predicted().gains)]
    np.testing.assert_allclose([*sums, simulate(draw, Schedule(*asked)).utility_bps()], PINNED[name], rtol=1e-10)


@pytest.mark.parametrize("name", scenario_names())
def test_saved_scenarios_and_instances_load_back(name, tmp_path):
    scenario = Scenario.load(name)
    scenario.save(tmp_path / "copy.toml")
    scenario.sample(1).save(tmp_path / "copy.json")
    assert Scenario.load(tmp_path / "copy.toml") == scenario
    assert Instance.load(tmp_path / "copy.json") == scenario.sample(1)


def test_the_stored_samples_open():
    scenario, stored = Scenario.load(DATA / "scenario-format-1.toml"), Instance.load(DATA / "instance-format-1.json")
    assert (scenario.positions_m, scenario.harvester) == (((-1, 0.5), (1, 0)), "saturating")
    for name in ("gains", "relay_gains", "renewable_w", "known_gains", "forecast_gains", "forecast_renewable_w"):
        np.testing.assert_allclose(getattr(stored, name), getattr(scenario.sample(0), name), rtol=1e-10)
    np.testing.assert_allclose(stored.constants.curve, scenario.constants.curve)


def test_the_defaults_are_zigbee_and_immutable():
    assert Scenario(name="zigbee") == Scenario.load("zigbee")
    with pytest.raises(dataclasses.FrozenInstanceError):
        Scenario().relays = 2


def test_the_docs_give_every_key_with_its_default():
    rows = dict(re.findall(r"^\| `(\w+)` \| (?:`(.*?)`|none) \|", (DOCS / "scenarios.md").read_text(), re.MULTILINE))
    documented = {key: tomllib.loads(f"x = {value}")["x"] if value else None for key, value in rows.items()}
    defaults = {key.name: None if key.default in ("", ()) else key.default for key in dataclasses.fields(Scenario)}
    assert documented == defaults | {"format": 1}


@pytest.mark.filterwarnings("error")
def test_numpy_scalars_are_numbers():
    assert Scenario(slot_s=np.float32(0.5), relays=np.int64(2)) == Scenario(slot_s=0.5, relays=2)


def test_settings_take_numbers_words_lists_and_none():
    settings = ["Relays = 1", "fading=Rayleigh", "positions_m=[[1, 2]]", "doppler_hz=none", "slot_s=.5"]
    expected = Scenario(relays=1, fading="rayleigh", positions_m=[[1, 2]], slot_s=0.5)
    assert Scenario(doppler_hz=1).with_settings(settings) == expected


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("capacity=1", "did you mean 'capacity_j'"),
        ("relays", "key=value"),
        ("capacity_j=-1", "capacity_j = -1 .* at least 0"),
        ("slot_s=nan", "slot_s = nan"),
        ("distance_m=inf", "distance_m = inf"),
        ("relays=2.5", "relays = 2.5 .* whole number"),
        ("relays=true", "relays = True"),
        ("relays=257", "from 1 to 256"),
        ("slots=100001", "from 1 to 100000"),
        ("relays=200;slots=1000", "40,000,000 .* at most 20,000,000"),
        ("initial_j=6", "within capacity_j"),
        ("renewable_min_w=3", "renewable_max_w"),
        ("fading=rice", "did you mean 'rician'"),
        ("fading=python:my.Fading", "no file may load"),
        ("positions_m=[[0, 0]]", "1 points: relays = 3"),
        ("doppler_hz=1;fading_correlation=0.5", "set only one"),
        ("renewable=trace", "trace_path"),
        ("renewable=trace;trace_path=a.csv;trace_hold_out=months", "trace_hold_out 'months'"),
    ],
)
def test_a_bad_value_gets_one_line(settings, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        Scenario().with_settings(settings.split(";"))
    assert "\n" not in str(refusal.value)


CLEAN = 'name = "Zürich, 1,5 # True"\nslot_s = 0.175  # s\nfading = "rayleigh"\nrelay_noise_dbm = -90\nslots = 1000\n'
TYPED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "windows-1252": CLEAN.encode("cp1252"),
    "letter case": CLEAN.replace("fading", "FADING").replace("rayleigh", " Rayleigh "),
    "non-breaking spaces": CLEAN.replace(" = ", "\u00a0=\u202f"),
    "curly quotes": re.sub('"(.*)"', r"“\1”", CLEAN),
    "no quotes": CLEAN.replace('"rayleigh"', "rayleigh"),
    "decimal comma": CLEAN.replace("0.175", "0,175"),
    "no leading zero": CLEAN.replace("0.175", ".175"),
    "spaced thousands": CLEAN.replace("1000", "1 000"),
    "typeset minus": CLEAN.replace("-90", "−90"),
    "semicolon": CLEAN.replace("-90", "-90;"),
}
EXPECTED = Scenario(name="Zürich, 1,5 # True", fading="rayleigh", relay_noise_dbm=-90, slots=1000)


@pytest.fixture
def written(tmp_path):
    def written(content):
        write_atomic(tmp_path / "file.toml", content)
        return tmp_path / "file.toml"

    return written


@pytest.mark.parametrize("form", TYPED)
def test_every_typing_reads_as_the_clean_file(written, form):
    assert Scenario.load(written(TYPED[form])) == EXPECTED


def test_a_title_is_ignored_with_a_warning(written):
    with pytest.warns(UserWarning, match="My roof"):
        assert Scenario.load(written("\nMy roof, 2024\n" + CLEAN)) == EXPECTED


def test_true_and_false_in_any_case_and_arrays_untouched(written):
    content = "a = True\nsizes = [1,500]\n[Net]\nB = FALSE # no\n"
    assert read_toml(written(content)) == {"a": True, "sizes": [1, 500], "net": {"b": False}}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("distance_m = 1,500", "line 1.*write 1.500 or 1500"),
        ("relays 5\nslots = 2", "'relays 5'"),
        ("slot_s: 5\nslots = 2", "'slot_s: 5'"),
        ("slots = 2\nsome words", "'some words'"),
        ("slot_s = 175 ms", "175 ms"),
        ("slots =", "slots ="),
        ("slots = 2\nSLOTS = 3", "slots twice"),
        ("format = 5", "formats up to 4"),
        ("# nothing", "sets no key"),
        ("#" * MAX_TOML_BYTES + "\n", "at most 1,048,576"),
    ],
    ids=lambda value: value[:20],
)
def test_what_cannot_be_mended_is_refused(written, content, cause):
    with pytest.raises(InputError, match=cause):
        Scenario.load(written(content))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format": 4}, "formats up to 3"),
        ({"gain": []}, "did you mean 'gains'"),
        ({"constants": {}}, "lacks slot_s"),
        ({"initial_j": [0]}, "initial_j has shape"),
        ({"initial_j": [1, 1]}, "initial_j = 1"),
        ({"renewable_w": [[0, 0], [0]]}, "rectangular"),
        ({"renewable_w": [[0, 0], [-1, 0]]}, r"renewable_w\[1, 0\] = -1"),
        ({"relay_gains": [[[0, 1], [2, 0]]] * 2}, "symmetric"),
    ],
)
def test_a_bad_instance_file_is_named_with_the_cause(written, changes, cause):
    data = json.loads((DATA / "instance-format-1.json").read_text()) | changes
    with pytest.raises(InputError, match=f"file.toml: .*{cause}"):
        Instance.load(written(json.dumps(data)))


def test_a_json_key_given_twice_is_refused(written):
    with pytest.raises(InputError, match="start_s twice"):
        Instance.load(written('{"start_s": 1, "start_s": 2}'))


def test_a_failed_write_leaves_nothing_behind(tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(InputError, match="cannot write"):
        Scenario().save(tmp_path / "taken")
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]
