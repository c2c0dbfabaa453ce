"""Counts broken limits. Arrays over limits follow `Limits.names`."""

import numpy as np

from feeders.limits import RATING_TOLERANCE, VOLTAGE_TOLERANCE_PU, Limits
from feeders.network import Readings
from feeders.ports import Bools, Floats


def excess(limits: Limits, readings: Readings) -> Floats:
    """How far each limit is passed, in per unit or as a share of the rating; axes [case, limit]."""
    voltage = readings.voltage_pu[:, limits.terminals]
    loading = readings.current_a[:, limits.conductors] / limits.rating_a
    return np.concatenate([limits.v_min_pu - voltage, voltage - limits.v_max_pu, loading - 1], axis=1)


def broken(limits: Limits, excesses: Floats) -> Bools:
    """A case that did not converge breaks no particular limit here; callers count it as unsafe."""
    counts = [2 * len(limits.terminals), len(limits.conductors)]
    return excesses > np.repeat([VOLTAGE_TOLERANCE_PU, RATING_TOLERANCE], counts)


def reading_at(limits: Limits, limit: int, passed_by: float) -> float:
    """The voltage in per unit, or the loading in percent, that passes a limit by `passed_by`."""
    side = limit // len(limits.terminals) if limit < 2 * len(limits.terminals) else 2
    return (limits.v_min_pu - passed_by, limits.v_max_pu + passed_by, 100 * (1 + passed_by))[side]


def imbalance_pu(limits: Limits, voltage_pu: Floats) -> Floats:
    """For each case, the differences between the phases' magnitudes, summed over the buses with limits."""
    return np.asarray(
        np.abs(voltage_pu[:, limits.phase_pairs[0]] - voltage_pu[:, limits.phase_pairs[1]]).sum(axis=1)
    )


def longest_run(flags: Bools) -> np.ndarray:
    """The most consecutive true values along the first axis."""
    totals = np.cumsum(flags, axis=0, dtype=np.int32)
    return np.asarray(
        (totals - np.maximum.accumulate(np.where(flags, 0, totals), axis=0)).max(axis=0, initial=0)
    )
