import json
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.reports.jobs.plan import verdict

SAGGING = """
[time]
hours = 2
step_minutes = 30
[load]
profile = "flat"
noise = 0.03
[controller]
name = "dro"
[plan]
candidates = ["b"]
max_kva = 400
test_days = 40
"""
STATIONS = """
[time]
step_minutes = 60
[load]
profile = "flat"
[limits]
ratings_a = { ab = 105 }
[[attack]]
kind = "on"
share = 1
start = "18:00"
end = "20:00"
needs_vehicle = false
[controller]
name = "robust"
droop = false
[plan]
kind = "stations"
candidates = ["b"]
poles = 40
pole_kw = 10
max_kva = 0
arrivals = "workplace"
test_days = 0
"""


@pytest.fixture
def sagging(line_scenario):
    """A load that pulls its bus to 0.945 pu."""
    return line_scenario(SAGGING, load_kw=1700, extra="Edit Load.b vminpu=0.5")


def test_a_plans_folder_reads_back_runs_and_repeats(sagging, command, tmp_path):
    status, out, _ = command("plan", sagging, "--out", "p", "--json", "--no-report")
    summary, saved = json.loads(out), cosim.load_run("p")
    assert status == 0
    assert saved.summary == summary
    assert (summary["status"], summary["days"]) == ("optimal", 40)
    assert summary["gap"] <= 0.001 < summary["solver_seconds"]
    assert summary["cost_usd"] == pytest.approx(20_000 + 1000 * summary["added_kva"])
    assert summary["confidence"] >= 0.95
    assert sum(pv.kva for pv in saved.scenario.pv) == pytest.approx(saved.tables["sites"].added_kva.sum())

    assert cosim.simulate(sagging).summary["voltage_violation_steps"] == 4
    assert cosim.simulate("p/scenario.toml").summary["voltage_violation_steps"] == 0
    assert cosim.montecarlo("p/scenario.toml", 20).summary["confidence"] >= 0.95

    for again in (cosim.plan("p/problem.toml"), cosim.plan("p")):
        assert [again.summary[key] for key in ("decisions", "test")] == [
            summary["decisions"],
            summary["test"],
        ]
        pd.testing.assert_frame_equal(again.tables["schedule"], saved.tables["schedule"])


def test_a_sweep_repeats_the_plan(sagging, command):
    arguments = ("--job", "plan", "--vary", "controller.radius_kw=0,1", "--days", 2, "--json", "--no-report")
    status, out, _ = command("sweep", sagging, *arguments)
    small, large = json.loads(out)["rows"]
    assert status == 0
    assert small["cost_usd"] < large["cost_usd"] == cosim.plan(sagging, 0).summary["cost_usd"]


def test_each_season_is_tested_on_its_own_schedule(sagging):
    result = cosim.plan(cosim.load_scenario(sagging, {"plan.seasons": 4}), 8)
    assert result.tables["schedule"].groupby("season").size().tolist() == [4] * 4
    assert (result.summary["days"], result.summary["test"]["steps"]) == (8, 32)


def test_an_infeasible_plan_names_its_limits_and_their_times(line_scenario):
    scenario = cosim.load_scenario(line_scenario(STATIONS), {"plan.max_storage_kw": 0})
    result = cosim.plan(scenario)
    summary = result.summary
    assert (summary["status"], summary["gap"], summary["why"]) == ("infeasible", None, None)
    assert {item["limit"] for item in summary["infeasible_limits"]} == {f"rating line.ab.{k}" for k in "123"}
    assert set(result.tables["shortfalls"].minute) == {18 * 60, 19 * 60}
    amps = 900 / (np.sqrt(3) * 4.16 * 0.9719)
    assert summary["infeasible_limits"][0]["excess_percent"] == pytest.approx(100 * (amps / 105 - 1), abs=0.5)
    assert any("rating line.ab" in warning for warning in summary["warnings"])


