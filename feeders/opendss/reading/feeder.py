"""The steps in which a feeder is read out of OpenDSS. Each leaves the engine as the next one needs it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from feeders.errors import InputError, some
from feeders.model import topology
from feeders.model.elements import Branch, Setting, Shunt, Terminal, quoted
from feeders.model.feeder import Feeder
from feeders.model.ports import Bools, Complexes
from feeders.model.terminals import find_terminals
from feeders.model.timetable import Mode
from feeders.opendss.clockwork import PROTECTION, Clockwork, Delay, freeze_protection, read_delays
from feeders.opendss.engine import Engine
from feeders.opendss.reading import elements as extract
from feeders.opendss.reading.as_written import solve_as_written
from feeders.opendss.reading.bases import read_bases
from feeders.opendss.reading.preparation import drop_opened, is_time_driven, prepare, written_bands
from feeders.opendss.reading.rated_voltages import find_misrated
from feeders.opendss.reading.settings import read_settings
from feeders.opendss.reading.soundness import check_sound
from feeders.opendss.reading.timetable import choose_mode, own_nominal, read_growth, read_timetable
from feeders.opendss.script import Script

_SOURCE_CONTROLS = ("invcontrol", "expcontrol", "storagecontroller", "gendispatcher")


@dataclass(frozen=True)
class _Circuit:
    """The model as a simulation builds it, and the options of the file which that sets aside."""

    commands: tuple[str, ...]
    frozen: tuple[str, ...]
    """Commands that hold the protection where it is."""
    delays: tuple[Delay, ...]
    mode: Mode
    multiplier: float
    year: int
    is_timed: bool


@dataclass(frozen=True)
class _Wiring:
    nodes: tuple[str, ...]
    branches: list[Branch]
    wired: Bools
    live: Bools
    neutral: Bools


@dataclass(frozen=True)
class _Levels:
    bases: dict[str, float]
    derived: dict[str, float]
    ungrounded: set[str]
    terminals: tuple[Terminal, ...]
    no_load: Complexes


def read_feeder(
    engine: Engine,
    script: Script,
    digest: str,
    switches: Sequence[str],
    operated: Sequence[str],
    own_loads: bool,
    asked: Mode | None,
) -> Feeder:
    """`operated` are commands that open and close lines; the rest is as for `load_feeder`."""
    warnings = list(script.warnings)
    script = _mend(engine, script, warnings)
    written, precision = solve_as_written(engine, script, warnings)
    written_at = dict(zip(engine.node_names(), written.volts, strict=True))
    growth = read_growth(engine) if own_loads else {}

    engine.load(script.commands, script.origins)
    is_positive_sequence = engine.answer("Get cktmodel").lower() != "multiphase"
    bands = {} if own_loads else written_bands(engine)
    circuit = _prepare(engine, script, precision, operated, own_loads, asked, warnings)

    branches = extract.read_branches(engine, script.commands)
    loads = extract.read_loads(engine, circuit.multiplier)
    loads = own_nominal(engine, loads, circuit.mode, circuit.multiplier, growth) if own_loads else loads
    own_sources = extract.read_own_sources(engine)
    idled = [name for kind in _SOURCE_CONTROLS for name in extract.enabled(engine, kind)]
    idled += [source.name for source in own_sources]
    foreign = extract.read_foreign(engine)
    norton = extract.read_norton_currents(engine, [item for item in branches if item.kind == "vsource"])
    wiring = _trace(tuple(engine.node_names()), branches, [*loads, *own_sources])
    settings = _read_settings(engine, wiring, switches, warnings)

    engine.run([*_positioning(settings), "Set loadmult=1e-6"])
    levels = _read_levels(engine, script, wiring, warnings)
    stranded = ~(wiring.wired | wiring.neutral)
    misrated = find_misrated(
        engine, [*loads, *own_sources], levels.terminals, levels.no_load, stranded, levels.ungrounded
    )
    dead = {x.name: x for x in loads if not any(wiring.live[port.hot] for port in x.ports)}
    commands = [
        *circuit.commands,
        *(f"SetkVBase bus={quoted(bus)} kVLN={volts / 1000!r}" for bus, volts in levels.derived.items()),
    ]
    start = _start_of_day(circuit, settings, operated, own_loads)
    disabled_lines = tuple(extract.disabled_lines(engine))
    timetable, notes = read_timetable(
        engine,
        script,
        circuit.mode,
        [x for x in loads if x.name not in dead],
        list(filter(None, (_energised_part(source, wiring.wired) for source in own_sources))),
    )
    return Feeder(
        name=script.path.stem,
        digest=digest,
        commands=(*commands, *circuit.frozen, *_positioning(settings)),
        without_sources=tuple(f"Disable {quoted(name)}" for name in idled),
        clockwork=Clockwork(own_loads, (*commands, *start), circuit.frozen, script.shapes, circuit.delays),
        timetable=timetable,
        nodes=wiring.nodes,
        live=wiring.live,
        stranded=stranded,
        branches=tuple(branches),
        norton_a=tuple(norton),
        settings=tuple(settings),
        loads=tuple(timetable.loads),
        own_sources=tuple(timetable.own_sources),
        foreign=tuple(foreign),
        terminals=levels.terminals,
        ungrounded=frozenset(levels.ungrounded),
        coordinates={bus: place for bus, place in script.coordinates.items() if bus in levels.bases},
        as_written=replace(written, volts=np.array([written_at.get(node, 0j) for node in wiring.nodes])),
        warnings=(*warnings, *notes),
        disabled_lines=disabled_lines,
        written_bands=bands,
        is_positive_sequence=is_positive_sequence,
        misrated=tuple(misrated),
        dead_loads=tuple(dead.values()),
        frequency_hz=float(engine.dss.Solution.Frequency()),
    )


def _mend(engine: Engine, script: Script, warnings: list[str]) -> Script:
    """Loads the model, less what OpenDSS cannot solve."""
    engine.load(script.commands, script.origins)
    if not engine.dss.Basic.NumCircuits():
        raise InputError(
            f"{script.path} defines no circuit. Give the master file, the one with 'New Circuit'."
        )
    check_sound(engine, str(script.path))
    mends, notes = drop_opened(engine)
    engine.run(mends)
    warnings += notes
    return replace(script, commands=(*script.commands, *mends))


def _prepare(
    engine: Engine,
    script: Script,
    precision: str,
    operated: Sequence[str],
    own_loads: bool,
    asked: Mode | None,
    warnings: list[str],
) -> _Circuit:
    """Turns the freshly loaded model into the one that is simulated, and solves it."""
    multiplier, is_timed = engine.dss.Solution.LoadMult(), own_loads and is_time_driven(engine)
    year = engine.dss.Solution.Year() if own_loads else 0
    mode, notes = choose_mode(engine, script, asked)
    preparation, changes = prepare(engine, own_loads)
    commands, frozen = (*script.commands, precision, *preparation), list[str]()
    warnings += [*notes, *changes]
    engine.run([precision, *preparation, f"Set loadmult={multiplier!r}"])
    if any(name for kind in PROTECTION for name in extract.enabled(engine, kind)):
        frozen, notes = freeze_protection(engine, script.shapes, mode)
        frozen = [*frozen, *operated]
        warnings += notes
        engine.load([*commands, *frozen, f"Set loadmult={multiplier!r}"])
    delays = tuple(read_delays(engine))
    if engine.solve(advance=True) == "diverged":
        # Loads that no longer turn into impedances may be too heavy, though a lighter day is not.
        engine.load([*commands, *frozen, "Set loadmult=1e-6"])
        engine.solve()
    return _Circuit(commands, tuple(frozen), delays, mode, multiplier, year, is_timed)


def _trace(nodes: tuple[str, ...], branches: list[Branch], shunts: Sequence[Shunt]) -> _Wiring:
    wired, live = topology.reached_nodes(len(nodes), branches, shunts)
    return _Wiring(nodes, branches, wired, live, topology.neutral_nodes(nodes, branches, shunts))


def _read_settings(
    engine: Engine, wiring: _Wiring, switches: Sequence[str], warnings: list[str]
) -> Sequence[Setting]:
    fed = [item for item in wiring.branches if wiring.wired[item.nodes[item.nodes >= 0]].any()]
    settings = read_settings(engine, fed, switches)
    if moved := [item.name for item in settings if not _is_at_a_position(item)]:
        warnings.append(
            f"The file leaves {some(moved, 'tap or capacitor', 'taps or capacitors')} "
            "off every regular position; a simulation starts from the nearest."
        )
    return settings


def _read_levels(engine: Engine, script: Script, wiring: _Wiring, warnings: list[str]) -> _Levels:
    """The voltage base of each bus and where its voltage is measured. The loads must be off."""
    # A faulted phase still has a voltage limit, so it must not pass for a dead one.
    engine.run([f"Edit {quoted(item.name)} r=1e9" for item in wiring.branches if item.kind == "fault"])
    engine.solve(controls=False)
    no_load = np.where(wiring.live, np.nan_to_num(engine.volts()), 0)
    zones = topology.find_zones([bus.lower() for bus in engine.dss.Circuit.AllBusNames()], wiring.branches)
    bases, derived = read_bases(engine, zones, script.commands)
    if derived:
        warnings.append(
            f"The file gives no fitting voltage base for {some(sorted(derived), 'bus', 'buses')}; "
            "the bases were derived from the source and the transformers."
        )
    ungrounded = topology.ungrounded_buses(zones, wiring.branches)
    # A feeder that is delta throughout is reported line to line throughout.
    heads = {item.buses[0] for item in wiring.branches if item.kind == "vsource"}
    line_to_line = set(bases) if ungrounded and bases.keys() - ungrounded <= heads else ungrounded
    terminals = find_terminals(wiring.nodes, no_load, bases, wiring.wired, wiring.neutral, line_to_line)
    if not terminals:
        raise InputError(
            f"{script.path}: no bus has a voltage worth the name, even with the loads off. Look for a source "
            "near 0 pu, a wrong kV, or a short circuit at the source."
        )
    return _Levels(bases, derived, ungrounded, tuple(terminals), no_load)


def _start_of_day(
    circuit: _Circuit, settings: Sequence[Setting], operated: Sequence[str], own_loads: bool
) -> list[str]:
    # Setting the mode resets the controls, as it does for a user of plain OpenDSS.
    start = [f"Set loadmult={circuit.multiplier!r} year={circuit.year} mode={circuit.mode}"]
    if not own_loads:
        return [*start, *circuit.frozen, *_positioning(settings)]
    moved = [*_positioning([item for item in settings if not _is_at_a_position(item)]), *operated]
    if not circuit.is_timed:
        return [*start, *moved]
    # Unless it is frozen again, a switch would wait out its delay in a topology that we do not hold.
    return [*start, "Set controlmode=time", *moved, *circuit.frozen]


def _positioning(settings: Sequence[Setting]) -> list[str]:
    return [command for item in settings for command in item.commands(item.initial)]


def _is_at_a_position(setting: Setting) -> bool:
    expected = setting.admittances[setting.initial - setting.lowest]
    gap = np.abs(expected - setting.branch.admittance).max()
    return bool(gap <= 1e-5 * np.abs(setting.admittances).max())


def _energised_part(source: Shunt, wired: Bools) -> Shunt | None:
    """A source gives nothing into a dead phase."""
    ports = tuple(port for port in source.ports if wired[port.hot])
    share = len(ports) / len(source.ports)
    if not ports:
        return None
    limits = source.var_limits_kvar[0] * share, source.var_limits_kvar[1] * share
    return replace(
        source,
        ports=ports,
        kva=source.kva * share,
        rating_kva=source.rating_kva * share,
        var_limits_kvar=limits,
    )
