from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import opendssdirect
import pytest

from feeders.feeder import load_feeder
from feeders.opendss.day_plant import DayPlant
from feeders.opendss.export import circuit_commands, load_commands, solving_commands
from feeders.opendss.plant import LoadTable, Plant, PlantState
from feeders.powerflow.droop import DroopLaw

SMALL = """New Circuit.c basekv=4.16 r1=0 x1=1e-6 r0=0 x0=1e-6
New Line.l bus1=sourcebus bus2=b r1=0.5 x1=1 r0=0.5 x0=1 c1=0 c0=0
{}
Set VoltageBases=[4.16]
CalcVoltageBases
"""


@pytest.fixture(scope="session")
def plain():
    """Solves commands in an OpenDSS context that none of our code touches."""
    opendssdirect.Basic.AllowChangeDir(False)
    dss = opendssdirect.NewContext()

    def solve(*commands):
        for command in ("Clear", "Set DefaultBaseFrequency=60", *commands):
            dss.Text.Command(command)
        assert dss.Solution.Converged()
        return dss

    solve.context = dss
    return solve


@pytest.fixture
def small(tmp_path):
    """A stiff 4.16 kV source, one line of 0.5 + j1 Ω and bus `b`, with more commands."""

    def load(*commands, after=""):
        path = tmp_path / "small.dss"
        path.write_text(SMALL.format("\n".join(commands)) + after)
        return load_feeder(path)

    return load


@pytest.fixture(scope="session")
def circuit():
    """One of the files in circuits/, by name."""
    return lambda name: load_feeder(Path(__file__).parent / "circuits" / f"{name}.dss")


@pytest.fixture
def plant():
    """Opens plants, and closes them after the test."""
    opened = []

    def open_plant(network):
        opened.append(Plant(network))
        return opened[-1]

    yield open_plant
    for item in opened:
        item.close()


@pytest.fixture
def day_plant():
    """The same with a clock of five-minute steps, and the sun that each step is given."""
    with ExitStack() as stack:
        yield lambda network: stack.enter_context(closing(DayPlant(network, 5, own_sun=False)))


@pytest.fixture(scope="session")
def exported(plain):
    """Node voltages that plain OpenDSS finds for an exported step."""

    def solve(network, positions, demand_kva):
        state = PlantState("converged", np.empty(0), positions, demand_kva)
        loads = LoadTable(network, network.ports_after_loads)
        edits = load_commands(loads.names, loads.kva(state.demand_kva))
        circuit = plain(*circuit_commands(network), *edits, *solving_commands(network, state)).Circuit
        volts = dict(zip(circuit.YNodeOrder(), np.array(circuit.YNodeVArray()).view(complex), strict=True))
        volts = {name.lower(): value for name, value in volts.items()}
        return np.array([volts.get(node, 0) for node in network.feeder.nodes])

    return solve


@pytest.fixture(scope="session")
def cases():
    """Port powers: the feeder at 40 to 100 %, each load ±10 %, and up to `kw` either way at each device."""

    def draw(network, count, kw=0.0):
        rng, own = np.random.default_rng(count), network.own_source_ports.stop
        factors = rng.uniform(0.4, 1, (count, 1)) * rng.uniform(0.9, 1.1, (count, len(network.feeder.loads)))
        demand = np.tile(network.nominal_kva, (count, 1))
        demand[:, network.load_ports] *= factors[:, network.load_of_port]
        demand[:, own:] = rng.uniform(-kw, kw, (count, 2 * (len(network.ports) - own))).view(complex)
        return demand

    return draw


@pytest.fixture(scope="session")
def curve():
    """One Q-V curve at every device port."""

    def make(network, span_kvar, knots_pu=(0.92, 0.98, 1.02, 1.08), limit_kvar=None, base_kvar=0.0):
        ports = np.arange(network.own_source_ports.stop, len(network.ports))
        ones = np.ones(len(ports))
        limit = (span_kvar if limit_kvar is None else limit_kvar) * ones
        return DroopLaw(ports, base_kvar * ones, np.outer(knots_pu, ones), span_kvar * ones, limit)

    return make
