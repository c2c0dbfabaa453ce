"""What the meters reported, against the truth."""

import numpy as np
import pandas as pd

from controllers.registry import short_name
from cosim.reports.day import Steps
from cosim.reports.figures.canvas import BLUE, GREEN, INK, ORANGE, PURPLE, SKY, chart, panels
from cosim.reports.figures.lettering import label
from cosim.reports.figures.timeline import finish, spans, stairs
from cosim.reports.page import Chart
from cosim.results.measurements import attack_columns
from cosim.results.result import Result

_MOST_METERS, _MOST_OF_A_SIGNAL = 4, 3
_SHADES = (PURPLE, ORANGE, GREEN, SKY)
_UNITS = {"pu": "pu", "a": "A", "kw": "kW", "kvar": "kvar", "kwh": "kWh", "levels": "Share of nominal"}


def most_wrong(table: pd.DataFrame) -> list[tuple[str, str]]:
    """Signals and meters: the forged first, then by their largest error over the range of their signal."""
    by_signal = table.groupby("signal")["true"]
    spread = (by_signal.transform("max") - by_signal.transform("min")).replace(0, 1)
    error = (table["reported"] - table["true"]).abs() / spread
    scores = table.assign(error=error).groupby(["signal", "meter"], sort=False)[["forged", "error"]].max()
    ranked = scores[scores["error"] > 0].sort_values(["forged", "error"], ascending=False, kind="stable")
    return list(ranked.groupby("signal").head(_MOST_OF_A_SIGNAL).index[:_MOST_METERS])


def reported_against_true(result: Result) -> Chart | None:
    table, devices = result.tables["measurements"], result.tables["devices"]
    if not (shown := most_wrong(table)):
        return None
    day = Steps(devices.index.to_numpy(), result.scenario.time.step_minutes)
    day.converged = devices["converged"].to_numpy() > 0
    attacks = list(zip(result.scenario.attack, attack_columns(result.scenario), strict=True))
    figure, column = panels([1.8 if len(shown) == 1 else 1.0] * len(shown), top=0.25, between_rows=0.32)
    for axes, (signal, meter) in zip(column, shown, strict=True):
        rows, is_first = table[(table["signal"] == signal) & (table["meter"] == meter)], axes is column[0]
        for name, color, width in (("true", INK, 1.3), ("reported", BLUE, 0.9)):
            values = stairs(day, rows[name].to_numpy())
            axes.plot(*values, color=color, linewidth=width, label=name.capitalize() * is_first)
        axes.margins(y=0.12)
        strips = 0
        for number, (attack, name) in enumerate(attacks):
            on = rows[name].to_numpy(bool)
            style = {
                "color": _SHADES[number % len(_SHADES)],
                "label": label(short_name(attack.kind)) * is_first,
            }
            if np.mean(on) > 0.9:  # a shade over the whole day would hide the others
                strips += 1
                spans(axes, day, on, 1 - 0.05 * strips, zorder=1.8 - strips / 100, **style)
            else:
                spans(axes, day, on, 0, alpha=0.25, zorder=1, **style)
        axes.set_title(f"{signal} of {label(meter, 3)}")
        axes.set_ylabel(_UNITS.get(signal.rpartition("_")[2], "Position"))
    finish(column, day)
    return chart(
        figure,
        "reported-and-true",
        "What the controller was told at the end of each step, and what was true in it.",
        "Forged meters come first, then those with the largest error for the range of their signal.",
        "Shades show when each attack was on, or a strip if that was all day." * bool(attacks),
    )
