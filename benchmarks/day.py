"""A whole day under `none`, against a bare OpenDSSDirect loop over the same 288 injections.

Ours includes reading the scenario, drawing the day, vehicles, attacks and the summary. Both sides build
their circuit, let its regulators act, solve to 1e-8 and read every voltage.
"""

import time

import numpy as np
import opendssdirect as dss
from threadpoolctl import threadpool_limits

import cosim
from cosim.simulation.loop import run_day
from feeders.opendss.plant import port_definition
from scenarios.days.key import DayKey
from scenarios.world import World

REPEATS = 9


def bare_day(commands: list[str], kw: list[list[float]], kvar: list[list[float]]) -> np.ndarray:
    for command in commands:
        dss.Text.Command(command)
    select, set_kw, set_kvar, volts = dss.Loads.Idx, dss.Loads.kW, dss.Loads.kvar, []
    for active, reactive in zip(kw, kvar, strict=True):
        for number, (p, q) in enumerate(zip(active, reactive, strict=True), 1):
            select(number)
            set_kw(p)
            set_kvar(q)
        dss.Solution.Solve()
        volts.append(dss.Circuit.YNodeVArray())
    return np.array(volts).view(complex)


def measure(name: str) -> None:
    world = World(cosim.load_scenario(name, {"controller.name": "none"}))
    record, network = run_day(world, cosim.Controller(), DayKey("test", 0)), world.network
    devices = network.ports_after_loads
    commands = ["Clear", *world.feeder.commands, *(port_definition(network, port) for port in devices)]
    firsts = [*np.flatnonzero(np.diff(network.load_of_port, prepend=-1)), *devices]
    kva = np.add.reduceat(record.demand_kva, firsts, axis=1)
    kw, kvar = kva.real.tolist(), kva.imag.tolist()

    sides = {"bare": lambda: bare_day(commands, kw, kvar), "ours": lambda: cosim.simulate(name, "none")}
    best = dict.fromkeys(sides, np.inf)
    for _ in range(REPEATS):
        for side, day in sides.items():
            start = time.process_time()
            day()
            best[side] = min(best[side], time.process_time() - start)
    volts, order = sides["bare"](), [node.lower() for node in dss.Circuit.YNodeOrder()]
    bare = network.measure(
        volts[1:, [order.index(node) for node in world.feeder.nodes]], record.positions[1:]
    )
    difference = np.abs(bare.voltage_pu - record.readings().voltage_pu).max()
    print(
        f"{name}: bare {best['bare'] * 1000:.1f} ms, ours {best['ours'] * 1000:.1f} ms, "
        f"ratio {best['ours'] / best['bare']:.2f} (target: 4 at most); voltages within {difference:.0e} pu"
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        for scenario in ("ieee13-attack", "ieee37-attack"):
            measure(scenario)
