import pytest

import cosim


@pytest.mark.slow
def test_dro_is_far_safer_than_deterministic_for_little_more_energy():
    scenario = cosim.load_scenario("ieee13-attack")
    deterministic, dro = cosim.compare(scenario, ["deterministic", "dro"], days=20).summary["rows"]
    [unattacked] = cosim.compare(scenario.without_attack(), ["deterministic"], days=20).summary["rows"]
    assert dro["voltage_violation_steps"] <= deterministic["voltage_violation_steps"] / 5
    assert dro["substation_kwh"] <= 1.01 * deterministic["substation_kwh"]
    assert unattacked["voltage_violation_steps"] < deterministic["voltage_violation_steps"]


@pytest.mark.slow
def test_a_larger_radius_is_no_less_safe():
    vary = {"controller.radius_kw": [0, 1, 3, 6]}
    rows = cosim.sweep("ieee13-attack", vary, "montecarlo", days=100).summary["rows"]
    confidences = [row["confidence"] for row in rows]
    assert confidences == sorted(confidences)
    assert confidences[0] < confidences[-1]
