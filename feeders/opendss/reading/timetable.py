"""Reads which element follows which shape out of OpenDSS."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from feeders.errors import some
from feeders.model.elements import Shunt, quoted
from feeders.model.shape import SPARE, Shape
from feeders.model.timetable import Array, Course, Mode, Table, Timetable, Vars
from feeders.opendss.engine import Engine, as_complex
from feeders.opendss.reading.elements import enabled
from feeders.opendss.script import Script
from feeders.opendss.script.syntax import is_yes

_OTHERS = ("vsource", "isource", "storage", "storagecontroller", "indmach012")
_SHAPED = ("load", "generator", "pvsystem", *_OTHERS)
_NO_SHAPE = Shape()


def choose_mode(engine: Engine, script: Script, asked: Mode | None) -> tuple[Mode, list[str]]:
    """The mode asked for, or the file's own, or `yearly` if anything has a yearly shape; and warnings."""
    read = engine.read
    named = {
        name: (read("daily").lower(), read("yearly").lower(), read("duty"))
        for kind in _SHAPED
        for name in enabled(engine, kind)
    }
    named |= {
        f"the temperature of {name}": (read("tdaily").lower(), read("tyearly").lower(), read("tduty"))
        for name in enabled(engine, "pvsystem")
    }
    yearly = any(year and year != day for day, year, _ in named.values())
    mode: Mode = asked or ("yearly" if script.mode == "yearly" or (yearly and not script.mode) else "daily")
    other, warnings = "daily" if mode == "yearly" else "yearly", []
    if unused := [
        name for name, (day, year, _) in named.items() if day != year and (year, day)[mode == "yearly"]
    ]:
        warnings.append(
            f"The run is in OpenDSS's {mode} mode, which leaves out the {other} shapes of "
            f'{some(unused, "element")}. Set load.mode = "{other}" to follow those instead.'
        )
    if cycles := [name for name, (day, year, duty) in named.items() if duty and not (day or year)]:
        warnings.append(f"A day follows no duty shape, which is all that {some(cycles, 'element')} have.")
    return mode, warnings


def read_growth(engine: Engine) -> dict[str, float]:
    """By load, the factor of the year that the file sets. The circuit must be solved, and is changed."""
    if not engine.dss.Solution.Year():
        return {}
    grown = _admittances(engine)
    engine.run(["Set year=0"])
    return {name: abs(grown[name] / now) if now else 1.0 for name, now in _admittances(engine).items()}


def own_nominal(
    engine: Engine, loads: Sequence[Shunt], mode: Mode, multiplier: float, growth: Mapping[str, float]
) -> list[Shunt]:
    """The loads with the power that their shapes multiply in OpenDSS's daily or yearly mode."""
    api, scaled = engine.dss.Loads, []
    for load in loads:
        api.Name(load.name.partition(".")[2])
        exempt = api.Status() == 1 or (api.Status() == 2 and mode == "daily")
        factor = growth.get(load.name, 1.0) * (1.0 if exempt else multiplier)
        kvar = api.kvar() * (1.0 if api.Model() in (6, 7) else factor)
        scaled.append(replace(load, kva=complex(api.kW() * factor, kvar)))
    return scaled


