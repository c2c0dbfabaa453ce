"""The linearised feeder in one period: losses, deviation and limits (equations 1 to 12, 49 to 55)."""

from collections import Counter
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from controllers.context import Context
from controllers.formulation.algebra import dot
from controllers.formulation.limits import limit_constraints
from controllers.formulation.network import PERCENT
from controllers.formulation.piecewise import square_pieces
from controllers.operation.hierarchical.horizon import Horizon, Layout
from feeders.linear.losses import losses_around
from feeders.model.ports import Bools, Floats
from scenarios.schema.method_tables import HierarchicalTable

SCALE = 1000.0
"""The solver's objective is this multiple of the paper's, so that losses count in kWh."""
LIMIT_PRICE, _TIER_RATIO = 300.0, 30.0
"""For one percent of the most cautious margin. Each tier before it is this much dearer again."""
_FIRST_SQUARE = 1e-3  # of the losses
_NEAR = 1.4  # percent; rows further than this from their ceilings are written only once they are passed
_PASSED = 1e-4


@dataclass(eq=False)
class SoftRows:
    """slopes·x ≤ ceiling + Σ pieces, where each piece has a width and a price; axes [row, piece]."""

    slopes: Floats
    ceiling: Floats
    widths: Floats
    prices: Floats
    written: Bools

    def excess(self, decisions: Floats) -> Floats:
        return np.asarray(self.slopes @ decisions - self.ceiling)

    def cost(self, decisions: Floats) -> Floats:
        """From axes [case, decision]."""
        excess, starts = decisions @ self.slopes.T - self.ceiling, np.cumsum(self.widths[:, :-1], axis=1)
        rows = np.flatnonzero((excess > 0).any(axis=0))
        pieces = np.clip(excess[:, rows, None] - np.pad(starts[rows], ((0, 0), (1, 0))), 0, self.widths[rows])
        return np.asarray((pieces * self.prices[rows]).sum(axis=(1, 2)))

    def forgive(self, decisions: Floats) -> None:
        """Raises the ceilings to what `decisions` reach, so that what cannot be helped has no price."""
        used = np.maximum(self.excess(decisions), 0)
        self.ceiling, ends = self.ceiling + used, np.cumsum(self.widths, axis=1)
        self.widths = np.minimum(self.widths, np.maximum(ends - used[:, None], 0))

    def add_to(self, block: Any, decisions: list[Any]) -> Any:
        block.piece, block.rows, cost = pyo.VarList(), pyo.ConstraintList(), []
        for row in np.flatnonzero(self.written):
            wide = self.widths[row] > 0
            pieces = [block.piece.add() for _ in range(wide.sum())]
            for piece, width in zip(pieces, self.widths[row, wide].tolist(), strict=True):
                piece.bounds = (0, width)
            terms = np.append(self.slopes[row], -np.ones(len(pieces)))
            block.rows.add((None, dot(terms, [*decisions, *pieces]), float(self.ceiling[row])))
            cost.append(dot(self.prices[row, wide], pieces))
        return sum(cost)


