"""Regulators' taps and capacitors' steps."""

import numpy as np

from controllers.context import Context
from controllers.formulation.devices.block import Block, Devices, Fields
from controllers.formulation.expression import Expression, concatenate
from controllers.formulation.program import Program
from feeders.model.ports import Bools, Complexes, Floats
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


class SettingSchedule(TapsAndCapacitors):
    """The same in each of several periods, with a limit on each setting's steps in each day.

    `days` marks the periods of each day, and `most_moves` has axes [day, setting]. With `takes_over`, the
    first period's positions are reached for free.
    """

    def __init__(
        self,
        context: Context,
        standing: Positions,
        move_price: float,
        days: Bools,
        most_moves: Floats,
        takes_over: bool,
    ) -> None:
        super().__init__(context, standing, move_price)
        self._days, self._most_moves = days.astype(float), most_moves
        self.before = None if takes_over else np.asarray(self.resting)

    def add_capability(self, program: Program, devices: Devices) -> None:
        path = program[self.name]
        steps = path - concatenate([path[:1] if self.before is None else self.before[None], path[:-1]])
        moves = program.variables("moves", shape=path.shape)
        program.constrain("moves", moves >= steps, moves >= -steps)
        program.constrain("daily moves", self._days @ moves <= self._most_moves)

    def effort(self, program: Program) -> Expression:
        return program["moves"]

    def allows(self, setting: int, path: Floats) -> bool:
        """Whether one setting's positions, by period, keep its limits."""
        moves = np.abs(np.diff(path, prepend=path[0] if self.before is None else self.before[setting]))
        return bool((self._days @ moves <= self._most_moves[:, setting]).all())
