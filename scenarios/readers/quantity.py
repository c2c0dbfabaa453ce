"""The column of values: which one it is, its numbers and its unit."""

from collections.abc import Mapping, Sequence

import numpy as np

from scenarios.readers.account import Account, quoted
from scenarios.readers.numbers import is_missing, parse_numbers, split_unit
from scenarios.readers.options import setting
from scenarios.readers.table import Column, Table
from scenarios.readers.units import UNITS, Unit, unit_in, unit_named, units_in
from scenarios.readers.vocabulary import DAY, HOUR, LABEL, MINUTE, MONTH, OTHER_QUANTITY, PERIOD, UNIT, YEAR


def measured_columns(table: Table, taken: Sequence[Column]) -> list[Column]:
    """The numeric columns that are not times, labels or some other quantity."""
    return [
        column
        for column in table.columns
        if column.content == "number"
        and column not in taken
        and not OTHER_QUANTITY.found_in(column.name)
        and not _is_label(column)
        and not any(words.is_all_of(column.name) for words in (YEAR, MONTH, DAY, HOUR, MINUTE, PERIOD))
    ]


def _is_label(column: Column) -> bool:
    """An identifier, or the row count that pandas and R write under no name."""
    counts = column.name == "column 1" and column.sample[:3] in (("0", "1", "2"), ("1", "2", "3"))
    return counts or (
        LABEL.found_in(column.name) and column.share(str.isdigit) > 0.9 and not unit_in(column.name)
    )


def choose_column(table: Table, ranks: Sequence[Sequence[Column]], what: str, account: Account) -> Column:
    """The option's column, else the only one in the first of `ranks` that has any."""
    if account.options.column is not None:
        return table.column(account.options.column, account)
    best = next((rank for rank in ranks if rank), None)
    if best is None:
        raise account.error(
            f"found no column with numbers for the {what} among {_listed(table.columns)}. Name it, as in "
            f"{setting('column', 'NAME')}."
        )
    if len(best) > 1:
        raise account.error(
            f"several columns could be the {what}: {_listed(best)}. Choose one, as in {setting('column', best[0].name)}."
        )
    if others := list(dict.fromkeys(column for rank in ranks for column in rank if column != best[0])):
        account.warn(
            f"Took the {what} from {best[0].name!r}, not from {_listed(others)}. For another column give "
            f"{setting('column', others[0].name)}."
        )
    return best[0]


def _listed(columns: Sequence[Column]) -> str:
    return ", ".join(quoted(column.name) for column in columns[:12]) + ", ..." * (len(columns) > 12)


def unit_column(table: Table, values: Column) -> list[Column]:
    """The column, if any, that gives each row's unit."""
    found = [c for c in table.columns if UNIT.found_in(c.name) and c.share(unit_named) > 0.5]
    return sorted(found, key=lambda column: abs(column.index - values.index - 0.5))[:1]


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
    table: Table, column: Column, cells: Mapping[int, list[str]], rows: np.ndarray, account: Account
) -> tuple[np.ndarray, Unit | None]:
    """The values [row] and their unit, which is None if neither the options nor the file state one."""
    parts = {cell: split_unit(cell) for cell in set(cells[column.index])}
    values = numbers_of(table, column, [parts[cell][0] for cell in cells[column.index]], rows, account)
    beside = unit_column(table, column)
    labels = cells[beside[0].index] if beside else [parts[cell][1] for cell in cells[column.index]]
    by_label = {label: unit for label in dict.fromkeys(labels) if label and (unit := unit_named(label))}

    stated = next(iter(by_label.values()), None) or unit_in(column.name)
    if stated is None and len(in_titles := units_in(" ".join(table.titles)) - {UNITS["W"]}) == 1:
        stated = in_titles.pop()
        if account.options.unit is None:
            account.warn(
                f"Took the unit {stated.name} from the title. If it is wrong, give {setting('unit', 'kW')}."
            )
    if stated is not None and (beside or len(by_label) > 1):
        for label in dict.fromkeys(
            label for label, value in zip(labels, values, strict=True) if value == value
        ):
            unit = by_label.get(label, None if label else stated)
            if unit is None or (unit.energy, unit.per_area) != (stated.energy, stated.per_area):
                hint = (
                    f" Keep one with {setting('where', f'{beside[0].name}={stated.name}')}." if beside else ""
                )
                raise account.error(
                    f"the column {column.name!r} mixes {stated.name} with {quoted(label)}.{hint}",
                    rows[labels.index(label)],
                )
        values *= [by_label.get(label, stated).factor / stated.factor for label in labels]

    if account.options.unit is None:
        return values, stated
    given = unit_named(account.options.unit)
    if given is None:
        raise account.error(f"{account.options.unit!r} is no known unit. Choose from {', '.join(UNITS)}.")
    if stated not in (None, given):
        account.warn(
            f"The file says {stated.name} for {column.name!r}, but it was read in {given.name}, as asked."
        )
    return values, given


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
