"""Which communication links are down in each step."""

import math
from collections.abc import Sequence

import numpy as np

from cosim.simulation.record import Record
from feeders.model.ports import Bools, Ints
from scenarios.attacks.intrusion import Intrusion


class Links:
    """A message is lost if its link is down when it is sent. Any other arrives `delay_steps` later."""

    def __init__(self, record: Record, intrusions: Sequence[Intrusion]) -> None:
        world, self._record, self._intrusions = record.world, record, intrusions
        scenario, self.index = world.scenario, world.meters.links
        self._loss_share, self._step = scenario.communications.loss_share, scenario.time.step_minutes
        self._rng = record.day.key.stream(scenario.seed, "links")
        self.delay_steps = math.ceil(scenario.communications.delay_minutes / self._step)
        self.down: Bools = np.zeros(len(self.index), bool)
        self.silent_minutes: Ints = np.zeros(len(self.index), np.intp)
        """For how long each had been down when the present step began; 0 if it is up."""

    def advance(self, minute: int) -> None:
        """To the step that starts at `minute`."""
        down = self._rng.random(len(self.index)) < self._loss_share
        for intrusion in self._intrusions:
            if intrusion.acts("block_links", minute) and (names := intrusion.blocked(minute)):
                down[[self.index[name] for name in names]] = True
                self._record.attacked(intrusion.position, minute)
        self.silent_minutes = np.where(down & self.down, self.silent_minutes + self._step, 0)
        self.down = down
