"""Reading measured traces: the formats, the ways people save a CSV, and what is refused."""

import datetime as dt
import math

import numpy as np
import pandas as pd
import pytest

from ehrelay.envs import InputError, read_trace
from ehrelay.envs.traces.reader import MAX_TRACE_BYTES
from ehrelay.envs.traces.source import TraceSource

TIMES = [dt.datetime(2024, 3, 12) + dt.timedelta(hours=hour) for hour in range(48)]
GHI = [round(max(0.0, 1100.25 * math.sin((time.hour - 6) / 12 * math.pi)), 2) for time in TIMES]


def table(header="time,GHI (W/m²)", stamp="{:%Y-%m-%d %H:%M}", value="{}", between=",", times=TIMES):
    stamp, value = (form if callable(form) else form.format for form in (stamp, value))
    return "\n".join([header, *(f"{stamp(t)}{between}{value(x)}" for t, x in zip(times, GHI, strict=False))]) + "\n"


def comma(value):
    return str(value).replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "trace.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_trace(tmp_path / "trace.csv", **options)

    return read


CLEAN = table()
SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "mixed encodings": b"Z\xfcrich\n" + CLEAN.encode(),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": "sep=;\n" + table("time;GHI (W/m²)", value=comma, between=";"),
    "quoted decimal commas": table(value=lambda x: f'"{comma(x)}"'),
    "thousands": table(value='"{:,.2f}"'),
    "tabs": CLEAN.replace(",", "\t"),
    "upper case": CLEAN.upper(),
    "stray spaces": " " + CLEAN.replace(",", " ,\u00a0 ").replace("\n", " \n "),
    "title": "Roof station, 2024\nExported,2024-04-01 10:00\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,\n"),
    "comments": "# roof\n# " + CLEAN.replace("\n", "\n# checked\n", 3),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "row of units": table("TIMESTAMP,Slr\nTS,W/m^2\n,Avg"),
    "joined files": CLEAN + CLEAN,
    "newest first": "\n".join([CLEAN.split("\n")[0], *CLEAN.split("\n")[:0:-1]]),
    "other columns": table("id,time,dni,ghi,temp", stamp="7,{},3.5", value="{},20"),
    "day first": table(stamp="{:%d/%m/%Y %H:%M}"),
    "month first": table(stamp=lambda t: f"{t.month}/{t.day}/{t.year} {t:%I:%M:%S %p}"),
    "dotted": table(stamp="{:%d.%m.%y %H.%M}"),
    "month name": table(stamp="{:%d-%b-%y %H:%M}"),
    "in words": table(stamp='"{:%A, %B %dth, %Y %I %p}"'),
    "clock first": table(stamp="{:%H:%M %Y/%m/%d}"),
    "iso": table(stamp="{:%Y-%m-%dT%H:%M:%S.000}"),
    "compact": table(stamp="{:%Y%m%d:%H%M}"),
    "unix": table(stamp=lambda t: int(t.replace(tzinfo=dt.UTC).timestamp())),
    "spreadsheet days": table(stamp=lambda t: f"{(t - dt.datetime(1899, 12, 30)) / dt.timedelta(1):.11g}"),
    "date and clock": table("Date,Time,ghi_w_m2", stamp="{:%Y-%m-%d,%H:%M}"),
    "date and hour": table("Date,Hour,irradiance", stamp="{:%Y-%m-%d,%H}"),
    "five columns": table("Year,Month,Day,Hour,Minute,GHI", stamp="{:%Y,%m,%d,%H,%M}"),
    "short names": table("yr,mon,dd,hr,min,sec,GHI", stamp="{:%Y,%m,%d,%H,%M,%S}"),
    "mm twice": table("#YY,MM,DD,hh,mm,GHI", stamp="{:%y,%m,%d,%H,%M}"),
    "clock before date": table("hh,mm,ss,dd,mm,yyyy,GHI", stamp="{:%H,%M,%S,%d,%m,%Y}"),
    "rain in mm": table("year,month,day,hour,mm,GHI", stamp="{:%Y,%m,%d,%H,1}"),
    "unit after a comma": table('time,"light, W/m2"'),
    "stamped at the end": table("period_end,ghi", stamp=lambda t: f"{t:%Y-%m-%d} {t.hour + 1}:00"),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_saving_reads_as_the_clean_file(read, form):
    trace = read(SAVED[form])
    assert trace.tolist() == GHI
    assert trace.index.tz_localize(None).tolist() == TIMES
    assert trace.attrs == {"unit": "W/m²", "step_s": 3600.0}


