"""The vars that the inverters gave, beside those that were planned."""

from collections.abc import Iterator, Sequence

import numpy as np

from controllers.context import Context
from controllers.formulation.devices.inverters import spare_kvar
from controllers.interface import Observation
from controllers.operation.hierarchical.schedule import Entry

_MISSED_SHARE = 0.1
"""Of an inverter's rating. A period's mean that is further from its plan gets a warning."""


class DeliveredVars:
    """`seen` has the meters after each step. Arrays have axes [period, inverter]."""

    def __init__(self, context: Context, entries: Sequence[Entry], seen: Sequence[Observation]) -> None:
        inverters, self._time = context.inverters, context.time
        self.names, periods = list(inverters.members), context.time.periods
        kva = np.array([inverters.kva[span].sum() for span in inverters.members.values()])
        self.planned = np.array([[entry.kvar[name] for name in self.names] for entry in entries])
        kvar = np.array([[x.pv_kvar[name] for name in self.names] for x in seen])
        kw = np.array([[x.station_kw.get(name, 0.0) - x.pv_kw[name] for name in self.names] for x in seen])
        self.settled = np.array([kvar[steps].mean(axis=0) for steps in periods])
        self.error_share = np.abs(self.settled - self.planned) / kva
        by_step = np.repeat(self.planned, [steps.stop - steps.start for steps in periods], axis=0)
        self.step_error_share = np.abs(kvar - by_step) / kva
        no_room = np.maximum(np.abs(by_step) - spare_kvar(kva, kva, kw), 0) / kva
        self._no_room_share = np.array([no_room[steps].mean(axis=0) for steps in periods])

    def warnings(self) -> Iterator[str]:
        for k, name in enumerate(self.names):
            errors = self.error_share[:, k]
            if not (missed := int((errors > _MISSED_SHARE).sum())):
                continue
            worst = int(errors.argmax())
            minute = self._time.periods[worst].start * self._time.step_minutes
            cause = (
                "its watts left no room for them"
                if self._no_room_share[worst, k] > errors[worst] / 2
                else "its voltage was not the planned one, or it did not follow its curve"
            )
            yield (
                f"The vars of {name} missed the plan by more than {100 * _MISSED_SHARE:.0f} % of its rating "
                f"in {missed} of {len(errors)} periods, and by {100 * errors[worst]:.0f} % from minute "
                f"{minute}: {cause}. The planned losses and margins do not describe those periods."
            )
