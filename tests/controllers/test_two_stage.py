import itertools
from dataclasses import replace

import numpy as np
import opendssdirect
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.optimize import linprog
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import cosim
from controllers.context import Context
from controllers.operation.two_stage.days import VehicleDays
from controllers.operation.two_stage.generation import reweighing
from controllers.operation.two_stage.margins import joint_margins
from controllers.operation.two_stage.purchase import Purchase
from controllers.operation.two_stage.topologies import RadialTopologies
from feeders.feeder import load_feeder
from feeders.linear.lindistflow import LinDistFlow
from feeders.model.switching import Switching
from feeders.opendss.plant import Plant
from feeders.powerflow.batch import solve_batch
from feeders.powerflow.network import Network
from scenarios.world import World

RING = """
Edit Line.ab normamps=60
New Line.bc bus1=b bus2=c r1=0.4 x1=0.4 r0=0.4 x0=0.4 c1=0 c0=0 length=1
New Load.c bus1=c kv=4.16 kw=150 kvar=50
"""
DEPOT = """
time = { hours = 3, step_minutes = 30 }
load = { profile = "flat", error = 0.2 }
switch = [{ line = "*" }, { buses = ["a", "c"], r_ohm = 1.2, rating_a = 30 }]
generator = [{ bus = "c", kw = 60, kvar = 20, usd_per_kwh = [0.3, 0.6] }]
plan = { kind = "switching", gap = 1e-7, switch_usd = 0.2, test_days = 0 }
[[station]]
bus = "c"
poles = [{ count = 10, kw = 12 }]
fleet = [{ arrive = "00:00", leave = "03:00", kwh = 12 }]
error = 0.3
v2g = true
[controller]
name = "two-stage"
samples = 4
two_stage = { energy_usd_per_kwh = [0.1, 0.4, 0.15] }
"""


@pytest.fixture
def depot(line_scenario):
    return lambda **keys: cosim.load_scenario(line_scenario(DEPOT, 200, RING), keys)


def test_lindistflow_is_the_textbook_recursion_on_unbalanced_phases(line_scenario):
    extra = "Edit Line.ab r0=1.1 x0=2.8\nNew Load.one bus1=b.2 phases=1 kv=2.4 kw=200 kvar=90"
    network = Network(load_feeder(line_scenario(extra=extra).with_suffix(".dss")))
    z = np.full((3, 3), ((1.1 + 2.8j) - (0.5 + 1j)) / 3) + np.eye(3) * (0.5 + 1j)
    phase, volts = np.exp(-2j * np.pi * np.arange(3) / 3), 4160 / 3**0.5
    flow_va = 1000 * (500 / 3 + np.array([0, 200 + 90j, 0]))
    squared = 1 - 2 * ((z * np.outer(phase.conj(), phase)) @ flow_va.conj()).real / volts**2
    predicted = LinDistFlow(network, ()).predict(network.nominal_kva[None])
    assert predicted.voltage_pu[0, 3:] ** 2 == pytest.approx(squared, abs=1e-6)
    assert predicted.substation_kw[0] == pytest.approx(700, abs=0.01)


def test_the_least_losses_of_33_buses_are_the_published_optimum():
    result = cosim.plan("bus33-least-losses", 0)
    assert set(result.scenario.controller.two_stage.open[0]) == {
        "l7_8",
        "l9_10",
        "l14_15",
        "l32_33",
        "l25_29",
    }
    assert cosim.simulate(result.scenario).summary["losses_kwh"] == pytest.approx(139.55, abs=0.005)
    assert not result.summary["proven"] and "not proven" in result.summary["warnings"][0]


def written_out(days, flows, case):
    """The least cost of one day, by SciPy."""
    own_usd, rows, rooms, bounds, drawn, idle_kw = every_row(days, flows, case)
    kw_usd = days.recourse.prices.energy * days.hours
    return kw_usd @ idle_kw + linprog(own_usd + kw_usd @ drawn, rows, rooms, bounds=bounds).fun


