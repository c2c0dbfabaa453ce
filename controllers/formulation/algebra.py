"""Linear rows that several problems write in the same way."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core.expr import LinearExpression

from feeders.model.ports import Floats

SIDES = 16
_TANGENTS = 7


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


def square_pieces(first_square: float) -> tuple[Floats, Floats]:
    """Edges and slopes such that Σ slope·max(|m| − edge, 0) is the envelope of some tangents to m².

    The first touches at m² = `first_square`, and each of the others twice as far out as the last.
    """
    touches = np.append(0, np.sqrt(first_square) * 2.0 ** np.arange(_TANGENTS))
    return (touches[1:] + touches[:-1]) / 2, 2 * np.diff(touches)
