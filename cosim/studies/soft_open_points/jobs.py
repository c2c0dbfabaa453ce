"""The study's jobs. Drawing days takes most of its time, so the jobs of one process share them."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

import cosim
from controllers.operation.soft_open_points.defence import Defence
from cosim.ensemble.campaign import Machines
from cosim.jobs.plans.soft_open_points import (
    TrainingCases,
    first_step_figures,
    share_figures,
    solve,
    training_keys,
    with_candidates,
)
from cosim.results.result import Result
from cosim.studies.judge import Figure
from cosim.studies.soft_open_points.bootstrap import Bootstrap
from cosim.studies.soft_open_points.intervals import confidence, over_sets
from feeders.model.limits import broken, excess
from feeders.model.ports import Floats
from scenarios.attacks.station_surges import Surges, draw_surges
from scenarios.days.day import draw_day
from scenarios.days.key import DayKey
from scenarios.schema.plan_table import PlanTable
from scenarios.schema.scenario import Scenario
from scenarios.world import World

_OF_A_SET = ("status", "gap", "cost_usd", "built", "days_given_up", "planning_seconds")
_NOT_OF_THE_DAYS = {"plan.risk_model": "dro", "controller.risk": 0.05, "controller.radius_kw": 0}
_NOT_OF_THE_PLAN = {"plan.test_days": 1, "plan.tests": 1}
_TEST_DAYS_AT_ONCE = 300
"""Tests whose sizes are multiples of this share their drawn days."""


def planned(
    scenario: Scenario,
    sets: int = 1,
    more_a: float = 0.0,
    pooled: float = 1.0,
    load_error: float = 0.0,
    first_step: bool = False,
) -> Result:
    """The summary of the first training set's plan, with the cost and the confidence over all `sets`.

    `pooled` trains one plan on so many times the samples. Only the test days get `load_error`.
    """
    scenario, first = with_more_headroom(scenario, more_a), scenario.controller.training_set
    table = _table(scenario)
    problems = [scenario.with_controller(training_set=first + k) for k in range(sets)]
    results = [_plan(x, pooled) for x in problems]
    rows = [
        {key: x.summary[key] for key in _OF_A_SET} | {"sites": len(x.summary["decisions"])} for x in results
    ]
    summary = {**results[0].summary, "sets": rows, "headroom_change_a": more_a}
    summary["warnings"] = list(dict.fromkeys(text for x in results for text in x.summary["warnings"]))
    summary["status"] = max((x["status"] for x in rows), key=("optimal", "feasible", "infeasible").index)
    summary |= _with_interval("cost_usd", over_sets(np.array([x["cost_usd"] for x in rows])), sets > 1)

    summary |= first_step_figures(
        results[0].scenario, min(table.test_days, table.first_step_days) * first_step
    )
    return _tested(summary, scenario, [_sizes_kva(scenario, x) for x in results], load_error)


def bootstrapped(scenario: Scenario, scenarios: int, pooled: float) -> Result:
    """Sizes between the stochastic plan's and the robust plan's, for dro on so many `scenarios`.

    Each scenario gives each station one of the days of `pooled` training sets.
    """
    bootstrap, days = _bootstrap(scenario.model_dump_json(), pooled)
    rng = np.random.default_rng(scenario.seed)
    radius_kw = float(scenario.controller.radius_in_kw("A plan of soft open points"))
    found = bootstrap.size(rng.integers(days, size=(scenarios, len(scenario.station))), radius_kw)
    summary = {
        "samples": scenarios,
        "given_up_share": found.given_up_share,
        "distance_moved_kw": found.move_kw,
        "sizes_kva": found.kva.tolist(),
        "sets": [{}],
        "warnings": [],
    }
    return _tested(summary, scenario, [found.kva])


def _tested(
    summary: dict[str, Any], scenario: Scenario, plans: list[Floats], load_error: float = 0.0
) -> Result:
    """Adds how many test days each of these sizes holds, to its row in `sets`, and the figures over all."""
    defence, loose = _test_cases(_days_of(scenario), load_error), 0
    rows, table = summary["sets"], _table(scenario)
    for row, kva in zip(rows, plans, strict=True):
        held = defence.with_converters(kva)[0]
        row |= share_figures("scenario_confidence", int(held.sum()), defence.days)
        row["test_shares"], loose = held.reshape(table.tests, -1).mean(axis=1).tolist(), loose + defence.loose
    shares = np.array([row["test_shares"] for row in rows])
    summary |= _with_interval("scenario_confidence", confidence(shares.mean(axis=1), defence.days))
    summary |= {
        "days": defence.days,
        "lowest_test_confidence": float(shares.min()),
        "unprotected_confidence": float(defence.with_nothing().mean()),
        "loose_cases": loose,
        "tests": [
            {"test": k, "scenario_confidence": x} for k, x in enumerate(shares.mean(axis=0).tolist(), 1)
        ],
    }
    if loose:
        summary["warnings"].append("In some test cases the relaxation was not tight. They count as not held.")
    return Result(summary, scenario, {}, {})


def undefended(scenario: Scenario, more_a: float = 0.0) -> Result:
    """On the days of the first test: what the attacks break, and how many days switches alone hold."""
    scenario = with_more_headroom(scenario, more_a)
    world = World(with_switches(scenario))
    defence, overloading, sagging = Defence(world, draw_surges(world, _test_keys(scenario)[0])), set(), set()
    for trouble in defence.troubles:
        flow, limits = defence.context.power_flow(trouble.demand_kva), defence.context.limits
        broke, nodes = broken(limits, excess(limits, flow)), len(limits.terminals)
        sagging |= {trouble.station} if broke[:, :nodes].any() else set()
        overloading |= {trouble.station} if broke[:, 2 * nodes :].any() else set()
    summary = {
        "days": defence.days,
        "stations_that_overload": len(overloading),
        "stations_that_sag": len(sagging),
        **share_figures("unprotected_confidence", int(defence.with_nothing().sum()), defence.days),
        **share_figures("switches_confidence", int(defence.with_switches().sum()), defence.days),
        "warnings": world.warnings,
    }
    return Result(summary, scenario, {}, {})


def one_attack(scenario: Scenario, station: str) -> Result:
    """The scenario's attack, moved to `station`, in OpenDSS: undefended, and under each defence."""
    moved = {"attack.0.stations": [station], "time.hours": 22}
    result = cosim.simulate(cosim.load_scenario(scenario, moved), "none")
    defended = {
        "converters": _plan(scenario, 1.0).scenario,
        "switches": with_switches(scenario),
    }
    for name, item in defended.items():
        run = cosim.simulate(cosim.load_scenario(item, moved)).summary
        result.summary[name] = run["own"] | {"max_loading_percent": run["max_loading_percent"]}
    return result


