"""The readers' refusals and warnings, each followed to the letter until the file gives the right values."""

import re
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

from ehrelay.envs import (
    InputError,
    Scenario,
    Schedule,
    export_instances,
    import_instances,
    import_schedules,
    read_trace,
)

SPELT_OUT = re.compile(r'\b(?:trace_\w+|channels_\w+|relays|slots) = (?:\[.*?"\]|"[^"]*"|true|false|[\d.]+\b)')


def follow(read, scenario, known):
    """Do what each message says first, and return the result with the keys that were set.

    Where a message names a key but cannot know its value, that comes from `known`, as it would from the user.
    """
    followed = []
    for _ in range(6):
        try:
            with warnings.catch_warnings(action="error"):
                return read(scenario), followed
        except (InputError, UserWarning) as complaint:
            message = str(complaint)
        advice = message.rpartition(": ")[2]
        settings = [f"{key}={value}" for key, value in known.items() if key in advice][:1]
        settings = settings or SPELT_OUT.findall(advice)[:1]
        changed = scenario.with_settings(settings)
        assert changed != scenario, message
        scenario = changed
        followed.append(settings[0].partition("=")[0].strip())
    raise AssertionError(f"the advice does not end: {message}")


TIMES = pd.date_range("2024-03-01", periods=5 * 24, freq="h")
POWER = np.round(np.maximum(0, 1500 * np.sin((TIMES.hour.to_numpy() - 5.5) / 12 * np.pi)) / TIMES.day.to_numpy())
LOG = pd.DataFrame({"time": TIMES, "power_w": POWER})
PANEL = pd.DataFrame({"entity_id": "sensor.panel", "state": POWER, "last_changed": TIMES})
BATTERY = PANEL.assign(entity_id="sensor.battery", state="unknown", last_changed=TIMES + pd.Timedelta("30min"))
WEST = pd.date_range("2024-03-01", periods=5 * 24, freq="h", tz="Etc/GMT+7").tz_convert("UTC")
EAST = pd.date_range("2024-03-01", periods=5 * 24, freq="h", tz="Etc/GMT-9").tz_convert("UTC")
TOTALS = pd.DataFrame({"time": pd.date_range(TIMES[0], periods=121, freq="h"), "wh": np.append(0, POWER.cumsum())})
LOGS = {
    "home automation": (
        pd.concat([PANEL[POWER > 0], BATTERY]),
        {"trace_columns": "state", "trace_unit": "W"},
        ["trace_columns", "trace_series", "trace_unit", "trace_dark_nights"],
    ),
    "empty nights": (LOG.assign(power_w=LOG.power_w.where(POWER > 0)), {}, ["trace_dark_nights"]),
    "day first": (LOG.assign(time=TIMES.strftime("%d/%m/%Y %H:%M")), {"trace_date_order": "dmy"}, ["trace_date_order"]),
    "two times": (LOG.assign(sent=TIMES[1]), {"trace_time_column": "time"}, ["trace_time_column"]),
    "two powers": (LOG.assign(load_w=5), {"trace_columns": "power_w"}, ["trace_columns"]),
    "milli or mega": (LOG.assign(POWER_MW=1000 * POWER)[["time", "POWER_MW"]], {"trace_unit": "mW"}, ["trace_unit"]),
    "thousands": (
        LOG.assign(power_w=[f"{value:,.0f}" for value in POWER]).to_csv(index=False, sep=";"),
        {"trace_decimal": "."},
        ["trace_decimal"],
    ),
    "a meter": (TOTALS, {}, ["trace_meter"]),
    "UTC in the west": (LOG.assign(time=WEST), {"trace_utc_offset_h": -7}, ["trace_utc_offset_h"]),
    "UTC in the east": (LOG.assign(time=EAST.tz_localize(None)), {"trace_utc_offset_h": 9}, ["trace_utc_offset_h"]),
}


def on_log(tmp_path, table, **keys):
    (tmp_path / "log.csv").write_text(table if isinstance(table, str) else table.to_csv(index=False))
    keys = {"slots": 24, "slot_s": 3600, "trace_hold_out": "all"} | keys
    return Scenario(renewable="trace", trace_path=tmp_path / "log.csv", **keys)


def held_out_hours(scenario):
    return scenario.weather.episodes("test")[0].ravel()


@pytest.mark.parametrize("form", LOGS)
def test_a_log_is_read_by_following_the_advice(tmp_path, form):
    table, known, expected = LOGS[form]
    power, followed = follow(held_out_hours, on_log(tmp_path, table), known)
    np.testing.assert_allclose(power, POWER, atol=1e-6)
    assert followed == expected


@pytest.mark.parametrize(("days", "expected"), [(5, POWER[48:72]), (2, POWER[:48])])
def test_the_advice_on_held_out_days_gives_some(tmp_path, days, expected):
    power, followed = follow(held_out_hours, on_log(tmp_path, LOG[: 24 * days], trace_hold_out="weeks"), {})
    assert power.tolist() == expected.tolist() and followed == ["trace_hold_out"]


def test_the_advice_on_gaps_bridges_them(tmp_path):
    scenario = on_log(tmp_path, LOG[abs(TIMES.hour - 12) > 2].assign(power_w=7))
    with pytest.raises(InputError, match="gaps") as refusal:
        held_out_hours(scenario)
    with pytest.warns(UserWarning, match="bridged"):
        assert held_out_hours(scenario.with_settings(SPELT_OUT.findall(str(refusal.value))[-1:])).tolist() == [7] * 120


