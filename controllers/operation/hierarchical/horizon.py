"""What is known of the periods ahead."""

from dataclasses import dataclass

import numpy as np

from controllers.context import Context
from controllers.uncertainty.forecasts import ForecastScenarios
from controllers.uncertainty.risk import RiskModel
from feeders.model.ports import Floats, Ints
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


class Horizon:
    """The forecasts leave out the batteries and the vehicles that the problem decides on."""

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
        self.forecasts = [
            ForecastScenarios(samples_kva[:, x], context.pv_ports, forecast_kva[x]) for x in spans
        ]

    def pv_kw(self, inverter: str) -> tuple[Floats, Floats]:
        """Its available power in the forecast, by period, and on the training days; axes [day, period]."""
        ports = self.context.inverters.ports[self.context.inverters.members[inverter]]
        by_day = [-x.samples_kva.real[..., ports].sum(axis=2).mean(axis=1) for x in self.forecasts]
        return np.array([-x.mean_kva.real[ports].sum() for x in self.forecasts]), np.transpose(by_day)
