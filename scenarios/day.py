"""Draws a day: load, sun, vehicles and attack, each from its own random stream."""

import datetime
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from feeders.ports import Floats, Ints
from scenarios.attacks import draw_orders
from scenarios.fields import MINUTES_A_DAY
from scenarios.fleet import Fleet
from scenarios.profiles import Arrivals, Profile, Role
from scenarios.schema import Attack
from scenarios.station import Orders
from scenarios.vehicles import Vehicles, joined, nobody, visitors
from scenarios.world import World

Purpose = Literal["test", "training", "holdout"]
_PURPOSES: tuple[Purpose, ...] = ("test", "training", "holdout")
NOISE_MEMORY_MINUTES = 30
"""How long a load's own noise lasts: our assumption, since the fitted data are sums over many loads."""


@dataclass(frozen=True)
class DayKey:
    """Names a day. Test days do not depend on the training set, and no two purposes share a day."""

    purpose: Purpose
    number: int
    training_set: int = 0

    @property
    def role(self) -> Role:
        return "test" if self.purpose == "test" else "training"

    def stream(self, seed: int, name: str) -> np.random.Generator:
        place = (_PURPOSES.index(self.purpose), self.training_set, self.number, zlib.crc32(name.encode()))
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=place))


@dataclass(frozen=True, eq=False)
class Day:
    """`load` and `sun` have a row for each of `World.minutes`, so row 0 is the evening before."""

    key: DayKey
    date: datetime.date
    load: Floats
    """Multiple of each load's nominal power; axes [row, load]."""
    sun: Floats
    """kW/m²."""
    vehicles: Vehicles


def date_of_day(world: World, key: DayKey) -> datetime.date:
    """A user's file has only certain dates, so it picks first and the others keep to its time of year."""
    sources: list[Profile | Arrivals] = [world.load, world.sun, *world.arrivals]
    leader = max(sources, key=lambda source: (source.replays, source.measured))
    return leader.pick_date(
        key.stream(world.scenario.seed, "date"), key.role, world.scenario.time.months, None
    )


def draw_day(world: World, key: DayKey) -> Day:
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
    noise = _noise(stream("noise"), len(level), len(world.feeder.loads), step, scenario.load.noise)
    sun = world.sun.draw(stream("sun"), date_of(world.sun, "sun"), world.minutes, step)

    level = level * _hourly_error(stream("load error"), world.minutes, scenario.load.error)
    sun = sun * _hourly_error(stream("sun error"), world.minutes, scenario.solar.error)

    groups = [nobody()]
    for index, (station, arrivals) in enumerate(zip(scenario.station, world.arrivals, strict=True)):
        rng, first = stream(f"vehicles {station.name}"), date_of(arrivals, station.name)
        count = station.vehicles_per_day
        if count is None and not arrivals.measured:
            count = arrivals.vehicles_per_pole * station.pole_count
        for offset in range(-1, world.minutes[-1] // MINUTES_A_DAY + 1):
            sessions = arrivals.draw(rng, arrivals.shifted(first, offset), count)
            if scenario.forecast and role == "test" and isinstance(arrivals, Fleet):
                sessions = arrivals.forecast()
            elif station.error:
                factor = max(stream(f"error {station.name} {offset}").normal(1, station.error), 0)
                sessions = replace(sessions, energy_kwh=factor * sessions.energy_kwh)
            groups.append(visitors(index, station, sessions, offset * MINUTES_A_DAY))
    return Day(key, date, level[:, None] * noise, sun, joined(groups))


def draw_attack(world: World, key: DayKey, attack: Attack, position: int) -> Orders:
    """The orders of a built-in attack, the `position`-th of its list; axes [step, pole]."""
    orders = np.zeros((len(world.minutes) - 1, len(world.poles.kw)), dtype=np.int8)
    for name in attack.stations or world.poles.members:
        poles, rng = world.poles.members[name], key.stream(world.scenario.seed, f"attack {position} {name}")
        orders[:, poles] = draw_orders(rng, attack, world.minutes[1:], poles.stop - poles.start)
    return orders


def overlay(layers: Sequence[Orders]) -> Orders | None:
    """Several attacks at once: on a pole that two have taken, the later wins."""
    orders = None
    for layer in layers:
        orders = layer if orders is None else np.where(layer, layer, orders)
    return orders


def _hourly_error(rng: np.random.Generator, minutes: Ints, spread: float) -> Floats | float:
    if spread == 0:
        return 1.0
    hours = minutes // 60 + 1
    return np.maximum(rng.normal(1, spread, hours[-1] + 1), 0)[hours]


def _noise(rng: np.random.Generator, rows: int, loads: int, step_minutes: int, spread: float) -> Floats:
    """Log-normal factors of mean 1 that each load keeps for a while; axes [row, load]."""
    if spread == 0:
        return np.ones((rows, loads))
    kept = np.exp(-step_minutes / NOISE_MEMORY_MINUTES)
    series = rng.standard_normal((rows, loads))
    series[1:] *= np.sqrt(1 - kept**2)
    lag = 1
    while lag < rows:  # x[t] += kept · x[t − 1], by doubling
        series[lag:] += kept**lag * series[:-lag]
        lag *= 2
    sigma = np.sqrt(np.log1p(spread**2))
    return np.asarray(np.exp(sigma * series - sigma**2 / 2))
