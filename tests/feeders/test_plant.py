"""The plant against hand calculation and plain OpenDSS, and the traps of OpenDSS that it must avoid."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feeders.feeder import load_feeder
from feeders.opendss.plant import Plant
from feeders.powerflow.batch import solve_batch
from feeders.powerflow.network import Network
from feeders.survey import survey

REGULATOR = """New Transformer.r buses=[b r] kvs=[4.16 4.16] kvas=[5000 5000] xhl=0.01
New RegControl.r transformer=r winding=2 vreg=120.3 band=2 ptratio=20
New Load.r bus1=r kv=4.16 kw=600 pf=1"""


def far_end_pu(kva):
    """The voltage behind 0.5 + j1 Ω at 4.16 kV: the upper root of |V|⁴ − (1 − 2rP − 2xQ)|V|² + |zS|² = 0."""
    power = kva * 1000 / 4160**2
    half = 0.5 - 0.5 * power.real - power.imag
    return np.sqrt(half + np.sqrt(half**2 - 1.25 * abs(power) ** 2))


def with_device(feeder, place="b"):
    return Network(feeder, {"device": feeder.terminals_at(place)})


def drawing(network, kva):
    demand, ports = network.nominal_kva.copy(), network.device_ports["device"]
    demand[ports] = kva / (ports.stop - ports.start)
    return demand


def delivered_kw(network, state):
    """What leaves the substation and is not lost, which owes nothing to any load model of ours."""
    volts, positions = state.volts[None], np.array([state.positions], dtype=int)
    return (network.measure(volts, positions).substation_kw - network.losses_kw(volts, positions))[0]


@pytest.mark.parametrize("kva", [2000, 4500, -3000, 500 - 1500j])
def test_a_device_draws_what_it_is_told_at_any_voltage(small, plant, kva):
    network = with_device(small())
    state = plant(network).solve(drawing(network, kva))
    assert delivered_kw(network, state) == pytest.approx(kva.real, rel=1e-6)
    assert network.feeder.voltage_pu(state.volts)[3:] == pytest.approx(far_end_pu(kva), abs=1e-6)


def test_a_feeders_load_keeps_its_model_far_below_its_own_vminpu(small, plant):
    network = Network(small("New Load.x bus1=b kv=4.16 kw=2000 pf=1"))
    grid = plant(network)
    for scale in (1, 2.4):
        assert delivered_kw(network, grid.solve(network.nominal_kva * scale)) == pytest.approx(2000 * scale)


@pytest.mark.parametrize("hopeless", [8000, 1e12, np.nan])
def test_a_step_that_diverges_is_flagged_and_the_next_is_sound(small, plant, hopeless):
    network = with_device(small(REGULATOR))
    grid = plant(network)
    grid.hold(0, 5)
    before = grid.solve(drawing(network, 500))
    failed = grid.solve(drawing(network, hopeless))
    after = grid.solve(drawing(network, 500))
    assert (before.status, failed.status, after.status) == ("converged", "diverged", "converged")
    assert np.isnan(failed.volts).all()
    assert failed.positions == after.positions == (5,)
    assert after.volts == pytest.approx(before.volts, rel=1e-7)


def test_an_idle_charger_that_gave_vars_can_charge_again(small, plant):
    network = with_device(small())
    grid = plant(network)
    for kva in (0j, 50j, 10 + 0j, -50j, 10 + 50j):
        state = grid.solve(drawing(network, kva))
        assert network.feeder.voltage_pu(state.volts)[3:] == pytest.approx(far_end_pu(kva), abs=1e-7)


def test_our_pv_has_no_cut_in(small, plant):
    network = with_device(small())
    assert delivered_kw(network, plant(network).solve(drawing(network, -1.0))) == pytest.approx(-1, rel=1e-4)


def test_a_one_phase_device_takes_its_kv_from_the_connection(small, plant):
    network = with_device(small(), "b.2")
    state = plant(network).solve(drawing(network, 100))
    assert network.feeder.voltage_pu(state.volts)[3:] == pytest.approx([1, far_end_pu(300), 1], abs=1e-7)


def test_a_device_on_an_ungrounded_feeder_is_connected_line_to_line(circuit, plant):
    network = with_device(circuit("open_delta"), "c")
    grid = plant(network)
    idle, busy = (grid.solve(drawing(network, kw)) for kw in (0, 100))
    assert delivered_kw(network, busy) - delivered_kw(network, idle) == pytest.approx(100, rel=1e-5)


def test_the_files_clock_and_multiplier_touch_neither_devices_nor_later_steps(circuit, plant):
    network = with_device(circuit("daily_mode"))
    grid = plant(network)
    drawn = [delivered_kw(network, grid.solve(drawing(network, 100))) for _ in range(3)]
    assert drawn == pytest.approx([0.8 * (900 + 300) + 200 + 100 + 100] * 3)


def test_controls_that_never_settle_are_reported_as_that(small, plant, exported, curve):
    feeder = small(
        "New Capacitor.k bus1=b kv=4.16 kvar=900",
        "New CapControl.k capacitor=k element=Line.l terminal=2 type=voltage ptratio=20",
        "~ on=121 off=122 deadtime=0",
    )
    assert any("do not settle (OpenDSS error 485)" in line for line in survey(feeder)["warnings"])
    network = with_device(feeder)
    grid = plant(network)
    for droop in (None, curve(network, 30.0)):
        state = grid.solve(drawing(network, 300), droop=droop)
        assert state.status == "unsettled"
        assert state.volts == pytest.approx(exported(network, state.positions, state.demand_kva), rel=1e-6)
    grid.hold(0, 1)
    assert grid.solve(drawing(network, 300)).status == "converged"


def test_a_held_tap_stays_while_the_others_follow_the_load(plant, exported):
    network = Network(load_feeder("ieee13"))
    grid = plant(network)
    grid.hold(1, -4)
    light, heavy = (grid.solve(network.nominal_kva * scale) for scale in (0.2, 1.2))
    assert light.positions[1] == heavy.positions[1] == -4
    assert light.positions[0] < network.initial_positions[0] < heavy.positions[0]
    assert heavy.volts == pytest.approx(exported(network, heavy.positions, heavy.demand_kva), rel=1e-6)


def test_a_held_capacitor_gives_the_vars_of_its_steps(small, plant):
    control = "New CapControl.k capacitor=k element=Line.l type=kvar on=1 off=-1"
    network = Network(small("New Capacitor.k bus1=b kv=4.16 numsteps=3 kvar=[200 200 200]", control))
    grid = plant(network)
    for position, kvar in ((3, 600), (0, 0), (2, 400), (1, 200)):
        grid.hold(0, position)
        state = grid.solve(network.nominal_kva)
        divider = 1 / abs(1 + (0.5 + 1j) * 1j * kvar * 1000 / 4160**2)
        assert network.feeder.voltage_pu(state.volts)[3:] == pytest.approx(divider, abs=1e-7)


def test_two_plants_at_once_and_one_after_another_agree(cases):
    network = Network(load_feeder("ieee34"))
    first, second, demands = Plant(network), Plant(network), cases(network, 4)
    expected = []
    for demand in demands:
        second.solve(demand * 0.3)
        expected.append(first.solve(demand).volts)
    first.close()
    second.close()
    third = Plant(network)
    assert np.array_equal([third.solve(demand).volts for demand in demands], expected)
    third.close()


@given(
    kw=st.floats(-2500, 2500),
    span_kvar=st.floats(5, 900),
    width=st.sampled_from([0.002, 0.02, 0.06]),
    dead=st.sampled_from([0.0, 0.02]),
    room=st.sampled_from([0.0, 0.3, 1.0]),
)
def test_droop_ends_on_its_curve_however_steep(curve, tmp_path_factory, kw, span_kvar, width, dead, room):
    path = tmp_path_factory.getbasetemp() / "droop.dss"
    path.write_text(
        "New Circuit.c basekv=4.16 r1=0 x1=1e-6 r0=0 x0=1e-6\n"
        "New Line.l bus1=sourcebus bus2=b r1=0.5 x1=1 r0=0.5 x0=1 c1=0 c0=0"
    )
    network, knots = with_device(load_feeder(path)), [1 - dead - width, 1 - dead, 1 + dead, 1 + dead + width]
    law = curve(network, span_kvar, knots, limit_kvar=room * span_kvar)
    low, high = -room * span_kvar, room * span_kvar
    for _ in range(50):  # bisection on the formula
        kvar = (low + high) / 2
        wanted = span_kvar * np.interp(far_end_pu(kw - 3j * kvar), knots, [1, 0, 0, -1])
        low, high = (kvar, high) if wanted > kvar else (low, kvar)

    grid = Plant(network)
    state = grid.solve(drawing(network, kw), droop=law)
    grid.close()
    flow = solve_batch(network, (), drawing(network, kw)[None], law)
    assert state.status == "converged"
    assert -state.demand_kva.imag == pytest.approx(kvar, abs=1e-5 * span_kvar + 1e-3)
    assert flow.voltage_pu[0, 3:] == pytest.approx(far_end_pu(kw - 3j * kvar), abs=1e-6)


@pytest.mark.parametrize(("name", "buses"), [("ieee13", ["671", "652"]), ("ieee37", ["711", "725", "744"])])
def test_droop_under_the_feeders_own_regulators_needs_few_power_flows(plant, curve, name, buses):
    feeder = load_feeder(name)
    network = Network(feeder, {bus: feeder.buses[bus] for bus in buses})
    grid, law = plant(network), curve(network, 60.0, (0.96, 1.0, 1.0, 1.04))
    for scale in np.linspace(0.5, 1, 30):
        state = grid.solve(network.nominal_kva * scale, droop=law)
        voltage = np.abs(network.incidence @ state.volts)[law.ports]
        assert -state.demand_kva.imag[law.ports] == pytest.approx(
            1500 * (1 - voltage).clip(-0.04, 0.04), abs=1e-4
        )
    assert state.positions != network.initial_positions
    assert grid.power_flows < 30 * 7


def test_droop_beside_the_feeders_own_inverter_control_settles(circuit, day_plant, curve):
    network = with_device(circuit("inverter_control"))
    law = curve(network, 100.0, (0.96, 1.0, 1.0, 1.04))
    state = day_plant(network).step(drawing(network, 400), 0.6, law)
    voltage = np.abs(network.incidence @ state.volts)[law.ports]
    assert state.status == "converged"
    assert -state.demand_kva.imag[law.ports] == pytest.approx(2500 * (1 - voltage), abs=1e-3)
