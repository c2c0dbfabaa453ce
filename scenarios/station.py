"""Charging: which poles draw how much in a step, and what that does to the batteries.

Arrays over poles may have leading axes, so the same code charges one live day or many training days.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from feeders.ports import Bools, Floats, Ints
from scenarios.fields import MINUTES_A_DAY, clock_minute
from scenarios.schema import Scenario
from scenarios.vehicles import Vehicles

Orders = NDArray[np.int8]
"""What the attacker does to each pole: a sum of the flags below, or 0."""
FORCE_OFF, FORCE_ON, EVEN_IF_EMPTY, PAST_LIMIT = 1, 2, 4, 8


def in_window(minute: Ints | int, start: str, end: str) -> Bools:
    """Whether a time of day lies in [start, end), which may pass midnight."""
    first, last, now = clock_minute(start), clock_minute(end), np.asarray(minute) % MINUTES_A_DAY
    return (first <= now) & (now < last) if first <= last else (first <= now) | (now < last)


class PoleTable:
    """The poles of all stations in one row, each station's from the most powerful down."""

    def __init__(self, scenario: Scenario) -> None:
        stations = scenario.station
        powers = [
            sorted((g.kw for g in item.poles for _ in range(g.count)), reverse=True) for item in stations
        ]
        counts = np.array([len(row) for row in powers], dtype=np.intp)
        self.kw: Floats = np.array([kw for row in powers for kw in row], dtype=float)
        self.station: Ints = np.repeat(np.arange(len(stations)), counts)
        self.starts: Ints = np.cumsum(counts) - counts
        self.members = {
            item.name: slice(int(start), int(start + count))
            for item, start, count in zip(stations, self.starts, counts, strict=True)
        }
        self.at_once: Bools = np.array([item.charging == "at-once" for item in stations], bool)[self.station]
        self.least_kw: Floats = -self.kw * np.array([item.v2g for item in stations], bool)[self.station]
        self.round_trip: Floats = np.array([item.round_trip for item in stations], float)[self.station]
        self.min_soc: Floats = np.array([*(item.min_soc if item.v2g else 1 for item in stations), 1], float)
        """By station, and last that of nobody."""
        self.step_minutes = scenario.time.step_minutes
        tariff = scenario.tariff
        self.cheap: list[bool] = in_window(
            np.arange(MINUTES_A_DAY), tariff.cheap_start, tariff.cheap_end
        ).tolist()
        self.spread_until = clock_minute(tariff.cheap_end) if tariff.spread else None

    def by_station(self, values: NDArray) -> NDArray:
        """Sums over each station's poles; axes [..., pole] to [..., station]."""
        return np.add.reduceat(values, self.starts, axis=-1) if len(self.starts) else values


@dataclass(frozen=True)
class Intent:
    """What the stations mean to do in a step; axes [..., pole]."""

    plugged: Ints
    """The vehicle at each pole, 0 for none."""
    need_kw: Floats
    """The power that would bring it to its driver's target within the step."""
    reach_kw: Floats
    """What the pole can deliver, averaged over the step, before the vehicle leaves."""
    wanted_kw: Floats


