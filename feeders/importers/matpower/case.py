"""A MATPOWER case as a `Grid`, with the meaning that MATPOWER's `runpf` gives it."""

import cmath
import math
from collections import Counter
from typing import Any

import numpy as np

from feeders.errors import InputError
from feeders.importers.grid import Bus, Generator, Grid, Line, Load, Shunt, Source, Transformer
from feeders.importers.matpower import columns
from feeders.importers.matpower.columns import BUS_TYPES
from feeders.importers.matpower.files import read_fields
from feeders.opendss.script.notes import Notes

Row = dict[str, float]

_READ = {
    "bus": (columns.BUS, "BUS_I BUS_TYPE PD QD GS BS VM VA BASE_KV"),
    "gen": (columns.GEN, "GEN_BUS PG QG VG GEN_STATUS"),
    "branch": (columns.BRANCH, "F_BUS T_BUS BR_R BR_X BR_B RATE_A TAP SHIFT BR_STATUS"),
}
_WITHOUT_EFFECT = {"version", "baseMVA", "bus_name", "gencost", "areas", "gentype", "genfuel", "order", "et",
                   "success", "iterations"}  # fmt: skip
_LEVELS_OF_50_HZ = (0.38, 0.4, 0.415, 0.416, 0.42, 0.433, 6, 6.6, 10, 11, 15, 20, 22, 30, 33)
_ASSUMED = (
    "A MATPOWER case is balanced and has no frequency. It is taken at {} Hz, by its voltage, and with "
    "uncoupled phases, which understates the drop that a one-phase device causes. Its Vmin and Vmax are not "
    "used."
)
_PER_PHASE = (
    "The baseKV of {} kV looks like a voltage to neutral, but is taken as line to line. If the case gives "
    "one phase's power, multiply baseKV by √3 and baseMVA, powers and ratings by 3 before you add a device."
)


def read_matpower(data: bytes, name: str) -> Grid:
    fields = read_fields(data, name)
    base = _numbers(fields, "baseMVA")
    if base.size != 1 or not 0 < base.item() < math.inf:
        raise InputError("baseMVA should be one number above zero.")
    buses, gens, branches = (_rows(fields, table) for table in _READ)
    grid = Grid(60, Notes())
    _add_buses(grid, buses, branches, fields.get("bus_name"), base.item())
    _add_generators(grid, buses, gens)
    for number, row in enumerate(branches, 1):
        _add_branch(grid, row, f"Row {number} of branch", 1000 * base.item())

    levels = sorted({bus.kv for bus in grid.buses.values()})
    grid.frequency_hz = 50 if round(levels[0], 3) in _LEVELS_OF_50_HZ else 60
    grid.notes.add(_ASSUMED, f"{grid.frequency_hz:g}")
    for kv in levels:
        if not _is_round(kv) and _is_round(kv * math.sqrt(3)):
            grid.notes.add(_PER_PHASE, f"{kv:.4g}")
    for key, value in fields.items():
        is_empty = isinstance(value, np.ndarray) and not value.size
        if not (key in _READ or key in _WITHOUT_EFFECT or is_empty):
            grid.notes.add("Left out, as by MATPOWER's own power flow, are the fields {}.", key)
    return grid


def _numbers(fields: dict[str, Any], key: str) -> np.ndarray:
    value = fields.get(key, np.zeros((0, 0)))
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biufc" or value.ndim != 2:
        raise InputError(f"{key} should be a matrix of numbers.")
    if value.imag.any():
        row, column = np.argwhere(value.imag)[0] + 1
        raise InputError(f"Row {row} of {key} has a complex number in column {column}.")
    return value.real.astype(float)


def _rows(fields: dict[str, Any], table: str) -> list[Row]:
    values, (numbers, read) = _numbers(fields, table), _READ[table]
    names = read.split()
    if not values.size:
        if table == "bus":
            raise InputError("Its table of buses is empty.")
        return []
    if values.shape[1] < numbers[names[-1]]:
        raise InputError(f"{table} has {values.shape[1]} columns, and needs at least {numbers[names[-1]]}.")
    rows = [dict(zip(names, x, strict=True)) for x in values[:, [numbers[n] - 1 for n in names]].tolist()]
    for number, row in enumerate(rows, 1):
        for key, value in row.items():
            if not math.isfinite(value) and (key, value) != ("RATE_A", math.inf):
                raise InputError(f"Row {number} of {table} has {value} for {key}.")
    return rows


def _add_buses(grid: Grid, rows: list[Row], branches: list[Row], labels: Any, base_mva: float) -> None:
    levels = _levels(grid, rows, branches, base_mva)
    is_labelled = isinstance(labels, tuple) and len(labels) == len(rows)
    for number, row in enumerate(rows):
        name, where = _name(row["BUS_I"]), f"Row {number + 1} of bus"
        if not name.isdigit() or name in grid.buses:
            raise InputError(f"{where} has the number {name}; each bus needs a whole number of its own.")
        if row["BUS_TYPE"] not in BUS_TYPES.values():
            raise InputError(f"{where} has the type {row['BUS_TYPE']:g}, which should be 1, 2, 3 or 4.")
        if row["BASE_KV"] < 0:
            raise InputError(f"{where} has a baseKV below zero.")
        grid.buses[name] = Bus(
            levels[row["BUS_I"]],
            str(labels[number]).strip() if is_labelled else "",
            in_service=row["BUS_TYPE"] != BUS_TYPES["NONE"],
            start_pu=cmath.rect(row["VM"], math.radians(row["VA"])),
        )
        if row["PD"] or row["QD"]:
            grid.loads.append(Load(f"d{name}", name, 1000 * complex(row["PD"], row["QD"])))
        if siemens := complex(row["GS"], row["BS"]) / grid.buses[name].kv ** 2:
            grid.shunts.append(Shunt(f"c{name}", name, siemens, siemens, is_bank=True))


