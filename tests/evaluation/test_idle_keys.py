"""A swept or set key that cannot take effect is refused or noted."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

from ehrelay.agents.cli import main as train
from ehrelay.envs import InputError, Scenario
from ehrelay.evaluation import evaluate

RULE = "all-on,split=0.5,power=0.2"
DRAWN = [Scenario().sample(episode=episode) for episode in range(10)]
ARRAYS = {name: np.array([getattr(each, name) for each in DRAWN]) for name in ("gains", "renewable_w", "initial_j")}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("gains.npz", gains=ARRAYS["gains"])
    np.savez("all.npz", **ARRAYS, known_g1=ARRAYS["gains"][:, :, 0], known_g2=ARRAYS["gains"][:, :, 1])


def notes(scenario="zigbee", **options):
    return " ".join(evaluate([RULE], scenario, episodes=2, **options).notes)


@pytest.mark.parametrize(
    ("file", "key", "values"),
    [
        ("gains.npz", "relays", [3, 6, 12]),
        ("gains.npz", "slots", [8, 4]),
        ("gains.npz", "fading", ["rician", "rayleigh"]),
        ("gains.npz", "distance_m", [50, 60]),
        ("gains.npz", "path_loss_exponent", [3]),
        ("all.npz", "renewable_mean_w", [1, 3]),
        ("all.npz", "initial_j", [1, 2]),
        ("all.npz", "gain_delay_slots", [0, 1]),
    ],
)
def test_a_key_that_a_file_decides(file, key, values):
    for given in ({"instances": file}, {"scenario": Scenario(channels_path=file)}):
        with pytest.raises(InputError, match=rf"sweep {key} is not allowed: {file} decides"):
            notes(sweep={key: values}, **given)
    assert f"{key} does not take full effect: {file} decides" in notes(instances=file, settings=[f"{key}={values[-1]}"])


@pytest.mark.parametrize(
    "options",
    [
        {"sweep": {"renewable_mean_w": [0.1, 2], "gain_error_db": [0, 3], "terminal_power_dbm": [0, 10]}},
        {"sweep": {"slots": [2, 4]}, "settings": ["channels_cut=true"]},
        {"scenario": Scenario(relays=4, slots=5), "settings": ["relays=3", "slots=8", "name=hall"]},
        {"settings": ["channels_unit=amplitude"]},
    ],
    ids=str,
)
def test_keys_that_a_file_leaves_open(options):
    said = notes(instances="gains.npz", **options)
    assert "full effect" not in said and "no effect" not in said


@pytest.mark.parametrize(
    "sweep", [{"relays": [4]}, {("relays", "positions_m"): [(1, [[0, 0]]), (2, [[0, 0], [1, 1]])]}]
)
def test_a_size_that_the_file_does_not_have(sweep):
    with pytest.raises(InputError, match="decides relays"):
        notes("swipt", instances="gains.npz", sweep=sweep)


def test_a_key_that_a_file_decides_in_part_is_swept_with_a_note():
    said = notes(Scenario(doppler_hz=1), instances="gains.npz", sweep={"slot_s": [0.1, 0.2]})
    assert "slot_s does not take full effect: gains.npz decides gains" in said


@pytest.mark.parametrize(
    ("scenario", "key", "values"),
    [
        (Scenario(fading="rayleigh"), "rician_k_db", [0, 10]),
        (Scenario(), "saturation_dbm", [-5, 0]),
        (Scenario(), "panel_area_m2", [1, 2]),
        (Scenario(), "channels_unit", ["db", "power"]),
        (Scenario(), "channels_held_out", [0.1, 0.3]),
        (Scenario(harvester="logistic"), "rf_efficiency", [0.1, 0.2]),
        (Scenario(relaying="one-way"), "terminal2_power_dbm", [0, 5]),
        (Scenario.load("solar"), "renewable_mean_w", [1, 3]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_key_that_another_key_decides(scenario, key, values):
    assert f"{key} has no effect" in notes(scenario, sweep={key: values})
    assert f"{key} has no effect" in notes(scenario, settings=[f"{key}={values[0]}"])


def test_a_key_that_works_at_some_points_is_noted_by_its_equal_results():
    said = notes(sweep={"fading": ["rayleigh", "rician"], "rician_k_db": [0, 10]})
    assert "no effect" not in said and "scores the same in every episode" in said and "rayleigh" in said
    assert not notes(sweep={"fading": ["rayleigh", "rician"]}, settings=["rician_k_db=0"])


def test_a_set_key_that_is_also_swept():
    assert "distance_m is swept" in notes(settings=["distance_m=10"], sweep={"distance_m": [20, 30]})


def test_no_key_that_works_is_noted():
    scenario = Scenario(fading_correlation=0.5, gain_error_db=1, harvest_share=0.1, renewable_min_w=1, start_s=9)
    idle = ("nakagami", "sensitivity", "saturation", "logistic", "panel", "shading", "trace", "channels")
    idle += ("renewable_probability",)
    values = {key.name: getattr(scenario, key.name) for key in dataclasses.fields(scenario)}
    numbers = {key: value for key, value in values.items() if isinstance(value, float) and not key.startswith(idle)}
    assert len(numbers) > 25
    assert not notes(scenario, settings=[f"{key}={0.9 * value}" for key, value in numbers.items()])


def test_training_warns_too(capsys):
    assert train(["--instances", "gains.npz", "--set", "relays=6", "nakagami_m=2", "--algo", "none"]) == 2
    said = capsys.readouterr().err
    assert "relays does not take full effect" in said and "nakagami_m has no effect" in said


def test_trial_episodes_do_not_swallow_a_traces_warnings():
    table = pd.DataFrame({"time": pd.date_range("2020-01-01", periods=120, freq="h"), "ghi": 100.0})
    table.to_csv("whole.csv", index=False)
    table.drop(index=50).to_csv("gap.csv", index=False)
    scenario = Scenario.load("solar").replace(slots=4, trace_hold_out="days", trace_stamp="start", trace_unit="W/m2")
    with pytest.warns(UserWarning, match="gap.csv: bridged 1 gap"):
        notes(scenario, sweep={"trace_path": ["whole.csv", "gap.csv"]})
