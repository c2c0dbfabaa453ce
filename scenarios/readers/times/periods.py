"""Clock times from hours or periods that are numbered through the day."""

import datetime
from collections import defaultdict
from collections.abc import Sequence

from scenarios.readers.account import Account
from scenarios.readers.options import setting
from scenarios.readers.times.dates import read_date
from scenarios.readers.times.zones import option_zone
from scenarios.readers.vocabulary import HOUR

# Where the zone is not known. The clocks of Europe and North America change within an hour of this.
_USUAL_CHANGE_MINUTE = 120


def period_clocks(name: str, dates: Sequence[str], numbers: Sequence[int], account: Account) -> list[str]:
    """A clock time for each row; a number of -1 is a missing one.

    Periods that count from 1 are stamped at their end, and so show 24:00. They count the time since midnight,
    so a day on which the clocks change has an hour's worth more or fewer, and runs apart from the clock.
    """
    length = account.options.interval_minutes or _period_minutes(name, max(numbers), account)
    of_date: dict[str, set[int]] = defaultdict(set)
    for date, number in zip(dates, numbers, strict=True):
        of_date[date].add(number)
    changes = {}
    for date, own in of_date.items():
        extra = round(max(own) * length) - 1440
        counted_through = 0 not in numbers[:300] and own == set(range(1, max(own) + 1))
        if abs(extra) == 60 and counted_through and (minute := _change_minute(date, account)) is not None:
            changes[date] = (minute + max(extra, 0), -extra)
            account.warn(f"{date} has {max(own)} periods, which was taken for a change of the clocks.")

    def clock(date: str, number: int) -> str:
        after, shift = changes.get(date, (0, 0))
        minute = round(number * length)
        minute += shift * (minute > after)
        return f"{minute // 60}:{minute % 60:02}" if number >= 0 else ""

    return list(map(clock, dates, numbers))


def _period_minutes(name: str, highest: int, account: Account) -> int:
    for minutes in (60, 30, 15, 10, 5):
        if 1380 // minutes <= highest <= 1500 // minutes or (highest < 24 and HOUR.is_all_of(name)):
            return minutes
    raise account.error(
        f"{name!r} counts periods up to {highest}, which make no whole day. Give their length, as in "
        f"{setting('interval_minutes', 30)}."
    )


def _change_minute(text: str, account: Account) -> int | None:
    """The start of the hour that the clock skips or shows twice on that date, if there is one."""
    zone = option_zone("file_timezone", account) or option_zone("timezone", account)
    for date in spelling.dates.values() if (spelling := read_date(text)) else ():
        if zone is None and date.weekday() == 6 and date.month in (3, 4, 9, 10, 11):
            return _USUAL_CHANGE_MINUTE
        for hour in range(24) if zone else ():
            time = datetime.datetime.combine(date, datetime.time(hour, 30), zone)
            if time.utcoffset() != time.replace(fold=1).utcoffset():
                return 60 * hour
    return None
