"""Fits the figures of `FittedLoad`."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np

from scenarios.profiles.fitting.memory import variance_shares
from scenarios.profiles.load import FittedLoad
from scenarios.profiles.year import DAY_MINUTES, REFERENCE_YEAR, consecutive, day_of_year, season_weights

# Half-monthly knots follow sunset, which moves the evening peak by up to half an hour in that time.
SEASON_KNOTS = 24
SPREAD_KNOTS = 12
MEMORIES_MINUTES = (10, 60, 360, 2880)
LAGS_MINUTES = (10, 20, 30, 60, 120, 240, 480, 720, 1440, 2880)


def fit_load(dates: Sequence[datetime.date], load: np.ndarray) -> dict[str, Any]:
    """From `load` [date, interval], positive and in any unit, on ascending dates all around the year."""
    interval_minutes = DAY_MINUTES // load.shape[1]
    log_load = np.log(load)
    season = np.array([season_weights(day_of_year(date), SEASON_KNOTS) for date in dates])
    weekday = np.eye(7)[[date.weekday() for date in dates]]
    design = np.hstack([season, weekday - 1 / 7])
    inverse = np.linalg.pinv(design)
    effects = inverse @ log_load
    # Residuals are smaller on the days that were fitted than on others, by each day's leverage.
    leverage = np.einsum("dk,kd->d", design, inverse)
    residual = (log_load - design @ effects) / (1 - leverage)[:, None]

    nearness = np.array([season_weights(day_of_year(date), SPREAD_KNOTS) for date in dates])
    hourly_variance = (residual**2).reshape(len(dates), 24, -1).mean(axis=2)
    spread = np.sqrt(nearness.T @ hourly_variance / nearness.sum(axis=0)[:, None])

    noise = np.full(((dates[-1] - dates[0]).days + 1, load.shape[1]), np.nan)
    middles_hours = (np.arange(load.shape[1]) + 0.5) * interval_minutes / 60
    for date, row, hourly in zip(dates, residual, nearness @ spread, strict=True):
        noise[(date - dates[0]).days] = row / np.interp(middles_hours, np.arange(24) + 0.5, hourly, period=24)
    noise /= np.nanstd(noise)
    lags = [lag // interval_minutes for lag in LAGS_MINUTES if lag >= interval_minutes]

    figures = {
        "log_load_by_season": effects[:SEASON_KNOTS],
        "log_load_by_weekday": effects[SEASON_KNOTS:],
        "log_spread_by_season": spread,
        "noise_memories_minutes": MEMORIES_MINUTES,
        "noise_variance_shares": variance_shares(
            noise.reshape(1, -1), lags, MEMORIES_MINUTES, interval_minutes
        ),
    }
    model = FittedLoad(figures)
    log_peak = max(
        model.log_typical(date).max() for date in consecutive(datetime.date(REFERENCE_YEAR, 1, 1), 365)
    )
    return figures | {"log_load_by_season": effects[:SEASON_KNOTS] - log_peak}
