"""What a model's own loads, PV systems and generators are scheduled to do at any hour of its shapes.

The plant gets the loads from here, so that the optimisers and the batch flow see the very same demand.
OpenDSS itself runs the sources; their figures here are forecasts, before any control has acted.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from feeders.model.elements import Shunt
from feeders.model.ports import Complexes, Floats
from feeders.model.shape import Shape

Mode = Literal["daily", "yearly"]
Table = tuple[Floats, Floats]
"""An XY curve."""


@dataclass(frozen=True)
class Course:
    """How a load or a generator follows its shape."""

    shape: Shape = field(default_factory=Shape)
    is_fixed: bool = False
    """`status=fixed`. Such an element has no shape here."""
    fixed_vars: bool = False
    """Load models 6 and 7."""
    vars_per_watt: float = 0.0
    """Where a shape in kW gives no kvar."""

    def keeps_power_factor(self, nominal: complex) -> bool:
        shape = self.shape
        if shape.reactive is not None or (shape.holds_last and shape.hours is not None):
            return False
        if self.fixed_vars:
            return not len(shape.values)
        return not shape.is_actual or math.isclose(self.vars_per_watt * nominal.real, nominal.imag)

    def kva(self, nominal: complex, active: Floats, reactive: Floats) -> Complexes:
        """From the shape's values."""
        if not self.shape.is_actual:
            active, reactive = nominal.real * active, nominal.imag * reactive
        elif self.vars_per_watt:
            reactive = np.where(reactive == 0, self.vars_per_watt * active, reactive)
        return np.asarray(active + 1j * (nominal.imag if self.fixed_vars else reactive))


@dataclass(frozen=True)
class Vars:
    """The reactive power that a PV system is written with, and what gives way at its inverter's rating."""

    kvar: float
    per_kw: float
    limits_kvar: tuple[float, float]
    priority: Literal["vars", "watts", "power factor"]

    def output_kva(self, kw: Floats, rating_kva: float) -> Complexes:
        kvar = np.clip(self.kvar + self.per_kw * kw, *self.limits_kvar)
        if self.priority == "power factor":
            return np.asarray((kw + 1j * kvar) / np.maximum(np.hypot(kw, kvar) / rating_kva, 1))
        room = rating_kva if self.priority == "vars" else np.sqrt(np.maximum(rating_kva**2 - kw**2, 0))
        kvar = np.clip(kvar, -room, room)
        return np.asarray(np.minimum(kw, np.sqrt(np.maximum(rating_kva**2 - kvar**2, 0))) + 1j * kvar)


@dataclass(frozen=True, eq=False)
class Array:
    """A PV system of the feeder's own."""

    shape: Shape
    temperature: Shape
    irradiance: float
    pmpp_kw: float
    most_kw: float
    kva: float
    cut_in_kw: float
    cut_out_kw: float
    by_temperature: Table | None
    efficiency: Table | None
    vars: Vars | None = None
    """Unless an inverter control sets them."""

    def sun(self, hours: Floats) -> Floats:
        return self.irradiance * self.shape.at(hours)[0]

    def available_kw(self, hours: Floats, sun: Floats | None) -> Floats:
        panel_kw = self.pmpp_kw * (self.sun(hours) if sun is None else sun)
        panel_kw = panel_kw * _along(self.by_temperature, self.temperature.at(hours)[0])
        output_kw = np.minimum(panel_kw * _along(self.efficiency, panel_kw / self.kva), self.most_kw)
        # Between the two thresholds the inverter stays as it was.
        starts, stops = panel_kw >= self.cut_in_kw, panel_kw < self.cut_out_kw
        latest = np.maximum.accumulate(np.where(starts | stops, np.arange(len(hours)), 0))
        return np.where(stops[latest], 0.0, output_kw)


