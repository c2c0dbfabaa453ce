"""A feeder, read once from its OpenDSS files into plain records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from feeders import extract, topology
from feeders.bases import read_bases
from feeders.catalogue import locate_feeder
from feeders.clockwork import PROTECTION, Clockwork, freeze_protection, read_delays
from feeders.elements import Branch, Setting, Shunt, Terminal, quoted
from feeders.engine import Engine, open_engine
from feeders.errors import InputError, JobError, some, suggest
from feeders.extract_timetable import choose_mode, own_nominal, read_growth, read_timetable
from feeders.ports import Bools, Complexes, Floats
from feeders.preparation import drop_opened, is_time_driven, prepare, written_bands
from feeders.script import Script, read_script
from feeders.settings import read_settings
from feeders.terminals import find_terminals
from feeders.timetable import Mode, Timetable

MAX_NODES = 200_000
_SOURCE_CONTROLS = ("invcontrol", "expcontrol", "storagecontroller", "gendispatcher")
_PRECISIONS = ((1e-8, 200), (1e-6, 2000), (1e-4, 2000))
"""Tolerances and iteration counts, tried in turn. The last tolerance is OpenDSS's own default."""


@dataclass(frozen=True)
class Snapshot:
    """The solution of the file as it is written."""

    volts: Complexes
    substation_kw: float
    losses_kw: float
    settled: bool


@dataclass(frozen=True, eq=False)
class Feeder:
    name: str
    digest: str
    """Changes with the model's own files, shapes included."""
    commands: tuple[str, ...]
    """Builds the circuit in OpenDSS, ready for snapshots."""
    without_sources: tuple[str, ...]
    """Takes the `own_sources` and their controls out of that circuit."""
    clockwork: Clockwork
    timetable: Timetable
    nodes: tuple[str, ...]
    live: Bools
    """By node: whether it can have a voltage at all."""
    stranded: Bools
    """By node: no conductor or winding holds its voltage, as on an open phase or at a free star point."""
    branches: tuple[Branch, ...]
    norton_a: tuple[Complexes, ...]
    """Short-circuit current of each of `sources`, by conductor."""
    settings: tuple[Setting, ...]
    loads: tuple[Shunt, ...]
    own_sources: tuple[Shunt, ...]
    foreign: tuple[str, ...]
    """Other elements that draw or give power, which only OpenDSS can solve."""
    terminals: tuple[Terminal, ...]
    ungrounded: frozenset[str]
    coordinates: dict[str, tuple[float, float]]
    as_written: Snapshot
    warnings: tuple[str, ...]
    disabled_lines: tuple[str, ...]
    written_bands: Mapping[str, tuple[float, float]]
    """By load, the `vminpu` and `vmaxpu` of the file, where we have widened them."""
    is_positive_sequence: bool

    @cached_property
    def sources(self) -> tuple[Branch, ...]:
        return tuple(branch for branch in self.branches if branch.kind == "vsource")

    @cached_property
    def buses(self) -> dict[str, tuple[Terminal, ...]]:
        """The terminals of each live bus."""
        buses: dict[str, tuple[Terminal, ...]] = {}
        for terminal in self.terminals:
            buses[terminal.bus] = (*buses.get(terminal.bus, ()), terminal)
        return buses

    @cached_property
    def base_kva(self) -> float:
        """The nameplate of the transformers at the source or, with none, the total load."""
        head = self.sources[0].buses[0]
        base_v = self.buses[head][0].base_v / (3**0.5 if self.buses[head][0].name.count(".") == 2 else 1)
        at_head = [branch for branch in self.branches if branch.nameplate_a and branch.buses[0] == head]
        nameplate = sum((branch.nameplate_a or 0) * branch.phases * base_v / 1000 for branch in at_head)
        return round(nameplate or abs(sum(load.kva for load in self.loads)) or 1000.0, 3)

    def terminals_at(self, place: str) -> tuple[Terminal, ...]:
        """The terminals of a bus ("671"), or of some of its phases ("671.1.3")."""
        bus, *numbers = place.lower().split(".")
        if bus not in self.buses:
            if any(node.startswith(f"{bus}.") for node in self.nodes):
                raise InputError(f"Bus {bus!r} of feeder {self.name} is de-energised.")
            raise InputError(f"Feeder {self.name} has no bus {bus!r}. {suggest(bus, self.buses)}")
        terminals = self.buses[bus]
        if not numbers:
            return terminals
        chosen = tuple(item for item in terminals if set(item.name.split(".")[1:]) <= set(numbers))
        if {number for item in chosen for number in item.name.split(".")[1:]} != set(numbers):
            names = ", ".join(item.name for item in terminals)
            raise InputError(f"Bus {bus!r} has no connection {place!r}. It has {names}.")
        return chosen

    def voltage_pu(self, volts: Complexes) -> Floats:
        """The magnitude at each terminal, from one set of node voltages."""
        padded = np.append(volts, 0)
        return np.array(
            [abs(padded[item.plus] - padded[item.minus]) / item.base_v for item in self.terminals]
        )


