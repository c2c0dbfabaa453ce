"""The actuators of many days side by side, each day with setpoints of its own."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from controllers.actuators.feeder import Actuators
from controllers.actuators.resources import ResourceActuators
from controllers.actuators.stations import StationActuators
from feeders.model.ports import Bools, Floats
from scenarios.devices.meters import SETTING_SIGNALS
from scenarios.world import World


class BatchActuators(Actuators):
    """The same devices, with a leading axis for the day in all that they hold, `positions` too.

    There is no droop, and no cap expires, since every command arrives.
    """

    def __init__(self, world: World, days: int) -> None:
        super().__init__(world, "batch")
        self._kvar, self._curtail_kw, self._curtail_share = np.zeros((3, days, len(world.inverters.ports)))
        self.stations: _Stations = _Stations(world, days)
        self._units: _Resources = _Resources(world, days)

    def set(self, setpoints: Iterable[tuple[str, str, Floats]], may_switch: Bools | None = None) -> None:
        """Each is a field of `Setpoints`, a device, and values within its ratings; axes [day, value].

        One value is a total, as it is there. On a day that may not switch, the switches stay.
        """
        inverters, held = self._world.inverters, self.positions
        for field, device, values in setpoints:
            if field in SETTING_SIGNALS:
                index = self._settings[SETTING_SIGNALS[field]][device]
                positions: Any = np.rint(values[:, 0]).astype(np.intp)
                if field == "switches" and may_switch is not None:
                    before = held.get(index, self._world.network.initial_positions[index])
                    positions = np.where(may_switch, positions, before)
                held[index] = positions
            elif field in ("kvar", "curtail_kw", "curtail_share") and device in inverters.members:
                span, self._inverters_idle = inverters.members[device], False
                by_phase = values if field == "curtail_share" else _shared(values, span)
                getattr(self, f"_{field}")[:, span] = by_phase
            elif field in ("kvar", "generator_kw", "converter_kw", "converter_kvar", "shed_kw"):
                self._units.take(field, device, values)
            else:
                self.stations.take(field, device, values)
        self._units.settle()


class _Resources(ResourceActuators):
    def __init__(self, world: World, days: int) -> None:
        super().__init__(world)
        self._asked, self._shed_kw = (np.tile(x, (days, 1)) for x in (self._asked, self._shed_kw))

    def take(self, field: str, device: str, values: Floats) -> None:
        if field == "shed_kw":
            self._shed_kw[:, self._shedding.names[device]], self.has_shed = values[:, 0], True
        elif field in ("converter_kw", "converter_kvar"):
            first = self._converters[device]
            self._asked[
                :, slice(first, first + 1) if field == "converter_kw" else slice(first + 1, first + 3)
            ] = values
        else:
            span = (self._units.kvar if field == "kvar" else self._units.kw)[device]
            self._asked[:, span] = _shared(values, span)

    def settle(self) -> None:
        units = self._units
        if units.converters:
            held = (units.within_ratings(self._asked[day]) for day in range(len(self._asked)))
            self._demand_kva = np.array([units.demand_kva(x) for x in held])
        elif len(units):
            self._demand_kva = self._asked @ units.changes_kva


class _Stations(StationActuators):
    def __init__(self, world: World, days: int) -> None:
        super().__init__(world)
        self._days, held = days, (self._storage_kw, self._firm_pv_kw, self._firm_pv_share)
        self._storage_kw, self._firm_pv_kw, self._firm_pv_share = (np.tile(x, (days, 1)) for x in held)

    def take(self, field: str, device: str, values: Floats) -> None:
        poles = self._world.poles
        if field == "station_limit_kw":
            if self.limit_kw is None:
                self.limit_kw = np.full((self._days, len(poles.members)), np.inf)
            self.limit_kw[:, self._index[device]] = values[:, 0]
        elif field == "charger_limit_kw":
            if self.charger_limit_kw is None:
                self.charger_limit_kw = np.full((self._days, len(poles.kw)), np.inf)
            self.charger_limit_kw[:, poles.members[device]] = values
        elif field == "vehicle_kw":
            self._for_vehicles.append((poles.members[device], values))
        elif field in ("storage_kw", "firm_pv_kw", "firm_pv_share"):
            getattr(self, f"_{field}")[:, self._batteries[device]] = values[:, 0]
        elif field != "charger_fallback":
            raise ValueError(f"A batch of days cannot set {field}.")


def _shared(values: Floats, phases: slice) -> Floats:
    return values / (phases.stop - phases.start) if values.shape[1] == 1 else values
