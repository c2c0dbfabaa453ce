"""A profile's mean day, which stands for a paper's forecast curve."""

import datetime
from functools import lru_cache

import numpy as np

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
def typical(profile: Profile, months: tuple[int, ...], step_minutes: int, peak_of_one: bool) -> Profile:
    """The same whatever the scenario's seed, so that a new seed changes only the errors around it."""
    rng, minutes = np.random.default_rng(0), np.arange(0, DAY_MINUTES, step_minutes)
    dates = [profile.pick_date(rng, "training", months, None) for _ in range(DAYS_AVERAGED)]
    mean = np.mean([profile.draw(rng, date, minutes, step_minutes) for date in dates], axis=0)
    return Typical(mean / mean.max() if peak_of_one and mean.any() else mean, profile.notes)
