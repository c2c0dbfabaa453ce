"""What every block of devices provides, and a list of blocks as one vector of decision variables."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from controllers.context import Context
from controllers.formulation.expression import Expression, concatenate
from controllers.formulation.program import Program
from controllers.interface import Setpoints
from feeders.model.ports import Complexes, Floats
from feeders.powerflow.network import Positions

Fields = dict[str, dict[str, Any]]
"""Some fields of `Setpoints`, each keyed by device."""


class Block:
    """The devices of one kind. In a program their variables are `program[block.name]`."""

    name: str
    lower: Floats
    upper: Floats
    """Axes [variable], or [period, variable]."""
    changes_kva: Complexes
    """What one unit of each variable adds to the ports' demand; axes [variable, port]."""
    resting: ArrayLike = 0.0
    """Where the variables stand before anything is optimised."""
    integer = False

    def add_capability(self, program: Program, devices: "Devices") -> None:
        """Adds the constraints that the bounds do not express."""

    def add_cost(self, program: Program, hours: Floats) -> None:
        """Adds its cost terms. `hours` is each period's length, and broadcasts against the variables."""

    def effort(self, program: Program) -> Expression | float:
        """The steps moved or the kW forgone, which a small gain in margin is not worth."""
        return 0.0

    def applied(self, values: Floats, demand_kva: Complexes) -> Complexes:
        """Port powers (axes [..., port]) once the devices stand at one period's `values`."""
        return demand_kva + values @ self.changes_kva

    def setpoints(self, values: Floats) -> Fields:
        return {}


class Devices:
    """Taps and capacitors, then the blocks that change port powers. Their variables are one vector, x."""

    def __init__(self, context: Context, standing: Positions, blocks: list[Block]) -> None:
        """`standing` has the positions of all settings, of which the first block moves `context.movable`."""
        self.context, self.standing, self.blocks = context, standing, {block.name: block for block in blocks}
        ends = np.cumsum([0, *(block.lower.shape[-1] for block in blocks)]).tolist()
        self.spans = {block.name: slice(*ends[k : k + 2]) for k, block in enumerate(blocks)}
        self.settings = self.spans[blocks[0].name]
        self.lower: Floats = np.concatenate([np.atleast_2d(x.lower).min(axis=0) for x in blocks])
        self.upper: Floats = np.concatenate([np.atleast_2d(x.upper).max(axis=0) for x in blocks])
        """The widest bounds of any period."""
        self.resting: Floats = np.concatenate([np.full(x.lower.shape[-1], x.resting, float) for x in blocks])
        self.changes_kva: Complexes = np.concatenate([x.changes_kva for x in blocks[1:]], dtype=complex)
        """Axes [variable after the settings, port]."""

    def add_to(self, program: Program, at: Floats) -> Expression:
        """Adds the variables and each block's capability, and returns x.

        `at` has axes [variable] or [period, variable], and so has x. What nothing decides stays at `at`.
        """
        for name, block in self.blocks.items():
            own = at[..., self.spans[name]]
            program.variables(name, block.lower, block.upper, own.shape, block.integer, own)
        for block in self._present:
            block.add_capability(program, self)
        return self.variables(program)

    def variables(self, program: Program) -> Expression:
        return concatenate([program[name] for name in self.blocks], axis=-1)

    def add_costs(self, program: Program, hours: ArrayLike) -> None:
        """`hours` is the length of the period, or of each."""
        for block in self._present:
            block.add_cost(program, np.asarray(hours, dtype=float)[..., None])

    def kw_slopes(self, ports: Floats) -> Floats:
        """The kW that each variable adds to sums of ports; from axes [sum, port] to [variable, sum]."""
        return np.vstack([np.zeros((self.settings.stop, len(ports))), self.changes_kva.real @ ports.T])

    def decision(self, vector: Floats) -> "Decision":
        """Within the bounds, and with whole positions."""
        held = np.clip(vector, self.lower, self.upper)
        held[self.settings] = np.rint(held[self.settings])
        return Decision(self, held)

    @property
    def _present(self) -> list[Block]:
        return [block for block in self.blocks.values() if block.lower.size]


@dataclass(frozen=True, eq=False)
class Decision:
    """The values of one period's variables. `decision["kvar"]` gives those of one block."""

    devices: Devices
    vector: Floats

    def __getitem__(self, block: str) -> Floats:
        return self.vector[self.devices.spans[block]]

    @cached_property
    def positions(self) -> Positions:
        positions = np.array(self.devices.standing, dtype=int)
        positions[self.devices.context.movable] = self.vector[self.devices.settings]
        return tuple(positions.tolist())

    def applied(self, demand_kva: Complexes) -> Complexes:
        """Port powers (axes [..., port]) once the devices carry it out."""
        for name, block in self.devices.blocks.items():
            demand_kva = block.applied(self[name], demand_kva)
        return demand_kva

    def setpoints(self, **others: Any) -> Setpoints:
        """Those of every block, and the `others` in place of theirs."""
        fields: dict[str, Any] = defaultdict(dict)
        for name, block in self.devices.blocks.items():
            for field, values in block.setpoints(self[name]).items():
                fields[field] |= values
        return Setpoints(**fields | others)
