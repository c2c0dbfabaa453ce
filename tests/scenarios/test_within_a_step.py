"""Vehicles that come, go or meet a change of tariff inside a step, against a plain count of minutes."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from scenarios.charging.chargers import Chargers, VehicleBatteries
from scenarios.charging.orders import EVEN_IF_EMPTY, FORCE_OFF, FORCE_ON, PAST_LIMIT
from scenarios.charging.vehicles import CarPark, joined, nobody, visitors
from scenarios.profiles import Sessions
from scenarios.schema.scenario import Scenario

END = 240
SPARE_KWH = 20  # of a 100 kWh battery with a target of 0.8
VISITS = st.lists(
    st.tuples(st.integers(0, 150), st.integers(1, 90), st.floats(0.1, 70)), min_size=1, max_size=10
).map(sorted)
POLES = st.lists(st.sampled_from([11, 50, 150]), min_size=1, max_size=3).map(lambda x: sorted(x)[::-1])
STEPS = st.sampled_from([2, 5, 15, 20, 60])
TARIFFS = st.tuples(st.integers(0, END), st.integers(0, END), st.booleans()).filter(lambda x: x[0] != x[1])


def ours(visits, poles_kw, step, tariff=None, orders=None, cap_kw=None):
    """Powers with axes [step, pole], and each vehicle's energy. `orders` has axes [hour, pole]."""
    station = {
        "bus": "671",
        "poles": [{"count": 1, "kw": kw} for kw in poles_kw],
        "charging": "tariff" if tariff else "at-once",
        "battery_kwh": 100,
        "target_soc": 0.8,
    }
    start, end = (f"{x // 60:02}:{x % 60:02}" for x in (tariff or (0, 1))[:2])
    scenario = Scenario(
        feeder="ieee13",
        station=[station],
        time={"step_minutes": step},
        tariff={"cheap_start": start, "cheap_end": end, "spread": bool(tariff and tariff[2])},
    )
    sessions = Sessions(*map(np.array, zip(*visits, strict=True)))
    poles, vehicles = Chargers(scenario), joined([nobody(), visitors(0, scenario.station[0], sessions, 0)])
    batteries, powers = (
        VehicleBatteries(poles, vehicles, CarPark([slice(0, len(poles_kw))], vehicles, END).occupancy),
        [],
    )
    for minute in range(0, END, step):
        intent = batteries.intend(minute)
        now = None if orders is None else np.array(orders[minute // 60][: len(poles_kw)], np.int8)
        drawn = batteries.draw(intent, now, None if cap_kw is None else np.array([cap_kw]))
        batteries.charge(intent, drawn)
        powers.append(drawn.pole_kw)
    return np.array(powers), (vehicles.energy_kwh - batteries.need_kwh)[1:]


def by_the_minute(visits, poles_kw, step, tariff=None, orders=None, cap_kw=None):
    """The same from a clock, a list for the queue and none of the product's code."""
    holders, queue, got = [None] * len(poles_kw), [], [0.0] * len(visits)
    powers, leaves = np.zeros((END, len(poles_kw))), [arrival + stay for arrival, stay, _ in visits]

    def own_rule_kw(car, kw, minute):
        need = max(visits[car][2] - got[car], 0) * 60
        if tariff:
            start, end, spread = tariff
            if (minute - start) % 1440 >= (end - start) % 1440:
                need = max(need - kw * (leaves[car] - minute - 1), 0)
            elif spread:
                need /= min(leaves[car] - minute, (end - minute) % 1440)
        return min(kw, need)

    for minute in range(END):
        queue += [car for car, visit in enumerate(visits) if visit[0] == minute]
        queue = [car for car in queue if leaves[car] > minute]
        told = orders[minute // 60] if orders else [0] * len(poles_kw)
        for pole, kw in enumerate(poles_kw):
            if holders[pole] is None or leaves[holders[pole]] <= minute:
                holders[pole] = queue.pop(0) if queue else None
            if told[pole] & EVEN_IF_EMPTY:
                powers[minute, pole] = kw
            elif (car := holders[pole]) is not None and told[pole] & FORCE_ON:
                powers[minute, pole] = min(kw, (visits[car][2] + SPARE_KWH - got[car]) * 60)
            elif car is not None and not told[pole]:
                powers[minute, pole] = own_rule_kw(car, kw, minute)
        held = [pole for pole in range(len(poles_kw)) if not told[pole] & PAST_LIMIT]
        if cap_kw is not None and powers[minute, held].sum() > cap_kw:
            powers[minute, held] *= cap_kw / powers[minute, held].sum()
        for car, kw in zip(holders, powers[minute], strict=True):
            if car is not None:
                got[car] = min(got[car] + kw / 60, visits[car][2] + SPARE_KWH)
    return powers.reshape(-1, step, len(poles_kw)).mean(axis=1), np.array(got)


def assert_agree(*case):
    for found, right in zip(ours(*case), by_the_minute(*case), strict=True):
        assert found == pytest.approx(right, abs=1e-8)


def hourly_orders(*kinds):
    return st.lists(st.lists(st.sampled_from(kinds), min_size=3, max_size=3), min_size=4, max_size=4)


@given(VISITS, POLES)
def test_energy_under_at_once_charging_does_not_depend_on_the_step(visits, poles_kw):
    _, right_kwh = by_the_minute(visits, poles_kw, 1)
    for step in (1, 5, 12, 60):
        power_kw, kwh = ours(visits, poles_kw, step)
        assert kwh == pytest.approx(right_kwh, abs=1e-8)
        assert power_kw.sum() * step / 60 == pytest.approx(kwh.sum())


@given(VISITS, POLES, STEPS, TARIFFS)
@example([(3, 50, 9.0), (55, 80, 30.0)], [50], 60, (10, 17, False))
@example([(3, 90, 9.0), (5, 80, 30.0)], [50, 11], 60, (41, 22, True))
def test_cheap_hours_may_begin_and_end_inside_a_step(visits, poles_kw, step, tariff):
    assert_agree(visits, poles_kw, step, tariff)


@given(
    VISITS, POLES, STEPS, st.none() | TARIFFS, hourly_orders(0, FORCE_OFF, FORCE_ON, FORCE_ON + EVEN_IF_EMPTY)
)
def test_an_attack_reaches_every_vehicle_that_uses_the_pole(visits, poles_kw, step, tariff, orders):
    assert_agree(visits, poles_kw, step, tariff, orders)


@given(
    VISITS,
    STEPS,
    hourly_orders(0, FORCE_OFF, FORCE_ON, FORCE_ON + EVEN_IF_EMPTY, FORCE_ON + PAST_LIMIT),
    st.floats(0, 50),
)
def test_a_cap_holds_in_every_minute(visits, step, orders, cap_kw):
    thirsty = [(arrival, stay, 70.0) for arrival, stay, _ in visits]  # more than any stay can give
    assert_agree(thirsty, [22, 11, 11], step, None, orders, cap_kw)


def test_a_cap_does_not_let_a_vehicle_into_the_minutes_before_the_cheap_hours():
    power_kw, _ = ours([(0, 200, 60.0)], [150], 60, (50, 230, False), None, 30)
    assert power_kw[:2, 0] == pytest.approx([30 * 10 / 60, 30])


@given(VISITS, POLES, STEPS, st.none() | TARIFFS, st.floats(0, 200))
def test_under_a_cap_the_batteries_take_what_the_station_draws(visits, poles_kw, step, tariff, cap_kw):
    power_kw, kwh = ours(visits, poles_kw, step, tariff, None, cap_kw)
    assert power_kw.sum() * step / 60 == pytest.approx(kwh.sum())
    assert power_kw.sum(axis=1).max() <= cap_kw + 1e-9
    assert all(
        x <= min(need, cap_kw * stay / 60) + 1e-9 for x, (_, stay, need) in zip(kwh, visits, strict=True)
    )
