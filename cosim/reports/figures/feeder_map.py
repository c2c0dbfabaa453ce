"""The feeder as a map, with a value at each bus."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from cosim.reports.figures.canvas import GREEN, GREY, INK, ORANGE, PURPLE, RED, legend, panels
from cosim.reports.figures.lettering import SMALL_POINTS, label
from cosim.reports.geometry import Geometry

_MOST_NAMED = 45
_DEVICES = (
    ("stations", "Station", "s", PURPLE, 1.0),
    ("pv", "PV", "^", ORANGE, 1.45),
    ("taps", "Regulator", "D", GREEN, 0.95),
    ("capacitors", "Capacitor", "h", GREY, 1.35),
)


@dataclass(frozen=True)
class Scale:
    title: str
    colours: ScalarMappable
    ticks: Mapping[float, str] | None = None

    def draw(self, bar: Axes) -> None:
        drawn = bar.figure.colorbar(self.colours, cax=bar, label=self.title)
        if self.ticks:
            drawn.set_ticks(list(self.ticks), labels=list(self.ticks.values()))
        drawn.minorticks_off()


def feeder_map(
    geometry: Geometry, values: Mapping[str, float], scale: Scale, overloaded: set[str], worst: str = ""
) -> Figure:
    """`values` is by bus, the worst last so that it lies on top; `worst` is the legend's name for that one.

    `overloaded` has names of conductors.
    """
    layout, places = geometry.layout, geometry.places
    figure, [axes] = panels([3.9], left=0.1, bottom=0.1, top=0.1)
    axes.set_axis_off()
    axes.margins(0.07)
    if not geometry.is_tree:
        axes.set_aspect("equal", adjustable="datalim")

    def xy(buses: list[str]) -> np.ndarray:
        return np.array([(places[bus].real, places[bus].imag) for bus in buses]).reshape(-1, 2)

    dot = float(np.clip(50 / len(places) ** 0.5, 2.2, 8))
    ends = xy([bus for _, *buses in layout["branches"] for bus in buses]).reshape(-1, 2, 2)
    axes.add_collection(LineCollection(list(ends), colors=GREY, linewidths=dot / 8, zorder=1))
    branches = {name.rpartition(".")[0] for name in overloaded}
    if hot := [pair for pair, (name, *_) in zip(ends, layout["branches"], strict=True) if name in branches]:
        axes.add_collection(
            LineCollection(hot, colors=RED, linewidths=3, zorder=1.5, label="Overloaded line")
        )
    axes.scatter(
        *xy(list(values)).T,
        s=dot**2,
        c=scale.colours.to_rgba(np.array(list(values.values()))),
        edgecolors="#555555",
        linewidths=0.5 if dot > 3 else 0.08,
        zorder=2,
    )

    def mark(buses: list[str], name: str, marker: str, colour: str, size: float, face: str = "none") -> None:
        style = {"marker": marker, "markersize": size, "markeredgecolor": colour, "markerfacecolor": face}
        axes.plot(*xy(buses).T, linestyle="", markeredgewidth=1.1, zorder=3, label=name, **style)

    source = layout["source"]
    mark(
        [source],
        "Source",
        "*",
        INK,
        2.4 * dot + 6 if source in values else 13,
        "none" if source in values else INK,
    )
    for key, name, marker, colour, size in _DEVICES:
        if layout[key]:
            mark(list(dict.fromkeys(layout[key].values())), name, marker, colour, size * (dot + 4))
    if worst:
        mark(list(values)[-1:], label(worst), "o", INK, dot + 11)
    if len(places) <= _MOST_NAMED:
        for bus, place in zip(places, xy(list(places)), strict=True):
            offset = (0.75 * dot + 1, 0.6 * dot + 1)
            axes.annotate(
                label(bus, 0.7), place, offset, textcoords="offset points", size=SMALL_POINTS - 1, zorder=4
            )
    legend(axes)
    shown = axes.get_legend()
    for handle in shown.get_lines() if shown else ():
        handle.set_markersize(7)
    scale.draw(axes.inset_axes((1.035, 0.02, 0.025, 0.58)))
    return figure
