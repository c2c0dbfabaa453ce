"""Reads what the batch flow needs to run a feeder's own controls and sources, and what it cannot run."""

import math
from functools import lru_cache

from feeders.controls.capacitors import CapacitorControl, Phases
from feeders.controls.queue import OwnControls
from feeders.controls.regulators import Regulator
from feeders.model.feeder import Feeder
from feeders.model.ports import GROUND
from feeders.opendss.engine import CONTROLS_OFF, STATIC, Engine, open_engine
from feeders.opendss.reading.elements import enabled, numbers
from feeders.opendss.reading.settings import read_position
from feeders.opendss.script.syntax import is_yes

_KINDS = {"voltage": "voltage", "current": "current", "kvar": "kvar", "time": "time", "powerfactor": "pf"}


class _Unmodelled(Exception):
    """Its text follows the name of a control."""


@lru_cache(maxsize=8)
def own_controls(feeder: Feeder) -> OwnControls:
    """As they stand when a simulated day begins."""
    if not feeder.own_sources and not any(item.controls for item in feeder.settings):
        return OwnControls(tuple(item.initial for item in feeder.settings), (), (), 1, {}, {})
    owner = {name.lower(): index for index, item in enumerate(feeder.settings) for name in item.controls}
    regulators, capacitors, unmodelled = [], [], {}
    with open_engine() as engine:
        engine.load(feeder.clockwork.commands)
        mode = engine.dss.Solution.ControlMode()
        start = tuple(read_position(engine, item) for item in feeder.settings)
        names = [name for kind in ("regcontrol", "capcontrol") for name in enabled(engine, kind)]
        for name in names if mode != CONTROLS_OFF else ():
            if name not in owner:  # it is on a dead part of the feeder
                continue
            try:
                if mode != STATIC:
                    raise _Unmodelled("runs in a timed control mode")
                if name.startswith("capcontrol."):
                    capacitors.append(_capacitor_control(engine, feeder, name, owner[name]))
                elif (regulator := _regulator(engine, feeder, name, owner[name])).most_taps:
                    regulators.append(regulator)
            except _Unmodelled as why:
                unmodelled[owner[name]] = f"{name} {why}"
        rounds = engine.dss.Solution.MaxControlIterations()
        return OwnControls(start, regulators, capacitors, rounds, _bands(engine, feeder), unmodelled)


def _floats(engine: Engine, *keys: str) -> list[float]:
    return [float(engine.read(key)) for key in keys]


def _phases(text: str) -> Phases:
    named: dict[str, Phases] = {"avg": "avg", "max": "max", "min": "min"}
    return named.get(text.lower()) or int(text) - 1


def _regulator(engine: Engine, feeder: Feeder, name: str, index: int) -> Regulator:
    read, setting = engine.read, feeder.settings[index]
    branch = setting.branch
    engine.activate(name)
    if is_yes(read("reversible")) or is_yes(read("cogen")):
        raise _Unmodelled("is reversible")
    if branch.kind != "transformer":
        raise _Unmodelled("taps an autotransformer")
    winding, remote, phase = int(read("winding")), read("bus").lower(), _phases(read("ptphase"))
    target, band, ratio, remote_ratio, limit = _floats(
        engine, "vreg", "band", "ptratio", "remoteptratio", "vlimit"
    )
    r, x, z, ct, delay, most = _floats(engine, "r", "x", "ldc_z", "ctprim", "delay", "maxtapchange")
    is_inverse = is_yes(read("inversetime"))

    api = engine.dss.Transformers
    api.Name(setting.name)
    api.Wdg(setting.winding)
    increment = (api.MaxTap() - api.MinTap()) / api.NumTaps()
    deltas = []
    for number in (1, 2, winding):
        api.Wdg(number)
        deltas.append(bool(api.IsDelta()))
    is_delta, count, first = deltas[2], branch.phases, (winding - 1) * branch.conductors
    if is_delta and count > 1 and (count == 2 or deltas[0] != deltas[1]):
        raise _Unmodelled("measures the delta of a phase-shifting transformer")
    base_v = 1000 * api.kV() / (math.sqrt(3) if count in (2, 3) and not is_delta else 1)
    nodes = branch.nodes[first:].tolist()
    ends = [(nodes[k], nodes[(k + 1) % count if is_delta and count > 1 else count]) for k in range(count)]
    if count > 3:
        raise _Unmodelled("has more than three phases")
    looked = [phase] * 3 if isinstance(phase, int) else [min(k, count - 1) for k in range(3)]
    sensed = [ends[k] for k in looked]
    if remote:
        bus, *given = remote.split(".")
        wanted = [f"{bus}.{number}" for number in (given or ["1"])[: 1 + is_delta]]
        if not set(wanted) <= set(feeder.nodes):
            raise _Unmodelled("regulates a node that the feeder lacks")
        plus, minus = [*map(feeder.nodes.index, wanted), GROUND][:2]
        sensed = [(plus, minus)] * 3
    return Regulator(
        setting=index,
        ends=tuple(sensed),
        conductors=tuple(first + k for k in looked),
        takes_lowest=phase == "min",
        ratio=remote_ratio if remote else ratio,
        local_ends=ends[0] if remote else None,
        local_ratio=ratio,
        target_v=target,
        band_v=band,
        limit_v=limit if limit > 0 else math.inf,
        drop_ohm=complex(r, x) / ct,
        drop_magnitude_ohm=z / ct if z > 0 or r or x else 0.0,
        taps_per_v=ratio / base_v / increment * (1 if winding == setting.winding else -1),
        increment=increment,
        most_taps=int(most),
        delay_seconds=delay,
        is_inverse_time=is_inverse,
    )


