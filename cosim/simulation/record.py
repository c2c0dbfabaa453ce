"""What happened in a day, as arrays that the loop fills. Row 0 is the step before midnight."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from controllers.existing import limits_of_day
from controllers.interface import Controller, Observation
from cosim.simulation.formulas import waiting_kwh
from cosim.simulation.truth import Places, meter_places, observe
from feeders.errors import InputError
from feeders.model.limits import Limits
from feeders.model.ports import Bools, Complexes, Floats, Ints
from feeders.opendss.plant import PlantState, as_written, measure
from feeders.powerflow.network import Readings
from scenarios.charging.chargers import VehicleBatteries
from scenarios.charging.intent import StepCharging
from scenarios.charging.vehicles import CarPark
from scenarios.days.day import Day
from scenarios.world import World
from validation.unbalance import Unbalance

Signals = dict[str, Floats]
"""By field of an observation: a value for each name in `World.meters`."""
_BLOCK_VALUES = 50_000
_EVENTS = {
    "diverged": "the power flow did not converge; the step counts as unsafe and delivers no energy",
    "unsettled": "the feeder's own controls did not settle; the step is solved where they stopped",
}


@dataclass(frozen=True)
class Measurement:
    """The truth of a step, and what the controller was told after it."""

    true: Signals
    told: Signals
    forged: dict[str, Bools]
    """Which of `told` an attacker wrote. A signal that none has touched may be absent."""
    age_minutes: Ints
    """Of `told`, by link."""


class Record:
    def __init__(self, world: World, day: Day, park: CarPark, batteries: VehicleBatteries) -> None:
        self.world, self.day, self.park, self.batteries = world, day, park, batteries
        rows, poles = len(world.minutes), len(world.poles.kw)
        self.states: list[PlantState] = []
        self.port_rows = world.demand_kva(day.load, day.sources_kva, day.sun)
        """Port powers by row: the day's own before a step, and those of its state after it."""
        self.intended_kw, self.pole_kw = np.zeros((2, rows, poles))
        self.delayed_kwh = np.zeros((rows, len(world.arrivals)))
        self.caused_unmet_kwh = np.zeros(rows)
        self.storage_kw = np.zeros((rows, len(world.storage)))
        self.storage_kwh = np.tile(world.storage.initial_kwh, (rows, 1))
        """After each step."""
        self.orders = np.zeros((rows, poles), dtype=np.int8)
        self.attacks_on = np.zeros((rows, len(world.scenario.attack)), bool)
        """Whether each `[[attack]]` took a charger, a meter or a link in each step."""
        self.measurements: list[Measurement] = []
        """Of each row, where measurement and truth can differ or `run_day` was asked for them."""
        self.lost_commands = self.fallbacks = 0
        self.inverter_steps: Ints = np.zeros((2, 0), int)
        """By row, if an attacker may take inverters: how many were taken, and how many that changed."""
        self.notes: list[str] = []
        """Warnings that only the running day could give."""
        self.events: list[tuple[int, str, str]] = []
        self.controller: Controller | None = None
        self.own: dict[str, Any] = {}
        """The controller's own figures."""
        self.baseline_kw: Floats | None = None
        """What each station's poles drew on the same day without the attack, if that was run."""
        self.powers_kw: dict[str, Floats] = {}
        """The finished day's totals, once the summary has worked them out."""
        self.dispatches = 0
        self.solver_seconds = self.withheld_kwh = 0.0
        self.need_at_midnight_kwh = batteries.need_kwh
        self.waiting_kwh_h = np.zeros(poles)
        """By pole: what its vehicles still needed, summed over the time that they were plugged in."""
        self._needed_kwh = batteries.need_kwh
        self._volts = np.empty((rows, world.network.size), complex)  # in one piece, which can be given back
        self._readings: Readings | None = None
        self._last_good: int | None = None
        self._observed: tuple[int, Observation] | None = None

    def add(self, row: int, state: PlantState, charging: StepCharging, storage_kw: Floats) -> None:
        self._volts[row], self.port_rows[row] = state.volts, state.demand_kva
        self.states.append(replace(state, volts=self._volts[row], demand_kva=self.port_rows[row]))
        self.intended_kw[row], self.pole_kw[row] = charging.intended.pole_kw, charging.drawn.pole_kw
        if charging.orders is not None:
            self.orders[row] = charging.orders
        if row and len(self.world.storage):
            self.storage_kw[row] = storage_kw
            flowed_kw = storage_kw * (state.status != "diverged")
            self.storage_kwh[row] = self.world.storage.after(self.storage_kwh[row - 1], flowed_kw)
        if state.status != "diverged":
            self._last_good = row
        need_kwh, present = self.batteries.need_kwh.copy(), charging.intent.present
        if row:
            mean_kwh = waiting_kwh(present, self._needed_kwh[present.vehicle], need_kwh[present.vehicle])
            self.waiting_kwh_h += mean_kwh * present.step_minutes / 60
        self._needed_kwh = need_kwh
        if row == 0:
            self.need_at_midnight_kwh = need_kwh
        elif state.status != "converged":
            self.log(int(self.world.minutes[row]), state.status, _EVENTS[state.status])

    def log(self, minute: int, kind: str, detail: str) -> None:
        self.events.append((minute, kind, detail))

    def attacked(self, position: int, minute: int) -> None:
        row = minute // self.world.scenario.time.step_minutes + 1
        self.attacks_on[row : row + 1, position] = True

    def observation(self, row: int) -> Observation:
        """The truth of `row`, which is the latest, as perfect meters would give it to the next step."""
        if self._observed is None or self._observed[0] != row:
            self._observed = row, observe(self, row, self._places)
        return self._observed[1]

    def last_readings(self) -> Readings:
        """Of the latest power flow that converged, as one case."""
        if self._last_good is None:
            return as_written(self.world.network)
        return measure(self.world.network, [self.states[self._last_good]])

    def station_kw(self, rows: int | slice, intended: bool = False) -> Floats:
        """What each station's poles and battery drew, or meant to."""
        pole_kw = (self.intended_kw if intended else self.pole_kw)[rows]
        return self.world.station_kw(pole_kw, self.storage_kw[rows])

    def flowed_kw(self) -> Floats:
        """What each station's poles drew; NaN where the power flow did not converge."""
        diverged = np.array([state.status == "diverged" for state in self.states])
        return np.where(diverged[:, None], np.nan, self.world.poles.by_station(self.pole_kw))

    def site_kw(self, rows: int | slice) -> Floats:
        """What was drawn at each site, the stations' batteries included."""
        return self.world.add_storage(self.world.poles.by_site(self.pole_kw[rows]), self.storage_kw[rows])

    def shed_kw(self, rows: int | slice, demand_kva: np.ndarray) -> Floats:
        """Of the nominal demand, in those rows with their port powers."""
        return self.world.shed_kw(self.day.load[rows], demand_kva)

    @cached_property
    def limits(self) -> Limits:
        """By which this day is judged."""
        return limits_of_day(self.world, self.day.key)

    def readings(self) -> Readings:
        """Of every step after midnight; NaN where the power flow did not converge."""
        if self._readings is not None:
            return self._readings
        network, steps = self.world.network, len(self.states) - 1
        meters = (len(network.terminal_names), len(network.conductors))
        whole = Readings(np.empty((steps, meters[0])), np.empty((steps, meters[1])), np.empty(steps))
        for span, states in self.blocks():
            part = measure(network, states)
            whole.voltage_pu[span], whole.current_a[span] = part.voltage_pu, part.current_a
            whole.substation_kw[span] = part.substation_kw
        if len(self.states) == len(self.world.minutes):
            self._readings = whole
        return whole

    @cached_property
    def unbalance(self) -> Unbalance:
        """Of the finished day."""
        return Unbalance(
            self.world.feeder, (self._volts[1 : len(self.states)][span] for span, _ in self.blocks())
        )

    def drop_phasors(self) -> None:
        """Frees half of a summarised day's memory. Its readings and totals stay; it cannot be observed."""
        _ = self.readings(), self.unbalance
        self._volts = np.empty((0, 0), complex)
        self.states = [replace(state, volts=np.empty(0, complex)) for state in self.states]

    def blocks(self) -> Iterator[tuple[slice, list[PlantState]]]:
        """The steps after midnight, few enough at a time that their phasors stay in the processor's cache."""
        states, size = self.states[1:], max(8, _BLOCK_VALUES // self.world.network.size)
        for start in range(0, len(states), size):
            yield slice(start, start + size), states[start : start + size]

    def onset_pu(self, readings: Readings) -> Floats:
        """The voltages of `readings` before the feeder's own controls moved a tap or a capacitor."""
        steps, moved = self.onsets(readings)
        if not len(steps):
            return readings.voltage_pu
        voltage_pu = readings.voltage_pu.copy()
        voltage_pu[steps] = moved.voltage_pu
        return voltage_pu

    def onsets(self, readings: Readings) -> tuple[Ints, Readings]:
        """The steps in which those controls moved, and `readings` there with the voltages from before."""
        steps = np.flatnonzero([state.onset_volts is not None for state in self.states[1:]])
        network, voltage_pu = self.world.network, readings.voltage_pu[steps]
        for row, state in zip(voltage_pu, (self.states[step + 1] for step in steps), strict=True):
            row[:] = network.measure(np.array([state.onset_volts]), state.positions).voltage_pu[0]
        return steps, Readings(voltage_pu, readings.current_a[steps], readings.substation_kw[steps])

    def onset_range_pu(self, readings: Readings) -> Floats:
        """The lowest and highest of `onset_pu` at the nodes that have limits; axes [2, step]."""
        steps, moved = self.onsets(readings)
        limited = np.isin(np.arange(readings.voltage_pu.shape[1]), self.world.limits.terminals)

        def ends(pu: Floats) -> Floats:
            return np.array([pu.min(1, where=limited, initial=np.inf), pu.max(1, where=limited, initial=0)])

        range_pu = ends(readings.voltage_pu)
        range_pu[:, steps] = ends(moved.voltage_pu)
        return range_pu

    def port_kva(self, ports: Ints | slice) -> Complexes:
        """After midnight; axes [step, port]."""
        return np.array([state.demand_kva[ports] for state in self.states[1:]])

    @cached_property
    def positions(self) -> np.ndarray:
        return np.array([state.positions for state in self.states], dtype=np.intp).reshape(
            len(self.states), -1
        )

    @cached_property
    def demand_kva(self) -> np.ndarray:
        return np.array([state.demand_kva for state in self.states])

    @cached_property
    def _places(self) -> Places:
        return meter_places(self.world)


def own_figures(figures: Any) -> dict[str, Any]:
    """What a controller's `finish` returned, as plain JSON values."""
    try:
        plain = json.loads(json.dumps(dict(figures or {}), default=lambda x: x.tolist(), allow_nan=False))
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"A controller's finish must return None, or a dict of finite numbers, text and lists: {error}"
        ) from None
    return dict(plain)
