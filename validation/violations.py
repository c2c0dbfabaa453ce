"""Figures of broken limits. Arrays over limits follow `Limits.names`."""

import numpy as np

from feeders.model.limits import Limits
from feeders.model.ports import Bools, Floats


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
