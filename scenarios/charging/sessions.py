"""The vehicles that a controller takes over, and how far it may move their charging."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feeders.model.ports import Floats, Ints
from scenarios.charging.chargers import Chargers
from scenarios.days.key import DayKey
from scenarios.days.samples import Idle, charging, in_blocks
from scenarios.schema.day_tables import Time
from scenarios.world import World


@dataclass(frozen=True, eq=False)
class Envelope:
    """What the vehicles of each station can do together; axes [period, station].

    Energy counts as the fall of their needs since the first period, so a kWh fed back counts for more.
    """

    most_kw: Floats
    fed_kw: Floats
    """The most that they can give the grid."""
    low_kwh: Floats
    high_kwh: Floats

    def __add__(self, other: "Envelope") -> "Envelope":
        return Envelope(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    def __truediv__(self, count: int) -> "Envelope":
        return Envelope(*(values / count for values in vars(self).values()))


@dataclass(frozen=True, eq=False)
class ChargingSessions:
    """An entry for each vehicle, as it is when it is taken over."""

    day: Ints
    pole: Ints
    since: Ints
    until: Ints
    need_kwh: Floats
    room_kwh: Floats
    stored_kwh: Floats
    kw: Floats
    """Its most power: its pole's, or its own charger's if that is less."""

    def fed_kw(self, poles: Chargers) -> Floats:
        """The most that each can give the grid."""
        return np.minimum(self.kw, -poles.least_kw[self.pole])

    def __getitem__(self, chosen: np.ndarray) -> "ChargingSessions":
        return ChargingSessions(*(values[chosen] for values in vars(self).values()))

    def ranges(self, poles: Chargers, begins: Ints, ends: Ints) -> tuple[Floats, Floats, Floats]:
        """Each one's hours in each period, and its least and most energy by that period's end.

        A stay that outlasts the periods gets its share in them. One that is too short gets all that it can.
        """
        hours = (np.minimum(self.until[:, None], ends) - np.maximum(self.since[:, None], begins)).clip(0) / 60
        past, inside = hours.cumsum(axis=1), hours.sum(axis=1, keepdims=True)
        kw, back_kw = self.kw[:, None], (self.fed_kw(poles) / poles.round_trip[self.pole])[:, None]
        share = inside / np.maximum(self.until - self.since, 1)[:, None] * 60
        need = np.minimum(self.need_kwh[:, None] * share, kw * inside)
        low = np.maximum(need - kw * (inside - past), -np.minimum(self.stored_kwh[:, None], back_kw * past))
        ahead = np.minimum(need.clip(0) + back_kw * (inside - past), self.room_kwh[:, None])
        high = np.minimum(kw * past, ahead.clip(0))
        return hours, np.minimum(low, high), high

    def envelope(self, poles: Chargers, begins: Ints, ends: Ints) -> Envelope:
        hours, low, high = self.ranges(poles, begins, ends)
        member = np.equal.outer(poles.station[self.pole], np.arange(len(poles.members))).astype(float)
        present = hours * 60 / (ends - begins)
        powers = (present * kw[:, None] for kw in (self.kw, self.fed_kw(poles)))
        return Envelope(*(values.T @ member for values in (*powers, low, high)))


def every_dispatch(time: Time, stations: int) -> Idle:
    return Idle(tuple(range(stations)), tuple(x.start * time.step_minutes for x in time.periods))


def draw_sessions(world: World, keys: Sequence[DayKey]) -> ChargingSessions:
    """Each vehicle is taken over at the first dispatch after it plugs in."""
    idle, parts = (
        every_dispatch(world.scenario.time, len(world.arrivals)),
        [(*np.empty((4, 0), np.intp), *np.empty((4, 0)))],
    )
    for block, days in in_blocks(world, keys):
        before = np.zeros((len(days), len(world.poles.kw)), np.intp)
        for step in charging(world, days, (), idle):
            if (minute := int(world.minutes[step.row])) in idle.minutes:
                plugged, batteries = step.batteries.occupancy.at(minute), step.batteries
                day, pole = np.nonzero((plugged > 0) & (plugged != before))
                who, before, visits = plugged[day, pole], plugged, batteries.vehicles
                times = np.full(len(who), minute), visits.departure_minute[who]
                energies = batteries.need_kwh[who], batteries.need_kwh[who] + visits.spare_kwh[who]
                able = batteries.stored_kwh(who), batteries.kw[who]
                parts.append((block.start + day, pole, *times, *energies, *able))
    return ChargingSessions(*map(np.concatenate, zip(*parts, strict=True)))
