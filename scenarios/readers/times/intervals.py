"""From a column of time stamps to the interval that each row covers, on the site's clock."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from scenarios.readers.account import Account, counted
from scenarios.readers.formats.table import Table
from scenarios.readers.limits import MAX_DAYS, MAX_STEP_MINUTES
from scenarios.readers.options import setting
from scenarios.readers.times.columns import TimeColumns
from scenarios.readers.times.local_time import Zones, find_zones
from scenarios.readers.times.stamps import DAY_SECONDS, TYPICAL_YEAR, Stamps, shown
from scenarios.readers.vocabulary import END, START

# This many equal steps in a row are a change of step, not a run of gaps.
_STEADY_STEPS = 12


@dataclass(frozen=True)
class Intervals:
    """Each array is [interval], in order of time."""

    position: np.ndarray  # among the table's rows
    start: np.ndarray  # seconds since 1970 on the site's clock
    seconds: np.ndarray
    gap_seconds: np.ndarray  # until the next interval; one fewer
    step_seconds: int
    typical_year: bool


def find_intervals(
    table: Table,
    time: TimeColumns | None,
    stamps: Stamps,
    values: np.ndarray,
    rows: np.ndarray,
    keep: np.ndarray,
    account: Account,
) -> Intervals:
    """For the rows in `keep`, less repeated ones. Rows without a value still show the step."""
    _drop_spacers(stamps.clock, values, rows, keep, account)
    position, time_name = np.flatnonzero(keep), time.name if time else ""
    forward = np.sign(np.diff(stamps.clock[position]))
    if forward.sum() < 0:
        position = position[::-1]
        account.taken["order"] = "newest first"
    clock, offsets = stamps.clock[position], stamps.offset_seconds[position]
    clock = _with_midnight_last(clock, account)
    zones = find_zones(table, time_name, offsets, account)
    step = _step_seconds(clock, account)
    stamp = _stamp_place(table, time_name, stamps, clock, step, account)
    if stamp == "end":
        clock = clock + _short_of_end_seconds(clock, step)

    typical = _as_typical_year(clock - (stamp == "end"))
    if typical is not None:
        leap_day = np.zeros(len(keep), dtype=bool)
        leap_day[position[typical < 0]] = True
        account.drop(keep, leap_day, rows, "29 February in a typical year")
        position, offsets, clock = (
            array[typical >= 0] for array in (position, offsets, typical + (stamp == "end"))
        )
    typical_year = typical is not None or bool(time and not time.has_year)
    if len(pd.unique(clock // DAY_SECONDS)) > MAX_DAYS:
        raise account.error(f"covers more than the limit of {MAX_DAYS:,} days. Keep only the dates you need.")

    clock = _without_jitter(clock, step)
    instants = zones.instants(clock, offsets)
    if stamp == "end":
        # An interval that ends as the clocks change may be stamped with the old time or the new.
        instants = max(
            instants, zones.instants(clock - 1, offsets) + 1, key=lambda times: len(pd.unique(times))
        )
    valued = ~np.isnan(values[position])  # some publishers leave the skipped hour in, with no values
    ignored = _ignores_summer_time(clock[valued], instants[valued])
    if np.isnan(offsets).all() and (zones.written is None or ignored):
        instants = _undo_summer_time(clock, step, zones, account)
        if zones.written is not None and zones.written != zones.site:
            instants = zones.instants(clock, offsets)
    order = np.argsort(instants, kind="stable")
    order = order[
        _without_repeats(table, instants[order], clock[order], position[order], values, rows, keep, account)
    ]
    position, clock, offsets, instants = (array[order] for array in (position, clock, offsets, instants))

    seconds = _lengths(instants, step, stamp, account)
    shift = table.early_seconds - {"start": 0, "middle": seconds // 2, "end": seconds}[stamp]
    # Converted at the start of the interval, so that one that ends as the clocks change keeps its hour.
    start = zones.local(instants + shift, clock + shift, offsets)
    account.taken |= {"step_minutes": step / 60, "stamp": stamp, "typical_year": typical_year}
    return Intervals(position, start, seconds, np.diff(instants + shift) - seconds[:-1], step, typical_year)


def _drop_spacers(
    clock: np.ndarray, values: np.ndarray, rows: np.ndarray, keep: np.ndarray, account: Account
) -> None:
    """A half-hourly column in a table of quarter hours is empty in every other row, and has no gaps."""
    finest, steps = (_steps(clock[part]) for part in (keep, keep & ~np.isnan(values)))
    if len(steps) > 10 and np.median(finest) < steps.min() <= 3600 and np.median(steps) == steps.min():
        reason = f"no value, in a column that has one every {steps.min() / 60:g} minutes"
        account.drop(keep, np.isnan(values), rows, reason)


def _with_midnight_last(clock: np.ndarray, account: Account) -> np.ndarray:
    """Some meters close a day with 00:00 under that day's date."""
    back = np.diff(clock, prepend=clock[0])
    closes = (
        (clock % DAY_SECONDS == 0) & (back > -DAY_SECONDS) & (back <= MAX_STEP_MINUTES * 60 - DAY_SECONDS)
    )
    if 2 * closes.sum() <= np.sum(clock % DAY_SECONDS == 0):
        return clock
    account.warn("00:00 stands at the end of its date's rows, and was read as 24:00.")
    return clock + DAY_SECONDS * closes


