"""The same two days of load, as different programs and countries would write them."""

import datetime
import gzip
import io
import json
import zipfile

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from feeders.errors import InputError

TIMES = [datetime.datetime(2024, 1, 15) + datetime.timedelta(minutes=30 * step) for step in range(96)]
POWER_KW = [1200.5 + 37 * (step * 7 % 11) for step in range(96)]
PAIRS = list(zip(TIMES, POWER_KW, strict=True))
TOTAL_KWH = sum(POWER_KW) / 2


def lines(header="time,load_kw", row="{t:%Y-%m-%d %H:%M},{v}"):
    return [header] + [row.format(t=time, v=power) for time, power in PAIRS]


def assert_whole(result):
    assert (result["rows"], result["usable_rows"]) == (96, 96)
    assert result["total"] == pytest.approx(TOTAL_KWH)
    assert (result["first"], result["last"]) == ("2024-01-15 00:00", "2024-01-17 00:00")


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def test_a_clean_file_gives_no_warning_and_plain_json(read):
    result = read(lines())
    assert_whole(result)
    assert result["warnings"] == []
    assert result["columns"] == {"time": "time", "value": "load_kw"}
    assert json.loads(json.dumps(result, allow_nan=False)) == result


@pytest.mark.parametrize(
    "stamp",
    [
        "%Y-%m-%dT%H:%M:%S.000",
        "%Y-%m-%dT%H:%M:%S+0100",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%d.%m.%y %H:%M:%S",
        "%d.%m.%Y %H.%M",
        "%d.%m.%Y, %H:%M Uhr",
        "%d/%m/%Y %Hh%M",
        "%d-%m-%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%m/%d/%y %I:%M:%S %p EST",
        "%d-%b-%y %H:%M",
        "%d%b%Y:%H:%M:%S",
        "%B %d, %Y %I:%M %p",
        "%a %b %d %H:%M:%S %Y",
        "%a %d/%m/%Y %H:%M",
        "%d janv. %Y %H:%M",
        "%d de enero de %Y %H:%M",
        "%H:%M %d/%m/%Y",
        "%Y%m%d%H%M",
        "%Y%m%d:%H%M",
        "%Y%m%dT%H%M%S",
        "%Y年%m月%d日 %H:%M",
        "%d.%m.%Y %H:%M - %d.%m.%Y 23:59",
    ],
)
def test_spellings_of_a_stamp(read, stamp):
    assert_whole(read(["time;load_kw"] + [f"{time.strftime(stamp)};{power}" for time, power in PAIRS]))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time\tload_kw", "{t}\t{v}"),
        ("time|load_kw", "{t}|{v}"),
        ("time   load_kw", "{t}   {v}"),
        ("date time load_kw", "{t} {v}"),
        ('"time", "load_kw",', '"{t}", "{v:,}",'),
        ("sep=;\ntime;load_kw", "{t};{v}"),
        ("# time,load_kw", "{t},{v:e}"),
        ("ts,kW", "{t},{v}"),
        (",kW", "{t},{v}"),
        ("time,load", "{t},{v} kW"),
        ("time,value,unit", "{t},{v},kW"),
        ("time,load\nhh:mm,[kW]", "{t},{v}"),
        ("Meter report\nExported,2024-03-01\n\ntime,load_kw", "{t},{v}"),
        ("2024-03-01,report\ntime,load_kw", "{t},{v}"),
        ("Datum;Uhrzeit;Leistung [kW]", "{t:%d.%m.%Y;%H:%M};{v}"),
        ("Hora;Fecha;Potencia (kW)", "{t:%H:%M;%d/%m/%Y};{v}"),
        ("date,time,kW", "{t:%Y%m%d,%H%M},{v}"),
        ("date,time,kW", "{t:%Y-%m-%dT00:00:00,%H:%M:%S},{v}"),
        ("Year,Month,Day,Hour,Minute,kW", "{t.year},{t.month},{t.day},{t.hour},{t.minute},{v}"),
        ("Время;Мощность, кВт", "{t};{v}"),
        ("id,time,Temperature,Price (EUR/MWh),PV (kW),Demand (kW)", "7,{t},3.5,80.1,2.5,{v}"),
        ("time,Load NO1 (kW)", "{t},{v}"),
    ],
)
def test_layouts(read, header, row):
    result = read(lines(header, row))
    assert_whole(result)
    assert result["warnings"] == []


