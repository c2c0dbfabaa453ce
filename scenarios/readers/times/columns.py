"""Where a table keeps its time: in one column, or as a date and a time, or as year, month, day and hour."""

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from scenarios.readers.account import Account, quoted
from scenarios.readers.formats.table import Column, Table
from scenarios.readers.times.periods import period_clocks
from scenarios.readers.times.stamps import TYPICAL_YEAR, from_serial, is_clock, split_stamp
from scenarios.readers.vocabulary import (
    DAY,
    DAY_OF_YEAR,
    DURATION,
    END,
    HOUR,
    LABEL,
    MINUTE,
    MONTH,
    PERIOD,
    PLUG_IN,
    PLUG_OUT,
    START,
    TIME,
    YEAR,
    Words,
)

_LETTERED_HOUR = re.compile(r"(?:HE? ?)?(\d\d?)(?: ?- ?\d\d?)?", re.I)  # HE01, or 00-01


@dataclass(frozen=True)
class TimeColumns:
    """`date` is one column, which may hold the time too, or parts. `clock` is none, one, or hour and minute.

    The parts are year, month and day; or year and day of the year; or, in a typical year, month and day.
    """

    date: tuple[Column, ...]
    clock: tuple[Column, ...] = ()

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.date + self.clock

    @property
    def name(self) -> str:
        return "+".join(column.name for column in self.columns)

    @property
    def has_clock_time(self) -> bool:
        return bool(self.clock) or (len(self.date) == 1 and not _only_dates(self.date[0]))

    @property
    def has_year(self) -> bool:
        return len(self.date) != 2 or not MONTH.is_all_of(self.date[0].name)

    def texts(self, cells: Mapping[int, list[str]], account: Account) -> list[str]:
        """One stamp for each row."""
        dates = self._date_texts(cells, account)
        if not self.clock:
            return _starts_of_spans(dates)
        days = {text: parts[0] if (parts := split_stamp(text)) else text for text in set(dates)}
        dates = [days[date] for date in dates]
        if 2 * dates.count("") > len(dates):
            for index in range(1, len(dates)):
                dates[index] = dates[index] or dates[index - 1]
            account.warn("Most rows have no date of their own, and were given the one above them.")
        clocks = self._clock_texts(cells, dates, account)
        return [
            f"{date} {clock if clock[:1].isdigit() else '?'}" if date else ""
            for date, clock in zip(dates, clocks, strict=True)
        ]

    def _date_texts(self, cells: Mapping[int, list[str]], account: Account) -> list[str]:
        texts = cells[self.date[0].index]
        if len(self.date) > 1:
            parts = [list(map(_whole, cells[column.index])) for column in self.date]
            if not self.has_year:
                parts.insert(0, [str(TYPICAL_YEAR) if month.isdigit() else month for month in parts[0]])
            return [_joined_date(*numbers) for numbers in zip(*parts, strict=True)]
        if self.date[0].content != "number":
            return texts
        dates = [from_serial(cell) or cell for cell in texts]
        account.warn(
            f"The numbers in {self.date[0].name!r} were read as Unix or spreadsheet times: "
            f"{quoted(texts[0])} is {dates[0]}."
        )
        return dates

    def _clock_texts(self, cells: Mapping[int, list[str]], dates: list[str], account: Account) -> list[str]:
        texts = cells[self.clock[0].index]
        if len(self.clock) == 2:
            pairs = zip(map(_whole, texts), map(_whole, cells[self.clock[1].index]), strict=True)
            return [f"{hour}:{minute:0>2}" if minute else "" for hour, minute in pairs]
        if _has_lettered_hours(self.clock[0]):
            texts = [match[1] if (match := _LETTERED_HOUR.fullmatch(text)) else text for text in texts]
        elif self.clock[0].content != "number":
            return _starts_of_spans(texts)
        if not all(_whole(text).isdecimal() for text in texts if text[:1].isdigit()):
            return _fractional_clock(texts)
        numbers = [
            int(whole) if (whole := _whole(text)).isdecimal() and len(whole) < 7 else -1 for text in texts
        ]
        if max(numbers) > 10_000:  # 133000 is 13:30:00
            return [f"{n // 10_000}:{n // 100 % 100:02}:{n % 100:02}" if n >= 0 else "" for n in numbers]
        if max(numbers) > 300:  # 1330 is 13:30
            return [f"{n // 100}:{n % 100:02}" if n >= 0 else "" for n in numbers]
        return period_clocks(self.clock[0].name, dates, numbers, account)


def _joined_date(year: str, *rest: str) -> str:
    if not year.isdigit():
        return year
    if len(rest) == 2:
        return f"{year:0>4}-{rest[0]:0>2}-{rest[1]:0>2}"
    try:
        date = datetime.datetime.strptime(f"{year} {rest[0]}", "%Y %j").date()
    except ValueError:
        return f"{year} day {rest[0]}"
    return str(date) if date.year == int(year) else f"{year} day {rest[0]}"


