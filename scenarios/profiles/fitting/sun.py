"""Fits the figures of `FittedSun`."""

import dataclasses
import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import brentq, least_squares
from scipy.stats import norm, rankdata

from scenarios.profiles.clear_sky import ClearSky
from scenarios.profiles.fitting.memory import variance_shares
from scenarios.profiles.sun import QUARTER_MINUTES, QUARTERS, index_by_minute, part_of_day, season_of
from scenarios.profiles.year import day_of_year

SKIES = ("overcast", "cloudy", "broken", "fair", "clear")
PARTS_OF_DAY = 8
SCORES = np.linspace(-2.5, 2.5, 15)
MEMORIES_MINUTES = (10, 45, 180, 720)
LAGS_QUARTERS = (1, 2, 4, 8, 16)
# Below these clear-sky values the index says more about the horizon than about clouds.
DAWN_KW_M2 = 0.02
DAYLIGHT_KW_M2 = 0.2


def fit_sun(
    dates: Sequence[datetime.date], irradiance_kw_m2: np.ndarray, latitude_deg: float
) -> dict[str, Any]:
    """From irradiance [date, quarter hour] in standard time, on ascending dates all around the year."""
    clear_sky = _fit_clear_sky(dates, irradiance_kw_m2, latitude_deg)
    clear = np.array([clear_sky.on(date).reshape(QUARTERS, -1).mean(axis=1) for date in dates])
    index = np.where(clear > DAWN_KW_M2, irradiance_kw_m2 / np.maximum(clear, DAWN_KW_M2), np.nan)
    daylight_index = np.where(clear > DAYLIGHT_KW_M2, index, np.nan)
    highest_index = float(np.nanquantile(daylight_index, 0.999))
    sky = _kind_of_sky(irradiance_kw_m2.sum(axis=1) / clear.sum(axis=1), daylight_index)

    season = np.array([season_of(date) for date in dates])
    part = np.array([part_of_day(clear_sky, date, PARTS_OF_DAY) for date in dates])
    quantiles = np.empty((4, len(SKIES), PARTS_OF_DAY, len(SCORES)))
    score = np.full(index.shape, np.nan)
    for cell in np.ndindex(quantiles.shape[:3]):
        alike = (sky == cell[1])[:, None] & (part == cell[2]) & ~np.isnan(index)
        own = alike & (season == cell[0])[:, None]
        # A sky that is rare in a season borrows the whole year's days.
        sample = index[own if own.any(axis=1).sum() >= 5 else alike]
        quantiles[cell] = np.quantile(sample, norm.cdf(SCORES))
        score[own] = norm.ppf((rankdata(index[own]) - 0.5) / max(own.sum(), 1))
    score[np.isnan(daylight_index)] = np.nan

    memories = np.array(MEMORIES_MINUTES) / QUARTER_MINUTES
    month_shares, persistence = _sky_calendar(dates, sky)
    return {
        "clear_sky": dataclasses.asdict(clear_sky),
        "skies": SKIES,
        "sky_shares_by_month": month_shares,
        "sky_persistence": persistence,
        "normal_scores": SCORES,
        "index_quantiles": np.clip(quantiles, 0, highest_index),
        "noise_memories_minutes": MEMORIES_MINUTES,
        "noise_variance_shares": [
            variance_shares(score[sky == kind], LAGS_QUARTERS, memories.tolist())
            for kind in range(len(SKIES))
        ],
        "highest_index": highest_index,
        "flicker": _fit_flicker(daylight_index, highest_index),
    }


def _fit_clear_sky(dates: Sequence[datetime.date], measured: np.ndarray, latitude_deg: float) -> ClearSky:
    """Least squares on each month's smoothest half-days, which are the cloudless ones."""
    halves = measured.reshape(-1, QUARTERS // 2)
    roughness = np.abs(np.diff(halves, 2)).sum(axis=1) / np.maximum(halves.sum(axis=1), 1e-9) ** 2
    group = np.array([(2 * date.month, 2 * date.month + 1) for date in dates]).ravel()
    chosen = np.zeros(len(halves), dtype=bool)
    for members in (group == value for value in np.unique(group)):
        chosen[members] = roughness[members] <= np.quantile(roughness[members], 0.1)
    rows, quarters = np.nonzero(np.repeat(chosen, QUARTERS // 2).reshape(measured.shape) & (measured > 0))
    day = np.array([day_of_year(date) for date in dates])[rows]

    def misfit(values: np.ndarray) -> np.ndarray:
        sky = ClearSky(latitude_deg, *values)
        return sky.irradiance_kw_m2(day, (quarters + 0.5) * QUARTER_MINUTES) - measured[rows, quarters]

    start = [720, latitude_deg, 0, 1.1, 0, 0, 0.1, 0, 0, 0.1]
    fit = least_squares(misfit, start, x_scale="jac", loss="soft_l1", f_scale=0.02)
    return ClearSky(latitude_deg, *fit.x.tolist())


def _kind_of_sky(clearness: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Each day's place in SKIES: by its share of the clear-sky energy, and clear only if steady as well."""
    sky = np.digitize(clearness, [0.35, 0.65, 0.85])
    steady = np.nanmean(np.abs(np.diff(index)), axis=1) < 0.03
    return np.where((sky == 3) & steady, 4, sky)


def _sky_calendar(dates: Sequence[datetime.date], sky: np.ndarray) -> tuple[np.ndarray, float]:
    """Shares [month, sky], and the chance that a day keeps the sky of the day before."""
    month = np.array([date.month - 1 for date in dates])
    counts = np.zeros((12, len(SKIES)))
    np.add.at(counts, (month, sky), 1)
    # Two years give a month sixty days, so it leans a little on its neighbours.
    counts += 0.25 * (np.roll(counts, 1, axis=0) + np.roll(counts, -1, axis=0))
    shares = counts / counts.sum(axis=1, keepdims=True)
    follows = np.diff([date.toordinal() for date in dates]) == 1
    repeated = np.mean((sky[1:] == sky[:-1])[follows])
    by_chance = np.mean(shares[month[1:], sky[:-1]][follows])
    return shares, max(float((repeated - by_chance) / (1 - by_chance)), 0.0)


def _fit_flicker(index: np.ndarray, highest_index: float) -> float:
    """The flicker at which 5-minute changes continue the power law of the 15- and 30-minute ones."""

    def mean_change(values: np.ndarray, merged: int) -> float:
        return float(np.nanmean(np.abs(np.diff(values.reshape(len(values), -1, merged).mean(axis=2)))))

    exponent = np.log2(mean_change(index, 2) / mean_change(index, 1))
    target = mean_change(index, 1) * (5 / QUARTER_MINUTES) ** exponent
    night = np.repeat(np.isnan(index), QUARTER_MINUTES, axis=1)
    quarters = np.arange(QUARTERS)
    filled = [np.interp(quarters, quarters[~np.isnan(day)], day[~np.isnan(day)]) for day in index]

    def excess(flicker: float) -> float:
        rng = np.random.default_rng(0)  # the same noise at every trial keeps the root well defined
        by_minute = np.array([index_by_minute(rng, day, flicker, highest_index) for day in filled])
        return mean_change(np.where(night, np.nan, by_minute), 5) - target

    return float(brentq(excess, 0, 4, xtol=1e-3))