EARLY = [time - dt.timedelta(days=11) for time in TIMES]
OPEN_QUESTIONS = [
    ("date_order", "dmy", table(stamp="{:%d/%m/%Y %H:%M}", times=EARLY)),
    ("columns", "roof", table("time,roof (W/m2),wall (W/m2)", value="{},1")),
    ("columns", ["PV_W"], table("time,pv_w,load_w", value="{},1")),
    ("time_column", "Local", table("other,local,ghi", stamp="2020-01-01 00:00,{}")),
    ("time_column", "an, mois, jour, heure", table("jour,mois,an,heure,ghi", stamp="{:%d,%m,%Y,%H}")),
    ("unit", "W/m2", table("time,value")),
    ("unit", "W/m2", table("time,GHI (lux)")),
    ("unit", "W/m2", table("time,GHI (kW/m2)")),
    ("unit", "mW", table("TIME,POWER_MW")),
]


@pytest.mark.parametrize(("key", "value", "content"), OPEN_QUESTIONS, ids=[case[0] for case in OPEN_QUESTIONS])
def test_an_ambiguous_file_names_the_key_that_settles_it(read, key, value, content):
    with pytest.raises(InputError, match=f"trace_{key}"):
        read(content)
    trace = read(content, **{key: value})
    assert trace.tolist() == GHI
    assert trace.index.tolist() == (EARLY if key == "date_order" else TIMES)


def test_a_mark_before_three_digits_is_not_guessed(read):
    content = "time;power (uW)\n2024-03-12 10:00;1,250\n2024-03-12 11:00;0\n"
    with pytest.raises(InputError, match=r"1,250.*trace_decimal"):
        read(content)
    assert read(content, decimal=",").iloc[0] == 1.25
    assert read(content, decimal=".").iloc[0] == 1250


def test_a_mark_before_an_exponent_is_a_decimal_one(read):
    assert read("time;power_w\n2024-03-12 10:00;2.075e-07\n2024-03-12 11:00;0\n").iloc[0] == 2.075e-07


@pytest.mark.parametrize(("written", "unit"), [("microW/cm^2", "µW/cm²"), ("Milliwatts", "mW"), ("kiloW", "kW")])
def test_a_light_log_with_elapsed_seconds_and_a_unit_in_words(read, written, unit):
    times = pd.date_range("2009-06-30 23:58:07", periods=9, freq="30s")
    rows = [f"{30 * at}\t{at % 3}.5\t{t.year}\t{t.month}\t{t.day}\t{t.hour}\t{t.minute}\t{t.second}"
            for at, t in enumerate(times)]  # fmt: skip
    trace = read("\n".join([f"sec\tirr,{written}\tyear\tmon\tday\thh\tmm\tss", *rows]))
    assert trace.tolist() == [0.5, 1.5, 2.5] * 3 and trace.index.tolist() == times.tolist()
    assert trace.attrs == {"unit": unit, "step_s": 30.0}


def test_the_parts_of_a_time_come_in_any_order(read):
    times = pd.date_range("2009-06-30 23:58:07", periods=9, freq="30s")
    trace = read(table("ss,mm,hh,day,mon,year,power_w", stamp="{:%S,%M,%H,%d,%m,%Y}", times=times))
    assert trace.index.tolist() == times.tolist()


def test_rain_in_mm_is_not_taken_for_minutes(read):
    rows = [f"2009,6,30,{hour},{100 * hour},{hour % 3}" for hour in range(9)]
    trace = read("\n".join(["year,month,day,hh,ghi,mm", *rows]), columns="ghi")
    assert trace.index.tolist() == pd.date_range("2009-06-30", periods=9, freq="h").tolist()


def test_late_rows_settle_the_decimal_mark_and_the_date_order(read):
    times = pd.date_range("2024-03-01", "2024-03-13", freq="min")
    rows = [f"{stamp};1,250" for stamp in times.strftime("%d/%m/%Y %H:%M")]
    trace = read("\n".join(["time;power_w", *rows, "13/03/2024 00:01;0,5"]))
    assert (trace.index[:-1] == times).all()
    assert (trace.iloc[:-1] == 1.25).all()


