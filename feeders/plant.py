"""The plant: the feeder and our devices in OpenDSS, solved one step at a time."""

from dataclasses import dataclass

import numpy as np

from feeders import extract
from feeders.droop import DroopLaw
from feeders.elements import quoted
from feeders.engine import Engine, Status
from feeders.network import Network, Positions
from feeders.ports import GROUND, Complexes, Floats
from feeders.settings import read_position

_DROOP_TOLERANCE = 1e-6  # of the curve's span
_DROOP_ITERATIONS = 2000
_CONTROL_ROUNDS = 20


@dataclass(frozen=True)
class PlantState:
    status: Status
    volts: Complexes
    """By node; NaN when the power flow diverged."""
    positions: Positions
    demand_kva: Complexes
    """By port, with droop at its equilibrium and the feeder's own sources as they ran."""
    foreign_kw: float = 0.0


def port_definition(network: Network, port: int) -> str:
    """An OpenDSS load that draws what it is told at `port`, at any voltage."""
    ports, nodes = network.ports, network.feeder.nodes
    ends = [ports.plus[port], ports.minus[port]]
    bus = next(nodes[end].rpartition(".")[0] for end in ends if end != GROUND)
    place = ".".join([bus, *("0" if end == GROUND else nodes[end].rpartition(".")[2] for end in ends)])
    return (
        f"New Load.cosim_port_{port} phases=1 bus1={quoted(place)} kV={float(ports.base_v[port]) / 1000!r} "
        "model=1 vminpu=0 vlowpu=0 vmaxpu=1000 kW=0 kvar=0"
    )


