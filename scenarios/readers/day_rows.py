"""Tables with a row for each day and a column for each time of day, as many utilities export them."""

import dataclasses
import re

from scenarios.readers.account import Account
from scenarios.readers.delimited import Row
from scenarios.readers.limits import MAX_ROWS
from scenarios.readers.stamps import clock_seconds
from scenarios.readers.table import Table, find_table
from scenarios.readers.time_columns import TimeColumns


def one_row_per_interval(table: Table, dates: TimeColumns, account: Account) -> Table | None:
    """The same values under each other, each with its day's row number. None if the table is not of this form."""
    columns = [column for column in table.columns if column not in dates.columns]
    timed = {
        c: s
        for c in columns
        if (m := re.match(r"\d\d?:\d\d", c.name)) and (s := clock_seconds(m[0])) is not None
    }
    if len(timed) < 24:
        numbered = {
            c: int(m[1])
            for c in columns
            if (m := re.fullmatch(r"(?:h|he|hr|hour|p)?[ _]?(\d+)", c.name, re.I))
        }
        numbers = list(numbered.values())
        if len(numbers) not in (24, 48, 96) or numbers[0] > 1 or numbers != sorted(set(numbers)):
            return None
        timed = {column: number * 86400 // len(numbers) for column, number in numbered.items()}
    seconds = list(timed.values())
    if seconds[-1] == 0:  # a last column headed 0:00 ends the day
        seconds[-1] = 86400

    labels = [column for column in columns if column not in timed and column.content == "text"]
    rows, cells = table.read([*dates.columns, *timed, *labels], account)
    if len(rows) * len(timed) > MAX_ROWS:
        raise account.error(f"has more than the limit of {MAX_ROWS:,} values. Keep only the dates you need.")
    long: list[Row] = [(0, ["time", "value", *(column.name for column in labels)])]
    for position, date in enumerate(dates.texts(cells, account)):
        beside = [cells[column.index][position] for column in labels]
        for column, second in zip(timed, seconds, strict=True):
            stamp = f"{date} {second // 3600}:{second // 60 % 60:02}"
            long.append((int(rows[position]), [stamp, cells[column.index][position], *beside]))
    account.taken["layout"] = f"a row for each day, with {len(timed)} values"
    header_row = account.taken.get("header_row")
    result = dataclasses.replace(find_table(long, account), titles=table.titles)
    account.taken["header_row"] = header_row
    account.options = account.options.model_copy(
        update={"where": None, "time_column": None}
    )  # both are spent
    return result
