"""Real files against the figures that were worked out for them independently."""

import pytest

from scenarios.readers import ReadOptions, describe

pytestmark = pytest.mark.shared


@pytest.mark.parametrize(
    ("name", "rows", "usable", "total", "peak", "noon"),
    [
        ("nrel_pvdaq15_poa_15min_2021_2022.csv", 70_080, 70_080, 4040.77, 1.3281, None),
        ("dtu_ghi_5min_2016.csv", 105_408, 105_153, 1010.13, 1.1044, 12 - 12.525 / 15),
        ("dtu_1min_2016-07-01_07.csv", 10_080, 10_080, 30.334, 1.149, None),
        ("nrel_rmis_5min_2019-02.csv", 1440, 1027, 15.062, 0.7608, 12.24),
        ("nrel_serf_east_ac_1min_2022-03.csv", 2607, 2607, 69.280, 4.6285, None),
        ("tmy3_723170_greensboro.csv", 8760, 8760, 1566.203, 1.013, 12 + (79.95 - 75) / 15),
        ("pvgis_tmy_45N_8E.epw", 8760, 8760, 1435.861, 0.971, 12 + (15 - 8) / 15),
        ("nsrdb_psm3_2017_30min.csv", 17_520, 17_520, 1748.852, 1.058, 12 + (108.54 - 105) / 15),
    ],
)
def test_sun(shared, name, rows, usable, total, peak, noon):
    result = describe(shared / "data" / f"solar_{name}", "solar")
    assert (result["rows"], result["usable_rows"]) == (rows, usable)
    assert result["total"] == pytest.approx(total, rel=2e-5)
    assert result["unit"] == ("kWh" if "serf" in name else "kWh/m2")
    assert result["peak_kw" if "serf" in name else "peak_kw_m2"] == pytest.approx(peak, abs=5e-5)
    if noon:  # from the longitude; an hourly stamp put at the wrong place is off by half an hour or more
        assert result["sun_centre_hour"] == pytest.approx(noon, abs=0.25)


@pytest.mark.parametrize(
    ("name", "column", "rows", "total", "peak", "last"),
    [
        ("simbench_15min_2016.csv", "H0-A_pload", 35_136, 1222.07, 1, "2017-01-01"),
        (
            "tetouan_zones_10min_2017.csv",
            "Zone 2 Power Consumption",
            52_416,
            183_827_359.3,
            37_408.86,
            "2017-12-31",
        ),
    ],
)
def test_load(shared, name, column, rows, total, peak, last):
    result = describe(shared / "data" / f"load_{name}", "load", ReadOptions(column=column))
    assert (result["rows"], result["usable_rows"], result["last"]) == (rows, rows, f"{last} 00:00")
    assert (result["total"], result["peak_kw"]) == pytest.approx((total, peak), rel=5e-6)


@pytest.mark.parametrize(
    ("name", "rows", "usable", "total", "stay_hours", "energy_kwh", "hour"),
    [
        ("workplace_asensio_2014_2015.csv", 3395, 3340, 19_723.690, 2.827, 6.280, 11),
        ("public_boulder_2019.csv", 10_809, 9886, 87_121.089, 1.833, 7.059, 8),
        ("residential_norway_2018_2020.csv", 6878, 6827, 87_107.300, 10.067, 9.090, 16),
    ],
)
def test_sessions(shared, name, rows, usable, total, stay_hours, energy_kwh, hour):
    result = describe(shared / "data" / f"ev_{name}", "sessions")
    assert (result["rows"], result["usable_rows"], result["commonest_arrival_hour"]) == (rows, usable, hour)
    assert (result["total"], result["median_stay_hours"], result["median_energy_kwh"]) == pytest.approx(
        (total, stay_hours, energy_kwh), abs=5.1e-4
    )


def test_acn_sessions_follow_their_zone_into_summer_time(shared):
    result = describe(shared / "data" / "ev_acn_format_made_up.json", "sessions")
    assert (result["usable_rows"], result["timezone"]) == (12, "America/Los_Angeles")
    assert (result["first"], result["last"]) == ("2024-03-08 08:24", "2024-03-11 10:52")