@pytest.mark.parametrize(
    ("name", "per_kw"),
    [
        ("P (W)", 1000),
        ("loadMW", 0.001),
        ("Energy [kWh]", 0.5),
        ("KWH/hh (per half hour)", 0.5),
        ("El k Wh", 0.5),
        ("energy_wh", 500),
        ("kWhUsed", 0.5),
        ("Megawatt hours", 0.0005),
        ("Zone W (kW)", 1),
    ],
)
def test_units(read, name, per_kw):
    assert_whole(read([f"time,{name}"] + [f"{time},{power * per_kw}" for time, power in PAIRS]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    result = read("\r\n".join(lines("Période,Puissance mesurée (kW)")).encode(encoding))
    assert_whole(result)
    assert result["columns"]["value"] == "Puissance mesurée (kW)"
    assert any("--encoding" in warning for warning in result["warnings"]) == (encoding == "cp1252")


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    values=st.lists(st.integers(1, 10**9), min_size=4, max_size=10),
    marks=st.sampled_from(["., ", ",. ", ", ", ",\u202f", ".'", ".", ","]),
    separator=st.sampled_from(";\t|,"),
    newest_first=st.booleans(),
)
def test_any_marks_and_either_direction_give_the_same_total(read, values, marks, separator, newest_first):
    spelt = [f"{value / 100:,.2f}".translate({ord("."): marks[0], ord(","): marks[1:2]}) for value in values]
    rows = [f'{time}{separator}"{text}"' for time, text in zip(TIMES, spelt, strict=False)]
    result = read([f"time{separator}kW", *(rows[::-1] if newest_first else rows)])
    assert result["total"] == pytest.approx(sum(values) / 200)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=60)
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 230), st.text('0123456789,;:"-./ \nTe+\x00é', max_size=4)), max_size=5
    ),
    kind=st.sampled_from(["load", "solar", "sessions"]),
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, edits, kind):
    text = "\n".join(lines("start,end,kWh", "{t},{t:%Y-%m-%d} 09:00,{v:.0f}")[:7])
    for at, replacement in edits:
        text = text[:at] + replacement + text[at + 2 :]
    try:
        result = read(text, kind)
    except InputError as error:
        assert "data.csv" in str(error)
    else:
        assert result["rows"] == result["usable_rows"] + sum(entry["count"] for entry in result["dropped"])


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=60)
@given(
    st.recursive(
        st.sampled_from([None, True, 1.5, 7, "", "kW", "2024-01-15 00:00", "2024-01-15 01:00"]),
        lambda inner: (
            st.lists(inner, max_size=3)
            | st.dictionaries(st.sampled_from(["time", "kW", "data", "columns", "0", "2024-01-15"]), inner)
        ),
    )
)
def test_json_of_any_shape_is_read_or_refused(read, document):
    try:
        assert read(json.dumps({"body": document}))["usable_rows"] > 0
    except InputError as error:
        assert "data.csv" in str(error)


def test_an_empty_line_before_every_row(read):
    assert_whole(read(["\n\n" + row.replace(",", ";") for row in lines()]))


def test_totals_and_repeated_headers_are_not_rows(read):
    rows = lines()
    result = read([*rows[:40], rows[0], "", *rows[40:], ",", "Total,132000", "Source: a, b, c"])
    assert_whole(result)
    assert "'Total'" in result["warnings"][0]


