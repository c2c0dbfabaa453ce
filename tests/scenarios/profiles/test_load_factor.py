import numpy as np
import pytest

import cosim
from feeders.errors import InputError
from scenarios.days.key import DayKey
from scenarios.days.samples import draw_days
from scenarios.profiles.typical import with_load_factor
from scenarios.world import World


def test_a_day_keeps_its_peak_and_its_shape_at_another_load_factor():
    assert with_load_factor(np.array([0.2, 1.0, 0.6]), 0.8) == pytest.approx([0.6, 1.0, 0.8])
    assert with_load_factor(np.array([0.2, 1.0, 0.6]), 0.5) == pytest.approx([0.0, 1.0, 0.5])


@pytest.mark.parametrize(("day", "said"), [([0.2, 1.0, 0.6], "allows 0.5 to 1"), ([1.0, 1.0], "is flat")])
def test_a_load_factor_that_the_day_cannot_have_is_refused(day, said):
    with pytest.raises(InputError, match=said):
        with_load_factor(np.array(day), 0.4)


def test_the_key_shapes_the_feeders_load(line_scenario):
    path = line_scenario(
        "time = { step_minutes = 60 }\nload = { typical = true, noise = 0, load_factor = 0.9 }"
    )
    world = World(cosim.load_scenario(path))
    kw = draw_days(world, [DayKey("test", 0)], ()).demand_kva(world, slice(0, 24)).real.sum(axis=(0, 2))
    assert kw.mean() / kw.max() == pytest.approx(0.9)
    with pytest.raises(InputError, match="needs typical"):
        cosim.load_scenario(path, {"load.typical": False})
