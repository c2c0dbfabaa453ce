import itertools
import pickle
import shutil

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize, sparse

from controllers.formulation.solver import Matrices, Solver, solve, solver_version
from controllers.formulation.solver.external import _pyomo_solver
from feeders.errors import InputError

OTHERS = [
    pytest.param(name, marks=pytest.mark.skipif(not shutil.which(program), reason=f"{name} is not installed"))
    for name, program in (("glpk", "glpsol"), ("scip", "scip"))
]
each = pytest.mark.parametrize("solver", ["highs", "cbc", *OTHERS])


def one_variable(domain=pyo.Reals, bounds=(0, 10)):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(within=domain, bounds=bounds)
    model.rows = pyo.ConstraintList()
    model.goal = pyo.Objective(expr=model.x + 5)
    return model


def market_split(exact):
    """Cornuéjols and Dawande's problem: any choice is feasible with slack, and none is proven best soon."""
    weights, model = np.random.default_rng(0).integers(0, 100, (6, 50)).tolist(), pyo.ConcreteModel()
    model.x = pyo.Var(range(50), within=pyo.Binary)
    model.slack = pyo.Var(range(6), [-1, 1], bounds=(0, 0 if exact else None))
    model.rows = pyo.ConstraintList()
    for k, row in enumerate(weights):
        chosen = sum(weight * model.x[j] for j, weight in enumerate(row))
        model.rows.add(chosen + model.slack[k, 1] - model.slack[k, -1] == sum(row) // 2)
    model.goal = pyo.Objective(expr=sum(model.slack.values()))
    return model


@each
def test_a_knapsack_matches_enumeration_and_prints_nothing(solver, capfd):
    worth, weight = [10, 13, 7, 8, 2, 11], [5, 7, 4, 4, 1, 6]
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(6), within=pyo.Binary)
    model.fits = pyo.Constraint(expr=sum(w * model.x[k] for k, w in enumerate(weight)) <= 13)
    model.goal = pyo.Objective(expr=3 + sum(w * model.x[k] for k, w in enumerate(worth)), sense=pyo.maximize)
    best = max(np.dot(x, worth) for x in itertools.product((0, 1), repeat=6) if np.dot(x, weight) <= 13)

    outcome = solve(model, solver)
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(3 + best))
    assert pyo.value(model.goal) == pytest.approx(3 + best)
    assert outcome.gap == pytest.approx(0, abs=1e-6)
    assert capfd.readouterr() == ("", "")


@each
@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_an_infeasible_second_solve_says_so_and_loads_nothing(solver, domain, capfd):
    model = one_variable(domain)
    model.rows.add(model.x >= 3)
    assert solve(model, solver).objective == pytest.approx(8)
    model.rows.add(model.x <= 2)
    outcome = solve(model, solver)
    assert (outcome.status, outcome.found, outcome.gap, model.x.value) == ("infeasible", False, None, 3)
    assert capfd.readouterr() == ("", "")


@each
def test_a_problem_with_only_fractional_solutions_is_infeasible(solver):
    model = one_variable(pyo.Integers)
    model.rows.add((0.2, model.x, 0.8))
    assert (solve(model, solver).status, model.x.value) == ("infeasible", None)


@each
@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_an_unbounded_problem_is_not_called_infeasible(solver, domain):
    model = one_variable(domain, (None, None))
    model.y = pyo.Var(bounds=(0, 1))
    model.rows.add(model.x + model.y <= 4)
    outcome = solve(model, solver)
    assert (outcome.status, outcome.found) == ("unbounded", False)


@each
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_time_limit_gives_the_best_so_far_with_its_gap(solver, sense, capfd):
    model = market_split(exact=False)
    model.goal.expr, model.goal.sense = int(sense) * (model.goal.expr + 7), sense
    outcome = solve(model, solver, time_limit_seconds=0.5)
    assert outcome.status == "time-limit"
    if solver == "cbc" and not outcome.found:  # CBC can lose it, and then offers a fractional solution
        assert all(x.value is None for x in model.x.values())
        return
    assert outcome.objective == pytest.approx(pyo.value(model.goal))
    assert outcome.gap == pytest.approx(1 - 7 / abs(outcome.objective))  # the relaxation proves only the 7
    assert all(x.value in (0, 1) for x in model.x.values())
    assert capfd.readouterr() == ("", "")


