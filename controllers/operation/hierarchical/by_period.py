"""With given curves, only the batteries, the vehicles and the counts of moves link one period to the next.

Pricing those links gives a bound that the solver's own search does not reach in minutes. Each period's best
settings, joined again, usually give a better schedule too.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from controllers.formulation.generation import generate_rows
from controllers.formulation.lagrangian import solve_in_parts, solve_with_fixed
from controllers.formulation.program import Program, Solution
from controllers.formulation.solver import Solver
from feeders.model.ports import Ints

_JOINED = ("positions", "side")
_SPANS = (1, 4, 8)
"""The periods in a part, round by round. Longer parts take longer, and give a battery less false freedom."""


def improve_by_period(
    program: Program,
    solver: Solver,
    best: Solution,
    add_violated: Sequence[Callable[[Solution], int]],
    gap: float,
) -> Solution:
    """A solution at least as good as `best`, with a bound that is at least as high."""
    bound = -np.inf if best.outcome.bound is None else best.outcome.bound
    columns = np.concatenate([program.blocks[name].ravel() for name in _JOINED])

    def is_done() -> bool:
        return not best.found or best.objective - bound <= gap * abs(best.objective)

    for span in _SPANS:
        if is_done():
            break
        links = _links(program, span)
        parts = generate_rows(partial(solve_in_parts, program, solver, links, best, gap / 5), *add_violated)
        if not parts.found:
            break
        bound = max(bound, parts.objective)
        joined = generate_rows(partial(solve_with_fixed, program, parts, columns), *add_violated)
        if joined.found and joined.objective < best.objective:
            best = joined
    return replace(best, answer=replace(best.answer, outcome=replace(best.outcome, bound=bound, gap=None)))


def _links(program: Program, span: int) -> Ints:
    none = np.zeros(0, np.intp)
    energy, *others = (program.families.get(x, none) for x in ("storage energy", "vehicles' power", "moves"))
    return np.concatenate([energy[::span], *others], axis=None)
