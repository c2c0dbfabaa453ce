"""The scenario's feeder, with the tap changer, capacitors and switches that the scenario adds to it."""

from collections.abc import Iterator
from functools import partial

from feeders.errors import InputError, some, suggest
from feeders.feeder import Feeder, load_feeder
from feeders.model.elements import Terminal, quoted
from scenarios.schema.day_tables import OWN
from scenarios.schema.grid_tables import EVERY_LINE, Capacitor, Switch, TapChanger
from scenarios.schema.scenario import Scenario

_UPSTREAM = "cosim_source"


def equipped_feeder(scenario: Scenario) -> Feeder:
    read = partial(
        load_feeder, scenario.feeder, own_loads=scenario.load.profile == OWN, mode=scenario.load.mode
    )
    plain, additions = read(), dict[str, str]()
    taken = {branch.name.partition(".")[2] for branch in plain.branches if branch.kind != "line"}
    parts: list[tuple[str, TapChanger | Capacitor]] = [
        (f"capacitor.{index}", item) for index, item in enumerate(scenario.capacitor)
    ]
    parts += [("tap_changer", scenario.tap_changer)] if scenario.tap_changer else []
    for key, item in parts:
        try:
            if item.name in taken:
                raise InputError(f"the name {item.name!r} is taken; give another.")
            commands = _capacitor(plain, item) if isinstance(item, Capacitor) else _tap_changer(plain, item)
            additions |= dict.fromkeys(commands, f"{scenario.name}: {key}")
        except InputError as error:
            raise InputError(f"{scenario.name}: {key}: {error}") from None
        taken.add(item.name)
    switches: list[str] = []
    for index, switch in enumerate(scenario.switch):
        origin = f"{scenario.name}: switch.{index}"
        try:
            for name, lines in _switch(plain, switch):
                if name in switches:
                    raise InputError(f"{name!r} is a switch already.")
                switches.append(name)
                additions |= dict.fromkeys(lines, origin)
        except InputError as error:
            raise InputError(f"{origin}: {error}") from None
    if not (additions or switches):
        return plain
    beside = {_UPSTREAM: plain.sources[0].buses[0]}
    feeder = read(additions, beside, switches)
    live = {x.name for x in feeder.settings if x.kind == "switch" and feeder.live[x.branch.nodes].all()}
    if dead := [name for name in switches if name not in live]:
        raise InputError(
            f"{scenario.name}: both ends of a switch must be energised at the start, "
            f"and those of {some(dead, 'switch', 'switches')} are not."
        )
    return feeder


def two_ends(feeder: Feeder, buses: tuple[str, str]) -> tuple[tuple[Terminal, ...], tuple[Terminal, ...]]:
    """Of a tie or a converter."""
    one, other = map(feeder.terminals_at, buses)
    if one[0].bus == other[0].bus:
        raise InputError(f"both its ends are at bus {one[0].bus!r}. It needs two buses.")
    if [x.phase for x in one] != [x.phase for x in other]:
        names = " against ".join(", ".join(x.name for x in end) for end in (one, other))
        raise InputError(f'its ends have different phases: {names}. Name those that both have, as in "54.1".')
    return one, other


def _switch(feeder: Feeder, switch: Switch) -> Iterator[tuple[str, list[str]]]:
    """The name of each line that it makes a switch, and the commands for it."""
    lines = [*(x.name[5:] for x in feeder.branches if x.kind == "line"), *feeder.disabled_lines]
    if switch.line and switch.name not in (*lines, EVERY_LINE):
        raise InputError(f"the feeder has no line {switch.name!r}. {suggest(switch.name, lines)}")
    if switch.buses and switch.name in lines:
        raise InputError(f"the feeder has a line named {switch.name!r} already.")
    for name in lines if switch.name == EVERY_LINE else [switch.name]:
        element, closed = quoted(f"line.{name}"), switch.closed
        commands = [_tie(feeder, switch, switch.buses)] if switch.buses else []
        commands += [f"Edit {element} enabled=yes"] * (name in feeder.disabled_lines)
        if commands or closed is not None:
            commands += [f"{'Close' if closed else 'Open'} {element} {end}" for end in (1, 2)]
        yield name, commands