def _fractional_clock(texts: Sequence[str]) -> list[str]:
    """Times written 13.30, or in decimal hours as 13.5, or as a spreadsheet's share of a day."""
    numbers = {
        text: float(text.replace(",", "."))
        for text in set(texts)
        if re.fullmatch(r"\d+([.,]\d+)?(e-?\d)?", text)
    }
    if all(re.fullmatch(r"\d\d?\.[0-5]\d", text) for text in numbers) and any(
        t[-2:] == "30" for t in numbers
    ):
        return [text.replace(".", ":") for text in texts]
    per_unit = 1440 if max(numbers.values(), default=0) <= 1 else 60
    minutes = {text: round(number * per_unit) for text, number in numbers.items()}
    return [f"{minutes[text] // 60}:{minutes[text] % 60:02}" if text in minutes else "" for text in texts]


def _whole(text: str) -> str:
    return re.sub(r"[.,]0+$", "", text) if len(text) > 2 else text


def _starts_of_spans(texts: list[str]) -> list[str]:
    """'00:15-00:30' as '00:15'. An offset from UTC looks the same, but does not change from row to row."""
    span = re.compile(r"(?<=\d:\d\d) ?- ?(\d\d?:\d\d)$")
    if len({match[1] for text in texts[:50] if (match := span.search(text))}) > 2:
        return [span.sub("", text) for text in texts]
    return texts


def _only_dates(column: Column) -> bool:
    cells = (
        [from_serial(cell) or "" for cell in column.sample] if column.content == "number" else column.sample
    )
    return not any((parts := split_stamp(cell)) and parts[1] for cell in cells)


def named_time(table: Table, wanted: str, account: Account) -> TimeColumns:
    """The columns that an option names, joined with +."""
    whole = bool(table.columns_called(wanted))
    columns = tuple(
        table.column(name.strip(), account) for name in ([wanted] if whole else wanted.split("+"))
    )
    if len(columns) > 5:
        raise account.error(f"{wanted!r} names too many columns: at most year+month+day+hour+minute.")
    dated = 3 if len(columns) > 3 or (len(columns) == 3 and columns[0].content != "stamp") else 1
    if len(columns) > 1 and (DAY_OF_YEAR.is_all_of(columns[1].name) or MONTH.is_all_of(columns[0].name)):
        dated = 2
    return TimeColumns(columns[:dated], columns[dated:])


def find_times(table: Table) -> list[TimeColumns]:
    """Every way in which the table tells a time, in the order of its columns."""
    stamped = [c for c in table.columns if c.content == "stamp" and not _is_identifier(c)]
    stamped = stamped or [c for c in table.columns if _is_serial(c)]
    whole = [TimeColumns((column,)) for column in stamped if not _only_dates(column)]
    dates: list[tuple[Column, ...]] = [(column,) for column in stamped if _only_dates(column)]
    for kinds in ((YEAR, MONTH, DAY), (YEAR, DAY_OF_YEAR), (MONTH, DAY)):
        parts = tuple(column for words in kinds if (column := _part(table, words)))
        if not stamped and not dates and len(parts) == len(kinds):
            dates = [parts]
    if not dates:
        return whole

    clocks: list[tuple[Column, ...]] = [
        (column,)
        for column in table.columns
        if column.content == "clock" and column.share(is_clock) > 0.9 and not DURATION.found_in(column.name)
    ]
    hour = _part(table, HOUR) or next(filter(_has_lettered_hours, table.columns), None)
    minute = _part(table, MINUTE)
    if not clocks and not whole and (count := hour or _part(table, PERIOD)):
        clocks = [(count, minute) if hour and minute else (count,)]
    if not clocks:
        return whole or [TimeColumns(date) for date in dates]
    joined = [TimeColumns(_date_of(clock[0], dates), clock) for clock in clocks]
    return sorted(whole + joined, key=lambda time: time.columns[-1].index)


def _date_of(clock: Column, dates: Sequence[tuple[Column, ...]]) -> tuple[Column, ...]:
    """The date whose name pairs with the clock's, as 'End date' with 'End time'; else the nearest."""

    def distance(date: tuple[Column, ...]) -> tuple[int, float]:
        sides = (START, END, PLUG_IN, PLUG_OUT)
        differences = sum(side.found_in(date[0].name) != side.found_in(clock.name) for side in sides)
        return differences, abs(clock.index - date[0].index - 0.5)

    return min(dates, key=distance)


def _part(table: Table, words: Words) -> Column | None:
    return next((c for c in table.columns if c.content == "number" and words.is_all_of(c.name)), None)


def _has_lettered_hours(column: Column) -> bool:
    return (
        column.content == "text"
        and HOUR.is_all_of(column.name)
        and column.share(_LETTERED_HOUR.fullmatch) > 0.9
    )


def _is_identifier(column: Column) -> bool:
    return column.share(str.isdigit) > 0.5 and LABEL.found_in(column.name)


def _is_serial(column: Column) -> bool:
    named = any(words.found_in(column.name) for words in (TIME, START, END, PLUG_IN, PLUG_OUT))
    return column.content == "number" and named and column.share(from_serial) > 0.9
