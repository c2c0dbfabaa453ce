"""Time stamps: a date, a clock time and perhaps a zone."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from scenarios.readers.account import Account
from scenarios.readers.times.dates import parse_dates, read_date
from scenarios.readers.times.zones import fixed_offset_seconds

DAY_SECONDS = 86400
# The year that the months of a typical-year file are laid into. It is that of the bundled profiles too.
TYPICAL_YEAR = 2017
_EPOCH = datetime.date(1970, 1, 1)
_SPREADSHEET_EPOCH = datetime.datetime(1899, 12, 30)

_HALF_DAY = r"(?: ?([ap])\.? ?m\b\.?)?"
_CLOCK = re.compile(
    rf"(\d{{1,2}})(?:[:.h](\d\d?)(?:[:.](\d\d(?:[.,]\d+)?))?)?{_HALF_DAY}(?: ?(?:uhr|h))?", re.I
)
_LAYOUTS = [
    re.compile(pattern, re.I)
    for pattern in (
        r"(?P<date>(?:19|20)\d{6})[T :_-]?(?P<digits>\d\d(?:\d\d){0,2})(?P<rest>Z|[+-][\d:]+|)",
        r"(?P<date>(?:19|20)\d{6})(?P<clock>\d\d:\d\d)(?P<rest>)",
        r"(?P<date>.*?)(?:^|[T_:-]|,? +(?:at |- )?|,)"
        rf"(?P<clock>\d\d?:\d\d?(?::\d\d(?:[.,]\d+)?)?{_HALF_DAY})(?P<rest>.*)",
        r"(?P<date>.{6,}?)[T ](?P<clock>\d\d?(?:[.h]\d\d(?:\.\d\d)?)?(?: ?[ap]m)?)(?P<rest>Z|)",
    )
]
# An interval written from - to is known by its start. "DST" marks the hour that the clock shows twice.
_AFTER_CLOCK = re.compile(
    r"(?:(?:^| )(?:-|to|bis) |/\d{4}-).*\d:\d\d.*?(?=(?: [A-Z]{3,4})?$)|^(?:Uhr|h|DST)$"
)
_HALF_DAY_FIRST = re.compile(r" ?(?:(上午|午前|오전|AM)|(下午|午後|오후|PM)) ?(\d\d?:[\d:]+)$")
_ISO = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d)?)(Z|[+-]\d\d:\d\d|)")


@dataclass(frozen=True)
class Stamps:
    """Each array is [row]. Times are seconds since 1970 on the clock that the file shows."""

    valid: np.ndarray
    clock: np.ndarray
    offset_seconds: np.ndarray  # ahead of UTC; NaN where the stamp states none
    has_clock_time: bool
    shows_24_00: bool


@lru_cache(maxsize=100_000)
def clock_seconds(text: str) -> int | None:
    """Seconds after midnight, up to 24:00."""
    match = _CLOCK.fullmatch(text)
    if not match:
        return None
    hour, minute, second = int(match[1]), int(match[2] or 0), float((match[3] or "0").replace(",", "."))
    if match[4]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match[4].lower() == "p")
    seconds = hour * 3600 + minute * 60 + round(second)
    return seconds if minute < 60 and second < 61 and seconds <= DAY_SECONDS else None


def split_stamp(text: str) -> tuple[str, int | None, int | None] | None:
    """The date's text, the seconds after midnight and the offset from UTC; each None if not written."""
    if match := _ISO.fullmatch(text):
        seconds = clock_seconds(match[2])
        return None if seconds is None else (match[1], seconds, fixed_offset_seconds(match[3]))
    if not 6 <= len(text) <= 90:
        return None
    text = _HALF_DAY_FIRST.sub(lambda match: f" {match[3]} {'AM' if match[1] else 'PM'}", text)
    for layout in _LAYOUTS:
        if not (match := layout.fullmatch(text)):
            continue
        parts = match.groupdict()
        seconds = clock_seconds(parts.get("clock") or ":".join(re.findall("..", parts["digits"])))
        date, rest = parts["date"].strip(), parts["rest"].strip(" ,")
        if not date:
            date, rest = rest, ""
        elif year := re.fullmatch(r"([A-Z]*) ?(\d{4})", rest):  # Fri Mar 8 17:00:00 UTC 2024
            date, rest = f"{date} {year[2]}", year[1]
        rest = _AFTER_CLOCK.sub("", rest).strip()
        offset = fixed_offset_seconds(rest)
        if seconds is not None and read_date(date) and (offset is not None or not rest):
            return date, seconds, offset
    return (text, None, None) if ":" not in text and read_date(text) else None


def is_stamp(cell: str) -> bool:
    parts = split_stamp(cell)
    return parts is not None and (not cell.isdigit() or bool((date := read_date(parts[0])) and date.dates))


def is_clock(cell: str) -> bool:
    """A time of day with no date, or a span such as 00:15-00:30."""
    return bool(re.fullmatch(r"\d\d?[:h]\d\d[\d:.,+ -]*(?:[ap]\.?m\.?|uhr|z)?|\d\d? ?[ap]m", cell, re.I))


def from_serial(cell: str) -> str | None:
    """The stamp for a Unix time in seconds or milliseconds, or for a spreadsheet's count of days."""
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return None
    if 25_000 < number < 75_000:
        return (_SPREADSHEET_EPOCH + datetime.timedelta(seconds=round(number * DAY_SECONDS))).isoformat()
    for per_second in (1, 1e3, 1e6, 1e9):
        if 6e8 < number / per_second < 4e9:
            return datetime.datetime.fromtimestamp(round(number / per_second), datetime.UTC).isoformat()
    return None


def parse_stamps(cells: Sequence[str], rows: np.ndarray, unbroken: bool, account: Account) -> Stamps:
    """A stamp with no clock time is midnight, as spreadsheets write it, unless another row says so."""
    first_rows: dict[str, int] = {}
    code_of: dict[str, int] = {}
    code = np.full(len(cells), -1)
    seconds, offsets = np.full(len(cells), np.nan), np.full(len(cells), np.nan)
    for index, cell in enumerate(cells):
        if parts := split_stamp(cell):
            if parts[0] not in code_of:
                code_of[parts[0]], first_rows[parts[0]] = len(code_of), int(rows[index])
            code[index], seconds[index], offsets[index] = code_of[parts[0]], parts[1], parts[2]
    dates = parse_dates(first_rows, unbroken, account)
    # The extra NaN at the end is what the code -1 picks.
    days = np.array(
        [(dates[text] - _EPOCH).days if text in dates else np.nan for text in code_of] + [np.nan]
    )[code]
    untimed = np.isnan(seconds) & ~np.isnan(days)
    if unbroken and 2 * np.sum(seconds % DAY_SECONDS == 0) > untimed.sum() > 0:
        midnights = days[seconds == 0], days[seconds == DAY_SECONDS]
        days[untimed & np.isin(days, np.concatenate(midnights))] = np.nan  # the day's heading, or its total
    return Stamps(
        valid=~np.isnan(days),
        clock=(np.nan_to_num(days) * DAY_SECONDS + np.nan_to_num(seconds)).astype(np.int64),
        offset_seconds=offsets,
        has_clock_time=bool(np.any(~np.isnan(seconds))),
        shows_24_00=bool(np.any(seconds == DAY_SECONDS)),
    )


def shown(clock: int) -> str:
    return str(np.datetime64(int(clock), "s")).replace("T", " ").removesuffix(":00")
