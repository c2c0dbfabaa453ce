"""Values through one day, each held for its step."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from cosim.reports.day import Day, Steps, runs
from cosim.reports.figures.canvas import GREY, ORANGE, PALE, PURPLE, SERIES, clock_axis, legend
from cosim.reports.figures.lettering import label
from feeders.model.ports import Bools, Floats

DASHES = ("-", (0, (5, 2)), (0, (1.5, 1.5)), (0, (4, 4)), (0, (1, 3)), (0, (2, 5)))


def stairs(day: Steps, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both ends of each step, so that a lone step between two gaps still shows."""
    return np.repeat([*day.minutes, day.end_minute], 2)[1:-1], np.repeat(values, 2, axis=0)


def leading_series(
    axes: Axes, day: Steps, names: Sequence[str], values: Floats, weights: Floats, dashed: bool = False
) -> None:
    """The columns of the greatest weight by name, and the range of the others behind them.

    `dashed` is for series that often lie on one another.
    """
    order = np.argsort(-weights, kind="stable")
    named = order if len(names) <= len(SERIES) else order[: len(SERIES) - 1]
    for number, column in enumerate(sorted(named) if dashed else named):
        style: dict[str, Any] = {"linewidth": 0.9, "zorder": 3 - number / 10}
        if dashed:
            style = {"linestyle": DASHES[number], "linewidth": 1.3}
        axes.plot(*stairs(day, values[:, column]), color=SERIES[number], label=label(names[column]), **style)
    if len(others := order[len(named) :]):
        x, low = stairs(day, values[:, others].min(axis=1))
        high = stairs(day, values[:, others].max(axis=1))[1]
        axes.fill_between(x, low, high, color=PALE, alpha=0.6, label=f"Range of {len(others):,} others")


def mark_attacks(axes: Axes, day: Day) -> None:
    others = day.attacked_otherwise
    name = "Chargers attacked" if others.any() else "Attack under way"
    spans(axes, day, day.attacked, 0.965, color=PURPLE, zorder=1.8, label=name)
    name, bottom = ("Other attack", 0.93) if day.attacked.any() else ("Attack under way", 0.965)
    spans(axes, day, others, bottom, color=ORANGE, zorder=1.7, label=name)


def mark_failures(axes: Axes, day: Steps, name: str = "Not converged") -> None:
    spans(axes, day, ~day.converged, 0, color=GREY, zorder=1.6, label=name)


def finish(column: Sequence[Axes], day: Steps) -> None:
    for axes in column:
        mark_failures(axes, day, "Not converged" if axes is column[0] else "")
        legend(axes)
        axes.yaxis.set_label_coords(-0.14, 0.5)
        axes.yaxis.label.set_verticalalignment("top")
    clock_axis(column, day.end_minute)


def spans(axes: Axes, day: Steps, flags: Bools, bottom: float, **style: Any) -> None:
    edges = runs(flags) * day.step_minutes
    if len(edges):
        bars, limits = [(start, end - start) for start, end in edges], axes.get_ylim()
        axes.broken_barh(bars, (bottom, 1 - bottom), transform=axes.get_xaxis_transform(), lw=0.4, **style)
        axes.set_ylim(limits)
