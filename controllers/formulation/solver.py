"""The one door to solvers. A model's variables change only when a solution was found."""

import logging
import shutil
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib import metadata, util
from pathlib import Path
from typing import Any, Literal

import numpy as np

from feeders.errors import InputError
from feeders.model.ports import Floats

Status = Literal["optimal", "time-limit", "infeasible", "unbounded", "failed"]
_ABSOLUTE_GAP = 1e-6


@dataclass(frozen=True)
class Outcome:
    status: Status
    objective: float | None
    """None if no solution was found. At a time limit it is that of the best one so far."""
    gap: float | None
    """Relative distance to the proven bound."""
    seconds: float
    bound: float | None = None

    @property
    def found(self) -> bool:
        return self.objective is not None


def solve(
    model: Any, solver: str = "highs", time_limit_seconds: float = 60, gap: float = 1e-6, warm: bool = False
) -> Outcome:
    """Solve a linear or mixed-integer linear Pyomo model. With `warm`, HiGHS starts from its integers."""
    from pyomo.common import errors

    started = time.perf_counter()
    try:
        if solver.lower() == "highs":
            status, objective, bound = _highs(model, time_limit_seconds, gap, warm)
        else:
            status, objective, bound = _through_pyomo(model, solver.lower(), time_limit_seconds, gap)
    except errors.InfeasibleConstraintException:  # a row of constants alone
        status, objective, bound = "infeasible", None, None
    except (errors.InvalidConstraintError, errors.InvalidExpressionError) as error:
        raise InputError(f"The model for solver {solver!r} must be linear. {error}") from error
    reached = None
    if objective is not None and bound is not None and np.isfinite(bound):
        reached = abs(objective - bound) / max(abs(objective), 1e-9)
    return Outcome(
        status, objective, reached, time.perf_counter() - started, None if reached is None else bound
    )


def solve_cone(problem: Any, time_limit_seconds: float = 60, tolerance: float = 1e-8) -> Outcome:
    """Solve a CVXPY problem with Clarabel. Its values and duals may be read only if one was `found`."""
    import cvxpy

    started = time.perf_counter()
    limits = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of a solution that is a little short of the tolerance
            problem.solve(solver="CLARABEL", time_limit=float(time_limit_seconds), max_threads=1, **limits)
        word = problem.status.removesuffix("_inaccurate").replace("user_limit", "time-limit")
    except cvxpy.SolverError:
        word = "failed"
    status: Any = word if word in ("optimal", "infeasible", "unbounded", "time-limit") else "failed"
    objective = float(problem.value) if status == "optimal" else None
    return Outcome(status, objective, None, time.perf_counter() - started)


def solver_version(solver: str) -> str:
    """Also refuses a solver that is not installed."""
    if solver.lower() == "highs":
        return metadata.version("highspy")
    version = _pyomo_solver(solver.lower()).version()
    return ".".join(map(str, (version or ("unknown",))[:3]))


class GrowingLp:
    """A linear program that stays inside HiGHS, so that each solve starts from the last basis."""

    def __init__(self, costs: Floats, lower: Floats, upper: Floats, time_limit_seconds: float) -> None:
        import highspy

        self._highs, self._count = highspy.Highs(), len(costs)
        self._optimal = highspy.HighsModelStatus.kOptimal
        options = {"output_flag": False, "presolve": "off", "time_limit": float(time_limit_seconds)}
        for name, value in options.items():
            self._highs.setOptionValue(name, value)
        self._highs.addCols(len(costs), costs, lower, upper, 0, [], [], [])

    def add_rows(self, slopes: Any, room: Floats, prices: Floats) -> None:
        """`slopes`·x ≤ `room`, from a CSR matrix. A row with a finite price may be passed at that price."""
        highs, soft = self._highs, np.flatnonzero(np.isfinite(prices))
        first, ones = highs.getNumRow(), np.ones(len(soft))
        entries = (slopes.nnz, slopes.indptr[:-1], slopes.indices, slopes.data)
        highs.addRows(len(room), np.full(len(room), -np.inf), room, *entries)
        slacks = (len(soft), np.arange(len(soft)), first + soft, -ones)
        highs.addCols(len(soft), prices[soft], 0 * ones, np.inf * ones, *slacks)

    def solve(self) -> tuple[float, Floats, Floats] | None:
        """The least cost, the variables and the rows' multipliers; None unless it is optimal."""
        self._highs.run()
        if self._highs.getModelStatus() != self._optimal:
            return None
        found, cost = self._highs.getSolution(), self._highs.getInfo().objective_function_value
        return cost, np.array(found.col_value[: self._count]), np.maximum(-np.array(found.row_dual), 0)


