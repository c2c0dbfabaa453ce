"""Scores the alarms that a controller reports against what really happened."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cosim.simulation.record import Record
from feeders.errors import InputError
from feeders.model.ports import Bools

_APART_MINUTES = 60
"""Unscheduled power after a longer pause is a new attack."""


def score_alarms(record: Record, other_attacks: Sequence[int]) -> dict[str, Any]:
    """`record.own` with the scores of its `alarm_minutes`, if it has them.

    An attack is charger power that differs from the schedule. `other_attacks` are the places of those
    `[[attack]]` tables that take no charger: an alarm that only they can explain is counted apart.
    """
    if "alarm_minutes" not in record.own:
        return record.own
    scenario, by_site = record.world.scenario, record.world.poles.by_site
    step, alarmed = scenario.time.step_minutes, _alarmed_rows(record)
    attacked = np.abs(by_site(record.pole_kw - record.intended_kw)).max(axis=1, initial=0) > 1e-6
    late_rows = math.ceil(scenario.communications.delay_minutes / step)

    def lately(rows: Bools) -> Bools:
        """An alarm may answer any step whose readings were still on their way."""
        return np.convolve(rows, np.ones(late_rows + 1))[: len(rows)] > 0

    rows = np.flatnonzero(attacked[:-1])  # the last step is followed by none in which to act
    starts = rows[np.diff(rows, prepend=-np.inf) * step > _APART_MINUTES]
    right, delays = alarmed & lately(attacked), []
    for start, end in zip(starts, [*starts[1:], len(alarmed)], strict=False):
        delays += [(row + 1) * step for row in np.flatnonzero(right[start:end])[:1].tolist()]
    other = alarmed & ~right & lately(record.attacks_on[:, list(other_attacks)].sum(axis=1) > 0)
    scores = {
        "attacks": len(starts),
        "missed_attacks": len(starts) - len(delays),
        "delay_minutes": float(np.mean(delays)) if delays else None,
        "false_alarms": int((alarmed & ~right & ~other).sum()),
        **({"other_alarms": int(other.sum())} if other_attacks else {}),
    }
    return scores | {key: value for key, value in record.own.items() if key not in scores}


def _alarmed_rows(record: Record) -> Bools:
    time, minutes = record.world.scenario.time, record.own["alarm_minutes"]
    last, alarmed = time.steps * time.step_minutes, np.zeros(time.steps + 1, bool)
    listed: list[Any] = minutes if isinstance(minutes, list) else [None]
    for minute in listed:
        if type(minute) not in (int, float) or minute % time.step_minutes or not 0 <= minute <= last:
            raise InputError(
                "A controller's alarm_minutes must be a list with the obs.minute of each alarm: multiples of "
                f"{time.step_minutes} from 0 to {last}. It has {minutes if minute is None else minute!r:.60}."
            )
        alarmed[int(minute) // time.step_minutes] = True
    return alarmed