def load_feeder(
    feeder: str | Path,
    additions: Mapping[str, str] | None = None,
    beside: Mapping[str, str] | None = None,
    switches: Sequence[str] = (),
    own_loads: bool = False,
    mode: Mode | None = None,
) -> Feeder:
    """Read a bundled feeder, by name, or an OpenDSS master file.

    `additions` are further commands, each with its origin. `beside` draws new buses at old ones.
    `switches` are the lines that may be opened and closed. With `own_loads` the loads will follow their own
    shapes, and are left as written. `mode` says which shapes count, where the model has both kinds.
    """
    script, more = read_script(locate_feeder(feeder)), additions or {}
    digest = script.digest
    if more:
        known = script.coordinates
        script = replace(
            script,
            commands=(*script.commands, *more),
            origins=(*script.origins, *more.values()),
            coordinates=known | {new: known[old] for new, old in (beside or {}).items() if old in known},
        )
    operated = tuple(command for command in more if command.startswith(("Open ", "Close ")))
    return _build(script, digest, tuple(switches), operated, own_loads, mode)


@lru_cache(maxsize=8)  # keyed on the text, so an edited file is read again
def _build(
    script: Script,
    digest: str,
    switches: tuple[str, ...],
    operated: tuple[str, ...],
    own_loads: bool,
    mode: Mode | None,
) -> Feeder:
    with open_engine() as engine:
        return _read(engine, script, digest, switches, operated, own_loads, mode)


