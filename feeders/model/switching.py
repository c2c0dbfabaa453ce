"""Which states of the switches leave the feeder radial and connected on every phase."""

import heapq
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from feeders.feeder import Feeder
from feeders.model.elements import Branch
from feeders.model.ports import GROUND
from feeders.model.topology import components
from feeders.powerflow.network import Positions

ENUMERATED_UP_TO = 12
"""With more switches, their radial states are searched and not listed."""


class Switching:
    """The phase conductors as a graph: what no switch can part is one vertex, and the sources are one too."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder = feeder
        self.switches = {x.name: index for index, x in enumerate(feeder.settings) if x.kind == "switch"}
        moving = {feeder.settings[index].branch.name for index in self.switches.values()}
        self._is_phase = feeder.live & [int(node.rpartition(".")[2]) <= 3 for node in feeder.nodes]
        fed = [int(node) for source in feeder.sources for node in source.nodes if node != GROUND]
        wires = [
            pair
            for branch in feeder.branches
            if branch.name not in moving and np.abs(branch.admittance).max() > 1e-9
            for pair in self._conductors(branch)
        ]
        self._vertex = components(len(feeder.nodes), [*wires, *((fed[0], node) for node in fed)])
        self._root = int(self._vertex[fed[0]])
        self._edges = {
            index: self._vertex[self._conductors(feeder.settings[index].branch),].reshape(-1, 2).tolist()
            for index in self.switches.values()
        }
        self._needed = sorted({vertex for edges in self._edges.values() for edge in edges for vertex in edge})

    def cut_off(self, positions: Positions) -> list[str]:
        """The buses with a phase that no source reaches."""
        lost = np.isin(self._vertex, self._join(positions)[0]) & self._is_phase
        return list(dict.fromkeys(self.feeder.nodes[k].rpartition(".")[0] for k in np.flatnonzero(lost)))

    def is_radial(self, positions: Positions) -> bool:
        return self._join(positions) == ([], 0)

    def opened(self, positions: Positions) -> list[str]:
        return [name for name, index in self.switches.items() if not positions[index]]

    def best(
        self, start: Positions, score: Callable[[Positions], float], count: int, patience: int = 3
    ) -> tuple[list[Positions], bool]:
        """The `count` radial states of least score, the best first, and whether there are no others.

        Among many switches it exchanges an open one for a closed one, always from the best state not yet
        left, until `patience` such rounds have found none better.
        """
        if len(self.switches) <= ENUMERATED_UP_TO:
            states = (self._with(start, dict(zip(self._edges, x, strict=True))) for x in self._every())
            radial = sorted(filter(self.is_radial, states), key=lambda x: (score(x), x != start))
            return radial[:count], len(radial) <= count
        first = self._some_tree(start)
        scores = {first: score(first)} if self.is_radial(first) else {}
        waiting, idle = [(value, state) for state, value in scores.items()], 0
        while waiting and idle < patience:
            least = min(scores.values())
            for state in self._exchanges(heapq.heappop(waiting)[1]):
                if state not in scores and self.is_radial(state):
                    scores[state] = score(state)
                    heapq.heappush(waiting, (scores[state], state))
            idle = 0 if min(scores.values()) < least else idle + 1
        return sorted(scores, key=scores.__getitem__)[:count], not waiting and len(scores) <= count

    def _every(self) -> Iterator[tuple[int, ...]]:
        return product((0, 1), repeat=len(self._edges))

    def _exchanges(self, state: Positions) -> Iterator[Positions]:
        for closing, opening in product(self._edges, repeat=2):
            if state[opening] > state[closing] and len(self._edges[opening]) == len(self._edges[closing]):
                yield self._with(state, {closing: 1, opening: 0})

    def _some_tree(self, start: Positions) -> Positions:
        state = self._with(start, dict.fromkeys(self._edges, 0))
        for index in sorted(self._edges, key=lambda k: (-start[k], -len(self._edges[k]))):
            if not self._join(closed := self._with(state, {index: 1}))[1]:
                state = closed
        return state

    def _join(self, positions: Positions) -> tuple[list[int], int]:
        """The vertices that the closed switches leave apart from the source, and the loops that they make."""
        parent, loops = dict[int, int](), 0

        def top(vertex: int) -> int:
            while vertex in parent:
                vertex = parent[vertex]
            return vertex

        for index, edges in self._edges.items():
            for one, other in edges if positions[index] else ():
                if (one := top(one)) == (other := top(other)):
                    loops += 1
                else:
                    parent[other] = one
        root = top(self._root)
        return [vertex for vertex in self._needed if top(vertex) != root], loops

    def _conductors(self, branch: Branch) -> list[tuple[int, int]]:
        """A winding counts as one conductor for each of its phases."""
        if branch.kind == "vsource" or len(set(branch.buses)) == 1:
            return []
        ends = branch.nodes.reshape(len(branch.buses), -1)
        hot = np.where(ends == GROUND, ends[:, -1:], ends)[:, : branch.phases].tolist()
        pairs = [pair for other in hot[1:] for pair in zip(hot[0], other, strict=True)]
        return [pair for pair in pairs if GROUND not in pair and self._is_phase[list(pair)].all()]

    @staticmethod
    def _with(positions: Positions, moved: dict[int, int]) -> Positions:
        return tuple(moved.get(*pair) for pair in enumerate(positions))
