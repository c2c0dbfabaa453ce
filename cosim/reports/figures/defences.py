"""The safe days under each defence of home chargers, beside the drivers' waiting."""

from collections.abc import Mapping, Sequence
from typing import Any

from cosim.reports.figures.canvas import BLUE, LIMIT, chart
from cosim.reports.figures.intervals import interval_rows, name_rows, row_panels
from cosim.reports.page import Chart


def safety_and_waiting(rows: Sequence[Mapping[str, Any]], risk: float) -> Chart:
    names = [row["variant"] for row in rows]
    figure, [safety, waiting] = row_panels(names)
    interval_rows(safety, rows, "day_confidence", 100, [BLUE] * len(rows))
    safety.axvline(100 * (1 - risk), **LIMIT)
    safety.set(xlim=(-3, 103), xlabel="Safe days under the attack (%)")
    waiting.barh(range(len(rows)), [row["ev_waiting_kwh_h"] for row in rows], 0.55, color=BLUE)
    waiting.set(xlabel="Waiting with no attack (kWh·h a day)")
    name_rows([safety, waiting], names)
    caption = "A defence is shown to be safe enough if its whole 95 % interval is right of the dashed line."
    return chart(figure, "safety-and-waiting", caption)
