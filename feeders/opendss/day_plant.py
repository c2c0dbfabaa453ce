"""The plant with a clock: each step is one `Solve` of OpenDSS's daily or yearly mode.

We set the loads. OpenDSS moves the sources, PV, generators and storage along their shapes, and the feeder's
own controls keep their memory from step to step.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from feeders.model.elements import quoted
from feeders.model.ports import Complexes, Floats
from feeders.opendss.clockwork import start_clock
from feeders.opendss.engine import CONTROLS_OFF, STATIC, Status
from feeders.opendss.own_sources import OwnSources
from feeders.opendss.plant import Plant, PlantState
from feeders.opendss.reading.controls import own_controls
from feeders.opendss.reading.settings import read_position
from feeders.opendss.source_voltages import SourceVoltages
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
        self._own, self._sources = OwnSources(network, own_sun), SourceVoltages(feeder)
        self._started = self._advance = False
        self._last: PlantState | None = None
        super().__init__(network)

    def start_again(self, first_day: int) -> bool:
        """Goes back to midnight without building the circuit anew, which costs as much as 30 small steps.

        The day is then the same, to the last bit, as that of a new plant. That holds only where nothing but
        the settings remembers the last day: elsewhere this does nothing, and returns False.
        """
        engine, feeder, own = self._engine, self.network.feeder, own_controls(self.network.feeder)
        remembers = self._has_other_controls or own.capacitors or own.unmodelled or self._slow
        is_driven = self._sources.are_driven or self._clockwork.after_first_solution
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
        if not self._own.batteries:
            return state
        return replace(state, stored_kwh=self._own.read_charge(self._engine))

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
        if self._sources.hold(pu, angle_degrees, name):
            self._sources_move, self._last, self._order = True, None, None
            self._sources.send(self._engine)

    def take_over(self, sources: set[int], available_kw: Floats) -> None:
        """From now on just these of `Feeder.own_sources` draw what their ports are told.

        Their elements are disabled meanwhile, so no control moves them and a battery keeps its charge.
        `available_kw` is what the sun offers at each port in the next step.
        """
        if self._own.seize(self._engine, sources, available_kw):
            self._order = None

    def _set_loads(self, demand: Complexes) -> None:
        if self._first_port < self.network.own_source_ports.stop:
            demand = demand.copy()
            demand[self.network.own_source_ports] *= self._own.is_seized
        super()._set_loads(demand)

    def _solve_at(self, minute: int, demand_kva: Complexes, sun: float, droop: DroopLaw | None) -> PlantState:
        self._now = minute
        self._set_clock(minute)
        self._own.shine(self._engine, sun)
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
        self._own.prepare(engine)
        self._sources.send(engine)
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
        self._own.restore_charge(engine)

    def _start(self) -> None:
        """In the first solution every control acts at once, since the day has no past to wait in."""
        self._started, self._order = True, None
        self._engine.run(self._clockwork.after_first_solution)
        self._sources.send(self._engine)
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
        engine, own = self._engine, self._own
        curtailed_kw = own.curtailed_kw(engine, demand) if own.pv else 0.0
        if self.network.feeder.own_sources:
            demand[self.network.own_source_ports] = own.drawn_kva(engine, volts, demand)
        state = super()._state(status, volts, demand)
        if own.pv:
            state = replace(state, curtailed_kw=curtailed_kw)
        if self._sources.are_driven:
            state = replace(state, drives=self._sources.drives(engine, state.norton_a))
        return state

    @property
    def _set_ports(self) -> range:
        return range(self._first_port, len(self.network.ports))

    @property
    def _has_other_controls(self) -> bool:
        return bool(self.network.feeder.own_sources or self.network.feeder.foreign)
