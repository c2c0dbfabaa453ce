"""The whole plan as one program, with the exact chance constraints of Prabawa and Choi (46 to 51).

They have a binary for each limit and sample, so this is for small cases, and for checking the decomposition.
"""

import time

import numpy as np

from controllers.formulation.expression import Affine, Expression
from controllers.formulation.generation import generate_rows
from controllers.formulation.piecewise import FACES
from controllers.formulation.program import Program
from controllers.formulation.program import Solution as Optimum
from controllers.formulation.solver import Solver
from controllers.planning.assets import Assets
from controllers.planning.decomposition import Solution
from controllers.planning.investment import Investment
from controllers.planning.operation import OperationVariables
from controllers.planning.subproblem import FEASIBLE, Run, Subproblem
from controllers.uncertainty.risk import Wasserstein
from controllers.uncertainty.wasserstein import add_big_m
from feeders.model.ports import Floats

_ROWS_AT_ONCE = 6


def solve_whole(
    assets: Assets,
    subproblems: list[Subproblem],
    solver: Solver,
    penalty: float,
    deadline: float,
    literal: bool = False,
) -> Solution:
    """Limits are written as they are violated; with `literal`, every voltage and current from the start."""
    program, price = Program(solver), subproblems[0].period.prices.capital_usd
    investment = Investment(program, assets, price)
    periods = [_ChanceConstrained(program, item, investment.sizes, penalty, literal) for item in subproblems]

    def solve() -> Optimum:
        seconds = min(max(deadline - time.monotonic(), 1.0), solver.time_limit_seconds)
        return investment.solve(assets.table.gap, seconds)

    def add_violated(optimum: Optimum) -> int:
        if time.monotonic() > deadline:
            return 0
        sizes = investment.read(optimum)[0].sizes
        return sum(period.add_violated(optimum, sizes) for period in periods)

    optimum = generate_rows(solve, add_violated)
    design, bound = investment.read(optimum)
    runs = [period.run(optimum, design.sizes) for period in periods]
    return Solution(design, runs, price * design.capital_usd + sum(run.cost for run in runs), bound)


class _ChanceConstrained:
    """One period of the program."""

    def __init__(
        self, program: Program, subproblem: Subproblem, sizes: Expression, penalty: float, literal: bool
    ) -> None:
        self.program, self.margins, self.penalty = program, subproblem.margins, penalty
        self.period = period = subproblem.period
        self._judge = subproblem.judge
        self.variables, self.sizes = OperationVariables(program, period, sizes, None, True), sizes[period.own]
        self.written, self.most, self._named = set[int](), self.margins.at_most(), dict[int, Expression]()
        for row in range(len(period.limit), len(period.bound)):
            self.write(row, 0.0, period.row_price[row])
        voltages = np.count_nonzero(period.limit < 2 * len(period.limits.terminals))
        for row in range(len(period.limit) * literal):
            # Two faces of each current's polygon stand for the paper's two limits on it.
            if row < voltages or (row - voltages) % FACES in (0, FACES - 1):
                self.write_limit(row)

    def write(self, row: int, margin: Affine, price: float) -> None:
        """At every step. A quantity that several constraints share gets variables, for a sparse matrix."""
        period, program, quantity = self.period, self.program, self.period.quantity[row]
        left = self.variables.left_sides(np.full(period.steps, row), np.arange(period.steps))
        if not period.multiple[row].imag and np.count_nonzero(period.quantity == quantity) > 1:
            if quantity not in self._named:
                self._named[quantity] = program.variables("quantities", -np.inf, shape=period.steps)
                program.constrain("quantities", period.multiple[row].real * self._named[quantity] == left)
            left = period.multiple[row].real * self._named[quantity]
        program.cost("excess", price * program.positive_part("excess", left + margin - period.bound[row]))

    def write_limit(self, row: int) -> None:
        """Its margin is a variable, which covers each sample's worst step as the chance constraint asks."""
        period, margins, program, rows = self.period, self.margins, self.program, np.array([row])
        risk, rises, streams = margins.risk, margins.rises(rows)[0], np.flatnonzero(margins.stream_norm)
        assert isinstance(risk, Wasserstein)
        margin = program.variables("margin", 0, self.most[row])
        norm = program.variables("dual norm", margins.port_norm(rows)[0])
        leverage = program.variables("leverage", -np.inf, shape=len(streams))
        worst = program.variables("worst step", -np.inf, shape=rises.shape[1])
        per_size = period.rows_of(period.per_size, rows) * (period.assets.stream == streams[:, None])
        program.constrain("leverage", leverage == per_size @ self.sizes)
        scaled = margins.stream_norm[streams] * leverage
        program.constrain("dual norm", scaled <= norm, -scaled <= norm)
        by_stream = leverage * np.moveaxis(period.scenarios.stream_deviations[streams], 0, -1)
        program.constrain("worst step", by_stream.sum(-1) + rises <= worst)
        add_big_m(program, margin - worst, risk.risk, risk.radius, norm, 2 * self.most[row])
        self.write(row, margin, self.penalty)
        self.written.add(row)

    def run(self, optimum: Optimum, sizes: Floats) -> Run:
        return self._judge(sizes, self.variables.read(optimum), self.penalty)

    def add_violated(self, optimum: Optimum, sizes: Floats) -> int:
        worst = self.run(optimum, sizes).excess.max(axis=1)
        new = [
            row for row in np.argsort(-worst).tolist() if worst[row] > FEASIBLE and row not in self.written
        ]
        for row in new[:_ROWS_AT_ONCE]:
            self.write_limit(row)
        return len(new[:_ROWS_AT_ONCE])
