"""Small circuits of one feature each, as written and in a simulation, against plain OpenDSS."""

from pathlib import Path

import numpy as np
import pytest

from feeders.powerflow.batch import solve_batch
from feeders.powerflow.network import Network
from feeders.powerflow.newton import solve_newton
from feeders.survey import survey

FOLDER = Path(__file__).parent / "circuits"
NAMES = sorted(path.stem for path in FOLDER.glob("*.dss"))

WARNINGS = {
    "admittance_mode": ["loadmodel=admittance"],
    "daily_mode": ["mode=daily", "loadmult=0.8"],
    "dead_section": ["No source reaches 4 buses (bb, d1, d2, ...)"],
    "load_models": ["(model 6 or 7) of 6 loads"],
    "missing_base": ["no fitting voltage base for 2 buses (home, y)"],
    "missing_phase": ["3 nodes (c.3, d.3, e.3)"],
    "no_bases": ["no fitting voltage base for 7 buses"],
    "off_step_tap": ["(reg) off every regular position"],
    "open_switches": ["(load.opened) with an open conductor", "No source reaches 1 bus (d)", "1 node (e.3)"],
    "protection": ["never operates"],
    "split_phase_240": ["no fitting voltage base for 3 buses"],
    "timed_controls": ["timed controlmode", "capcontrol.series"],
    "wye_on_delta": ["(load.wye), connected to ground", "(load.wye) into impedances"],
    "yearly_growth": ["mode=yearly", "year=4"],
}
UNMODELLED = {
    "current_source": ["isource.i", "indmach012.motor"],
    "floating_loads": ["load.star"],
    "generators": [f"generator.{name}" for name in ("pq", "z", "one", "delta", "peaker")],
    "inverter_control": ["pvsystem.farm"],
    "missing_phase": ["load.d", "load.e"],
    "open_switches": ["load.e3"],
    "own_pv": [f"pvsystem.{name}" for name in ("farm", "roof", "delta", "impedance")],
    "storage": ["storage.battery", "storage.peak"],
    "voltage_generator": ["generator.pv"],
    "wye_on_delta": ["load.wye"],
}


def as_written(plain, name):
    precise = "Set mode=snap tolerance=1e-9 maxiterations=300"
    undefined = ["Disable Load.opened"] * (name == "open_switches")
    return plain(f'Redirect "{FOLDER / name}.dss"', *undefined, precise, "Solve")


@pytest.mark.parametrize("name", NAMES)
def test_the_survey_agrees_with_opendss_and_warns_of_just_what_is_suspect(circuit, plain, name):
    feeder, dss = circuit(name), as_written(plain, name)
    figures, delivered_kw = survey(feeder), 0.0
    for source in dss.Vsources.AllNames():
        dss.Circuit.SetActiveElement(f"vsource.{source}")
        delivered_kw -= sum(dss.CktElement.Powers()[::2])
    assert figures["nodes"] == dss.Circuit.NumNodes()
    assert figures["substation_kw"] == pytest.approx(delivered_kw, rel=1e-6)
    assert figures["losses_kw"] == pytest.approx(dss.Circuit.Losses()[0] / 1000, rel=1e-4)
    assert 0.95 < figures["v_min_pu"] <= figures["v_max_pu"] < 1.05

    theirs = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))
    if name not in ("missing_base", "no_bases", "split_phase_240", "grounded_corner_node"):
        to_ground = [item.name for item in feeder.terminals if item.minus < 0]
        ours = [figures["voltage_pu"][node] for node in to_ground]
        assert ours == pytest.approx([theirs[node] for node in to_ground], abs=1e-6)

    warnings = [line for line in figures["warnings"] if not line.startswith("No rating")]
    assert len(warnings) == len(WARNINGS.get(name, []))
    assert all(part in line for part, line in zip(WARNINGS.get(name, []), warnings, strict=True))


