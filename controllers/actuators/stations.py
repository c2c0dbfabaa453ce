"""The setpoints of the stations: caps, batteries and single vehicles."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from controllers.actuators.checks import Checks
from controllers.interface import Fallback, Setpoints
from feeders.model.ports import Bools, Floats
from scenarios.charging.chargers import VehicleBatteries
from scenarios.world import World


class StationActuators:
    def __init__(self, world: World) -> None:
        self._world, stations = world, world.scenario.station
        self._index = {name: index for index, name in enumerate(world.poles.members)}
        self._batteries = {name: index for index, name in enumerate(world.storage.names)}
        self._with_pv = {x.name: self._batteries[x.name] for x in stations if x.storage and x.kva}
        self.limit_kw: Floats | None = None
        self.charger_limit_kw: Floats | None = None
        self._expires, self._fallback_kw = np.full((2, len(world.poles.kw)), np.inf)
        self._next_expiry = np.inf
        """No cap expires before this minute."""
        self._storage_kw, self._firm_pv_kw = np.full((2, len(world.storage)), np.nan)
        self._firm_pv_share = np.ones(len(world.storage))
        self._all_hear = np.ones(len(world.poles.kw), bool)
        self._for_vehicles: list[tuple[slice, Floats]] = []

    @property
    def capped(self) -> bool:
        return self.limit_kw is not None and bool(np.isfinite(self.limit_kw).any())

    @property
    def holds_back(self) -> bool:
        """Whether it has a cap, or powers for vehicles that `tell` has yet to pass on."""
        return self.capped or self.charger_limit_kw is not None or bool(self._for_vehicles)

    @property
    def taken_over(self) -> str | None:
        """How the stations no longer run by their own rules, if that is so."""
        if self.capped:
            return "caps a station"
        if np.isfinite(self._expires).any():
            return "lets caps expire"
        if self._for_vehicles:
            return "charges single vehicles"
        return None if np.isnan([self._storage_kw, self._firm_pv_kw]).all() else "runs a battery"

    def apply(self, setpoints: Setpoints, checks: Checks, deaf: Bools | None = None) -> None:
        """The chargers that are `deaf` keep their caps."""
        world = self._world
        hears = self._all_hear if deaf is None else ~deaf
        for key, value, index in checks.each("station_limit_kw", setpoints.station_limit_kw, self._index):
            self._cap(checks, key, value, index)
        for key, value, poles in checks.each(
            "charger_limit_kw", setpoints.charger_limit_kw, world.poles.members
        ):
            if self.charger_limit_kw is None:
                self.charger_limit_kw = np.full(len(world.poles.kw), np.inf)
            np.copyto(self.charger_limit_kw[poles], _caps_kw(checks, key, value, poles), where=hears[poles])
            self._expires[poles][hears[poles]] = np.inf
        for key, value, poles in checks.each(
            "charger_fallback", setpoints.charger_fallback, world.poles.members
        ):
            if not isinstance(value, Fallback):
                raise checks.refusal(key, value, "must be a cosim.Fallback.")
            limit_kw = _caps_kw(checks, f"{key}.limit_kw", value.limit_kw, poles)
            np.copyto(self._fallback_kw[poles], limit_kw, where=hears[poles])
            self._expires[poles][hears[poles]] = checks.numbers(f"{key}.minute", value.minute, 1)
            self._next_expiry = self._expires.min(initial=np.inf)
        for key, value, index in checks.each("storage_kw", setpoints.storage_kw, self._batteries):
            rating = world.storage.kw[index : index + 1]
            self._storage_kw[index] = (
                np.nan if value is None else checks.within(key, value, -rating, rating)[0]
            )
        for key, value, index in checks.each("firm_pv_kw", setpoints.firm_pv_kw, self._with_pv):
            rating = np.array([world.scenario.station[world.storage.station[index]].kva])
            self._firm_pv_kw[index] = np.nan if value is None else checks.within(key, value, 0, rating)[0]
        for key, value, index in checks.each("firm_pv_share", setpoints.firm_pv_share, self._with_pv):
            self._firm_pv_share[index] = checks.within(key, value, 0, np.ones(1))[0]
        for key, value, poles in checks.each("vehicle_kw", setpoints.vehicle_kw, world.poles.members):
            listed = isinstance(value, Sequence | np.ndarray) and not isinstance(value, str)
            free = np.array([x is None for x in value] if listed else value is None)
            given = [0.0 if x is None else x for x in value] if listed else 0.0 if free else value
            power_kw = checks.within(key, given, world.poles.least_kw[poles], world.poles.kw[poles], False)
            self._for_vehicles.append((poles, np.where(free, np.nan, power_kw)))

    def expire(self, minute: int) -> int:
        """Puts each charger whose cap has run out at its fallback, and returns how many those are."""
        if minute < self._next_expiry:
            return 0
        due = self._expires <= minute
        if due.any():
            held_kw = np.inf if self.charger_limit_kw is None else self.charger_limit_kw
            self.charger_limit_kw, self._expires[due] = np.where(due, self._fallback_kw, held_kw), np.inf
        self._next_expiry = self._expires.min(initial=np.inf)
        return int(due.sum())

    def tell(self, batteries: VehicleBatteries, minute: int) -> None:
        """Passes the chargers' caps on, and the latest powers to the vehicles plugged in at `minute`."""
        if self.charger_limit_kw is not None:
            batteries.cap(self.charger_limit_kw)
        if not self._for_vehicles:
            return
        plugged = batteries.occupancy.at(minute)
        for poles, power_kw in self._for_vehicles:
            batteries.ask(plugged[..., poles], power_kw)
        self._for_vehicles.clear()

    def storage_kw(self, row: int, held_kwh: Floats, sun: Floats | float) -> Floats:
        """What each battery draws in this step; axes [..., battery], where `sun` has axes [...]."""
        storage, inverters = self._world.storage, self._world.inverters
        if not len(storage):
            return held_kwh
        asked_kw = np.where(np.isnan(self._storage_kw), storage.asked_kw[row], self._storage_kw)
        for name, index in self._with_pv.items():
            if not np.isnan(firm_kw := self._firm_pv_kw[..., index]).any():
                available_kw = inverters.available_kw(sun)[..., inverters.members[name]].sum(axis=-1)
                asked_kw[..., index] += self._firm_pv_share[..., index] * (available_kw - firm_kw)
        return storage.power_kw(held_kwh, asked_kw)

    def _cap(self, checks: Checks, key: str, value: Any, index: int) -> None:
        world, name = self._world, self._world.scenario.charger_groups[index].name
        if self.limit_kw is None:
            self.limit_kw = np.full(len(self._index), np.inf)
        phases = len(world.network.devices[name]) if index < len(world.scenario.station) else 1
        # A station loads its phases equally, so the lowest of several values binds.
        limit_kw = np.inf if value is None else checks.numbers(key, value, phases).min() * phases
        if limit_kw < np.inf:
            limit_kw = checks.clip(key, value, limit_kw, 0, world.poles.kw[world.poles.members[name]].sum())
        self.limit_kw[index] = limit_kw


def _caps_kw(checks: Checks, key: str, value: Any, poles: slice) -> Floats:
    """A cap above a charger's rating does nothing, and is not counted as clipped."""
    limit_kw = checks.numbers(key, np.inf if value is None else value, poles.stop - poles.start, False)
    if (limit_kw < -1e-6).any():
        raise checks.refusal(key, value, "must not be negative.")
    return np.maximum(limit_kw, 0)
