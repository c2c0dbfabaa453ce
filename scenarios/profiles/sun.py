"""The bundled sun: a clear sky, dimmed by the day's clouds."""

import datetime
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from scenarios.profiles.clear_sky import ClearSky
from scenarios.profiles.noise import correlated_noise, own_stream
from scenarios.profiles.year import DAY_MINUTES, LEAD_MINUTES, AnyDate, consecutive, days_spanned, step_means

QUARTER_MINUTES = 15
QUARTERS = DAY_MINUTES // QUARTER_MINUTES
# The shadow of a small cloud passes in a few minutes. A 15-minute record cannot show this, so it is assumed.
FLICKER_MEMORY_MINUTES = 4.0
_FROM_MIDDLE = (np.arange(QUARTER_MINUTES) + 0.5) / QUARTER_MINUTES - 0.5
# The shares [minute, 2] of the jumps before and after a quarter that join its middle to its neighbours'.
_RAMPS = np.column_stack([np.minimum(_FROM_MIDDLE, 0), np.maximum(_FROM_MIDDLE, 0)])


class FittedSun(AnyDate):
    """Irradiance = clear sky × clear-sky index, with the index drawn in three stages.

    1. The kind of sky for the day, by month and by the day before.
    2. The index of each quarter hour: correlated normal scores, mapped to the measured quantiles for that
       kind of sky, season and part of the day (a Gaussian copula).
    3. Flicker within the quarter hour, as strong as the index is unsteady around it.
    """

    def __init__(self, figures: Mapping[str, Any]) -> None:
        self.clear_sky = ClearSky(**figures["clear_sky"])
        self._cumulative_shares = np.cumsum(figures["sky_shares_by_month"], axis=1)  # [month, sky]
        self._sky_persistence = figures["sky_persistence"]
        self._scores = np.array(figures["normal_scores"])
        self._index = np.array(figures["index_quantiles"])  # [season, sky, part of the day, score]
        self._memories = tuple(np.array(figures["noise_memories_minutes"]) / QUARTER_MINUTES)
        self._noise_weights = np.sqrt(figures["noise_variance_shares"])  # [sky, memory]
        self._flicker = figures["flicker"]
        self._highest_index = figures["highest_index"]

    def draw(
        self, rng: np.random.Generator, date: datetime.date, minutes: np.ndarray, step_minutes: int
    ) -> np.ndarray:
        rng = own_stream(rng)
        days, sky = [np.zeros(LEAD_MINUTES)], None
        for day in consecutive(date, days_spanned(minutes, step_minutes)):
            if sky is None or rng.random() >= self._sky_persistence:
                shares = self._cumulative_shares[day.month - 1]
                sky = int(shares.searchsorted(rng.random() * shares[-1]))
            index = self._quarter_index(rng, day, sky)
            by_minute = index_by_minute(rng, index, self._flicker, self._highest_index)
            days.append(self.clear_sky.on(day) * by_minute)
        return step_means(np.concatenate(days), minutes, step_minutes)

    def _quarter_index(self, rng: np.random.Generator, date: datetime.date, sky: int) -> np.ndarray:
        start = rng.standard_normal(len(self._memories))
        score = self._noise_weights[sky] @ correlated_noise(rng, self._memories, start, QUARTERS)
        table = self._index[season_of(date), sky]
        place = np.interp(score, self._scores, np.arange(len(self._scores)))
        below = np.minimum(place.astype(int), len(self._scores) - 2)
        part = part_of_day(self.clear_sky, date, len(table))
        low = table[part, below]
        return low + (place - below) * (table[part, below + 1] - low)


def season_of(date: datetime.date) -> int:
    """0 for December to February, up to 3 for September to November."""
    return date.month % 12 // 3


@lru_cache(maxsize=1024)
def part_of_day(sky: ClearSky, date: datetime.date, parts: int) -> np.ndarray:
    """Which of `parts` equal shares of the daylight each quarter hour lies in."""
    lit = np.flatnonzero(sky.on(date))
    share = ((np.arange(QUARTERS) + 0.5) * QUARTER_MINUTES - lit[0]) / len(lit)
    return np.clip(share * parts, 0, parts - 1).astype(int)


def index_by_minute(
    rng: np.random.Generator, index: np.ndarray, flicker: float, highest: float
) -> np.ndarray:
    """A clear-sky index [minute] whose quarter-hour means are `index` [quarter]."""
    padded = np.concatenate([index[:1], index, index[-1:]])
    jumps = padded[1:] - padded[:-1]
    unsteadiness = (np.abs(jumps[:-1]) + np.abs(jumps[1:])) / 2
    noise = correlated_noise(rng, (FLICKER_MEMORY_MINUTES,), rng.standard_normal(1), DAY_MINUTES)
    # [minute of the quarter, quarter], because NumPy is slow to reduce along a short last axis.
    swing = _RAMPS @ np.array([jumps[:-1], jumps[1:]])
    swing += flicker * unsteadiness * noise.reshape(QUARTERS, QUARTER_MINUTES).T
    swing -= swing.sum(axis=0) / QUARTER_MINUTES
    # Diffuse light remains in the deepest shadow, and a cloud's edge adds only so much. Narrowing the swings
    # to fit between the two keeps the mean, which clipping would not.
    up = np.maximum(highest - index, 0) / np.maximum(swing.max(axis=0), 1e-12)
    down = 0.8 * index / np.maximum(-swing.min(axis=0), 1e-12)
    return (index + np.minimum(np.minimum(up, down), 1) * swing).T.ravel()
