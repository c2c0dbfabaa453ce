"""The feeder and our devices in OpenDSS, solved as snapshots. `DayPlant` adds the clock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from feeders.model.elements import quoted
from feeders.model.ports import GROUND, Complexes, Floats, Ints
from feeders.opendss.engine import Engine, Status
from feeders.opendss.reading import elements as extract
from feeders.opendss.reading.settings import read_position
from feeders.powerflow.droop import DroopLaw, DroopSearch
from feeders.powerflow.inverter_curves import InverterCurves
from feeders.powerflow.network import Network, Positions, Readings
from feeders.powerflow.volt_watt import VoltWatt

_DROOP_ITERATIONS = 2000
CONTROL_ROUNDS = 20
STILL = 1e-3  # of a droop curve's span


@dataclass(frozen=True)
class PlantState:
    status: Status
    volts: Complexes
    """By node; NaN when the power flow diverged."""
    positions: Positions
    demand_kva: Complexes
    """By port, with droop at its equilibrium and the feeder's own sources as they ran."""
    foreign_kw: tuple[float, ...] = ()
    """What each of `Feeder.foreign` draws."""
    norton_a: Complexes | None = None
    """The sources' short-circuit currents, where a shape or `DayPlant.set_source` moves their voltage."""
    onset_volts: Complexes | None = None
    """Before the feeder's own controls moved a tap or a capacitor, if they did."""
    curtailed_kw: float = 0.0
    """What the feeder's own PV could have given, and did not."""
    stored_kwh: tuple[float, ...] = ()
    """In each of the feeder's own batteries, after the step."""
    drives: tuple[str, ...] = ()
    """Commands that give a snapshot this step's source voltages and currents."""


def measure(network: Network, states: Sequence[PlantState]) -> Readings:
    """With a case for each state."""
    nominal = network.source_norton_a
    return network.measure(
        np.array([state.volts for state in states]),
        np.array([state.positions for state in states], dtype=np.intp).reshape(len(states), -1),
        np.array([nominal if state.norton_a is None else state.norton_a for state in states]),
    )


def as_written(network: Network) -> Readings:
    """Of the file's own solution. It stands in for a measurement until a power flow has converged."""
    return network.measure(network.feeder.as_written.volts[None], network.initial_positions)


def substation_kva(network: Network, state: PlantState) -> Complexes:
    """kW + j kvar that the sources deliver on phases 1, 2 and 3; NaN if the power flow diverged."""
    norton_a = None if state.norton_a is None else state.norton_a[None]
    phasors = network.with_sources(network.phasors(state.volts[:, None], state.positions), norton_a)[:, 0]
    phases: list[int] = []
    for source in network.feeder.sources:
        labels = [network.feeder.nodes[node].rpartition(".")[2] for node in source.nodes[: source.phases]]
        phases += 2 * [int(x) - 1 if x in ("1", "2", "3") else k % 3 for k, x in enumerate(labels)]
    kva = np.full(3, np.nan + 0j if state.status == "diverged" else 0j)
    np.add.at(kva, phases, phasors[network.source_v_rows] * phasors[network.source_a_rows].conj() / 1000)
    return kva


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


class LoadTable:
    """The loads that OpenDSS is given: the feeder's, then one of ours for each of `ports`."""

    def __init__(self, network: Network, ports: range) -> None:
        loads = network.feeder.loads
        self.names = [*(load.name for load in loads), *(f"load.cosim_port_{port}" for port in ports)]
        counts = np.array([len(load.ports) for load in loads], dtype=np.intp)
        self._first_ports = np.array([*(np.cumsum(counts) - counts), *ports], dtype=np.intp)
        self._port_counts = np.array([*counts, *[1] * len(ports)])

    def kva(self, demand_kva: Complexes) -> Complexes:
        """By load, from the power by port."""
        return np.asarray(demand_kva[self._first_ports] * self._port_counts)


