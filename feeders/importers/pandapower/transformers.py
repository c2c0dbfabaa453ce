"""Transformers of two and three windings, with pandapower's tap changers and its T equivalent."""

import cmath
import math
import re
from dataclasses import replace
from itertools import compress

from feeders.importers.grid import Bus, Transformer
from feeders.importers.pandapower.lines import allowed_share
from feeders.importers.pandapower.reading import Reading
from feeders.importers.pandapower.tables import Row

_SIDES = ("hv", "mv", "lv")
_IDLE_TAP = (
    "As in pandapower, a tap position counts only with a tap changer's type, side and step: not on {}."
)
_NO_ZERO_SEQUENCE = (
    "The loads are unbalanced, but some transformers have no zero-sequence data, or are not Dyn, Yzn or "
    "YNyn. They get an earthed wye and their positive-sequence impedance: {}."
)
_SPLINE = "Impedances that follow the tap by a spline stay at their rated values, unlike in pandapower: {}."
_STAR = (
    "A three-winding transformer is three of two windings around a further bus, whose voltage is judged: {}."
)


def add_transformers(reading: Reading) -> None:
    """After the loads, which tell whether the zero sequence matters."""
    for row in reading.in_service("trafo"):
        _add_two_windings(reading, _at_its_step(reading, row))
    for row in reading.in_service("trafo3w"):
        _add_three_windings(reading, _at_its_step(reading, row))


def _add_two_windings(reading: Reading, row: Row) -> None:
    high, low = reading.ends(row, "hv_bus", "lv_bus")
    kva, share = 1000 * row.positive("sn_mva"), allowed_share(row)
    parallel, closed = row.positive("parallel", 1), reading.closed("t", row, (high, low))
    is_rated = share != 1 or row.optional("max_loading_percent")
    unit = Transformer(
        row.name,
        (high, low),
        (row.positive("vn_hv_kv"), row.positive("vn_lv_kv")),
        kva * parallel,
        _short_circuit(row, "vk_percent", "vkr_percent"),
        lag_degrees=row.number("shift_degree", 0) * reading.has_angles,
        rating_kva=kva * parallel * share if is_rated else None,
        closed=(closed[0], closed[1]),
    )
    ahead = row.pair("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv", 0.5)
    for tap in ("tap", "tap2"):
        unit = _tapped(reading, unit, row, tap, {"hv": 0, "lv": 1}.get(row.text(f"{tap}_side")))
    unit = _with_zero_sequence(reading, unit, row)
    _add(reading, _with_core(reading, unit, _magnetising(row, kva), ahead))


def _add_three_windings(reading: Reading, row: Row) -> None:
    grid, buses = reading.grid, reading.ends(row, "hv_bus", "mv_bus", "lv_bus")
    kvas = [1000 * row.positive(f"sn_{side}_mva") for side in _SIDES]
    # Each side names a pair, hv-mv, mv-lv and lv-hv, in percent of the smaller rating of the two.
    pairs = [
        _short_circuit(row, f"vk_{side}_percent", f"vkr_{side}_percent") / min(kvas[k], kvas[(k + 1) % 3])
        for k, side in enumerate(_SIDES)
    ]
    star, closed = f"star{row.index}", reading.closed("t3", row, buses)
    grid.buses[star] = Bus(grid.buses[buses[0]].kv, f"the star point of {row}")
    grid.notes.add(_STAR, f"{row.name} (bus {star})")
    loss_side = row.text("loss_side") or reading.options.text("trafo3w_losses").lower() or "hv"
    for k, side in enumerate(_SIDES):
        unit = Transformer(
            f"{row.name}_{side}",
            (star, buses[k]) if k else (buses[0], star),
            (row.positive("vn_hv_kv"), row.positive(f"vn_{side}_kv")),
            kvas[k],
            (pairs[k] + pairs[k - 1] - pairs[k - 2]) / 2 * kvas[k] or 1e-8j,
            lag_degrees=row.number(f"shift_{side}_degree", 0) * reading.has_angles,
            rating_kva=kvas[k] * allowed_share(row) if row.optional("max_loading_percent") else None,
            closed=(True, closed[k]) if k else (closed[0], True),
        )
        if row.text("tap_side") == side:
            at_star = row.flag("tap_at_star_point")
            unit = _tapped(reading, unit, row, "tap", int(bool(k) != at_star), at_star)
        if loss_side == side:
            unit = _with_core(reading, unit, _magnetising(row, kvas[k]), 0.5 + 0.5j)
        elif loss_side == "star" and not k:
            unit = replace(unit, shunts=(0j, _magnetising(row, kvas[0]) * unit.taps[1] ** 2))
        if not grid.is_balanced:
            grid.notes.add(_NO_ZERO_SEQUENCE, row.name)
        _add(reading, unit)


def _add(reading: Reading, unit: Transformer) -> None:
    """A bus out of service takes its transformer with it, unless an open switch parts the two."""
    is_on = all(reading.grid.buses[bus].in_service for bus in compress(unit.buses, unit.closed))
    reading.grid.transformers.append(unit if is_on else replace(unit, closed=(False, False)))


def _at_its_step(reading: Reading, row: Row) -> Row:
    """With the figures that the table of characteristics gives at its tap position."""
    if row.flag("tap_dependent_impedance"):
        reading.grid.notes.add(_SPLINE, row.name)
    if not row.flag("tap_dependency_table"):
        return row
    step = reading.characteristic(row, "tap_pos")
    columns = [x for x in step.values if x.startswith(("vk", "voltage_ratio", "angle_deg"))]
    return replace(
        row, values=row.values | {x: step.values[x] for x in columns if step.optional(x) is not None}
    )


