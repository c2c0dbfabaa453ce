"""Estimates with their intervals, one to a row, in two panels side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cosim.reports.figures.canvas import panels
from cosim.reports.figures.lettering import label, width_inches

MOST_ROWS = 40
_NAME_INCHES = 2.0


def row_panels(names: Sequence[str], right: float = 0.3) -> tuple[Figure, list[Axes]]:
    left = 0.25 + max(width_inches(label(name, _NAME_INCHES)) for name in names)
    return panels([0.45 + 0.2 * len(names)], 2, left=left, right=right, between_columns=0.4)


def interval_rows(
    axes: Axes, rows: Sequence[Mapping[str, Any]], key: str, factor: float, colours: Sequence[str]
) -> None:
    for number, (row, colour) in enumerate(zip(rows, colours, strict=False)):
        if row.get(f"{key}_low") is not None:
            ends = [factor * row[f"{key}_{end}"] for end in ("low", "high")]
            axes.plot(ends, [number, number], color=colour, marker="|", markersize=6)
        axes.plot(factor * row[key], number, color=colour, marker="o")


def name_rows(pair: Sequence[Axes], names: Sequence[str]) -> None:
    for axes in pair:
        axes.set_yticks(range(len(names)), [label(x, _NAME_INCHES) for x in names] if axes is pair[0] else [])
        axes.set_ylim(len(names) - 0.4, -0.6)
