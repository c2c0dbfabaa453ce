"""What a run asks of a source of load, sun or vehicles."""

import datetime
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

Role = Literal["test", "training"]


class Dated(Hashable, Protocol):
    """A source that has days to choose from."""

    @property
    def measured(self) -> bool:
        """True for a user's file, whose training and test dates are disjoint."""

    @property
    def replays(self) -> bool:
        """True for a file with a chosen `day`, which is then its only test date."""

    @property
    def notes(self) -> tuple[str, ...]:
        """Warnings worth showing in a run."""

    def pick_date(
        self, rng: np.random.Generator, role: Role, months: Sequence[int], near: datetime.date | None
    ) -> datetime.date:
        """A date for `role`: `near` or the same time of year if that is given, else one within `months`."""

    def shifted(self, date: datetime.date, days: int) -> datetime.date:
        """The date `days` later (or earlier) in a run that starts on `date`, within that date's role."""


class Profile(Dated, Protocol):
    """Load as a multiple of the profile's peak, or sun in kW/m²."""

    def draw(
        self, rng: np.random.Generator, date: datetime.date, minutes: np.ndarray, step_minutes: int
    ) -> np.ndarray:
        """The mean over each step that starts at `minutes` from the midnight of `date` (from -60 on)."""


@dataclass(frozen=True)
class Sessions:
    """The charging sessions that arrive on one date, in order of arrival. Each array is [session]."""

    arrival_minute: np.ndarray
    stay_minutes: np.ndarray
    energy_kwh: np.ndarray


class Arrivals(Dated, Protocol):
    """The vehicles that come to a station."""

    @property
    def vehicles_per_pole(self) -> float:
        """Mean arrivals per pole and day, for a scenario that states none."""

    def draw(self, rng: np.random.Generator, date: datetime.date, mean_count: float | None) -> Sessions:
        """The sessions that arrive on `date`, `mean_count` a day on average (None: as in the file)."""
