"""Many courses of the port powers through a linear model, of which only each row's worst step is wanted."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from feeders.linear.model import LinearModel
from feeders.linear.rows import Rows
from feeders.linear.triangles import Triangles
from feeders.model.ports import Complexes, Floats

_VALUES_AT_ONCE = 5_000_000


class Courses:
    """`demand_kva` has axes [course, step, port]. Rises count from `mean_kva`."""

    def __init__(self, model: LinearModel, demand_kva: Complexes, mean_kva: Complexes) -> None:
        self._model, self._demand_kva, self._mean_kva = model, demand_kva, mean_kva
        self._at_once = max(1, _VALUES_AT_ONCE // (2 * model.network.size * demand_kva.shape[1]))

    def worst(self, rows: Rows) -> Floats:
        """The rise at each course's worst step; axes [row, course]."""
        from feeders.linear.kernels import extremes

        weights, place, is_opposite = rows.distinct
        columns, parts = self._factors.place[weights.indices], []
        for cases in self._solved():
            ends = np.empty((2, weights.shape[0], cases.shape[1] // self._demand_kva.shape[1]))
            extremes(weights.indptr, columns, weights.data, cases, ends, np.empty((2, cases.shape[1])))
            ends[0] *= -1
            parts.append(ends[1 - is_opposite, place])
        return np.concatenate(parts, axis=1)

    @cached_property
    def _factors(self) -> Triangles:
        factors = self._model.system[1]
        return factors if isinstance(factors, Triangles) else Triangles(factors)

    def _solved(self) -> Iterator[Floats]:
        yield self._first
        yield from map(self._solve, range(self._at_once, len(self._demand_kva), self._at_once))

    @cached_property
    def _first(self) -> Floats:
        return self._solve(0)

    def _solve(self, start: int) -> Floats:
        """The changes of the node volts, in the order of the factors; axes [unknown, step·course]."""
        some, factors = self._demand_kva[start : start + self._at_once].T, self._factors
        change = np.empty((2, *some.shape))
        np.subtract(some.real, self._mean_kva.real[:, None, None], out=change[0])
        np.subtract(some.imag, self._mean_kva.imag[:, None, None], out=change[1])
        return np.asarray(
            factors.solve_ordered(
                self._model.injections[factors.equations] @ change.reshape(2 * len(some), -1)
            )
        )
