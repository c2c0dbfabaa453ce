"""The tables of one day. Values are rounded here, so that a saved run reads back equal."""

from typing import Any

import numpy as np
import pandas as pd

from controllers.registry import short_name
from cosim.simulation.breaches import Breaches
from cosim.simulation.record import Record
from cosim.simulation.summary import powers_kw, unmet_kwh
from feeders.powerflow.network import Readings
from scenarios.attacks.registry import TELEMETRY_METHODS, attacker_arguments, has_method
from validation.transformers import Transformers
from validation.unbalance import WORST_KEYS

POSITION_NAMES = {"tap": "tap", "capacitor": "steps", "switch": "closed"}


def voltages(record: Record, readings: Readings) -> pd.DataFrame:
    return _by_step(record, readings.voltage_pu.round(8), record.world.network.terminal_names)


def currents(record: Record, readings: Readings) -> pd.DataFrame:
    return _by_step(record, readings.current_a.round(4), record.world.network.conductor_names)


def transformers(record: Record, readings: Readings) -> pd.DataFrame:
    table = pd.DataFrame(Transformers(record.world).table(readings.current_a))
    return table.sort_values("hot_spot_max_c", ascending=False, kind="stable", ignore_index=True).round(6)


def devices(record: Record, readings: Readings) -> pd.DataFrame:
    """The feeder's totals, then `device.quantity` for each device and setting."""
    world, poles, inverters = record.world, record.world.poles, record.world.inverters
    converged = np.isfinite(readings.substation_kw)
    columns: dict[str, Any] = {"converged": converged.astype(int), "sun_kw_m2": record.day.sun[1:]}
    columns |= {f"{name}_kw": values for name, values in powers_kw(record, readings).items()}
    if any(state.onset_volts is not None for state in record.states[1:]):
        columns["v_min_onset_pu"], columns["v_max_onset_pu"] = record.onset_range_pu(readings)
    if record.unbalance.buses:
        columns |= zip(WORST_KEYS, record.unbalance.percent, strict=True)
    if record.inverter_steps.size:
        columns["attacked_inverters"] = record.inverter_steps[0, 1:]

    def flowed(values: np.ndarray) -> np.ndarray:
        return np.where(converged, values, np.nan)

    output, available = -record.port_kva(inverters.ports), inverters.available_kw(record.day.sun[1:])
    for name, span in inverters.members.items():
        kva, available_kw = output[:, span].sum(axis=1), available[:, span].sum(axis=1)
        power = "pv_kw" if name in poles.members else "kw"
        columns[f"{name}.{power}"], columns[f"{name}.kvar"] = flowed(kva.real), flowed(kva.imag)
        columns[f"{name}.available_kw"] = available_kw
        columns[f"{name}.curtailed_kw"] = flowed(available_kw - kva.real)
    minutes, occupancy = world.minutes[1:], record.park.occupancy
    in_use = np.array([occupancy.during(x, poles.step_minutes).in_use for x in minutes.tolist()])
    for index, (name, span) in enumerate(poles.members.items()):
        columns[f"{name}.kw"] = flowed(record.pole_kw[1:, span].sum(axis=1))
        columns[f"{name}.intended_kw"] = record.intended_kw[1:, span].sum(axis=1)
        if record.baseline_kw is not None:
            columns[f"{name}.baseline_kw"] = record.baseline_kw[1:, index]
        columns[f"{name}.attacked_poles"] = np.count_nonzero(record.orders[1:, span], axis=1)
        columns[f"{name}.plugged"] = in_use[:, span].sum(axis=1)
        columns[f"{name}.queued"] = record.park.queued(index, minutes)
        if record.delayed_kwh.any():
            columns[f"{name}.delayed_kwh"] = record.delayed_kwh[1:, index]
    for index, name in enumerate(world.storage.names):
        columns[f"{name}.storage_kw"] = flowed(record.storage_kw[1:, index])
        columns[f"{name}.storage_kwh"] = record.storage_kwh[1:, index]
    for device in world.units.devices:
        unit, kva = (
            device.replace("/", "."),
            -record.port_kva(world.network.device_ports[device]).sum(axis=1),
        )
        columns[f"{unit}.kw"], columns[f"{unit}.kvar"] = flowed(kva.real), flowed(kva.imag)
    own_kva, batteries = record.port_kva(world.network.own_source_ports), 0
    for index, source in enumerate(world.feeder.own_sources):
        kva = -own_kva[:, world.network.source_of_port == index].sum(axis=1)
        columns[f"{source.name}.kw"], columns[f"{source.name}.kvar"] = flowed(kva.real), flowed(kva.imag)
        if source.kind == "storage":
            held = [
                state.stored_kwh[batteries] if state.stored_kwh else np.nan for state in record.states[1:]
            ]
            columns[f"{source.name}.stored_kwh"], batteries = held, batteries + 1
    for setting, positions in zip(world.feeder.settings, record.positions[1:].T, strict=True):
        columns[f"{setting.name}.{POSITION_NAMES[setting.kind]}"] = positions
    return _by_step(record, {name: np.round(values, 6) + 0 for name, values in columns.items()})