def _read(
    engine: Engine,
    script: Script,
    digest: str,
    switches: Sequence[str],
    operated: Sequence[str],
    own_loads: bool,
    asked: Mode | None,
) -> Feeder:
    engine.load(script.commands, script.origins)
    if not engine.dss.Basic.NumCircuits():
        raise InputError(
            f"{script.path} defines no circuit. Give the master file, the one with 'New Circuit'."
        )
    mends, notes = drop_opened(engine)
    engine.run(mends)
    script, warnings = replace(script, commands=(*script.commands, *mends)), [*script.warnings, *notes]
    written, precision = _solve_as_written(engine, script, warnings)
    written_at = dict(zip(engine.node_names(), written.volts, strict=True))
    growth = read_growth(engine) if own_loads else {}

    engine.load(script.commands, script.origins)
    multiplier, timed = engine.dss.Solution.LoadMult(), own_loads and is_time_driven(engine)
    year = engine.dss.Solution.Year() if own_loads else 0
    is_positive_sequence = engine.answer("Get cktmodel").lower() != "multiphase"
    bands = {} if own_loads else written_bands(engine)
    mode, notes = choose_mode(engine, script, asked)
    preparation, changes = prepare(engine, own_loads)
    commands, frozen = [*script.commands, precision, *preparation], list[str]()
    warnings += [*notes, *changes]
    engine.run([precision, *preparation, f"Set loadmult={multiplier!r}"])
    if any(name for kind in PROTECTION for name in extract.enabled(engine, kind)):
        frozen, notes = freeze_protection(engine, script.shapes, mode)
        frozen, warnings = [*frozen, *operated], [*warnings, *notes]
        engine.load([*commands, *frozen, f"Set loadmult={multiplier!r}"])
    delays = read_delays(engine)
    if engine.solve(advance=True) == "diverged":
        # Loads that no longer turn into impedances may be too heavy, though a lighter day is not.
        engine.load([*commands, *frozen, "Set loadmult=1e-6"])
        engine.solve()
    nodes = tuple(engine.node_names())
    branches = extract.read_branches(engine, script.commands)
    loads = extract.read_loads(engine, multiplier)
    loads = own_nominal(engine, loads, mode, multiplier, growth) if own_loads else loads
    own_sources = extract.read_own_sources(engine)
    idled = [name for kind in _SOURCE_CONTROLS for name in extract.enabled(engine, kind)]
    idled += [source.name for source in own_sources]
    foreign = extract.read_foreign(engine)
    norton = extract.read_norton_currents(engine, [item for item in branches if item.kind == "vsource"])
    wired, live = topology.reached_nodes(len(nodes), branches, [*loads, *own_sources])
    neutral = topology.neutral_nodes(nodes, branches, [*loads, *own_sources])
    stranded = ~(wired | neutral)

    fed = [item for item in branches if wired[item.nodes[item.nodes >= 0]].any()]
    settings = read_settings(engine, fed, switches)
    initial = [command for item in settings for command in item.commands(item.initial)]
    if moved := [item for item in settings if not _is_at_a_position(item)]:
        warnings.append(
            f"The file leaves {some([x.name for x in moved], 'tap or capacitor', 'taps or capacitors')} "
            "off every regular position; a simulation starts from the nearest."
        )

    engine.run([*initial, "Set loadmult=1e-6"])
    engine.solve(controls=False)
    no_load = np.where(live, np.nan_to_num(engine.volts()), 0)
    zones = topology.find_zones([bus.lower() for bus in engine.dss.Circuit.AllBusNames()], branches)
    bases, derived = read_bases(engine, zones)
    if derived:
        warnings.append(
            f"The file gives no fitting voltage base for {some(sorted(derived), 'bus', 'buses')}; "
            "the bases were derived from the source and the transformers."
        )
    ungrounded = topology.ungrounded_buses(zones, branches)
    # A feeder that is delta throughout is reported line to line throughout.
    all_delta = ungrounded and bases.keys() - ungrounded <= {
        x.buses[0] for x in branches if x.kind == "vsource"
    }

    commands += [f"SetkVBase bus={quoted(bus)} kVLN={volts / 1000!r}" for bus, volts in derived.items()]
    # Setting the mode resets the controls, as it does for a user of plain OpenDSS.
    start = [f"Set loadmult={multiplier!r} year={year} mode={mode}", *["Set controlmode=time"] * timed]
    if own_loads:
        start += [*(command for item in moved for command in item.commands(item.initial)), *operated]
        start += frozen * timed  # or a switch would wait out its delay, in a topology that we do not hold
    else:
        start += [*frozen, *initial]
    disabled_lines = tuple(extract.disabled_lines(engine))
    timetable, notes = read_timetable(
        engine,
        script,
        mode,
        [x for x in loads if any(live[port.hot] for port in x.ports)],
        list(filter(None, (_energised_part(source, wired) for source in own_sources))),
    )

    return Feeder(
        name=script.path.stem,
        digest=digest,
        commands=(*commands, *frozen, *initial),
        without_sources=tuple(f"Disable {quoted(name)}" for name in idled),
        clockwork=Clockwork(own_loads, (*commands, *start), tuple(frozen), script.shapes, tuple(delays)),
        timetable=timetable,
        nodes=nodes,
        live=live,
        stranded=stranded,
        branches=tuple(branches),
        norton_a=tuple(norton),
        settings=tuple(settings),
        loads=tuple(timetable.loads),
        own_sources=tuple(timetable.own_sources),
        foreign=tuple(foreign),
        terminals=tuple(
            find_terminals(nodes, no_load, bases, wired, neutral, set(bases) if all_delta else ungrounded)
        ),
        ungrounded=frozenset(ungrounded),
        coordinates={bus: place for bus, place in script.coordinates.items() if bus in bases},
        as_written=replace(written, volts=np.array([written_at.get(node, 0j) for node in nodes])),
        warnings=(*warnings, *notes),
        disabled_lines=disabled_lines,
        written_bands=bands,
        is_positive_sequence=is_positive_sequence,
    )


def _solve_as_written(engine: Engine, script: Script, warnings: list[str]) -> tuple[Snapshot, str]:
    """The loaded circuit's solution, and the command that sets the best precision which has one."""
    dss = engine.dss
    for tolerance, iterations in _PRECISIONS:
        patience = max(dss.Solution.MaxControlIterations(), 100)
        precision = f"Set tolerance={tolerance} maxiterations={iterations} maxcontroliter={patience}"
        engine.run(["MakeBusList", precision])
        if (count := dss.Circuit.NumNodes()) > MAX_NODES:
            raise InputError(f"{script.path} has {count:,} nodes; the limit is {MAX_NODES:,}.")
        status = engine.solve(advance=True)
        if status != "diverged" and np.isfinite(engine.volts()).all():
            break
        engine.load(script.commands, script.origins)
    else:
        raise JobError(
            f"The power flow of {script.path} does not converge as the file is written. Look for a load "
            "that is too heavy for its line, or a wrong kV, length or unit."
        )
    if tolerance != _PRECISIONS[0][0]:
        warnings.append(
            f"The power flow converges badly, so every step is solved to {tolerance:g} pu only. Look for a "
            "load near collapse, or a neutral or star point that nothing holds."
        )
    substation_kw = -sum(extract.drawn_kva(engine, name).real for name in extract.enabled(engine, "vsource"))
    losses_kw = float(dss.Circuit.Losses()[0]) / 1000
    return Snapshot(engine.volts(), substation_kw, losses_kw, status == "converged"), precision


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
    return replace(source, ports=ports, kva=source.kva * share, rating_kva=source.rating_kva * share)
