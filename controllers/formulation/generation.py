"""Row generation: few of a feeder's limits ever bind, so each enters the program only once it is violated."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from controllers.formulation.program import Solution
from feeders.model.ports import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class LazyConstraints:
    """A family of constraints, numbered from 0, of which the program holds only some."""

    write: Callable[[Ints], object]
    """Puts some of them into the program."""
    violated: Callable[[Solution, Bools], Ints]
    """Which to write next, of those that are marked as left out; none if the solution keeps them all."""
    written: Bools
    """Those marked at the start are written at once. The mask is kept up to date in place."""

    def __post_init__(self) -> None:
        self.add(np.flatnonzero(self.written))

    def add_violated(self, solution: Solution) -> int:
        return self.add(self.violated(solution, ~self.written))

    def add(self, rows: Ints) -> int:
        if len(rows):
            self.write(rows)
            self.written[rows] = True
        return len(rows)


def generate_rows(solve: Callable[[], Solution], *add_violated: Callable[[Solution], int]) -> Solution:
    """Solves, adds what is violated, and solves again, until nothing is or there is no solution.

    Each of `add_violated` returns how many constraints it added, as that method of `LazyConstraints` does.
    """
    while True:
        solution = solve()
        if not (solution.found and sum(add(solution) for add in add_violated) > 0):
            return solution


def worst_of_groups(excess: Floats, among: Bools, group: Ints, count: int) -> Ints:
    """The `count` constraints of each group with most excess. A group's rise and fall together."""
    rows = np.flatnonzero(among)
    rows = rows[np.lexsort((-excess[rows], group[rows]))]
    return rows[np.arange(len(rows)) - np.searchsorted(group[rows], group[rows]) < count]
