"""A feeder as plain records, with nothing of OpenDSS left in them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feeders.errors import InputError, suggest
from feeders.model.elements import Branch, Setting, Shunt, Terminal
from feeders.model.ports import Bools, Complexes, Floats
from feeders.model.timetable import Timetable
from feeders.opendss.clockwork import Clockwork


@dataclass(frozen=True)
class Snapshot:
    """The solution of the file as it is written."""

    volts: Complexes
    substation_kw: float
    losses_kw: float
    settled: bool


@dataclass(frozen=True, eq=False)
class Feeder:
    name: str
    digest: str
    """Changes with the model's own files, shapes included."""
    commands: tuple[str, ...]
    """Builds the circuit in OpenDSS, ready for snapshots."""
    without_sources: tuple[str, ...]
    """Takes the `own_sources` and their controls out of that circuit."""
    clockwork: Clockwork
    timetable: Timetable
    nodes: tuple[str, ...]
    live: Bools
    """By node: whether it can have a voltage at all."""
    stranded: Bools
    """By node: no conductor or winding holds its voltage, as on an open phase or at a free star point."""
    branches: tuple[Branch, ...]
    norton_a: tuple[Complexes, ...]
    """Short-circuit current of each of `sources`, by conductor."""
    settings: tuple[Setting, ...]
    loads: tuple[Shunt, ...]
    own_sources: tuple[Shunt, ...]
    foreign: tuple[str, ...]
    """Other elements that draw or give power, which only OpenDSS can solve."""
    terminals: tuple[Terminal, ...]
    ungrounded: frozenset[str]
    coordinates: dict[str, tuple[float, float]]
    as_written: Snapshot
    warnings: tuple[str, ...]
    disabled_lines: tuple[str, ...]
    written_bands: Mapping[str, tuple[float, float]]
    """By load, the `vminpu` and `vmaxpu` of the file, where we have widened them."""
    is_positive_sequence: bool
    misrated: tuple[str, ...]
    """Elements whose kV does not fit their connection."""
    dead_loads: tuple[Shunt, ...]
    """Loads that no source reaches, which `loads` leaves out."""
    frequency_hz: float

    @cached_property
    def sources(self) -> tuple[Branch, ...]:
        return tuple(branch for branch in self.branches if branch.kind == "vsource")

    @cached_property
    def buses(self) -> dict[str, tuple[Terminal, ...]]:
        """The terminals of each live bus."""
        buses: dict[str, tuple[Terminal, ...]] = {}
        for terminal in self.terminals:
            buses[terminal.bus] = (*buses.get(terminal.bus, ()), terminal)
        return buses

    @cached_property
    def base_kva(self) -> float:
        """The nameplate of the transformers at the source or, with none, the total load."""
        head = self.sources[0].buses[0]
        base_v = self.buses[head][0].base_v / (3**0.5 if self.buses[head][0].name.count(".") == 2 else 1)
        at_head = [branch for branch in self.branches if branch.nameplate_a and branch.buses[0] == head]
        nameplate = sum((branch.nameplate_a or 0) * branch.phases * base_v / 1000 for branch in at_head)
        return round(nameplate or abs(sum(load.kva for load in self.loads)) or 1000.0, 3)

    def terminals_at(self, place: str) -> tuple[Terminal, ...]:
        """The terminals of a bus ("671"), or of some of its phases ("671.1.3")."""
        bus, *numbers = place.lower().split(".")
        if bus not in self.buses:
            if any(node.startswith(f"{bus}.") for node in self.nodes):
                raise InputError(f"Bus {bus!r} of feeder {self.name} is de-energised.")
            raise InputError(f"Feeder {self.name} has no bus {bus!r}. {suggest(bus, self.buses)}")
        terminals = self.buses[bus]
        if not numbers:
            return terminals
        chosen = tuple(item for item in terminals if set(item.name.split(".")[1:]) <= set(numbers))
        if {number for item in chosen for number in item.name.split(".")[1:]} != set(numbers):
            names = ", ".join(item.name for item in terminals)
            raise InputError(f"Bus {bus!r} has no connection {place!r}. It has {names}.")
        return chosen

    def voltage_pu(self, volts: Complexes) -> Floats:
        """The magnitude at each terminal, from one set of node voltages."""
        padded = np.append(volts, 0)
        return np.array(
            [abs(padded[item.plus] - padded[item.minus]) / item.base_v for item in self.terminals]
        )
