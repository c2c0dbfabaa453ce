"""A profile's mean day, which stands for a paper's forecast curve."""

import datetime
from functools import lru_cache

import numpy as np

from feeders.errors import InputError
from scenarios.profiles.interface import Profile
from scenarios.profiles.year import DAY_MINUTES, AnyDate

DAYS_AVERAGED = 200


class Typical(AnyDate):
    def __init__(self, by_step: np.ndarray, notes: tuple[str, ...]) -> None:
        self._by_step, self.notes = by_step, notes

    def draw(
        self, rng: np.random.Generator, date: datetime.date, minutes: np.ndarray, step_minutes: int
    ) -> np.ndarray:
        return np.asarray(self._by_step[minutes % DAY_MINUTES // step_minutes])


@lru_cache(maxsize=16)
def typical(
    profile: Profile,
    months: tuple[int, ...],
    step_minutes: int,
    peak_of_one: bool,
    load_factor: float | None = None,
) -> Profile:
    """The same whatever the scenario's seed, so that a new seed changes only the errors around it."""
    rng, minutes = np.random.default_rng(0), np.arange(0, DAY_MINUTES, step_minutes)
    dates = [profile.pick_date(rng, "training", months, None) for _ in range(DAYS_AVERAGED)]
    mean = np.mean([profile.draw(rng, date, minutes, step_minutes) for date in dates], axis=0)
    day = mean / mean.max() if peak_of_one and mean.any() else mean
    return Typical(day if load_factor is None else with_load_factor(day, load_factor), profile.notes)


def with_load_factor(day: np.ndarray, load_factor: float) -> np.ndarray:
    """Scales each step's distance below the peak, so that the day's mean is `load_factor` times its peak."""
    peak = day.max()
    below = peak - day
    if below.max() <= 1e-9 * peak:
        if load_factor == 1:
            return day
        raise InputError(
            f"load.load_factor = {load_factor:g}: the load's mean day is flat, so it can only be 1."
        )
    if load_factor < (least := 1 - below.mean() / below.max()):
        raise InputError(
            f"load.load_factor = {load_factor:g} would make the load negative at its lowest. This profile "
            f"allows {np.ceil(100 * least) / 100:g} to 1."
        )
    return np.asarray(peak - below * (1 - load_factor) * peak / below.mean())
