"""The limits that a day breaks. They are usually few, so nothing of size steps × limits is formed."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from feeders.model.limits import Limits, broken, excess, tolerances
from feeders.model.ports import Bools, Floats, Ints
from feeders.powerflow.network import Readings


@dataclass(frozen=True)
class Breaches:
    which: Ints
    """Places in `Limits.names`, rising."""
    excesses: Floats
    flags: Bools
    """Both with axes [step, limit of `which`]."""

    @classmethod
    def of(cls, limits: Limits, readings: Readings, which: Ints | None = None) -> Self:
        """For `which`, or else for every limit that breaks in some step."""
        if which is None:
            which = np.flatnonzero(broken(limits, excess(limits, extremes(readings))).any(axis=0))
        excesses = excess(limits, readings, which)
        return cls(which, excesses, excesses > tolerances(limits)[which])


def extremes(readings: Readings) -> Readings:
    """Two cases: each meter's least and greatest reading in the steps that converged."""
    meters = (readings.voltage_pu, readings.current_a, readings.substation_kw)
    return Readings(*(np.array([f.reduce(x, initial=np.nan) for f in (np.fmin, np.fmax)]) for x in meters))
