"""An ambiguous or broken file is refused with its cause, and the option that the message names settles it."""

import gzip

import pytest
from pydantic import ValidationError

from feeders.errors import InputError
from scenarios.readers import ReadOptions, describe


def hourly(header, *values, date="2024-01-15", separator=","):
    return [header] + [f"{date} {hour:02}:00{separator}{value}" for hour, value in enumerate(values)]


@pytest.mark.parametrize(
    ("rows", "kind", "cause", "key", "value", "total"),
    [
        (
            hourly("t,kW", 2, 1, date="01/02/2024"),
            "load",
            "row 2: '01/02/2024'",
            "date_order",
            "day-first",
            3,
        ),
        (hourly("t;kW", "1.234", "987", separator=";"), "load", "row 2: '1.234'", "decimal", ",", 2221),
        (hourly("t,kW", '"1,234"', '"1,000"'), "load", "row 2: '1,234'", "decimal", ".", 2234),
        (hourly("t,a_kw,b_kw", "1,5", "2,6"), "load", "'a_kw', 'b_kw'", "column", "B_KW", 11),
        (hourly("t,value", 500, 600), "solar", "irradiance or PV output", "unit", "W/m²", 1.1),
        (hourly("t,GHI", 1.8, 3.6), "solar", "states no unit", "unit", "MJ/m2", 1.5),
        (hourly("t,GHI (kW/m2)", 500, 600), "solar", "more than any on Earth", "unit", "W/m2", 1.1),
        (hourly("t,kWh", *range(500, 540, 2)), "load", "never falls", "readings", "cumulative", 38),
        (
            hourly("t,meter,kW", "A,1", "A,2", "A,1") + hourly("", "B,5", "B,6", "B,5"),
            "load",
            "row 6: the time 2024-01-15 00:00 is also in row 2",
            "where",
            "meter=b",
            16,
        ),
        (
            ["t,kW", "2024-01-15 00:00+01:00,1", "2024-01-15 01:00,2"],
            "load",
            "others do not",
            "file_timezone",
            "UTC+1",
            3,
        ),
        (["start,duration,kWh", "2024-01-15 08:00,90,7.5"], "sessions", "'90'", "duration_unit", "min", 7.5),
        (["start,end,energy", "2024-01-15 08:00,2024-01-15 09:00,800"], "sessions", "800", "unit", "Wh", 0.8),
    ],
)
def test_the_named_option_settles_it(read, rows, kind, cause, key, value, total):
    with pytest.raises(InputError) as refusal:
        read(rows, kind)
    for part in ("data.csv", cause, f"--{key.replace('_', '-')} ", f"{key} = "):
        assert part in str(refusal.value)
    assert read(rows, kind, **{key: value})["total"] == pytest.approx(total)


def test_the_date_order_decides_the_date(read):
    rows = hourly("t,kW", 2, 1, date="01/02/2024")
    assert read(rows, date_order="DMY")["first"] == "2024-02-01 00:00"
    assert read(rows, date_order="month-first")["first"] == "2024-01-02 00:00"


