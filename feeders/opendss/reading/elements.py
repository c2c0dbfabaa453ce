"""Reads the elements of a solved circuit out of OpenDSS."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from feeders.model.elements import Branch, Nameplate, Shunt
from feeders.model.ports import Complexes, Ints, LoadModel, Port, Response
from feeders.opendss.engine import Engine, as_complex

SHUNT_CLASSES = ("load", "pvsystem", "generator", "storage")
_ASSUMED_LINE_A = 400.0  # what OpenDSS puts in when the file gives no rating
_ASSUMED_NAMEPLATE_MULTIPLE = 1.1
_FOREIGN = ("isource", "indmach012", "vccs", "upfc", "vsconverter", "gicline", "gictransformer")
_IMPEDANCE = Response(impedance=1.0, power=0.0)
_CURRENT = Response(current=1.0, power=0.0)
_DEFINITION = re.compile(r"""\s*(?:(?:new|edit)\s+(?:object\s*=\s*)?["']?([^\s"',]+)|(\S+)\.normamps)""")


def enabled(engine: Engine, kind: str) -> Iterator[str]:
    """Makes each enabled element of a class active in turn, and yields its "class.name"."""
    dss = engine.dss
    dss.Circuit.SetActiveClass(kind)
    for name in dss.ActiveClass.AllNames() if dss.ActiveClass.Count() else ():
        element = f"{kind}.{name}".lower()
        if engine.activate(element).Enabled():
            yield element


def numbers(engine: Engine, key: str) -> list[float]:
    """The value, or the list of values, of a property of the active element."""
    words = engine.read(key).strip("[] ").replace(",", " ").split()
    return [math.nan if word == "----" else float(word) for word in words]  # as OpenDSS prints NaN


def disabled_lines(engine: Engine) -> list[str]:
    lines = engine.dss.Lines
    names = [name.lower() for name in lines.AllNames()] if lines.Count() else []
    return [name for name in names if not engine.activate(f"line.{name}").Enabled()]


def read_branches(engine: Engine, commands: Sequence[str]) -> list[Branch]:
    dss = engine.dss
    rated = _named_with_rating(commands)
    branches = []
    for kind in ("vsource", "line", "transformer", "autotrans", "reactor", "capacitor", "fault"):
        for name in enabled(engine, kind):
            element = dss.CktElement
            buses = tuple(bus.partition(".")[0].lower() for bus in element.BusNames())
            branch = Branch(name, buses, _nodes(element), element.NumPhases(), primitive(element))
            amps, read = element.NormalAmps(), engine.read
            if kind == "line":
                from_wires = read("geometry") or read("spacing")
                given = (
                    amps != _ASSUMED_LINE_A or from_wires or {name, f"linecode.{read('linecode')}"} & rated
                )
                branch = replace(branch, rating_a=amps if given and amps > 0 else None)
            elif kind == "transformer":
                nameplate_kva = numbers(engine, "kvas")[0]
                multiple = float(read("normhkva")) / nameplate_kva
                given = {name, f"xfmrcode.{read('xfmrcode')}"} & rated or not math.isclose(
                    multiple, _ASSUMED_NAMEPLATE_MULTIPLE, rel_tol=1e-4
                )
                if amps > 0:
                    branch = replace(branch, rating_a=amps if given else None, nameplate_a=amps / multiple)
                    first_kv, second_kv = numbers(engine, "kvs")[:2]
                    plate = Nameplate(nameplate_kva, second_kv / first_kv, numbers(engine, "xscarray")[0])
                    branch = replace(branch, nameplate=plate)
            branches.append(branch)
    return branches


def read_norton_currents(engine: Engine, sources: Sequence[Branch]) -> list[Complexes]:
    """The current that each source would drive into a short circuit, by conductor."""
    currents = []
    for source in sources:
        element = engine.activate(source.name)
        currents.append(source.admittance @ as_complex(element.Voltages()) - as_complex(element.Currents()))
    return currents


def read_loads(engine: Engine, multiplier: float) -> list[Shunt]:
    """The loads, with the file's own `loadmult` folded into their nominal power."""
    loads, shunts = engine.dss.Loads, []
    for name in enabled(engine, "load"):
        loads.Name(name.partition(".")[2])
        kva = complex(loads.kW(), loads.kvar()) * (multiplier if loads.Status() == 0 else 1.0)
        shunts.append(_shunt(engine, name, kva, _load_model(engine)))
    return shunts


def read_own_sources(engine: Engine) -> list[Shunt]:
    """The feeder's own PV systems, generators and batteries, as ports at constant power."""
    sources = []
    for name in enabled(engine, "pvsystem"):
        read = engine.read
        kw, power_factor = float(read("pmpp")), float(read("pf")) or 1.0
        kvar = math.copysign(kw * math.sqrt(max(power_factor**-2 - 1, 0)), power_factor)
        sources.append(_inverter(engine, name, -complex(kw, kvar)))
    for name in enabled(engine, "generator"):
        read = engine.read
        factor = 1.0 if read("status").lower() == "fixed" else engine.dss.Solution.GenMult()
        sources.append(
            _shunt(engine, name, -factor * complex(float(read("kw")), float(read("kvar"))), LoadModel())
        )
    sources += [_inverter(engine, name, 0j) for name in enabled(engine, "storage")]
    return sources


def _inverter(engine: Engine, name: str, kva: complex) -> Shunt:
    shunt, read = _shunt(engine, name, kva, LoadModel()), engine.read
    limits = abs(float(read("kvarmaxabs"))), abs(float(read("kvarmax")))
    return replace(shunt, rating_kva=float(read("kva")), var_limits_kvar=limits)


def read_foreign(engine: Engine) -> list[str]:
    """Elements that draw or give power in a way that no port describes."""
    return [name for kind in _FOREIGN for name in enabled(engine, kind)]


def drawn_kva(engine: Engine, element: str) -> complex:
    return complex(as_complex(engine.activate(element).Powers()).sum())


def open_conductors(engine: Engine) -> int:
    """How many phases of the active element are open at its first terminal."""
    element = engine.dss.CktElement
    if not element.IsOpen(1, 0):
        return 0
    return sum(element.IsOpen(1, phase + 1) for phase in range(element.NumPhases()))


def _nodes(element: Any) -> Ints:
    return np.asarray(element.NodeRef(), dtype=np.intp) - 1


def primitive(element: Any) -> Complexes:
    flat = as_complex(element.YPrim())
    size = math.isqrt(len(flat))
    return flat.reshape(size, size).T.copy()


def _named_with_rating(commands: Sequence[str]) -> set[str]:
    """Elements and codes whose own text gives a rating: one that equals the default is still given."""
    named, current = set(), ""
    for command in map(str.lower, commands):
        if match := _DEFINITION.match(command):
            current = match[1] or match[2]
        if "normamps" in command or "normhkva" in command:
            named.add(current)
    return named


def _shunt(engine: Engine, name: str, kva: complex, model: LoadModel) -> Shunt:
    element, read = engine.activate(name), engine.read
    nodes, phases = _nodes(element).tolist(), element.NumPhases()
    base_v = float(read("kv")) * 1000
    if read("conn").lower() in ("delta", "ll"):
        pairs = [(nodes[phase], nodes[(phase + 1) % len(nodes)]) for phase in range(phases)]
    else:
        pairs = [(nodes[phase], nodes[phases]) for phase in range(phases)]
        base_v /= math.sqrt(3) if phases in (2, 3) else 1
    ports = tuple(Port(plus, minus, base_v, model) for plus, minus in pairs)
    bus = element.BusNames()[0].partition(".")[0].lower()
    customers = int(read("numcust")) if name.lower().startswith("load.") else 1
    return Shunt(name, bus, tuple(nodes), ports, kva, customers=customers)


def _load_model(engine: Engine) -> LoadModel:
    """The active load's model."""
    loads = engine.dss.Loads
    band = LoadModel(
        v_low_pu=float(engine.read("vlowpu")),
        v_min_pu=loads.Vminpu(),
        v_max_pu=loads.Vmaxpu(),
    )

    def everywhere(active: Response, reactive: Response) -> LoadModel:
        return replace(
            band, active=active, reactive=reactive, active_outside=active, reactive_outside=reactive
        )

    match int(loads.Model()):
        case 2:
            return LoadModel(_IMPEDANCE, _IMPEDANCE)
        case 3:
            return replace(band, reactive=_IMPEDANCE)
        case 4:
            return replace(
                band, active=Response(exponent=loads.CVRwatts()), reactive=Response(exponent=loads.CVRvars())
            )
        case 5:
            return everywhere(_CURRENT, _CURRENT)
        case 6:
            return replace(band, reactive_outside=_IMPEDANCE, holds_edge=True)
        case 7:
            return replace(band, reactive=_IMPEDANCE, reactive_outside=_IMPEDANCE, holds_edge=True)
        case 8:
            zipv = [float(value) for value in loads.ZipV()]
            return replace(everywhere(Response(*zipv[:3]), Response(*zipv[3:6])), dropout_pu=zipv[6])
    return band
