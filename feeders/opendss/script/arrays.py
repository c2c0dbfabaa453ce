"""Arrays that a command keeps in a file of their own, written out in full."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from feeders.errors import InputError
from feeders.model.ports import Floats
from feeders.opendss.script.files import Files, MissingFile
from feeders.opendss.script.notes import Notes
from feeders.opendss.script.syntax import enclose, fields, is_yes, number, quote, split, unquote

_PACKED = {"sngfile": "f", "dblfile": "d"}
_LISTS_OF_NAMES = {"monbus", "option", "varnames", "buses", "conns", "wires", "cncables", "tscables"}
_UNREAD_COLUMNS = (
    "As in OpenDSS, a comma or a blank separates columns, and the last ones of these files are not read; "
    "check for decimal commas or a time column: {}."
)
_GAPS = "As in OpenDSS, the blank rows and cells of these files count as points with the value zero: {}."


@dataclass(frozen=True)
class Source:
    """A text file, or one of packed floats (`form` is `sngfile` or `dblfile`), named from `folder`."""

    written: str
    folder: Path
    form: str = "file"
    column: int | None = None
    header: bool = False


def source_in(value: str, folder: Path) -> Source | None:
    """The file behind a value such as `(file=peak.csv, col=2, header=yes)`, if it names one."""
    if "=" not in value:
        return None
    parameters, _ = split(unquote(value))
    word = parameters[0][0].lower() if parameters else ""
    form = word if word == "file" else next((name for name in _PACKED if _abbreviates(word, name)), None)
    if form is None:
        return None
    written, column, header = unquote(parameters[0][1]), None, False
    for name, option in parameters[1:]:
        if _abbreviates(name.lower(), "column"):
            if not 1 <= number(option) < 1e9:
                raise InputError(f"Columns are counted from 1, so there is no column {option}.")
            column = round(number(option))
        elif _abbreviates(name.lower(), "header"):
            header = is_yes(option)
        elif not name:
            written += f" {unquote(option)}"  # a file name with spaces and no quotes
    return Source(written, folder, form, column, header)


def as_array(values: Sequence[float] | Floats) -> str:
    return f"[{' '.join(repr(float(value)).removesuffix('.0') for value in values)}]"


class Arrays:
    def __init__(self, files: Files, notes: Notes) -> None:
        self._files = files
        self._notes = notes

    def exists(self, source: Source) -> bool:
        try:
            self._files.find(source.written, source.folder)
        except MissingFile:
            return False
        return True

    def inline(self, name: str, value: str, folder: Path) -> str:
        """The value of the property or option `name`, with the contents of any file in place of its name."""
        source = source_in(value, folder)
        if source is None:
            return value
        if source.form == "file" and (name.endswith("list") or name in _LISTS_OF_NAMES):
            index = (source.column or 1) - 1
            rows = map(fields, self._lines(source))
            return enclose(" ".join(quote(row[index]) for row in rows if len(row) > index) or " ")
        return as_array(self.columns(source)[0])

    def columns(
        self, source: Source, width: int = 1, most_rows: int | None = None, gaps_are_zero: bool = False
    ) -> list[Floats]:
        """`width` neighbouring columns of numbers, all of one length and none empty."""
        label = self._files.label(self._find(source))
        if source.form in _PACKED:
            packed, data = array(_PACKED[source.form]), self._files.read_bytes(self._find(source))
            packed.frombytes(data[: len(data) - len(data) % (packed.itemsize * width)])
            columns = [np.array(packed[index::width][:most_rows], dtype=float) for index in range(width)]
        else:
            columns = self._text_columns(source, label, width, most_rows, gaps_are_zero)
        if not len(columns[0]):
            raise InputError(f"{label} holds no numbers.")
        if not all(np.isfinite(column).all() for column in columns):
            raise InputError(f"{label} holds a value that is not a finite number.")
        return columns

    def _text_columns(
        self, source: Source, label: str, width: int, most_rows: int | None, gaps_are_zero: bool
    ) -> list[Floats]:
        lines = self._lines(source)[:most_rows]
        first = (source.column or 1) - 1
        if source.column is None and lines and any(fields(lines[0])[width:]):
            self._notes.add(_UNREAD_COLUMNS, label)
        try:  # plain rows are nearly all there are, and a year of them is many times quicker this way
            if lines and [cell.strip() for cell in lines[0].split(",")] == fields(lines[0]) and all(lines):
                if first == 0 and width == 1 and "," not in lines[0]:
                    return [np.array(lines, dtype=float)]
                cells = [line.split(",") for line in lines]
                if len(set(map(len, cells))) == 1:
                    return [np.array([row[k] for row in cells], float) for k in range(first, first + width)]
        except (ValueError, IndexError):
            pass
        rows = list(map(fields, lines))
        widest = max(map(len, rows), default=0)
        if rows and widest < first + width:
            raise InputError(f"{label} has no column {first + width}; commas or blanks separate columns.")
        columns: list[list[float]] = [[] for _ in range(width)]
        for line_number, row in enumerate(rows, 1 + source.header):
            for index, column in enumerate(columns, first):
                cell = row[index] if index < len(row) else ""
                if gaps_are_zero and not cell:
                    self._notes.add(_GAPS, label)
                try:
                    column.append(0.0 if gaps_are_zero and not cell else float(cell))
                except ValueError:
                    hint = " If that line is a heading, remove it or give header=yes." * (line_number == 1)
                    raise InputError(f"{label}:{line_number} has {cell[:40]!r} for a number.{hint}") from None
        return [np.array(column) for column in columns]

    def _lines(self, source: Source) -> list[str]:
        text = self._files.read_text(self._find(source), is_table=True).rstrip(" \t\n,")
        return text.split("\n")[source.header :] if text else []

    def _find(self, source: Source) -> Path:
        try:
            return self._files.find(source.written, source.folder)
        except MissingFile as error:
            raise MissingFile(f"{error} {self._files.near_matches(source.written, source.folder)}") from None


def _abbreviates(word: str, name: str) -> bool:
    return bool(word) and (name.startswith(word) or word.startswith(name))
