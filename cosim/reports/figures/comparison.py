"""Controllers, or values of a key, side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cosim.reports.figures.canvas import (
    BLUE,
    GREY,
    LIMIT,
    MOST_SERIES,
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
from cosim.reports.variants import curves, short_names

_MOST_DAYS = 60
Summary = Mapping[str, Any]


def safety_against_energy(summary: Summary, target: float | None, unit: str) -> Chart:
    rows = summary["rows"]
    figure, [axes] = panels([2.6])
    many = len(rows) > MOST_SERIES
    styles = [series_style(0 if many else number) for number in range(len(rows))]
    colours = [style["color"] for style in styles]
    energy, safe = np.array([(row["substation_kwh"], 100 * row["confidence"]) for row in rows]).T
    low, high = (100 * np.array([row[f"confidence_{end}"] for row in rows]) for end in ("low", "high"))
    axes.vlines(energy, low, high, colors=colours, linewidths=0.9)
    if summary["days"] > 1:
        ends = [[row["against_first"][f"substation_kwh_{end}"] for row in rows] for end in ("low", "high")]
        left, right = energy[0] + np.array(ends)
        axes.hlines(safe, left, right, colors=colours, linewidths=0.9)
    if many:
        axes.plot(energy, safe, linestyle="", color=BLUE, marker="o")
    else:
        for x, y, name, style in zip(energy, safe, short_names(summary), styles, strict=True):
            axes.plot(x, y, linestyle="", markersize=6, mfc="none", mew=1.2, label=label(name), **style)
    _target(axes, target)
    axes.margins(0.08)
    axes.locator_params(axis="x", nbins=6)
    axes.set(xlabel=f"Substation energy ({unit})", ylabel="Safe hours (%)")
    legend(axes, None if many else _keys(summary))
    return chart(
        figure,
        "safety-against-energy",
        f"Up and to the left is better. Vertical bars are {100 * rows[0]['interval_level']:g} % intervals.",
        "Horizontal bars are those of the energy's paired difference from the first row."
        if summary["days"] > 1
        else "",
        _understated(summary),
    )


def paired_differences(summary: Summary, unit: str) -> Chart | None:
    names = [row["variant"] for row in summary["rows"][1 : MOST_ROWS + 1]]
    if len(summary.get("vary", ())) > 1:
        names = short_names(summary)[1 : MOST_ROWS + 1]
    if not names:
        return None
    rows = [row["against_first"] for row in summary["rows"][1 : MOST_ROWS + 1]]
    colours = [
        series_style(number + 1)["color"] if len(names) < MOST_SERIES else BLUE
        for number in range(len(names))
    ]
    figure, pair = row_panels(names)
    for axes, key, factor, title in (
        (pair[0], "confidence", 100, "More safe hours (percentage points)"),
        (pair[1], "substation_kwh", 1, f"More substation energy ({unit})"),
    ):
        axes.axvline(0, color=GREY, linewidth=0.8)
        interval_rows(axes, rows, key, factor, colours)
        axes.set_xlabel(title)
    name_rows(pair, names)
    return chart(
        figure,
        "paired-differences",
        f"Differences from {summary['rows'][0]['variant']}, paired day by day, with their intervals.",
        "One that spans zero leaves the sign open.",
        f"Only the first {MOST_ROWS} are drawn." if len(summary["rows"]) > MOST_ROWS + 1 else "",
        _understated(summary),
    )


def day_by_day(summary: Summary, days: pd.DataFrame) -> Chart | None:
    count, rows = summary["days"], summary["rows"][:MOST_SERIES]
    if count < 2:
        return None
    figure, (safety, energy) = panels([1.6, 1.6], left=1.1)
    numbers, running = days["day"].to_numpy().reshape(-1, count), count > _MOST_DAYS
    same_days, first_kwh = (numbers == numbers[0]).all(), None
    x = numbers[0] if same_days else np.arange(count)
    for number, (row, name) in enumerate(zip(rows, short_names(summary), strict=False)):
        own = days.loc[days["variant"] == row["variant"], ["safe_hours", "substation_kwh"]]
        hours, kwh = own.to_numpy().reshape(-1, count, 2).mean(axis=0).T
        first_kwh = kwh if first_kwh is None else first_kwh
        style, series = series_style(number), np.array([hours, kwh - first_kwh])
        style |= {"markerfacecolor": "none", "linewidth": 0.8}
        if running:
            series = series.cumsum(axis=1) / np.arange(1, count + 1)
            style["markevery"] = count // 8
        safety.plot(x, series[0], label=label(name), **style)
        energy.plot(x, series[1], **style)
    safety.set(ylabel="Safe hours" + ",\nrunning mean" * running, xticklabels=[])
    energy.set_xlabel("Test day" if same_days else "Test days after the first")
    energy.set_ylabel("Substation energy over\nthe first row's (kWh)" + ",\nrunning mean" * running)
    for axis in (safety.xaxis, energy.xaxis, safety.yaxis):
        whole_numbers(axis, 10 if axis is not safety.yaxis else 5)
    legend(safety, _keys(summary))
    return chart(
        figure,
        "day-by-day",
        "Means of the test days up to each one." if running else "Each test day.",
        "The training sets are averaged." if rows[0]["replications"] > 1 else "",
        f"Only the first {MOST_SERIES} rows are drawn." if len(summary["rows"]) > MOST_SERIES else "",
        _understated(summary),
    )


def sweep_curves(summary: Summary, target: float | None, unit: str) -> Chart | None:
    if not (found := curves(summary)):
        return None
    along, groups = found
    figure, column = panels([1.6, 1.2, 1.2], left=1.0)
    shown = dict(list(groups.items())[:MOST_SERIES])
    for number, (name, rows) in enumerate(shown.items()):
        x, style = [row["values"][along] for row in rows], series_style(number)
        style["markerfacecolor"] = "none"
        keys = ["confidence", "confidence_low", "confidence_high", "substation_kwh", "v_min_pu"]
        safe, low, high, kwh, lowest = np.array([[row[key] for row in rows] for key in keys], dtype=float)
        column[0].fill_between(x, 100 * low, 100 * high, color=style["color"], alpha=0.15, linewidth=0)
        column[0].plot(x, 100 * safe, label=label(name), **style)
        column[1].plot(x, kwh, **style)
        column[2].plot(x, lowest, **style)
    values = sorted({row["values"][along] for rows in shown.values() for row in rows})
    titles = ("Safe hours (%)", f"Substation energy\n({unit})", "Lowest voltage\n(pu)")
    for axes, title in zip(column, titles, strict=True):
        if spans_decades(values):
            log_x(axes, values)
        axes.set_ylabel(title)
        axes.tick_params(labelbottom=axes is column[-1])
    figure.align_ylabels(column)
    column[-1].set_xlabel(label(along, 4))
    _target(column[0], target)
    legend(column[0], "\n".join(label(key, 1.4) for key in summary["vary"] if key != along) or None)
    missing = len(summary["rows"]) - sum(map(len, shown.values()))
    return chart(
        figure,
        "sweep",
        f"Safety, with its interval, energy and the lowest voltage against {along}.",
        f"The table has {missing:,} more." if missing else "",
        _understated(summary),
    )


def _target(axes: Axes, target: float | None) -> None:
    if target is not None:
        axes.axhline(100 * target, label=f"Target, {100 * target:g} %", **LIMIT)


def _keys(summary: Summary) -> str | None:
    return "\n".join(label(key, 1.4) for key in summary.get("vary", ())) or None


def _understated(summary: Summary) -> str:
    failed = any(row["nonconverged"] for row in summary["rows"])
    return "Steps that did not converge are missing from the energies." if failed else ""
