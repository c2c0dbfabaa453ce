"""Piecewise-linear stand-ins for circles, squares and rising prices."""

import numpy as np
from numpy.typing import ArrayLike

from controllers.formulation.expression import Affine, Constraint, Expression, as_expression
from controllers.formulation.program import Program
from feeders.model.ports import Floats

FACES = 16
INRADIUS = float(np.cos(np.pi / FACES))
"""Of the polygon inscribed in a circle of radius 1."""
_TANGENTS = 7


def face_angles() -> Floats:
    """The normals of that polygon, which has corners on both axes."""
    return (np.arange(FACES) + 0.5) * 2 * np.pi / FACES


def inside_circle(kw: Expression, kvar: Expression, kva: Affine) -> Constraint:
    """kw² + kvar² ≤ kva², by the inscribed polygon; axes [..., face]."""
    reach = kw[..., None] * np.cos(face_angles()) + kvar[..., None] * np.sin(face_angles())
    return reach <= INRADIUS * as_expression(kva)[..., None]


def square_pieces(first_square: float) -> tuple[Floats, Floats]:
    """Edges and slopes such that Σ slope·max(|m| − edge, 0) is the envelope of some tangents to m².

    The first touches at m² = `first_square`, and each of the others twice as far out as the last.
    """
    touches = np.append(0, np.sqrt(first_square) * 2.0 ** np.arange(_TANGENTS))
    return (touches[1:] + touches[:-1]) / 2, 2 * np.diff(touches)


def priced_amount(program: Program, name: str, widths: Floats, prices: ArrayLike) -> Expression:
    """An amount made of pieces with rising prices, whose cost is the term `name`; from axes [..., piece]."""
    pieces = program.variables(name, 0, widths)
    program.cost(name, pieces * prices)
    return pieces.sum(-1)