class Plant:
    """Starts from the files each time, so that no result depends on what ran before. Close it after use.

    The feeder's own sources are ports here, and draw what they are told. `options` are further commands.
    """

    def __init__(self, network: Network, options: Sequence[str] = ()) -> None:
        self.network, self._options = network, options
        self.positions = network.initial_positions
        self.volt_watt: VoltWatt | None = None
        """Set it anew before each solve, which then lowers the chargers' powers to their curves."""
        self.curves: InverterCurves | None = None
        """Likewise, for inverters whose watts and vars follow the voltage. Give them at full output."""
        self.power_flows = 0
        """How often OpenDSS has been asked to solve."""
        feeder = network.feeder
        self._loads = LoadTable(network, self._set_ports)
        self._dead = np.flatnonzero(~feeder.live)
        self._anchored = bool(network.anchors.any())
        self._sources_move = any(source.name in feeder.timetable.others for source in feeder.sources)
        self._held: set[int] = set()
        self._controlled = {index for index, item in enumerate(feeder.settings) if item.controls}
        self._droop_kvar = np.zeros(len(network.ports))
        self._order: Ints | None = None
        self._engine = Engine()
        self._load()

    def close(self) -> None:
        self._engine.close()

    def hold(self, setting: int, position: int) -> None:
        """Put a setting at `position`, and take it from the feeder's own control."""
        item = self.network.feeder.settings[setting]
        if setting not in self._held:
            self._held.add(setting)
            self._engine.run([f"Disable {quoted(control)}" for control in item.controls])
            self._order = None
        self.place(setting, position)

    def release(self, setting: int) -> None:
        """Give a setting back to the feeder's own control, if it has one."""
        if setting in self._held:
            self._held.remove(setting)
            self._engine.run([f"Enable {quoted(x)}" for x in self.network.feeder.settings[setting].controls])
            self._order = None

    def place(self, setting: int, position: int) -> None:
        """Put a setting at `position`, from where its own control may move it again."""
        if position != self.positions[setting]:
            self._engine.move(self.network.feeder.settings[setting], position)
            self.positions = (*self.positions[:setting], position, *self.positions[setting + 1 :])

    def solve(
        self, demand_kva: Complexes, droop: DroopLaw | None = None, drives: Sequence[str] = ()
    ) -> PlantState:
        """Solve with these nominal port powers, and the sources as a day's step had them in its `drives`."""
        demand = demand_kva.astype(complex)
        if droop is not None:
            start = np.minimum(np.maximum(self._droop_kvar[droop.ports], -droop.limit_kvar), droop.limit_kvar)
            demand.imag[droop.ports] = -start
        self._engine.run(drives)
        self._set_loads(demand)
        if self._anchored:  # a node that only loads hold converges only with their present admittance
            self._engine.dss.Solution.BuildYMatrix(2, False)

        before = self.positions
        status, onset = self._settle(demand, droop)
        volts = self._volts()
        if status == "diverged" or not np.isfinite(volts).all():
            self.positions = before
            self._load()  # NaN outlives a failed solve, in the voltages and inside elements
            return PlantState("diverged", np.full(self.network.size, np.nan + 0j), before, demand)
        self._droop_kvar = -demand.imag
        state = self._state(status, volts, demand)
        return state if onset is None or self.positions == before else replace(state, onset_volts=onset)

    @property
    def _set_ports(self) -> range:
        """The ports that are loads of ours in OpenDSS."""
        return self.network.ports_after_loads

    @property
    def _has_other_controls(self) -> bool:
        """Whether anything but a tap or a capacitor may answer a change of voltage."""
        return bool(self.network.feeder.foreign)

    @property
    def _has_free_settings(self) -> bool:
        return not self._controlled <= self._held

    def _port_definitions(self) -> list[str]:
        return [port_definition(self.network, port) for port in self._set_ports]

    def _build(self) -> None:
        feeder = self.network.feeder
        self._engine.load(
            [*feeder.commands, *feeder.without_sources, *self._port_definitions(), *self._options]
        )

    def _load(self) -> None:
        engine, feeder = self._engine, self.network.feeder
        self._build()
        for index, (item, position) in enumerate(zip(feeder.settings, self.positions, strict=True)):
            if position != read_position(engine, item):
                engine.run(item.commands(position))
            if index in self._held:
                engine.run([f"Disable {quoted(control)}" for control in item.controls])
        number = {f"load.{name}".lower(): index + 1 for index, name in enumerate(engine.dss.Loads.AllNames())}
        names = self._loads.names
        self._numbers = np.array([number[name] for name in names], dtype=np.intp)
        self._sent_kva = np.full(len(names), np.nan + 0j)
        self._order = None

    def _set_loads(self, demand: Complexes) -> None:
        kva = self._loads.kva(demand)
        changed, self._sent_kva = (kva != self._sent_kva).nonzero()[0], kva
        self._engine.set_loads(self._numbers[changed], kva[changed])

    def _state(self, status: Status, volts: Complexes, demand: Complexes) -> PlantState:
        engine, feeder = self._engine, self.network.feeder
        foreign_kw = tuple(extract.drawn_kva(engine, name).real for name in feeder.foreign)
        moved = (
            np.concatenate(extract.read_norton_currents(engine, feeder.sources))
            if self._sources_move
            else None
        )
        return PlantState(status, volts, self.positions, demand, foreign_kw, moved)

    def _settle(self, demand: Complexes, droop: DroopLaw | None) -> tuple[Status, Complexes | None]:
        """Brings every control to rest. With droop, also gives the voltages before any tap moved."""
        if not self._follows_curves(droop):
            return self._solve_with_controls(), None
        # Inverters are quicker than taps, so they settle before the feeder's controls look.
        if not self._settle_curves(demand, droop):
            return "diverged", None
        if not (self._has_free_settings or self._has_other_controls):
            return "converged", None
        onset = self._volts()
        for _ in range(CONTROL_ROUNDS):
            positions, kvar = self.positions, demand.imag.copy()
            status = self._solve_with_controls()
            if status == "diverged" or self._engine.dss.Solution.ControlIterations() <= 1:
                return status, onset
            if not self._settle_curves(demand, droop):
                return "diverged", None
            # An inverter control of the feeder's own acts at every solve, however little.
            still = not droop or (np.abs(demand.imag - kvar)[droop.ports] <= STILL * droop.span_kvar).all()
            if curves := self.curves:
                still = still and (np.abs(demand.imag - kvar)[curves.ports] <= STILL * curves.kva).all()
            if status == "unsettled" or (still and positions == self.positions):
                return status, onset
        return "unsettled", onset

    def _solve_with_controls(self) -> Status:
        self.power_flows += 1
        status = self._run_controls()
        self._note_positions(status)
        return status

    def _run_controls(self) -> Status:
        return self._engine.solve()

    def _note_positions(self, status: Status) -> None:
        engine = self._engine
        if status == "unsettled" or (status == "converged" and engine.dss.Solution.ControlIterations() > 1):
            self.positions = tuple(read_position(engine, item) for item in self.network.feeder.settings)

    def _follows_curves(self, droop: DroopLaw | None) -> bool:
        return not (droop is None and self.volt_watt is None and self.curves is None)

    def _settle_curves(self, demand: Complexes, droop: DroopLaw | None) -> bool:
        """Droop and the chargers come to rest for each output that the inverters on `curves` try."""
        is_solved, curves = self._settle_volt_watt(demand, droop), self.curves
        if curves is None or not is_solved:
            return is_solved
        has_pv = curves.available_kw > 0  # a battery's port may carry chargers too

        def flow(output_kva: Complexes) -> Floats | None:
            nonlocal is_solved
            demand.real[curves.ports[has_pv]] = -output_kva.real[has_pv]
            demand.imag[curves.ports] = -output_kva.imag
            self._set_loads(demand)
            is_solved = self._settle_volt_watt(demand, droop)
            # A load's power may jump at its vminpu, so that a trial never converges. It still shows the way.
            voltage_pu = self._port_pu(curves.ports)
            return voltage_pu if is_solved or (np.abs(voltage_pu - 1) < 0.5).all() else None

        return curves.settle(flow, self._port_pu(curves.ports)) and is_solved

    def _settle_volt_watt(self, demand: Complexes, droop: DroopLaw | None) -> bool:
        """Droop comes to rest for each power that the chargers' volt-watt tries."""
        if self.volt_watt is None:
            return self._solve_without_controls(demand, droop)
        is_solved = False

        def flow(_: Ints) -> Floats:
            nonlocal is_solved
            self._set_loads(demand)
            is_solved = self._solve_without_controls(demand, droop)
            return (self._port_pu(slice(None)) if is_solved else np.full(len(demand), np.nan))[None]

        return not len(self.volt_watt.settle(demand[None], flow, np.arange(1))) and is_solved

    def _solve_without_controls(self, demand: Complexes, droop: DroopLaw | None) -> bool:
        if droop:
            return self._settle_droop(demand, droop)
        self.power_flows += 1
        return self._engine.solve(controls=False) != "diverged"

    def _port_pu(self, which: Ints | slice) -> Floats:
        ports, volts = self.network.ports, self._volts()
        minus = np.where(ports.minus[which] == GROUND, 0, volts[ports.minus[which]])
        return np.asarray(np.abs(volts[ports.plus[which]] - minus) / ports.base_v[which])

    def _settle_droop(self, demand: Complexes, droop: DroopLaw) -> bool:
        search = DroopSearch(droop, self.network, self.positions)
        for _ in range(_DROOP_ITERATIONS):
            self.power_flows += 1
            if self._engine.solve(controls=False) == "diverged":
                return False
            kvar = search.next_kvar(self._port_pu(droop.ports), -demand.imag[droop.ports])
            if kvar is None:
                return True
            demand.imag[droop.ports] = -kvar
            self._set_loads(demand)
        return False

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
