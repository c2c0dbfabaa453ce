import numpy as np
import pytest

import cosim
from controllers.formulation.solver import Solver
from controllers.uncertainty.wasserstein import add_big_m
from feeders.errors import InputError
from feeders.model.limits import broken, excess
from validation.violations import imbalance_pu

CIRCUIT = """
New Circuit.tiny bus1=source basekv=4.16 mvasc3=1e5 mvasc1=1e5
New Transformer.reg phases=3 buses=[source head] kvs=[4.16 4.16] kvas=[5000 5000] xhl=0.01 %loadloss=0.01
New RegControl.reg transformer=reg winding=2 vreg=120 ptratio=20
New Line.only bus1=head bus2=end r1=0.5 x1=1 r0=1 x0=2 c1=0 c0=0 length=1
New Load.all bus1=end kv=4.16 kw=700 kvar=350 model=2
New Load.one bus1=end.1 phases=1 kv=2.4 kw=60 kvar=20
New Capacitor.bank bus1=end kv=4.16 kvar=300
Set VoltageBases=[4.16]
CalcVoltageBases
"""
SCENARIO = """
feeder = "tiny.dss"
pv = [{ name = "pv", bus = "end.1", kva = 60 }]
station = [{ name = "evcs", bus = "end", poles = [{ count = 20, kw = 8 }] }]
attack = [{ kind = "on", share = 0.5 }]
"""


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tiny")
    (folder / "tiny.dss").write_text(CIRCUIT)
    (folder / "tiny.toml").write_text(SCENARIO)
    return folder / "tiny.toml"


@pytest.mark.parametrize("name", ["deterministic", "dro"])
@pytest.mark.parametrize("hour", [3, 20])
def test_the_dispatch_is_the_best_of_an_exhaustive_search_on_the_nonlinear_flow(dispatch, tiny, name, hour):
    solved = dispatch(hour, tiny, name=name, radius_kw=0, samples=4)
    context, options = solved.problem.context, solved.problem.context.options
    outlook = context.outlook(60 * hour, threat=name == "dro")
    cases = np.concatenate(
        [[outlook.mean_kva], outlook.forecast_kva, *outlook.samples_kva[: 4 * (name == "dro")]]
    )

    def costs(positions, kvars):
        demand = np.repeat(cases[None], len(kvars), axis=0)
        demand[..., context.ports("pv")[0]] -= 1j * np.asarray(kvars)[:, None]
        flow = context.power_flow(demand.reshape(-1, cases.shape[1]), positions)
        unsafe = broken(context.limits, excess(context.limits, flow)).reshape(len(kvars), -1).any(axis=1)
        usd = options.energy_usd_per_kwh * flow.substation_kw
        usd += options.imbalance_usd_per_pu_hour * imbalance_pu(context.limits, flow.voltage_pu)
        moves = np.abs(np.subtract(positions, context.network.initial_positions)).sum()
        return np.where(unsafe, np.inf, usd[:: len(cases)] + options.move_usd * moves)

    most_kvar = context.inverters.var_limit_kvar[0]
    every = [context.positions({"reg": tap}, {"bank": on}) for tap in range(-16, 17) for on in (0, 1)]
    best = {positions: costs(positions, np.linspace(-most_kvar, most_kvar, 49)).min() for positions in every}
    assert solved.decision.positions == min(best, key=best.get)
    assert solved.decision.positions != context.network.initial_positions
    # A cent is a fifth of one tap's move. Losses are curved in the vars, which the linear model does not see.
    assert costs(solved.decision.positions, solved.decision["kvar"])[0] <= min(best.values()) + 0.01


def test_the_closed_form_dispatch_costs_what_the_big_m_program_does(dispatch, tiny):
    problem = dispatch(20, tiny, name="dro", radius_kw=2, samples=6, risk=0.25).problem
    rows = problem.limits
    problem.cheapest(rows.headroom - rows.tiers[-1].margin)
    program, x = problem.program()
    problem.add_costs(program, x)
    unconstrained = program.solve().objective

    for row, spare in enumerate(rows.headroom[:, None] - rows.exposure.samples):
        add_big_m(program, spare - rows.slopes[row] @ x, 0.25, 2, rows.exposure.norm[row], 100)
    assert program.solve().objective == pytest.approx(problem.outcome.objective, rel=2e-6)
    assert unconstrained < problem.outcome.objective - 1


@pytest.mark.parametrize("scenario", ["ieee13-attack", "ieee37-attack"])
@pytest.mark.parametrize("hour", [12, 20])
def test_highs_and_cbc_agree_on_the_objective(dispatch, scenario, hour):
    highs, cbc = (dispatch(hour, scenario, solver=solver).problem.outcome for solver in ("highs", "cbc"))
    assert highs.status == cbc.status == "optimal"
    assert highs.objective == pytest.approx(cbc.objective, rel=2e-6)


def test_generating_rows_finds_the_optimum_of_all_rows(dispatch):
    problem = dispatch(20, "ieee37-attack").problem
    generated = problem.outcome.objective
    assert problem.written.mean() < 0.5
    problem.written[:] = True
    problem.cheapest(problem.limits.headroom - problem.limits.tiers[-1].margin)
    assert problem.outcome.objective == pytest.approx(generated, rel=2e-6)


