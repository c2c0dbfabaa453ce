"""The feeder as a map, with a value at each bus. Lengths are in points."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from cosim.reports.figures.canvas import (
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RIGHT,
    WIDTH,
    colour_bar,
    hints,
    legend,
    panels,
)
from cosim.reports.figures.lettering import SMALL_POINTS, in_full, label, width_inches
from cosim.reports.geometry import Geometry
from cosim.results.frames import branch_of

_MOST_NAMED = 75
_NAME_POINTS = 6.5
_PAD = 22
_SIDES = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (0, 1.15), (0, -1.15), (1.15, 0), (-1.15, 0)])
_DEVICES = {
    "stations": ("Station", "s", PURPLE, 1.0),
    "pv": ("PV", "^", ORANGE, 1.45),
    "taps": ("Regulator", "D", GREEN, 0.95),
    "capacitors": ("Capacitor", "h", GREY, 1.35),
}


@dataclass(frozen=True)
class Scale:
    title: str
    colours: ScalarMappable
    ticks: Mapping[float, str] | None = None

    def draw(
        self, axes: Axes, bounds: tuple[float, float, float, float] = (1.035, 0.02, 0.025, 0.55)
    ) -> None:
        drawn = colour_bar(axes, self.colours, bounds, self.title)
        if self.ticks:
            drawn.set_ticks(list(self.ticks), labels=list(self.ticks.values()))
        drawn.minorticks_off()


Mark = tuple[list[str], str, str, str, float]
"""Buses, their name in the legend, a marker, its colour, and its size against a bus's."""


class FeederMap:
    """The branches are drawn at once. Add what stands at the buses, then call `finish`."""

    def __init__(self, geometry: Geometry) -> None:
        self.layout = geometry.layout
        self.figure, self.axes, self.places = _sheet(geometry)
        self.ends = self.xy([bus for _, *buses in self.layout["branches"] for bus in buses]).reshape(-1, 2, 2)
        lengths = np.hypot(*(self.ends[:, 1] - self.ends[:, 0]).T)
        self.dot = float(np.clip(0.55 * np.median(lengths[lengths > 0]), 2.2, 8)) if lengths.any() else 8.0
        lines = LineCollection(list(self.ends), colors=GREY, linewidths=self.dot / 8, zorder=1)
        self.axes.add_collection(lines, autolim=False)
        self.radii = dict.fromkeys(self.places, self.dot / 2)
        """What a bus's name must keep clear of."""
        self.told = {bus: [f"Bus {bus}"] for bus in self.places}
        """The lines that pointing at each bus shows."""
        self.lines: list[tuple[np.ndarray, str]] = []
        """The middle of each branch that can be pointed at, and what it shows."""

    def xy(self, buses: Iterable[str]) -> np.ndarray:
        return np.array([self.places[bus] for bus in buses]).reshape(-1, 2)

    def devices(self) -> list[Mark]:
        marks: list[Mark] = [([self.layout["source"]], "Source", "*", INK, 2.2)]
        homes = [bus for buses in self.layout.get("homes", {}).values() for bus in buses]
        marks.append((homes, "Home charger", "p", PURPLE, 1.0 if len(homes) <= _MOST_NAMED else 0.5))
        return marks + [(list(self.layout[key].values()), *style) for key, style in _DEVICES.items()]

    def finish(self, marks: Sequence[Mark], notes: Mapping[str, str] | None = None) -> None:
        """Each of `notes` stands under its bus's name, however many buses there are."""
        notes, dot = notes or {}, self.dot
        for bus, note in notes.items():
            self.told[bus].append(note)
        for buses, name, marker, colour, size in marks:
            for bus in dict.fromkeys(buses):
                self.told[bus].append(in_full(name))
            if buses:
                style: dict[str, Any] = {
                    "color": colour,
                    "ms": size * max(dot + 3, 7),
                    "mfc": "none",
                    "mew": 0.3 if size < 0.9 else 1,
                    "zorder": 2 if size < 0.9 else 3,  # a crowd of small marks must not hide the buses
                }
                self.axes.plot(*self.xy(dict.fromkeys(buses)).T, marker, label=name, **style)
                self.radii |= {bus: max(self.radii[bus], 0.55 * (dot + 3)) for bus in buses}
        first = [bus for buses, *_ in reversed(marks) for bus in buses]
        named = (*notes, *first, *self.places) if len(self.places) <= _MOST_NAMED else notes
        _name_buses(self.axes, {bus: self.places[bus] for bus in named}, self.radii, notes)
        pointed = [*((self.places[bus], "\n".join(x)) for bus, x in self.told.items()), *self.lines]
        hints(self.axes).points = np.array([place for place, _ in pointed]), [text for _, text in pointed]
        legend(self.axes)
        shown = self.axes.get_legend()
        for handle in shown.get_lines() if shown else ():
            handle.set_markersize(7)


