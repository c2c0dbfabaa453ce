"""The compiled loops of `BatchFlow`. Importing this module imports Numba.

A block of `LANES` cases is solved at a time. Work arrays have axes [row, lane], and a complex number
takes two rows. A case that has settled keeps its inputs while the rest of its block goes on, so that
each further iteration gives it the same bits again.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from feeders.model.ports import Bools, Complexes, Floats, Ints
from feeders.powerflow.factors import DEGREE, PortTable, Rows, Tail, Triangles
from feeders.powerflow.lanes import (
    LANES,
    any_above,
    compiled,
    every,
    if_above,
    inlined,
    lane_of,
    load,
    root,
    store,
)

_TRIAL_ROUNDS = 12  # a case whose error does not halve in so many goes on without momentum

Lanes = Any
Pair = tuple[Lanes, Lanes]
"""Real and imaginary parts."""


class Work(NamedTuple):
    nodes: Floats
    """Currents into the nodes, which the solve turns into their volts."""
    block: Floats
    """The factors of the settings' block."""
    demand: Floats
    voltage: Floats
    """At the ports, in per unit."""
    norton: Floats
    droop: Floats
    """Base and limit of each droop port."""
    stepped: Floats
    """Each droop port's reactive demand after its last damped step, before momentum; one row each."""
    spare: Floats


class Droop(NamedTuple):
    ports: Ints
    curves: Floats
    """Four knots, two slopes, damping, reach and momentum; axes [droop port, 9]."""
    base_kvar: Floats
    limit_kvar: Floats
    """Axes [case, droop port], or one row for all cases."""


class State(NamedTuple):
    """What each case keeps. The leading axis is the case."""

    volts: Complexes
    """Of the nodes from the core on, and ground."""
    voltage: Complexes
    positions: Ints
    norton_a: Complexes
    kvar: Floats
    drawn_kw: Floats
    converged: Bools
    iterations: Ints


def work_arrays(nodes: int, tail: int, ports: int, sources: int, droops: int) -> Work:
    def aligned(pairs: int) -> Floats:
        values = np.empty((2 * pairs + 1) * LANES)
        start = -values.ctypes.data % 64 // 8
        return values[start : start + 2 * pairs * LANES].reshape(-1, LANES)

    return Work(*map(aligned, (nodes + 1, tail**2, ports, ports, sources, droops, droops, 1)))


@inlined
def _get(array: Floats, row: int) -> Pair:
    return load(array, 2 * row), load(array, 2 * row + 1)


@inlined
def _put(array: Floats, row: int, value: Pair) -> None:
    store(array, 2 * row, value[0])
    store(array, 2 * row + 1, value[1])


