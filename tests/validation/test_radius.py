import pytest

import cosim
from scenarios.world import World
from validation.radius import resolve_radius

AUTO = {"time.hours": 3, "time.step_minutes": 15, "controller.radius_kw": "auto"}


@pytest.mark.slow
def test_the_radius_is_the_least_tried_whose_lower_bound_reaches_the_target():
    keys = {**AUTO, "controller.samples": 5, "controller.holdout_days": 150}
    keys |= {"controller.lookahead_hours": 0, "controller.move_usd": 0.05}  # so the taps follow the margins
    world, choice = resolve_radius(World(cosim.load_scenario("ieee13-attack", keys)), closed_loop=False)
    reaching = [item.radius for item in choice.tried if item.confidence_low >= 0.95]
    assert world.scenario.controller.radius_kw == min(reaching) > 0
    assert choice.summary()["holdout_days"] == 150
    unseen = cosim.montecarlo(cosim.load_scenario("ieee13-attack", keys), 200).summary
    assert unseen["radius_kw"] == min(reaching)
    assert unseen["confidence"] >= 0.95


def test_a_run_says_when_no_radius_can_be_shown_to_be_enough():
    result = cosim.simulate(cosim.load_scenario("ieee13-attack", {**AUTO, "controller.holdout_days": 10}))
    assert not result.summary["radius"]["reached"]
    assert any("raise holdout_days" in warning for warning in result.summary["warnings"])
    assert result.scenario.controller.radius_kw == result.summary["radius"]["radius_kw"]
