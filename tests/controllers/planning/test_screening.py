"""The path of a large feeder, forced on small ones, against the same problem with every limit as a row."""

import time
from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from controllers.formulation.limits import TRUSTED
from controllers.planning import candidates, screening
from controllers.planning.decomposition import decompose
from controllers.planning.planner import Planner
from scenarios.schema.files import read_scenario
from scenarios.world import World

KEYS = {"time.hours": 1, "time.step_minutes": 30, "controller.samples": 8, "plan.gap": 1e-4}
KEYS |= {"plan.candidates": ["634", "611", "675"], "plan.capital_weight": 0.0005, "plan.max_sites": 1}
SPUR = "New Line.bc bus1=b bus2=c r1=0.01 x1=0.01 r0=0.01 x0=0.01\nNew Load.c bus1=c kv=4.16 kw=200 pf=1"


def made(monkeypatch, screened, **keys):
    monkeypatch.setattr(candidates, "LARGE_FROM", 0 if screened else np.inf)
    return Planner(World(read_scenario("ieee13-attack", KEYS | keys)))


@pytest.mark.parametrize(("name", "kind"), [("dro", "pv"), ("robust", "stations")])
def test_screening_gives_the_same_optimum(monkeypatch, name, kind):
    keys = {
        "controller.name": name,
        "plan.kind": kind,
        "plan.poles": 10,
        "plan.max_kva": 40,
        "plan.max_storage_kw": 0,
    }
    whole, screened, blind = (made(monkeypatch, x, **keys) for x in (False, True, True))
    # This one learns of a limit only once a plan has passed it.
    blind.screen.likely = lambda _: (np.empty(0, np.intp), False)
    # Slopes taken at other points would make another problem.
    nothing, operations = whole.warm_up(), [period.anchored[1] for period in whole.periods]
    monkeypatch.setattr("controllers.planning.planner._NEW_SLOPES", 0)
    monkeypatch.setattr(Planner, "warm_up", lambda self: (self._linearise(nothing, operations), nothing)[1])
    for planner in (whole, screened, blind):
        planner.screen.set_aside = np.empty(0, np.intp)
        planner.solve()
    assert whole.solution.design.capital_usd > 0
    for planner in (screened, blind):
        assert (planner.status, planner.shortfalls()) == (whole.status, []) == ("optimal", [])
        assert 0 < planner.watched < 0.7 * whole.watched
        assert planner.solution.cost == pytest.approx(whole.solution.cost, rel=2e-4)


@pytest.mark.parametrize("name", ["dro", "robust", "stochastic", "gaussian", "deterministic"])
def test_the_screen_finds_every_limit_that_is_passed_and_by_how_much(monkeypatch, name):
    monkeypatch.setattr(screening, "_BLOCK", 16)
    keys = {"controller.name": name, "plan.kind": "stations", "time.hours": 12, "time.dispatch_minutes": 720}
    keys |= {"time.step_minutes": 60, "limits.v_min_pu": 0.99, "limits.ratings_a": {"650632": 250}}
    whole, screened = (made(monkeypatch, x, **keys) for x in (False, True))
    sizes = np.random.default_rng(1).uniform(0, 0.5, whole.assets.size) * whole.assets.most
    for planner in (whole, screened):
        planner._linearise(sizes, [period.idle() for period in planner.periods])
    [period], [subproblem] = whole.periods, whole.subproblems
    expected, found = np.zeros((2, len(period.eased), period.steps))
    np.maximum.at(expected, period.limit, subproblem.excess(*period.anchored)[: len(period.limit)])
    for limits, excess in screened.screen.passed(screened.subproblems[0], np.arange(len(found))):
        found[limits] = excess.clip(0)
    assert 5 < found.any(axis=1).sum() < len(found) / 2
    assert found == pytest.approx(expected, abs=2e-4)


