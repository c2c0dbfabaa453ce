"""What the wiring says: which nodes are live, which buses have a ground, and where to measure."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from feeders.elements import Branch, Setting, Shunt, Terminal
from feeders.ports import GROUND, Bools, Complexes, Ints

_OPEN_SIEMENS = 1e-9  # an open switch keeps 1e-12 S
_NEUTRAL_BELOW_PU = 0.3


def live_nodes(count: int, branches: Sequence[Branch], shunts: Sequence[Shunt]) -> Bools:
    """Nodes that a source reaches, a neutral that only loads return through included."""
    pairs = [(port.plus, port.minus) for shunt in shunts for port in shunt.ports]
    for branch in branches:
        rows, columns = np.nonzero(np.abs(branch.admittance) > _OPEN_SIEMENS)
        pairs += zip(branch.nodes[rows].tolist(), branch.nodes[columns].tolist(), strict=True)
    labels = _components(count, [pair for pair in pairs if GROUND not in pair])
    fed = [node for branch in branches if branch.kind == "vsource" for node in branch.nodes if node != GROUND]
    return np.isin(labels, labels[fed])


def ungrounded_buses(buses: Sequence[str], branches: Sequence[Branch]) -> set[str]:
    """Buses whose zone (all that lines join to them) has no source or winding that is tied to ground."""
    index = {bus: number for number, bus in enumerate(buses)}
    joined, grounded = [], []
    for branch in branches:
        size = branch.conductors
        if branch.kind == "vsource":
            grounded.append(index[branch.buses[0]])
        elif branch.kind == "transformer":
            for winding, bus in enumerate(branch.buses):
                own = slice(winding * size, (winding + 1) * size)
                if _touches_ground(branch.nodes[own], branch.admittance[own, own]):
                    grounded.append(index[bus])
        else:
            joined += [(index[branch.buses[0]], index[bus]) for bus in branch.buses[1:]]
            if branch.kind != "capacitor" and _touches_ground(branch.nodes, branch.admittance):
                grounded.append(index[branch.buses[0]])
    labels = _components(len(buses), joined)
    floating = {bus for bus, tied in zip(buses, np.isin(labels, labels[grounded]), strict=True) if not tied}
    sources = {branch.buses[0] for branch in branches if branch.kind == "vsource"}
    # A feeder that is delta throughout is reported line to line throughout.
    return set(buses) if floating and floating | sources == set(buses) else floating


def find_terminals(
    nodes: Sequence[str], volts: Complexes, base_v: dict[str, float], ungrounded: set[str]
) -> list[Terminal]:
    """One terminal for each live phase, given the node voltages with no load."""
    by_bus: dict[str, dict[int, int]] = defaultdict(dict)
    for index, node in enumerate(nodes):
        bus, _, number = node.rpartition(".")
        by_bus[bus][int(number)] = index
    terminals = []
    for bus, numbered in by_bus.items():
        base = base_v[bus]
        phases = sorted(n for n, node in numbered.items() if abs(volts[node]) > _NEUTRAL_BELOW_PU * base)
        if not phases:
            continue
        # With no ground to hold it, a phase may float near zero, so its number must tell.
        wires = sorted(n for n in numbered if n <= 3)
        if bus in ungrounded and len(wires) > 1:
            pairs = [(1, 2), (2, 3), (3, 1)] if len(wires) == 3 else [(3, 1) if wires == [1, 3] else wires]
            for first, second in pairs:
                plus, minus = numbered[first], numbered[second]
                # An ungrounded single-phase winding has its ends opposite, not 120° apart.
                across = abs(volts[plus] - volts[minus]) / base
                span = min((math.sqrt(3), 1.0, 2.0), key=lambda ratio: abs(ratio - across))
                span = math.sqrt(3) if len(wires) == 3 or 1.5 < across < 1.95 else span
                terminals.append(Terminal(f"{bus}.{first}.{second}", bus, first, plus, minus, base * span))
        else:
            neutrals = [n for n in sorted(numbered) if n > 3 and n not in phases]
            minus = numbered[neutrals[0]] if neutrals else GROUND
            terminals += [Terminal(f"{bus}.{n}", bus, n, numbered[n], minus, base) for n in phases]
    return terminals


def ahead_of_regulators(branches: Sequence[Branch], settings: Sequence[Setting]) -> set[str]:
    """The buses on the way from a source to each regulator that has no other before it."""
    regulated = {frozenset(item.branch.buses) for item in settings if item.kind == "tap"}
    neighbours: dict[str, list[str]] = defaultdict(list)
    for branch in branches:
        if frozenset(branch.buses) not in regulated:  # a jumper beside a regulator is part of it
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


def _components(count: int, pairs: Iterable[tuple[int, int]]) -> Ints:
    edges = np.array(list(pairs), dtype=np.intp).reshape(-1, 2)
    graph = coo_array((np.ones(len(edges)), (edges[:, 0], edges[:, 1])), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1])


def _touches_ground(nodes: Ints, admittance: Complexes) -> bool:
    earthed = nodes == GROUND
    if earthed.all() or not earthed.any():
        return False
    return bool(np.abs(admittance[np.ix_(earthed, ~earthed)]).max() > 1e-4 * np.abs(admittance).max())