def _tie(feeder: Feeder, switch: Switch, buses: tuple[str, str]) -> str:
    ends = two_ends(feeder, buses)
    if abs(ends[0][0].base_v / ends[1][0].base_v - 1) > 0.01:
        raise InputError(f"its ends have {ends[0][0].base_v:,.0f} V and {ends[1][0].base_v:,.0f} V.")
    numbers = [_numbers(end) for end in ends]
    one, other = (quoted(".".join([end[0].bus, *x])) for end, x in zip(ends, numbers, strict=True))
    ohms = " ".join(f"r{k}={switch.r_ohm!r} x{k}={switch.x_ohm!r} c{k}=0" for k in (1, 0))
    rating = f" normamps={switch.rating_a!r}" if switch.rating_a else ""
    return f"New Line.{switch.name} bus1={one} bus2={other} phases={len(numbers[0])} {ohms} length=1{rating}"


def _numbers(terminals: tuple[Terminal, ...]) -> list[str]:
    return list(dict.fromkeys(number for item in terminals for number in item.name.split(".")[1:]))


def _is_line_to_line(terminal: Terminal) -> bool:
    return terminal.name.count(".") == 2


def _capacitor(feeder: Feeder, bank: Capacitor) -> Iterator[str]:
    terminals = feeder.terminals_at(bank.bus)
    first, phases, delta = terminals[0], len(terminals), _is_line_to_line(terminals[0])
    if delta and phases == 2:
        raise InputError(f"on bus {first.bus!r} a bank spans one pair of phases, or all three.")
    if delta and bank.steps > 1:  # OpenDSS counts each step again with every later one
        raise InputError(
            f"bus {first.bus!r} has no ground, and there a bank has one step. Add several banks."
        )
    kv = first.base_v / 1000 * (3**0.5 if phases > 1 and not delta else 1)
    place = quoted(".".join([first.bus, *_numbers(terminals)]))
    yield (
        f"New Capacitor.{bank.name} bus1={place} phases={phases} "
        f"conn={'delta' if delta else 'wye'} kv={kv!r} kvar={bank.kvar!r} numsteps={bank.steps}"
    )


def _tap_changer(feeder: Feeder, changer: TapChanger) -> Iterator[str]:
    source = feeder.sources[0]
    terminals = feeder.buses[source.buses[0]]
    if len(feeder.sources) > 1 or len(terminals) != 3:
        raise InputError("it needs a feeder with one three-phase source.")
    line_v = terminals[0].base_v * (1 if _is_line_to_line(terminals[0]) else 3**0.5)
    kv, kva, reach = line_v / 1000, feeder.base_kva, changer.steps * changer.step_pu
    yield f"Edit {quoted(source.name)} bus1={_UPSTREAM}"
    yield (
        f"New Transformer.{changer.name} phases=3 windings=2 xhl=1e-4 %loadloss=1e-6 ppm_antifloat=0 "
        f"wdg=1 bus={_UPSTREAM} conn=wye kv={kv!r} kva={kva!r} "
        f"wdg=2 bus={quoted(source.buses[0])} conn=wye kv={kv!r} kva={kva!r} "
        f"mintap={1 - reach!r} maxtap={1 + reach!r} numtaps={2 * changer.steps}"
    )
    yield (
        f"New RegControl.{changer.name} transformer={changer.name} winding=2 "
        f"vreg={120 * changer.setpoint_pu!r} band={120 * 1.5 * changer.step_pu!r} "
        f"ptratio={line_v / 3**0.5 / 120!r}"
    )
    yield "MakeBusList"
    yield f"SetkVBase bus={_UPSTREAM} kVLL={kv!r}"
