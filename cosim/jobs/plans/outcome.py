"""What every kind of plan begins and ends with."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd

from cosim.ensemble.campaign import Machines, run_trials
from cosim.ensemble.figures import Figures
from cosim.ensemble.pool import Pool, Task
from cosim.ensemble.trial import Trial
from cosim.jobs.heading import heading, resolved
from cosim.loading import CONTROLLER_KEY, load_scenario
from cosim.results.result import Result
from cosim.simulation.layout import layout_of
from scenarios.schema.files import scenario_text
from scenarios.schema.plan_table import RISK_MODELS, PlanTable
from scenarios.schema.scenario import Scenario
from scenarios.world import World

_OF_THE_TEST = ("days", "confidence", "confidence_low", "confidence_high", "day_confidence", "nonconverged")


def begin(
    scenario: Scenario, risk_model: str | None, controller: str
) -> tuple[dict[str, Any], Scenario, PlanTable]:
    """For a kind with a `controller` of its own: the heading, and the problem with its risk model named."""
    assert scenario.plan is not None
    name = (risk_model if risk_model != controller else None) or scenario.plan.risk_model
    keys = {"plan.risk_model": name or RISK_MODELS[scenario.plan.kind][0], CONTROLLER_KEY: controller}
    problem = load_scenario(scenario, keys)
    assert problem.plan is not None
    return {**heading("plan", problem), "controller": problem.plan.risk_model}, problem, problem.plan


@contextmanager
def on_workers(machines: Machines) -> Iterator[Callable[[Any, Sequence[tuple[Any, ...]]], list[Any]]]:
    with Pool(machines.workers, machines.scheduler) as pool:
        yield lambda function, arguments: list(pool.map([Task(function, each) for each in arguments]))


def in_closed_loop(built: Scenario, days: int, machines: Machines) -> Figures | None:
    trial = Trial(resolved(built), resolved(built), "closed-loop", days, 1)
    return Figures(run_trials([trial], machines)[0]) if days else None


def plan_result(
    head: Mapping[str, Any],
    problem: Scenario,
    built: World,
    figures: Mapping[str, Any],
    warnings: Iterable[str],
    tested: Figures | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
) -> Result:
    assert problem.plan is not None
    test, of_test = (tested.summary(), tested.tables()) if tested else ({}, {})
    summary = {
        **head,
        "kind": problem.plan.kind,
        "why": None,
        "infeasible_limits": [],
        "substation_kwh": test.get("substation_kwh"),
        **{key: test.get(key) for key in _OF_THE_TEST},
        **({"unseen_usd": test["own"]["cost_usd"]} if "cost_usd" in test.get("own", {}) else {}),
        **figures,
        "test": {key: value for key, value in test.items() if key not in ("warnings", "training_sets")},
        "plan": problem.plan.model_dump(mode="json"),
        "warnings": list(dict.fromkeys([*warnings, *test.get("warnings", ())])),
    }
    nothing = pd.DataFrame({"limit": pd.Series(dtype=str)})
    every = {
        "sites": pd.DataFrame(figures["decisions"] or {"name": pd.Series(dtype=str)}),
        "schedule": pd.DataFrame(figures.get("by_period") or {"minute": pd.Series(dtype=int)}),
        "shortfalls": nothing,
        "limits": of_test.get("limits", nothing),
        "hours": of_test.get("hours", pd.DataFrame({"hour": pd.Series(dtype=int)})),
        **(tables or {}),
    }
    extras = {"layout": layout_of(built), "problem.toml": scenario_text(problem).encode()}
    return Result(summary, built.scenario, every, extras)
