"""Where to draw each bus, and how far it is from the source."""

import cmath
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from statistics import median
from typing import Any

_LEAST_PLACED = 0.25
"""With a smaller share of its buses placed by its files, a feeder is drawn as a tree."""


class Geometry:
    """A spanning tree from the source. A part that the source does not reach gets a root of its own."""

    def __init__(self, layout: Mapping[str, Any]) -> None:
        self.layout, neighbours = layout, defaultdict[str, list[str]](list)
        for _, start, end in layout["branches"]:
            neighbours[start].append(end)
            neighbours[end].append(start)
        self.depth: dict[str, int] = {}
        """Branches between each bus and its root. Parents come before their children."""
        self.children = defaultdict[str | None, list[str]](list)
        devices = [bus for kind in ("pv", "stations", "taps", "capacitors") for bus in layout[kind].values()]
        for root in (layout["source"], *neighbours, *layout["nodes"].values(), *devices):
            if root not in self.depth:
                self._grow(root, neighbours)
        given = {bus: complex(*place) for bus, place in layout["coordinates"].items() if bus in self.depth}
        given = {bus: place for bus, place in given.items() if cmath.isfinite(place)}
        self.is_tree = len(set(given.values())) < max(2, _LEAST_PLACED * len(self.depth))
        self.given = {} if self.is_tree else given

    def _grow(self, root: str, neighbours: Mapping[str, list[str]]) -> None:
        self.depth[root], reached = 0, [root]
        self.children[None].append(root)
        for bus in reached:
            for other in neighbours.get(bus, ()):
                if other not in self.depth:
                    self.depth[other] = self.depth[bus] + 1
                    self.children[bus].append(other)
                    reached.append(other)

    def nodes_by_distance(self) -> list[str]:
        buses = self.layout["nodes"]
        return sorted(buses, key=lambda node: (self.depth[buses[node]], buses[node], node))

    @property
    def remark(self) -> str:
        """What a reader of the map must know of its positions."""
        if self.is_tree:
            return "The feeder's files place few buses or none, so it is drawn as a tree from the source."
        missing = len(self.depth) - len(self.given)
        return f"Buses without coordinates ({missing:,}) are drawn by their neighbours." if missing else ""

    @cached_property
    def places(self) -> dict[str, complex]:
        return self._as_tree() if self.is_tree else self._completed()

    def _as_tree(self) -> dict[str, complex]:
        """Depth runs to the right, and each leaf has a row. The longest path of a subtree is straight."""
        reach: dict[str, int] = {}
        for bus in reversed(self.depth):
            reach[bus] = max((reach[child] for child in self.children[bus]), default=self.depth[bus])
        places, row, waiting = {}, 0, self.children[None][::-1]
        while waiting:
            bus = waiting.pop()
            places[bus] = complex(self.depth[bus], -row)
            waiting += sorted(self.children[bus], key=reach.__getitem__)
            row += not self.children[bus]
        return places

    def _completed(self) -> dict[str, complex]:
        """An unplaced bus goes on the way to the next placed one, or else fans out from its parent."""
        places, ahead = dict(self.given), dict[str, tuple[int, complex]]()
        for bus in reversed(self.depth):
            found = [(ahead[x][0] + 1, ahead[x][1]) for x in self.children[bus] if x in ahead]
            if bus in places or found:
                ahead[bus] = (0, places[bus]) if bus in places else min(found, key=lambda item: item[0])
        xs, ys = [place.real for place in places.values()], [place.imag for place in places.values()]
        lengths = [
            abs(places[a] - places[b]) for _, a, b in self.layout["branches"] if {a, b} <= places.keys()
        ]
        extent = max(max(xs) - min(xs), max(ys) - min(ys))
        step = 0.6 * median([length for length in lengths if length] or [extent / len(self.depth) ** 0.5])
        for number, root in enumerate(self.children[None]):
            hops, near = ahead.get(root, (1, complex(min(xs), max(ys) - number * step)))
            places[root] = near + hops * step * cmath.rect(1, 0.75 * cmath.pi)
        headings: dict[str, float] = {}
        for bus in self.depth:
            loose = [child for child in self.children[bus] if child not in ahead]
            for number, child in enumerate(loose):
                headings[child] = headings.get(bus, -cmath.pi / 4) + 2.4 * ((number + 0.5) / len(loose) - 0.5)
                places[child] = places[bus] + cmath.rect(step, headings[child])
            for child in self.children[bus]:
                if child not in places:
                    hops, near = ahead[child]
                    places[child] = places[bus] + (near - places[bus]) / (hops + 1)
        return places