def _levels(grid: Grid, rows: list[Row], branches: list[Row], base_mva: float) -> dict[float, float]:
    """The kV of each bus. One with none takes that of a neighbour along a line, or the commonest."""
    levels = {row["BUS_I"]: row["BASE_KV"] for row in rows}
    unknown = [bus for bus, kv in levels.items() if not kv]
    lines = [(x["F_BUS"], x["T_BUS"]) for x in branches if not x["TAP"]] if unknown else []
    lines += [pair[::-1] for pair in lines]
    while found := {far: levels[near] for near, far in lines if levels.get(near) and levels.get(far) == 0}:
        levels |= found
    known = Counter(filter(None, levels.values()))
    # Without a hint, 100 MVA is the usual base of a transmission case.
    usual = known.most_common(1)[0][0] if known else 138.0 if base_mva >= 100 else 12.47
    for bus in unknown:
        levels[bus] = levels[bus] or usual
        grid.notes.add(
            "Some buses have no baseKV, so one is assumed, which changes volts and amperes but nothing in "
            "per unit: {}.",
            f"{_name(bus)} ({levels[bus]:g} kV)",
        )
    return levels


def _add_generators(grid: Grid, buses: list[Row], gens: list[Row]) -> None:
    by_name, running, voltage = {_name(row["BUS_I"]): row for row in buses}, [], {}
    for number, row in enumerate(gens, 1):
        bus = _bus(grid, row["GEN_BUS"], f"Row {number} of gen")
        if row["GEN_STATUS"] <= 0:
            grid.notes.add("Left out, because they are out of service, are the generators at buses {}.", bus)
            continue
        running.append((bus, 1000 * complex(row["PG"], row["QG"])))
        if by_name[bus]["BUS_TYPE"] in (BUS_TYPES["PV"], BUS_TYPES["REF"]):
            voltage[bus] = row["VG"]  # of several, the last counts
    references = [bus for bus, row in by_name.items() if row["BUS_TYPE"] == BUS_TYPES["REF"]]
    slack = [bus for bus in references if bus in voltage] or [bus for bus in by_name if bus in voltage][:1]
    if not set(slack) & set(references):
        for bus in slack or references:
            grid.notes.add("No reference bus has a generator in service, so the source is at bus {}.", bus)
    for bus in slack or references:
        voltage.setdefault(bus, by_name[bus]["VM"])
        grid.sources.append(Source(f"slack{bus}", bus, voltage[bus], by_name[bus]["VA"]))
    if wrong := [bus for bus, pu in voltage.items() if pu <= 0]:
        raise InputError(f"The voltage to be held at bus {wrong[0]} should be above zero.")
    for bus, kva in running:
        if bus not in slack:
            grid.generators.append(Generator(f"g{bus}", bus, kva, held_pu=voltage.get(bus)))


def _add_branch(grid: Grid, row: Row, where: str, base_kva: float) -> None:
    buses = _bus(grid, row["F_BUS"], where), _bus(grid, row["T_BUS"], where)
    if buses[0] == buses[1] or row["TAP"] < 0:
        raise InputError(f"{where} joins bus {buses[0]} to itself, or has a ratio below zero.")
    kv = grid.buses[buses[0]].kv, grid.buses[buses[1]].kv
    impedance, charging = complex(row["BR_R"], row["BR_X"]), 1j * row["BR_B"]
    rating_kva = 1000 * row["RATE_A"] if 0 < row["RATE_A"] < math.inf else None
    is_on = row["BR_STATUS"] > 0 and all(grid.buses[bus].in_service for bus in buses)
    if kv[0] == kv[1] and row["TAP"] in (0, 1) and not row["SHIFT"]:
        ohms = grid.ohms_per_unit(buses[0], base_kva)
        grid.lines.append(
            Line(
                f"l{buses[0]}_{buses[1]}",
                buses,
                impedance * ohms,
                charging / ohms,
                rating_a=rating_kva and rating_kva / (math.sqrt(3) * kv[0]),
                closed=(is_on, is_on),
            )
        )
        return
    scale = (rating_kva or base_kva) / base_kva
    grid.transformers.append(
        Transformer(
            f"t{buses[0]}_{buses[1]}",
            buses,
            kv,
            base_kva * scale,
            (impedance or 1e-8j) * scale,
            (charging / 2 / scale,) * 2,
            (row["TAP"] or 1.0, 1.0),
            row["SHIFT"],
            has_nameplate=rating_kva is not None,
            rating_kva=rating_kva,
            closed=(is_on, is_on),
        )
    )


def _bus(grid: Grid, number: float, where: str) -> str:
    if _name(number) not in grid.buses:
        raise InputError(f"{where} names bus {_name(number)}, which the table of buses does not have.")
    return _name(number)


def _name(number: float) -> str:
    return f"{number:.15g}"


def _is_round(kv: float) -> bool:
    return math.isclose(kv, float(f"{kv:.4g}"), rel_tol=1e-7)
