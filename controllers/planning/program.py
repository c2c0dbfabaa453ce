"""A program held as matrices, which grows by rows.

A plan solves thousands of small linear programs, each a few rows larger than the last. Writing them in
Pyomo takes five times as long as solving them, so HiGHS gets them directly and starts from its last basis.
Whole numbers, and other solvers, go through Pyomo.
"""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from controllers.formulation.algebra import dot
from controllers.formulation.solver import GrowingLp, Outcome, solve
from feeders.errors import JobError
from feeders.model.ports import Floats


@dataclass
class Solver:
    """The scenario's solver, and the time that it has taken."""

    name: str
    limit_seconds: float
    seconds: float = 0.0

    def __call__(self, model: Any, seconds: float | None = None, gap: float = 1e-6) -> Outcome:
        outcome = solve(model, self.name, seconds or self.limit_seconds, gap)
        self.seconds += outcome.seconds
        return outcome


@dataclass(frozen=True, eq=False)
class Optimum:
    cost: float
    values: Floats
    multipliers: Floats
    """Of each row, in the order written; zero if any variable is whole."""


class Program:
    """Minimises `constant` + `costs`·x within bounds. The first `whole` variables are whole numbers."""

    def __init__(
        self, solver: Solver, costs: Floats, constant: float, lower: Floats, upper: Floats, whole: int = 0
    ) -> None:
        self._solver, self._costs, self._constant = solver, costs, constant
        self._lower, self._upper, self._whole = lower, upper, whole
        self._blocks: list[tuple[Any, Floats, Floats]] = []
        self._direct: GrowingLp | None = None
        self._passed = 0

    def write(self, slopes: Any, room: Floats, prices: Floats) -> None:
        """Rows `slopes`·x ≤ `room`, which may be passed at `prices`; never, where those are infinite."""
        self._blocks.append((sparse.csr_array(slopes), room, prices))

    def solve(self, gap: float) -> Optimum:
        direct = self._solver.name.lower() == "highs" and not self._whole
        return (self._resume() if direct else None) or self._through_pyomo(gap)

    def _resume(self) -> Optimum | None:
        started = time.perf_counter()
        self._direct = self._direct or GrowingLp(
            self._costs, self._lower, self._upper, self._solver.limit_seconds
        )
        for block in self._blocks[self._passed :]:
            self._direct.add_rows(*block)
        self._passed, found = len(self._blocks), self._direct.solve()
        self._solver.seconds += time.perf_counter() - started
        return found and Optimum(self._constant + found[0], *found[1:])

    def _through_pyomo(self, gap: float) -> Optimum:
        model = pyo.ConcreteModel()
        model.x = pyo.Var(
            range(len(self._costs)),
            bounds=lambda _, k: (float(self._lower[k]), float(self._upper[k])),
            within=lambda _, k: pyo.Integers if k < self._whole else pyo.Reals,
        )
        model.passed, model.rows = pyo.VarList(within=pyo.NonNegativeReals), pyo.ConstraintList()
        x, priced = list(model.x.values()), []
        for slopes, room, prices in self._blocks:
            for row, (start, stop) in enumerate(zip(slopes.indptr, slopes.indptr[1:], strict=False)):
                terms, variables = slopes.data[start:stop], [x[k] for k in slopes.indices[start:stop]]
                if np.isfinite(prices[row]):
                    terms, variables = np.append(terms, -1.0), [*variables, model.passed.add()]
                    priced.append(prices[row])
                model.rows.add((None, dot(terms, variables), float(room[row])))
        # A constant as a variable keeps the model from being empty, which CBC refuses.
        model.one = pyo.Var(bounds=(1, 2))
        costs = np.concatenate([self._costs, priced, [1.0]])
        model.cost = pyo.Objective(
            expr=dot(costs, [*x, *model.passed.values(), model.one], self._constant - 1)
        )
        duals = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        if not self._whole:
            model.dual = duals
        outcome = self._solver(model, None, gap)
        if outcome.objective is None or (outcome.status != "optimal" and not self._whole):
            raise JobError(f"The solver ended with status {outcome.status} on a period of the plan.")
        # A variable that is in no row and costs nothing gets no value.
        values = np.clip([item.value or 0.0 for item in x], self._lower, self._upper)
        multipliers = np.array([max(-duals.get(row, 0.0), 0.0) for row in model.rows.values()])
        return Optimum(outcome.objective, values, multipliers)
