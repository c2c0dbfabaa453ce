"""Tables with a row for each day and a column for each time of day, or the other way round."""

import dataclasses
import re
from collections.abc import Sequence

from scenarios.readers.account import Account
from scenarios.readers.formats.delimited import Row
from scenarios.readers.formats.table import Column, Table, find_table
from scenarios.readers.limits import MAX_ROWS
from scenarios.readers.times.columns import TimeColumns, find_times, named_time
from scenarios.readers.times.stamps import clock_seconds, is_stamp
from scenarios.readers.values.units import unit_in

# With and without room for the hour that the end of summer time adds.
_PERIODS_A_DAY = {24: 24, 25: 24, 48: 48, 50: 48, 96: 96, 100: 96, 144: 144, 288: 288}


def one_row_per_interval(table: Table, account: Account) -> Table:
    """The same values under each other, each with its row number. Any other table comes back as it is."""
    options = account.options
    times = [named_time(table, options.time_column, account)] if options.time_column else find_times(table)
    dated = [column for column in table.columns if column.content == "number" and is_stamp(column.name)]
    if times and not (dates := TimeColumns(times[0].date)).has_clock_time:
        clocks, numbers = _clock_headers(table.columns), _numbered_headers(table.columns)
        if clocks or numbers:
            long = _from_day_rows(table, dates, clocks or numbers, "time" if clocks else "period", account)
            return _relaid(table, long, f"a row for each day, with {len(clocks or numbers)} values", account)
    elif not times and dated and table.columns[0].content == "clock":
        rows, cells = _read(table, [table.columns[0]], dated, account)
        long = [(0, ["date", "time", "value"])]
        for column in dated:
            long += [
                (row, [column.name, *pair])
                for row, *pair in zip(rows, cells[0], cells[column.index], strict=True)
            ]
        return _relaid(table, long, f"a column for each of {len(dated)} days", account)
    return table


def _clock_headers(columns: Sequence[Column]) -> dict[Column, str]:
    found = {
        column: seconds
        for column in columns
        if (match := re.search(r"\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?|^\d\d? ?[ap]m", column.name, re.I))
        and (seconds := clock_seconds(match[0])) is not None
    }
    if len(found) < 24:
        return {}
    if found[last := list(found)[-1]] == 0:  # a last column headed 0:00 ends the day
        found[last] = 86400
    return {column: f"{seconds // 3600}:{seconds // 60 % 60:02}" for column, seconds in found.items()}


def _numbered_headers(columns: Sequence[Column]) -> dict[Column, str]:
    pattern = re.compile(r"(?:h|he|hh|hr|hour|hora|p|period|interval|k?wh?|mwh?)?[ _]?(\d{1,3})", re.I)
    found = {column: int(match[1]) for column in columns if (match := pattern.fullmatch(column.name))}
    first = min(found.values(), default=0)
    if (
        len(found) not in _PERIODS_A_DAY
        or first > 1
        or list(found.values()) != [*range(first, first + len(found))]
    ):
        return {}
    return {column: str(number) for column, number in found.items()}


def _from_day_rows(
    table: Table, dates: TimeColumns, headers: dict[Column, str], kind: str, account: Account
) -> list[Row]:
    labels = [c for c in table.columns if c.content == "text" and c not in headers and c not in dates.columns]
    rows, cells = _read(table, [*dates.columns, *labels], list(headers), account)
    unit = unit_in(next(iter(headers)).name)
    long = [(0, ["date", kind, f"value ({unit.name})" if unit else "value", *(c.name for c in labels)])]
    # A day on which the clocks change has fewer or more periods, and leaves the last columns empty.
    spare = len(headers) - _PERIODS_A_DAY[len(headers)] * 23 // 24 if kind == "period" else 0
    for position, date in enumerate(dates.texts(cells, account)):
        beside = [cells[column.index][position] for column in labels]
        day = [[date, time, cells[column.index][position], *beside] for column, time in headers.items()]
        while len(day) > len(headers) - spare and not day[-1][2]:
            day.pop()
        long += [(rows[position], values) for values in day]
    return long


def _read(
    table: Table, keys: Sequence[Column], values: Sequence[Column], account: Account
) -> tuple[list[int], dict[int, list[str]]]:
    rows, cells = table.read([*keys, *values], account)
    if len(rows) * len(values) > MAX_ROWS:
        raise account.error(f"has more than the limit of {MAX_ROWS:,} values. Keep only the dates you need.")
    return rows.tolist(), cells


def _relaid(table: Table, long: list[Row], layout: str, account: Account) -> Table:
    header_row = account.taken.get("header_row")
    result = dataclasses.replace(
        find_table(long, account), titles=table.titles, written_zone=table.written_zone
    )
    account.taken |= {"header_row": header_row, "layout": layout}
    account.options = account.options.model_copy(update={"where": None, "time_column": None})  # both spent
    return result
