import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feeders.errors import InputError
from scenarios.profiles import open_arrivals, open_load, open_sun
from scenarios.profiles.split import Split
from scenarios.profiles.year import consecutive
from scenarios.readers import ReadOptions

FIRST = datetime.date(2023, 5, 1)
MONTHS = range(1, 13)
HOURS = np.arange(0, 1440, 60)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def write(tmp_path):
    def write(header, rows):
        path = tmp_path / "data.csv"
        path.write_text("\n".join([header, *rows]))
        return str(path)

    return write


def numbered_hours(days):
    """Load that tells its date: 100 on the first day, 200 on the second, and so on, plus the hour."""
    times = pd.date_range(FIRST, periods=24 * days, freq="h")
    return [f"{time},{100 * (index // 24 + 1) + time.hour}" for index, time in enumerate(times)]


@given(st.sets(st.integers(0, 60), min_size=2), st.integers(0, 2**32))
def test_the_roles_never_share_a_date_from_the_eve_to_the_end_of_a_week(offsets, seed):
    dates = [FIRST + datetime.timedelta(offset) for offset in offsets]
    split, rng = Split("f", dates), np.random.default_rng(seed)
    used = {}
    for role in ("test", "training"):
        starts = [split.pick(rng, role, MONTHS, near) for near in [None, *dates]]
        used[role] = {split.shifted(start, days) for start in starts for days in range(-1, 7)}
    assert not used["test"] & used["training"]
    assert used["test"] | used["training"] == set(dates)


@given(st.integers(1, 30), st.data())
def test_a_replay_meets_a_training_date_only_after_saying_so(count, data):
    dates = consecutive(FIRST, count)
    day = data.draw(st.sampled_from(dates))
    split = Split("f", dates, day)
    met = sorted(set(consecutive(split.shifted(day, -1), 8)) & set(split.pools["training"]))
    assert [str(met[0]) in note for note in split.notes if "too short" in note] == [True] * bool(met)
    assert bool(split.pools["training"]) == (count > 1)


def test_overlapping_files_agree_and_each_role_gets_every_weekday():
    year, spring = Split("a", consecutive(FIRST, 365)), Split("b", consecutive(FIRST, 60)[17:])
    for role, pool in spring.pools.items():
        assert set(pool) <= set(year.pools[role])
        assert len({date.weekday() for date in pool}) == 7


def test_another_year_gets_the_same_season_and_kind_of_day(rng):
    split, sunday = Split("f", consecutive(FIRST, 365)), datetime.date(2017, 1, 1)
    picks = {split.pick(rng, "test", MONTHS, sunday) for _ in range(50)}
    assert len(picks) > 1
    assert all(date.weekday() >= 5 and abs(date - datetime.date(2024, 1, 1)).days <= 16 for date in picks)


def test_a_typical_year_goes_by_month_and_day(rng):
    split = Split(
        "f", consecutive(datetime.date(2017, 1, 1), 365), datetime.date(2024, 7, 3), typical_year=True
    )
    assert split.pick(rng, "test", [1], None) == datetime.date(2017, 7, 3)
    assert split.pick(rng, "training", [1], datetime.date(1999, 3, 4)) == datetime.date(2017, 3, 4)


def test_a_chosen_day_is_replayed_and_its_week_kept_out_of_training(write, rng):
    day = FIRST + datetime.timedelta(4)
    load = pickle.loads(pickle.dumps(open_load(write("t,kW", numbered_hours(20)), day=day)))
    assert load.measured and load.pick_date(rng, "test", [12], FIRST) == day
    assert load.draw(rng, day, np.array([-30, 0, 30, 60]), 30) * 2023 == pytest.approx([423, 500, 500, 501])
    assert load.draw(rng, day, np.array([1410]), 60) * 2023 == pytest.approx([(523 + 600) / 2])
    training = {load.pick_date(rng, "training", MONTHS, None) for _ in range(300)}
    assert training == set(consecutive(FIRST, 20)) - set(consecutive(day - datetime.timedelta(1), 8))


