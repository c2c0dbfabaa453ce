"""The table inside a file: its header and its rows, without titles, notes and totals."""

import datetime
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from feeders.errors import suggest
from scenarios.readers.account import Account, counted, quoted, some_rows
from scenarios.readers.formats.delimited import Row
from scenarios.readers.formats.text import plain
from scenarios.readers.limits import MAX_COLUMNS
from scenarios.readers.options import setting
from scenarios.readers.times.stamps import is_clock, is_stamp
from scenarios.readers.values.numbers import is_missing, is_number
from scenarios.readers.values.units import unit_named
from scenarios.readers.vocabulary import words_of

Content = Literal["stamp", "clock", "number", "text", "empty"]
_TOP_ROWS = 300
_SPREAD_ROWS = 300


class Rows(Protocol):
    def __iter__(self) -> Iterator[Row]: ...
    def __len__(self) -> int: ...


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    content: Content
    sample: tuple[str, ...]  # cells from all over the table, the same rows in every column

    def share(self, test: Callable[[str], object]) -> float:
        """Of the sampled cells that hold anything."""
        cells = [cell for cell in self.sample if not is_missing(cell)]
        return sum(bool(test(cell)) for cell in cells) / max(len(cells), 1)


@dataclass(frozen=True)
class Table:
    columns: tuple[Column, ...]
    titles: tuple[str, ...]
    source: Rows
    first_row: int
    header: tuple[str, ...]
    # What a publisher's format lays down, and a plain table leaves open.
    written_zone: datetime.tzinfo | None = None
    site_zone: datetime.tzinfo | None = None
    stamp: str | None = None
    early_seconds: int = 0

    def columns_called(self, wanted: str) -> list[Column]:
        """By name: exactly, else whatever its case and spacing, else without what follows a bracket."""
        spellings: list[Callable[[str], str]] = [
            str,
            lambda name: re.sub(r"[\s_^]", "", plain(name)).casefold(),
            lambda name: re.sub(r"[^\w+]|_", "", name).casefold(),
        ]
        for level, spelt in enumerate(spellings):
            names = [re.sub(r"[(\[].*", "", c.name) if level == 2 else c.name for c in self.columns]
            key = spelt(wanted)
            if matches := [
                c for c, name in zip(self.columns, names, strict=True) if key and spelt(name) == key
            ]:
                return matches
        return []

    def column(self, wanted: str, account: Account) -> Column:
        """By name, else by number from 1."""
        matches = self.columns_called(wanted)
        if len(matches) > 1:
            numbers = " and ".join(str(column.index + 1) for column in matches)
            raise account.error(f"columns {numbers} are all called {wanted!r}. Give the number instead.")
        if matches:
            return matches[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.columns):
            return self.columns[int(wanted) - 1]
        raise account.error(
            f"there is no column {wanted!r}. {suggest(wanted, (c.name for c in self.columns))}"
        )

    def read(self, columns: Sequence[Column], account: Account) -> tuple[np.ndarray, dict[int, list[str]]]:
        """The rows' numbers, and the cells of `columns` by their index."""
        cells: dict[int, list[str]] = {column.index: [] for column in columns}
        where, heading = self._where(account), self.header[0] if self.header else None
        rows, short, width = [], [], len(self.columns)
        for row, values in self.source:
            if row < self.first_row or not "".join(values).strip():
                continue
            if len(values) < width:
                short.append(row)
                values = values + [""] * (width - len(values))
            elif "".join(values[width:]).strip() and any(
                content_of(v.strip()) in ("stamp", "number") for v in values[:width]
            ):
                raise account.error(
                    f"has {len(values)} fields, but the table has {width} columns. Does a number or a name "
                    "hold the separator without quotes? If the separator is wrong, give "
                    f"{setting('separator', ';')}.",
                    row,
                )
            if (
                values[0].strip() == heading
                and tuple(map(str.strip, values))[: len(self.header)] == self.header
            ):
                continue
            if where and not all(fits(values[at].strip()) for at, fits in where):
                continue
            if heading and values[0] == heading and self.columns[0].content == "stamp":
                raise account.error(
                    "a second table begins here, with other columns. Keep one to a file.", row
                )
            rows.append(row)
            for index, kept in cells.items():
                kept.append(values[index].strip())
        if not rows:
            raise account.error(f"no row has {account.options.where}." if where else "the table has no rows.")
        inside = [row for row in short if row < rows[-1] - 5]
        if inside and isinstance(account.taken.get("separator"), str) and len(short) < len(rows):
            account.warn(
                f"{counted(len(inside), 'row')} had fewer fields than the header ({some_rows(inside)}). "
                "The missing ones were taken to be the last."
            )
        return np.array(rows), cells

    def _where(self, account: Account) -> list[tuple[int, Callable[[str], object]]]:
        """For each condition, the column's index and a test of its cell."""
        tests: list[tuple[int, Callable[[str], object]]] = []
        for condition in re.split(r";(?=[^;]*=)", account.options.where) if account.options.where else ():
            name, equals, value = condition.partition("=")
            if not equals:
                raise account.error(
                    f"{name!r} names no column and value. Write {setting('where', 'meter=A12')}."
                )
            pattern = re.escape(value.strip().removesuffix("*")) + ".*" * value.strip().endswith("*")
            tests.append((self.column(name.strip(), account).index, re.compile(pattern, re.I).fullmatch))
        return tests


