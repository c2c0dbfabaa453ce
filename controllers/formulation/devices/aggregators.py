"""Each station's vehicles as one store of energy, whose power and energy stay within an `Envelope`."""

import numpy as np

from controllers.context import Context
from controllers.formulation.devices.block import Block
from controllers.formulation.expression import Expression
from controllers.formulation.program import Program
from feeders.model.ports import Floats


class AggregatedVehicles(Block):
    """Four kW for each station: charged, fed back, unmet and spilled. Only the first two reach the grid.

    Unmet charging counts as delivered, at a price. Spilling lets a sampled demand below 0 be ignored.
    The upper bounds are those of no vehicle, until a problem sets those of a day's envelope.
    """

    name = "vehicles kW"

    def __init__(self, context: Context, unmet_usd_per_kwh: float) -> None:
        stations = context.spread([station.name for station in context.charger_groups])
        self.round_trip: Floats = np.array(
            [x.round_trip for x in context.stations] + [1.0] * len(context.homes)
        )
        self.changes_kva = np.concatenate([sign * stations for sign in (1, -1, 0, 0)], dtype=complex)
        self.lower, self.upper = np.zeros((2, len(self.changes_kva)))
        self._unmet_usd_per_kwh = unmet_usd_per_kwh

    def powers(self, program: Program) -> list[Expression]:
        """The four, each with axes [period, station]."""
        count = len(self.round_trip)
        return [program[self.name][:, k * count : (k + 1) * count] for k in range(4)]

    def gained_kwh(self, program: Program, hours: Floats) -> Expression:
        """How far the vehicles' needs fall in each period: (charged − fed/η + unmet − spilled)·hours."""
        charged, fed, unmet, spilled = self.powers(program)
        return (charged - fed / self.round_trip + unmet - spilled) * hours

    def add_cost(self, program: Program, hours: Floats) -> None:
        program.cost("unmet charging", self.powers(program)[2] * (hours * self._unmet_usd_per_kwh))