def every_row(days, flows, case):
    """One day's second stage. The substation gives `idle_kw` + `drawn`·x, which is not in the costs."""
    # For each period: the generator's first and second 10 kW and its vars on each phase, two loads shed,
    # charging, feeding, unmet charging, and the excess of each kind of limit.
    hours, prices, vehicles, count = days.hours, days.recourse.prices, case.vehicles, len(days.hours)
    at_ports = np.pad(np.eye(12)[:, [0, 1, 2, *range(10)]], ((0, 0), (0, 5)))
    own_usd = np.repeat([0.3, 0.6, 0, 20, 0, 19.998, prices.excess], [3, 3, 3, 2, 2, 1, 4])
    gained = np.repeat([0, 1, -1 / 0.81, 1, 0], [11, 1, 1, 1, 4])
    rows, rooms, costs, bounds, drawn, idle_kw = [], [], [], [], [], []
    for t, period in enumerate(flows):
        slopes, base = period.slopes, period.at(case.demand_kva[t])
        block = slopes.matrix @ slopes.per_decision @ at_ports
        block[np.arange(len(block)), 14 + slopes.kind] = -1
        rows.append(np.kron(np.eye(count)[t], block))
        rooms.append(slopes.bound - slopes.matrix @ base)
        costs.append(hours[t] * own_usd)
        drawn.append(np.kron(np.eye(count)[t], slopes.per_decision[-2] @ at_ports))
        idle_kw.append(base[-2])
        energy = np.kron(hours * (np.arange(count) <= t), gained)
        rows += [energy, -energy]
        rooms += [vehicles.high_kwh[t], -vehicles.low_kwh[t]]
        most = [*case.shed_kw[t], *vehicles.most_kw[t], *vehicles.fed_kw[t], *[None] * 5]
        bounds += [(0, 10)] * 6 + [(-20 / 3, 20 / 3)] * 3 + [(0, x) for x in most]
    return np.concatenate(costs), np.vstack(rows), np.concatenate(rooms), bounds, np.array(drawn), idle_kw


def distances_of(cases):
    vectors = [np.append(x.demand_kva.real, np.diff(x.vehicles.high_kwh, axis=0, prepend=0)) for x in cases]
    return np.abs(np.array(vectors)[:, None] - vectors).sum(axis=2)


def bought_in_one_program(days, flows, cases, radius):
    """Every day's dispatch, the purchase, and the dual of the Wasserstein ball: λ·radius + mean(s)."""
    parts, count, hours = [every_row(days, flows, x) for x in cases], len(cases), days.hours
    eye, refund = np.eye(len(hours)), 0.5 * days.recourse.prices.energy * hours
    # Each day also has its imbalance and its surplus. After the days come the purchase, λ and s.
    usd = block_diag(*(np.concatenate([x[0], 2 * hours, -refund]) for x in parts))
    limits = block_diag(*(np.pad(x[1], ((0, 0), (0, 2 * len(hours)))) for x in parts))
    balance = np.hstack(
        [block_diag(*(np.hstack([x[4], -eye, eye]) for x in parts)), -np.tile(eye, (count, 1))]
    )
    ball = [
        np.concatenate([usd[m], 0 * hours, [-distances_of(cases)[n, m]], -np.eye(count)[n]])
        for n, m in itertools.product(range(count), repeat=2)
    ]
    return linprog(
        np.concatenate(
            [0 * usd[0], days.recourse.prices.energy * hours, [radius], np.full(count, 1 / count)]
        ),
        np.vstack([np.pad(limits, ((0, 0), (0, len(hours) + 1 + count))), ball]),
        np.concatenate([*(x[2] for x in parts), np.zeros(count**2)]),
        np.pad(balance, ((0, 0), (0, 1 + count))),
        -np.concatenate([x[5] for x in parts]),
        [b for x in parts for b in x[3] + [(0, None)] * 2 * len(hours)]
        + [(0, None)] * (len(hours) + 1)
        + [(None, None)] * count,
    ).fun


AHEAD = {
    "plan.buy_ahead": True,
    "controller.two_stage.imbalance_usd_per_kwh": 2,
    "controller.two_stage.surplus_share": 0.5,
}


@pytest.mark.parametrize("radius", [0, 40])
def test_a_purchase_equals_that_of_one_program_for_every_schedule(depot, radius):
    scenario = depot(**AHEAD, **{"controller.radius_kw": radius, "time.hours": 4})
    days = VehicleDays(Context(World(scenario)), 4)
    trees, cases, costs = RadialTopologies(days, 2, 0.2), days.sampled(), []
    for states in itertools.product(range(2), repeat=4):
        opened = [{"tiea_c"}, *(set(trees.opened[k]) for k in states)]
        moves = sum(len(a ^ b) for a, b in itertools.pairwise(opened))
        flows = [trees.flows[k][t] for t, k in enumerate(states)]
        costs.append(0.2 * moves + bought_in_one_program(days, flows, cases, radius))
    summary = cosim.plan(cosim.load_scenario(scenario, {"plan.max_trees": 2})).summary
    assert summary["objective"] == pytest.approx(min(costs), rel=1e-6)
    assert summary["bounds"][-1]["lower"] == pytest.approx(min(costs), rel=1e-6)


