"""The chance constraints of a battery that makes its station's PV firm (equations 56 to 62)."""

from functools import cached_property

import numpy as np

from controllers.formulation.program import Program
from controllers.operation.hierarchical.grid import LIMIT_PRICE
from controllers.operation.hierarchical.horizon import Horizon
from controllers.uncertainty.exposure import Exposure
from controllers.uncertainty.forecasts import spread_of
from feeders.model.ports import Floats

_MARGIN_PRICE = LIMIT_PRICE / 300  # for one kWh: more than losses ever gain, and less than any limit


class _StoredError(Exposure):
    """How far the PV's error, summed up to each period, lifts a battery's charge; then lowers it."""

    def __init__(self, forecast_kw: Floats, pv_kw: Floats, kwh_per_kw: Floats, rated_kw: float) -> None:
        self._rated_kw = rated_kw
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

    def scaled_norm(self, sizes_kva: Floats) -> Floats:
        return self.norm * self._rated_kw

    @cached_property
    def box(self) -> Floats:
        return np.concatenate([(sign * self._errors).max(axis=0).cumsum() for sign in (1, -1)])

    def moments(self, with_sun: bool) -> tuple[Floats, Floats, int]:
        return super().moments(True) if with_sun else (self.forecast, self.forecast, len(self._kwh))

    def pv_spread(self, error: float | None) -> Floats:
        """A given error is independent from period to period, as in the paper."""
        if error is None:
            return np.tile(spread_of(self._kwh.cumsum(axis=1), None), 2)
        return np.tile(np.sqrt(np.cumsum(spread_of(self._kwh, error) ** 2)), 2)


class FirmPv:
    """Each battery's charge keeps a margin from both its ends, for the PV's error that it has to absorb.

    If the two margins would overlap, it takes only the share of the error for which they meet. The rest flows
    to the grid, whose limits keep a margin for all of it.
    """

    def __init__(self, horizon: Horizon, wanted: bool) -> None:
        storage, stations = horizon.context.storage, horizon.context.stations
        self.kw: dict[str, Floats] = {}
        """The PV power that each such station promises, by period."""
        margins = np.zeros((2, len(horizon.hours), len(storage)))
        for k, (name, station) in enumerate(zip(storage.names, storage.station.tolist(), strict=True)):
            if wanted and station >= 0 and stations[station].pv_kw:
                self.kw[name], by_day = horizon.pv_kw(name)
                error = _StoredError(
                    self.kw[name],
                    by_day,
                    horizon.hours / storage.discharge_efficiency[k],
                    stations[station].pv_kw,
                )
                margins[..., k] = horizon.risk.margin(error).reshape(2, -1)
        least, most, needed_kwh = storage.least_kwh, storage.most_kwh, margins.sum(axis=0).max(axis=0)
        shares = np.where(needed_kwh > most - least, (most - least) / np.maximum(needed_kwh, 1e-9), 1)
        self.share = {
            name: float(x) for name, x in zip(storage.names, shares, strict=True) if name in self.kw
        }
        self.wanted_kwh = np.stack([least + shares * margins[1], most - shares * margins[0]])
        """The range that keeps the margins; axes [end, period, battery]."""

    def add_to(self, program: Program) -> None:
        if self.kw:
            stored, (low, high) = program["stored kWh"], self.wanted_kwh
            short = program.variables("firm PV shortfall", shape=stored.shape)
            program.constrain("firm PV", stored + short >= low, stored - short <= high)
            program.cost("firm PV", _MARGIN_PRICE * short)
