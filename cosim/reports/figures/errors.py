"""The linear models' errors: through the day, along the feeder, and as they grow."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from cosim.reports.figures.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    chart,
    clock_axis,
    legend,
    log_x,
    log_y,
    panels,
)
from cosim.reports.figures.lettering import label
from cosim.reports.geometry import Geometry
from cosim.reports.page import Chart

_KINDS = {"around": "Around the forecast", "simulated": "On the simulated days"}
_MODELS: dict[str, dict[str, Any]] = {
    "jacobian": {"color": BLUE, "marker": "o"},
    "fixed-point": {"color": ORANGE, "marker": "s"},
    "lindistflow": {"color": GREEN, "marker": "^"},
}
_QUANTITIES = {
    "v_{}_error_pu": "Voltage (pu)",
    "p_{}_error_pu": "Substation power (pu)",
    "i_{}_error_a": "Current (A)",
}
_WORST: dict[str, Any] = {"linestyle": "", "marker": "o", "ms": 7, "mfc": "none", "color": INK, "mew": 0.8}
_MOST_NAMED = 45


def _styles(table: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Of the models that a run has."""
    return {model: style for model, style in _MODELS.items() if (table["model"] == model).any()}


def through_the_day(steps: pd.DataFrame, end_minute: int, step_minutes: int) -> Chart:
    figure, grid = panels([1.35] * 3, 2, right=1.1, top=0.28, between_rows=0.22, between_columns=0.4)
    minutes = np.arange(0, end_minute, step_minutes)
    dot = "." if len(minutes) <= 48 else ""
    for row, (pattern, title) in enumerate(_QUANTITIES.items()):
        key = pattern.format("max")
        largest = steps.groupby(["kind", "model", "minute"])[key].max()
        for axes, kind in zip(grid[2 * row : 2 * row + 2], _KINDS, strict=True):
            log_y(axes, largest)
            for model, style in _styles(steps).items():
                values = largest[kind, model].reindex(minutes).to_numpy()
                x = minutes + step_minutes / 2
                axes.plot(x, values, color=style["color"], linewidth=0.8, label=model, marker=dot)
                worst = np.nanargmax(values)
                axes.plot(
                    x[worst],
                    values[worst],
                    clip_on=False,
                    label="Worst" if model == [*_styles(steps)][-1] else "",
                    **_WORST,
                )
        grid[2 * row].set_ylabel(title.replace(" (", "\nerror ("))
        grid[2 * row + 1].tick_params(labelleft=False)
    for column, title in enumerate(_KINDS.values()):
        grid[column].set_title(title)
        clock_axis(grid[column::2], end_minute, 4)
    legend(grid[1])
    return chart(
        figure, "error-by-time", "The largest error at each step, over all its cases, nodes and conductors."
    )


def along_the_feeder(nodes: pd.DataFrame, geometry: Geometry) -> Chart:
    order = geometry.nodes_by_distance()
    named = len(order) <= _MOST_NAMED
    figure, column = panels([1.35] * 2, right=1.1, top=0.28, between_rows=0.35, bottom=0.9 if named else 0.48)
    x = range(len(order)) if named else [geometry.depth[geometry.layout["nodes"][node]] for node in order]
    errors = nodes.set_index(["kind", "model", "element"])["v_max_error_pu"].sort_index()
    for axes, (kind, title) in zip(column, _KINDS.items(), strict=True):
        log_y(axes, errors)
        for model, style in _styles(nodes).items():
            size = 3.5 if named else 1.8
            axes.plot(x, errors[kind, model][order], linestyle="", markersize=size, label=model, **style)
        axes.set(title=title, ylabel="Voltage error (pu)")
        if named:
            axes.set_xticks(x, [label(node, 0.6) for node in order], rotation=90, size=6.5)
            axes.set_xlim(-0.7, len(order) - 0.3)
        axes.tick_params(labelbottom=axes is column[-1])
    column[-1].set_xlabel("Node, from the source on" if named else "Branches from the source")
    legend(column[0])
    return chart(figure, "error-by-node", "The largest voltage error at each node.")


def growth(table: pd.DataFrame) -> Chart | None:
    table = table[(table["cases"] > 0) & (table["distance_kva"] > 0)]
    if table.empty:
        return None
    figure = _growth_panels(table)
    return chart(
        figure,
        "error-growth",
        "The error as the cases move away from the operating point. The distance is the mean, over cases, of",
        "the summed changes at all ports. An exact first-order model's error grows with its square.",
    )


def _growth_panels(table: pd.DataFrame) -> Figure:
    figure, row = panels([1.8], 3, left=0.6, right=1.45, top=0.28, between_columns=0.48)
    for axes, (pattern, title) in zip(row, _QUANTITIES.items(), strict=True):
        keys = {"largest": pattern.format("max"), "mean": pattern.format("mean")}
        log_y(axes, table[list(keys.values())])
        log_x(axes, sorted(set(table["distance_kva"]))[::2])
        for model, style in _styles(table).items():
            own = table[table["model"] == model]
            for name, key in keys.items():
                hollow: dict[str, Any] = (
                    {"linestyle": "--", "markerfacecolor": "white"} if name == "mean" else {}
                )
                axes.plot(own["distance_kva"], own[key], label=f"{model}, {name}", ms=3, **style, **hollow)
        guide = table[table["model"] == "jacobian"]
        x, (largest, mean) = guide["distance_kva"], (guide[key].iloc[0] for key in keys.values())
        axes.plot(x, (largest * mean) ** 0.5 * (x / x.iloc[0]) ** 2, ":", color=GREY, label="Square law")
        axes.set(title=title, xlabel="Distance (kVA)")
    row[0].set_ylabel("Error")
    legend(row[-1])
    return figure
