"""Zones, summer time, and the interval that a stamp stands for."""

import json

import numpy as np
import pandas as pd
import pytest

from scenarios.readers import ReadOptions
from scenarios.readers.series import read_series


def table(times, header="time,kW", spelling="%Y-%m-%d %H:%M"):
    return [header] + [f"{time.strftime(spelling)},{1 + index % 3}" for index, time in enumerate(times)]


def berlin(day, step="15min"):
    first = pd.Timestamp(day)
    return pd.date_range(first, first + pd.Timedelta(days=1), freq=step, tz="Europe/Berlin", inclusive="left")


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("options", [{}, {"timezone": "europe/berlin"}])
@pytest.mark.parametrize(("day", "hours"), [("2023-03-26", 23), ("2023-10-29", 25)])
@pytest.mark.parametrize("step", ["15min", "60min"])
def test_the_days_on_which_the_clocks_change_keep_every_row(read, day, hours, step, options, newest_first):
    rows = table(berlin(day, step))
    result = read([rows[0], *rows[:0:-1]] if newest_first else rows, **options)
    assert result["usable_rows"] == len(rows) - 1
    assert result["total"] == pytest.approx(np.mean([int(row[-1]) for row in rows[1:]]) * hours)
    assert bool(result["warnings"]) == (not options)


@pytest.mark.parametrize("day", ["2023-03-26", "2023-10-29"])
@pytest.mark.parametrize("old_clock", [False, True])
def test_end_stamps_across_a_change_of_the_clocks(read, day, old_clock):
    starts, step = berlin(day), pd.Timedelta(minutes=15)
    ends = starts.tz_localize(None) + step if old_clock else starts + step
    result = read(table(ends), timezone="Europe/Berlin", stamp="end")
    assert (result["usable_rows"], result["warnings"]) == (len(starts), [])


def test_a_repeated_hour_in_june_is_not_summer_time(read):
    times = list(pd.date_range("2023-06-04", periods=24, freq="h"))
    assert read(table(times[:3] + times[2:]))["usable_rows"] == 24


def test_a_logger_that_ignores_summer_time_is_pointed_out(read):
    rows = table(pd.date_range("2023-03-26", periods=24, freq="h"))
    result = read(rows, timezone="Europe/Berlin")
    assert result["usable_rows"] == 24
    assert "--file-timezone" in result["warnings"][0]
    assert read(rows, timezone="Europe/Berlin", file_timezone="UTC+1")["last"] == "2023-03-27 01:00"


@pytest.mark.parametrize(
    ("header", "spelling", "options"),
    [
        ("time,kW", "%Y-%m-%dT%H:%MZ", {}),
        ("Time (UTC),kW", "%Y-%m-%d %H:%M", {}),
        ("utc_timestamp,kW", "%Y-%m-%d %H:%M", {}),
        ("Time zone: UTC\ntime,kW", "%Y-%m-%d %H:%M", {}),
        ("time,kW", "%Y-%m-%d %H:%M", {"file_timezone": "UTC"}),
    ],
)
def test_utc_is_converted_to_the_site_or_warned_of(read, header, spelling, options):
    rows = table(pd.date_range("2023-07-01 12:00", periods=4, freq="h"), header, spelling)
    assert "--timezone" in read(rows, **options)["warnings"][0]
    assert read(rows, timezone="America/Denver", **options)["first"] == "2023-07-01 06:00"
    assert read(rows, timezone="UTC+05:30", **options)["first"] == "2023-07-01 17:30"


def test_stamps_at_the_end_of_their_interval(read):
    times = pd.date_range("2023-07-01 01:00", periods=24, freq="h")
    for rows in (
        table(times),
        table(times[:5], "Interval end,kW"),
        ["date,hour,kW"] + [f"2023-07-01,{hour},1" for hour in range(1, 25)],
        ["date,time,kW"] + [f"2023-07-01,{hour:02}:00,1" for hour in range(1, 25)],
    ):
        result = read(rows)
        assert (result["stamp"], result["first"]) == ("end", "2023-07-01 00:00")
    assert read(table(times), stamp="start")["first"] == "2023-07-01 01:00"
    assert read(table(times[:5]))["stamp"] == "start"


