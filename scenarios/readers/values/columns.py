"""Which column holds the load, the sun or a session's energy."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from scenarios.readers import vocabulary as words
from scenarios.readers.account import Account, quoted
from scenarios.readers.formats.table import Column, Table
from scenarios.readers.options import setting
from scenarios.readers.values.units import unit_in

Ranks = Sequence[Sequence[Column]]


@dataclass(frozen=True)
class ValueColumns:
    """One column, or a sum such as three phases, less at most one, such as a meter's earlier reading."""

    added: tuple[Column, ...]
    subtracted: tuple[Column, ...] = ()

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.added + self.subtracted

    @property
    def name(self) -> str:
        return " - ".join(["+".join(c.name for c in self.added), *(c.name for c in self.subtracted)])


def choose_load(table: Table, taken: Sequence[Column], account: Account) -> ValueColumns:
    columns = [
        column
        for column in _measured(table, taken)
        if not _is_sunlight(column) and not words.GENERATION.found_in(column.name)
    ]
    named = [column for column in columns if unit_in(column.name) or words.LOAD.found_in(column.name)]
    return _choose(table, [named, columns], words.LOAD, "load", account)


def choose_sun(table: Table, taken: Sequence[Column], account: Account) -> ValueColumns:
    columns = _measured(table, taken)
    whole = [c for c in columns if _is_sunlight(c) and not words.PART_OF_SUNLIGHT.found_in(c.name)]
    rest = [column for column in columns if not _is_sunlight(column)]
    output = [column for column in rest if words.GENERATION.found_in(column.name)]
    rest = [c for c in rest if words.POWER.found_in(c.name) or not words.LOAD.found_in(c.name)]
    ranks = [
        [column for column in whole if words.HORIZONTAL.found_in(column.name)],
        [column for column in whole if words.TILTED.found_in(column.name)],
        whole,
        output,
        [column for column in rest if unit_in(column.name) or words.POWER.found_in(column.name)],
    ]
    return _choose(table, ranks if any(ranks) else [rest], words.POWER, "sun", account)


def choose_energy(table: Table, taken: Sequence[Column], account: Account) -> ValueColumns:
    columns = _measured(table, taken)
    first, last = (
        [c for c in columns if words.METER.found_in(c.name) and side.found_in(c.name)]
        for side in (words.START, words.END)
    )
    units = {column: unit_in(column.name) for column in columns if column not in first + last}
    ranks = [
        [column for column, unit in units.items() if unit and unit.energy],
        [column for column, unit in units.items() if not unit and words.ENERGY.found_in(column.name)],
    ]
    if not any(ranks) and account.options.column is None and len(first) == len(last) == 1:
        return ValueColumns((last[0],), (first[0],))
    rest = [column for column, unit in units.items() if not unit and not words.TIME.found_in(column.name)]
    if not any(ranks) and len(rest) == 1 and account.options.column is None:
        account.warn(
            f"Took the energy from {rest[0].name!r}, the only column of numbers left. For another column "
            f"give {setting('column', 'NAME')}."
        )
        ranks = [rest]
    return _choose(table, ranks, words.DELIVERED, "energy", account)


def names_irradiance(name: str) -> bool:
    kinds = (words.HORIZONTAL, words.TILTED, words.IRRADIANCE, words.PART_OF_SUNLIGHT)
    return any(kind.found_in(name) for kind in kinds)


def _is_sunlight(column: Column) -> bool:
    unit = unit_in(column.name)
    return bool(unit and unit.per_area) or names_irradiance(column.name)


def _measured(table: Table, taken: Sequence[Column]) -> list[Column]:
    """The numeric columns that are not times, labels or some other quantity."""
    calendar = (words.YEAR, words.MONTH, words.DAY, words.DAY_OF_YEAR, words.HOUR, words.MINUTE, words.PERIOD)
    columns = [
        column
        for column in table.columns
        if column.content == "number"
        and column not in taken
        and not _is_label(column)
        and not any(part.is_all_of(column.name) for part in calendar)
    ]
    # Where there is nothing else, the unit outranks a word such as that in 'Current demand (kW)'.
    alone = [c for c in columns if len(columns) == 1 and unit_in(c.name) and "/" not in c.name]
    return [column for column in columns if not words.OTHER_QUANTITY.found_in(column.name)] or alone


def _is_label(column: Column) -> bool:
    """An identifier, or the row count that pandas and R write under no name."""
    if column.name == "column 1" and column.sample[:3] in (("0", "1", "2"), ("1", "2", "3")):
        return True
    if column.share(str.isdigit) <= 0.9 or unit_in(column.name):
        return False
    a_meters_number = len(set(column.sample) - {""}) == 1 and len(column.sample[0]) > 5
    return a_meters_number or words.LABEL.found_in(column.name)


def _choose(table: Table, ranks: Ranks, likeliest: words.Words, what: str, account: Account) -> ValueColumns:
    """The option's columns, else the only one in the first of `ranks` that has any."""
    if account.options.column is not None:
        return _named(table, account.options.column, account)
    best = next((rank for rank in ranks if rank), None)
    if best is None:
        raise account.error(
            f"found no column with numbers for the {what} among {_listed(table.columns)}. Name it, as in "
            f"{setting('column', 'NAME')}."
        )
    best = [column for column in best if not words.SECONDARY.found_in(column.name)] or best
    if len(best) > 1:
        example = next((column for column in best if likeliest.found_in(column.name)), best[0])
        raise account.error(
            f"several columns could be the {what}: {_listed(best)}. Choose one, as in "
            f"{setting('column', example.name)}, or join several with + for their sum."
        )
    if others := list(dict.fromkeys(column for rank in ranks for column in rank if column != best[0])):
        account.warn(
            f"Took the {what} from {best[0].name!r}, not from {_listed(others)}. For another column give "
            f"{setting('column', others[0].name)}."
        )
    return ValueColumns((best[0],))


def _named(table: Table, wanted: str, account: Account) -> ValueColumns:
    # A name may itself hold a sign, as 'Energy A+' and 'Load - France' do.
    if table.columns_called(wanted) or not re.search(r"\+| - ", wanted):
        return ValueColumns((table.column(wanted, account),))
    added, minus, subtracted = wanted.partition(" - ")
    chosen = ValueColumns(
        tuple(table.column(name.strip(), account) for name in added.split("+")),
        (table.column(subtracted.strip(), account),) if minus else (),
    )
    if len(set(chosen.columns)) < len(chosen.columns):
        raise account.error(f"{wanted!r} names a column twice.")
    return chosen


def _listed(columns: Sequence[Column]) -> str:
    return ", ".join(quoted(column.name) for column in columns[:12]) + ", ..." * (len(columns) > 12)
