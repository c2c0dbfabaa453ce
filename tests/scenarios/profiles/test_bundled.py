import datetime
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feeders.errors import InputError
from scenarios.profiles import ARRIVAL_PROFILES, open_arrivals, open_load, open_sun
from scenarios.profiles.noise import correlated_noise
from scenarios.profiles.sun import index_by_minute
from scenarios.profiles.year import consecutive
from scenarios.readers import ReadOptions

YEAR = consecutive(datetime.date(2017, 1, 1), 365)
HOURS = np.arange(0, 1440, 60)
PROFILES = st.sampled_from([(open_load, "city"), (open_sun, "golden"), (open_sun, "clear")])
DATES = st.dates(datetime.date(2016, 1, 1), datetime.date(2025, 1, 1))


def draw(profile, seed, date, first, last, step):
    return profile.draw(np.random.default_rng(seed), date, np.arange(first, last, step), step)


@given(PROFILES, DATES, st.integers(0, 2**32), st.sampled_from([1, 5, 7, 15, 60]))
def test_neither_the_horizon_nor_the_step_changes_the_weather(source, date, seed, step):
    profile = source[0](source[1])
    week = draw(profile, seed, date, -60, 7 * 1440, 1)
    short = draw(pickle.loads(pickle.dumps(profile)), seed, date, -step, 840, step)
    assert short == pytest.approx(week[60 - step : 900].reshape(-1, step).mean(axis=1))
    assert week.min() >= 0 and week.max() < 1.6


def test_city_load_peaks_near_one_on_a_summer_evening_and_runs_on_over_midnight():
    city = open_load("city")
    typical = np.exp([city.log_typical(date) for date in YEAR])
    day, minute = np.unravel_index(typical.argmax(), typical.shape)
    assert typical.max() == pytest.approx(1, abs=1e-3)
    assert YEAR[day].month in (7, 8) and 19 <= minute / 60 <= 22
    by_weekday = [typical[[date.weekday() == weekday for date in YEAR]].mean() for weekday in range(7)]
    assert np.argmin(by_weekday) == 6
    jumps = [np.diff(draw(city, seed, YEAR[100], 1439, 1441, 1))[0] for seed in range(40)]
    assert np.std(jumps) < 0.003  # a fresh start of the noise would give about 0.015


def test_the_sun_is_dark_at_night_and_clouds_dim_it():
    rng = np.random.default_rng(0)
    golden, clear = (
        np.array([open_sun(n).draw(rng, d, HOURS, 60) for d in YEAR]) for n in ("golden", "clear")
    )
    assert not golden[:, :4].any() and not golden[:, 20:].any()
    assert 0.65 < golden.sum() / clear.sum() < 0.85
    assert np.count_nonzero(clear[171]) >= np.count_nonzero(clear[354]) + 4


def test_constant_profiles():
    assert draw(open_load("FLAT"), 0, YEAR[0], -5, 1440, 5).tolist() == [1] * 289
    assert draw(open_sun("none"), 0, YEAR[0], -5, 1440, 5).tolist() == [0] * 289


def test_noise_is_the_plain_recursion():
    shocks, expected = np.random.default_rng(3).standard_normal(1440), [0.7]
    for shock in shocks:
        expected.append(np.exp(-1 / 4) * expected[-1] + np.sqrt(1 - np.exp(-2 / 4)) * shock)
    assert correlated_noise(np.random.default_rng(3), [4], np.array([0.7]), 1440)[0] == pytest.approx(
        expected[1:]
    )


@given(st.integers(0, 2**32))
def test_flicker_keeps_each_quarter_hour_and_its_bounds(seed):
    rng = np.random.default_rng(seed)
    index = rng.uniform(0, 1.3, 96)
    by_minute = index_by_minute(rng, index, 1.2, 1.3).reshape(96, 15)
    assert by_minute.mean(axis=1) == pytest.approx(index)
    assert by_minute.min() >= 0 and by_minute.max() <= 1.3 + 1e-9 and by_minute.std(axis=1).mean() > 0.05


@pytest.mark.parametrize("name", ARRIVAL_PROFILES)
def test_sessions_are_valid_and_average_the_count_over_the_week(name):
    rng, arrivals = np.random.default_rng(0), pickle.loads(pickle.dumps(open_arrivals(name)))
    days = [arrivals.draw(rng, date, 100) for date in YEAR[:70]]
    assert np.mean([len(day.energy_kwh) for day in days]) == pytest.approx(100, abs=4 * np.sqrt(100 / 70))
    for day in days:
        assert np.all(np.diff(day.arrival_minute, prepend=0, append=1439) >= 0)
        assert np.all(day.stay_minutes >= 1) and np.all(day.energy_kwh > 0)
    assert arrivals.draw(rng, YEAR[0], 0).energy_kwh.size == 0


def test_dates_lie_in_the_months_asked_for():
    rng, city = np.random.default_rng(0), open_load("city")
    assert {city.pick_date(rng, "test", [2], None) for _ in range(500)} == set(YEAR[31:59])
    assert city.pick_date(rng, "training", [2], YEAR[200]) == YEAR[200]


def test_wrong_names_and_options_that_would_be_ignored():
    with pytest.raises(InputError, match="Did you mean 'golden'"):
        open_sun("goldn")
    with pytest.raises(InputError, match="`column` is for a file"):
        open_load("city", ReadOptions(column="a"))
    with pytest.raises(InputError, match="`day` is for a file"):
        open_arrivals("public", day=YEAR[0])


def test_bundled_profiles_load_nothing_heavy():
    code = (
        "import sys, scenarios.profiles as p; p.open_load('city'), p.open_sun('golden'), "
        "p.open_arrivals('public');"
        "print({'pandas', 'scipy', 'pvlib', 'openpyxl'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
