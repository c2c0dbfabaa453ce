"""Made-up values in the layouts of utilities, grid operators, weather services and portals."""

import json

import pandas as pd
import pytest

from feeders.errors import InputError

HOUR = pd.Timedelta(hours=1)
TIMES = pd.date_range("2023-06-13", periods=72, freq="h")
VALUES = [max(5, 800 - 130 * abs(time.hour - 12)) + time.day for time in TIMES]
DAYS = [(TIMES[24 * day], VALUES[24 * day :][:24]) for day in range(3)]
SUM = sum(VALUES)


def lines(header, row, times=TIMES, values=VALUES):
    """`t` and `e` are the start and the end of the hour, `u` its end in UTC and `n` its number from 1."""
    return [header] + [
        row.format(t=t, e=t + HOUR, u=t - HOUR, n=(t - t.normalize()) // HOUR + 1, v=v)
        for t, v in zip(times, values, strict=False)
    ]


def assert_whole(result, factor=1):
    assert result["total"] == pytest.approx(SUM * factor)
    assert (result["usable_rows"], result["first"]) == (72, "2023-06-13 00:00")


@pytest.mark.parametrize(
    ("header", "row", "factor"),
    [
        (
            "Name,X\nAccount Number,12345\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES",
            "Electric usage,{t:%Y-%m-%d,%H:00,%H:59},{v},kWh,$0.15,",
            1,
        ),
        ("DATE,REVISION_DATE,START_TIME,USAGE_KWH", "{t:%m/%d/%Y},{t:%m/%d/%Y} 07:31,{t:%H:%M},{v}", 1),
        ("MPRN,Read Value,Read Type,Date and End Time", "10012345678,{v},Active Import (Wh),{e}", 1e-3),
        ("MTU (CET/CEST),Load Forecast [MW],Actual Load [MW]", "{t} (CEST) - {e} (CEST),4100,{v}", 1e3),
        ("Time,Min kW,Avg kW,Max kW,Apparent (kVA)", "{t},1,{v},999,900", 1),
        ("time,Current demand (kW)", "{t},{v}", 1),
        ("time,Load (1000 kWh)", "{t},{v}", 1e3),
        ("time,Load [10^3 kW]", "{t},{v}", 1e3),
        ("time,kW (x10)", "{t},{v}", 10),
        ("time,Feeder 10 kW", "{t},{v}", 1),
        ("DATE,TIME,実績(万kW)", "{t:%Y/%m/%d,%H:%M},{v}", 1e4),
        ("time,Last [MWel]", "{t},{v}", 1e3),
        ("time,Electricity [MJ]", "{t},{v}", 1 / 3.6),
        ("Kalendertag,kW", "{t},{v}", 1),
        ("time,kW", '="{t}",="{v}"', 1),
        ('"time,kW"', '"{t},{v}"', 1),
        ("'time','kW'", "'{t}',{v}", 1),
        ("Date,Time,kWh", "{t:%Y-%m-%d},{e:%H:%M},{v}", 1),
        ("time,kWh", "{t:%Y-%m-%d %H}:59:59,{v}", 1),
        ("End time,kWh", "{t:%Y-%m-%d %H}:59,{v}", 1),
        ("YEAR,DOY,HR,kW", "{t:%Y,%j,%H},{v}", 1),
        ("date,hour,kWh", "{t:%Y-%m-%d},HE{n:02},{v}", 1),
        ("date,hours,kWh", "{t:%Y-%m-%d,%H} - {e:%H},{v}", 1),
        ("date,time,kWh", "{t:%Y%m%d,%H%M%S},{v}", 1),
        ("time,kWh", "{t:%Y-%m-%d %p %I:%M},{v}", 1),
        ("From;To\n2001-01-01 00:00;2023-12-01 00:00\n\nDate;Time;kW", "{t:%Y-%m-%d;%H:%M};{v}", 1),
    ],
)
def test_load(read, header, row, factor):
    assert_whole(read(lines(header, row)), factor)


OPEN_METEO = "latitude,utc_offset_seconds,timezone\n52.5,{}\n\ntime,shortwave_radiation (W/m²)"


@pytest.mark.parametrize(
    ("header", "row", "factor"),
    [
        (OPEN_METEO.format("7200,Europe/Berlin"), "{e:%Y-%m-%dT%H:%M},{v}", 1e-3),
        (OPEN_METEO.format("0,GMT"), "{u:%Y-%m-%dT%H:%M},{v}", 1e-3),
        ("STATIONS_ID;MESS_DATUM;QN;FD_LBERG;FG_LBERG;eor", "433;{u:%Y%m%d%H:%M};3;1.5;{v}e-1;eor", 1 / 3600),
        ("# Unit: Wh/m2\n# Period;Clear sky GHI;GHI", "{t:%Y-%m-%dT%H:%M}/{e:%Y-%m-%dT%H:%M};1;{v}", 1e-3),
        ("# time in UTC\ntime,local_time,PV (kW)", "{u},{t},{v}", 1),
        ("Timezone: (UTC+01:00) Amsterdam, Berlin\ntime,PV (kW)", "{t},{v}", 1),
        ("Export timestamp,2023-07-01 10:00 UTC\ntime,PV (kW)", "{t},{v}", 1),
        ("System size 5 kW\ntime,GHI", "{t},{v}", 1e-3),
        ("time,Irradiance (mW/cm2)", "{t},{v}e-1", 1e-3),
        ("time,Energy Produced (Wh),Exported to Grid (Wh)", "{t},{v},3", 1e-3),
    ],
)
def test_sun(read, header, row, factor):
    result = read(lines(header, row), "solar", timezone="Europe/Berlin")
    assert_whole(result, factor)


def test_a_table_without_years_is_a_typical_year(read):
    result = read(lines("Month,Day,Hour,AC Output (W)", "{t.month},{t.day},{t.hour},{v}"), "solar")
    assert (result["typical_year"], result["first"]) == (True, "2017-06-13 00:00")


def test_a_rate_in_kwh_an_hour_is_a_power(read):
    assert read(["t,kWh/h", "2023-06-13 00:00,8", "2023-06-13 00:15,4"])["total"] == 3


@pytest.mark.parametrize("total", ["{:%Y-%m-%d},99", "Total {:%Y-%m-%d},99"])
def test_daily_totals_between_the_rows_are_dropped(read, total):
    rows = lines("time,kWh", "{t},{v}")
    for day in (2, 1, 0):
        rows.insert(1 + 24 * day, total.format(DAYS[day][0]))
    assert_whole(read(rows))


def test_a_date_written_once_for_its_day(read):
    rows = lines("Date,Time,kWh", "{t:%Y-%m-%d,%H:%M},{v}")
    assert_whole(read([rows[0], *(row if ",00:00" in row else row[10:] for row in rows[1:])]))


def test_an_hourly_column_in_a_table_of_half_hours(read):
    assert_whole(read(lines("time,kW", "{t},{v}\n{t:%Y-%m-%d %H}:30,")))


def test_sums_differences_and_conditions(read):
    rows = lines("time,L1 (kW),L2 (kW),A+ (kW),other (W)", "{t},{v},{v},1,1")
    assert_whole(read(rows, column="L1+L2"), 2)
    assert read(rows, column="L1 - A+")["total"] == SUM - 72
    with pytest.raises(InputError, match="cannot be combined"):
        read(rows, column="L1+other")
    rows = lines("time,meter,register,kW", "{t},1,Import {t:%p},{v}\n{t},1,Export,2\n{t},2,Import,3")
    assert_whole(read(rows, where="meter=1; register=import*"))


@pytest.mark.parametrize("zone", [None, "Europe/London"])
@pytest.mark.parametrize(("first", "hours"), [("2023-03-25", 71), ("2023-10-28", 73)])
def test_numbered_hours_on_the_days_when_the_clocks_change(read, first, hours, zone):
    times = pd.date_range(first, periods=hours, freq="h", tz="Europe/London")
    rows = lines("date,hour,kW", "{t:%Y-%m-%d},{n},{v}", times, [1 + 9 * (t.hour == 12) for t in times])
    result = read(rows, timezone=zone)
    assert (result["usable_rows"], result["total"]) == (hours, hours + 27)
    assert not any("gap" in warning for warning in result["warnings"]) or (zone, hours) == (None, 71)
    assert result["last"] == f"{times[-1] + HOUR:%Y-%m-%d %H:%M}"


def test_an_empty_row_for_the_hour_that_the_clocks_skip(read):
    rows = [f"2023-03-26 {hour:02}:00,{'' if hour == 2 else 1}" for hour in range(24)]
    assert read(["Time (CET/CEST),kW", *rows], timezone="Europe/Paris")["total"] == 23


@pytest.mark.parametrize(
    "rows",
    [
        [f"Date,{','.join(names)}", *(f"{day:%Y-%m-%d},{','.join(map(str, own))}{tail}" for day, own in DAYS)]
        for names, tail in (
            ([f"{time:%I:%M %p} Wh" for time in TIMES[:24]], ""),
            ([f"Wh_{number}" for number in range(1, 26)], ","),
        )
    ]
    + [
        ["Values in Wh", f"Time,{','.join(f'{day:%Y-%m-%d}' for day, _ in DAYS)}"]
        + [f"{hour:02}:00,{','.join(str(own[hour]) for _, own in DAYS)}" for hour in range(24)]
    ],
)
def test_wide_tables(read, rows):
    assert_whole(read(rows), 1e-3)


def test_nem12(read):
    days = [f"300,{day:%Y%m%d},{','.join(map(str, own * 2))},A,,,20230616010101," for day, own in DAYS]
    rows = ["100,NEM12,202306160000,A,B", "200,41,E1B1,1,E1,N1,12,KWH,30,", *days]
    result = read([*rows, "200,41,E1B1,2,B1,N1,12,KWH,30,", days[0], "900"], where="suffix=E1")
    assert (result["total"], result["step_minutes"], result["first"]) == (2 * SUM, 30, "2023-06-13 00:00")


FRAME = pd.DataFrame({"kW": VALUES}, index=TIMES)
RECORDS = [{"at": {"start": str(t)}, "use": {"value": v, "unit": "kW"}} for t, v in FRAME["kW"].items()]


@pytest.mark.parametrize(
    "text",
    [
        *(
            FRAME.to_json(orient=orient, date_format="iso")
            for orient in ("split", "index", "columns", "table")
        ),
        FRAME.reset_index(names="time").to_json(date_format="iso"),
        json.dumps({"unit": "kW", "series": [[t.value // 10**6, v] for t, v in FRAME["kW"].items()]}),
        "// saved from the portal\n" + json.dumps(RECORDS),
        json.dumps([{"page": "a", "items": RECORDS[:40]}, {"page": "b", "items": RECORDS[40:]}]),
    ],
    ids=range(8),
)
def test_json(read, text):
    result = read(text)
    assert_whole(result)
    assert not any("assumed" in warning for warning in result["warnings"])


def test_a_second_list_of_records_is_pointed_out(read):
    assert "'south'" in read(json.dumps({"north": RECORDS, "south": RECORDS}))["warnings"][0]


def test_open_meteo_as_json(read):
    hourly = {"time": [f"{time - HOUR:%Y-%m-%dT%H:%M}" for time in TIMES], "shortwave_radiation": VALUES}
    document = {"utc_offset_seconds": 0, "hourly_units": {"shortwave_radiation": "W/m²"}, "hourly": hourly}
    result = read(json.dumps(document), "solar", timezone="Europe/Berlin")
    assert_whole(result, 1e-3)
    assert result["warnings"] == []


def test_nsrdb_in_a_zone_of_half_an_hour(read):
    header = "Source,Latitude,Longitude,Time Zone,Elevation,Local Time Zone\nNSRDB,20.5,78.1,5.5,0,5.5\n"
    assert_whole(
        read(lines(header + "Year,Month,Day,Hour,Minute,GHI", "{t:%Y,%m,%d,%H},30,{v}"), "solar"), 1e-3
    )


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("time,GHI (Btu/h ft2)", "{t},{v}", "in Btu, which cannot be converted"),
        ("time,Yield today (kWh)", "{t},{n}", "running total"),
        ("time,PV (kW)\n2023-06-12 23:00,1\ntime,PV (kvar)", "{t},{v}", "row 3: a second table"),
    ],
)
def test_what_would_give_a_wrong_total_is_refused(read, header, row, message):
    with pytest.raises(InputError, match=message):
        read(lines(header, row), "solar")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("start,stop,meter_start,meter_stop", "{t},{e},1000,1{v:03}"),
        ("start,end,Battery size (kWh),Charged (Wh)", "{t},{e},60,{v}"),
        ("Erstellt;Beendet;Anfangszählerstand (kWh);Endzählerstand (kWh);Energie (Wh)", "{t};{e};1;2;{v}"),
    ],
)
def test_the_energy_of_a_session(read, header, row):
    assert_whole(read(lines(header, row), "sessions", unit="Wh"), 1e-3)


def test_sessions_with_the_wrong_energy_or_no_time_of_departure(read):
    with pytest.raises(InputError, match="rises with every session"):
        read(lines("start,end,Meter reading (kWh)", "{t},{e},{v}", values=range(1, 73)), "sessions")
    with pytest.raises(InputError, match="'CarKWh', 'ConsumedkWh'"):
        read(lines("start,end,CarKWh,ConsumedkWh", "{t},{e},40,{n}"), "sessions")
    with pytest.raises(InputError, match="'end' holds dates but no time of day"):
        read(lines("start,end,kWh", "{t},{e:%Y-%m-%d},{n}"), "sessions", departure_column="end")
