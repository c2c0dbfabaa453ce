"""`DayPlant` for many days side by side, in the batch flow: each has its own taps and capacitor states."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from feeders.controls.queue import ControlQueue
from feeders.errors import some
from feeders.model.ports import GROUND, Bools, Complexes, Floats, Ints
from feeders.opendss.plant import CONTROL_ROUNDS, STILL
from feeders.opendss.reading.controls import own_controls
from feeders.powerflow.droop import DroopLaw
from feeders.powerflow.network import Network, Readings
from feeders.powerflow.volt_watt import VoltWatt

_BAND_ROUNDS = 50
_BAND_TOLERANCE = 1e-7


def unmodelled(network: Network, step_minutes: int, held: Collection[int] = ()) -> str | None:
    """Why only OpenDSS can run this feeder's day with those settings held, if that is so."""
    own = own_controls(network.feeder)
    if names := [name for name in network.unmodelled if name not in own.bands_pu]:
        return f"the batch flow does not model {some(names, 'element')}"
    if reasons := [why for setting, why in own.unmodelled.items() if setting not in held]:
        return reasons[0]
    if any(setting not in held for setting in own.moved):
        for delay in network.feeder.clockwork.delays:
            if delay.seconds > 60 * step_minutes:
                return f"{delay.control} waits for longer than a step"
    return None


@dataclass(frozen=True)
class BatchState:
    """One step; the leading axis is the day. The plant's next step overwrites it."""

    readings: Readings
    converged: Bools
    unsettled: Bools
    positions: Ints
    demand_kva: Complexes
    """By port, with the feeder's own sources as they ran."""
    drawn_kw: Floats
    """What all ports really draw."""
    port_voltage_pu: Complexes
    moved: Ints
    """The days on which the feeder's own controls moved a tap or a capacitor."""
    onset_pu: Floats
    """For each of `moved`, the voltages before they did."""
    margin: Floats
    """The closest call that any control made, as a share of what it measured."""


