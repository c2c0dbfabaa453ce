"""Irradiance on a tilted plane under a cloudless sky."""

import datetime
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from scenarios.profiles.year import (
    DAY_MINUTES,
    LEAD_MINUTES,
    AnyDate,
    consecutive,
    day_of_year,
    days_spanned,
    step_means,
)


@dataclass(frozen=True)
class ClearSky(AnyDate):
    """G = beam × exp(-depth / cos z) × cos i + diffuse × sqrt(cos z), at zenith angle z and incidence i.

    The beam and the optical depth each follow one harmonic of the year. The few lines of solar geometry stand
    in for pvlib's, whose import takes longer than drawing a thousand days.
    """

    latitude_deg: float
    noon_minute: float
    tilt_deg: float
    west_of_south_deg: float
    beam_kw_m2: float
    beam_cos_kw_m2: float
    beam_sin_kw_m2: float
    depth: float
    depth_cos: float
    depth_sin: float
    diffuse_kw_m2: float

    def irradiance_kw_m2(self, day: np.ndarray | int, minute: np.ndarray) -> np.ndarray:
        """At a day of the year (from 0) and a minute of standard time, broadcast against each other."""
        year = 2 * np.pi * np.asarray(day) / 365
        cos1, sin1, cos2, sin2 = np.cos(year), np.sin(year), np.cos(2 * year), np.sin(2 * year)
        # Spencer's (1971) Fourier series, to the second harmonic.
        declination = 0.006918 - 0.399912 * cos1 + 0.070257 * sin1 - 0.006758 * cos2 + 0.000907 * sin2
        ahead_minutes = 229.18 * (0.001868 * cos1 - 0.032077 * sin1 - 0.014615 * cos2 - 0.040849 * sin2)
        hour_angle = (minute + ahead_minutes - self.noon_minute) * 2 * np.pi / DAY_MINUTES
        latitude, tilt, turn = np.radians([self.latitude_deg, self.tilt_deg, self.west_of_south_deg])

        to_equator, to_pole = np.cos(declination) * np.cos(hour_angle), np.sin(declination)
        up = np.cos(latitude) * to_equator + np.sin(latitude) * to_pole
        south = np.sin(latitude) * to_equator - np.cos(latitude) * to_pole
        west = np.cos(declination) * np.sin(hour_angle)
        facing = np.cos(tilt) * up + np.sin(tilt) * (np.cos(turn) * south + np.sin(turn) * west)

        beam = self.beam_kw_m2 + self.beam_cos_kw_m2 * cos1 + self.beam_sin_kw_m2 * sin1
        depth = np.abs(self.depth + self.depth_cos * cos1 + self.depth_sin * sin1)
        height = np.maximum(up, 1e-6)
        direct = beam * np.exp(-depth / height) * np.maximum(facing, 0)
        return np.where(up > 0, direct + self.diffuse_kw_m2 * np.sqrt(height), 0.0)

    def on(self, date: datetime.date) -> np.ndarray:
        """kW/m² [minute]; read-only."""
        return _day_kw_m2(self, day_of_year(date))

    def draw(
        self, rng: np.random.Generator, date: datetime.date, minutes: np.ndarray, step_minutes: int
    ) -> np.ndarray:
        days = [self.on(day) for day in consecutive(date, days_spanned(minutes, step_minutes))]
        return step_means(np.concatenate([np.zeros(LEAD_MINUTES), *days]), minutes, step_minutes)


@lru_cache(maxsize=365)
def _day_kw_m2(sky: ClearSky, day: int) -> np.ndarray:
    values = sky.irradiance_kw_m2(day, np.arange(DAY_MINUTES) + 0.5)
    values.flags.writeable = False
    return values
