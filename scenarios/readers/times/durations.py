"""How long a vehicle stayed, for files that give that in place of a departure."""

import re
from collections.abc import Sequence

import numpy as np

from scenarios.readers.account import Account, quoted
from scenarios.readers.formats.table import Column, Table
from scenarios.readers.options import setting
from scenarios.readers.values.quantity import numbers_of
from scenarios.readers.vocabulary import CHARGING, DURATION, PLUGGED, TIME, Words

_SECONDS = {"h": 3600, "min": 60, "s": 1}
_UNIT_WORDS = {
    "h": Words("h hr hrs hour hours std stunden heures horas ore uur timer"),
    "min": Words("min mins minute minutes minuten minutos minuti minutter"),
    "s": Words("s sec secs second seconds sek sekunden secondes segundos"),
}
_COLONS = re.compile(r"(?:(\d+)(?: days?,? |\.|d ))?(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?")
_LETTERS = re.compile(
    r"(?:PT?)?(?:(\d+) ?d[a-z]* ?T?)?(?:(\d+) ?h[a-z]* ?)?(?:(\d+) ?m(?:in[a-z]*)? ?)?(?:(\d+) ?s[a-z]*)?",
    re.I,
)


def find_duration(table: Table, account: Account) -> Column | None:
    if account.options.duration_column is not None:
        return table.column(account.options.duration_column, account)
    found = [
        column
        for column in table.columns
        if column.content in ("number", "clock", "text")
        and column.share(lambda cell: re.search(r"\d", cell)) > 0.5
        and (
            DURATION.found_in(column.name)
            or (
                TIME.found_in(column.name)
                and (PLUGGED.found_in(column.name) or CHARGING.found_in(column.name))
            )
        )
    ]
    found = [column for column in found if not CHARGING.found_in(column.name)] or found
    if len(found) > 1:
        raise account.error(
            "several columns could be the time plugged in: "
            f"{', '.join(quoted(column.name) for column in found)}. Choose one, as in "
            f"{setting('duration_column', found[0].name)}."
        )
    if found and CHARGING.found_in(found[0].name):
        account.warn(
            f"The file gives no departure, so vehicles leave after {found[0].name!r}, with no idle time."
        )
    return found[0] if found else None


def duration_seconds(
    table: Table, column: Column, texts: Sequence[str], rows: np.ndarray, account: Account
) -> np.ndarray:
    """[row], NaN where unreadable."""
    named = [unit for unit, words in _UNIT_WORDS.items() if words.found_in(column.name)]
    unit = account.options.duration_unit or (named[0] if len(named) == 1 else None)
    if column.content == "number":
        if unit is None:
            raise account.error(
                f"{column.name!r} states no unit: {quoted(texts[0])} may be hours, minutes or seconds. Give "
                f"{setting('duration_unit', 'h')}, or min, or s.",
                rows[0],
            )
        account.taken["duration_unit"] = unit
        return numbers_of(table, column, texts, rows, account) * _SECONDS[unit]

    two_parts = next((text for text in texts if re.fullmatch(r"\d+:\d\d", text)), None)
    in_minutes = unit == "min" or bool(re.search(r"(?<!h[:_])mm[:_]ss", column.name, re.I))
    if two_parts and unit is None and not in_minutes and not re.search(r"h[:_]mm", column.name, re.I):
        account.warn(
            f"Durations such as {quoted(two_parts)} were read as hours and minutes. For minutes and seconds "
            f"give {setting('duration_unit', 'min')}."
        )

    def seconds(text: str) -> float:
        match = _COLONS.fullmatch(text) or _LETTERS.fullmatch(text)
        if not match or not any(match.groups()):
            return np.nan
        total = float(np.dot([float(part or 0) for part in match.groups()], [86400, 3600, 60, 1]))
        return total / 60 if in_minutes and text.count(":") == 1 else total

    return np.array([seconds(text) for text in texts])
