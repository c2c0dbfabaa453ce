"""Many days at once, with the stations run ahead of time: training samples, and cases for the batch flow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from feeders.errors import InputError
from feeders.model.ports import Complexes, Floats
from scenarios.charging.chargers import VehicleBatteries
from scenarios.charging.intent import Intent
from scenarios.charging.occupancy import Occupancy
from scenarios.charging.orders import Orders
from scenarios.charging.queue import assign_poles
from scenarios.charging.vehicles import CarPark, joined
from scenarios.days.day import Day, draw_attack, draw_day, draw_delays, overlay
from scenarios.days.key import DayKey
from scenarios.schema.attack_table import Attack
from scenarios.schema.fields import MINUTES_A_DAY
from scenarios.world import World

MAX_VALUES = 150_000_000
"""Days times steps times loads and sites held at once: 1.2 GB."""
_POLE_STEPS_AT_ONCE = 4_000_000


@dataclass(frozen=True, eq=False)
class Days:
    """Axes begin [day, row], with a row for each of `World.minutes`: step k is row k + 1."""

    load: Floats | Complexes
    sources_kva: Complexes
    sun: Floats
    station_kw: Floats
    """By site: each `[[station]]` with its battery, then each service of `[[homes]]` that has a charger."""

    def __len__(self) -> int:
        return len(self.sun)

    def mean(self) -> "Days":
        """The forecast, as a single day."""
        return Days(*(values.mean(axis=0, keepdims=True) for values in vars(self).values()))

    def demand_kva(self, world: World, steps: slice, level_kw: float | None = None) -> Complexes:
        """Port powers with axes [day, step, port].

        With `level_kw`, each day's loads are scaled so that they summed to it just before `steps`.
        """
        rows = slice(steps.start + 1, steps.stop + 1)
        load = self.load[:, rows]
        if level_kw is not None and level_kw > 0:
            before_kw = self.level_kw(world, steps.start)
            load = load * (level_kw / np.where(before_kw > 0, before_kw, level_kw))[:, None, None]
        demand = world.demand_kva(
            load, self.sources_kva[:, rows], self.sun[:, rows], self.station_kw[:, rows]
        )
        if world.scenario.storage:
            demand += world.storage.scheduled_alone_kw(rows)
        return demand

    def level_kw(self, world: World, step: int | list[int]) -> Floats:
        """Each day's total nominal load in the step before `step`."""
        return world.network.load_kw(self.load[:, step])


@dataclass(frozen=True)
class Idle:
    """The vehicles that are plugged in at these stations, at these minutes, stop charging.

    What the days then hold is the load that a controller of those vehicles does not decide.
    """

    stations: tuple[int, ...] = ()
    minutes: tuple[int, ...] = ()


def draw_days(
    world: World, keys: Sequence[DayKey], attacks: Sequence[Attack], idle: Idle | None = None
) -> Days:
    """The very days that the loop would meet, provided that no controller acts on a station."""
    shape = (len(keys), len(world.minutes))
    sites = len(world.poles.site_starts)
    if len(keys) > (most := MAX_VALUES // (shape[1] * max(len(world.feeder.loads) + sites, 1))):
        raise InputError(f"{len(keys):,} samples of this feeder are too many to hold; the limit is {most:,}.")
    days = Days(*world.empty_days(shape), np.empty((*shape, sites)))
    for block, drawn in in_blocks(world, keys):
        days.load[block], days.sun[block] = [day.load for day in drawn], [day.sun for day in drawn]
        days.sources_kva[block] = [day.sources_kva for day in drawn]
        for step in charging(world, drawn, attacks, idle):
            days.station_kw[block, step.row] = world.poles.by_site(step.power_kw)
    world.add_storage(days.station_kw, world.storage.scheduled_kw)
    for array in vars(days).values():
        array.flags.writeable = False
    return days


def in_blocks(world: World, keys: Sequence[DayKey]) -> Iterator[tuple[slice, list[Day]]]:
    """As many days at a time as `charging` should get."""
    size = max(1, min(64, _POLE_STEPS_AT_ONCE // (len(world.minutes) * max(len(world.poles.kw), 1))))
    for start in range(0, len(keys), size):
        yield slice(start, start + size), [draw_day(world, key) for key in keys[start : start + size]]


@dataclass(frozen=True)
class Charging:
    """One step of some days, before the vehicles take its energy; axes [day, pole]."""

    row: int
    batteries: VehicleBatteries
    intent: Intent
    power_kw: Floats


def charging(
    world: World, days: Sequence[Day], attacks: Sequence[Attack] = (), idle: Idle | None = None
) -> Iterator[Charging]:
    if not world.arrivals:
        return
    idle = idle or Idle()
    poles, step = world.poles, world.poles.step_minutes
    orders, batteries = attack_orders(world, days, attacks), parked(world, days)
    for minute in range(-MINUTES_A_DAY, int(world.minutes[-1]) + 1, step):
        if minute in idle.minutes:
            plugged = batteries.occupancy.at(minute)
            batteries.ask(plugged[:, np.isin(poles.station, idle.stations)], np.zeros(1))
        intent = batteries.intend(minute)
        drawn = None
        if minute >= -step:
            drawn = batteries.draw(intent, None if orders is None or minute < 0 else orders[minute // step])
            yield Charging(minute // step + 1, batteries, intent, drawn.pole_kw)
        batteries.charge(intent, drawn)


def park(world: World, day: Day, in_one_pass: bool = False) -> CarPark:
    """Who gets which pole and when, to the end of the run. One pass gives the same as SimPy, sooner."""
    time = world.scenario.time
    given = world.poles.members.values(), day.vehicles, time.steps * time.step_minutes
    return CarPark(*given, assign_poles(*given) if in_one_pass else None)


def attack_orders(world: World, days: Sequence[Day], attacks: Sequence[Attack]) -> Orders | None:
    """Of built-in attacks; axes [step, day, pole]."""
    return overlay([
        np.stack([draw_attack(world, day.key, attack, position) for day in days], axis=1)
        for position, attack in enumerate(attacks)
    ])  # fmt: skip


def parked(world: World, days: Sequence[Day]) -> VehicleBatteries:
    """The vehicles of all these days in one row, at poles with axes [day, pole]."""
    vehicles, count = joined([day.vehicles for day in days]), len(world.poles.kw)
    places, since, time = [], [], world.scenario.time
    for index, day in enumerate(days):
        pole, plugged = assign_poles(
            world.poles.members.values(), day.vehicles, time.steps * time.step_minutes
        )
        places.append(np.where(pole >= 0, pole + index * count, -1))
        since.append(plugged)
    occupancy = Occupancy(
        (len(days), count), np.concatenate(places), np.concatenate(since), vehicles.departure_minute
    )
    delays = [draw_delays(world, day.key) for day in days]
    return VehicleBatteries(world.poles, vehicles, occupancy, None if delays[0] is None else np.array(delays))