@dataclass(frozen=True, eq=False)
class Timetable:
    mode: Mode
    loads: Sequence[Shunt]
    own_sources: Sequence[Shunt]
    courses: Mapping[str, Course]
    """Of each load, and of each generator that nothing dispatches."""
    arrays: Mapping[str, Array]
    others: Mapping[str, Shape]
    """The shape of each other element that follows one."""
    spares: Sequence[Shape] = ()
    """Further households, which no load follows."""

    @cached_property
    def load_shapes(self) -> dict[str, Shape]:
        return {load.name: self.courses[load.name].shape for load in self.loads}

    @cached_property
    def sun_shapes(self) -> dict[str, Shape]:
        return {name: array.shape for name, array in self.arrays.items()}

    @cached_property
    def dispatched(self) -> list[int]:
        """The own sources whose power only a simulation can tell: storage, and generators on call."""
        known = self.courses.keys() | self.arrays.keys()
        return [index for index, source in enumerate(self.own_sources) if source.name not in known]

    @cached_property
    def factor_type(self) -> type:
        """`complex` if the power factor of any load varies."""
        return float if all(self.courses[x.name].keeps_power_factor(x.kva) for x in self.loads) else complex

    def load_factors(self, hours: Floats) -> Floats | Complexes:
        """Multiples of each load's nominal power; axes [hour, load]."""
        factors: Any = np.empty((len(self.loads), len(hours)), self.factor_type)
        for members in self._by_shape:
            active, reactive = self.courses[self.loads[members[0]].name].shape.at(hours)
            for index in members:
                load = self.loads[index]
                course = self.courses[load.name]
                if not course.keeps_power_factor(load.kva):
                    factors[index] = course.kva(load.kva, active, reactive) / (load.kva or 1)
                else:
                    factors[index] = active / load.kva.real if course.shape.is_actual else active
        return np.ascontiguousarray(factors.T)

    def total_kw(self, hours: Floats) -> Floats:
        """Of all the loads, at their rated voltage."""
        total = np.zeros(len(hours))
        for members in self._by_shape:
            shape = self.courses[self.loads[members[0]].name].shape
            weight = len(members) if shape.is_actual else sum(self.loads[k].kva.real for k in members)
            total += weight * shape.at(hours)[0]
        return total

    @cached_property
    def _by_shape(self) -> list[list[int]]:
        members: dict[Shape, list[int]] = {}
        for index, shape in enumerate(self.load_shapes.values()):
            members.setdefault(shape, []).append(index)
        return list(members.values())

    def source_kva(self, hours: Floats, sun: Floats | None = None) -> Complexes:
        """What each own source draws; axes [hour, source]. `sun` (kW/m²) replaces the PV systems' own."""
        drawn = np.zeros((len(hours), len(self.own_sources)), dtype=complex)
        for index, source in enumerate(self.own_sources):
            if array := self.arrays.get(source.name):
                kw = array.available_kw(hours, sun)
                if array.vars is None:
                    drawn[:, index] = source.kva / array.pmpp_kw * kw
                else:  # a source with a dead phase has only a share of its power
                    drawn[:, index] = source.kva.real / array.pmpp_kw * array.vars.output_kva(kw, array.kva)
            elif course := self.courses.get(source.name):
                drawn[:, index] = -course.kva(-source.kva, *course.shape.at(hours))
        return drawn

    def sun(self, hours: Floats) -> Floats:
        """kW/m²: the mean, by size, over the PV systems whose shapes vary, or else over all."""
        arrays = [x for x in self.arrays.values() if x.shape.varies] or list(self.arrays.values())
        if not arrays:
            return np.zeros(len(hours))
        return np.asarray(np.average([x.sun(hours) for x in arrays], 0, [x.pmpp_kw for x in arrays]))


def varying(shapes: Mapping[str, Shape]) -> list[str]:
    return [name for name, shape in shapes.items() if shape.varies]


def days_in(shapes: Iterable[Shape]) -> int:
    """The whole days of the longest shape, and at least one."""
    return max(int(max((shape.period_hours for shape in shapes), default=0) / 24 + 1e-6), 1)


def _along(curve: Table | None, x: Floats) -> Floats:
    """OpenDSS carries a curve's first and last pieces on beyond its ends."""
    if curve is None or not len(curve[0]):
        return np.ones(len(x))
    xs, ys = curve
    if len(xs) == 1:
        return np.full(len(x), ys[0])
    piece = np.clip(np.searchsorted(xs, x) - 1, 0, len(xs) - 2)
    slopes = np.diff(ys) / np.where(np.diff(xs), np.diff(xs), np.inf)
    return np.asarray(ys[piece] + slopes[piece] * (x - xs[piece]))