def test_the_more_cautious_plans_buy_more(depot):
    keys = AHEAD | {"load.peak": 0.4, "controller.radius_kw": 1e6, "plan.gap": 1e-4, "plan.model_days": 3}
    plans = [
        cosim.plan(depot(**keys), controller=x).summary for x in ("deterministic", "stochastic", "robust")
    ]
    assert (np.diff([x["cost_usd"] for x in plans]) > 1).all()
    assert plans[2]["bought_kwh"] > plans[1]["bought_kwh"] + 10
    assert all(len(x["unseen_model_days_usd"]) == 3 for x in plans)


def test_a_purchase_is_costed_on_days_that_the_search_of_the_box_finds_later(depot):
    """This search finds the dearest day only at its second try, so the first cost is too low."""
    scenario = depot(**AHEAD, **{"load.peak": 0.4, "plan.gap": 1e-4})
    days = VehicleDays(Context(World(scenario)), 4)
    trees, cases = RadialTopologies(days, 1, 0.2), days.sampled()
    heavy = replace(cases[0], demand_kva=1.5 * cases[0].demand_kva)

    def late(chosen, known, dispatches):
        known.append(replace(heavy if len(known) > 4 else known[0], bought_kw=known[0].bought_kw))
        dispatches += trees.dispatches(chosen, known[-1:])
        return np.eye(len(known))[np.argmax([x.cost for x in dispatches])]

    found = Purchase(trees, np.full(3, 180.0), scenario.plan)(trees.start, cases, late)
    assert len(cases) < 60 and found.cost == pytest.approx(found.lower, rel=1e-4)
    assert found.cost >= bought_in_one_program(days, trees.placed(trees.start), [heavy], 0) - 1e-6


def test_the_controller_follows_a_purchase_within_the_hour_and_is_billed_by_it(depot):
    keys = AHEAD | {"load.peak": 0.4, "load.error": 0.05, "time.step_minutes": 15, "plan.model_days": 1}
    plan = cosim.plan(depot(**keys, **{"plan.gap": 1e-4}), controller="stochastic")
    run, bought = cosim.simulate(plan.scenario), np.array(plan.scenario.controller.two_stage.bought_kw)
    table, own, prices = run.devices, run.summary["own"], np.array([0.1, 0.4, 0.15])
    beyond = table["substation_kw"].to_numpy().reshape(3, 4).mean(axis=1) - bought
    fuel = (0.3 * table["dgc.kw"] + 0.3 * (table["dgc.kw"] - 30).clip(lower=0)).sum() / 4
    bill = prices @ (bought + 0.5 * beyond.clip(max=0)) + 2 * beyond.clip(0).sum() + fuel
    assert own["cost_usd"] == pytest.approx(bill, rel=1e-6)
    assert beyond.max() < 0.5 and run.summary["ev_unmet_kwh"] < 1e-6
    assert np.ptp(table["dgc.kw"].to_numpy().reshape(3, 4), axis=1).max() > 1
    # The linear model, which knows the whole day, costs that same day a little lower.
    assert plan.summary["unseen_model_usd"] == pytest.approx(bill, rel=0.1)


def test_the_joint_margin_is_passed_as_often_as_the_risk_allows():
    rng, mixing = np.random.default_rng(0), np.array([[1, -1, 0.5, 0, 0], [0, 0, 2, -3, 0]])
    passed = [
        (rng.normal(size=(100, 2)) @ mixing > joint_margins(rng.normal(size=(79, 2)) @ mixing, 0.1)).any(1)
        for _ in range(200)
    ]
    assert np.mean(passed) == pytest.approx(0.1, abs=0.015)


ERRING = """
time = { hours = 24, step_minutes = 60 }
load = { profile = "flat", error = 0.04 }
limits.ratings_a = { ab = 60 }
controller = { name = "two-stage", samples = 40 }
"""


