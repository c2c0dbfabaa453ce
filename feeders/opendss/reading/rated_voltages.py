"""Finds the elements whose kV does not fit the place where they are connected."""

import json
import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from feeders.model.elements import Shunt, Terminal
from feeders.model.ports import GROUND, Bools, Complexes, Port
from feeders.opendss.engine import Engine
from feeders.opendss.reading.elements import enabled, numbers

_FITTING = (0.72, 1.3)  # nominal over rated volts: past any usual derating, and short of √3 either way
_IMPEDANCE_KEYS = {"cuf", "cmatrix", "r", "x", "z", "z1", "lmh", "rmatrix", "xmatrix"}


def find_misrated(
    engine: Engine,
    shunts: Sequence[Shunt],
    terminals: Sequence[Terminal],
    no_load: Complexes,
    stranded: Bools,
    ungrounded: Collection[str],
) -> list[str]:
    """`no_load` and `stranded` are by node. What is dead, or floats against ground, is not judged."""
    volts, adrift = np.append(no_load, 0), np.append(stranded, False)
    at_node = {item.plus: item for item in terminals}
    misrated = []
    for name, port in [*((item.name, item.ports[0]) for item in shunts), *_other_ports(engine)]:
        near = at_node.get(port.hot)
        if near is None or adrift[port.plus] or adrift[port.minus]:
            continue
        if near.bus in ungrounded and GROUND in (port.plus, port.minus):
            continue
        level_pu = abs(volts[near.plus] - volts[near.minus]) / near.base_v
        rated_v = level_pu * port.base_v
        if not _FITTING[0] * rated_v <= abs(volts[port.plus] - volts[port.minus]) <= _FITTING[1] * rated_v:
            misrated.append(name)
    return list(dict.fromkeys(misrated))


def _other_ports(engine: Engine) -> Iterator[tuple[str, Port]]:
    """The first phase of each winding, source, machine, and shunt capacitor or reactor."""
    element, read = engine.dss.CktElement, engine.read
    for kind in ("transformer", "autotrans", "vsource", "indmach012", "capacitor", "reactor"):
        for name in enabled(engine, kind):
            nodes, phases = [int(node) - 1 for node in element.NodeRef()], element.NumPhases()
            if kind in ("transformer", "autotrans"):
                size, conns = element.NumConductors(), read("conns").strip("[] ").replace(",", " ").split()
                for index, (kv, conn) in enumerate(zip(numbers(engine, "kvs"), conns, strict=True)):
                    ends = nodes[index * size : (index + 1) * size]
                    # The kV of a series winding is that of its bus.
                    yield name, _port(ends[:phases] if conn.lower() == "series" else ends, phases, kv, conn)
            elif kind == "vsource":
                yield name, _port(nodes, phases, float(read("basekv")), "wye")
            elif kind == "indmach012" or _is_rated_shunt(engine):
                yield name, _port(nodes, phases, float(read("kv")), read("conn"))


def _is_rated_shunt(engine: Engine) -> bool:
    """Whether the active capacitor or reactor lies at one bus, and takes its impedance from its kV."""
    buses = {bus.partition(".")[0].lower() for bus in engine.dss.CktElement.BusNames()}
    written = {key.lower() for key in json.loads(engine.dss.Element.ToJSON())}
    return len(buses) == 1 and not written & _IMPEDANCE_KEYS


def _port(nodes: Sequence[int], phases: int, kv: float, conn: str) -> Port:
    ends = [*nodes, GROUND]
    if conn.lower() in ("delta", "ll"):
        return Port(ends[0], ends[1], 1000 * kv)
    return Port(ends[0], ends[phases], 1000 * kv / (math.sqrt(3) if phases > 1 else 1))