def test_a_fractional_solution_is_never_passed_off_as_the_best_so_far(monkeypatch):
    cbc, model = _pyomo_solver("cbc"), market_split(exact=False)
    real = cbc.solve

    def by_processor_time(*arguments, options, **others):  # under which CBC 2.10 always offers one
        return real(*arguments, options=options | {"timeMode": "cpu"}, **others)

    monkeypatch.setattr(cbc, "solve", by_processor_time)
    outcome = solve(model, "cbc", time_limit_seconds=0.2)
    assert {x.value for x in model.x.values()} <= ({0, 1} if outcome.found else {None})


@each
def test_a_time_limit_with_no_solution_loads_nothing(solver, capfd):
    model = market_split(exact=True)
    outcome = solve(model, solver, time_limit_seconds=0.2)
    assert (outcome.status, outcome.found) == ("time-limit", False)
    assert all(x.value is None for x in model.x.values())
    assert capfd.readouterr() == ("", "")


@each
def test_a_model_with_no_rows_or_no_variables_is_solved(solver, capfd):
    model = one_variable(bounds=(2, 3))
    assert (solve(model, solver).objective, model.x.value) == (7, 2)
    empty = pyo.ConcreteModel()
    empty.goal = pyo.Objective(expr=4)
    assert solve(empty, solver).objective == 4
    assert capfd.readouterr() == ("", "")


@each
def test_a_variable_that_cancels_out_needs_no_value(solver, capfd):
    model = one_variable(bounds=(2, 3))
    model.y = pyo.Var(within=pyo.Integers, bounds=(0, 1))
    model.goal.expr = model.goal.expr + model.y - model.y
    assert solve(model, solver).objective == 7
    assert capfd.readouterr() == ("", "")


@each
def test_fixed_variables_count_as_constants(solver):
    model = one_variable()
    model.y = pyo.Var()
    model.y.fix(4)
    model.rows.add(model.x >= model.y)
    assert solve(model, solver).objective == pytest.approx(9)
    model.rows.add(model.y <= 1)
    assert solve(model, solver).status == "infeasible"


@each
def test_a_model_with_no_objective_gets_any_feasible_point(solver, capfd):
    model = one_variable()
    model.goal.deactivate()
    model.rows.add((3, model.x, 4))
    assert solve(model, solver).objective == 0
    assert 3 <= model.x.value <= 4
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("solver", ["highs", "cbc", OTHERS[0]])  # SCIP solves it
def test_a_nonlinear_model_is_refused(solver):
    model = one_variable()
    model.rows.add(model.x**2 >= 4)
    with pytest.raises(InputError, match="linear"):
        solve(model, solver)


def test_an_unknown_solver_is_refused_without_noise(capfd):
    with pytest.raises(InputError, match="'hihgs' is not installed"):
        solve(one_variable(), "hihgs")
    with pytest.raises(InputError, match="'hihgs' is not installed"):
        solver_version("hihgs")
    assert capfd.readouterr() == ("", "")


@each
def test_the_version_is_known_in_any_letter_case(solver):
    assert solver_version(solver.upper()).partition(".")[0].isdigit()


def matrices_of(costs, lower, upper):
    return Matrices(*np.array([costs, lower, upper], float), np.zeros(len(costs), bool))


def append_rows(given, block, least, most):
    given.rows.append(sparse.csr_array(np.array(block, float)))
    given.row_lower, given.row_upper = np.append(given.row_lower, least), np.append(given.row_upper, most)


