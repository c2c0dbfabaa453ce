"""A risk model's margins in one period of a plan, where they depend on what is built.

As for the hourly optimiser, a sample is a whole period and its value is its worst step: here, the step
furthest above its own forecast. The sizes reach a constraint's samples only through its *leverage*: how far
it moves with one unit of each stream (sun, vehicles). Every margin below is convex in that.
"""

from functools import cached_property

import numpy as np

from controllers.planning.period import Period
from controllers.uncertainty.exposure import Exposure
from controllers.uncertainty.forecasts import spread_of
from controllers.uncertainty.risk import Gaussian, RiskModel, Robust, Stochastic, Wasserstein
from controllers.uncertainty.wasserstein import cvar_bound
from feeders.model.ports import Complexes, Floats, Ints

_NUDGE = 1e-5
_RISES_KEPT = 500_000  # values


class _Spread(Exposure):
    """The exposure of some constraints, at a leverage with axes [row, stream]."""

    def __init__(self, margins: "Margins", rows: Ints, leverage: Floats) -> None:
        self._margins, self._rows, self._leverage = margins, rows, leverage

    @cached_property
    def forecast(self) -> Floats:
        return np.zeros(len(self._rows))

    @cached_property
    def samples(self) -> Floats:
        streams = np.tensordot(self._leverage, self._margins.period.scenarios.stream_deviations, 1)
        return np.asarray((self._margins.rises(self._rows) + streams).max(axis=1))

    @cached_property
    def norm(self) -> Floats:
        by_stream = np.abs(self._leverage) * self._margins.stream_norm
        return np.maximum(self._margins.port_norm(self._rows), by_stream.max(axis=1))

    def scaled_norm(self, sizes_kva: Floats) -> Floats:
        return self.norm  # the margins have the sizes already

    @cached_property
    def box(self) -> Floats:
        parts = (
            (self._margins.slopes(self._rows), self._margins.port_range),
            (self._leverage, self._margins.stream_range),
        )
        return np.asarray(
            sum(np.maximum(slopes * low, slopes * high).sum(axis=1) for slopes, (low, high) in parts)
        )

    def pv_spread(self, error: float | None) -> Floats:
        by_port, sun = self._margins.pv_spread(error)
        rises = self._margins.slopes(self._rows) @ by_port - self._leverage[:, :1] * sun
        return np.asarray(np.abs(rises).max(axis=1))

    def moments(self, with_sun: bool) -> tuple[Floats, Floats, int]:
        """The spread is that of the step that varies most, since the worst step's is not convex."""
        margins, scenarios = self._margins, self._margins.period.scenarios
        rises, streams = margins.rises(self._rows), slice(0 if with_sun else 1, None)
        rises = rises + np.tensordot(self._leverage[:, streams], scenarios.stream_deviations[streams], 1)
        if not with_sun:
            ports = margins.period.assets.world.pv_ports
            rises -= np.tensordot(margins.slopes(self._rows)[:, ports], scenarios.deviations[ports], 1)
        return rises.max(axis=1).mean(axis=1), spread_of(rises.T, None).max(axis=0), rises.shape[2]


