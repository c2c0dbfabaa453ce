"""Where the voltage of a bus is measured: line to neutral if that means something, else line to line."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from feeders.model.elements import Terminal
from feeders.model.ports import GROUND, Bools, Complexes

_ROOT_3 = math.sqrt(3)
_NEUTRAL_BELOW_PU = 0.3


def find_terminals(
    nodes: Sequence[str],
    volts: Complexes,
    base_v: dict[str, float],
    wired: Bools,
    neutral: Bools,
    ungrounded: set[str],
) -> list[Terminal]:
    """One terminal for each energised phase, given the node voltages with no load."""
    by_bus: dict[str, dict[int, int]] = defaultdict(dict)
    for index, node in enumerate(nodes):
        bus, _, number = node.rpartition(".")
        if wired[index] or neutral[index]:
            by_bus[bus][int(number)] = index
    terminals = []
    for bus, numbered in by_bus.items():
        base = base_v[bus]
        phases = sorted(n for n, node in numbered.items() if abs(volts[node]) > _NEUTRAL_BELOW_PU * base)
        neutrals = [node for n, node in sorted(numbered.items()) if neutral[node] and n not in phases]
        # With no ground to hold it, a phase may float near zero, so its number must tell.
        wires = {n: numbered[n] for n in sorted(numbered) if n <= 3}
        at_wires = volts[list(wires.values())]
        if not phases:
            continue
        if len(wires) > 1 and bus in ungrounded and not neutrals:
            # An ungrounded single-phase winding has its ends opposite, not 120° apart.
            across = abs(at_wires[0] - at_wires[1]) / base
            span = _ROOT_3 if len(wires) == 3 or 1.5 < across < 1.95 else 1.0 if across <= 1.5 else 2.0
            terminals += _line_to_line(bus, wires, base * span)
        elif is_off_centre(at_wires):
            # A delta with a centre tap has a base of 120 V or of 240/√3 V, as the file chose.
            span = 2.0 if abs(at_wires[0] - at_wires[1]) > 1.87 * base else _ROOT_3
            terminals += _line_to_line(bus, wires, base * span)
        elif has_ground_as_corner(at_wires):
            terminals += _line_to_line(bus, wires, base * _ROOT_3)
            terminals += [Terminal(f"{bus}.{n}", bus, n, wires[n], GROUND, base * _ROOT_3) for n in wires]
        else:
            minus = neutrals[0] if neutrals else GROUND
            terminals += [Terminal(f"{bus}.{n}", bus, n, numbered[n], minus, base) for n in phases]
    return terminals


def is_off_centre(wire_volts: Complexes) -> bool:
    """Whether these are corners of a delta that is grounded at a corner, or halfway along a side."""
    sizes = np.abs(wire_volts).tolist()
    if len(sizes) < 2 or max(sizes) < 1.4 * min(sizes):
        return False
    if len(sizes) == 2:
        return min(sizes) > 0.4 * max(sizes)  # else the second wire is a neutral
    sides = np.abs(wire_volts - np.roll(wire_volts, 1))
    return bool(sides.min() > 0.8 * sides.max())


def has_ground_as_corner(wire_volts: Complexes) -> bool:
    """Whether these are two corners of a delta whose third is ground itself."""
    if len(wire_volts) != 2:
        return False
    sides = np.abs([*wire_volts, wire_volts[0] - wire_volts[1]])
    return bool(sides.min() > 0.8 * sides.max())


def _line_to_line(bus: str, wires: dict[int, int], base_v: float) -> list[Terminal]:
    pairs = [pair for pair in ((1, 2), (2, 3), (3, 1)) if wires.keys() >= set(pair)]
    return [Terminal(f"{bus}.{a}.{b}", bus, a, wires[a], wires[b], base_v) for a, b in pairs]
