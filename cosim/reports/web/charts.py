"""Reads a Matplotlib figure as plain data, from which charts.js draws it again so that it zooms.

A chart is thus described once, in `figures/`. Arrays travel as base64 of 32-bit floats, whose seven digits
are a hundred times finer than the tolerance of any limit.
"""

import base64
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import Collection, LineCollection, PathCollection, PolyCollection, QuadMesh
from matplotlib.colorbar import Colorbar
from matplotlib.colors import BoundaryNorm, to_rgba
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, StepPatch
from matplotlib.text import Annotation
from matplotlib.ticker import FixedLocator

from cosim.reports.figures.canvas import Cells, hints
from cosim.reports.figures.lettering import in_full

Data = dict[str, Any]
_GAP = np.full((1, 2), np.nan)
_SHADES = 60
_SYMBOLS = {
    "o": "circle", ".": "circle", "s": "square", "D": "diamond", "^": "triangle-up", "v": "triangle-down",
    "P": "cross", "X": "x", "x": "x-thin", "*": "star", "p": "pentagon", "h": "hexagon", "|": "line-ns",
    "_": "line-ew",
}  # fmt: skip


def chart_data(figure: Figure) -> list[list[Data]]:
    """The panels of each column, from the top."""
    columns: dict[float, list[Data]] = {}
    firsts: dict[float, Data] = {}
    for axes in figure.axes:
        if axes.has_data():
            box, panel = axes.get_position(), _panel(axes)
            # On a narrow screen the panels of a row part, so each needs the names that only the first has.
            first, y = firsts.setdefault(round(box.y0, 4), panel)["y"], panel["y"]
            y["title"] = y["title"] or first["title"]
            if not any(y.get("labels", ())) and y.get("ticks") == first.get("ticks"):
                y |= {key: first[key] for key in ("labels",) if key in first}
            columns.setdefault(round(box.x0, 4), []).append(panel)
    return list(columns.values())


def _panel(axes: Axes) -> Data:
    told, legend = hints(axes), axes.get_legend()
    names = {child: x.get_label() for x in axes.containers for child in x.get_children()}
    tips = {
        bar: x.orientation for x in axes.containers if isinstance(x, BarContainer) for bar in x.get_children()
    }
    traces, order = [], axes.get_legend_handles_labels()[1]
    for artist in sorted((*axes.collections, *axes.patches, *axes.lines), key=Artist.get_zorder):
        name = str(names.get(artist) or artist.get_label())
        named: Data = {"name": "" if name.startswith("_") else in_full(name), "about": artist.get_gid() or ""}
        named["rank"] = order.index(name) if name in order else 0
        traces += [trace | named for trace in _traces(axes, artist, tips.get(artist))]
    traces = _merged(traces)
    if told.points:
        places, texts = told.points
        traces.append({"kind": "points", "xy": places, "texts": texts})
    meshes = [_mesh_cells(x) for x in axes.collections if isinstance(x, QuadMesh)]
    cells = told.cells or next(iter(meshes), None)
    width, height = axes.get_position().size * axes.figure.get_size_inches()  # type: ignore[union-attr]
    return {
        "title": in_full(axes.get_title("left")),
        "inches": [round(width, 2), round(height, 2)],
        "map": not axes.axison,
        "x": _axis(axes, axes.xaxis, axes.get_xlim()) | ({"type": "clock"} if told.is_clock else {}),
        "y": _axis(axes, axes.yaxis, axes.get_ylim()),
        "traces": [_with_arrays(axes, trace) for trace in traces],
        "notes": [_note(text) for text in axes.texts],
        "legend": in_full(legend.get_title().get_text()) if legend else "",
        "cells": cells and told.bar and _cells(cells, told.bar),
        "scale": told.bar and _scale(told.bar),
    }


def _axis(axes: Axes, axis: Axis, limits: tuple[float, float]) -> Data:
    """A symmetric logarithmic axis becomes a linear one of transformed values."""
    scale = axis.get_scale()
    found: Data = {
        "title": "\n".join(map(in_full, axis.get_label_text().splitlines())),
        "type": scale,
        "whole": axis in hints(axes).whole,
        "range": _placed(axis, np.array(limits)).tolist(),
    }
    if isinstance(axis.get_major_locator(), FixedLocator) and not (
        hints(axes).is_clock and axis is axes.xaxis
    ):
        ticks = np.asarray(axis.get_majorticklocs(), float)
        found["ticks"] = _placed(axis, ticks).tolist()
        found["labels"] = [in_full(x) for x in axis.get_major_formatter().format_ticks(list(ticks))]
    return found


