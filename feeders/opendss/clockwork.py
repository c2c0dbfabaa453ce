"""What OpenDSS needs to run a feeder through a day: its shapes, its controls' delays, and how it starts."""

from collections.abc import Mapping
from dataclasses import dataclass

from feeders.errors import some
from feeders.model.elements import quoted
from feeders.model.shape import Shape
from feeders.model.timetable import Mode
from feeders.opendss.engine import Engine
from feeders.opendss.reading.elements import SHUNT_CLASSES, enabled
from feeders.opendss.script.shapes import Key, shape_settings
from feeders.opendss.script.syntax import join

PROTECTION = ("fuse", "relay", "recloser", "swtcontrol")


@dataclass(frozen=True)
class Delay:
    control: str
    key: str
    seconds: float


@dataclass(frozen=True, eq=False)
class Clockwork:
    as_written: bool
    """Whether the loads, and the state that the day starts from, are the file's own."""
    commands: tuple[str, ...]
    """Builds the circuit as it stands before the first step."""
    after_first_solution: tuple[str, ...]
    shapes: Mapping[Key, Shape]
    delays: tuple[Delay, ...]


def start_clock(engine: Engine, shapes: Mapping[Key, Shape], step_minutes: int) -> None:
    """Gives OpenDSS the whole of each shape that it follows itself, and the length of a step."""
    api = engine.dss.LoadShape
    for (kind, name), shape in shapes.items():
        # We set the loads ourselves, and the other kinds of shape are whole in the commands.
        if kind != "loadshape" or shape.users == {"load"} or len(shape.values) < 2:
            continue
        if shape.hours is not None:
            engine.run([join(f"Edit {quoted(f'{kind}.{name}')}", shape_settings(kind, shape))])
            continue
        # A year of numbers goes many times quicker as an array. Only a command makes room for it, though:
        # the array would be written past the end of the old table.
        room = f"npts={len(shape.values)} interval={shape.interval_hours or 1.0!r} mult=[0]"
        engine.run([f"Edit {quoted(f'{kind}.{name}')} {room}{' qmult=[0]' * (shape.reactive is not None)}"])
        api.Name(name)
        api.PMult(shape.values)
        if shape.reactive is not None:
            api.QMult(shape.reactive)
    engine.run([f"Set stepsize={60 * step_minutes} number=1"])


def read_delays(engine: Engine) -> list[Delay]:
    read = engine.read
    return [
        Delay(name, key, float(read(key)))
        for kind, keys in (("regcontrol", ("delay",)), ("capcontrol", ("delay", "delayoff")))
        for name in enabled(engine, kind)
        for key in keys
    ]


def freeze_protection(engine: Engine, shapes: Mapping[Key, Shape], mode: Mode) -> tuple[list[str], list[str]]:
    """Commands that keep each switch and fuse as the day's first solution leaves it, and warnings.

    Our matrices need one topology. This solves the circuit, which must then be loaded again.
    """
    read = engine.read
    controls = {
        name: (read("switchedobj") or read("monitoredobj")).lower()
        for kind in PROTECTION
        for name in enabled(engine, kind)
    }
    switched = [name for name in dict.fromkeys(controls.values()) if name]
    before = {name: _open_conductors(engine, name) for name in switched}
    engine.run([f"Set mode={mode}"])
    start_clock(engine, shapes, 5)
    engine.solve(advance=True)
    commands, moved = [f"Disable {quoted(name)}" for name in controls], []
    for name in switched:
        states = _open_conductors(engine, name)
        if name.partition(".")[0] in SHUNT_CLASSES:  # OpenDSS gives such an element no defined current
            commands += [f"Disable {quoted(name)}"] * any(states.values())
        elif states != before[name] or any(states.values()):
            commands += [
                f"{'Open' if is_open else 'Close'} {quoted(name)} {terminal} {conductor}"
                for (terminal, conductor), is_open in states.items()
            ]
        moved += [name] * (states != before[name])
    idle = some([*controls], "switch control or protective device", "switch controls and protective devices")
    warnings = [f"After the first solution a simulation never operates the feeder's {idle}."]
    if moved:
        warnings.append(
            f"At the first solution the feeder's own switch controls or protection operate "
            f"{some(moved, 'element')}, with no delay. They stay so all day."
        )
    return commands, warnings


def _open_conductors(engine: Engine, name: str) -> dict[tuple[int, int], bool]:
    element = engine.activate(name)
    return {
        (terminal, conductor): bool(element.IsOpen(terminal, conductor))
        for terminal in range(1, element.NumTerminals() + 1)
        for conductor in range(1, element.NumConductors() + 1)
    }
