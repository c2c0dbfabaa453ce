"""Newton-Raphson on our own matrices, against OpenDSS and pandapower."""

import numpy as np
import pytest

from feeders.catalogue import bundled_feeders
from feeders.feeder import load_feeder
from feeders.powerflow.network import Network
from feeders.powerflow.newton import solve_newton


@pytest.mark.parametrize("name", bundled_feeders())
def test_it_reaches_opendss_in_a_few_steps(exported, cases, name):
    network = Network(load_feeder(name))
    [demand], positions = cases(network, 1), network.initial_positions
    volts, iterations = solve_newton(network, positions, demand)
    theirs = exported(network, positions, demand)
    assert np.abs(network.incidence @ (volts - theirs)).max() < 1e-7
    assert iterations <= 5


@pytest.mark.parametrize("name", ["bus33", "bus69", "bus141"])
def test_it_agrees_with_pandapower(plain, cases, name):
    import pandapower

    network = Network(load_feeder(name))
    feeder, [demand] = network.feeder, cases(network, 1)
    dss, net = plain(*feeder.commands, "Solve"), pandapower.create_empty_network()
    index = pandapower.create_buses(net, len(feeder.buses), vn_kv=dss.Vsources.BasekV())
    number = dict(zip(feeder.buses, index, strict=True))
    pandapower.create_ext_grid(net, number["1"])
    rows = [
        (number[line.Bus1()], number[line.Bus2()], line.Length(), line.R1(), line.X1())
        for line in dss.Lines
        if not (dss.CktElement.IsOpen(1, 0) or dss.CktElement.IsOpen(2, 0))
    ]
    pandapower.create_lines_from_parameters(net, *zip(*rows, strict=True), c_nf_per_km=0, max_i_ka=1)
    mva = demand[::3] * 3 / 1000
    pandapower.create_loads(net, [number[load.bus] for load in feeder.loads], mva.real, mva.imag)
    pandapower.runpp(net, tolerance_mva=1e-7, numba=False, init="flat")

    volts, _ = solve_newton(network, (), demand)
    assert feeder.voltage_pu(volts) == pytest.approx(np.repeat(net.res_bus.vm_pu.to_numpy(), 3), abs=1e-6)
    substation_kw = network.measure(volts[None], ()).substation_kw[0]
    assert substation_kw == pytest.approx(net.res_ext_grid.p_mw.sum() * 1000, rel=1e-5)


def test_past_the_nose_of_the_curve_there_is_no_answer(small):
    feeder = small()
    network = Network(feeder, {"b": feeder.buses["b"]})
    assert np.isfinite(solve_newton(network, (), np.full(3, 5340 / 3 + 0j))[0]).all()
    assert np.isnan(solve_newton(network, (), np.full(3, 5360 / 3 + 0j))[0]).all()


@pytest.mark.parametrize("name", ["ieee13", "ieee37"])
def test_our_admittance_matrix_is_that_of_opendss_without_its_loads(plain, name):
    network = Network(load_feeder(name))
    dss = plain(*network.feeder.commands, "Set controlmode=off", "Disable Load.*", "Solve")
    order = [[node.lower() for node in dss.Circuit.YNodeOrder()].index(node) for node in network.feeder.nodes]
    theirs = np.array(dss.Circuit.SystemY()).view(complex).reshape(network.size, -1)[np.ix_(order, order)]
    assert network.admittance(network.initial_positions).toarray() == pytest.approx(
        theirs, rel=1e-9, abs=1e-9
    )