def _placed(axis: Axis, values: np.ndarray) -> np.ndarray:
    return axis.get_transform().transform(values) if axis.get_scale() == "symlog" else values


def _traces(axes: Axes, artist: Artist, bar: str | None) -> Iterator[Data]:
    if isinstance(artist, Line2D):
        yield _line(artist) | _spanning(axes, artist)
    elif isinstance(artist, PathCollection):
        yield {
            "kind": "line",
            "xy": np.asarray(artist.get_offsets(), float).reshape(-1, 2),
            "marker": {
                "symbol": "circle",
                "size": float(np.sqrt(artist.get_sizes()[0])),
                "fill": _colours(artist.get_facecolor()),
                "edge": _colour(_first(artist.get_edgecolor())),
                "width": float(_first(artist.get_linewidth())),
            },
        }
    elif isinstance(artist, LineCollection):
        shades, which = np.unique(artist.get_edgecolor(), axis=0, return_inverse=True)
        which, paths = np.resize(which.ravel(), len(artist.get_paths())), artist.get_paths()
        for number, shade in enumerate(shades if paths else ()):
            stroke = {"colour": _colour(shade), "width": float(_first(artist.get_linewidth()))}
            parts = [
                part for k in np.flatnonzero(which == number).tolist() for part in (paths[k].vertices, _GAP)
            ]
            yield {"kind": "guide", "xy": np.concatenate(parts), "stroke": stroke}
    elif isinstance(artist, PolyCollection):
        for path in artist.get_paths():
            yield _area(artist, np.asarray(path.vertices)) | _spanning(axes, artist)
    elif isinstance(artist, StepPatch):
        values, edges, _ = artist.get_data()
        if artist.get_fill():
            yield _area(artist, np.asarray(artist.get_path().vertices))
            yield {"kind": "tips", "xy": np.c_[(edges[1:] + edges[:-1]) / 2, values][values > 0]}
        else:
            stroke = {"colour": _colour(artist.get_edgecolor()), "width": artist.get_linewidth()}
            yield {"kind": "line", "xy": np.c_[edges.repeat(2)[1:-1], values.repeat(2)], "stroke": stroke}
    elif isinstance(artist, Patch):
        corners = artist.get_patch_transform().transform(artist.get_path().vertices)
        yield _area(artist, corners)
        if bar:
            yield {"kind": "tips", "xy": corners[[2, 3 if bar == "vertical" else 1]].mean(axis=0)[None]}
    elif not isinstance(artist, QuadMesh):
        raise TypeError(f"The report cannot show a {type(artist).__name__}.")


def _line(line: Line2D) -> Data:
    found: Data = {"kind": "line", "xy": np.asarray(line.get_xydata(), float)}
    if line.get_linestyle() != "None":
        dash = {"-": "solid", ":": "dot"}.get(str(line.get_linestyle()), "dash")
        found["stroke"] = {
            "colour": _colour(line.get_color(), line.get_alpha()),
            "width": line.get_linewidth(),
            "dash": dash,
        }
    if symbol := _SYMBOLS.get(str(line.get_marker())):
        found["marker"] = {
            "symbol": symbol,
            "size": line.get_markersize() / (1 + (line.get_marker() == ".")),
            "fill": _colour(line.get_markerfacecolor(), line.get_alpha()),
            "edge": _colour(line.get_markeredgecolor(), line.get_alpha()),
            "width": line.get_markeredgewidth(),
            "every": line.get_markevery(),
        }
    return found


def _area(artist: Collection | Patch, corners: np.ndarray) -> Data:
    """Its outline keeps an area that is one step wide in sight."""
    fill, edge, width = artist.get_facecolor(), artist.get_edgecolor(), artist.get_linewidth()
    if isinstance(artist, Collection):
        fill, edge, width = _first(fill), _first(edge), _first(width)
    stroke = {"colour": _colour(edge), "width": float(width), "dash": "solid"}  # type: ignore[arg-type]
    return {"kind": "area", "xy": corners, "fill": _colour(fill), "stroke": stroke}