def _highs(model: Any, seconds: float, gap: float, warm: bool) -> tuple[Status, float | None, float | None]:
    # Pyomo's own interface to HiGHS takes several times longer to hand over a small model than HiGHS
    # takes to solve it, so the model goes across as one matrix.
    import highspy
    import pyomo.environ as pyo
    from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler

    form = LinearStandardFormCompiler().write(model)  # minimise c·x subject to A·x ≤ b
    columns, matrix = form.columns, form.A.tocsc()
    whole = [column.is_integer() for column in columns]
    costs = form.c.toarray()[0] if form.c.shape[0] else np.zeros(len(columns))
    offset = float(form.c_offset[0]) if form.c.shape[0] else 0.0
    bounds = np.array([column.bounds for column in columns], dtype=float).reshape(-1, 2)

    problem = highspy.HighsLp()
    problem.num_row_, problem.num_col_ = len(form.rhs), len(columns)
    problem.col_cost_, problem.offset_ = costs, offset
    problem.col_lower_ = np.nan_to_num(bounds[:, 0], nan=-np.inf, neginf=-np.inf)
    problem.col_upper_ = np.nan_to_num(bounds[:, 1], nan=np.inf, posinf=np.inf)
    problem.row_lower_, problem.row_upper_ = (
        np.full(len(form.rhs), -np.inf),
        np.asarray(form.rhs, dtype=float),
    )
    problem.a_matrix_.start_, problem.a_matrix_.index_ = matrix.indptr, matrix.indices
    problem.a_matrix_.value_ = matrix.data
    if any(whole):
        kinds = highspy.HighsVarType
        problem.integrality_ = [kinds.kInteger if flag else kinds.kContinuous for flag in whole]

    highs = highspy.Highs()
    # The thread count is left alone: changing it within a process makes HiGHS fail.
    options = {
        "output_flag": False,
        "time_limit": float(seconds),
        "mip_rel_gap": gap,
        "mip_abs_gap": _ABSOLUTE_GAP,
    }
    # On our problems these cost more than they find. A few taps are searched before any heuristic starts.
    skipped = ["heuristic_run_feasibility_jump", "heuristic_run_root_reduced_cost", "allow_restart"]
    skipped += ["heuristic_run_rins", "heuristic_run_rens", "allow_cut_separation_at_nodes"] * (
        sum(whole) <= 50
    )
    options |= {f"mip_{name}": False for name in skipped}
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.passModel(problem)
    if known := [k for k, column in enumerate(columns) if warm and whole[k] and column.value is not None]:
        highs.setSolution(
            len(known), np.array(known, np.int32), np.array([columns[k].value for k in known], float)
        )
    highs.run()

    states, info = highspy.HighsModelStatus, highs.getInfo()
    if highs.getModelStatus() == states.kUnboundedOrInfeasible:  # with no cost it can only be the second
        problem.col_cost_ = np.zeros(len(columns))
        highs.passModel(problem)
        highs.run()
        return ("unbounded" if highs.getModelStatus() == states.kOptimal else "infeasible"), None, None
    statuses: dict[Any, Status] = {
        states.kOptimal: "optimal",
        states.kModelEmpty: "optimal",
        states.kTimeLimit: "time-limit",
        states.kInfeasible: "infeasible",
        states.kUnbounded: "unbounded",
    }
    status = statuses.get(highs.getModelStatus(), "failed")
    feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    if not (status == "optimal" or (status == "time-limit" and feasible)):
        return status, None, None
    for column, flag, value in zip(columns, whole, highs.getSolution().col_value, strict=True):
        column.set_value(round(value) if flag else value, skip_validation=True)
    if isinstance(duals := model.component("dual"), pyo.Suffix):  # as Pyomo's own interfaces fill it
        duals.clear()
        for row, value in zip(form.rows, highs.getSolution().row_dual, strict=True):
            duals[row.constraint] = duals.get(row.constraint, 0.0) + row.bound_type * value
    objective = info.objective_function_value if columns else offset
    bound = info.mip_dual_bound if any(whole) else objective if status == "optimal" else np.nan
    maximised = any(item.sense == pyo.maximize for item in form.objectives)
    return (status, -objective, -bound) if maximised else (status, objective, bound)


