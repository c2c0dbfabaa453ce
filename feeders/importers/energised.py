"""Reduces a network to the part that a source energises."""

from dataclasses import replace

from feeders.errors import InputError
from feeders.importers.grid import Grid, Line, Shunt, Transformer
from feeders.model.topology import components

_DEAD_BUSES = "Left out, because they are out of service or no source reaches them, are the buses {}."
_DEAD_ELEMENTS = "Left out with their de-energised buses are {}."
_STUBS = "Open at one end, and kept only as the current that they draw at the other, are {}."


def keep_energised(grid: Grid) -> None:
    """A line between two live buses stays even if it is open, since a controller may close it."""
    out_of_service = {name for name, bus in grid.buses.items() if not bus.in_service}
    grid.sources = [source for source in grid.sources if source.bus not in out_of_service]
    if not grid.sources:
        raise InputError("No slack bus or external grid is in service, so nothing energises the network.")
    branches: list[Line | Transformer] = [*grid.lines, *grid.transformers]
    index = {bus: number for number, bus in enumerate(grid.buses)}
    closed = [x.buses for x in branches if all(x.closed) and out_of_service.isdisjoint(x.buses)]
    island = components(len(index), [(index[first], index[second]) for first, second in closed])
    fed = {island[index[source.bus]] for source in grid.sources}
    live = {bus for bus in grid.buses if island[index[bus]] in fed}

    for bus in grid.buses:
        if bus not in live:
            grid.notes.add(_DEAD_BUSES, bus)
    for kind, group in (("load", grid.loads), ("generator", grid.generators), ("shunt", grid.shunts)):
        for element in group:
            if element.bus not in live:
                grid.notes.add(_DEAD_ELEMENTS, f"{kind} {element.name}")
    grid.buses = {name: bus for name, bus in grid.buses.items() if name in live}
    grid.loads = [x for x in grid.loads if x.bus in live]
    grid.generators = [x for x in grid.generators if x.bus in live]
    grid.shunts = [x for x in grid.shunts if x.bus in live]

    grid.lines, grid.transformers = [], []
    for branch in branches:
        fed_ends = [end for end in (0, 1) if branch.closed[end] and branch.buses[end] in live]
        if isinstance(branch, Line) and live.issuperset(branch.buses):
            grid.lines.append(branch)
        elif isinstance(branch, Transformer) and len(fed_ends) == 2:
            grid.transformers.append(branch)
        elif fed_ends and (stub := open_ended(branch, fed_ends[0])).siemens:
            grid.shunts.append(stub)
            grid.notes.add(_STUBS, f"{type(branch).__name__.lower()} {branch.name}")
        elif isinstance(branch, Transformer):
            grid.notes.add("Left out, because they are switched off, are the transformers {}.", branch.name)


def open_ended(branch: Line | Transformer, end: int) -> Shunt:
    """What a branch is, seen from one end while the other is open."""
    shunt = Shunt(f"{branch.name}_open", branch.buses[end], 0j)
    if isinstance(branch, Transformer):
        per_unit = _seen(branch.shunts[end], branch.impedance, branch.shunts[1 - end])
        return replace(shunt, siemens=per_unit / branch.ohms_per_unit(end))
    length = branch.length_km or 1.0
    half = branch.siemens * length / 2
    zero_half = half if branch.zero_siemens is None else branch.zero_siemens * length / 2
    return replace(
        shunt,
        siemens=_seen(half, branch.ohm * length, half),
        zero_siemens=_seen(zero_half, (branch.zero_ohm or branch.ohm) * length, zero_half),
    )


def _seen(near: complex, series: complex, far: complex) -> complex:
    return near + far / (1 + series * far)
