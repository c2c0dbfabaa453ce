from pathlib import Path

import pytest
import tomli_w

import cosim
from controllers.operation.hourly import problem as problem_module
from feeders.linear import model as linear
from feeders.model.limits import broken, excess

# A load peak that leaves room for half of the poles, three far buses, and the poles and PV kVA at each.
CASES = {
    "ieee34": (0.5, ("890", "888", "830"), 9, 36),
    "ieee123": (1.0, ("66", "95", "300_open"), 43, 170),
    "bus33": (0.35, ("18", "33", "12"), 20, 80),
    "bus69": (0.4, ("27", "65", "14"), 21, 84),
    "bus141": (0.5, ("141", "130", "52"), 67, 270),
}


@pytest.fixture
def with_stations(tmp_path):
    def write(feeder):
        peak, buses, count, kva = CASES[feeder]
        poles = [{"count": count, "kw": 8}]
        tables = {
            "feeder": feeder,
            "seed": 1,
            "load": {"peak": peak},
            "station": [{"name": f"evcs{x}", "bus": x, "poles": poles, "charging": "tariff"} for x in buses],
            "pv": [{"name": f"pv{x}", "bus": x, "kva": kva} for x in buses],
            "attack": [{"kind": "mixed", "share": 0.2}],
            "controller": {"name": "dro", "risk": 0.05, "radius_share": 0.005},
        }
        (tmp_path / "stations.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")
        return tmp_path / "stations.toml"

    return write


@pytest.mark.parametrize("feeder", ["ieee34", "ieee123", "bus33", "bus69", "bus141"])
def test_dro_keeps_a_bundled_feeder_safe_through_the_night_peak(with_stations, feeder):
    summary = cosim.simulate(cosim.load_scenario(with_stations(feeder), {"time.hours": 3}), "dro").summary
    assert (summary["converged_steps"], summary["dispatches"], summary["degraded_dispatches"]) == (36, 3, 0)
    assert summary["voltage_violation_steps"] == summary["current_violation_steps"] == 0


@pytest.mark.parametrize("solver", ["highs", "cbc"])
@pytest.mark.slow
def test_the_approximations_for_large_feeders_cost_little_on_ieee_123(
    dispatch, face_samples, with_stations, monkeypatch, solver
):
    path = with_stations("ieee123")
    exact = dispatch(20, path, solver=solver)
    monkeypatch.setattr(problem_module, "EXACT_UP_TO_SETTINGS", 0)
    monkeypatch.setattr(linear, "_MATRIX_UP_TO", 0)
    near = dispatch(20, path, solver=solver)
    assert near.problem.is_large and near.problem.norms is not None and not exact.problem.is_large
    assert near.problem.outcome.objective == pytest.approx(exact.problem.outcome.objective, rel=3e-3)
    limits = near.problem.context.limits
    assert not broken(limits, excess(limits, face_samples(near, 20))).any()


@pytest.mark.shared
@pytest.mark.slow
def test_a_dispatch_holds_its_samples_on_the_8500_node_feeder(dispatch, face_samples, shared):
    path = Path(__file__).with_name("large_feeder.toml")
    master = str(shared / "feeders/opendss/8500-Node/Master.dss")
    solved = dispatch(1, path, {"feeder": master, "time.hours": 2}, samples=5)
    limits = solved.problem.context.limits
    assert set(solved.relaxation.lost) <= {"radius"}
    assert not broken(limits, excess(limits, face_samples(solved, 1))).any()
    standing = solved.problem.context.power_flow(solved.problem.context.outlook(60).forecast_kva)
    assert broken(limits, excess(limits, standing)).any()
