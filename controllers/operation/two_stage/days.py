"""The training days as the second stage meets them, and the feeder's flows on their forecast."""

from dataclasses import replace
from functools import cached_property, reduce
from operator import add

import numpy as np

from controllers.context import Context
from controllers.operation.two_stage.flows import Flows, Slopes, calibrate
from controllers.operation.two_stage.recourse import Case, Prices, Recourse
from feeders.errors import InputError
from feeders.model.limits import worst_percent
from feeders.model.ports import Complexes, Floats
from feeders.opendss.plant import settled_positions
from feeders.powerflow.network import Positions
from scenarios.charging.sessions import ChargingSessions, Envelope, every_dispatch
from scenarios.schema.method_tables import SecondStageTable, TwoStageTable

_HOUSEHOLDS_FIRST = 1 - 1e-4
"""Unmet charging is this much cheaper than shed load. At one price the solver would choose between them."""


class Periods:
    """What switching and reserves share."""

    recourse: Recourse

    def __init__(self, context: Context, table: SecondStageTable) -> None:
        self.context, self.table, time = context, table, context.time
        self.steps = time.periods
        self.begins, self.ends = np.array([(x.start, x.stop) for x in self.steps]).T * time.step_minutes
        self.hours: Floats = (self.ends - self.begins) / 60
        self.stations = context.spread([x.name for x in context.charger_groups])

    def means(self, values: np.ndarray) -> np.ndarray:
        """From axes [..., step, x] to [..., period, x]."""
        return np.stack([values[..., x, :].mean(axis=-2) for x in self.steps], axis=-2)

    def case(self, demand_kva: Complexes, vehicles: Envelope) -> Case:
        return self.recourse.case(demand_kva, vehicles, self.table.max_shed)

    def flows(self, switches: Positions, steps_kva: Complexes) -> list[Flows] | None:
        """Each period's, with the settings where their own controls settle; None if one diverges."""
        context, means = self.context, self.means(steps_kva)
        settings, peak = context.network.feeder.settings, int(means.real.sum(axis=1).argmax())
        held = {k: switches[k] for k, item in enumerate(settings) if item.kind == "switch"}
        states = [
            self._no_runaway(*x)
            for x in zip(settled_positions(context.network, held, means), means, strict=True)
        ]
        factor = getattr(self.table, "power_factor", None)
        slopes = Slopes(
            context, self.recourse.changes_kva, states[peak], means[peak], self.table.margin_percent, factor
        )
        found = [
            calibrate(context, slopes, x, steps_kva[steps])
            for x, steps in zip(states, self.steps, strict=True)
        ]
        return None if None in found else [x for x in found if x]

    def _no_runaway(self, positions: Positions, demand_kva: Complexes) -> Positions:
        """A regulator that is fed from behind runs to the end of its range. It may do better at neutral."""
        context = self.context
        placed = zip(context.network.feeder.settings, positions, strict=True)
        neutral = tuple(at * (x.kind != "tap" or x.lowest < at < x.highest) for x, at in placed)
        if neutral == positions:
            return positions
        return min(
            (positions, neutral),
            key=lambda x: worst_percent(context.limits, context.power_flow(demand_kva, x))[0],
        )


class VehicleDays(Periods):
    """Every vehicle is under control from the first dispatch after it plugs in."""

    table: TwoStageTable

    def __init__(self, context: Context, samples: int, losses: bool = False) -> None:
        super().__init__(context, context.options.two_stage or TwoStageTable())
        self.samples, self.sessions = samples, context.stays(samples)
        self.idle = every_dispatch(context.time, len(context.charger_groups))
        hourly = np.array(self.table.energy_usd_per_kwh or [context.options.energy_usd_per_kwh])
        minutes = np.arange(context.time.steps) * context.time.step_minutes
        self.step_usd: Floats = hourly[minutes // 60 % len(hourly)]
        energy, shed = self.means(self.step_usd[:, None])[:, 0] * (not losses), self.table.shed_usd_per_kwh
        prices = Prices(energy, shed, _HOUSEHOLDS_FIRST * shed, losses=float(losses))
        prices = replace(
            prices, imbalance=self.table.imbalance_usd_per_kwh, surplus_share=self.table.surplus_share
        )
        self.recourse = Recourse(context, self.hours, prices)
        self.forecast_kva = context.ahead(0, None, samples, False, self.idle).forecast_kva

    @cached_property
    def envelopes(self) -> list[Envelope]:
        return self.envelopes_of(self.sessions, self.samples)

    def envelopes_of(self, sessions: ChargingSessions, count: int) -> list[Envelope]:
        days = (sessions[sessions.day == day] for day in range(count))
        return [x.envelope(self.context.poles, self.begins, self.ends) for x in days]

    def refuse_cheap_imbalance(self) -> None:
        if (price := self.table.imbalance_usd_per_kwh) < (dearest := self.recourse.prices.energy.max()):
            raise InputError(
                f"controller.two_stage.imbalance_usd_per_kwh = {price:g} is below the day-ahead price of "
                f"{dearest:g}, so nothing would be bought ahead. Raise it."
            )

    def sampled(self) -> list[Case]:
        """With the threat in them."""
        demand = self.means(self.context.ahead(0, None, self.samples, True, self.idle).samples_kva)
        return [self.case(*day) for day in zip(demand, self.envelopes, strict=True)]

    def forecast(self) -> Case:
        return self.case(self.means(self.forecast_kva), reduce(add, self.envelopes) / self.samples)

    def evenly_kva(self) -> Complexes:
        """The forecast's steps, with each vehicle charging evenly through its session."""
        hours, low, _ = self.sessions.ranges(self.context.poles, self.begins, self.ends)
        kwh = hours * (low[:, -1].clip(0) / np.maximum(hours.sum(axis=1), 1e-9))[:, None]
        kva = (
            kwh.T
            @ self.stations[self.context.poles.station[self.sessions.pole]]
            / self.hours[:, None]
            / self.samples
        )
        return self.forecast_kva + np.repeat(kva, [x.stop - x.start for x in self.steps], axis=0)