def _through_pyomo(
    model: Any, name: str, seconds: float, gap: float
) -> tuple[Status, float | None, float | None]:
    import pyomo.environ as pyo
    from pyomo.common.errors import ApplicationError
    from pyomo.repn import generate_standard_repn

    solver, ends = _pyomo_solver(name), pyo.TerminationCondition
    cbc = {"seconds": seconds, "ratioGap": gap, "allowableGap": _ABSOLUTE_GAP, "timeMode": "elapsed"}
    with _minimised(model) as (cost, sign):
        try:
            limits = {"options": cbc} if name == "cbc" else {"timelimit": seconds}
            results = solver.solve(model, load_solutions=False, **limits)
        except ApplicationError:
            return "failed", None, None
        statuses: dict[Any, Status] = {
            ends.optimal: "optimal",
            ends.maxTimeLimit: "time-limit",
            ends.intermediateNonInteger: "time-limit",
            ends.infeasible: "infeasible",
            ends.infeasibleOrUnbounded: "infeasible",
            ends.unbounded: "unbounded",
        }
        end = results.solver.termination_condition
        status = statuses.get(end, "failed")
        solved = end in (ends.optimal, ends.maxTimeLimit) and len(results.solution)
        if not (solved and _load_if_whole(model, results)):
            return ("failed" if status == "optimal" else status), None, None
        terms = generate_standard_repn(cost.expr)  # without variables that cancel out, which got no value
        objective = pyo.value(terms.to_expression())
    bound = objective if status == "optimal" else results.problem.lower_bound
    return status, sign * objective, None if bound is None else sign * bound


@contextmanager
def _minimised(model: Any) -> Iterator[tuple[Any, int]]:
    """Gives the model one objective to minimise: Pyomo reads CBC's bound on a maximum with a wrong sign."""
    import pyomo.environ as pyo

    goal = next(model.component_data_objects(pyo.Objective, active=True), None)
    sign = 1 if goal is None else int(goal.sense)
    model.cosim_cost = pyo.Objective(expr=0 if goal is None else sign * goal.expr)
    if goal is not None:
        goal.deactivate()
    try:
        yield model.cosim_cost, sign
    finally:
        model.del_component(model.cosim_cost)
        if goal is not None:
            goal.activate()


def _load_if_whole(model: Any, results: Any) -> bool:
    """At a time limit CBC can lose its best solution, and hand over the fractional one as if it were that."""
    import pyomo.environ as pyo

    before = [(item, item.value) for item in model.component_data_objects(pyo.Var)]
    results.solver.status = pyo.SolverStatus.ok  # or Pyomo prints a warning at a time limit
    model.solutions.load_from(results)
    whole = [item for item, _ in before if item.is_integer() and not item.stale]
    if all(abs(item.value - round(item.value)) < 1e-4 for item in whole):
        for item in whole:
            item.set_value(round(item.value), skip_validation=True)
        return True
    for item, value in before:
        item.set_value(value, skip_validation=True)
    return False


@cache
def _pyomo_solver(name: str) -> Any:
    import pyomo.environ as pyo

    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)  # Pyomo prints a traceback for a name that it does not know
    try:
        solver = pyo.SolverFactory(name, **({"executable": _cbc_binary()} if name == "cbc" else {}))
        if name in pyo.SolverFactory and solver.available(exception_flag=False):
            return solver
    finally:
        logger.setLevel(level)
    raise InputError(
        f"Solver {name!r} is not installed, or Pyomo does not know it. highs and cbc always work."
    )


def _cbc_binary() -> str | None:
    if on_path := shutil.which("cbc"):
        return on_path
    if util.find_spec("pulp") is None:
        return None
    import pulp

    return str(Path(pulp.PULP_CBC_CMD.pulp_cbc_path).resolve())
