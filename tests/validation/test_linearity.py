import numpy as np
import pytest

import cosim
from feeders.linear.model import LinearModel
from scenarios.world import World
from validation.linearity import Reference, perturbations, predict


@pytest.mark.parametrize(("name", "base_kva"), [("ieee13-attack", 5000), ("ieee37-attack", 2500)])
@pytest.mark.slow
def test_the_jacobian_meets_its_target_and_its_error_is_of_second_order(name, base_kva):
    result = cosim.linearity(name, cases=3, days=1)
    summary, growth = result.summary, result.tables["growth"].set_index(["model", "scale"])["v_mean_error_pu"]
    jacobian, fixed = summary["models"]["jacobian"], summary["models"]["fixed-point"]
    assert (summary["base_kva"], summary["nonconverged"], jacobian["cases"]) == (base_kva, 0, 3 * 288)
    assert 1e-6 < jacobian["v_max_error_pu"] <= 3e-4
    assert jacobian["v_mean_error_pu"] <= 5e-5 < fixed["v_mean_error_pu"]
    assert jacobian["simulated"]["cases"] == 288
    assert summary["newton_difference_pu"] < 1e-7
    assert growth["jacobian", 2.0] / growth["jacobian", 1.0] == pytest.approx(4, rel=0.1)


def test_the_reference_equals_the_closed_form_of_one_line(line_scenario):
    world = World(cosim.load_scenario(line_scenario(load_kw=2000)))
    with Reference(world.network) as reference:
        readings = reference.solve((), world.network.nominal_kva[None])
    p, half = 2e6 / 4160**2, 0.5 - 0.5 * 2e6 / 4160**2
    assert readings.voltage_pu[0, -1] == pytest.approx(
        np.sqrt(half + np.sqrt(half**2 - 1.25 * p**2)), abs=1e-6
    )


def test_perturbations_span_the_stated_range_and_predictions_follow_a_tap():
    world = World(cosim.load_scenario("ieee13-attack"))
    network, point = world.network, world.network.nominal_kva
    share = (perturbations(np.random.default_rng(0), world, point, 5000)[:, 0] / point[0]).real
    assert (share.min(), share.max()) == pytest.approx((0.95 * 0.9 - 1, 1.05 * 1.1 - 1), abs=0.005)
    moved = (network.initial_positions[0] - 2, *network.initial_positions[1:])
    with Reference(network) as reference:
        true = reference.solve(moved, point[None])
    predicted = predict(LinearModel(network, network.initial_positions, point), point[None], moved)
    assert predicted.voltage_pu == pytest.approx(true.voltage_pu, abs=1e-4)