@pytest.mark.parametrize(
    ("name", "bus", "terminals"),
    [
        ("explicit_neutral", "n2", {"1": (1, 4, 230.94), "2": (2, 4, 230.94), "3": (3, 4, 230.94)}),
        ("explicit_neutral", "house", {"2": (2, 4, 230.94)}),
        ("unearthed_neutral", "n2", {"1": (1, 4, 230.94), "2": (2, 4, 230.94), "3": (3, 4, 230.94)}),
        ("resistance_earthed", "n", {"1": (1, 0, 2401.8), "2": (2, 0, 2401.8), "3": (3, 0, 2401.8)}),
        ("capacitor_controls", "a", {"1": (1, 0, 7199.6), "2": (2, 0, 7199.6), "3": (3, 0, 7199.6)}),
        ("floating_loads", "b", {"1": (1, 0, 7199.6), "2": (2, 0, 7199.6), "3": (3, 0, 7199.6)}),
        ("floating_star_bank", "b", {"1": (1, 0, 7199.6), "2": (2, 0, 7199.6), "3": (3, 0, 7199.6)}),
        ("floating_star_bank", "y", {"1.2": (1, 2, 240)}),
        ("no_bases", "lv", {"1": (1, 0, 277.13), "2": (2, 0, 277.13), "3": (3, 0, 277.13)}),
        ("missing_base", "home", {"1": (1, 0, 240)}),
        ("centre_tapped_delta", "home", {"1": (1, 0, 120.09), "2": (2, 0, 120.09)}),
        ("centre_tapped_delta", "pump", {"2.3": (2, 3, 240.18)}),
        ("no_bases", "home1", {"1": (1, 0, 120), "2": (2, 0, 120)}),
        ("split_phase_240", "home1", {"1": (1, 0, 120), "2": (2, 0, 120)}),
        ("high_leg", "shop", {"1.2": (1, 2, 240.18), "2.3": (2, 3, 240.18), "3.1": (3, 1, 240.18)}),
        ("corner_ground", "pump", {"1.2": (1, 2, 480), "2.3": (2, 3, 480), "3.1": (3, 1, 480)}),
        ("grounded_corner_node", "pump", {"1.2": (1, 2, 480), "1": (1, 0, 480), "2": (2, 0, 480)}),
        ("open_delta", "c", {"3.1": (3, 1, 4800)}),
        ("missing_phase", "e", {"1": (1, 0, 7199.6), "2": (2, 0, 7199.6)}),
    ],
)
def test_each_bus_is_measured_where_its_customers_connect(circuit, plain, name, bus, terminals):
    feeder, dss = circuit(name), as_written(plain, name)
    dss.Circuit.SetActiveBus(bus)
    volts = {0: 0, **dict(zip(dss.Bus.Nodes(), np.array(dss.Bus.Voltages()).view(complex), strict=True))}
    expected = {f"{bus}.{key}": abs(volts[a] - volts[b]) / base for key, (a, b, base) in terminals.items()}
    measured = survey(feeder)["voltage_pu"]
    assert {item.name: measured[item.name] for item in feeder.buses[bus]} == pytest.approx(expected, rel=3e-5)


@pytest.mark.parametrize("name", NAMES)
def test_steps_balance_export_and_agree_with_our_own_flows(circuit, day_plant, exported, cases, name):
    feeder = circuit(name)
    network = Network(feeder, feeder.buses)
    grid, demands = day_plant(network), cases(network, 3, kw=0.5)
    assert network.unmodelled == UNMODELLED.get(name, [])
    for demand, scale, sun in zip(demands, (0.2, 1.6, 1.0), (0.0, 0.9, 0.4), strict=True):
        state = grid.step(demand * scale, sun)
        volts, positions = state.volts[None], np.array([state.positions], dtype=int)
        readings = network.measure(volts, positions)
        used_kw = network.drawn_kva(state.demand_kva[None], volts).real.sum() + sum(state.foreign_kw)
        assert state.status == "converged"
        assert readings.substation_kw == pytest.approx(
            used_kw + network.losses_kw(volts, positions), rel=1e-4
        )

        others = [feeder.voltage_pu(exported(network, state.positions, state.demand_kva))]
        if not network.unmodelled:
            block = np.tile(demand * scale, (40, 1))
            others.append(solve_batch(network, state.positions, block).voltage_pu[0])
            others.append(feeder.voltage_pu(solve_newton(network, state.positions, demand * scale)[0]))
        assert np.abs(np.array(others) - readings.voltage_pu).max() < 1e-6


CHANGED_WITH_A_WARNING = ("admittance_mode", "off_step_tap", "storage", "timed_controls", "yearly_growth")


@pytest.mark.parametrize("name", [name for name in NAMES if name not in CHANGED_WITH_A_WARNING])
def test_a_simulation_at_the_files_own_load_is_the_file(circuit, day_plant, name):
    feeder = circuit(name)
    network = Network(feeder)
    state = day_plant(network).step(network.nominal_kva, sun=1.0)
    assert feeder.voltage_pu(state.volts) == pytest.approx(
        feeder.voltage_pu(feeder.as_written.volts), abs=1e-6
    )


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("ganged_regulator", {"sub": (-16, -6, 16), "reg": (-4, 6, 8)}),
        ("open_delta", {"rab": (-16, 5, 16), "rcb": (-16, 4, 16)}),
        ("uneven_capacitor", {"opened": (0, 0, 1)}),
        ("dead_section", {}),
    ],
)
def test_settings_have_the_range_and_position_of_the_file(circuit, name, settings):
    assert {
        item.name: (item.lowest, item.initial, item.highest) for item in circuit(name).settings
    } == settings


def test_the_feeders_own_pv_follows_the_sun(circuit, day_plant):
    network = Network(circuit("inverter_control"))
    grid = day_plant(network)
    for sun in (0.5, 0.0, 0.9):
        drawn = grid.step(network.nominal_kva, sun).demand_kva[network.own_source_ports]
        assert drawn.real.sum() == pytest.approx(-1000 * sun, abs=1e-3)


def test_ratings_come_from_wires_and_codes(circuit):
    ratings = {item.name: item.rating_a for item in circuit("geometry").branches}
    assert (ratings["line.l1"], ratings["line.l3"], ratings["line.l4"]) == (None, 400, 400)
    assert ratings["line.l5"] is None
    assert {item.rating_a for item in circuit("low_voltage_50hz").branches if item.kind == "line"} == {200}
