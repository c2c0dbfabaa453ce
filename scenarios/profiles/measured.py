"""Load, sun and vehicles replayed from the dates of a user's file."""

import datetime
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from scenarios.profiles.interface import Role, Sessions
from scenarios.profiles.split import Split
from scenarios.profiles.year import DAY_MINUTES, LEAD_MINUTES, days_spanned, step_means


class _FromFile:
    measured = True

    def __init__(self, name: str, split: Split, notes: Iterable[str]) -> None:
        self.name, self.split = name, split
        self.notes = tuple(f"{name}: {note}" for note in (*notes, *split.notes))

    @property
    def replays(self) -> bool:
        return self.split.replays

    def pick_date(
        self, rng: np.random.Generator, role: Role, months: Sequence[int], near: datetime.date | None
    ) -> datetime.date:
        return self.split.pick(rng, role, months, near)

    def shifted(self, date: datetime.date, days: int) -> datetime.date:
        return self.split.shifted(date, days)


class MeasuredProfile(_FromFile):
    """Each value holds through its interval, so a step of any length keeps the file's energy."""

    def __init__(
        self, name: str, days: Mapping[datetime.date, np.ndarray], split: Split, notes: Iterable[str]
    ) -> None:
        super().__init__(name, split, notes)
        self._days = days  # each [equal part of the day]

    def draw(
        self, rng: np.random.Generator, date: datetime.date, minutes: np.ndarray, step_minutes: int
    ) -> np.ndarray:
        date = self.split.own_date(date)
        days = [
            self._by_minute(self.shifted(date, day)) for day in range(days_spanned(minutes, step_minutes))
        ]
        eve = self.split.own_date(date - datetime.timedelta(1))
        # Another date's evening would jump at midnight, so the first value stands in for it.
        follows = eve == self.shifted(date, -1) and eve in self._days
        lead = self._by_minute(eve) if follows else days[0][:1].repeat(LEAD_MINUTES)
        return step_means(np.concatenate([lead[-LEAD_MINUTES:], *days]), minutes, step_minutes)

    def _by_minute(self, date: datetime.date) -> np.ndarray:
        return self._days[date].repeat(DAY_MINUTES // len(self._days[date]))


class MeasuredArrivals(_FromFile):
    vehicles_per_pole = 1.0  # a file says nothing of its poles

    def __init__(
        self, name: str, days: Mapping[datetime.date, Sessions], split: Split, notes: Iterable[str]
    ) -> None:
        super().__init__(name, split, notes)
        self._days = days
        self._mean_count = float(np.mean([len(sessions.arrival_minute) for sessions in days.values()]))

    def draw(self, rng: np.random.Generator, date: datetime.date, mean_count: float | None) -> Sessions:
        """With `mean_count`, every date's number of sessions is scaled alike, so busy days stay busy."""
        own = self._days.get(date)
        if own is None or not len(own.arrival_minute):
            return Sessions(np.empty(0, dtype=int), np.empty(0, dtype=int), np.empty(0))
        count = len(own.arrival_minute)
        chosen = np.arange(count)
        if mean_count is not None:
            # Rounded up or down at random, which keeps the mean.
            copies, rest = divmod(int(count * mean_count / self._mean_count + rng.random()), count)
            chosen = np.sort(np.concatenate([chosen.repeat(copies), rng.choice(count, rest, replace=False)]))
        return Sessions(own.arrival_minute[chosen], own.stay_minutes[chosen], own.energy_kwh[chosen])
