"""A feeder, read once from its OpenDSS files into plain records."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from feeders import extract, topology
from feeders.bases import read_bases
from feeders.catalogue import locate_feeder
from feeders.elements import Branch, Setting, Shunt, Terminal, quoted
from feeders.engine import PRECISION, Engine, open_engine
from feeders.errors import InputError, JobError, some, suggest
from feeders.ports import GROUND, Bools, Complexes, Floats
from feeders.script import Script, read_script

MAX_NODES = 200_000
MODEL_BAND_PU = (0.7, 1.3)
"""In a simulation a feeder's load keeps its own model over at least this range of voltage."""

_PROTECTION = ("fuse", "relay", "recloser", "swtcontrol")
_DISPATCHERS = ("storage", "storagecontroller", "gendispatcher")
_FOREIGN = ("isource", "indmach012", "vccs", "upfc", "vsconverter", "gicline", "gictransformer")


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
    commands: tuple[str, ...]
    """Builds the circuit in OpenDSS, ready to be simulated."""
    nodes: tuple[str, ...]
    live: Bools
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
        base_v = self.buses[head][0].base_v / (3**0.5 if head in self.ungrounded else 1)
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


def load_feeder(feeder: str | Path) -> Feeder:
    """Read a bundled feeder, by name, or an OpenDSS master file."""
    script = read_script(locate_feeder(feeder))
    coordinates = tuple(script.coordinates.items())
    return _build(script.path, script.commands, script.origins, coordinates, script.warnings)


@lru_cache(maxsize=8)  # keyed on the text, so an edited file is read again
def _build(
    path: Path,
    commands: tuple[str, ...],
    origins: tuple[str, ...],
    coordinates: tuple[tuple[str, tuple[float, float]], ...],
    warnings: tuple[str, ...],
) -> Feeder:
    with open_engine() as engine:
        return _read(engine, Script(path, commands, origins, dict(coordinates), warnings))


def _read(engine: Engine, script: Script) -> Feeder:
    written = _solve_as_written(engine, script)
    written_at = dict(zip(engine.node_names(), written.volts, strict=True))
    warnings = list(script.warnings)
    multiplier = engine.dss.Solution.LoadMult()
    if multiplier != 1:
        warnings.append(
            f"The file sets loadmult={multiplier:g}: its loads are scaled by it, our devices are not."
        )

    engine.load(script.commands, script.origins)
    preparation = _preparation(engine, warnings)
    engine.run(preparation)
    engine.run([f"Set loadmult={multiplier!r}"])
    if engine.solve() == "diverged":
        # Loads that no longer turn into impedances may be too heavy, though a lighter day is not.
        engine.load([*script.commands, *preparation, "Set loadmult=0"])
        engine.solve()
    nodes = tuple(engine.node_names())
    branches = extract.read_branches(engine, script.commands)
    loads = extract.read_loads(engine, multiplier)
    own_sources = extract.read_own_sources(engine)
    foreign = tuple(name for kind in _FOREIGN for name in extract.enabled(engine, kind))
    norton = extract.read_norton_currents(engine, [item for item in branches if item.kind == "vsource"])
    settings = extract.read_settings(engine, branches)
    initial = [command for item in settings for command in item.commands(item.initial)]

    engine.run([*initial, "Set loadmult=1e-6"])
    engine.solve(controls=False)
    live = topology.live_nodes(len(nodes), branches, [*loads, *own_sources])
    no_load = np.where(live, np.nan_to_num(engine.volts()), 0)
    bases, derived = read_bases(engine)
    if derived:
        warnings.append(
            f"The file gives no fitting voltage base for {some(sorted(derived), 'bus', 'buses')}; "
            "the bases were derived from the source and the transformers."
        )
    ungrounded = topology.ungrounded_buses(list(bases), branches)

    def is_live(shunt: Shunt) -> bool:
        return all(live[port.plus] or port.plus == GROUND for port in shunt.ports)

    return Feeder(
        name=script.path.stem,
        commands=(
            *script.commands,
            *preparation,
            *(f"SetkVBase bus={quoted(bus)} kVLN={volts / 1000!r}" for bus, volts in derived.items()),
            *initial,
        ),
        nodes=nodes,
        live=live,
        branches=tuple(branches),
        norton_a=tuple(norton),
        settings=tuple(settings),
        loads=tuple(filter(is_live, loads)),
        own_sources=tuple(filter(is_live, own_sources)),
        foreign=foreign,
        terminals=tuple(topology.find_terminals(nodes, no_load, bases, ungrounded)),
        ungrounded=frozenset(ungrounded),
        coordinates={bus: place for bus, place in script.coordinates.items() if bus in bases},
        as_written=Snapshot(
            np.array([written_at.get(node, 0j) for node in nodes]),
            written.substation_kw,
            written.losses_kw,
            written.settled,
        ),
        warnings=tuple(warnings),
    )