def _capacitor_control(engine: Engine, feeder: Feeder, name: str, index: int) -> CapacitorControl:
    read, setting, api = engine.read, feeder.settings[index], engine.dss.Capacitors
    api.Name(setting.name)
    is_delta, bank_kvar, steps_in = bool(api.IsDelta()), sum(numbers(engine, "kvar")), sum(api.States())
    is_open = engine.dss.CktElement.IsOpen(1, 0)
    if (steps_in > 1) if is_open else not steps_in:
        raise _Unmodelled("starts with its bank's switch and steps at odds")
    engine.activate(name)
    kind, element = _KINDS.get(read("type").lower()), read("element").lower()
    overrides = is_yes(read("voltoverride")) and kind != "voltage"
    if kind is None:
        raise _Unmodelled(f"is of type {read('type')}")
    if overrides and (read("vbus") or kind == "time"):
        raise _Unmodelled("takes its voltage override from another place")
    if feeder.is_positive_sequence and kind in ("kvar", "pf"):
        raise _Unmodelled("measures power in a positive-sequence model")
    branches = {item.name: item for item in feeder.branches if item.kind != "vsource"}
    watched = setting.branch if kind == "time" else branches.get(element)
    if watched is None or watched.conductors < setting.branch.phases:
        raise _Unmodelled(f"watches {element}")
    on, off, low, high, least = _floats(engine, "onsetting", "offsetting", "vmin", "vmax", "pctminkvar")
    if kind == "pf":
        on, off = (value if value >= 0 else 2 + value for value in (on, off))
    pt_ratio, ct_ratio, *seconds = _floats(engine, "ptratio", "ctratio", "delay", "delayoff", "deadtime")
    moving = {item.branch.name: place for place, item in enumerate(feeder.settings)}
    return CapacitorControl(
        index, kind, on, off, watched, moving.get(watched.name),
        (int(read("terminal")) - 1) * watched.conductors, _phases(read("ptphase")), _phases(read("ctphase")),
        pt_ratio, ct_ratio, is_delta, (low, high) if overrides else None, bank_kvar, bank_kvar * least / 100,
        *seconds,
    )  # fmt: skip


def _bands(engine: Engine, feeder: Feeder) -> dict[str, tuple[float, float]]:
    """OpenDSS stops an inverter control far short of 1e-5 pu, so a PV system under one is left to it."""
    read, table, bands = engine.read, feeder.timetable, {}
    for source in feeder.own_sources:
        is_whole = engine.activate(source.name).NumPhases() == len(source.ports)
        if array := table.arrays.get(source.name):
            flags = [is_yes(read(key)) for key in ("balanced", "limitcurrent", "varfollowinverter")]
            is_plain = array.vars is not None and not any(flags)
            is_plain = is_plain and max(_floats(engine, "%pminnovars", "%pminkvarmax")) <= 0
        else:
            is_plain = source.name in table.courses and not float(read("dispvalue"))
        if is_whole and is_plain and read("model") == "1":
            low, high = _floats(engine, "vminpu", "vmaxpu")
            bands[source.name] = low, high
    return bands
