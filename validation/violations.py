"""Counts broken limits. Arrays over limits follow `Limits.names`."""

import numpy as np

from feeders.limits import RATING_TOLERANCE, VOLTAGE_TOLERANCE_PU, Limits
from feeders.network import Readings
from feeders.ports import Bools, Floats, Ints


def excess(limits: Limits, readings: Readings, which: Ints | None = None) -> Floats:
    """How far each limit is passed, in per unit or as a share of the rating; axes [case, limit].

    `which` picks some of the limits, in rising order.
    """
    nodes, picked = len(limits.terminals), np.arange(len(limits.names)) if which is None else which
    low, high, rated = np.split(picked, np.searchsorted(picked, [nodes, 2 * nodes]))
    parts = [
        limits.v_min_pu - readings.voltage_pu[:, limits.terminals[low]],
        readings.voltage_pu[:, limits.terminals[high - nodes]] - limits.v_max_pu,
        readings.current_a[:, limits.conductors[rated - 2 * nodes]] / limits.rating_a[rated - 2 * nodes] - 1,
    ]
    return np.concatenate(parts, axis=1)


def tolerances(limits: Limits) -> Floats:
    """The excess beyond which each limit is broken."""
    return np.repeat(
        [VOLTAGE_TOLERANCE_PU, RATING_TOLERANCE], [2 * len(limits.terminals), len(limits.conductors)]
    )


def broken(limits: Limits, excesses: Floats) -> Bools:
    """A case that did not converge breaks no particular limit here; callers count it as unsafe."""
    return excesses > tolerances(limits)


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
