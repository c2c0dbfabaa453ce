"""Dispatches against the unscheduled power that the meters show or that the state estimator finds."""

from dataclasses import replace
from typing import Any

import numpy as np

from controllers.context import Context
from controllers.interface import Controller, Observation, Setpoints
from controllers.operation.guard.watch import Watch
from controllers.operation.hourly.volt_var import Dispatch, VoltVar
from controllers.uncertainty.forecasts import ForecastScenarios
from feeders.errors import JobError
from feeders.model.limits import HELD_PERCENT, worst_percent
from feeders.model.ports import Floats
from scenarios.schema.method_tables import GuardTable

_LET_THROUGH = (0.6, 0.3, 0.1)
"""Shares of an attack that a cap is tried at. None is 0, so that the meter still shows when it ends."""


class Guard(Controller):
    def reset(self, context: Context) -> None:
        self.context, self.table, self._optimiser = (
            context,
            context.options.guard or GuardTable(),
            VoltVar("dro"),
        )
        self._optimiser.reset(context)
        self._watch, sites = Watch(context, self.table), len(context.poles.site_starts)
        self._covered_kw = np.zeros((2, sites))
        """The least and the most unscheduled power that the dispatch in force allowed for."""
        self._withheld_kw = np.zeros(sites)
        """What the caps keep from the attack."""
        self._rationed = np.zeros(sites, bool)
        """The sites whose cap also holds back scheduled charging."""
        self._suspect_kw, self._counts = self._withheld_kw, {"extra_dispatches": 0, "capped_steps": 0}

    def dispatch(self, obs: Observation) -> Setpoints:
        self._suspect_kw = self._watch.suspect_kw(obs)
        return self._answer(obs)

    def step(self, obs: Observation) -> Setpoints | None:
        context, answer = self.context, None
        if obs.minute % context.time.dispatch_minutes:
            self._suspect_kw = suspect = self._watch.suspect_kw(obs)
            seen = self._watch.readings(obs)
            unsafe = seen is not None and worst_percent(context.limits, seen)[0] > HELD_PERCENT
            beyond = ((suspect < self._covered_kw[0]) | (suspect > self._covered_kw[1])).any()
            if beyond or unsafe or (self._withheld_kw[suspect <= 0] > 0).any():
                self._counts["extra_dispatches"] += 1
                answer = self._answer(obs)
        self._counts["capped_steps"] += bool(self._withheld_kw.any()) or bool(self._rationed.any())
        return answer

    def finish(self, obs: Observation) -> dict[str, Any]:
        return {**self._watch.figures(), **self._counts}

    def _answer(self, obs: Observation) -> Setpoints:
        """Taps, vars, curtailment and batteries come first. Caps are for what those cannot hold."""
        whole_kw = self._suspect_kw + self._withheld_kw * (self._suspect_kw > 0)
        total = self.context.poles.sites_by_station  # a cap is for a whole table of homes
        attacked, caps_kw = whole_kw > 0, np.full(len(self.context.poles.members), np.inf)
        expected, calm = (self._forecast(obs, threat) for threat in (True, False))
        try:
            found, let_kw = self._dispatch(obs, expected, calm, whole_kw), whole_kw
            for share in _LET_THROUGH if self.table.caps and attacked.any() else ():
                if self._holds(calm, found, let_kw):
                    break
                let_kw = np.where(attacked, share * whole_kw, whole_kw)
                found = self._dispatch(obs, expected, calm, let_kw)
                caps_kw = np.where(
                    total(attacked.astype(float)) > 0, total(let_kw + self._poles_intended_kw(obs)), np.inf
                )
        except JobError as error:
            return Setpoints(degraded=f"no dispatch, so the last setpoints hold: {error}")
        if self.table.caps and (whole_kw.any() or self._rationed.any()):
            share, able_kw = self._ration(obs, calm, found, whole_kw, let_kw)
            caps_kw = np.where(total(self._rationed.astype(float)) > 0, share * total(able_kw), caps_kw)
            let_kw = np.where(self._rationed & attacked, share * whole_kw, let_kw)
        self._optimiser.last, self._withheld_kw = found, whole_kw - let_kw
        threat_kw = self.context.by_site((expected.samples_kva - calm.samples_kva).real)
        self._covered_kw = np.stack([
            threat_kw.min(axis=(0, 1), initial=0) + np.minimum(let_kw, 0),
            threat_kw.max(axis=(0, 1), initial=0) + np.abs(let_kw),
        ]) * 1.1  # fmt: skip
        most_kw = self.context.poles.by_station(self.context.poles.kw)
        caps = [
            None if kw >= most else max(kw, 0.0) for kw, most in zip(caps_kw.tolist(), most_kw, strict=True)
        ]
        return replace(
            found.setpoints, station_limit_kw=dict(zip(self.context.poles.members, caps, strict=True))
        )

    def _ration(
        self, obs: Observation, calm: ForecastScenarios, found: Dispatch, whole_kw: Floats, let_kw: Floats
    ) -> tuple[float, Floats]:
        """The share that the feeder holds of what the chargers could draw at once, and that power by site.

        A surge is mostly backlog, which is scheduled power: no meter shows it as an attack. Homes are judged
        by their waiting vehicles. So are stations, once their schedule and the attack have been too much.
        """
        context, poles, plugged = self.context, self.context.poles, self.context.plugged(obs)
        waiting, intended_kw = plugged.pole[plugged.need_kwh > 0], self._poles_intended_kw(obs)
        able_kw = np.bincount(poles.site[waiting], poles.kw[waiting], len(whole_kw)).astype(float)
        able_kw = np.maximum(able_kw, whole_kw + intended_kw)
        at_home = np.arange(len(whole_kw)) >= len(context.stations)
        in_doubt = (whole_kw != 0) | self._rationed
        sites = at_home & in_doubt[at_home].any()
        if self._rationed[~at_home].any() or (
            in_doubt[~at_home].any() and not self._holds(calm, found, np.maximum(let_kw, 0) * ~at_home)
        ):
            sites |= ~at_home & in_doubt
        forecast_kw, share = context.by_site(calm.forecast_kva.real), 1.0
        for share in (1.0, *_LET_THROUGH) if sites.any() else ():
            if self._holds(calm, found, np.where(sites, share * able_kw - forecast_kw, let_kw)):
                break
        self._rationed = sites & (share < 1)
        return share, able_kw

    def _holds(self, calm: ForecastScenarios, found: Dispatch, attack_kw: Floats) -> bool:
        """Whether the dispatch keeps the limits on the forecast, with the attack on top."""
        demand = found.decision.applied(calm.forecast_kva + self.context.at_sites(attack_kw))
        worst = worst_percent(self.context.limits, self.context.power_flow(demand, found.decision.positions))
        return bool(worst.max() <= HELD_PERCENT)

    def _forecast(self, obs: Observation, threat: bool) -> ForecastScenarios:
        """The rest of this period. An attack leaves a backlog, so it then takes the measured schedules."""
        context = self.context
        whole = context.outlook(obs.minute, obs.load_kw if context.options.feedback else None, None, threat)
        left = -(obs.minute % -context.time.dispatch_minutes) // context.time.step_minutes or None
        samples = whole.samples_kva[:, :left]
        if self._suspect_kw.any() or obs.minute % context.time.dispatch_minutes:
            row = obs.minute // context.time.step_minutes
            usual_kw, count = context.days(None, False).station_kw[:, row].mean(axis=0), len(context.stations)
            usual_kw[:count] -= context.storage.scheduled_kw[row] @ context.storage.at_stations[:, :count]
            samples = samples + context.at_sites(self._poles_intended_kw(obs) - usual_kw)
        return ForecastScenarios(samples, whole.pv_ports)

    def _dispatch(
        self, obs: Observation, expected: ForecastScenarios, calm: ForecastScenarios, attack_kw: Floats
    ) -> Dispatch:
        """What the meters show comes before a threat that is only feared, and may never come.

        Where the margins do not fit, the release of charging that is held off is left to the caps.
        """
        found = self._optimise(obs, expected, attack_kw, [0 * attack_kw, np.abs(attack_kw)])
        is_held_off = self.table.caps and (attack_kw < 0).any()
        if (found.setpoints.degraded and is_held_off) or not self._holds(calm, found, attack_kw):
            either = np.concatenate([expected.samples_kva, calm.samples_kva], axis=1)
            seen = ForecastScenarios(either, expected.pv_ports, calm.forecast_kva)
            ended_kw = np.minimum(attack_kw, 0) if is_held_off else 0 * attack_kw
            return self._optimise(obs, seen, attack_kw, [ended_kw])
        return found

    def _optimise(
        self, obs: Observation, forecast: ForecastScenarios, attack_kw: Floats, others_kw: list[Floats]
    ) -> Dispatch:
        """Within each sample the attack may go on, or take any of the other courses."""
        context, samples = self.context, forecast.samples_kva
        if attack_kw.any():
            courses = context.at_sites(np.unique([attack_kw, *others_kw], axis=0))
            samples = np.concatenate([samples + course for course in courses], axis=1)
            forecast = ForecastScenarios(
                samples, forecast.pv_ports, forecast.forecast_kva + self.context.at_sites(attack_kw)
            )
        held_kwh = context.held_kwh(obs)
        standing = context.positions(obs.taps, obs.capacitors, obs.switches)
        return self._optimiser.optimise(forecast, standing, obs.minute, held_kwh)

    def _poles_intended_kw(self, obs: Observation) -> Floats:
        site_kw, stations = self.context.site_kw(obs, intended=True), self.context.stations
        site_kw[: len(stations)] -= [obs.storage_kw.get(x.name, 0.0) for x in stations]
        return site_kw