def content_of(cell: str) -> Content:
    if is_missing(cell):
        return "empty"
    if is_stamp(cell):
        return "stamp"
    return (
        "number"
        if is_number(cell)
        else "clock"
        if is_clock(cell) or re.fullmatch(r"[\d:]+", cell)
        else "text"
    )


def find_table(source: Rows, account: Account) -> Table:
    """Learns what each column holds from the body of the file, then looks upward for where that begins."""
    sample = _sample(source, account)
    width = max((len(cells) for _, cells in sample), default=0)
    contents = [
        [content_of(cell) for cell in cells] + ["empty"] * (width - len(cells)) for _, cells in sample
    ]
    first = _first_data_row(contents)
    if first is None:
        raise account.error(
            "found no rows of data, only names or text. If the file has some, give what separates its "
            f"fields, as in {setting('separator', ';')}."
        )
    usual = _usual_contents(contents[first:])
    header_at, first = _find_header(sample, contents, usual, first)
    body = [cells + [""] * (width - len(cells)) for _, cells in sample[first:]]
    if header_at is None:
        width = Counter(len(cells) for _, cells in sample[first:]).most_common(1)[0][0]
        names = [""] * width
    else:
        names = _names([cells for _, cells in sample[header_at:first]])
        account.taken["header_row"] = sample[header_at][0]
    columns = tuple(
        Column(index, name or f"column {index + 1}", usual[index], tuple(cells[index] for cells in body))
        for index, name in enumerate(names)
    )
    titles = tuple(
        " ".join(cells).strip() for _, cells in sample[: first if header_at is None else header_at]
    )
    header = () if header_at is None else tuple(sample[header_at][1])
    return Table(columns, titles, source, sample[first][0], header)


def _sample(source: Rows, account: Account) -> list[Row]:
    """The top of the file, and rows at an odd stride from the rest, to meet many times of day."""
    stride = len(source) // _SPREAD_ROWS * 2 + 1
    sample: list[Row] = []
    budget = _TOP_ROWS
    for position, (row, cells) in enumerate(source):
        if len(cells) > MAX_COLUMNS:
            raise account.error(f"has more than the limit of {MAX_COLUMNS:,} columns.", row)
        if (budget > 0 or position % stride == 0) and "".join(cells).strip():
            sample.append((row, [cell.strip() for cell in cells]))
            budget -= 1
    return sample


def _usual_contents(contents: Sequence[Sequence[Content]]) -> list[Content]:
    usual: list[Content] = []
    for column in zip(*contents, strict=True):
        counts = Counter(content for content in column if content != "empty")
        # Words among numbers are a logger's way of saying "missing", however many there are.
        typed = [(count, content) for content, count in counts.items() if content != "text"]
        if typed and 4 * max(typed)[0] >= counts["text"]:
            usual.append(max(typed)[1])
        else:
            usual.append("text" if counts else "empty")
    return usual


