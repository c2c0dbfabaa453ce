"""What the coming dispatch period may bring."""

from dataclasses import dataclass
from functools import cached_property

from feeders.ports import Complexes


@dataclass(frozen=True, eq=False)
class Outlook:
    """Port powers in kW + j·kvar, positive when drawn, with PV at its available output and no vars."""

    samples_kva: Complexes
    """Axes [training day, step, port]."""

    @cached_property
    def forecast_kva(self) -> Complexes:
        """The mean of the samples; axes [step, port]."""
        return self.samples_kva.mean(axis=0)

    @cached_property
    def mean_kva(self) -> Complexes:
        """The forecast averaged over the period, which is where the optimisers linearise."""
        return self.forecast_kva.mean(axis=0)
