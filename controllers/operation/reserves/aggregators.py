"""The second stage with stations as aggregators (equations 3 to 12), and the reserves as a first stage."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from controllers.context import Context
from controllers.formulation.algebra import dot
from controllers.operation.two_stage.columns import UNLIMITED
from controllers.operation.two_stage.days import Periods
from controllers.operation.two_stage.recourse import Case, Dispatch, Prices, Recourse
from feeders.errors import JobError
from feeders.model.ports import Floats
from scenarios.charging.sessions import Envelope
from scenarios.days.samples import Days
from scenarios.schema.method_tables import ReservesTable

DEFAULT_SAMPLES = 200
_UNMET_USD = 20.0  # for charging that is neither delivered nor delayed within its limit
_FORECAST_DAYS = 20


class Aggregators(Periods):
    """Demands have axes [period, station], and reserves [period, load]."""

    table: ReservesTable

    def __init__(self, context: Context, samples: int, usual_kw: Floats | None = None) -> None:
        """`usual_kw` replaces the days' mean, which limits the delay."""
        super().__init__(context, context.options.reserves or ReservesTable())
        self.days_kw = self.poles_kw(context.days(samples, True))
        self.usual_kw = self.days_kw.mean(axis=0) if usual_kw is None else usual_kw
        self.forecast_kva = context.ahead(0, None, min(samples, _FORECAST_DAYS), False).forecast_kva.copy()
        self.forecast_kva[:, self.stations.any(axis=0)] = 0
        self.forecast_kva += context.storage.scheduled_kw[1:] @ context.storage.spread
        """Its steps, with the stations' batteries but not their poles."""
        self.demand_kva = self.means(self.forecast_kva)
        self.supported_kva = context.units.demand_kva(
            context.units.upper * (np.arange(len(context.units)) < context.units.converted.start)
        )
        lengths = [steps.stop - steps.start for steps in self.steps]
        point = (
            self.forecast_kva + np.repeat(self.usual_kw @ self.stations, lengths, axis=0) + self.supported_kva
        )
        if not (flows := self.flows(context.network.initial_positions, point)):
            raise JobError(
                "The power flow of the forecast does not converge, even with every compensator on."
            )
        self.calibrated, table = flows, self.table
        prices = Prices(0 * self.hours, table.shed_usd_per_kwh, _UNMET_USD, table.delay_usd_per_kwh)
        self.recourse = Recourse(self.columns, self.hours, prices)
        self.most_kw: Floats = table.max_shed * context.shedding.demand_kw(self.demand_kva)
        self.reserve_usd: Floats = table.reserve_usd_per_kwh * self.hours[:, None] + 0 * self.most_kw

    def poles_kw(self, days: Days) -> Floats:
        return self.means(
            (days.station_kw - self.context.storage.scheduled_kw @ self.context.storage.at_stations)[:, 1:]
        ).clip(0)

    def day(self, wanted_kw: Floats, reserve_kw: Floats, periods: slice = slice(None)) -> Case:
        """Of those periods alone, with no backlog at their start. As in the paper, power has no limit."""
        high = np.cumsum(wanted_kw[periods] * self.hours[periods, None], axis=0)
        low = high - self.table.max_delay * self.usual_kw[periods].clip(0)
        case = self.case(self.demand_kva[periods], Envelope(UNLIMITED + 0 * high, 0 * high, low, high))
        case.upper[:, self.columns.shed] = np.minimum(reserve_kw[periods], self.most_kw[periods])
        return case

    def per_kw(self, dispatch: Dispatch, recourse: Recourse) -> Floats:
        """The cost of one more kW of each station's demand."""
        hours = recourse.hours[:, None]
        per_kwh = recourse.prices.delay * hours + dispatch.low_usd - dispatch.high_usd
        return hours * per_kwh[::-1].cumsum(axis=0)[::-1]

    def fails(self, dispatch: Dispatch) -> bool:
        return bool(
            max(dispatch.decisions[:, x].max(initial=0) for x in (self.columns.unmet, self.columns.slack))
            > 1e-3
        )


class Reserves:
    """The first stage, for column-and-constraint generation."""

    def __init__(self, days: Aggregators) -> None:
        self._flows, self._recourse, self._shed = days.calibrated, days.recourse, days.columns.shed
        self._usd, self.start = days.reserve_usd.ravel(), days.most_kw.ravel()

    def add_to(self, model: Any) -> tuple[list[Any], Any]:
        model.kw = pyo.Var(range(len(self.start)), bounds=lambda _, k: (0, float(self.start[k])))
        return list(model.kw.values()), dot(self._usd, list(model.kw.values()))

    def first_cost(self, chosen: Floats) -> float:
        return float(self._usd @ chosen)

    def dispatches(self, chosen: Floats, cases: Sequence[Case]) -> list[Dispatch]:
        recourse, found = self._recourse.since(0), []
        for case in cases:
            upper = case.upper.copy()
            upper[:, self._shed] = chosen.reshape(len(upper), -1).clip(0)
            found.append(recourse.solve(self._flows, replace(case, upper=upper)))
        return found

    def cuts(self, chosen: Floats, days: Sequence[tuple[Case, Dispatch]]) -> list[Floats]:
        return [dispatch.reduced_usd[:, self._shed].clip(max=0).ravel() for _, dispatch in days]
