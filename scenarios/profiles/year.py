"""The calendar and the minute grid that the fitted profiles share."""

import datetime
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from feeders.errors import InputError
from scenarios.profiles.interface import Role

# The year of the Tétouan record, so that weekdays fall on the dates they were measured on.
REFERENCE_YEAR = 2017
DAY_MINUTES = 1440
# Every draw starts this long before midnight whatever its step, so that the step does not change the weather.
LEAD_MINUTES = 60


class AnyDate:
    """A model, which can draw any date anew and so needs no split into training and test dates."""

    measured = False
    replays = False
    notes: tuple[str, ...] = ()

    def pick_date(
        self, rng: np.random.Generator, role: Role, months: Sequence[int], near: datetime.date | None
    ) -> datetime.date:
        if near is not None:
            return near
        dates = _reference_dates(tuple(months))
        if not dates:
            raise InputError(f"The months {list(months)} hold no date. Give numbers from 1 to 12.")
        return dates[rng.integers(len(dates))]

    def shifted(self, date: datetime.date, days: int) -> datetime.date:
        return date + datetime.timedelta(days)


@lru_cache(maxsize=64)
def _reference_dates(months: tuple[int, ...]) -> list[datetime.date]:
    first = datetime.date(REFERENCE_YEAR, 1, 1)
    return [date for date in consecutive(first, 365) if date.month in months]


def consecutive(first: datetime.date, count: int) -> list[datetime.date]:
    return [first + datetime.timedelta(days) for days in range(count)]


def day_of_year(date: datetime.date) -> int:
    """0 to 364, the same for a month and day in every year. 29 February counts as the 28th."""
    day = min(date.day, 28) if date.month == 2 else date.day
    return (datetime.date(REFERENCE_YEAR, date.month, day) - datetime.date(REFERENCE_YEAR, 1, 1)).days


@lru_cache(maxsize=1024)
def season_weights(day: int, knots: int) -> np.ndarray:
    """Weights [knot] that interpolate linearly between knots spaced evenly around the year; read-only."""
    distance = np.abs((day / 365 * knots - np.arange(knots) + knots / 2) % knots - knots / 2)
    weights = np.maximum(1 - distance, 0)
    weights.flags.writeable = False
    return weights


def days_spanned(minutes: np.ndarray, step_minutes: int) -> int:
    return max(1, -(-(int(minutes[-1]) + step_minutes) // DAY_MINUTES))


def step_means(by_minute: np.ndarray, minutes: np.ndarray, step_minutes: int) -> np.ndarray:
    """Means [step] of a series [minute] that starts LEAD_MINUTES before midnight."""
    starts = np.asarray(minutes, dtype=int) + LEAD_MINUTES
    if starts[0] < 0:
        raise ValueError(f"A draw starts at most {LEAD_MINUTES} minutes before midnight, not {minutes[0]}.")
    if starts[-1] - starts[0] == step_minutes * (len(starts) - 1):
        steps = by_minute[starts[0] : starts[-1] + step_minutes].reshape(-1, step_minutes)
    else:
        steps = by_minute[starts[:, None] + np.arange(step_minutes)]
    return np.einsum("sm->s", steps) / step_minutes  # several times faster than mean() on so short an axis
