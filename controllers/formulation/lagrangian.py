"""A Lagrangian bound for a MILP that falls into small parts once some of its constraints are priced.

Branch and bound multiplies the choices of periods that barely affect each other. With the constraints between
the periods priced at their duals, each period is searched alone, and the optima add up to a lower bound.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from controllers.formulation.program import Program, Solution
from controllers.formulation.solver import Answer, Matrices, Outcome, Solver
from feeders.model.ports import Ints


def solve_with_fixed(program: Program, given: Solution, columns: Ints, relaxed: bool = False) -> Solution:
    """The optimum with some columns held at their `given` values. If `relaxed`, it has duals."""
    held = program.matrices
    lower, upper = held.lower[columns], held.upper[columns]
    held.lower[columns] = held.upper[columns] = given.values[columns]
    try:
        return program.solve(1e-4, relaxed=relaxed, duals=relaxed)
    finally:
        held.lower[columns], held.upper[columns] = lower, upper


def solve_in_parts(program: Program, solver: Solver, links: Ints, near: Solution, gap: float) -> Solution:
    """The optima of the parts, side by side. They keep all constraints but the rows `links`.

    Those are priced at their duals with the whole numbers of the solution `near`. The outcome's `bound` holds
    for the whole program. The parts share one time limit, and the relative `gap` of that solution's cost.
    """
    priced = solve_with_fixed(program, near, np.flatnonzero(program.matrices.integer), relaxed=True)
    if not priced.found:
        return priced
    held, width = program.matrices, len(program.matrices.costs)
    rows = sparse.vstack([_widened(block, width) for block in held.rows], format="csr")
    duals = priced.duals(links)
    sides = np.where(duals > 0, held.row_lower[links], held.row_upper[links])
    duals, sides = np.where(np.isfinite(sides), [duals, sides], 0)
    costs, bound = held.costs - rows[links].T @ duals, held.offset + float(duals @ sides)

    kept = np.setdiff1d(np.arange(rows.shape[0]), links)
    part_of_row, part_of_column = _parts(rows[kept], held)
    parts, values, before = np.unique(part_of_column), priced.values.copy(), solver.seconds
    share = abs(priced.objective) / len(parts)
    for part in parts:
        own, columns = kept[part_of_row == part], np.flatnonzero(part_of_column == part)
        offset = share - float(costs[columns] @ values[columns])  # so that each has its share of the gap
        bounds = held.lower[columns], held.upper[columns], held.integer[columns]
        body = [rows[own][:, columns]] * bool(len(own)), held.row_lower[own], held.row_upper[own]
        matrices = Matrices(costs[columns], *bounds, offset, *body)
        answer = solver.session().solve(
            matrices, gap, values[columns], solver.time_limit_seconds / len(parts)
        )
        if answer.values is None or answer.outcome.bound is None:
            return Solution(program, replace(answer, values=None))
        values[columns], bound = answer.values, bound + answer.outcome.bound - offset
    return Solution(program, Answer(Outcome("optimal", bound, 0.0, solver.seconds - before, bound), values))


def _parts(rows: sparse.csr_array, held: Matrices) -> tuple[Ints, Ints]:
    """The part of each row and of each column. All that has no whole number is one part, −1."""
    touches = sparse.csr_array(rows != 0)
    _, labels = connected_components(sparse.block_array([[None, touches], [touches.T, None]]), directed=False)
    labels = np.where(np.isin(labels, labels[rows.shape[0] :][held.integer]), labels, -1)
    return labels[: rows.shape[0]], labels[rows.shape[0] :]


def _widened(block: sparse.csr_array, width: int) -> sparse.csr_array:
    return sparse.csr_array((block.data, block.indices, block.indptr), shape=(block.shape[0], width))
