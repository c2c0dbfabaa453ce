"""Rows of cells from an Excel workbook."""

import datetime
import io
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any

from feeders.errors import InputError, suggest
from scenarios.readers.account import Account
from scenarios.readers.formats.delimited import Row
from scenarios.readers.formats.text import plain
from scenarios.readers.limits import MAX_CELLS, MAX_ROWS
from scenarios.readers.options import setting
from scenarios.readers.times.stamps import is_stamp
from scenarios.readers.values.numbers import is_number


def read_workbook(content: bytes, account: Account) -> list[Row]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, none of which bears on a value
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheet = _choose_sheet(book.worksheets, account)
            account.taken |= {"format": "Excel", "sheet": sheet.title}
            return list(_rows(sheet, account))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip layers raise
        raise account.error(f"the workbook cannot be read ({error}). Save it again, or as CSV.") from error


def _rows(sheet: Any, account: Account) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    cells = 0
    for row, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(values)
        if row > MAX_ROWS or cells > MAX_CELLS:
            raise account.error(f"has more than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells.")
        if values:
            yield row, [as_text(value) for value in values]


def _choose_sheet(sheets: list[Any], account: Account) -> Any:
    titles = [sheet.title for sheet in sheets]
    if (wanted := account.options.sheet) is not None:
        for number, sheet in enumerate(sheets, 1):
            if sheet.title.casefold() == wanted.casefold() or (
                wanted == str(number) and wanted not in titles
            ):
                return sheet
        raise account.error(f"there is no sheet {wanted!r}. {suggest(wanted, titles)}")

    def data_rows(sheet: Any) -> int:
        """Among the first few. A cover sheet has dates and numbers too, but seldom both in a row."""
        rows = [
            [cell for cell in cells if is_stamp(cell) or is_number(cell)]
            for _, cells in islice(_rows(sheet, account), 200)
        ]
        return len([cells for cells in rows if len(cells) > 1]) or sum(map(len, rows)) // 10

    tables = [sheet for sheet in sheets if len(sheets) > 1 and data_rows(sheet) > 1] or sheets[:1]
    if len(tables) > 1:
        raise account.error(
            f"several sheets hold data: {', '.join(repr(sheet.title) for sheet in tables)}. "
            f"Choose one, as in {setting('sheet', tables[0].title)}."
        )
    return tables[0]


def as_text(value: Any) -> str:
    """A typed value, from a workbook or from JSON, spelt so that it can be read only one way."""
    if value is None or isinstance(value, list | dict):
        return ""
    if isinstance(value, float) and value - value == 0:
        # The exponent marks the point as a decimal point, whatever the text cells of the column use.
        return str(int(value)) if value.is_integer() else repr(value) + "e0" * ("e" not in repr(value))
    if isinstance(value, datetime.datetime):
        if value.year > 1900:
            rounded = (value + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
            return str(rounded).removesuffix(" 00:00:00")
        value = value - datetime.datetime(1899, 12, 31)  # how Excel hands over a time of 24:00 or more
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return plain(str(value))
