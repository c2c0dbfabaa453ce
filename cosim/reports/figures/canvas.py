"""What every figure shares: its size, colours, margins and axes. Lengths are in inches."""

import io
import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from cosim.reports.figures.lettering import SMALL_POINTS, families, forget_names
from cosim.reports.page import Chart
from cosim.reports.words import clock
from scenarios.schema.fields import MINUTES_A_DAY

MOST_SERIES = 12
WIDTH, LEFT, RIGHT = 7.2, 0.8, 1.6
"""Two columns of a journal. The right margin holds the legend or the colour bar."""

# Okabe and Ito's colours, which stay apart for the colour-blind.
BLUE, ORANGE, GREEN, PURPLE, SKY, RED = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"
INK, GREY, PALE = "#222222", "#8a8a8a", "#cfcfcf"
SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY, INK)
"""Red is kept for limits, targets and what breaks them."""
LIMIT: dict[str, Any] = {"color": RED, "linestyle": (0, (5, 2)), "linewidth": 1.0}
_MARKERS = "osD^vPX"
_TICK_MINUTES = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440, 2880)
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_STYLE = {
    "figure.dpi": 200,
    "font.size": 8.5,
    "text.parse_math": False,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # a fixed place spares a pass over every tick
    "axes.titlepad": 4,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 9),
    "grid.color": "#e8e8e8",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.handlelength": 1.8,
    "legend.handletextpad": 0.6,
    "legend.labelspacing": 0.35,
    **dict.fromkeys(("legend.fontsize", "legend.title_fontsize"), SMALL_POINTS),
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize"), SMALL_POINTS),
}


class Cells(NamedTuple):
    """Values on a grid, with axes [row, column], and what each row stands for."""

    values: np.ndarray
    x_edges: np.ndarray
    y_edges: np.ndarray
    rows: Sequence[str] = ()


@dataclass
class Hints:
    """What the report's chart needs to know of a panel, beyond what is drawn on it."""

    is_clock: bool = False
    whole: tuple[Axis, ...] = ()
    """The axes that count."""
    bar: Colorbar | None = None
    cells: Cells | None = None
    points: tuple[np.ndarray, list[str]] | None = None
    """Places, and what pointing at each says."""


class Sheet(Figure):
    """A figure that a notebook shows even where pyplot has not been imported."""

    def _repr_png_(self) -> bytes:
        file = io.BytesIO()
        self.savefig(file, format="png", dpi=120)
        return file.getvalue()


def hints(axes: Axes) -> Hints:
    return vars(axes).setdefault("cosim_hints", Hints())


def house_style() -> AbstractContextManager[None]:
    """Sets aside the user's own Matplotlib settings, and brings them back afterwards."""
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    forget_names()
    settings: Any = {**defaults, **_STYLE, "font.family": families()}
    return matplotlib.rc_context(settings)


def panels(
    heights: Sequence[float],
    columns: int = 1,
    *,
    left: float = LEFT,
    right: float = RIGHT,
    top: float = 0.12,
    bottom: float = 0.52,
    between_rows: float = 0.18,
    between_columns: float = 0.75,
) -> tuple[Figure, list[Axes]]:
    """A grid of axes, row by row, within fixed margins."""
    height = top + sum(heights) + between_rows * (len(heights) - 1) + bottom
    figure, axes = Sheet((WIDTH, height)), []
    width = (WIDTH - left - right - between_columns * (columns - 1)) / columns
    for row, tall in enumerate(heights):
        y = height - top - sum(heights[: row + 1]) - row * between_rows
        for column in range(columns):
            x = left + column * (width + between_columns)
            axes.append(figure.add_axes((x / WIDTH, y / height, width / WIDTH, tall / height)))
            axes[-1].yaxis.set_major_locator(MaxNLocator(max(4, round(3.2 * tall)), steps=[1, 2, 5, 10]))
            axes[-1].xaxis.set_major_locator(
                MaxNLocator(min(8, max(3, round(2.4 * width))), steps=[1, 2, 5, 10])
            )
    return figure, axes


