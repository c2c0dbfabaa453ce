"""Which of an observation's readings belong to one and the same step."""

import math

import numpy as np

from controllers.context import Context
from controllers.interface import Observation
from feeders.model.ports import Bools
from scenarios.schema.telemetry_tables import SCHEDULES


class Freshness:
    """A reading is fresh if it is as new as the links' delay allows. `row` is the step that those show."""

    def __init__(self, context: Context, obs: Observation) -> None:
        step, self._meters, self._ages = context.time.step_minutes, context.meters, obs.age_minutes
        self._least = min(math.ceil(context.communications.delay_minutes / step) * step, obs.minute)
        self.row = (obs.minute - self._least) // step

    def of(self, signal: str) -> Bools:
        """For each of the signal's names; false where there is no meter."""
        fresh = self._meters.metered[signal].copy()
        if self._ages:
            fresh[self._meters.metered[signal]] = np.asarray(self._ages[signal]) <= self._least
        return fresh

    def of_sites(self) -> Bools:
        """A site's meter and its schedule come in one message."""
        return np.concatenate([self.of(signal) for signal in SCHEDULES.values()])