def _first_data_row(contents: Sequence[Sequence[Content]]) -> int | None:
    typed_counts = [sum(content not in ("text", "empty") for content in row) for row in contents]
    if not any(typed_counts):
        return None
    typical = np.median([count for count in typed_counts if count])
    usual = _usual_contents(
        [row for row, count in zip(contents, typed_counts, strict=True) if count >= typical]
    )
    typed = [index for index, content in enumerate(usual) if content not in ("text", "empty")]
    dated = [index for index in typed if usual[index] == "stamp"]

    def fits(row: Sequence[str]) -> bool:
        if dated:
            stray = any(row[index] == "stamp" != usual[index] for index in typed)
            return not stray and any(row[index] == "stamp" for index in dated)
        return 2 * sum(row[index] == usual[index] for index in typed) > len(typed)

    def names_columns(row: Sequence[str]) -> bool:
        own = [row[index] for index in typed]
        return set(own) <= {"text", "empty"} and 2 * own.count("text") > len(own)

    # "Exported,2024-03-01" may fit by chance, but then a header follows it and not more data.
    fitting = [fits(row) for row in contents]
    headers = [
        position
        for position, row in enumerate(contents[:-1][:_TOP_ROWS])
        if any(fitting[position + 1 : position + 3]) and names_columns(row)
    ]
    above = [
        header
        for header in headers
        if not any(fitting[at] and typed_counts[at] >= typical for at in range(header))
    ]
    start = above[-1] if above else 0
    return fitting.index(True, start) if any(fitting) else None


def _find_header(
    sample: Sequence[Row], contents: Sequence[Sequence[Content]], usual: Sequence[Content], first: int
) -> tuple[int | None, int]:
    """Where in the sample the names stand, and where the rows begin, which may be with a spoilt one."""
    filled = [index for index, content in enumerate(usual) if content != "empty"]
    numeric = [index for index in filled if usual[index] == "number"]
    needed = numeric or filled
    wide = [
        position
        for position in range(max(first - 6, 0), first)
        if 2 * sum(contents[position][index] != "empty" for index in needed) >= len(needed)
    ]
    # With nothing above it, a row such as "ts,kW" is the header itself.
    wide = [position for position in wide if not _is_unit_row(sample[position][1])] or wide[:1]
    named = [position for position in wide if all(contents[position][index] != "number" for index in numeric)]
    if not named:
        return (wide[-1] if wide else None), first  # meters that go by number
    header_at = named[-1]
    spoilt = [position for position in wide if position > header_at]
    return header_at, spoilt[0] if spoilt else first


def _is_unit_row(cells: Sequence[str]) -> bool:
    """Under the names, loggers write units, date patterns, and how each value was averaged."""
    pattern = (
        r"[(\[].*[)\]]|[dmyhsjt]{2,4}([-/.: ]+[dmyhsjt]{2,4})+|-|%|°.|deg ?.|m/s|ts|rn|avg|smp|tot|utc|h|min"
    )
    marks = [bool(unit_named(cell) or re.fullmatch(pattern, cell, re.I)) for cell in cells if cell]
    return all(marks) or (not cells[0] and 2 * sum(marks) >= len(marks)) or 3 * sum(marks) >= 2 * len(marks)


def _names(rows: Sequence[Sequence[str]]) -> list[str]:
    """The header's names, each followed by what stands under it in rows of units."""
    names = [" ".join(name.split()) if "\n" in name else name for name in rows[0]]
    names[0] = names[0].lstrip("# ") or names[0]
    for cells in filter(_is_unit_row, rows[1:]):
        for index, cell in enumerate(cells[: len(names)]):
            if cell.strip("-"):
                names[index] = f"{names[index]} ({cell.strip('[]()')})".strip()
    return names


def without_footer(dated: np.ndarray, cells: Sequence[str], rows: np.ndarray, account: Account) -> np.ndarray:
    """Which rows belong to the table: all but the undated notes and totals at its end. All are [row]."""
    inside = np.ones(len(rows), dtype=bool)
    for position in range(len(rows) - 1, -1, -1):
        cell = cells[position]
        # A cell that starts like a date is a spoilt row, to be reported as dropped.
        if dated[position] or (cell[:1].isdigit() and not words_of(cell)):
            break
        inside[position] = False
    if not inside.all() and inside.any():
        footer = rows[~inside].tolist()
        account.warn(
            f"Skipped {counted(len(footer), 'row')} without a date below the table ({some_rows(footer)}), "
            f"starting with {quoted(cells[int(inside.sum())])}."
        )
    return inside if inside.any() else ~inside