def feeder_map(
    geometry: Geometry,
    values: Mapping[str, float],
    scale: Scale,
    overloads: Mapping[str, tuple[Any, str]],
    worst: str,
) -> Figure:
    """`values` is by node and `overloads` has a colour and a reading by conductor, each with the worst last.

    A bus or a line shows its worst. `worst`, unless it is empty, is the legend's name for the last node.
    """
    layout, sheet = geometry.layout, FeederMap(geometry)
    axes, dot, xy, ends, places = sheet.axes, sheet.dot, sheet.xy, sheet.ends, sheet.places
    by_line = {branch_of(name): shown for name, shown in overloads.items()}
    hot = {row: by_line[name][0] for row, (name, *_) in enumerate(layout["branches"]) if name in by_line}
    if hot:
        lines = LineCollection(list(ends[list(hot)]), colors=list(hot.values()), linewidths=3, zorder=1.5)
        axes.add_collection(lines, autolim=False).set_label("Overloaded line")

    by_bus: dict[str, float] = {}
    for node in reversed(list(values)):
        if (bus := layout["nodes"][node]) not in by_bus:
            by_bus[bus] = values[node]
            sheet.told[bus].append(f"{scale.title}: {values[node]:z,.6g} at {node}")
    for row in hot:
        name = layout["branches"][row][0]
        sheet.lines.append((ends[row].mean(axis=0), f"{name}\n{by_line[name][1]}"))
    axes.plot(*xy([bus for bus in places if bus not in by_bus]).T, ".", color=GREY, markersize=0.7 * dot)
    x, y = xy(list(by_bus))[::-1].T
    axes.scatter(
        x,
        y,
        s=dot**2,
        c=scale.colours.to_rgba(np.array(list(by_bus.values()))[::-1]),
        edgecolors="#555555",
        linewidths=0.5 if dot > 3 else 0.08,
        zorder=2.5,
    )

    sheet.finish([*sheet.devices(), (list(by_bus)[:1] if worst else [], label(worst), "o", INK, 1.7)])
    scale.draw(axes)
    return sheet.figure


def _sheet(geometry: Geometry) -> tuple[Figure, Axes, dict[str, np.ndarray]]:
    """Axes whose unit is the point, and each bus's place on them. Only a tree is stretched to fit."""
    points = np.array([(place.real, place.imag) for place in geometry.places.values()])
    extent, width = np.ptp(points, axis=0), 72 * (WIDTH - RIGHT - 0.1)
    tallest = 3.9 if len(points) < 25 else 5.2
    wanted = 14 * extent[1] if geometry.is_tree else width * extent[1] / max(extent[0], 1e-12)
    size = np.array([width, np.clip(wanted, 72 * 2.8, 72 * tallest)])
    stretch = np.divide(size - 2 * _PAD, extent, out=np.full(2, np.inf), where=extent > 0)
    stretch = np.where(extent > 0, stretch if geometry.is_tree else stretch.min(), 0)
    points = (points - points.min(axis=0) - extent / 2) * stretch + size / 2
    figure, [axes] = panels([size[1] / 72], left=0.1, bottom=0.1, top=0.1)
    axes.set(xlim=(0, size[0]), ylim=(0, size[1]))
    axes.set_axis_off()
    return figure, axes, dict(zip(geometry.places, points, strict=True))


def _name_buses(
    axes: Axes, places: Mapping[str, np.ndarray], radii: Mapping[str, float], notes: Mapping[str, str]
) -> None:
    """In order, each where it covers nothing and is nearest to its own bus. Failing that, it is left out.

    A bus with a note is never left out: it goes where it covers least.
    """
    points, sheet = np.array(list(places.values())), axes.viewLim.padded(5)
    taken = [Bbox([place - 0.8 * radii[bus], place + 0.8 * radii[bus]]) for bus, place in places.items()]
    for number, (bus, place) in enumerate(places.items()):
        apart = np.hypot(*(place - points).T) > 2
        if bus not in notes and not apart[:number].all():
            continue  # it lies under a bus that came before it
        lines = [label(bus, 0.7), *notes.get(bus, "").splitlines()]
        width = 72 * max(map(width_inches, lines)) * _NAME_POINTS / SMALL_POINTS
        text, size = "\n".join(lines), np.array([width, (1.2 * len(lines) - 0.3) * _NAME_POINTS])
        centres = place + _SIDES * (size / 2 + 0.8 * radii[bus] + 1)
        boxes = [Bbox([centre - size / 2, centre + size / 2]) for centre in centres]
        faults = []
        for centre, box in zip(centres, boxes, strict=True):
            own, distances = np.hypot(*(centre - place)), np.hypot(*(centre - points).T)
            inside = sheet.contains(box.x0, box.y0) and sheet.contains(box.x1, box.y1)
            faults.append((not inside, box.count_overlaps(taken), ((distances < 1.15 * own) & apart).sum()))
        best = faults.index(min(faults))
        if bus in notes or not any(faults[best]):
            taken.append(boxes[best].padded(1))
            axes.text(
                centres[best, 0],
                centres[best, 1],
                text,
                size=_NAME_POINTS,
                ha="center",
                va="center",
                zorder=4,
            )