def _steps(clock: np.ndarray) -> np.ndarray:
    """Between the distinct times, in ascending order."""
    steps = np.diff(np.sort(clock))
    return steps[steps > 0]


def _step_seconds(clock: np.ndarray, account: Account) -> int:
    if account.options.interval_minutes is not None:
        return max(round(account.options.interval_minutes * 60), 1)
    steps = _steps(clock)
    if not steps.size:
        raise account.error(
            f"every row has the time {shown(clock[0])}, so there is no step. If the time is in another "
            f"column, give {setting('time_column', 'Date+Time')}."
        )
    # A logger's clock may wander by a few seconds about its step.
    lengths, counts = np.unique(
        np.round(steps / 60) * 60 if np.median(steps) > 55 else steps, return_counts=True
    )
    step = int(lengths[lengths > 0][counts[lengths > 0].argmax()])
    if step > MAX_STEP_MINUTES * 60:
        raise account.error(
            f"the rows are {step / 3600:g} hours apart, and a day's shape needs at most "
            f"{MAX_STEP_MINUTES // 60}. If the time of day is in another column, give "
            f"{setting('time_column', 'Date+Time')}."
        )
    return step


def _without_jitter(clock: np.ndarray, step: int) -> np.ndarray:
    whole_minutes = (clock + 30) // 60 * 60
    on_step = np.diff(whole_minutes) % step == 0
    return whole_minutes if step % 60 == 0 and on_step.sum() > 0.9 * len(on_step) else clock


def _stamp_place(
    table: Table, time_name: str, stamps: Stamps, clock: np.ndarray, step: int, account: Account
) -> str:
    if stated := account.options.stamp or table.stamp:
        return stated
    if END.found_in(time_name) != START.found_in(time_name):
        return "end" if END.found_in(time_name) else "start"
    first, last = clock[0] % DAY_SECONDS, clock[-1] % DAY_SECONDS
    if stamps.shows_24_00 and first != 0:
        place, why = "end", "the day ends with 24:00"
    elif first == step and last == 0:
        place, why = "end", "the first is one step after midnight and the last at midnight"
    elif _short_of_end_seconds(clock, step):
        place, why = "end", "each is the last minute or second of a step"
    elif 2 * first == step and 2 * (DAY_SECONDS - last) == step:
        place, why = "middle", "the first and the last are half a step from midnight"
    else:
        return "start"
    account.warn(
        f"Each stamp was taken as the {place} of its interval, because {why}. If that is wrong, give "
        f"{setting('stamp', 'start')}."
    )
    return place


def _short_of_end_seconds(clock: np.ndarray, step: int) -> int:
    """For intervals that end with their last second or minute, as at 00:14:59 or 00:14."""
    return next((short for short in (1, 60) if step >= 300 and not np.any((clock + short) % step)), 0)


def _as_typical_year(clock: np.ndarray) -> np.ndarray | None:
    """The clock in TYPICAL_YEAR (-1 for 29 February), if months of mixed years stand in order."""
    months = clock.astype("datetime64[s]").astype("datetime64[M]")
    count = months.astype(np.int64)
    changes = np.diff(count)[np.diff(count) != 0]
    if np.all(changes == 1) or np.any(changes % 12 != 1) or np.any(np.diff(count % 12) < 0):
        return None
    within = clock - months.astype("datetime64[s]").astype(np.int64)
    moved = (np.datetime64(f"{TYPICAL_YEAR}-01") + count % 12).astype("datetime64[s]").astype(
        np.int64
    ) + within
    return np.where((count % 12 == 1) & (within >= 28 * DAY_SECONDS), -1, moved)


def _ignores_summer_time(clock: np.ndarray, instants: np.ndarray) -> bool:
    """Whether the file has rows in an hour that its zone skips, as a logger on standard time does."""
    return len(pd.unique(instants)) < len(pd.unique(clock))


