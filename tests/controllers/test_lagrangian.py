from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controllers.formulation.lagrangian import solve_in_parts
from controllers.formulation.program import Program
from controllers.formulation.solver import Solver


def units(seed, price):
    """Four units that are off or give 1 to 2, and a shortfall of their sum at `price`."""
    fixed, running = np.random.default_rng(seed).uniform([[-2], [0]], [[3], [2]], (2, 4))
    program = Program(Solver())
    on, given = program.variables("on", 0, 1, 4, integer=True), program.variables("given", 0, 2, 4)
    short = program.variables("short", 0, 5)
    program.constrain("range", given >= on, given <= 2 * on)
    link = program.constrain("demand", given.sum() + short >= 5)
    program.cost("all", (on * fixed + given * running).sum() + price * short + 10)
    # All data are whole, so some optimum is.
    best = min(
        10 + fixed @ (x > 0) + running @ x + price * max(5 - x.sum(), 0)
        for x in map(np.array, product(range(3), repeat=4))
    )
    return program, link.ravel(), best


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.sampled_from([0.0, 1.0, 4.0]))
def test_the_bound_is_never_above_the_optimum_and_meets_it_where_the_link_is_free(seed, price):
    program, link, best = units(seed, price)
    parts = solve_in_parts(program, Solver(), link, program.solve(), 0.0)
    assert parts.outcome.bound <= best + 1e-6
    assert price or parts.outcome.bound == pytest.approx(best)
    assert program.solve().objective == pytest.approx(best)
