"""The linear form of the limits against the limits themselves."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from controllers.formulation.half_planes import half_planes
from feeders.linear.model import Effects
from feeders.model.limits import Limits

LIMITS = Limits(
    low_pu=np.array([0.95, 0.9]),
    high_pu=np.array([1.05, 1.1]),
    terminals=np.array([0, 2]),
    conductors=np.array([1]),
    rating_a=np.array([200.0]),
    phase_pairs=np.zeros((2, 0), np.intp),
    names=("low 0", "low 2", "high 0", "high 2", "rating"),
)


@given(st.integers(0, 2**32))
def test_each_terminal_keeps_its_own_band_and_a_polygon_lies_just_inside_its_rating(seed):
    draw = np.random.default_rng(seed)
    volts = draw.uniform(0.85, 1.15, (3, 200))
    amps = draw.uniform(180, 220, (2, 200)) * np.exp(2j * np.pi * draw.random((2, 200)))
    planes = half_planes(LIMITS, amps[1, :1])
    passed = planes.left_sides(Effects(volts, amps, np.zeros(200))) > planes.bound[:, None]
    outside = [volts[0] < 0.95, volts[2] < 0.9, volts[0] > 1.05, volts[2] > 1.1]
    assert np.array_equal(passed[:4], outside)
    too_full, size = passed[4:].any(axis=0), np.abs(amps[1])
    assert too_full[size > 200].all() and not too_full[size < 196].any()
    assert too_full[0] == (size[0] > 200)  # the corner

    multiple, bound = planes.on_squares()
    quantities = np.vstack([volts[[0, 2]] ** 2, amps[1] / 2])
    assert np.array_equal((multiple[:, None] * quantities[planes.quantity]).real > bound[:, None], passed)