class Plant:
    """Starts from the files each time, so that no result depends on what ran before. Close it after use."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.positions = network.initial_positions
        self._held: set[int] = set()
        self._droop_kvar = np.zeros(len(network.ports))
        self._engine = Engine()
        self._load()

    def close(self) -> None:
        self._engine.close()

    def hold(self, setting: int, position: int) -> None:
        """Put a setting at `position`, and take it from the feeder's own control for good."""
        item = self.network.feeder.settings[setting]
        if setting not in self._held:
            self._held.add(setting)
            self._engine.run([f"Disable {quoted(control)}" for control in item.controls])
            self._order = None
        if position != self.positions[setting]:
            self._engine.run(item.commands(position))
            self.positions = (*self.positions[:setting], position, *self.positions[setting + 1 :])

    def solve(self, demand_kva: Complexes, sun: float = 0.0, droop: DroopLaw | None = None) -> PlantState:
        """Solve with these nominal port powers. `sun` (kW/m²) drives the feeder's own PV."""
        demand = demand_kva.copy()
        if droop is not None:
            start = np.minimum(np.maximum(self._droop_kvar[droop.ports], -droop.limit_kvar), droop.limit_kvar)
            demand.imag[droop.ports] = -start
        self._set_loads(self._load_numbers, demand[self._first_ports] * self._port_counts)
        for name in self._own_pv:
            self._engine.dss.PVsystems.Name(name)
            self._engine.dss.PVsystems.Irradiance(sun)

        before = self.positions
        status = self._solve_with_controls() if droop is None else self._solve_with_droop(demand, droop)
        volts = self._volts()
        if status == "diverged" or not np.isfinite(volts).all():
            self.positions = before
            self._load()  # NaN outlives a failed solve, in the voltages and inside elements
            return PlantState("diverged", np.full(self.network.size, np.nan + 0j), before, demand)

        self._droop_kvar = -demand.imag
        feeder, port = self.network.feeder, self.network.own_source_ports.start
        for source in feeder.own_sources:
            count = len(source.ports)
            demand[port : port + count] = extract.drawn_kva(self._engine, source.name) / count
            port += count
        foreign_kw = sum(extract.drawn_kva(self._engine, name).real for name in feeder.foreign)
        return PlantState(status, volts, self.positions, demand, foreign_kw)

    def _load(self) -> None:
        network, engine = self.network, self._engine
        feeder, devices = network.feeder, range(network.own_source_ports.stop, len(network.ports))
        engine.load([*feeder.commands, *(port_definition(network, port) for port in devices)])
        for index, (item, position) in enumerate(zip(feeder.settings, self.positions, strict=True)):
            if position != item.initial:
                engine.run(item.commands(position))
            if index in self._held:
                engine.run([f"Disable {quoted(control)}" for control in item.controls])
        number = {f"load.{name}".lower(): index + 1 for index, name in enumerate(engine.dss.Loads.AllNames())}
        self._port_numbers = {port: number[f"load.cosim_port_{port}"] for port in devices}
        self._load_numbers = [*(number[load.name] for load in feeder.loads), *self._port_numbers.values()]
        counts = np.array([len(load.ports) for load in feeder.loads], dtype=np.intp)
        self._first_ports = np.array([*(np.cumsum(counts) - counts), *devices], dtype=np.intp)
        self._port_counts = np.array([*counts, *[1] * len(devices)])
        self._own_pv = [item.name.partition(".")[2] for item in feeder.own_sources if item.kind == "pvsystem"]
        self._order: np.ndarray | None = None

    def _set_loads(self, numbers: list[int], kva: Complexes) -> None:
        loads = self._engine.dss.Loads
        select, set_kw, set_kvar = loads.Idx, loads.kW, loads.kvar
        for number, kw, kvar in zip(numbers, kva.real.tolist(), kva.imag.tolist(), strict=True):
            select(number)
            set_kw(kw)  # which rescales kvar, even to NaN: so always both, in this order
            set_kvar(kvar)

    def _solve_with_controls(self) -> Status:
        engine = self._engine
        status = engine.solve()
        if status == "unsettled" or (status == "converged" and engine.dss.Solution.ControlIterations() > 1):
            self.positions = tuple(
                read_position(engine, item) for item in self.network.feeder.settings
            )
        return status

    def _solve_with_droop(self, demand: Complexes, droop: DroopLaw) -> Status:
        # Inverters are quicker than taps, so they settle before the feeder's controls look.
        for _ in range(_CONTROL_ROUNDS):
            if not self._settle_droop(demand, droop):
                return "diverged"
            status = self._solve_with_controls()
            if status == "diverged" or self._engine.dss.Solution.ControlIterations() <= 1:
                return status
            if status == "unsettled":
                break
        return "unsettled" if self._settle_droop(demand, droop) else "diverged"

    def _settle_droop(self, demand: Complexes, droop: DroopLaw) -> bool:
        ports, damping = self.network.ports, None
        plus, minus, base_v = ports.plus[droop.ports], ports.minus[droop.ports], ports.base_v[droop.ports]
        numbers = [self._port_numbers[port] for port in droop.ports.tolist()]
        for _ in range(_DROOP_ITERATIONS):
            if self._engine.solve(controls=False) == "diverged":
                return False
            volts = np.append(self._volts(), 0)
            gap: Floats = droop.kvar(np.abs(volts[plus] - volts[minus]) / base_v) + demand.imag[droop.ports]
            if (np.abs(gap) <= _DROOP_TOLERANCE * droop.span_kvar).all():
                return True
            if not np.isfinite(gap).all():
                return False
            # The first move is whole: inside the dead band it lands on the equilibrium at once.
            demand.imag[droop.ports] -= gap if damping is None else damping * gap
            damping = droop.damping(self.network, self.positions) if damping is None else damping
            self._set_loads(numbers, demand[droop.ports])
        return False

    def _volts(self) -> Complexes:
        if self._order is None:
            index = {name: place for place, name in enumerate(self._engine.node_names())}
            self._order = np.array([index[node] for node in self.network.feeder.nodes])
            self._dead = np.flatnonzero(~self.network.feeder.live)
        volts = self._engine.volts()[self._order]
        if len(self._dead):
            volts[self._dead] = 0
        return volts
