"""What the wiring says: which nodes a source reaches, which are neutrals, and which buses have a ground."""

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from feeders.model.elements import Branch, Setting, Shunt
from feeders.model.ports import GROUND, Bools, Complexes, Ints

_OPEN_SIEMENS = 1e-9  # an open switch keeps 1e-12 S

_Pairs = list[tuple[int, int]]


def reached_nodes(count: int, branches: Sequence[Branch], shunts: Sequence[Shunt]) -> tuple[Bools, Bools]:
    """The nodes that conductors and windings join to a source, and all that can have a voltage.

    The second also holds those reached only through a load, or by induction along a line.
    """
    wires: _Pairs = []
    others = [(port.plus, port.minus) for shunt in shunts for port in shunt.ports]
    for branch in branches:
        rows, columns = np.nonzero(np.abs(branch.admittance) > _OPEN_SIEMENS)
        pairs = zip(branch.nodes[rows].tolist(), branch.nodes[columns].tolist(), strict=True)
        if branch.kind == "line":
            wires += _closed_conductors(branch)
            others += pairs
        else:
            wires += pairs
    fed = [node for branch in branches if branch.kind == "vsource" for node in branch.nodes if node != GROUND]
    return _joined(count, wires, fed), _joined(count, wires + others, fed)


def neutral_nodes(nodes: Sequence[str], branches: Sequence[Branch], shunts: Sequence[Shunt]) -> Bools:
    """Nodes past the third of a bus that a line or load uses, and that lead to a winding or to ground.

    The free star point of a capacitor, a load or a transformer bank is no neutral.
    """
    wires = [pair for branch in branches if branch.kind == "line" for pair in _closed_conductors(branch)]
    ends = [max(pair) for pair in wires if GROUND in pair]
    ends += [node for item in branches if item.kind not in ("line", "capacitor") for node in item.nodes]
    used = np.zeros(len(nodes) + 1, dtype=bool)
    used[np.array(wires, dtype=np.intp)] = True
    used[[port.minus for shunt in shunts for port in shunt.ports]] = True
    late = np.array([int(node.rpartition(".")[2]) > 3 for node in nodes])
    return np.asarray(late & used[:-1] & _joined(len(nodes), wires, [end for end in ends if end != GROUND]))


def find_zones(buses: Sequence[str], branches: Sequence[Branch]) -> dict[str, int]:
    """A number for each bus, shared by all that are joined with no transformer between them."""
    index = {bus: number for number, bus in enumerate(buses)}
    joined = [
        (index[branch.buses[0]], index[bus])
        for branch in branches
        if branch.kind not in ("vsource", "transformer", "autotrans")
        for bus in branch.buses[1:]
    ]
    return dict(zip(buses, components(len(buses), joined).tolist(), strict=True))


def ungrounded_buses(zones: dict[str, int], branches: Sequence[Branch]) -> set[str]:
    """Buses whose zone has no source, winding or wire that is tied to ground."""
    grounded: list[str] = []
    for branch in branches:
        size = branch.conductors
        if branch.kind == "transformer":
            for winding, bus in enumerate(branch.buses):
                own = slice(winding * size, (winding + 1) * size)
                if _is_earthed(branch.nodes[own], branch.admittance[own, own]):
                    grounded.append(bus)
        elif branch.kind == "vsource" or (
            branch.kind != "capacitor" and _touches_ground(branch.nodes, branch.admittance)
        ):
            grounded += branch.buses
    tied = {zones[bus] for bus in grounded}
    return {bus for bus, zone in zones.items() if zone not in tied}


def open_ties(settings: Sequence[Setting]) -> set[str]:
    """The lines whose switch is open at the start."""
    return {item.branch.name for item in settings if item.kind == "switch" and not item.initial}


def ahead_of_regulators(branches: Sequence[Branch], settings: Sequence[Setting]) -> set[str]:
    """The buses on the way from a source to each regulator that has no other before it."""
    regulated = {frozenset(item.branch.buses) for item in settings if item.kind == "tap"}
    neighbours: dict[str, list[str]] = defaultdict(list)
    ties = open_ties(settings)
    for branch in branches:
        # A jumper beside a regulator is part of it.
        if frozenset(branch.buses) not in regulated and branch.name not in ties:
            for bus in branch.buses[1:]:
                neighbours[branch.buses[0]].append(bus)
                neighbours[bus].append(branch.buses[0])
    parent: dict[str, str | None] = {branch.buses[0]: None for branch in branches if branch.kind == "vsource"}
    queue = deque(parent)
    while queue:
        bus = queue.popleft()
        for other in neighbours[bus]:
            if other not in parent:
                parent[other] = bus
                queue.append(other)
    ahead: set[str] = set()
    for start in {bus for pair in regulated for bus in pair} & parent.keys():
        step: str | None = start
        while step is not None and step not in ahead:
            ahead.add(step)
            step = parent[step]
    return ahead


def _closed_conductors(line: Branch) -> _Pairs:
    size, nodes = line.conductors, line.nodes.tolist()
    series = line.admittance.diagonal(size).tolist()
    return [(nodes[k], nodes[k + size]) for k in range(size) if abs(series[k]) > _OPEN_SIEMENS]


def _joined(count: int, pairs: _Pairs, seeds: Sequence[int]) -> Bools:
    labels = components(count, [pair for pair in pairs if GROUND not in pair])
    return np.isin(labels, labels[list(seeds)])


def components(count: int, pairs: Iterable[tuple[int, int]]) -> Ints:
    edges = np.array(list(pairs), dtype=np.intp).reshape(-1, 2)
    graph = coo_array((np.ones(len(edges)), (edges[:, 0], edges[:, 1])), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1])


def _touches_ground(nodes: Ints, admittance: Complexes) -> bool:
    earthed = nodes == GROUND
    if earthed.all() or not earthed.any():
        return False
    return bool(np.abs(admittance[np.ix_(earthed, ~earthed)]).max() > 1e-4 * np.abs(admittance).max())


def _is_earthed(nodes: Ints, winding: Complexes) -> bool:
    """Whether current flows when all its ends rise together: to ground, or through its own `rneut`."""
    free = nodes != GROUND
    return bool(abs(winding[np.ix_(free, free)].sum()) > 1e-5 * np.abs(winding).max())
