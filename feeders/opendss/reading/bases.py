"""Voltage bases: the file's own where they fit the circuit, and derived ones where they do not."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from feeders.model.terminals import has_ground_as_corner, is_off_centre
from feeders.opendss.engine import Engine, as_complex
from feeders.opendss.reading.elements import enabled, numbers

_PLAUSIBLE_PU = (0.7, 1.4)  # wide enough for several regulators in a row at their end stops
_ENERGISED_PU = 0.3
_OF_RATING = (1 / 1.12, 1.05)
"""Base over rating. 400 V fits a winding of 433 V; 480 V does not, nor 240/√3 V one of 120 V."""
_SAME = (0.998, 1.002)  # 208/√3 V is 120 V
_NAMES_BASES = re.compile(r"\s*(?:set|solve)\s.*\bvol\w*\s*=", re.IGNORECASE)
_NAMES_ONE_BASE = re.compile(r"""\s*setkv\w*\s+(?:bus\s*=\s*)?["']?([^\s"',.]+)""", re.IGNORECASE)


def read_bases(
    engine: Engine, zones: dict[str, int], commands: Sequence[str]
) -> tuple[dict[str, float], dict[str, float]]:
    """Line-to-neutral base volts of every bus, and of those whose base had to be derived.

    The circuit must be solved with no load. Where `commands` name no base, OpenDSS takes the nearest of a
    list of its own, which counts only if it is the rating itself.
    """
    dss, by_zone = engine.dss, _levels(engine, zones)
    has_list = any(map(_NAMES_BASES.match, commands))
    named = {match[1].lower() for match in map(_NAMES_ONE_BASE.match, commands) if match}
    bases, derived = {}, {}
    for index, bus in enumerate(name.lower() for name in dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(index)
        base, seen, levels = dss.Bus.kVBase() * 1000, _phase_volts(engine), by_zone.get(zones[bus])
        if levels and seen > _ENERGISED_PU * min(levels):
            low, high = _OF_RATING if has_list or bus in named else _SAME
            rated = any(low < base / level < high for level in levels)
            if not (rated and _PLAUSIBLE_PU[0] * base < seen < _PLAUSIBLE_PU[1] * base):
                nearest = _nearest(levels, seen)
                if not _SAME[0] < base / nearest < _SAME[1]:
                    base = derived[bus] = nearest
        bases[bus] = base or max(levels or [np.inf])
    return bases, derived


def _nearest(levels: set[float], volts: float) -> float:
    return min(sorted(levels), key=lambda level: abs(math.log(level / volts)))


def _phase_volts(engine: Engine) -> float:
    """The active bus's line-to-neutral voltage, wherever its neutral floats."""
    volts = as_complex(engine.dss.Bus.Voltages())
    wires = volts[np.asarray(engine.dss.Bus.Nodes()) <= 3]
    if len(wires) == 3 and np.abs(wires - wires.mean()).min() > 0.8 * np.abs(wires - wires.mean()).max():
        return float(np.abs(wires - wires.mean()).mean())
    if is_off_centre(wires) or has_ground_as_corner(wires):
        return float(abs(wires[0] - wires[1])) / math.sqrt(3)
    return float(np.abs(volts).max(initial=0.0))


def _levels(engine: Engine, zones: dict[str, int]) -> dict[int, set[float]]:
    """For each zone, the line-to-neutral volts that its sources and windings may be rated for."""
    dss = engine.dss
    three_phase, single_phase = defaultdict[int, set[float]](set), defaultdict[int, set[float]](set)
    for kind, key in (("vsource", "basekv"), ("transformer", "kvs"), ("autotrans", "kvs")):
        for _ in enabled(engine, kind):
            for bus, kv in zip(dss.CktElement.BusNames(), numbers(engine, key), strict=False):
                zone, volts = zones[bus.partition(".")[0].lower()], kv * 1000
                if dss.CktElement.NumPhases() > 1:
                    three_phase[zone].add(volts / math.sqrt(3))
                else:  # it lies from line to neutral, from line to line, or across a centre tap
                    single_phase[zone] |= {volts, volts / math.sqrt(3), volts / 2}
    # A regulator's 2.4 kV is the system's 4.16/√3 rounded, not a level of its own.
    for zone, levels in single_phase.items():
        three_phase[zone] |= {
            v for v in levels if all(abs(v / level - 1) > 0.06 for level in three_phase[zone])
        }
    return dict(three_phase)
