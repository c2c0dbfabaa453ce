"""Any figures of several jobs' summaries, against a number or row by row."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from cosim.reports.figures.canvas import (
    BLUE,
    LIMIT,
    MOST_SERIES,
    RED,
    chart,
    legend,
    log_x,
    panels,
    series_style,
    spans_decades,
    whole_numbers,
)
from cosim.reports.figures.intervals import MOST_ROWS, interval_rows, name_rows, row_panels
from cosim.reports.figures.lettering import label
from cosim.reports.page import Chart
from cosim.reports.plans import falls_short, lacks_only_margin
from cosim.reports.quantities import quantity
from cosim.reports.variants import Row, short_names

_SHORT: dict[bool, tuple[str, str, dict[str, Any]]] = {
    False: ("Not feasible", "A cross marks the nearest plan where none is feasible.", {"marker": "x"}),
    True: (
        "Short of margin",
        "A large ring marks a plan that holds its limits, but without their whole margin.",
        {"marker": "o", "markerfacecolor": "none"},
    ),
}
"""By whether a plan lacks only its margin: its name in the legend, in the caption, and its mark."""


def against_x(
    name: str,
    series: Mapping[str, Sequence[tuple[float, Row]]],
    keys: Sequence[str],
    x_label: str,
    target: float | None = None,
    legend_title: Sequence[str] = (),
) -> Chart | None:
    """A panel for each key that some row has, with a curve for each series of rows at their x."""
    shown = {
        x: sorted(points, key=lambda point: point[0]) for x, points in list(series.items())[:MOST_SERIES]
    }
    every = [point for points in shown.values() for point in points]
    keys = [key for key in keys if any(row.get(key) is not None for _, row in every)]
    if not keys:
        return None
    figure, column = panels([1.3 if len(keys) > 1 else 2.4] * len(keys), left=1.1, between_rows=0.22)
    short, values = [point for point in every if falls_short(point[1])], sorted({x for x, _ in every})
    for axes, key in zip(column, keys, strict=True):
        for number, (text, points) in enumerate(shown.items()):
            style = series_style(number)
            x, y = _xy(points, key)
            low, high = (_xy(points, key, end)[1] for end in ("_low", "_high"))
            axes.vlines(x, low, high, style["color"], linewidth=0.6)
            axes.plot([*x, *x], [*low, *high], "_", color=style["color"], markersize=5, markeredgewidth=0.8)
            axes.plot(x, y, label=label(text) * (axes is column[0]), markerfacecolor="none", **style)
        _mark_short(axes, short, key, named=axes is column[0])
        if key in ("confidence", "scenario_confidence") and target is not None:
            axes.axhline(100 * target, label=f"Target, {100 * target:g} %", **LIMIT)
        _scale(axes, key, _xy(every, key)[1], values)
        axes.tick_params(labelbottom=axes is column[-1])
        legend(axes, "\n".join(label(x, 1.4) for x in legend_title if axes is column[0]) or None)
    figure.align_ylabels(column)
    column[-1].set_xlabel(label(x_label, 4))
    return chart(
        figure,
        name,
        f"{' · '.join(quantity(key).name for key in keys)}, each against {x_label or 'the varied value'}.",
        "The horizontal axis is logarithmic." * spans_decades(values),
        "Vertical bars are intervals."
        * any(row.get(f"{key}_low") is not None for key in keys for _, row in every),
        *(_SHORT[x][1] for x in _kinds(short)),
        f"Only the first {len(shown)} of {len(series):,} curves are drawn." * (len(shown) < len(series)),
    )


def _kinds(short: Sequence[tuple[float, Row]]) -> list[bool]:
    return sorted({lacks_only_margin(row) for _, row in short})


def _mark_short(
    axes: Axes, short: Sequence[tuple[float, Row]], key: str, named: bool = True, sideways: bool = False
) -> None:
    for kind in _kinds(short):
        name, _, mark = _SHORT[kind]
        points = _xy([point for point in short if lacks_only_margin(point[1]) == kind], key)
        x, y = points[::-1] if sideways else points
        axes.plot(x, y, color=RED, markersize=9, linestyle="", zorder=4, label=name * named, **mark)


def _xy(points: Sequence[tuple[float, Row]], key: str, end: str = "") -> tuple[list[float], np.ndarray]:
    y = np.array([row.get(key + end) for _, row in points], dtype=float)
    return [x for x, _ in points], y * (100 if quantity(key).is_share else 1)


def _scale(axes: Axes, key: str, y: np.ndarray, x: Sequence[float]) -> None:
    item = quantity(key)
    lines = textwrap.wrap(f"{item.name} ({item.unit})" if item.unit else item.name, 20)
    axes.set_ylabel("\n".join(label(line, 1.3) for line in lines))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 12):z,.10g}"))
    axes.update_datalim([(x[0], 0), (x[-1], 0)], updatey=False)  # alike in a panel that lacks some rows
    axes.margins(y=0.1)
    if not np.nan_to_num(y).any() and not item.is_share:
        axes.set(ylim=(-0.1, 1), yticks=[0, 1])
    if spans_decades(x):
        log_x(axes, x)
    elif all(value == round(value) for value in x):
        whole_numbers(axes.xaxis, 8)


def against_rows(summary: Row, target: float | None) -> Chart:
    """Of plans: each one's cost, and its safety or, if none was tested, its energy."""
    rows, names = summary["rows"][:MOST_ROWS], short_names(summary)[:MOST_ROWS]
    tested = any(row["confidence"] is not None for row in rows)
    figure, pair = row_panels(names, right=1.2)
    short = [(number, row) for number, row in enumerate(rows) if falls_short(row)]
    for axes, key in zip(pair, ("cost_usd", "confidence" if tested else "substation_kwh"), strict=True):
        item = quantity(key)
        known = [{**row, key: np.nan if row[key] is None else row[key]} for row in rows]
        interval_rows(axes, known, key, 100 if item.is_share else 1, [BLUE] * len(rows))
        _mark_short(axes, short, key, sideways=True)
        axes.set_xlabel(f"{item.name} ({item.unit})")
        axes.locator_params(axis="x", nbins=3)
    if not any(row["cost_usd"] for row in rows):
        pair[0].set(xlim=(-0.1, 1), xticks=[0, 1])
    if tested and target is not None:
        pair[1].axvline(100 * target, label=f"Target, {100 * target:g} %", **LIMIT)
    name_rows(pair, names)
    legend(pair[1])
    return chart(
        figure,
        "sweep",
        f"By {', '.join(summary['vary'])}: each plan's cost,",
        f"and its {'safety with its interval' if tested else 'energy'}.",
        *(_SHORT[x][1] for x in _kinds(short)),
        f"Only the first {MOST_ROWS} are drawn." * (len(summary["rows"]) > MOST_ROWS),
    )
