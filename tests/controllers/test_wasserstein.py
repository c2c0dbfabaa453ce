import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controllers.formulation.program import Program
from controllers.formulation.solver import Solver
from controllers.uncertainty.wasserstein import add_big_m, least_bound

VALUES = np.array([3, 1, 4, 1.5, 9, 2.6, 5, 3.5, 8, 7])
KNOWN = [(0.1, 0.05, 9.5), (0.3, 0.05, 7.5), (0.3, 1, 34 / 3), (0.25, 0.2, 9)]

samples = st.lists(st.integers(-100, 100), min_size=1, max_size=12).map(lambda items: np.array(items) / 10)
risks = st.integers(1, 10).map(lambda number: number / 20)
radii = st.integers(1, 200).map(lambda number: number / 100)
norms = st.sampled_from([0.2, 1.0, 3.0])


def big_m_bound(values, risk, radius, norm=1.0):
    program = Program(Solver())
    bound = program.variables("bound", -np.inf)
    program.cost("least", bound)
    add_big_m(program, bound - values, risk, radius, norm, 200.0)
    return program.solve(gap=0).objective


def worst_probability(values, bound, budget):
    """The share of the samples that a mean transport of `budget` carries past `bound`, the nearest first."""
    moved, left = 0.0, budget * len(values)
    for distance in np.sort(np.maximum(bound - values, 0)):
        part = 1.0 if distance <= left else left / distance
        moved, left = moved + part, max(left - part * distance, 0)
    return moved / len(values)


@pytest.mark.parametrize(("risk", "radius", "bound"), KNOWN)
def test_both_forms_give_the_known_bounds(risk, radius, bound):
    assert least_bound(VALUES, risk, radius) == pytest.approx(bound, abs=1e-12)
    assert big_m_bound(VALUES, risk, radius) == pytest.approx(bound, abs=1e-5)


@given(samples, risks, radii, norms)
def test_the_closed_form_equals_the_big_m_program(values, risk, radius, norm):
    expected = big_m_bound(values, risk, radius, norm)
    assert least_bound(values, risk, radius, norm) == pytest.approx(
        expected, abs=1e-3
    )  # M times 1e-6, and more


@given(samples, risks, radii, norms)
def test_the_bound_is_where_the_worst_distribution_reaches_the_risk(values, risk, radius, norm):
    bound = least_bound(values, risk, radius, norm)
    assert worst_probability(values, bound + 1e-6, radius * norm) <= risk
    assert worst_probability(values, bound - 1e-6, radius * norm) > risk


@given(samples, risks, radii)
def test_more_caution_never_lowers_the_bound(values, risk, radius):
    assert least_bound(values, risk, 0.0) < least_bound(values, risk, radius)
    assert least_bound(values, risk, radius) < least_bound(values, risk, 2 * radius)
    assert least_bound(values, risk, radius) <= least_bound(values, risk / 2, radius)


def test_no_radius_is_the_limit_of_small_ones():
    for risk, bound in [(0.05, 9), (0.1, 9), (0.3, 7), (0.35, 5)]:
        assert least_bound(VALUES, risk, 0.0) == pytest.approx(bound)
        assert least_bound(VALUES, risk, 1e-10) == pytest.approx(bound)


def test_each_row_takes_its_own_norm():
    bounds = least_bound(np.stack([VALUES, -VALUES]), 0.1, 0.05, np.array([1.0, 4.0]))
    assert bounds == pytest.approx([9.5, 1.0])
