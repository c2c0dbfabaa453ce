import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scenarios.attacks.random_takeover import draw_orders
from scenarios.charging.chargers import Chargers, VehicleBatteries
from scenarios.charging.orders import EVEN_IF_EMPTY, FORCE_OFF, FORCE_ON, PAST_LIMIT
from scenarios.charging.vehicles import CarPark, joined, nobody, visitors
from scenarios.profiles import Sessions
from scenarios.schema.attack_table import Attack
from scenarios.schema.scenario import Scenario

MINUTES = np.arange(0, 1440, 5)


def station(visits, poles=({"count": 1, "kw": 12},), charging="at-once"):
    """`visits` are (arrival, stay, kWh)."""
    scenario = Scenario(feeder="ieee13", station=[{"bus": "671", "poles": poles, "charging": charging}])
    arrival, stay, kwh = np.array(visits).T
    sessions = Sessions(arrival.astype(int), stay.astype(int), kwh.astype(float))
    return Chargers(scenario), joined([nobody(), visitors(0, scenario.station[0], sessions, 0)])


def charge(poles, vehicles, order=0, limit_kw=None):
    """Pole powers with axes [step, pole], the batteries and the car park."""
    park, orders = CarPark(poles.members.values(), vehicles, 1440), np.full(len(poles.kw), order, np.int8)
    batteries, powers = VehicleBatteries(poles, vehicles, park.occupancy), []
    for minute in MINUTES:
        intent = batteries.intend(minute)
        drawn = batteries.draw(intent, orders, None if limit_kw is None else np.array([limit_kw]))
        batteries.charge(intent, drawn)
        powers.append(drawn.pole_kw)
    return np.array(powers), batteries, park


def test_charging_at_once_stops_at_the_drivers_target():
    power, *_ = charge(*station([(60, 600, 12.5)]))
    assert power[:, 0] == pytest.approx([0] * 12 + [12] * 12 + [6] + [0] * 263)


def test_the_tariff_delays_charging_but_never_leaves_a_driver_short():
    waits, *_ = charge(*station([(18 * 60, 720, 6)], charging="tariff"))
    assert MINUTES[waits[:, 0] > 1e-9].tolist() == list(range(23 * 60, 23 * 60 + 30, 5))
    hurries, batteries, _ = charge(*station([(9 * 60, 120, 6)], charging="tariff"))
    assert MINUTES[hurries[:, 0] > 1e-9].tolist() == list(range(10 * 60 + 30, 11 * 60, 5))
    assert batteries.need_kwh[1] == pytest.approx(0)


def test_a_queue_is_served_in_order_and_the_unserved_stay_unmet():
    _, batteries, park = charge(*station([(0, 60, 5), (10, 110, 20), (20, 30, 7)]))
    assert park.plug_minute[1:3].tolist() == [0, 60]
    assert park.pole[3] == -1
    assert batteries.need_kwh[1:] == pytest.approx([0, 8, 7])


def test_a_vehicle_takes_the_most_powerful_free_pole():
    poles = [{"count": 1, "kw": 8}, {"count": 1, "kw": 50}]
    power, *_ = charge(*station([(0, 60, 40), (5, 60, 40)], poles))
    assert power[:2].tolist() == [[50, 0], [50, 8]]


@pytest.mark.parametrize(
    ("order", "limit_kw", "kwh"),
    [
        (FORCE_OFF, None, 0),
        (FORCE_ON, None, 10 + 0.2 * 60),  # past the target, until the battery is full
        (FORCE_ON + EVEN_IF_EMPTY, None, 24 * 12),
        (FORCE_ON + EVEN_IF_EMPTY, 3.0, 24 * 3),
        (FORCE_ON + EVEN_IF_EMPTY + PAST_LIMIT, 3.0, 24 * 12),
    ],
)
def test_what_a_seized_pole_draws(order, limit_kw, kwh):
    power, batteries, _ = charge(*station([(60, 600, 10)]), order, limit_kw)
    assert power.sum() / 12 == pytest.approx(kwh)
    assert batteries.need_kwh[1] >= -0.2 * 60 - 1e-9


@given(
    st.lists(
        st.tuples(st.integers(0, 900), st.integers(1, 500), st.floats(0.1, 90)), min_size=1, max_size=12
    ),
    st.integers(1, 4),
    st.sampled_from(["at-once", "tariff"]),
)
def test_energy_is_conserved_and_no_pole_is_shared(visits, count, charging):
    poles, vehicles = station(sorted(visits), [{"count": count, "kw": 11}], charging)
    power, batteries, park = charge(poles, vehicles)
    assert power.sum() / 12 == pytest.approx((vehicles.energy_kwh - batteries.need_kwh).sum())
    assert 0 <= power.min() <= power.max() <= 11
    assert batteries.need_kwh.min() > -1e-9
    stays = sorted(zip(park.pole, park.plug_minute, vehicles.departure_minute, strict=True))
    assert all(a[2] <= b[1] for a, b in itertools.pairwise(stays) if a[0] == b[0] >= 0)


def orders(**keys):
    return draw_orders(np.random.default_rng(5), Attack(**keys), MINUTES, 40)


def test_attacks_take_their_share_inside_their_window():
    on = orders(kind="on", share=0.2, start="22:00", end="02:00")
    assert (on == FORCE_ON).sum(axis=1).tolist() == [8] * 24 + [0] * 240 + [8] * 24
    assert set(orders(kind="off", share=1).ravel()) == {FORCE_OFF}
    assert (orders(kind="on", share=0.01) > 0).mean() == pytest.approx(0.01, rel=0.25)


def test_the_mix_is_gaussian_and_the_poles_are_drawn_anew():
    mixed = orders(kind="mixed", share=1, on_share_mean=0.6, on_share_sd=0.1)
    on_share = (mixed == FORCE_ON).mean(axis=1)
    assert (on_share.mean(), on_share.std()) == pytest.approx((0.6, 0.1), abs=0.02)
    assert (orders(kind="on", share=0.2) > 0).mean(axis=0) == pytest.approx(0.2, abs=0.09)


@given(st.floats(0, 1), st.floats(0, 1))
def test_a_stronger_attack_holds_the_weaker(first, second):
    weak, strong = (orders(kind="on", share=share) for share in sorted([first, second]))
    assert (strong >= weak).all()
