"""Lines, switches between buses, and series impedances."""

import math
from dataclasses import replace

from feeders.importers.grid import Grid, Line, Shunt, Transformer
from feeders.importers.pandapower.reading import Reading
from feeders.importers.pandapower.tables import Row

_UNLIMITED_KA = 99  # converted cases say 99,999 for no limit
_UNCOUPLED = (
    "Some lines have no zero-sequence data, so their phases are taken as uncoupled. That is exact under "
    "balanced load, and understates the drop that a one-phase load or charger causes: {}."
)


def add_lines(reading: Reading) -> None:
    for row in reading.tables.rows("line"):
        _add_line(reading, row)
    for row in reading.tables.rows("switch"):
        if row.text("et") not in ("b", "l", "t", "t3"):
            raise row.wrong("et", "b, l, t or t3")
        if row.text("et") == "b" and reading.bus(row) != reading.bus(row, "element"):
            _add_switch(reading, row)
    for row in reading.in_service("impedance"):
        _add_impedance(reading, row)


def _add_switch(reading: Reading, row: Row) -> None:
    ratio, closed = reading.options.number("switch_rx_ratio", 2), row.flag("closed", True)
    line = Line(
        row.name,
        (reading.bus(row), reading.bus(row, "element")),
        max(row.number("z_ohm", 0), 0) * complex(ratio, 1) / math.hypot(ratio, 1),
        rating_a=_amps(row.optional("in_ka")),
        closed=(closed, closed),
        is_switch=True,
    )
    _add(reading.grid, line)


def _add_line(reading: Reading, row: Row) -> None:
    grid, (first, second) = reading.grid, reading.ends(row, "from_bus", "to_bus")
    parallel, per_nf = row.positive("parallel", 1), 2e-9j * math.pi * grid.frequency_hz
    ohm = row.pair("r_ohm_per_km", "x_ohm_per_km")
    if reading.options.flag("consider_line_temperature"):
        warming = row.number("temperature_degree_celsius") - 20
        ohm += ohm.real * warming * row.number("alpha", 0 if "alpha" in row.values else 4e-3)
    zero_ohm = zero_siemens = None
    if row.optional("r0_ohm_per_km") or row.optional("x0_ohm_per_km"):
        zero_ohm = row.pair("r0_ohm_per_km", "x0_ohm_per_km") / parallel
        zero_siemens = per_nf * row.number("c0_nf_per_km", 0) * parallel
    else:
        grid.notes.add(_UNCOUPLED, row.name)
    if (length_km := row.number("length_km")) < 0:
        raise row.wrong("length_km", "zero or more")
    rating_a = _amps(row.optional("max_i_ka"))
    near, far = (x and row.flag("in_service", True) for x in reading.closed("l", row, (first, second)))
    line = Line(
        row.name,
        (first, second),
        ohm / parallel,
        (1e-6 * row.number("g_us_per_km", 0) + per_nf * row.number("c_nf_per_km", 0)) * parallel,
        length_km or 1e-9,
        zero_ohm,
        zero_siemens,
        rating_a and rating_a * parallel * allowed_share(row),
        (near, far),
    )
    _add(grid, line)


def allowed_share(row: Row) -> float:
    """Of the rating of a line or a transformer."""
    stated = row.optional("max_loading_percent")
    return row.positive("df", 1) * (stated / 100 if stated and 0 < stated < math.inf else 1)


def _add_impedance(reading: Reading, row: Row) -> None:
    grid, (first, second) = reading.grid, reading.ends(row, "from_bus", "to_bus")
    forward, kva = row.pair("rft_pu", "xft_pu"), 1000 * row.positive("sn_mva")
    backward = complex(row.number("rtf_pu", forward.real), row.number("xtf_pu", forward.imag))
    if abs(forward - backward) > 1e-9 * abs(forward):
        grid.notes.add(
            "An impedance that differs by direction is taken as the mean of the two, so voltages differ from "
            "pandapower's: {}.",
            str(row),
        )
    series, shunts = (forward + backward) / 2, (row.pair("gf_pu", "bf_pu", 0), row.pair("gt_pu", "bt_pu", 0))
    kv, is_on = (grid.buses[first].kv, grid.buses[second].kv), grid.buses[first].in_service
    is_on &= grid.buses[second].in_service
    if kv[0] != kv[1]:
        unit = Transformer(
            row.name,
            (first, second),
            kv,
            kva,
            series or 1e-8j,
            shunts,
            has_nameplate=False,
            closed=(is_on,) * 2,
        )
        grid.transformers.append(unit)
    elif is_on:
        ohms = grid.ohms_per_unit(first, kva)
        zero_ohm = row.pair("rft0_pu", "xft0_pu", 0) * ohms or None
        grid.lines.append(Line(row.name, (first, second), series * ohms, zero_ohm=zero_ohm))
        for bus, shunt, side in zip((first, second), shunts, "ft", strict=True):
            if shunt:
                zero = row.pair(f"g{side}0_pu", f"b{side}0_pu", 0)
                grid.shunts.append(Shunt(f"{row.name}_{side}", bus, shunt / ohms, zero / ohms))


def _add(grid: Grid, line: Line) -> None:
    """pandapower works in per unit, where a line between two voltages also transforms them."""
    first, second = (grid.buses[bus].kv for bus in line.buses)
    if math.isclose(first, second, rel_tol=1e-7):
        grid.lines.append(line)
        return
    grid.notes.add(
        "As in pandapower, lines that join buses of different kV act as transformers: {}.", line.name
    )
    kva = math.sqrt(3) * first * (line.rating_a or 1000)
    per_unit = (line.length_km or 1) / grid.ohms_per_unit(line.buses[0], kva)
    charging = line.siemens * (line.length_km or 1) * grid.ohms_per_unit(line.buses[0], kva) / 2
    unit = Transformer(line.name, line.buses, (first, second), kva, line.ohm * per_unit or 1e-7j)
    rating_kva = line.rating_a and kva
    grid.transformers.append(
        replace(unit, shunts=(charging,) * 2, has_nameplate=False, rating_kva=rating_kva, closed=line.closed)
    )


def _amps(ka: float | None) -> float | None:
    return 1000 * ka if ka and 0 < ka < _UNLIMITED_KA else None
