"""The scenario's feeder, with the tap changer and the capacitors that the scenario adds to it."""

from collections.abc import Iterator

from feeders.elements import Terminal, quoted
from feeders.errors import InputError
from feeders.feeder import Feeder, load_feeder
from scenarios.device_tables import Capacitor, TapChanger
from scenarios.schema import Scenario

_UPSTREAM = "cosim_source"


def equipped_feeder(scenario: Scenario) -> Feeder:
    plain, additions = load_feeder(scenario.feeder), dict[str, str]()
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
    if not additions:
        return plain
    return load_feeder(scenario.feeder, additions, {_UPSTREAM: plain.sources[0].buses[0]})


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
    numbers = dict.fromkeys(number for item in terminals for number in item.name.split(".")[1:])
    kv = first.base_v / 1000 * (3**0.5 if phases > 1 and not delta else 1)
    yield (
        f"New Capacitor.{bank.name} bus1={quoted('.'.join([first.bus, *numbers]))} phases={phases} "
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
