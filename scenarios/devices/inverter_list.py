"""Every PV and battery inverter that an attacker may take: the scenario's, and those of its model."""

from collections import defaultdict, deque
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from feeders.model.ports import Floats, Ints
from feeders.model.unbalance import three_phase_buses
from scenarios.devices.inverters import inverter_of

if TYPE_CHECKING:
    from scenarios.world import World

_TIE_RADIANS = np.radians(10)  # a port across phases a and b lies halfway between them, and counts as a


@dataclass(frozen=True, eq=False)
class Inverter:
    ports: Ints
    kva: float
    """Of each port, as is `limit_kvar`."""
    limit_kvar: tuple[float, float]
    """The most that it absorbs, and injects."""
    has_pv: bool
    battery: int | None = None
    """Its place in `World.storage`."""
    source: int | None = None
    """Its place in `Feeder.own_sources`."""
    host_ports: Ints | None = None
    """Those of the station whose chargers and battery it carries."""


class InverterList(dict[str, Inverter]):
    """By name: a `[[pv]]`, a station, a `[[storage]]`, or the model's `pvsystem.name` and `storage.name`."""

    def __init__(self, world: "World") -> None:
        self._network = network = world.network
        every, ours = np.arange(len(network.ports)), world.inverters
        batteries = {name: index for index, name in enumerate(world.storage.names)}
        for name, span in ours.members.items():
            kva, kvar = float(ours.kva[span][0]), float(ours.var_limit_kvar[span][0])
            host = ours.host_ports[span] if inverter_of(name) in network.devices else None
            self[name] = Inverter(ours.ports[span], kva, (kvar, kvar), True, batteries.get(name), None, host)
        for name, index in batteries.items():
            ports = every[network.device_ports[name]]
            kva = float(world.storage.kw[index]) / len(ports)
            self.setdefault(name, Inverter(ports, kva, (kva, kva), False, index))
        for index, x in enumerate(world.feeder.own_sources):
            if x.kind != "generator":
                ports = every[network.own_source_ports][network.source_of_port == index]
                kva, absorbed, injected = np.array([x.rating_kva, *x.var_limits_kvar]) / len(ports)
                self[x.name] = Inverter(ports, kva, (absorbed, injected), x.kind == "pvsystem", source=index)

    @cached_property
    def phases(self) -> dict[str, Ints]:
        """Of each port, from 0: the phase of the nearest three-phase bus that feeds it.

        The angle tells, since behind a split-phase transformer a node's number does not.
        """
        network, feeder = self._network, self._network.feeder
        volts = np.append(network.factors(network.initial_positions).solve(network.norton_a), 0)
        nearest, neighbours = {x: x for x in three_phase_buses(feeder)}, defaultdict[str, list[str]](list)
        for branch in feeder.branches:
            for bus in branch.buses:
                neighbours[bus] += branch.buses
        queue = deque(nearest)
        while queue:
            for other in neighbours[bus := queue.popleft()]:
                if other not in nearest:
                    nearest[other] = nearest[bus]
                    queue.append(other)

        def phase(port: int) -> int:
            plus, minus = network.ports.plus[port], network.ports.minus[port]
            bus, _, number = feeder.nodes[plus if plus >= 0 else minus].rpartition(".")
            if bus not in nearest:
                return (int(number) - 1) % 3
            feeding: Floats = np.angle([volts[x.plus] - volts[x.minus] for x in feeder.buses[nearest[bus]]])
            turn = np.angle(volts[plus] - volts[minus]) - feeding - _TIE_RADIANS
            return int(np.abs(np.cos(turn)).argmax())

        return {name: np.array([phase(port) for port in x.ports]) for name, x in self.items()}
