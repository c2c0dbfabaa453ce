"""One step of a day, frozen just before the attacker moves, so that any attack on it can be tried.

The controller has acted by then, so it cannot answer within the step. Droop and the feeder's own controls do.
"""

from dataclasses import dataclass

import numpy as np

from controllers.actuators import Actuators
from feeders.batch import solve_batch
from feeders.network import Positions, Readings
from feeders.plant import Plant
from feeders.ports import Complexes, Floats, Ints
from scenarios.station import Intent
from scenarios.world import World


@dataclass(frozen=True, eq=False)
class Moment:
    minute: int
    demand_kva: Complexes
    """Before any setpoint, and without the stations."""
    sun: float
    actuators: Actuators
    positions: Positions
    wanted_kw: Floats
    """Before any cap; axes [part of the step, pole], as are those of `room_kw`."""
    room_kw: Floats
    storage_kw: Floats

    def changes_kw(self) -> Floats:
        """What taking each pole does to its mean power; axes [on or off, pole]."""
        return np.asarray(self.part_changes_kw().mean(axis=1))

    def part_changes_kw(self) -> Floats:
        """The same in each part of the step; axes [on or off, part, pole]."""
        return np.stack([self.room_kw - self.wanted_kw, -self.wanted_kw])


def frozen_kw(intent: Intent, capped: bool) -> tuple[Floats, Floats]:
    """A moment's `wanted_kw` and `room_kw`. A cap holds in each minute; without one, the mean is enough."""
    if capped:
        return intent.minute_wanted_kw, intent.minute_room_kw
    return intent.wanted_kw[None], intent.room_kw[None]


class Bench:
    """Solves attacks on frozen steps. Close it after use."""

    def __init__(self, world: World) -> None:
        self.world, self._plants = world, dict[frozenset[int], Plant]()
        self._exact = not world.network.unmodelled

    def close(self) -> None:
        for plant in self._plants.values():
            plant.close()

    def in_batch(self, moment: Moment) -> bool:
        """Whether nothing moves within the step, so that the batch flow can stand in for OpenDSS."""
        settings = enumerate(self.world.feeder.settings)
        return self._exact and all(
            index in moment.actuators.positions or not x.controls for index, x in settings
        )

    def station_kw(self, moment: Moment, taken: Ints) -> Floats:
        """What each station's poles draw, with those `taken` forced on (1) or off (−1)."""
        pole_kw = np.where(taken > 0, moment.room_kw, moment.wanted_kw * (taken == 0))
        return self.capped_kw(moment, self.world.poles.by_station(pole_kw))

    def capped_kw(self, moment: Moment, asked_kw: Floats, stations: slice = slice(None)) -> Floats:
        """The mean that the caps let through; axes [..., part of the step, station] to [..., station]."""
        if (limit_kw := moment.actuators.stations.limit_kw) is not None:
            asked_kw = np.minimum(asked_kw, limit_kw[stations])
        return np.asarray(asked_kw.mean(axis=-2))

    def demand_kva(self, moment: Moment, station_kw: Floats) -> Complexes:
        """From what each station's poles draw, with axes [case, station]."""
        demand = np.tile(moment.demand_kva, (len(station_kw), 1))
        self.world.place_stations(demand, station_kw + moment.storage_kw)
        return demand

    def solve(self, moment: Moment, station_kw: Floats) -> Readings:
        network, demand = self.world.network, self.demand_kva(moment, station_kw)
        droop = moment.actuators.run(demand)
        if self.in_batch(moment):
            return solve_batch(network, moment.positions, demand, droop)
        if (held := frozenset(moment.actuators.positions)) not in self._plants:
            self._plants[held] = Plant(network)
        plant, states = self._plants[held], []
        for case, powers in enumerate(demand):
            for setting, position in enumerate(moment.positions):
                (plant.hold if setting in held else plant.place)(setting, position)
            states.append(plant.solve(powers, moment.sun, droop and droop.for_cases(case)))
        places = np.array([x.positions for x in states], np.intp).reshape(len(states), -1)
        return network.measure(np.array([x.volts for x in states]), places)
