"""A cut is a lower bound everywhere and tight where it was taken. The reported gap rests on that."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controllers.planning.big_m import solve_whole
from controllers.planning.decomposition import decompose
from controllers.planning.planner import Planner
from scenarios.schema.files import read_scenario
from scenarios.world import World

KEYS = {"time.hours": 14, "time.step_minutes": 60, "time.dispatch_minutes": 180, "controller.samples": 20}
KEYS |= {"plan.candidates": ["634", "611", "675"], "plan.max_kva": 400, "plan.gap": 1e-6}


@cache
def ready(name, kind):
    planner = Planner(
        World(read_scenario("ieee13-attack", KEYS | {"controller.name": name, "plan.kind": kind}))
    )
    planner.warm_up()
    return planner


def random_sizes(assets, rng):
    sizes = np.zeros(assets.size)
    for number in range(len(assets.period_hours)):
        share = rng.uniform(-1.0 * (assets.stream == 2), 1) * rng.integers(2, size=len(assets.most))
        sizes[assets.in_period(number)] = share * assets.most
    return sizes


@settings(max_examples=60)
@given(
    st.sampled_from([("dro", "pv"), ("dro", "stations"), ("robust", "stations"), ("stochastic", "pv")]),
    st.integers(0, 4),
    st.booleans(),
    st.booleans(),
    st.sampled_from([0.03, 1.0]),
    st.integers(0, 2**32),
)
@pytest.mark.slow
def test_a_cut_never_exceeds_the_cost_of_its_period(case, number, taps_given, in_order, step, seed):
    planner, rng = ready(*case), np.random.default_rng(seed)
    subproblem, penalty = planner.subproblems[number], planner.penalty
    subproblem.in_order = in_order
    here = random_sizes(planner.assets, rng)
    there = here + step * (random_sizes(planner.assets, rng) - here)
    free = subproblem.relaxed(here, penalty)[0].operation.settings
    block = subproblem.period.settings
    taps = [np.clip(free.round() + rng.integers(-1, 2, len(free)), block.lower, block.upper) for _ in "ab"]
    run, cut = subproblem.relaxed(here, penalty, taps[0] if taps_given else None)

    def bound(sizes, settings):
        return cut.floor + cut.by_size @ sizes[subproblem.period.own] + cut.by_setting @ settings

    assert bound(here, run.operation.settings) == pytest.approx(run.cost, rel=1e-5)
    other = subproblem.relaxed(there, penalty, taps[1] if taps_given else None)[0]
    assert bound(there, other.operation.settings) <= other.cost + 1e-6 * abs(other.cost)


@pytest.mark.slow
def test_the_bound_and_the_plan_enclose_the_optimum_of_the_whole_model():
    keys = KEYS | {"time.hours": 2, "time.dispatch_minutes": 60, "controller.samples": 5, "plan.gap": 1e-4}
    keys |= {"plan.capital_weight": 0.002, "controller.risk": 0.2, "plan.max_sites": 1}
    planner = Planner(World(read_scenario("ieee13-attack", keys)))
    start, parts = planner.warm_up(), (planner.assets, planner.subproblems, planner.solver)
    ours = decompose(*parts, start, planner.penalty, np.inf)
    whole = solve_whole(*parts, planner.penalty, np.inf)
    assert ours.design.capital_usd > 0
    assert ours.feasible and whole.feasible
    assert max(ours.gap, whole.gap) <= 1e-4
    assert ours.bound <= whole.cost + 1e-6 and whole.bound <= ours.cost + 1e-6
