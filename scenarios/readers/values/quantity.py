"""The numbers in the column of values, and their unit."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from scenarios.readers.account import Account, quoted
from scenarios.readers.formats.table import Column, Table
from scenarios.readers.options import setting
from scenarios.readers.values.columns import ValueColumns, names_irradiance
from scenarios.readers.values.numbers import is_missing, parse_numbers, split_unit
from scenarios.readers.values.units import (
    UNITS,
    Unit,
    foreign_unit,
    other_reading,
    unit_in,
    unit_named,
    units_in,
)
from scenarios.readers.vocabulary import UNIT

Cells = Mapping[int, list[str]]


def with_unit_columns(table: Table, chosen: ValueColumns) -> list[Column]:
    """All that `read_quantity` needs."""
    return [*chosen.columns, *(unit for column in chosen.columns for unit in _unit_column(table, column))]


def _unit_column(table: Table, values: Column) -> list[Column]:
    """The column, if any, that gives each row's unit: 'kWh', or 'Active import (kWh)'."""
    if unit_in(values.name):  # which a column that serves some other quantity must not overrule
        found = [c for c in table.columns if UNIT.is_all_of(c.name) and c.index == values.index + 1]
    else:
        found = [c for c in table.columns if UNIT.found_in(c.name)]
        # A lone W in any other column is more likely a status.
        found += [
            c for c in table.columns if c.content == "text" and c.share(lambda cell: len(cell) > 1) > 0.5
        ]
    found = [column for column in found if column.share(_unit_of_label) > 0.5]
    return sorted(found, key=lambda column: abs(column.index - values.index - 0.5))[:1]


def _unit_of_label(label: str) -> Unit | None:
    return unit_named(label[max(label.rfind("("), label.rfind("["), 0) :])


def numbers_of(
    table: Table, column: Column, texts: Sequence[str], rows: np.ndarray, account: Account
) -> np.ndarray:
    neighbours = (cell for other in table.columns if other.content == "number" for cell in other.sample)
    values = parse_numbers(texts, rows, neighbours, account.taken.get("separator"), account)
    if np.isnan(values).all():
        example = next((index for index, text in enumerate(texts) if text), None)
        holds = "is empty" if example is None else f"holds no numbers, but {quoted(texts[example])}"
        raise account.error(
            f"the column {column.name!r} {holds}. Choose another with {setting('column', 'NAME')}.",
            None if example is None else rows[example],
        )
    return values


def read_quantity(
    table: Table, chosen: ValueColumns, cells: Cells, rows: np.ndarray, keep: np.ndarray, account: Account
) -> tuple[np.ndarray, Unit | None, list[str]]:
    """The values [row], their unit (None if neither the options nor the file state one), and their texts."""
    for column in chosen.columns:
        for index in np.flatnonzero(~keep):
            cells[column.index][index] = ""  # a total is no evidence for the decimal mark or the unit
    first, *others = chosen.columns
    values, unit = _read_column(table, first, cells, rows, account)
    texts = list(cells[first.index])
    for column in others:
        more, own = _read_column(table, column, cells, rows, account)
        if own != unit:
            names = [each.name if each else "no stated unit" for each in (unit, own)]
            raise account.error(
                f"{first.name!r} is in {names[0]} and {column.name!r} in {names[1]}, so they cannot be "
                "combined."
            )
        for index in np.flatnonzero(np.isnan(more)):
            texts[index] = cells[column.index][index]
        values += more if column in chosen.added else -more
    return values, unit, texts


