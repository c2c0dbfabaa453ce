"""What a solver is given, and what it gives back."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from feeders.model.ports import Bools, Floats

Status = Literal["optimal", "time-limit", "infeasible", "unbounded", "failed"]
ABSOLUTE_GAP = 1e-6


@dataclass(eq=False)
class Matrices:
    """Minimise `offset` + `costs`·x with `lower` ≤ x ≤ `upper` and `row_lower` ≤ `rows`·x ≤ `row_upper`.

    Between solves, columns and blocks of rows may be appended, and anything but a block may be changed.
    """

    costs: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    offset: float = 0.0
    rows: list[Any] = field(default_factory=list)
    """CSR arrays. A block may be narrower than `costs`: it has nothing in the later columns."""
    row_lower: Floats = field(default_factory=lambda: np.zeros(0))
    row_upper: Floats = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True)
class Outcome:
    status: Status
    objective: float | None
    """None if no solution was found. At a time limit it is that of the best one so far."""
    gap: float | None
    """Relative distance to the proven bound."""
    seconds: float
    bound: float | None = None

    @property
    def found(self) -> bool:
        return self.objective is not None


@dataclass(frozen=True, eq=False)
class Answer:
    outcome: Outcome
    values: Floats | None
    """By column; None unless a solution was found."""
    row_duals: Floats | None = None
    """The rise of the objective with each row's bound: at most 0 on an upper bound."""
    reduced_costs: Floats | None = None
    """The same for each column's bound."""


class Found(NamedTuple):
    """An answer as a solver gives it, before it is timed."""

    status: Status
    objective: float | None = None
    bound: float | None = None
    values: Floats | None = None
    row_duals: Floats | None = None
    reduced_costs: Floats | None = None