def test_the_margin_holds_a_limit_under_the_loads_error(line_scenario):
    """The line cannot carry its load, so every hour is dispatched to the limit."""
    bare, kept = (
        cosim.simulate(cosim.load_scenario(line_scenario(ERRING), keys))
        for keys in ({"controller.two_stage.error_margin": False}, {})
    )
    assert bare.summary["unsafe_steps"] >= 6 and kept.summary["unsafe_steps"] <= 2
    assert kept.summary["degraded_dispatches"] == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, None),
        ({"format_version": 1, "controller.two_stage.error_margin": True}, None),
        ({"format_version": 1}, "keeps no margin"),
        ({"controller.two_stage.error_margin": False}, "keeps no margin"),
        ({"controller.risk": 1e-6}, "promise a risk of 0.001 and not"),
    ],
)
def test_a_run_that_is_not_promised_its_risk_says_so(line_scenario, keys, message):
    scenario = cosim.load_scenario(line_scenario(ERRING), keys | {"time.hours": 1})
    for result in (cosim.simulate(scenario), cosim.montecarlo(scenario, days=2, mode="closed-loop")):
        said = [x for x in result.summary["warnings"] if "controller.risk" in x]
        assert [message in x for x in said] == [True] * bool(message)


def test_a_plan_foresees_the_load_that_its_controller_sheds(line_scenario):
    """As the generator lifts the voltage this load draws more, which the slopes of LinDistFlow leave out."""
    text = """
    time = { hours = 1, step_minutes = 60 }
    load.profile = "flat"
    limits.v_min_pu = 0.97
    generator = [{ bus = "b", kw = 300, kvar = 300, usd_per_kwh = [0.3] }]
    controller = { name = "two-stage", samples = 2 }
    plan = { kind = "switching", risk_model = "deterministic", test_days = 1 }
    """
    summary = cosim.plan(line_scenario(text, 1900, "Edit Load.b model=2")).summary
    assert summary["confidence"] == 1 and summary["shed_kwh"] > 10
    # Both stop recalibrating once the dispatch moves by less than 2 kW.
    assert summary["test"]["own"]["shed_usd"] / 20 == pytest.approx(summary["shed_kwh"], abs=2)
    assert not any("foresaw" in x for x in summary["warnings"])


def test_a_plan_says_when_its_controller_sheds_more_than_it_foresaw(line_scenario):
    keys = {"time.hours": 2, "plan": {"kind": "switching", "risk_model": "stochastic", "test_days": 2}}
    summary = cosim.plan(cosim.load_scenario(line_scenario(ERRING), keys)).summary
    shed_kwh = summary["test"]["own"]["shed_usd"] / 20
    assert shed_kwh > summary["shed_kwh"] + 20
    assert any(f"shed or left uncharged {shed_kwh:,.1f} kWh" in x for x in summary["warnings"])


def test_a_margin_that_does_not_fit_is_flagged_and_the_forecast_still_holds(line_scenario):
    keys = {"time.hours": 3, "limits.ratings_a.ab": 74, "controller.two_stage.max_shed": 0}
    run = cosim.simulate(cosim.load_scenario(line_scenario(ERRING), keys | {"controller.feedback": False}))
    assert run.summary["degraded_dispatches"] == 3
    assert run.events.to_csv().count("of the margin for the forecast's error is kept from a rating") == 3


def test_a_clusters_power_and_capacity_vary_by_day_and_bind_the_vehicles(depot):
    keys = {"station.0.vehicle_kw": 6, "station.0.power_error": 0.1, "station.0.capacity_error": 0.2}
    keys |= {"station.0.error": 0, "station.0.fleet.0.kwh": 8, "load.peak": 0.3}
    sessions = Context(World(depot(**keys))).stays(200)
    for values, mean, spread in ((sessions.kw, 6, 0.1), (sessions.room_kwh, 8 + 0.2 * 60, 0.2)):
        assert (values.mean(), values.std()) == pytest.approx((mean, mean * spread), rel=0.12)
    assert sessions.need_kwh / sessions.room_kwh == pytest.approx(8 / 20)
    at_once, steered = (cosim.simulate(depot(**keys), x) for x in ("none", "two-stage"))
    most_kw = at_once.devices["evcsc.kw"].max()
    assert 40 < most_kw < 80 and most_kw != pytest.approx(60)
    assert steered.devices["evcsc.kw"].max() == pytest.approx(most_kw)
    assert steered.summary["ev_unmet_kwh"] < 1e-6


