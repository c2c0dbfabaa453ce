"""How far the coming period can push some quantities from their values at the operating point."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from controllers.uncertainty.forecasts import ForecastScenarios, spread_of
from feeders.linear.courses import Courses
from feeders.linear.model import Effects, LinearModel
from feeders.linear.rows import Rows
from feeders.model.ports import Floats

_VALUES_AT_ONCE = 3_000_000
_BLOCKS_KEPT = 3


class Exposure:
    """How far load, sun and charging can push some quantities in one dispatch period, on a linear model.

    A risk model turns it into the margin that each quantity must keep from its limit. Each quantity is a
    *row*, and is something that must stay low: for a lower voltage limit, minus the voltage. A *rise* is a
    row's change from the model's operating point, in that row's own unit, such as per unit or amperes.

    Parameters
    ----------
    model : LinearModel
        From `Context.linearise`, at ``outlook.mean_kva``.
    outlook : ForecastScenarios
        From `Context.outlook`: the period as it went on each training day.
    pick : callable
        Makes the rows, with axes [row, case], from the model's effects. Those have ``voltage_pu`` [terminal,
        case], ``current_a`` [conductor, case], as phasors, and ``substation_kw`` [case]. It must be linear.
    norm : ndarray, optional
        Each row's dual norm for the Wasserstein ball in use, scaled or not, where it is known already.

    Examples
    --------
    The margin that each lower voltage limit needs at 18:00, under two risk models:

    >>> class Margins(cosim.Controller):
    ...     def reset(self, context):
    ...         outlook = context.outlook(18 * 60)
    ...         model = context.linearise(outlook.mean_kva)
    ...         rows = context.limits.terminals
    ...         exposure = cosim.Exposure(model, outlook, lambda effects: -effects.voltage_pu[rows])
    ...         forecast_pu = cosim.Deterministic().margin(exposure)
    ...         cautious_pu = cosim.Wasserstein(risk=0.05, radius_kw=1).margin(exposure)
    ...         print((cautious_pu > forecast_pu).all())
    >>> result = cosim.simulate(cosim.load_scenario("ieee13-attack", {"time.step_minutes": 60}), Margins())
    True
    """

    def __init__(
        self,
        model: LinearModel,
        outlook: ForecastScenarios,
        pick: Callable[[Effects], Floats],
        norm: Floats | None = None,
    ) -> None:
        self._model, self._outlook, self._pick, self._norm = model, outlook, pick, norm
        self._cases_at_once = max(1, _VALUES_AT_ONCE // model.network.source_a_rows.stop)
        self._kept: list[Effects] = []

    def of(self, pick: Callable[[Effects], Floats], norm: Floats | None = None) -> "Exposure":
        """The exposure of other quantities in the same period, which shares the work done on the samples.

        Parameters
        ----------
        pick : callable
            Makes the other rows, as for the class.
        norm : ndarray, optional
            Their dual norms, where those are known already.

        Returns
        -------
        Exposure
        """
        other = Exposure(self._model, self._outlook, pick, norm)
        other._kept = self._kept
        return other

    def release(self) -> None:
        """Free the memory of the solved samples. They are solved again if they are needed."""
        self._kept.clear()

    @cached_property
    def forecast(self) -> Floats:
        """The rise at the forecast's worst step; axes [row]."""
        change = self._outlook.forecast_kva - self._outlook.mean_kva
        return np.asarray(self._pick(self._model.respond(change)).max(axis=1))

    @cached_property
    def samples(self) -> Floats:
        """The rise at each training day's worst step; axes [row, sample]."""
        return np.concatenate([rises.max(axis=1) for rises in self.by_step()], axis=1)

    def by_step(self) -> Iterator[Floats]:
        """The rise at every step of every training day.

        Yields
        ------
        ndarray
            Some days at a time, so that memory stays bounded; axes [row, step, sample].
        """
        steps = self._outlook.samples_kva.shape[1]
        for effects in self._responses():
            rises = self._pick(effects)
            yield rises.reshape(len(rises), steps, rises.shape[1] // steps)

    @cached_property
    def norm(self) -> Floats:
        """The largest rise for one kW or kvar at any port, which is the dual of the 1-norm; axes [row]."""
        return self.scaled_norm(np.ones(len(self._model.demand_kva)))

    def scaled_norm(self, sizes_kva: Floats) -> Floats:
        """The largest rise when any one port draws its own size more, in kW or kvar: maxⱼ abs(aⱼ)·sizeⱼ.

        Parameters
        ----------
        sizes_kva : ndarray
            Each port's size, in kVA, such as `Context.port_sizes_kva`.

        Returns
        -------
        ndarray
            Axes [row].
        """
        if self._norm is not None:
            return self._norm
        largest = np.zeros(())
        for ports, rows in self._sensitivities():
            largest = np.maximum(largest, (np.abs(rows) * np.tile(sizes_kva[ports], 2)).max(axis=1))
        return largest

    @cached_property
    def box(self) -> Floats:
        """The largest rise when each port's kW and kvar may lie anywhere in their range in the samples."""
        low, high = self._ranges()
        middle = (low + high) / 2
        rise = self._pick(self._model.respond((middle[0] + 1j * middle[1])[None]))[:, 0]
        for ports, rows in self._sensitivities():
            rise = rise + np.abs(rows) @ (high - middle)[:, ports].ravel()
        return rise

    def pv_spread(self, error: float | None) -> Floats:
        """The largest standard deviation, over the steps, that the error of the PV forecast causes.

        Parameters
        ----------
        error : float or None
            The standard deviation of PV power, as a share of its forecast. None takes that of the samples.

        Returns
        -------
        ndarray
            Axes [row].
        """
        change = self._outlook.pv_spread_kw(error).astype(complex)
        return np.asarray(np.abs(self._pick(self._model.respond(change))).max(axis=1))

    def moments(self, with_sun: bool) -> tuple[Floats, Floats, int]:
        """The mean and the standard deviation of `samples`.

        Parameters
        ----------
        with_sun : bool
            If false, they are those of the same days with PV at its forecast.

        Returns
        -------
        mean, deviation : ndarray
            Axes [row].
        count : int
            The number of samples.
        """
        samples = self.samples if with_sun else self._samples_in(self._outlook.with_sun_as_forecast)
        return samples.mean(axis=1), spread_of(samples.T, None), samples.shape[1]

    def _samples_in(self, outlook: ForecastScenarios) -> Floats:
        return Exposure(self._model, outlook, self._pick).samples

    def _ranges(self) -> list[Floats]:
        """The least and the most change in the samples; axes [kW or kvar, port]."""
        change = self._outlook.samples_kva - self._outlook.mean_kva
        return [np.stack([end(change.real, (0, 1)), end(change.imag, (0, 1))]) for end in (np.min, np.max)]

    def _responses(self) -> Iterator[Effects]:
        """The samples' effects, some days at a time. The first few are kept."""
        days, steps, ports = self._outlook.samples_kva.shape
        size = max(1, self._cases_at_once // steps)
        for number, start in enumerate(range(0, days, size)):
            if number < len(self._kept):
                yield self._kept[number]
                continue
            # Steps lead, so that the maximum runs over whole rows of memory.
            change = self._outlook.samples_kva[start : start + size].swapaxes(0, 1) - self._outlook.mean_kva
            effects = self._model.respond(change.reshape(-1, ports))
            if number < _BLOCKS_KEPT:
                self._kept.append(effects)
            yield effects

    def _sensitivities(self) -> Iterator[tuple[slice, Floats]]:
        model = self._model
        if model.is_small:
            yield slice(None), self._pick(model.sensitivities)
            return
        every, size = np.arange(len(model.demand_kva)), max(1, self._cases_at_once // 4)
        for start in range(0, len(every), size):
            yield slice(start, start + size), self._pick(model.per_port(every[start : start + size]))


class RowExposure(Exposure):
    """The same for `Rows`, which on a large feeder need no matrix of nodes by ports.

    A row that cannot rise by more than its `room` may get an upper bound for its `box`, within that room.
    """

    def __init__(
        self,
        rows: Rows,
        outlook: ForecastScenarios,
        norm: Floats | None = None,
        room: Floats | float = -np.inf,
    ) -> None:
        super().__init__(rows.model, outlook, rows.pick, norm)
        self._rows, self._room = rows, room
        self._forecast = Courses(rows.model, outlook.forecast_kva[None], outlook.mean_kva)
        self._samples = Courses(rows.model, outlook.samples_kva, outlook.mean_kva)

    def of_rows(self, rows: Rows, norm: Floats | None, room: Floats) -> "RowExposure":
        """As `of`."""
        other = RowExposure(rows, self._outlook, norm, room)
        other._forecast, other._samples = self._forecast, self._samples
        return other

    def release(self) -> None:
        self._samples = Courses(self._model, self._outlook.samples_kva, self._outlook.mean_kva)

    @cached_property
    def forecast(self) -> Floats:
        return self._forecast.worst(self._rows)[:, 0]

    @cached_property
    def samples(self) -> Floats:
        return self._samples.worst(self._rows)

    def _samples_in(self, outlook: ForecastScenarios) -> Floats:
        return RowExposure(self._rows, outlook).samples

    def scaled_norm(self, sizes_kva: Floats) -> Floats:
        return self._rows.largest(sizes_kva) if self._norm is None else self._norm

    @cached_property
    def box(self) -> Floats:
        low, high = (kw + 1j * kvar for kw, kvar in self._ranges())
        return self._rows.highest(low, high, self._room)
