"""The first stage as a semidefinite program (equations 34 to 38).

A quadratic z'Hz + h'z + h₀ that lies above every cut on the ball bounds the expected cost by tr H + h₀.
By the S-lemma that is a matrix inequality for each cut. Three stations would give it 73 rows, so H is dense
only in the directions that the cuts use most, and diagonal in the rest. Any H gives a valid bound.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from controllers.formulation.solver import Solver
from controllers.operation.reserves.cuts import Cut
from feeders.errors import JobError
from feeders.model.ports import Floats

_KW = 100.0  # the solver's unit of reserve


@dataclass(frozen=True, eq=False)
class Bound:
    reserve_kw: Floats
    cost: float
    axes: Floats
    """The eigenvectors of H, as rows; `curvature` has its eigenvalues."""
    curvature: Floats
    slope: Floats
    level: float
    weights: Floats
    """Each cut's probability in the worst distribution."""

    def at(self, z: Floats) -> float:
        return float(self.curvature @ (self.axes @ z) ** 2 + self.slope @ z + self.level)

    def nearest(self, cut: Cut, radius: float) -> Floats:
        """The z in the ball at which the quadratic is lowest above the cut."""
        pull = (cut.per_z - self.slope) / 2
        along = self.axes @ pull
        across = pull - along @ self.axes
        low, high = 1e-9, float(np.linalg.norm(pull)) / radius + 1e-8
        for _ in range(40):
            middle = (low * high) ** 0.5
            outside = (
                np.sum((along / (self.curvature + middle)) ** 2) + across @ across / middle**2 > radius**2
            )
            low, high = (middle, high) if outside else (low, middle)
        return np.asarray((along / (self.curvature + high)) @ self.axes + across / high)


def solve_master(
    optimality: list[Cut],
    weights: Floats,
    feasibility: list[Cut],
    usd: Floats,
    most_kw: Floats,
    radius: float,
    directions: int,
    solver: Solver,
) -> Bound:
    """`weights` guess each cut's probability, and so choose the directions."""
    count, per_z = len(optimality), np.array([cut.per_z for cut in optimality])
    weights = (weights + 0.02 / count) / (weights.sum() + 0.02)
    centre = weights @ per_z
    _, sizes, axes = np.linalg.svd(np.sqrt(weights)[:, None] * (per_z - centre), full_matrices=False)
    axes = axes[sizes > 1e-5 * max(sizes.max(initial=0), 1e-3)]
    along, dense = (per_z - centre) @ axes.T, min(directions, len(axes))
    every = sparse.csr_array(np.array([cut.per_reserve for cut in (*optimality, *feasibility)]))
    used = np.unique(np.append(every.indices, 0))
    x, level, tau = cp.Variable(len(used), nonneg=True), cp.Variable(), cp.Variable(count, nonneg=True)
    values = np.array([cut.constant for cut in (*optimality, *feasibility)]) + (_KW * every[:, used]) @ x
    rows, cost, spare = [x <= most_kw[used] / _KW], _KW * usd[used] @ x + level, cp.Variable(count)
    rows += [values[count:] <= 0] if feasibility else []
    taken = spare + radius**2 * tau
    matrix, slope = cp.Variable((max(dense, 1),) * 2, symmetric=True), cp.Variable(max(len(axes), 1))
    diagonal = cp.Variable(max(len(axes) - dense, 1), nonneg=True)
    rows += (
        [matrix >> 0, *_lemma(matrix, slope[:dense], tau, spare, along[:, :dense])]
        if dense
        else [matrix == 0, spare >= 0]
    )
    if rest := len(axes) - dense:  # a diagonal H makes the matrix inequality a set of small cones
        shares, ones = cp.Variable((count, rest)), np.ones((count, 1))
        bends = ones @ cp.reshape(diagonal, (1, rest), "C") + cp.reshape(tau, (count, 1), "C") @ np.ones(
            (1, rest)
        )
        gaps = ones @ cp.reshape(slope[dense:], (1, rest), "C") - along[:, dense:]
        rows.append(
            cp.SOC(cp.vec(shares + bends, "C"), cp.vstack([cp.vec(gaps, "C"), cp.vec(shares - bends, "C")]))
        )
        taken += cp.sum(shares, axis=1)
    above = values[:count] + taken <= level
    problem = cp.Problem(cp.Minimize(cost + cp.trace(matrix) + cp.sum(diagonal)), [*rows, above])
    outcome = solver.solve_cone(problem, 1e-7)
    if outcome.objective is None:
        raise JobError(
            f"The semidefinite program ended with status {outcome.status}, "
            f"with controller.time_limit_seconds = {solver.time_limit_seconds:g}."
        )
    reserve_kw = np.zeros(len(usd))
    reserve_kw[used] = np.clip(_KW * x.value, 0, most_kw[used])
    reserve_kw = np.where(usd > 0, reserve_kw, most_kw)  # free ones never harm, and no cut would settle them
    bends, turn = np.linalg.eigh(matrix.value[:dense, :dense])
    return Bound(
        reserve_kw,
        outcome.objective,
        np.concatenate([turn.T @ axes[:dense], axes[dense:]]),
        np.append(bends, diagonal.value[:rest]).clip(0),
        centre + (slope.value @ axes if len(axes) else 0),
        float(level.value),
        np.maximum(above.dual_value, 0),
    )


def _lemma(
    matrix: cp.Variable, slope: cp.Expression, tau: cp.Variable, spare: cp.Variable, along: Floats
) -> list:
    """[[H + τI, (h − g)/2], [·, spare]] ⪰ 0 for each cut's g."""
    size = along.shape[1] + 1
    inner, last = np.eye(size, size - 1), np.eye(size)[-1]
    edge = (np.kron(inner, last[:, None]) + np.kron(last[:, None], inner)) / 2
    shared = cp.reshape(cp.vec(inner @ matrix @ inner.T, "C") + edge @ slope, (1, size**2), "C")
    own = cp.vstack([tau, spare]).T @ np.stack([(inner @ inner.T).ravel(), np.outer(last, last).ravel()])
    flat = cp.Variable((len(along), size**2))
    rows = [flat == np.ones((len(along), 1)) @ shared + own - along @ edge.T]
    return rows + [cp.PSD(cp.reshape(flat[k], (size, size), "C")) for k in range(len(along))]
