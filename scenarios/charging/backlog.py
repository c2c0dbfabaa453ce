"""The charging that vehicles are still waiting for, because they were capped or delayed."""

import numpy as np

from feeders.model.ports import Floats
from scenarios.charging.chargers import VehicleBatteries
from scenarios.charging.orders import Orders


class Backlog:
    """How far a controller and the grid's rules hold the vehicles back, under the same attack."""

    def __init__(self, batteries: VehicleBatteries) -> None:
        self._real = batteries
        self._unhindered = VehicleBatteries(batteries.poles, batteries.vehicles, batteries.occupancy)
        self._unhindered.need_kwh[:], self._unhindered.most_kw = batteries.need_kwh, None
        self.lag_kwh = np.zeros(len(batteries.need_kwh))
        """By vehicle, now or as it left."""
        self.vehicle_withheld_kwh = np.zeros(len(batteries.need_kwh))
        """The sum of each rise in each vehicle's lag."""

    @property
    def withheld_kwh(self) -> float:
        return float(self.vehicle_withheld_kwh.sum())

    def left_behind_kwh(self, minute: int) -> float:
        """The lag with which vehicles have left by then."""
        return float(self.lag_kwh[self._real.vehicles.departure_minute <= minute].sum())

    def after(self, minute: int, orders: Orders | None) -> Floats:
        """Call it once for each step. The kWh of the vehicles that were at each station, after that step."""
        intent, poles = self._unhindered.intend(minute), self._real.poles
        self._unhindered.charge(intent, self._unhindered.draw(intent, orders))
        who, station = intent.present.vehicle, intent.present.at_poles(poles.station)
        lag_kwh = np.maximum(self._real.need_kwh[who], 0) - np.maximum(self._unhindered.need_kwh[who], 0)
        lag_kwh = np.maximum(lag_kwh, 0).round(9)
        self.vehicle_withheld_kwh[who] += np.maximum(lag_kwh - self.lag_kwh[who], 0)
        self.lag_kwh[who] = lag_kwh
        return np.bincount(station, lag_kwh, len(poles.members)).astype(float)
