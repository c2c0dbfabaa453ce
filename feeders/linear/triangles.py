"""The factors of a large linear model, for compiled solves of many cases side by side."""

from functools import cached_property
from typing import Any

import numpy as np

from feeders.model.ports import Floats, Ints


class Triangles:
    """Copies what is needed of SciPy's factors, which reserve many times that memory."""

    def __init__(self, factors: Any) -> None:
        self._lower, self._upper = factors.L.copy(), factors.U.copy()
        self.equations: Ints = np.argsort(factors.perm_r)
        """In the order of the factors."""
        self.place: Ints = factors.perm_c.astype(np.intp)
        """Of each unknown in that order."""

    def solve(self, cases: Floats, trans: str = "N") -> Floats:
        """As SciPy's; axes [equation, case]."""
        if trans == "N":
            return self.solve_ordered(cases[self.equations])[self.place]
        return _substituted(cases[np.argsort(self.place)], *self._transposed)[np.argsort(self.equations)]

    def solve_ordered(self, cases: Floats) -> Floats:
        """With both sides in the order of the factors. It overwrites `cases`."""
        return _substituted(cases, self._lower, self._upper)

    @cached_property
    def _transposed(self) -> tuple[Any, Any]:
        return self._upper.T.tocsc(), self._lower.T.tocsc()


def _substituted(cases: Floats, lower: Any, upper: Any) -> Floats:
    from feeders.linear.kernels import substitute

    cases = np.ascontiguousarray(cases)
    for triangle, backward in ((lower, False), (upper, True)):
        substitute(triangle.indptr, triangle.indices, triangle.data, cases, backward)
    return cases
