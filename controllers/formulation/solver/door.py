"""The chosen solver, with its time limit and the time that it has taken."""

import math
import time
import warnings
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import Any

from controllers.formulation.solver import external
from controllers.formulation.solver.highs import Highs
from controllers.formulation.solver.ledger import note_solvers
from controllers.formulation.solver.matrices import Answer, Found, Matrices, Outcome
from controllers.formulation.solver.translation import solve_as_matrices, solve_as_model
from feeders.errors import InputError
from feeders.model.ports import Bools, Floats


@dataclass
class Solver:
    name: str = "highs"
    time_limit_seconds: float = 60
    """For each call. A call's own `seconds` take its place."""
    seconds: float = 0.0

    def __post_init__(self) -> None:
        self.name = self.name.lower()

    def session(self) -> "Session":
        return Session(self)

    def solve(
        self, model: Any, gap: float = 1e-6, warm: bool = False, seconds: float | None = None
    ) -> Outcome:
        """Solve a linear or mixed-integer linear Pyomo model. With `warm`, HiGHS starts from its integers."""
        from pyomo.common import errors

        started, limit = time.perf_counter(), self._limit(seconds)

        def by_highs(given: Matrices, start: Floats | None) -> Found:
            return Highs(presolve=True).solve(given, limit, gap, start, model.component("dual") is not None)

        try:
            if self.name == "highs":
                found = solve_as_matrices(model, warm, by_highs)
            else:
                found = external.solve_model(model, self.name, limit, gap)
        except errors.InfeasibleConstraintException:  # a row of constants alone
            found = Found("infeasible")
        except (errors.InvalidConstraintError, errors.InvalidExpressionError) as error:
            raise InputError(f"The model for solver {self.name!r} must be linear. {error}") from error
        return self._outcome(self.name, found, started)

    def solve_cone(self, problem: Any, tolerance: float = 1e-8, seconds: float | None = None) -> Outcome:
        """Solve a CVXPY problem with Clarabel. Its values and duals may be read only if one was `found`."""
        import cvxpy

        started = time.perf_counter()
        limits = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of a solution that is a little short of the tolerance
                problem.solve(solver="CLARABEL", time_limit=self._limit(seconds), max_threads=1, **limits)
            word = problem.status.removesuffix("_inaccurate").replace("user_limit", "time-limit")
        except cvxpy.SolverError:
            word = "failed"
        status: Any = word if word in ("optimal", "infeasible", "unbounded", "time-limit") else "failed"
        found = Found(status, float(problem.value) if status == "optimal" else None)
        return self._outcome("clarabel", found, started)

    def _limit(self, seconds: float | None) -> float:
        """Never 0 or less, which some solvers read as no limit."""
        return max(float(self.time_limit_seconds if seconds is None else seconds), 1e-6)

    def _outcome(self, name: str, found: Found, started: float) -> Outcome:
        note_solvers(name)
        taken, objective, bound = time.perf_counter() - started, found.objective, found.bound
        self.seconds += taken
        if objective is None or bound is None or not math.isfinite(bound):
            return Outcome(found.status, objective, None, taken)
        return Outcome(
            found.status, objective, abs(objective - bound) / max(abs(objective), 1e-9), taken, bound
        )


class Session:
    """The solves of one program as it grows and changes. HiGHS is told only what changed."""

    def __init__(self, solver: Solver) -> None:
        self._solver = solver
        self._highs: Highs | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Session, (self._solver,)  # a copy starts with no basis

    def basis(self) -> tuple[Bools, Bools] | None:
        """Which columns and which rows were basic in the last linear program, if HiGHS solved it."""
        return self._highs.basis() if self._highs else None

    def start_from(self, columns: Bools, rows: Bools) -> None:
        """A guess at the next solve's basis, which need not be a valid one. Only HiGHS uses it."""
        if self._solver.name == "highs":
            self._highs = self._highs or Highs()
            self._highs.guess = columns, rows

    def solve(
        self,
        matrices: Matrices,
        gap: float = 1e-6,
        start: Floats | None = None,
        seconds: float | None = None,
        duals: bool = False,
    ) -> Answer:
        """`start` has a value for each column, NaN where none is known. Only HiGHS uses it."""
        solver, started = self._solver, time.perf_counter()
        limit = solver._limit(seconds)
        if duals and matrices.integer.any():
            raise ValueError("A program with whole numbers has no duals: fix or relax them first.")
        if solver.name == "highs":
            highs, self._highs = self._highs or Highs(), None  # one that raises is left half updated
            found = highs.solve(matrices, limit, gap, start, duals)
            self._highs = highs
        else:
            found = solve_as_model(
                matrices, duals, lambda model: external.solve_model(model, solver.name, limit, gap)
            )
        outcome = solver._outcome(solver.name, found, started)
        return Answer(outcome, found.values, found.row_duals, found.reduced_costs)


def solve(
    model: Any, solver: str = "highs", time_limit_seconds: float = 60, gap: float = 1e-6, warm: bool = False
) -> Outcome:
    """`Solver.solve`, for a single model."""
    return Solver(solver, time_limit_seconds).solve(model, gap, warm)


@cache
def solver_version(solver: str) -> str:
    """Also refuses a solver that is not installed, or does not work."""
    name = solver.lower()
    return metadata.version("highspy") if name == "highs" else external.check(name)