def chart(figure: Figure, name: str, *caption: str) -> Chart:
    return Chart(name, " ".join(filter(None, caption)), figure)


def colour_bar(
    axes: Axes, colours: ScalarMappable, bounds: tuple[float, float, float, float], title: str
) -> Colorbar:
    """`bounds` are the left, bottom, width and height, as shares of `axes`."""
    bar = hints(axes).bar = axes.figure.colorbar(colours, cax=axes.inset_axes(bounds), label=title)
    return bar


def legend(axes: Axes, title: str | None = None, source: Axes | None = None) -> None:
    """In the margin to the right of `axes`."""
    handles, labels = (source or axes).get_legend_handles_labels()
    if handles:
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "borderpad": 0}
        axes.legend(handles, labels, title=title, alignment="left", borderaxespad=0.8, **place)


def tints() -> Colormap:
    """White is for never, and the least value that is not zero is clearly tinted."""
    return ListedColormap(matplotlib.colormaps["YlOrBr"](np.linspace(0.22, 1, 200))).with_extremes(
        under="white"
    )


def series_style(number: int) -> dict[str, Any]:
    """A colour and a marker, so that series also differ in grey print."""
    return {"color": SERIES[number % len(SERIES)], "marker": _MARKERS[number % len(_MARKERS)]}


def clock_axis(column: Sequence[Axes], end_minute: float, most_ticks: int = 8) -> None:
    """For axes above one another, whose data are in minutes."""
    step = next(minutes for minutes in _TICK_MINUTES if end_minute / minutes <= most_ticks)
    ticks, days = range(0, int(end_minute) + 1, step), end_minute > MINUTES_A_DAY
    labels = [clock(tick % MINUTES_A_DAY) if days or tick < MINUTES_A_DAY else "24:00" for tick in ticks]
    for index, tick in enumerate(ticks):
        if days and tick % MINUTES_A_DAY == 0 and tick < end_minute:
            labels[index] += f"\nday {tick // MINUTES_A_DAY + 1}"
    for axes in column:
        axes.set_xticks(ticks, labels if axes is column[-1] else [])
        axes.set_xlim(0, end_minute)
        hints(axes).is_clock = True
    column[-1].set_xlabel("Time of day", labelpad=1 if days else 4)


def whole_numbers(axis: Axis, most_ticks: int = 5) -> None:
    hints(axis.axes).whole += (axis,)
    axis.set_major_locator(MaxNLocator(most_ticks, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def log_y(axes: Axes, values: Any) -> None:
    """Whole decades around the positive `values`. Call it before plotting."""
    values = np.asarray(values, dtype=float)
    positive = values[values > 0] if (values > 0).any() else np.ones(1)
    high = math.floor(math.log10(positive.max()) + 0.1) + 1
    low = max(math.floor(math.log10(positive.min()) - 0.1), high - 12)
    axes.set_ylim(10.0**low, 10.0**high)
    axes.set_yscale("log", nonpositive="mask")
    powers = range(high, low - 1, -math.ceil((high - low) / 6))
    axes.set_yticks(
        [10.0**power for power in powers], ["10" + str(x).translate(_SUPERSCRIPTS) for x in powers]
    )
    axes.yaxis.set_minor_locator(NullLocator())


def spans_decades(values: Sequence[float]) -> bool:
    positive = [value for value in values if value > 0]
    return bool(positive) and min(values) >= 0 and max(positive) >= 50 * min(positive)


def log_x(axes: Axes, ticks: Sequence[float]) -> None:
    """With a few of the `ticks` marked. A zero among them gets a place of its own at the left."""
    if min(ticks) > 0:
        axes.set_xscale("log")
    else:
        axes.set_xscale("symlog", linthresh=min(tick for tick in ticks if tick > 0), linscale=0.6)
    axes.set_xticks(sorted(ticks)[:: math.ceil(len(ticks) / 6)])
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{float(f'{value:.3g}'):,g}"))
    axes.xaxis.set_minor_locator(NullLocator())
