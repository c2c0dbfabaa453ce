"""One solved step as a self-contained OpenDSS file."""

from feeders.model.elements import quoted
from feeders.opendss.engine import RESET
from feeders.opendss.plant import PlantState, port_definition
from feeders.powerflow.network import Network


def circuit_commands(network: Network) -> list[str]:
    """The circuit with every control off, and a load at each port whose power a step will fix."""
    feeder = network.feeder
    return [
        *RESET,
        *feeder.commands,
        "Set controlmode=off",
        *feeder.without_sources,
        *(port_definition(network, port) for port in range(network.load_ports.stop, len(network.ports))),
        *(f"SetBusXY bus={quoted(bus)} x={x!r} y={y!r}" for bus, (x, y) in feeder.coordinates.items()),
    ]


def step_commands(network: Network, state: PlantState) -> list[str]:
    """Puts the circuit of `circuit_commands` in one step's state, and solves it."""
    positions, demand_kva = state.positions, state.demand_kva
    commands = [
        command
        for setting, position in zip(network.feeder.settings, positions, strict=True)
        for command in setting.commands(position)
    ]
    powers, port = [], 0
    for load in network.feeder.loads:
        powers.append((load.name, complex(demand_kva[port]) * len(load.ports)))
        port += len(load.ports)
    powers += [
        (f"load.cosim_port_{index}", complex(demand_kva[index])) for index in range(port, len(demand_kva))
    ]
    commands += [f"Edit {quoted(name)} kW={kva.real!r} kvar={kva.imag!r}" for name, kva in powers]
    return [*commands, *state.drives, "Solve"]
