"""An observation as a vector of numbers of about one."""

from collections.abc import Collection
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from numpy.typing import NDArray

from controllers.interface import Observation
from cosim.gym.choices import Names, chosen
from feeders.errors import InputError
from feeders.model.ports import Floats
from feeders.powerflow.network import Readings
from scenarios.charging.chargers import VehicleBatteries
from scenarios.schema.fields import MINUTES_A_DAY
from scenarios.world import World

USUAL = ("time", "load", "voltage", "settings", "pv", "station")
GROUPS = (*USUAL, "voltage_range", "loading", "storage", "vehicles")
_NEEDED_BY = {"storage": {"storage_kw", "firm_pv_kw"}, "vehicles": {"vehicle_kw", "charger_limit_kw"}}
_OBSERVED_UP_TO = 10.0
_NEED_HOURS = 4.0
Vector = NDArray[np.float32]


class Sensed(NamedTuple):
    """What the meters report. Arrays may have a leading axis for the day; None is what nobody asked for."""

    minute: int
    voltage_pu: Floats
    """At the metered nodes that have limits."""
    current_a: Any = None
    """In the metered conductors that have ratings."""
    load_kw: Any = None
    positions: Any = None
    pv_available_kw: Any = None
    station_kw: Any = None
    storage_kwh: Any = None
    plugged: Any = None
    """By station, as is `need_kwh`."""
    need_kwh: Any = None


def groups_for(controls: Collection[str]) -> tuple[str, ...]:
    """The usual groups, and the state of whatever these controls charge."""
    return (*USUAL, *(group for group, users in _NEEDED_BY.items() if users & set(controls)))


def box(size: int) -> gymnasium.spaces.Box:
    return gymnasium.spaces.Box(-_OBSERVED_UP_TO, _OBSERVED_UP_TO, (size,), np.float32)


def as_vector(parts: list[Floats]) -> Vector:
    values = np.concatenate(parts, axis=-1)
    return np.minimum(np.maximum(values, -_OBSERVED_UP_TO), _OBSERVED_UP_TO).astype(np.float32)


