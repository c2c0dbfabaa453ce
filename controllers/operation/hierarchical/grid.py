"""The linearised feeder in one period: losses, deviation and limits (equations 1 to 12, 49 to 55)."""

from collections import Counter
from functools import partial

import numpy as np

from controllers.context import Context
from controllers.formulation.devices.block import Decision
from controllers.formulation.expression import Expression
from controllers.formulation.generation import LazyConstraints
from controllers.formulation.limits import limit_constraints
from controllers.formulation.network import PERCENT, NetworkModel
from controllers.formulation.program import Program, Solution
from controllers.formulation.relaxation.priced import PricedConstraints, priced_tiers
from controllers.operation.hierarchical.horizon import Horizon
from feeders.model.ports import Bools, Floats, Ints
from scenarios.schema.method_tables import HierarchicalTable

SCALE = 1000.0
"""The solver's objective is this multiple of the paper's, so that losses count in kWh."""
LIMIT_PRICE, _TIER_RATIO = 300.0, 30.0
"""For one percent of the most cautious margin. Each tier before it is this much dearer again."""
_NEAR = 1.4  # percent; constraints further than this from their bounds are written only once they are passed
_PASSED = 1e-4


class Grid:
    def __init__(self, horizon: Horizon, table: HierarchicalTable, period: int, around: Decision) -> None:
        forecast, self.hours = horizon.forecasts[period], float(horizon.hours[period])
        self.network = NetworkModel(around, forecast.mean_kva, table.loss_model == "nominal-voltage")
        self._loss_price = table.loss_weight * self.hours
        self.limits = limit_constraints(self.network, forecast, horizon.risk)
        self.priced = {
            "limits": priced_tiers(self.limits, LIMIT_PRICE, _TIER_RATIO).merged(),
            "deviation": self._deviation(table).merged(),
        }
        self._written = {
            name: (family.excess(around.vector) > -_NEAR) & family.prices.any(axis=1)
            for name, family in self.priced.items()
        }

    def add_to(self, program: Program, x: Expression) -> list[LazyConstraints]:
        """Adds the period's costs, of which the limits and the deviation grow by row generation."""

        def violated(name: str, solution: Solution, left_out: Bools) -> Ints:
            return self._wanted(name, solution[x], left_out)

        self.network.add_losses(program, x, self._loss_price)
        return [
            LazyConstraints(
                partial(family.write, program, name, x), partial(violated, name), self._written[name]
            )
            for name, family in self.priced.items()
        ]

    def cost(self, cases: Floats) -> Floats:
        """What `add_to` writes, for decisions with axes [case, variable]."""
        losses = self._loss_price * self.network.losses.at(cases - self.network.at)
        return losses + sum(family.cost(cases) for family in self.priced.values())

    def expect(self, decisions: Floats) -> None:
        """The next program begins with the constraints that `decisions` would call for."""
        for name, written in self._written.items():
            written[self._wanted(name, decisions, ~written)] = True

    def _wanted(self, name: str, decisions: Floats, left_out: Bools) -> Ints:
        """Once one that was left out is passed, all those near their bounds."""
        excess = np.where(left_out, self.priced[name].excess(decisions), -np.inf)
        return np.flatnonzero((excess > -_NEAR) & (excess > _PASSED).any())

    def _deviation(self, table: HierarchicalTable) -> PricedConstraints:
        """Each percent outside the quiet band has a price."""
        network, (low, high) = self.network, table.quiet_band_pu
        nodes, price = network.context.limits.terminals, SCALE * table.deviation_weight * self.hours / PERCENT
        slopes, base = PERCENT * network.voltage_slopes[nodes], PERCENT * network.base_pu[nodes]
        prices = price * np.tile(bus_shares(network.context), 2)[:, None]
        bound = np.append(base - PERCENT * low, PERCENT * high - base)
        return PricedConstraints(np.vstack([-slopes, slopes]), bound, np.full(prices.shape, np.inf), prices)


def bus_shares(context: Context) -> Floats:
    """For each node with limits, its share of its bus: a bus deviates by the mean over its phases."""
    buses = [context.network.feeder.terminals[index].bus for index in context.limits.terminals]
    phases = Counter(buses)
    return np.array([1 / phases[bus] for bus in buses])


def deviation_pu(context: Context, table: HierarchicalTable, voltage_pu: Floats) -> float:
    """Equations 4 to 6, summed over the buses, for the voltages of the nodes with limits."""
    low, high = table.quiet_band_pu
    return float(bus_shares(context) @ np.maximum(np.maximum(low - voltage_pu, voltage_pu - high), 0))
