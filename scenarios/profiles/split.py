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
    With `day`, that date is replayed, and those that its run cannot reach are for training.
    """

    def __init__(
        self,
        name: str,
        dates: Sequence[datetime.date],
        day: datetime.date | None = None,
        typical_year: bool = False,
    ) -> None:
        self._name, self._dates, self._typical_year = name, sorted(dates), typical_year
        self._known, self.replays = frozenset(dates), day is not None
        self.notes: tuple[str, ...] = ()
        if day is None:
            test = {date for date in dates if date.toordinal() % 5 < 2}
            if len(test) in (0, len(dates)):
                test = set(self._dates[len(dates) // 2 :])
            reserved = test
        else:
            test, reserved = {self.own_date(day)}, self._within_reach(self.own_date(day))
        training = [date for date in self._dates if date not in reserved]

        self.pools: dict[Role, list[datetime.date]] = {"test": sorted(test), "training": training}
        self._roles = {date: role for role, pool in self.pools.items() for date in pool}
        self._seasons = {
            role: np.array([day_of_year(date) for date in pool]) for role, pool in self.pools.items()
        }
        if len(training) < _FEW_DATES or (day is None and len(test) < _FEW_DATES):
            self.notes += (
                f"Few dates ({len(test)} for testing, {len(training)} for training): drawn days repeat them, "
                "so confidence figures describe only these.",
            )

    def _within_reach(self, day: datetime.date) -> set[datetime.date]:
        """The dates to keep from training in a replay: from its eve to the end of the longest run."""
        if day not in self._dates:
            nearest = min(self._dates, key=lambda date: abs(date - day))
            raise InputError(
                f"{self._name}: day = {day} is not among the usable dates, which run from {self._dates[0]} "
                f"to {self._dates[-1]} and leave out days with long gaps. The nearest is {nearest}."
            )
        reach = [self.own_date(date) for date in consecutive(day - _ONE_DAY, _LONGEST_RUN_DAYS + 1)]
        others = set(self._dates) - set(reach)
        if len(others) >= _FEW_DATES or len(self._dates) == len(others) + 1:
            return set(reach)
        reserved = set(reach[:2]) if set(self._dates) - set(reach[:2]) else {day}
        if shared := sorted(set(self._dates) - others - reserved):
            self.notes += (
                f"The file is too short to keep the dates around {day} out of training. A run that reaches "
                f"into {shared[0]} meets a date that the controller trained on.",
            )
        return reserved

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
                f"{self._name}: its one usable date, {self._dates[0]}, is the test day, and none is left to "
                "train on. Give a longer file, or a controller that needs no training days, such as droop."
            )
        if role == "test" and self.replays:
            return pool[0]
        if near is None:
            choices = [date for date in pool if date.month in months]
            if not choices:
                raise InputError(
                    f"{self._name}: no {role} date falls in the months {list(months)}. The file has {role} "
                    f"dates in the months {sorted({date.month for date in pool})}: choose among those."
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

        A replay follows the calendar. Any other run goes through the dates of its own role, backwards too,
        and from the first again after the last, so that training and test runs share no date.
        """
        role = self.role_of(date)
        if role is None or (role == "test" and self.replays):
            later = self.own_date(date + datetime.timedelta(days))
            if days >= 0 and later not in self._known:
                raise InputError(
                    f"{self._name}: a run from {date} needs {later}, which the file lacks or has long gaps "
                    "in. Choose another day or a shorter run."
                )
            return later
        pool = self.pools[role]
        return pool[(bisect.bisect_left(pool, date) + days) % len(pool)]
