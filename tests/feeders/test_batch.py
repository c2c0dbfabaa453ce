"""The batch flow against OpenDSS."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feeders.catalogue import bundled_feeders
from feeders.feeder import load_feeder
from feeders.powerflow import reduced
from feeders.powerflow.batch import solve_batch
from feeders.powerflow.batch_flow import BatchFlow
from feeders.powerflow.network import Network


def with_devices(feeder):
    buses = list(feeder.buses)[-1 :: -len(feeder.buses) // 3]
    return Network(feeder, {bus: feeder.buses[bus] for bus in buses})


def compiled(network, positions, demands, law=None):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reduced, "DENSE_UP_TO_PORTS", 0)
        return solve_batch(network, positions, demands, law, long_job=True)


def assert_agrees(plant, network, positions, demands, law=None, checked=8):
    """Holds NumPy's iteration and the compiled one to OpenDSS."""
    flows, grid = (
        [solve(network, positions, demands, law) for solve in (solve_batch, compiled)],
        plant(network),
    )
    for setting, position in enumerate(positions):
        grid.hold(setting, position)
    assert all(flow.converged.all() for flow in flows)
    for case in np.linspace(0, len(demands) - 1, checked).astype(int):
        state = grid.solve(demands[case], droop=law and law.for_cases(case))
        theirs = network.measure(state.volts[None], positions)
        for flow in flows:
            assert np.abs(flow.voltage_pu[case] - theirs.voltage_pu[0]).max() < 1e-6
            assert np.abs(flow.current_a[case] - theirs.current_a[0]).max() < 1e-5 * max(
                theirs.current_a.max(), 1
            )
            assert flow.substation_kw[case] == pytest.approx(theirs.substation_kw[0], rel=1e-5, abs=1e-4)
            if law:
                assert flow.droop_kvar[case] == pytest.approx(-state.demand_kva.imag[law.ports], abs=0.01)
    return flows[0]


@pytest.mark.parametrize("name", bundled_feeders())
def test_every_bundled_feeder_at_other_settings(plant, cases, name):
    network, rng = with_devices(load_feeder(name)), np.random.default_rng(0)
    moved = tuple(
        int(rng.integers(max(x.lowest, -3), min(x.highest, 9) + 1)) for x in network.feeder.settings
    )
    for positions in {network.initial_positions, moved}:
        assert_agrees(plant, network, positions, cases(network, 500, kw=20))


@pytest.mark.shared
def test_ieee_8500(shared, plant, exported, cases, curve):
    network = with_devices(load_feeder(shared / "feeders/opendss/8500-Node/Master.dss"))
    assert network.unmodelled == []
    for law in (None, curve(network, 2.0)):
        assert_agrees(plant, network, network.initial_positions, cases(network, 3, kw=2), law, checked=3)
    state = plant(network).solve(cases(network, 1, kw=2)[0])
    theirs = exported(network, state.positions, state.demand_kva)
    assert state.positions != network.initial_positions
    assert np.abs(network.feeder.voltage_pu(theirs) - network.feeder.voltage_pu(state.volts)).max() < 1e-6


@pytest.mark.parametrize("name", ["ieee13", "ieee37"])
def test_currents_and_substation_power_are_those_of_opendss(plain, exported, cases, name):
    network = with_devices(load_feeder(name))
    demands = cases(network, 20, kw=20)
    flow = solve_batch(network, network.initial_positions, demands)
    exported(network, network.initial_positions, demands[0])
    dss, amps = plain.context, []
    for branch, phase in network.conductors:
        dss.Circuit.SetActiveElement(branch.name)
        amps.append(dss.CktElement.CurrentsMagAng()[2 * phase])
    assert flow.current_a[0] == pytest.approx(amps, abs=2e-3)
    assert flow.substation_kw[0] == pytest.approx(-dss.Circuit.TotalPower()[0], rel=1e-5)


@pytest.mark.parametrize("connection", ["wye", "delta"])
@pytest.mark.parametrize(
    "model",
    [
        *"1234567",
        "4 cvrwatts=0.7 cvrvars=2.6",
        "8 zipv=[0.3 0.2 0.5 1.4 -0.9 0.5 0]",
        "8 zipv=[0 0.5 0.5 1 0 0 0.9]",
    ],
)
@pytest.mark.parametrize("source_pu", [0.45, 0.68, 1.0, 1.4])
def test_every_load_model_inside_and_outside_its_band(small, plant, model, connection, source_pu):
    load = f"New Load.x bus1=b kv=4.16 kw=300 kvar=120 conn={connection} model={model}"
    unbalance = "New Load.y bus1=b.1 phases=1 kv=2.4 kw=60"
    network = Network(small(load, unbalance, after=f"Edit Vsource.source pu={source_pu}"))
    assert_agrees(plant, network, (), np.outer([0.3, 1, 1.5], network.nominal_kva), checked=3)


