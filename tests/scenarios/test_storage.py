import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cosim
from feeders.errors import InputError
from scenarios.days.key import DayKey
from scenarios.days.samples import draw_days
from scenarios.devices.storage import Batteries
from scenarios.schema.files import read_scenario
from scenarios.world import World


def followed(minutes, **battery):
    scenario = read_scenario("ieee13-attack", {"time.step_minutes": 30, "station.1.storage": battery})
    batteries = Batteries(scenario, World(scenario).network, np.array(minutes))
    assert batteries.at_stations.tolist() == [[0, 1, 0]]
    return batteries.scheduled_kw[:, 0], batteries.scheduled_kwh[:, 0]


def test_a_battery_follows_its_schedule_until_it_is_full_or_empty():
    battery = {"kw": 100, "kwh": 100, "efficiency": 0.8, "initial_soc": 0.5, "schedule_kw": [100, -100]}
    power_kw, held_kwh = followed(range(-30, 150, 30), **battery)
    assert power_kw == pytest.approx([0, 100, 25, -100, -60, 0])
    assert held_kwh == pytest.approx([50, 90, 100, 37.5, 0, 0])


def test_the_schedule_repeats_each_day():
    power_kw, _ = followed([0, 30, 60, 1440, 1500], kw=1, kwh=100, schedule_kw=[1])
    assert power_kw.tolist() == [1, 1, 0, 1, 0]


@given(st.lists(st.floats(-80, 80), max_size=12), st.floats(0.5, 1), st.floats(0, 1))
def test_a_battery_makes_no_energy_and_stays_within_its_size(schedule, efficiency, soc):
    battery = {"kw": 80, "kwh": 60, "efficiency": efficiency, "initial_soc": soc, "schedule_kw": schedule}
    power_kw, held_kwh = followed(range(0, 720, 30), **battery)
    taken, given_back = np.maximum(power_kw, 0).sum() / 2, np.maximum(-power_kw, 0).sum() / 2
    assert held_kwh[-1] == pytest.approx(60 * soc + efficiency * taken - given_back / efficiency, abs=1e-9)
    assert -1e-9 <= held_kwh.min() <= held_kwh.max() <= 60 + 1e-9
    assert np.abs(power_kw).max() <= 80


def test_a_schedule_above_the_rating_is_refused():
    with pytest.raises(InputError, match="120 kW"):
        followed([0], kw=100, kwh=100, schedule_kw=[-120])


ALONE = """load.profile = "flat"
time = { hours = 2, step_minutes = 30 }
[[storage]]
bus = "b"
kw = 400
kwh = 2000
"""


def test_a_battery_on_its_own_is_a_load_of_its_scheduled_power_in_the_loop_and_in_training(line_scenario):
    scenario = cosim.load_scenario(line_scenario(ALONE + "schedule_kw = [300, -200]"))
    run, world = cosim.simulate(scenario), World(scenario)
    assert run.devices["bessb.storage_kw"].tolist() == [300, 300, -200, -200]
    assert (run.summary["storage_kwh"], run.summary["station_kwh"]) == pytest.approx((100, 0))
    trained = draw_days(world, [DayKey("training", 0)], ()).demand_kva(world, slice(0, 4))
    assert trained.real.sum(axis=2)[0] == pytest.approx([800, 800, 300, 300])
    plain = cosim.simulate(line_scenario('load.profile = "flat"\ntime.hours = 1', load_kw=800))
    assert run.voltages.loc[0, "b.1"] == pytest.approx(plain.voltages.loc[0, "b.1"], abs=1e-7)


@pytest.mark.parametrize("controller", ["deterministic", "dro", "guard"])
def test_an_optimiser_holds_a_voltage_with_a_battery_on_its_own(line_scenario, controller):
    path = line_scenario(ALONE, load_kw=1700)
    idle, run = (cosim.simulate(path, name).summary for name in ("none", controller))
    assert (idle["unsafe_steps"], run["unsafe_steps"]) == (4, 0)
    assert run["storage_kwh"] < -100