def test_a_station_gets_the_battery_that_the_attack_needs_and_the_plant_follows_it(line_scenario):
    result = cosim.plan(line_scenario(STATIONS))
    [site], [station] = result.summary["decisions"], result.scenario.station
    assert (result.summary["status"], site["poles"], station.pole_count) == ("optimal", 40, 40)
    short_kw = 900 - np.sqrt(3) * 4.16 * 0.9772 * 105  # load and poles, less what the line can carry
    assert site["storage_kw"] == pytest.approx(short_kw, rel=0.01)
    assert site["storage_kwh"] == pytest.approx(2 * short_kw / 0.95, rel=0.01)

    run, battery = cosim.simulate(result.scenario, "none"), station.storage
    power_kw, held_kwh = (run.devices[f"{station.name}.storage_{unit}"] for unit in ("kw", "kwh"))
    assert power_kw.to_numpy() == pytest.approx(battery.schedule_kw, abs=1e-2)
    assert held_kwh.iloc[-1] == pytest.approx(battery.initial_soc * battery.kwh, abs=1e-2)
    assert power_kw.clip(upper=0).sum() == pytest.approx(-(0.95**2) * power_kw.clip(lower=0).sum(), rel=1e-4)
    delivered_kw = run.devices.substation_kw - run.devices.losses_kw
    assert delivered_kw.to_numpy() == pytest.approx(
        500 + run.devices[f"{station.name}.kw"] + power_kw, abs=0.01
    )
    assert run.currents.loc[18 * 60].max() == pytest.approx(105, rel=0.003)


def test_a_battery_does_not_burn_energy_by_charging_and_discharging_at_once(line_scenario):
    """Drawing power all day would hold the upper limit, and only a battery that wastes it could."""
    keys = {"time.hours": 2, "limits.v_max_pu": 1.005, "limits.ratings_a": {}, "plan.poles": 1}
    keys |= {"plan.max_storage_kw": 2000, "plan.storage_efficiency": 0.5, "controller.name": "deterministic"}
    generator = "New Generator.g bus1=b kv=4.16 kw=700 pf=1"
    summary = cosim.plan(cosim.load_scenario(line_scenario(STATIONS, extra=generator), keys)).summary
    assert summary["status"] == "infeasible"
    assert {item["limit"] for item in summary["infeasible_limits"]} == {f"v_max b.{k}" for k in "123"}


def test_a_held_tap_stands_where_the_plan_says_on_the_forecast_and_on_the_test_days(line_scenario):
    regulated = (
        "New Transformer.reg buses=[b c] kvs=[4.16 4.16] kvas=[9000 9000] xhl=0.01\n"
        "New RegControl.reg transformer=reg winding=2 vreg=120 ptratio=20 band=1\n"
        "New Load.c bus1=c kv=4.16 kw=1 kvar=0"
    )
    path = line_scenario(SAGGING, load_kw=1, extra=regulated)

    def held_at(tap):
        return cosim.plan(cosim.load_scenario(path, {"plan.positions": {"REG": tap}, "plan.max_kva": 0}), 2)

    result = held_at(10)
    [worst, *_] = result.summary["infeasible_limits"]
    assert set(result.tables["schedule"]["reg.tap"]) == {10}
    assert result.summary["test"]["v_max_pu"] == pytest.approx(1 + 10 * 0.00625, abs=2e-4)
    assert (result.summary["status"], worst["breaks_on"]) == ("infeasible", "forecast")
    with pytest.raises(cosim.InputError, match="from -16 to 16"):
        held_at(17)


def test_a_margin_that_does_not_fit_is_not_reported_as_a_limit_that_breaks(sagging):
    keys = {"plan.max_kva": 0, "limits.v_min_pu": 0.93, "controller.radius_kw": 20}
    result = cosim.plan(cosim.load_scenario(sagging, keys), 10)
    assert (result.summary["status"], result.summary["confidence"]) == ("short-of-margin", 1)
    assert set(result.tables["shortfalls"]["breaks_on"]) == {"neither"}
    assert verdict(result).startswith(
        "The limits hold on the training days, but no plan has the whole margin"
    )


def test_a_controller_with_no_risk_model_gives_way_to_dro_unless_it_was_asked_for(sagging):
    summary = cosim.plan(cosim.load_scenario(sagging, {"controller.name": "droop"}), 0).summary
    assert summary["controller"] == "dro"
    assert "no risk model" in summary["warnings"][0]
    with pytest.raises(cosim.InputError, match="needs a risk model"):
        cosim.plan(sagging, controller="droop")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"plan.candidates": ["bb"]}, "plan.candidates.*bb"),
        ({"plan.candidates": ["b", "B.2"]}, "twice"),
        ({"plan.kind": "stations", "plan.poles": 50, "plan.max_poles": 40}, "do not fit"),
        ({"plan.kind": "stations", "plan.arrivals": "work"}, "workplace"),
        ({"plan.kind": "stations", "time.hours": 48}, "one day"),
        ({"plan.seasons": 3, "time.months": [1, 2]}, "months"),
        ({"plan.form": "big-m", "controller.name": "robust"}, "exact form of dro"),
        ({"plan.form": "big-m", "controller.radius_kw": 0}, "above 0"),
        ({"plan.positions": {"reg9": 0}}, "plan.positions.*reg9"),
        ({"controller.fixed_settings": ["reg9"]}, "reg9"),
    ],
)
def test_bad_input_is_refused_with_its_cause(sagging, keys, cause):
    with pytest.raises(cosim.InputError, match=cause):
        cosim.plan(cosim.load_scenario(sagging, keys))


