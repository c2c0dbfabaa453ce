"""Counts over many test days, which add up without keeping the days' voltages."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from controllers.existing import limits_of_day
from feeders.model.limits import Limits, excess, excess_of_range, thresholds
from feeders.model.ports import Bools, Floats, Ints
from feeders.powerflow.network import Readings
from scenarios.days.key import DayKey
from scenarios.world import World
from validation.attribution import paired_counts
from validation.transformers import Transformers

_BLOCKS_JOINED = 64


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
        tail = self.by_day[-_BLOCKS_JOINED:]
        if len(tail) == _BLOCKS_JOINED and len(tail[0]["day"]) <= len(tail[-1]["day"]):
            names = dict.fromkeys(name for block in tail for name in block)  # small arrays are mostly header
            self.by_day[-_BLOCKS_JOINED:] = [{name: Tally(tail).column(name) for name in names}]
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


class BrokenSteps:
    """Which limits some days break in each step. Only the limits that any of them breaks take room."""

    def __init__(self, days: int, steps: int) -> None:
        self.failed: Bools = np.zeros((days, steps), bool)
        """Where the power flow did not converge."""
        self._found: list[tuple[slice, Ints, Bools]] = []

    def add(self, steps: slice, limits: Ints, flags: Bools) -> None:
        self._found.append((steps, limits, flags))

    @property
    def limits(self) -> Ints:
        return np.unique(np.concatenate([np.empty(0, np.intp), *(limits for _, limits, _ in self._found)]))

    def of(self, limits: Ints) -> Bools:
        """Axes [step, limit, day], for a rising list that includes all that broke."""
        table = np.zeros((self.failed.shape[1], len(limits), len(self.failed)), bool)
        for steps, which, flags in self._found:
            table[steps, limits.searchsorted(which)] = flags.transpose(1, 2, 0)
        return table

    def against(self, baseline: "BrokenSteps", hours: Ints) -> dict[str, Ints]:
        """The `paired_counts` of each day."""
        limits = np.union1d(self.limits, baseline.limits)
        own, other = self.of(limits), baseline.of(limits)
        # One column stands for every limit that only these days break, and one for the baseline's.
        new, old = (own > other).any(axis=1).T.ravel(), other.any(axis=1).T.ravel()
        return paired_counts(
            np.column_stack([new, old, self.failed.ravel()]),
            np.column_stack([np.zeros_like(new), old, baseline.failed.ravel()]),
            len(self.failed),
            hours,
        )


class Judge:
    """Holds some days to their limits as their steps come, and keeps none of their voltages."""

    def __init__(self, world: World, days: Sequence[int], judged: Sequence[Limits]) -> None:
        self._world, self._days, self._judged = world, days, judged
        shape, limits = (len(days), world.scenario.time.steps), len(world.limits.names)
        self.allowed: Floats = np.array([thresholds(x) for x in judged])
        """Axes [day, limit]. Depths stay those beyond the stated limits."""
        self._least_allowed = self.allowed.min(axis=0)
        self.breaches, self.extremes = BrokenSteps(*shape), Extremes()
        self._substation_kw, self._depth = np.empty(shape), np.zeros((2, *shape))
        self._units = Transformers(world)
        self._loading = np.empty((*shape, len(self._units.units)), np.float32)
        self._summed, self._worst = np.zeros(limits), np.zeros(limits)
        self._worst_case = np.zeros(limits, np.intp)
        self.broken_limits: Ints = np.zeros(len(days), np.intp)
        """On each day; `tally` counts them."""

    def add(self, steps: slice, readings: Readings) -> None:
        """`readings` has a case for each of `steps` of each day in turn."""
        limits, shape = self._world.limits, (len(self._days), steps.stop - steps.start)
        self.extremes.add(readings, len(self._days))
        self._substation_kw[:, steps] = readings.substation_kw.reshape(shape)
        self.breaches.failed[:, steps] = np.isnan(self._substation_kw[:, steps])
        loading = self._units.loading(readings.current_a)
        self._loading[:, steps] = loading.reshape(*shape, loading.shape[1])
        # Few limits ever break, so only those are followed step by step.
        which = np.flatnonzero(Extremes().add(readings, 1).excess(limits)[0] > self._least_allowed)
        if not len(which):
            return
        depth: Floats = excess(limits, readings, which).reshape(*shape, len(which))
        flags = depth > self.allowed[:, None, which]
        depth = np.where(flags, depth, 0.0)
        self.breaches.add(steps, which, flags)
        for kind, part in enumerate(np.split(depth, [which.searchsorted(2 * len(limits.terminals))], axis=2)):
            self._depth[kind, :, steps] = part.max(axis=2, initial=0.0)
        depth = depth.reshape(-1, len(which))
        self._summed[which] += depth.sum(axis=0)
        deepest = depth.max(axis=0)
        worse = np.flatnonzero(deepest >= self._worst[which])
        day, step = np.divmod(depth[:, worse].argmax(axis=0), shape[1])
        which, deepest, case = which[worse], deepest[worse], day * self._depth.shape[2] + steps.start + step
        wins = (deepest > self._worst[which]) | (case < self._worst_case[which])  # of equals, the earliest
        self._worst[which[wins]], self._worst_case[which[wins]] = deepest[wins], case[wins]

    @property
    def unsafe(self) -> Bools:
        """Axes [day, step]."""
        return np.asarray(self._depth.any(axis=0) | self.breaches.failed)

    def tally(self, station_kw: Floats) -> Tally:
        """After the last step. `station_kw` has axes [day, step, site]."""
        world, hours, unsafe = self._world, hour_starts(self._world), self.unsafe
        unsafe_hours, terminals = np.logical_or.reduceat(unsafe, hours, axis=1), world.limits.terminals
        figures = {
            "day": np.asarray(self._days),
            "safe_hours": (~unsafe_hours).sum(axis=1),
            "unsafe_steps": unsafe.sum(axis=1),
            "converged_steps": (~self.breaches.failed).sum(axis=1),
            "v_min_pu": np.fmin.reduce(self.extremes.lowest_pu[:, terminals], axis=1, initial=np.nan),
            "v_max_pu": np.fmax.reduce(self.extremes.highest_pu[:, terminals], axis=1, initial=np.nan),
            "substation_kwh": np.nansum(self._substation_kw, axis=1) * world.scenario.time.step_minutes / 60,
            **self._units.figures_by_day(self._loading),
        }
        nearest = np.fmax.reduce(self.extremes.excess(world.limits), axis=0)
        tally = Tally([figures], unsafe_hours.sum(axis=0), nearest, self._breaks(hours, station_kw))
        if passed := [item for x in self._judged for item in x.existing]:
            tally.existing = existing = np.full(len(nearest), -np.inf)
            np.maximum.at(existing, [limit for limit, _ in passed], [by for _, by in passed])
        for kind, depth in zip(("voltage", "current"), self._depth, strict=True):
            figures[f"{kind}_violation_steps"] = np.count_nonzero(depth, axis=1)
            tally.episodes.update((kind, steps, _two_digits(deepest)) for steps, deepest in _episodes(depth))
        return tally

    def _breaks(self, hours: Ints, station_kw: Floats) -> dict[int, Breaks]:
        limits = self.breaches.limits
        flags = self.breaches.of(limits)
        run, longest, steps, episodes, in_hours = np.zeros((5, *flags.shape[1:]), np.int32)
        for hour in np.split(flags, hours[1:]):
            in_hours += hour.any(axis=0)
            for now in hour:
                run += 1
                run *= now
                steps += now
                episodes += run == 1
                np.maximum(longest, run, out=longest)
        self.broken_limits = np.count_nonzero(steps, axis=0)
        counts = [x.sum(axis=1) for x in (steps > 0, in_hours, steps, episodes)] + [longest.max(axis=1)]
        found, drawn_kw = {}, dict[int, Floats]()
        for limit, row in zip(limits.tolist(), np.transpose(counts).tolist(), strict=True):
            if row[0]:
                case = int(self._worst_case[limit])
                day, step = divmod(case, len(flags))
                if case not in drawn_kw:
                    drawn_kw[case] = station_kw[day, step].copy()
                worst = Case(float(self._worst[limit]), self._days[day], step, drawn_kw[case])
                found[limit] = Breaks(
                    row[0], row[1], row[2], row[3], row[4], float(self._summed[limit]), worst
                )
        return found


class Extremes:
    """The lowest and highest readings of each day so far; axes [day, terminal] and [day, conductor]."""

    lowest_pu: Floats
    highest_pu: Floats
    most_a: Floats

    def add(self, readings: Readings, days: int) -> "Extremes":
        for name, pick, values in (
            ("lowest_pu", np.fmin, readings.voltage_pu),
            ("highest_pu", np.fmax, readings.voltage_pu),
            ("most_a", np.fmax, readings.current_a),
        ):
            if len(values) > days:
                values = pick.reduce(values.reshape(days, len(values) // days, values.shape[1]), axis=1)
            if name in vars(self):
                pick(getattr(self, name), values, out=getattr(self, name))
            else:
                setattr(self, name, values.copy(order="K"))
        return self

    def excess(self, limits: Limits) -> Floats:
        """The largest of each day; axes [day, limit]."""
        lowest_pu, highest_pu = self.lowest_pu[:, limits.terminals], self.highest_pu[:, limits.terminals]
        return excess_of_range(limits, lowest_pu, highest_pu, self.most_a[:, limits.conductors])


def judge(world: World, days: Sequence[int], readings: Readings, judged: Sequence[Limits] = ()) -> Judge:
    """`readings` has a case for each step of each of `days`.

    Each day is judged by the limits of that test day, unless `judged` has others.
    """
    verdicts = Judge(world, days, judged or [limits_of_day(world, DayKey("test", day)) for day in days])
    verdicts.add(slice(0, world.scenario.time.steps), readings)
    return verdicts


def count(
    world: World, days: Sequence[int], readings: Readings, station_kw: Floats, judged: Sequence[Limits] = ()
) -> Tally:
    """The tally of `judge`; `station_kw` has axes [day, step, site]."""
    return judge(world, days, readings, judged).tally(station_kw)


def _episodes(depth: Floats) -> list[tuple[int, float]]:
    """The length and the greatest depth of each run of steps with any depth; axes [day, step]."""
    padded = np.pad(depth, ((0, 0), (0, 1))).ravel()  # a run ends with its day
    starts, stops = np.flatnonzero(np.diff(padded > 0, prepend=False)).reshape(-1, 2).T
    if not len(starts):
        return []
    return list(zip((stops - starts).tolist(), np.maximum.reduceat(padded, starts).tolist(), strict=True))


def _two_digits(value: float) -> float:
    return round(value, 1 - math.floor(math.log10(value)))