class Margins:
    """With `exact`, the risk model's own margins, convex or not."""

    def __init__(self, period: Period, risk: RiskModel, reference: Floats, exact: bool = False) -> None:
        self.period, self.risk, self._exact = period, risk, exact
        scenarios, ports = period.scenarios, len(period.assets.world.network.ports)
        self._sensitivities, self._norms = period.port_slopes, np.full(len(period.limit), np.nan)
        self.port_range, self.stream_range = (
            np.stack([array.min(axis=(1, 2)), array.max(axis=(1, 2))])
            for array in (scenarios.deviations, scenarios.stream_deviations)
        )
        self.port_sizes, per_unit = np.ones(2 * ports), 1 / period.assets.reference
        if isinstance(risk, Wasserstein) and risk.sizes_kva is not None:
            # What is built is its own size: all the sun on each kVA, and each pole's rating.
            self.port_sizes = np.tile(risk.sizes_kva, 2)
            per_unit = np.array([1.0, period.assets.table.pole_kw, 1.0])
        # A stream that never varies, as the sun at night, is not uncertain.
        self.stream_norm: Floats = (np.ptp(self.stream_range, axis=0) > 1e-9) * per_unit
        self._members = np.eye(len(period.assets.reference))[period.assets.stream]
        self.refer_to(reference)

    def refer_to(self, sizes: Floats) -> None:
        """Moves the reference, at which the convex stand-in for a quantile meets it."""
        self._reference, self._relief = sizes, np.full(len(self.period.limit), np.nan)

    def on(self, period: Period, reference: Floats) -> "Margins":
        """The same risk model's margins on other constraints."""
        return Margins(period, self.risk, reference, self._exact)

    def slopes(self, rows: Ints) -> Floats:
        return self.period.rows_of(self._sensitivities, rows)

    def port_norm(self, rows: Ints) -> Floats:
        if len(new := rows[np.isnan(self._norms[rows])]):
            self._norms[new] = np.abs(self.slopes(new) * self.port_sizes).max(axis=1, initial=0.0)
        return np.asarray(self._norms[rows])

    def rises(self, rows: Ints) -> Floats:
        """What the world's own ports do to some constraints; axes [row, step, sample]."""
        deviations = self.period.scenarios.deviations
        if len(self._sensitivities) * deviations[0].size > _RISES_KEPT:
            return np.tensordot(self.slopes(rows).astype(deviations.dtype), deviations, 1)
        return self.period.rows_of(self._rises, rows).reshape(len(rows), *deviations.shape[1:])

    @cached_property
    def _rises(self) -> Complexes:
        """Axes [watched quantity, step and sample]."""
        slopes, deviations = self._sensitivities, self.period.scenarios.deviations
        parts = np.vstack([slopes.real, slopes.imag]) @ deviations.reshape(len(deviations), -1)
        return np.asarray(parts[: len(slopes)] + 1j * parts[len(slopes) :])

    def pv_spread(self, error: float | None) -> tuple[Floats, Floats]:
        """One standard deviation of the world's own PV, with axes [port, step], and of the sun."""
        scenarios, ports = self.period.scenarios, self.period.assets.world.pv_ports
        by_port = np.zeros(scenarios.deviations.shape[:2])
        by_port[ports] = spread_of(
            scenarios.deviations[ports].T + scenarios.forecast_kva.real[:, ports], error
        ).T
        return by_port, spread_of(scenarios.stream_deviations[0].T + scenarios.streams[0], error)

    def leverage(self, sizes: Floats, rows: Ints) -> Floats:
        return (self.period.rows_of(self.period.per_size, rows) * sizes[self.period.own]) @ self._members

    def at(self, sizes: Floats, rows: Ints) -> Floats:
        return self._convex(rows, self.leverage(sizes, rows))

    def of_samples(self) -> "Margins":
        """The margins that the samples alone ask for, with no radius or box."""
        risk = self.risk
        if isinstance(risk, Robust):  # the worst sample
            risk = Wasserstein(1 / self.period.scenarios.deviations.shape[-1], 0.0)
        elif isinstance(risk, Wasserstein):
            risk = Wasserstein(risk.risk, 0.0)
        return Margins(self.period, risk, self._reference, self._exact)

    def gradient(self, sizes: Floats, rows: Ints) -> Floats:
        """Axes [row, size in this period]."""
        leverage = self.leverage(sizes, rows)
        by_stream = np.zeros_like(leverage)
        # A given `pv_error` moves the sun, which is stream 0, even where the samples do not.
        is_sun = (np.arange(leverage.shape[1]) == 0) & isinstance(self.risk, Gaussian)
        for stream in np.flatnonzero((self.stream_norm > 0) | is_sun):
            nudge = _NUDGE * (np.arange(leverage.shape[1]) == stream)
            by_stream[:, stream] = (
                self._convex(rows, leverage + nudge) - self._convex(rows, leverage - nudge)
            ) / (2 * _NUDGE)
        return self.period.rows_of(self.period.per_size, rows) * by_stream[:, self.period.assets.stream]

    def at_most(self, sizes: Floats | None = None) -> Floats:
        """A cheap upper bound for each of the limits; with no `sizes`, for anything that may be built."""
        period, watched = self.period, len(self._sensitivities)
        if not self.is_uncertain:
            return np.zeros(len(period.limit))
        if sizes is None:
            leverage = (np.abs(period.per_size[:watched]) * period.assets.most) @ self._members
        else:
            leverage = np.abs((period.per_size[:watched] * sizes[period.own]) @ self._members)
        return np.asarray(self.bound(*self._of_ports, leverage)[period.quantity[: len(period.limit)]])

    @property
    def is_uncertain(self) -> bool:
        return self.risk.expects_attack or isinstance(self.risk, Gaussian)

    @cached_property
    def extents(self) -> tuple[Floats, Floats]:
        """The furthest that each port's kW then kvar, and each stream, goes from its forecast."""
        risk, scenarios = self.risk, self.period.scenarios
        ranges = np.abs(self.port_range).max(axis=0), np.abs(self.stream_range).max(axis=0)
        if not isinstance(risk, Gaussian):
            return ranges
        by_port, sun = self.pv_spread(risk.pv_error)
        ports, streams = risk.sigmas * by_port.max(axis=1), risk.sigmas * np.array([sun.max(), 0, 0])
        if risk.errors == "all":
            sigmas = abs(risk.estimated_sigmas(scenarios.deviations.shape[-1]))
            ports += ranges[0] + sigmas * spread_of(scenarios.deviations.T, None).max(axis=0)
            streams += ranges[1] + sigmas * spread_of(scenarios.stream_deviations.T, None).max(axis=0)
        return ports, streams

    def bound(self, rise: Floats, norm: Floats, leverage: Floats) -> Floats:
        """On a margin, from bounds on the `rise` and `norm` of the world's ports, and on the leverage."""
        bound = rise + leverage @ self.extents[1]
        if isinstance(self.risk, Wasserstein):
            norm = np.maximum(norm, (leverage * self.stream_norm).max(axis=1))
            bound += self.risk.radius * norm / self.risk.risk
        return np.asarray(bound)

    @cached_property
    def _of_ports(self) -> tuple[Floats, Floats]:
        magnitudes = np.abs(self._sensitivities)
        return magnitudes @ self.extents[0], (magnitudes * self.port_sizes).max(axis=1, initial=0.0)

    def _convex(self, rows: Ints, leverage: Floats) -> Floats:
        risk, spread = self.risk, _Spread(self, rows, leverage)
        if self._exact or not isinstance(risk, Wasserstein | Stochastic):
            return risk.margin(spread)
        if isinstance(risk, Wasserstein):
            return np.maximum(cvar_bound(spread.samples, risk.risk, risk.radius, spread.norm), 0)
        # A quantile is not convex. The mean beyond it is, and is lowered to meet it at the reference.
        if len(new := rows[np.isnan(self._relief[rows])]):
            reference = _Spread(self, new, self.leverage(self._reference, new))
            self._relief[new] = np.maximum(
                cvar_bound(reference.samples, risk.risk) - risk.margin(reference), 0
            )
        return np.maximum(cvar_bound(spread.samples, risk.risk) - self._relief[rows], 0)
