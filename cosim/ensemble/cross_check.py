"""Solves a few of a job's days again in OpenDSS, and measures how far the batch flow was from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.ensemble.trial import Training, Trial, simulate_day
from feeders.model.limits import VOLTAGE_TOLERANCE_PU
from scenarios.days.key import DayKey
from scenarios.world import World
from validation.batch_days import Block
from validation.tally import Tally, judge

LEAST_DAYS, _MOST_DAYS, _DAYS_FOR_ONE_MORE = 2, 5, 1000
CLOSE_CALL = 1e-6
"""A control that was this near its threshold, as a share of what it measures, may rightly go either way."""


@dataclass
class Check:
    """One day in both."""

    day: int
    unsafe_steps: int
    """In OpenDSS, less those that the job counted."""
    steps: int = 0
    """Compared: all of them, or those before the two parted."""
    difference_pu: float = 0.0
    """Infinite if only one of the two converged in some step."""
    parted: bool = False
    """Whether a tap or a capacitor ended a step in another position."""
    was_close: bool = False
    """Whether that was in a step with a close call."""

    @property
    def fault(self) -> str | None:
        if self.difference_pu > VOLTAGE_TOLERANCE_PU:
            return f"the batch flow differed from it by {self.difference_pu:.1e} pu"
        if self.parted and not self.was_close:
            return f"the batch flow moved a tap or capacitor differently on day {self.day}"
        return None


def days_to_check(trial: Trial, tallies: Sequence[Tally]) -> dict[int, dict[int, int]]:
    """By training set and day, its unsafe steps: the worst day, and others at random."""
    unsafe, lowest = (
        np.concatenate([x.column(key) for x in tallies]) for key in ("unsafe_steps", "v_min_pu")
    )
    count = min(LEAST_DAYS + len(unsafe) // _DAYS_FOR_ONE_MORE, _MOST_DAYS, len(unsafe))
    rng = DayKey("test", trial.actual.day).stream(trial.actual.seed, "cross-check")
    picks = [int(np.lexsort((lowest, -unsafe))[0]), *rng.choice(len(unsafe), count, replace=False).tolist()]
    chosen: dict[int, dict[int, int]] = {}
    for pick in list(dict.fromkeys(picks))[:count]:
        replication, day = divmod(pick, trial.days)
        chosen.setdefault(replication, {})[trial.actual.day + day] = int(unsafe[pick])
    return chosen


def check_days(trial: Trial, training: Training, unsafe_steps: dict[int, int]) -> list[Check]:
    """A day's result in the batch flow does not depend on the others in its block, so it is run again."""
    world, expected = World(trial.actual), World(training.scenario)
    checks, days, references = [], [], []
    for day, counted in unsafe_steps.items():
        record = simulate_day(trial, training, world, expected, day)
        readings = record.readings()
        checks.append(Check(day, int(judge(world, [day], readings).unsafe.sum()) - counted))
        days.append(record.day)
        references.append((readings.voltage_pu, record.positions[1:]))
    for step in Block(world, days, trial.actual.attack).run(training.setpoints or ()):
        for index, (check, (voltage_pu, positions)) in enumerate(zip(checks, references, strict=True)):
            if check.parted:
                continue
            ours, theirs = step.state.readings.voltage_pu[index], voltage_pu[step.number]
            if (step.state.positions[index] != positions[step.number]).any():
                check.parted, check.was_close = True, bool(step.state.margin[index] < CLOSE_CALL)
                continue
            check.steps += 1
            if np.isnan(ours).any() != np.isnan(theirs).any():
                check.difference_pu = np.inf
            check.difference_pu = float(np.fmax(check.difference_pu, np.abs(ours - theirs).max()))
    return checks


def check_figures(checks: Sequence[Check]) -> dict[str, Any]:
    return {
        "opendss_days": [check.day for check in checks],
        "opendss_cases": sum(check.steps for check in checks),
        "opendss_difference_pu": max(check.difference_pu for check in checks),
        "opendss_parted_days": sum(check.parted for check in checks),
        "opendss_difference_unsafe_steps": max(abs(check.unsafe_steps) for check in checks),
    }


def check_warnings(checks: Sequence[Check], step_minutes: int) -> list[str]:
    warnings = [
        f"At minute {check.steps * step_minutes} of day {check.day} a control was within {CLOSE_CALL:g} of "
        "its threshold, and OpenDSS decided the other way. Either is right; the two were compared until then."
        for check in checks
        if check.parted
    ]
    return warnings + [
        f"OpenDSS counts {check.unsafe_steps:+d} unsafe steps on day {check.day} against the batch flow, "
        "whose count is the one reported. Use --engine opendss for its counts."
        for check in checks
        if check.unsafe_steps
    ]