class Batteries:
    """The state of charge of `vehicles`, as the energy each still needs to reach its driver's target."""

    def __init__(self, poles: PoleTable, vehicles: Vehicles) -> None:
        self.poles, self.vehicles = poles, vehicles
        self.need_kwh: Floats = vehicles.energy_kwh.copy()
        self._asked_kw: Floats | None = None
        self._hours = poles.step_minutes / 60
        self._spare_kw = vehicles.spare_kwh / self._hours
        floor_kwh = vehicles.battery_kwh * poles.min_soc[vehicles.station]
        self._most_need_kwh = vehicles.battery_kwh - vehicles.spare_kwh - floor_kwh
        self._most_need_kwh[floor_kwh >= vehicles.battery_kwh] = -np.inf
        self._departure_step = vehicles.departure_minute / poles.step_minutes

    def ask(self, vehicles: Ints, power_kw: Floats) -> None:
        """These vehicles take this power until they leave or are full. NaN gives one back to its station."""
        if self._asked_kw is None:
            self._asked_kw = np.full(len(self.vehicles), np.nan)
        self._asked_kw[vehicles] = power_kw

    def intend(self, minute: int, plugged: Ints) -> Intent:
        poles = self.poles
        steps_left = self._departure_step[plugged] - minute / poles.step_minutes
        need_kw = self.need_kwh[plugged] / self._hours
        reach_kw = poles.kw * np.minimum(steps_left, 1.0)
        wanted_kw = np.maximum(np.minimum(reach_kw, need_kw), 0.0)
        if not poles.cheap[minute % MINUTES_A_DAY]:
            # A vehicle waits for the tariff only while it could still reach its target afterwards.
            wanted_kw *= poles.at_once | (need_kw > poles.kw * (steps_left - 1))
        elif poles.spread_until is not None:
            cheap_steps = ((poles.spread_until - minute - 1) % MINUTES_A_DAY + 1) / poles.step_minutes
            even_kw = np.maximum(need_kw, 0) / np.maximum(np.minimum(steps_left, cheap_steps), 1)
            wanted_kw = np.where(poles.at_once, wanted_kw, np.minimum(wanted_kw, even_kw))
        intent = Intent(plugged, need_kw, reach_kw, wanted_kw)
        if self._asked_kw is None:
            return intent
        asked_kw = np.minimum(self._asked_kw[plugged] * np.minimum(steps_left, 1.0), self.room_kw(intent))
        asked_kw = np.maximum(asked_kw, -self.stored_kwh(plugged) * poles.round_trip / self._hours)
        return Intent(plugged, need_kw, reach_kw, np.where(np.isnan(asked_kw), wanted_kw, asked_kw))

    def stored_kwh(self, vehicles: Ints) -> Floats:
        """By how much feeding the grid may raise the need of these vehicles."""
        return np.maximum(self._most_need_kwh[vehicles] - self.need_kwh[vehicles], 0)

    def room_kw(self, intent: Intent) -> Floats:
        """What each pole would draw if forced on: a vehicle takes power until its battery is full."""
        return np.maximum(np.minimum(intent.reach_kw, intent.need_kw + self._spare_kw[intent.plugged]), 0.0)

    def draw(self, intent: Intent, orders: Orders | None = None, limit_kw: Floats | None = None) -> Floats:
        """The power of each pole under the attacker's orders and each station's cap."""
        if orders is None:
            return self._capped(intent.wanted_kw, limit_kw)
        forced_kw = np.where(orders & EVEN_IF_EMPTY, self.poles.kw, self.room_kw(intent))
        power_kw = np.where(orders & FORCE_ON, forced_kw, np.where(orders, 0.0, intent.wanted_kw))
        if limit_kw is None:
            return power_kw
        free = (orders & PAST_LIMIT) > 0
        return np.where(free, power_kw, self._capped(np.where(free, 0.0, power_kw), limit_kw))

    def charge(self, intent: Intent, power_kw: Floats) -> None:
        taken_kw = power_kw if power_kw is intent.wanted_kw else np.minimum(power_kw, self.room_kw(intent))
        if self._asked_kw is not None:
            taken_kw = np.where(taken_kw < 0, taken_kw / self.poles.round_trip, taken_kw)
        self.need_kwh[intent.plugged] = (intent.need_kw - taken_kw) * self._hours

    def _capped(self, power_kw: Floats, limit_kw: Floats | None) -> Floats:
        """A station over its cap slows all its poles by the same share."""
        if limit_kw is None:
            return power_kw
        total_kw = np.maximum(self.poles.by_station(power_kw), 1e-12)
        return (
            power_kw
            * np.where(total_kw > np.maximum(limit_kw, 1e-12), limit_kw / total_kw, 1.0)[
                ..., self.poles.station
            ]
        )


class Backlog:
    """How far a controller holds the vehicles back from their stations' own rules, under the same attack."""

    def __init__(self, batteries: Batteries) -> None:
        self._real, self._unhindered = batteries, Batteries(batteries.poles, batteries.vehicles)
        self._unhindered.need_kwh[:] = batteries.need_kwh

    def after(self, minute: int, plugged: Ints, orders: Orders | None) -> Floats:
        """Call it once for each step. The kWh of each station's vehicles, after that step."""
        intent = self._unhindered.intend(minute, plugged)
        self._unhindered.charge(intent, self._unhindered.draw(intent, orders))
        lag_kwh = np.maximum(self._real.need_kwh[plugged], 0) - self._unhindered.need_kwh[plugged].clip(0)
        return self._real.poles.by_station(np.maximum(lag_kwh, 0).round(9))