REFUSED = [
    ("", "no rows of data"),
    ("time,ghi\n2024-03-12 10:00,5\n", "fewer than two"),
    (table(value=comma), "decimal commas"),
    (CLEAN.replace("1100.25", "lots", 1), "line 14.*'lots'"),
    (CLEAN.replace("03-12 05", "03-32 05"), "line 7.*03-32"),
    (CLEAN.replace("03-12 00", "03-32 00"), "line 2.*03-32"),
    (CLEAN.replace("2024-03-12 05:00", ""), "line 7.*no time"),
    (CLEAN.replace("05:00", "05:00Z"), "zones"),
    (CLEAN + "2024-03-12 12:00,3\n", "differing values"),
    (table("time,ghi", value=lambda x: x / 1000), "kW/m².*trace_unit"),
    (table("time,ghi,note", value='{},"'), "line 2 opens a quote"),
    (table("time,ghi,", value=comma), "more cells"),
    (table("time,GHI (Wh/m2)") + "2024-03-13 23:10,0", "step varies"),
    (table(value="-9999"), "only missing"),
    (table(stamp="{:%H:%M}"), "trace_time_column"),
    (b"PK\x03\x04\x81\x8d", "not text"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_a_broken_file_gets_one_line_with_the_cause(read, content, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read(content)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"colums": "ghi"}, "did you mean 'columns'"),
        ({"columns": "gh"}, "trace_columns"),
        ({"format": "xlsx"}, "trace_format"),
        ({"unit": "lux"}, "trace_unit"),
        ({"utc_offset_h": 1}, "needs times with a zone"),
        *(({"format": kind}, f"not a valid {kind}") for kind in ("tmy3", "epw", "surfrad")),
    ],
)
def test_bad_options_are_named(read, options, cause):
    with pytest.raises(InputError, match=cause):
        read(CLEAN, **options)


@pytest.mark.filterwarnings("ignore:.*has no time")
def test_a_time_column_without_times_is_refused(read):
    with pytest.raises(InputError, match="holds no times"):
        read(table("time,ghi,site", value="{},roof"), time_column="site")


def test_only_local_files_within_the_limit_are_read(tmp_path):
    with pytest.raises(InputError, match="download the file"):
        TraceSource(f"file://{tmp_path}/trace.csv")
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(MAX_TRACE_BYTES + 1)
    with pytest.raises(InputError, match=f"at most {MAX_TRACE_BYTES:,}"):
        read_trace(tmp_path / "big.csv")


def test_negatives_are_zero_and_sentinels_missing(read):
    cells = ["-3.2", "999", "-9999.9", "-999", "-99", "9999", "", "NaN", "#N/A", "inf", "65535"]
    trace = read("time,ghi\n" + "".join(f"{time},{cell}\n" for time, cell in zip(TIMES, cells, strict=False)))
    np.testing.assert_array_equal(trace, [0, 999, *[np.nan] * 9])


def test_a_footer_is_ignored_with_a_warning(read):
    with pytest.warns(UserWarning, match="line 50.*Total"):
        assert read(CLEAN + "Total,123\n").tolist() == GHI


def test_power_columns_come_in_relay_order_and_one_unit(read):
    trace = read(table("time,relay10 (W),relay2 (mW),temp", value="{},5,20"))
    assert trace.attrs["unit"] == "mW"
    np.testing.assert_allclose(trace, [[5, 1000 * value] for value in GHI])


def test_zones_give_local_standard_time(read):
    times = pd.date_range("2024-03-30", periods=48, freq="h", tz="Europe/Berlin")
    assert read(table(stamp="{}", times=times)).index[-1].isoformat() == "2024-03-31T23:00:00+01:00"
    in_utc = table("time (UTC),ghi", times=[time - dt.timedelta(hours=5.5) for time in TIMES])
    assert read(in_utc, utc_offset_h=5.5).index[0].isoformat() == "2024-03-12T00:00:00+05:30"


def test_the_hour_that_clocks_repeat_is_averaged_with_a_warning(read):
    with pytest.warns(UserWarning, match="repeated"):
        trace = read("time,power_w\n2024-10-27 01:00,1\n2024-10-27 02:00,2\n2024-10-27 02:00,4\n2024-10-27 03:00,1")
    assert trace.tolist() == [1, 3, 1]


