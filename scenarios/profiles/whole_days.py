"""From the rows of a file to whole days that a run can replay."""

import datetime
from pathlib import Path

import numpy as np

from scenarios.profiles.interface import Sessions
from scenarios.profiles.measured import MeasuredArrivals, MeasuredProfile
from scenarios.profiles.split import Split
from scenarios.profiles.year import DAY_MINUTES, REFERENCE_YEAR
from scenarios.readers.account import counted
from scenarios.readers.options import ReadOptions
from scenarios.readers.series import Series, SeriesKind, read_series
from scenarios.readers.sessions import read_sessions

# Long enough for the hour that summer time skips; short enough not to invent a peak or a cloud.
LONGEST_FILLED_GAP_MINUTES = 120
# So long without one session is a hole in the record, not a quiet spell.
LONGEST_QUIET_DAYS = 28
_EPOCH = datetime.date(1970, 1, 1)


def measured_profile(
    path: Path, kind: SeriesKind, options: ReadOptions, day: datetime.date | None
) -> MeasuredProfile:
    series = read_series(path, kind, options)
    dates, values, notes = whole_days(series, kind)
    if not series.per_area:
        if values.max() <= 0:
            raise series.account.error(
                "no whole day has a value above zero, so there is no peak to scale to."
            )
        values = values / values.max()
    if series.step_seconds > 15 * 60:
        notes.append(
            f"Each value holds for {series.step_seconds / 60:g} minutes, so faster swings are missing."
        )
    split = Split(str(path), dates, day, series.typical_year)
    return MeasuredProfile(
        str(path), dict(zip(dates, values, strict=True)), split, series.account.warnings + notes
    )


def whole_days(series: Series, kind: SeriesKind) -> tuple[list[datetime.date], np.ndarray, list[str]]:
    """The dates with no long gap, their values [date, equal part of the day], and notes on the gaps."""
    days, values = _on_grid(series)
    part_minutes = DAY_MINUTES // values.shape[1]
    dates = [_EPOCH + datetime.timedelta(int(day)) for day in days]
    # The few minutes by which an interval reaches over midnight do not make a day of the file.
    touched = np.sum(~np.isnan(values), axis=1) * part_minutes > 60
    dark = (
        _fill_nights(values, np.array([date.month for date in dates]))
        if kind == "solar"
        else np.zeros(values.shape)
    )
    filled = _fill_short_gaps(values, days, LONGEST_FILLED_GAP_MINUTES // part_minutes)
    whole = ~np.isnan(values).any(axis=1)
    if not whole.any():
        raise series.account.error(
            f"no date is covered from 00:00 to 24:00 without a gap of more than {LONGEST_FILLED_GAP_MINUTES} "
            f"minutes (the rows run from {series.account.taken['first']} to {series.account.taken['last']}). "
            "A run needs one."
        )
    notes = []
    if dark[whole].any():
        notes.append(
            f"Took {dark[whole].sum() * part_minutes / 60:,.4g} h without readings at night as darkness."
        )
    if filled[whole].any():
        notes.append(
            f"Filled {filled[whole].sum() * part_minutes / 60:,.4g} h of short gaps by interpolation."
        )
    if (broken := np.flatnonzero(touched & ~whole)).size:
        notes.append(
            f"Left out {counted(broken.size, 'date')} with a gap of more than {LONGEST_FILLED_GAP_MINUTES} "
            f"minutes, such as {dates[broken[0]]}."
        )
    return [date for date, kept in zip(dates, whole, strict=True) if kept], values[whole], notes


def _on_grid(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Days since 1970, and means [day, part] on the coarsest grid that loses nothing; NaN in gaps."""
    short = series.seconds < 60
    start = (series.start + 30 * ~short) // 60
    length = np.maximum((series.start + series.seconds + 30) // 60 - start, 1)
    part_minutes = int(np.gcd.reduce(np.concatenate([start, length, [60]])))
    count = length // part_minutes
    row = np.repeat(np.arange(len(start)), count)
    part = start[row] // part_minutes + np.arange(len(row)) - (np.cumsum(count) - count)[row]
    parts = DAY_MINUTES // part_minutes
    day = part // parts
    if series.typical_year:  # what a time zone moves over the new year comes back in at the other end
        first = (datetime.date(REFERENCE_YEAR, 1, 1) - _EPOCH).days
        day = (day - first) % 365 + first
    days, place = np.unique(day, return_inverse=True)
    cell, size = place * parts + part % parts, len(days) * parts
    hits = np.bincount(cell, minlength=size)
    means = np.bincount(cell, series.power[row], size) / np.where(hits, hits, np.nan)
    return days, means.reshape(-1, parts)


def _fill_nights(values: np.ndarray, months: np.ndarray) -> np.ndarray:
    """Sets to zero, and returns, the gaps when that month has no sun: many loggers sleep at night."""
    missing = np.isnan(values)
    parts = np.arange(values.shape[1])
    midday = np.abs((parts + 0.5) / len(parts) * 24 - 12) < 2
    threshold = 0.03 * np.nanmax(values)
    dark = np.zeros(values.shape, dtype=bool)
    for month in (months == number for number in np.unique(months)):
        brightest = np.where(missing[month], -1, values[month]).max(axis=0)
        seen = brightest >= 0
        dark[month] = (
            np.interp(parts, parts[seen], brightest[seen], period=len(parts)) <= threshold
        ) & ~midday
    values[dark & missing] = 0
    return dark & missing


def _fill_short_gaps(values: np.ndarray, days: np.ndarray, longest: int) -> np.ndarray:
    """Interpolates in place across gaps of up to `longest` parts, and returns where."""
    missing = np.isnan(values)
    time = days[:, None] * values.shape[1] + np.arange(values.shape[1])
    known, holes = time[~missing], time[missing]
    bounds = np.concatenate([[time[0, 0] - 1], known, [time[-1, -1] + 1]])
    after = np.searchsorted(bounds, holes)
    short = bounds[after] - bounds[after - 1] - 1 <= longest
    values[missing] = np.where(short, np.interp(holes, known, values[~missing]), np.nan)
    return missing & ~np.isnan(values)


def measured_arrivals(path: Path, options: ReadOptions, day: datetime.date | None) -> MeasuredArrivals:
    record = read_sessions(path, options)
    arrival_day, minute = np.divmod(record.arrival // 60, DAY_MINUTES)
    stay_minutes = np.maximum(np.rint(record.stay_seconds / 60), 1).astype(int)
    busy = np.unique(arrival_day)
    holes = np.diff(busy) > LONGEST_QUIET_DAYS + 1
    days = {}
    for stretch in np.split(busy, np.flatnonzero(holes) + 1):
        for number in range(stretch[0], stretch[-1] + 1):
            own = slice(*np.searchsorted(arrival_day, [number, number + 1]))
            days[_EPOCH + datetime.timedelta(number)] = Sessions(
                minute[own], stay_minutes[own], record.energy_kwh[own]
            )
    notes = record.account.warnings
    if holes.any():
        notes.append(
            f"Left out {counted(int(holes.sum()), 'spell')} of more than {LONGEST_QUIET_DAYS} days without a "
            f"session, the first after {_EPOCH + datetime.timedelta(int(busy[holes.argmax()]))}."
        )
    return MeasuredArrivals(str(path), days, Split(str(path), list(days), day), notes)
