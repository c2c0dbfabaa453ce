"""Counts over many test days, which add up without keeping the days' voltages."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from controllers.existing import limits_of_day
from feeders.model.limits import Limits, excess, thresholds
from feeders.model.ports import Bools, Floats, Ints
from feeders.powerflow.network import Readings
from scenarios.days.key import DayKey
from scenarios.world import World
from validation.transformers import Transformers
from validation.violations import longest_run


@dataclass(frozen=True)
class Case:
    """One step of one test day, and how far a limit was passed in it."""

    excess: float
    day: int
    step: int
    station_kw: Floats


@dataclass(frozen=True)
class Breaks:
    """How often one limit broke."""

    days: int
    hours: int
    steps: int
    episodes: int
    longest_steps: int
    summed_excess: float
    worst: Case

    def __add__(self, other: "Breaks") -> "Breaks":
        return Breaks(
            self.days + other.days,
            self.hours + other.hours,
            self.steps + other.steps,
            self.episodes + other.episodes,
            max(self.longest_steps, other.longest_steps),
            self.summed_excess + other.summed_excess,
            max(self.worst, other.worst, key=lambda case: case.excess),
        )


@dataclass
class Tally:
    by_day: list[dict[str, np.ndarray]] = field(default_factory=list)
    """Figures of each day, a block of days at a time."""
    unsafe_by_hour: Ints | int = 0
    nearest: Floats | float = -np.inf
    """The largest excess of each limit; negative for one that was never reached."""
    breaks: dict[int, Breaks] = field(default_factory=dict)
    episodes: Counter[tuple[str, int, float]] = field(default_factory=Counter)
    """Runs of steps with a broken `voltage` or `current` limit, by kind, steps and depth (two digits)."""
    existing: Floats | float = -np.inf
    """Under `no-worse`, the largest excess of each limit that a day breaks with no charger."""

    def add(self, other: "Tally") -> None:
        self.by_day += other.by_day
        self.unsafe_by_hour = self.unsafe_by_hour + other.unsafe_by_hour
        self.nearest = np.fmax(self.nearest, other.nearest)
        for limit, breaks in other.breaks.items():
            self.breaks[limit] = self.breaks[limit] + breaks if limit in self.breaks else breaks
        self.episodes += other.episodes
        self.existing = np.fmax(self.existing, other.existing)

    def column(self, name: str) -> np.ndarray:
        return np.concatenate([block.get(name, np.full(len(block["day"]), np.nan)) for block in self.by_day])


def hour_starts(world: World) -> Ints:
    """The first step of each hour."""
    return np.flatnonzero(world.minutes[1:] % 60 == 0)


def count(
    world: World, days: Sequence[int], readings: Readings, station_kw: Floats, judged: Sequence[Limits] = ()
) -> Tally:
    """`readings` has a case for each step of each of `days`; `station_kw` has axes [day, step, station].

    Each day is judged by the limits of that test day, unless `judged` has others.
    """
    limits, shape, hours = world.limits, (len(days), world.scenario.time.steps), hour_starts(world)
    voltage = readings.voltage_pu[:, limits.terminals].reshape(*shape, -1)
    lowest, highest = np.fmin.reduce(voltage, axis=1), np.fmax.reduce(voltage, axis=1)
    # Few limits ever break, so only those are followed step by step.
    most_a = np.fmax.reduce(readings.current_a, axis=0)[None]
    ends = np.stack(
        [np.fmin.reduce(readings.voltage_pu, axis=0), np.fmax.reduce(readings.voltage_pu, axis=0)]
    )
    nearest = np.fmax.reduce(excess(limits, Readings(ends, most_a.repeat(2, axis=0), np.zeros(2))), axis=0)
    judged = judged or [limits_of_day(world, DayKey("test", day)) for day in days]
    allowed = np.array([thresholds(x) for x in judged])  # depths stay those beyond the stated limits
    which = np.flatnonzero(nearest > allowed.min(axis=0))
    excesses = excess(limits, readings, which).reshape(*shape, len(which))
    breaks, is_voltage = excesses > allowed[:, None, which], which < 2 * len(limits.terminals)

    substation_kw = readings.substation_kw.reshape(shape)
    unsafe = breaks.any(axis=2) | np.isnan(substation_kw)
    unsafe_hours = np.logical_or.reduceat(unsafe, hours, axis=1)
    figures = {
        "day": np.asarray(days),
        "safe_hours": (~unsafe_hours).sum(axis=1),
        "unsafe_steps": unsafe.sum(axis=1),
        "converged_steps": np.isfinite(substation_kw).sum(axis=1),
        "v_min_pu": np.fmin.reduce(lowest, axis=1, initial=np.nan),
        "v_max_pu": np.fmax.reduce(highest, axis=1, initial=np.nan),
        "substation_kwh": np.nansum(substation_kw, axis=1) * world.scenario.time.step_minutes / 60,
    }
    units = Transformers(world)
    heat = [units.figures(current_a) for current_a in np.split(readings.current_a, len(days))]
    figures |= {key: np.array([day[key] for day in heat], dtype=float) for key in heat[0]}
    tally = Tally([figures], unsafe_hours.sum(axis=0), nearest)
    if passed := [item for x in judged for item in x.existing]:
        tally.existing = existing = np.full(len(nearest), -np.inf)
        np.maximum.at(existing, [limit for limit, _ in passed], [by for _, by in passed])
    for kind, columns in (("voltage", is_voltage), ("current", ~is_voltage)):
        depth = np.where(breaks[:, :, columns], excesses[:, :, columns], 0.0).max(axis=2, initial=0.0)
        figures[f"{kind}_violation_steps"] = np.count_nonzero(depth, axis=1)
        tally.episodes.update((kind, steps, _two_digits(deepest)) for steps, deepest in _episodes(depth))
    for column, limit in enumerate(which.tolist()):
        if not breaks[:, :, column].any():
            continue
        day, step = divmod(int(np.where(breaks[:, :, column], excesses[:, :, column], 0).argmax()), shape[1])
        worst = Case(float(excesses[day, step, column]), days[day], step, station_kw[day, step].copy())
        tally.breaks[limit] = _breaks(breaks[:, :, column], excesses[:, :, column], hours, worst)
    return tally


def _breaks(flags: Bools, excesses: Floats, hours: Ints, worst: Case) -> Breaks:
    return Breaks(
        days=int(flags.any(axis=1).sum()),
        hours=int(np.logical_or.reduceat(flags, hours, axis=1).sum()),
        steps=int(flags.sum()),
        episodes=int(flags[:, 0].sum() + (flags[:, 1:] & ~flags[:, :-1]).sum()),
        longest_steps=int(longest_run(flags.T).max()),
        summed_excess=float(excesses[flags].sum()),
        worst=worst,
    )


def _episodes(depth: Floats) -> list[tuple[int, float]]:
    """The length and the greatest depth of each run of steps with any depth; axes [day, step]."""
    padded = np.pad(depth, ((0, 0), (0, 1))).ravel()  # a run ends with its day
    starts, stops = np.flatnonzero(np.diff(padded > 0, prepend=False)).reshape(-1, 2).T
    if not len(starts):
        return []
    return list(zip((stops - starts).tolist(), np.maximum.reduceat(padded, starts).tolist(), strict=True))


def _two_digits(value: float) -> float:
    return round(value, 1 - math.floor(math.log10(value)))
