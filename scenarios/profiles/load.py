"""The bundled load profiles: a multiplier for all the loads of a feeder."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np

from scenarios.profiles.noise import correlated_noise, own_stream
from scenarios.profiles.year import (
    DAY_MINUTES,
    LEAD_MINUTES,
    AnyDate,
    consecutive,
    day_of_year,
    days_spanned,
    season_weights,
    step_means,
)

# Half the step of the record. Load is drawn this far apart, and runs straight in between.
KNOT_MINUTES = 5
_BETWEEN_KNOTS = (np.array([np.arange(KNOT_MINUTES)[::-1], np.arange(KNOT_MINUTES)]) + 0.5) / KNOT_MINUTES


class Constant(AnyDate):
    """The same value at every minute: flat load, or no sun."""

    def __init__(self, value: float) -> None:
        self.value = value

    def draw(
        self, rng: np.random.Generator, date: datetime.date, minutes: np.ndarray, step_minutes: int
    ) -> np.ndarray:
        return np.full(len(minutes), self.value)


class FittedLoad(AnyDate):
    """log load = season(date, time) + weekday(date, time) + spread(date, time) × noise.

    The noise has unit variance and is a sum of series whose memories run from minutes to days.
    """

    def __init__(self, figures: Mapping[str, Any]) -> None:
        self._season = _at_knots(figures["log_load_by_season"])
        self._weekday = _at_knots(figures["log_load_by_weekday"])
        self._spread = _at_knots(figures["log_spread_by_season"])
        self._memories = tuple(minutes / KNOT_MINUTES for minutes in figures["noise_memories_minutes"])
        self._noise_weights = np.sqrt(figures["noise_variance_shares"])

    def log_typical(self, date: datetime.date) -> np.ndarray:
        """The logarithm [minute] of the date's load without noise."""
        knots = self._log_typical_knots(date)
        return _by_minute(np.append(knots[-1], knots))

    def _log_typical_knots(self, date: datetime.date) -> np.ndarray:
        season = season_weights(day_of_year(date), len(self._season)) @ self._season
        return season + self._weekday[date.weekday()]

    def draw(
        self, rng: np.random.Generator, date: datetime.date, minutes: np.ndarray, step_minutes: int
    ) -> np.ndarray:
        rng = own_stream(rng)
        state = rng.standard_normal(len(self._memories))
        log_load = []
        for day in consecutive(date - datetime.timedelta(1), days_spanned(minutes, step_minutes) + 1):
            count = LEAD_MINUTES // KNOT_MINUTES + 1 if day < date else DAY_MINUTES // KNOT_MINUTES
            noise = correlated_noise(rng, self._memories, state, count)
            state = noise[:, -1]
            spread = season_weights(day_of_year(day), len(self._spread)) @ self._spread[:, -count:]
            log_load.append(self._log_typical_knots(day)[-count:] + spread * (self._noise_weights @ noise))
        return step_means(_by_minute(np.exp(np.concatenate(log_load))), minutes, step_minutes)


def _at_knots(table: list[list[float]]) -> np.ndarray:
    """[row, equal part of the day] to [row, knot], through the middle of each part. The last is at 24:00."""
    parts = len(table[0])
    middles = (np.arange(parts) + 0.5) * DAY_MINUTES / parts
    knots = np.arange(0, DAY_MINUTES, KNOT_MINUTES) + KNOT_MINUTES
    return np.array([np.interp(knots, middles, row, period=DAY_MINUTES) for row in table])


def _by_minute(knots: np.ndarray) -> np.ndarray:
    """Means [minute] of the straight lines from the first knot to the last."""
    return (np.column_stack([knots[:-1], knots[1:]]) @ _BETWEEN_KNOTS).ravel()
