import pytest

import cosim
from controllers.operation.hourly import problem as problem_module
from feeders.linear import model as linear
from feeders.model.limits import broken, excess
from scenarios.starter import starter_scenario


@pytest.fixture
def starter(tmp_path):
    def write(feeder):
        (tmp_path / "starter.toml").write_text(starter_scenario(feeder, tmp_path), encoding="utf-8")
        return tmp_path / "starter.toml"

    return write


@pytest.mark.parametrize("feeder", ["ieee34", "ieee123", "bus33", "bus69", "bus141"])
def test_dro_keeps_a_bundled_feeder_safe_through_the_night_peak(starter, feeder):
    summary = cosim.simulate(cosim.load_scenario(starter(feeder), {"time.hours": 3}), "dro").summary
    assert (summary["converged_steps"], summary["dispatches"], summary["degraded_dispatches"]) == (36, 3, 0)
    assert summary["voltage_violation_steps"] == summary["current_violation_steps"] == 0


@pytest.mark.parametrize("solver", ["highs", "cbc"])
def test_the_approximations_for_large_feeders_cost_little_on_ieee_123(
    dispatch, face_samples, starter, monkeypatch, solver
):
    path = starter("ieee123")
    exact = dispatch(20, path, solver=solver)
    monkeypatch.setattr(problem_module, "EXACT_UP_TO_SETTINGS", 0)
    monkeypatch.setattr(linear, "_MATRIX_UP_TO", 0)
    near = dispatch(20, path, solver=solver)
    assert near.problem.is_large and near.problem.norms is not None and not exact.problem.is_large
    assert near.problem.outcome.objective == pytest.approx(exact.problem.outcome.objective, rel=3e-3)
    limits = near.problem.context.limits
    assert not broken(limits, excess(limits, face_samples(near, 20))).any()


@pytest.mark.shared
def test_a_dispatch_holds_its_samples_on_the_8500_node_feeder(dispatch, face_samples, starter, shared):
    path = starter(shared / "feeders/opendss/8500-Node/Master.dss")
    solved = dispatch(1, path, {"time.hours": 2}, samples=5)
    limits = solved.problem.context.limits
    assert set(solved.relaxation.lost) <= {"radius"}
    assert not broken(limits, excess(limits, face_samples(solved, 1))).any()
    standing = solved.problem.context.power_flow(solved.problem.context.outlook(60).forecast_kva)
    assert broken(limits, excess(limits, standing)).any()
