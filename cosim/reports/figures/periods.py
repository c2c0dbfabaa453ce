"""What a controller or a plan reports period by period, and the Q-V curves that it chose."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cosim.reports.figures.canvas import MOST_SERIES, SERIES, chart, clock_axis, legend, panels, whole_numbers
from cosim.reports.figures.lettering import label
from cosim.reports.figures.timeline import DASHES
from cosim.reports.page import Chart
from cosim.reports.quantities import quantity

ByPeriod = Mapping[str, Sequence[float]]
"""`minute`, and series named `quantity` or `device.quantity`."""
_MOST_PANELS = 10


def _style(number: int) -> dict[str, Any]:
    dashes = DASHES[(number + number // len(SERIES)) % len(DASHES)]
    return {"color": SERIES[number % len(SERIES)], "linestyle": dashes, "linewidth": 1.3}


def through_the_day(name: str, rows: Mapping[str, ByPeriod], endings: Sequence[str]) -> Chart | None:
    """A panel for each series whose name has one of the `endings`, with a line for each row."""
    keys = list(
        dict.fromkeys(key for end in endings for row in rows.values() for key in row if key.endswith(end))
    )
    shown, lines = keys[:_MOST_PANELS], list(rows.items())[:MOST_SERIES]
    if not shown:
        return None
    figure, column = panels([1.2 if len(shown) < 5 else 0.7] * len(shown), top=0.25, between_rows=0.32)
    end_minute = 0.0
    for axes, key in zip(column, shown, strict=True):
        for number, (text, row) in enumerate(lines):
            minutes = list(row["minute"])
            edges = [*minutes, minutes[-1] + (minutes[1] - minutes[0] if len(minutes) > 1 else 60)]
            values, end_minute = (
                np.array(row.get(key, [np.nan] * len(minutes)), float),
                max(end_minute, edges[-1]),
            )
            axes.plot(np.repeat(edges, 2)[1:-1], values.repeat(2), label=label(text), **_style(number))
        device, _, last = key.rpartition(".")
        item = quantity(last if "_" in last else f"_{last}" if last in ("kw", "kvar") else last)
        axes.set_title(label(" · ".join(filter(None, (device, item.name))), 4))
        axes.set_ylabel(item.unit)
        if not item.unit:
            low, high = axes.dataLim.intervaly
            axes.set_ylim(low - 0.4, high + 0.4)
            whole_numbers(axes.yaxis, 4)
    legend(column[0])
    clock_axis(column, end_minute)
    return chart(
        figure,
        name,
        "Period by period.",
        f"Only the first {len(shown)} of {len(keys):,} series." * (shown != keys),
    )


def q_v_curves(name: str, rows: Mapping[str, Mapping[str, Sequence[float]]]) -> Chart | None:
    """Each row gives the four knots of each inverter."""
    inverters = list(dict.fromkeys(key for row in rows.values() for key in row))
    shown = inverters[:_MOST_PANELS]
    if not shown:
        return None
    figure, grid = panels([1.3] * -(-len(shown) // 2), 2, top=0.25, between_rows=0.5, between_columns=0.5)
    for axes, inverter in zip(grid, shown, strict=False):
        for number, (text, row) in enumerate(list(rows.items())[:MOST_SERIES]):
            if knots := row.get(inverter):
                volts = [knots[0] - 0.02, *knots, knots[-1] + 0.02]
                axes.plot(volts, [100, 100, 0, 0, -100, -100], label=label(text), **_style(number))
        axes.set_title(label(inverter, 2))
    for axes in grid[::2]:
        axes.set_ylabel("Vars (% of rating)")
    for axes in grid[max(len(shown) - 2, 0) : len(shown)]:
        axes.set_xlabel("Voltage (pu)")
    if len(shown) % 2:
        grid[-1].set_axis_off()
    legend(grid[1], source=grid[0])
    cut = f"Only the first {len(shown)} of {len(inverters):,}." * (shown != inverters)
    return chart(figure, name, "The Q-V curve of each inverter; positive vars flow into the grid.", cut)
