"""Branch and bound on a linear program that HiGHS holds, for a handful of whole numbers.

HiGHS's own search starts cold and spends longer on cuts than such a tree takes from the last basis.
"""

import heapq
from typing import Any

import numpy as np

from controllers.formulation.solver.matrices import ABSOLUTE_GAP, Found, Matrices

MOST_INTEGERS = 12
_MOST_NODES = 1000
_WHOLE = 1e-6  # HiGHS's own tolerance


def search(highs: Any, given: Matrices, gap: float) -> Found | None:
    """The proven answer, or None if the tree grows large or a node is not solved (in time)."""
    whole = np.flatnonzero(given.integer).astype(np.int32)
    first = given.lower[whole].astype(float), given.upper[whole].astype(float)
    nodes = [(-np.inf, 0, np.ceil(first[0] - _WHOLE), np.floor(first[1] + _WHOLE))]
    best, cutoff, bound = Found("infeasible"), np.inf, np.inf
    try:
        for count in range(1, _MOST_NODES):
            if not nodes or nodes[0][0] >= cutoff:
                return best._replace(bound=min([bound, *(node[0] for node in nodes)]))
            _, _, lower, upper = heapq.heappop(nodes)
            highs.changeColsBounds(len(whole), whole, lower, upper)
            highs.run()
            if (end := highs.getModelStatus().name) == "kInfeasible":
                continue
            if end != "kOptimal":
                return None
            if (cost := highs.getObjectiveValue()) >= cutoff:
                bound = min(bound, cost)
                continue
            values = np.array(highs.getSolution().col_value)
            at = values[whole]
            off = np.abs(at - at.round())
            if off.max() <= _WHOLE:
                values[whole], bound = at.round() + 0.0, min(bound, cost)
                best, cutoff = Found("optimal", cost, cost, values), cost - max(gap * abs(cost), ABSOLUTE_GAP)
                continue
            # A costly variable decides more of the bound than one that is merely far from whole.
            split = np.argmax((off > _WHOLE) * off * (1e-9 + np.abs(given.costs[whole])))
            below, above = upper.copy(), lower.copy()
            below[split], above[split] = np.floor(at[split]), np.ceil(at[split])
            heapq.heappush(nodes, (cost, -2 * count, lower, below))
            heapq.heappush(nodes, (cost, -2 * count - 1, above, upper))
        return None
    finally:
        highs.changeColsBounds(len(whole), whole, *first)