def test_gaps_count_for_nothing_and_a_change_of_step_for_its_length(read):
    quarters = pd.date_range("2023-07-02", periods=96, freq="15min")
    result = read(["t,kW"] + [f"{time},2" for time in quarters.delete(range(10, 18))])
    assert result["total"] == pytest.approx(2 * 22)
    assert "starts at 2023-07-02 02:30" in result["warnings"][0]
    result = read(
        ["t,kW"] + [f"{time},2" for time in [*pd.date_range("2023-07-01", periods=24, freq="h"), *quarters]]
    )
    assert result["total"] == pytest.approx(2 * 48)


def test_a_wandering_clock_keeps_its_step(read):
    times = pd.date_range("2023-07-02", periods=96, freq="15min") + pd.to_timedelta(
        np.arange(96) % 5 - 2, unit="s"
    )
    result = read(["t,kWh"] + [f"{time},0.5" for time in times])
    assert (result["step_minutes"], result["peak_kw"], result["warnings"]) == (15, 2, [])


def sunshine(hour):
    return max(0, 800 - 160 * abs(hour - 12))


def test_sun_far_from_noon_is_pointed_out(read):
    for shift, warned in ((0, False), (7, True)):
        rows = ["t,GHI (W/m2)"] + [
            f"2023-07-01 {hour:02}:00,{sunshine((hour - shift) % 24)}" for hour in range(24)
        ]
        assert any("far from noon" in warning for warning in read(rows, "solar")["warnings"]) == warned


def test_months_from_different_years_are_one_typical_year(tmp_path):
    days = ["1996-02-28", "1996-02-29", "1987-03-01"]
    path = tmp_path / "typical.csv"
    path.write_text(
        "t,GHI (W/m2)\n" + "".join(f"{d} {h:02}:00,{sunshine(h)}\n" for d in days for h in range(24))
    )
    series = read_series(path, "solar", ReadOptions())
    assert series.typical_year
    assert len(series.start) == 48
    assert set(np.diff(series.start)) == {3600}


PVGIS_TITLES = [
    "Latitude (decimal degrees):\t45.0",
    "Longitude (decimal degrees):\t30.0",
    "Elevation (m):\t100",
]


def test_pvgis_hourly_as_csv_and_json(read):
    hours = [(f"20200601:{hour:02}10", sunshine(hour + 2)) for hour in range(24)]
    rows = [*PVGIS_TITLES, "Radiation database:\tPVGIS-SARAH3", "", "time,Gb(i),Gd(i),Gr(i),H_sun,Int"]
    rows += [f"{time},{0.7 * sun},{0.2 * sun},{0.1 * sun},10,0.0" for time, sun in hours] + [
        "",
        "Int: a flag",
    ]
    document = {
        "inputs": {"location": {"longitude": 30.0}, "meteo_data": {}},
        "outputs": {"hourly": [{"time": time, "G(i)": sun, "Int": 0} for time, sun in hours]},
        "meta": {"inputs": {}},
    }
    for content in (rows, json.dumps(document)):
        result = read(content, "solar")
        assert (result["format"], result["timezone"]) == ("PVGIS", "UTC+02:00")
        assert result["total"] == pytest.approx(4.0)
        assert result["sun_centre_hour"] == pytest.approx(12 + 10 / 60, abs=0.01)


def test_pvgis_typical_year(read):
    rows = [*PVGIS_TITLES, "Irradiance Time Offset (h): 0.25", "month,year"]
    rows += [f"{month},{2005 + month % 5}" for month in range(1, 13)] + ["time(UTC),T2m,G(h)"]
    hours = pd.date_range("2019-01-01", periods=8760, freq="h")
    rows += [f"{2005 + time.month % 5}{time:%m%d:%H%M},9.5,{sunshine(time.hour + 2)}" for time in hours]
    result = read(rows, "solar")
    assert (result["typical_year"], result["sun_centre_hour"]) == (True, 12.25)
    assert result["total"] == pytest.approx(4.0 * 365)


def test_nsrdb_in_utc_is_moved_to_its_local_zone_even_after_a_spreadsheet(read):
    rows = ["Source,Latitude,Longitude,Time Zone,Elevation,Local Time Zone", "NSRDB,40.5,-105.1,0,1600,-7"]
    rows += ["Year,Month,Day,Hour,Minute,Clearsky GHI,GHI"]
    rows += [f"2020,6,1,{hour},30,900,{sunshine((hour - 7) % 24)}.0" for hour in range(24)]
    for content in (rows, ["My site", *(row.replace(",", ";").replace(".", ",") for row in rows)]):
        result = read(content, "solar")
        assert (result["format"], result["sun_centre_hour"]) == ("NSRDB", 12.5)
        assert result["total"] == pytest.approx(4.0)
