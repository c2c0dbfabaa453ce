"""The Q-V curves as rows (equations 21, 24 and 29 to 47).

With ends V₂ and V₅ and a dead band from V₃ to V₄, a point of the curve is

    v = V₃ − (V₃ − V₂)·u⁺ + d + (V₅ − V₄)·u⁻

where u⁺ and u⁻ are the shares of the rating injected and absorbed, and d is the way into the dead band.
Two binaries put the three in order. The paper's interpolation weights need five.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

from controllers.formulation.network import PERCENT
from controllers.operation.hierarchical.grid import LIMIT_PRICE
from feeders.model.ports import Floats
from scenarios.schema.method_tables import HierarchicalTable

Band = tuple[float, float]
_MISS_PRICE = 100 * LIMIT_PRICE


class Curves:
    """Voltages are in percent here. Subclasses say what the dead bands may be."""

    def __init__(self, block: Any, table: HierarchicalTable) -> None:
        self.block, self.step = block, PERCENT * table.curve_step_pu
        self.first, self.last = (PERCENT * end for end in table.curve_ends_pu)
        self.grid = PERCENT * candidates_pu(table)
        block.rows = pyo.ConstraintList()
        block.share = pyo.VarList(bounds=(0, 1))
        block.positive = pyo.VarList(domain=pyo.NonNegativeReals)
        block.miss = pyo.VarList(domain=pyo.NonNegativeReals)
        block.side = pyo.VarList(domain=pyo.Binary)

    @property
    def cost(self) -> Any:
        """A point may leave its curve, dearly, where the voltage or the rating allows nothing else."""
        return _MISS_PRICE * sum(self.block.miss.values())

    def follow(self, inverter: str, voltage: Any, share: Any, guess: float | None) -> None:
        """`share` of the rating is injected at `voltage`. The solver starts on the side of `guess`."""
        block = self.block
        given, taken = block.share.add(), block.share.add()
        if guess is not None:
            given.value, taken.value = float(guess > 1e-6), float(guess < -1e-6)
        voltage = voltage + block.miss.add() - block.miss.add()
        block.rows.add(share == given - taken)
        self._on_curve(inverter, voltage, given, taken)

    def _on_curve(self, inverter: str, voltage: Any, given: Any, taken: Any) -> None:
        """The hull of all the curves that may be chosen. Alone, it gives the search its bound."""
        (low, high), rows = self.grid[[0, -1]].tolist(), self.block.rows
        rows.add(given + taken <= 1)
        rows.add(voltage <= high - (high - self.first) * given + (self.last - high) * taken)
        rows.add(voltage >= low - (low - self.first) * given + (self.last - low) * taken)

    def _in_order(self, given: Any, inside: Any, taken: Any, width: Any, widest: float) -> None:
        block = self.block
        below, above = block.side.add(), block.side.add()
        below.value, above.value = given.value, taken.value
        for row in (
            given <= below,
            taken <= above,
            below + above <= 1,
            inside <= widest * (1 - below),
            inside <= width,
            inside >= width - widest * (1 - above),
        ):
            block.rows.add(row)


class GivenCurves(Curves):
    def __init__(self, block: Any, table: HierarchicalTable, bands_pu: Mapping[str, Band]) -> None:
        super().__init__(block, table)
        self.bands_pu = dict(bands_pu)

    def _on_curve(self, inverter: str, voltage: Any, given: Any, taken: Any) -> None:
        (low, high), inside = (PERCENT * end for end in self.bands_pu[inverter]), self.block.positive.add()
        self._in_order(given, inside, taken, high - low, high - low)
        self.block.rows.add(voltage == low - (low - self.first) * given + inside + (self.last - high) * taken)


class ChosenCurves(Curves):
    """Each end of a dead band is a binary number of steps, as in the paper, so its products are linear."""

    def __init__(self, block: Any, table: HierarchicalTable, start_pu: Mapping[str, Band]) -> None:
        super().__init__(block, table)
        self._weights = [self.step * 2**k for k in range(max(len(self.grid) - 1, 1).bit_length())]
        block.bit = pyo.Var(list(start_pu), (0, 1), range(len(self._weights)), domain=pyo.Binary)
        for (name, end, k), bit in block.bit.items():
            bit.value = round((PERCENT * start_pu[name][end] - self.grid[0]) / self.step) >> k & 1
        for name in start_pu:
            block.rows.add(self._end(name, 0) <= self._end(name, 1))
            block.rows.add(self._end(name, 1) <= float(self.grid[-1]) + self.step / 100)
        self._names = list(start_pu)

    @property
    def bands_pu(self) -> dict[str, Band]:
        ends = {
            name: [round(pyo.value(self._end(name, k)) / PERCENT, 9) for k in (0, 1)] for name in self._names
        }
        return {name: (low, high) for name, (low, high) in ends.items()}

    def _end(self, name: str, end: int) -> Any:
        return float(self.grid[0]) + sum(
            x * self.block.bit[name, end, k] for k, x in enumerate(self._weights)
        )

    def _times(self, name: str, end: int, share: Any) -> Any:
        block, total = self.block, float(self.grid[0]) * share
        for k, weight in enumerate(self._weights):
            product, bit = block.share.add(), block.bit[name, end, k]
            for row in (product <= share, product <= bit, product >= share + bit - 1):
                block.rows.add(row)
            total += weight * product
        return total

    def _on_curve(self, inverter: str, voltage: Any, given: Any, taken: Any) -> None:
        super()._on_curve(inverter, voltage, given, taken)
        low, high, inside = self._end(inverter, 0), self._end(inverter, 1), self.block.positive.add()
        self._in_order(given, inside, taken, high - low, float(np.ptp(self.grid)))
        fall = self._times(inverter, 0, given) - self.first * given
        rise = self.last * taken - self._times(inverter, 1, taken)
        self.block.rows.add(voltage == low - fall + inside + rise)


def candidates_pu(table: HierarchicalTable) -> Floats:
    """Where a dead band may begin or end: strictly between the curve's ends, so that no piece is vertical."""
    (first, last), step = table.curve_ends_pu, table.curve_step_pu
    return np.asarray(first + step * np.arange(1, np.ceil(round((last - first) / step, 6)))).round(9)
