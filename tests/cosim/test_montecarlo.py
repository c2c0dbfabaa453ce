from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import cosim
from controllers.interface import Scheduled
from cosim.ensemble.trial import Trial, train
from feeders.controls.batch_plant import BatchPlant

SHORT = {"time.hours": 3, "controller.name": "deterministic"}
SAME = ["day", "safe_hours", "voltage_violation_steps", "current_violation_steps"]


class Planner(cosim.Controller):
    def __init__(self, **setpoints):
        self.setpoints = setpoints

    def reset(self, context):
        self.periods = round(context.time.hours)

    def schedule(self):
        return [cosim.Setpoints(**self.setpoints)] * self.periods


@pytest.mark.parametrize("name", ["ieee13-attack", "ieee37-attack"])
@pytest.mark.slow
def test_a_schedule_in_the_batch_flow_equals_the_same_schedule_in_opendss(name):
    scenario = cosim.load_scenario(name, {"controller.name": "deterministic", "time.step_minutes": 20})
    batch = cosim.montecarlo(scenario, 4)
    schedule = train(Trial(scenario, scenario, "schedule", 4, 1), 0).schedule
    loop = cosim.montecarlo(scenario, 4, controller=Scheduled(schedule), mode="closed-loop")
    assert (batch.summary["engine"], loop.summary["engine"]) == ("batch", "opendss")
    assert batch.summary["confidence"] < 1
    assert batch.tables["days"][SAME].equals(loop.tables["days"][SAME])
    assert batch.summary["substation_kwh"] == pytest.approx(loop.summary["substation_kwh"], rel=1e-6)
    assert batch.tables["limits"]["worst"].tolist() == pytest.approx(
        loop.tables["limits"]["worst"].tolist(), abs=1e-4
    )
    assert 0 < batch.summary["opendss_difference_pu"] < 1e-6


def test_closed_loop_days_are_the_days_of_run():
    scenario = cosim.load_scenario("ieee13-attack", SHORT)
    summary = cosim.montecarlo(scenario, 2, mode="closed-loop").summary
    runs = [cosim.simulate(cosim.load_scenario(scenario, {"day": day})).summary for day in (0, 1)]
    assert summary["substation_kwh"] == pytest.approx(np.mean([run["substation_kwh"] for run in runs]))
    assert summary["voltage_violation_steps"] == sum(run["voltage_violation_steps"] for run in runs)
    assert summary["v_min_pu"] == min(run["v_min_pu"] for run in runs)


@pytest.mark.slow
def test_the_intervals_cover_a_probability_that_is_known(line_scenario):
    """One pole breaks the limit, and is seized in each step with probability 0.05: an hour has four steps."""
    path = line_scenario(
        'time = { hours = 4, step_minutes = 15 }\nload.profile = "flat"\n'
        'station = [{ bus = "b", poles = [{ count = 1, kw = 1500 }], vehicles_per_day = 0 }]\n'
        'attack = [{ kind = "on", share = 0.05, needs_vehicle = false }]'
    )
    scenarios = [cosim.load_scenario(path, {"seed": seed}) for seed in range(30)]
    rows = [cosim.montecarlo(scenario, 60, controller=Planner()).summary for scenario in scenarios]
    for key, truth in (("confidence", 0.95**4), ("day_confidence", 0.95**16)):
        covered = sum(row[f"{key}_low"] <= truth <= row[f"{key}_high"] for row in rows)
        assert covered >= stats.binom.ppf(0.01, len(rows), 0.95)
        assert np.mean([row[key] for row in rows]) == pytest.approx(truth, abs=0.03)
    assert rows[0]["limits"][0]["probability"] == pytest.approx(1 - rows[0]["confidence"])
    assert (rows[0]["unholdable_limits"], rows[0]["unholdable_search_steps"]) == ([], 0)  # nothing can move


def test_a_limit_that_nothing_can_hold_is_named_and_one_that_was_let_break_is_not():
    scenario = cosim.load_scenario("ieee13-attack", {**SHORT, "limits.ratings_a": {"632645": 20}})
    summary = cosim.montecarlo(scenario, 10).summary
    assert any(item["kind"] == "v_min" for item in summary["limits"])
    assert {item["limit"].rpartition(".")[0] for item in summary["unholdable_limits"]} == {
        "rating line.632645"
    }


def test_a_shift_changes_the_test_days_and_not_the_training():
    cheap_moves = {"controller.lookahead_hours": 0, "controller.move_usd": 0.05}  # it runs at its margins
    scenario = cosim.load_scenario("ieee13-attack", {"time.hours": 3, **cheap_moves})
    plain, shifted = (
        cosim.montecarlo(scenario, 20, shift=shift).summary for shift in (None, {"load.peak": 1.0})
    )
    retrained = cosim.montecarlo(cosim.load_scenario(scenario, {"load.peak": 1.0}), 20).summary
    assert shifted["substation_kwh"] > 1.1 * plain["substation_kwh"]
    assert shifted["confidence"] < min(plain["confidence"], retrained["confidence"])


def test_replications_are_independent_training_sets_on_the_same_test_days():
    scenario = cosim.load_scenario("ieee13-attack", SHORT)
    both = cosim.montecarlo(scenario, 10, replications=2).summary
    second = cosim.montecarlo(cosim.load_scenario(scenario, {"controller.training_set": 1}), 10).summary
    assert both["training_sets"][1] == second["training_sets"][0] != both["training_sets"][0]
    assert both["confidence"] == pytest.approx(
        np.mean([item["confidence"] for item in both["training_sets"]])
    )
    assert both["power_flows"] == 2 * 10 * 36


def test_a_schedule_may_leave_settings_to_the_feeder_but_a_cap_goes_to_opendss():
    scenario = cosim.load_scenario("ieee13-attack", SHORT)
    free = cosim.montecarlo(scenario, 2, controller=Planner(taps={"reg1": 5})).summary
    assert (free["engine"], free["opendss_cases"]) == ("batch", 2 * 36)
    capped = cosim.montecarlo(scenario, 2, controller=Planner(station_limit_kw={"evcs645": 1})).summary
    assert (capped["mode"], capped["engine"]) == ("schedule", "opendss")
    assert any("caps a station" in warning for warning in capped["warnings"])


def test_a_batch_flow_that_disagrees_with_opendss_is_not_believed(monkeypatch):
    scenario = cosim.load_scenario("ieee13-attack", SHORT)
    right, solve = cosim.montecarlo(scenario, 3).summary, BatchPlant.step
    monkeypatch.setattr(BatchPlant, "step", lambda plant, kva, *laws: solve(plant, 0.9 * kva, *laws))
    summary = cosim.montecarlo(scenario, 3).summary
    assert summary["engine"] == "opendss"
    assert summary["confidence"] == right["confidence"]


def test_days_that_repeat_one_date_of_a_file_count_as_one():
    example = Path(__file__).parents[2] / "examples" / "data" / "scenario.toml"
    scenario = cosim.load_scenario(example, {"time.hours": 1, "time.step_minutes": 60})
    summary = cosim.montecarlo(scenario, 80, controller="none").summary
    assert (summary["confidence"], summary["distinct_dates"]) == (1, 1)
    assert summary["confidence_low"] == pytest.approx(0.025)
    assert any("repeat 1 date" in warning for warning in summary["warnings"])


def test_an_optimiser_that_never_dispatched_is_warned_of():
    scenario = cosim.load_scenario("ieee13-attack", {**SHORT, "controller.time_limit_seconds": 1e-9})
    assert any(
        "6 dispatches fell short" in warning for warning in cosim.montecarlo(scenario, 2).summary["warnings"]
    )
