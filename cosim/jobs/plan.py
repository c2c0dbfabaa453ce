"""Solves a scenario's `[plan]`, and judges the plan on unseen days of the nonlinear feeder."""

from importlib import import_module
from pathlib import Path

from controllers.progress import Progress
from cosim.ensemble.campaign import Machines, check_days
from cosim.jobs.heading import naming_solvers
from cosim.loading import ScenarioLike, unchecked
from cosim.results.result import Result
from feeders.errors import at_least
from scenarios.schema.plan_table import RISK_MODELS


@naming_solvers
def plan(
    scenario: ScenarioLike,
    days: int | None = None,
    *,
    controller: str | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """The result's `scenario` has the plan in place. `controller` names the risk model.

    The plan is judged on `days` test days (by default `plan.test_days`; 0 for none).
    """
    loaded = unchecked(problem_of(scenario))
    at_least(1, workers=workers)
    kind = loaded.plan.kind if loaded.plan and loaded.plan.kind in RISK_MODELS else "assets"
    tests = loaded.plan.tests if loaded.plan and kind == "soft-open-points" else 1
    check_days((loaded.plan.test_days if loaded.plan else 0) if days is None else days, tests, least=0)
    solve = import_module(f"cosim.jobs.plans.{kind.replace('-', '_')}").solve
    result: Result = solve(loaded, controller, days, Machines(workers, scheduler, progress=progress))
    return result


def problem_of(scenario: ScenarioLike) -> ScenarioLike:
    """A plan's folder stands for its problem, since its `scenario.toml` is already built."""
    if isinstance(scenario, str | Path) and (problem := Path(scenario) / "problem.toml").is_file():
        return problem
    return scenario
