"""A pandapower network as a `Grid`, with the meaning that `runpp` gives it, or `runpp_3ph` if unbalanced."""

import json
import math
from collections import defaultdict
from typing import Any

from feeders.errors import InputError
from feeders.importers.grid import Bus, Grid
from feeders.importers.pandapower.injections import add_injections
from feeders.importers.pandapower.lines import add_lines
from feeders.importers.pandapower.reading import Reading
from feeders.importers.pandapower.tables import Tables, split
from feeders.importers.pandapower.transformers import add_transformers
from feeders.model.topology import components

_READ = {"bus", "line", "switch", "impedance", "trafo", "trafo3w", "load", "asymmetric_load", "motor", "sgen",
         "asymmetric_sgen", "storage", "shunt", "ward", "xward", "ext_grid", "gen", "dcline",
         "trafo_characteristic_table", "shunt_characteristic_table"}  # fmt: skip
_WITHOUT_EFFECT = {"measurement", "group", "substation", "loadcases", "output_writer"}
_IDLE_OPTIONS = ("enforce_q_lims", "enforce_p_lims", "distributed_slack", "tdpf")
_CONTROLLERS = "Controllers are never run, so taps and powers stay as the tables give them: {}."
_POOLED = (
    "Each load keeps its own shares of constant impedance and current. pandapower applies their mean to all "
    "the power at a bus, generation included, so its voltages differ. This concerns the buses {}."
)


def read_pandapower(data: bytes, name: str) -> Grid:
    reading = Reading(Tables(data, name))
    _add_buses(reading)
    add_injections(reading)
    add_lines(reading)
    add_transformers(reading)
    _name_the_rest(reading)
    _name_pooled_loads(reading.grid)
    return reading.grid


def _add_buses(reading: Reading) -> None:
    """Each goes by its index, since a name may be missing or repeated."""
    drawn = {row.index: row.values for row in reading.tables.rows("bus_geodata")}
    for row in reading.tables.rows("bus"):
        if not (row.index.isascii() and row.index.isdigit()):
            raise InputError(f"A bus has the index {row.index[:40]!r}, which should be a whole number.")
        given = drawn.get(row.index, {}) if row.values.get("geo") is None else row.values
        position = _position(given)
        if position is None and (given.get("geo") or given.get("x")):
            reading.grid.notes.add("Some positions cannot be read, which affects only the map: {}.", str(row))
        reading.grid.buses[row.index] = Bus(
            row.positive("vn_kv"), row.text("name"), row.flag("in_service", True), position
        )


def _position(values: dict[str, Any]) -> tuple[float, float] | None:
    """From GeoJSON or, before version 3, from the columns x and y."""
    try:
        if (geo := values.get("geo")) is None:
            x, y = float(values["x"]), float(values["y"])
        else:
            x, y = map(float, (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2])
    except (KeyError, RecursionError, TypeError, ValueError):
        return None
    return (x, y) if math.isfinite(x + y) else None


def _name_the_rest(reading: Reading) -> None:
    tables, notes = reading.tables, reading.grid.notes
    for row in tables.rows("controller"):
        if row.flag("in_service", True):
            held = row.values.get("object", row.values.get("controller"))
            kind = held.get("_class") if isinstance(held, dict) else None
            notes.add(_CONTROLLERS, f"{row} ({str(kind)[:40]})" if kind else str(row))
    for row in tables.rows("trafo"):
        if row.flag("autoTap") or row.flag("oltc"):
            notes.add("On-load tap changers stay at their tap_pos: {}.", row.name)
    for table in tables.frames():
        is_idle = table.startswith(("res_", "_")) or table.endswith(("_geodata", "_cost"))
        if not (is_idle or table in _READ | _WITHOUT_EFFECT | {"controller"}):
            _, columns, rows = split(tables.entries[table], table)
            if "in_service" in columns:
                rows = [row for row in rows if row[columns.index("in_service")]]
            if rows:
                notes.add("Left out are the tables {}.", f"{table[:40]} ({len(rows):,})")
    for option in filter(reading.options.flag, _IDLE_OPTIONS):
        notes.add("Not applied, so that voltages may differ from pandapower's, are the options {}.", option)


def _name_pooled_loads(grid: Grid) -> None:
    index = {bus: number for number, bus in enumerate(grid.buses)}
    fused = [x.buses for x in grid.lines if x.is_switch and all(x.closed) and not x.ohm]
    node = components(len(index), [(index[first], index[second]) for first, second in fused])
    shares = defaultdict(set)
    for load in grid.loads:
        shares[node[index[load.bus]]].add(load.shares)
    for generator in grid.generators:
        if generator.kva and not generator.held_pu:
            shares[node[index[generator.bus]]].add(((0.0, 0.0), (0.0, 0.0)))
    for load in grid.loads:
        if len(shares[node[index[load.bus]]]) > 1:
            grid.notes.add(_POOLED, load.bus)