def _tapped(
    reading: Reading, unit: Transformer, row: Row, tap: str, winding: int | None, at_star: bool = False
) -> Transformer:
    position, neutral = row.optional(f"{tap}_pos"), row.optional(f"{tap}_neutral")
    steps = 0 if position is None or neutral is None else position - neutral
    share = steps * row.number(f"{tap}_step_percent", 0) / 100
    radians, kind = math.radians(row.number(f"{tap}_step_degree", 0)), row.text(f"{tap}_changer_type")
    if f"{tap}_changer_type" not in row.values:  # before version 3
        kind = "Ideal" if row.flag(f"{tap}_phase_shifter") else "Ratio"
    ratio = None
    if tap == "tap" and row.flag("tap_dependency_table"):
        ratio = cmath.rect(row.positive("voltage_ratio"), math.radians(row.number("angle_deg", 0)))
    elif kind == "Ideal" and abs(share) <= 2:
        ratio = cmath.rect(1, steps * radians or 2 * math.asin(share / 2))
    elif kind in ("Ratio", "Symmetrical"):
        is_lost = (
            at_star and f"{tap}_step_degree" in row.values and row.optional(f"{tap}_step_degree") is None
        )
        ratio = None if is_lost else 1 + cmath.rect(share, radians)
    if ratio is None or winding is None:
        if steps:
            reading.grid.notes.add(_IDLE_TAP, row.name)
        return unit
    if ratio.real <= 0 and kind != "Ideal":
        raise row.wrong(f"{tap}_pos", "a position that leaves the winding a voltage")
    ratio = 1 / ratio if at_star else ratio
    taps = [x * abs(ratio) if k == winding else x for k, x in enumerate(unit.taps)]
    lag = math.degrees(cmath.phase(ratio)) * (-1 if winding else 1)
    return replace(unit, taps=(taps[0], taps[1]), lag_degrees=unit.lag_degrees + lag)


def _short_circuit(row: Row, total: str, resistive: str) -> complex:
    size, resistance = row.number(total), row.number(resistive)
    if not size or abs(resistance) > abs(size):
        raise row.wrong(total, f"other than zero, and at least {resistive}")
    return complex(resistance, math.copysign(math.sqrt(size**2 - resistance**2), size)) / 100


def _magnetising(row: Row, kva: float) -> complex:
    conductance, size = row.number("pfe_kw", 0) / kva, row.number("i0_percent", 0) / 100
    return complex(conductance, -math.sqrt(max(size**2 - conductance**2, 0)))


def _with_core(reading: Reading, unit: Transformer, core: complex, ahead: complex) -> Transformer:
    """`ahead` holds the shares of the resistance and of the reactance on the first winding's side."""
    if reading.options.text("trafo_model") == "pi":
        return replace(unit, shunts=(core / 2, core / 2))
    first = complex(unit.impedance.real * ahead.real, unit.impedance.imag * ahead.imag)
    series, shunts = _pi_of_t(first, unit.impedance - first, core)
    return replace(unit, impedance=series, shunts=shunts)


def _pi_of_t(first: complex, second: complex, middle: complex) -> tuple[complex, tuple[complex, complex]]:
    series = first + second + first * second * middle
    return series, (second * middle / series, first * middle / series)


def _with_zero_sequence(reading: Reading, unit: Transformer, row: Row) -> Transformer:
    """As in `runpp_3ph`."""
    group = re.sub(r"\d", "", row.text("vector_group")).lower()
    if group not in ("dyn", "yzn", "ynyn") or row.optional("vk0_percent") is None:
        if not reading.grid.is_balanced:
            reading.grid.notes.add(_NO_ZERO_SEQUENCE, row.name)
        return replace(unit, connection="Dyn") if group in ("dyn", "yzn") else unit
    total = "vk0_percent" if row.optional("vk0_percent") else "vk_percent"
    rated = _short_circuit(row, total, "vkr0_percent" if row.optional("vkr0_percent") else "vkr_percent")
    # pandapower's three-phase base is a third of its balanced one, which turns 3 Zn into Zn.
    earthing = row.pair("rn_ohm", "xn_ohm", 0) / unit.ohms_per_unit(1)
    if group == "ynyn":  # which it earths on the high-voltage side
        earthing *= (reading.grid.buses[unit.buses[1]].kv / reading.grid.buses[unit.buses[0]].kv) ** 2
    leakage = rated + earthing
    core, ratio = 0j, row.number("mag0_rx", 0)
    if size := abs(rated) * row.number("mag0_percent", 0) / 100:
        core = math.hypot(ratio, 1) / (size * complex(ratio, 1))
    first = leakage * row.number("si0_hv_partial", 0.5)
    series, shunts = _pi_of_t(first, leakage - first, core)
    if group == "ynyn":
        return replace(unit, connection="YNyn", zero_impedance=series, zero_shunts=shunts)
    if group == "yzn":
        reading.grid.notes.add(
            "The zero-sequence impedance of Yzn transformers is their vk0_percent. pandapower's own depends "
            "on the network's sn_mva, so unbalanced voltages differ from its: {}.",
            row.name,
        )
        return replace(unit, connection="Dyn", zero_impedance=leakage)
    return replace(unit, connection="Dyn", zero_impedance=1 / (1 / series + shunts[1]))
