"""The second stage with stations as aggregators (equations 3 to 12), and the reserves as a first stage."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controllers.context import Context
from controllers.formulation.expression import Expression
from controllers.formulation.program import Program
from controllers.operation.two_stage.days import Periods
from controllers.operation.two_stage.recourse import Case, Dispatch, Prices, Recourse
from feeders.errors import JobError
from feeders.model.ports import Floats
from scenarios.charging.sessions import Envelope
from scenarios.schema.method_tables import ReservesTable

DEFAULT_SAMPLES = 200
_UNMET_USD = 20.0  # for charging that is neither delivered nor delayed within its limit
_FORECAST_DAYS = 20


class Aggregators(Periods):
    """Demands have axes [period, station], and reserves [period, load]."""

    table: ReservesTable

    def __init__(
        self, context: Context, samples: int, usual_kw: Floats | None = None, sites_kw: Floats | None = None
    ) -> None:
        """`usual_kw` replaces the days' mean, which limits the delay. `sites_kw` are the days, if drawn."""
        super().__init__(context, context.options.reserves or ReservesTable())
        self.days_kw = self.poles_kw(context.days(samples, True).station_kw if sites_kw is None else sites_kw)
        self.usual_kw = self.days_kw.mean(axis=0) if usual_kw is None else usual_kw
        self.forecast_kva = context.ahead(0, None, min(samples, _FORECAST_DAYS), False).forecast_kva.copy()
        self.forecast_kva[:, self.stations.any(axis=0)] = 0
        self.forecast_kva += context.storage.scheduled_kw[1:] @ context.storage.at_stations @ self.stations
        """Its steps, with the stations' batteries but not their poles."""
        self.demand_kva = self.means(self.forecast_kva)
        table = self.table
        prices = Prices(0 * self.hours, table.shed_usd_per_kwh, _UNMET_USD, table.delay_usd_per_kwh)
        self.recourse = Recourse(context, self.hours, prices)
        self.supported_kva = context.units.demand_kva(self.recourse.resources.upper)
        """What the generators and compensators add to the ports' demand at their most."""
        usual_kva = np.repeat(self.usual_kw @ self.stations, [x.stop - x.start for x in self.steps], axis=0)
        point = self.forecast_kva + usual_kva + self.supported_kva
        if not (flows := self.flows(context.network.initial_positions, point)):
            raise JobError(
                "The power flow of the forecast does not converge, even with every compensator on."
            )
        self.calibrated = flows
        self.most_kw: Floats = table.max_shed * context.shedding.demand_kw(self.demand_kva)
        self.reserve_usd: Floats = table.reserve_usd_per_kwh * self.hours[:, None] + 0 * self.most_kw

    def steps_kw(self, sites_kw: Floats) -> Floats:
        """What the stations' poles draw, without their batteries; axes [day, step, station]."""
        poles, storage = self.context.poles, self.context.storage
        kw = poles.sites_by_station(sites_kw) - storage.scheduled_kw @ storage.at_stations
        return np.asarray(kw[:, 1:].clip(0))

    def poles_kw(self, sites_kw: Floats) -> Floats:
        """The same by period."""
        return self.means(self.steps_kw(sites_kw))

    def day(self, wanted_kw: Floats, reserve_kw: Floats, periods: slice = slice(None)) -> Case:
        """Of those periods alone, with no backlog at their start. As in the paper, power has no limit."""
        high = np.cumsum(wanted_kw[periods] * self.hours[periods, None], axis=0)
        low = high - self.table.max_delay * self.usual_kw[periods].clip(0)
        case = self.case(self.demand_kva[periods], Envelope(np.inf + 0 * high, 0 * high, low, high))
        return replace(case, shed_kw=np.minimum(reserve_kw[periods], self.most_kw[periods]))

    def dispatched(self, days_kw: Floats, reserve_kw: Floats) -> list[Dispatch]:
        """Each day's second stage, with perfect information."""
        return [self.recourse.solve(self.calibrated, self.day(day, reserve_kw)) for day in days_kw]

    def per_kw(self, dispatch: Dispatch, recourse: Recourse) -> Floats:
        """The cost of one more kW of each station's demand."""
        hours = recourse.hours[:, None]
        per_kwh = recourse.prices.delay * hours + dispatch.low_usd - dispatch.high_usd
        return hours * per_kwh[::-1].cumsum(axis=0)[::-1]

    def fails(self, dispatch: Dispatch) -> bool:
        found = dispatch.decisions
        return bool(max(found.unmet_kw.max(initial=0), found.excess_percent.max()) > 1e-3)


class Reserves:
    """The first stage, for column-and-constraint generation."""

    def __init__(self, days: Aggregators) -> None:
        self._flows, self._recourse = days.calibrated, days.recourse.since(0)
        self._usd, self.start = days.reserve_usd.ravel(), days.most_kw.ravel()

    def add_to(self, master: Program) -> Expression:
        reserve_kw = master.variables("reserve kW", 0, self.start)
        master.cost("reserves", self._usd * reserve_kw)
        return reserve_kw

    def first_cost(self, chosen: Floats) -> float:
        return float(self._usd @ chosen)

    def dispatches(self, chosen: Floats, cases: Sequence[Case]) -> list[Dispatch]:
        recourse, reserve_kw = self._recourse.since(0), chosen.reshape(len(self._flows), -1).clip(0)
        return [recourse.solve(self._flows, replace(case, shed_kw=reserve_kw)) for case in cases]

    def cuts(self, chosen: Floats, days: Sequence[tuple[Case, Dispatch]]) -> list[Floats]:
        return [dispatch.reduced_usd.shed_kw.clip(max=0).ravel() for _, dispatch in days]
