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
        self._season = _by_minute(figures["log_load_by_season"])
        self._weekday = _by_minute(figures["log_load_by_weekday"])
        self._spread = _by_minute(figures["log_spread_by_season"])
        self._memories_minutes = tuple(figures["noise_memories_minutes"])
        self._noise_weights = np.sqrt(figures["noise_variance_shares"])

    def log_typical(self, date: datetime.date) -> np.ndarray:
        """The logarithm [minute] of the date's load without noise."""
        return (
            season_weights(day_of_year(date), len(self._season)) @ self._season
            + self._weekday[date.weekday()]
        )

    def draw(
        self, rng: np.random.Generator, date: datetime.date, minutes: np.ndarray, step_minutes: int
    ) -> np.ndarray:
        rng = own_stream(rng)
        state = rng.standard_normal(len(self._memories_minutes))
        log_load = []
        for day in consecutive(date - datetime.timedelta(1), days_spanned(minutes, step_minutes) + 1):
            count = LEAD_MINUTES if day < date else DAY_MINUTES
            noise = correlated_noise(rng, self._memories_minutes, state, count)
            state = noise[:, -1]
            spread = season_weights(day_of_year(day), len(self._spread)) @ self._spread[:, -count:]
            log_load.append(self.log_typical(day)[-count:] + spread * (self._noise_weights @ noise))
        return step_means(np.exp(np.concatenate(log_load)), minutes, step_minutes)


def _by_minute(table: list[list[float]]) -> np.ndarray:
    """[row, equal part of the day] to [row, minute], through the middle of each part."""
    parts = len(table[0])
    middles = (np.arange(parts) + 0.5) * DAY_MINUTES / parts
    return np.array(
        [np.interp(np.arange(DAY_MINUTES) + 0.5, middles, row, period=DAY_MINUTES) for row in table]
    )
