"""Any solver but HiGHS, through Pyomo. Each has its own words for a limit, a gap and a bound."""

import logging
import math
import re
import shutil
import subprocess
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import util
from pathlib import Path
from typing import Any

from controllers.formulation.solver.matrices import ABSOLUTE_GAP, Found, Status
from feeders.errors import CosimError, InputError

GRACE_SECONDS = 2.0
"""With a tenth of the limit, how long a solver's program may overrun before it is ended."""
_TRIAL_SECONDS = 10.0
_LONGEST_SECONDS = 1e6  # GLPK counts milliseconds in 32 bits
_STATUSES: dict[str, Status] = {
    "optimal": "optimal",
    "maxTimeLimit": "time-limit",
    "intermediateNonInteger": "time-limit",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
}
# Pyomo loses these endings of GLPK and SCIP, so they are read from the log.
_LOGGED_ENDS = {
    "TIME LIMIT EXCEEDED": "maxTimeLimit",
    "RELATIVE MIP GAP TOLERANCE REACHED": "optimal",
    "[gap limit reached]": "optimal",
    "HAS NO PRIMAL FEASIBLE SOLUTION": "infeasible",
    "HAS NO INTEGER FEASIBLE SOLUTION": "infeasible",
    "HAS NO DUAL FEASIBLE SOLUTION": "infeasibleOrUnbounded",
    "HAS UNBOUNDED": "unbounded",
}
_NUMBER = r"([-+]?\d+\.?\d*(?:e[-+]?\d+)?)"
_LOGGED_BOUNDS = {
    "cbc": rf"Lower bound: +{_NUMBER}",
    "glpk": rf" >= +{_NUMBER}",
    "scip": rf"Dual Bound +: {_NUMBER}",
}


_MISHAPS_ALLOWED = 2
_mishaps = Counter[str]()
"""The calls in a row that each solver has failed or overrun, in this process."""


class Overrun(Exception):
    """The solver's program did not stop at its limit, and was ended."""


def solve_model(model: Any, name: str, seconds: float, gap: float) -> Found:
    check(name)
    try:
        found = _solve(model, name, min(seconds, _LONGEST_SECONDS), gap)
        if found.status != "failed":
            _mishaps[name] = 0
            return found
        cause = "gave no answer"
    except Overrun:
        found, cause = Found("time-limit"), f"hung, or needed more than time_limit_seconds = {seconds:g}"
    _try_out(name)  # is it the problem, or the solver?
    _mishaps[name] += 1
    if _mishaps[name] > _MISHAPS_ALLOWED:
        raise _broken(name, f"on {_mishaps.pop(name)} calls in a row it {cause}")
    return found


@cache
def check(name: str) -> str:
    """The solver's version, once it has solved a problem whose answer is known."""
    _try_out(name)
    with _failures_named(name):
        return ".".join(map(str, (_pyomo_solver(name).version() or ("unknown",))[:3]))


def _try_out(name: str) -> None:
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 9))
    model.row, model.cost = pyo.Constraint(expr=2 * model.x >= 3), pyo.Objective(expr=model.x)
    try:
        found = _solve(model, name, _TRIAL_SECONDS, ABSOLUTE_GAP)
    except Overrun:
        raise _broken(name, f"it hangs on a problem of one variable, after {_TRIAL_SECONDS:g} s") from None
    if found.objective is None or abs(found.objective - 1.5) > 1e-4:
        raise _broken(name, "it did not solve a problem of one variable")


def limit_options(name: str, seconds: float, gap: float) -> dict[str, Any] | None:
    """None for a solver whose options we do not know."""
    known: dict[str, dict[str, Any]] = {
        "cbc": {"seconds": seconds, "ratioGap": gap, "allowableGap": ABSOLUTE_GAP, "timeMode": "elapsed"},
        "glpk": {"tmlim": max(math.ceil(seconds), 1), "mipgap": gap},
        "scip": {"limits/time": seconds, "limits/gap": gap},
        "gurobi": {"TimeLimit": seconds, "MIPGap": gap},
        "cplex": {"timelimit": seconds, "mip_tolerances_mipgap": gap},
        "highs": {"time_limit": seconds, "mip_rel_gap": gap},
    }
    return next((known[word] for word in name.split("_") if word in known), None)  # as in gurobi_direct


