"""Rows of cells from text in any usual CSV dialect."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

from scenarios.readers.account import Account
from scenarios.readers.limits import MAX_LINE_CHARACTERS, MAX_ROWS
from scenarios.readers.options import setting
from scenarios.readers.times.stamps import is_clock, is_stamp
from scenarios.readers.values.numbers import is_number

Row = tuple[int, list[str]]

_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DATE_THEN_CLOCK = re.compile(r"(?<=\d[-/.]\d\d)(\d\d)? (?=\d\d?:\d\d)")


@dataclass(frozen=True)
class Delimited:
    """Splits its lines anew on each pass, so that a wide file never stands in memory cell by cell."""

    lines: list[str]
    separator: str
    account: Account

    def __len__(self) -> int:
        return len(self.lines)

    def __iter__(self) -> Iterator[Row]:
        reader = csv.reader(
            (line + "\n" for line in self.lines), delimiter=self.separator, skipinitialspace=True
        )
        row = 1
        try:
            for cells in reader:
                if reader.line_num > row:
                    self._check_quotes(row, reader.line_num)
                yield row, cells
                row = reader.line_num + 1
        except csv.Error as error:
            raise self.account.error(
                f"cannot be split into fields ({error}). Is a quote left open?", row
            ) from error

    def _check_quotes(self, row: int, last_row: int) -> None:
        """A line break inside quotes is legal, but a stray quote would swallow whole rows unnoticed."""
        opened, swallowed = (self.lines[index].split(self.separator) for index in (row - 1, row))
        like_a_row = len(opened) == len(swallowed) and any(is_stamp(cell.strip(' "')) for cell in swallowed)
        if like_a_row and any(is_stamp(cell.strip(' "')) for cell in opened):
            raise self.account.error(
                f"a quote is left open and swallows rows up to {last_row}. Close it.", row
            )


def split_text(text: str, account: Account) -> Delimited:
    if text.count("\n") > MAX_ROWS:
        raise account.error(f"has more than the limit of {MAX_ROWS:,} rows. Keep only the dates you need.")
    if '="' in text:  # how a portal keeps a spreadsheet from reformatting a cell
        text = re.sub(r'(?<![^,;\t\n])=(?="[^"\n]*"(?![^,;\t\n]))', "", text)
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE_CHARACTERS:
        raise account.error(f"has a line of more than the limit of {MAX_LINE_CHARACTERS:,} characters.")
    lines = _plainly_quoted(lines)
    separator = account.options.separator
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.I):
        lines[0], separator = "", separator or declared[1]
    separator = _NAMED.get(separator.lower(), separator) if separator else _likeliest_separator(lines)
    if len(separator) != 1 or separator in '"\n\r':
        raise account.error(
            f"{separator!r} cannot separate fields. Give one character: {setting('separator', ';')}."
        )
    if separator == " ":
        lines = _space_separated(lines)
    account.taken["separator"] = separator
    return Delimited(lines, separator, account)


def _spread(lines: list[str]) -> list[str]:
    """Some of those that hold anything, from all over the file."""
    filled = [line for line in lines if line and not line.isspace()]
    return filled[:: max(1, len(filled) // 60)] or [""]


def _plainly_quoted(lines: list[str]) -> list[str]:
    """Undoes single quotes, and those that a spreadsheet with another separator puts round whole lines."""
    sample = _spread(lines)
    if all(re.fullmatch(r"'[^'\"]*'(?:[,;\t] ?(?:'[^'\"]*'|[^'\",;\t]*))+", line) for line in sample):
        return [line.replace("'", '"') for line in lines]
    whole = all(re.fullmatch(r'"(?:[^"]|"")*"', line) for line in sample)
    if whole and any(re.search(r"[,;\t]", line) and not is_number(line[1:-1]) for line in sample[1:]):
        return [line.removeprefix('"').removesuffix('"').replace('""', '"') for line in lines]
    return lines


def _likeliest_separator(lines: list[str]) -> str:
    """The one that cuts out the most numbers and dates. A decimal comma cuts out fewer than the real one."""
    filled = [line[:2000] for line in _spread(lines)]

    def score(separator: str) -> int:
        rows = (next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in filled)
        cells = (cell.strip() for row in rows if len(row) > 1 for cell in row)
        return sum(2 if is_stamp(cell) else is_number(cell) or is_clock(cell) for cell in cells)

    scores = {separator: score(separator) for separator in "\t;|,"}
    best = max(scores, key=lambda separator: scores[separator])
    # Spaces also stand inside stamps, so they count only where nothing else sets a date apart from a number.
    if (
        scores[best] < 1.2 * len(filled)
        and score(" ") > 1.4 * len(filled)
        and not is_stamp(filled[-1].strip())
    ):
        spaced = [line for line in filled if not re.search(r"[\t;|]|, |\d:\d\d,", line)]
        if 2 * len(spaced) > len(filled):
            return " "
    return best if scores[best] else next((mark for mark in "\t;|" if mark in filled[-1]), ",")


def _space_separated(lines: list[str]) -> list[str]:
    """Keeps a date and its clock time in one field, unless the header has a name for each."""
    lines = [line.strip() for line in lines]
    first = next((index for index, line in enumerate(lines) if _DATE_THEN_CLOCK.search(line)), 0)
    if first and len(lines[first - 1].split()) == len(lines[first].split()):
        return lines
    return [_DATE_THEN_CLOCK.sub(r"\1T", line) for line in lines]
