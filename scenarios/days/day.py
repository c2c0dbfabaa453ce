"""Draws a day: load, sun, vehicles and attack, each from its own random stream."""

import datetime
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from feeders.model.ports import Complexes, Floats, Ints
from feeders.opendss.day_plant import DayPlant
from scenarios.attacks.random_takeover import draw_orders
from scenarios.attacks.surge import surge_orders
from scenarios.charging.fleet import Fleet
from scenarios.charging.homes import draw_home_sessions
from scenarios.charging.orders import Orders
from scenarios.charging.vehicles import Vehicles, joined, nobody, scaled, visitors
from scenarios.days.key import DayKey
from scenarios.profiles import Arrivals, Profile
from scenarios.profiles.noise import lasting_noise
from scenarios.schema.attack_table import Attack
from scenarios.schema.fields import MINUTES_A_DAY
from scenarios.world import World

_LEAST_FACTOR = 0.01  # a vehicle keeps some battery and some power


@dataclass(frozen=True, eq=False)
class Day:
    """`load` and `sun` have a row for each of `World.minutes`, so row 0 is the evening before."""

    key: DayKey
    date: datetime.date
    shape_day: int
    """The day of the feeder's own shapes."""
    load: Floats | Complexes
    """Multiple of each load's nominal power; axes [row, load]."""
    sources_kva: Complexes
    """What the feeder's own sources are expected to draw; axes [row, source]."""
    sun: Floats
    """kW/m²."""
    vehicles: Vehicles


def date_of_day(world: World, key: DayKey) -> datetime.date:
    """A user's file has only certain dates, so it picks first and the others keep to its time of year."""
    if not world.load.measured and (date := world.own.date(key)):
        return date
    sources: list[Profile | Arrivals] = [world.load, world.sun, *world.arrivals]
    leader = max(sources, key=lambda source: (source.replays, source.measured))
    return leader.pick_date(
        key.stream(world.scenario.seed, "date"), key.role, world.scenario.time.months, None
    )


def draw_day(world: World, key: DayKey) -> Day:
    day = _draw_day(world, key)
    if key.role == "training" and (dispatched := world.feeder.timetable.dispatched):
        day.sources_kva[:, dispatched] = _sources_as_run(world, key.training_set)[:, dispatched]
    return day


def open_plant(world: World, day: Day, seizable: bool = False) -> DayPlant:
    return DayPlant(world.network, world.scenario.time.step_minutes, day.shape_day, world.own.sun, seizable)


@lru_cache(maxsize=2)
def _sources_as_run(world: World, training_set: int) -> Complexes:
    """On the first training day, with no vehicle. It stands for what storage does on every training day."""
    day = _draw_day(world, DayKey("training", 0, training_set))
    demand, network = world.demand_kva(day.load, day.sources_kva, day.sun), world.network
    with closing(open_plant(world, day)) as plant:
        states = [plant.before_midnight(demand[0], day.sun[0])]
        states += [plant.step(*step) for step in zip(demand[1:], day.sun[1:], strict=True)]
    drawn = np.zeros_like(day.sources_kva)
    np.add.at(
        drawn.T, network.source_of_port, np.array([x.demand_kva[network.own_source_ports] for x in states]).T
    )
    return drawn