def _solve(model: Any, name: str, seconds: float, gap: float) -> Found:
    import pyomo.environ as pyo
    from pyomo.repn import generate_standard_repn

    duals = model.component("dual")
    whole = any(x.is_integer() and not x.fixed for x in model.component_data_objects(pyo.Var))
    with _minimised(model) as (cost, sign):
        results, end, log = _call(model, name, seconds, gap)
        if end == "infeasibleOrUnbounded":  # with no cost it can only be the first
            cost.expr = model.cosim_zero
            end = _call(model, name, seconds, gap)[1]
            end = "unbounded" if end == "optimal" else end.removesuffix("OrUnbounded")
        status = _STATUSES.get(end, "failed")
        # Stopped early, a linear program's point need not be feasible.
        solved = (end == "optimal" or (end == "maxTimeLimit" and whole)) and len(results.solution)
        solved = solved and len(results.solution(0).variable)
        if solved and not whole and isinstance(duals, pyo.Suffix) and duals.import_enabled():
            rows = results.solution(0).constraint.values()
            if name == "scip" or not any(key.lower() == "dual" for row in rows for key in row):
                raise InputError(f"Solver {name!r} gives no duals, which this job needs. Use highs or cbc.")
        if not (solved and _load_if_sound(model, results, status == "optimal")):
            return Found("failed" if status == "optimal" else status)
        terms = generate_standard_repn(cost.expr)  # without variables that cancel out, which got no value
        objective = pyo.value(terms.to_expression())
    if status == "optimal" and (not whole or (gap <= ABSOLUTE_GAP and limit_options(name, seconds, gap))):
        return Found(status, sign * objective, sign * objective)
    bound = _proven_bound(name, results, log, objective, gap if status == "optimal" else math.inf)
    return Found(status, sign * objective, None if bound is None else sign * bound)


def _proven_bound(name: str, results: Any, log: str, objective: float, gap: float) -> float | None:
    """A solver says "optimal" once it is within `gap`, and Pyomo may then give the objective as the bound."""
    if name not in _LOGGED_BOUNDS:
        bound = results.problem.lower_bound
        return min(bound, objective) if isinstance(bound, int | float) else None
    bounds = [float(text) for text in re.findall(_LOGGED_BOUNDS[name], log)[-1:]]
    if name == "cbc":
        bounds = [bound - 5e-4 for bound in bounds]  # it prints three decimals there
        bounds += map(float, re.findall(rf"Partial search .*best possible {_NUMBER}", log)[-1:])
    if gap < 1:
        bounds.append(min(objective * (1 - gap), objective / (1 + gap), objective / (1 - gap)))
    return min(max(bounds), objective) if bounds else None


def _call(model: Any, name: str, seconds: float, gap: float) -> tuple[Any, str, str]:
    """Pyomo's results, how the solver ended, and its log."""
    solver, logs = _pyomo_solver(name), [""]
    options = limit_options(name, seconds, gap)

    def execute(command: Any) -> tuple[int, str]:
        logs[0] = _run_program(name, command, 1.1 * seconds + GRACE_SECONDS)
        return 0, logs[0]

    solver._execute_command = execute  # Pyomo's own would wait for ever, or lose the program's last words
    limits = {"timelimit": math.ceil(seconds)} if options is None else {"options": options}
    with _failures_named(name):
        results = solver.solve(model, load_solutions=False, **limits)
    logged = (end for words, end in _LOGGED_ENDS.items() if words in logs[0])
    return results, next(logged, str(results.solver.termination_condition)), logs[0]