@pytest.mark.parametrize("linear_model", ["jacobian", "fixed-point"])
@pytest.mark.parametrize("scenario", ["ieee13-attack", "ieee37-attack"])
def test_the_forecast_holds_on_the_nonlinear_flow_with_little_to_spare(dispatch, scenario, linear_model):
    solved = dispatch(20, scenario, name="deterministic", linear_model=linear_model)
    context = solved.problem.context
    demand = solved.decision.applied(context.outlook(1200, threat=False).forecast_kva)
    voltage = context.power_flow(demand, solved.decision.positions).voltage_pu[:, context.limits.terminals]
    assert not solved.setpoints.degraded
    assert 0.95 - 1e-5 <= voltage.min() < 0.95 + 0.00625  # saving energy runs it within a tap of the limit


def test_pv_is_curtailed_only_as_far_as_a_rating_needs(dispatch, tiny):
    sunny = {"solar.profile": "clear", "load.peak": 0.05, "pv.0.kva": 300, "attack": []}
    free = dispatch(12, tiny, sunny, name="deterministic")
    assert free.decision["curtailed share"] == pytest.approx(0)
    context = free.problem.context
    forecast = context.outlook(720, threat=False).forecast_kva
    rating_a = -0.9 * forecast.real[:, context.ports("pv")].min() / 2.4 / 1.05 - 5

    solved = dispatch(12, tiny, sunny | {"limits.ratings_a": {"only": rating_a}}, name="deterministic")
    flow = context.power_flow(solved.decision.applied(forecast), solved.decision.positions)
    assert not solved.setpoints.degraded
    assert 0.01 < solved.decision["curtailed share"][0] < 0.2
    assert 0.95 < flow.current_a[:, solved.problem.context.limits.conductors].max() / rating_a <= 1


@pytest.mark.parametrize("solver", ["highs", "cbc"])
@pytest.mark.parametrize(
    "overrides",
    [
        {"pv": []},
        {"station": [], "attack": []},
        {"controller.fixed_settings": ["reg1", "reg2", "reg3", "cap1", "cap2"]},
        {"controller.fixed_settings": ["reg1", "reg2", "reg3", "cap1", "cap2"], "pv": []},
        {"load.peak": 0},
        {"controller.samples": 1},
        {"time.step_minutes": 15, "time.dispatch_minutes": 15, "time.hours": 0.5},
        {"time.step_minutes": 2, "time.dispatch_minutes": 90},
    ],
    ids=str,
)
def test_sparse_scenarios_run_safely_and_in_silence(overrides, solver, capfd):
    scenario = cosim.load_scenario(
        "ieee13-attack", {"time.hours": 2, "controller.solver": solver} | overrides
    )
    summary = cosim.simulate(scenario).summary
    assert (summary["dispatches"], summary["degraded_dispatches"], summary["clipped_setpoints"]) == (2, 0, 0)
    assert (summary["converged_steps"], summary["voltage_violation_steps"]) == (summary["steps"], 0)
    assert capfd.readouterr().out == ""


def test_fixed_settings_are_left_to_their_own_controls(dispatch, optimiser):
    setpoints = dispatch(20, fixed_settings=["reg2", "cap1"]).setpoints
    assert (set(setpoints.taps), set(setpoints.capacitors)) == ({"reg1", "reg3"}, {"cap2"})
    with pytest.raises(InputError, match="no 'reg9'"):
        optimiser(fixed_settings=["reg9"])


def test_droop_is_centred_on_the_dispatched_voltages(dispatch):
    solved = dispatch(20)
    context = solved.problem.context
    demand = solved.decision.applied(context.outlook(1200).mean_kva)
    voltage = context.power_flow(demand, solved.decision.positions).voltage_pu[0, context.inverters.terminals]
    assert solved.setpoints.droop["pv671"].centre_pu == pytest.approx(voltage, abs=1e-4)
    assert dispatch(20, droop=False).setpoints.droop == {}


def test_a_schedule_follows_the_measured_levels(optimiser):
    light, heavy = (
        optimiser(overrides={"time.hours": 2}).schedule(np.array([1500.0, level_kw]))
        for level_kw in (1500, 3000)
    )
    assert light[0].taps == heavy[0].taps
    assert sum(heavy[1].taps.values()) > sum(light[1].taps.values())


def test_with_no_solution_in_time_the_last_setpoints_hold(optimiser, monkeypatch):
    controller = optimiser()
    controller.plan(0, controller.context.network.initial_positions)
    last = controller.last
    monkeypatch.setattr(controller.context, "solver", Solver("highs", 1e-9))
    setpoints = controller.plan(1200, last.decision.positions)
    assert setpoints == cosim.Setpoints(degraded=setpoints.degraded)
    assert "the last setpoints hold" in setpoints.degraded and "time-limit" in setpoints.degraded
    assert controller.last is last


def test_a_forecast_that_does_not_converge_is_a_degraded_dispatch(optimiser):
    controller = optimiser(overrides={"pv.0.kva": 1e6, "solar.profile": "clear"})
    setpoints = controller.plan(720, controller.context.network.initial_positions)
    assert "the last setpoints hold" in setpoints.degraded and "converge" in setpoints.degraded
    assert not setpoints.taps


def test_a_day_with_no_dispatch_is_the_feeder_under_its_own_controls():
    scenario = cosim.load_scenario("ieee13-attack", {"time.hours": 3, "controller.time_limit_seconds": 1e-9})
    starved, alone = cosim.simulate(scenario), cosim.simulate(scenario, "none")
    assert starved.summary["degraded_dispatches"] == 3
    assert starved.voltages.equals(alone.voltages)
