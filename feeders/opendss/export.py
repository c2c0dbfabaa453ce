"""One solved step as a self-contained OpenDSS file."""

from collections.abc import Sequence

from feeders.model.elements import quoted
from feeders.model.ports import Complexes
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
        *(port_definition(network, port) for port in network.ports_after_loads),
        *(f"SetBusXY bus={quoted(bus)} x={x!r} y={y!r}" for bus, (x, y) in feeder.coordinates.items()),
    ]


def load_commands(names: Sequence[str], kva: Complexes) -> list[str]:
    powers = zip(names, kva.tolist(), strict=True)
    return [f"Edit {quoted(name)} kW={x.real!r} kvar={x.imag!r}" for name, x in powers]


def solving_commands(network: Network, state: PlantState) -> list[str]:
    """All of a step but its loads."""
    placed = zip(network.feeder.settings, state.positions, strict=True)
    return [*(x for setting, position in placed for x in setting.commands(position)), *state.drives, "Solve"]