def read_timetable(
    engine: Engine, script: Script, mode: Mode, loads: Sequence[Shunt], own_sources: Sequence[Shunt]
) -> tuple[Timetable, list[str]]:
    """With warnings. It changes the circuit's shapes and mode, so it is the last thing read."""
    read, courses, warnings = engine.read, dict[str, Course](), []

    def shape(kind: str = "loadshape", key: str = mode) -> Shape:
        return script.shapes.get((kind, read(key).lower()), _NO_SHAPE)

    def course() -> Course:
        is_fixed = read("status").lower() == "fixed"
        return Course(_NO_SHAPE if is_fixed else shape(), is_fixed)

    curved = []
    for name in enabled(engine, "load"):
        courses[name] = replace(course(), fixed_vars=read("model") in ("6", "7"))
        curved += [name] * bool(mode == "yearly" and read("model") == "4" and read("cvrcurve"))
    if curved:
        warnings.append(f"The CVR factors of {some(curved, 'load')} stay as written, and follow no cvrcurve.")
    others = {name: shape() for kind in _OTHERS for name in enabled(engine, kind) if read(mode)}
    on_call = any(enabled(engine, "gendispatcher"))
    for name in enabled(engine, "generator"):
        limited = read("dispmode").lower() != "default" or is_yes(read("usefuel"))
        if on_call or limited or read("model") == "3":
            others[name] = course().shape
        else:
            courses[name] = replace(course(), fixed_vars=read("model") in ("4", "5"))

    arrays, controlled = {}, any(any(enabled(engine, kind)) for kind in ("invcontrol", "expcontrol"))
    for name in enabled(engine, "pvsystem"):
        pmpp_kw, kva = float(read("pmpp")) or 1e-9, float(read("kva")) or 1e-9
        temperature = shape("tshape", f"t{mode}")
        figures = (
            shape(),
            temperature if len(temperature.values) else Shape(np.array([float(read("temperature"))])),
            float(read("irradiance")),
            pmpp_kw,
            min(pmpp_kw * float(read("%pmpp")) / 100, kva),
            kva,
            float(read("%cutin")) * kva / 100,
            float(read("%cutout")) * kva / 100,
        )
        curves, own_vars = (read("p-tcurve"), read("effcurve")), None if controlled else _vars(engine)
        arrays[name] = Array(*figures, _curve(engine, curves[0]), _curve(engine, curves[1]), own_vars)

    in_kw = {name for name, item in courses.items() if name.startswith("load.") and item.shape.is_actual}
    for name, ratio in _vars_per_watt(engine, script, mode).items() if in_kw else ():
        if name in in_kw:
            courses[name] = replace(courses[name], vars_per_watt=ratio)
    # A load that is written with no power still follows a shape in kW, as a multiple of that shape's peak.
    sized = [
        replace(load, kva=complex(np.abs(courses[load.name].shape.values).max(initial=0.0) or 1))
        if load.name in in_kw and not load.kva.real
        else load
        for load in loads
    ]
    spares = tuple(x for x in script.shapes.values() if x.users == {SPARE} and x.varies)
    return Timetable(mode, tuple(sized), tuple(own_sources), courses, arrays, others, spares), warnings


def _vars(engine: Engine) -> Vars:
    """Of the active PV system, for which the later of `pf` and `kvar` counts."""
    read = engine.read
    in_order = [key.lower() for key in json.loads(engine.dss.Element.ToJSON())]
    limits = -float(read("kvarmaxabs")), float(read("kvarmax"))
    priority: Literal["vars", "watts"] = "watts" if is_yes(read("wattpriority")) else "vars"
    if [key for key in in_order if key in ("pf", "kvar")][-1:] == ["kvar"]:
        return Vars(float(read("kvar")), 0.0, limits, priority)
    factor = float(read("pf")) or 1.0
    per_kw = math.copysign(math.sqrt(max(factor**-2 - 1, 0)), factor)
    return Vars(0.0, per_kw, limits, "power factor" if is_yes(read("pfpriority")) else priority)


def _vars_per_watt(engine: Engine, script: Script, mode: Mode) -> dict[str, float]:
    """Under a shape in kW, a load keeps its power factor only if that was the last way its vars were given.

    No property tells, so OpenDSS is asked what the load draws for one kW.
    """
    names = [name for (kind, name), shape in script.shapes.items() if kind == "loadshape" and shape.is_actual]
    engine.run([f"Edit {quoted(f'loadshape.{name}')} npts=1 interval=1 mult=[1] qmult=[0]" for name in names])
    engine.run([f"Set mode={mode}"])
    return {name: -y.imag / y.real if y.real else 0.0 for name, y in _admittances(engine).items()}


def _admittances(engine: Engine) -> dict[str, complex]:
    engine.run(["BatchEdit Load..* class=1"])  # only an edited load gets a new admittance
    engine.dss.Solution.BuildYMatrix(2, False)
    element = engine.dss.CktElement
    return {name: complex(as_complex(element.YPrim())[0]) for name in enabled(engine, "load")}


def _curve(engine: Engine, name: str) -> Table | None:
    if not name:
        return None
    curves = engine.dss.XYCurves
    curves.Name(name)
    return np.array(curves.XArray()), np.array(curves.YArray())
