"""The stations' batteries over the horizon, and their chance constraints (equations 16 to 19, 56 to 62)."""

from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from controllers.operation.hierarchical.grid import LIMIT_PRICE
from controllers.operation.hierarchical.horizon import Horizon
from controllers.uncertainty.exposure import Exposure
from controllers.uncertainty.forecasts import spread_of
from feeders.model.ports import Floats

_MARGIN_PRICE = LIMIT_PRICE / 300  # for one kWh: more than losses ever gain, and less than any limit


class _StoredError(Exposure):
    """How far the PV's error, summed up to each period, lifts a battery's charge; then lowers it."""

    def __init__(self, forecast_kw: Floats, pv_kw: Floats, kwh_per_kw: Floats) -> None:
        self._kwh, self._kwh_per_kw = pv_kw * kwh_per_kw, kwh_per_kw
        self._errors = self._kwh - forecast_kw * kwh_per_kw

    @cached_property
    def forecast(self) -> Floats:
        return np.zeros(2 * len(self._kwh_per_kw))

    @cached_property
    def samples(self) -> Floats:
        return np.concatenate([sign * self._errors.cumsum(axis=1).T for sign in (1, -1)])

    @cached_property
    def norm(self) -> Floats:
        return np.tile(np.maximum.accumulate(self._kwh_per_kw * self._kwh.any(axis=0)), 2)

    @cached_property
    def box(self) -> Floats:
        return np.concatenate([(sign * self._errors).max(axis=0).cumsum() for sign in (1, -1)])

    def pv_spread(self, error: float | None) -> Floats:
        """A given error is independent from period to period, as in the paper."""
        if error is None:
            return np.tile(spread_of(self._kwh.cumsum(axis=1), None), 2)
        return np.tile(np.sqrt(np.cumsum(spread_of(self._kwh, error) ** 2)), 2)


class Battery:
    def __init__(self, horizon: Horizon, index: int, firm_pv: bool) -> None:
        self._index, station = index, int(horizon.context.storage.station[index])
        self.station, self.name, self._horizon = station, horizon.context.stations[station].name, horizon
        self._storage = storage = horizon.context.storage
        self.firm_pv_kw: Floats | None = None
        margins = np.zeros((2, len(horizon.hours)))
        if firm_pv and horizon.context.stations[station].pv_kw:
            self.firm_pv_kw, by_day = horizon.pv_kw(self.name)
            exposure = _StoredError(
                self.firm_pv_kw, by_day, horizon.hours / storage.discharge_efficiency[index]
            )
            margins = horizon.risk.margin(exposure).reshape(2, -1)
        least, most = storage.least_kwh[index], storage.most_kwh[index]
        self.wanted_kwh = np.stack([least + margins[1], most - margins[0]])
        """The range that keeps the margins; axes [end, period]."""
        fitting = margins * np.minimum((most - least) / np.maximum(margins.sum(axis=0), 1e-9), 1)
        self._range_kwh = np.stack([least + fitting[1], most - fitting[0]])

    def add_to(self, block: Any) -> tuple[list[Any], Any]:
        """Returns the power drawn in each period, and the price of the margins given up."""
        storage, k, periods = self._storage, self._index, range(len(self._horizon.hours))
        kw = float(storage.kw[k])
        block.charge, block.discharge = pyo.Var(periods, bounds=(0, kw)), pyo.Var(periods, bounds=(0, kw))
        block.charging = pyo.Var(periods, domain=pyo.Binary)
        block.held = pyo.Var(periods, bounds=(float(storage.least_kwh[k]), float(storage.most_kwh[k])))
        block.short = pyo.Var(periods, domain=pyo.NonNegativeReals)
        block.rows, before = pyo.ConstraintList(), float(self._horizon.start.held_kwh[k])
        gain, loss = float(storage.charge_efficiency[k]), 1 / float(storage.discharge_efficiency[k])
        for t, hours, (low, high) in zip(
            periods, self._horizon.hours.tolist(), self._range_kwh.T.tolist(), strict=True
        ):
            for row in (
                block.charge[t] <= kw * block.charging[t],
                block.discharge[t] <= kw * (1 - block.charging[t]),
                block.held[t] == before + hours * (gain * block.charge[t] - loss * block.discharge[t]),
                block.held[t] + block.short[t] >= low,
                block.held[t] - block.short[t] <= high,
            ):
                block.rows.add(row)
            before = block.held[t]
        return [block.charge[t] - block.discharge[t] for t in periods], _MARGIN_PRICE * sum(
            block.short.values()
        )