def _spanning(axes: Axes, artist: Artist) -> Data:
    """Along which axis its coordinates are shares of the panel, as those of a limit's line are."""
    in_data = artist.get_transform().contains_branch_seperately(axes.transData)
    return {} if all(in_data) else {"spans": "y" if in_data[0] else "x"}


def _merged(traces: list[Data]) -> list[Data]:
    """Bars, polygons and segments of one style become one trace, which a browser draws much sooner."""
    groups: dict[Any, list[Data]] = {}
    for number, trace in enumerate(traces):
        style = [value for key, value in trace.items() if key != "xy"]
        groups.setdefault(number if trace["kind"] == "line" else repr(style), []).append(trace)
    return [
        group[0] | {"xy": np.concatenate([part for x in group for part in (x["xy"], _GAP)][:-1])}
        for group in groups.values()
    ]


def _with_arrays(axes: Axes, trace: Data) -> Data:
    x, y = trace.pop("xy").T
    if axes.get_xscale() == "symlog" and trace.get("spans") != "x":
        trace["values"], x = _floats(x), _placed(axes.xaxis, x)
    return trace | {"x": _floats(x), "y": _floats(y)}


def _note(text: Any) -> Data:
    x, y = text.xy if isinstance(text, Annotation) else text.get_position()
    return {
        "x": float(x),
        "y": float(y),
        "text": "\n".join(map(in_full, text.get_text().splitlines())),
        "colour": _colour(text.get_color()),
        "above": text.get_verticalalignment() == "bottom",
    }


def _mesh_cells(mesh: QuadMesh) -> Cells:
    corners = np.asarray(mesh.get_coordinates())
    values: np.ndarray = np.ma.filled(np.ma.asarray(mesh.get_array(), float), np.nan)
    return Cells(values.reshape(len(corners) - 1, -1), corners[0, :, 0], corners[:, 0, 1])


def _cells(cells: Cells, bar: Colorbar) -> Data:
    """A cell's shade is chosen here, from its exact value."""
    is_stepped, known = isinstance(bar.norm, BoundaryNorm), np.nan_to_num(cells.values)
    shades = np.asarray(bar.norm(known), float) * (1 if is_stepped else len(_shades(bar)) - 1)
    return {
        "x": _floats(cells.x_edges),
        "y": _floats(cells.y_edges),
        "values": _floats(cells.values),
        "shades": _encoded(shades.round().clip(0, len(_shades(bar)) - 1).astype(np.uint8)),
        "rows": cells.rows,
    }


def _shades(bar: Colorbar) -> list[str]:
    count = bar.cmap.N if isinstance(bar.norm, BoundaryNorm) else _SHADES
    return _colours(bar.cmap((np.arange(count) + 0.5) / count))


def _scale(bar: Colorbar) -> Data:
    ticks = [float(x) for x in bar.get_ticks()]
    shares = (bar.ax.transData - bar.ax.transAxes).transform([(0, tick) for tick in ticks])[:, 1]
    labels = bar.ax.yaxis.get_major_formatter().format_ticks(ticks)
    return {
        "title": bar.ax.get_ylabel(),
        "shades": _shades(bar),
        "ticks": [
            [round(float(x), 3), text] for x, text in zip(shares, labels, strict=True) if -0.01 < x < 1.01
        ],
    }


def _first(values: Any) -> Any:
    return values[0] if len(values) else "none"


def _colour(colour: Any, alpha: float | None = None) -> str:
    red, green, blue, opacity = to_rgba(colour, alpha)
    text = f"#{round(255 * red):02x}{round(255 * green):02x}{round(255 * blue):02x}"
    return text if opacity == 1 else f"{text}{round(255 * opacity):02x}"


def _colours(rgba: Any) -> list[str]:
    """Of opaque colours with axes [colour, channel]."""
    return [f"#{row.tobytes().hex()}" for row in np.rint(255 * np.asarray(rgba)[:, :3]).astype(np.uint8)]


def _floats(values: Any) -> str:
    return _encoded(np.asarray(values, "<f4"))


def _encoded(values: np.ndarray) -> str:
    return base64.b64encode(values.tobytes()).decode("ascii")
