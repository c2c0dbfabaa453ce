"""The plant with a clock: each step is one `Solve` of OpenDSS's daily or yearly mode.

We set the loads. OpenDSS moves the sources, PV, generators and storage along their shapes, and the feeder's
own controls keep their memory from step to step.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from feeders.errors import InputError
from feeders.model.elements import quoted
from feeders.model.ports import GROUND, Complexes, Floats
from feeders.opendss.clockwork import start_clock
from feeders.opendss.engine import CONTROLS_OFF, STATIC, Status, as_complex
from feeders.opendss.plant import Plant, PlantState
from feeders.opendss.reading import elements as extract
from feeders.opendss.reading.controls import own_controls
from feeders.opendss.reading.settings import read_position
from feeders.powerflow.droop import DroopLaw
from feeders.powerflow.network import Network

_AS_WE_SET_THEM = (
    "New GrowthShape.cosim_none npts=1 year=[1] mult=[1]",
    "BatchEdit Load..* status=fixed growth=cosim_none",
)


class DayPlant(Plant):
    """Starts at midnight of `first_day` of the feeder's shapes. Without `own_sun`, its PV follows ours.

    If it is `seizable`, loads of ours stand ready at the ports of its own sources, for `take_over`.
    """

    def __init__(
        self,
        network: Network,
        step_minutes: int,
        first_day: int = 0,
        own_sun: bool = True,
        seizable: bool = False,
    ) -> None:
        feeder = network.feeder
        self._step_minutes, self._minute = step_minutes, 24 * 60 * first_day
        self._clockwork, self._first_port = feeder.clockwork, network.own_source_ports.stop
        if seizable:
            self._first_port = network.own_source_ports.start
        self._seized: set[int] = set()
        self._is_seized = np.zeros(len(network.source_of_port), bool)
        self._available_kw: Floats = np.zeros(len(network.ports))
        names = [item.name.partition(".") for item in feeder.own_sources]
        self._pv = [name for kind, _, name in names if kind == "pvsystem"]
        self._lit = [] if own_sun else self._pv
        self._stored_kwh: dict[str, float | None] = {
            name: None for kind, _, name in names if kind == "storage"
        }
        self._started = self._advance = False
        self._last: PlantState | None = None
        self._held_sources: dict[str, tuple[float, float | None]] = {}
        super().__init__(network)

    def start_again(self, first_day: int) -> bool:
        """Goes back to midnight without building the circuit anew, which costs as much as 30 small steps.

        The day is then the same, to the last bit, as that of a new plant. That holds only where nothing but
        the settings remembers the last day: elsewhere this does nothing, and returns False.
        """
        engine, feeder, own = self._engine, self.network.feeder, own_controls(self.network.feeder)
        remembers = self._has_other_controls or own.capacitors or own.unmodelled or self._slow
        is_driven = feeder.timetable.others or self._held_sources or self._clockwork.after_first_solution
        if engine.dss is None or self._clockwork.as_written or remembers or is_driven:
            return False
        for setting, position in enumerate(own.start):
            self.release(setting)
            self.place(setting, position)
        # Setting the mode forgets the last solution and resets the controls. Edited loads enter Y anew.
        engine.run([f"Set mode={feeder.timetable.mode}", _AS_WE_SET_THEM[-1]])
        start_clock(engine, {}, self._step_minutes)
        engine.dss.Solution.ControlMode(self._control_mode)
        engine.dss.CtrlQueue.ClearQueue()
        self._minute, self._started, self._last, self.power_flows = 24 * 60 * first_day, False, None, 0
        self._sent_kva, self._droop_kvar = self._sent_kva * np.nan, np.zeros_like(self._droop_kvar)
        self.volt_watt = self.curves = None
        return True

    def before_midnight(self, demand_kva: Complexes, sun: float = 0.0) -> PlantState:
        """The state that gives the first measurement. A day as written starts as if it had not been."""
        state = self._solve_at(self._minute, demand_kva, sun, None)
        if not self._clockwork.as_written:
            self._start()
        elif self._has_other_controls or self._waiting() or self._engine.dss.Solution.ControlIterations() > 1:
            self._load()
        return state

    def step(self, demand_kva: Complexes, sun: float = 0.0, droop: DroopLaw | None = None) -> PlantState:
        """Solves the next step with these nominal port powers, and moves the clock and the batteries on."""
        self._advance = True
        try:
            state = self.trial(demand_kva, sun, droop)
        finally:
            self._advance = False
        self._minute += self._step_minutes
        if state.status == "diverged":
            return state
        if not self._started:
            self._start()
        if not self._stored_kwh:
            return state
        storage = self._engine.dss.Storages
        for name in self._stored_kwh:
            storage.Name(name)
            self._stored_kwh[name] = float(self._engine.read("kwhstored"))
        return replace(state, stored_kwh=tuple(kwh or 0.0 for kwh in self._stored_kwh.values()))

    def trial(self, demand_kva: Complexes, sun: float = 0.0, droop: DroopLaw | None = None) -> PlantState:
        """What the next step would be. The clock and the batteries stay, but taps and capacitors move."""
        return self._solve_at(self._minute + self._step_minutes, demand_kva, sun, droop)

    def hold(self, setting: int, position: int) -> None:
        if setting not in self._held:  # a disabled control would still carry out what it was waiting to do
            names = {
                name.partition(".")[2].lower() for name in self.network.feeder.settings[setting].controls
            }
            for handle, _, name in self._waiting():
                if name in names:
                    self._engine.dss.CtrlQueue.Delete(handle)
        super().hold(setting, position)

    def set_source(self, pu: float, angle_degrees: float | None = None, name: str | None = None) -> None:
        """Holds a source's voltage from the next step on, in place of the file's `pu`, `angle` and shapes.

        This is the voltage behind the source's impedance, in per unit of its `basekv`, and the angle is that
        of its first phase; None leaves that as it is. `name`, such as "vsource.tie", chooses another source.
        """
        names = [source.name for source in self.network.feeder.sources]
        name = names[0] if name is None else name.lower()
        if name not in names:
            raise InputError(f"The feeder has no source {name!r}. It has {', '.join(names)}.")
        if not (0 < pu < math.inf and math.isfinite(angle_degrees or 0)):
            raise InputError(
                f"A source needs a voltage above 0 and an angle, both finite: {pu} pu, {angle_degrees}°."
            )
        held = self._held_sources.get(name, (math.nan, None))
        if (voltage := (float(pu), held[1] if angle_degrees is None else float(angle_degrees))) != held:
            self._held_sources[name], self._sources_move = voltage, True
            self._last = self._order = None
            self._hold_sources()

    def _hold_sources(self) -> None:
        """A source's shape replaces its `pu` and cannot be taken off, so it gets one of a single point."""
        for number, (name, (pu, _)) in enumerate(self._held_sources.items()):
            shape = f"cosim_source_{number}"
            verb = "Edit" if shape in self._engine.dss.LoadShape.AllNames() else "New"
            self._engine.run([
                f"{verb} Loadshape.{shape} npts=1 mult=[{pu!r}]",
                f"{self._source_edit(name)} daily={shape} yearly={shape}",
            ])  # fmt: skip

    def _source_edit(self, name: str) -> str:
        pu, angle_degrees = self._held_sources[name]
        return f"Edit {quoted(name)} pu={pu!r}" + f" angle={angle_degrees!r}" * (angle_degrees is not None)

    def take_over(self, sources: set[int], available_kw: Floats) -> None:
        """From now on just these of `Feeder.own_sources` draw what their ports are told.

        Their elements are disabled meanwhile, so no control moves them and a battery keeps its charge.
        `available_kw` is what the sun offers at each port in the next step.
        """
        self._available_kw = available_kw
        if changed := sources ^ self._seized:
            self._seized, self._order = set(sources), None
            self._is_seized = np.isin(self.network.source_of_port, list(sources))
            self._switch_sources(changed)

    def _switch_sources(self, sources: set[int]) -> None:
        own = self.network.feeder.own_sources
        self._engine.run(
            [f"{'Disable' if k in self._seized else 'Enable'} {quoted(own[k].name)}" for k in sorted(sources)]
        )

    def _set_loads(self, demand: Complexes) -> None:
        if self._first_port < self.network.own_source_ports.stop:
            demand = demand.copy()
            demand[self.network.own_source_ports] *= self._is_seized
        super()._set_loads(demand)

    def _solve_at(self, minute: int, demand_kva: Complexes, sun: float, droop: DroopLaw | None) -> PlantState:
        self._now, pv = minute, self._engine.dss.PVsystems
        self._set_clock(minute)
        for name in self._lit:
            pv.Name(name)
            pv.Irradiance(sun)
        self._last = self.solve(demand_kva, droop)
        return self._last

    def _set_clock(self, minute: int) -> None:
        solution = self._engine.dss.Solution
        solution.Hour(minute // 60)
        solution.Seconds(minute % 60 * 60.0)
        solution.InitSnap()  # or the sources would keep the values of the last hour solved

    def _build(self) -> None:
        engine, feeder = self._engine, self.network.feeder
        engine.load([*self._clockwork.commands, *self._port_definitions(), *_AS_WE_SET_THEM])
        if self._lit:
            shapes = "daily=cosim_flat yearly=cosim_flat"
            edits = [f"Edit {quoted(f'pvsystem.{name}')} {shapes}" for name in self._lit]
            engine.run(["New Loadshape.cosim_flat npts=1 mult=[1]", *edits])
        self._switch_sources(self._seized)
        self._hold_sources()
        start_clock(engine, self._clockwork.shapes, self._step_minutes)
        self._control_mode = engine.dss.Solution.ControlMode()
        self._slow = False
        if not self._started:
            kept = {index: self.positions[index] for index in self._held}
            self.positions = tuple(
                kept.get(index, read_position(engine, item)) for index, item in enumerate(feeder.settings)
            )
            return
        self._start()  # after a step that diverged
        engine.run([
            f"Edit {quoted(f'storage.{name}')} kwhstored={kwh!r}"
            for name, kwh in self._stored_kwh.items()
            if kwh is not None
        ])  # fmt: skip

    def _start(self) -> None:
        """In the first solution every control acts at once, since the day has no past to wait in."""
        self._started, self._order = True, None
        self._engine.run(self._clockwork.after_first_solution)
        self._hold_sources()
        step = 60 * self._step_minutes
        self._slow = self._control_mode == STATIC and any(x.seconds > step for x in self._clockwork.delays)
        if self._slow:
            self._engine.run(self._delays())

    def _delays(self, of: Sequence[str] | None = None, waits: bool = True) -> list[str]:
        """Commands that make each delay whole steps, or just short of one."""
        step, commands = 60 * self._step_minutes, []
        for delay in (x for x in self._clockwork.delays if of is None or x.control in of):
            is_slow = delay.seconds > step
            seconds = math.ceil(delay.seconds / step) * step if is_slow else min(delay.seconds, step - 1)
            commands.append(f"Edit {quoted(delay.control)} {delay.key}={seconds if waits else 0}")
        return commands

    def _settle(self, demand: Complexes, droop: DroopLaw | None) -> tuple[Status, Complexes | None]:
        onset = None
        if self._follows_curves(droop):
            status, onset = super()._settle(demand, droop)
        else:
            if self._started and self._has_free_settings:
                onset = self._onset(demand)
            if self._advance and not self._slow:
                return self._tick(self._control_mode, is_solved=onset is not None), onset
            status = self._solve_with_controls()
        if self._advance and status != "diverged" and self.network.feeder.own_sources:
            status = "diverged" if self._tick(CONTROLS_OFF) == "diverged" else status
        return status, onset if self._started else None

    def _onset(self, demand: Complexes) -> Complexes | None:
        """The voltages before any control acts: the last solution's, if nothing has changed since."""
        last, is_driven = self._last, self._has_other_controls or self.network.feeder.timetable.others
        is_usable = last and not is_driven and (last.status, last.positions) == ("converged", self.positions)
        if last and is_usable and np.array_equal(last.demand_kva, demand):
            return last.volts
        self.power_flows += 1
        return self._volts() if self._engine.solve(controls=False) == "converged" else None

    def _tick(self, control_mode: int, is_solved: bool = False) -> Status:
        """OpenDSS's own step, after which it charges the batteries and fills the controls' memories."""
        solution = self._engine.dss.Solution
        self._set_clock(self._now - self._step_minutes)
        solution.ControlMode(control_mode)
        self.power_flows += 1
        least = solution.MinIterations()
        if is_solved and not self._has_other_controls:  # one iteration confirms a solution
            solution.MinIterations(1)
        status = self._engine.solve(advance=True)
        solution.MinIterations(least)
        solution.ControlMode(self._control_mode)
        self._note_positions(status)
        return status

    def _run_controls(self) -> Status:
        """As OpenDSS's static mode, except that what is not due before the next step stays in the queue."""
        if not self._slow:
            return super()._run_controls()
        engine, solution, settings = self._engine, self._engine.dss.Solution, self.network.feeder.settings
        due, moving = 60 * (self._now + self._step_minutes) - 0.5, tuple[str, ...]()
        status: Status = "unsettled"
        for iteration in range(1, solution.MaxControlIterations() + 1):
            solution.ControlIterations(iteration)
            if engine.solve(controls=False) == "diverged":
                return "diverged"
            solution.SampleControlDevices()
            if not any(seconds < due for _, seconds, _ in self._waiting()):
                status = "converged"
                break
            solution.DoControlActions()
            for item, position in zip(settings, self.positions, strict=True):
                if item.kind == "tap" and read_position(engine, item) != position:
                    controls = tuple(name.lower() for name in item.controls if name.lower() not in moving)
                    engine.run(self._delays(controls, waits=False))  # only its first tap waits
                    moving += controls
        engine.run(self._delays(moving))
        return status if status == "converged" or engine.solve(controls=False) == "converged" else "diverged"

    def _waiting(self) -> list[tuple[int, float, str]]:
        """The control actions in OpenDSS's queue: a handle, when it is due in seconds, and whose it is."""
        queue = self._engine.dss.CtrlQueue
        rows = [row.split(",", 5) for row in queue.Queue()[1:]] if queue.QueueSize() else []
        return [(int(x[0]), 3600 * float(x[1]) + float(x[2]), x[5].strip().lower()) for x in rows]

    def _state(self, status: Status, volts: Complexes, demand: Complexes) -> PlantState:
        network, feeder, curtailed_kw = self.network, self.network.feeder, 0.0
        own = network.own_source_ports
        if self._pv:
            pv, is_pv = self._engine.dss.PVsystems, network.own_kinds == "pvsystem"
            told_kw = demand.real[own]
            curtailed_kw = float(
                np.where(self._is_seized, self._available_kw[own] + told_kw, -told_kw)[is_pv].sum()
            )
            for index, source in enumerate(feeder.own_sources):
                if source.kind == "pvsystem" and index not in self._seized:
                    pv.Name(source.name.partition(".")[2])
                    curtailed_kw -= pv.kW()
        if feeder.own_sources:
            demand[own] = np.where(self._is_seized, demand[own], self._own_source_kva(volts))
        state = super()._state(status, volts, demand)
        if self._pv:
            state = replace(state, curtailed_kw=max(round(curtailed_kw, 6), 0.0))
        is_driven = feeder.timetable.others or self._held_sources
        return replace(state, drives=self._drives(state.norton_a)) if is_driven else state

    def _drives(self, norton_a: Complexes | None) -> tuple[str, ...]:
        engine, feeder, edits = self._engine, self.network.feeder, []
        first = 0
        for source, nominal in zip(feeder.sources, feeder.norton_a, strict=True):
            if source.name in self._held_sources:
                edits.append(self._source_edit(source.name))
            elif norton_a is not None and source.name in feeder.timetable.others:
                engine.activate(source.name)
                pu = float(engine.read("pu")) * float(abs(norton_a[first] / nominal[0]))
                edits.append(f"Edit {quoted(source.name)} pu={pu!r}")
            first += len(nominal)
        for name in (name for name in feeder.foreign if name in feeder.timetable.others):
            if name.startswith("isource."):
                amps = float(abs(as_complex(engine.activate(name).Currents())[0]))
                edits.append(f"Edit {quoted(name)} amps={amps!r}")
            else:
                edits.append(f"Edit {quoted(name)} kw={extract.drawn_kva(engine, name).real!r}")
        return tuple(edits)

    def _own_source_kva(self, volts: Complexes) -> Complexes:
        """What the feeder's own sources draw at each port, which need not be an equal share."""
        network, amps = self.network, []
        for index, (source, sharing) in enumerate(
            zip(network.feeder.own_sources, self._sharing, strict=True)
        ):
            if index in self._seized:
                amps.append(np.zeros(len(sharing), complex))
            else:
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

    @property
    def _set_ports(self) -> range:
        return range(self._first_port, len(self.network.ports))

    @property
    def _has_other_controls(self) -> bool:
        return bool(self.network.feeder.own_sources or self.network.feeder.foreign)
