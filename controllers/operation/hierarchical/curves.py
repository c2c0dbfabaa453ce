"""The Q-V curves as constraints (equations 21, 24 and 29 to 47).

With ends V₂ and V₅ and a dead band from V₃ to V₄, a point of the curve is

    v = V₃ − (V₃ − V₂)·u⁺ + d + (V₅ − V₄)·u⁻

where u⁺ and u⁻ are the shares of the rating injected and absorbed, and d is the way into the dead band.
Two binaries put the three in order. The paper's interpolation weights need five.
"""

from collections.abc import Mapping

import numpy as np

from controllers.formulation.expression import Expression
from controllers.formulation.network import PERCENT
from controllers.formulation.program import Program, Solution
from controllers.operation.hierarchical.grid import LIMIT_PRICE
from feeders.model.ports import Floats, Ints
from scenarios.schema.method_tables import HierarchicalTable

Band = tuple[float, float]
_MISS_PRICE = 100 * LIMIT_PRICE


class Curves:
    """The hull of all the curves that may be chosen, which gives the search its bound.

    Subclasses say what the dead bands are. Voltages are in percent, and arrays have axes [period, unit].
    """

    def __init__(self, table: HierarchicalTable) -> None:
        self.first, self.last = (PERCENT * end for end in table.curve_ends_pu)
        self.candidates, self.step = PERCENT * candidates_pu(table), PERCENT * table.curve_step_pu

    def add_to(self, program: Program, owner: Ints, voltage: Expression, share: Expression) -> None:
        """`share` of each unit's rating is injected at `voltage`, by the curve of the inverter `owner`.

        A point may leave its curve, dearly, where the voltage or the rating allows nothing else.
        """
        given, taken = (program.variables(name, 0, 1, share.shape) for name in ("injected", "absorbed"))
        miss = program.variables("off curve", shape=(2, *share.shape))
        program.cost("off curve", _MISS_PRICE * miss)
        program.constrain("curve", share == given - taken)
        self._on_curve(program, owner, voltage + miss[0] - miss[1])

    def start(self, program: Program, kvar: Floats) -> list[tuple[Expression, Floats]]:
        """The binaries of a solution with these vars."""
        return [(program["side"], np.array([kvar > 1e-6, kvar < -1e-6], dtype=float))]

    def bands_pu(self, solution: Solution) -> dict[str, Band]:
        return {}

    def _on_curve(self, program: Program, owner: Ints, voltage: Expression) -> None:
        given, taken, (low, high) = program["injected"], program["absorbed"], self.candidates[[0, -1]]
        program.constrain(
            "hull",
            given + taken <= 1,
            voltage <= high - given * (high - self.first) + taken * (self.last - high),
            voltage >= low - given * (low - self.first) + taken * (self.last - low),
        )

    def _into_band(self, program: Program, width: Expression | Floats, widest: Floats | float) -> Expression:
        """d: none while it injects, and the whole `width` while it absorbs."""
        given, taken = program["injected"], program["absorbed"]
        side = program.variables("side", 0, 1, (2, *given.shape), integer=True)
        below, above, inside = side[0], side[1], program.variables("into dead band", shape=given.shape)
        program.constrain(
            "pieces in order",
            given <= below,
            taken <= above,
            below + above <= 1,
            inside <= (1 - below) * widest,
            inside <= width,
            inside + (1 - above) * widest >= width,
        )
        return inside


class GivenCurves(Curves):
    def __init__(self, table: HierarchicalTable, bands_pu: Mapping[str, Band]) -> None:
        super().__init__(table)
        self._bands_pu, self._ends = dict(bands_pu), PERCENT * np.reshape(list(bands_pu.values()), (-1, 2)).T

    def bands_pu(self, solution: Solution) -> dict[str, Band]:
        return self._bands_pu

    def _on_curve(self, program: Program, owner: Ints, voltage: Expression) -> None:
        low, high = self._ends[:, owner]
        fall, rise = program["injected"] * (low - self.first), program["absorbed"] * (self.last - high)
        inside = self._into_band(program, high - low, high - low)
        program.constrain("curve", voltage == low - fall + inside + rise)


class ChosenCurves(Curves):
    """Each end of a dead band is a binary number of steps, as in the paper, so its products are linear."""

    def __init__(self, table: HierarchicalTable, start_pu: Mapping[str, Band]) -> None:
        super().__init__(table)
        places = np.arange(max(len(self.candidates) - 1, 1).bit_length())
        steps = np.rint((PERCENT * np.transpose(list(start_pu.values())) - self.candidates[0]) / self.step)
        self._names, self._weights = list(start_pu), self.step * 2.0**places
        self._start_bits = (steps.astype(int)[..., None] >> places & 1).astype(float)
        """Axes [end, inverter, bit]."""

    def start(self, program: Program, kvar: Floats) -> list[tuple[Expression, Floats]]:
        return [*super().start(program, kvar), (program["band bits"], self._start_bits)]

    def bands_pu(self, solution: Solution) -> dict[str, Band]:
        ends = ((self.candidates[0] + solution["band bits"] @ self._weights) / PERCENT).round(9)
        return {name: (low, high) for name, (low, high) in zip(self._names, ends.T.tolist(), strict=True)}

    def _on_curve(self, program: Program, owner: Ints, voltage: Expression) -> None:
        super()._on_curve(program, owner, voltage)
        given, taken = program["injected"], program["absorbed"]
        bits = program.variables("band bits", 0, 1, self._start_bits.shape, integer=True)
        ends = bits @ self._weights + self.candidates[0]
        program.constrain("dead band", ends[0] <= ends[1], ends[1] <= self.candidates[-1] + self.step / 100)
        low, high = ends[0][owner], ends[1][owner]
        inside = self._into_band(program, high - low, np.ptp(self.candidates))
        fall = self._times(program, bits[0][owner], given) - self.first * given
        rise = self.last * taken - self._times(program, bits[1][owner], taken)
        program.constrain("curve", voltage == low - fall + inside + rise)

    def _times(self, program: Program, bits: Expression, share: Expression) -> Expression:
        """An end of the dead band times a share, by McCormick's constraints, which are exact for a bit."""
        product, each = program.variables("products", 0, 1, (len(share), *bits.shape)), share[..., None]
        program.constrain("products", product <= each, product <= bits, product >= each + bits - 1)
        return share * self.candidates[0] + product @ self._weights


def candidates_pu(table: HierarchicalTable) -> Floats:
    """Where a dead band may begin or end: strictly between the curve's ends, so that no piece is vertical."""
    (first, last), step = table.curve_ends_pu, table.curve_step_pu
    every = np.asarray(first + step * np.arange(1, np.ceil(round((last - first) / step, 6)))).round(9)
    return np.asarray(every[every >= (table.lowest_dead_band_pu or 0) - 1e-9])


def narrowest(table: HierarchicalTable, band: Band, voltage_pu: Floats) -> Band:
    """Of the dead bands that give the same vars as `band` at all these voltages, the narrowest.

    An end that no voltage passes is a tie for the optimiser. It moves in as far as it can, so that the
    inverter answers as soon as its voltage leaves the plan.
    """
    (low, high), grid = band, candidates_pu(table)
    low = float(grid[grid <= min(voltage_pu.min(), high)].max(initial=low))
    return low, float(grid[grid >= max(voltage_pu.max(), low)].min(initial=high))