@inlined
def _times(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inlined
def _less(total: Pair, a: Pair, b: Pair) -> Pair:
    return total[0] - a[0] * b[0] + a[1] * b[1], total[1] - a[0] * b[1] - a[1] * b[0]


@inlined
def _pair(value: complex) -> Pair:
    return every(value.real), every(value.imag)


@inlined
def _square(value: Pair) -> Lanes:
    return value[0] * value[0] + value[1] * value[1]


@inlined
def _larger(a: Lanes, b: Lanes) -> Lanes:
    return if_above(a, b, a, b)


@inlined
def _clip(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return if_above(value, high, high, if_above(low, value, low, value))


@inlined
def _less_row(total: Pair, matrix: Rows, row: int, nodes: Floats) -> Pair:
    for entry in range(matrix.starts[row], matrix.starts[row + 1]):
        total = _less(total, _pair(matrix.values[entry]), _get(nodes, matrix.columns[entry]))
    return total


@compiled
def _gather(source: Complexes, cases: Ints, target: Floats, first: int) -> None:
    for column in range(source.shape[1]):
        row = np.uint64(2 * (first + column))
        for lane in range(LANES):
            value = source[np.uint64(cases[lane]), column]
            target[row, lane], target[row + np.uint64(1), lane] = value.real, value.imag


@compiled
def _scatter(source: Floats, first: int, target: Complexes, cases: Ints) -> None:
    for column in range(target.shape[1]):
        real, imag = _get(source, first + column)
        for lane in range(LANES):
            target[np.uint64(cases[lane]), column] = complex(lane_of(real, lane), lane_of(imag, lane))


@compiled
def _factorise_tail(tail: Tail, positions: Ints, cases: Ints, block: Floats) -> None:
    """LU in place, with the inverse of each pivot on the diagonal."""
    size, filled = len(tail.fixed), tail.filled
    for i in range(size):
        for j in range(size):
            if filled[i, j]:
                _put(block, i * size + j, _pair(tail.fixed[i, j]))
    for entry in tail.entries:
        if entry[1] >= 0:
            row = 2 * (entry[1] * size + entry[2])
            for lane in range(LANES):
                value = tail.values[entry[4] + positions[cases[lane], entry[0]]]
                block[row, lane] += value.real
                block[row + 1, lane] += value.imag
    for k in range(size):
        pivot = _get(block, k * size + k)
        inverse = pivot[0] / _square(pivot), (0.0 - pivot[1]) / _square(pivot)
        _put(block, k * size + k, inverse)
        for i in range(k + 1, size):
            if filled[i, k]:
                factor = _times(_get(block, i * size + k), inverse)
                _put(block, i * size + k, factor)
                for j in range(k + 1, size):
                    if filled[k, j]:
                        at = i * size + j
                        _put(block, at, _less(_get(block, at), factor, _get(block, k * size + j)))


@compiled
def _substitute(triangles: Triangles, filled: Bools, block: Floats, nodes: Floats) -> None:
    """Turns the currents into the core's nodes into their volts."""
    first, size = triangles.tail, len(filled)
    for row in range(triangles.core, triangles.size):
        _put(nodes, row, _less_row(_get(nodes, row), triangles.lower, row, nodes))
    for i in range(size):
        total = _get(nodes, first + i)
        for j in range(i):
            if filled[i, j]:
                total = _less(total, _get(block, i * size + j), _get(nodes, first + j))
        _put(nodes, first + i, total)
    for i in range(size - 1, -1, -1):
        total = _get(nodes, first + i)
        for j in range(i + 1, size):
            if filled[i, j]:
                total = _less(total, _get(block, i * size + j), _get(nodes, first + j))
        _put(nodes, first + i, _times(total, _get(block, i * size + i)))
    for row in range(first - 1, triangles.core - 1, -1):
        total = _times(_get(nodes, row), _pair(triangles.inverse_pivots[row]))
        _put(nodes, row, _less_row(total, triangles.upper, row, nodes))
    _put(nodes, triangles.size, _pair(0j))


@compiled
def admittance(model: Floats, part: int, squared: float) -> float:
    """`LoadModel.admittance` at one voltage; `part` is 0 for active power and 1 for reactive."""
    v, low, least, most, dropout = math.sqrt(squared), model[16], model[17], model[18], model[19]
    floor, at = max(least, low), 4 * part
    if floor < v <= most:
        value = model[at] + model[at + 1] / v + model[at + 2] * v ** (model[at + 3] - 2)
    elif v <= low:
        return 1.0
    else:
        edge = most if v > most else max(least, low + 1e-9)
        current, power = 1 / edge, 1 / edge**2
        if v <= most and not model[20]:
            along = (v - low) / (edge - low)
            current, power = (low + (1 - low) * along) / v, (low + (1 / edge - low) * along) / v
        value = model[at + 8] + model[at + 9] * current + model[at + 10] * power
    return value * (1 + math.tanh(500 * (v - dropout))) / 2 if dropout > 0 else value


@compiled
def _mend(ports: PortTable, model: int, squared: Lanes, spare: Floats) -> None:
    """The whole load model, for the lanes that lie outside the band of its quick form."""
    for lane in range(LANES):
        value = lane_of(squared, lane)
        if value < ports.bands[model, 0] or value > ports.bands[model, 1]:
            for part in range(2):
                spare[part, lane] = admittance(ports.models[model], part, value)


@compiled
def _inject(triangles: Triangles, ports: PortTable, sources: Ints, work: Work) -> Lanes:
    """Fills the nodes with the currents of sources and ports, and returns the kW that the ports draw."""
    nodes, drawn, ground = work.nodes, every(0.0), triangles.size
    for row in range(triangles.core, ground + 1):
        _put(nodes, row, _pair(0j))
    for index, node in enumerate(sources):
        _put(nodes, node, _less(_get(nodes, node), _pair(-1 + 0j), _get(work.norton, index)))
    for port in range(len(ports.plus)):
        voltage, model = _get(work.voltage, port), np.uint64(ports.model[port])
        squared = _square(voltage)
        if ports.bands[model, 2]:
            active = reactive = 1.0 / squared
        else:
            x, terms = squared - 1.0, ports.polynomials
            active, reactive = every(terms[model, 0, 0]), every(terms[model, 0, 1])
            for power in range(1, DEGREE + 1):
                active, reactive = active * x + terms[model, power, 0], reactive * x + terms[model, power, 1]
        if any_above(ports.bands[model, 0], squared) or any_above(squared, ports.bands[model, 1]):
            _put(work.spare, 0, (active, reactive))
            _mend(ports, model, squared, work.spare)
            active, reactive = _get(work.spare, 0)
        demand, anchor, scale = _get(work.demand, port), ports.anchors[port], 1000 * ports.per_volt[port]
        conductance = demand[0] * active
        drawn = drawn + conductance * squared
        siemens = (conductance - anchor.real) * scale, (anchor.imag - demand[1] * reactive) * scale
        real, imag = _times(siemens, voltage)
        plus, minus = ports.plus[port], ports.minus[port]
        held = _get(nodes, plus)
        _put(nodes, plus, (held[0] - real, held[1] - imag))
        if minus != ground:
            held = _get(nodes, minus)
            _put(nodes, minus, (held[0] + real, held[1] + imag))
    return drawn


@inlined
def _across(ports: PortTable, port: int, nodes: Floats) -> Pair:
    plus, minus, scale = _get(nodes, ports.plus[port]), _get(nodes, ports.minus[port]), ports.per_volt[port]
    return (plus[0] - minus[0]) * scale, (plus[1] - minus[1]) * scale


@inlined
def _gap(droop: Droop, index: int, ports: PortTable, work: Work) -> Lanes:
    """The vars that a droop port lacks to be on its curve."""
    port, curve = droop.ports[index], droop.curves[index]
    size, (base, limit) = root(_square(_across(ports, port, work.nodes))), _get(work.droop, index)
    wanted = base + (curve[1] - _clip(size, curve[0], curve[1])) * curve[4]
    wanted = wanted + (curve[2] - _clip(size, curve[2], curve[3])) * curve[5]
    return _clip(wanted, 0.0 - limit, limit) + load(work.demand, 2 * port + 1)


@compiled
def _change(ports: PortTable, droop: Droop, work: Work) -> Lanes:
    """The square of the largest step that a port's voltage has yet to take; NaN if any is."""
    worst = total = every(0.0)
    for port in range(len(ports.plus)):
        new, old = _across(ports, port, work.nodes), _get(work.voltage, port)
        step = _square((new[0] - old[0], new[1] - old[1]))
        worst, total = _larger(step, worst), total + step
    for index in range(len(droop.ports)):
        step = _gap(droop, index, ports, work) * (droop.curves[index, 7] / 3)
        worst = _larger(step * step, worst)
    return worst + total * 0.0


@compiled
def _advance(ports: PortTable, droop: Droop, work: Work, moving: Lanes, momentum: Lanes) -> None:
    for port in range(len(ports.plus)):
        new, old = _across(ports, port, work.nodes), _get(work.voltage, port)
        _put(
            work.voltage, port, (if_above(moving, 0.0, new[0], old[0]), if_above(moving, 0.0, new[1], old[1]))
        )
    for index, port in enumerate(droop.ports):
        old = load(work.demand, 2 * port + 1)
        stepped = old - _gap(droop, index, ports, work) * droop.curves[index, 6]
        speed = stepped - load(work.stepped, index)
        store(work.stepped, index, stepped)
        speed = if_above(speed * (stepped - old), 0.0, speed, 0.0)  # dropped once it has overshot
        new = stepped + speed * (droop.curves[index, 8] * momentum)
        store(work.demand, 2 * port + 1, if_above(moving, 0.0, new, old))


@compiled
def solve(
    triangles: Triangles,
    tail: Tail,
    ports: PortTable,
    sources: Ints,
    droop: Droop,
    demand_kva: Complexes,
    state: State,
    blocks: Ints,
    tolerance_pu: float,
    rounds: int,
    work: Work,
) -> None:
    """Iterates from `state.voltage` and `state.kvar`. `blocks` holds cases; axes [block, lane]."""
    for cases in blocks:
        _gather(demand_kva, cases, work.demand, np.intp(0))
        _gather(state.voltage, cases, work.voltage, np.intp(0))
        _gather(state.norton_a, cases, work.norton, np.intp(0))
        for index, port in enumerate(droop.ports):
            for lane, case in enumerate(cases):
                base = droop.base_kvar[min(case, len(droop.base_kvar) - 1), index]
                limit = droop.limit_kvar[min(case, len(droop.limit_kvar) - 1), index]
                kvar = base if math.isnan(state.kvar[case, index]) else state.kvar[case, index]
                work.droop[2 * index, lane], work.droop[2 * index + 1, lane] = base, limit
                work.demand[2 * port + 1, lane] = work.stepped[index, lane] = -min(max(kvar, -limit), limit)
        _factorise_tail(tail, state.positions, cases, work.block)
        drawn = change = taken = momentum = every(1.0)
        earlier = every(np.inf)
        for turn in range(rounds):
            drawn = _inject(triangles, ports, sources, work)
            _substitute(triangles, tail.filled, work.block, work.nodes)
            change = _change(ports, droop, work)
            moving = if_above(change, tolerance_pu**2, 1.0, 0.0)
            if not any_above(moving, 0.0):
                break
            taken = taken + moving
            if turn % _TRIAL_ROUNDS == 1:
                momentum, earlier = if_above(earlier, 4.0 * change, momentum, 0.0), change
            _advance(ports, droop, work, moving, momentum)
        for port in range(len(ports.plus)):
            _put(work.voltage, port, _across(ports, port, work.nodes))
        _scatter(work.voltage, np.intp(0), state.voltage, cases)
        _scatter(work.nodes, triangles.core, state.volts, cases)
        for lane, case in enumerate(cases):
            state.converged[case] = lane_of(change, lane) <= tolerance_pu**2
            state.drawn_kw[case], state.iterations[case] = lane_of(drawn, lane), lane_of(taken, lane)
            for index, port in enumerate(droop.ports):
                state.kvar[case, index] = -work.demand[2 * port + 1, lane]


@compiled
def _expand(triangles: Triangles, volts: Complexes, cases: Ints, nodes: Floats) -> None:
    _gather(volts, cases, nodes, triangles.core)
    for row in range(triangles.core - 1, -1, -1):
        _put(nodes, row, _less_row(_pair(0j), triangles.upper, row, nodes))


@compiled
def node_volts(
    triangles: Triangles, state: State, blocks: Ints, rows: Ints, out: Complexes, work: Work
) -> None:
    """Writes all volts, in the order of the factors, to `rows` (shaped like `blocks`) of `out`."""
    for index, cases in enumerate(blocks):
        _expand(triangles, state.volts, cases, work.nodes)
        _scatter(work.nodes, np.intp(0), out, rows[index])


@inlined
def _sizes(meters: Rows, first: int, nodes: Floats, out: Floats, rows: Ints) -> None:
    for column in range(out.shape[1]):
        size = root(_square(_less_row(_pair(0j), meters, np.uint64(first + column), nodes)))
        for lane in range(LANES):
            out[np.uint64(rows[lane]), column] = lane_of(size, lane)


@compiled
def read(
    triangles: Triangles,
    tail: Tail,
    meters: Rows,
    state: State,
    blocks: Ints,
    rows: Ints,
    voltage_pu: Floats,
    current_a: Floats,
    substation_kw: Floats,
    work: Work,
) -> None:
    """Writes the readings to `rows` (shaped like `blocks`) of the three arrays."""
    nodes, terminals, sources = work.nodes, voltage_pu.shape[1], state.norton_a.shape[1]
    first_source = terminals + current_a.shape[1]
    for index, cases in enumerate(blocks):
        _expand(triangles, state.volts, cases, nodes)
        _sizes(meters, np.intp(0), nodes, voltage_pu, rows[index])
        _sizes(meters, terminals, nodes, current_a, rows[index])
        _gather(state.norton_a, cases, work.norton, np.intp(0))
        watts = every(0.0)
        for end in range(sources):
            volts = _less_row(_pair(0j), meters, np.uint64(first_source + end), nodes)  # both negated
            amps = _less_row(_pair(0j), meters, np.uint64(first_source + sources + end), nodes)
            norton = _get(work.norton, end)
            watts = watts + volts[0] * (amps[0] - norton[0]) + volts[1] * (amps[1] - norton[1])
        for lane, case in enumerate(cases):
            row, meter, total = rows[index, lane], -1, 0j
            substation_kw[row] = lane_of(watts, lane) / 1000
            for entry in tail.entries:  # those of one meter follow each other
                if entry[3] >= 0:
                    at = 2 * (triangles.tail + entry[2])
                    value = tail.values[entry[4] + state.positions[case, entry[0]]]
                    total = (total if entry[3] == meter else 0j) + value * complex(
                        nodes[at, lane], nodes[at + 1, lane]
                    )
                    meter = entry[3]
                    current_a[row, meter - terminals] = math.sqrt(total.real**2 + total.imag**2)
