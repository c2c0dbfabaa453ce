"""The problem of one stage of giving way: come as near to some targets as the ceilings allow."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from controllers.formulation.algebra import dot
from controllers.operation.hourly import objective
from controllers.operation.hourly.problem import FEASIBLE, Problem
from feeders.model.ports import Bools, Floats

_LEAST_RADIUS_KW = 0.05
_SMALL_GAIN = 0.01
"""On a large feeder no tap moves, and no kW is curtailed, to win less than 1 % of one group's radius."""


def closest(
    problem: Problem,
    start: Floats,
    ceiling: Floats,
    target: Floats,
    asked: Bools,
    per_kw: Floats | None = None,
    radius_kw: float = 0.0,
) -> Floats | None:
    """Decisions within `ceiling` that bring the `asked` rows nearest to `target`; None if there are none.

    Each group of rows has one shortfall: in percent, or with `per_kw` in kW of `radius_kw`. Its price
    rises with its size, so that the two sides of a band that is too narrow share what there is.
    """
    slopes, group = problem.rows.slopes, problem.group
    if (problem.least > ceiling + FEASIBLE).any():
        return None
    reached = slopes @ start
    excess = (reached - target)[asked]
    if not ((excess > FEASIBLE).any() or (reached > ceiling + FEASIBLE).any()):
        return start
    unit = np.ones(len(target)) if per_kw is None else per_kw
    widths, prices = _by_depth(excess.max(initial=0.0)) if per_kw is None else _by_radius_kept(radius_kw)

    model, levers = problem.new_model()
    names = np.unique(group[asked]).tolist()
    model.piece = pyo.Var(names, range(len(widths)), bounds=lambda _, name, k: (0, float(widths[k])))
    model.short = pyo.Var(names)
    model.sums = pyo.ConstraintList()
    for name in names:
        pieces = [model.piece[name, k] for k in range(len(widths))]
        model.sums.add(dot(np.append(-np.ones(len(widths)), 1), [*pieces, model.short[name]]) == 0)
    price = dot(np.tile(prices, len(names)), list(model.piece.values()))
    if problem.is_large and per_kw is not None:
        price += _SMALL_GAIN * objective.moves(model, levers, problem.levers)
        price += _SMALL_GAIN * objective.curtailed_kw(levers, problem.levers)
    model.price = pyo.Objective(expr=price)

    def write(row: int) -> None:
        if per_kw is None or not asked[row]:  # a radius row implies its ceiling
            problem.write_ceiling(model, levers, row, ceiling)
        if asked[row]:
            terms: list[Any] = [*levers, model.short[int(group[row])]]
            model.limits.add((None, dot(np.append(slopes[row], -unit[row]), terms), float(target[row])))

    def excess_at(found: Floats) -> Floats:
        shortfall = np.zeros(group.max(initial=0) + 1)
        shortfall[names] = [model.short[name].value or 0.0 for name in names]
        left = slopes @ found
        beyond = np.divide(left - target, unit, out=np.full(len(left), -np.inf), where=asked)
        return np.maximum(left - ceiling, beyond - shortfall[group])

    known = None if (reached > ceiling + FEASIBLE).any() else start
    return problem.solve(model, levers, write, excess_at, known)


def _by_depth(most: float) -> tuple[Floats, Floats]:
    """Widths and prices of the pieces of a shortfall in percent: about its square."""
    edges = np.append(0, (most + 10 * FEASIBLE) * 0.5 ** np.arange(7, -1, -1))
    return np.diff(edges), 1 + edges[:-1] + edges[1:]


def _by_radius_kept(radius_kw: float) -> tuple[Floats, Floats]:
    """The same for a radius: each doubling of what is kept is worth the same.

    The edges do not depend on the radius, so once it no longer fits anywhere, a larger one changes nothing.
    """
    ladder = _LEAST_RADIUS_KW * 2.0 ** np.arange(60)
    kept = np.concatenate([[0], ladder[ladder < radius_kw], [radius_kw]])
    return np.diff(kept)[::-1], 1 / np.maximum(kept[:-1], _LEAST_RADIUS_KW / 2)[::-1]
