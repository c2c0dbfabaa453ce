"""The feeder as a tree of buses that hangs from its source."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from feeders.feeder import Feeder


class BusTree:
    def __init__(self, feeder: Feeder) -> None:
        buses = list(dict.fromkeys(bus for x in (*feeder.sources, *feeder.branches) for bus in x.buses))
        number = {bus: index for index, bus in enumerate(buses)}
        switches = {x.branch.name for x in feeder.settings if x.kind == "switch"}
        closed = [
            x
            for x in feeder.branches
            if x.name in switches or x.admittance[: x.conductors, x.conductors :].any()
        ]
        links = [(x.buses[0], bus) for x in closed for bus in x.buses[1:] if bus != x.buses[0]]
        ends = np.array([(number[one], number[other]) for one, other in links], np.intp).reshape(-1, 2)
        graph = coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(len(buses),) * 2).tocsr()
        order, parents = breadth_first_order(graph, 0, directed=False)
        self.parent: dict[str, str] = {buses[index]: buses[parents[index]] for index in order[:0:-1]}
        """Of each bus but the source's, from the feeder's ends inward."""
        loops = [(a, b) for a, b in links if self.parent.get(a) != b and self.parent.get(b) != a]
        self._fed_twice = {*(bus for pair in loops for bus in pair), *(x.buses[0] for x in feeder.sources)}

    def spurs(self, buses: Iterable[str]) -> set[str]:
        """The buses that have none of these, no loop and no source at or beyond them."""
        reached = {*buses, *self._fed_twice}
        for bus, parent in self.parent.items():
            if bus in reached:
                reached.add(parent)
        return self.parent.keys() - reached
