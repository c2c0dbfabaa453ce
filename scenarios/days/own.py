"""The days of a model's own shapes: which calendar day a test or training day is, and its demand.

Test day 0 is the model's own day, untouched. Other days are other calendar days where the shapes have them.
Where they hold one day, it is varied: dealt out anew among like loads, or with noise.
"""

import datetime
import math
from collections.abc import Iterator
from functools import cached_property
from typing import cast

import numpy as np

from feeders.errors import InputError, some
from feeders.feeder import Feeder
from feeders.model.ports import Complexes, Floats, Ints
from feeders.model.shape import Shape, clock_hours
from feeders.model.timetable import days_in, varying
from scenarios.days.key import DayKey
from scenarios.profiles.noise import lasting_noise
from scenarios.profiles.year import REFERENCE_YEAR, day_of_year
from scenarios.schema.day_tables import OWN
from scenarios.schema.scenario import Scenario

LOAD_NOISE, DAY_NOISE = 0.10, 0.05
"""Our assumption for a day made with noise: the standard deviations of each load and of the day's level."""
_FEWEST_DEALT = 3
_LONGEST_CYCLE_DAYS = 31  # shorter shapes repeat through the year, and longer ones are a calendar
_SIZE_GAP, _SIZE_RANGE = 2.0, 10.0  # between neighbours, and within one group of like loads
_NEW_YEAR = datetime.date(REFERENCE_YEAR, 1, 1)


