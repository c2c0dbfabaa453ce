"""Figures of broken limits. Arrays over limits follow `Limits.names`."""

from typing import Any

import numpy as np

from feeders.model.limits import Limits, tolerances
from feeders.model.ports import Bools, Floats

_LISTED = 20


def reading_at(limits: Limits, limit: int, passed_by: float) -> float:
    """The voltage in per unit, or the loading in percent, that passes a limit by `passed_by`."""
    nodes = len(limits.terminals)
    if limit < nodes:
        return float(limits.low_pu[limit] - passed_by)
    if limit < 2 * nodes:
        return float(limits.high_pu[limit - nodes] + passed_by)
    eased = limits.rating_a[limit - 2 * nodes] / limits.stated.rating_a[limit - 2 * nodes]
    return float(100 * (1 + passed_by) * eased)


def existing_figures(limits: Limits) -> dict[str, Any]:
    """The limits that the feeder breaks by itself, the furthest passed first; nothing unless `no-worse`."""
    if limits.eased_from is None:
        return {}
    tolerance = tolerances(limits)
    ranked = sorted(limits.existing, key=lambda item: -item[1] / tolerance[item[0]])
    return {
        "existing_limits": len(ranked),
        "existing_violations": [
            {
                "limit": limits.names[limit],
                "stated": reading_at(limits.stated, limit, 0.0),
                "worst": reading_at(limits.stated, limit, passed_by),
                "judged_at": reading_at(limits, limit, 0.0),
            }
            for limit, passed_by in ranked[:_LISTED]
        ],
    }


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
