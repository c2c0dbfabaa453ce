import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from scenarios.charging.queue import assign_poles
from scenarios.charging.vehicles import CarPark, Vehicles, joined, nobody

# So few minutes that arrivals and departures often share one.
VISITS = st.tuples(st.integers(0, 2), st.integers(-3, 9), st.integers(0, 7))


@settings(max_examples=150, derandomize=True, deadline=None)
@example([(1, 0, 2), (1, 0, 2), (1, 1, 2), (1, 2, 1)], 1, 3)  # a newcomer, as the queue moves
@given(st.lists(VISITS, max_size=30), st.integers(1, 4), st.integers(1, 12))
def test_one_pass_gives_each_vehicle_the_pole_that_simpy_gives_it(visits, poles, end_minute):
    station, arrival, stay = np.array(visits, int).reshape(-1, 3).T
    at_home, kwh = np.where(station == 2, poles + 2, -1), np.ones(len(visits))
    vehicles = joined([nobody(), Vehicles(station, arrival, arrival + stay, kwh, kwh, kwh, at_home, kwh)])
    stations = [slice(0, poles), slice(poles, poles + 2), slice(poles + 2, poles + 3)]
    park = CarPark(stations, vehicles, end_minute)
    pole, plug_minute = assign_poles(stations, vehicles, end_minute)
    assert (pole.tolist(), plug_minute.tolist()) == (park.pole.tolist(), park.plug_minute.tolist())
