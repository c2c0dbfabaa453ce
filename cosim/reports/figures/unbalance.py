"""One day's voltage unbalance."""

from textwrap import fill

from cosim.reports.day import Day
from cosim.reports.figures.canvas import SERIES, chart, panels
from cosim.reports.figures.timeline import finish, mark_attacks, stairs
from cosim.reports.page import Chart
from feeders.model.unbalance import DEFINITIONS


def unbalance(day: Day) -> Chart:
    figure, [axes] = panels([2.0])
    highest = 0.0
    for x, colour in zip(DEFINITIONS, SERIES, strict=False):
        percent = day.devices[f"{x.key}_percent"]
        axes.plot(
            *stairs(day, percent.to_numpy()),
            color=colour,
            linewidth=0.9,
            label=fill(x.words.capitalize(), 18),
        )
        axes.axhline(x.level_percent, color=colour, linestyle="--", linewidth=0.8)
        highest = max(highest, percent.max(), x.level_percent)
    axes.set_ylim(0, 1.15 * highest)
    axes.set_ylabel("Unbalance (%)")
    mark_attacks(axes, day)
    finish([axes], day)
    return chart(
        figure,
        "voltage-unbalance",
        "Voltage unbalance at the worst bus of each step.",
        "Each dashed line is the standard's level for the definition of its colour.",
    )
