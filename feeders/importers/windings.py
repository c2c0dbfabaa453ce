"""Gives each transformer a connection and a phase shift that OpenDSS can build.

Two wye windings shift by a multiple of 120 degrees, through the order of the phases, and a delta with a wye
by an odd multiple of 30. Any other shift only turns the voltages behind it, unless it lies in a loop.
"""

import math
from collections import defaultdict, deque
from dataclasses import replace

from feeders.importers.grid import Grid, Shunt, Transformer
from feeders.model.topology import components

_WYE_WYE = (0, 120, 240)
_DELTA_WYE = (30, 90, 150, 210, 270, 330)
_SAME_DEGREES = 1e-7
_TURNED = (
    "The phase shift of some transformers is rounded to one that their windings can have, which turns the "
    "voltages behind them and under balanced load changes no magnitude: {}."
)
_SPLIT = (
    "Each phase shifter in a loop is written as two transformers and two shunts, which give the same "
    "voltages. Its loading is not judged: {}."
)


def connect_windings(grid: Grid) -> None:
    """Every part of the network gets an earthed wye winding, so that a load can be connected to neutral."""
    index = {bus: number for number, bus in enumerate(grid.buses)}
    joined = [(index[x.buses[0]], index[x.buses[1]]) for x in grid.lines if all(x.closed)]
    zone = dict(zip(index, components(len(index), joined).tolist(), strict=True))
    units = [x if x.kv[0] >= x.kv[1] else _reversed(x) for x in grid.transformers]
    beside = defaultdict(list)
    for number, unit in enumerate(units):
        for end in (0, 1):
            beside[zone[unit.buses[end]]].append((number, end))

    turned: dict[int, float] = {}  # by zone: how far its voltages lead those of the file
    built: dict[int, list[Transformer]] = {}
    for source in grid.sources:
        queue = deque([zone[source.bus]])
        turned.setdefault(queue[0], 0.0)
        while queue:
            near = queue.popleft()
            for number, end in beside.pop(near, ()):
                if number in built:
                    continue
                unit = units[number]
                far, sign = zone[unit.buses[1 - end]], 1 - 2 * end
                if far in turned:
                    lag = unit.lag_degrees + sign * (turned[near] - turned[far])
                    built[number] = _in_a_loop(grid, replace(unit, lag_degrees=lag))
                    continue
                built[number] = [_feeding(unit, end)]
                change = _apart(unit.lag_degrees, built[number][0].lag_degrees)
                turned[far] = turned[near] + sign * change
                queue.append(far)
                if abs(change) > _SAME_DEGREES and (unit.lag_degrees % 30 or not grid.is_balanced):
                    grid.notes.add(_TURNED, unit.name)
    grid.transformers = [unit for number in sorted(built) for unit in built[number]]
    grid.sources = [replace(x, degrees=x.degrees + turned[zone[x.bus]]) for x in grid.sources]


def _feeding(unit: Transformer, fed_at: int) -> Transformer:
    """The unit through which a part of the network is first reached."""
    has_delta = unit.connection != "YNyn" and (
        unit.connection == "Dyn" or _nearest(unit.lag_degrees, _WYE_WYE + _DELTA_WYE) in _DELTA_WYE
    )
    lag = _nearest(unit.lag_degrees, _DELTA_WYE if has_delta else _WYE_WYE)
    return _wound(unit, lag, fed_at)


def _in_a_loop(grid: Grid, unit: Transformer) -> list[Transformer]:
    lag = unit.lag_degrees % 360
    nearest = _nearest(lag, _WYE_WYE + _DELTA_WYE)
    if abs(_apart(lag, nearest)) < _SAME_DEGREES:
        return [_wound(unit, nearest)]
    # With weights a and b, a·exp(jα) + b·exp(jβ) = exp(jθ), and so too for −θ: both transfer admittances
    # are right. The shunts take back what that adds to the two self-admittances.
    below = max(x for x in _WYE_WYE + _DELTA_WYE if x < lag)
    above = min(x for x in (*_WYE_WYE, *_DELTA_WYE, 360) if x > lag)
    span = math.sin(math.radians(above - below))
    weights = {below: math.sin(math.radians(above - lag)), above: math.sin(math.radians(lag - below))}
    excess = (sum(weights.values()) / span - 1) / unit.impedance
    for end in (0, 1):
        siemens = (unit.shunts[end] - excess) / unit.ohms_per_unit(end)
        grid.shunts.append(Shunt(f"{unit.name}_end{end + 1}", unit.buses[end], siemens))
    grid.notes.add(_SPLIT, unit.name)
    bare = replace(unit, shunts=(0j, 0j), has_nameplate=False, rating_kva=None, connection=None)
    return [
        _wound(replace(bare, name=f"{unit.name}_{shift}", kva=unit.kva * weight / span), shift % 360)
        for shift, weight in weights.items()
    ]


def _wound(unit: Transformer, lag: int, delta_at: int = 0) -> Transformer:
    wound = replace(
        unit, lag_degrees=lag, connection="YNyn" if lag in _WYE_WYE else "YNd" if delta_at else "Dyn"
    )
    if wound.connection == unit.connection:
        return wound
    return replace(wound, zero_impedance=None, zero_shunts=(0j, 0j))


def _reversed(unit: Transformer) -> Transformer:
    return replace(
        unit,
        buses=unit.buses[::-1],
        kv=unit.kv[::-1],
        shunts=unit.shunts[::-1],
        taps=unit.taps[::-1],
        lag_degrees=-unit.lag_degrees,
        connection=None,
    )


def _nearest(degrees: float, choices: tuple[int, ...]) -> int:
    return min(choices, key=lambda choice: abs(_apart(degrees, choice)))


def _apart(first: float, second: float) -> float:
    return (first - second + 180) % 360 - 180
