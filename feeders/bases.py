"""Voltage bases: the file's own where they fit the circuit, and derived ones where they do not."""

import math

import numpy as np

from feeders.engine import Engine, as_complex
from feeders.extract import enabled
from feeders.terminals import has_ground_as_corner, is_off_centre

_PLAUSIBLE_PU = (0.7, 1.4)  # wide enough for several regulators in a row at their end stops
_OFF_RATING = 1.12  # a 400 V base fits a 433 V winding; 240/√3 V does not fit one of 120 V


def read_bases(engine: Engine) -> tuple[dict[str, float], dict[str, float]]:
    """Line-to-neutral base volts of every bus, and of those whose base had to be derived.

    The circuit must be solved with no load.
    """
    dss = engine.dss
    levels = np.array(sorted(_levels(engine)))
    bases, derived = {}, {}
    for index, bus in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(index)
        base, seen = dss.Bus.kVBase() * 1000, _phase_volts(engine)
        dead = not seen > 1e-3 * levels[0]
        rated = any(level / _OFF_RATING < base < level * _OFF_RATING for level in levels.tolist())
        if not dead and not (rated and _PLAUSIBLE_PU[0] * base < seen < _PLAUSIBLE_PU[1] * base):
            base = derived[bus.lower()] = float(levels[np.abs(np.log(levels / seen)).argmin()])
        bases[bus.lower()] = base or float(levels[-1])
    return bases, derived


def _phase_volts(engine: Engine) -> float:
    """The active bus's line-to-neutral voltage, wherever its neutral floats."""
    volts = as_complex(engine.dss.Bus.Voltages())
    wires = volts[np.asarray(engine.dss.Bus.Nodes()) <= 3]
    if len(wires) == 3 and np.abs(wires - wires.mean()).min() > 0.8 * np.abs(wires - wires.mean()).max():
        return float(np.abs(wires - wires.mean()).mean())
    if is_off_centre(wires) or has_ground_as_corner(wires):
        return float(abs(wires[0] - wires[1])) / math.sqrt(3)
    return float(np.abs(volts).max(initial=0.0))


def _levels(engine: Engine) -> set[float]:
    """Line-to-neutral volts that the sources and windings are rated for."""
    dss, three_phase, single_phase = engine.dss, set(), set()
    for _ in enabled(engine, "vsource"):
        volts = float(dss.Properties.Value("basekv")) * 1000
        three_phase.add(volts / math.sqrt(3) if dss.CktElement.NumPhases() > 1 else volts)
    for kind in ("transformer", "autotrans"):
        for _ in enabled(engine, kind):
            for kv in dss.Properties.Value("kvs").strip("[] ").replace(",", " ").split():
                if dss.CktElement.NumPhases() > 1:
                    three_phase.add(float(kv) * 1000 / math.sqrt(3))
                else:
                    single_phase |= {float(kv) * 1000, float(kv) * 1000 / math.sqrt(3)}
    # A regulator's 2.4 kV is the system's 4.16/√3 rounded, not a level of its own.
    return three_phase | {v for v in single_phase if all(abs(v / level - 1) > 0.06 for level in three_phase)}
