"""Which vehicle holds which pole, to the minute."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from feeders.model.ports import Bools, Floats, Ints

_FEW, _STEPS_AHEAD = 500, 24


@dataclass(frozen=True, eq=False)
class Presence:
    """The vehicles that hold a pole at some time in one step, with an entry for each.

    Several may hold the same pole, one after the other.
    """

    shape: tuple[int, ...]
    """Of an array over the poles: [..., pole]."""
    step_minutes: int
    vehicle: Ints
    place: Ints
    """Its pole, as a flat index into such an array."""
    since: Ints
    """In minutes from the start of the step, as is `until`."""
    until: Ints
    share: Floats
    """Of the step."""

    @property
    def in_use(self) -> Bools:
        used = np.zeros(self.shape, bool)
        used.flat[self.place] = True
        return used

    def at_poles(self, values: NDArray) -> NDArray:
        """The value at each entry's pole, from axes [..., pole] or [pole]."""
        return np.asarray(values.ravel()[self.place % values.size])

    def by_pole(self, kw: Floats) -> Floats:
        """The sum of the entries' powers at each pole; axes [..., pole]."""
        return (
            np.bincount(self.place, kw, math.prod(self.shape)).reshape(self.shape).astype(float, copy=False)
        )

    def by_minute(self, kw: Floats, minutes: slice = slice(None)) -> Floats:
        """Each entry's power, at its pole in the minutes when it is there; axes [minute, ..., pole]."""
        return np.append(kw, 0.0)[self._holders[minutes]]

    def by_vehicle(self, minute_kw: Floats) -> Floats:
        """What each entry gets, as a mean over the step, of powers with axes [minute, ..., pole]."""
        sums = np.bincount(self._holders.ravel(), minute_kw.ravel(), len(self.vehicle) + 1)
        return sums[:-1] / self.step_minutes

    @cached_property
    def _holders(self) -> Ints:
        """The entry at each pole, or one past the last for nobody; axes [minute, ..., pole]."""
        count = len(self.vehicle)
        changes = np.zeros((self.step_minutes + 1, math.prod(self.shape)), np.intp)
        changes[self.since, self.place] = numbers = np.arange(count) - count
        changes[self.until, self.place] -= numbers
        changes[0] += count
        for minute in range(1, self.step_minutes):  # several times faster than cumsum along this axis
            changes[minute] += changes[minute - 1]
        return changes[:-1].reshape(self.step_minutes, *self.shape)


class Occupancy:
    """Each vehicle holds its `place` from minute `since` to just before `until`.

    A place is a flat index into an array of `shape`, [..., pole], or −1 for a vehicle that never gets one.
    """

    def __init__(self, shape: tuple[int, ...], place: Ints, since: Ints, until: Ints) -> None:
        self.shape, self.place, self.since = shape, place, since
        served = np.flatnonzero((place >= 0) & (since < until))
        self._vehicle = served[np.argsort(since[served], kind="stable")]
        self._place, self._since, self._until = (x[self._vehicle] for x in (place, since, until))
        self._all_gone = np.maximum.accumulate(self._until)
        self._ahead: dict[tuple[int, int], tuple[Ints, Ints, Ints, Ints, Floats]] = {}

    def in_step(self, minute: int, step_minutes: int) -> Presence:
        """`during`, for one who goes from step to step: with few vehicles, many steps are found at once."""
        if len(self._vehicle) > _FEW:
            return self.during(minute, step_minutes)
        if (minute, step_minutes) not in self._ahead:
            starts = minute + step_minutes * np.arange(_STEPS_AHEAD)
            step, there = (
                (self._until > starts[:, None]) & (self._since < starts[:, None] + step_minutes)
            ).nonzero()
            since = np.maximum(self._since[there] - starts[step], 0)
            until = np.minimum(self._until[there] - starts[step], step_minutes)
            vehicle, place, share = self._vehicle[there], self._place[there], (until - since) / step_minutes
            ends = pairwise(step.searchsorted(np.arange(_STEPS_AHEAD + 1)).tolist())
            self._ahead = {
                (start, step_minutes): (vehicle[a:b], place[a:b], since[a:b], until[a:b], share[a:b])
                for start, (a, b) in zip(starts.tolist(), ends, strict=True)
            }
        return Presence(self.shape, step_minutes, *self._ahead[minute, step_minutes])

    def during(self, minute: int, step_minutes: int) -> Presence:
        first = self._all_gone.searchsorted(minute, "right")
        last = self._since.searchsorted(minute + step_minutes)
        there = (self._until[first:last] > minute).nonzero()[0] + first
        since = np.maximum(self._since[there] - minute, 0)
        until = np.minimum(self._until[there] - minute, step_minutes)
        share = (until - since) / step_minutes
        return Presence(
            self.shape, step_minutes, self._vehicle[there], self._place[there], since, until, share
        )

    def at(self, minute: int) -> Ints:
        """The vehicle at each pole in this minute, 0 for none. It tells nothing of later arrivals."""
        now, plugged = self.during(minute, 1), np.zeros(self.shape, np.intp)
        plugged.flat[now.place] = now.vehicle
        return plugged
