"""A row of slopes as a Pyomo expression."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core.expr import LinearExpression

from feeders.model.ports import Floats


def dot(slopes: Floats, variables: Sequence[Any], constant: float = 0.0) -> Any:
    used = np.flatnonzero(slopes)
    return LinearExpression(
        constant=float(constant),
        linear_coefs=slopes[used].tolist(),
        linear_vars=[variables[k] for k in used.tolist()],
    )
