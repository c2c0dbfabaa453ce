"""The first test of `guard`: each site's meter against its schedule."""

import zlib

import numpy as np
from scipy.special import ndtri

from controllers.context import Context
from controllers.interface import Observation
from feeders.model.ports import Floats
from scenarios.schema.method_tables import GuardTable


class ScheduleCheck:
    """`chance` is that of a false alarm in one step, at any site.

    Where `[meters]` states no noise, it gives the readings a noise of its own, and `table` sets the alarm.
    """

    def __init__(self, context: Context, table: GuardTable, chance: float) -> None:
        self._context, self._table, self._meters = context, table, context.meters_table
        self._spread_kw = table.meter_error * context.poles.by_site(context.poles.kw)
        self._sigmas = -ndtri(chance / 2 / max(len(self._spread_kw), 1))
        self._rng: np.random.Generator | None = None

    def unscheduled_kw(self, obs: Observation) -> Floats:
        """What each site's meter shows beyond its schedule; 0 where that could be noise."""
        intended_kw = self._context.site_kw(obs, intended=True)
        read_kw = self._context.site_kw(obs) - intended_kw
        if self._meters.power_noise_share or self._meters.voltage_noise_pu:
            alarm_kw = self._sigmas * self._meters.power_noise_share * np.abs(intended_kw)
        else:
            # The first measurement differs from day to day, and so gives each day its own noise.
            self._rng = self._rng or np.random.default_rng(zlib.crc32(f"{obs.substation_kw:.3f}".encode()))
            read_kw += self._rng.normal(0, self._spread_kw)
            alarm_kw = self._table.alarm_sigmas * self._spread_kw
        return np.where(np.abs(read_kw) > alarm_kw + 1e-6, read_kw, 0.0)