@each
def test_a_session_follows_every_kind_of_change(solver):
    draw, door = np.random.default_rng(1), pickle.loads(pickle.dumps(Solver(solver, 10)))
    session, given = door.session(), matrices_of([1, -1], [0, 0], [4, 4])
    for turn in range(8):
        new = {"costs": draw.normal(), "lower": -2.0, "upper": 3.0, "integer": False}
        for name, value in new.items():
            setattr(given, name, np.append(getattr(given, name), value))
        count = len(given.costs)
        append_rows(given, draw.normal(size=(2, count)), [-np.inf, -1], [1, 2])
        given.costs[turn], given.upper[turn], given.offset = draw.normal(), 2, float(turn)
        given.row_upper[turn] += 0.5
        given.integer[:2] = whole = turn % 3 == 1
        answer = session.solve(given, start=np.zeros(count), duals=not whole and solver != "scip")
        dense = np.vstack([np.pad(x.toarray(), ((0, 0), (0, count - x.shape[1]))) for x in given.rows])
        rows, bounds = (dense, given.row_lower, given.row_upper), (given.lower, given.upper)
        best = optimize.milp(given.costs, integrality=given.integer, bounds=bounds, constraints=rows)
        assert answer.outcome.objective == pytest.approx(best.fun + turn, abs=1e-5)
        assert given.costs @ answer.values == pytest.approx(best.fun, abs=1e-5)
        if answer.row_duals is not None:  # strong duality, with each price on the bound that its sign names
            prices = np.append(answer.row_duals, answer.reduced_costs).round(9)
            at = np.where(prices > 0, np.append(rows[1], bounds[0]), np.append(rows[2], bounds[1]))
            assert prices @ at == pytest.approx(best.fun, abs=1e-5)
    assert door.seconds > 0


@each
def test_a_column_in_no_row_has_a_value_and_a_row_of_nothing_is_judged(solver):
    session, given = Solver(solver).session(), matrices_of([0, 1], [2, 1], [3, 5])
    append_rows(given, [[0, 0]], -np.inf, 1)
    idle, paid = session.solve(given).values
    assert 2 <= idle <= 3 and paid == 1
    given.row_upper[0] = -1
    answer = session.solve(given)
    assert (answer.outcome.status, answer.values) == ("infeasible", None)


@each
@pytest.mark.parametrize("shift", [0, -1200])
def test_a_loose_gap_gives_a_true_bound(solver, shift):
    draw = np.random.default_rng(2)
    weights, costs = draw.integers(10, 100, (8, 40)), draw.integers(10, 100, 40)
    given = matrices_of(costs, np.zeros(40), np.ones(40))
    given.integer[:], given.offset = True, shift
    append_rows(given, weights, weights.sum(axis=1) // 2, np.full(8, np.inf))
    outcome = Solver(solver).session().solve(given, gap=0.1).outcome
    assert outcome.status == "optimal"
    assert outcome.bound <= 589 + shift <= outcome.objective + 1e-6  # the optimum, by HiGHS and CBC at no gap
    assert outcome.gap <= 0.1 / 0.9 + 1e-9


def test_each_solve_of_a_session_has_the_whole_limit():
    draw, given = np.random.default_rng(0), matrices_of(np.zeros(60), np.zeros(60), np.ones(60))
    append_rows(given, draw.random((60, 60)), np.full(60, -np.inf), np.full(60, 5))
    door = Solver("highs", 0.25)
    session = door.session()
    while door.seconds < 0.6:
        given.costs = -draw.random(60)
        outcome = session.solve(given).outcome
        assert outcome.status == "optimal" or outcome.seconds >= 0.25
    given.costs = -draw.random(60)
    assert session.solve(given, seconds=0).outcome.status == "time-limit"


@pytest.mark.parametrize("solver", OTHERS[1:])
def test_a_solver_that_gives_no_duals_is_refused_by_name(solver):
    given = matrices_of([1], [0], [9])
    append_rows(given, [[2]], 3, np.inf)
    with pytest.raises(InputError, match="'scip' gives no duals"):
        Solver(solver).session().solve(given, duals=True)
