"""Linear rows that several problems write in the same way."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core.expr import LinearExpression

from feeders.model.ports import Floats

SIDES = 16


def dot(slopes: Floats, variables: Sequence[Any], constant: float = 0.0) -> Any:
    used = np.flatnonzero(slopes)
    return LinearExpression(
        constant=float(constant),
        linear_coefs=slopes[used].tolist(),
        linear_vars=[variables[k] for k in used.tolist()],
    )


def inside_circle(rows: Any, kw: Any, kvar: Any, kva: Any, sides: int = SIDES) -> None:
    """kw² + kvar² ≤ kva², by an inscribed polygon with corners on both axes."""
    for angle in (np.arange(sides) + 0.5) * 2 * np.pi / sides:
        rows.add(
            float(np.cos(angle)) * kw + float(np.sin(angle)) * kvar <= kva * float(np.cos(np.pi / sides))
        )
