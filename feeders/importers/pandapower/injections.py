"""What stands at one bus: external grids, loads, generators, storage, shunts and wards."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

from feeders.errors import InputError
from feeders.importers.grid import THREE_PHASES, Battery, Bus, Generator, Line, Load, Shunt, Source
from feeders.importers.pandapower.profiles import Profiles
from feeders.importers.pandapower.reading import Reading
from feeders.importers.pandapower.tables import Row

_VOLTAGE_FACTOR = 1.1  # IEC 60909's c, which pandapower applies to a short-circuit power
_MOST_STEPS = 100  # of a bank; one with more is fixed where it stands
_IS_PV = re.compile(r"(?i)(?<![a-z])pv(?![a-z])|solar|photovolt")
_NO_HOMES = re.compile(r"[GL]\d-|(?:Air|Soil|HLS|APLS)_")
"""SimBench's profiles of businesses, farms, heat pumps and chargers."""
_ENDLESS = "Storage with no capacity, or with no room for its power, keeps that power all day: {}."
_SCHEDULED = "As in SimBench, storage follows its profile whatever energy it holds: {}."


def add_injections(reading: Reading) -> None:
    grid, profiles = reading.grid, Profiles(reading)
    for row in reading.in_service("load"):
        grid.loads.append(_load(reading, row, profiles))
    for row in reading.in_service("asymmetric_load"):
        grid.loads += [Load(*part) for part in _phases(row, reading.bus(row))]
    for row in reading.in_service("motor"):
        kw = 1000 * row.number("pn_mech_mw") * row.number("loading_percent", 100) * row.number("scaling", 1)
        kw /= row.positive("efficiency_percent", 100)
        if (factor := row.positive("cos_phi")) > 1:
            raise row.wrong("cos_phi", "at most 1")
        kva = complex(kw, abs(kw) * math.tan(math.acos(factor)))
        grid.loads.append(Load(row.name, reading.bus(row), kva, may_be_homes=False))
    for row in reading.in_service("sgen"):
        grid.generators.append(_static_generator(reading, row, profiles))
    for row in reading.in_service("asymmetric_sgen"):
        grid.generators += [Generator(*part) for part in _phases(row, reading.bus(row))]
    for row in reading.in_service("storage"):
        grid.generators.append(_storage(reading, row, profiles))
    for row in reading.in_service("shunt"):
        grid.shunts.append(_shunt(reading, row))
    for table in ("ward", "xward"):
        for row in reading.in_service(table):
            _add_ward(reading, row)
    for row in reading.in_service("ext_grid"):
        _add_source(reading, row)
    for row in reading.in_service("gen"):
        if row.flag("slack"):
            _add_source(reading, row)
            continue
        kw, profile = 1000 * row.number("p_mw") * row.number("scaling", 1), profiles.of(row, has_vars=True)
        grid.generators.append(
            Generator(row.name, reading.bus(row), kw, profile=profile, held_pu=row.positive("vm_pu"))
        )
    for row in reading.in_service("dcline"):
        _add_dc_line(reading, row)


def _power(row: Row, phase: str = "") -> complex:
    mva = complex(row.number(f"p{phase}_mw", 0 if phase else None), row.number(f"q{phase}_mvar", 0))
    return 1000 * mva * row.number("scaling", 1)


def _load(reading: Reading, row: Row, profiles: Profiles) -> Load:
    follows = reading.options.flag("voltage_depend_loads", True)
    z_p, i_p, z_q, i_q = (
        follows * row.number(f"const_{x}_percent", 0) / 100 for x in ("z_p", "i_p", "z_q", "i_q")
    )
    return Load(
        row.name,
        reading.bus(row),
        _power(row),
        is_delta=row.text("type") == "delta",
        shares=((z_p, i_p), (z_q, i_q)),
        profile=profiles.of(row, has_vars=True),
        may_be_homes=not _NO_HOMES.match(row.text("profile")),
    )


def _phases(row: Row, bus: str) -> Iterator[tuple[str, str, complex, tuple[int, ...], bool]]:
    """The name, bus, power, nodes and connection of each part. In delta, phase a lies from a to b."""
    powers, is_delta = [_power(row, f"_{phase}") for phase in "abc"], row.text("type") == "delta"
    if len(set(powers)) == 1:
        yield row.name, bus, sum(powers), THREE_PHASES, is_delta
        return
    for node, phase, kva in zip(THREE_PHASES, "abc", powers, strict=True):
        if kva:
            name = row.name if powers.count(0) == 2 else f"{row.name}_{phase}"
            yield name, bus, kva, (node, node % 3 + 1) if is_delta else (node,), is_delta


