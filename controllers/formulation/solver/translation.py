"""A Pyomo model as matrices, for HiGHS; and matrices as a Pyomo model, for any other solver."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from controllers.formulation.solver.matrices import Found, Matrices
from feeders.model.ports import Floats, Ints

_TOLERANCE = 1e-7


def solve_as_matrices(model: Any, warm: bool, solve: Callable[[Matrices, Floats | None], Found]) -> Found:
    # Pyomo's own interface to HiGHS takes several times longer to hand over a small model than HiGHS
    # takes to solve it.
    import pyomo.environ as pyo
    from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler

    form = LinearStandardFormCompiler().write(model)  # minimise c·x subject to A·x ≤ b
    columns, has_goal = form.columns, form.c.shape[0]
    bounds = np.array([column.bounds for column in columns], dtype=float).reshape(-1, 2)
    given = Matrices(
        form.c.toarray()[0] if has_goal else np.zeros(len(columns)),
        np.where(np.isnan(bounds[:, 0]), -np.inf, bounds[:, 0]),
        np.where(np.isnan(bounds[:, 1]), np.inf, bounds[:, 1]),
        np.array([column.is_integer() for column in columns], bool),
        float(form.c_offset[0]) if has_goal else 0.0,
        [sparse.csr_array(form.A)],
        np.full(len(form.rhs), -np.inf),
        np.asarray(form.rhs, dtype=float),
    )
    start = np.array([x.value if x.is_integer() else None for x in columns], float) if warm else None
    found = solve(given, start)
    if found.values is None or found.objective is None:
        return found
    for column, whole, value in zip(columns, given.integer, found.values.tolist(), strict=True):
        column.set_value(round(value) if whole else value, skip_validation=True)
    if isinstance(duals := model.component("dual"), pyo.Suffix):  # as Pyomo's own interfaces fill it
        duals.clear()
        for row, value in zip(form.rows, () if found.row_duals is None else found.row_duals, strict=False):
            duals[row.constraint] = duals.get(row.constraint, 0.0) + row.bound_type * float(value)
    sign = -1 if any(item.sense == pyo.maximize for item in form.objectives) else 1
    return Found(found.status, sign * found.objective, None if found.bound is None else sign * found.bound)


def solve_as_model(given: Matrices, duals: bool, solve: Callable[[Any], Found]) -> Found:
    import pyomo.environ as pyo
    from pyomo.core.expr import LinearExpression

    def dot(slopes: Floats, columns: Ints, constant: float = 0.0) -> Any:
        variables = [x[k] for k in columns.tolist()]
        return LinearExpression(constant=constant, linear_coefs=slopes.tolist(), linear_vars=variables)

    count = len(given.costs)
    blocks = [sparse.csr_array((x.data, x.indices, x.indptr), (x.shape[0], count)) for x in given.rows]
    matrix = sparse.vstack([sparse.csr_array((0, count)), *blocks], format="csr")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    lower = np.where(given.integer, np.ceil(given.lower - _TOLERANCE), given.lower)  # as GLPK demands
    upper = np.where(given.integer, np.floor(given.upper + _TOLERANCE), given.upper)
    empty = np.diff(matrix.indptr) == 0
    excesses = (
        lower - upper,
        given.row_lower - given.row_upper,
        given.row_lower[empty],
        -given.row_upper[empty],
    )
    if any((excess > _TOLERANCE).any() for excess in excesses):
        return Found("infeasible")
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(count),
        bounds=lambda _, k: (float(min(lower[k], upper[k])), float(upper[k])),
        within=lambda _, k: pyo.Integers if given.integer[k] else pyo.Reals,
    )
    x, model.rows = list(model.x.values()), pyo.ConstraintList()
    written = np.flatnonzero(~empty & (np.isfinite(given.row_lower) | np.isfinite(given.row_upper)))
    for row in written:
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        body = dot(matrix.data[span], matrix.indices[span])
        least, most = float(given.row_lower[row]), float(given.row_upper[row])
        model.rows.add(body == most if least >= most else (least, body, most))
    priced = np.flatnonzero(given.costs)
    model.cost = pyo.Objective(expr=dot(given.costs[priced], priced, float(given.offset)))
    if duals:
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    found = solve(model)
    if found.objective is None or (duals and found.status != "optimal"):
        return Found(found.status)
    # A column that is in no row and costs nothing never reaches the solver.
    values = np.array([item.value for item in x], float)
    values = np.where(np.isnan(values), np.clip(0.0, lower, upper), values)
    if not duals:
        return found._replace(values=values)
    row_duals = np.zeros(matrix.shape[0])
    row_duals[written] = [model.dual[row] for row in model.rows.values()]
    return found._replace(values=values, row_duals=row_duals, reduced_costs=given.costs - row_duals @ matrix)
