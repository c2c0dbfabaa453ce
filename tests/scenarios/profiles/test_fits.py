"""The fitted models against measurements that they did not see."""

import json

import numpy as np
import pytest

from scenarios.profiles import ARRIVAL_PROFILES, open_sun
from scenarios.profiles.catalogue import FITTED
from scenarios.profiles.fitting import held_out, records, refit
from scenarios.profiles.whole_days import whole_days
from scenarios.readers.series import read_series

pytestmark = pytest.mark.shared


@pytest.fixture(scope="module")
def unseen(shared):
    return held_out(shared / "data")


def ratio(pair):
    return pair[0] / pair[1]


@pytest.mark.slow
def test_load(unseen):
    city = unseen["city"]
    assert city["energy_ratio"] == pytest.approx(1, abs=0.01)
    assert city["mean_error"] < city["mean_error_of_one_curve"] / 3
    assert 0.83 < city["within_90_percent_band"] < 0.95
    for name in ("daily_energy_spread", "change_in_10_minutes", "change_in_an_hour"):
        assert 2 / 3 < ratio(city[name]) < 3 / 2, name


def test_sun(unseen):
    golden = unseen["golden"]
    assert ratio(golden["daily_kwh_m2"]) == pytest.approx(1, abs=0.05)
    assert golden["daily_energy_distance"] < 1.63 * np.sqrt(1.2 / 365)  # Kolmogorov-Smirnov at 1 %
    assert golden["mean_day_error_kw_m2"] < 0.07
    for name in (
        "daily_spread_kwh_m2",
        "change_in_15_minutes_kw_m2",
        "change_in_an_hour_kw_m2",
        "large_change_kw_m2",
    ):
        assert ratio(golden[name]) == pytest.approx(1, abs=0.2), name


@pytest.mark.parametrize("name", ARRIVAL_PROFILES)
def test_sessions(unseen, name):
    figures = unseen[name]
    # Departure and mean power come out right only if the three quantities are drawn jointly.
    for quantity in ("arrival", "stay", "energy", "departure", "mean_power"):
        assert figures[f"{quantity}_distance"] < 0.08, quantity
    assert ratio(figures["mean_energy_kwh"]) == pytest.approx(1, abs=0.05)
    for pair, tolerance in (
        ("arrival_stay_correlation", 0.12),
        ("stay_energy_correlation", 0.12),
        ("weekend_share", 0.04),
    ):
        assert figures[pair][0] == pytest.approx(figures[pair][1], abs=tolerance), pair


def test_five_minute_clouds_lie_among_those_of_stations_that_measure_them(shared):
    def roughness(days):
        five, fifteen = (days.reshape(len(days), parts, -1).mean(axis=2) for parts in (288, 96))
        return np.abs(np.diff(five)).mean() / np.abs(np.diff(fifteen)).mean()

    stations = [
        whole_days(read_series(shared / "data" / f"solar_{name}.csv", "solar"), "solar")
        for name in ("nrel_rmis_5min_2019-02", "dtu_ghi_5min_2016")
    ]
    rng, minutes = np.random.default_rng(0), np.arange(0, 1440, 5)
    drawn = np.array([open_sun("golden").draw(rng, date, minutes, 5) for date in stations[1][0]])
    # Straight lines between quarter hours would give a third.
    assert roughness(stations[0][1]) < roughness(drawn) < roughness(stations[1][1])


@pytest.mark.slow
def test_the_shipped_figures_are_what_the_code_fits(shared, tmp_path):
    def numbers(value):
        items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else None
        return [value] if items is None else [number for item in items for number in numbers(item)]

    refit(shared / "data", tmp_path)
    words = ("credit", "skies")
    for name in records.FILES:
        fresh, shipped = (json.loads((folder / f"{name}.json").read_bytes()) for folder in (tmp_path, FITTED))
        assert [fresh.pop(key, None) for key in words] == [shipped.pop(key, None) for key in words]
        assert numbers(fresh) == pytest.approx(numbers(shipped), rel=1e-3, abs=2e-3), name
