"""The same two charging sessions, as different operators would export them."""

import pytest

from feeders.errors import InputError

ISO = ["2024-01-15 18:30,2024-01-16 07:00,12.5", "2024-01-16 08:00,2024-01-16 09:30,4.25"]


def with_durations(header, first, second):
    return [f"start,{header},kWh", f"2024-01-15 18:30,{first},12.5", f"2024-01-16 08:00,{second},4.25"]


@pytest.mark.parametrize(
    "rows",
    [
        ["arrival,departure,energy_kwh", *ISO],
        ["Ankunft,Abfahrt,Lademenge", *ISO],
        ["Début,Fin,Énergie (kWh)", *ISO],
        ["开始时间,结束时间,电量(kWh)", *ISO],
        ["saapui,lahti,maara", *ISO],
        ISO,
        [
            "TransactionId,UTCTransactionStart,UTCTransactionStop,TotalEnergy,MaxPower",
            *(f"1,{r},3.7" for r in ISO),
        ],
        [
            "Start Date,End Date,Energy (kWh),Transaction Date,Fee",
            *(f"{r},2024-02-01 03:00,1.5" for r in ISO),
        ],
        [
            "Plug in,Unplugged,kWh,Charge start,Charge end",
            *(f"{r},2024-01-16 01:00,2024-01-16 02:00" for r in ISO),
        ],
        ["Start Date,Start Time,End Date,End Time,Total kWh", *(row.replace(" ", ",") for row in ISO)],
        [
            "StartDate,EndDate,StartTime,EndTime,Wh",
            "15/01/24,16/01/24,6:30 PM,7:00 AM,12500",
            "16/01/24,16/01/24,8:00 AM,9:30 AM,4250",
        ],
        ["Datum;Von;Bis;Energie", "15.01.2024;18:30;07:00;12,5 kWh", "16.01.2024;08:00;09:30;4,25 kWh"],
        with_durations("Duration (h)", 12.5, 1.5),
        with_durations("duration_min", 750, 90),
        with_durations("PluginDuration", "12:30:00", "1:30:00"),
        with_durations("Duration", "0 days 12:30:00", "0 days 01:30:00"),
        with_durations("Duration", "12h 30m", "PT1H30M"),
        with_durations("Total Duration (hh:mm),Charging Time (hh:mm)", "12:30,3:00", "1:30,1:00"),
    ],
    ids=lambda rows: rows[0][:40],
)
def test_layouts(read, rows):
    result = read(rows, "sessions")
    assert (result["rows"], result["usable_rows"], result["total"]) == (2, 2, 16.75)
    assert (result["first"], result["last"], result["median_stay_hours"]) == (
        "2024-01-15 18:30",
        "2024-01-16 08:00",
        7,
    )


def test_columns_taken_by_position_are_said(read):
    assert "by position" in read(["a,b,kWh", *ISO], "sessions")["warnings"][0]


def test_a_stay_across_a_change_of_the_clocks_is_real_time_once_the_zone_is_known(read):
    rows = ["start,end,kWh", "2023-10-28 22:00,2023-10-29 06:00,10"]
    assert read(rows, "sessions")["median_stay_hours"] == 8
    assert read(rows, "sessions", timezone="Europe/Oslo")["median_stay_hours"] == 9


def test_unusable_sessions_are_dropped_with_their_reasons(read):
    bad = [
        "2024-01-17 08:00,,3",
        "2024-01-17 08:00,2024-01-17 07:00,3",
        "2024-01-17 08:00,2024-01-17 08:00,3",
    ]
    bad += ["2024-01-17 08:00,2024-01-17 09:00,0", "2024-01-17 08:00,1900-01-01 00:00,3"]
    result = read(["start,end,kWh", *bad, *ISO, "Total,,28.75"], "sessions")
    assert (result["rows"], result["usable_rows"], result["total"]) == (7, 2, 16.75)
    assert [entry["rows"] for entry in result["dropped"]] == [[2, 6], [3], [4], [5]]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            ["start,end,kWh", "01/02/2024 08:00,01/02/2024 09:00,3", "02/02/2024 08:00,02/02/2024 09:00,3"],
            "--date-order",
        ),
        (["end,start,kWh", *ISO, *ISO], "end before they start"),
        (["start,end,kW", *ISO], "no column with numbers for the energy"),
        (["start,end,port", "2024-01-15 18:30,2024-01-16 07:00,2"], "no column with numbers for the energy"),
        (["start,end,MWh", *ISO], "median session"),
        (["start (UTC),end,kWh", *ISO], "only one of"),
        (["start,kWh", "2024-01-15 18:30,3"], "--departure-column"),
        (["start,end,kWh", "2024-01-15,2024-01-16,3"], "no time of day"),
        (["start,end,kWh", "2024-01-15 18:30,2024-01-16 07:00,0"], "no row is usable: energy of zero"),
    ],
)
def test_refusals(read, rows, message):
    with pytest.raises(InputError, match=message):
        read(rows, "sessions")
