import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import cosim
from controllers.context import Context
from controllers.operation.reserves import search
from controllers.operation.reserves.aggregators import Aggregators
from controllers.operation.reserves.demands import sites_kw
from controllers.operation.reserves.moments import moments_of
from controllers.operation.two_stage.days import VehicleDays
from controllers.operation.two_stage.flows import parts
from scenarios.days.key import DayKey
from scenarios.days.samples import draw_days
from scenarios.schema.plan_table import PlanTable
from scenarios.world import World

ONE_HOUR = """
time = { hours = 1, step_minutes = 60 }
load = { profile = "flat" }
station = [{ bus = "b", poles = [{ count = 60, kw = 7 }] }]
limits = { v_min_pu = 0.97 }
controller = { samples = 10, reserves = { max_delay = 0, reserve_usd_per_kwh = 0 } }
[plan]
kind = "reserves"
mean_kw = [[200]]
covariance = [[900]]
support_sigmas = 6
gap = 1e-6
test_days = 0
"""
SMALL_STATIONS = {f"station.{k}.poles.0.count": 100 for k in range(3)}
EVENING = {
    **SMALL_STATIONS,
    "time.step_minutes": 60,
    "time.dispatch_minutes": 240,
    "controller.samples": 60,
    "plan.support_sigmas": 5,
    "plan.gap": 0.02,
    **{f"compensator.{k}.kvar": 350 for k in range(6)},
}


def second_stage(scenario):
    days = Aggregators(Context(World(scenario)), scenario.controller.samples)
    moments = moments_of(days.days_kw, scenario.plan, 0.05)
    if scenario.plan.mean_kw:
        days = Aggregators(days.context, 10, moments.mean_kw)

    def solve(kw, reserve_kw):
        case = replace(days.day(kw, reserve_kw), spill_kw=(-kw).clip(0))
        return days.recourse.solve(days.calibrated, case)

    return days, moments, solve


def reserves_of(result, days):
    bought = result.scenario.controller.reserves.reserve_kw
    return np.transpose([bought.get(name, 0 * days.hours) for name in days.context.shedding.names])


def test_in_one_dimension_the_worst_case_is_scarfs_bound(line_scenario):
    scenario = cosim.load_scenario(line_scenario(ONE_HOUR, 750))
    days, _, solve = second_stage(scenario)
    threshold = 380 - solve(np.array([[380.0]]), days.most_kw).cost / 0.1  # each kW beyond it sheds one
    assert 150 < threshold < 260
    scarf = 0.1 * (np.hypot(30, threshold - 200) - (threshold - 200)) / 2
    assert cosim.plan(scenario).summary["objective"] == pytest.approx(scarf, rel=1e-4)


@pytest.mark.parametrize("directions", [8, 1])
@pytest.mark.slow
def test_on_two_hours_it_matches_a_fine_grid_of_the_support(line_scenario, directions):
    keys = {
        "time.hours": 2,
        "plan.mean_kw": [[210, 170]],
        "plan.covariance": [[900, 300], [300, 400]],
        "plan.support_sigmas": 2,
        "plan.directions": directions,
        "controller.reserves": {"max_delay": 0.1, "reserve_usd_per_kwh": 0.005, "delay_usd_per_kwh": 0.04},
    }
    scenario = cosim.load_scenario(line_scenario(ONE_HOUR, 750), keys)
    result, (days, moments, solve) = cosim.plan(scenario), second_stage(scenario)
    polar = np.outer(np.linspace(0.1, 2, 20), np.exp(2j * np.pi * np.arange(48) / 48)).ravel()
    points = np.column_stack([polar.real, polar.imag])
    costs = [solve(moments.demand_kw(z), reserves_of(result, days)).cost for z in points]
    spreads = np.array([(points @ [np.cos(a), np.sin(a)]) ** 2 for a in np.arange(60) * np.pi / 60])
    worst = -linprog(-np.array(costs), spreads, np.ones(60), [np.ones(len(points)), *points.T], [1, 0, 0]).fun
    ours = result.summary["objective"] - result.summary["reserve_usd"]
    assert worst > 0.5 and result.summary["reserve_usd"] > 0
    assert ours == pytest.approx(worst, rel=0.005 if directions == 8 else 0.03) and ours > 0.998 * worst


@pytest.fixture(scope="module")
def evening():
    scenario = cosim.load_scenario("bus33-reserves", EVENING)
    return scenario, cosim.plan(scenario, 0), *second_stage(scenario)


