"""The quick ways to a day's random streams and to its plugged vehicles give what the plain ways give."""

import zlib

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from scenarios.charging.occupancy import Occupancy
from scenarios.days.key import DayKey


@settings(max_examples=30, derandomize=True, deadline=None)
@given(seed=st.integers(0, 2**33), number=st.integers(0, 2**33))
def test_a_stream_is_numpys_for_that_seed_and_spawn_key(seed, number):
    plain = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1, 2, number, zlib.crc32(b"sun"))))
    ours = DayKey("training", number, 2).stream(seed, "sun")
    assert [x.random() for x in (ours, *ours.spawn(2))] == [x.random() for x in (plain, *plain.spawn(2))]


@settings(max_examples=15, derandomize=True, deadline=None)
@given(seed=st.integers(0, 2**32), count=st.integers(0, 20), step=st.sampled_from([1, 15, 60]))
def test_steps_found_together_are_those_found_alone(seed, count, step):
    rng = np.random.default_rng(seed)
    since = rng.integers(-10 * step, 40 * step, count)
    occupancy = Occupancy((20,), rng.permutation(21)[:count] - 1, since, since + rng.integers(0, 300, count))
    for minute in [*range(-5 * step, 30 * step, step), 7]:
        together, alone = occupancy.in_step(minute, step), occupancy.during(minute, step)
        assert all(np.array_equal(value, getattr(together, key)) for key, value in vars(alone).items())
