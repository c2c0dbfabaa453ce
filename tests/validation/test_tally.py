import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feeders.powerflow.network import Readings
from scenarios.schema.files import read_scenario
from scenarios.world import World
from validation.tally import Tally, count

WORLD = World(read_scenario("ieee13-attack", {"time.hours": 2.5, "time.step_minutes": 15}))
STEPS, LIMITS = 10, WORLD.limits


def calm(days):
    network, cases = WORLD.network, days * STEPS
    return Readings(
        np.ones((cases, len(network.terminal_names))),
        np.zeros((cases, len(network.conductors))),
        np.ones(cases),
    )


def tally(readings, first=0):
    days = len(readings.substation_kw) // STEPS
    return count(WORLD, range(first, first + days), readings, np.zeros((days, STEPS, 3)))


def test_a_limit_breaks_only_past_its_tolerance():
    readings = calm(1)
    readings.voltage_pu[:4, LIMITS.terminals[0]] = [0.95 - 9e-6, 0.95 - 11e-6, 1.05 + 9e-6, 1.05 + 11e-6]
    readings.current_a[4:6, LIMITS.conductors[0]] = LIMITS.rating_a[0] * np.array([1.00009, 1.00011])
    readings.voltage_pu[7, 0] = 0.5  # the source bus has no limits
    counted = tally(readings)
    assert [breaks.worst.step for breaks in counted.breaks.values()] == [1, 3, 5]
    assert counted.column("unsafe_steps").tolist() == [3]


def test_a_case_that_does_not_converge_is_unsafe():
    readings = calm(2)
    readings.voltage_pu[19], readings.current_a[19], readings.substation_kw[19] = np.nan, np.nan, np.nan
    counted = tally(readings)
    assert counted.column("safe_hours").tolist() == [3, 2]
    assert counted.column("v_min_pu").tolist() == [1, 1]
    assert not counted.breaks


@given(st.lists(st.sampled_from([1.0, 1.0, 0.94, 0.93]), min_size=3 * STEPS, max_size=3 * STEPS))
def test_counts_equal_a_plain_loop_however_the_days_are_split(voltages):
    total = Tally()
    for first, days in ((0, 1), (1, 2)):
        readings = calm(days)
        readings.voltage_pu[:, LIMITS.terminals[4]] = voltages[first * STEPS : (first + days) * STEPS]
        total.add(tally(readings, first))

    by_day = [voltages[start : start + STEPS] for start in range(0, 3 * STEPS, STEPS)]
    runs = [list(run) for day in by_day for low, run in itertools.groupby(day, lambda v: v < 0.95) if low]
    safe = [sum(min(day[hour : hour + 4]) > 0.95 for hour in (0, 4, 8)) for day in by_day]
    assert total.column("safe_hours").tolist() == safe
    assert sorted(total.episodes.elements()) == sorted(
        ("voltage", len(r), round(0.95 - min(r), 2)) for r in runs
    )
    if runs:
        breaks = total.breaks[4]
        assert (breaks.hours, breaks.episodes, breaks.longest_steps) == (
            9 - sum(safe),
            len(runs),
            max(map(len, runs)),
        )
        assert breaks.summed_excess == pytest.approx(sum(0.95 - v for run in runs for v in run))
        assert by_day[breaks.worst.day][breaks.worst.step] == min(voltages)
