"""The decisions of one dispatch: a block for each kind of device, and what moving each one does."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from controllers.actuators.resources import setpoints_of
from controllers.context import Context
from controllers.formulation.algebra import dot, inside_circle
from controllers.interface import Droop, Setpoints
from controllers.operation.hourly import units
from controllers.uncertainty.forecasts import ForecastScenarios
from feeders.linear.model import Effects, LinearModel
from feeders.model.ports import Complexes, Floats
from feeders.powerflow.network import Positions


@dataclass(frozen=True, eq=False)
class Decision:
    positions: Positions
    kvar: Floats
    """Into the grid, for each phase of each PV system."""
    curtail_share: Floats
    storage_kw: Floats
    """For each battery, beyond its own schedule."""
    units: Floats
    """The vector of `Resources`."""


@dataclass(frozen=True, eq=False)
class Reserve:
    """What the batteries can do in one period; an entry for each."""

    scheduled_kw: Floats
    least_kw: Floats
    most_kw: Floats
    resting_kw: Floats
    """Brings it back to what its own schedule would have it hold."""


def reserve(context: Context, minute: int, held_kwh: Floats | None) -> Reserve:
    storage, time = context.storage, context.time
    steps = time.periods[minute // time.dispatch_minutes]
    hours = (steps.stop - steps.start) * time.step_minutes / 60
    held = storage.scheduled_kwh[steps.start] if held_kwh is None else held_kwh
    scheduled = storage.scheduled_kw[steps.start + 1 : steps.stop + 1].mean(axis=0)
    back = storage.to_reach(held, storage.scheduled_kwh[steps.stop], hours)
    on_course = np.abs(held - storage.scheduled_kwh[steps.start]) < 1e-6
    powers = [storage.power_kw(held, asked, hours) for asked in (-storage.kw, storage.kw, back)]
    powers[2] = np.clip(np.where(on_course, scheduled, powers[2]), powers[0], powers[1])
    return Reserve(scheduled, *powers)


class Levers:
    """Decisions as one vector: the settings that may move, vars, curtailed shares, batteries and units."""

    def __init__(
        self,
        context: Context,
        outlook: ForecastScenarios,
        expected_kva: Complexes,
        standing: Positions,
        batteries: Reserve,
    ) -> None:
        """Vars leave room for `expected_kva` (axes [case, step, port]). Settings are at `standing`."""
        self.context, self.standing, self.batteries = context, standing, batteries
        options, inverters, settings = context.options, context.inverters, context.network.feeder.settings
        self.movable = context.movable
        self.available_kw: Floats = -outlook.mean_kva.real[inverters.ports]
        most_share = np.where(self.available_kw > 1e-6, options.max_curtailment, 0.0)
        through_kw = np.clip(inverters.through_kw(expected_kva), -inverters.kva, inverters.kva)
        self._through_kw = np.stack([through_kw.min(axis=(0, 1)), through_kw.max(axis=(0, 1))])
        peak_kw = np.abs(self._through_kw).max(axis=0)
        self._spare_kvar = inverters.spare_kvar(peak_kw)
        most_kvar = inverters.spare_kvar(peak_kw * (1 - most_share) * ~inverters.hosted)
        self._freed_kvar = (most_kvar - self._spare_kvar) / np.maximum(most_share, 1e-12) * ~inverters.hosted

        self._stations = context.storage.names
        self._per_battery = context.spread(self._stations)
        least_kw, most_kw, self.resting_kw = (
            x - batteries.scheduled_kw for x in (batteries.least_kw, batteries.most_kw, batteries.resting_kw)
        )
        count = len(self.movable)
        self.settings = slice(0, count)
        self.kvar = slice(count, count + len(peak_kw))
        self.shares = slice(self.kvar.stop, self.kvar.stop + len(peak_kw))
        self.storage = slice(self.shares.stop, self.shares.stop + len(most_kw))
        self.units = slice(self.storage.stop, self.storage.stop + len(context.units))
        lowest, highest = ([getattr(settings[i], end) for i in self.movable] for end in ("lowest", "highest"))
        self.lower = np.concatenate([lowest, -most_kvar, 0 * most_share, least_kw, context.units.lower])
        self.upper = np.concatenate([highest, most_kvar, most_share, most_kw, context.units.upper])

    def vector(self, decision: Decision) -> Floats:
        positions = [decision.positions[i] for i in self.movable]
        return np.concatenate(
            [positions, decision.kvar, decision.curtail_share, decision.storage_kw, decision.units]
        )

    def decision(self, vector: Floats) -> Decision:
        vector = np.clip(vector, self.lower, self.upper)
        moved = dict(zip(self.movable, np.rint(vector[self.settings]).astype(int).tolist(), strict=True))
        positions = tuple(moved.get(index, position) for index, position in enumerate(self.standing))
        return Decision(
            positions, vector[self.kvar], vector[self.shares], vector[self.storage], vector[self.units]
        )

    def start(self, kvar: Floats) -> Decision:
        """Where to linearise at first: nothing moved, and the last vars where they still fit."""
        fitting = np.clip(kvar, -self._spare_kvar, self._spare_kvar)
        return Decision(
            self.standing, fitting, np.zeros(len(kvar)), self.resting_kw, 0 * self.lower[self.units]
        )

    def applied(self, decision: Decision, demand_kva: Complexes) -> Complexes:
        """Port powers (axes [..., port]) once the inverters carry out `decision`."""
        demand, ports = demand_kva.copy(), self.context.inverters.ports
        demand[..., ports] = demand[..., ports] * (1 - decision.curtail_share) - 1j * decision.kvar
        return (
            demand + decision.storage_kw @ self._per_battery + self.context.units.demand_kva(decision.units)
        )

    def effects(self, model: LinearModel) -> Effects:
        """The effect of one unit of each decision."""
        unit = np.eye(len(self.context.network.ports))[self.context.inverters.ports]
        changes = [
            -1j * unit,
            unit * self.available_kw[:, None],
            self._per_battery,
            self.context.units.changes_kva,
        ]
        return model.levers(self.movable, np.concatenate(changes))

    def add_to(self, model: Any) -> None:
        """Adds `model.lever`, with the limits of the devices themselves."""
        model.lever = pyo.Var(
            range(len(self.lower)),
            bounds=lambda _, k: (float(self.lower[k]), float(self.upper[k])),
            within=lambda _, k: pyo.Integers if k < self.settings.stop else pyo.Reals,
        )
        # p² + q² ≤ s², by the chord from no curtailment to the most, which lies inside the circle.
        model.rating = pyo.ConstraintList()
        for entry in np.flatnonzero(self._freed_kvar > 1e-9).tolist():
            kvar, share = model.lever[self.kvar.start + entry], model.lever[self.shares.start + entry]
            for sign in (1, -1):
                model.rating.add(
                    sign * kvar - float(self._freed_kvar[entry]) * share <= self._spare_kvar[entry]
                )
        inverters, levers = self.context.inverters, list(model.lever.values())
        if len(self.context.units):
            units.add_ratings(model, self.context.units, levers[self.units])
        for entry in np.flatnonzero(inverters.hosted).tolist():
            moved_kw = dot(self._per_battery[:, inverters.host_ports[entry]], levers[self.storage])
            moved_kw += float(self.available_kw[entry]) * levers[self.shares.start + entry]
            for end_kw in set(self._through_kw[:, entry].tolist()):
                kvar = levers[self.kvar.start + entry]
                inside_circle(model.rating, end_kw + moved_kw, kvar, float(inverters.kva[entry]))

    def setpoints(self, decision: Decision, voltage_pu: Floats | None, degraded: str) -> Setpoints:
        """With `voltage_pu` (by terminal), each droop curve is centred on the dispatched point."""
        inverters, (taps, capacitors) = self.context.inverters, self.context.named(decision.positions)
        members = inverters.members.items()
        told = setpoints_of(self.context.units, decision.units)
        told["kvar"] |= {name: decision.kvar[span] for name, span in members}
        return Setpoints(
            **told,
            taps=taps,
            capacitors=capacitors,
            curtail_share={name: decision.curtail_share[span] for name, span in members},
            droop={}
            if voltage_pu is None
            else {name: Droop(centre_pu=voltage_pu[inverters.terminals[span]]) for name, span in members},
            degraded=degraded,
            storage_kw={
                name: None if abs(more_kw) < 1e-6 else float(own_kw + more_kw)
                for name, own_kw, more_kw in zip(
                    self._stations, self.batteries.scheduled_kw, decision.storage_kw, strict=True
                )
            },
        )
