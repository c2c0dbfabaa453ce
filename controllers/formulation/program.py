"""A mixed-integer linear program: named blocks of variables, families of constraints and cost terms.

    program = Program(context.solver)
    kw = program.variables("generator kW", 0, rating_kw)
    program.constrain("balance", kw.sum() == demand_kw)
    program.cost("fuel", usd_per_kwh * kw)
    solution = program.solve(duals=True)
    solution["generator kW"], solution.duals("balance"), solution.costs["fuel"]

After a solve it may get more variables and constraints, or other bounds and costs. The solver then starts
from where it ended.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np
from numpy.typing import ArrayLike

from controllers.formulation.expression import Affine, Constraint, Expression, as_expression
from controllers.formulation.solver import Answer, Matrices, Outcome, Solver
from feeders.errors import JobError
from feeders.model.ports import Floats, Ints


class Program:
    """Minimises the sum of its cost terms. A name that is used again extends its block, family or term."""

    def __init__(self, solver: Solver) -> None:
        self.session = solver.session()
        self.matrices = Matrices(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, dtype=bool))
        self.blocks: dict[str, Ints] = {}
        """The columns of each block of variables, in its shape; flat once it has been extended."""
        self.families: dict[str, Ints] = {}
        """The same for the rows of each family of constraints."""
        self.terms: dict[str, Expression] = {}
        self._constants, self._resting = np.zeros(0), np.zeros(0)

    def __getitem__(self, name: str) -> Expression:
        return _variables(self.blocks[name])

    def variables(
        self,
        name: str,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        shape: int | tuple[int, ...] = (),
        integer: ArrayLike = False,
        resting: ArrayLike = 0.0,
    ) -> Expression:
        """New decision variables, in the shape to which the bounds and `shape` broadcast.

        One that is in no constraint and costs nothing takes the value nearest to `resting`.
        """
        held, shape = self.matrices, np.broadcast_shapes(np.shape(lower), np.shape(upper), shape)
        columns = _enter(self.blocks, name, len(held.lower), shape)
        held.lower, held.upper = _extended(held.lower, lower, shape), _extended(held.upper, upper, shape)
        held.integer = _extended(held.integer, integer, shape)
        self._resting = _extended(self._resting, resting, shape)
        return _variables(columns)

    def constrain(self, name: str, *constraints: Constraint) -> Ints:
        """Adds constraints such as `x + y <= 1` to a family. Returns the rows of the last, in its shape."""
        held = self.matrices
        for item in constraints:
            constant = item.body.constant
            rows = _enter(self.families, name, len(held.row_lower), constant.shape)
            if rows.size:
                held.rows.append(item.body.matrix(len(held.lower)))
                self._resting[held.rows[-1].indices] = np.nan
                held.row_lower = np.append(held.row_lower, np.subtract(item.lower, constant))
                held.row_upper = np.append(held.row_upper, np.subtract(item.upper, constant))
                self._constants = np.append(self._constants, constant)
        return rows

    def cost(self, name: str, amount: Affine) -> None:
        """Adds the sum of `amount` to a term of the objective. Deleting from `terms` takes one out."""
        total = as_expression(amount).sum()
        self.terms[name] = self.terms[name] + total if name in self.terms else total

    def bound(self, variables: Expression, lower: ArrayLike, upper: ArrayLike) -> None:
        """Gives new bounds to a block of variables, or to a part of one."""
        columns = variables.columns[..., 0]
        self.matrices.lower[columns], self.matrices.upper[columns] = lower, upper

    def bound_rows(self, rows: Ints, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        """Gives new bounds to the bodies of constraints. With none, they no longer constrain."""
        self.matrices.row_lower[rows] = np.subtract(lower, self._constants[rows])
        self.matrices.row_upper[rows] = np.subtract(upper, self._constants[rows])

    def positive_part(self, name: str, amount: Expression) -> Expression:
        """max(amount, 0), wherever the objective presses it down."""
        part = self.variables(name, shape=amount.shape)
        self.constrain(name, amount <= part)
        return part

    def magnitude(self, name: str, amount: Expression) -> Expression:
        """|d| in the same sense, as 2·max(d, 0) − d, which needs one constraint instead of two."""
        return 2 * self.positive_part(name, amount) - amount

    def solve(
        self,
        gap: float = 1e-6,
        *,
        relaxed: bool = False,
        start: Sequence[tuple[Expression, ArrayLike]] = (),
        seconds: float | None = None,
        duals: bool = False,
    ) -> "Solution":
        """`relaxed` lets whole numbers be fractions. `start` pairs variables with values to try first."""
        held, objective = self.matrices, sum(self.terms.values(), as_expression(0.0))
        held.costs = np.bincount(objective.columns, objective.coefficients, len(held.lower)).astype(float)
        held.offset = float(objective.constant)
        first = np.full(len(held.lower), np.nan) if start else None
        for variables, values in start:
            assert first is not None
            first[variables.columns[..., 0]] = values
        given = replace(held, integer=np.zeros_like(held.integer)) if relaxed else held
        answer = self.session.solve(given, gap, first, seconds, duals)
        if answer.values is not None:
            idle = np.flatnonzero(~np.isnan(self._resting) & (held.costs == 0))
            answer.values[idle] = np.clip(self._resting[idle], held.lower[idle], held.upper[idle])
        return Solution(self, answer)


@dataclass(frozen=True, eq=False)
class Solution:
    """What the solver found, by name. Read `costs` and `slacks` before the program is changed again."""

    program: Program
    answer: Answer

    @property
    def outcome(self) -> Outcome:
        return self.answer.outcome

    @property
    def found(self) -> bool:
        return self.answer.values is not None

    @property
    def values(self) -> Floats:
        """Of every variable."""
        return self._given(self.answer.values, "solution")

    @property
    def objective(self) -> float:
        return float(self._given(self.outcome.objective, "solution"))

    @property
    def costs(self) -> dict[str, float]:
        return {name: float(self[term]) for name, term in self.program.terms.items()}

    def __getitem__(self, wanted: str | Expression) -> Floats:
        """The values of a block of variables, or of any expression."""
        return self.values[self.program.blocks[wanted]] if isinstance(wanted, str) else wanted.at(self.values)

    def duals(self, family: str | Ints) -> Floats:
        """The objective's rise for one unit more of each constraint's bound: at most 0 for `≤`."""
        rows = self.program.families[family] if isinstance(family, str) else family
        return self._given(self.answer.row_duals, "duals")[rows]

    def reduced_costs(self, block: str | Expression) -> Floats:
        """The objective's rise for one unit more of the bound at which each variable stands."""
        columns = self.program.blocks[block] if isinstance(block, str) else block.columns[..., 0]
        return self._given(self.answer.reduced_costs, "duals")[columns]

    def slacks(self, family: str) -> Floats:
        """How far each constraint is from its nearer bound."""
        held, rows = self.program.matrices, self.program.families[family]
        body = np.concatenate([[], *(block @ self.values[: block.shape[1]] for block in held.rows)])[rows]
        return np.asarray(np.minimum(held.row_upper[rows] - body, body - held.row_lower[rows]))

    def _given(self, value: Floats | float | None, what: str) -> Floats:
        if value is None:
            raise JobError(f"the solver ended with status {self.outcome.status} and no {what}")
        return np.asarray(value)


def _variables(columns: Ints) -> Expression:
    return Expression(np.ones((*columns.shape, 1)), columns[..., None], np.zeros(columns.shape))


def _enter(named: dict[str, Ints], name: str, first: int, shape: tuple[int, ...]) -> Ints:
    places = np.arange(first, first + prod(shape)).reshape(shape)
    named[name] = np.append(named[name], places) if name in named else places
    return places


def _extended(array: np.ndarray, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    return np.append(array, np.full(shape, values, dtype=array.dtype))