def failures(result, days, moments, solve):
    """At each voltage row's and each station's worst point, then at random points of the surface."""
    directions = [moments.factor[t, k] for t in range(len(days.hours)) for k in range(3)]
    for t, flows in enumerate(days.calibrated):
        rows = flows.slopes.matrix[np.flatnonzero(flows.slopes.kind == 0)[3::3]]
        directions += list(rows @ flows.slopes.per_port @ parts(days.stations + 0j).T @ moments.factor[t])
    random = np.random.default_rng(0).normal(size=(50, moments.factor.shape[2]))
    reserve_kw = reserves_of(result, days)

    def fails(z):
        return days.fails(solve(moments.demand_kw(moments.radius * z / np.linalg.norm(z)), reserve_kw))

    return sum(map(fails, directions)), sum(map(fails, random))


@pytest.mark.slow
def test_the_second_stage_is_feasible_on_the_support_but_not_without_feasibility_cuts(evening):
    scenario, result, *stage = evening
    assert result.summary["feasibility_cuts"] > 0 and failures(result, *stage) == (0, 0)
    without = cosim.plan(cosim.load_scenario(scenario, {"plan.feasibility_cuts": False}), 0)
    assert without.summary["feasibility_cuts"] == 0 and failures(without, *stage)[0] > 0
    assert any("not proven" in warning for warning in result.summary["warnings"])


def test_the_mean_cost_of_several_distributions_stays_below_the_worst_case(evening):
    _, result, days, moments, solve = evening
    rng, size, reserve_kw = np.random.default_rng(1), moments.factor.shape[2], reserves_of(result, days)
    turned = np.linalg.qr(rng.normal(size=(size, size)))[0]
    signs = np.array([[(-1) ** bin(i & j).count("1") for j in range(1, size + 1)] for i in range(32)])
    # Each has exactly mean 0 and covariance I, and lies in the ball.
    for points in (np.sqrt(size) * np.eye(size), np.sqrt(size) * turned, signs, signs @ turned):
        both = np.concatenate([points, -points])
        assert np.cov(both.T, ddof=0) == pytest.approx(np.eye(size), abs=1e-9)
        mean = np.mean([solve(moments.demand_kw(z), reserve_kw).cost for z in both])
        assert 0 < mean < result.summary["objective"] - result.summary["reserve_usd"]


def test_the_wasserstein_plan_costs_at_least_the_mean_of_its_days(evening):
    summary = cosim.plan(
        cosim.load_scenario(evening[0], {"controller.samples": 12}), 0, controller="dro"
    ).summary
    assert summary["proven"] and summary["objective"] >= summary["mean_usd"] - 1e-3 > 0


def test_delayed_energy_is_delivered_later_and_billed(line_scenario):
    text = """
time = { hours = 6, step_minutes = 15 }
load = { profile = "flat" }
limits = { v_min_pu = 0.97 }
controller = { name = "reserves", reserves = { max_delay = 9, reserve_kw = { b = [0, 20, 20, 20, 20, 20] } } }
[[station]]
bus = "b"
poles = [{ count = 40, kw = 10 }]
fleet = [{ arrive = "01:00", leave = "06:00", kwh = 10 }]
"""
    run, bare = (cosim.simulate(line_scenario(text, 750), name) for name in ("reserves", "none"))
    table, bill = run.devices, run.summary["own"]
    assert bare.summary["unsafe_steps"] == 4 and run.summary["unsafe_steps"] == 0
    assert run.vehicles["delivered_kwh"].tolist() == pytest.approx([10] * 40)
    lag = (bare.devices["evcsb.kw"] - table["evcsb.kw"]).cumsum() / 4
    assert lag.max() > 100 and table["evcsb.delayed_kwh"].to_numpy() == pytest.approx(
        lag.to_numpy(), abs=1e-4
    )
    assert table["shed_kw"].max() <= 20 + 1e-6
    assert bill["cost_usd"] == pytest.approx(0.5 + 0.06 * lag.sum() / 4 + 0.1 * run.summary["shed_kwh"])


def test_a_singular_covariance_has_fewer_dimensions(line_scenario):
    keys = {"time.hours": 2, "plan.mean_kw": [[200, 200]], "plan.covariance": [[900, 900], [900, 900]]}
    twice = cosim.plan(cosim.load_scenario(line_scenario(ONE_HOUR, 750), keys)).summary
    once = cosim.plan(line_scenario(ONE_HOUR, 750)).summary
    assert twice["dimensions"] == 1 and twice["objective"] == pytest.approx(2 * once["objective"], rel=1e-4)


def test_few_days_are_shrunk_and_too_few_refused():
    table, days = PlanTable(kind="reserves"), np.random.default_rng(0).normal(size=(12, 8, 3))
    moments = moments_of(days, table, 0.05)
    assert moments.factor.shape[2] == 24 and moments.shrinkage == 0.75 and moments.coverage == 1
    with pytest.raises(cosim.InputError, match="too few"):
        moments_of(days[:5], table, 0.05)