def with_switches(scenario: Scenario) -> Scenario:
    """A switch on every line and on each candidate tie, in place of the converters."""
    switches = [{"line": "*"}, *({"buses": list(tie), "rating_a": 100} for tie in _table(scenario).ties)]
    return cosim.load_scenario(scenario, {"switch": switches, "controller.name": "reconfiguration"})


def with_more_headroom(scenario: Scenario, more_a: float) -> Scenario:
    """Moves each rating that the scenario sets."""
    ratings = {name: amps + more_a for name, amps in scenario.limits.ratings_a.items()}
    return cosim.load_scenario(scenario, {"limits.ratings_a": ratings}) if more_a else scenario


def _table(scenario: Scenario) -> PlanTable:
    assert scenario.plan is not None
    return scenario.plan


def _with_interval(key: str, figure: Figure, has_one: bool = True) -> dict[str, Any]:
    return {key: figure.value} | ({f"{key}_low": figure.low, f"{key}_high": figure.high} if has_one else {})


def _days_of(scenario: Scenario) -> str:
    """The same text for all problems that meet the same cases."""
    return cosim.load_scenario(scenario, _NOT_OF_THE_DAYS).model_dump_json()


def _training_of(scenario: Scenario) -> str:
    return cosim.load_scenario(scenario, _NOT_OF_THE_DAYS | _NOT_OF_THE_PLAN).model_dump_json()


def _sizes_kva(scenario: Scenario, plan: Result) -> Floats:
    """Of the scenario's own converters, and then of the candidates."""
    return np.array([*(x.kva for x in scenario.converter), *plan.summary["sizes_kva"]])


def _test_keys(scenario: Scenario) -> list[list[DayKey]]:
    """Those of `cosim plan`, by test."""
    days = _table(scenario).test_days
    firsts = (scenario.day + k * days for k in range(_table(scenario).tests))
    return [[DayKey("test", first + day) for day in range(days)] for first in firsts]


def _joined(parts: list[Surges], days: int | None = None) -> Surges:
    return Surges(*(np.concatenate([vars(x)[name] for x in parts])[:days] for name in vars(parts[0])))


def _plan(scenario: Scenario, pooled: float) -> Result:
    return _solved(cosim.load_scenario(scenario, _NOT_OF_THE_PLAN).model_dump_json(), pooled)


@lru_cache(maxsize=64)
def _solved(problem: str, pooled: float) -> Result:
    scenario = Scenario.model_validate_json(problem)
    return solve(scenario, None, 0, Machines(), _training_cases(_training_of(scenario), pooled)[2])


@lru_cache(maxsize=1)
def _bootstrap(problem: str, pooled: float) -> tuple[Bootstrap, int]:
    """And the number of days that it draws from."""
    scenario = Scenario.model_validate_json(problem)
    least, most = (
        _sizes_kva(scenario, _plan(cosim.load_scenario(scenario, {"plan.risk_model": model}), 1.0))
        for model in ("stochastic", "robust")
    )
    world, surges, cases = _training_cases(_training_of(scenario), pooled)
    return Bootstrap(world, surges, cases.defence, least, most, scenario.controller.risk), cases.defence.days


@lru_cache(maxsize=10)
def _training_cases(problem: str, pooled: float) -> tuple[World, Surges, TrainingCases]:
    scenario = Scenario.model_validate_json(problem)
    world, first = with_candidates(scenario), scenario.controller.training_set
    keys = [training_keys(scenario.with_controller(training_set=first + k)) for k in range(math.ceil(pooled))]
    days = max(round(pooled * len(keys[0])), 1)
    surges = _joined([draw_surges(world, x) for x in keys], days)
    return world, surges, TrainingCases.of(world, surges)


@lru_cache(maxsize=2)
def _test_cases(problem: str, load_error: float) -> Defence:
    scenario = Scenario.model_validate_json(problem)
    world, keys = with_candidates(scenario), [key for test in _test_keys(scenario) for key in test]
    starts = range(0, len(keys), _TEST_DAYS_AT_ONCE)
    surges = _joined([draw_surges(world, keys[k : k + _TEST_DAYS_AT_ONCE]) for k in starts])
    if load_error:  # the vehicles have a random stream of their own, so they need not be charged again
        erring = World(cosim.load_scenario(scenario, {"load.error": load_error}))
        rows = [steps.start + 1 for steps in scenario.time.periods]
        load: Any = np.array([draw_day(erring, x).load[rows] for x in keys])
        surges = replace(surges, load=load)
    return Defence(world, surges)
