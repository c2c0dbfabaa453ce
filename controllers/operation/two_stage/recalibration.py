"""Corrects a linear dispatch on the nonlinear flow, by calibrating the flows at each solution in turn."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from feeders.model.ports import Complexes

_MOST_SOLVES, _MOVED_KVA = 5, 2.0
T = TypeVar("T")


def until_settled(solve: Callable[[Complexes], tuple[T, Complexes]], change_kva: Complexes) -> T:
    """Solves until the decision stands where its flows were calibrated, or five times.

    `change_kva` is what a first guess of the decision adds to the demand; axes [..., port]. `solve`
    calibrates the flows at such a change, and returns its optimum and the change that this makes.
    """
    for _ in range(_MOST_SOLVES):
        before_kva = change_kva
        found, change_kva = solve(before_kva)
        if np.abs(change_kva - before_kva).sum(axis=-1).max() < _MOVED_KVA:
            break
    return found
