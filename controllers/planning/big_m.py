"""The whole plan as one model, with the exact chance constraints of Prabawa and Choi: a binary a sample."""

import time
from typing import Any

import numpy as np
import pyomo.environ as pyo

from controllers.formulation.algebra import dot
from controllers.formulation.piecewise import FACES
from controllers.planning.assets import Assets
from controllers.planning.decomposition import Solution
from controllers.planning.operator import FEASIBLE, Operator
from controllers.planning.period import Operation
from controllers.planning.program import Solver
from controllers.uncertainty.risk import Wasserstein
from controllers.uncertainty.wasserstein import add_big_m
from feeders.errors import JobError

_ROWS_AT_ONCE = 6


def solve_whole(
    assets: Assets,
    operators: list[Operator],
    solve: Solver,
    penalty: float,
    deadline: float,
    literal: bool = False,
) -> Solution:
    """Limits are written as they are violated; with `literal`, every voltage and current from the start."""
    model = pyo.ConcreteModel()
    sizes, capital_usd = assets.add_to(model)
    model.period = pyo.Block(range(len(operators)))
    blocks = [_Block(model.period[k], item, sizes, penalty, literal) for k, item in enumerate(operators)]
    price = operators[0].period.prices.capital_usd
    model.cost = pyo.Objective(expr=0)
    while True:
        model.cost.expr = price * capital_usd + sum(cost for block in blocks for cost in block.costs)
        outcome = solve(model, max(deadline - time.monotonic(), 1.0), assets.table.gap)
        if outcome.objective is None:
            raise JobError(
                f"The big-M program ended with status {outcome.status} and no plan. It is for small cases: "
                'shorten time.hours, name fewer plan.candidates, or use plan.form = "linear".'
            )
        if assets.wastes_energy(model):
            continue
        design = assets.design(sizes)
        runs = [
            item.judge(design.sizes, x.operation(), penalty)
            for item, x in zip(operators, blocks, strict=True)
        ]
        added = [block.write_violated(run.excess) for block, run in zip(blocks, runs, strict=True)]
        if not any(added) or time.monotonic() > deadline:
            bound = outcome.objective - (
                np.inf if outcome.gap is None else outcome.gap * abs(outcome.objective)
            )
            return Solution(design, runs, price * design.capital_usd + sum(run.cost for run in runs), bound)