class Grid:
    def __init__(
        self, horizon: Horizon, layout: Layout, table: HierarchicalTable, period: int, at: Floats
    ) -> None:
        context, outlook = horizon.context, horizon.outlooks[period]
        self.at, self.hours, self._table = at.copy(), float(horizon.hours[period]), table
        self.at[layout.settings] = np.rint(at[layout.settings])
        positions = layout.positions(at, horizon.start.positions)
        model = context.linearise(layout.applied(at, outlook.mean_kva), positions)
        effects = model.levers(context.movable, layout.changes_kva)
        self.losses = losses_around(model, context.movable, layout.changes_kva, effects)
        self.per_unit = np.where(np.abs(effects.voltage_pu) > 1e-11, effects.voltage_pu, 0)
        self.base_pu: Floats = model.point.voltage_pu[:, 0] - self.per_unit @ self.at
        """Voltages are `base_pu` + `per_unit`·x; axes [terminal] and [terminal, decision]."""

        network: Any = SimpleNamespace(
            context=context, devices=layout, at=self.at, linear=model, effects=effects
        )
        self.rows = rows = limit_constraints(network, outlook, horizon.risk)
        margins = np.stack([tier.margin for tier in rows.tiers[::-1]], axis=1)
        widths = np.column_stack([-np.diff(margins, axis=1), np.full(len(margins), np.inf)])
        prices = np.broadcast_to(LIMIT_PRICE * _TIER_RATIO ** np.arange(widths.shape[1]), widths.shape)
        self.limits = self._merged(rows.slopes, rows.headroom - margins[:, 0], widths, prices)

        nodes, (low, high) = context.limits.terminals, table.quiet_band_pu
        slopes, base = PERCENT * self.per_unit[nodes], PERCENT * self.base_pu[nodes]
        price = (
            np.tile(bus_shares(context), 2)[:, None] * SCALE * table.deviation_weight * self.hours / PERCENT
        )
        ceiling = np.append(base - PERCENT * low, PERCENT * high - base)
        self.deviation = self._merged(
            np.vstack([-slopes, slopes]), ceiling, np.full(price.shape, np.inf), price
        )

    def add_to(self, block: Any, decisions: list[Any]) -> Any:
        """Returns the period's cost."""
        losses, (edges, slopes) = self.losses, square_pieces(_FIRST_SQUARE * max(self.losses.kw, 1e-3))
        widths, signs = (
            np.diff(edges, prepend=0, append=np.inf).tolist(),
            np.repeat([-1.0, 1.0], len(edges) + 1),
        )
        prices = np.tile(np.append(0, np.cumsum(slopes)), 2)
        block.piece = pyo.Var(
            range(len(losses.modes)), range(len(signs)), bounds=lambda _, m, k: (0, widths[k % len(widths)])
        )
        block.modes = pyo.ConstraintList()
        for m, mode in enumerate(np.where(np.abs(losses.modes) > 1e-8, losses.modes, 0)):
            pieces = [block.piece[m, k] for k in range(len(signs))]
            block.modes.add(dot(np.append(mode, signs), [*decisions, *pieces]) == float(mode @ self.at))
        kw = dot(losses.slopes, decisions, losses.kw - float(losses.slopes @ self.at))
        kw += dot(np.tile(prices, len(losses.modes)), list(block.piece.values()))
        block.limits, block.deviation = pyo.Block(), pyo.Block()
        soft = self.limits.add_to(block.limits, decisions) + self.deviation.add_to(block.deviation, decisions)
        return self._table.loss_weight * self.hours * kw + soft

    def cost(self, decisions: Floats) -> Floats:
        """What `add_to` writes, for decisions with axes [case, decision]."""
        losses = self._table.loss_weight * self.hours * self.losses.at(decisions - self.at)
        return losses + self.limits.cost(decisions) + self.deviation.cost(decisions)

    def write_passed(self, decisions: Floats) -> bool:
        """Whether `decisions` pass a row that was left out. Those near them are then in."""
        passed = False
        for rows in (self.limits, self.deviation):
            excess = rows.excess(decisions)
            if (~rows.written & (excess > _PASSED)).any():
                rows.written, passed = rows.written | (excess > -_NEAR), True
        return passed

    def _merged(self, slopes: Floats, ceiling: Floats, widths: Floats, prices: Floats) -> SoftRows:
        """The three phases of a balanced feeder give equal rows, which become one."""
        keys = np.column_stack([slopes, ceiling / 100, np.nan_to_num(widths, posinf=0) / 100]).round(7) + 0.0
        _, first, same = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        summed = np.zeros((len(first), prices.shape[1]))
        np.add.at(summed, same.ravel(), prices)
        near = slopes[first] @ self.at - ceiling[first] > -_NEAR
        return SoftRows(slopes[first], ceiling[first], widths[first], summed, near & summed.any(axis=1))


def bus_shares(context: Context) -> Floats:
    """For each node with limits, its share of its bus: a bus deviates by the mean over its phases."""
    buses = [context.network.feeder.terminals[index].bus for index in context.limits.terminals]
    phases = Counter(buses)
    return np.array([1 / phases[bus] for bus in buses])


def deviation_pu(context: Context, table: HierarchicalTable, voltage_pu: Floats) -> float:
    """Equations 4 to 6, summed over the buses, for the voltages of the nodes with limits."""
    low, high = table.quiet_band_pu
    return float(bus_shares(context) @ np.maximum(np.maximum(low - voltage_pu, voltage_pu - high), 0))