class BatchPlant:
    """Each day starts at midnight of its entry in `first_days` of the feeder's shapes."""

    def __init__(self, network: Network, step_minutes: int, first_days: Ints) -> None:
        from feeders.powerflow.batch_flow import BatchFlow

        feeder, cases = network.feeder, len(first_days)
        self._own = own = own_controls(feeder)
        self._network, self._step_minutes, self._minute = network, step_minutes, 24 * 60 * first_days
        nodes = [node for x in own.regulators for node in np.ravel(x.ends)]
        nodes += [node for x in own.regulators for node in feeder.settings[x.setting].branch.nodes]
        nodes += [node for x in own.capacitors for node in x.watched.nodes]
        self._watched: Ints = np.setdiff1d(np.array(nodes, dtype=np.intp), [GROUND])
        self._flow = BatchFlow(network, cases, self._watched)
        self._volts = np.zeros((cases, network.size + 1), complex)
        self._queue = ControlQueue(own, feeder.settings, cases)
        self._positions = np.tile(np.array(own.start, dtype=np.intp), (cases, 1))
        self._every, self._started = np.arange(cases), not feeder.clockwork.as_written
        bands = np.array([own.bands_pu[x.name] for x in feeder.own_sources]).reshape(-1, 2)
        self._band_pu = bands[network.source_of_port].T
        self._converged, self._unsettled = np.zeros((2, cases), bool)
        self._readings: Readings | None = None
        self._volt_watt: VoltWatt | None = None

    def before_midnight(self, demand_kva: Complexes) -> Bools:
        """Brings the controls to rest, and returns where that converged. A day as written forgets it."""
        self._begin(demand_kva)
        self._solve(self._every, None)
        if self._started:
            self._run_controls(self._sample(self._every))
            self._undo_failures()
        return self._converged.copy()

    def readings(self) -> Readings:
        """Of the last solution."""
        return self._flow.readings()

    def first_measurement(self, demand_kva: Complexes) -> BatchState:
        """After `before_midnight`, the state that `DayPlant.before_midnight` returns: controls at rest."""
        plant = self
        if not self._started and not self._queue.is_idle:  # this plant must not remember that they moved
            plant = BatchPlant(self._network, self._step_minutes, self._minute // (24 * 60))
            plant._started = True
            plant.before_midnight(demand_kva)
        readings, none = plant.readings(), self._every[:0]
        return BatchState(
            readings, plant._converged, plant._unsettled, plant._positions, demand_kva, plant._flow.drawn_kw,
            plant._flow.port_voltage_pu, none, readings.voltage_pu[none], plant._queue.margin,
        )  # fmt: skip

    def hold(self, positions: Mapping[int, int] | Mapping[int, Ints]) -> None:
        """Takes settings from the feeder's own controls for good. A position is for all days, or by day."""
        self._queue.hold(positions)
        self._positions[:, list(positions)] = np.transpose(list(positions.values()))

    def step(
        self, demand_kva: Complexes, droop: DroopLaw | None = None, volt_watt: VoltWatt | None = None
    ) -> BatchState:
        """Solves the next step with these nominal port powers (axes [day, port]), which it may alter."""
        self._minute = self._minute + self._step_minutes
        self._begin(demand_kva)
        flow, self._volt_watt = self._flow, volt_watt
        self._solve_curves(self._every, droop)
        waiting = self._sample(self._every)
        self._readings = readings = flow.readings(out=self._readings)
        onset_pu = readings.voltage_pu[waiting]
        if len(waiting):
            self._settle(waiting, droop)
            after = flow.readings(waiting)
            readings.voltage_pu[waiting], readings.current_a[waiting] = after.voltage_pu, after.current_a
            readings.substation_kw[waiting] = after.substation_kw
        if not self._converged.all():
            self._undo_failures()
            for values in (readings.voltage_pu, readings.current_a, readings.substation_kw):
                values[~self._converged] = np.nan
        moved = (self._positions[waiting] != self._before[waiting]).any(axis=1) & self._started
        margin, self._queue.margin = self._queue.margin, np.full(len(self._every), np.inf)
        self._started = True
        return BatchState(
            readings, self._converged, self._unsettled & self._converged, self._positions, self._demand,
            flow.drawn_kw, flow.port_voltage_pu, waiting[moved], onset_pu[moved], margin,
        )  # fmt: skip

    def _begin(self, demand_kva: Complexes) -> None:
        self._demand, self._before = demand_kva, self._positions.copy()
        self._scheduled_kva = demand_kva[:, self._network.own_source_ports].copy()
        self._share = np.ones(self._scheduled_kva.shape)
        self._unsettled[:] = False

    def _undo_failures(self) -> None:
        failed = np.flatnonzero(~self._converged)
        self._positions[failed] = self._before[failed]
        self._queue.reset(failed)

    def _settle(self, waiting: Ints, droop: DroopLaw | None) -> None:
        """Inverters are quicker than taps: they settle, the controls run to rest, and so on in turn."""
        if droop is None and self._volt_watt is None:
            self._run_controls(waiting)
            return
        for _ in range(CONTROL_ROUNDS):
            positions, kvar = self._positions.copy(), self._flow.droop_kvar.copy()
            self._run_controls(
                waiting, droop and replace(droop, base_kvar=kvar, span_kvar=0 * droop.span_kvar)
            )
            waiting = waiting[self._converged[waiting]]
            self._solve_curves(waiting, droop)
            still = not droop or (np.abs(self._flow.droop_kvar - kvar) <= STILL * droop.span_kvar).all(axis=1)
            done = self._unsettled | (still & (positions == self._positions).all(axis=1))
            waiting = self._sample(waiting[~done[waiting]])
            if not len(waiting):
                return
        self._unsettled[waiting] = True
        self._queue.give_up(waiting)

    def _run_controls(self, waiting: Ints, droop: DroopLaw | None = None) -> None:
        """From the first look at the meters on. OpenDSS's last round has a solution and no look."""
        for left in reversed(range(self._own.rounds - 1)):
            if not len(waiting):
                return
            self._queue.act(waiting, self._positions, self._minute)
            self._solve(waiting, droop)
            waiting = self._sample(waiting) if left else waiting
        self._unsettled[waiting] = True
        self._queue.give_up(waiting)

    def _sample(self, cases: Ints) -> Ints:
        """Those of `cases` in which a control has an action waiting."""
        cases = cases[self._converged[cases]]
        if self._queue.is_idle or not len(cases):
            return cases[:0]
        volts = self._volts[: len(cases)]
        volts[:, self._watched] = self._flow.volts(self._watched, cases)
        return cases[self._queue.sample(cases, volts, self._positions[cases], self._minute[cases])]

    def _solve_curves(self, cases: Ints, droop: DroopLaw | None) -> None:
        """Droop comes to rest for each power that the chargers' volt-watt tries."""
        if (search := self._volt_watt) is None:
            self._solve(cases, droop)
            return

        def flow(trying: Ints) -> Floats:
            self._solve(trying, droop)
            return np.abs(self._flow.port_voltage_pu[trying])

        self._converged[search.settle(self._demand, flow, cases)] = False

    def _solve(self, cases: Ints, droop: DroopLaw | None) -> None:
        """Outside its band, a PV system or generator is the impedance that it was at the edge."""
        ports = self._network.own_source_ports
        for _ in range(_BAND_ROUNDS):
            if not len(cases):
                return
            self._converged[cases] = self._flow.solve(self._demand, self._positions, droop, which=cases)[
                cases
            ]
            if not self._share.size:
                return
            voltage = np.abs(self._flow.port_voltage_pu[cases, ports])
            share = (voltage / np.clip(voltage, *self._band_pu)) ** 2
            off = (np.abs(share - self._share[cases]) > _BAND_TOLERANCE).any(axis=1)
            cases = cases[off]
            self._share[cases] = share[off]
            self._demand[cases, ports] = self._scheduled_kva[cases] * share[off]
        self._converged[cases] = False
