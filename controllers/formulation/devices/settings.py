"""Regulators' taps and capacitors' steps."""

import numpy as np

from controllers.context import Context
from controllers.formulation.devices.block import Block, Fields
from controllers.formulation.expression import Expression
from controllers.formulation.program import Program
from feeders.model.ports import Complexes, Floats
from feeders.powerflow.network import Positions


class TapsAndCapacitors(Block):
    """A whole position for each movable setting. Each step from `standing` costs `move_price`."""

    name, integer = "positions", True

    def __init__(self, context: Context, standing: Positions, move_price: float) -> None:
        self.settings = [context.network.feeder.settings[index] for index in context.movable]
        self.lower = np.array([setting.lowest for setting in self.settings], dtype=float)
        self.upper = np.array([setting.highest for setting in self.settings], dtype=float)
        self.resting, self.move_price = np.array(standing, dtype=float)[context.movable], move_price

    def effort(self, program: Program) -> Expression:
        """The steps that each setting makes."""
        return program.magnitude("moves", program[self.name] - self.resting)

    def add_cost(self, program: Program, hours: Floats) -> None:
        program.cost("moves", self.move_price * self.effort(program))

    def applied(self, values: Floats, demand_kva: Complexes) -> Complexes:
        return demand_kva

    def setpoints(self, values: Floats) -> Fields:
        placed = list(zip(self.settings, np.rint(values).astype(int).tolist(), strict=True))
        return {
            f"{kind}s": {x.name: at for x, at in placed if x.kind == kind} for kind in ("tap", "capacitor")
        }
