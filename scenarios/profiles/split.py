"""Divides the dates of a user's file between training and testing."""

import bisect
import datetime
from collections.abc import Sequence

import numpy as np

from feeders.errors import InputError
from scenarios.profiles.interface import Role
from scenarios.profiles.year import REFERENCE_YEAR, consecutive, day_of_year

_ONE_DAY = datetime.timedelta(1)
_LONGEST_RUN_DAYS = 7
_SAME_SEASON_DAYS = 14
_FEW_DATES = 10


class Split:
    """Two of every five calendar days are test dates, and the other three training dates.

    The rule looks only at the date, so files agree wherever they overlap, and five is prime to seven, so both
    roles get every weekday. A file too short for the rule trains on its earlier half and tests on the rest.
    With `day`, that date is replayed and the others are for training.
    """

    def __init__(
        self,
        name: str,
        dates: Sequence[datetime.date],
        day: datetime.date | None = None,
        typical_year: bool = False,
        reads_eve: bool = False,
    ) -> None:
        """`reads_eve`: a day begins with the vehicles of the day before, so none may train after a test date."""
        self._name, self._dates, self._typical_year = name, sorted(dates), typical_year
        self.replays = day is not None
        notes = []
        if day is None:
            test = {date for date in dates if date.toordinal() % 5 < 2}
            if not test or all(date.toordinal() % 5 < 3 for date in dates):
                test = set(self._dates[len(dates) // 2 :])
            reserved = test
        else:
            day = self.own_date(day)
            if day not in dates:
                nearest = min(dates, key=lambda date: abs(date - day))
                raise InputError(
                    f"{name}: day = {day} is not among the usable dates, which run from {self._dates[0]} to "
                    f"{self._dates[-1]} and leave out days with long gaps. The nearest is {nearest}."
                )
            test, reserved = {day}, set(consecutive(day, _LONGEST_RUN_DAYS))
            if len(set(dates) - reserved) < _FEW_DATES and len(reserved.intersection(dates)) > 1:
                reserved = test
                notes.append(
                    f"The dates after {day} are training dates, which a run of several days would replay."
                )
        training = [date for date in self._dates if date not in reserved]
        if reads_eve:
            clear = [date for date in training if date - _ONE_DAY not in reserved]
            if training and not clear:
                notes.append("The only training date begins with vehicles that arrived on the test date.")
            training = clear or training

        self.pools: dict[Role, list[datetime.date]] = {"test": sorted(test), "training": training}
        self._roles = {date: role for role, pool in self.pools.items() for date in pool}
        self._seasons = {
            role: np.array([day_of_year(date) for date in pool]) for role, pool in self.pools.items()
        }
        if len(training) < _FEW_DATES or (day is None and len(test) < _FEW_DATES):
            notes.append(
                f"Few dates ({len(test)} for testing, {len(training)} for training): drawn days repeat them, "
                "so confidence figures describe only these."
            )
        self.notes = tuple(notes)

    def own_date(self, date: datetime.date) -> datetime.date:
        """`date` as the file knows it: a typical year goes by month and day alone."""
        if not self._typical_year:
            return date
        return datetime.date(REFERENCE_YEAR, 1, 1) + datetime.timedelta(day_of_year(date))

    def role_of(self, date: datetime.date) -> Role | None:
        return self._roles.get(date)

    def pick(
        self, rng: np.random.Generator, role: Role, months: Sequence[int], near: datetime.date | None
    ) -> datetime.date:
        pool = self.pools[role]
        if not pool:
            raise InputError(
                f"{self._name}: its one usable date, {self._dates[0]}, is the test day, and none is left to train "
                "on. Give a longer file, or a controller that needs no training days, such as droop."
            )
        if role == "test" and self.replays:
            return pool[0]
        if near is None:
            choices = [date for date in pool if date.month in months]
            if not choices:
                raise InputError(
                    f"{self._name}: no {role} date falls in the months {list(months)}. The file has {role} dates "
                    f"in the months {sorted({date.month for date in pool})}: choose among those."
                )
        elif self.role_of(self.own_date(near)) == role:
            return self.own_date(near)
        else:
            apart = np.abs((self._seasons[role] - day_of_year(near) + 182) % 365 - 182)
            choices = [pool[index] for index in np.flatnonzero(apart <= apart.min() + _SAME_SEASON_DAYS)]
            if not self._typical_year:  # whose weekdays mean nothing
                choices = [
                    date for date in choices if (date.weekday() < 5) == (near.weekday() < 5)
                ] or choices
        return choices[rng.integers(len(choices))]

    def shifted(self, date: datetime.date, days: int) -> datetime.date:
        """The date that stands `days` later in a run that starts on `date`.

        A replay follows the calendar. Any other run goes on through the dates of its own role, from the first
        again after the last, so that no training run contains a test date.
        """
        role = self.role_of(date)
        if days <= 0 or role is None or (role == "test" and self.replays):
            return self.own_date(date + datetime.timedelta(days))
        pool = self.pools[role]
        return pool[(bisect.bisect_left(pool, date) + days) % len(pool)]
