"""Reads regulators, switched capacitors and switches out of OpenDSS."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from feeders.model.elements import Branch, Setting
from feeders.model.ports import Complexes
from feeders.opendss.engine import Engine
from feeders.opendss.reading.elements import enabled, open_conductors, primitive


def read_settings(engine: Engine, branches: Sequence[Branch], switches: Sequence[str] = ()) -> list[Setting]:
    """Every regulator and shunt capacitor, and the lines named in `switches`. Moves them all."""
    by_name = {branch.name: branch for branch in branches}
    settings = [*_regulators(engine, by_name), *_capacitors(engine, by_name)]
    for name in switches:
        if branch := by_name.get(f"line.{name}"):
            switch = Setting(name, "switch", branch, 0, 1, 0, np.empty(0, complex), ())
            settings.append(replace(switch, initial=read_position(engine, switch)))
    tables: list[list[Complexes]] = [[] for _ in settings]
    for offset in range(max((item.highest - item.lowest + 1 for item in settings), default=0)):
        moved = [
            pair for pair in zip(settings, tables, strict=True) if pair[0].lowest + offset <= pair[0].highest
        ]
        engine.run([command for item, _ in moved for command in item.commands(item.lowest + offset)])
        engine.dss.Solution.BuildYMatrix(2, False)
        for item, table in moved:
            table.append(primitive(engine.activate(item.branch.name)))
    return [replace(item, admittances=np.array(table)) for item, table in zip(settings, tables, strict=True)]


def read_position(engine: Engine, setting: Setting) -> int:
    dss = engine.dss
    if setting.kind == "switch":
        element = engine.activate(setting.branch.name)
        return int(not (element.IsOpen(1, 0) or element.IsOpen(2, 0)))
    if setting.kind == "capacitor":
        dss.Capacitors.Name(setting.name)
        return 0 if dss.CktElement.IsOpen(1, 0) else int(sum(dss.Capacitors.States()))
    if setting.branch.kind == "transformer":
        dss.Transformers.Name(setting.name)
        dss.Transformers.Wdg(setting.winding)
        ratio = dss.Transformers.Tap()
    else:
        [ratio] = _winding_values(engine, setting.branch.name, setting.winding, "tap")
    position = round((ratio - setting.neutral_ratio) / setting.step_ratio)
    return int(min(max(position, setting.lowest), setting.highest))


def stray_controls(engine: Engine) -> list[str]:
    """Controls that move what no `Setting` describes: a series capacitor, or a second tapped winding."""
    stray, first_winding, read = [], dict[str, str](), engine.read
    for name in enabled(engine, "regcontrol"):
        if first_winding.setdefault(read("transformer").lower(), read("tapwinding")) != read("tapwinding"):
            stray.append(name)
    for name in enabled(engine, "capcontrol"):
        buses = engine.activate(f"capacitor.{read('capacitor')}").BusNames()
        if len({bus.partition(".")[0].lower() for bus in buses}) > 1:
            stray.append(name)
    return stray


def _controls(engine: Engine, kind: str, target: str) -> dict[str, list[str]]:
    """The controls of a class, enabled or not, by the name of the element that they move."""
    dss, controls = engine.dss, dict[str, list[str]]()
    dss.Circuit.SetActiveClass(kind)
    for name in dss.ActiveClass.AllNames() if dss.ActiveClass.Count() else ():
        engine.activate(f"{kind}.{name}")
        controls.setdefault(dss.Properties.Value(target).lower(), []).append(f"{kind}.{name}")
    return controls


def _winding_values(engine: Engine, element: str, winding: int, *names: str) -> list[float]:
    engine.activate(element)
    engine.dss.Properties.Value("wdg", str(winding))
    return [float(engine.read(name)) for name in names]


def _regulators(engine: Engine, branches: dict[str, Branch]) -> Iterator[Setting]:
    for name, controls in _controls(engine, "regcontrol", "transformer").items():
        branch = branches.get(f"transformer.{name}") or branches.get(f"autotrans.{name}")
        if branch is None:
            continue
        engine.activate(next((item for item in controls if engine.activate(item).Enabled()), controls[0]))
        winding = int(engine.read("tapwinding"))
        low, high, count = _winding_values(engine, branch.name, winding, "mintap", "maxtap", "numtaps")
        if count < 1 or high <= low:
            continue
        step = (high - low) / count
        lowest = round((low - 1) / step)
        neutral = round(low - lowest * step, 12)
        setting = Setting(
            name, "tap", branch, lowest, lowest + int(count), 0, np.empty(0, complex), tuple(controls),
            winding, neutral, round(step, 12),
        )  # fmt: skip
        yield replace(setting, initial=read_position(engine, setting))


def _capacitors(engine: Engine, branches: dict[str, Branch]) -> Iterator[Setting]:
    controls = _controls(engine, "capcontrol", "capacitor")
    for branch in branches.values():
        if branch.kind == "capacitor" and len(set(branch.buses)) == 1:
            name = branch.name.partition(".")[2]
            engine.dss.Capacitors.Name(name)
            states, own = list(engine.dss.Capacitors.States()), tuple(controls.get(name, ()))
            # No position gives a bank with a blown fuse, or with a later step in and an earlier one out.
            in_order = states == sorted(states, reverse=True)
            if own or (in_order and open_conductors(engine) in (0, branch.phases)):
                setting = Setting(name, "capacitor", branch, 0, len(states), 0, np.empty(0, complex), own)
                yield replace(setting, initial=read_position(engine, setting))