def _undo_summer_time(clock: np.ndarray, step: int, zones: Zones, account: Account) -> np.ndarray:
    """A clock that runs on where the file's shows an hour twice in autumn, so that both are kept."""
    if zones.written is not None:
        message = f"the file has rows in an hour that {zones.written} skips for summer time"
        if zones.site not in (None, zones.written):
            raise account.error(
                f"{message}. Give its fixed offset, as in {setting('file_timezone', 'UTC+1')}."
            )
        account.warn(
            f"The stamps were left as written, but {message}. If they are in standard time or UTC all year, "
            f"add {setting('file_timezone', 'UTC+1')}."
        )
    instants = clock.copy()
    again = pd.Series(clock).duplicated().to_numpy()
    days, counts = np.unique(clock[again] // DAY_SECONDS, return_counts=True)
    if len(days) > np.ptp(clock) / DAY_SECONDS / 365 + 3:
        return instants
    for day in days[counts * step == 3600]:
        second = again & (clock // DAY_SECONDS == day)
        first = pd.Timestamp(clock[second].min(), unit="s")
        at_night = first.weekday() >= 5 and first.hour in (23, 0, 1, 2, 3)
        if at_night and first.month in (3, 4, 9, 10, 11) and np.ptp(clock[second]) == 3600 - step:
            instants[second | (clock > clock[second].max())] += 3600
            account.warn(
                f"The hour from {first:%Y-%m-%d %H:%M} occurs twice, as when summer time ends. Both count."
            )
    return instants


def _without_repeats(
    table: Table,
    instants: np.ndarray,
    clock: np.ndarray,
    position: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    keep: np.ndarray,
    account: Account,
) -> np.ndarray:
    """Which of the sorted `instants` to keep: of each time, the first that has a value."""
    own = values[position]
    ranked = np.lexsort((np.isnan(own), instants))
    is_first = np.diff(instants, prepend=instants[0] - 1) > 0
    first = ranked[np.maximum.accumulate(np.where(is_first, np.arange(len(own)), 0))]
    differs = ~is_first & ~np.isnan(own[ranked]) & (own[ranked] != own[first])
    if differs.sum() > max(0.02 * len(own), 1):
        at = int(differs.argmax())
        taken = "+".join(filter(None, account.taken["columns"].values())).split("+")
        labels = [
            c
            for c in table.columns
            if c.content in ("text", "number") and 1 < len(set(c.sample)) <= 50 and c.name not in taken
        ]
        label = next((c for c in labels if c.content == "text"), labels[0] if labels else None)
        example = f"{label.name}={label.sample[0]}" if label and len(table.columns) > 2 else "meter=A12"
        raise account.error(
            f"the time {shown(clock[at])} is also in row {rows[position[first[at]]]}, with another value, "
            f"and so on for {counted(int(differs.sum()), 'row')}. If the file holds several meters, choose "
            f"one, as in {setting('where', example)}. If part of the time is in another column, give "
            f"{setting('time_column', 'Date+Time')}.",
            rows[position[ranked[at]]],
        )
    for bad, reason in (
        (differs, "a repeated time with another value"),
        (~is_first, "a repeat of an earlier row"),
    ):
        repeated = np.zeros(len(keep), dtype=bool)
        repeated[position[ranked[bad]]] = True
        account.drop(keep, repeated, rows, reason)
    return ranked[is_first]


def _lengths(instants: np.ndarray, step: int, stamp: str, account: Account) -> np.ndarray:
    """Seconds [interval]: the step, but never past the next row, and longer where the step changes."""
    apart = np.diff(instants)
    if not apart.size:
        return np.array([step])
    run = np.cumsum(np.diff(apart, prepend=0) != 0)
    steady = (
        (np.bincount(run)[run] >= _STEADY_STEPS)
        & (apart <= 3600)
        & (account.options.interval_minutes is None)
    )
    if np.mean(steady | (apart % step == 0)) < 0.8:
        lengths = np.minimum(apart, 3 * int(np.median(apart)))
        account.warn(
            "The stamps are not evenly spaced. Each value was held until the next, or for three usual steps."
        )
    else:
        lengths = np.where(steady, apart, np.minimum(apart, step))
        if (other := lengths[lengths != step]).size:
            account.warn(
                f"The step is {step / 60:g} minutes, but not for {counted(other.size, 'row')}, which count "
                f"for their own length, such as {other[0] / 60:g} minutes."
            )
    return np.insert(lengths, 0, lengths[0]) if stamp == "end" else np.append(lengths, lengths[-1])