def test_d_does_not_grow_with_the_samples_except_in_format_1(depot):
    cases = VehicleDays(Context(World(depot())), 60).sampled()
    few, many = (reweighing(cases[:n], "auto", 1 - np.exp(-n / 2), "mean")[1] for n in (20, 60))
    assert few == pytest.approx(distances_of(cases[:20]).sum() / 380, rel=1e-3)
    assert many == pytest.approx(few, rel=0.15)
    keys, rule = {"controller.radius_kw": "auto", "plan.gap": 0.1}, np.sqrt(2 / 4 * np.log(100))
    new, old = (cosim.plan(depot(**keys, format_version=x)).summary["radius_kw"] for x in (2, 1))
    distances = distances_of(cases[:4])
    assert (new, old) == pytest.approx((rule * distances.sum() / 12, rule * distances.max()))


def test_the_decomposition_equals_the_model_written_out(depot):
    days = VehicleDays(Context(World(depot())), 4)
    trees, cases = RadialTopologies(days, 10, 0.2), days.sampled()
    assert len(trees.flows) == 3
    distances, table = distances_of(cases), []
    for states in itertools.product(range(3), repeat=3):
        opened = [{"tiea_c"}, *(set(trees.opened[k]) for k in states)]
        moves = sum(len(a ^ b) for a, b in itertools.pairwise(opened))
        flows = [trees.flows[k][t] for t, k in enumerate(states)]
        table.append([0.2 * moves + written_out(days, flows, case) for case in cases])

    def worst(costs, radius):
        each = np.kron(np.eye(4), np.ones(4))
        return -linprog(-np.tile(costs, 4), [distances.ravel()], [radius], each, np.full(4, 0.25)).fun

    def planned(way, radius=1.0):
        return cosim.plan(depot(**{"controller.radius_kw": radius}), controller=way).summary

    stochastic, middle = np.mean(table, axis=1).min(), min(worst(costs, 40) for costs in table)
    worst_sample, robust = np.max(table, axis=1).min(), planned("robust")
    assert stochastic + 1 < middle < worst_sample - 1
    assert planned("stochastic")["objective"] == pytest.approx(stochastic, rel=1e-6)
    assert planned("dro", 0)["objective"] == pytest.approx(stochastic, rel=1e-6)
    assert planned("dro", 40)["objective"] == pytest.approx(middle, rel=1e-6)
    assert planned("dro", 1e6)["objective"] == pytest.approx(worst_sample, rel=1e-6)
    assert robust["objective"] >= worst_sample - 1e-6
    assert planned("dro")["proven"] and not robust["proven"] and "not proven" in robust["warnings"][-1]


def test_the_second_stage_goes_to_the_chosen_solver(depot, monkeypatch):
    keys = {"time.hours": 1, "load.peak": 2.5, "plan.risk_model": "deterministic"}
    keys |= {"controller.two_stage.error_margin": False}  # at this load it would not fit
    by_highs = cosim.plan(depot(**keys)).summary
    monkeypatch.setattr("highspy.Highs", lambda: pytest.fail("HiGHS was called"))
    by_cbc = cosim.plan(depot(**keys, **{"controller.solver": "cbc"}))
    assert by_cbc.summary["objective"] == pytest.approx(by_highs["objective"], rel=1e-6)
    run = cosim.simulate(by_cbc.scenario).summary
    assert run["degraded_dispatches"] == 0 < run["shed_kwh"]


@pytest.mark.parametrize("solver", ["highs", "cbc"])
def test_vehicles_wait_before_households_are_shed(line_scenario, solver):
    """At one bus and one power factor, a kW of either relieves the line alike."""
    text = """
    time = { hours = 1, step_minutes = 30 }
    load.profile = "flat"
    limits.ratings_a = { ab = 60 }
    controller = { name = "two-stage", samples = 2 }
    [[station]]
    bus = "b"
    poles = [{ count = 10, kw = 12 }]
    fleet = [{ arrive = "00:00", leave = "03:00", kwh = 12 }]
    """
    run = cosim.simulate(cosim.load_scenario(line_scenario(text), {"controller.solver": solver})).summary
    assert run["station_kwh"] == pytest.approx(0, abs=1e-3)
    # The line carries √3·4.16 kV·60 A = 432 kVA of the 500 kW, less its margin and its losses.
    assert 68 < run["shed_kwh"] < 90


