"""A time series of load or sun from a user's file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from scenarios.readers.account import Account, counted, quoted
from scenarios.readers.formats.day_rows import one_row_per_interval
from scenarios.readers.formats.detection import open_table
from scenarios.readers.formats.table import Table, without_footer
from scenarios.readers.formats.weather import WEATHER_FORMATS
from scenarios.readers.options import ReadOptions, setting
from scenarios.readers.times.columns import TimeColumns, find_times, named_time
from scenarios.readers.times.intervals import Intervals, find_intervals
from scenarios.readers.times.stamps import DAY_SECONDS, Stamps, parse_stamps, shown
from scenarios.readers.times.zones import zone_in
from scenarios.readers.values.columns import ValueColumns, choose_load, choose_sun, names_irradiance
from scenarios.readers.values.plausibility import check_load, check_sun
from scenarios.readers.values.quantity import drop_unreadable, read_quantity, with_unit_columns
from scenarios.readers.values.units import UNITS, Unit
from scenarios.readers.vocabulary import BOOKKEEPING, END, GENERATION, METER, POWER, RUNNING, TOTAL

SeriesKind = Literal["load", "solar"]


@dataclass(frozen=True)
class Series:
    """The usable rows. Each array is [interval], in order of time."""

    start: np.ndarray  # seconds since 1970 on the site's clock, which shows one hour twice in autumn
    seconds: np.ndarray
    power: np.ndarray  # kW, or kW/m² if `per_area`
    per_area: bool
    step_seconds: int
    typical_year: bool
    rows: int
    account: Account

    @property
    def total(self) -> float:
        """kWh, or kWh/m²."""
        return float(np.sum(self.power * self.seconds) / 3600)


def read_series(path: str | Path, kind: SeriesKind, options: ReadOptions | None = None) -> Series:
    account = Account(Path(path), options or ReadOptions())
    _refuse_session_options(account)
    table = open_table(account)
    if kind == "load" and (table.site_zone is not None or account.taken.get("format") in WEATHER_FORMATS):
        raise account.error("this is a weather file, which holds sun but no load.")
    if account.options.first_stamp is None:
        table = one_row_per_interval(table, account)
    time = _choose_time(table, account)
    time_columns = time.columns if time else ()
    column = (choose_load if kind == "load" else choose_sun)(table, time_columns, account)
    account.taken["columns"] = {"time": time.name if time else None, "value": column.name}

    rows, cells = table.read([*time_columns, *with_unit_columns(table, column)], account)
    if time is None:
        texts, stamps = cells[column.columns[0].index], _counted_stamps(rows, account)
        first = table.read(table.columns[:1], account)[1][0]
        keep = without_footer(np.array([not TOTAL.found_in(cell) for cell in first]), first, rows, account)
    else:
        texts = time.texts(cells, account)
        stamps = _within_days(parse_stamps(texts, rows, True, account), account)
        keep = without_footer(stamps.valid, texts, rows, account)
    row_count = int(keep.sum())
    values, unit, value_texts = read_quantity(table, column, cells, rows, keep, account)
    drop_undated(keep, stamps.valid, texts, rows, "time_column", account)

    intervals = find_intervals(table, time, stamps, values, rows, keep, account)
    drop_unreadable(keep, values, value_texts, rows, "value", account)
    if not keep.any():
        raise account.nothing_usable()
    start, seconds, values, intervals_rows, metered = _usable(
        intervals, values, rows, keep, unit, column, account
    )
    unit = _settle_unit(unit, metered, kind, column, values, account)
    account.taken["file_unit"] = unit.name
    power = values * unit.factor * (3600 / seconds if unit.energy else 1)

    usable = np.ones(len(power), dtype=bool)
    if kind == "solar":
        power = check_sun(power, start, seconds, intervals_rows, usable, unit, account)
    else:
        check_load(power, intervals_rows, account)
    _report_span(start[usable], seconds[usable], intervals, account)
    return Series(
        start[usable],
        seconds[usable],
        power[usable],
        unit.per_area,
        intervals.step_seconds,
        intervals.typical_year,
        row_count,
        account,
    )


def _refuse_session_options(account: Account) -> None:
    for key in ("arrival_column", "departure_column", "duration_column", "duration_unit"):
        if getattr(account.options, key) is not None:
            raise account.error(f"the option `{key}` is for charging sessions, not for load or sun.")


def drop_undated(
    keep: np.ndarray, valid: np.ndarray, texts: Sequence[str], rows: np.ndarray, option: str, account: Account
) -> None:
    """A few unreadable stamps are dropped. Many mean a spelling or a column that was not understood."""
    bad = np.flatnonzero(keep & ~valid).tolist()
    spelt = [index for index in bad if any(char.isdigit() for char in texts[index])]
    if len(bad) == keep.sum() or len(spelt) > max(0.1 * keep.sum(), 2):
        at = (spelt or bad)[0]
        raise account.error(
            f"{quoted(texts[at])} is no date and time, nor are "
            f"{counted(len(spelt or bad) - 1, 'other row')}. Write them like 2024-03-31 18:00, or name the "
            f"right column with {setting(option, 'NAME')}.",
            rows[at],
        )
    if bad:
        account.drop(keep, ~valid, rows, f"no readable time, such as {quoted(texts[bad[0]])}")


def _choose_time(table: Table, account: Account) -> TimeColumns | None:
    options = account.options
    if options.first_stamp is not None:
        return None
    if options.time_column is not None:
        return named_time(table, options.time_column, account)
    times = find_times(table)
    if not times:
        example = ", ".join(quoted(column.sample[0]) for column in table.columns[:4])
        raise account.error(
            f"found no column of dates with a year, in {example}. Name it with "
            f"{setting('time_column', 'NAME')}. If the file has none, give "
            f"{setting('first_stamp', '2023-01-01 00:00')} and {setting('interval_minutes', 60)}.",
            table.first_row,
        )
    times = [time for time in times if not BOOKKEEPING.found_in(time.name)] or times
    times = [time for time in times if not END.found_in(time.name)] or times
    if len(times) > 1:
        # Of a local and a UTC column, the local one is the site's clock, unless the site's zone is given.
        zoned = options.timezone is not None
        times.sort(
            key=lambda time: ((str(zone_in(time.name)) == "UTC") != zoned, "local" not in time.name.lower())
        )
        account.warn(
            f"Took the time from {times[0].name!r}. For another column give "
            f"{setting('time_column', times[1].name)}."
        )
    return times[0]


def _counted_stamps(rows: np.ndarray, account: Account) -> Stamps:
    """For a bare list of values. An empty line is a missing value, and must not shift the later ones."""
    text, minutes = account.options.first_stamp or "", account.options.interval_minutes
    first = parse_stamps([text], rows, False, account)
    if not first.valid[0] or minutes is None:
        raise account.error(
            f"rows without dates need {setting('first_stamp', '2023-01-01 00:00')}, written like that, and "
            f"{setting('interval_minutes', 60)}."
        )
    count = np.arange(len(rows)) if account.options.where else rows - rows[0]
    clock = first.clock[0] + np.rint(count * minutes * 60).astype(np.int64)
    return Stamps(
        np.ones(len(rows), dtype=bool), clock, np.full(len(rows), first.offset_seconds[0]), True, False
    )


def _within_days(stamps: Stamps, account: Account) -> Stamps:
    """Rows that carry only a date follow one another through that day, if their length is given."""
    minutes = account.options.interval_minutes
    if stamps.has_clock_time or minutes is None:
        return stamps
    count = np.arange(len(stamps.clock))
    place = count - np.maximum.accumulate(np.where(np.diff(stamps.clock, prepend=-1) != 0, count, 0))
    clock = stamps.clock + np.rint(place * minutes * 60).astype(np.int64)
    return Stamps(stamps.valid & (place * minutes < 1440), clock, stamps.offset_seconds, True, False)


def _usable(
    intervals: Intervals,
    values: np.ndarray,
    rows: np.ndarray,
    keep: np.ndarray,
    unit: Unit | None,
    column: ValueColumns,
    account: Account,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, bool]:
    """Start, seconds, value and row of each usable interval, and whether the values came from a counter."""
    position = intervals.position
    own = np.where(keep[position], values[position], np.nan)
    readings = account.options.readings
    if readings is None and (unit is None or unit.energy):
        _check_not_a_counter(
            own[~np.isnan(own)], len(np.unique(intervals.start // DAY_SECONDS)), column, account
        )
    if readings == "cumulative":
        at_end = account.taken["stamp"] == "end"
        used = np.diff(own)
        used[(used < 0) | (intervals.gap_seconds > 0)] = np.nan
        own = np.insert(used, 0, np.nan) if at_end else np.append(used, np.nan)
        unknown = np.zeros(len(keep), dtype=bool)
        unknown[position[np.isnan(own)]] = True
        account.drop(
            keep, unknown, rows, "a reading at the end of the record, at a gap or at a reset of the meter"
        )
        if not keep.any():
            raise account.nothing_usable()
    kept = keep[position]
    return (
        intervals.start[kept],
        intervals.seconds[kept],
        own[kept],
        rows[position[kept]],
        readings == "cumulative",
    )


def _check_not_a_counter(values: np.ndarray, days: int, column: ValueColumns, account: Account) -> None:
    rises, falls = np.sum(np.diff(values) > 0), np.sum(np.diff(values) < 0)
    either = f"Give {setting('readings', 'cumulative')} if so, else {setting('readings', 'interval')}."
    named = METER.found_in(column.name) or RUNNING.found_in(column.name)
    is_reset = 0 < falls <= days and rises >= 8 * falls
    if (falls == 0 and rises >= (3 if named else 12)) or (is_reset and named):
        raise account.error(
            f"{column.name!r} {'falls at most once a day' if falls else 'never falls'}, from {values[0]:g} "
            f"to {values[-1]:g}. Is it a meter's running total? {either}"
        )
    if is_reset:
        account.warn(
            f"{column.name!r} falls at most once a day. Is it a running total that is reset? {either}"
        )


def _settle_unit(
    unit: Unit | None,
    metered: bool,
    kind: SeriesKind,
    column: ValueColumns,
    values: np.ndarray,
    account: Account,
) -> Unit:
    if unit is not None:
        if kind == "load" and unit.per_area:
            raise account.error(
                f"{unit.name} is no unit of load. Choose another column, or {setting('unit', 'kW')}."
            )
        if metered and not unit.energy:
            raise account.error(
                f"a running total is an energy, not {unit.name}. Give {setting('unit', 'kWh')}."
            )
        if unit.name == "pu":
            account.warn("The values are per unit, so the total is for a rating of 1 kW.")
        if unit.name.endswith("VA"):
            account.warn(f"{unit.name} is apparent power, and was counted as if the power factor were 1.")
        return unit

    peak = np.quantile(values, 0.99)
    scaled = " A run scales the profile to its peak, so only the total depends on it."
    if kind == "load" or (metered and not names_irradiance(column.name)):
        unit, effect = UNITS["kWh" if metered else "kW"], scaled
    elif names_irradiance(column.name):
        # Between these lie MJ/m² an hour, and a dull day in W/m²: nothing can tell them apart.
        if 1.6 < peak < 20 or metered:
            raise account.error(f"{column.name!r} states no unit. Give it, as in {setting('unit', 'W/m2')}.")
        unit, effect = UNITS["W/m2" if peak >= 20 else "kW/m2"], ""
    elif GENERATION.found_in(column.name) or POWER.found_in(column.name):
        unit, effect = UNITS["W" if peak > 500 else "kW"], scaled
    else:
        raise account.error(
            f"{column.name!r} states no unit, and may be irradiance or PV output. Give "
            f"{setting('unit', 'W/m2')} or {setting('unit', 'kW')}."
        )
    account.warn(
        f"{column.name!r} states no unit; {unit.name} was assumed.{effect} Confirm or change it with "
        f"{setting('unit', unit.name)}."
    )
    return unit


def _report_span(start: np.ndarray, seconds: np.ndarray, intervals: Intervals, account: Account) -> None:
    account.taken |= {"first": shown(start.min()), "last": shown((start + seconds).max())}
    missing = intervals.gap_seconds
    if (gaps := np.flatnonzero(missing > 0)).size:
        longest = gaps[missing[gaps].argmax()]
        since = intervals.start[longest] + intervals.seconds[longest]
        at_night = np.all(missing[gaps] == 3600) and since % DAY_SECONDS <= 3 * 3600
        account.warn(
            f"The stamps leave {counted(gaps.size, 'gap')}, {missing[gaps].sum() / 3600:,.4g} h in all; the "
            f"longest starts at {shown(since)}{', as when summer time begins' * bool(at_night)}. The total "
            "leaves gaps out."
        )
