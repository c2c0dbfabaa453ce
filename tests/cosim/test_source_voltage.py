"""The source's voltage, set from outside the loop, against plain OpenDSS."""

import numpy as np
import pytest

import cosim
from controllers.interface import Controller
from cosim.simulation.loop import Simulation
from cosim.simulation.replay import pack_steps, step_text
from feeders.errors import InputError
from feeders.opendss.engine import as_complex, open_engine
from scenarios.days.key import DayKey
from scenarios.world import World

CIRCUIT = """
New Circuit.c basekv=12.47 pu=1.01 angle=30 bus1=head mvasc3=200 mvasc1=200
New Line.l bus1=head bus2=end length=2 units=km
New Load.a bus1=end.1 phases=1 kv=7.2 kw=300 kvar=100
New Load.b bus1=end.2 phases=1 kv=7.2 kw=700 kvar=50
Set voltagebases=[12.47]
Calcvoltagebases
"""
SHAPED = "New Loadshape.v npts=2 interval=12 mult=[0.97 1.04]\nEdit Vsource.source daily=v\n"


def simulation(folder, extra=""):
    (folder / "master.dss").write_text(CIRCUIT + extra)
    (folder / "day.toml").write_text(
        'feeder = "master.dss"\n[time]\nstep_minutes = 60\n[load]\nprofile = "own"\nnoise = 0\n'
    )
    return Simulation(World(cosim.load_scenario(folder / "day.toml")), Controller(), DayKey("test", 0))


def solved(commands):
    """Node voltages by name, and the source's power by phase."""
    with open_engine() as engine:
        engine.load(commands)
        volts = dict(zip(engine.node_names(), engine.volts().copy(), strict=True))
        return volts, -as_complex(engine.activate("vsource.source").Powers())[:3]


@pytest.mark.parametrize("extra", ["", SHAPED], ids=["steady", "shaped"])
def test_a_held_source_gives_plain_opendss_and_is_exported(tmp_path, extra):
    with simulation(tmp_path, extra) as day:
        day.step()
        orders = [(1.02, None, 30), (0.98, -12, -12), (0.98, -12, -12), (1.03, None, -12)]
        for step, (pu, given, angle) in enumerate(orders, 1):
            day.plant.set_source(pu, given)
            day.step()
            plain = [*CIRCUIT.splitlines(), f"Edit Vsource.source pu={pu} angle={angle}"]
            exported = step_text(pack_steps(day.record), step, step + 1).splitlines()
            for volts, kva in (solved([*plain, "Set tolerance=1e-9", "Solve"]), solved(exported)):
                ours = day.record.states[-1].volts
                assert ours == pytest.approx([volts[x] for x in day.world.feeder.nodes], rel=1e-6)
                assert day.substation_kva() == pytest.approx(kva, abs=0.01)
                assert day.truth().substation_kw == pytest.approx(kva.real.sum(), abs=0.01)


def test_a_held_source_outlasts_a_step_that_diverges(tmp_path):
    with simulation(tmp_path, SHAPED) as day:
        day.plant.set_source(0.99, 5)
        day.step()
        state = day.record.states[-1]
        assert day.plant.step(np.full_like(state.demand_kva, np.nan)).status == "diverged"
        assert day.plant.step(state.demand_kva).volts == pytest.approx(state.volts, rel=1e-6)


@pytest.mark.parametrize("given", [(0, 0), (np.nan, 0), (1, np.inf), (1, 0, "vsource.none")])
def test_a_bad_source_voltage_is_refused(tmp_path, given):
    with simulation(tmp_path) as day, pytest.raises(InputError, match="source"):
        day.plant.set_source(*given)
