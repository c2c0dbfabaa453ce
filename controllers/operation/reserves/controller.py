"""The controller `reserves`: at each step it sheds what was reserved, and only then caps the stations."""

from dataclasses import replace
from typing import Any

import numpy as np

from controllers.context import DEFAULT_SAMPLES, Context
from controllers.interface import Observation, Setpoints
from controllers.operation.reserves.aggregators import Aggregators
from controllers.operation.reserves.caps import CapProgram, Step
from controllers.operation.two_stage.real_time import SecondStage, refuse_other_periods
from feeders.errors import InputError, JobError, suggest
from feeders.model.ports import Floats
from scenarios.charging.sessions import ChargingSessions
from scenarios.days.samples import Idle

_FIRST_SHARE = 0.01
"""With `reserves_first`, shedding is priced at no more than this share of holding back."""


def _forecast(context: Context) -> tuple[Aggregators, Floats]:
    """The training days, and the mean kW of the vehicles that plug in during each step."""
    time, samples = context.time, min(context.options.samples or DEFAULT_SAMPLES, DEFAULT_SAMPLES)
    days, minutes = Aggregators(context, samples), range(0, time.steps * time.step_minutes, time.step_minutes)
    newcomers = context.days(samples, False, Idle(tuple(range(len(days.stations))), tuple(minutes)))
    return days, days.steps_kw(newcomers.station_kw).mean(axis=0)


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
        self._most_delayed_kwh, self._degraded, table = 0.0, False, self.days.table
        self.bill["reserve_usd"] = float((self.days.reserve_usd * self._reserve_kw).sum())
        most_usd = _FIRST_SHARE * self.days.recourse.prices.unmet if table.reserves_first else np.inf
        self._program = CapProgram(context, self.days, min(table.shed_usd_per_kwh, most_usd))

    def rates(self, obs: Observation) -> dict[str, float]:
        delayed_kwh = sum(obs.delayed_kwh.values())
        self._most_delayed_kwh = max(self._most_delayed_kwh, delayed_kwh)
        return {**super().rates(obs), "delay_usd": self.days.table.delay_usd_per_kwh * delayed_kwh}

    def dispatch(self, obs: Observation) -> Setpoints:
        self._degraded = False
        return self._decide(obs)

    def step(self, obs: Observation) -> Setpoints | None:
        setpoints = self._decide(obs) if obs.minute % self.context.time.dispatch_minutes else None
        super().step(obs)
        return setpoints

    def finish(self, obs: Observation) -> dict[str, Any]:
        """A vehicle whose stay was too short anyway is not billed."""
        super().step(obs)
        bill = {**self.bill, "unmet_usd": self.days.table.shed_usd_per_kwh * obs.caused_unmet_kwh}
        return {
            "cost_usd": sum(bill.values()),
            **bill,
            "caused_unmet_kwh": obs.caused_unmet_kwh,
            "most_delayed_kwh": self._most_delayed_kwh,
        }

    def _decide(self, obs: Observation) -> Setpoints:
        """A dispatch period counts as degraded once, however many of its steps are."""
        context, plugged = self.context, self.context.plugged(obs)
        within = obs.minute % context.time.dispatch_minutes // context.time.step_minutes
        step = Step(
            self.coming_kva(obs, self.days.forecast_kva)[within],
            context.positions(obs.taps, obs.capacitors, obs.switches),
            self._reserve_kw[obs.minute // context.time.dispatch_minutes],
            *self._wanted_kw(obs, plugged),
            self._hold_usd(obs, plugged),
        )
        try:
            found = self._program.decide(step)
            caps_kw = dict(zip(context.poles.members, found.charge_kw[0].tolist(), strict=True))
            setpoints = self.setpoints(found, station_limit_kw=caps_kw)
        except JobError as error:
            setpoints = Setpoints(degraded=f"no dispatch, so the last setpoints hold: {error}")
        said, self._degraded = self._degraded, self._degraded or bool(setpoints.degraded)
        return replace(setpoints, degraded="") if said else setpoints

    def _wanted_kw(self, obs: Observation, plugged: ChargingSessions) -> tuple[Floats, Floats]:
        """What the vehicles would take in this step with no cap, and the most that they could.

        Which of those on a tariff are due is not reported, so their station is taken to go on as it did.
        """
        context, days, poles, time = self.context, self.days, self.context.poles, self.context.time
        hours = np.minimum(plugged.until - obs.minute, time.step_minutes).clip(1) / 60
        each_kw = np.minimum(plugged.need_kwh.clip(0) / hours, poles.kw[plugged.pole])
        able_kw = np.bincount(poles.station[plugged.pole], each_kw, len(poles.members))
        newcomers_kw, t = (
            self._newcomers_kw[obs.minute // time.step_minutes],
            obs.minute // time.dispatch_minutes,
        )
        last_kw = [obs.station_intended_kw[x] - obs.storage_kw.get(x, 0.0) for x in poles.members]
        behind_kw = np.array([obs.delayed_kwh[x] for x in poles.members]) / days.hours[t]
        due_kw = np.minimum(np.maximum(days.usual_kw[t], last_kw) + behind_kw, able_kw)
        at_once = np.array([station.charging == "at-once" for station in context.charger_groups], bool)
        most_kw = np.minimum(able_kw + newcomers_kw, poles.by_station(poles.kw))
        return np.minimum(np.where(at_once, able_kw, due_kw) + newcomers_kw, most_kw), most_kw

    def _hold_usd(self, obs: Observation, plugged: ChargingSessions) -> Floats:
        """A vehicle at its pole's full power makes up for a kWh only once it would have been full.

        It waits until then, or leaves without it. A cap slows a station's vehicles alike, hence the mean.
        At the limit on delay, holding back is the last resort.
        """
        days, poles, table = self.days, self.context.poles, self.days.table
        count, last_resort = len(poles.members), days.recourse.prices.unmet
        if table.reserves_first:
            return np.full(count, last_resort)
        charging = plugged[plugged.need_kwh > 0]
        kw, station = poles.kw[charging.pole], poles.station[charging.pole]
        needs, stays = charging.need_kwh / kw, (charging.until - obs.minute) / 60
        usd = table.delay_usd_per_kwh * np.minimum(needs, stays) + table.shed_usd_per_kwh * (needs >= stays)
        mean_usd = np.bincount(station, kw * usd, count) / np.maximum(np.bincount(station, kw, count), 1e-9)
        most_kwh = table.max_delay * days.usual_kw[obs.minute // self.context.time.dispatch_minutes]
        return np.where([obs.delayed_kwh[x] for x in poles.members] < most_kwh, mean_usd, last_resort)
