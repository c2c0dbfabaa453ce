"""What is known of the periods ahead, and the decisions of each as one vector."""

from dataclasses import dataclass

import numpy as np

from controllers.context import Context
from controllers.uncertainty.forecasts import ForecastScenarios
from controllers.uncertainty.risk import RiskModel
from feeders.model.ports import Complexes, Floats, Ints
from feeders.powerflow.network import Positions
from scenarios.days.samples import Idle


@dataclass(frozen=True, eq=False)
class Start:
    """The state from which the horizon is planned."""

    minute: int
    positions: Positions
    held_kwh: Floats
    operations: Floats
    """Steps that each setting has already made today."""
    load_kw: float | None = None


@dataclass(frozen=True, eq=False)
class Unit:
    """Phases of one inverter that have one voltage, and so one var decision."""

    inverter: str
    entries: Ints
    kva: float


class Layout:
    """A period's decisions: the movable settings, each unit's vars, and what each station is told to draw."""

    def __init__(self, context: Context, stations: list[int], by_phase: bool) -> None:
        self.context, self.stations, inverters = context, stations, context.inverters
        self.units = [
            Unit(name, entries, float(inverters.kva[entries].sum()))
            for name, span in inverters.members.items()
            for entries in np.arange(span.start, span.stop).reshape((-1, 1) if by_phase else (1, -1))
        ]
        self.settings = slice(0, len(context.movable))
        self.kvar = slice(self.settings.stop, self.settings.stop + len(self.units))
        self.station_kw = slice(self.kvar.stop, self.kvar.stop + len(stations))

        names = [context.stations[index].name for index in stations]
        injected = np.zeros((len(self.units), len(context.network.ports)), dtype=complex)
        for row, unit in zip(injected, self.units, strict=True):
            row[inverters.ports[unit.entries]] = -1j / len(unit.entries)
        self.changes_kva: Complexes = np.concatenate([injected, context.spread(names)])
        """Port powers for one unit of each decision after the settings."""
        moving = [context.network.feeder.settings[index] for index in context.movable]
        most_kvar = np.array([inverters.var_limit_kvar[unit.entries].sum() for unit in self.units])
        battery_kw, poles_kw = (
            (context.storage.kw @ context.storage.at_stations)[stations],
            context.poles.by_station(context.poles.kw)[stations],
        )
        self.lower: Floats = np.concatenate([[x.lowest for x in moving], -most_kvar, -battery_kw])
        self.upper: Floats = np.concatenate([[x.highest for x in moving], most_kvar, battery_kw + poles_kw])

    def positions(self, decisions: Floats, standing: Positions) -> Positions:
        moved = dict(
            zip(self.context.movable, np.rint(decisions[self.settings]).astype(int).tolist(), strict=True)
        )
        return tuple(moved.get(*pair) for pair in enumerate(standing))

    def through(self, unit: Unit) -> Floats:
        """The kW that each decision adds to a unit's inverter."""
        hosts = self.context.inverters.host_ports[unit.entries]
        return np.append(np.zeros(self.settings.stop), self.changes_kva.real[:, hosts].sum(axis=1))

    def applied(self, decisions: Floats, demand_kva: Complexes) -> Complexes:
        return demand_kva + decisions[self.settings.stop :] @ self.changes_kva


class Horizon:
    """The outlooks leave out the batteries and the vehicles that the problem decides on."""

    def __init__(
        self, context: Context, start: Start, hours: float, risk: RiskModel, samples: int, idle: Idle
    ) -> None:
        self.context, self.start, self.risk, time = context, start, risk, context.time
        first = start.minute // time.step_minutes
        self.periods = [
            steps for steps in time.periods if 0 <= (steps.start - first) * time.step_minutes < hours * 60
        ]
        self.begins: Ints = np.array([steps.start for steps in self.periods]) * time.step_minutes
        self.ends: Ints = np.array([steps.stop for steps in self.periods]) * time.step_minutes
        self.hours: Floats = (self.ends - self.begins) / 60

        own_kva = context.storage.scheduled_kw[first + 1 :] @ context.storage.spread
        ahead = context.ahead(start.minute, start.load_kw, samples, risk.expects_attack, idle)
        samples_kva, forecast_kva = ahead.samples_kva - own_kva, ahead.forecast_kva - own_kva
        spans = [slice(steps.start - first, steps.stop - first) for steps in self.periods]
        self.outlooks = [
            ForecastScenarios(samples_kva[:, x], context.pv_ports, forecast_kva[x]) for x in spans
        ]

    def pv_kw(self, inverter: str) -> tuple[Floats, Floats]:
        """Its available power in the forecast, by period, and on the training days; axes [day, period]."""
        ports = self.context.inverters.ports[self.context.inverters.members[inverter]]
        by_day = [-x.samples_kva.real[..., ports].sum(axis=2).mean(axis=1) for x in self.outlooks]
        return np.array([-x.mean_kva.real[ports].sum() for x in self.outlooks]), np.transpose(by_day)
