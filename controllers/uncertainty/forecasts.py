"""What the coming dispatch period may bring."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from feeders.model.ports import Complexes, Floats, Ints


@dataclass(frozen=True, eq=False)
class ForecastScenarios:
    """Port powers in kW + j·kvar, positive when drawn, with PV at its available output and no vars."""

    samples_kva: Complexes
    """Axes [training day, step, port]."""
    pv_ports: Ints = field(default_factory=lambda: np.empty(0, np.intp))
    given_kva: Complexes | None = None
    """The forecast, where it is not the samples' mean."""

    @cached_property
    def forecast_kva(self) -> Complexes:
        """The mean of the samples; axes [step, port]."""
        return self.samples_kva.mean(axis=0) if self.given_kva is None else self.given_kva

    @cached_property
    def mean_kva(self) -> Complexes:
        """The forecast averaged over the period, which is where the optimisers linearise."""
        return self.forecast_kva.mean(axis=0)

    def pv_spread_kw(self, error: float | None) -> Floats:
        """One standard deviation of PV power; axes [step, port]. One sun moves all the systems together.

        `error` is a share of the forecast. Without it the spread is that of the samples.
        """
        spread, ports = np.zeros(self.forecast_kva.shape), self.pv_ports
        spread[:, ports] = spread_of(self.samples_kva.real[..., ports], error)
        return spread

    @cached_property
    def with_sun_as_forecast(self) -> "ForecastScenarios":
        """The same days, in which only the loads and the charging still vary."""
        samples_kva = self.samples_kva.copy()
        samples_kva[..., self.pv_ports] = self.forecast_kva[:, self.pv_ports]
        return ForecastScenarios(samples_kva, self.pv_ports, self.forecast_kva)


def spread_of(samples: Floats, error: float | None) -> Floats:
    """The standard deviation along the first axis, or `error` times the mean's size."""
    if error is not None:
        return np.asarray(error * np.abs(samples.mean(axis=0)))
    return np.asarray(samples.std(axis=0, ddof=min(len(samples) - 1, 1)))
