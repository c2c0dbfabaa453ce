"""A field of a weather file's header that does not place its stamps in time may hold anything."""

import json

import pandas as pd
import pytest

from feeders.errors import InputError

SUN = [max(0, 800 - 160 * abs(hour - 12)) for hour in range(24)]
ODD = ["", "-", "n/a", "12 m", "-9999.5"]


def nsrdb(x="1", zone="2", local="2", ahead=0):
    return [
        "Source,Location ID,City,Latitude,Longitude,Time Zone,Elevation,Local Time Zone",
        f"{x},{x},{x},{x},{x},{zone},{x},{local}",
        "Year,Month,Day,Hour,Minute,GHI",
        *(f"2021,6,1,{hour},30,{SUN[(hour + ahead) % 24]}" for hour in range(24)),
    ]


def epw(x="1", zone="2", city="Town", others=("DESIGN CONDITIONS,0", *["COMMENTS,"] * 5, "DATA PERIODS,1")):
    rows = [f"2021,6,1,{hour + 1},0,?,{'0,' * 7}{sun}{',0' * 21}" for hour, sun in enumerate(SUN)]
    return [f"LOCATION,{city},{x},{x},{x},{x},{x},{x},{zone},{x}", *others, *rows]


def tmy3(x="1", zone="2", city="Town"):
    rows = [f"06/01/2021,{hour + 1:02}:00,{sun}" for hour, sun in enumerate(SUN)]
    return [f"{x},{city},{x},{zone},{x},{x},{x}", "Date (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2)", *rows]


def pvgis_titles(x, longitude):
    return [
        f"Latitude (decimal degrees):\t{x}",
        f"Longitude (decimal degrees):\t{longitude}",
        f"Elevation (m):\t{x}",
    ]


def pvgis(x="1", longitude="30"):
    rows = [f"20210601:{hour:02}30,{SUN[(hour + 2) % 24]},0" for hour in range(24)]
    return [*pvgis_titles(x, longitude), f"Radiation database:\t{x}", x, "time,G(i),Int", *rows]


def pvgis_json(x="1"):
    hourly = [{"time": f"20210601:{hour:02}30", "G(i)": SUN[(hour + 2) % 24], "Int": 0} for hour in range(24)]
    inputs = {"location": {"latitude": x, "longitude": 30, "elevation": x}, "meteo_data": x}
    return json.dumps({"inputs": inputs, "outputs": {"hourly": hourly}, "meta": x})


def open_meteo(x="1"):
    rows = [f"2021-06-01T{hour + 1:02}:00,{sun}" for hour, sun in enumerate(SUN[:23])]
    site = ["latitude,longitude,elevation,utc_offset_seconds,timezone", f"{x},{x},{x},7200,Etc/GMT-2"]
    return [*site, "", "time,shortwave_radiation (W/m²)", *rows]


def assert_day(result, centre_hour=12.5, days=1):
    assert (result["total"], result["sun_centre_hour"]) == pytest.approx((4.0 * days, centre_hour))


@pytest.mark.parametrize("odd", ODD)
@pytest.mark.parametrize("file", [nsrdb, epw, tmy3, pvgis, pvgis_json, open_meteo])
def test_fields_that_are_not_needed_change_nothing(read, file, odd):
    result = read(file(odd), "solar")
    assert_day(result)
    assert result == read(file(), "solar")


def test_a_typical_year_of_pvgis_needs_neither_its_months_nor_its_offset(read):
    hours = pd.date_range("2019-01-01", periods=8760, freq="h")
    rows = [*pvgis_titles("", 30), "Irradiance Time Offset (h):", "month,year", "1,", "time(UTC),G(h)"]
    result = read([*rows, *(f"{time:%Y%m%d:%H%M},{SUN[(time.hour + 2) % 24]}" for time in hours)], "solar")
    assert_day(result, 12, 365)
    assert any("offset is no number" in warning for warning in result["warnings"])


@pytest.mark.parametrize("file", [epw, tmy3])
def test_a_comma_in_a_name_does_not_move_the_zone(read, file):
    assert read(file("8", city="Town, Upper"), "solar")["timezone"] == "UTC+02:00"


@pytest.mark.parametrize("file", [nsrdb, epw, tmy3, pvgis])
def test_blank_rows_and_padding_from_a_spreadsheet_lose_no_hour(read, file):
    result = read([line for row in file() for line in (f"{row},,", ",,")], "solar")
    assert_day(result)
    assert result["usable_rows"] == 24


@pytest.mark.parametrize("offset", ["7200.0", '"7,200"', ""])
def test_open_meteo_stamps_end_their_hours_whatever_stands_above_them(read, offset):
    names, values, *rows = open_meteo("1.5")
    result = read(["My site", names.upper(), values.replace("7200", offset), *rows], "solar")
    assert_day(result)
    assert any("--file-timezone" in warning for warning in result["warnings"]) == (not offset)


def test_an_epw_with_empty_header_lines_keeps_its_first_hours(read):
    assert read(epw(others=[*[""] * 6, "DATA PERIODS,1"]), "solar")["usable_rows"] == 24


@pytest.mark.parametrize("odd", ODD)
def test_the_nsrdb_needs_the_zone_of_its_stamps_but_not_the_local_one(read, odd):
    result = read(nsrdb(local=odd), "solar")
    assert_day(result)
    assert (result["timezone"], result["warnings"]) == ("UTC+02:00", [])
    in_utc = nsrdb(zone="0", local=odd, ahead=2)
    assert any("--timezone" in warning for warning in read(in_utc, "solar")["warnings"])
    assert_day(read(in_utc, "solar", timezone="UTC+2"))
    with pytest.raises(InputError, match=r"Time Zone.*--file-timezone"):
        read(nsrdb(zone=odd, ahead=2), "solar")
    assert_day(read(nsrdb(zone=odd, ahead=2), "solar", file_timezone="UTC"))


@pytest.mark.parametrize("file", [epw, tmy3])
def test_stamps_on_the_sites_clock_need_no_zone(read, file):
    result = read(file(zone=""), "solar")
    assert_day(result)
    assert any("--file-timezone" in warning for warning in result["warnings"])
    assert_day(read(file(zone=""), "solar", file_timezone="UTC+2", timezone="UTC+3"), 13.5)
    with pytest.raises(InputError, match="weather file"):
        read(file(zone=""), "load")


def test_pvgis_without_a_longitude_asks_for_the_zone(read):
    assert any("--timezone" in warning for warning in read(pvgis(longitude=""), "solar")["warnings"])
    assert_day(read(pvgis(longitude=""), "solar", timezone="UTC+2"))
