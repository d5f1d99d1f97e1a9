"""Logs of home automation and inverters: several series in one column, outages, and empty nights."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ehrelay.envs import InputError, Scenario, read_trace

pytestmark = pytest.mark.filterwarnings("error")

TIMES = pd.date_range("2024-06-03", periods=35 * 24, freq="h")
HOURS, DAYS = TIMES.hour.to_numpy(), np.arange(TIMES.size) // 24
RNG = np.random.default_rng(0)
POWER = np.round(300 * np.maximum(0, np.sin((HOURS - 5.5) / 13 * np.pi)) * RNG.uniform(0.5, 1, 35)[DAYS], 1)
LATER = TIMES + pd.Timedelta("30min")


@pytest.fixture
def saved(tmp_path):
    def saved(table):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        pd.DataFrame(table).to_csv(path, index=False)
        return path

    return saved


def long_format(column, labels, other, times=LATER, by_time=True):
    ours = pd.DataFrame({column: labels[0], "state": POWER, "last_changed": TIMES})
    both = pd.concat([ours, pd.DataFrame({column: labels[1], "state": other, "last_changed": times})])
    return both.sort_values("last_changed", kind="stable") if by_time else both


NAMES = ("sensor.panel", "sensor.battery")
SEVERAL = {
    "alternating": long_format("entity_id", NAMES, 80),
    "one after the other": long_format("entity_id", NAMES, 80, by_time=False),
    "at the same times": long_format("entity_id", NAMES, 80, TIMES),
    "a switch": long_format("entity_id", NAMES, "on"),
    "a rare second series": long_format("entity_id", NAMES, 80, LATER[5::50]),
    "numbered devices": long_format("Device ID", (7, 12), POWER[::3], LATER[::3]),
    "numbered sensors, now and then": long_format("sensor", (1, 2), 900, LATER[::5]),
    "strings of a plant, now and then": long_format("string", ("A", "B"), POWER[::3] / 2, LATER[::3]),
    "another language": long_format("Anlage", ("Süd", "West"), 0.9 * POWER),
    "another language, now and then": long_format("Größe", ("Leistung", "Spannung"), 900, LATER[::5]),
    "another language, numbered": long_format("Kanal", (1, 2), 80),
    "another language, numbered, in turn": long_format("Kanal", (1, 2), POWER, by_time=False),
    "another language, numbered, at once": long_format("Kanal", (1, 2), 0.9 * POWER, TIMES),
}


@pytest.mark.parametrize("form", SEVERAL)
def test_several_series_are_refused_until_one_is_chosen(saved, form):
    table = SEVERAL[form]
    path, chosen = saved(table), f"{table.columns[0]}={table.iloc[0, 0]}"
    with pytest.raises(InputError, match=f'2 series.*trace_series = "{chosen}"'):
        read_trace(path, columns=["state"], unit="W")
    trace = read_trace(path, columns=["state"], unit="W", series=chosen)
    assert trace.tolist() == POWER.tolist() and (trace.index == TIMES).all()


def test_two_columns_may_be_needed_to_choose_a_series(saved):
    table = pd.concat([SEVERAL["alternating"].assign(site="roof"), SEVERAL["alternating"].assign(site="shed", state=1)])
    path, options = saved(table), {"columns": "state", "unit": "W"}
    with pytest.raises(InputError, match=r'trace_series = \["site=roof", "entity_id=sensor.panel"\]'):
        read_trace(path, series="site=roof", **options)
    assert read_trace(path, series=["site=roof", "entity_id=sensor.panel"], **options).tolist() == POWER.tolist()


@pytest.mark.parametrize(
    ("series", "cause"),
    [("entity_id=sensor.pannel", "did you mean 'sensor.panel'"), ("entity=a", "column in"), ("roof", "COLUMN=VALUE")],
)
def test_a_series_that_is_not_there_is_refused(saved, series, cause):
    with pytest.raises(InputError, match=cause):
        read_trace(saved(SEVERAL["alternating"]), columns="state", unit="W", series=series)


BESIDE = {
    "id": np.arange(TIMES.size),
    "entity_id": "sensor.panel",
    "status": np.where(POWER > 0, "producing", "asleep"),
    "sky": RNG.choice(["clear", "cloudy", "rain"], TIMES.size),
    "wind": RNG.choice([a + b for a in "NESW" for b in "NESW"], TIMES.size),
    "weather_id": RNG.choice([800, 801, 500], TIMES.size),
    "weekday": TIMES.day_name(),
    "hour": HOURS,
    "relay": (POWER > 100).astype(int),
    "note": np.where(HOURS == 9, "cleaned", ""),
}


def test_columns_that_only_describe_one_series_are_passed_over(saved):
    table = pd.DataFrame({"time": TIMES, "power_w": POWER} | BESIDE)
    for rows in (table, table[::-1], pd.concat([table, table])):
        assert read_trace(saved(rows), columns="power_w").tolist() == POWER.tolist()


def test_quantities_with_their_units_mark_no_series(saved):
    table = {"time": TIMES, "power_w": POWER, "current": [f"{each / 48:.1f} A" for each in POWER]}
    assert read_trace(saved(table), columns="power_w").tolist() == POWER.tolist()


def test_summer_time_is_no_second_series(saved):
    times = pd.date_range("2024-10-26", periods=200, freq="15min", tz="Europe/Berlin")
    with pytest.warns(UserWarning, match="repeated times"):
        read_trace(saved({"time": times.tz_localize(None), "zone": times.strftime("%Z"), "power_w": RNG.random(200)}))


def test_a_sensor_that_was_replaced_is_one_series_with_a_warning(saved):
    path = saved({"time": TIMES, "device": np.where(DAYS < 9, "old", "new"), "power_w": POWER})
    with pytest.warns(UserWarning, match='trace_series = "device="'):
        assert read_trace(path).tolist() == POWER.tolist()
    assert read_trace(path, series="device=").tolist() == POWER.tolist()


@pytest.mark.parametrize(
    "cell", ["unavailable", "unknown", "Unavailable", "offline", "no data", "<NA>", "#NV", "-9000"]
)
def test_a_word_for_no_reading_is_a_missing_value(saved, cell):
    cells = POWER.astype(object)
    cells[[0, 12]] = cell
    trace = read_trace(saved({"time": TIMES, "power_w": cells}))
    np.testing.assert_array_equal(trace, np.where(cells == cell, np.nan, POWER))


def test_production_that_is_written_negative_is_not_darkness_in_silence(saved):
    with pytest.warns(UserWarning, match="never positive"):
        read_trace(saved({"time": TIMES, "power_w": -POWER}))


TODAY = (POWER.reshape(-1, 24).cumsum(axis=1).ravel() - POWER) / 1000


@pytest.mark.parametrize("blank", [False, True], ids=["no rows", "empty cells"])
@pytest.mark.parametrize(("off", "on"), [(240, 576), (242, 578), (262, 579), (252, 588), (257, 588), (252, 266)])
def test_a_daily_counter_whose_logger_was_off_has_a_gap(saved, off, on, blank):
    table = pd.DataFrame({"time": TIMES, "energy today (kWh)": TODAY})
    table.iloc[off + 1 : on, 1] = np.nan
    with pytest.warns(UserWarning, match="is read as one"):
        trace = read_trace(saved(table if blank else table.dropna()))
    expected = POWER[:-1] / 1000
    expected[off:on] = np.nan
    np.testing.assert_allclose(trace, expected, atol=1e-9)


def test_a_daily_counter_that_sleeps_at_night_has_no_gap(saved):
    table = pd.DataFrame({"time": TIMES, "energy today (kWh)": TODAY})[(HOURS >= 6) & (HOURS <= 19)]
    np.testing.assert_allclose(read_trace(saved(table), meter=True), POWER[6:-5] / 1000, atol=1e-9)


def test_a_meter_that_writes_minus_one_when_out_of_reach(saved):
    totals = 50 + (POWER.cumsum() - POWER) / 1000
    totals[25] = -1
    trace = read_trace(saved({"time": TIMES, "energy (kWh)": totals}), meter=True)
    np.testing.assert_allclose(trace, POWER[:-1] / 1000, atol=1e-9)


def days_of(path, **keys):
    keys = {"relays": 1, "slots": 24, "slot_s": 3600, "trace_hold_out": "all"} | keys
    return Scenario(renewable="trace", trace_path=path, **keys).weather.episodes("test")[0][..., 0]


@pytest.mark.parametrize("blank", [False, True], ids=["no rows", "empty cells"])
def test_empty_nights_are_named_and_filled_but_outages_are_not(saved, blank):
    is_off = np.isin(DAYS, range(10, 24)) | ((DAYS == 3) & (HOURS > 13)) | ((DAYS == 30) & (HOURS < 10))
    table = pd.DataFrame({"time": TIMES, "power_w": np.where(is_off | (POWER == 0), np.nan, POWER)})
    path = saved(table if blank else table.dropna())
    with pytest.raises(InputError, match=r"no values at night.*trace_dark_nights = true"):
        days_of(path)
    # The night beside an outage cannot be told from it.
    whole = np.setdiff1d(range(35), [3, 4, *range(9, 25), 29, 30])
    np.testing.assert_allclose(days_of(path, trace_dark_nights=True), POWER.reshape(-1, 24)[whole], atol=1e-9)


def test_nights_that_grow_through_the_year_are_all_filled(saved):
    times = pd.date_range("2023-01-01", "2023-12-31 23:40", freq="20min")
    season = np.cos((times.day_of_year.to_numpy() - 172) / 365 * 2 * np.pi)
    height = np.cos((times.hour + times.minute / 60 - 12).to_numpy() / 12 * np.pi) + 0.7 * season
    power = 100 * height * np.random.default_rng(1).uniform(0.1, 1, 365)[times.day_of_year - 1]
    path = saved(pd.DataFrame({"time": times, "power_w": power})[power > 1])
    days = days_of(path, trace_dark_nights=True)
    assert len(days) == 365 and days.sum() == pytest.approx(power[power > 1].sum() / 3)


def test_nights_are_not_blamed_for_what_they_do_not_cause(saved):
    path = saved(pd.DataFrame({"time": TIMES, "power_w": POWER})[(POWER > 0) & (DAYS < 6)])
    with pytest.raises(InputError, match=r'held out.*trace_hold_out = "days"'):
        days_of(path, slots=4, start_s=10 * 3600, trace_hold_out="weeks")
    path = saved(pd.DataFrame({"time": TIMES, "power_w": POWER})[abs(HOURS - 12) > 2])
    with pytest.raises(InputError, match="gaps of 18000 s or more"):
        days_of(path, trace_dark_nights=True)


def test_the_stored_sample_of_format_4_opens():
    scenario = Scenario.load(Path(__file__).parents[2] / "data" / "scenario-format-4.toml")
    assert scenario.trace_series == ("entity_id=sensor.panel",) and scenario.trace_dark_nights
    assert scenario.to_dict()["format"] == 4
    assert scenario.replace(trace_series=(), trace_dark_nights=False).to_dict()["format"] == 1