def test_a_training_week_holds_no_value_of_a_test_date(write, rng):
    load = open_load(write("t,kW", numbered_hours(20)))
    for date in load.split.pools["training"]:
        values = np.rint(load.draw(rng, date, np.arange(-60, 7 * 1440, 60), 60) * 2023)
        assert {FIRST + datetime.timedelta(value // 100 - 1) for value in values} <= set(
            load.split.pools["training"]
        )


def test_a_one_day_file_can_be_replayed_but_not_trained_on(write, rng):
    load = open_load(write("t,kW", numbered_hours(1)))
    assert load.pick_date(rng, "test", MONTHS, None) == FIRST
    assert load.draw(rng, FIRST, np.arange(-60, 1440, 60), 60) * 123 == pytest.approx([100, *range(100, 124)])
    assert any("Few dates" in note for note in load.notes)
    with pytest.raises(InputError, match="none is left to train on"):
        load.pick_date(rng, "training", MONTHS, None)


def test_dates_that_the_file_lacks(write, rng):
    path = write("t,kW", numbered_hours(3))
    with pytest.raises(InputError, match=r"months \[1\].*months \[5\]"):
        open_load(path).pick_date(rng, "test", [1], None)
    with pytest.raises(InputError, match="nearest is 2023-05-03"):
        open_load(path, day=datetime.date(2024, 1, 1))
    with pytest.raises(InputError, match="needs 2023-05-04"):
        open_load(path, day=FIRST).draw(rng, FIRST, np.arange(0, 4 * 1440, 60), 60)
    with pytest.raises(InputError, match="no date is covered"):
        open_load(write("t,kW", numbered_hours(1)[:12]))


def test_short_gaps_are_filled_and_days_with_long_ones_left_out(write, rng):
    rows = numbered_hours(3)
    load = open_load(write("t,kW", rows[:5] + rows[7:30] + rows[33:]))
    assert load.draw(rng, FIRST, HOURS, 60) * 323 == pytest.approx(range(100, 124))
    assert load.split.role_of(FIRST + datetime.timedelta(1)) is None
    assert "Filled 2 h" in " ".join(load.notes) and "Left out 1 date" in " ".join(load.notes)


@pytest.mark.parametrize(("header", "noon"), [("t,GHI (W/m2)", 0.6), ("t,PV (kW)", 1)])
def test_a_logger_that_sleeps_at_night_but_not_one_that_fails_by_day(write, rng, header, noon):
    rows = [
        f"2023-05-0{d} {h:02}:00,{600 - 100 * abs(h - 12)}"
        for d in (1, 2)
        for h in range(6, 19)
        if d == 1 or h < 9
    ]
    sun = open_sun(write(header, rows))
    assert sun.draw(rng, FIRST, HOURS, 60)[[0, 9, 12, 23]] == pytest.approx([0, noon / 2, noon, 0])
    assert sun.split.role_of(FIRST + datetime.timedelta(1)) is None


def test_utc_is_replayed_on_the_clock_of_the_site(write, rng):
    times = pd.date_range("2023-03-24", "2023-03-29", freq="h")
    path = write("t,kW", [f"{time}Z,{2 if time.hour == 10 else 1}" for time in times])
    load = open_load(path, ReadOptions(timezone="Europe/Berlin"))
    assert [load.draw(rng, datetime.date(2023, 3, day), HOURS, 60).argmax() for day in (25, 26)] == [11, 12]


def test_a_file_is_read_once_until_it_changes(write):
    path = write("t,kW", numbered_hours(1))
    first = open_load(path)
    assert open_load(path) is first
    assert open_load(write("t,kW", numbered_hours(2))) is not first


def test_sessions_are_replayed_or_scaled(write, rng):
    rows = ["2023-05-01 18:30,2023-05-02 07:00,12.5", "2023-05-01 08:00,2023-05-01 08:00:10,0.25"]
    arrivals = open_arrivals(write("start,end,kWh", [*rows, "2023-05-03 09:00,2023-05-03 10:00,3"]))
    own = pickle.loads(pickle.dumps(arrivals)).draw(rng, FIRST, None)
    assert np.array([own.arrival_minute, own.stay_minutes, own.energy_kwh]).T.tolist() == [
        [480, 1, 0.25],
        [1110, 750, 12.5],
    ]
    assert [len(arrivals.draw(rng, d, 10).energy_kwh) for d in consecutive(FIRST, 4)] == [20, 0, 10, 0]
    thinned = [len(arrivals.draw(rng, FIRST, 0.3).energy_kwh) for _ in range(1000)]
    assert np.mean(thinned) == pytest.approx(0.6, abs=0.06)


def test_months_without_a_session_are_a_hole_in_the_record(write):
    arrivals = open_arrivals(
        write("start,end,kWh", [f"2023-0{m}-01 08:00,2023-0{m}-01 09:00,3" for m in (1, 6)])
    )
    assert sum(map(len, arrivals.split.pools.values())) == 2
    assert any("without a session" in note for note in arrivals.notes)
