"""Vehicles, and the SimPy processes by which they arrive, queue for a pole and leave."""

import heapq
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import simpy

from feeders.model.ports import Floats, Ints
from scenarios.charging.occupancy import Occupancy
from scenarios.profiles import Sessions
from scenarios.schema.device_tables import Homes, Station
from scenarios.schema.fields import MINUTES_A_DAY

_EMPTIEST_SOC = 0.05  # of the target; a session that needs more than this allows has a larger battery
NEVER = 10**9


@dataclass(frozen=True, eq=False)
class Vehicles:
    """One entry for each visit. Entry 0 is nobody, with a full battery: what an empty pole holds."""

    station: Ints
    arrival_minute: Ints
    departure_minute: Ints
    energy_kwh: Floats
    """What the driver came for."""
    spare_kwh: Floats
    """Room in the battery beyond the driver's target."""
    battery_kwh: Floats
    own_pole: Ints
    """The charger at its home, or −1 for a vehicle that queues for any."""
    charger_kw: Floats
    """The most that its own charger takes or feeds."""

    def __len__(self) -> int:
        return len(self.station)


def nobody() -> Vehicles:
    none, empty = np.array([-1]), np.zeros(1)
    return Vehicles(none, np.array([-NEVER]), np.array([NEVER]), empty, empty, empty, none, empty + np.inf)


def visitors(
    index: int, station: Station | Homes, sessions: Sessions, midnight: int, own_pole: Ints | None = None
) -> Vehicles:
    """The vehicles behind one day's sessions at a station; that day begins at minute `midnight`."""
    battery_kwh = np.maximum(
        station.battery_kwh, sessions.energy_kwh / station.target_soc / (1 - _EMPTIEST_SOC)
    )
    arrival = midnight + sessions.arrival_minute
    return Vehicles(
        np.full(len(arrival), index),
        arrival,
        arrival + sessions.stay_minutes,
        sessions.energy_kwh,
        battery_kwh * (1 - station.target_soc),
        battery_kwh,
        np.full(len(arrival), -1) if own_pole is None else own_pole,
        np.full(len(arrival), getattr(station, "vehicle_kw", None) or np.inf),
    )


def scaled(vehicles: Vehicles, capacity: float, power: float) -> Vehicles:
    """With larger or smaller batteries, at the same states of charge, and stronger or weaker chargers."""
    if capacity == power == 1:
        return vehicles
    energies = {x: capacity * getattr(vehicles, x) for x in ("energy_kwh", "spare_kwh", "battery_kwh")}
    return replace(vehicles, **energies, charger_kw=power * vehicles.charger_kw)


def joined(groups: Sequence[Vehicles]) -> Vehicles:
    return Vehicles(
        *(np.concatenate([getattr(group, field.name) for group in groups]) for field in fields(Vehicles))
    )


class CarPark:
    """Each station's poles are a SimPy resource with a first-come, first-served queue.

    A vehicle keeps its pole until it leaves, and leaves on time even if it never got one. So who is where
    does not depend on the charging, and the car park runs ahead, from the day before until `end_minute`.
    A vehicle at home plugs in as it arrives.
    """

    def __init__(
        self,
        stations: Iterable[slice],
        vehicles: Vehicles,
        end_minute: int,
        assigned: tuple[Ints, Ints] | None = None,
    ) -> None:
        """`assigned` is each vehicle's pole and the minute at which it plugs in, if they are known."""
        spans, self._vehicles = list(stations), vehicles
        self.pole: Ints = np.where(vehicles.arrival_minute < end_minute, vehicles.own_pole, -1)
        self.plug_minute: Ints = np.where(self.pole >= 0, vehicles.arrival_minute, NEVER)
        if assigned:
            self.pole, self.plug_minute = assigned
        else:
            self._run(spans, end_minute)
        shape = (spans[-1].stop if spans else 0,)
        self.occupancy = Occupancy(shape, self.pole, self.plug_minute, vehicles.departure_minute)

    def _run(self, spans: list[slice], end_minute: int) -> None:
        self._env = env = simpy.Environment(-MINUTES_A_DAY)
        self._departures = self._vehicles.departure_minute.tolist()
        self._resources = [simpy.Resource(env, max(span.stop - span.start, 1)) for span in spans]
        self._free = [list(range(span.start, span.stop)) for span in spans]
        env.process(self._arrivals(self._vehicles))
        env.run(until=end_minute)

    def queued(self, station: int, minutes: Ints) -> Ints:
        """How many vehicles wait for a pole in each of these minutes."""
        visits, own = self._vehicles, self._vehicles.station == station
        waited_until = np.minimum(self.plug_minute, visits.departure_minute)
        came, went = (
            np.sort(x[own]).searchsorted(minutes, "right") for x in (visits.arrival_minute, waited_until)
        )
        return came - went

    def _arrivals(self, vehicles: Vehicles) -> Generator[simpy.Event, Any, None]:
        env, minutes, stations = self._env, vehicles.arrival_minute.tolist(), vehicles.station.tolist()
        order = np.argsort(vehicles.arrival_minute, kind="stable")[1:]
        for vehicle in order[vehicles.own_pole[order] < 0].tolist():
            if minutes[vehicle] > env.now:
                yield env.timeout(minutes[vehicle] - env.now)
                if env.peek() == env.now:
                    yield env.timeout(0)  # those who leave in this minute go first
            env.process(self._visit(vehicle, stations[vehicle]))

    def _visit(self, vehicle: int, station: int) -> Generator[simpy.Event, Any, None]:
        env, resource, free = self._env, self._resources[station], self._free[station]
        leaving = env.timeout(self._departures[vehicle] - env.now)
        with resource.request() as turn:
            if not turn.triggered:
                yield turn | leaving
            if env.now < self._departures[vehicle]:
                pole = self.pole[vehicle] = heapq.heappop(free)
                self.plug_minute[vehicle] = env.now
                yield leaving
                heapq.heappush(free, pole)
