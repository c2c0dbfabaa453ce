import itertools

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import cosim
from controllers.context import Context
from controllers.operation.soft_open_points.cone import Cone
from controllers.operation.soft_open_points.defence import Defence
from controllers.operation.soft_open_points.first_step import held_from_first_step
from controllers.operation.soft_open_points.master import Chance
from controllers.operation.soft_open_points.siting import distances_kw
from controllers.uncertainty.wasserstein import worst_distribution
from feeders.model.limits import HELD_PERCENT, worst_percent
from feeders.opendss.plant import Plant
from scenarios.attacks.station_surges import draw_surges
from scenarios.days.key import DayKey
from scenarios.world import World

# Three spurs from the source. b has the station; c is strong and d is weak.
SPURS = """
Edit Line.ab normamps=45
New Line.ac bus1=a bus2=c r1=0.3 x1=0.4 r0=0.3 x0=0.4 c1=0 c0=0 length=1 normamps=22
New Line.ad bus1=a bus2=d r1=0.9 x1=0.9 r0=0.9 x0=0.9 c1=0 c0=0 length=1 normamps=30
New Load.c bus1=c kv=4.16 kw=100 kvar=20
New Load.d bus1=d kv=4.16 kw=100 kvar=20
"""
TOWN = """
time = { hours = 1, step_minutes = 10 }
load = { profile = "flat" }
tariff = { cheap_start = "02:00" }
station = [{ bus = "b", poles = [{ count = 40, kw = 7.2 }], charging = "tariff" }]
"""
PLAN = """
controller = { samples = 10, risk = 0.3, radius_kw = 1.0 }
plan = { kind = "soft-open-points", ties = [["c", "b"], ["d", "b"]], site_usd = 1000, gap = 1e-6, tests = 2 }
"""
ATTACKED = """
attack = [{ kind = "on", share = 1, start = "00:20", end = "00:50", needs_vehicle = false }]
"""


@pytest.fixture
def town(line_scenario):
    return lambda text, **keys: cosim.load_scenario(line_scenario(TOWN + text, 150, SPURS), keys)


@pytest.mark.parametrize("name", ["bus69-soft-open-points", "bus33-smart-stations"])
def test_a_tight_relaxation_has_the_voltages_of_opendss_and_each_converter_balances(name):
    converters = [{"buses": ["18", "33"], "kva": 300}, {"buses": ["8", "21"], "kva": 200, "loss_share": 0.05}]
    world = World(cosim.load_scenario(name, {"converter": converters, "limits.v_min_pu": 0.95}))
    demand = world.demand_kva(
        np.full(len(world.feeder.loads), 0.45 if "69" in name else 0.95),
        np.empty(0),
        np.array(0.0),
        np.full(len(world.arrivals), 40),
    )
    plant = Plant(world.network)
    for setting, item in enumerate(world.feeder.settings):
        plant.hold(setting, 3 if item.kind == "tap" else 1)
    found = Cone(Context(world), plant.positions).least_losses(demand)
    state = plant.solve(demand + world.units.demand_kva(found.vector))
    plant.close()
    planned = [found.voltage_pu[terminal.bus] for terminal in world.feeder.terminals]
    assert found.is_tight and np.abs(found.vector).max() > 20
    assert world.feeder.voltage_pu(state.volts) == pytest.approx(planned, abs=1e-6)
    ends = (world.units.ends > 0) @ world.network.drawn_kva(state.demand_kva[None], state.volts[None])[0]
    assert ends.real.sum(axis=1) == pytest.approx([0.02, 0.05] * np.abs(ends).sum(axis=1), abs=1e-6)


def test_a_relaxation_that_is_not_tight_is_reported(town):
    # Invented current is the only way to pull an overvoltage down.
    text = 'converter = [{ buses = ["c", "d"], kva = 10 }]\npv = [{ bus = "b", kva = 2500 }]'
    keys = {"time.hours": 13, "time.step_minutes": 60, "solar.profile": "clear", "limits.v_max_pu": 1.01}
    run = cosim.simulate(town(text, **keys, **{"limits.ratings_a": {"ab": 900}}), "soft-open-points")
    assert 0 < run.summary["own"]["loose_relaxations"] < run.summary["own"]["relaxations"]
    assert run.summary["own"]["tight_voltage_error_pu"] < 1e-4
    assert run.events["detail"].str.contains("the relaxation is not tight").any()


def test_the_step_before_the_reaction_is_counted_apart(town):
    scenario = town(
        ATTACKED + 'converter = [{ buses = ["c", "b"], kva = 60 }, { buses = ["d", "b"], kva = 150 }]'
    )
    bare, run = (cosim.simulate(scenario, name).summary for name in ("none", "soft-open-points"))
    assert (bare["unsafe_steps"], run["unsafe_steps"]) == (3, 1)
    assert run["own"]["unsafe_steps_before_reaction"] == 1
    assert run["own"]["unsafe_steps_after_reaction"] == run["own"]["loose_relaxations"] == 0
    assert run["converter_losses_kwh"] > 0
    assert run["substation_kwh"] == pytest.approx(
        run["load_kwh"] + run["station_kwh"] + run["losses_kwh"], abs=0.01
    )


