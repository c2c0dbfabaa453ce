"""Charging sessions from a user's file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from scenarios.readers.account import Account, counted, quoted, some_rows
from scenarios.readers.formats.detection import open_table
from scenarios.readers.formats.table import Column, Table, without_footer
from scenarios.readers.limits import MAX_DAYS
from scenarios.readers.options import ReadOptions, setting
from scenarios.readers.series import drop_undated
from scenarios.readers.times.columns import TimeColumns, find_times, named_time
from scenarios.readers.times.durations import duration_seconds, find_duration
from scenarios.readers.times.local_time import find_zones
from scenarios.readers.times.stamps import DAY_SECONDS, parse_stamps, shown
from scenarios.readers.times.zones import zone_in
from scenarios.readers.values.columns import ValueColumns, choose_energy
from scenarios.readers.values.quantity import drop_unreadable, read_quantity, with_unit_columns
from scenarios.readers.values.units import UNITS, Unit
from scenarios.readers.vocabulary import BOOKKEEPING, END, METER, PLUG_IN, PLUG_OUT, START, Words

# Beyond the battery of any bus or lorry, and the power of any charger in use.
_MOST_ENERGY_KWH = 1500
_MOST_POWER_KW = 1000


@dataclass(frozen=True)
class SessionRecord:
    """The usable sessions. Each array is [session], in order of arrival."""

    arrival: np.ndarray  # seconds since 1970 on the site's clock
    stay_seconds: np.ndarray
    energy_kwh: np.ndarray
    rows: int
    account: Account


def read_sessions(path: str | Path, options: ReadOptions | None = None) -> SessionRecord:
    """A session is usable if it ends after it starts and delivers some energy."""
    account = Account(Path(path), options or ReadOptions())
    for key in ("time_column", "stamp", "readings", "first_stamp", "interval_minutes"):
        if getattr(account.options, key) is not None:
            raise account.error(f"the option `{key}` is for load or sun, not for charging sessions.")
    table = open_table(account)
    arrival, ending = _choose_times(table, account)
    ending_columns = ending.columns if isinstance(ending, TimeColumns) else (ending,)
    column = choose_energy(table, [*arrival.columns, *ending_columns], account)
    ending_role = "departure" if isinstance(ending, TimeColumns) else "duration"
    account.taken["columns"] = {"arrival": arrival.name, ending_role: ending.name, "energy": column.name}

    rows, cells = table.read([*arrival.columns, *ending_columns, *with_unit_columns(table, column)], account)
    count = len(rows)
    texts = arrival.texts(cells, account) + (
        ending.texts(cells, account) if isinstance(ending, TimeColumns) else []
    )
    # Both columns together, because either may hold the one date that shows the order of day and month.
    stamps = parse_stamps(texts, np.tile(rows, 2), False, account)
    keep = without_footer(stamps.valid[:count] | stamps.valid[-count:], texts, rows, account)
    row_count = int(keep.sum())
    values, unit, value_texts = read_quantity(table, column, cells, rows, keep, account)
    drop_undated(keep, stamps.valid[:count], texts, rows, "arrival_column", account)

    zones = find_zones(table, arrival.name, stamps.offset_seconds[stamps.valid], account)
    clock, offsets = stamps.clock[:count], stamps.offset_seconds[:count]
    arrives = zones.instants(clock, offsets, in_order=False)
    if isinstance(ending, TimeColumns):
        if (own_zone := zone_in(ending.name)) != zone_in(
            arrival.name
        ) and account.options.file_timezone is None:
            raise account.error(
                f"only one of {arrival.name!r} and {ending.name!r} is in "
                f"{own_zone or zone_in(arrival.name)}. Choose two columns in one zone, or confirm it with "
                f"{setting('file_timezone', 'UTC')}."
            )
        leaves, leave_offsets = stamps.clock[count:], stamps.offset_seconds[count:]
        if ending.date == arrival.date and np.any(
            overnight := keep & stamps.valid[count:] & (leaves < clock)
        ):
            leaves = leaves + DAY_SECONDS * overnight
            account.warn(
                f"Departures have no date, so {counted(int(overnight.sum()), 'session')} end the next day."
            )
        stay = (zones.instants(leaves, leave_offsets, in_order=False) - arrives).astype(float)
        stay[~stamps.valid[count:]] = np.nan
    else:
        stay = duration_seconds(table, ending, cells[ending.index], rows, account)

    account.drop(keep, np.isnan(stay), rows, f"no readable {ending_role}")
    if np.sum(keep & (stay < 0)) > max(0.2 * keep.sum(), 2):
        raise account.error(
            f"{counted(int(np.sum(keep & (stay < 0))), 'session')} end before they start. Check the columns, "
            f"{setting('arrival_column', 'NAME')} and {setting('departure_column', 'NAME')}, and the order "
            "of the dates.",
            rows[np.argmax(keep & (stay < 0))],
        )
    account.drop(keep, stay < 0, rows, "departure before arrival")
    account.drop(keep, stay == 0, rows, "departure at the time of arrival")
    drop_unreadable(keep, values, value_texts, rows, "energy", account)
    account.drop(keep, values <= 0, rows, "energy of zero or less")
    if not keep.any():
        raise account.nothing_usable()
    _check_not_a_counter(values[keep][np.argsort(arrives[keep])], column, account)
    energy_kwh = values * _settle_unit(unit, column, float(np.median(values[keep])), account).factor
    account.drop(keep, energy_kwh > _MOST_ENERGY_KWH, rows, f"more than {_MOST_ENERGY_KWH:,} kWh")

    local = zones.local(arrives, clock, offsets)
    order = np.flatnonzero(keep)[np.argsort(local[keep], kind="stable")]
    record = SessionRecord(
        local[order], np.rint(stay[order]).astype(np.int64), energy_kwh[order], row_count, account
    )
    _review(record, rows[order])
    return record


def _choose_times(table: Table, account: Account) -> tuple[TimeColumns, TimeColumns | Column]:
    """The arrival, and the departure or else the duration."""
    options = account.options
    times = [time for time in find_times(table) if not BOOKKEEPING.found_in(time.name)]
    arrival = named_time(table, options.arrival_column, account) if options.arrival_column else None
    departure = named_time(table, options.departure_column, account) if options.departure_column else None
    if departure and options.duration_column:
        raise account.error("give either `departure_column` or `duration_column`, not both.")
    times = [time for time in times if time not in (arrival, departure)]
    ends = [
        time for time in times if _named(time, PLUG_OUT) or (_named(time, END) and not _named(time, START))
    ]
    starts = [time for time in times if time not in ends]
    arrival = arrival or _best_named(starts, (PLUG_IN, START), "arrival", account)
    if options.duration_column is None:
        departure = departure or _best_named(ends, (PLUG_OUT, END), "departure", account)

    unnamed = [
        time for time in starts if time != arrival and not _named(time, START) and not _named(time, PLUG_IN)
    ]
    duration = None if departure else find_duration(table, account)
    if len(unnamed) == (arrival is None) + (departure is None and duration is None) > 0:
        arrival = arrival or unnamed.pop(0)
        departure = departure or (unnamed[0] if unnamed else None)
        account.warn(
            f"Took {arrival.name!r} as the "
            f"arrival{f' and {departure.name!r} as the departure' if departure else ''}, by position. If "
            f"that is wrong, give {setting('arrival_column', 'NAME')} and "
            f"{setting('departure_column', 'NAME')}."
        )
    names = ", ".join(quoted(column.name) for column in table.columns[:20])
    if arrival is None:
        raise account.error(
            f"cannot tell the arrival among {names}. Give {setting('arrival_column', 'NAME')}."
        )
    for time, option in ((arrival, "arrival_column"), (departure, "departure_column")):
        if time and not time.has_clock_time:
            raise account.error(
                f"{time.name!r} holds dates but no time of day. Give {setting(option, 'Date+Time')}."
            )
    if (ending := departure or duration) is None:
        raise account.error(
            f"cannot tell the departure among {names}. Give {setting('departure_column', 'NAME')} or "
            f"{setting('duration_column', 'NAME')}."
        )
    return arrival, ending


def _named(time: TimeColumns, words: Words) -> bool:
    """By the name of the clock column where that says which end it is, since both ends may share one date."""
    last = time.columns[-1].name
    tells = any(side.found_in(last) for side in (START, END, PLUG_IN, PLUG_OUT))
    return words.found_in(last if tells else time.name)


def _best_named(
    times: Sequence[TimeColumns], ranks: Sequence[Words], role: str, account: Account
) -> TimeColumns | None:
    for words in ranks:
        found = [time for time in times if _named(time, words)]
        # The same time in UTC and on the local clock is no real choice.
        found = [time for time in found if not re.search("utc|gmt", time.name, re.I)] or found
        if len(found) > 1:
            raise account.error(
                f"several columns could be the {role}: {', '.join(quoted(time.name) for time in found)}. "
                f"Choose one, as in {setting(f'{role}_column', found[0].name)}."
            )
        if found:
            return found[0]
    return None


def _check_not_a_counter(values: np.ndarray, column: ValueColumns, account: Account) -> None:
    """`values` are [session], in order of arrival."""
    changes = np.sign(np.diff(values))
    if len(values) > 12 and np.all(changes > 0) and (METER.found_in(column.name) or values[-1] > 200):
        raise account.error(
            f"{column.name!r} rises with every session, from {values[0]:g} to {values[-1]:g}, as a meter's "
            "running total does. Name each session's own energy, as in "
            f"{setting('column', 'meter end - meter start')}."
        )
    if len(values) > 12 and not changes.any():
        account.warn(f"Every session has the same energy. Is {column.name!r} the right column?")


def _settle_unit(unit: Unit | None, column: ValueColumns, median: float, account: Account) -> Unit:
    either = f"{setting('unit', 'kWh')} or {setting('unit', 'Wh')}"
    if unit is None:
        if 150 < median < 1500:
            raise account.error(
                f"{column.name!r} states no unit, and its median of {median:g} fits two. Give {either}."
            )
        unit = UNITS["kWh" if median <= 150 else "Wh"]
        account.warn(
            f"{column.name!r} states no unit; {unit.name} was assumed from the size of the values. Confirm "
            f"or change it with {setting('unit', unit.name)}."
        )
    if not unit.energy or unit.per_area:
        raise account.error(
            f"{column.name!r} is in {unit.name}, but a session needs an energy. Give {either}."
        )
    if median * unit.factor > _MOST_ENERGY_KWH:
        raise account.error(
            f"in {unit.name}, the median session would take {median * unit.factor:,.0f} kWh. Give {either}."
        )
    if median * unit.factor < 0.2:
        account.warn(
            f"The median session takes only {median * unit.factor:.2g} kWh. Is {unit.name} the right unit?"
        )
    account.taken["file_unit"] = unit.name
    return unit


def _review(record: SessionRecord, rows: np.ndarray) -> None:
    """Sums up the sessions, and points out those that were kept but look odd."""
    account, hours = record.account, record.stay_seconds / 3600
    if np.ptp(record.arrival) > MAX_DAYS * DAY_SECONDS:
        raise account.error(
            f"the sessions run from {shown(record.arrival[0])} (row {rows[0]}) to "
            f"{shown(record.arrival[-1])} (row {rows[-1]}), more than the limit of {MAX_DAYS:,} days."
        )
    alike = pd.DataFrame(
        {"arrival": record.arrival, "hours": hours, "energy": record.energy_kwh}
    ).duplicated()
    for odd, what in (
        (alike.to_numpy(), "with the same arrival, stay and energy as another"),
        (hours > 48, "longer than 48 hours"),
        (record.energy_kwh > _MOST_POWER_KW * hours, f"that would need more than {_MOST_POWER_KW:,} kW"),
    ):
        if odd.any():
            account.warn(
                f"Kept {counted(int(odd.sum()), 'session')} {what} ({some_rows(sorted(rows[odd].tolist()))})."
            )
    account.taken |= {
        "first": shown(record.arrival[0]),
        "last": shown(record.arrival[-1]),
        "median_stay_hours": float(np.median(hours)),
        "median_energy_kwh": float(np.median(record.energy_kwh)),
        "commonest_arrival_hour": int(np.bincount(record.arrival % DAY_SECONDS // 3600).argmax()),
    }
