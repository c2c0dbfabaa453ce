"""The bundled sun: a clear sky, dimmed by the day's clouds."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np

from scenarios.profiles.clear_sky import ClearSky
from scenarios.profiles.noise import correlated_noise, own_stream
from scenarios.profiles.year import DAY_MINUTES, LEAD_MINUTES, AnyDate, consecutive, days_spanned, step_means

QUARTER_MINUTES = 15
QUARTERS = DAY_MINUTES // QUARTER_MINUTES
# The shadow of a small cloud passes in a few minutes. A 15-minute record cannot show this, so it is assumed.
FLICKER_MEMORY_MINUTES = 4.0


class FittedSun(AnyDate):
    """Irradiance = clear sky × clear-sky index, with the index drawn in three stages.

    1. The kind of sky for the day, by month and by the day before.
    2. The index of each quarter hour: correlated normal scores, mapped to the measured quantiles for that
       kind of sky, season and part of the day (a Gaussian copula).
    3. Flicker within the quarter hour, as strong as the index is unsteady around it.
    """

    def __init__(self, figures: Mapping[str, Any]) -> None:
        self.clear_sky = ClearSky(**figures["clear_sky"])
        self._sky_shares = np.array(figures["sky_shares_by_month"])  # [month, sky]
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
                shares = np.cumsum(self._sky_shares[day.month - 1])
                sky = int(np.searchsorted(shares, rng.random() * shares[-1]))
            clear_kw_m2 = self.clear_sky.on(day)
            index = self._quarter_index(rng, season_of(day), sky, clear_kw_m2)
            days.append(clear_kw_m2 * index_by_minute(rng, index, self._flicker, self._highest_index))
        return step_means(np.concatenate(days), minutes, step_minutes)

    def _quarter_index(
        self, rng: np.random.Generator, season: int, sky: int, clear_kw_m2: np.ndarray
    ) -> np.ndarray:
        start = rng.standard_normal(len(self._memories))
        score = self._noise_weights[sky] @ correlated_noise(rng, self._memories, start, QUARTERS)
        table = self._index[season, sky]
        place = np.interp(score, self._scores, np.arange(len(self._scores)))
        below = np.minimum(place.astype(int), len(self._scores) - 2)
        part = part_of_day(clear_kw_m2, len(table))
        return table[part, below] + (place - below) * (table[part, below + 1] - table[part, below])


def season_of(date: datetime.date) -> int:
    """0 for December to February, up to 3 for September to November."""
    return date.month % 12 // 3


def part_of_day(clear_kw_m2: np.ndarray, parts: int) -> np.ndarray:
    """Which of `parts` equal shares of the daylight each quarter hour lies in, from a clear day [minute]."""
    lit = np.flatnonzero(clear_kw_m2)
    share = ((np.arange(QUARTERS) + 0.5) * QUARTER_MINUTES - lit[0]) / len(lit)
    return np.clip(share * parts, 0, parts - 1).astype(int)


def index_by_minute(
    rng: np.random.Generator, index: np.ndarray, flicker: float, highest: float
) -> np.ndarray:
    """A clear-sky index [minute] whose quarter-hour means are `index` [quarter]."""
    jumps = np.abs(np.diff(index, prepend=index[0], append=index[-1]))
    unsteadiness = np.repeat((jumps[:-1] + jumps[1:]) / 2, QUARTER_MINUTES)
    middles = (np.arange(QUARTERS) + 0.5) * QUARTER_MINUTES
    smooth = np.interp(np.arange(DAY_MINUTES) + 0.5, middles, index)
    noise = correlated_noise(rng, (FLICKER_MEMORY_MINUTES,), rng.standard_normal(1), DAY_MINUTES)[0]
    rough = (smooth + flicker * unsteadiness * noise).reshape(QUARTERS, QUARTER_MINUTES)
    rough += (index - rough.mean(axis=1))[:, None]
    # Diffuse light remains in the deepest shadow, and a cloud's edge adds only so much. Narrowing the swings
    # to fit between the two keeps the mean, which clipping would not.
    mean = index[:, None]
    swing = rough - mean
    room = np.where(swing > 0, np.maximum(highest - mean, 0), 0.8 * mean)
    scale = np.minimum((room / np.maximum(np.abs(swing), 1e-12)).min(axis=1), 1)
    return (mean + scale[:, None] * swing).ravel()