def test_a_large_feeder_is_planned_at_candidates_that_the_result_names(line_scenario):
    """Twenty equal loads along a main line, each of 20 services."""
    main = ["b", *(f"m{k}" for k in range(1, 21))]
    lines = [f"New Line.{to} bus1={at} bus2={to} length=0.01" for at, to in pairwise(main)]
    for k in range(400):
        lines += [f"New Line.x{k} bus1=m{k // 20 + 1}.{k % 3 + 1} bus2=x{k}.{k % 3 + 1} phases=1 length=0.01"]
        lines += [f"New Load.{k}{x} bus1=x{k}.{k % 3 + 1} phases=1 kv=2.4 kw=0.25" for x in "abc"]
    path = line_scenario(SAGGING.replace('candidates = ["b"]', ""), load_kw=0, extra="\n".join(lines))
    summary = cosim.plan(cosim.load_scenario(path, {"time.hours": 1}), 2).summary
    assert (summary["status"], summary["built"], summary["confidence"]) == ("optimal", "nothing", 1)
    assert summary["plan"]["candidates"] == main[1::2]
    assert "10% of the load" in summary["candidates_rule"]
    assert summary["most_watched"] < 100  # of about 460 voltages


def test_a_limit_that_the_feeder_breaks_by_itself_does_not_make_the_plan_infeasible(sagging):
    def planned(existing):
        keys = {"plan.max_kva": 0, "limits.existing": existing, "controller.radius_kw": 5}
        return cosim.plan(cosim.load_scenario(sagging, keys), 0).summary

    strict, eased = planned("count"), planned("no-worse")
    assert (strict["status"], strict["eased_limits"], eased["status"]) == ("infeasible", [], "optimal")
    assert set(eased["eased_limits"]) == {item["limit"] for item in strict["infeasible_limits"]}
    assert any("by itself" in warning for warning in eased["warnings"])


def test_a_regulator_that_beats_a_cut_off_plan_is_left_to_itself(line_scenario):
    """One tap for the whole day cannot follow the load."""
    regulated = (
        "New Transformer.reg buses=[b c] kvs=[4.16 4.16] kvas=[9000 9000] xhl=0.01\n"
        "New RegControl.reg transformer=reg winding=2 vreg=120 ptratio=20 band=1\n"
        "New Load.c bus1=c kv=4.16 kw=1 kvar=0"
    )
    text = "time = { step_minutes = 60, dispatch_minutes = 1440 }\nload = { profile = 'city' }\n"
    text += "limits = { v_min_pu = 0.993, v_max_pu = 1.007, existing = 'count' }\n"
    keys = {"plan.candidates": ["c"], "plan.time_limit_seconds": 1e-6, "controller.samples": 4}
    path = line_scenario(text, load_kw=1500, extra=regulated)
    result = cosim.plan(cosim.load_scenario(path, keys), 2)
    assert (result.summary["fell_back"], result.summary["built"]) == ("own-controls", "nothing")
    assert list(result.tables["schedule"]) == ["season", "minute"]
    alone = cosim.montecarlo(path, 2, controller="none", engine="opendss")
    assert result.summary["test"]["substation_kwh"] == pytest.approx(
        alone.summary["substation_kwh"], rel=1e-6
    )
    assert result.summary["confidence"] == alone.summary["confidence"]


def test_a_large_feeder_has_defaults_of_its_own_which_the_result_names(sagging, monkeypatch):
    monkeypatch.setattr("controllers.planning.candidates.LARGE_FROM", 0)
    monkeypatch.setattr("cosim.jobs.plans.assets.obstacle", lambda *_: "of a fuse")
    sagging.write_text(sagging.read_text(encoding="utf-8").replace("test_days = 40", ""), encoding="utf-8")
    scenario = cosim.load_scenario(cosim.load_scenario(sagging), {"controller.name": "stochastic"})
    summary = cosim.plan(scenario).summary
    assert (summary["plan"]["time_limit_seconds"], summary["days"], summary["samples"]) == (360, 15, 60)
    assert all(any(x in warning for warning in summary["warnings"]) for x in ("of a fuse", "60 samples"))
    keys = {"plan.time_limit_seconds": 900, "plan.test_days": 20, "controller.samples": 70}
    summary = cosim.plan(cosim.load_scenario(scenario, keys)).summary
    assert (summary["plan"]["time_limit_seconds"], summary["days"], summary["samples"]) == (900, 20, 70)
