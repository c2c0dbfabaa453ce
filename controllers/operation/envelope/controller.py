"""`envelope`: the hourly optimiser, with a cap on every charger."""

from typing import Any

import numpy as np

from controllers.context import DEFAULT_SAMPLES, Context
from controllers.formulation.devices.block import Devices
from controllers.formulation.devices.caps import ChargerCaps
from controllers.formulation.network import PERCENT
from controllers.formulation.relaxation.lexicographic import NEGLIGIBLE_CURRENT, NEGLIGIBLE_VOLTAGE
from controllers.interface import Controller, Droop, Fallback, Observation, Setpoints
from controllers.operation.envelope.default_caps import default_caps_kw
from controllers.operation.envelope.memory import Period, memory_of
from controllers.operation.envelope.metered import metered_outlook, overload_alone
from controllers.operation.envelope.problem import Envelope, find_room
from controllers.operation.hourly.problem import Problem, hourly_devices
from controllers.uncertainty.forecasts import ForecastScenarios
from controllers.uncertainty.risk import risk_model
from feeders.errors import InputError, JobError, some
from feeders.model.ports import Bools, Floats
from feeders.powerflow.network import Positions
from scenarios.schema.method_tables import EnvelopeTable


class OperatingEnvelope(Controller):
    """It learns from days with no charger, so it needs no threat. It has no schedule: caps follow need."""

    def reset(self, context: Context) -> None:
        if not len(context.poles.kw):
            raise InputError("envelope caps chargers, and there is none. Add [[homes]] or a [[station]].")
        self.context = context = context.without_chargers()
        options, limits = context.options, context.limits
        self.table = options.envelope or EnvelopeTable()
        self.risk = risk_model(self.table.risk_model, options, lambda: context.port_sizes_kva)
        self.samples = options.samples or self.risk.default_samples
        self.movable = context.movable  # refuses an unknown name in `fixed_settings` before the day begins
        judged = context.limits_table
        allowed = (PERCENT * judged.allowance_pu, judged.allowance_percent)
        if judged.existing == "count":
            allowed = (0.0, 0.0)
        least = np.maximum(allowed, (NEGLIGIBLE_VOLTAGE, NEGLIGIBLE_CURRENT))
        self._allowance = np.repeat(least, [2 * len(limits.terminals), len(limits.conductors)])
        self._memory = memory_of(context)
        if self._memory.arrivals is None:
            self._memory.arrivals = self._arrivals_by_period()
        self._arrivals = self._memory.arrivals
        if self._memory.default_kw is None:
            self._memory.default_kw = self._default_caps_kw()
        self._default_kw = self._memory.default_kw
        self._norms: Floats | None = None
        self._eased = np.zeros(len(limits.names))
        self.last: Envelope | None = None
        """The latest envelope that was found."""
        self._caps_kw: list[Floats] = []
        self._below_floor = self._unfit = 0

    def commission(self) -> Setpoints:
        return Setpoints(charger_limit_kw=self._for_all(0.0).by_charger(self._default_kw))

    def dispatch(self, obs: Observation) -> Setpoints:
        """If no envelope can be found, every charger is stopped: the last caps were for another hour."""
        context, minute = self.context, obs.minute
        steps = context.time.periods[minute // context.time.dispatch_minutes]
        hours = (steps.stop - steps.start) * context.time.step_minutes / 60
        arriving = self._arrivals[minute // context.time.dispatch_minutes]
        caps = ChargerCaps(context, obs.vehicles, minute, hours, self.table.floor_kw, arriving)
        if (deaf := self._deaf(obs)).any():
            caps.reserve(deaf, self._default_kw)
        try:
            period = self._period(obs, caps)
            self.last = found = period.envelope(context, caps)
        except JobError as error:
            self._below_floor += 1
            fields = self._expiring(caps, caps.lower, steps)
            return Setpoints(**fields, degraded=f"no envelope, so every charger is stopped: {error}")
        droop = {}
        if found.centres_pu is not None:
            droop = {
                name: Droop(centre_pu=found.centres_pu[x]) for name, x in context.inverters.members.items()
            }
        reasons = self._shortcomings(period.room.problem, caps, found)
        return found.decision.setpoints(
            **self._expiring(caps, found.cap_kw, steps), droop=droop, degraded="; ".join(reasons)
        )

    def _expiring(self, caps: ChargerCaps, cap_kw: Floats, steps: slice) -> dict[str, Any]:
        """Caps hold for their period alone. One that is short of its floor does not then rise."""
        self._caps_kw.append(cap_kw)
        then_kw = np.where(cap_kw < caps.floor_kw, np.minimum(cap_kw, self._default_kw), self._default_kw)
        minute = steps.stop * self.context.time.step_minutes
        fallback = {name: Fallback(minute, kw) for name, kw in caps.by_charger(then_kw).items()}
        return {**caps.setpoints(cap_kw), "charger_fallback": fallback}

    def _deaf(self, obs: Observation) -> Bools:
        """The chargers whose site has missed its latest two reports. They may be on their default caps."""
        context = self.context
        late = context.communications.delay_minutes + 2 * context.time.step_minutes
        ages = {**obs.age_minutes.get("station_kw", {}), **obs.age_minutes.get("service_kw", {})}
        if not ages:
            return np.zeros(len(context.poles.kw), bool)
        sites = [*context.meters.names["station_kw"], *context.meters.names["service_kw"]]
        return np.array([ages.get(name, 0) >= late for name in sites])[context.poles.site]

    def _for_all(self, floor_kw: float) -> ChargerCaps:
        """With a floor at every charger, and no vehicle."""
        context = self.context
        return ChargerCaps(context, (), 0, 1.0, floor_kw, np.ones(len(context.poles.members)))

    def _default_caps_kw(self) -> Floats:
        if self.table.fallback_kw is not None:
            return self._for_all(self.table.fallback_kw).floor_kw
        caps = self._for_all(self.table.floor_kw)
        return default_caps_kw(self.context, caps, self.risk, self.samples, self._allowance)

    def finish(self, obs: Observation) -> dict[str, Any]:
        caps_kw, time = np.array(self._caps_kw), self.context.time
        return {
            "mean_cap_kw": caps_kw.mean(),
            "lowest_mean_cap_kw": caps_kw.mean(axis=0).min(),
            "mean_fallback_kw": self._default_kw.mean(),
            "periods_below_floor": self._below_floor,
            "periods_on_allowance": self._unfit,
            "caps_kw": np.floor(1000 * caps_kw) / 1000,
            "period_edges_minute": [*(x.start * time.step_minutes for x in time.periods), obs.minute],
        }

    def _period(self, obs: Observation, caps: ChargerCaps) -> Period:
        """Its room owes nothing to the vehicles, so on a small feeder another day can often use it again."""
        context, (read, forecast) = self.context, self._forecast(obs)
        held_kwh = context.held_kwh(obs)
        standing = context.positions(obs.taps, obs.capacitors)
        measured = (read, self._eased.tobytes(), standing, held_kwh.tobytes())
        period = self._memory.periods.get(obs.minute)
        if period is None or period.measured != measured:
            devices = self._devices(forecast, standing, obs.minute, held_kwh)
            room = find_room(devices, caps, forecast, self.risk, self._allowance, self._eased, self._norms)
            period, self._norms = Period(measured, room), room.problem.norms
            self._memory.keep(obs.minute, period)
        return period

    def _devices(
        self, forecast: ForecastScenarios, standing: Positions, minute: int, held_kwh: Floats
    ) -> Devices:
        return hourly_devices(
            self.context, forecast, self.risk, standing, minute, held_kwh, 0.0, self.table.dispatch_pv
        )

    def _forecast(self, obs: Observation) -> tuple[float | bytes | None, ForecastScenarios]:
        """The training days follow each load's meter, or the total, only where that brings them together.

        The load of a few homes in one step says little of the next hour, and scaling by it adds noise.
        """
        context, loads = self.context, self.context.network.load_ports
        if context.options.feedback and (metered := metered_outlook(context, obs, self.samples)):
            self._eased = np.maximum(self._eased, overload_alone(context, obs))
            return np.asarray(obs.load_levels).tobytes(), metered

        def spread(choice: tuple[float | None, ForecastScenarios]) -> float:
            peak_kw = choice[1].samples_kva.real[..., loads].sum(axis=-1).max(axis=1)
            return float(peak_kw.std() / max(peak_kw.mean(), 1e-9))

        levels_kw = (None, obs.load_kw) if context.options.feedback else (None,)
        return min(
            ((kw, context.outlook(obs.minute, kw, self.samples, False)) for kw in levels_kw), key=spread
        )

    def _arrivals_by_period(self) -> Floats:
        """The vehicles that came to one charger on a mean training day; axes [period, station]."""
        context, days = self.context, min(self.samples, DEFAULT_SAMPLES)
        sessions, poles = context.stays(days), context.poles
        counts = np.zeros((len(context.time.periods), len(poles.members)))
        period = sessions.since // context.time.dispatch_minutes - 1  # taken over at the next dispatch
        within = (period >= 0) & (period < len(counts))
        np.add.at(counts, (period[within], poles.station[sessions.pole[within]]), 1)
        counts[-1] = counts[-2] if len(counts) > 1 else np.inf  # no dispatch follows the last period
        return np.asarray(
            counts.clip(0, days * len(poles.kw))
            / (days * np.maximum(poles.by_station(np.ones(len(poles.kw))), 1))
        )

    def _shortcomings(self, problem: Problem, caps: ChargerCaps, found: Envelope) -> list[str]:
        names, limit, reasons = self.context.limits.names, problem.limits.limit, []
        short = np.flatnonzero(found.cap_kw < caps.floor_kw - 1e-3)
        if len(short):
            self._below_floor += 1
            reasons.append(
                f"the floor does not fit at {some([caps.label(k) for k in short.tolist()], 'charger')}"
            )
            if len(found.binding):
                harm = found.harm / found.harm.max(axis=1, keepdims=True)
                causes = dict.fromkeys(names[k] for k in limit[found.binding[harm[:, short].argmax(axis=0)]])
                reasons[-1] += f", for {some(list(causes), 'limit')}"
        if len(found.unfit):
            self._unfit += 1
            unfit = list(dict.fromkeys(names[k] for k in limit[found.unfit]))
            reasons.append(
                f"the households' margin leaves chargers only the allowance at {some(unfit, 'limit')}"
            )
        if found.timed_out:
            reasons.append("the solver ran out of time, and its best solution was used")
        return reasons