def vehicles(record: Record, readings: Readings) -> pd.DataFrame:
    """Each vehicle that was there during the run. One that never got a pole has no `plug_minute`."""
    world, visits, need_kwh = record.world, record.day.vehicles, record.batteries.need_kwh
    end = world.scenario.time.steps * world.scenario.time.step_minutes
    there = np.flatnonzero(
        (visits.station >= 0) & (visits.departure_minute > 0) & (visits.arrival_minute < end)
    )
    there = there[np.argsort(visits.arrival_minute[there], kind="stable")]
    names = list(world.poles.members)
    station, pole = visits.station[there], record.park.pole[there]
    battery_kwh, target_kwh = visits.battery_kwh[there], (visits.battery_kwh - visits.spare_kwh)[there]
    columns = {
        "vehicle": np.arange(len(there)),
        "station": pd.Series([names[index] for index in station], dtype=str),
        "arrival_minute": visits.arrival_minute[there],
        "departure_minute": visits.departure_minute[there],
        "plug_minute": np.where(pole >= 0, record.park.plug_minute[there], np.nan),
        "pole": np.where(pole >= 0, pole - world.poles.starts[station], np.nan),
        "pole_kw": np.where(pole >= 0, world.poles.kw[pole], np.nan),
        "battery_kwh": battery_kwh,
        "wanted_kwh": visits.energy_kwh[there],
        "earlier_kwh": (visits.energy_kwh - record.need_at_midnight_kwh)[there],
        "delivered_kwh": (record.need_at_midnight_kwh - need_kwh)[there],
        "unmet_kwh": unmet_kwh(record)[there],
        "arrival_soc": (target_kwh - visits.energy_kwh[there]) / battery_kwh,
        "final_soc": (target_kwh - need_kwh[there]) / battery_kwh,
    }
    return pd.DataFrame(columns).round(6)


def chargers(record: Record, readings: Readings) -> pd.DataFrame:
    """Each pole and home charger. `station` and `pole` are as in `vehicles` and an attack's keys."""
    world, poles = record.world, record.world.poles
    sites: list[tuple[Any, ...]] = [
        (np.nan, world.network.devices[x.name], "station") for x in world.scenario.station
    ]
    sites += [(" ".join(x.loads), x.terminals, x.connection) for group in world.homes for x in group.sites]
    places = pd.DataFrame(
        [(load, ends[0].bus, kind, " ".join(x.name for x in ends)) for load, ends, kind in sites],
        columns=["load", "bus", "connection", "nodes"],
        dtype=str,
    ).iloc[poles.site]
    flowed_kw = record.pole_kw[1:][np.isfinite(readings.substation_kw)]
    served = record.park.pole >= 0
    columns = {
        "station": pd.Series(np.array(list(poles.members), dtype=object)[poles.station], dtype=str),
        "pole": np.arange(len(poles.kw)) - poles.starts[poles.station],
        **places.reset_index(drop=True).to_dict("series"),
        "pole_kw": poles.kw,
        "peak_kw": flowed_kw.max(axis=0, initial=0),
        "energy_kwh": flowed_kw.sum(axis=0) * poles.step_minutes / 60,
        "unmet_kwh": np.bincount(record.park.pole[served], unmet_kwh(record)[served], len(poles.kw)),
        "waiting_kwh_h": record.waiting_kwh_h,
        "attacked_steps": np.count_nonzero(record.orders[1:], axis=0),
    }
    return pd.DataFrame(columns).round(6)


def events(record: Record, readings: Readings) -> pd.DataFrame:
    """The controller's and the power flow's troubles, and when attacks and violations began and ended."""
    world, rows = record.world, list(record.events)
    minutes, found = world.minutes[1:].tolist(), Breaches.of(record.limits, readings)
    for name, span in world.poles.members.items():
        rows += [
            (minutes[k], f"attack-{edge}", name) for k, edge in _edges(record.orders[1:, span].any(axis=1))
        ]
    for position, attack in enumerate(world.scenario.attack):
        kind = attacker_arguments(attack, position)[0] if attack.is_plug_in else None
        if kind and any(has_method(kind, x) for x in (*TELEMETRY_METHODS, "command_inverters")):
            detail = f"attack.{position} ({short_name(attack.kind)})"
            rows += [(minutes[k], f"attack-{x}", detail) for k, x in _edges(record.attacks_on[1:, position])]
    for step, edge in _edges(found.flags.any(axis=1)):
        names = [world.limits.names[limit] for limit in found.which[found.flags[step - (edge == "end")]]]
        rows.append((minutes[step], f"violation-{edge}", "; ".join(names[:5]) + "; ..." * (len(names) > 5)))
    table = pd.DataFrame(sorted(rows, key=lambda row: row[0]), columns=["minute", "kind", "detail"])
    return table.astype({"minute": int, "kind": str, "detail": str})


def _edges(flags: Any) -> list[tuple[int, str]]:
    changes = np.flatnonzero(np.diff(flags, prepend=False))
    return [(step, "start" if flags[step] else "end") for step in changes.tolist()]


def _by_step(record: Record, values: Any, columns: list[str] | None = None) -> pd.DataFrame:
    return pd.DataFrame(values, pd.Index(record.world.minutes[1:].copy(), name="minute"), columns, copy=False)