class OwnDays:
    def __init__(self, scenario: Scenario, feeder: Feeder) -> None:
        self._scenario, self._feeder, self._table = scenario, feeder, feeder.timetable
        self.loads, self.sun = scenario.load.profile == OWN, scenario.solar.profile == OWN
        """Whether the loads, and the feeder's own PV, follow their own shapes."""
        table = self._table
        self._followed: dict[str, Shape] = {
            **(table.load_shapes if self.loads else {}),
            **(table.sun_shapes if self.sun else {}),
            **{f"the temperature of {name}": item.temperature for name, item in table.arrays.items()},
            **{name: item.shape for name, item in table.courses.items() if not name.startswith("load.")},
            **table.others,
        }
        self._days, self._span = days_in(self._followed.values()), math.ceil(scenario.time.hours / 24)
        self._chosen = scenario.own_day
        self.picks_dates = (self.loads or self.sun) and self._days >= 2 * self._span
        """Whether the shapes have days enough for a test and a training set."""
        self._orders: dict[tuple[str, int], Ints] = {}
        self._check()

    @cached_property
    def has_sun(self) -> bool:
        """Whether PV that a scenario adds has a sun of the model's to follow."""
        return self.sun and bool(varying(self._table.sun_shapes))

    def number(self, key: DayKey, date: datetime.date | None = None) -> int:
        """The day of the shapes, from 0. Where the `date` is already drawn, it is that time of year."""
        if key.purpose == "test" and key.number == 0 and self._chosen is not None:
            return self._chosen
        if date is not None and not (self.loads and not self.picks_dates):
            return day_of_year(date) % self._days
        if not self.picks_dates:
            return self._chosen or 0
        order = self._order(key)
        return int(order[(-1 - key.number if key.purpose == "holdout" else key.number) % len(order)])

    def date(self, key: DayKey) -> datetime.date | None:
        """None where the shapes leave the time of year open."""
        if self.picks_dates or self._chosen is not None:
            return _NEW_YEAR + datetime.timedelta(self.number(key))
        return None

    def hours(self, number: int) -> Floats:
        """OpenDSS's clock at each row. As in OpenDSS, a step reads its shapes at its end."""
        time = self._scenario.time
        return clock_hours(number, time.step_minutes, time.steps + 1)

    def load(self, key: DayKey, number: int) -> Floats | Complexes:
        """Multiples of each load's nominal power; axes [row, load]."""
        factors = self._table.load_factors(self.hours(number))
        if (key.purpose, key.number) == ("test", 0) or self._loads_have_days:
            return factors
        rng = key.stream(self._scenario.seed, "own shapes")
        for group in self._like_loads:
            kw, pack = self._nominal_kw[group], factors[:, group]
            sizes = kw
            if self._table.spares and group is max(self._like_loads, key=len):
                spares = [shape.at(self.hours(number))[0] for shape in self._table.spares]
                pack = cast(Floats | Complexes, np.column_stack([pack, *spares]))
                sizes = np.append(kw, np.where([x.is_actual for x in self._table.spares], 1, np.median(kw)))
            dealt = rng.permutation(len(sizes))[: len(group)]
            factors[:, group] = pack[:, dealt] * (sizes[dealt] / kw)
        noise = lasting_noise(
            rng, len(factors), len(self._noisy), self._scenario.time.step_minutes, LOAD_NOISE
        )
        factors[:, self._noisy] *= noise * max(rng.normal(1, DAY_NOISE), 0)
        return factors

    @property
    def unseen(self) -> str | None:
        """How the loads of other days are made: `calendar`, `dealt`, `noise` or `dealt and noise`."""
        if not self.loads or self._loads_have_days:
            return "calendar" if self.picks_dates else None
        return " and ".join(["dealt"] * bool(self._like_loads) + ["noise"] * bool(len(self._noisy))) or None

    def unseen_notes(self) -> Iterator[str]:
        """For a job that uses any day but the model's own."""
        if self.picks_dates:
            tests, trainings = (len(self._order(DayKey(purpose, 0))) for purpose in ("test", "training"))
            yield (
                f"Unseen days are other calendar days of the model's shapes: {tests:,} for testing, and the "
                f"{trainings:,} between them for training."
            )
        if self.loads and not self._loads_have_days:
            ways = []
            if self._like_loads:
                spares = f", and {len(self._table.spares):,} spare ones," * bool(self._table.spares)
                dealt = sum(map(len, self._like_loads))
                ways.append(f"its shapes{spares} dealt out anew among {dealt:,} like loads")
            if len(self._noisy):
                ways.append(
                    f"noise on {len(self._noisy):,} load{'s' * (len(self._noisy) > 1)} ({LOAD_NOISE:.0%} on "
                    f"each, and {DAY_NOISE:.0%} on the day's level: our assumption)"
                )
            yield (
                "The model's load shapes have no other days, so an unseen day is its own day with "
                f"{' and '.join(ways) or 'the same fixed loads'}. It knows no season or weather."
            )
        if self.has_sun and days_in(self._table.sun_shapes.values()) == 1:
            yield "The model's PV shapes hold one day, so every training and test day has the same sun."

    def notes(self) -> Iterator[str]:
        """What this run changes in the model's own day, or takes from it to a user's likely surprise."""
        scenario, table = self._scenario, self._table
        for key, is_own, shapes, noun in (
            ("load", self.loads, table.load_shapes, "load"),
            ("solar", self.sun, table.sun_shapes, "PV system"),
        ):
            named = [name for name, x in shapes.items() if (x.values != 1).any() or x.varies or x.problem]
            if named and not is_own:
                yield (
                    f"{key}.profile replaces the model's own shapes of {some(named, noun)}. "
                    f'Set {key}.profile = "own" to follow them.'
                )
        if self._days > 1 and (self._chosen or 0) + self._span > self._days:
            yield f"The run passes the end of the model's {self._days:,} days of shapes, which start again."
        dated = self._days > _LONGEST_CYCLE_DAYS and self.picks_dates
        if self.loads and not dated and len(set(scenario.time.months)) < 12:
            yield "The model's load shapes are too short to have seasons, so time.months does not move them."
        moves = scenario.load.profile not in (OWN, "flat") or scenario.load.peak != 1
        if moves and (fixed := [x.name for x in table.loads if table.courses[x.name].is_fixed]):
            yield f"[load] also moves {some(fixed, 'load')} that the file gives status=fixed."
        if self.loads and table.loads and not varying(table.load_shapes):
            yield "No load of the model has a shape that varies, so its load is the same all day."
        if self.sun and (lit := [name for name, x in table.arrays.items() if _shines_all_night(x.shape)]):
            yield f"With no shape that varies, {some(lit, 'PV system')} shine all night, as in OpenDSS."
        if self.sun and not self.has_sun and (scenario.pv or any(x.pv_kw for x in scenario.station)):
            yield "The model has no PV shape that varies, so the scenario's PV follows the `golden` sun."

    def _check(self) -> None:
        scenario = self._scenario
        for name, shape in self._followed.items() if self.loads or self.sun else ():
            if shape.problem:
                raise InputError(f"{name} cannot follow its own shape. {shape.problem}")
        last = self._days if self._days > _LONGEST_CYCLE_DAYS else 366
        if self._chosen is not None and self._chosen >= last:
            raise InputError(
                f"{scenario.name}: load.day = {self._chosen}, but the days of the model's shapes are "
                f"0 to {last - 1}."
            )

    def _order(self, key: DayKey) -> Ints:
        """The calendar days of a role in a random order, so that none comes twice before all have come."""
        name = (key.role, key.training_set)
        if name not in self._orders:
            months, span = self._scenario.time.months, self._span
            days = np.arange(self._days - span + 1)
            if self._days > _LONGEST_CYCLE_DAYS:
                days = days[[(_NEW_YEAR + datetime.timedelta(int(day))).month in months for day in days]]
            first = int(days[0] if len(days) else 0) if self._chosen is None else self._chosen
            # Alternate runs of days, so that both roles see every season and every weekday.
            apart = (days - first % self._days) % (2 * span)
            days = days[apart == (0 if key.role == "test" else span)]
            order = (
                DayKey(key.role, 0, key.training_set)
                .stream(self._scenario.seed, "calendar")
                .permutation(days)
            )
            if key.role == "test":
                order = np.append(first, order[order != first % self._days])
            elif not len(order):
                raise InputError(
                    f"time.months = {list(months)} leaves the model's shapes no day to train on."
                )
            self._orders[name] = order
        return self._orders[name]

    @cached_property
    def _loads_have_days(self) -> bool:
        return self.picks_dates and days_in(self._table.load_shapes.values()) > 1

    @cached_property
    def _nominal_kw(self) -> Floats:
        return np.array([load.kva.real for load in self._feeder.loads])

    @cached_property
    def _like_loads(self) -> list[Ints]:
        """Groups of like phases, voltage and energy, in which most have a shape of their own."""
        table, kinds = self._table, dict[tuple[int, int], list[int]]()
        mean_kw = table.load_factors(self.hours(self._chosen or 0)).real.mean(axis=0) * self._nominal_kw
        for index, load in enumerate(table.loads):
            course = table.courses[load.name]
            if course.shape.varies and not course.fixed_vars and mean_kw[index] > 0:
                kinds.setdefault((len(load.ports), round(load.ports[0].base_v)), []).append(index)
        groups: list[list[int]] = []
        for members in kinds.values():
            groups.append([])
            for index in sorted(members, key=mean_kw.__getitem__):
                group = groups[-1]
                by_size = group and not table.spares  # spare households say that any may stand for any other
                if by_size and mean_kw[index] > min(
                    _SIZE_GAP * mean_kw[group[-1]], _SIZE_RANGE * mean_kw[group[0]]
                ):
                    groups.append([])
                groups[-1].append(index)
        shapes = list(table.load_shapes.values())
        return [
            np.array(sorted(group))
            for group in groups
            if len({shapes[index] for index in group}) >= max(_FEWEST_DEALT, len(group) / 2)
        ]

    @cached_property
    def _noisy(self) -> Ints:
        dealt = {int(index) for group in self._like_loads for index in group}
        courses = (self._table.courses[load.name] for load in self._table.loads)
        return np.array(
            [k for k, x in enumerate(courses) if k not in dealt and not x.is_fixed], dtype=np.intp
        )


def peak_hour(feeder: Feeder) -> float:
    """The hour of the load shapes at which their total is highest."""
    shapes = feeder.timetable.load_shapes.values()
    finest = min((shape.interval_hours or 0.25 for shape in shapes if shape.varies), default=1.0)
    step = min(max(finest, 1 / 12), 1.0)
    hours: Floats = np.arange(1, round(24 * days_in(shapes) / step) + 1).astype(float) * step
    return float(hours[feeder.timetable.total_kw(hours).argmax()])


def _shines_all_night(shape: Shape) -> bool:
    return not shape.varies and (not len(shape.values) or shape.values[0] > 0)
