"""The example of docs/your-data.md, from its scenario file to drawn days, against pandas' reading of it."""

import datetime
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from feeders.errors import InputError
from scenarios.days.day import draw_day
from scenarios.days.key import DayKey
from scenarios.readers import describe
from scenarios.schema.files import read_scenario, scenario_text
from scenarios.world import World

EXAMPLE = Path(__file__).resolve().parents[3] / "examples" / "data"
SITE = pd.read_csv(EXAMPLE / "site.csv", sep=";", decimal=",", skiprows=1)
DATES = pd.to_datetime(SITE["Date"][::24], format="%d.%m.%Y").dt.date.tolist()
LOAD = (0.8 * SITE["Load (kW)"] / SITE["Load (kW)"].max()).to_numpy().reshape(-1, 24)
SUN = SITE["GHI (W/m2)"].to_numpy().reshape(-1, 24) / 1000
SESSIONS = pd.read_csv(EXAMPLE / "sessions.csv", skiprows=1, parse_dates=["Plugged in", "Unplugged"])
DAY = datetime.date(2024, 6, 18)


def dates_in(day):
    """The dates of the file that a drawn day's load, sun and vehicles came from, told by their values."""
    found = {}
    for name, drawn, table in (("load", day.load[1:, 0], LOAD), ("sun", day.sun[1:], SUN)):
        same = np.isclose(drawn[::12].reshape(-1, 1, 24), table).all(axis=2)
        assert same.any(axis=1).all()
        found[name] = {DATES[index] for index in same.argmax(axis=1)}
    found["load"].add(DATES[np.isclose(LOAD[:, [0, 23]], day.load[0, 0], rtol=1e-9).any(axis=1).argmax()])
    arrival = SESSIONS["Plugged in"].dt
    keys = zip(arrival.hour * 60 + arrival.minute, SESSIONS["Energy (kWh)"], strict=True)
    date_of = dict(zip(keys, arrival.date, strict=True))
    visits = zip(day.vehicles.arrival_minute[1:] % 1440, day.vehicles.energy_kwh[1:], strict=True)
    return found | {"vehicles": {date_of[visit] for visit in visits}}


def test_the_files_need_no_option():
    assert describe(EXAMPLE / "site.csv", "load")["total"] == pytest.approx(SITE["Load (kW)"].sum())
    assert describe(EXAMPLE / "site.csv", "solar")["total"] == pytest.approx(SUN.sum())
    sessions = describe(EXAMPLE / "sessions.csv", "sessions")
    assert sessions["total"] == pytest.approx(SESSIONS["Energy (kWh)"].sum())


def test_the_chosen_day_is_replayed_with_the_vehicles_of_its_eve(tmp_path):
    resolved = tmp_path / "resolved.toml"
    resolved.write_text(scenario_text(read_scenario(EXAMPLE / "scenario.toml")), encoding="utf-8")
    for path, number in ((EXAMPLE / "scenario.toml", 0), (resolved, 3)):
        day, index = draw_day(World(read_scenario(path)), DayKey("test", number)), DATES.index(DAY)
        assert day.date == DAY
        assert day.load[:, 0] == pytest.approx([LOAD[index - 1, 23], *LOAD[index].repeat(12)])
        assert day.sun[1:] == pytest.approx(SUN[index].repeat(12))
        minutes = (SESSIONS[["Plugged in", "Unplugged"]] - pd.Timestamp(DAY)) // pd.Timedelta(minutes=1)
        own = minutes[minutes["Plugged in"].between(-1440, 1439)]
        assert day.vehicles.arrival_minute[1:].tolist() == own["Plugged in"].tolist()
        assert day.vehicles.departure_minute[1:].tolist() == own["Unplugged"].tolist()


@pytest.mark.parametrize("hours", [24, 96])
@pytest.mark.parametrize("replay", [True, False])
def test_training_and_test_days_come_from_disjoint_dates(tmp_path, replay, hours):
    path = shutil.copytree(EXAMPLE, tmp_path / "data") / "scenario.toml"
    if not replay:
        path.write_text(re.sub(r"(?m)^day = .*", "", path.read_text()))
    world = World(read_scenario(path, {"time.hours": hours}))
    used = {"test": set(), "training": set()}
    for purpose, dates in used.items():
        for number in range(40):
            dates.update(*dates_in(draw_day(world, DayKey(purpose, number))).values())
    assert not used["test"] & used["training"]
    assert len(used["training"]) > 12
    assert len(used["test"]) == (hours // 24 + 1 if replay else sum(d.toordinal() % 5 < 2 for d in DATES))


def test_a_replay_past_the_last_session_is_refused():
    world = World(read_scenario(EXAMPLE / "scenario.toml", {"time.hours": 48, "station.0.day": DATES[-1]}))
    with pytest.raises(InputError, match=r"sessions\.csv: a run from 2024-06-30 needs 2024-07-01"):
        draw_day(world, DayKey("test", 0))