def _solve_as_written(engine: Engine, script: Script) -> Snapshot:
    dss = engine.dss
    engine.load(script.commands, script.origins)
    if not dss.Basic.NumCircuits():
        raise InputError(
            f"{script.path} defines no circuit. Give the master file, the one with 'New Circuit'."
        )
    engine.run(["MakeBusList", PRECISION, _patience(engine)])
    if dss.Circuit.NumNodes() > MAX_NODES:
        raise InputError(f"{script.path} has {dss.Circuit.NumNodes():,} nodes; the limit is {MAX_NODES:,}.")
    status = engine.solve()
    if status == "diverged" or not np.isfinite(engine.volts()).all():
        raise JobError(
            f"The power flow of {script.path} does not converge as the file is written. Look for a load "
            "that is too heavy for its line, or a wrong kV, length or unit."
        )
    substation_kw = -sum(extract.drawn_kva(engine, name).real for name in extract.enabled(engine, "vsource"))
    return Snapshot(engine.volts(), substation_kw, dss.Circuit.Losses()[0] / 1000, status == "converged")


def _patience(engine: Engine) -> str:
    return f"Set maxcontroliter={max(engine.dss.Solution.MaxControlIterations(), 100)}"


def _preparation(engine: Engine, warnings: list[str]) -> list[str]:
    """Commands that reset all that a simulation relies on."""
    dss, (low, high) = engine.dss, MODEL_BAND_PU
    commands = [PRECISION, _patience(engine), "Set loadmult=1 loadmodel=powerflow algorithm=normal"]
    if dss.Solution.Year():
        warnings.append(f"The file sets year={dss.Solution.Year()}; a simulation leaves load growth out.")
        commands.append("Set year=0")
    if dss.Solution.ControlMode() > 0:  # the timed modes never act in a snapshot
        commands.append("Set controlmode=static")
    for kind in ("load", "pvsystem", "generator"):
        for name in extract.enabled(engine, kind):
            read = dss.Properties.Value
            edit = f"vminpu={min(float(read('vminpu')), low)} vmaxpu={max(float(read('vmaxpu')), high)}"
            if kind == "load" and read("model") in ("6", "7"):
                edit += f" model={1 if read('model') == '6' else 3}"
            commands.append(f"Edit {quoted(name)} {edit}")
    for kinds, consequence in (
        (_PROTECTION, "never operate in a simulation"),
        (_DISPATCHERS, "stay idle in a simulation, which has no schedule for them"),
    ):
        if names := [name for kind in kinds for name in extract.enabled(engine, kind)]:
            warnings.append(f"The feeder's own {some(names, 'element')} {consequence}.")
            commands += [_idle(name) for name in names]
    return commands


def _idle(element: str) -> str:
    if element.startswith("storage."):  # it stays, since an inverter control may name it
        return f"Edit {quoted(element)} dispmode=external %idlingkw=0 kw=0 kvar=0 state=idling"
    return f"Disable {quoted(element)}"
