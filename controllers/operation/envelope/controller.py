"""`envelope`: the hourly optimiser, with a cap on every charger."""

from typing import Any

import numpy as np

from controllers.context import Context
from controllers.formulation.devices.caps import ChargerCaps
from controllers.formulation.network import PERCENT
from controllers.formulation.relaxation.lexicographic import NEGLIGIBLE_CURRENT, NEGLIGIBLE_VOLTAGE
from controllers.interface import Controller, Droop, Observation, Setpoints
from controllers.operation.envelope.problem import Envelope, EnvelopeProblem
from controllers.operation.hourly.problem import Problem, hourly_devices
from controllers.uncertainty.forecasts import ForecastScenarios
from controllers.uncertainty.risk import risk_model
from feeders.errors import InputError, JobError, some
from feeders.model.ports import Floats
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
        allowed = np.maximum(allowed, (NEGLIGIBLE_VOLTAGE, NEGLIGIBLE_CURRENT))
        self._allowance = np.repeat(allowed, [2 * len(limits.terminals), len(limits.conductors)])
        self._norms: Floats | None = None
        self.last: Envelope | None = None
        """The latest envelope that was found."""
        self._caps_kw: list[Floats] = []
        self._below_floor = self._unfit = 0

    def dispatch(self, obs: Observation) -> Setpoints:
        """If no envelope can be found, every charger is stopped: the last caps were for another hour."""
        context, minute = self.context, obs.minute
        forecast = self._forecast(obs)
        hours = len(forecast.forecast_kva) * context.time.step_minutes / 60
        caps = ChargerCaps(context, obs.vehicles, minute, hours, self.table.floor_kw)
        held_kwh = np.array([obs.storage_kwh[name] for name in context.storage.names])
        standing, kvar = (
            context.positions(obs.taps, obs.capacitors),
            self.last.decision["kvar"] if self.last else 0.0,
        )
        devices = hourly_devices(context, forecast, self.risk, standing, minute, held_kwh, kvar)
        most_kw = context.at_sites(caps.by_site(caps.upper))
        try:
            problem = Problem(devices.decision(devices.resting), forecast, self.risk, self._norms, most_kw)
            self._norms = problem.norms
            self.last = found = EnvelopeProblem(problem, forecast, caps, self._allowance).solve()
        except JobError as error:
            self._caps_kw.append(caps.lower)
            self._below_floor += 1
            fields: dict[str, Any] = caps.setpoints(caps.lower)
            return Setpoints(**fields, degraded=f"no envelope, so every charger is stopped: {error}")
        self._caps_kw.append(found.cap_kw)
        droop = {}
        if found.centres_pu is not None:
            droop = {
                name: Droop(centre_pu=found.centres_pu[x]) for name, x in context.inverters.members.items()
            }
        reasons = self._shortcomings(problem, caps, found)
        return found.decision.setpoints(
            **caps.setpoints(found.cap_kw), droop=droop, degraded="; ".join(reasons)
        )

    def finish(self, obs: Observation) -> dict[str, Any]:
        caps_kw = np.array(self._caps_kw)
        return {
            "mean_cap_kw": caps_kw.mean(),
            "lowest_mean_cap_kw": caps_kw.mean(axis=0).min(),
            "periods_below_floor": self._below_floor,
            "periods_on_allowance": self._unfit,
            "caps_kw": caps_kw.round(2),
        }

    def _forecast(self, obs: Observation) -> ForecastScenarios:
        """The training days are scaled to the measured load only where that brings their peaks together.

        The load of a few homes in one step says little of the next hour, and scaling by it adds noise.
        """
        context, loads = self.context, self.context.network.load_ports

        def spread(forecast: ForecastScenarios) -> float:
            peak_kw = forecast.samples_kva.real[..., loads].sum(axis=-1).max(axis=1)
            return float(peak_kw.std() / max(peak_kw.mean(), 1e-9))

        levels_kw = (obs.load_kw, None) if context.options.feedback else (None,)
        return min((context.outlook(obs.minute, kw, self.samples, False) for kw in levels_kw), key=spread)

    def _shortcomings(self, problem: Problem, caps: ChargerCaps, found: Envelope) -> list[str]:
        names, limit, reasons = self.context.limits.names, problem.limits.limit, []
        short = np.flatnonzero(found.cap_kw < caps.floor_kw - 1e-3)
        if len(short):
            self._below_floor += 1
            reasons.append(f"the floor does not fit at {some([caps.label(k) for k in short], 'charger')}")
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
        if problem.timed_out:
            reasons.append("the solver ran out of time, and its best solution was used")
        return reasons
