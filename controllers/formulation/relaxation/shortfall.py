"""One stage of the lexicographic relaxation: come as near to some targets as the bounds allow."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from controllers.formulation.expression import Expression
from controllers.formulation.limits import FEASIBLE, LimitConstraints
from controllers.formulation.piecewise import priced_amount
from controllers.formulation.program import Program, Solution
from feeders.model.ports import Bools, Floats, Ints

_LEAST_RADIUS = 0.05  # of the usual one


class LimitedProblem(Protocol):
    """What the stages need of a problem. Decisions are None where there are none."""

    limits: LimitConstraints

    def program(self, sparing: bool = False) -> tuple[Program, Expression]:
        """The devices with no cost, and their variables. If `sparing`, none should act for a small gain."""

    def hold(self, program: Program, x: Expression, rows: Ints, bound: Floats) -> None:
        """Writes slopes·x ≤ bound for some of the limits' constraints."""

    def solve(
        self,
        program: Program,
        write: Callable[[Ints], None],
        excess: Callable[[Floats, Solution | None], Floats],
        known: Floats | None = None,
    ) -> Floats | None:
        """The optimum, with the limits' constraints written as their `excess` shows them to be violated."""

    def cheapest(self, bound: Floats, known: Floats | None = None) -> Floats | None:
        """The decisions of least cost with slopes·x ≤ bound. `known` are some that keep it."""


def closest(
    problem: LimitedProblem,
    start: Floats,
    bound: Floats,
    target: Floats,
    asked: Bools,
    per_unit: Floats | None = None,
    radius: float = 0.0,
) -> Floats | None:
    """Decisions within `bound` that bring the `asked` constraints nearest to `target`, if there are any.

    Each group of constraints has one shortfall: in percent, or with `per_unit` out of `radius`. Its price
    rises with its size, so that the two sides of a band that is too narrow share what there is.
    """
    slopes, group = problem.limits.slopes, problem.limits.group
    if (problem.limits.least > bound + FEASIBLE).any():
        return None
    reached = slopes @ start
    missed, within = (reached - target)[asked], not (reached > bound + FEASIBLE).any()
    if within and not (missed > FEASIBLE).any():
        return start
    unit = np.ones(len(target)) if per_unit is None else per_unit
    widths, prices = _by_depth(missed.max(initial=0.0)) if per_unit is None else _by_radius_kept(radius)

    program, x = problem.program(sparing=per_unit is not None)
    groups, own = np.unique(group[asked], return_inverse=True)
    shortfall = program.variables("shortfall", -np.inf, shape=len(groups))
    pieces = priced_amount(program, "shortfall pieces", np.tile(widths, (len(groups), 1)), prices)
    program.constrain("shortfall", shortfall == pieces)

    def write(rows: Ints) -> None:
        # The target of a radius implies its bound.
        problem.hold(program, x, rows if per_unit is None else rows[~asked[rows]], bound)
        rows = rows[asked[rows]]
        allowed = unit[rows] * shortfall[np.searchsorted(groups, group[rows])]
        program.constrain("targets", slopes[rows] @ x - allowed <= target[rows])

    def excess(decisions: Floats, solution: Solution | None) -> Floats:
        left = slopes @ decisions
        beyond = np.full(len(left), -np.inf)
        beyond[asked] = (left - target)[asked] / unit[asked] - (solution[shortfall][own] if solution else 0)
        return np.maximum(left - bound, beyond)

    return problem.solve(program, write, excess, start if within else None)


def _by_depth(most: float) -> tuple[Floats, Floats]:
    """Widths and prices of the pieces of a shortfall in percent: about its square."""
    edges = np.append(0, (most + 10 * FEASIBLE) * 0.5 ** np.arange(7, -1, -1))
    return np.diff(edges), 1 + edges[:-1] + edges[1:]


def _by_radius_kept(radius: float) -> tuple[Floats, Floats]:
    """The same for a radius: each doubling of what is kept is worth the same.

    The edges do not depend on the radius, so once it no longer fits anywhere, a larger one changes nothing.
    """
    ladder = _LEAST_RADIUS * 2.0 ** np.arange(60)
    kept = np.concatenate([[0], ladder[ladder < radius], [radius]])
    return np.diff(kept)[::-1], 1 / np.maximum(kept[:-1], _LEAST_RADIUS / 2)[::-1]
