"""One day's voltages: their envelope, every node's, and the map."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, LinearSegmentedColormap, ListedColormap

from cosim.reports.day import Day
from cosim.reports.figures.canvas import (
    BLUE,
    GREY,
    INK,
    LIMIT,
    PURPLE,
    RED,
    SKY,
    Cells,
    chart,
    clock_axis,
    hints,
    legend,
    panels,
)
from cosim.reports.figures.feeder_map import Scale, feeder_map
from cosim.reports.figures.lettering import label
from cosim.reports.figures.timeline import finish, mark_attacks, mark_failures, stairs
from cosim.reports.geometry import Geometry
from cosim.reports.page import Chart
from cosim.reports.words import counted
from feeders.model.limits import VOLTAGE_TOLERANCE_PU
from feeders.model.ports import Floats

_MOST_ROWS, _MOST_COLUMNS, _MOST_NAMED = 240, 720, 45
_LOW_VOLTAGE_V = 1000
_FAINT_LIMIT: dict[str, Any] = {"color": GREY, "linestyle": ":", "linewidth": 0.7}


def envelope(day: Day) -> Chart:
    attacked, limits = day.attacked.any(), day.limits
    figure, column = panels([2.3, 0.75] if attacked else [2.5])
    axes = column[0]
    x, low = stairs(day, day.voltage_pu.min(axis=1))
    high = stairs(day, day.voltage_pu.max(axis=1))[1]
    axes.fill_between(x, low, high, color=SKY, alpha=0.3, linewidth=0, label="Range of all nodes")
    for values, name in ((low, "Lowest"), (high, "Highest")):
        axes.plot(x, values, color=BLUE, linewidth=0.8, gid=name)
    axes.plot(*stairs(day, np.median(day.voltage_pu, axis=1)), color=INK, linewidth=0.6, label="Median node")
    _draw_limits(axes, day)
    name = "Beyond a limit"
    for flags, sign, by_node in ((day.under, -1, day.low_pu), (day.over, 1, day.high_pu)):
        if flags.any():
            node = np.where(flags, sign * (day.voltage_pu - by_node), 0).argmax(axis=1)  # the furthest beyond
            values = stairs(day, day.voltage_pu[np.arange(len(node)), node])[1]
            limit = stairs(day, by_node[node])[1]
            where = stairs(day, flags.any(axis=1))[1].tolist()
            axes.fill_between(x, values, limit, where=where, color=RED, linewidth=0.9, zorder=3, label=name)
            name = ""
    bottom, top = min(day.lowest().value, limits.v_min_pu), max(day.highest().value, limits.v_max_pu)
    axes.set_ylim(bottom - 0.06 * (top - bottom), top + 0.1 * (top - bottom))
    axes.set_ylabel("Voltage (pu)")
    mark_attacks(axes, day)
    if attacked:
        x, added_kw = stairs(day, (day.of(day.stations, "kw") - day.unattacked_kw).sum(axis=1))
        name = f"Drawn − {'quiet day' if day.is_paired else 'intended'},\nall chargers"
        column[1].fill_between(x, added_kw, color=PURPLE, linewidth=0.4, label=name)
        column[1].plot(x, added_kw, color=PURPLE, linewidth=0.4, gid="Added by the attack")
        column[1].update_datalim([(0, -1), (0, 1)])
        column[1].axhline(0, color=GREY, linewidth=0.5)
        column[1].set_ylabel("Attack (kW)")
    finish(column, day)
    other = "drew on the day without it" if day.is_paired else "meant to draw"
    return chart(
        figure,
        "voltage-envelope",
        "Lowest and highest voltage of the nodes that have limits, at each step.",
        f"Below: what the chargers drew under attack, less what they {other}." if attacked else "",
    )


def _draw_limits(axes: Axes, day: Day) -> None:
    """Where low and medium voltage have different bands, that of the fewer nodes is faint."""
    groups = {"Limits": np.ones(len(day.nodes), dtype=bool)}
    if day.base_v is not None and np.ptp(day.limits.by_node, axis=1).any():
        low = day.base_v <= _LOW_VOLTAGE_V
        levels = sorted({"up to 1 kV": low, "above 1 kV": ~low}.items(), key=lambda x: -x[1].sum())
        groups = {f"Limits {name}\n({counted(x.sum(), 'node')})": x for name, x in levels if x.any()}
    for (name, nodes), style in zip(groups.items(), (LIMIT, _FAINT_LIMIT), strict=False):
        for index, level in enumerate([*day.limits.levels(0, nodes), *day.limits.levels(1, nodes)]):
            axes.axhline(level, label="" if index else name, **style)


def heat_map(day: Day, geometry: Geometry) -> Chart:
    nodes, columns = geometry.nodes_by_distance(), {name: index for index, name in enumerate(day.nodes)}
    shown = Shading(day)
    voltage_pu = shown.values[:, [columns[node] for node in nodes]].T
    # A cell of several nodes or steps shows their worst, so that no violation falls between pixels.
    low, high, edges = voltage_pu, voltage_pu, []
    for axis, most in enumerate((_MOST_ROWS, _MOST_COLUMNS)):
        count = voltage_pu.shape[axis]
        starts = np.arange(min(count, most)) * count // min(count, most)
        edges.append(np.append(starts, count))
        low, high = np.fmin.reduceat(low, starts, axis=axis), np.fmax.reduceat(high, starts, axis=axis)

    named, scale = len(nodes) <= _MOST_NAMED, shown.scale("Voltage")
    figure, [axes] = panels([max(1.8, 0.085 * len(nodes)) if named else 3.4])
    rows_named = [nodes[a] + f" to {nodes[b - 1]}" * (b - a > 1) for a, b in pairwise(edges[0].tolist())]
    hints(axes).cells = cells = Cells(
        shown.worse(low, high), edges[1] * day.step_minutes, edges[0], rows_named
    )
    pixels = scale.colours.to_rgba(np.ma.masked_invalid(cells.values), bytes=True)
    axes.imshow(pixels, aspect="auto", interpolation="nearest", extent=(0, day.end_minute, len(nodes), 0))
    axes.grid(False)
    if named:
        axes.set_yticks(np.arange(len(nodes)) + 0.5, [label(node, 0.7) for node in nodes], size=5.8)
        axes.tick_params(axis="y", length=0, pad=2)
        axes.set_ylabel("Node, from the source down")
    else:
        rows = np.linspace(0, len(nodes) - 1, 8).astype(int)
        axes.set_yticks(
            rows + 0.5, [str(geometry.depth[geometry.layout["nodes"][nodes[row]]]) for row in rows]
        )
        axes.set_ylabel(f"{len(nodes):,} nodes, by branches from the source")
    mark_failures(axes, day)
    legend(axes)
    clock_axis([axes], day.end_minute)
    scale.draw(axes, (1.04, 0, 0.03, 1 if day.converged.all() else 0.82))
    return chart(
        figure,
        "voltage-heat-map",
        "Every node's voltage, ordered by the number of branches from the source.",
        "Dark colours are beyond a limit.",
        "A cell shows the worst of the nodes and steps that it covers."
        if low.shape != voltage_pu.shape
        else "",
    )


def voltage_map(day: Day, geometry: Geometry) -> Chart:
    shown = Shading(day)
    worst = shown.worse(np.nanmin(shown.values, axis=0), np.nanmax(shown.values, axis=0))
    order = np.argsort(np.abs(worst - (shown.low + shown.high) / 2), kind="stable")
    by_node = {day.nodes[node]: worst[node] for node in order}
    most = np.fmax.reduce(day.loading_percent)
    broken = sorted(np.flatnonzero(day.overloaded.any(axis=0)), key=most.__getitem__)
    overloads = {day.conductors[index]: (RED, f"Up to {most[index]:.2f} % of its rating") for index in broken}
    scale = shown.scale("Worst voltage")
    return chart(
        feeder_map(geometry, by_node, scale, overloads, f"Worst: {day.nodes[order[-1]]}"),
        "feeder-map",
        "Each bus's worst voltage: the nearest to a limit, or farthest beyond it, of any phase and step.",
        "Dark colours are beyond a limit.",
        geometry.remark,
    )


class Shading:
    """What the colours stand for: per unit or, where bands differ, the place in each node's band."""

    def __init__(self, day: Day) -> None:
        self.values, self.unit = day.voltage_pu, "pu"
        self.low, self.high = float(day.low_pu[0]), float(day.high_pu[0])
        if np.ptp(day.low_pu) or np.ptp(day.high_pu):
            place = (day.voltage_pu - day.low_pu) / (day.high_pu - day.low_pu)
            self.values = np.where(day.under | day.over, place, place.clip(0, 1))
            self.low, self.high, self.unit = 0.0, 1.0, "place in band"

    def scale(self, title: str) -> Scale:
        """Pale within the limits, with a jump to dark exactly where one breaks."""
        bottom = min(np.floor(100 * np.nanmin(self.values)) / 100, self.low - 0.01)
        top = max(np.ceil(100 * np.nanmax(self.values)) / 100, self.high + 0.01)
        low, high = self.low - VOLTAGE_TOLERANCE_PU, self.high + VOLTAGE_TOLERANCE_PU
        edges, colours = [bottom], []
        for end, count, ramp in (
            (low, 10, ("#4a1000", "#c44a00")),
            (high, 40, ("#f8c57c", "#fbfbf8", "#96cbea")),
            (top, 10, ("#1667b0", "#0a1f4d")),
        ):
            edges += np.linspace(edges[-1], end, count + 1)[1:].tolist()
            colours += LinearSegmentedColormap.from_list("", ramp)(np.linspace(0, 1, count)).tolist()
        ticks = {edges[index]: f"{round(edges[index], 4) + 0.0:g}" for index in (0, 10, 20, 30, 40, 50, 60)}
        for index in (10, 50):
            ticks[edges[index]] += " limit"
        mappable = ScalarMappable(BoundaryNorm(edges, len(colours)), ListedColormap(colours))
        return Scale(f"{title} ({self.unit})", mappable, ticks)

    def worse(self, low: Floats, high: Floats) -> Floats:
        return np.where(self.low - low >= high - self.high, low, high)
