"""What an attack broke: the limits that are broken in a step with it, and hold in that step without it."""

from typing import Any

import numpy as np

from feeders.model.limits import Limits, broken, excess
from feeders.model.ports import Bools, Floats, Ints
from feeders.powerflow.network import Readings
from validation.violations import longest_run, reading_at


def failures(limits: Limits, readings: Readings, excesses: Floats | None = None) -> Bools:
    """Axes [case, limit], with one more column for a power flow that did not converge.

    `excesses` are those of `readings`, if the caller has them.
    """
    excesses = excess(limits, readings) if excesses is None else excesses
    return np.column_stack([broken(limits, excesses), np.isnan(readings.substation_kw)])


def caused(attacked: Bools, baseline: Bools) -> Bools:
    """From the `failures` of the two. Nothing is known to hold where the baseline did not converge."""
    return attacked & ~baseline & ~baseline[:, -1:]


def paired_counts(attacked: Bools, baseline: Bools, days: int, hour_starts: Ints) -> dict[str, Ints]:
    """For each day, from `failures` that run through the steps of each day in turn."""
    counts = {}
    for name, flags in (("attack", caused(attacked, baseline)), ("baseline", baseline)):
        steps = flags.any(axis=1).reshape(days, -1)
        counts[f"{name}_unsafe_steps"] = steps.sum(axis=1)
        counts[f"{name}_unsafe_hours"] = np.logical_or.reduceat(steps, hour_starts, axis=1).sum(axis=1)
    return counts


def damage(limits: Limits, excesses: Floats, flags: Bools, minutes: Ints, step: int) -> list[dict[str, Any]]:
    """A row for each kind of limit among the `flags` of one day, with the one that was passed furthest."""
    rows, kinds = [], np.array([name.partition(" ")[0] for name in (*limits.names, "convergence")])
    for kind in dict.fromkeys(kinds[flags.any(axis=0)].tolist()):
        columns = np.flatnonzero(kinds == kind)
        steps = np.asarray(flags[:, columns].any(axis=1))
        row = {
            "limit": kind,
            "limits": int(flags[:, columns].any(axis=0).sum()),
            "steps": int(steps.sum()),
            "first_minute": int(minutes[steps.argmax()]),
            "longest_minutes": int(longest_run(steps)) * step,
        }
        if kind != "convergence":
            depth = np.where(flags[:, columns], excesses[:, columns], -np.inf)
            worst, column = np.unravel_index(depth.argmax(), depth.shape)
            row |= {
                "limit": limits.names[columns[column]],
                "worst": float(reading_at(limits, int(columns[column]), float(depth[worst, column]))),
                "worst_minute": int(minutes[worst]),
            }
        rows.append(row)
    return rows