def test_the_radius_follows_the_papers_rule(depot):
    cases = VehicleDays(Context(World(depot())), 40).sampled()
    # Table 11 gives 5.758 at 0.99 and 2.234 at 0.5.
    assert reweighing(cases, "auto", 0.99)[1] / reweighing(cases, "auto", 0.5)[1] == pytest.approx(
        5.758 / 2.234, 1e-3
    )


@pytest.mark.slow
def test_workers_change_nothing(depot):
    one, two = (cosim.plan(depot(**{"controller.samples": 12}), workers=n).summary for n in (1, 2))
    assert (one["bounds"], one["decisions"]) == (two["bounds"], two["decisions"])


def test_vehicles_feed_the_grid_when_it_pays_and_still_reach_their_targets(depot):
    keys = {"load.peak": 0.3, "station.0.fleet.0.kwh": 6}
    run, without = (cosim.simulate(depot(**keys, **{"station.0.v2g": x})) for x in (True, False))
    power = run.devices["evcsc.kw"]
    assert power[60] < -10 and without.devices["evcsc.kw"].min() >= 0
    assert run.summary["ev_unmet_kwh"] < 1e-6
    assert (power.clip(lower=0).sum() + power.clip(upper=0).sum() / 0.81) / 2 == pytest.approx(
        run.vehicles["wanted_kwh"].sum()
    )
    assert run.summary["own"]["cost_usd"] < without.summary["own"]["cost_usd"] - 5


def test_the_bill_is_that_of_the_tables_and_shedding_holds_the_limits(depot):
    run = cosim.simulate(depot(**{"load.peak": 1.5, "load.error": 0}))
    table, summary = run.devices, run.summary
    generator = 0.3 * table["dgc.kw"] + 0.3 * (table["dgc.kw"] - 30).clip(lower=0)
    energy = table["substation_kw"] * np.repeat([0.1, 0.4, 0.15], 2)
    bill = (energy + generator + 20 * table["shed_kw"]).sum() / 2 + 20 * summary["ev_unmet_kwh"]
    assert summary["shed_kwh"] > 10 and summary["unsafe_steps"] == 0
    assert summary["own"]["cost_usd"] == pytest.approx(bill, rel=1e-6)
    assert summary["load_kwh"] + summary["shed_kwh"] == pytest.approx(1.5 * 350 * 3)


def test_it_answers_an_attack_at_the_next_dispatch(depot):
    keys = {
        "load.error": 0,
        "attack": [{"kind": "on", "share": 1, "needs_vehicle": False}],
        "station.0.v2g": False,
    }
    bare, run = (
        cosim.simulate(depot(**keys), name).summary["unsafe_steps"] for name in ("none", "two-stage")
    )
    assert run < bare == 6


@pytest.mark.parametrize("buses", [34, 123])
def test_every_state_of_a_plan_is_radial_and_whole_in_plain_opendss(buses):
    keys = {
        "time.step_minutes": 60,
        "time.dispatch_minutes": 360,
        "controller.samples": 2,
        "plan.max_trees": 6,
        "plan.buy_ahead": False,
    }
    result = cosim.plan(cosim.load_scenario(f"ieee{buses}-switching", keys), 0)
    run, dss = cosim.simulate(result.scenario), opendssdirect.NewContext()
    assert run.summary["switch_operations"] or run.devices.filter(like="tie").to_numpy().any()
    assert run.voltages.min().min() > 0.8
    for step in range(0, 24, 6):
        dss.Text.Commands(run.opendss_text(step))
        nodes, edges = {name: k for k, name in enumerate(dss.Circuit.AllNodeNames())}, []
        for name in dss.Circuit.AllElementNames():
            dss.Circuit.SetActiveElement(name)
            element = dss.CktElement
            if name.startswith(("Line.", "Transformer.")) and not element.IsOpen(1, 0):
                order, buses_at = np.reshape(element.NodeOrder(), (2, -1)), element.BusNames()
                for k in range(element.NumPhases()):
                    edges.append(
                        [
                            nodes[f"{bus.split('.')[0]}.{end[k]}"]
                            for bus, end in zip(buses_at, order, strict=True)
                        ]
                    )
        graph = coo_array((np.ones(len(edges)), tuple(np.transpose(edges))), (len(nodes),) * 2)
        assert connected_components(graph, directed=False)[0] == 3 == len(nodes) - len(edges)