def test_a_case_that_no_reserve_makes_feasible_says_when(line_scenario):
    summary = cosim.plan(
        cosim.load_scenario(line_scenario(ONE_HOUR, 750), {"controller.reserves.max_shed": 0.05})
    ).summary
    assert summary["status"] == "infeasible" and "From 00:00 to 01:00, no reserve" in summary["why"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"plan.covariance": [[-1]]}, "negative eigenvalue"), ({"plan.mean_kw": [[1, 2]]}, "of 1 powers")],
)
def test_bad_moments_are_named(line_scenario, keys, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.plan(cosim.load_scenario(line_scenario(ONE_HOUR), keys))


def test_a_stations_scheduled_battery_is_not_taken_for_demand_that_can_wait(line_scenario):
    text = """
time = { hours = 2, step_minutes = 30 }
load = { profile = "flat" }
limits = { v_min_pu = 0.97 }
[[station]]
bus = "b"
poles = [{ count = 20, kw = 10 }]
fleet = [{ arrive = "00:00", leave = "06:00", kwh = 20 }]
storage = { kw = 150, kwh = 900, schedule_kw = [150, 150] }
"""
    summary = cosim.simulate(line_scenario(text, 750), "reserves").summary
    assert summary["unsafe_steps"] == 0 and summary["ev_delayed_kwh"] > 100


def test_a_battery_on_its_own_counts_once_in_the_forecast(line_scenario):
    battery = {"storage": [{"bus": "b", "kw": 150, "kwh": 900, "schedule_kw": [100]}]}
    contexts = [Context(World(cosim.load_scenario(line_scenario(ONE_HOUR), x))) for x in ({}, battery)]
    for days in (Aggregators, VehicleDays):
        without, beside = (days(context, 2).forecast_kva.real.sum() for context in contexts)
        assert beside - without == pytest.approx(100)


def test_a_plan_that_fails_on_its_own_days_is_not_proven(line_scenario):
    keys = {"plan.feasibility_cuts": False, "controller.reserves.reserve_usd_per_kwh": 0.005}
    summary = cosim.plan(
        cosim.load_scenario(line_scenario(ONE_HOUR, 900), keys), controller="deterministic"
    ).summary
    assert not summary["proven"] and "no dispatch within these reserves" in summary["why"]


SURGE = """
time = { hours = 4, step_minutes = 15 }
load = { profile = "flat" }
limits = { v_min_pu = 0.97 }
controller = { name = "reserves", reserves = { reserve_kw = { b = [0, 400, 400, 400] } } }
[[station]]
bus = "b"
poles = [{ count = 40, kw = 10 }]
fleet = [{ arrive = "01:15", leave = "04:00", kwh = 5 }]
"""


def test_a_surge_within_the_hour_is_met_from_the_reserves_and_not_delayed(line_scenario):
    run, bare = (cosim.simulate(line_scenario(SURGE, 750), name) for name in ("reserves", "none"))
    shed_kw = run.devices["shed_kw"].to_numpy()
    assert bare.summary["unsafe_steps"] == 2 and run.summary["unsafe_steps"] == 0
    assert run.devices["evcsb.kw"].to_numpy() == pytest.approx(bare.devices["evcsb.kw"].to_numpy(), abs=1e-3)
    assert np.flatnonzero(shed_kw > 0.01).tolist() == [5, 6] and run.summary["own"]["delay_usd"] < 1e-6
    assert run.summary["v_min_pu"] == pytest.approx(0.971, abs=5e-5)  # no more is shed than the margin needs


def test_charging_waits_only_while_the_reserves_are_used_up_unless_prices_decide(line_scenario):
    def run(first):
        keys = {"reserve_kw.b": [0, 30, 30, 30], "reserves_first": first, "max_delay": 99}
        keys = {f"controller.reserves.{key}": value for key, value in keys.items()}
        result = cosim.simulate(cosim.load_scenario(line_scenario(SURGE, 750), keys))
        assert result.summary["unsafe_steps"] == 0
        held = np.diff(result.devices["evcsb.delayed_kwh"], prepend=0) > 0.01
        return result.devices["shed_kw"][held].tolist()

    assert run(True) == pytest.approx([30, 30])
    assert run(False) == pytest.approx([0, 0], abs=1e-3)  # half an hour's wait at 6 ¢ is cheaper than 10 ¢


def test_only_the_unmet_energy_that_the_caps_caused_is_billed(line_scenario):
    keys = {"controller.reserves.reserve_kw.b": [0] * 4, "station.0.fleet.0.leave": "02:00"}
    scenario = cosim.load_scenario(line_scenario(SURGE, 750), keys | {"station.0.fleet.0.kwh": 12})
    run, bare = (cosim.simulate(scenario, name).summary for name in ("reserves", "none"))
    caused_kwh = run["ev_unmet_kwh"] - bare["ev_unmet_kwh"]
    assert bare["ev_unmet_kwh"] == pytest.approx(40 * (12 - 7.5)) and caused_kwh > 50
    assert run["own"]["unmet_usd"] == pytest.approx(0.1 * caused_kwh)


def test_a_period_that_nothing_holds_is_degraded_once(line_scenario):
    scenario = cosim.load_scenario(line_scenario(SURGE, 750), {"limits.v_min_pu": 0.999})
    summary = cosim.simulate(scenario).summary
    assert summary["degraded_dispatches"] == summary["dispatches"] == 4


def test_the_papers_cost_is_that_of_the_days_of_the_bill(line_scenario):
    """All charge throughout one hour and nothing may wait, so each kW beyond a threshold is shed."""
    text = """
time = { hours = 1, step_minutes = 60 }
load = { profile = "flat" }
limits = { v_min_pu = 0.97 }
controller = { samples = 12, reserves = { max_delay = 0 } }
plan = { kind = "reserves", support_sigmas = 5, starts = 2 }
[[station]]
bus = "b"
poles = [{ count = 60, kw = 10 }]
fleet = [{ arrive = "00:00", leave = "01:00", kwh = 5 }]
error = 0.1
"""
    scenario = cosim.load_scenario(line_scenario(text, 750))
    summary, (days, _, solve) = cosim.plan(scenario, 3).summary, second_stage(scenario)
    threshold = 380 - solve(np.array([[380.0]]), days.most_kw).cost / 0.1
    beyond_kwh = summary["test"]["station_kwh"] - threshold
    assert summary["unseen_paper_usd"] == pytest.approx(summary["reserve_usd"] + 0.1 * beyond_kwh)
    assert summary["unseen_extra_usd"] == pytest.approx(summary["unseen_usd"] - summary["unseen_paper_usd"])
    assert (summary["unseen_feasible_share"], summary["unseen_feasible_of_days"]) == (1, 12)


def test_a_support_that_holds_few_days_says_so(line_scenario):
    keys = {"plan.support_sigmas": 0.5}
    summary = cosim.plan(cosim.load_scenario(line_scenario(ONE_HOUR, 750), keys)).summary
    assert any("no bound for the others" in warning for warning in summary["warnings"])


def test_the_search_goes_on_until_its_reserves_earn_the_cost_that_it_states():
    """With many loads to choose from, the bound stands still long before the reserves are the right ones."""
    keys = {"time.step_minutes": 60, "time.dispatch_minutes": 240, "controller.samples": 10, "plan.starts": 2}
    keys |= {f"compensator.{k}.kvar": 250 for k in range(6)} | {"plan.covariance_scale": 0.01}
    summary = cosim.plan(cosim.load_scenario("bus33-reserves", keys | SMALL_STATIONS), 0).summary
    assert summary["objective"] == pytest.approx(summary["mean_usd"], rel=0.01)


def test_free_reserves_are_all_taken(line_scenario):
    """No cut would settle how many to take, so the search would not end."""
    summary = cosim.plan(line_scenario(ONE_HOUR, 750)).summary
    assert (summary["status"], summary["reserve_kwh"]) == ("optimal", pytest.approx(750))


def test_a_search_that_finds_no_cut_ends_though_its_cost_swings(line_scenario, monkeypatch):
    """Choosing the dense directions anew can do that. Here the swing is put in, and the gap must state it."""
    swings, solve_master = itertools.cycle((1.0, 1.02)), search.solve_master

    def swinging(*arguments):
        bound = solve_master(*arguments)
        return replace(bound, cost=next(swings) * bound.cost)

    monkeypatch.setattr(search, "solve_master", swinging)
    keys = {"plan.time_limit_seconds": 20, "plan.starts": 2}
    summary = cosim.plan(cosim.load_scenario(line_scenario(ONE_HOUR, 750), keys)).summary
    assert summary["status"] == "optimal" and summary["rounds"] < 12
    assert summary["gap"] == pytest.approx(0.02, rel=0.05)


@pytest.mark.parametrize(
    "keys",
    [
        {"load.peak": 1.2},
        {"seed": 2},
        {"station.0.error": 0.3},
        {"attack": [{"kind": "on", "start": "00:00"}]},
    ],
    ids=str,
)
def test_demands_that_were_kept_are_those_of_a_fresh_draw(line_scenario, keys):
    first, days = cosim.load_scenario(line_scenario(ONE_HOUR)), [DayKey("test", 0), DayKey("test", 1)]
    sites_kw(World(first), days)
    world = World(cosim.load_scenario(first, keys))
    assert np.array_equal(sites_kw(world, days), draw_days(world, days, world.scenario.attack).station_kw)
