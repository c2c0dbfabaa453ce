"""What to do when the margins do not all fit: give them up in order, the most cautious first.

One penalised slack would let even the forecast leave the band once the margins exceed it, so that more
caution gave less safety. Here each tier gets what the tiers before it leave, and cost comes last.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from controllers.optimiser.objective import dot
from controllers.optimiser.problem import FEASIBLE, Problem
from feeders.errors import JobError
from feeders.ports import Bools, Floats

_CURRENT_WEIGHT = 0.01  # taps barely move a current, so it must not outbid the voltages for them
_LEAST_SHARE = 0.05
_KEPT = 10 * FEASIBLE


@dataclass(frozen=True)
class Settlement:
    decisions: Floats
    ceiling: Floats
    """What each row is held to; infinite for one that is not held."""
    lost: dict[str, list[int]]
    """By tier, the limits (indices into `Limits.names`) that first fall short there, the worst first."""


def settle(problem: Problem, room: Floats) -> Settlement:
    """The cheapest decisions that keep every margin, or as much of them as fits."""
    rows = problem.rows
    targets = [room - tier.margin for tier in rows.tiers]
    if (decisions := problem.cheapest(targets[-1])) is not None:
        return Settlement(decisions, targets[-1], {})

    decisions, ceiling = problem.at, np.full(len(room), np.inf)
    live, movable = np.ones(len(room), dtype=bool), rows.slopes.any(axis=1)
    set_aside = np.full(len(room), np.inf)
    lost: dict[str, list[int]] = {}
    for number, (tier, target) in enumerate(zip(rows.tiers, targets, strict=True)):
        # A limit that nothing can hold waits until the end, so that it takes no margin from the others.
        # A radius is different: any part of it is worth having.
        hopeless = (problem.least > target + FEASIBLE) & (tier.name != "radius" or ~movable)
        asked = live & ~hopeless
        unit = (targets[number - 1] - target) / tier.size if number else None
        decisions = _closest(problem, decisions, ceiling, target, asked, unit, tier.size)
        reached = rows.slopes @ decisions
        short = live & (reached > target + _KEPT)
        waits = short & (hopeless | (rows.is_current & (tier.name != "radius")))
        set_aside[waits] = target[waits]
        ceiling = np.where(live & ~waits, np.maximum(target, reached + FEASIBLE), ceiling)
        if short.any():
            order = np.flatnonzero(short)[np.argsort((target - reached)[short], kind="stable")]
            lost[tier.name] = list(dict.fromkeys(rows.limit[order].tolist()))
        live &= ~short

    waiting = np.isfinite(set_aside) & movable
    decisions = _closest(problem, decisions, ceiling, set_aside, waiting, None, 1.0)
    ceiling = np.where(
        waiting, np.minimum(ceiling, np.maximum(set_aside, rows.slopes @ decisions + _KEPT)), ceiling
    )
    cheapest = problem.cheapest(ceiling)
    return Settlement(decisions if cheapest is None else cheapest, ceiling, lost)


def _closest(
    problem: Problem,
    start: Floats,
    ceiling: Floats,
    target: Floats,
    asked: Bools,
    unit: Floats | None,
    size: float,
) -> Floats:
    """Decisions within `ceiling` that bring the `asked` rows as near to `target` as they can come.

    Each group of rows has one shortfall, in multiples of `unit` up to `size`, or else in percent. Its price
    rises with its size, so that two sides of a band that is too narrow share what there is.
    """
    slopes, group = problem.rows.slopes, problem.group
    excess = (slopes @ start - target)[asked]
    if not (excess > FEASIBLE).any():
        return start
    per_unit = np.ones(len(target)) if unit is None else unit
    most = float(excess.max()) + _KEPT if unit is None else size
    widths, prices = _by_depth(most) if unit is None else _by_share_kept(size)

    model, levers = problem.new_model()
    model.short = pyo.Var(pyo.Any, dense=False, bounds=lambda _, name, piece: (0, float(widths[piece])))
    model.price = pyo.Objective(expr=0)
    pieces: dict[int, list[Any]] = {}

    def write(row: int) -> None:
        if not asked[row]:
            return
        name = int(group[row])
        if name not in pieces:
            pieces[name] = [model.short[name, piece] for piece in range(len(widths))]
            weight = _CURRENT_WEIGHT if problem.rows.is_current[row] else 1.0
            model.price.expr += dot(weight * prices, pieces[name])
        terms = np.append(slopes[row], np.full(len(widths), -per_unit[row]))
        if terms.any():
            model.limits.add((None, dot(terms, [*levers, *pieces[name]]), float(target[row]) + FEASIBLE))

    def tightest() -> Floats:
        shortfall = np.zeros(group.max() + 1)
        for name, parts in pieces.items():
            shortfall[name] = sum(part.value or 0.0 for part in parts)
        return np.where(asked, np.minimum(ceiling, target + per_unit * shortfall[group] + FEASIBLE), ceiling)

    found = problem.solve(model, levers, ceiling, write, tightest)
    if found is None:
        raise JobError("the solver found no way to keep the margins that it had already kept")
    return found


def _by_depth(most: float) -> tuple[Floats, Floats]:
    """Widths and prices of the pieces of a shortfall in percent: about its square."""
    edges = np.append(0, most * 0.5 ** np.arange(7, -1, -1))
    return np.diff(edges), 1 + edges[:-1] + edges[1:]


def _by_share_kept(size: float) -> tuple[Floats, Floats]:
    """The same for a margin of `size`: each doubling of what is kept is worth the same.

    The edges do not depend on `size`, so once a radius no longer fits, a larger one changes nothing.
    """
    ladder = _LEAST_SHARE * 2.0 ** np.arange(60)
    kept = np.concatenate([[0], ladder[ladder < size], [size]])
    return np.diff(kept)[::-1], 1 / np.maximum(kept[:-1], _LEAST_SHARE / 2)[::-1]