def test_a_unit_in_the_title_is_used_and_said(read):
    result = read(["Alle Werte in kWh", "Zeit;Wert"] + [f"{time};{power / 2}" for time, power in PAIRS])
    assert_whole(result)
    assert "from the title" in result["warnings"][0]


def test_units_that_change_from_row_to_row(read):
    rows = [f"{time},{power * 1000} W" if time.minute else f"{time},{power} kW" for time, power in PAIRS]
    assert_whole(read(["time,power", *rows]))


def test_no_header_and_a_row_count(read):
    assert_whole(read(lines()[1:]))
    assert_whole(read([",time,x"] + [f"{index},{time},{power}" for index, (time, power) in enumerate(PAIRS)]))


def test_a_bare_list_keeps_its_place_across_an_empty_line(read):
    rows = ["kW", *map(str, POWER_KW)]
    with pytest.raises(InputError, match="--first-stamp"):
        read(rows)
    assert_whole(read(rows, first_stamp="2024-01-15 00:00", interval_minutes=30))
    rows[5] = ""
    assert read(rows, first_stamp="2024-01-15", interval_minutes=30)["last"] == "2024-01-17 00:00"


def test_unix_and_spreadsheet_times(read):
    seconds = [time.replace(tzinfo=datetime.UTC).timestamp() for time in TIMES]
    for numbers in (seconds, [s * 1000 for s in seconds], [round(s / 86400 + 25569, 7) for s in seconds]):
        assert_whole(read(["timestamp,kW"] + [f"{n},{v}" for n, v in zip(numbers, POWER_KW, strict=True)]))


def test_numbered_periods_and_spans(read):
    periods = [f"{time:%d-%b-%Y},{step % 48 + 1},{power}" for step, (time, power) in enumerate(PAIRS)]
    assert_whole(read(["SETTLEMENT_DATE,SETTLEMENT_PERIOD,kW", *periods]))
    half_hour = datetime.timedelta(minutes=30)
    assert_whole(read(["date,time,kW"] + [f"{t:%Y-%m-%d,%H:%M}-{t + half_hour:%H:%M},{v}" for t, v in PAIRS]))
    assert_whole(read(["bis,von,kW"] + [f"{t + half_hour},{t},{v}" for t, v in PAIRS]))


@pytest.mark.parametrize(
    "names",
    [
        [f"{time:%H:%M}" for time in TIMES[:48]],
        [f"{time.hour}:{time:%M}" for time in TIMES[1:49]],
        [str(number) for number in range(1, 49)],
    ],
)
def test_a_row_for_each_day(read, names):
    days = [f"A,2024-01-{15 + day},{','.join(map(str, POWER_KW[48 * day :][:48]))}" for day in (0, 1)]
    assert_whole(read([f"meter,date,{','.join(names)}", *days], unit="kW"))


def test_packed_files(read):
    text = "\n".join(lines()).encode()
    assert_whole(read(gzip.compress(text)))
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("load.csv", text)
    assert_whole(read(buffer.getvalue()))


def test_json_as_records_lines_or_columns(read):
    records = [{"time": time.isoformat(), "kw": power} for time, power in PAIRS]
    assert_whole(read(json.dumps({"result": {"records": records}})))
    assert_whole(read([json.dumps(record) for record in records]))
    assert_whole(read(json.dumps({"hourly": {"time": [r["time"] for r in records], "kw": POWER_KW}})))


def test_workbooks(read):
    rows = [
        ["Report"],
        [],
        ["Date", "Time", "kW"],
        *([time.date(), time.time(), power] for time, power in PAIRS),
    ]
    rows[10][2] = str(rows[10][2]).replace(".", ",")  # typed in as text
    assert_whole(read(workbook(Notes=[["About this file"]], Data=rows)))
    both = workbook(North=rows[:9], South=[["time", "kW"], *PAIRS])
    with pytest.raises(InputError, match=r"'North', 'South'.*--sheet"):
        read(both)
    assert_whole(read(both, sheet="south"))
    assert_whole(read(both, sheet=2))