def test_days_that_follow_one_another_settle_the_order_with_a_warning(read):
    result = read(hourly("t,kW", 2, 1, date="03/01/2024") + hourly("", 2, 1, date="03/02/2024"))
    assert result["first"] == "2024-03-01 00:00"
    assert "--date-order day-first" in result["warnings"][0]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("time,kW\n", {}, "no rows of data"),
        (b"\xd0\xcf\x11\xe0rest", {}, r"\.xls"),
        (b"PK\x03\x04rest", {}, "cannot be read"),
        (bytes(range(256)) * 4, {}, "not text"),
        ("<!DOCTYPE html><html>", {}, "web page"),
        ('{"_items": [{"a": 1},', {}, "cut short"),
        ("[" * 100_000, {}, "nested too deeply"),
        (hourly("t,kW", 1, "2,5", 3), {}, "row 3: has 3 fields"),
        (["kW", "1,5", "2,5"], {"first_stamp": "2024-01-01", "interval_minutes": 60}, "row 2: has 2 fields"),
        (hourly("t,kW,note", "1,a", '2,"b', "3,c", "4,d"), {}, "row 3: a quote is left open"),
        (hourly("t;kW", "1,5", "2.5", separator=";"), {}, "'1,5' needs a decimal comma"),
        (hourly("t,kW", 1.5, 2), {"decimal": ","}, "'1.5' cannot have the decimal mark"),
        (["t,kW", "13/01/2024 00:00,1", "01/14/2024 01:00,1"], {}, "more than one order"),
        (hourly("t,kW", 1, 2, date="13/01/2024"), {"date_order": "mdy"}, "cannot be month-first"),
        (["t,kW", "2024-01-01,1", "2024-01-02,2"], {}, "24 hours apart"),
        (hourly("t,P", "1 kW", "2 kWh"), {}, "mixes kW with 'kWh'"),
        (hourly("t,temperature", 1, 2), {}, "no column with numbers for the load"),
        (hourly("t,kW", 0, -2), {}, "no load is above zero"),
        (hourly("t,load", 1, 2), {"column": "laod"}, "Did you mean 'load'"),
        (hourly("t,kW,kW", "1,2", "1,2"), {"column": "kW"}, "columns 2 and 3"),
        (hourly("t,kW", 1, 2), {"unit": "hp"}, "no known unit"),
        (hourly("t,kW", 1, 2), {"timezone": "Oslo"}, "Europe/Oslo"),
        (hourly("t,kW", 1, 2), {"encoding": "klingon"}, "no known encoding"),
        (hourly("t,kW", 1, 2), {"arrival_column": "t"}, "is for charging sessions"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_broken_files_and_wrong_options(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_paths_and_kinds(tmp_path):
    for path, kind, message in (
        (tmp_path, "load", "folder"),
        (tmp_path / "x", "load", "no such"),
        ("x", "sun", "kind"),
    ):
        with pytest.raises(InputError, match=message):
            describe(path, kind)
    with pytest.raises(ValidationError):
        ReadOptions(colum="a")


def test_every_dropped_row_is_listed_with_its_reason(read):
    rows = hourly("t,kW", 5, "", "fault", -9999, 6, 7, 8)
    rows += ["2024-01-15 04:00,6", "2024-01-15 05:00,9", "2024-02-30 00:00,1", "2024-01-15 07:00,4"]
    result = read(rows)
    reasons = {entry["rows"][0]: entry["reason"] for entry in result["dropped"]}
    expected = {
        3: "no value",
        4: "'fault'",
        5: "-9999",
        9: "a repeat of",
        10: "another value",
        11: "2024-02-30",
    }
    assert reasons.keys() == expected.keys()
    assert all(word in reasons[row] for row, word in expected.items())
    assert (result["rows"], result["usable_rows"], result["total"]) == (11, 5, 30)


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("formats.text.MAX_FILE_BYTES", "x" * 101),
        ("formats.text.MAX_FILE_BYTES", gzip.compress(b"x" * 5000, mtime=0)),
        ("formats.delimited.MAX_ROWS", "1\n" * 101),
        ("formats.delimited.MAX_LINE_CHARACTERS", "1," * 51),
        ("formats.table.MAX_COLUMNS", "1," * 101),
        ("formats.records.MAX_CELLS", str([{"a": 1}] * 101).replace("'", '"')),
        (
            "times.intervals.MAX_DAYS",
            ["t,kW"] + [f"{1990 + n}-01-01 0{h}:00,1" for n in range(101) for h in (0, 1)],
        ),
    ],
    ids=lambda value: str(value)[:25],
)
def test_limits(read, monkeypatch, limit, content):
    monkeypatch.setattr(f"scenarios.readers.{limit}", 100)
    with pytest.raises(InputError, match="the limit of"):
        read(content)