def test_the_hourly_optimiser_uses_converters_against_its_threat(town):
    scenario = town(
        ATTACKED + 'converter = [{ buses = ["c", "b"], kva = 60 }, { buses = ["d", "b"], kva = 150 }]'
    )
    assert cosim.simulate(scenario, "dro").summary["unsafe_steps"] < 3


def test_switches_move_a_load_off_an_overloaded_line(line_scenario):
    extra = """
Edit Line.ab normamps=50
New Line.bc bus1=b bus2=c r1=0.1 x1=0.1 r0=0.1 x0=0.1 c1=0 c0=0 length=1
New Load.c bus1=c kv=4.16 kw=150 kvar=0
"""
    text = TOWN + ATTACKED + 'switch = [{ line = "*" }, { buses = ["a", "c"] }]'
    run = cosim.simulate(line_scenario(text, 20, extra), "reconfiguration")
    assert run.summary["own"] == {"unsafe_steps_before_reaction": 1, "unsafe_steps_after_reaction": 0}
    assert run.devices["tiea_c.closed"].tolist() == [0, 0, 0, 1, 1, 1]
    assert (run.devices.filter(like=".closed").sum(axis=1) == 2).all()


def transported(values, distances, radius):
    count = len(values)
    rows = np.kron(np.eye(count), np.ones(count))
    return -linprog(
        -np.tile(values, count), [distances.ravel()], [radius], rows, np.full(count, 1 / count)
    ).fun


@given(st.integers(0, 10**6), st.floats(0, 3), st.booleans())
def test_the_worst_distribution_is_that_of_the_transport_program(seed, radius, binary):
    rng = np.random.default_rng(seed)
    points, values = rng.integers(0, 4, (7, 2)), rng.integers(0, 2, 7) * 1.0 if binary else rng.normal(size=7)
    distances = np.abs(points[:, None] - points).sum(axis=2) * 1.0
    weights = worst_distribution(values, distances, radius + 1e-6)
    assert weights.sum() == pytest.approx(1) and weights.min() >= 0
    assert weights @ values == pytest.approx(transported(values, distances, radius + 1e-6), abs=1e-6)


@given(st.integers(0, 10**6), st.floats(0, 3))
def test_the_worst_risk_of_some_days_is_that_of_the_transport_program(seed, radius):
    rng = np.random.default_rng(seed)
    points, lost = rng.integers(0, 4, (7, 2)), rng.random(7) < 0.3
    distances = np.abs(points[:, None] - points).sum(axis=2) * 1.0
    risk = Chance(distances, 0.5, radius + 1e-6).worst_risk(lost)
    assert risk == pytest.approx(transported(lost * 1.0, distances, radius + 1e-6), abs=1e-6)


def test_screening_blocks_of_days_misses_no_day_that_breaks_a_limit(town):
    world = World(town("", **{"load.noise": 0.03, "limits.ratings_a": {"ab": 48}}))
    surges = draw_surges(world, [DayKey("test", day) for day in range(200)])
    context, demand = Context(world), surges.demand_kva(world, np.arange(200), 0, 0)
    held = worst_percent(world.limits, context.power_flow(demand)) <= HELD_PERCENT
    assert 100 < held.sum() < 195
    assert (Defence(world, surges).with_nothing() == held).all()


def test_the_first_step_is_held_on_the_days_on_which_opendss_holds_it(town):
    text = """
attack = [{ kind = "on", share = 1, start = "00:00", end = "01:00" }]
converter = [{ buses = ["c", "b"], kva = 60 }, { buses = ["d", "b"], kva = 150 }]
"""
    scenario = town(text, **{"time.step_minutes": 30, "controller.samples": 2})
    runs = [cosim.simulate(cosim.load_scenario(scenario, {"day": k}), "soft-open-points") for k in range(10)]
    held = held_from_first_step(World(scenario), [DayKey("test", day) for day in range(10)])
    assert held.tolist() == [run.summary["unsafe_steps"] == 0 for run in runs]
    assert 0 < held.sum() < 10
    assert not any(run.summary["own"]["unsafe_steps_after_reaction"] for run in runs)