@given(st.lists(st.booleans(), min_size=8, max_size=8))
def test_the_batch_flow_follows_the_switches(closed):
    world = World(cosim.load_scenario("ieee123-switching"))
    graph, network = Switching(world.feeder), world.network
    positions = (*network.initial_positions[:-8], *map(int, closed))
    if graph.cut_off(positions):
        assert not graph.is_radial(positions) and sum(closed) < 7
        return
    plant, demand = Plant(network), 0.4 * network.nominal_kva
    for setting, position in enumerate(positions):
        plant.hold(setting, position)
    state = plant.solve(demand)
    plant.close()
    ours = solve_batch(network, positions, demand[None]).voltage_pu[0]
    assert ours == pytest.approx(world.feeder.voltage_pu(state.volts), abs=2e-6)
    assert graph.is_radial(positions) == (sum(closed) == 4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"switch.0.line": "nine"}, "no line 'nine'"),
        ({"switch.1.buses": ["b", "b"]}, "both its ends"),
        ({"switch.0.buses": ["a", "b"]}, "either line or buses"),
        ({"generator.0.usd_per_kwh": [0.5, 0.1]}, "must not fall"),
        ({"controller.two_stage.open": [["bc", "tiea_c"]] * 3}, "cuts off 1 bus"),
        ({"controller.two_stage.open": [["bc"]]}, "has 1 periods"),
        ({"controller.two_stage.open": [["cd"]] * 3}, "no switch 'cd'"),
        ({"controller.two_stage.bought_kw": [100]}, "bought_kw has 1 periods"),
        (
            {"controller.two_stage.bought_kw": [100] * 3, "controller.two_stage.imbalance_usd_per_kwh": 0.3},
            "below the day-ahead price of 0.4",
        ),
        ({"station.0.power_error": 0.1}, "give vehicle_kw too"),
        ({"plan.risk_model": "gaussian"}, "it takes dro"),
    ],
)
def test_bad_input_is_named(depot, keys, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.simulate(depot(**keys))


def test_a_controller_may_not_cut_a_bus_off(depot):
    class Cuts(cosim.Controller):
        def dispatch(self, obs):
            return cosim.Setpoints(switches={"bc": False})

    with pytest.raises(cosim.InputError, match="cut off 1 bus"):
        cosim.simulate(depot(), Cuts())


def test_the_hourly_optimiser_runs_a_generator_only_as_far_as_a_limit_needs(depot):
    light, heavy = (
        cosim.simulate(depot(**{"load.peak": x, "load.error": 0}), "deterministic") for x in (0.5, 1.05)
    )
    assert light.summary["generator_kwh"] < 1e-6 < 10 < heavy.summary["generator_kwh"] < 180


@pytest.mark.parametrize("kind", ["switching", "reserves"])
def test_no_overvoltage_is_held_by_charging_that_no_vehicle_takes(line_scenario, kind):
    text = f"""
time = {{ hours = 2, step_minutes = 30 }}
load = {{ profile = "flat" }}
plan = {{ kind = "{kind}", risk_model = "deterministic", test_days = 1 }}
[[station]]
bus = "b"
poles = [{{ count = 30, kw = 30 }}]
fleet = [{{ arrive = "00:00", leave = "02:00", kwh = 1 }}]
"""
    summary = cosim.plan(line_scenario(text, 50, "New Capacitor.b bus1=b kv=4.16 kvar=1100")).summary
    assert summary["why"] and summary["test"]["degraded_dispatches"] == 2


def test_a_plan_counts_operations_as_its_run_does_and_refuses_other_periods(depot):
    result = cosim.plan(depot())
    assert cosim.simulate(result.scenario).summary["switch_operations"] == result.summary["switch_operations"]
    with pytest.raises(cosim.InputError, match="planned for periods of 60 minutes"):
        cosim.simulate(cosim.load_scenario(result.scenario, {"time.dispatch_minutes": 120}))


def test_a_cap_of_zero_stops_no_vehicle_from_feeding_the_grid(depot):
    class Feeds(cosim.Controller):
        def dispatch(self, obs):
            return cosim.Setpoints(vehicle_kw={"evcsc": -1.0}, station_limit_kw={"evcsc": 0})

    assert cosim.simulate(depot(), Feeds()).summary["station_kwh"] == pytest.approx(-30)