def test_an_overload_that_nothing_can_move_is_reported_and_costs_nothing(monkeypatch, planned):
    monkeypatch.setattr(candidates, "LARGE_FROM", 0)
    planner = planned({"plan.candidates": ["b"], "limits.ratings_a": {"bc": 20}}, extra=SPUR)
    assert (planner.status, planner.of_watched[0]) == ("infeasible", "optimal")
    assert planner.solution.design.capital_usd == 0
    assert {planner.world.limits.names[x[0]] for x in planner.shortfalls()} == {
        f"rating line.bc.{k}" for k in "123"
    }
    amps = 200 / (np.sqrt(3) * 4.16 * planner.periods[0].voltage_pu[0, -1])
    assert planner.shortfalls()[0][-1] == pytest.approx(100 * (amps / 20 - 1) * np.cos(np.pi / 16), abs=0.1)


@pytest.mark.parametrize("screened", [False, True])
def test_a_plan_that_is_out_of_time_has_whole_taps_and_owns_up_to_its_shortfalls(monkeypatch, screened):
    planner = made(monkeypatch, screened, **{"plan.time_limit_seconds": 1e-6})
    planner.solve()
    assert (planner.status, planner.rounds) == ("time-limit", 0)
    reference, sizes = made(monkeypatch, False), planner.solution.design.sizes
    operations = [run.operation for run in planner.solution.runs]
    assert all(x.settings == pytest.approx(x.settings.round()) for x in operations)
    reference._linearise(sizes, operations)
    worst = max(
        x.judge(sizes, y, 0).excess.max() for x, y in zip(reference.subproblems, operations, strict=True)
    )
    owned = max((x[-1] for x in planner.shortfalls()), default=0.0) + planner.eaten_percent
    assert worst <= owned + 5 * TRUSTED


@pytest.mark.parametrize("screened", [False, True])
def test_a_wild_first_try_gives_way_to_the_warm_up(monkeypatch, screened):
    def wild(self, start, progress):
        self.status, self.is_late = "time-limit", True
        lowest = [replace(x.idle(), settings=x.settings.lower) for x in self.periods]
        return self.assets.design(start + 500), self._anchored(start + 500, lowest)

    monkeypatch.setattr(Planner, "_plan", wild)
    planner = made(monkeypatch, screened, **{"plan.capital_weight": 100, "controller.name": "deterministic"})
    planner.solve()
    assert (planner.status, planner.fell_back, planner.gap) == ("time-limit", "sizes", np.inf)
    assert planner.solution.design.capital_usd == 0
    assert max((x[-1] for x in planner.shortfalls()), default=0) < 0.5  # the lowest taps are 10 % down


@pytest.mark.parametrize("kind", ["pv", "stations"])
def test_a_plan_is_whole_wherever_the_clock_cuts_it_off(monkeypatch, kind):
    keys = {"plan.kind": kind, "plan.poles": 10, "plan.max_poles": 6, "plan.max_sites": 2, "plan.gap": 0.01}
    keys |= {"limits.v_min_pu": 1.02, "limits.v_max_pu": 1.03, "time.step_minutes": 60}
    for ticks in (22, 28, 34, 40):
        monkeypatch.setattr(time, "monotonic", count().__next__)
        planner = made(monkeypatch, True, **keys, **{"plan.time_limit_seconds": ticks})
        planner.solve()
        assert planner.is_late
        assert planner.shortfalls()
        assert planner.solution.design.sizes[planner.assets.poles].sum() == 10 * (kind == "stations")
        for run in planner.solution.runs:
            assert run.operation.settings == pytest.approx(run.operation.settings.round())


def test_a_search_that_is_cut_off_is_no_worse_than_its_start(monkeypatch):
    planner = made(monkeypatch, False, **{"plan.max_kva": 2000})
    parts = planner.assets, planner.subproblems, planner.solver
    start = decompose(*parts, planner.warm_up(), planner.penalty, np.inf)
    cut_off = decompose(*parts, start.design.sizes, planner.penalty, -np.inf)
    assert start.design.capital_usd > 0
    assert cut_off.cost <= start.cost + 1e-4 * abs(start.cost)
