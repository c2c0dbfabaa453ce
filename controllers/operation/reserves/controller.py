"""The controller `reserves`: it delays charging by capping the stations, and sheds only what was reserved."""

from contextlib import suppress
from typing import Any

import numpy as np

from controllers.context import DEFAULT_SAMPLES, Context
from controllers.interface import Observation, Setpoints
from controllers.operation.reserves.aggregators import Aggregators
from controllers.operation.two_stage.real_time import SecondStage, refuse_other_periods
from controllers.operation.two_stage.recourse import Case, Decisions
from feeders.errors import InputError, JobError, suggest
from feeders.model.ports import Complexes, Floats
from feeders.powerflow.network import Positions
from scenarios.charging.sessions import Envelope, every_dispatch

_HEADROOMS = (1, 0.5, 0.25, 0.1, 0.04)


def _forecast(context: Context) -> tuple[Aggregators, Floats]:
    """The training days, and the mean kW of the vehicles that plug in after each period's dispatch."""
    days = Aggregators(context, context.options.samples or DEFAULT_SAMPLES)
    newcomers = context.days(
        DEFAULT_SAMPLES, False, every_dispatch(context.time, len(context.charger_groups))
    )
    return days, days.poles_kw(newcomers).mean(axis=0)


class ReservesController(SecondStage):
    days: Aggregators

    def reset(self, context: Context) -> None:
        super().reset(context)
        (self.days, self._newcomers_kw), periods = self.prepared(_forecast), len(context.time.periods)
        self._reserve_kw, loads = np.zeros(self.days.most_kw.shape), context.shedding.names
        refuse_other_periods(context, self.days.table, "reserves")
        for name, values in self.days.table.reserve_kw.items():
            key_name = f"controller.reserves.reserve_kw.{name}"
            if name not in loads:
                raise InputError(f"{key_name}: the feeder has no such load. {suggest(name, loads)}")
            if len(values) < periods:
                raise InputError(f"{key_name} has {len(values)} periods, but the run has {periods}.")
            self._reserve_kw[:, loads[name]] = values[:periods]
        self._by_step: list[tuple[float, float]] = []
        self.bill["reserve_usd"] = float((self.days.reserve_usd * self._reserve_kw).sum())

    def rates(self, obs: Observation) -> dict[str, float]:
        self._by_step.append((obs.shed_kw, sum(obs.delayed_kwh.values())))
        return {**super().rates(obs), "delay_usd": self.days.table.delay_usd_per_kwh * self._by_step[-1][1]}

    def finish(self, obs: Observation) -> dict[str, Any]:
        return {**super().finish(obs), "most_delayed_kwh": max(kwh for _, kwh in self._by_step)}

    def dispatch(self, obs: Observation) -> Setpoints:
        context, days, t = self.context, self.days, obs.minute // self.context.time.dispatch_minutes
        positions = context.positions(obs.taps, obs.capacitors, obs.switches)
        wanted_kw, steps_kva = days.usual_kw.copy(), self.coming_kva(obs, days.forecast_kva)
        wanted_kw[t] = self._wanted_kw(obs, t)
        try:
            case = days.day(wanted_kw, self._reserve_kw, slice(t, None))
            found = self.solve(days.recourse.since(t), days.calibrated[t:], case, positions, steps_kva)
            decisions, caps_kw = self._with_headroom(t, found.decisions, positions, steps_kva)
        except JobError as error:
            return Setpoints(degraded=f"no dispatch, so the last setpoints hold: {error}")
        return self.setpoints(
            decisions, station_limit_kw=dict(zip(context.poles.members, caps_kw.tolist(), strict=True))
        )

    def _wanted_kw(self, obs: Observation, t: int) -> Floats:
        """What the vehicles would take in this period with no cap, the backlog included."""
        context, days = self.context, self.days
        plugged, hours = context.plugged(obs), days.hours[t]
        left = np.minimum((plugged.until - obs.minute) / 60, hours)
        kwh = np.minimum(plugged.need_kwh.clip(0), context.poles.kw[plugged.pole] * left)
        able_kw = np.bincount(context.poles.station[plugged.pole], kwh, len(context.charger_groups)) / hours
        usual_kw = days.usual_kw[t] + np.array(list(obs.delayed_kwh.values())) / hours
        at_once = np.array([station.charging == "at-once" for station in context.charger_groups], bool)
        able_kw = able_kw + self._newcomers_kw[t]
        return np.where(at_once, able_kw, np.minimum(usual_kw, able_kw))

    def _with_headroom(
        self, t: int, decisions: Decisions[Floats], positions: Positions, steps_kva: Complexes
    ) -> tuple[Decisions[Floats], Floats]:
        """The caps are as far above the planned powers as the limits allow, with no more shedding."""
        days, poles, now = self.days, self.context.poles, slice(t, t + 1)
        most_kw, no_vehicles = poles.by_station(poles.kw), Envelope(*np.zeros((4, 1, len(days.stations))))
        planned_kw = decisions.charge_kw[0].clip(0, most_kw)
        shed_kw, curtail_kw = decisions.shed_kw[:1].clip(0), decisions.curtail_kw[:1].clip(0)
        case = Case(days.demand_kva[now], no_vehicles, shed_kw, curtail_kw)
        for share in _HEADROOMS:
            caps_kw = planned_kw + share * (most_kw - planned_kw)
            either = np.concatenate([steps_kva, steps_kva + caps_kw @ days.stations])
            with suppress(JobError):
                found = self.solve(
                    days.recourse.since(t, t + 1), days.calibrated[now], case, positions, either
                )
                if not days.fails(found):
                    return found.decisions, caps_kw
        return decisions, planned_kw
