"""The parts that a report is made of. Every string in them is plain text."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from cosim.reports.words import MISSING, is_missing

Column = tuple[str, str, str | Callable[[Any], str]]
"""A heading, a key of the rows, and a format or a function. The empty format is for text."""
Tone = Literal["held", "broke", "neutral"]


@dataclass(frozen=True)
class Chart:
    name: str
    """Of its file in `figures/`."""
    caption: str
    png: bytes


@dataclass(frozen=True)
class Table:
    caption: str
    headings: list[str]
    is_text: list[bool]
    rows: list[list[str]]
    note: str
    wraps: bool = False
    """Its longer cells wrap, so that every column is in sight."""
    tones: Sequence[Tone] = ()
    """One for each row, in a table of judgements."""


@dataclass(frozen=True)
class Section:
    """Left out of the page if it has no parts. A string is a paragraph."""

    title: str
    parts: Sequence[Chart | Table | str | None]


@dataclass(frozen=True)
class Page:
    subtitle: str
    tone: Tone
    key_figures: Sequence[tuple[str, str, str]]
    """Each a label, a value and a remark."""
    sections: Sequence[Section]
    title: str = ""
    """For a page that is not about one scenario and its feeder."""


def table(
    caption: str,
    columns: Sequence[Column],
    rows: Iterable[Mapping[str, Any]],
    most: int = 200,
    rest_in: str = "summary.json",
    wraps: bool = False,
) -> Table | None:
    """The first `most` rows, without the columns that no row fills. None if there is no row."""
    every = list(rows)
    shown = every[:most]
    filled = [column for column in columns if not all(is_missing(row.get(column[1])) for row in shown)]
    cells = [[_cell(row.get(key), form) for _, key, form in filled] for row in shown]
    note = f"The first {most:,} of {len(every):,} rows. See {rest_in}." if len(every) > most else ""
    headings, is_text = [heading for heading, _, _ in filled], [form == "" for _, _, form in filled]
    return Table(caption, headings, is_text, cells, note, wraps) if shown else None


def _cell(value: Any, form: str | Callable[[Any], str]) -> str:
    if is_missing(value):
        return MISSING
    return format(value, form) if isinstance(form, str) else form(value)
