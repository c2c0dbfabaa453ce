"""Checks a controller's setpoints, holds them, and turns them into what the devices do."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from controllers.interface import Droop, Setpoints
from feeders.droop import DroopLaw
from feeders.errors import InputError, suggest
from feeders.ports import Complexes, Floats
from scenarios.world import World

_SLACK = 1e-6  # rounding beyond a rating is not a clipped setpoint


class Actuators:
    def __init__(self, world: World, controller_name: str) -> None:
        self._world, self._name = world, controller_name
        count = len(world.inverters.ports)
        self.positions: dict[int, int] = {}
        """The settings that the controller has taken over, by index."""
        self.station_limit_kw: Floats | None = None
        self._kvar, self._curtail_kw, self._curtail_share = np.zeros((3, count))
        self._knots_pu, self._span_kvar = np.zeros((4, count)), np.zeros(count)
        self._clipped: list[str] = []
        self._who = ""
        self._inverters_idle = True

    def apply(self, setpoints: Setpoints, minute: int) -> list[str]:
        """Returns a line for each setpoint that was beyond its rating, and clipped."""
        self._who, self._clipped = f"Controller {self._name} at minute {minute}", []
        if not isinstance(setpoints, Setpoints):
            raise InputError(
                f"{self._who} returned {setpoints!r:.60}; it must return cosim.Setpoints or None."
            )
        inverters = self._world.inverters
        self._move("taps", "tap", setpoints.taps)
        self._move("capacitors", "capacitor", setpoints.capacitors)
        for key, value, span in self._each("kvar", setpoints.kvar, inverters.members):
            rating = inverters.var_limit_kvar[span]
            self._kvar[span] = self._clip(
                key, value, self._by_phase(key, value, len(rating)), -rating, rating
            )
        for key, value, span in self._each("curtail_kw", setpoints.curtail_kw, inverters.members):
            rating = inverters.kva[span]
            self._curtail_kw[span] = self._clip(
                key, value, self._by_phase(key, value, len(rating)), 0, rating
            )
            self._curtail_share[span] = 0
        for key, value, span in self._each("curtail_share", setpoints.curtail_share, inverters.members):
            shares = self._by_phase(key, value, span.stop - span.start, is_total=False)
            self._curtail_share[span], self._curtail_kw[span] = self._clip(key, value, shares, 0, 1), 0
        for key, value, span in self._each("droop", setpoints.droop, inverters.members):
            self._set_droop(key, value, span)
        self._cap_stations(setpoints.station_limit_kw)
        held = (self._kvar, self._curtail_kw, self._curtail_share, self._span_kvar)
        self._inverters_idle = not any(array.any() for array in held)
        return self._clipped

    def run_inverters(self, demand_kva: Complexes) -> DroopLaw | None:
        """Turns the available PV power in `demand_kva` (axes [..., port]) into output and vars, in place.

        Returns the law of the inverters whose vars follow the voltage, if there are any.
        """
        if self._inverters_idle:
            return None
        inverters = self._world.inverters
        available_kw = -demand_kva.real[..., inverters.ports]
        output_kw = np.maximum(available_kw * (1 - self._curtail_share) - self._curtail_kw, 0)
        spare_kvar = inverters.spare_kvar(output_kw)
        kvar = np.minimum(np.maximum(self._kvar, -spare_kvar), spare_kvar)
        demand_kva[..., inverters.ports] = -(output_kw + 1j * kvar)
        on = np.flatnonzero(self._span_kvar)
        if not len(on):
            return None
        return DroopLaw(
            inverters.ports[on],
            self._kvar[on],
            self._knots_pu[:, on],
            self._span_kvar[on],
            spare_kvar[..., on],
        )

    def _move(self, field: str, kind: str, given: Mapping[str, int]) -> None:
        if not isinstance(given, Mapping) or given:
            settings = self._world.feeder.settings
            known = {item.name: index for index, item in enumerate(settings) if item.kind == kind}
            for key, value, index in self._each(field, given, known):
                [number] = self._by_phase(key, value, 1)
                if np.isfinite(number) and abs(number - round(number)) > 1e-4:
                    raise InputError(f"{self._who}: {key} = {value!r} is not a whole number of steps.")
                clipped = self._clip(key, value, number, settings[index].lowest, settings[index].highest)
                self.positions[index] = round(float(clipped))

    def _set_droop(self, key: str, droop: Any, span: slice) -> None:
        if droop is None:
            self._span_kvar[span] = 0
            return
        if not isinstance(droop, Droop):
            raise InputError(f"{self._who}: {key} = {droop!r:.60} must be a cosim.Droop or None.")
        knots = self._by_phase(f"{key}.knots_pu", droop.knots_pu, 4, is_total=False)
        centre = self._by_phase(f"{key}.centre_pu", droop.centre_pu, span.stop - span.start, is_total=False)
        if not (np.isfinite([*knots, *centre]).all() and knots[0] < knots[1] <= knots[2] < knots[3]):
            raise InputError(f"{self._who}: {key} = {droop!r} needs four finite knots in rising order.")
        share = self._clip(f"{key}.share", droop.share, self._by_phase(f"{key}.share", droop.share, 1), 0, 1)
        self._knots_pu[:, span] = knots[:, None] + centre - 1
        self._span_kvar[span] = share * self._world.inverters.kva[span]

    def _cap_stations(self, given: Mapping[str, Any]) -> None:
        world = self._world
        names = {station.name: (index, station) for index, station in enumerate(world.scenario.station)}
        for key, value, (index, station) in self._each("station_limit_kw", given, names):
            if self.station_limit_kw is None:
                self.station_limit_kw = np.full(len(names), np.inf)
            phases = len(world.network.devices[station.name])
            # A station loads its phases equally, so the lowest of several values binds.
            limit_kw = np.inf if value is None else self._by_phase(key, value, phases).min() * phases
            if limit_kw < np.inf:
                rating_kw = world.poles.kw[world.poles.members[station.name]].sum()
                limit_kw = self._clip(key, value, limit_kw, 0, rating_kw)
            self.station_limit_kw[index] = limit_kw

    def _each(self, field: str, given: Any, known: Mapping[str, Any]) -> Iterator[tuple[str, Any, Any]]:
        items: Callable[[], Any] | None = getattr(given, "items", None)
        if items is None:
            raise InputError(f"{self._who}: {field} = {given!r:.60} must be a dict keyed by device.")
        for name, value in items():
            key = f"{field}[{name!r}]"
            if str(name).lower() not in known:
                raise InputError(
                    f"{self._who}: {key} = {value!r:.60} names no device. {suggest(str(name), known)}"
                )
            yield key, value, known[str(name).lower()]

    def _by_phase(self, key: str, value: Any, phases: int, is_total: bool = True) -> Floats:
        try:
            numbers = np.asarray(np.nan if isinstance(value, str) else value, dtype=float)
        except (TypeError, ValueError):
            numbers = np.array(np.nan)
        if np.isnan(numbers).any():
            raise InputError(f"{self._who}: {key} = {value!r:.60} is not a number.")
        if numbers.ndim == 0:
            return np.full(phases, numbers / phases if is_total else numbers)
        if numbers.shape != (phases,):
            raise InputError(f"{self._who}: {key} = {value!r:.60} must be one number, or a list of {phases}.")
        return numbers

    def _clip(self, key: str, value: Any, numbers: Any, low: Any, high: Any) -> Any:
        clipped = np.minimum(np.maximum(numbers, low), high)
        if (np.abs(clipped - numbers) > _SLACK).any():
            self._clipped.append(
                f"{key} = {np.round(value, 4).tolist()} is beyond its rating, and was clipped"
            )
        return clipped
