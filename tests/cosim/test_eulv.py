"""The bundled European feeder against the published model, and its unseen days."""

import numpy as np
import opendssdirect
import pytest

import cosim
from feeders.catalogue import locate_feeder
from feeders.feeder import load_feeder
from scenarios.days.key import DayKey
from scenarios.days.own import OwnDays


def plain_day(master, minutes, *edits):
    """Each node's voltage in pu at each step, from OpenDSS alone."""
    opendssdirect.Basic.AllowChangeDir(False)
    dss = opendssdirect.NewContext()
    for command in (f'Redirect "{master}"', *edits, f"Set mode=yearly number=1 stepsize={minutes}m"):
        dss.Text.Command(command)
    dss.Solution.Convergence(1e-9)
    rows = []
    for _ in range(1440 // minutes):
        dss.Solution.Solve()
        rows.append(dss.Circuit.AllBusMagPu())
    return dict(zip(dss.Circuit.AllNodeNames(), np.array(rows).T, strict=True))


@pytest.mark.shared
def test_with_the_published_source_it_has_the_published_day(shared):
    theirs = plain_day(shared / "feeders/opendss/EuropeanLV/Master.dss", 5)
    ours = plain_day(locate_feeder("eulv"), 5, "Edit Vsource.source pu=1.05")
    assert ours.keys() == theirs.keys()
    assert max(np.abs(ours[node] - theirs[node]).max() for node in ours) < 1e-6


@pytest.mark.shared
def test_every_minute_of_every_household_is_the_published_one(shared):
    table = load_feeder("eulv", own_loads=True).timetable
    folder = shared / "feeders/opendss/EuropeanLV/Daily_1min_100profiles"
    published = [np.loadtxt(folder / f"load_profile_{number}.txt") for number in range(1, 101)]
    assert np.array_equal([x.values for x in (*table.load_shapes.values(), *table.spares)], published)


def test_its_name_runs_its_own_day_as_plain_opendss_does():
    voltages = cosim.simulate(cosim.load_scenario("eulv", {"time.step_minutes": 60})).voltages
    plain = plain_day(locate_feeder("eulv"), 60)
    assert max(np.abs(voltages[node].to_numpy() - plain[node]).max() for node in ("1.1", "899.2")) < 1e-6


def test_unseen_days_deal_all_the_households_and_none_twice():
    feeder = load_feeder("eulv", own_loads=True)
    days, table = OwnDays(cosim.load_scenario("eulv"), feeder), feeder.timetable
    households = {x.at(days.hours(0))[0].tobytes() for x in (*table.load_shapes.values(), *table.spares)}
    deals = [{home.tobytes() for home in days.load(DayKey("test", day), 0).T} for day in range(1, 21)]
    assert {len(deal) for deal in deals} == {55}
    assert len(households) == 100
    assert set().union(*deals) == households