def single_model(forced_kw, built):
    """All the days that are kept in one cone program, in MW, kV and ohms."""
    z, rating = np.array([0.5 + 1j, 0.3 + 0.4j, 0.9 + 0.9j]), np.array([45, 22, 30]) * 3**0.5 / 1000
    size, rows = cp.Variable(2, nonneg=True), []
    for kw in forced_kw:
        p, q, current, (given, taken, given_q, taken_q) = (
            *(cp.Variable(3) for _ in "pql"),
            cp.Variable((4, 2)),
        )
        into, into_q = cp.hstack([cp.sum(given), taken]), cp.hstack([cp.sum(given_q), taken_q])
        v = (
            4.16**2
            - 2 * (cp.multiply(z.real, p) + cp.multiply(z.imag, q))
            + cp.multiply(abs(z) ** 2, current)
        )
        ends = [cp.norm(cp.vstack(pair), axis=0) for pair in ((given, given_q), (taken, taken_q))]
        rows += [
            p - cp.multiply(z.real, current) + into == [0.15 + kw / 1000, 0.1, 0.1],
            q - cp.multiply(z.imag, current) + into_q == [0, 0.02, 0.02],
            *(p**2 + q**2 <= 4.16**2 * current, current <= rating**2, v >= (0.95 * 4.16) ** 2),
            given + taken + 0.02 * sum(ends) <= 0,
            *(end <= size for end in ends),
            *(cp.abs(x) <= 0.8 * size for x in (given_q, taken_q)),
        ]
    problem = cp.Problem(cp.Minimize(cp.sum(size)), [*rows, size <= 2 * np.array(built)])
    return 1000 * sum(built) + 200_000 * problem.solve(solver="CLARABEL")


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("model", "risk", "radius"), [("dro", 0.3, 1), ("stochastic", 0.3, 0), ("robust", 0, 0)]
)
def test_the_plan_equals_the_single_large_model(town, model, risk, radius):
    scenario = town(PLAN)
    world = World(scenario)
    surges = draw_surges(world, [DayKey("training", day) for day in range(10)])
    forced_kw, distances = surges.forced_kw[:, 0, 0], distances_kw(Defence(world, surges), surges)
    allowed = [
        lost
        for count in range(4)
        for lost in itertools.combinations(range(10), count)
        if transported(np.isin(range(10), lost) * 1.0, distances, radius) <= risk + 1e-9
    ]
    kept = min((np.delete(forced_kw, lost) for lost in allowed), key=max)  # the cost rises with the largest
    best = min(single_model(kept, built) for built in itertools.product((0, 1), repeat=2))
    summary = cosim.plan(scenario, 0, controller=model).summary
    assert summary["status"] == "optimal" and 1000 < best < np.inf
    assert summary["cost_usd"] == pytest.approx(best, abs=2 * 0.1 * 200)  # sizes go in steps of 0.1 kVA


def test_a_plan_is_tested_saved_and_run(town, tmp_path):
    result = cosim.plan(town(PLAN, **{"controller.samples": 100, "controller.risk": 0.1}), 40)
    summary = result.summary
    assert len(summary["tests"]) == 2 and summary["confidence"] is None
    assert summary["unprotected_confidence"] < 0.8 < summary["scenario_confidence"]
    folder = result.save(tmp_path / "plan")
    assert summary["first_step_days"] == 40 and summary["first_step_confidence_high"] < 0.9
    assert any("attack's first step" in text for text in summary["warnings"])
    report = (folder / "report.html").read_text("utf-8")
    assert "with no converter" in report and "first step counted" in report
    assert cosim.simulate(folder).summary["own"]["relaxations"] == 6


def test_a_plan_that_stops_early_is_within_its_gap_of_the_optimum(town):
    keys = {"controller.samples": 100, "controller.risk": 0.2}
    exact, rough = (cosim.plan(town(PLAN, **keys, **{"plan.gap": x}), 0).summary for x in (1e-6, 0.3))
    assert rough["worst_probability"] <= 0.2 + 1e-6 and 0 < rough["gap"] <= 0.3
    assert rough["cost_usd"] * (1 - rough["gap"]) <= exact["cost_usd"] <= rough["cost_usd"] + 40


def test_candidates_that_cannot_help_are_named(town):
    summary = cosim.plan(town(PLAN, **{"plan.ties": [["c", "d"]]}), 0).summary
    assert summary["status"] == "infeasible"
    assert "not enough" in summary["why"] and "rating line.ab" in summary["why"] and "evcsb" in summary["why"]


@pytest.mark.parametrize(
    ("buses", "message"),
    [
        (["671", "671"], "both its ends are at bus '671'"),
        (["671", "645"], "different phases"),
        (["671", "9"], "no bus"),
    ],
)
def test_bad_ends_are_refused(buses, message):
    for keys in (
        {"converter": [{"buses": buses, "kva": 9}]},
        {"plan": {"kind": "soft-open-points", "ties": [buses]}},
    ):
        with pytest.raises(cosim.InputError, match=message):
            (cosim.plan if "plan" in keys else cosim.simulate)(cosim.load_scenario("ieee13-attack", keys))


def test_the_cone_refuses_an_unbalanced_feeder():
    scenario = cosim.load_scenario("ieee13-attack", {"converter": [{"buses": ["633", "675"], "kva": 100}]})
    with pytest.raises(cosim.InputError, match="unbalanced"):
        cosim.simulate(scenario, "soft-open-points")
