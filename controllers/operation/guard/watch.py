"""The detector of `guard`: its two tests together, its alarms, and what could have passed them."""

from typing import Any

import numpy as np

from controllers.context import Context
from controllers.interface import Observation
from controllers.operation.guard.estimator import Estimate, Estimator
from controllers.operation.guard.freshness import Freshness
from controllers.operation.guard.schedules import ScheduleCheck
from feeders.model.ports import Floats
from feeders.powerflow.network import Readings
from scenarios.schema.fields import MINUTES_A_DAY
from scenarios.schema.method_tables import GuardTable
from scenarios.schema.telemetry_tables import MetersTable


class Watch:
    """Call `suspect_kw` once in each step. It moves nothing, so it also runs beside any other controller."""

    def __init__(self, context: Context, table: GuardTable) -> None:
        self._context = context
        chance = table.false_alarms_per_day * context.time.step_minutes / MINUTES_A_DAY / 2  # for each test
        self._schedules = ScheduleCheck(context, table, chance)
        self._estimator = (
            Estimator(context, chance) if table.state_estimation and len(context.poles.kw) else None
        )
        self.estimate: Estimate | None = None
        """The latest."""
        self.alarm_minutes: list[int] = []
        self.hideable_kw: dict[int, Floats] = {}
        """By minute and site, the largest added load that would pass: at each dispatch, and at bad steps."""
        self._counts = {"hidden_load_steps": 0, "unchecked_steps": 0, "misfit_steps": 0}

    def suspect_kw(self, obs: Observation) -> Floats:
        """Each site's power beyond its schedule; 0 where that could be noise."""
        suspect_kw = self._schedules.unscheduled_kw(obs)
        alarmed = suspect_kw[Freshness(self._context, obs).of_sites()].any()
        if estimate := self._estimate(obs):
            alarmed |= estimate.test.fails
            if estimate.hidden_kw.any():
                suspect_kw = np.where(
                    estimate.hidden_kw, self._beyond_kw(obs, estimate.hidden_kw), suspect_kw
                )
        if alarmed:
            self.alarm_minutes.append(obs.minute)
        return suspect_kw

    def readings(self, obs: Observation) -> Readings | None:
        """By which to judge the limits: the estimate, unless the meters are exact. None if all are stale."""
        context, fresh = self._context, Freshness(self._context, obs)
        heard = np.append(fresh.of("voltage_pu"), fresh.of("current_a"))
        exact = context.meters_table == MetersTable(loads=context.meters_table.loads) and heard.all()
        if self.estimate and self.estimate.fits and not exact:
            return self.estimate.readings
        return context.readings(obs) if heard.any() else None

    def figures(self) -> dict[str, Any]:
        totals = {minute: float(kw.sum()) for minute, kw in self.hideable_kw.items()}
        if not totals:
            return {"alarm_minutes": self.alarm_minutes}
        regular = [kw for minute, kw in totals.items() if minute % self._context.time.dispatch_minutes == 0]
        hidden = {"largest_hidden_kw": max(totals.values()), "median_hidden_kw": float(np.median(regular))}
        return {"alarm_minutes": self.alarm_minutes, **hidden, **self._counts}

    def _estimate(self, obs: Observation) -> Estimate | None:
        if self._estimator is None:
            return None
        self.estimate = estimate = self._estimator.estimate(obs)
        rating_kw = self._estimator.rating_kw
        if estimate is None:
            self._counts["unchecked_steps"] += 1
            self.hideable_kw[obs.minute] = rating_kw
            return None
        self._counts["hidden_load_steps"] += estimate.test.fails
        self._counts["misfit_steps"] += not estimate.fits
        if obs.minute % self._context.time.dispatch_minutes == 0 or not estimate.fits:
            self.hideable_kw[obs.minute] = estimate.test.largest_hidden_kw(rating_kw)
        return estimate

    def _beyond_kw(self, obs: Observation, hidden_kw: Floats) -> Floats:
        """The estimated power less the schedule, within what the site's chargers can draw."""
        context, battery_kw = self._context, np.zeros(len(hidden_kw))
        battery_kw[: len(context.stations)] = [obs.storage_kw.get(x.name, 0.0) for x in context.stations]
        intended_kw = context.site_kw(obs, intended=True) - battery_kw
        drawn_kw = context.site_kw(obs) + hidden_kw - battery_kw
        most_kw = context.poles.by_site(context.poles.kw)
        return np.asarray(np.clip(drawn_kw, np.minimum(intended_kw, 0), most_kw) - intended_kw)