def _draw_day(world: World, key: DayKey) -> Day:
    scenario, step = world.scenario, world.scenario.time.step_minutes
    role = key.role

    def stream(name: str) -> np.random.Generator:
        return key.stream(scenario.seed, name)

    date = date_of_day(world, key)

    def date_of(source: Profile | Arrivals, name: str) -> datetime.date:
        return (
            source.pick_date(stream(f"date {name}"), role, scenario.time.months, date)
            if source.measured
            else date
        )

    level = scenario.load.peak * world.load.draw(
        stream("load"), date_of(world.load, "load"), world.minutes, step
    )
    if scenario.load.error:
        level = level * _hourly_error(stream("load error"), world.minutes, scenario.load.error)
    noise = lasting_noise(stream("noise"), len(level), len(world.feeder.loads), step, scenario.load.noise)
    own, table = world.own, world.feeder.timetable
    number = own.number(key, None if own.picks_dates and not world.load.measured else date)
    load = level[:, None] * noise * (own.load(key, number) if own.loads else 1)

    hours = own.hours(number)
    if own.has_sun:
        sun = table.sun(hours)
    else:
        sun = world.sun.draw(stream("sun"), date_of(world.sun, "sun"), world.minutes, step)
    if scenario.solar.error:
        sun = sun * _hourly_error(stream("sun error"), world.minutes, scenario.solar.error)
    sources_kva = table.source_kva(hours, None if own.sun else sun)

    groups = [nobody()]
    for index, (station, arrivals) in enumerate(zip(scenario.station, world.arrivals, strict=False)):
        rng, first = stream(f"vehicles {station.name}"), date_of(arrivals, station.name)
        count = station.vehicles_per_day
        if count is None and not arrivals.measured:
            count = arrivals.vehicles_per_pole * station.pole_count
        for offset in range(-1, world.minutes[-1] // MINUTES_A_DAY + 1):
            sessions = arrivals.draw(rng, arrivals.shifted(first, offset), count)
            spreads = {"capacity": station.capacity_error, "power": station.power_error}
            if scenario.forecast and role == "test" and isinstance(arrivals, Fleet):
                sessions, spreads = arrivals.forecast(), dict.fromkeys(spreads, 0.0)
            elif station.error:
                factor = max(stream(f"error {station.name} {offset}").normal(1, station.error), 0)
                sessions = replace(sessions, energy_kwh=factor * sessions.energy_kwh)
            factors = (
                max(stream(f"{name} {station.name} {offset}").normal(1, x), _LEAST_FACTOR) if x else 1.0
                for name, x in spreads.items()
            )
            groups.append(scaled(visitors(index, station, sessions, offset * MINUTES_A_DAY), *factors))
    for index, homes in enumerate(world.homes, len(scenario.station)):
        name, arrivals = homes.table.name, world.arrivals[index]
        rng, first = stream(f"vehicles {name}"), date_of(arrivals, name)
        sessions, charger = draw_home_sessions(homes, arrivals, rng, first, role, scenario)
        groups.append(visitors(index, homes.table, sessions, 0, world.poles.starts[index] + charger))
    return Day(key, date, number, load, sources_kva, np.array(sun, float), joined(groups))


def draw_attack(world: World, key: DayKey, attack: Attack, position: int) -> Orders:
    """The orders of a built-in attack, the `position`-th of its list; axes [step, pole]."""
    orders = np.zeros((len(world.minutes) - 1, len(world.poles.kw)), dtype=np.int8)
    draw = surge_orders if attack.kind == "surge" else draw_orders
    for name in attack.stations or world.poles.members:
        poles, rng = world.poles.members[name], key.stream(world.scenario.seed, f"attack {position} {name}")
        orders[:, poles] = draw(rng, attack, world.minutes[1:], poles.stop - poles.start)
    return orders


def draw_delays(world: World, key: DayKey) -> Floats | None:
    """How many minutes late each pole obeys a remote start on this day; None if no pole has a delay."""
    groups, members = world.scenario.charger_groups, world.poles.members.values()
    if not any(x.random_delay_seconds for x in groups):
        return None
    return np.concatenate([
        key.stream(world.scenario.seed, f"delay {x.name}").random(span.stop - span.start)
        * (x.random_delay_seconds / 60)
        for x, span in zip(groups, members, strict=True)
    ])  # fmt: skip


def overlay(layers: Sequence[Orders]) -> Orders | None:
    """Several attacks at once: on a pole that two have taken, the later wins."""
    orders = None
    for layer in layers:
        orders = layer if orders is None else np.where(layer, layer, orders)
    return orders


def _hourly_error(rng: np.random.Generator, minutes: Ints, spread: float) -> Floats:
    hours = minutes // 60 + 1
    return np.maximum(rng.normal(1, spread, hours[-1] + 1), 0)[hours]