def _static_generator(reading: Reading, row: Row, profiles: Profiles) -> Generator:
    kva, written_kw = _power(row), 1000 * row.number("p_mw")
    is_pv = _IS_PV.search(row.text("type")) and written_kw > 0 and kva.real >= 0
    return Generator(
        row.name,
        reading.bus(row),
        kva,
        is_delta=row.text("type") == "delta",
        profile=profiles.of(row, has_vars=bool(kva.imag) and not is_pv),
        rating_kva=1000 * row.number("sn_mva", 0),
        panel_kw=written_kw if is_pv else None,
    )


def _storage(reading: Reading, row: Row, profiles: Profiles) -> Generator:
    kva, rating_kva = -_power(row), 1000 * row.number("sn_mva", 0)
    unit = Generator(row.name, reading.bus(row), kva, profile=profiles.of(row, bool(kva.imag)))
    kwh, reserve_kwh = (1000 * (row.optional(f"{x}_e_mwh") or 0) for x in ("max", "min"))
    percent = row.optional("soc_percent")
    stored_kwh = (kwh + reserve_kwh) / 2 if percent is None else kwh * percent / 100
    has_room = stored_kwh > reserve_kwh if kva.real > 0 else stored_kwh < kwh or not kva.real
    if unit.profile or not (0 < kwh < math.inf and has_room):
        reading.grid.notes.add(_SCHEDULED if unit.profile else _ENDLESS, row.name)
        return unit
    if percent is None:
        reading.grid.notes.add("Storage with no soc_percent starts half full: {}.", row.name)
    battery = Battery(max(abs(kva.real), rating_kva) or kwh, kwh, min(stored_kwh, kwh), reserve_kwh)
    return replace(unit, rating_kva=rating_kva, battery=battery)


def _shunt(reading: Reading, row: Row) -> Shunt:
    bus, step, rated = reading.bus(row), row.number("step", 1), row
    steps = max(row.number("max_step", 1), step, 1)
    if row.flag("step_dependency_table"):
        rated, step, steps = reading.characteristic(row, "step"), 1, 1
    siemens = (
        rated.pair("p_mw", "q_mvar", 0).conjugate() / row.positive("vn_kv", reading.grid.buses[bus].kv) ** 2
    )
    if step % 1 or step < 0 or steps > _MOST_STEPS:
        siemens, step, steps = siemens * step, 1, 1
    return Shunt(row.name, bus, siemens, siemens, True, int(steps), int(step))


def _add_ward(reading: Reading, row: Row) -> None:
    grid, bus = reading.grid, reading.bus(row)
    grid.loads.append(Load(row.name, bus, 1000 * row.pair("ps_mw", "qs_mvar", 0), may_be_homes=False))
    siemens = row.pair("pz_mw", "qz_mvar", 0).conjugate() / grid.buses[bus].kv ** 2
    grid.shunts.append(Shunt(row.name, bus, siemens, siemens))
    if row.table == "xward":
        inner = f"xward{row.index}"
        grid.buses[inner] = Bus(grid.buses[bus].kv, f"the inner bus of {row}")
        grid.lines.append(Line(inner, (bus, inner), row.pair("r_ohm", "x_ohm")))
        grid.generators.append(Generator(inner, inner, 0j, held_pu=row.positive("vm_pu")))


def _add_source(reading: Reading, row: Row) -> None:
    grid, bus = reading.grid, reading.bus(row)
    source = Source(row.name, bus, row.positive("vm_pu", 1), row.number("va_degree", 0) * reading.has_angles)
    if twin := next((x for x in grid.sources if x.bus == bus), None):
        if (twin.pu, twin.degrees) != (source.pu, source.degrees):
            raise InputError(f"{row} holds bus {bus} at another voltage than {twin.name} does.")
        return
    # As in runpp_3ph, which keeps the positive sequence stiff.
    if not grid.is_balanced and 0 < (row.optional("s_sc_max_mva") or 0) < math.inf:
        ratio = row.number("rx_max", 0)
        ohm = _VOLTAGE_FACTOR * grid.buses[bus].kv ** 2 / row.number("s_sc_max_mva") / math.hypot(ratio, 1)
        zero_ohm = ohm * row.number("x0x_max", 1) * complex(row.number("r0x0_max", ratio), 1)
        source = replace(source, negative_ohm=ohm * complex(ratio, 1), zero_ohm=zero_ohm)
    grid.sources.append(source)


def _add_dc_line(reading: Reading, row: Row) -> None:
    sent_kw = 1000 * abs(row.number("p_mw"))
    received_kw = sent_kw * (1 - row.number("loss_percent", 0) / 100) - 1000 * row.number("loss_mw", 0)
    sides = ("from", "to") if row.number("p_mw") > 0 else ("to", "from")
    for side, kw in zip(sides, (-sent_kw, received_kw), strict=True):
        bus, held_pu = reading.bus(row, f"{side}_bus"), row.positive(f"vm_{side}_pu")
        reading.grid.generators.append(Generator(f"{row.name}_{side}", bus, kw, held_pu=held_pu))