@pytest.mark.parametrize(
    ("name", "span_kvar"), [("ieee13", 30.0), ("ieee37", 30.0), ("ieee37", 400.0), ("bus33", 90.0)]
)
def test_droop_reaches_the_plants_equilibrium(plant, cases, curve, name, span_kvar):
    network = with_devices(load_feeder(name))
    limits = np.random.default_rng(0).uniform(0, span_kvar, (900, 1))
    law = curve(network, span_kvar, (0.95, 0.99, 1.0, 1.04), limit_kvar=limits, base_kvar=5.0)
    flow = assert_agrees(plant, network, network.initial_positions, cases(network, 900, kw=20), law)
    at_limit = np.isclose(np.abs(flow.droop_kvar), limits, atol=1e-3)
    assert 0.05 < at_limit.mean() < 0.95


@pytest.mark.parametrize(("solve", "dense_up_to"), [(solve_batch, 0), (solve_batch, 350), (compiled, 0)])
@pytest.mark.parametrize("span_kvar", [None, 10.0])
def test_convergence_is_flagged_case_by_case(small, plant, curve, monkeypatch, solve, dense_up_to, span_kvar):
    monkeypatch.setattr(reduced, "DENSE_UP_TO_PORTS", dense_up_to)
    feeder = small()
    network = Network(feeder, {"b": feeder.buses["b"]})
    kw = np.array([100, 8000, 5000, np.nan, 0, 1e30, -2000])  # the line carries 5,348 kW at most
    demands, law = np.outer(kw / 3, np.ones(3, complex)), span_kvar and curve(network, span_kvar)
    flow = solve(network, (), demands, law)
    assert flow.converged.tolist() == [True, False, True, False, True, False, True]
    for values in (flow.voltage_pu, flow.current_a, flow.substation_kw, flow.droop_kvar):
        assert np.isnan(values[~flow.converged]).all()
    alone = assert_agrees(plant, network, (), demands[flow.converged], law, checked=4)
    assert flow.voltage_pu[flow.converged] == pytest.approx(alone.voltage_pu, abs=1e-6)


@given(count=st.integers(1, 1500), scale=st.floats(0, 2.2))
def test_a_case_does_not_depend_on_its_batch_or_on_the_precision(cases, count, scale):
    network = with_devices(load_feeder("ieee13"))
    demands, positions = cases(network, count, kw=50) * scale, network.initial_positions
    fine = solve_batch(network, positions, demands, tolerance_pu=1e-12).voltage_pu
    assert np.abs(solve_batch(network, positions, demands).voltage_pu - fine).max() < 5e-7
    assert np.abs(solve_batch(network, positions, demands[-1:]).voltage_pu - fine[-1]).max() < 5e-7


@pytest.mark.parametrize("solve", [solve_batch, compiled])
def test_no_cases_and_no_ports(small, solve):
    network = Network(small())
    assert solve(network, (), np.empty((2, 0), complex)).voltage_pu == pytest.approx(np.ones((2, 6)))
    assert solve(network, (), np.empty((0, 0), complex)).voltage_pu.shape == (0, 6)


def any_positions(network, count, rng, most=4):
    spans = [(max(x.lowest, -most), min(x.highest, most) + 1) for x in network.feeder.settings]
    return np.array([rng.integers(*span, count) for span in spans]).T


def assert_each_case_agrees(plant, network, demands, positions):
    batch, grid = BatchFlow(network, len(demands)), plant(network)
    batch.solve(demands[::-1], positions[::-1])  # so that each starts from another's solution
    assert batch.solve(demands, positions).all()
    ours, volts = batch.readings(), batch.volts()
    for case, demand in enumerate(demands):
        for setting, position in enumerate(positions[case].tolist()):
            grid.hold(setting, position)
        state = grid.solve(demand)
        theirs = network.measure(state.volts[None], positions[case])
        assert np.abs(ours.voltage_pu[case] - theirs.voltage_pu).max() < 1e-6
        assert np.abs(ours.current_a[case] - theirs.current_a).max() < 1e-5 * theirs.current_a.max()
        assert np.abs(batch.port_voltage_pu[case] - network.incidence @ state.volts).max() < 1e-6
        assert np.abs(network.feeder.voltage_pu(volts[case]) - theirs.voltage_pu).max() < 1e-6
        losses_kw = network.losses_kw(state.volts[None], positions[[case]])[0]
        assert ours.substation_kw[case] - batch.drawn_kw[case] == pytest.approx(losses_kw, abs=0.02)


