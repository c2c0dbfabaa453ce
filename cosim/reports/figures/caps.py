"""The caps that `envelope` gave."""

from collections.abc import Sequence

import numpy as np

from cosim.reports.figures.canvas import BLUE, chart, clock_axis, colour_bar, panels, whole_numbers
from cosim.reports.page import Chart


def caps_through_the_day(caps_kw: Sequence[Sequence[float]], edges_minute: Sequence[int]) -> Chart:
    """`caps_kw` has axes [period, station or home charger]."""
    kw = np.array(caps_kw, float)
    figure, (total, each) = panels([0.8, 2.0])
    total.stairs(kw.sum(axis=1), edges_minute, color=BLUE, baseline=None, linewidth=1.3)
    total.set_ylim(0, 1.1 * max(kw.sum(axis=1).max(), 1))
    total.set_ylabel("All caps, kW")
    rows = np.arange(kw.shape[1] + 1) - 0.5
    cells = each.pcolormesh(edges_minute, rows, kw.T, cmap="Blues", vmin=0, vmax=max(kw.max(), 1))
    each.set_ylabel("Station or home charger")
    each.grid(False)
    whole_numbers(each.yaxis)
    colour_bar(each, cells, (1.03, 0, 0.025, 1), "Cap, kW")
    clock_axis([total, each], edges_minute[-1])
    return chart(
        figure,
        "charger-caps",
        "The cap of each station, then of each home charger, from 0.",
        "A cap is what may be drawn, whether or not a vehicle draws it.",
    )
