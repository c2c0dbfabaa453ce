"""The plant: the feeder and our devices in OpenDSS, solved one step at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feeders import extract
from feeders.droop import DroopLaw, DroopSearch
from feeders.elements import quoted
from feeders.engine import Engine, Status, as_complex
from feeders.network import Network, Positions
from feeders.ports import GROUND, Complexes, Floats, Ints
from feeders.settings import read_position

_DROOP_ITERATIONS = 2000
_CONTROL_ROUNDS = 20
_STILL = 1e-3  # of a droop curve's span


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
        self.power_flows = 0
        """How often OpenDSS has been asked to solve."""
        feeder = network.feeder
        self._devices = range(network.own_source_ports.stop, len(network.ports))
        counts = np.array([len(load.ports) for load in feeder.loads], dtype=np.intp)
        self._first_ports = np.array([*(np.cumsum(counts) - counts), *self._devices], dtype=np.intp)
        self._port_counts = np.array([*counts, *[1] * len(self._devices)])
        self._own_pv = [item.name.partition(".")[2] for item in feeder.own_sources if item.kind == "pvsystem"]
        self._dead = np.flatnonzero(~feeder.live)
        self._anchored = bool(network.anchors.any())
        self._held: set[int] = set()
        self._droop_kvar = np.zeros(len(network.ports))
        self._order: Ints | None = None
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
        self.place(setting, position)

    def place(self, setting: int, position: int) -> None:
        """Put a setting at `position`, from where its own control may move it again."""
        if position != self.positions[setting]:
            self._engine.run(self.network.feeder.settings[setting].commands(position))
            self.positions = (*self.positions[:setting], position, *self.positions[setting + 1 :])

    def solve(self, demand_kva: Complexes, sun: float = 0.0, droop: DroopLaw | None = None) -> PlantState:
        """Solve with these nominal port powers. `sun` (kW/m²) drives the feeder's own PV."""
        demand, engine, feeder = demand_kva.astype(complex), self._engine, self.network.feeder
        if droop is not None:
            start = np.minimum(np.maximum(self._droop_kvar[droop.ports], -droop.limit_kvar), droop.limit_kvar)
            demand.imag[droop.ports] = -start
        self._set_loads(self._load_numbers, demand[self._first_ports] * self._port_counts)
        for name in self._own_pv:
            engine.dss.PVsystems.Name(name)
            engine.dss.PVsystems.Irradiance(sun)
        if self._anchored:  # a node that only loads hold converges only with their present admittance
            engine.dss.Solution.BuildYMatrix(2, False)

        before = self.positions
        status = self._solve_with_controls() if droop is None else self._solve_with_droop(demand, droop)
        volts = self._volts()
        if status == "diverged" or not np.isfinite(volts).all():
            self.positions = before
            self._load()  # NaN outlives a failed solve, in the voltages and inside elements
            return PlantState("diverged", np.full(self.network.size, np.nan + 0j), before, demand)

        self._droop_kvar = -demand.imag
        if feeder.own_sources:
            demand[self.network.own_source_ports] = self._own_source_kva(volts)
        foreign_kw = sum(extract.drawn_kva(engine, name).real for name in feeder.foreign)
        return PlantState(status, volts, self.positions, demand, foreign_kw)

    def _load(self) -> None:
        network, engine, feeder = self.network, self._engine, self.network.feeder
        engine.load([*feeder.commands, *(port_definition(network, port) for port in self._devices)])
        for index, (item, position) in enumerate(zip(feeder.settings, self.positions, strict=True)):
            if position != item.initial:
                engine.run(item.commands(position))
            if index in self._held:
                engine.run([f"Disable {quoted(control)}" for control in item.controls])
        number = {f"load.{name}".lower(): index + 1 for index, name in enumerate(engine.dss.Loads.AllNames())}
        self._port_numbers = {port: number[f"load.cosim_port_{port}"] for port in self._devices}
        self._load_numbers = [*(number[load.name] for load in feeder.loads), *self._port_numbers.values()]
        self._order = None

    def _set_loads(self, numbers: list[int], kva: Complexes) -> None:
        loads = self._engine.dss.Loads
        select, set_kw, set_kvar = loads.Idx, loads.kW, loads.kvar
        for number, kw, kvar in zip(numbers, kva.real.tolist(), kva.imag.tolist(), strict=True):
            select(number)
            set_kw(kw)  # which rescales kvar, even to NaN: so always both, in this order
            set_kvar(kvar)

    def _solve_with_controls(self) -> Status:
        engine = self._engine
        self.power_flows += 1
        status = engine.solve()
        if status == "unsettled" or (status == "converged" and engine.dss.Solution.ControlIterations() > 1):
            self.positions = tuple(read_position(engine, item) for item in self.network.feeder.settings)
        return status

    def _solve_with_droop(self, demand: Complexes, droop: DroopLaw) -> Status:
        # Inverters are quicker than taps, so they settle before the feeder's controls look.
        feeder = self.network.feeder
        free = any(item.controls and index not in self._held for index, item in enumerate(feeder.settings))
        if not self._settle_droop(demand, droop):
            return "diverged"
        if not (free or feeder.own_sources or feeder.foreign):
            return "converged"
        for _ in range(_CONTROL_ROUNDS):
            positions, kvar = self.positions, demand.imag[droop.ports]
            status = self._solve_with_controls()
            if status == "diverged" or self._engine.dss.Solution.ControlIterations() <= 1:
                return status
            if not self._settle_droop(demand, droop):
                return "diverged"
            # An inverter control of the feeder's own acts at every solve, however little.
            still = (np.abs(demand.imag[droop.ports] - kvar) <= _STILL * droop.span_kvar).all()
            if status == "unsettled" or (still and positions == self.positions):
                return status
        return "unsettled"

    def _settle_droop(self, demand: Complexes, droop: DroopLaw) -> bool:
        ports, search = self.network.ports, DroopSearch(droop, self.network, self.positions)
        plus, minus, base_v = ports.plus[droop.ports], ports.minus[droop.ports], ports.base_v[droop.ports]
        numbers = [self._port_numbers[port] for port in droop.ports.tolist()]
        earthed = minus == GROUND
        for _ in range(_DROOP_ITERATIONS):
            self.power_flows += 1
            if self._engine.solve(controls=False) == "diverged":
                return False
            volts = self._volts()
            voltage_pu = np.abs(volts[plus] - np.where(earthed, 0, volts[minus])) / base_v
            kvar = search.next_kvar(voltage_pu, -demand.imag[droop.ports])
            if kvar is None:
                return True
            demand.imag[droop.ports] = -kvar
            self._set_loads(numbers, demand[droop.ports])
        return False

    def _own_source_kva(self, volts: Complexes) -> Complexes:
        """What the feeder's own sources draw at each port, which need not be an equal share."""
        network, amps = self.network, []
        for source, sharing in zip(network.feeder.own_sources, self._sharing, strict=True):
            amps.append(sharing @ as_complex(self._engine.activate(source.name).Currents()))
        ports = network.own_source_ports
        across = (network.incidence @ volts)[ports] * network.ports.base_v[ports]
        return np.asarray(across * np.concatenate(amps).conj() / 1000)

    @cached_property
    def _sharing(self) -> list[Floats]:
        """For each own source, port currents from conductor currents."""
        matrices = []
        for source in self.network.feeder.own_sources:
            nodes = np.array(source.nodes)
            ends = [(nodes == port.plus) * 1.0 - (nodes == port.minus) for port in source.ports]
            matrices.append(np.linalg.pinv(np.transpose(ends) * (nodes != GROUND)[:, None]))
        return matrices

    def _volts(self) -> Complexes:
        if self._order is None:
            index = {name: place for place, name in enumerate(self._engine.node_names())}
            self._order = np.array([index[node] for node in self.network.feeder.nodes])
        volts = self._engine.volts()[self._order]
        if len(self._dead):
            volts[self._dead] = 0
        return volts


def settled_positions(network: Network, held: dict[int, int], demand_kva: Complexes) -> list[Positions]:
    """Where the feeder's own controls come to rest in each case in turn, with the `held` settings fixed."""
    if not any(item.controls for item in network.feeder.settings):
        return [tuple(held.get(*pair) for pair in enumerate(network.initial_positions))] * len(demand_kva)
    plant = Plant(network)
    try:
        for setting, position in held.items():
            plant.hold(setting, position)
        return [plant.solve(demand).positions for demand in demand_kva]
    finally:
        plant.close()