@pytest.mark.parametrize("name", ["ieee13", "ieee34", "ieee37", "ieee123"])
def test_each_case_has_its_own_taps_and_capacitors(plant, cases, name):
    network = with_devices(load_feeder(name))
    positions = any_positions(network, 11, np.random.default_rng(0), most=16)
    assert_each_case_agrees(plant, network, 0.6 * cases(network, 11, kw=20), positions)


@pytest.mark.shared
@pytest.mark.slow
def test_own_taps_on_ieee_8500(shared, plant, cases):
    network = Network(load_feeder(shared / "feeders/opendss/8500-Node/Master.dss"))
    positions = any_positions(network, 2, np.random.default_rng(0))
    assert_each_case_agrees(plant, network, 0.6 * cases(network, 2), positions)


def test_each_case_has_its_own_source_voltage(small):
    load, scales = "New Load.x bus1=b kv=4.16 kw=900 kvar=300", [0.95, 1.04]
    batch = BatchFlow(network := Network(small(load)), 2)
    batch.solve(np.tile(network.nominal_kva, (2, 1)), (), source_scale=scales)
    for case, scale in enumerate(scales):
        edited = Network(small(load, after=f"Edit Vsource.source pu={scale}"))
        theirs, ours = solve_batch(edited, (), edited.nominal_kva[None]), batch.readings([case])
        assert ours.voltage_pu == pytest.approx(theirs.voltage_pu, abs=1e-6)
        assert ours.substation_kw == pytest.approx(theirs.substation_kw, rel=1e-5)


@given(seed=st.integers(0, 1000), count=st.integers(2, 20), with_droop=st.booleans())
def test_a_compiled_case_has_the_same_bits_in_any_company(cases, curve, seed, count, with_droop):
    network, rng = with_devices(load_feeder("ieee13")), np.random.default_rng(seed)
    law = curve(network, 30.0) if with_droop else None
    together, alone = BatchFlow(network, count), BatchFlow(network, 1)
    for step in range(4):
        demands = cases(network, count, kw=50) * rng.choice([0.1, 1, 2, 50, np.nan], (count, 1))
        positions, which = any_positions(network, count, rng), (rng.random(count) < 0.6) | (step == 0)
        together.solve(demands, positions, law, which=which)
        if which[0]:
            alone.solve(demands[:1], positions[:1], law)
        np.testing.assert_array_equal(together.volts()[0], alone.volts()[0])
        np.testing.assert_array_equal(together.readings().current_a[0], alone.readings().current_a[0])


def test_a_case_starts_from_its_last_solution_and_recovers_from_a_failure(cases):
    network = Network(load_feeder("ieee13"))
    batch, demands = BatchFlow(network, 2), cases(network, 2)
    batch.solve(demands, network.initial_positions)
    first = batch.readings().voltage_pu
    assert batch.iterations.min() > 3
    assert batch.solve(demands * [[1], [np.nan]], network.initial_positions).tolist() == [True, False]
    assert batch.iterations[0] == 1
    assert batch.solve(demands, network.initial_positions).all()
    assert batch.readings().voltage_pu == pytest.approx(first, abs=2e-7)


def test_a_file_whose_loads_the_feeder_could_never_carry(small, plant):
    network = Network(small("New Load.x bus1=b kv=4.16 kw=900000 kvar=300000 model=2"))
    assert_agrees(plant, network, (), np.outer([0, 0.001], network.nominal_kva), checked=2)


def test_compiled_code_is_not_given_what_it_would_misread():
    batch = BatchFlow(network := Network(load_feeder("ieee13")), 1)
    with pytest.raises(ValueError, match="outside its range"):
        batch.solve(network.nominal_kva[None], [17] * len(network.initial_positions))
    with pytest.raises(ValueError, match="shape"):
        batch.solve(network.nominal_kva[None, 1:], network.initial_positions)


def test_a_small_feeder_does_not_load_numba():
    script = (
        "import sys; from feeders.feeder import load_feeder; from feeders.powerflow.batch import *;"
        "n = Network(load_feeder('ieee13'));"
        "solve_batch(n, n.initial_positions, n.nominal_kva[None], long_job=True);"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