def _read_column(
    table: Table, column: Column, cells: Cells, rows: np.ndarray, account: Account
) -> tuple[np.ndarray, Unit | None]:
    parts = {cell: split_unit(cell) for cell in set(cells[column.index])}
    values = numbers_of(table, column, [parts[cell][0] for cell in cells[column.index]], rows, account)
    beside = _unit_column(table, column)
    labels = cells[beside[0].index] if beside else [parts[cell][1] for cell in cells[column.index]]
    by_label = {label: unit for label in dict.fromkeys(labels) if label and (unit := _unit_of_label(label))}

    stated = next(iter(by_label.values()), None) or unit_in(column.name)
    if stated is not None and (beside or len(by_label) > 1):
        for label in dict.fromkeys(labels[index] for index in np.flatnonzero(~np.isnan(values))):
            unit = by_label.get(label, None if label else stated)
            if unit is None or (unit.energy, unit.per_area) != (stated.energy, stated.per_area):
                hint = (
                    f" Keep one with {setting('where', f'{beside[0].name}={labels[0]}')}." if beside else ""
                )
                raise account.error(
                    f"the column {column.name!r} mixes {stated.name} with {quoted(label)}.{hint}",
                    rows[labels.index(label)],
                )
        values *= [by_label.get(label, stated).factor / stated.factor for label in labels]
    if stated is not None and account.options.unit is None:
        _doubt_case(next(iter(by_label), column.name), stated, values, account)
    return values, _unit_in_force(table, column, stated, account)


def _doubt_case(text: str, unit: Unit, values: np.ndarray, account: Account) -> None:
    if other := other_reading(text, unit, float(np.nanmax(np.abs(values)))):
        taken, not_taken = ("milli", "mega") if other.name[0] == "M" else ("mega", "milli")
        account.warn(
            f"{quoted(text)} was read as {unit.name}, with m for {taken}. If it stands for {not_taken}, give "
            f"{setting('unit', other.name)}."
        )


def _unit_in_force(table: Table, column: Column, stated: Unit | None, account: Account) -> Unit | None:
    if account.options.unit is not None:
        given = unit_named(account.options.unit)
        if given is None:
            raise account.error(f"{account.options.unit!r} is no known unit. Choose from {', '.join(UNITS)}.")
        if stated not in (None, given):
            account.warn(
                f"The file says {stated.name} for {column.name!r}, but it was read in {given.name}, as asked."
            )
        return given
    if foreign := foreign_unit(column.name):
        raise account.error(
            f"{column.name!r} is in {foreign}, which cannot be converted. Choose another column, or give "
            f"{setting('unit', 'pu')} to use only its shape."
        )
    titles = re.sub(r"\d ?[kmM]?(?:Wh?|VA)p?\b", "", " ".join(table.titles))  # "5 kW" is a rating or a sum
    in_titles = {
        unit for unit in units_in(titles) - {UNITS["W"]} if unit.per_area or not names_irradiance(column.name)
    }
    if stated is None and len(in_titles) == 1:
        stated = in_titles.pop()
        account.warn(
            f"Took the unit {stated.name} from the title. If it is wrong, give {setting('unit', 'kW')}."
        )
    return stated


def drop_unreadable(
    keep: np.ndarray, values: np.ndarray, texts: Sequence[str], rows: np.ndarray, what: str, account: Account
) -> None:
    """Drops the rows with no number, or with a logger's code for a missing one."""
    unread = np.flatnonzero(keep & np.isnan(values)).tolist()
    spoilt = np.zeros(len(keep), dtype=bool)
    spoilt[[index for index in unread if not is_missing(texts[index])]] = True
    account.drop(keep, np.isnan(values) & ~spoilt, rows, f"no {what}")
    if spoilt.any():
        account.drop(
            keep, spoilt, rows, f"{what} that is no number, such as {quoted(texts[int(spoilt.argmax())])}"
        )
    nines = np.isin(
        np.abs(values), (999, 999.9, 999.99, 6999, 7999, 9900, 9999, 9999.9, 99999, 999999, 9999999)
    )
    others = values[keep & ~nines]
    if others.size:
        # 999 is a code only where it stands well clear of the real values.
        reach = 0.5 * np.ptp(others) + 0.5 * np.abs(others).max()
        coded = nines & ((values > others.max() + reach) | (values < min(others.min(), 0) * 2))
        if coded.any():
            account.drop(keep, coded, rows, f"a code for a missing value, such as {values[coded][0]:g}")