def _run_program(name: str, command: Any, seconds: float) -> str:
    try:
        done = subprocess.run(
            command.cmd,
            input=command.get("script") or "",
            env=command.get("env"),
            cwd=command.get("cwd"),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
            timeout=seconds,
        )
    except subprocess.TimeoutExpired:
        raise Overrun from None
    if done.returncode:
        last = "".join(done.stdout.strip().splitlines()[-1:])[:200]
        raise _broken(name, f"{command.cmd[0]} ended with status {done.returncode}. {last}")
    return done.stdout


def _broken(name: str, cause: str) -> CosimError:
    """Not a `JobError`, after which a controller would go on with a degraded dispatch."""
    return CosimError(f"Solver {name!r} does not work: {cause.strip().rstrip('.')}. Mend it, or use highs.")


@contextmanager
def _failures_named(name: str) -> Iterator[None]:
    """Pyomo meets a faulty solver with logged tracebacks and exceptions of any kind, and leaves its files."""
    from pyomo.common import errors
    from pyomo.common.tempfiles import TempfileManager

    logger, depth = logging.getLogger("pyomo"), len(TempfileManager._context_stack)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    except (CosimError, Overrun, errors.InfeasibleConstraintException):
        raise
    except Exception as error:
        if re.search("nonlinear|quadratic", str(error), re.IGNORECASE):
            raise InputError(f"The model for solver {name!r} must be linear. {error}") from error
        raise _broken(name, f"{type(error).__name__}: {error}") from error
    finally:
        logger.setLevel(level)
        while len(TempfileManager._context_stack) > depth:
            TempfileManager.pop()


@contextmanager
def _minimised(model: Any) -> Iterator[tuple[Any, int]]:
    """Gives the model one objective to minimise: Pyomo reads CBC's bound on a maximum with a wrong sign.

    It also gets a variable and a row, since solvers refuse a model that has none.
    """
    import pyomo.environ as pyo

    goal = next(model.component_data_objects(pyo.Objective, active=True), None)
    sign = 1 if goal is None else int(goal.sense)
    model.cosim_zero = pyo.Var(bounds=(0, 0), initialize=0)
    model.cosim_row = pyo.Constraint(expr=model.cosim_zero <= 1)
    model.cosim_cost = pyo.Objective(expr=model.cosim_zero + (0 if goal is None else sign * goal.expr))
    if goal is not None:
        goal.deactivate()
    try:
        yield model.cosim_cost, sign
    finally:
        for added in (model.cosim_cost, model.cosim_row, model.cosim_zero):
            for suffix in model.component_objects(pyo.Suffix):
                suffix.pop(added, None)
            model.del_component(added)
        if goal is not None:
            goal.activate()


def _load_if_sound(model: Any, results: Any, finished: bool) -> bool:
    """At a time limit a solver can hand over a fractional or infeasible point as if it were a solution."""
    import pyomo.environ as pyo

    before = [(item, item.value) for item in model.component_data_objects(pyo.Var)]
    results.solver.status = pyo.SolverStatus.ok  # or Pyomo prints a warning at a time limit
    model.solutions.load_from(results)
    whole = [item for item, _ in before if item.is_integer() and not item.stale]
    rows = () if finished else model.component_data_objects(pyo.Constraint, active=True)
    if all(abs(item.value - round(item.value)) < 1e-4 for item in whole) and all(map(_holds, rows)):
        for item in whole:
            item.set_value(round(item.value), skip_validation=True)
        return True
    for item, value in before:
        item.set_value(value, skip_validation=True)
    return False


def _holds(row: Any) -> bool:
    value = row(exception=False)  # None only with a variable that cancels out
    return value is None or row.slack() >= -1e-4 * (1 + abs(value))


@cache
def _pyomo_solver(name: str) -> Any:
    import pyomo.environ as pyo

    with _failures_named(name):
        solver = pyo.SolverFactory(name, **({"executable": _cbc_binary()} if name == "cbc" else {}))
        if name in pyo.SolverFactory and solver.available(exception_flag=False):
            return solver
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