def test_the_advice_on_a_long_step_is_not_rounded_down(tmp_path):
    table = pd.DataFrame({"time": pd.date_range(TIMES[0], periods=9, freq="21600040ms"), "power_w": 7})
    power, followed = follow(held_out_hours, on_log(tmp_path, table), {})
    assert np.allclose(power, 7) and followed == ["trace_max_step_s"]


def test_read_trace_takes_a_key_as_the_message_spells_it(tmp_path):
    assert read_trace(on_log(tmp_path, TOTALS).trace_path, trace_meter=True).tolist() == POWER.tolist()


@pytest.mark.parametrize(
    ("text", "options", "advice"),
    [
        ("time;p_w\n2024-03-01 10:00;1,5\n2024-03-01 11:00;2.5\n", {}, "use one decimal mark throughout$"),
        ("time,p_w,p_w\n2024-03-01 10:00,1,2\n2024-03-01 11:00,1,2\n", {"columns": "p_w"}, "rename one in the file$"),
    ],
)
def test_no_key_is_advised_where_none_helps(tmp_path, text, options, advice):
    with pytest.raises(InputError, match=advice):
        read_trace(on_log(tmp_path, text).trace_path, **options)


ZIGBEE = Scenario.load("zigbee")
INSTANCES = [ZIGBEE.sample(episode=episode) for episode in range(5)]
GAINS = np.array([each.gains for each in INSTANCES])
G1, G2 = GAINS[:, :, 0], GAINS[:, :, 1]
CHANNELS = {
    "other names": ({"snr": np.arange(3.0), "up": G1, "down": G2}, {}, {}, GAINS),
    "amplitudes": ({"h1": G1**0.5, "h2": G2**0.5}, {}, {"channels_unit": "amplitude"}, GAINS),
    "amplitudes named as gains": ({"g1": G1**0.5, "g2": G2**0.5}, {}, {"channels_unit": "amplitude"}, GAINS),
    "losses": ({"g1": -10 * np.log10(G1), "g2": -10 * np.log10(G2)}, {}, {"channels_unit": "loss-db"}, GAINS),
    "two candidates": ({"h1": G1**0.5 * 1j, "h_sr": G2[0, 0] * 1j, "g2": G2}, {}, {"channels_names": "g1=h1"}, GAINS),
    "an unread array": ({"g1": G1, "g2": G2, "sun": G1}, {}, {}, GAINS),
    "a short episode": ({"g1": G1[0, :2], "g2": G2[0, :2]}, {"relays": 5}, {}, GAINS[:1, :2]),
    "axes in doubt": ({"g1": G1[:, :2], "g2": G2[:, :2]}, {"relays": 4}, {}, GAINS[:, :2]),
}


@pytest.mark.parametrize("form", CHANNELS)
def test_channels_are_read_by_following_the_advice(tmp_path, form):
    arrays, keys, known, expected = CHANNELS[form]
    np.savez(tmp_path / "a.npz", **arrays)
    read, followed = follow(lambda each: import_instances(tmp_path / "a.npz", each), ZIGBEE.replace(**keys), known)
    np.testing.assert_allclose([each.gains for each in read], expected)
    assert len(followed) == 1


@pytest.mark.parametrize("keys", [{"slots": 4}, {"slots": 9}, {"relays": 2}])
def test_each_advice_on_a_scenario_of_another_size_works(tmp_path, keys):
    np.savez(tmp_path / "a.npz", g1=G1, g2=G2)
    scenario = ZIGBEE.replace(channels_path=tmp_path / "a.npz", channels_axes="episode,slot,relay", **keys)
    with pytest.raises(InputError) as refusal:
        scenario.sample()
    for advice in str(refusal.value).rpartition(": ")[2].split(", or "):
        assert SPELT_OUT.search(advice)
        assert np.isin(scenario.with_settings(SPELT_OUT.findall(advice)).sample().gains, GAINS).all()


@pytest.mark.parametrize("axes", ["", "episode,slot,relay"])
def test_gains_for_several_antennas_are_not_blamed_on_the_order_of_axes(tmp_path, axes):
    np.savez(tmp_path / "a.npz", g1=np.stack([G1] * 4, axis=-1), g2=np.stack([G2] * 4, axis=-1))
    with pytest.raises(InputError, match="for one antenna"):
        import_instances(tmp_path / "a.npz", axes=axes)


@pytest.mark.parametrize("suffix", [".npz", ".csv"])
def test_the_advice_to_choose_a_policy_chooses_one(tmp_path, suffix):
    idle = [Schedule(*np.zeros((3, 8, 3)))] * 5
    export_instances(path := tmp_path / f"a{suffix}", INSTANCES, {"a+": idle, "a-": idle})
    with pytest.raises(InputError, match="choose one") as refusal:
        import_schedules(path, INSTANCES)
    assert len(import_schedules(path, INSTANCES, policy=str(refusal.value).rpartition("policy=")[2])) == 5


def test_a_missing_library_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    (tmp_path / "a.h5").write_bytes(b"\x89HDF\r\n\x1a\n")
    (tmp_path / "a.epw").write_text("LOCATION,Town\nDATA PERIODS,1,1\n")
    for library, read, name in [("h5py", import_instances, "a.h5"), ("pvlib", read_trace, "a.epw")]:
        monkeypatch.setitem(sys.modules, library, None)
        with pytest.raises(InputError, match=f"pip install {library}"):
            read(tmp_path / name)
