"""A load, temperature or price shape, read at a time exactly as OpenDSS reads it."""

import zlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from feeders.model.ports import Floats

SPARE = "spare_household"
"""A load shape whose name starts so, and that nothing follows, joins the deal of unseen days."""
_AT_A_POINT_HOURS = 1e-5


@dataclass(frozen=True, eq=False)
class Shape:
    """A table that repeats for ever. With no point it is 1 at all times."""

    values: Floats = field(default_factory=lambda: np.empty(0))
    reactive: Floats | None = None
    """`qmult`."""
    interval_hours: float = 1.0
    hours: Floats | None = None
    """The time of each point, where the interval is 0."""
    is_actual: bool = False
    """`useactual`: the values are kW and kvar, not multiples."""
    holds_last: bool = False
    """`interpolation=edge`."""
    problem: str = ""
    """Why its table could not be read."""
    users: frozenset[str] = frozenset()
    """The classes of the elements that follow it."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Shape) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @cached_property
    def varies(self) -> bool:
        columns = (self.values, self.reactive)
        return any(x is not None and len(x) > 1 and bool(np.ptp(x) > 0) for x in columns)

    @property
    def period_hours(self) -> float:
        """After which it repeats; 0 if it is constant."""
        if not self.varies:
            return 0.0
        return len(self.values) * self.interval_hours if self.hours is None else float(self.hours[-1])

    @cached_property
    def digest(self) -> str:
        columns = (self.values, self.reactive, self.hours)
        sums = [None if x is None else (len(x), zlib.crc32(np.ascontiguousarray(x).data)) for x in columns]
        return repr((sums, self.interval_hours, self.is_actual, self.holds_last, self.problem))

    def at(self, hours: Floats) -> tuple[Floats, Floats]:
        """The active and the reactive value at each of `hours`."""
        if not len(self.values):
            return np.ones(len(hours)), np.ones(len(hours))
        active = self._column_at(self.values, hours)
        if self.reactive is not None:
            return active, self._column_at(self.reactive, hours)
        if self.is_actual:
            return active, np.zeros(len(hours))
        if self.holds_last and self.hours is not None and len(self.values) > 1:
            return active, active * self._place(hours)[2]  # between two points OpenDSS then gives no vars
        return active, active

    def _column_at(self, column: Floats, hours: Floats) -> Floats:
        if self.hours is None or len(column) == 1:
            # The first point lies one interval after midnight, and the last at midnight.
            nearest = (np.floor if self.holds_last else np.rint)(hours / (self.interval_hours or 1.0))
            return np.asarray(column[(nearest.astype(np.int64) - 1) % len(column)], dtype=float)
        wrapped, after, exact = self._place(hours)
        times, values = np.append(0.0, self.hours), np.append(0.0, column)  # it rises from 0 to its first
        share = (wrapped - times[after]) / np.maximum(times[after + 1] - times[after], 1e-300)
        share = np.where(exact, 1.0, 0.0 if self.holds_last else share)
        return np.asarray(values[after] + share * (values[after + 1] - values[after]))

    def _place(self, hours: Floats) -> tuple[Floats, np.ndarray, np.ndarray]:
        """Among uneven points: the hour within the period, the next point, and whether that is the hour."""
        assert self.hours is not None
        last = max(float(self.hours[-1]), 1e-300)
        wrapped = np.where(hours > last, hours - np.trunc(hours / last) * last, hours)
        after = np.minimum(np.searchsorted(self.hours, wrapped - _AT_A_POINT_HOURS), len(self.hours) - 1)
        return wrapped, after, np.abs(self.hours[after] - wrapped) < _AT_A_POINT_HOURS


def clock_hours(first_day: int, step_minutes: int, rows: int) -> Floats:
    """OpenDSS's clock at midnight and after each step, added up as it does so that ties round alike."""
    whole, minutes = np.divmod(np.arange(rows) * step_minutes, 60)
    return np.asarray(24 * first_day + whole + minutes * 60 / 3600)