class _Block:
    def __init__(
        self, block: Any, operator: Operator, sizes: list[Any], penalty: float, literal: bool
    ) -> None:
        self.block, self.margins, self.penalty = block, operator.margins, penalty
        self.period = period = operator.period
        risk, assets = self.margins.risk, period.assets
        assert isinstance(risk, Wasserstein)
        self.risk, self.own = risk, [sizes[index] for index in period.own.tolist()]
        steps, inverters = range(period.steps), range(period.inverters)
        block.setting = pyo.Var(
            range(len(period.ranges)), within=pyo.Integers, bounds=lambda _, k: period.ranges[k]
        )
        block.kvar = pyo.Var(steps, inverters)
        block.cut = pyo.Var(steps, inverters, within=pyo.NonNegativeReals)
        block.rows, block.passed = pyo.ConstraintList(), pyo.VarList(within=pyo.NonNegativeReals)
        block.chance, block.named = pyo.Block(pyo.Any), pyo.Var(pyo.Any, dense=False)
        for k, kva in enumerate([*assets.world.inverters.kva.tolist(), *sizes[assets.pv]]):
            for step in steps:
                kvar, cut = block.kvar[step, k], block.cut[step, k]
                block.rows.add(cut <= float(period.most_share[step, k]) * kva)
                for sign in (1, -1):
                    block.rows.add(
                        sign * kvar <= float(period.spare[step, k]) * kva + float(period.freed[step, k]) * cut
                    )

        self.origin = period.quantities(np.zeros(assets.size))
        self.costs = [self.value(period.price, step) for step in steps]
        self.costs.append(dot(period.curtailment_price.ravel(), list(block.cut.values())))
        for row in range(len(period.limit), len(period.bound)):
            self.write(row, 0.0, float(period.row_price[row]))
        self.written, self.most = set[int](), self.margins.at_most()
        voltages = 2 * len(assets.world.limits.terminals)
        # Two faces of each current's polygon stand for the paper's two limits on it.
        faces = [
            row for row in range(voltages, len(period.limit)) if (row - voltages) % FACES in (0, FACES - 1)
        ]
        for row in [*range(voltages), *faces] if literal else ():
            self.write_limit(row)

    def value(self, weights: np.ndarray, step: int) -> Any:
        """A weighted sum of the quantities at one step."""
        period, block, used = self.period, self.block, np.flatnonzero(weights)
        by_size, by_move, by_kvar, by_kw = (
            (weights[used] @ slopes[used]).real
            for slopes in (period.per_size, period.per_move, period.per_kvar, period.per_kw)
        )
        slopes = [
            by_size * period.prospect.streams[period.assets.stream, step],
            by_move,
            -by_kvar[period.ports],
            by_kw[period.ports] * period.prospect.available[step],
        ]
        inverters = [item[step, k] for item in (block.kvar, block.cut) for k in range(period.inverters)]
        variables = [*self.own, *block.setting.values(), *inverters]
        return dot(np.concatenate(slopes), variables, (weights @ self.origin[:, step]).real)

    def left_side(self, row: int, step: int) -> Any:
        """A quantity that several rows share gets a variable, which keeps the matrix sparse."""
        period, block = self.period, self.block
        quantity, multiple = int(period.quantity[row]), complex(period.multiple[row])
        unit = np.arange(len(period.price)) == quantity
        if multiple.imag or np.count_nonzero(period.quantity == quantity) == 1:
            return self.value(multiple * unit, step)
        if (quantity, step) not in block.named:
            block.rows.add(block.named[quantity, step] == self.value(1.0 * unit, step))
        return multiple.real * block.named[quantity, step]

    def write(self, row: int, margin: Any, price: float) -> None:
        period = self.period
        for step in range(period.steps):
            passed, left = self.block.passed.add(), self.left_side(row, step)
            self.block.rows.add(left + margin - passed <= float(period.bound[row]))
            self.costs.append(price * passed)

    def write_limit(self, row: int) -> None:
        period, margins, rows = self.period, self.margins, np.array([row])
        chance, rises, slopes = (
            self.block.chance[row],
            margins.rises(rows)[0],
            period.rows_of(period.per_size, rows)[0],
        )
        streams = np.flatnonzero(margins.stream_norm)
        chance.margin = pyo.Var(bounds=(0, self.most[row]))
        chance.norm = pyo.Var(bounds=(float(margins.port_norm(rows)[0]), None))
        chance.leverage, chance.worst = pyo.Var(streams.tolist()), pyo.Var(range(rises.shape[1]))
        chance.links, leverage = pyo.ConstraintList(), list(chance.leverage.values())
        for stream, lever in zip(streams, leverage, strict=True):
            chance.links.add(lever == dot(slopes * (period.assets.stream == stream), self.own))
            for sign in (1, -1):
                chance.links.add(chance.norm >= sign * float(margins.stream_norm[stream]) * lever)
        for (step, sample), rise in np.ndenumerate(rises):
            change = period.prospect.stream_deviations[streams, step, sample]
            chance.links.add(chance.worst[sample] >= dot(change, leverage, rise))
        slacks = [chance.margin - worst for worst in chance.worst.values()]
        add_big_m(chance, slacks, self.risk.risk, self.risk.radius, chance.norm, 2 * float(self.most[row]))
        self.write(row, chance.margin, self.penalty)
        self.written.add(row)

    def write_violated(self, excess: np.ndarray) -> bool:
        worst = excess.max(axis=1)
        rows = [
            row for row in np.argsort(-worst).tolist() if worst[row] > FEASIBLE and row not in self.written
        ]
        for row in rows[:_ROWS_AT_ONCE]:
            self.write_limit(row)
        return bool(rows)

    def operation(self) -> Operation:
        block, period = self.block, self.period
        kvar, cut, settings = (
            np.array([item.value or 0.0 for item in part.values()])
            for part in (block.kvar, block.cut, block.setting)
        )
        return Operation(
            settings, *(values.reshape(period.steps, period.inverters) for values in (kvar, cut))
        )
