"""The attack that switches on all the plugged-in vehicles of one station, at each station and period."""

from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feeders.model.ports import Complexes, Floats, Ints
from scenarios.charging.homes import refuse_homes
from scenarios.days.key import DayKey
from scenarios.days.samples import charging, in_blocks
from scenarios.world import World

_DRAWN_FROM = {"feeder", "seed", "forecast", "time", "load", "solar", "tariff", "station", "homes"}
_VALUES_KEPT = 30_000_000
_recent: OrderedDict[tuple[object, ...], "Surges"] = OrderedDict()


@dataclass(frozen=True, eq=False)
class Surges:
    """The first step of each dispatch period; axes begin [day, period]."""

    load: Floats | Complexes
    sources_kva: Complexes
    sun: Floats
    station_kw: Floats
    forced_kw: Floats
    """What each station draws if it is the one attacked."""

    def demand_kva(self, world: World, days: Ints, period: int, station: int) -> Complexes:
        station_kw = self.station_kw[days, period]
        station_kw[:, station] = self.forced_kw[days, period, station]
        demand = world.demand_kva(
            self.load[days, period], self.sources_kva[days, period], self.sun[days, period], station_kw
        )
        return demand + world.storage.scheduled_alone_kw(world.scenario.time.periods[period].start + 1)

    def extremes(self) -> "Surges":
        """Two days: the heaviest that these could combine to, and the lightest."""
        parts = [np.stack([x.max(axis=0), x.min(axis=0)]) for x in vars(self).values()]
        return Surges(parts[0], parts[1], parts[2][::-1], *parts[3:])


def draw_surges(world: World, keys: Sequence[DayKey]) -> Surges:
    """Plans that differ only in what they build meet the same days, so the latest are kept."""
    refuse_homes(world.scenario, "A defence against an attack on one station at a time")
    sources = (world.load, world.sun, *(x for x in world.arrivals if x.measured))
    key = (
        world.scenario.model_dump_json(include=_DRAWN_FROM),
        world.feeder.digest,
        *sources,
        *keys,
    )
    _recent[key] = surges = _recent.pop(key, None) or _draw(world, keys)
    while len(_recent) > 1 and sum(x.load.size for x in _recent.values()) > _VALUES_KEPT:
        _recent.popitem(last=False)
    return surges


def _draw(world: World, keys: Sequence[DayKey]) -> Surges:
    rows = [steps.start + 1 for steps in world.scenario.time.periods]
    shape, stations = (len(keys), len(rows)), len(world.arrivals)
    found = Surges(*world.empty_days(shape), *np.empty((2, *shape, stations)))
    for block, days in in_blocks(world, keys):
        found.load[block], found.sun[block] = [x.load[rows] for x in days], [x.sun[rows] for x in days]
        found.sources_kva[block] = [x.sources_kva[rows] for x in days]
        for step in (x for x in charging(world, days) if x.row in rows):
            place, own_kw = (
                (block, rows.index(step.row)),
                world.storage.scheduled_kw[step.row] @ world.storage.at_stations,
            )
            found.station_kw[place] = world.poles.by_station(step.power_kw) + own_kw
            found.forced_kw[place] = world.poles.by_station(step.intent.room_kw) + own_kw
    return found
