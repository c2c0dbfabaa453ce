"""The quiet day, the attack and the defence, side by side and on the same scales."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from cosim.reports.cases import Case
from cosim.reports.day import Day
from cosim.reports.effects import outcome_in_words
from cosim.reports.figures.canvas import (
    BLUE,
    GREY,
    INK,
    LIMIT,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    chart,
    clock_axis,
    panels,
)
from cosim.reports.figures.lettering import label
from cosim.reports.figures.timeline import spans, stairs
from cosim.reports.page import Chart
from feeders.model.ports import Bools, Floats

_ROWS = {
    "charging": "Charging\n(kW)",
    "loading": "Highest loading\n(% of rating)",
    "voltage": "Voltage\n(pu)",
}


def attack_and_defence(day: Day, cases: Sequence[Case]) -> Chart | None:
    if len(cases) < 2:
        return None
    rows = [*["charging"] * bool(day.stations), *["loading"] * bool(day.conductors), "voltage"]
    figure, grid = panels(
        [0.8 if row == "charging" else 1.05 for row in rows],
        len(cases),
        left=0.72,
        right=0.22,
        top=0.5,
        bottom=0.68,
        between_rows=0.14,
        between_columns=0.46,
    )
    for number, case in enumerate(cases):
        column = dict(zip(rows, grid[number :: len(cases)], strict=True))
        for row, axes in column.items():
            {"charging": _charging, "loading": _loading, "voltage": _voltage}[row](axes, day, case)
            axes.set_ylabel("" if number else _ROWS[row])
            axes.yaxis.set_label_coords(-0.64 / (axes.get_position().width * figure.get_figwidth()), 0.5)
            axes.yaxis.label.set_verticalalignment("top")
        clock_axis(list(column.values()), day.end_minute, 4)
        _heading(grid[number], case, day.step_minutes)
    for first in range(0, len(grid), len(cases)):
        row_of_axes = grid[first : first + len(cases)]
        ends = np.array([axes.get_ylim() for axes in row_of_axes])
        for axes, case in zip(row_of_axes, cases, strict=True):
            axes.set_ylim(ends.min(), ends.max())
            taken = case.flags("any_taken")
            spans(axes, day, taken, 0, color=PURPLE, alpha=0.13, zorder=0.5, label="Chargers attacked")
            spans(axes, day, case.flags("attacked") & ~taken, 0.95, color=ORANGE, label="Other attack")
            spans(axes, day, ~case.converged, 0, color=GREY, zorder=1.6, label="Not converged")
    entries = {
        name: handle for axes in grid for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    place: dict[str, Any] = {"loc": "lower center", "borderaxespad": 0.3, "columnspacing": 6 / len(entries)}
    figure.legend(
        entries.values(), entries, ncols=len(entries), handlelength=8 / max(len(entries), 5), **place
    )
    return chart(
        figure,
        "attack-and-defence",
        "The same day in each column, on the same scales.",
        "Loading is that of the most loaded rated line or transformer." * bool(day.conductors),
        "The voltage limits that are drawn are those of most nodes; any node's violation is marked."
        * bool(np.ptp(day.limits.by_node, axis=1).any()),
        "A limit that the feeder breaks by itself is marked only where the day makes it worse."
        * bool(cases[0].summary.get("existing_limits")),
    )


def _heading(axes: Axes, case: Case, step_minutes: int) -> None:
    axes.set_title(label(case.title, 1.45), loc="left", fontweight="bold", pad=17)
    is_safe = not case.summary["unsafe_steps"]
    outcome = f"{'✓' if is_safe else '✗'} {outcome_in_words(case.summary, step_minutes)}"
    box = axes.get_position()
    above = box.y1 + 0.07 / axes.figure.get_figheight()  # type: ignore[union-attr]
    axes.figure.text(box.x0, above, outcome, color=BLUE if is_safe else RED, va="baseline")


def _charging(axes: Axes, day: Day, case: Case) -> None:
    x, kw = stairs(day, case.series("total_kw"))
    axes.fill_between(x, kw, color=INK, alpha=0.16, linewidth=0)
    axes.plot(x, kw, color=INK, linewidth=0.8, gid="All chargers")
    axes.set_ylim(1.08 * np.nanmin([*kw, 0]), 1.08 * np.nanmax([*kw, 1]))


def _loading(axes: Axes, day: Day, case: Case) -> None:
    percent = case.series("loading_percent")
    axes.plot(*stairs(day, percent), color=BLUE, linewidth=0.8, gid="Highest loading")
    axes.axhline(100, label="Limit", **LIMIT)
    _beyond(axes, day, percent, 100, case.flags("overloaded"), 1)
    axes.set_ylim(0, 1.1 * np.nanmax([*percent, 100]))


def _voltage(axes: Axes, day: Day, case: Case) -> None:
    low, high = case.series("v_min_pu"), case.series("v_max_pu")
    bands, counts = np.unique(day.limits.by_node, axis=1, return_counts=True)
    band = bands[:, counts.argmax()]
    (x, lows), highs = stairs(day, low), stairs(day, high)[1]
    axes.fill_between(x, lows, highs, color=SKY, alpha=0.3, linewidth=0, label="Range of all nodes")
    for values, limit, flags, sign in ((low, band[0], "under", -1), (high, band[1], "over", 1)):
        axes.plot(*stairs(day, values), color=BLUE, linewidth=0.6, gid="Lowest" if sign < 0 else "Highest")
        axes.axhline(limit, label="Limit", **LIMIT)
        _beyond(axes, day, values, limit, case.flags(flags), sign)
    bottom, top = np.nanmin([*low, band[0]]), np.nanmax([*high, band[1]])
    axes.set_ylim(bottom - 0.08 * (top - bottom), top + 0.08 * (top - bottom))


def _beyond(axes: Axes, day: Day, values: Floats, limit: float, flags: Bools, sign: int) -> None:
    """Where the limit that broke is not the one that is drawn, only the curve itself is marked."""
    if flags.any():
        base = np.where(sign * (values - limit) > 0, limit, values)
        (x, y), where = stairs(day, values), stairs(day, flags)[1].tolist()
        edge = stairs(day, base)[1]
        axes.fill_between(x, y, edge, where=where, color=RED, lw=1.2, zorder=3, label="Beyond a limit")
