"""Branch and bound from the last basis, against every whole point."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controllers.formulation.program import Program
from controllers.formulation.solver import Solver


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_it_finds_the_best_whole_point_and_leaves_the_relaxation_as_it_was(seed):
    rng = np.random.default_rng(seed)
    slopes, room, costs = rng.normal(size=(5, 4)), rng.normal(0.5, 1, 5), rng.normal(size=4)
    program = Program(Solver())
    x = program.variables("x", -2, 2, 4, integer=True)
    program.constrain("rows", slopes @ x <= room)
    program.cost("cost", x * costs)
    before, found, after = (program.solve(relaxed=relaxed).outcome for relaxed in (True, False, True))
    points = np.array(list(product(range(-2, 3), repeat=4)))
    allowed = points[(points @ slopes.T <= room).all(axis=1)] @ costs
    assert found.objective == (pytest.approx(allowed.min(), abs=1e-5) if len(allowed) else None)
    assert after.objective == pytest.approx(before.objective)
