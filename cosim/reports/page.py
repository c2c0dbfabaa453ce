"""The parts that a report is made of. Every string in them is plain text."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

from cosim.reports.words import MISSING, is_missing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Column = tuple[str, str, str | Callable[[Any], str]]
"""A heading, a key of the rows, and a format or a function. The empty format is for text."""
Tone = Literal["held", "broke", "neutral"]
KeyFigure = tuple[str, str, str]
"""A label, a value and a remark."""
ALL_ROWS = 2000
"""For a table that is worth sorting as a whole."""


@dataclass(frozen=True)
class Chart:
    name: str
    """Of its file in `figures/`."""
    caption: str
    figure: "Figure"

    @cached_property
    def png(self) -> bytes:
        from cosim.reports.figures.png import png_bytes

        return png_bytes(self.figure)


@dataclass(frozen=True)
class TimeMap:
    """The feeder with a time slider."""

    data: Mapping[str, Any]
    """As map.js reads it."""
    caption: str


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
    numbers: Sequence[Sequence[float | None]] = ()
    """What each cell stands for, by which its column sorts. Without them, the rows keep their order."""
    places: Sequence[tuple[str, str, int] | None] = ()
    """For each row, what the map can show of it: the day, a node or branch, and a minute."""


@dataclass(frozen=True)
class Tiles:
    caption: str
    figures: Sequence[KeyFigure]


Part = Chart | TimeMap | Table | Tiles | str | None


@dataclass(frozen=True)
class Section:
    """Left out of the page if it has no parts. A string is a paragraph.

    One without a title belongs to the answer, and stands before the warnings.
    """

    title: str
    parts: Sequence[Part]


@dataclass(frozen=True)
class Card:
    """One of a few cases that stand side by side."""

    title: str
    outcome: str
    tone: Tone
    figures: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Answer:
    """What a report opens with, beside its verdict, and what a notebook shows. It needs no Matplotlib."""

    subtitle: str
    tone: Tone
    key_figures: Sequence[KeyFigure] = ()
    cards: Sequence[Card] = ()
    tables: Sequence[Table | None] = ()
    title: str = ""
    """For a page that is not about one scenario and its feeder."""


def charts(sections: Iterable[Section]) -> Iterator[Chart]:
    return (part for section in sections for part in section.parts if isinstance(part, Chart))


def table(
    caption: str,
    columns: Sequence[Column],
    rows: Iterable[Mapping[str, Any]],
    most: int = 200,
    rest_in: str = "summary.json",
    wraps: bool = False,
    sorts: bool = True,
) -> Table | None:
    """The first `most` rows, without the columns that no row fills. None if there is no row.

    A row may have a `place` on the map, and a `tone`.
    """
    every = list(rows)
    if not (shown := every[:most]):
        return None
    filled = [column for column in columns if not all(is_missing(row.get(column[1])) for row in shown)]
    return Table(
        caption,
        [heading for heading, _, _ in filled],
        [form == "" for _, _, form in filled],
        [[_cell(row.get(key), form) for _, key, form in filled] for row in shown],
        f"The first {most:,} of {len(every):,} rows. See {rest_in}." if len(every) > most else "",
        wraps,
        [row["tone"] for row in shown if "tone" in row],
        [[_number(row.get(key)) for _, key, _ in filled] for row in shown] if sorts else (),
        [row.get("place") for row in shown],
    )


def _cell(value: Any, form: str | Callable[[Any], str]) -> str:
    if is_missing(value):
        return MISSING
    return format(value, form) if isinstance(form, str) else form(value)


def _number(value: Any) -> float | None:
    return float(value) if isinstance(value, int | float) and not is_missing(value) else None
