"""Fits each model to part of its record, and compares what it draws with the part that it did not see."""

import datetime
from pathlib import Path

import numpy as np
from scipy.stats import ks_2samp, spearmanr

from scenarios.profiles.arrivals import FittedArrivals
from scenarios.profiles.catalogue import ARRIVAL_PROFILES
from scenarios.profiles.fitting import records
from scenarios.profiles.fitting.arrivals import fit_arrivals
from scenarios.profiles.fitting.load import fit_load
from scenarios.profiles.fitting.sun import fit_sun
from scenarios.profiles.interface import Profile
from scenarios.profiles.load import FittedLoad
from scenarios.profiles.sun import FittedSun
from scenarios.profiles.year import DAY_MINUTES

# A pair is (drawn, measured).
Figures = dict[str, float | tuple[float, float]]


def held_out(data_folder: str | Path, seed: int = 0) -> dict[str, Figures]:
    folder, rng = Path(data_folder), np.random.default_rng(seed)
    return {
        "city": check_load(*records.city_load(folder), rng),
        "golden": check_sun(*records.golden_sun(folder), rng),
        **{name: check_arrivals(*records.charging_sessions(folder, name), rng) for name in ARRIVAL_PROFILES},
    }


def _draws(
    model: Profile, dates: list[datetime.date], step: int, repeats: int, rng: np.random.Generator
) -> np.ndarray:
    """[repeat, date, step]"""
    minutes = np.arange(0, DAY_MINUTES, step)
    return np.array([[model.draw(rng, date, minutes, step) for date in dates] for _ in range(repeats)])


def _mean_change(values: np.ndarray, lag: int) -> float:
    return float(np.abs(values[..., lag:] - values[..., :-lag]).mean())


def check_load(dates: list[datetime.date], load: np.ndarray, rng: np.random.Generator) -> Figures:
    """Holds out every fourth week: whole weeks, because a day resembles the one before it."""
    unseen = np.arange(len(dates)) // 7 % 4 == 2
    seen_dates, unseen_dates = (np.array(dates)[part].tolist() for part in (~unseen, unseen))
    model = FittedLoad(fit_load(seen_dates, load[~unseen]))
    step = DAY_MINUTES // load.shape[1]
    # The model is per unit of its peak; its scale, too, must come from the days that it saw.
    scale = np.exp(np.log(load[~unseen]).mean() - np.mean([model.log_typical(date) for date in seen_dates]))
    drawn, measured = scale * _draws(model, unseen_dates, step, 30, rng), load[unseen]
    typical = scale * np.exp(
        [model.log_typical(date).reshape(-1, step).mean(axis=1) for date in unseen_dates]
    )
    low, high = np.quantile(drawn, [0.05, 0.95], axis=0, method="weibull")
    drawn_rest, measured_rest = drawn / typical, measured / typical
    return {
        "unseen_days": len(unseen_dates),
        "energy_ratio": drawn.mean() / measured.mean(),
        "mean_error": np.abs(typical / measured - 1).mean(),
        "mean_error_of_one_curve": np.abs(load[~unseen].mean(axis=0) / measured - 1).mean(),
        "within_90_percent_band": np.mean((low <= measured) & (measured <= high)),
        "daily_energy_spread": (drawn_rest.mean(axis=-1).std(), measured_rest.mean(axis=-1).std()),
        "change_in_10_minutes": (
            _mean_change(drawn_rest, 10 // step),
            _mean_change(measured_rest, 10 // step),
        ),
        "change_in_an_hour": (_mean_change(drawn_rest, 60 // step), _mean_change(measured_rest, 60 // step)),
    }


def check_sun(dates: list[datetime.date], irradiance_kw_m2: np.ndarray, rng: np.random.Generator) -> Figures:
    """Fits the first year and holds out the second."""
    model = FittedSun(fit_sun(dates[:365], irradiance_kw_m2[:365], records.GOLDEN_LATITUDE_DEG))
    drawn, measured = _draws(model, dates[365:], 15, 5, rng), irradiance_kw_m2[365:]
    drawn_kwh, measured_kwh = drawn.sum(axis=-1) / 4, measured.sum(axis=-1) / 4
    return {
        "unseen_days": len(measured),
        "daily_kwh_m2": (drawn_kwh.mean(), measured_kwh.mean()),
        "daily_spread_kwh_m2": (drawn_kwh.std(), measured_kwh.std()),
        "daily_energy_distance": ks_2samp(drawn_kwh.ravel(), measured_kwh).statistic,
        "mean_day_error_kw_m2": np.abs(drawn.mean(axis=(0, 1)) - measured.mean(axis=0)).max(),
        "change_in_15_minutes_kw_m2": (_mean_change(drawn, 1), _mean_change(measured, 1)),
        "change_in_an_hour_kw_m2": (_mean_change(drawn, 4), _mean_change(measured, 4)),
        "large_change_kw_m2": (_large_change(drawn), _large_change(measured)),
    }


def _large_change(values: np.ndarray) -> float:
    return float(np.quantile(np.abs(np.diff(values)), 0.99))


def check_arrivals(
    arrival: np.ndarray, stay_minutes: np.ndarray, energy_kwh: np.ndarray, rng: np.random.Generator
) -> Figures:
    """Holds out every third week."""
    day = arrival.astype("datetime64[D]")
    unseen = day.astype(int) // 7 % 3 == 1
    model = FittedArrivals(fit_arrivals(arrival[~unseen], stay_minutes[~unseen], energy_kwh[~unseen]), 1)
    span = np.arange(day[0], day[-1] + 1)
    dates = span[span.astype(int) // 7 % 3 == 1].tolist()
    days = [model.draw(rng, date, 200) for date in dates]
    drawn = np.hstack([[day.arrival_minute, day.stay_minutes, day.energy_kwh] for day in days])
    measured = np.array([(arrival - day) // np.timedelta64(1, "m"), stay_minutes, energy_kwh])[:, unseen]
    weekend = [len(day.energy_kwh) for date, day in zip(dates, days, strict=True) if date.weekday() >= 5]

    def both(first: int, second: int) -> tuple[float, float]:
        return spearmanr(drawn[first], drawn[second])[0], spearmanr(measured[first], measured[second])[0]

    return {
        "unseen_sessions": int(unseen.sum()),
        "arrival_distance": ks_2samp(drawn[0], measured[0]).statistic,
        "stay_distance": ks_2samp(drawn[1], measured[1]).statistic,
        "energy_distance": ks_2samp(drawn[2], measured[2]).statistic,
        "departure_distance": ks_2samp(*((x[0] + x[1]) % DAY_MINUTES for x in (drawn, measured))).statistic,
        "mean_power_distance": ks_2samp(drawn[2] / drawn[1], measured[2] / measured[1]).statistic,
        "mean_energy_kwh": (drawn[2].mean(), measured[2].mean()),
        "arrival_stay_correlation": both(0, 1),
        "stay_energy_correlation": both(1, 2),
        "weekend_share": (sum(weekend) / drawn.shape[1], float(np.mean(~np.is_busday(day[unseen])))),
    }