class Observations:
    """Without `metered`, it has every node and conductor that has a limit."""

    def __init__(self, world: World, groups: Names, metered: bool = True) -> None:
        groups = chosen(groups, GROUPS, "group of observations")
        self._groups = [group for group in GROUPS if group in groups]
        limits, network, poles, inverters = world.limits, world.network, world.poles, world.inverters
        at_nodes = world.meters.metered["voltage_pu"][limits.terminals] | (not metered)
        in_lines = world.meters.metered["current_a"][limits.conductors] | (not metered)
        self.terminals, self._conductors = limits.terminals[at_nodes], limits.conductors[in_lines]
        self._low_pu, self._high_pu = limits.low_pu[at_nodes], limits.high_pu[at_nodes]
        self._band_pu, self._rating_a = self._high_pu - self._low_pu, limits.rating_a[in_lines]
        self._nodes = [network.terminal_names[k] for k in self.terminals]
        self._lines = [network.conductor_names[k] for k in self._conductors]
        self._settings = [(x.kind, x.name) for x in world.feeder.settings]
        self._most_steps = np.array([max(x.highest, -x.lowest) for x in world.feeder.settings], float)
        self._load_kw = max(world.load_weights_kw.sum(), 1e-9)
        self._systems, self._stations = list(inverters.members), list(poles.members)
        self._of_system = np.zeros((len(inverters.kva), len(self._systems)))
        for system, span in enumerate(inverters.members.values()):
            self._of_system[span, system] = 1
        self._kva = inverters.kva @ self._of_system
        self._station_kw = np.array([poles.kw[span].sum() or 1 for span in poles.members.values()])
        self._poles = np.array([span.stop - span.start or 1 for span in poles.members.values()])
        self._batteries, self._most_kwh = world.storage.names, np.maximum(world.storage.most_kwh, 1e-9)
        names = {
            "time": ["time.sin", "time.cos"],
            "load": ["load"],
            "voltage": [f"voltage.{node}" for node in self._nodes],
            "settings": [f"{kind}.{name}" for kind, name in self._settings],
            "pv": [f"pv.{name}" for name in self._systems],
            "station": [f"station.{name}" for name in self._stations],
            "voltage_range": ["voltage_range.lowest", "voltage_range.highest"] * bool(self._nodes),
            "loading": ["loading"] * bool(self._lines),
            "storage": [f"storage.{name}" for name in self._batteries],
            "vehicles": [f"{what}.{name}" for what in ("plugged", "need") for name in self._stations],
        }
        self._groups = [group for group in self._groups if names[group]]
        self.names = [name for group in self._groups for name in names[group]]
        if metered and not self.names:
            raise InputError(f"The scenario has nothing to observe among {', '.join(groups) or 'no group'}.")

    def told(self, obs: Observation) -> Sensed:
        """What a controller is told."""
        positions = {"tap": obs.taps, "capacitor": obs.capacitors, "switch": obs.switches}
        plugged, need_kwh = np.zeros((2, len(self._stations)))
        for vehicle in obs.vehicles if "vehicles" in self._groups else ():
            station = self._stations.index(vehicle.station)
            plugged[station] += 1
            need_kwh[station] += max(vehicle.need_kwh, 0)
        return Sensed(
            obs.minute,
            np.array([obs.voltage_pu[node] for node in self._nodes]),
            np.array([obs.current_a[line] for line in self._lines if "loading" in self._groups]),
            obs.load_kw,
            np.array([positions[kind][name] for kind, name in self._settings]),
            np.array([obs.pv_available_kw[name] for name in self._systems]),
            np.array([obs.station_kw[name] for name in self._stations]),
            np.array([obs.storage_kwh[name] for name in self._batteries]),
            plugged,
            need_kwh,
        )

    def perfect(
        self,
        world: World,
        minute: int,
        readings: Readings,
        case: int | slice,
        *,
        load: Any,
        sun: Any,
        positions: Any,
        station_kw: Floats,
        storage_kwh: Floats,
        vehicles: VehicleBatteries | None,
    ) -> Sensed:
        """What `told` gives where no meter errs, straight from the arrays of one `case` or of many."""
        plugged = need_kwh = None
        if vehicles and "vehicles" in self._groups:
            there = vehicles.occupancy.at(minute)
            plugged = world.poles.by_station((there > 0) * 1.0)
            need_kwh = world.poles.by_station(np.maximum(vehicles.need_kwh[there], 0))
        return Sensed(
            minute,
            readings.voltage_pu[case].take(self.terminals, axis=-1),
            readings.current_a[case].take(self._conductors, axis=-1) if "loading" in self._groups else None,
            world.network.load_kw(load),
            positions,
            world.inverters.available_kw(sun) @ self._of_system,
            station_kw,
            storage_kwh,
            plugged,
            need_kwh,
        )

    def parts(self, sensed: Sensed) -> list[Floats]:
        """In the order of `names`, for `as_vector`."""
        voltage = (2 * sensed.voltage_pu - self._low_pu - self._high_pu) / self._band_pu
        parts = []
        for group in self._groups:
            match group:
                case "time":
                    angle, part = (
                        2 * np.pi * sensed.minute / MINUTES_A_DAY,
                        np.empty((*voltage.shape[:-1], 2)),
                    )
                    part[...] = np.sin(angle), np.cos(angle)
                case "load":
                    part = np.asarray(sensed.load_kw)[..., None] / self._load_kw
                case "voltage":
                    part = voltage
                case "settings":
                    part = sensed.positions / self._most_steps
                case "pv":
                    part = sensed.pv_available_kw / self._kva
                case "station":
                    part = sensed.station_kw / self._station_kw
                case "voltage_range":
                    part = np.stack([voltage.min(axis=-1), voltage.max(axis=-1)], axis=-1)
                case "loading":
                    part = (sensed.current_a / self._rating_a).max(axis=-1, keepdims=True)
                case "storage":
                    part = sensed.storage_kwh / self._most_kwh
                case _:
                    parts.append(sensed.plugged / self._poles)
                    part = sensed.need_kwh / (_NEED_HOURS * self._station_kw)
            parts.append(part)
        return parts