@pytest.mark.parametrize(("name", "total"), [("723170TYA.CSV", 1_566_203), ("703165TY.csv", 829_243)])
def test_tmy3_is_one_even_year_from_midnight(name, total):
    trace = read_trace(f"pvlib:{name}")
    assert trace.sum() == total
    assert (trace.index.tz_localize(None) == pd.date_range("2001-01-01", periods=8760, freq="h")).all()


def test_part_of_a_tmy3_file_saved_by_a_spreadsheet(read):
    lines = TraceSource("pvlib:723170TYA.CSV").file.read_text().split("\n")[:40]
    saved = "Greensboro;;\n" + "\n;;\n".join(lines).replace(",", ";").replace(".", ",")
    pd.testing.assert_series_equal(read(saved.encode("utf-16")), read_trace("pvlib:723170TYA.CSV").iloc[:38])


def test_epw_with_stitched_years_and_a_sentinel(read):
    head = ["LOCATION,Town,-,DEU,made up,1,50.0,8.0,1.0,100", *["COMMENTS 1,"] * 6, "DATA PERIODS,1,1,Data"]
    rows = [
        f"{2020 - 9 * (t.day - 12)},{t.month},{t.day},{t.hour + 1},60,?,{'0,' * 7}{value}{',0' * 21}"
        for t, value in zip(TIMES, [9999, *GHI[1:]], strict=True)
    ]
    trace = read("\n".join(head + rows))
    np.testing.assert_array_equal(trace, [np.nan, *GHI[1:]])
    assert trace.index.tz_localize(None).tolist() == [time.replace(year=2001) for time in TIMES]


def epw(minutes, stated=None, scale=1.0):
    """A record for each of `minutes` in each hour, whose value rises through the hour."""
    head = ["LOCATION,Town,-,DEU,made up,1,50.0,8.0,1.0,100", *["COMMENTS 1,"] * 6]
    rows = [
        f"{t:%Y,%m,%d},{t.hour + 1},{minute},?,{'0,' * 7}{scale * (value + at)}{',0' * 21}"
        for t, value in zip(TIMES, GHI, strict=True)
        for at, minute in enumerate(minutes)
    ]
    return "\n".join([*head, f"DATA PERIODS,1,{stated or len(minutes)},Data", *rows])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("minutes", [(15, 30, 45, 60), (0, 15, 30, 45), (15, 30, 45, 0), (60, 60), range(5, 61, 5)])
def test_epw_with_several_records_an_hour(read, minutes):
    trace, step_s = read(epw(minutes)), 3600 / len(minutes)
    assert trace.attrs == {"unit": "W/m²", "step_s": step_s}
    assert trace.tolist() == pytest.approx([value + at for value in GHI for at in range(len(minutes))])
    assert (trace.index.tz_localize(None) == pd.date_range(TIMES[0], periods=len(trace), freq=f"{step_s}s")).all()


@pytest.mark.filterwarnings("error")
def test_epw_records_that_leave_a_doubt(read):
    quarters = (15, 30, 45, 60)
    with pytest.raises(InputError, match=r"more than the 1 record.*DATA PERIODS"):
        read(epw(quarters, stated=1))
    with pytest.warns(UserWarning, match=r"energy of each record.*trace_unit"):
        read(epw(quarters, scale=0.25))
    assert read(epw(quarters, scale=0.25), unit="Wh/m2").attrs["unit"] == "Wh/m²"


@pytest.mark.parametrize("between", [",", ";"])
def test_midc_skips_the_accumulated_column(read, between):
    header = "DATE (MM/DD/YYYY),MST,Global PSP [W/m^2],Global PSP (Accumulated) [kWhr/m^2]"
    trace = read(table(header, "{:%m/%d/%Y,%H:%M}", "{},4.6", times=EARLY).replace(",", between))
    assert trace.tolist() == GHI
    assert trace.index[0].isoformat() == "2024-03-01T00:00:00-07:00"


def test_raw_midc(read):
    trace = read(table("Logger,Year,DOY,PST,Global Horiz [W/m^2]", "{:1,%Y,%j,%H%M}"))
    assert trace.tolist() == GHI
    assert trace.index[1].isoformat() == "2024-03-12T01:00:00-08:00"
